"""`bound_lipschitz`, and through it the slopes of every kind of term."""

import math

import control as ct
import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from scipy.interpolate import CubicSpline

import obstoolbox as ot
from tests.families.nonlinear.plants import JOINT, OCV, SOC, ocv

SPLINE, FIT = CubicSpline(SOC, OCV), np.polyfit(SOC, OCV, 8)
FINE = np.linspace(0.1, 1, 9001)


def limited(v):
    if v > 0.3:
        return 0.09
    return -0.09 if v < -0.3 else 0.3 * v


def bound(term, lower, upper):
    return ot.bound_lipschitz(lambda x, u: term(*x), np.zeros(2) + lower, upper).gamma


SLOPES = {
    "cube": (lambda a, b: a**3, -1, 2, 12),
    "sine": (lambda a, b: math.sin(a - b), -inf, inf, 2**0.5),
    "circle": (lambda a, b: [np.sin(2 * a), np.cos(2 * a)], -inf, inf, 2),
    "expit": (lambda a, b: scipy.special.expit(a), -inf, inf, 0.25),
    "softplus": (lambda a, b: np.logaddexp(0, a), -inf, inf, 1),
    "erf": (lambda a, b: math.erf(a), -inf, inf, 2 / math.pi**0.5),
    "product": (lambda a, b: np.sin(a) * np.cos(b), -3, 3, 1),
    "rational": (lambda a, b: a / (1 + a**2), -inf, inf, 1),
    "Michaelis-Menten": (lambda a, b: a / (0.5 + a), 0, inf, 2),
    "logistic": (lambda a, b: 1 / (1 + np.exp(-a)), -inf, inf, 0.25),
    "bell": (lambda a, b: np.exp(-(a**2)), -inf, inf, (2 / math.e) ** 0.5),
    "drag": (lambda a, b: np.hypot(a, b) * np.array([a, b]), -1, 1, 8**0.5),
    "branches": (lambda a, b: limited(a), -inf, inf, 0.3),
    "branches of a sine": (lambda a, b: limited(np.sin(a)), -3, 3, 0.3),
    "dead zone": (lambda a, b: 0 if abs(a) < 0.1 else 3 * (a - 0.1 * np.sign(a)), -inf, inf, 3),
    "signed square": (lambda a, b: np.sign(a) * a**2, -2, 1, 4),
    "masks": (lambda a, b: a * (a < 1) + 1 * (a >= 1), -3, 3, 1),
    "contact": (lambda a, b: 5 * (a - b) if a > b else 0, -3, 3, 50**0.5),
    "Hertz": (lambda a, b: a**1.5 if a > 0 else 0, -1, 4, 3),
    "window": (lambda a, b: np.where((a > 0) & (a < 1), a * (1 - a), 0), -3, 3, 1),
    "mask as a product": (lambda a, b: np.where((a > 0) * (a < 1), a * (1 - a), 0), -3, 3, 1),
    "jump outside": (lambda a, b: np.sign(a) * b, 0.1, 3, 1),
    "table": (lambda a, b: ocv(a), -inf, inf, 1.663),
    "spline": (lambda a, b: SPLINE(a), 0.1, 1, SPLINE(FINE, 1).max()),
    "fit": (lambda a, b: np.polyval(FIT, a), 0.1, 1, np.polyval(np.polyder(FIT), FINE).max()),
}


@pytest.mark.parametrize("name", SLOPES)
def test_the_bound_is_above_the_constant_and_close_to_it(name):
    *problem, constant = SLOPES[name]
    assert constant * (1 - 1e-14) <= bound(*problem) <= 1.005 * constant


@pytest.mark.parametrize(
    ("term", "constant"),
    [
        (lambda a, b: 1e-9 * np.tanh(1e12 * (a - 0.3137)), 1000),
        (lambda a, b: 1e-7 * np.exp(-(((a - 0.3137) / 1e-9) ** 2)), 100 * (2 / math.e) ** 0.5),
        (lambda a, b: np.interp(a, [0, 0.5, 0.5 + 2.0**-52, 1], [0, 0, 1, 1]), 2.0**52),
    ],
)
def test_a_narrow_steep_slope_that_sampling_misses(term, constant):
    sampled = ot.estimate_lipschitz(lambda x, u: term(*x), [-1, -1], 1, samples=50).lower_bound
    assert sampled < 1e-3 * constant
    assert constant <= bound(term, -1, 1) <= 1.01 * constant


