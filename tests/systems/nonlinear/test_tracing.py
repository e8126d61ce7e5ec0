"""Every style of model is traced, and gives the function's values and slopes in every form."""

import ctypes
import functools
import math
import pickle
import shutil
import subprocess
import threading
from collections import namedtuple
from dataclasses import dataclass
from math import sin

import control as ct
import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, zeros
from numpy.testing import assert_allclose

from obstoolbox.errors import NotApplicableError
from obstoolbox.systems.nonlinear.tracing import trace
from obstoolbox.systems.plant import model_of

A = np.array([[0.0, 1.0], [-2.0, -0.3]])
POINTS, LEVELS = [-1.0, 0.0, 0.5, 2.0], [3.0, 3.5, 3.6, 4.2]
GAIN = 2.0
Constants = namedtuple("Constants", "mass curve")
CONSTANTS = Constants(2.0, lambda a: math.tanh(a))


def filled(t, x, u):
    dx = np.zeros(2)
    dx[0] = x[1]
    dx[1] -= sin(x[0]) + float(u[0])
    return dx


def imported_inside(t, x, u):
    from math import exp

    dx = zeros((2, 1), dtype=float)
    dx[:, 0] = exp(x[0]), cos(x[1])
    return dx


def branches(t, x, u):
    a, b = x
    if a > 1 and b > 0:
        force = math.sqrt(a - 1)
    elif a < -0.5 or not b < 1:
        force = a * b
    else:
        force = 0
    return [force, min(max(u[0], -1), 1, b)]


def masked(t, x, u):
    x = np.array(x, dtype=float)
    x[x < 0] = 0
    return x**1.5


def matrix_filled(t, x, u):
    M = A.copy()
    M[0, 0] = 5 + np.cos(x[1])
    M += np.eye(2)
    return np.linalg.solve(M, np.r_[u, x[0]]) + scipy.linalg.inv(M) @ x


def guarded(t, x, u):
    assert np.all(np.isfinite(x))
    if math.isnan(u[0]):
        raise ValueError("no input")
    return np.clip(x, 0, 1, out=np.full_like(x, 2.0)) + divmod(t, 2)[1] + math.isclose(t, 9)


def runge_kutta(t, x, u):
    for _ in range(5):
        k1 = filled(t, x, u)
        k2 = filled(t, x + 0.05 * k1, u)
        x = x + 0.1 * k2
    return x


@dataclass
class Car:
    mass: float = 3.0

    @property
    def weight(self):
        return 9.81 * self.mass

    def drag(self, v):
        return math.copysign(v * v, v)

    def __call__(self, t, x, u):
        return x[1], (u[0] - self.drag(x[1]) - self.weight * math.sin(x[0])) / self.mass


def through(curve):
    return lambda t, x, u: [curve(x[0]), curve(x)[1]]


