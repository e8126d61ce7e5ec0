"""The nonlinear filters as designs: what they say, what they refuse, and every tool."""

import copy
import math
import pickle
import subprocess
import sys

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from obstoolbox.errors import NotApplicableError
from obstoolbox.families.kalman import runner
from obstoolbox.families.kalman.core import compiled
from obstoolbox.families.kalman.nonlinear import integration
from tests.families.kalman.nonlinear.reference import (
    EKF,
    NOISE,
    UKF,
    both,
    log_of,
    pendulum,
    stiff,
)
from tests.files.test_export_filter import assert_c_agrees

pytestmark = pytest.mark.filterwarnings("error")
DRAIN = 1.0


def angle(t, x, u, params):
    return x[0]


def bessel(t, x, u, params):
    return x[0] + 0.1 * scipy.special.j1(x[0])


def tank(root=np.sqrt, dt=0):
    def update(t, x, u, params):
        return bool(dt) * x[0] + u[0] - DRAIN * params["valve"] * root(x[0])

    return ct.nlsys(update, states="level", inputs=1, outputs=1, params={"valve": 1.0}, dt=dt)


def test_the_certificate_says_that_it_is_no_proof_and_tells_a_fault(monkeypatch):
    design, other = EKF(pendulum(), **NOISE), pendulum()
    assert ot.verify(design, other)
    assert "no proof of convergence" in repr(design.certificate)
    assert "not proven" in str(design)
    other.params["gravity"] = 4.01
    assert [check.name for check in ot.verify(design, other).failures] == ["prediction"]
    other = pendulum(output=lambda t, x, u, params: x)
    assert [check.name for check in ot.verify(design, other).failures] == ["output"]
    monkeypatch.setattr(integration, "_linear_rates", lambda J, Z, out: out.fill(0))
    assert not ot.verify(design)


def test_a_random_model_is_refused():
    rng = np.random.default_rng(0)
    plant = ct.nlsys(lambda t, x, u, p: x + rng.normal(), states=1, outputs=1, dt=1)
    with pytest.raises(ot.ObserverError, match="must give the same values"):
        EKF(plant, 1, 1, P0=1)


def test_an_untraceable_model_says_which_function_and_why(tmp_path):
    design = EKF(pendulum(0, bessel, ["y"]), **NOISE | {"R": 1})
    assert not design.traced
    assert "for the output function, finite differences" in design.derivatives
    assert "j1" in str(design)
    with pytest.raises(NotApplicableError, match=r"cannot be written in C.*j1"):
        ot.export_c(design, tmp_path / "kf", dt=0.1)
    assert pickle.loads(pickle.dumps(design)).derivatives == design.derivatives


@both
@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("root", [np.sqrt, math.sqrt, lambda a: math.sqrt(scipy.special.erfi(a))])
def test_nan_names_the_sample_and_the_state(make, dt, root):
    stream = make(tank(root, dt), 1, 1e-4, x0=1, P0=1e-2).stream()
    stream.step(1, 1, 0)
    message = r"at row 2; before it, it was level = -0\.\d+\. The plant's update function gives NaN"
    with pytest.raises(ValueError, match=message + r" for 'level'.* at t = 1, level = -"):
        stream.filter([-0.5, 1], 1, [1, 2])
    assert stream.step(1, 1, 1) == pytest.approx(1, abs=1e-3)


def test_nan_is_named_in_a_compiled_run_too(monkeypatch):
    monkeypatch.setattr(runner, "WORTH_COMPILING", 0)
    y = np.r_[np.ones(30), -0.5, 1]
    with pytest.raises(ValueError, match=r"row 31.*NaN for 'level' at t = 30, level = -0\.4"):
        EKF(tank(dt=1), 1, 1e-4, x0=1, P0=1).filter(y, 1)


def test_nan_is_named_in_a_diagram():
    design, other = EKF(tank(), 1, 1e-4, x0=1, P0=1), ct.ss(-1, 1, 1, 0)
    with pytest.raises(ValueError, match=r"sample at t = 0\. .* NaN for 'level' .* level = -0\.99"):
        blocks.closed_loop(other, design, [[0]], x0=[-1], dt=0.1).simulate([0, 0.1, 0.2])


def test_an_infinite_slope_and_an_escape_are_named():
    plant = ct.nlsys(lambda t, x, u, p: x**2, lambda t, x, u, p: np.sqrt(x), states=1, outputs=1)
    with pytest.raises(ValueError, match=r"output function has a slope of inf for 'y\[0\]' along"):
        EKF(plant, 1, 1, P0=1).filter([1], T=1)
    with pytest.raises(ValueError, match=r"not finite at row 1; before it, it was x\[0\] = 1\."):
        EKF(plant, 1, 1, x0=1, P0=1, tol=1e-2).filter([1, 1], T=2)


