import copy
import pickle
from functools import cache

import control as ct
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import blocks
import obstoolbox as ot
from tests.families.fractional.reference import MIXED, defect, difference, random_fractional, summed

pytestmark = pytest.mark.filterwarnings("ignore:x0 of .* projected")

CASES = [(0.5, ()), (1.4, (1,)), (MIXED, ()), (MIXED, (1,))]
T = np.arange(300)
U, X0 = np.sin(0.1 * T)[None], np.array([1, -1, 0.5, 2])


@cache
def designed(alpha, chains=()):
    return ot.fractional_observer(random_fractional(1, alpha, chains=chains, stable=True))


def together(observer, K, memory=None):
    """Plant and observer under ``u = U - K xhat``, by the directly summed recursion."""
    plant, LC = observer.plant, observer.gain @ observer.plant.C
    A = np.block([[plant.A, -plant.B @ K], [LC, plant.A - LC - plant.B @ K]])
    E, B = scipy.linalg.block_diag(plant.E, plant.E), np.tile(plant.B, (2, 1))
    return summed(E, A, B, np.tile(plant.alpha, 2), U, np.r_[X0, np.zeros(4)], memory)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("memory", [None, 30])
def test_simulate_and_estimate_follow_the_summed_recursion(case, memory):
    observer = designed(*case)
    run = ot.simulate(observer, T, U, x0=X0, memory=memory)
    expected = together(observer, np.zeros((1, 4)), memory)
    assert_allclose(np.vstack([run.truth, run.estimate]), expected, atol=1e-9)
    assert_allclose(observer.estimate(run.y, U, memory=memory), expected[4:], atol=1e-9)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("saturation", [None, 1e3])
def test_the_closed_loop_follows_the_summed_recursion(case, saturation):
    observer, K = designed(*case), np.array([[0.02, -0.03, 0.01, 0.02]])
    loop = blocks.closed_loop(
        observer.plant, observer, K, x0=X0, reference=U, saturation=saturation
    )
    run = loop.simulate(T)
    assert_allclose(np.vstack([run["x"], run["estimate"]]), together(observer, K), atol=1e-9)


def test_feedback_of_the_estimate_stabilises_an_unstable_plant():
    plant = ot.fractional_system([[0.3, 1], [0, 0.1]], [0, 1], [1, 0], alpha=0.5, dt=0.1)
    K = ct.place(plant.A, plant.B, [-0.4, -0.6])
    loop = blocks.closed_loop(
        plant, ot.fractional_observer(plant), K, x0=[1, 0], reference=2, track=True
    )
    run = loop.simulate(0.1 * np.arange(20_000))
    assert np.abs(run["error"][:, -1]).max() < 1e-5
    assert run["y"][0, -1] == pytest.approx(2, rel=0.05)
    assert loop.to_system().is_stable
    assert loop.to_system().dcgain() == pytest.approx(1)


def test_a_causal_observer_follows_a_plant_that_is_not():
    observer = designed(0.7, (2,))
    with pytest.warns(UserWarning, match="future inputs"):
        run = ot.simulate(observer, T, U, x0=X0)
    assert defect(observer.plant, run.x[:, :-1], U[:, :-1]) < 1e-9
    assert np.abs(run.error[:, -2]).max() < 1e-3
    assert_allclose(observer.estimate(run.y[:, :50], U[:, :50]), run.estimate[:, :50], atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_a_missing_measurement_corrects_nothing_in_any_pieces(case):
    observer, y = designed(*case), np.random.default_rng(0).standard_normal((2, 300))
    y[0, [0, 7, 64, 65]] = y[1, 60:70] = y[1, -1] = np.nan
    plant, X = observer.plant, observer.estimate(y, U)
    correction = observer.gain @ np.nan_to_num(y - plant.C @ X - plant.D @ U)
    right = plant.A @ X + plant.B @ U + correction
    assert_allclose(plant.E @ difference(plant.alpha, X)[:, 1:], right[:, :-1], atol=1e-9)

    stream, parts = observer.stream(), []
    for some in np.split(T, [1, 8, 64, 200]):
        stream.preview(9 * y[:, some[0]], U[:, some[0]])
        parts.append(stream.estimate(y[:, some], U[:, some]))
    assert_allclose(np.hstack(parts), X, atol=1e-11)


@pytest.mark.parametrize("case", CASES)
def test_compare_gives_noise_gains_and_no_exponential_rate(case):
    observer = designed(*case)
    row = ot.compare([observer]).iloc[0]
    assert np.isnan(row["decay_rate"])
    assert np.isnan(row["settling_time"])
    pulse = np.eye(1, 4000, 1)
    responses = [observer.estimate(y[:, None] * pulse, 0 * pulse) for y in np.eye(2)]
    assert row["noise_gain"] == pytest.approx(np.linalg.norm(responses), rel=1e-4)
    sweep = observer(np.exp(1j * np.r_[0, np.geomspace(1e-5, np.pi, 600)]))[:, :2]
    peak = np.linalg.norm(sweep, 2, axis=(0, 1)).max()
    assert row["peak_noise_gain"] == pytest.approx(peak, rel=1e-3)


def test_at_order_one_it_is_an_ordinary_observer():
    observer = designed(1.0)
    plant = observer.plant
    linear = ct.ss(plant.A + np.eye(4), plant.B, plant.C, plant.D, 1)
    designs = {"fractional": observer, "ordinary": ot.custom_observer(linear, observer.gain)}
    table = ot.compare(designs, T, U=U, x0=X0, measurement_noise=0.1)
    columns = ["decay_rate", "noise_gain", "peak_noise_gain", "rms_error"]
    assert_allclose(*table[columns].to_numpy(), rtol=1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_is_whole(clone):
    observer = ot.fractional_observer(random_fractional(0, 0.5), nonnegative=True)
    twin, y = clone(observer), np.ones((2, 300))
    assert str(twin) == str(observer)
    assert ot.verify(twin)["nonnegative"].passed
    np.testing.assert_array_equal(twin.estimate(y, U), observer.estimate(y, U))


def test_verify_finds_what_is_wrong():
    def failures(observer, **changes):
        plant = ot.fractional_system(**designed(0.5).plant._arguments() | changes)
        return {check.name for check in ot.verify(observer, plant).failures}

    observer = designed(0.5)
    assert not failures(observer)
    assert not failures(observer.gain)
    assert failures(observer, alpha=0.51) == {"residual", "forward_error"}
    assert failures(observer, D=0) == {"residual", "forward_error"}
    assert failures(observer, A=1.001 * observer.plant.A) == {"residual", "forward_error"}
    assert failures(100 * observer.gain) == {"stability"}
    chain = ot.fractional_system(np.eye(2), [0, 1], [1, 0], alpha=0.5, E=[[0, 1], [0, 0]])
    assert [check.name for check in ot.verify([0, 0], chain).failures] == ["causality"]
    assert [check.name for check in ot.verify([1, 0], chain).failures] == ["regularity"]
