"""The estimator as a design: streams, failures, refusals, and the tools."""

import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import blocks
import obstoolbox as ot
from obstoolbox.errors import NotApplicableError
from obstoolbox.families.horizon import subproblem
from obstoolbox.families.kalman.core import compiled
from tests.families.horizon.plants import estimator, reaction, reactor, reactor_log, tank
from tests.families.kalman.reference import LEVEL, cart

Y = reactor_log(16)[1]


@pytest.fixture(scope="module")
def design():
    return estimator(horizon=4)


def test_chunks_single_steps_and_copies_give_the_whole(design):
    log = pd.DataFrame({"y": Y})
    whole, stream = design.filter(log), design.stream()
    assert_array_equal(np.hstack([p.mean for p in design.filter([log[:3], log[3:]])]), whole.mean)
    for k, y in enumerate(Y):
        assert_array_equal(stream.preview(y), whole.mean[:, k])
        assert_array_equal(stream.step(y), whole.mean[:, k])
    assert_allclose(stream.covariance, whole.covariance[-1])
    for twin in (copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert_array_equal(twin.estimate(Y), whole.mean)
    assert design.smooth(log[:0]).mean.shape == (2, 0)
    found = ot.compare([design], log=log)["rms_innovation"].item()
    assert found == pytest.approx(np.sqrt(np.mean(whole.innovation**2)))


def test_it_is_a_discrete_system(design):
    response = ct.input_output_response(design, np.arange(16) / 10, Y)
    assert_allclose(response.outputs, design.estimate(Y, x0=0), atol=1e-12)


def test_a_loop_runs_it_at_dt_within_its_bounds():
    arguments = {"horizon": 3, "bounds": {"p": (0, None)}, "x0": -1, "P0": 1}
    design, T = ot.moving_horizon_estimator(cart(), [0, 1], 0.01, **arguments), np.arange(81) / 10
    loop = blocks.closed_loop(cart(), design, [[4, 3]], reference=2, track=True, dt=0.1)
    run = loop.simulate(T)
    assert_allclose(run["estimate"], design.estimate(run["y"], run["u"], T), atol=1e-9)
    assert run["estimate"][0].min() == 0
    assert run["y"][0, -1] == pytest.approx(2, abs=0.05)
    with pytest.raises(NotApplicableError, match="cannot be varied or linearised"):
        loop.margins()


def test_the_plant_is_evaluated_only_within_the_bounds():
    design = ot.moving_horizon_estimator(tank(), 1e-3, 0.01, horizon=2, bounds=(0, 9), x0=1, P0=1)
    found = design.estimate([-0.1, 0.02, -0.05, 0.2, 0.3], 0.8, 0.1)
    assert found[0, 0] == 0
    assert 0.15 < found[0, -1] < 0.3


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(UserWarning, match=r"failed at row 0 \(the search ended.* more of") as caught:
        assert estimator(max_iterations=1).filter(Y).mean.min() >= 0
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="solver failed at the sample at t = "):
        ct.input_output_response(estimator(max_iterations=1), np.array([0, 0.1]), Y[:2])


def test_bounds_that_the_model_cannot_keep_warn():
    plant = ct.ss(1, 1, 1, 0, 1)
    design = ot.moving_horizon_estimator(plant, 0, 1, horizon=5, bounds=(0, 2.5), x0=0, P0=1)
    with pytest.warns(UserWarning, match=r"row 3 \(no trajectory"):
        assert design.estimate([0, 1, 2, 3], 1)[0, -1] == 2.5


def test_nan_names_the_sample_and_the_state_and_spares_the_stream():
    plant = reactor(lambda t, x, u, p: reaction(t, x, u, p) + (np.nan if t > 0.25 else 0))
    stream = estimator(plant).stream()
    with pytest.raises(ValueError, match=r"at row 4: .*update function.*t = 0.3 and pA = \d"):
        stream.filter(Y)
    assert_allclose(stream.estimate(Y[:3]), estimator().estimate(Y[:3]))


def test_data_that_lead_out_of_the_domain_are_an_error():
    plant = ct.nlsys(lambda t, x, u, p: x, lambda t, x, u, p: x + x**2.5, states=1, dt=1)
    with pytest.raises(ValueError, match=r"at row 0: .*output function.*x\[0\] = -.*in bounds"):
        ot.moving_horizon_estimator(plant, 1, 1, horizon=1, x0=1, P0=1).filter([-5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"horizon": 10**9}, "horizon must be at most"),
        ({"horizon": 2.5}, "horizon must be a"),
        ({"bounds": (1, 0)}, "leave pA nothing"),
        ({"bounds": (np.nan, 1)}, "lower bounds"),
        ({"bounds": ([0, 0, 0], 1)}, "must have 2 entries"),
        ({"bounds": {"pC": (0, 1)}}, "names 'pC'"),
        ({"P0": None}, "needs P0"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(**change)


def test_what_cannot_apply_is_refused(design, tmp_path, monkeypatch):
    with pytest.raises(NotApplicableError, match="cannot be written in C"):
        ot.export_c(design, tmp_path / "observer.c")
    with pytest.raises(NotApplicableError, match="for fit_noise"):
        ot.fit_noise(design, Y)
    monkeypatch.setattr(subproblem, "_MOST_VALUES", 10)
    level = ot.moving_horizon_estimator(LEVEL, 1, 1, horizon=1, bounds=(0, 1), x0=0, P0=1)
    with pytest.raises(ValueError, match="too many for one problem"):
        level.smooth(np.full(20, -1.0))


def test_export_mat_keeps_the_window(design, tmp_path):
    ot.export_mat(design, tmp_path / "observer.mat")
    stored = scipy.io.loadmat(tmp_path / "observer.mat", simplify_cells=True)["design"]
    assert stored["horizon"] == 4
    assert_array_equal(stored["bounds"], [[0, 0], [np.inf, np.inf]])


def test_the_certificate_is_no_proof_and_tells_faults(design, monkeypatch):
    assert "no proof" in repr(ot.verify(design))
    other = reactor(lambda t, x, u, p: 1.01 * reaction(t, x, u, p))
    assert [check.name for check in ot.verify(design, other).failures] == ["prediction"]
    monkeypatch.setattr(subproblem, "_least_distance", lambda rows, needed: None)
    assert [check.name for check in ot.verify(design).failures] == ["optimality"]


def test_a_short_log_waits_for_no_compiler_after_installing(monkeypatch):
    monkeypatch.setattr(compiled, "is_kept", lambda: False)
    monkeypatch.delattr(compiled, "forward")
    level = [[0]], [], [[1]]
    design = ot.moving_horizon_estimator(level, 0, 1, horizon=3, bounds=(0, None), x0=0, P0=1e9)
    assert_allclose(design.estimate([-2, 1, 4, 5], T=1), [[0, 0, 1, 2]], atol=1e-6)