def test_innovations_that_contradict_the_covariance_warn_once():
    y, design = np.random.default_rng(0).normal(4, 0.1, 120), EKF(tank(dt=1), 0, 0.01, x0=4, P0=1)
    y[::20] += 1
    design.filter(y, 2)
    stream, late = design.stream(), np.r_[y, y[:20] + 3]
    whole, live = lambda: design.estimate(y, 2.2), lambda: [stream.step(one, 2.2) for one in y]
    for run in (whole, live, lambda: design.smooth(late, 2)):
        with pytest.warns(UserWarning, match="contradict the filter's covariance: up to row") as w:
            run()
        assert [one.filename for one in w] == [__file__]


def test_variances_that_are_five_times_too_small_warn_in_the_end():
    y, design = np.random.default_rng(0).normal(4, 0.1, 2000), EKF(tank(dt=1), 0, 2e-3, x0=4, P0=0)
    with pytest.warns(UserWarning, match="300 of the last"):
        design.filter(y, 2)


@pytest.mark.filterwarnings("error")
def test_a_filter_between_the_times_of_a_run_or_in_a_loop_is_watched_too():
    design, T = EKF(tank(), 0, 0.01, x0=4, P0=0, dt=1), np.arange(0, 30, 0.5)
    runs = [
        lambda noise: ot.simulate(design, T, 2, x0=4, measurement_noise=noise),
        lambda noise: blocks.closed_loop(
            tank(), design, [[0]], x0=4, reference=2, measurement_noise=noise
        ).simulate(T),
    ]
    for run in runs:
        run(0.1)
        with pytest.warns(UserWarning, match="contradict the filter's covariance: up to t =") as w:
            run(30)
        assert [one.filename for one in w] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_preview_is_not_held_against_the_filter():
    stream = EKF(tank(dt=1), 0, 0.01, x0=4, P0=0).stream()
    for _ in range(40):
        stream.preview(100, 2)
        stream.step(4, 2)


def test_a_model_is_told_the_logs_own_time_in_compare():
    clock = ct.nlsys(lambda t, x, u, p: 0 * x, lambda t, x, u, p: x + t, states=1, outputs=["y"])
    log = pd.DataFrame({"y": [100.0, 101, 102]}, index=[100.0, 101, 102])
    assert ot.compare([EKF(clock, 1, 1, P0=1)], log=log)["rms_innovation"].item() == 0


def test_the_result_says_which_derivatives_it_had():
    special = ct.nlsys(lambda t, x, u, p: scipy.special.j0(x), states=1, outputs=1, dt=1)
    result = EKF(special, 1, 1, P0=1).smooth([1, 1])
    assert "finite differences" in result.derivatives
    assert result.derivatives in repr(result)
    assert EKF(tank(dt=1), 1, 1, x0=4, P0=1).filter([4], 2).derivatives.startswith("exact")


def test_the_first_compile_waits_for_a_longer_log_than_a_linear_filters(monkeypatch):
    monkeypatch.setattr(compiled, "is_kept", lambda: False)
    monkeypatch.setattr(runner.FilterRunner, "_interpreted", 0)
    own = EKF(tank(dt=1), 1, 1, x0=4, P0=1).stream()._runner
    assert [own._compiles(count) for count in (100_000, 200_000)] == [False, True]


