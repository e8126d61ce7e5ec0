"""The mathematics of the time-varying filter and its smoother."""

import decimal
from fractions import Fraction

import control as ct
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from obstoolbox.families.kalman import runner
from tests import plants
from tests.families.kalman.reference import (
    LEVEL,
    by_statsmodels,
    cart,
    conditioned,
    covariance,
    noisy_log,
    random_problem,
    static,
    van_loan,
)

SEEDS = st.integers(0, 10**6)
CLOSE = {"rtol": 1e-7, "atol": 1e-9}


@pytest.fixture(params=["python", "compiled"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(runner, "_BLOCK", 16)
    if request.param == "compiled":
        monkeypatch.setattr(runner.FilterRunner, "_compiles", lambda self, count: True)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("n", "m", "p"), [(1, 0, 1), (3, 1, 2), (2, 2, 4), (6, 0, 3)])
@pytest.mark.parametrize("diffuse", [False, True])
def test_it_agrees_with_statsmodels_on_logs_with_gaps(n, m, p, diffuse):
    plant, noise, y, u = random_problem(n, n, m, p, count=50)
    if diffuse:
        noise = {"Q": noise["Q"], "R": np.diag(np.diag(noise["R"]))}
    model = by_statsmodels(plant, y, u, **noise)
    model.filter_univariate = diffuse
    theirs, design = model.smooth(), ot.kalman_filter(plant, **noise)
    filtered, smoothed, known = design.filter(y, u), design.smooth(y, u), theirs.nobs_diffuse
    assert_allclose(filtered.mean[:, known:], theirs.filtered_state[:, known:], **CLOSE)
    assert_allclose(filtered.covariance[known:], theirs.filtered_state_cov.T[known:], **CLOSE)
    assert_allclose(smoothed.mean, theirs.smoothed_state, **CLOSE)
    assert_allclose(smoothed.covariance[known:], theirs.smoothed_state_cov.T[known:], **CLOSE)
    assert filtered.log_likelihood == pytest.approx(theirs.llf_obs.sum(), rel=1e-9)
    assert smoothed.log_likelihood == pytest.approx(filtered.log_likelihood, rel=1e-12)
    if not diffuse:
        assert_allclose(filtered.innovation, theirs.forecasts_error, **CLOSE)


@given(SEEDS, st.booleans(), st.booleans())
def test_correlated_noise_and_an_R_for_each_sample_give_the_conditional_mean(seed, varies, thin):
    plant, noise, y, u = random_problem(seed, p=3, count=8)
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(3, 1 if thin else 4))
    joint, q = covariance(rng, G.shape[1] + 3), G.shape[1]
    Q, N, R = joint[:q, :q], joint[:q, q:], joint[q:, q:]
    each = np.array([R + varies * covariance(rng, 3) for _ in y.T])
    design = ot.kalman_filter(plant, **noise | {"Q": Q, "R": R}, G=G, N=N)
    steps = [(plant.A, plant.B @ one, G @ Q @ G.T, G @ N) for one in u.T]
    mean, P, density = conditioned(steps, plant.C, y - plant.D @ u, each, noise["x0"], noise["P0"])
    smoothed = design.smooth(y, u, R=each if varies else None)
    assert_allclose(smoothed.mean, mean, **CLOSE)
    assert_allclose(smoothed.covariance, P, **CLOSE)
    assert smoothed.log_likelihood == pytest.approx(density)
    stream = design.stream()
    stream.filter(y[:, :3], u[:, :3], R=each[:3])
    assert_allclose(stream.filter(y[:, 3:], u[:, 3:], R=each[3:]).mean[:, -1], mean[:, -1], **CLOSE)


@given(SEEDS, st.booleans())
def test_uneven_and_repeated_times_are_sampled_exactly(seed, correlated):
    sampled, noise, y, u = random_problem(seed, count=8)
    A, B, C, D = sampled.A - 0.5 * np.eye(3), sampled.B, sampled.C, sampled.D
    lengths = np.random.default_rng(seed).choice([0, 0.013, 0.4, 0.41, 1.7], 8)
    N = 0.1 * correlated * scipy.linalg.sqrtm(noise["Q"])[:, :2] @ scipy.linalg.sqrtm(noise["R"])
    steps = []
    for h, one in zip(lengths, u.T, strict=True):
        F, held, Q = van_loan(A, np.hstack([B, N]), noise["Q"], h)
        steps.append((F, held[:, :1] @ one, Q, held[:, 1:]))
    mean, P, _ = conditioned(steps, C, y - D @ u, [noise["R"]] * 8, noise["x0"], noise["P0"])
    T = 5 + np.r_[0, np.cumsum(lengths[:-1])]
    smoothed = ot.kalman_filter((A, B, C, D), **noise, N=N).smooth(y, u, T)
    assert_array_equal(smoothed.time, T)
    assert_allclose(smoothed.mean, mean, **CLOSE)
    assert_allclose(smoothed.covariance, P, **CLOSE)


