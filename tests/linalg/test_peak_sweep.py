import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obstoolbox.linalg.peak_sweep import swept_peak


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