def test_the_model_never_changes_in_silence(monkeypatch):
    plant = tank(dt=1)
    design = EKF(plant, 0, 1, x0=4, P0=0)
    plant.params["valve"] = 0.5
    assert design.estimate([0, 0], 0)[0, 1] == 2
    assert not ot.verify(design, plant)
    assert EKF(plant, 0, 1, x0=4, P0=0).estimate([0, 0], 0)[0, 1] == 3
    monkeypatch.setitem(globals(), "DRAIN", 0.25)
    assert ct.input_output_response(design, np.arange(2), 0, [4, 0, 0]).outputs[0, 1] == 3.5
    design.plant.params["valve"] = 2.0
    assert design.estimate([0, 0], 0)[0, 1] == 3
    assert ot.verify(design)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P0": None}, "needs P0"),
        ({"Q": [1, -1]}, "Q must be positive semidefinite"),
        ({"tol": 0}, "tol must lie between"),
        ({"alpha": 0}, "alpha must be positive"),
        ({"kappa": -2}, "kappa must be over -2"),
        ({"kappa": -1, "beta": 0}, "could become indefinite"),
        ({"plant": pendulum(output=angle)}, "must return 2 and 2 values; they return 2 and 1"),
        ({"plant": pendulum(output=lambda t, x, u, p: x * np.nan)}, "gives NaN at x0"),
        ({"plant": ot.dss(-np.eye(2), [[1], [1]], np.eye(2), 0, np.diag([1, 0]))}, "cannot treat"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        UKF(**{"plant": pendulum()} | NOISE | change)


def test_an_error_in_the_model_is_not_hidden():
    with pytest.raises(KeyError, match="length"):
        EKF(pendulum(output=lambda t, x, u, params: params["length"] * x), **NOISE)


def test_a_short_log_needs_no_compiler():
    code = (
        "import sys, numpy as np, control as ct, obstoolbox as ot\n"
        "plant = ct.nlsys(lambda t, x, u, p: -np.sin(x), states=1, outputs=1)\n"
        "ot.unscented_kalman_filter(plant, 1, 1, P0=1).smooth(np.zeros(1000), T=0.01)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@both
def test_fit_noise_finds_the_truth_and_the_bands_cover_it(make, monkeypatch):
    monkeypatch.setattr(runner, "WORTH_COMPILING", 0)
    rng, x = np.random.default_rng(0), [4.0]
    for w in 0.2 * rng.normal(size=2999):
        x.append(x[-1] + 2 - np.sqrt(x[-1]) + w)
    y = x + 0.1 * rng.normal(size=3000)
    fitted = ot.fit_noise(make(tank(dt=1), 1e-3, 1e-3, x0=4, P0=0.1), y, 2)
    assert (np.abs(fitted.fit["value"] - [0.04, 0.01]) < 3 * fitted.fit["std_error"]).all()
    result = fitted.smooth(y, 2)
    assert np.mean(np.abs(result.mean - x) < 1.96 * result.std) == pytest.approx(0.95, abs=0.03)
    assert result.diagnostics()["believable"].all()


@both
@pytest.mark.parametrize("dt", [0, 0.1])
def test_every_tool(make, dt, tmp_path):
    plant, T = pendulum(dt, angle, ["y"]), np.arange(30) / 10
    design = make(plant, 1e-4, 1e-3, P0=0.3, dt=0.1)
    run = ot.simulate(design, T, 1, x0=[0.5, 0])
    assert np.abs(run.error[:, -1]).max() < 5e-3
    log = pd.DataFrame({"y": run.y[0], "torque": 1.0}, index=T)
    assert_allclose(design.estimate(log).T, run.estimate, atol=1e-9)
    response = ct.input_output_response(design, T, log.to_numpy().T)
    assert_allclose(response.outputs, run.estimate, atol=1e-9)
    assert ot.compare([design], log=log)["rms_innovation"].item() < 0.15
    assert ot.compare([design], T, x0=[0.5, 0])["rms_error"].item() < 0.3
    for twin in (copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert_array_equal(twin.estimate(log), design.estimate(log))
    page = blocks.html_report({"filter": design}, tmp_path / "page.html", T=T, x0=0.5)
    assert "no proof" in page.read_text("utf-8")


@both
@pytest.mark.parametrize("output", [angle, bessel, lambda t, x, u, p: x[0] + 0.01 * np.sin(u[0])])
def test_a_loop_round_the_nonlinear_plant(make, output):
    plant, T = pendulum(0, output, ["y"]), np.arange(15) / 5
    design = make(plant, 1e-4, 1e-3, P0=0.3)
    run = blocks.closed_loop(plant, design, [[2, 3]], x0=[1, 0], dt=0.2).simulate(T)
    assert_allclose(run["estimate"], design.estimate(run["y"], run["u"], T), atol=1e-6)
    assert np.abs(run["error"][:, -1]).max() < 0.01


@both
@pytest.mark.parametrize(
    ("plant", "precision"),
    [(pendulum(0.1), "double"), (pendulum(), "double"), (pendulum(), "float"), (stiff(), "double")],
)
def test_the_c_equals_the_filter(make, plant, precision, tmp_path):
    extras = {"N": np.full((2, plant.noutputs), 0.002), "angles": [0], "gate": 0.999}
    design = make(plant, **NOISE | extras | {"R": 0.02})
    assert_c_agrees(tmp_path, design, *log_of(plant, 6, uneven=False)[:2], precision, 0.1)
    assert "alloc" not in (tmp_path / "kf.c").read_text()


@both
@pytest.mark.parametrize("linear", ["update", "output"])
def test_the_c_of_a_plant_that_is_half_linear(make, linear, tmp_path):
    curve = lambda t, x, u, p: np.interp(x, [0, 0.5, 2], [0, 1, 1.5])  # noqa: E731
    functions = curve, lambda t, x, u, p: 1 - x
    plant = ct.nlsys(*functions[:: -1 if linear == "update" else 1], states=1, outputs=1)
    design, y = make(plant, 0.1, 0.1, x0=0.3, P0=0.1), np.array([[0.5, np.nan, 0.7, 0.6]])
    assert_c_agrees(tmp_path, design, y, np.zeros((0, 4)), dt=0.1)


def test_the_mat_file_keeps_the_numbers_and_says_what_it_lacks(tmp_path):
    path = ot.export_mat(UKF(pendulum(), **NOISE, alpha=0.5), tmp_path / "kf")
    saved = scipy.io.loadmat(path, simplify_cells=True)
    about = saved["design"]
    assert_array_equal(saved["P0"], np.diag(NOISE["P0"]))
    assert (about["alpha"], about["params"]) == (0.5, {"gravity": 4})
    assert "f and h are not stored" in about["equation"]
    assert "static void f(double t" in about["c_source"]