@given(SEEDS, st.booleans())
def test_a_diffuse_start_is_the_limit_of_a_vague_one(seed, correlated):
    plant, noise, y, u = random_problem(seed, count=12, missing=0.4)
    N = 0.5 * correlated * scipy.linalg.sqrtm(noise["Q"])[:, :2] @ scipy.linalg.sqrtm(noise["R"])
    exact, vague = (
        ot.kalman_filter(plant, noise["Q"], noise["R"], N=N, P0=P0).smooth(y, u)
        for P0 in (None, 1e16)
    )
    assert_allclose((exact.mean - vague.mean) / exact.std, 0, atol=1e-4)
    assert_allclose(exact.std, vague.std, rtol=1e-4)


@pytest.mark.usefixtures("either_way")
def test_a_state_that_no_sample_has_determined_has_no_finite_error():
    y = np.full((2, 60), np.nan)
    y[0], y[1, 40] = 1, 7
    design = ot.kalman_filter(static(np.eye(2)), 1, 1)
    filtered = design.filter(y)
    assert_array_equal(np.isinf(filtered.std), [[False] * 60, [True] * 40 + [False] * 20])
    assert np.isnan(filtered.innovation[:, 0]).all()
    smoothed = design.smooth(y)
    assert_allclose(smoothed.mean[1], 7)
    assert_allclose(smoothed.std[1] ** 2, 1 + np.abs(np.arange(60) - 40))
    with pytest.warns(UserWarning, match="never corrected"):
        assert_array_equal(np.isinf(design.smooth(y[:, :40]).std).mean(axis=1), [0, 1])


def test_a_diffuse_start_needs_a_detectable_plant():
    with pytest.raises(ot.NoObserverError, match=r"mode at \+1,.*Give x0 and P0"):
        ot.kalman_filter(static([[1, 0]]), 1, 1)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    plant = static([[1, 0]] @ turn.T, turn @ np.diag([1, 0.5]) @ turn.T)
    y = np.random.default_rng(0).normal(size=200)
    with pytest.warns(UserWarning, match="never show a part of .*Give P0"):
        result = ot.kalman_filter(plant, 1, 1).filter(y)
    assert_allclose(
        turn.T @ result.mean, [ot.kalman_filter(LEVEL, 1, 1).estimate(y)[0], 0 * y], atol=1e-9
    )
    assert_allclose((turn.T @ result.covariance @ turn)[:, 1, 1], 1 / (1 - 0.25))


@pytest.mark.parametrize("unit", [1, 1e-8, 1e12])
def test_the_nile_in_any_units(unit):
    from statsmodels.datasets import nile

    flow = unit * nile.load().data["volume"].to_numpy()
    result = ot.kalman_filter(LEVEL, 1469.1 * unit**2, 15099 * unit**2).smooth(flow)
    assert_allclose(result.mean[0, [0, -1]] / unit, [1111.668, 798.370], atol=5e-4)
    assert result.covariance[0, 0, 0] / unit**2 == pytest.approx(4032.158, abs=5e-4)


@given(SEEDS, st.booleans())
def test_units_decide_nothing(seed, diffuse):
    plant, noise, y, u = random_problem(seed, count=15)
    rng = np.random.default_rng(seed)
    s, r, tick = 10 ** rng.uniform(-6, 6, 3), 10 ** rng.uniform(-6, 6, 2), 10 ** rng.uniform(-6, 6)
    T, (Q, R, x0, P0) = np.cumsum(rng.uniform(0.1, 1, 15)), noise.values()

    def smoothed(s, r, tick):
        S, O = np.outer(s, s), np.outer(r, r)
        s, r = s[:, None], r[:, None]
        model = s * plant.A / s.T / tick, s * plant.B / tick, r * plant.C / s.T, r * plant.D
        prior = {} if diffuse else {"x0": s[:, 0] * x0, "P0": S * P0}
        result = ot.kalman_filter(model, S * Q / tick, O * R, **prior).smooth(r * y, u, tick * T)
        return result.mean / s, result.std / s

    assert_allclose(smoothed(s, r, tick), smoothed(np.ones(3), np.ones(2), 1), rtol=1e-6, atol=1e-8)