@pytest.mark.parametrize(
    ("term", "lower", "upper", "message"),
    [
        (lambda a, b: b + np.sign(a), 0, 1, r"term sign\(x\[0\]\) in g\[0\] may jump"),
        (lambda a, b: b + (1e-6 if a > 0.3 else 0), -1, 1, r"jump where 0.3 < x\[0\]"),
        (lambda a, b: 5 if a == 0.2 else a, -1, 1, "jump"),
        (lambda a, b: 1.0 * (abs(a - 0.3) < 1e-9), -1, 1, "jump"),
        (lambda a, b: np.where((a > 0) & (b > 0), a, 0), -1, 1, r"jump where 0 < x\[1\]"),
        (lambda a, b: a if a < np.sin(3 * a) else 0, -1, 1, "jump"),
        (lambda a, b: np.where(np.maximum(a, 0), 1, 0), -1, 1, "jump"),
        (lambda a, b: a % 1, 0, 2, "floor.* may jump"),
        (lambda a, b: np.interp(a, [0, 1], [1, 2], left=0), -1, 1, "table.* may jump"),
        (lambda a, b: np.sin(b) + np.sqrt(a), 0, 1, r"term sqrt\(x\[0\]\).*unbounded.*\] = 0\."),
        (lambda a, b: a * np.sin(a), 0, inf, "unbounded.* = inf"),
        (lambda a, b: np.log(a), -1, 1, r"log\(x\[0\]\).*undefined"),
        (lambda a, b: 1 / (a - 0.3), -1, 1, r"pole near x\[0\] = 0.3"),
        (lambda a, b: np.tan(a), 0, 2, r"pole near x\[0\] = 1.571"),
        (lambda a, b: np.arctan2(a, b), [-1, -2], [1, -1], "arctan2"),
        (lambda a, b: math.gamma(a), 1, 2, "cannot be traced"),
    ],
)
def test_what_has_no_slope_is_refused_by_name(term, lower, upper, message):
    with pytest.raises(ot.ObserverError, match=message):
        bound(term, lower, upper)


def test_the_bound_serves_a_lipschitz_design():
    linear = ct.ss(JOINT, [[0], [21.6], [0], [0]], np.eye(2, 4), 0)
    parts = {"g": lambda x, u: -3.33 * np.sin(x[2]), "G": [0, 0, 0, 1], "H": [0, 0, 2, 0]}
    proven = ot.bound_lipschitz(ot.lipschitz_system(linear, **parts), -inf, inf)
    assert 3.33 / 2 <= proven.gamma < 3.33 / 2 + 1e-9
    assert repr(proven) == "gamma <= 1.665 (proven everywhere)"
    assert ot.lipschitz_observer(
        ot.lipschitz_system(linear, gamma=proven.gamma, **parts)
    ).certificate
    with pytest.raises(ValueError, match="while H x stays the same"):
        ot.bound_lipschitz(ot.lipschitz_system(linear, **parts), -1, 1, H=[0, 1, 1, 0])


def test_inputs_count():
    def g(x, u):
        return u[0] * np.sin(x)

    assert ot.bound_lipschitz(g, [-9], 9, u_lower=-3, u_upper=2).gamma == pytest.approx(3)
    with pytest.raises(ValueError, match="give u_lower and u_upper"):
        ot.bound_lipschitz(g, [-9], 9)


UNARY = [np.sin, np.tanh, np.abs, np.square, np.arctan, lambda a: np.clip(a, -0.4, 0.7), np.cosh]
BINARY = [np.add, np.multiply, np.maximum, lambda a, b: a / (2 + b**2), lambda a, b: a - 0.3 * b]


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_no_pair_of_points_is_steeper_than_the_bound(seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, 210, (3, 4))

    def g(x, u):
        values = list(x)
        for f, op, i, j in steps.tolist():
            values.append(UNARY[f % 7](BINARY[op % 5](values[i % len(values)], values[-1 - j % 2])))
        return values[-2:]

    a = rng.uniform(-1, 1, (2, 4000))
    b = np.clip(a + rng.normal(size=a.shape) * 1e-2, -1, 1)
    rises = np.linalg.norm(np.subtract(g(a, []), g(b, [])), axis=0)
    gamma = ot.bound_lipschitz(g, [-1, -1], 1).gamma
    assert np.all(rises <= gamma * np.linalg.norm(a - b, axis=0) + 1e-13)
