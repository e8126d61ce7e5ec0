from fractions import Fraction

import numpy as np

from obstoolbox.linalg.products import accurate_product


def test_a_product_that_cancels_to_rounding_keeps_some_digits():
    A, B = np.random.default_rng(0).standard_normal((2, 20, 20))
    left, right = np.hstack([A, A @ B]), np.vstack([B, -np.eye(20)])
    exact = (np.vectorize(Fraction)(left) @ np.vectorize(Fraction)(right)).astype(float)
    assert abs(accurate_product(left, right) - exact).max() < 1e-4 * abs(exact).max()
