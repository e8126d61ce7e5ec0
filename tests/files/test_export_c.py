"""Exported C, built with gcc and run against the Python observer."""

import os
import shutil
import subprocess
import warnings

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.plants import random_plant, rescaled

STRICT = "-std=c99 -Wall -Wextra -Werror -pedantic -Wconversion -Wdouble-promotion -Wshadow -Wvla"

DRIVER = r"""
#include <math.h>
#include <stdio.h>
#include "obs.h"
#ifdef OBS_NG
static void g(const obs_real *x, const obs_real *u, obs_real *value, void *context)
{
    value[0] = (obs_real)(*(double *)context * sin((double)x[0]) + 0.1 * (double)(u[0] * u[0]));
}
#endif
int main(void)
{
    obs_state state;
    obs_real z0[OBS_NZ + 1], s[OBS_NY + OBS_NU], out[2 * OBS_NE];
    if (fread(z0, sizeof *z0, OBS_NZ, stdin) != OBS_NZ) return 1;
#ifdef OBS_NG
    double slope = -0.2;
    obs_init(&state, z0, g, &slope);
#else
    obs_init(&state, OBS_NZ ? z0 : NULL);
#endif
    while (fread(s, sizeof s, 1, stdin)) {
        obs_preview(&state, s, OBS_NU ? s + OBS_NY : NULL, out + OBS_NE);
        obs_step(&state, s, OBS_NU ? s + OBS_NY : NULL, out);
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
"""


def build(*arguments):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    result = subprocess.run(["gcc", *STRICT.split(), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def run_c(folder, observer, signals, z0, driver=DRIVER, **options):
    _, source = ot.export_c(observer, folder / "obs", **options)
    (folder / "main.c").write_text(driver)
    build("-O2", source, folder / "main.c", "-lm", "-o", folder / "main")
    dtype = np.float32 if options.get("precision") == "float" else float
    data = np.r_[z0, signals.T.ravel()].astype(dtype).tobytes()
    printed = subprocess.run([folder / "main"], input=data, capture_output=True, check=True).stdout
    stepped, previewed = (
        np.frombuffer(printed, dtype).reshape(-1, 2, observer.noutputs).swapaxes(0, 1)
    )
    assert np.array_equal(stepped, previewed)
    return stepped.T


def mismatch(folder, observer, hold_inputs=False, **options):
    signals = np.random.default_rng(0).standard_normal((observer.ninputs, 600))
    z0, p = np.arange(observer.order) + 1.0, observer.plant.noutputs
    held = {"hold_inputs": True} if hold_inputs else {}
    expected = observer.estimate(signals[:p], signals[p:], options.get("dt"), z0, **held)
    found = run_c(folder, observer, signals, z0, **held, **options)
    return np.abs(found - expected).max() / np.abs(expected).max()


def pendulum(dt):
    linear = ct.ss([[0, 1], [-1, -1]], [[0], [1]], [[1, 0]], 0.3)
    linear = linear.sample(dt) if dt else linear
    plant = ot.lipschitz_system(
        linear, lambda x, u: -0.2 * np.sin(x[0]) + 0.1 * u[0] ** 2, 0.2, G=[0, 1], H=[1, 0]
    )
    return ot.lipschitz_observer(plant)


DESIGNS = {
    "luenberger": ot.luenberger_observer,
    "reduced": ot.reduced_observer,
    "functional": lambda plant: ot.functional_observer(plant, np.ones((1, 4))),
    "order 0": lambda plant: ot.functional_observer(plant, plant.C[:1]),
    "unknown input": lambda plant: ot.unknown_input_observer(
        ct.ss(plant.A, plant.B, np.eye(4)[:3], 0, plant.dt), [0]
    ),
    "no inputs": lambda plant: ot.luenberger_observer(
        ct.ss(plant.A, np.zeros((4, 0)), plant.C, np.zeros((2, 0)), plant.dt)
    ),
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("design", DESIGNS)
def test_linear_observers_equal_python(tmp_path, design, dt):
    observer = DESIGNS[design](random_plant(0, 4, 2, 2, dt))
    assert mismatch(tmp_path, observer, dt=0.1) < 1e-12


def test_current_form_with_an_unspecified_period(tmp_path):
    plant = random_plant(0, 4, 2, 2, True)
    observer = ot.kalman_observer(plant, np.eye(4), np.eye(2), form="current")
    assert mismatch(tmp_path, observer) < 1e-12
    assert "OBS_DT" not in (tmp_path / "obs.h").read_text()


def test_held_inputs(tmp_path):
    observer = ot.reduced_observer(random_plant(0, 4, 2, 2))
    assert mismatch(tmp_path, observer, hold_inputs=True, dt=0.1) < 1e-12


def test_a_discrete_perfect_observer_is_exact_but_late(tmp_path):
    plant, u = random_plant(0, 4, 2, 2, 0.1), np.random.default_rng(0).standard_normal((2, 20))
    observer, run = ot.perfect_observer(plant), ct.forced_response(plant, U=u, X0=1)
    z0 = np.zeros(observer.realizable().nstates)
    found = run_c(tmp_path, observer, np.vstack([run.outputs, u]), z0)
    assert_allclose(found[:, observer.delay :], run.states[:, : -observer.delay], atol=1e-11)
    assert f"is x[k - {observer.delay}]" in (tmp_path / "obs.h").read_text()


def test_a_continuous_perfect_observer_behind_its_filter(tmp_path):
    observer = ot.perfect_observer(random_plant(0, 4, 2, 2))
    signals = np.sin(np.outer([1, 2, 3, 4], 0.01 * np.arange(200)))
    z0 = np.zeros(observer.realizable(30).nstates)
    expected = observer.estimate(signals[:2], signals[2:], 0.01, bandwidth=30)
    assert_allclose(
        run_c(tmp_path, observer, signals, z0, dt=0.01, bandwidth=30), expected, atol=1e-11
    )
    run = ct.forced_response(observer.plant, 0.001 * np.arange(200), X0=1)
    signals = np.vstack([run.outputs, run.inputs])
    with pytest.warns(UserWarning, match="loses accuracy"):
        rough = run_c(tmp_path, observer, signals, z0, dt=0.001, bandwidth=1000, precision="float")
    exact = observer.estimate(run.outputs, 0, 0.001, bandwidth=1000)
    assert np.abs(rough - exact)[:, 100:].max() > 1e-3 * np.abs(exact[:, 100:]).max()


def test_discrete_lipschitz_observer(tmp_path):
    assert mismatch(tmp_path, pendulum(0.5)) < 1e-12


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-13), ("float", 1e-5)])
def test_a_traced_g_needs_no_callback(tmp_path, precision, tolerance):
    driver = DRIVER.replace("z0, g, &slope);", "z0, NULL, NULL); (void)g, (void)slope;")
    assert mismatch(tmp_path, pendulum(0.1), driver=driver, precision=precision) < tolerance


