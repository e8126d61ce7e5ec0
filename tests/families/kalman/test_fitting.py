"""Q and R of greatest likelihood."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import obstoolbox as ot
from tests.families.kalman.reference import LEVEL, cart, noisy_log, static


@pytest.fixture(autouse=True)
def _compiled(monkeypatch):
    monkeypatch.setattr("obstoolbox.families.kalman.runner.WORTH_COMPILING", 0)


@pytest.mark.parametrize(
    ("unit", "Q", "R"), [(1, 1, 1), (1e-8, 1, 1), (1e9, 1, 1), (1, 1e-8, 1e8), (1, 1e10, 1e-6)]
)
def test_the_nile_from_any_start_in_any_units(unit, Q, R):
    from statsmodels.datasets import nile

    start = ot.kalman_filter(LEVEL, Q, R)
    fitted = ot.fit_noise(start, unit * nile.load().data["volume"].to_numpy())
    assert_allclose([fitted.Q[0, 0], fitted.R[0, 0]], np.array([1469.18, 15098.5]) * unit**2, 1e-5)
    assert (start.Q, start.R, start.fit) == (Q, R, None)
    assert fitted.certificate


def test_the_standard_errors_are_those_of_statsmodels():
    from statsmodels.api import datasets, tsa

    flow = datasets.nile.load().data["volume"].to_numpy()
    table = pickle.loads(pickle.dumps(ot.fit_noise(ot.kalman_filter(LEVEL, 1, 1), flow))).fit
    model = tsa.UnobservedComponents(flow, "llevel", use_exact_diffuse=True)
    theirs = model.smooth(table["value"].to_numpy()[::-1], cov_type="approx")
    assert list(table.index) == ["Q[0, 0]", "R[0, 0]"]
    assert_allclose(table["std_error"], theirs.bse[::-1], rtol=1e-3)


def test_correlations_are_fitted_and_zeros_stay_zero():
    R = np.array([[2, -1, 0], [-1, 3, 0], [0, 0, 0.5]])
    y = np.random.default_rng(0).multivariate_normal(np.zeros(3), R, 300).T
    start = ot.kalman_filter(static(np.eye(3)), 0, np.eye(3) + 0.1 * (R != 0), P0=0)
    fitted = ot.fit_noise(start, y)
    assert_allclose(fitted.R, y @ y.T / 300 * (R != 0), rtol=1e-5)
    assert not fitted.Q.any()
    S = fitted.R
    error = np.sqrt((S[0, 0] * S[1, 1] + S[0, 1] ** 2) / 300)
    assert fitted.fit.loc["R[0, 1]", "std_error"] == pytest.approx(error, rel=1e-3)
    S = ot.fit_noise(start, y, correlations=False).R
    assert S[0, 1] / np.sqrt(S[0, 0] * S[1, 1]) == pytest.approx(0.1 / 1.1)


def test_an_intensity_is_fitted_on_uneven_times_with_outliers():
    truth = ot.kalman_observer(cart(), [0, 0.5], 0.01, dt=0.05)
    Q = 0.5 * np.array([[0.05**3 / 3, 0.05**2 / 2], [0.05**2 / 2, 0.05]])
    _, y = noisy_log(truth.plant, Q, 0.01, 3000)
    rng = np.random.default_rng(1)
    kept = np.flatnonzero(rng.random(3000) < 0.5)
    y = y[:, kept] + 5 * (np.arange(len(kept)) % 15 == 14)
    fitted = ot.fit_noise(ot.kalman_filter(cart(), [0, 1], 1, gate=0.9999), y, 0, 0.05 * kept)
    assert (np.abs(fitted.fit["value"] - [0.5, 0.01]) < 3 * fitted.fit["std_error"]).all()
    assert (fitted.fit["std_error"] < 0.2 * fitted.fit["value"]).all()
    assert fitted.filter(y, 0, 0.05 * kept).rejected.sum() == len(kept) // 15


def test_what_the_data_cannot_tell_has_no_finite_error():
    y = np.tile([1.0, -1.0], 50)
    table = ot.fit_noise(ot.kalman_filter(LEVEL, 1, 1), y).fit
    assert table["value"].iloc[0] < 1e-6
    assert np.isinf(table["std_error"]).tolist() == [True, False]
    twice = ot.kalman_filter(LEVEL, [1, 2], 1, G=[[1, 1]])
    table = ot.fit_noise(twice, noisy_log(LEVEL, 1, 1, 200)[1]).fit
    assert np.isinf(table["std_error"]).tolist() == [True, True, False]


def test_either_matrix_can_be_held():
    y, start = noisy_log(LEVEL, 2, 3, 200)[1], ot.kalman_filter(LEVEL, 1, 3)
    assert_array_equal(ot.fit_noise(start, y, fit="R").Q, 1)
    only_Q = ot.fit_noise(start, y, fit="Q")
    assert_array_equal(only_Q.R, 3)
    assert_allclose(ot.fit_noise(start, y, R=np.full(200, 3)).Q, only_Q.Q, rtol=1e-6)


def test_refusals_name_the_cause():
    with pytest.raises(TypeError, match="such as kalman_filter returns"):
        ot.fit_noise(ot.kalman_observer(LEVEL, 1, 1), [1, 2, 3])
    with pytest.raises(ValueError, match="nothing to fit"):
        ot.fit_noise(ot.kalman_filter(LEVEL, 0, 1), [1, 2, 3], fit="Q")
    with pytest.raises(ValueError, match="too few to fit 2"):
        ot.fit_noise(ot.kalman_filter(LEVEL, 1, 1), [1, 2, np.nan])
    with pytest.raises(ValueError, match="fits the log exactly"):
        ot.fit_noise(ot.kalman_filter(LEVEL, 1, 1), np.ones(20))