@pytest.mark.usefixtures("either_way")
def test_an_ill_conditioned_update_keeps_its_digits():
    d = 1e-9
    C = np.array([[1, 1, 1], [1, 1, 1 + d]])
    exact = np.vectorize(Fraction)(C)
    (a, b), (_, c) = exact @ exact.T + Fraction(d) ** 2 * np.eye(2, dtype=int)
    wanted = np.eye(3, dtype=int) - exact.T @ np.array([[c, -b], [-b, a]]) @ exact / (a * c - b * b)
    result = ot.kalman_filter(static(C), 0, d**2, P0=1).filter(np.zeros((2, 1)))
    assert_allclose(result.covariance[0], wanted.astype(float), rtol=1e-6)


def test_the_noise_of_a_stiff_plant_is_sampled_exactly():
    A, Q, h = np.array([[0, 1], [0, -1347.9]]), np.diag([0.0508, 1.016]) ** 2, 0.02
    plant = A, [[0], [1]], [[1, 0]]
    running = ot.kalman_filter(plant, Q, 5e-5).filter(np.zeros(100), 0, h)
    steady = ot.kalman_observer(plant, Q, 5e-5, dt=h, form="current")
    assert running.std[1, -1] == pytest.approx(0.0196, abs=5e-5)
    assert_allclose(steady.covariance, running.covariance[-1], rtol=1e-8)
    assert (steady.dt, bool(ot.verify(steady))) == (h, True)

    def spread(t):
        return scipy.linalg.expm(A * t) @ Q @ scipy.linalg.expm(A.T * t)

    added = ot.kalman_filter(plant, Q, 1, P0=0).filter([0, np.nan], 0, h).covariance[1]
    assert_allclose(added, scipy.integrate.quad_vec(spread, 0, h, epsrel=1e-12)[0], rtol=1e-9)


def test_it_settles_to_the_steady_filter_with_correlated_noise():
    plant, _, y, u = random_problem(3, count=150, missing=0)
    joint = covariance(np.random.default_rng(0), 5)
    noise = {"Q": joint[:3, :3], "R": joint[3:, 3:], "N": joint[:3, 3:]}
    steady = ot.kalman_observer(plant, **noise, form="current")
    running = ot.kalman_filter(plant, **noise)
    assert_allclose(running.estimate(y, u)[:, -5:], steady.estimate(y, u)[:, -5:], **CLOSE)
    assert_allclose(running.error_poles, steady.error_poles)


@pytest.mark.usefixtures("either_way")
def test_singular_covariances_do_no_harm():
    # An exact sensor, twice over, of a sum that never changes; and a known constant.
    C = [[0.3, 0.7, 0], [0.6, 1.4, 0], [1, 0, 1]]
    design = ot.kalman_filter(static(C), 0, [0, 0, 1], x0=[0, 0, 2], P0=[1, 1, 0])
    y = np.tile(np.array(C) @ [1, 2, 2], (20, 1)).T
    once = y.copy()
    once[:2, 1:] = once[1] = np.nan
    with pytest.warns(UserWarning, match="never corrected"):
        wanted = design.filter(once)
    smoothed = design.smooth(y)
    assert_allclose(smoothed.mean, np.tile(wanted.mean[:, -1:], 20), **CLOSE)
    assert_allclose(smoothed.covariance, [wanted.covariance[-1]] * 20, **CLOSE)


def test_the_bands_cover_the_truth_as_often_as_they_say():
    plant, Q = ct.ss([[0.9, 0.3], [-0.2, 0.7]], [[0], [0]], [[1, 0]], 0, 1), np.diag([0.1, 0.3])
    x, y = noisy_log(plant, Q, 0.5, 20_000)
    y[:, np.random.default_rng(1).random(20_000) < 0.3] = np.nan
    design = ot.kalman_filter(plant, Q, 0.5)
    for result in (design.filter(y, 0), design.smooth(y, 0)):
        assert_allclose(
            (np.abs(result.mean - x) < 1.96 * result.std).mean(axis=1), 0.95, atol=0.007
        )
        assert np.nanmean(result.nis) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("angles", "period"), [("pos", 2 * np.pi), ({0: 360}, 360)])
def test_an_angle_is_followed_through_its_wraps(angles, period):
    T = np.arange(100.0)
    turning = period * (0.1 * T + 0.01 * np.random.default_rng(0).normal(size=100))
    noise = {"Q": [0, 1e-6 * period**2], "R": (0.01 * period) ** 2}
    wrapped = ot.kalman_filter(cart(), **noise, angles=angles).smooth(turning % period, 0, T)
    assert_allclose(
        wrapped.mean, ot.kalman_filter(cart(), **noise).smooth(turning, 0, T).mean, **CLOSE
    )