def test_a_callback_can_do_without_the_maths_library(tmp_path):
    _, source = ot.export_c(pendulum(0.1), tmp_path / "obs")
    (tmp_path / "main.c").write_text(DRIVER.replace("sin(", "("))
    build("-DOBS_CALLBACK_ONLY", source, tmp_path / "main.c", "-o", tmp_path / "main")


def test_the_header_says_why_a_callback_is_needed(tmp_path):
    linear = ct.ss(0.5, 1, 1, 0, 0.1)
    plant = ot.lipschitz_system(linear, lambda x, u: 0.1 * x.astype(np.float32), 0.1)
    header, source = ot.export_c(ot.lipschitz_observer(plant), tmp_path / "obs")
    assert "converts values to float32" in header.read_text()
    build("-c", source, "-o", tmp_path / "obs.o")


def test_continuous_lipschitz_observer(tmp_path):
    observer = pendulum(0)
    assert mismatch(tmp_path, observer, dt=0.05) < 1e-4
    assert mismatch(tmp_path, observer, dt=0.05, substeps=50) < 1e-7
    with pytest.raises(ValueError, match="unstable with substeps=1"):
        ot.export_c(observer, tmp_path / "obs", dt=100, substeps=1)
    with pytest.raises(ValueError, match="too fast"):
        ot.export_c(observer, tmp_path / "obs", dt=1e4)