STYLES = {
    "filled": filled,
    "imported inside": imported_inside,
    "branches": branches,
    "masked": masked,
    "guarded": guarded,
    "matrix filled": matrix_filled,
    "runge kutta": runge_kutta,
    "object": Car(),
    "partial": functools.partial(lambda k, t, x, u: k * x, 3),
    "named tuple": lambda t, x, u: [CONSTANTS.curve(x[0]) / CONSTANTS.mass, t],
    "product": lambda t, x, u: A @ x + np.dot(A, x) + A.dot(x) + np.array([0, 1]) * u,
    "mixed array": lambda t, x, u: np.sin(np.array([x[0], 2.0])) * np.exp([t, 0]),
    "kinks": lambda t, x, u: abs(x) * np.sign(x[::-1]) + np.clip(x, -0.5, [1, 2]) + x.clip(0),
    "maximum": lambda t, x, u: np.sqrt(np.maximum(x, 0)) + np.max(x) + x.min() + np.sum(x**2),
    "where": lambda t, x, u: np.where((x > 0) & (x < 1), x**3, -x) + (x[0] > 0) * u,
    "interp": lambda t, x, u: np.interp(x, POINTS, LEVELS),
    "norm": lambda t, x, u: x * np.linalg.norm(x) + np.linalg.norm([x[0], u[0]], 1),
    "angles": lambda t, x, u: [np.arctan2(x[0], x[1]), (x[0] + np.pi) % (2 * np.pi) - np.pi],
    "polyval": lambda t, x, u: (
        np.polyval([1, -2, 3], x) + np.polynomial.polynomial.polyval(x, A[1])
    ),
    "stacked": lambda t, x, u: np.hstack([x[:1], np.concatenate([u, [1.0]]).mean()]),
    "rounded": lambda t, x, u: [round(x[0], 1) + int(x[1]), math.floor(x[0]) * x[1]],
    "cross": lambda t, x, u: np.cross([x[0], 1, u[0]], np.append(x, 2))[:2] @ np.diag(x),
    "constant calls": lambda t, x, u: scipy.linalg.expm(A * 0.1) @ scipy.special.expit(x),
    "logarithms": lambda t, x, u: [math.log(1 + x[0] ** 2, 3), 2 ** x[1] + math.hypot(*x)],
    "state space": functools.partial(ct.ss(A, [[0], [1]], [[1, 0]], 0).dynamics),
    "indexed": lambda t, x, u: [[1, 2, 3, 4, 5][int(x[0])] * x[1], np.array(2 * LEVELS)[int(t)]],
    "error functions": lambda t, x, u: (
        scipy.special.erf(x) + math.erfc(x[0]) * u + scipy.special.ndtr(x[1])
    ),
    "poly1d": through(np.poly1d([1, 2, 3])),
    "vectorize": through(np.vectorize(lambda a: a if a > 0 else 0.1 * a)),
    "interp1d": through(scipy.interpolate.interp1d(POINTS, LEVELS, fill_value="extrapolate")),
    "spline": through(scipy.interpolate.CubicSpline(POINTS, LEVELS)),
    "b-spline": through(scipy.interpolate.make_interp_spline(POINTS, LEVELS, k=2)),
}
SAMPLES = [(z[0], z[1:3], z[3:]) for z in 1.5 * np.random.default_rng(1).normal(size=(12, 4))]


def slopes(function, t, x, u, h=1e-6):
    z = np.r_[x, u]
    ends = [
        [np.ravel(function(t, *np.split(z + s * e, [len(x)]))) for s in (h, -h)]
        for e in np.eye(len(z))
    ]
    return np.array([(a - b) / (2 * h) for a, b in ends]).T


@pytest.mark.parametrize("style", STYLES)
def test_a_style_gives_its_values_and_slopes(style):
    function = STYLES[style]
    traced = trace(function, 2, 1, 2)
    assert traced.is_traced, traced.reason
    assert traced.current() is traced
    for point in SAMPLES:
        assert_allclose(traced(*point), np.ravel(function(*point)), rtol=1e-12, atol=1e-14)
        found = np.hstack(traced.jacobians(*point))
        assert_allclose(found, slopes(function, *point), rtol=1e-6, atol=1e-7)


STEPS = [
    lambda a, b: a * b - 1,
    lambda a, b: a / (1 + b * b),
    lambda a, b: math.sin(a) + np.tanh(b),
    lambda a, b: a if a > 0.3 * b + 0.1 else b * b,
    lambda a, b: max(a, 0.7 * b + 0.2) + abs(b - 0.4),
    lambda a, b: np.arctan2(a, 2 + np.cos(b)),
    lambda a, b: np.interp(a, POINTS, LEVELS) * b,
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(1, 3)), min_size=1, max_size=5))
def test_any_composition_gives_its_values_and_slopes(program):
    def function(t, x, u):
        values = [*x, *u]
        for step, back in program:
            values.append(step(values[-1], values[-back]))
        return values[-2:]

    traced = trace(function, 2, 1, 2)
    assert traced.is_traced, traced.reason
    for point in SAMPLES[:4]:
        assert_allclose(traced(*point), function(*point), rtol=1e-9)
        found = np.hstack(traced.jacobians(*point))
        assert_allclose(found, slopes(function, *point), rtol=1e-5, atol=1e-6)


def everything(t, x, u):
    names = "branches", "kinks", "maximum", "where", "interp", "angles", "rounded", "spline"
    bell = STYLES["error functions"](t, x, u)
    return np.concatenate([STYLES[name](t, x, u) + (name == "kinks") * bell for name in names])


