"""Warnings about gaps, against the growth that a run itself shows."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import obstoolbox as ot

CHAIN = np.eye(3, k=1), np.eye(3)[:, 2:], np.eye(1, 3), 0
UNSTABLE, OFTEN = "unstable without", "so often"


def told(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert all(w.filename == __file__ and "kalman_filter" in str(w.message) for w in caught)
    return sorted(key for w in caught for key in (UNSTABLE, OFTEN) if key in str(w.message))


def every(period, rows):
    return np.where(np.arange(rows) % period, np.nan, 0)


def small(x, u):
    return 1e-3 * np.sin(x[0])


def design(family):
    plant = ct.ss(*CHAIN).sample(0.1) if "discrete" in family else ct.ss(*CHAIN)
    if "lipschitz" in family:
        return ot.lipschitz_observer(ot.lipschitz_system(plant, small, 1e-3, G=plant.B))
    if "fractional" in family:
        matrices = [[0.1, 0.1], [0, 0.05]], [[0], [1]], [[1, 0]]
        return ot.fractional_observer(ot.fractional_system(*matrices, alpha=0.8, dt=0.1))
    return ot.luenberger_observer(plant, 0.8 if plant.dt else -2)


FAMILIES = ["linear", "discrete", "lipschitz", "discrete lipschitz", "fractional"]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_slow_sensor_warns_however_the_log_is_cut(family):
    observer, y = design(family), every(80, 1600)
    T = 0.1 * np.arange(len(y))

    def whole():
        assert np.abs(observer.estimate(y, 0, T, x0=1)).max() > 1e3

    def chunks():
        stream = observer.stream(1)
        for rows in np.array_split(np.arange(len(y)), 37):
            stream.estimate(y[rows], 0, T[rows])

    def steps():
        stream = observer.stream(1)
        for k in range(len(y) if family != "lipschitz" else 720):
            stream.step(y[k], 0, T[k])

    assert told(whole) == told(chunks) == told(steps) == [OFTEN, UNSTABLE]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_few_gaps_are_silent(family):
    y = np.where(np.random.default_rng(0).random(1500) < 0.05, np.nan, 0)
    y[:3] = y[200:215] = y[700:710] = np.nan
    assert not told(lambda: design(family).estimate(y, 0, 0.1, x0=1))


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-3, 1, 1e3], [1e5, 1e-3, 1e-7]])
def test_a_fix_in_every_hundredth_row_in_any_units(units):
    A, B = np.array([[1, 0.01, -5e-5], [0, 1, -0.01], [0, 0, 1]]), np.array([[5e-5], [0.01], [0]])
    S, Q = np.diag(units), 0.05**2 * B @ B.T + np.diag([0, 0, 1e-8])
    plant = ct.ss(S @ A / units, S @ B, np.eye(1, 3) / units, 0, 0.01)
    observer = ot.kalman_observer(plant, S @ Q @ S, 1, form="current")
    assert told(lambda: observer.estimate(every(100, 60_000), 0)) == [OFTEN, UNSTABLE]
    assert told(lambda: observer.estimate(every(2, 6000), 0)) == [OFTEN]
    y = np.zeros(6000)
    y[1000:2000] = y[3000:3500] = np.nan
    assert not told(lambda: observer.estimate(y, 0))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([0, 0.1]), st.integers(2, 12))
def test_the_warning_agrees_with_the_growth_of_a_run(seed, dt, period):
    rng = np.random.default_rng(seed)
    plant = ct.ss(rng.normal(size=(3, 3)), np.ones((3, 1)), rng.normal(size=(2, 3)), 0)
    observer = ot.kalman_observer(plant.sample(dt) if dt else plant, 1, 1)
    y, sizes = np.array([every(period, 500), np.roll(every(period + 1, 500), 1)]), []
    found = told(lambda: sizes.extend(np.abs(observer.estimate(y, 0, 0.1, rng.normal(size=3))).T))
    growth = np.max(sizes) / np.max(sizes[0])
    assert UNSTABLE in found if growth > 1e5 else growth > 10 or UNSTABLE not in found


def test_growth_that_comes_from_the_nonlinearity_alone():
    observer = ot.lipschitz_observer(
        ot.lipschitz_system(ct.ss(0.5, 1, 1, 0, 1), lambda x, u: 0.8 * np.sin(x), 0.8)
    )
    y = np.r_[np.zeros(5), np.full(40, np.nan)]
    assert told(lambda: observer.estimate(y, 0)) == [UNSTABLE]  # it balances at 0
    assert not told(lambda: observer.estimate(y + 1.6, 0, x0=1.6))  # it rests at a stable point


@pytest.mark.parametrize("E", [np.eye(2), np.diag([1, 0])])
def test_the_fitted_memory_follows_a_fractional_observer(E):
    system = ot.fractional_system([[0.1, 0.2], [0.3, -1]], [[0], [1]], [[1, 1]], alpha=0.6, E=E)
    observer, y = ot.fractional_observer(system), every(7, 150)
    y[7] = 1
    with pytest.warns(UserWarning, match="kalman_filter"):
        run = observer.estimate(y, 0)[0]
    dynamics, fitted = observer.stream()._runner.error_dynamics(), []
    error = dynamics.H[:, 0]
    for missing in np.isnan(y[8:]).tolist():
        fitted.append(error[0])
        error = dynamics.matrix((missing,)) @ error
    assert_allclose(fitted, run[8:], rtol=0.02, atol=1e-4)


def test_previews_are_not_counted_and_a_watched_stream_pickles():
    stream = ot.luenberger_observer(ct.ss(2, 1, 1, 0, 1), 0.5).stream()
    for _ in range(9):
        stream.preview(np.nan, 0)
        stream.step(np.nan, 0)
    stream = pickle.loads(pickle.dumps(stream))
    assert not told(lambda: stream.preview(np.nan, 0))
    assert told(lambda: stream.step(np.nan, 0)) == [UNSTABLE]
