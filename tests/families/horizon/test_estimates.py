"""The estimates, against the Kalman filter and against other solutions of the same problem."""

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot
from tests.families.horizon.plants import REACTOR, estimator, reaction, reactor, reactor_log
from tests.families.kalman.reference import LEVEL, cart, random_problem, static
from tests.plants import SHARED, needs_shared

quick = settings(max_examples=10, deadline=None, derandomize=True)


def assert_is_kalman(plant, noise, horizon, *log, **options):
    ours = ot.moving_horizon_estimator(plant, **noise, horizon=horizon)
    for method in ("filter", "smooth"):
        found, wanted = (
            getattr(design, method)(*log, **options)
            for design in (ours, ot.kalman_filter(plant, **noise))
        )
        for key in ("mean", "covariance", "innovation", "nis", "rejected", "log_likelihood"):
            assert_allclose(getattr(found, key), getattr(wanted, key), 1e-9, 1e-11, err_msg=key)


@quick
@given(st.integers(0, 10**6), st.integers(1, 20), st.sampled_from(["", "Q", "R", "P0", "N"]))
def test_without_bounds_it_is_the_kalman_filter(seed, horizon, singular):
    plant, noise, y, u = random_problem(seed, count=16)
    if singular == "N":
        noise["N"] = 0.5 * np.linalg.cholesky(noise["Q"])[:, :2] @ np.linalg.cholesky(noise["R"]).T
    elif singular:
        noise[singular][0] = noise[singular][:, 0] = 0
    assert_is_kalman(plant, noise, horizon, y, u)


def test_uneven_times_gate_angles_and_an_R_for_each_sample():
    rng = np.random.default_rng(0)
    T = np.cumsum(rng.choice([0, 0.1, 0.25], 40))
    y = (2 * T + 0.1 * rng.normal(size=40) + 2 * (np.arange(40) == 20)) % (2 * np.pi)
    noise = {"Q": [0, 0.1], "R": 0.01, "x0": [0, 1], "P0": 1, "angles": "pos", "gate": 0.999}
    assert ot.kalman_filter(cart(), **noise).filter(y, 0, T).rejected[20]
    assert_is_kalman(cart(), noise, 4, y, np.sin(T) / 9, T, R=rng.uniform(0.01, 0.02, 40))


def test_a_long_window_of_an_unstable_plant_keeps_its_digits():
    y = np.random.default_rng(0).normal(size=70)
    noise = {"Q": [1, 0], "R": 1, "x0": 0, "P0": 1}
    assert_is_kalman(static([[1, 1]], [[3, 1], [0, 1]]), noise, 60, y)


def by_bounded_least_squares(plant, noise, y, u, bounds):
    """All states of a log at once, as one dense problem."""
    n, count = plant.nstates, y.shape[1]
    pick = np.eye(n * count).reshape(count, n, -1)
    terms = [(pick[0], noise["x0"], noise["P0"])]
    for k in range(count):
        seen = ~np.isnan(y[:, k])
        rest = y[:, k] - plant.D @ u[:, k]
        terms.append((plant.C[seen] @ pick[k], rest[seen], noise["R"][np.ix_(seen, seen)]))
        if k:
            terms.append((pick[k] - plant.A @ pick[k - 1], plant.B @ u[:, k - 1], noise["Q"]))
    root = np.linalg.cholesky(scipy.linalg.block_diag(*[term[2] for term in terms]))
    M, b = (np.linalg.solve(root, np.concatenate([term[k] for term in terms])) for k in (0, 1))
    found = scipy.optimize.lsq_linear(M, b, np.tile(bounds, count), "bvls", tol=1e-14, max_iter=999)
    return found.x.reshape(count, n).T


@quick
@given(st.integers(0, 10**6))
def test_bounds_give_the_optimum_of_bounded_least_squares(seed):
    plant, noise, y, u = random_problem(seed, count=14)
    bounds = np.array([[0, -np.inf, -0.3], [np.inf, 0.2, 0.3]])
    design = ot.moving_horizon_estimator(plant, **noise, horizon=5, bounds=bounds)
    whole, first = (by_bounded_least_squares(plant, noise, y[:, :k], u, bounds) for k in (14, 6))
    assert_allclose(design.smooth(y, u).mean, whole, atol=1e-7)
    found = design.estimate(y, u)
    assert_allclose(found[:, 5], first[:, 5], atol=1e-7)
    assert np.array_equal(found.T, np.clip(found.T, *bounds))