def test_the_kernel_is_the_function():
    pytest.importorskip("numba")
    traced = trace(everything, 2, 1, 16)
    kernel, value, dx = traced.kernel(jacobian=True), np.empty(16), np.empty((16, 2))
    for point in SAMPLES:
        kernel(*point, value, dx)
        assert_allclose(value, everything(*point), rtol=1e-12, atol=1e-14)
        assert_allclose(dx, traced.jacobians(*point)[0], rtol=1e-12, atol=1e-14)
    assert trace(everything, 2, 1, 16).kernel(jacobian=True) is kernel


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize(("real", "tolerance"), [("double", 1e-12), ("float", 1e-4)])
def test_the_c_is_the_function(tmp_path, real, tolerance):
    traced = trace(everything, 2, 1, 16)
    caller = f"void run({real} *z, {real} *v) {{ model(z[0], z + 1, z + 3, v, v + 16); }}\n"
    text = "#include <math.h>\n" + traced.c_source("model", real, jacobian=True) + caller
    (tmp_path / "m.c").write_text(text)
    flags = "-std=c99 -pedantic -Wall -Wextra -Wdouble-promotion -Werror -shared -fPIC"
    subprocess.run(["cc", *flags.split(), "m.c", "-o", "m.so", "-lm"], cwd=tmp_path, check=True)
    library, dtype = ctypes.CDLL(str(tmp_path / "m.so")), {"double": "f8", "float": "f4"}[real]
    for point in SAMPLES:
        z, result = np.hstack(point).astype(dtype), np.empty(48, dtype)
        library.run(z.ctypes, result.ctypes)
        wanted = np.r_[everything(*point), traced.jacobians(*point)[0].ravel()]
        assert_allclose(result, wanted, rtol=tolerance, atol=tolerance)


def test_a_table_is_continuous_and_its_slope_jumps_at_its_points():
    values = trace(everything, 2, 1, 16).formula.values
    table = values[8].data
    assert table.jumps() == []
    assert table.derivative().jumps() == pytest.approx(POINTS)


KELVIN, READINGS = np.array([301.0, 302, 304, 307, 310]), [1.0, 3, 2, 5, 1]
CURVES = {
    **{
        kind: scipy.interpolate.interp1d(KELVIN, READINGS, kind, bounds_error=False, fill_value=1)
        for kind in ("nearest", "nearest-up", "previous", "next", "zero", "cubic")
    },
    **{ext: scipy.interpolate.UnivariateSpline(KELVIN, READINGS, s=0, ext=ext) for ext in (1, 3)},
    "akima": scipy.interpolate.Akima1DInterpolator(KELVIN, READINGS),
    "expit": lambda a: scipy.special.expit(20 * (a - 305)),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_far_from_the_origin_keeps_its_kind(name):
    traced, points = trace(lambda t, x, u: CURVES[name](x), 1, 0, 1), np.arange(299, 312, 0.25)
    assert traced.is_traced, traced.reason
    assert_allclose([traced(0, [a], [])[0] for a in points], CURVES[name](points), rtol=1e-12)


def test_the_check_looks_inside_tables_and_past_the_edge_of_a_domain():
    def in_table(t, x, u):
        return np.interp(x, KELVIN, READINGS if x.dtype == float else [1, 3, 2, 4, 1])

    def caught(t, x, u):
        try:
            return math.sqrt(abs(x[0] - 305) - 1)
        except ValueError:
            return 0.0

    assert "where the trace gives" in trace(in_table, 1, 0, 1).reason
    assert "where the trace gives nan" in trace(caught, 1, 0, 1).reason


def test_smooth_functions_of_two_halves_have_their_slope_where_those_meet():
    traced = trace(lambda t, x, u: [np.logaddexp(0, x[0]), scipy.special.expit(x[0])], 1, 0, 2)
    for x, wanted in ((0, [0.5, 0.25]), (800, [1, 0]), (-800, [0, 0])):
        assert traced.jacobians(0, [x], [])[0].ravel().tolist() == wanted


def newton(t, x, u):
    root = 1.0
    while abs(root**3 + root - x[0]) > 1e-14 * abs(x[0]):
        root -= (root**3 + root - x[0]) / (3 * root**2 + 1)
    return root


def two_faced(t, x, u):
    if 5000 < x[0] < 5001:
        return 1.0 if type(x) is np.ndarray else 2.0
    return x[0]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (newton, "loops until"),
        (lambda t, x, u: scipy.special.j0(x), "j0"),
        (lambda t, x, u: sum(range(int(x[0]))), "count"),
        (lambda t, x, u: x.astype(np.float32), "float32"),
        (two_faced, "where the trace gives 2"),
    ],
)
def test_what_cannot_be_traced_says_why(function, reason):
    traced = trace(function, 1, 0, 1)
    assert not traced.is_traced
    assert reason in traced.description
    assert_allclose(traced(0, [2.0], []), function(0, np.array([2.0]), []))
    with pytest.raises(NotApplicableError, match=reason):
        traced.c_source("f")


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1, 1e8])
@pytest.mark.parametrize("at", [0, 1e-13, 0.7])
def test_finite_differences_find_their_own_scale(unit, at):
    traced = trace(lambda t, x, u: [1 + scipy.special.j1(x[0] / unit), u[0]], 1, 1, 2)
    dx, du = traced.jacobians(0, [at * unit], [0.0])
    assert_allclose(dx * unit, [[scipy.special.jvp(1, at)], [0]], rtol=1e-6)
    assert_allclose(du, [[0], [1]], rtol=1e-9)