@pytest.mark.filterwarnings("error")
def test_lipschitz_observer_follows_a_plant_with_held_inputs(tmp_path):
    observer, u = pendulum(0), np.sign(np.sin(np.arange(300.0)))
    states = [np.array([1.0, 0.0])]
    for held in u[:-1]:
        x = states[-1]
        for _ in range(4):  # the midpoint rule
            x = x + 0.0025 * observer.plant.dynamics(
                0, x + 0.00125 * observer.plant.dynamics(0, x, [held]), [held]
            )
        states.append(x)
    signals = np.array([np.transpose(states)[0] + 0.3 * u, u])
    options = {"dt": 0.01, "hold_inputs": True, "precision": "float"}
    assert_allclose(run_c(tmp_path, observer, signals, [1, 0], **options).T, states, atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_float_is_quiet_where_it_is_accurate_whatever_the_units(tmp_path):
    plant = random_plant(0, 4, 2, 2, 0.1)
    assert mismatch(tmp_path, ot.luenberger_observer(plant), precision="float") < 1e-5
    assert "double" not in (tmp_path / "obs.c").read_text()
    ot.export_c(ot.luenberger_observer(rescaled(plant, 1)[0]), tmp_path / "obs", precision="float")


def test_float_warns_of_an_error_that_is_real(tmp_path):
    observer, y = ot.luenberger_observer(([[0]], [[1]], [[1]]), -1), np.full(20_000, 1.1)
    with pytest.warns(UserWarning, match="loses accuracy"):
        found = run_c(tmp_path, observer, np.array([y, 0 * y]), [1.08], dt=1e-6, precision="float")
    moved = observer.estimate(y, 0, 1e-6, 1.08)[0, -1] - 1.08
    assert abs(found[0, -1] - 1.08 - moved) > moved / 2
    with pytest.warns(UserWarning, match="not stable"):
        ot.export_c(observer, tmp_path / "obs", dt=1e-9, precision="float")
    with warnings.catch_warnings(action="error"):
        ot.export_c(observer, tmp_path / "obs", dt=1e-9)


def test_coefficients_past_the_range_of_float(tmp_path):
    huge, tiny = (ot.luenberger_observer(ct.ss(0.5, b, 1, 0, 1)) for b in (1e60, 1e-60))
    with pytest.raises(ValueError, match="does not fit a float"):
        ot.export_c(huge, tmp_path / "obs", precision="float")
    assert mismatch(tmp_path, tiny, precision="float") < 1e-6


@pytest.mark.parametrize("name", ["9 lives", "int", "", "a*/ #error\n$name", "żółw"])
@pytest.mark.filterwarnings("ignore:.* gives the prefix")
def test_names_stay_in_their_identifiers_and_comments(tmp_path, name):
    outputs = ["*/ #error here", "a b", "a-b", "A_B", "/* ??/\n#error\n@end", "θ", "$name\\"]
    plant = ct.ss(0.5, 1, np.ones((7, 1)), 0, 1, outputs=outputs, inputs="H", states="/")
    header, source = ot.export_c(ot.luenberger_observer(plant), tmp_path / "my obs.c", name=name)
    assert (header.name, source.name) == ("my obs.h", "my obs.c")
    assert header.read_text().isascii()
    build("-c", source, "-o", tmp_path / "obs.o")


def test_two_observers_link_into_one_program(tmp_path):
    plant = ct.ss(0.5, 1, 1, 0, 1, outputs="speed")
    sources = [ot.export_c(ot.luenberger_observer(plant), tmp_path / name)[1] for name in "ab"]
    main = '#include "a.h"\n#include "b.h"\nint main(void) { return A_Y_SPEED + B_U_0; }\n'
    (tmp_path / "main.c").write_text(main)
    build(*sources, tmp_path / "main.c", "-o", tmp_path / "main")


@pytest.mark.parametrize(
    ("dt", "file", "options", "message"),
    [
        (0, "obs", {}, "needs the sample time"),
        (0, "obs", {"dt": -1}, "dt must be positive"),
        (0.1, "obs", {"dt": 0.2}, "designed for 0.1"),
        (0.1, "obs", {"precision": "half"}, "precision must be one of"),
        (0.1, "obs", {"substeps": 3}, "only to a continuous Lipschitz"),
        (0.1, "obs", {"bandwidth": 3}, "only to a perfect"),
        (0.1, 'a"b', {}, "cannot stand in an #include"),
        (0.1, "", {}, "is a folder"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, dt, file, options, message):
    observer = ot.luenberger_observer(random_plant(0, 2, 1, 1, dt))
    with pytest.raises(ValueError, match=message):
        ot.export_c(observer, tmp_path / file, **options)
    assert not list(tmp_path.iterdir())


def test_other_families_are_refused_by_name(tmp_path):
    plant = ot.fractional_system([[-0.5]], [[1]], [[1]], alpha=0.5)
    with pytest.raises(TypeError, match="fractional observer, which remembers"):
        ot.export_c(ot.fractional_observer(plant), tmp_path / "obs")
    with pytest.raises(TypeError, match="needs a bandwidth"):
        ot.export_c(ot.perfect_observer(random_plant(0, 2, 1, 1)), tmp_path / "obs", dt=0.1)


def test_a_full_disk_leaves_the_old_pair(tmp_path, monkeypatch):
    plant = ct.ss(0.5, 1, 1, 0, 1)
    old = {
        path: path.read_bytes() for path in ot.export_c(ot.reduced_observer(plant), tmp_path / "o")
    }
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        ot.export_c(ot.luenberger_observer(plant), tmp_path / "o")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == old
