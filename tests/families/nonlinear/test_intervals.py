"""Intervals hold the exact values, which mpmath gives."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obstoolbox.families.nonlinear.checks import least_eigenvalue
from obstoolbox.families.nonlinear.expressions import ExactGraph
from obstoolbox.families.nonlinear.intervals import RULES
from obstoolbox.systems.nonlinear.graph import FUNCTIONS, OPERATORS

EXACT = {name: getattr(mpmath, other, None) for name, other in FUNCTIONS.items()} | {
    "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a)),
    "power": mpmath.power,
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
}
BINARY = ("power", "arctan2", "add", "subtract", "multiply", "divide")


def test_every_operation_of_a_trace_has_a_rule():
    assert set(RULES) == {*FUNCTIONS, *OPERATORS}


@pytest.mark.parametrize("name", EXACT)
def test_the_exact_value_lies_within(name):
    rng, operands, points = np.random.default_rng(0), [], []
    for k in range(1 + (name in BINARY)):
        low = rng.normal(size=200) * 10 ** rng.uniform(-3, 2, 200)
        high = low + rng.choice([0, 1e-3, 1, 5], 200) * rng.random(200)
        if k and name == "power":
            low[::2] = high[::2] = rng.integers(-3, 5, 100)
        operands.append((low, high))
        points.append([low, high, np.clip(low + rng.random(200) * (high - low), low, high)])
    with np.errstate(all="ignore"):
        low, high = RULES[name](*operands)
    defined = np.flatnonzero(~np.isnan(low))
    assert defined.size > 20
    with mpmath.workprec(200):
        for i in defined:
            for k in range(3):
                value = EXACT[name](*(mpmath.mpf(p[(k + j) % 3][i]) for j, p in enumerate(points)))
                assert mpmath.mpf(low[i]) <= value <= mpmath.mpf(high[i])


def test_constants_are_folded_only_where_that_is_exact():
    graph = ExactGraph()
    assert graph("multiply", 0.5, 3).equals(1.5)
    assert graph("multiply", 0.1, 0.3).operation == "multiply"
    assert graph("exp", 1).operation == "exp"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(-17, -10))
def test_a_matrix_that_passes_is_positive_definite_in_exact_arithmetic(seed, exponent):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 3))
    M = root @ root.T + rng.choice([-1, 1]) * 10.0**exponent * np.eye(4)
    rows = np.array([[Fraction(entry) for entry in row] for row in (M + M.T) / 2])
    for k in range(3):
        rows[k + 1 :] -= np.outer(rows[k + 1 :, k] / rows[k, k], rows[k])
    definite, passed = min(np.diag(rows)) > 0, least_eigenvalue((M + M.T) / 2, 0 * M) > 0
    assert definite >= passed
    assert passed == definite or exponent < -11