def test_a_branch_that_raises_gives_nan():
    def tank(t, x, u):
        if x[0] < 0:
            raise ValueError(f"the level {x[0]:.2f} is negative")
        return -math.sqrt(x[0])

    traced = trace(tank, 1, 0, 1)
    assert traced.is_traced
    assert traced(0, [4], []) == -2
    assert np.isnan(traced(0, [-1], []))


def test_slopes_at_awkward_points():
    def awkward(t, x, u):
        return [
            x[0] * np.linalg.norm(x),
            0 if x[0] == 0 else 3 * x[0],
            np.interp(x[1], [-1, 0], [0, 2]),
        ]

    assert_allclose(trace(awkward, 2, 0, 3).jacobians(0, [0, 0], [])[0], [[0, 0], [3, 0], [0, 2]])


def test_a_test_for_equality_keeps_the_slopes_of_its_branch():
    traced = trace(lambda t, x, u: 2 * x if u[0] == 1 else 5 * x, 1, 1, 1)
    assert [traced.jacobians(0, [3], [mode])[0].item() for mode in (0, 1)] == [5, 2]


def test_a_changed_global_or_closure_value_is_noticed(monkeypatch):
    limit = [1.0]
    traced = trace(lambda t, x, u: GAIN * (x[0] > limit[0]), 1, 0, 1)
    limit[0] = 1.001
    assert traced.current()(0, [1.0005], []) == 0
    monkeypatch.setitem(globals(), "GAIN", 5.0)
    assert traced.current()(0, [2], []) == 5


def test_other_threads_and_the_users_objects_see_no_tracing():
    seen, log, originals = set(), [], (math.sin, np.zeros, float)

    def look():
        seen.add((math.sin, np.zeros, float) == originals)

    class Spy:
        def __init__(self):
            thread = threading.Thread(target=look)
            thread.start()
            thread.join()

    def model(t, x, u):
        Spy()
        log.append(x[0])
        return math.sin(x[0])

    assert trace(model, 1, 0, 1).is_traced
    assert seen == {True}
    assert all(isinstance(entry, float) for entry in log)


def test_a_trace_pickles_as_its_function():
    again = pickle.loads(pickle.dumps(trace(filled, 2, 1, 2)))
    assert_allclose(again(*SAMPLES[0]), filled(*SAMPLES[0]))


def test_an_interconnection_is_linearised():
    def update(t, x, u, params):
        return [x[1], u[0] - params["g"] * math.sin(x[0])]

    arm = ct.nlsys(
        update, lambda t, x, u, p: x[0], states=2, inputs="u", outputs="y", params={"g": 9}
    )
    limit = ct.nlsys(
        None, lambda t, x, u, p: u if abs(u) < 1 else np.sign(u), inputs="v", outputs="u"
    )
    control = ct.ss(-1, [[1, -1]], 2, [[3, -3]], inputs=["r", "y"], outputs="v")
    loop = ct.interconnect([arm, limit, control], inputs="r", outputs=["y", "u"], params={"g": 4})
    traced = model_of(loop).traced()
    assert traced.is_traced, traced.description
    for x in ([0, 0, 0], [1, 2, 0.3]):
        wanted = loop.linearize(x, [0.0])
        for found, key in zip(model_of(loop).linearisation(x, [0.0]), "ABCD", strict=True):
            assert_allclose(found, getattr(wanted, key), atol=1e-5)
    loop.params["g"] = 1
    assert traced.current().dynamics(0, [np.pi / 2, 0, 0], [np.pi / 2])[1] == -1
    assert arm.params == {"g": 9}
