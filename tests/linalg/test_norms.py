import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox.linalg.norms import h2_norm, hinf_norm, swept_peak
from tests.plants import random_plant


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("p", [1, 9])
def test_norms_agree_with_python_control_in_any_units(dt, p):
    A, B, C, D = ct.ssdata(random_plant(0, 4, 2, p, feedthrough=bool(dt)))
    A = A / 3 if dt else A - 2 * np.eye(4)
    s = np.array([1e-5, 1, 1e3, 1e6])
    scaled = s[:, None] * A / s, s[:, None] * B, C / s, D, bool(dt)
    system = ct.ss(A, B, C, D, dt)
    assert h2_norm(*scaled) == pytest.approx(ct.norm(system, 2), rel=1e-8)
    assert hinf_norm(*scaled) == pytest.approx(ct.linfnorm(system)[0], rel=1e-6)


def test_unbounded_norms_are_infinite():
    one = np.ones((1, 1))
    assert h2_norm(-one, one, one, one, False) == np.inf
    assert h2_norm(one, one, one, 0 * one, False) == np.inf
    assert hinf_norm(one, one, one, one, True) == np.inf


@given(st.integers(0, 10_000), st.integers(1, 8), st.sampled_from([0, 1]), st.integers(0, 4))
def test_the_sweep_finds_the_norm(seed, n, dt, decades):
    rng = np.random.default_rng(seed)
    F, G, H = (rng.standard_normal(shape) for shape in ((n, n), (n, 2), (2, n)))
    poles, margin = np.linalg.eigvals(F), 10.0**-decades
    F = F / (abs(poles).max() + margin) if dt else F - (poles.real.max() + margin) * np.eye(n)
    peak, rounding = swept_peak(F, G, H, bool(dt))
    assert peak == pytest.approx(ct.linfnorm(ct.ss(F, G, H, 0, dt))[0], rel=1e-4)
    assert rounding < 1e-8 * peak


def test_a_response_that_cancels_is_known_only_to_rounding():
    peak, rounding = swept_peak(-np.eye(2), np.ones((2, 1)), np.array([[1.0, -1.0]]), False)
    assert peak < 1e-16 < rounding < 1e-13
