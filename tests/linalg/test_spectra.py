import numpy as np

from obstoolbox.linalg.spectra import match_poles


def test_rounding_scatter_passes_and_a_real_miss_does_not():
    wanted = np.full(8, -1 + 0j)
    scattered = np.roots(np.poly(wanted) + 1e-13)
    assert np.abs(scattered + 1).max() > 1e-2
    error, cleaned = match_poles(scattered, wanted, discrete=False)
    assert error < 1e-3
    assert np.array_equal(cleaned, wanted)
    assert match_poles(wanted * 1.01, wanted, discrete=False)[0] > 1e-3
    assert match_poles(np.array([-0.99, -1.01]), wanted[:2], discrete=False)[0] > 1e-3


def test_slow_discrete_poles_are_judged_by_their_speed():
    assert match_poles(np.array([0.9999]), np.array([0.9998 + 0j]), discrete=True)[0] > 0.1