@pytest.mark.usefixtures("either_way")
def test_a_gated_measurement_counts_as_missing_and_spares_the_others():
    plant, noise, y, u = random_problem(5, count=40, missing=0.1)
    y *= 0.1
    y[:, [7, 21]] = [300, -1e200], [0.1, 0.1]
    gated = ot.kalman_filter(plant, **noise, gate=0.999999).smooth(y, u)
    assert np.flatnonzero(gated.rejected).tolist() == [7, 21]
    assert np.argwhere(gated.rejected_outputs).tolist() == [[0, 7], [0, 21]]
    assert gated.diagnostics()["rejected"].tolist() == [2, 0]
    y[0, [7, 21]] = np.nan
    clean = ot.kalman_filter(plant, **noise).smooth(y, u)
    assert_allclose(gated.mean, clean.mean, **CLOSE)
    assert gated.log_likelihood == pytest.approx(clean.log_likelihood)


def test_the_gate_has_a_degree_of_freedom_for_each_measurement():
    design = ot.kalman_filter(static(np.eye(2)), 0, 1, P0=0, gate=0.95)  # 3.84 and 5.99
    y = np.sqrt([[3.8, 3.9, 3.9, 3.9], [np.nan, np.nan, 2.0, 2.2]])
    assert design.filter(y).rejected.tolist() == [False, True, False, True]


def test_a_gate_that_shuts_everything_out_warns():
    stream = ot.kalman_filter(LEVEL, 1e-6, 1, gate=0.99).stream()
    stream.estimate(np.r_[np.zeros(10), np.full(15, 100)])
    with pytest.warns(UserWarning, match="20 samples in a row, up to row 29") as caught:
        stream.estimate(pd.Series(np.full(15, 100)))
    assert caught[0].filename == __file__


def test_sensors_that_only_contradict_each_other_are_all_left_out():
    result = ot.kalman_filter(static([[1], [1]]), 0, 1, P0=1e4, gate=0.999).filter([[-20], [20]])
    assert result.rejected_outputs.all()
    assert (result.mean, result.std) == (0, pytest.approx(100))


def test_a_gate_that_shuts_out_one_slow_sensor_warns():
    y = np.zeros((2, 100))
    y[1], y[1, ::4] = np.nan, 50
    with pytest.warns(UserWarning, match=r"'y\[1\]' in 20 samples in a row, up to row 76"):
        result = ot.kalman_filter(static(np.eye(2)), 0, 1, P0=1, gate=0.99).filter(y)
    assert_allclose(result.std[:, -1], [101**-0.5, 1])


@pytest.mark.parametrize("P0", [None, 1])
def test_a_run_that_exhausts_double_precision_says_so(P0):
    chain = np.eye(21, k=1), np.eye(21, 1, -20), np.eye(1, 21), 0
    design, y = ot.kalman_filter(chain, 1, 0.01, P0=P0), np.zeros(40)
    design.filter(y, 0, T=0.1)
    with pytest.warns(UserWarning, match="double precision has run out") as caught:
        design.filter(y, 0, T=300)
    assert [one.filename for one in caught] == [__file__]


def test_an_offset_that_swamps_the_noise_warns():
    design = ot.kalman_filter(LEVEL, 1, 1)
    design.estimate(np.full(5, 1e13))
    with pytest.warns(UserWarning, match="run out at row 0.*1e\\+17.*noise of 1\\."):
        design.estimate(np.full(5, 1e17))


def test_a_diffuse_start_of_a_weakly_observable_plant_is_that_of_300_digits():
    plant, wanted = plants.load("ctdsx_1_07_distillation11").sample(0.01), []
    found = ot.kalman_filter(plant, 1, 1).filter(np.zeros((plant.noutputs, 12)), 0).std
    with decimal.localcontext(prec=300):
        A, C, Q = map(np.frompyfunc(decimal.Decimal, 1, 1), (plant.A, plant.C, np.eye(len(found))))
        P = Q * 10**150
        for _ in range(12):
            for c in C:
                P = P - np.outer(P @ c, P @ c) / (c @ P @ c + 1)
            wanted.append(np.diag(P).astype(float) ** 0.5)
            P = A @ P @ A.T + Q
    assert_allclose(found.T[3:], wanted[3:], rtol=0.01)


@pytest.mark.parametrize("P0", [None, 1e6])
def test_two_compasses_on_either_side_of_the_wrap_agree(P0):
    design = ot.kalman_filter(static([[1], [1]]), 0.01, 0.01, P0=P0, angles=[0, 1])
    assert_allclose(design.estimate([[3.1] * 3, [-3.1] * 3]), np.pi, rtol=1e-6)