def test_a_constant_is_its_clipped_mean_for_any_horizon():
    y = np.random.default_rng(1).normal(size=30) + np.linspace(-1, 3, 30)
    design = ot.moving_horizon_estimator(LEVEL, 0, 1, horizon=2, bounds=(0, 0.5), x0=0, P0=1)
    assert_allclose(design.estimate(y)[0], (y.cumsum() / np.arange(2, 32)).clip(0, 0.5), atol=1e-12)


@pytest.mark.parametrize("upper", [np.inf, 1.6])
def test_a_nonlinear_window_is_the_optimum_of_least_squares(upper):
    y, bounds = reactor_log(11)[1], np.array([[0, 0], [np.inf, upper]])

    def residuals(z):
        x = z.reshape(-1, 2).T
        w = x[:, 1:] - reaction(0, x[:, :-1], (), {})
        return np.hstack([(x[:, 0] - REACTOR["x0"]) / 6, w.ravel() / 0.01, (y - x.sum(0)) / 0.1])

    exact = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-12}
    found = scipy.optimize.least_squares(residuals, np.ones(22), "cs", np.tile(bounds, 11), **exact)
    wanted, design = found.x.reshape(-1, 2).T, estimator(Q=1e-4, bounds=bounds, tol=1e-8)
    assert found.active_mask.any() == (upper < np.inf)
    assert_allclose(design.smooth(y).mean, wanted, atol=1e-6)
    assert_allclose(design.estimate(y)[:, -1], wanted[:, -1], atol=1e-6)


def rms_error(estimate, x):
    return np.sqrt(np.mean((estimate - x)[:, 20:] ** 2))


@needs_shared
def test_the_reference_figures_of_the_reactor():
    log = pd.read_csv(SHARED / "logs" / "reactor_simulated.csv")
    found = estimator().filter(log).mean
    assert_allclose(found[:, -1], [0.282, 2.354], atol=5e-4)
    assert rms_error(found, log[["pA", "pB"]].to_numpy().T) == pytest.approx(0.014, abs=5e-4)


@pytest.mark.parametrize(("seed", "horizon"), [(0, 10), (1, 10), (2, 3)])
def test_it_finds_the_reactor_where_the_extended_filter_goes_negative(seed, horizon):
    x, y = reactor_log(seed=seed)
    found = estimator(horizon=horizon).filter(y)
    assert found.mean.min() >= 0
    assert (np.abs(found.mean - x) < 4 * found.std)[:, 20:].all()
    assert rms_error(found.mean, x) < 0.06
    assert ot.extended_kalman_filter(reactor(), **REACTOR).estimate(y[:5])[0, -1] < 0


def test_units_decide_nothing():
    y, s, c = reactor_log(25)[1], np.array([1e-9, 1e7]), 1e5
    plant = reactor(
        lambda t, x, u, p: s * reaction(t, x / s, u, p), True, lambda t, x, u, p: c * sum(x / s)
    )
    scaled = {"Q": 1e-6 * s**2, "R": 0.01 * c**2, "x0": s * REACTOR["x0"], "P0": 36 * s**2}
    found = estimator(plant, **scaled).estimate(c * y)
    assert_allclose(found / s[:, None], estimator().estimate(y), atol=1e-9)


def test_finite_differences_and_continuous_time_give_the_same():
    def opaque(t, x, u, params):
        return reaction(t, np.frombuffer(x.tobytes()), u, params)

    def rates(t, x, u, params):
        return 0.16 * x[0] ** 2 * np.array([-2, 1])

    y, untraced = reactor_log(8)[1], estimator(reactor(opaque), Q=0, horizon=3)
    wanted = estimator(Q=0, horizon=3).estimate(y)
    assert not untraced.traced
    assert_allclose(untraced.estimate(y), wanted, atol=1e-6)
    continuous = estimator(reactor(rates, 0), Q=0, horizon=3)
    assert_allclose(continuous.estimate(y, T=0.1), wanted, atol=1e-4)


def test_an_optimum_on_a_kink_is_found_without_a_warning():
    plant = ct.nlsys(lambda t, x, u, p: x, lambda t, x, u, p: x - abs(x) / 2, states=1, dt=1)
    # The cost (x + 1)**2 + (1 - h(x))**2 falls towards 0 from both sides.
    design = ot.moving_horizon_estimator(plant, 0, 1, horizon=1, x0=-1, P0=1)
    assert design.estimate([1]).item() == pytest.approx(0, abs=2e-3)


def test_steps_that_would_diverge_are_shortened():
    plant = ct.nlsys(lambda t, x, u, p: x, lambda t, x, u, p: np.arctan(x), states=1, dt=1)
    design = ot.moving_horizon_estimator(plant, 0, 1e-6, horizon=1, x0=20, P0=1e4)
    assert design.estimate([0.5]).item() == pytest.approx(np.tan(0.5), abs=1e-6)
