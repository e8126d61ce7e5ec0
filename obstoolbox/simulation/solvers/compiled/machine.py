"""The compiled simulator: an interpreter of straight-line programs, and the loop round it.

A network is data here, so Numba compiles this file once and caches it, whatever the model and
its parameters. All that is compiled is in this one file, since the cache watches no other.

The registers r start with z and then the time. An instruction is ``[operation, target, a, b, c]``.
"""

# ruff: noqa: E701

import math
from typing import Any

import numba
import numpy as np
from scipy.integrate import DOP853

from obstoolbox.linalg.tolerances import Array

#: The operations, by their number. The first is ``a * b + c``.
OPERATIONS = (  # noqa: SIM905
    "product add subtract multiply divide negative sin cos sqrt exp power tan sinh cosh tanh cbrt "
    "expm1 log log1p arcsin arccos arctan arcsinh arccosh arctanh arctan2 where "
    "less less_equal equal maximum minimum sign fabs floor erf erfc table"
).split()
#: The first programs: x' of the continuous states, the functions between instants, and what the
#: lags read. Each kind of instant has one more.
SLOPE, BETWEEN, LAGS, INSTANTS = range(4)

_A, _C = np.vstack([DOP853.A, DOP853.B]), np.append(DOP853.C, 1.0)
_E5, _E3 = np.array(DOP853.E5), np.array(DOP853.E3)
_EPS = float(np.finfo(float).eps)
#: The order of the extrapolated implicit Euler method.
_ORDER = 7
#: The explicit method is stable up to about 6 for the step times the fastest rate.
_STABLE = 5.0
#: The most by which a step grows or shrinks at once.
_GROWTH = 6.0
#: An error is judged by the state's size, but at least by this share of the largest it has had.
_LEAST_SHARE = 1e-2
#: It gives up once it is so many steps behind a pace of `_PACE` an interval, as when a switch
#: chatters. The general solver then says what is wrong, or goes on in fixed steps.
_MOST_STEPS, _PACE = 200_000, 1000


#: Nothing here allocates. Without reference counts and unused wrappers it compiles much sooner.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}
_inner = numba.njit(no_cpython_wrapper=True, **_OPTIONS)
#: For what is called in one place only. Any other function is compiled again in each caller.
_inlined = numba.njit(inline="always", **_OPTIONS)


def _cached(function: Any) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder to write to
        return numba.njit(**_OPTIONS)(function)


@_inner
def _execute(code: Array, first: int, last: int, r: Array) -> int:
    """Run these instructions. The result is a hash of the side that each switch is on."""
    sides = 0
    for i in range(first, last):
        operation, a, b, side = code[i, 0], r[code[i, 2]], r[code[i, 3]], 0
        # fmt: off
        if operation == 0: y = a * b + r[code[i, 4]]
        elif operation == 1: y = a + b
        elif operation == 2: y = a - b
        elif operation == 3: y = a * b
        elif operation == 4: y = a / b
        elif operation == 5: y = -a
        elif operation == 6: y = np.sin(a)
        elif operation == 7: y = np.cos(a)
        elif operation == 8: y = np.sqrt(a)
        elif operation == 9: y = np.exp(a)
        elif operation == 10: y = a**b
        elif operation == 11: y = np.tan(a)
        elif operation == 12: y = np.sinh(a)
        elif operation == 13: y = np.cosh(a)
        elif operation == 14: y = np.tanh(a)
        elif operation == 15: y = np.cbrt(a)
        elif operation == 16: y = np.expm1(a)
        elif operation == 17: y = np.log(a)
        elif operation == 18: y = np.log1p(a)
        elif operation == 19: y = np.arcsin(a)
        elif operation == 20: y = np.arccos(a)
        elif operation == 21: y = np.arctan(a)
        elif operation == 22: y = np.arcsinh(a)
        elif operation == 23: y = np.arccosh(a)
        elif operation == 24: y = np.arctanh(a)
        elif operation == 25: y, side = np.arctan2(a, b), int(a < 0 and b < 0)
        elif operation == 26: y = b if a else r[code[i, 4]]
        elif operation == 27: y, side = 1.0 * (a < b), int(a < b)
        elif operation == 28: y, side = 1.0 * (a <= b), int(a <= b)
        elif operation == 29: y, side = 1.0 * (a == b), int(a == b)
        elif operation == 30: y, side = a if a >= b or a != a else b, int(a >= b)
        elif operation == 31: y, side = a if a <= b or a != a else b, int(a <= b)
        elif operation == 32: y, side = np.sign(a), int(a > 0) - int(a < 0)
        elif operation == 33: y, side = abs(a), int(a < 0)
        elif operation == 34: y, side = np.floor(a), int(np.floor(a))
        elif operation == 35: y = math.erf(a)
        elif operation == 36: y = math.erfc(a)
        else: y, side = _look_up(r, code[i, 3], a)
        # fmt: on
        r[code[i, 1]] = y
        sides += side * (i * 2654435761 + 1) * (i * 2654435761 + 1)
    return sides


@_inlined
def _look_up(r: Array, start: int, x: float) -> tuple[float, int]:
    """The value and the piece of the table ``[count, width, breaks, origins, pieces]``."""
    count, width, breaks = int(r[start]), int(r[start + 1]), start + 2
    low, high, value = 0, count, 0.0
    while low < high:
        middle = (low + high) // 2
        if x < r[breaks + middle]:
            high = middle
        else:
            low = middle + 1
    for k in range(width):
        value = value * (x - r[breaks + count + low]) + r[breaks + 2 * count + 1 + low * width + k]
    return value, low


@_inner
def _slope(net: Any, work: Any, elapsed: float, slope: Array) -> int:
    """Set `slope` to x' at the state in the registers, so far into the interval."""
    r, share = net.registers, elapsed / work.interval[1]
    r[net.width] = work.interval[0] + elapsed
    for j in range(len(net.moving)):
        r[net.states + j] = work.inputs[0, j] + share * (work.inputs[1, j] - work.inputs[0, j])
    sides = _execute(net.code, net.starts[SLOPE], net.starts[SLOPE + 1], r)
    for i in range(net.continuous):
        slope[i] = r[net.results + i]
    return sides


@_inlined
def _explicit(net: Any, work: Any, elapsed: float, h: float) -> None:
    """Dormand and Prince's step of order 8, into `new` and `error`."""
    for stage in range(1, 13):
        for i in range(net.continuous):
            total = 0.0
            for j in range(stage):
                total += _A[stage, j] * work.slopes[j, i]
            net.registers[i] = work.new[i] = work.x[i] + h * total
        if stage < 12:
            _slope(net, work, elapsed + _C[stage] * h, work.slopes[stage])
    for i in range(net.continuous):
        fifth = third = 0.0
        for j in range(12):
            fifth += _E5[j] * work.slopes[j, i]
            third += _E3[j] * work.slopes[j, i]
        ratio = 0.1 * third / fifth if fifth else 0.0
        work.error[i] = h * abs(fifth) / np.sqrt(1 + ratio * ratio)


@_inlined
def _implicit(net: Any, work: Any, elapsed: float, h: float) -> None:
    """1, 2, ... linearly implicit Euler steps, extrapolated: a step for a stiff system."""
    n, table, M, v = net.continuous, work.table, work.matrix, work.error
    for count in range(1, _ORDER + 1):
        short = h / count
        for i in range(n):
            table[count, i] = 0.0
            for j in range(n):
                M[i, j] = (i == j) - short * work.jacobian[i, j]
        _invert(M, work.inverse)
        for k in range(count):
            for i in range(n):
                net.registers[i] = work.x[i] + table[count, i]
            _slope(net, work, elapsed + (k + 1) * short, work.slopes[1])
            for i in range(n):
                for j in range(n):
                    table[count, i] += short * work.inverse[i, j] * work.slopes[1, j]
        for k in range(count - 1, 0, -1):
            for i in range(n):
                table[k, i] = table[k + 1, i] + (table[k + 1, i] - table[k, i]) / (count / k - 1)
    for i in range(n):
        net.registers[i] = work.new[i] = work.x[i] + table[1, i]
        v[i] = abs(table[1, i] - table[2, i])


@_inlined
def _invert(M: Array, inverse: Array) -> None:
    """By Gauss and Jordan, with pivoting. M is used up."""
    n = len(M)
    for i in range(n):
        for j in range(n):
            inverse[i, j] = i == j
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(M[i, k]) > abs(M[best, k]) else best
        pivot = M[best, k]
        for j in range(n):
            M[best, j], M[k, j] = M[k, j], M[best, j] / pivot
            inverse[best, j], inverse[k, j] = inverse[k, j], inverse[best, j] / pivot
        for i in range(n):
            factor = M[i, k]
            if i != k and factor:
                for j in range(n):
                    M[i, j] -= factor * M[k, j]
                    inverse[i, j] -= factor * inverse[k, j]


@_inner
def _linearise(net: Any, work: Any, elapsed: float, sides: int) -> float:
    """Renew the Jacobian and the rounding in x'. The result is the rate of the fastest mode."""
    n, r, J = net.continuous, net.registers, work.jacobian
    for i in range(n):
        r[i], work.rounding[i], work.error[i] = work.x[i], 0.0, 1 / (i + 1.5)
    for j in range(n):
        step = np.sqrt(_EPS) * (abs(work.x[j]) + _LEAST_SHARE * work.largest[j] or 1.0)
        for _ in range(2):  # not across a switch
            step = -step
            r[j] = work.x[j] + step
            same = _slope(net, work, elapsed, work.slopes[1]) == sides
            if same:
                break
        r[j] = work.x[j]
        for i in range(n):
            entry = (work.slopes[1, i] - work.slopes[0, i]) / step
            J[i, j] = entry if same and np.isfinite(entry) else 0.0
            work.rounding[i] += 10 * _EPS * abs(J[i, j] * work.x[j])
    growth = 0.0
    for k in range(24):  # the power method, less its first steps, which depend on the units
        size = 1e-300
        for i in range(n):
            work.new[i] = 0.0
            for j in range(n):
                work.new[i] += J[i, j] * work.error[j]
            size += abs(work.new[i])
        for i in range(n):
            work.error[i] = work.new[i] / size
        growth += np.log(size) / 16 * (k >= 8)
    return np.exp(growth)


@_inlined
def _integrate(net: Any, work: Any, h: float, rate: float) -> tuple[float, float]:
    """Move x over the interval. It gives the next step, or 0 for a failure, and the fastest rate.

    A step over a kink or a jump is halved until the change of slope within it does not matter.
    """
    length, elapsed, cap, shortest = work.interval[1], 0.0, np.inf, 4 * _EPS * work.interval[1]
    sides, known, crossed = _slope(net, work, 0.0, work.slopes[0]), False, False
    work.behind[0] = max(work.behind[0] - _PACE, 0.0)
    while work.behind[0] < _MOST_STEPS:
        work.behind[0] += 1
        if h * rate > _STABLE and not known:
            rate, known = _linearise(net, work, elapsed, sides), True
        step = min(max(min(h, cap), shortest), length - elapsed)
        if step * rate > _STABLE:
            _implicit(net, work, elapsed, step)
        else:
            _explicit(net, work, elapsed, step)
        after = _slope(net, work, elapsed + step, work.slopes[12])
        error = 0.0
        for i in range(net.continuous):
            size = max(abs(work.x[i]), abs(work.new[i])) + _LEAST_SHARE * work.largest[i]
            noise = work.rounding[i] * step / (1 + step * abs(work.jacobian[i, i]))
            jump = step * abs(work.slopes[12, i] - work.slopes[0, i]) * (after != sides)
            share = (work.error[i] + jump) / (net.tol * size + noise + 1e-300)
            error = max(error, share) if share == share else np.inf
        if error == np.inf and step <= shortest:
            break
        if error > 1 and after != sides and step > shortest:
            cap, crossed = step / 2, True
            continue
        factor = min(max(0.8 * error ** (-1 / 8), 1 / _GROWTH), _GROWTH)
        if error > 1 and step > shortest:
            h = step * factor
            if not known:
                rate, known = _linearise(net, work, elapsed, sides), True
            continue
        if after == sides and (step >= h or factor < 1):
            h = step * factor
        cap = cap if crossed and after == sides else np.inf
        for i in range(net.continuous):
            work.x[i], work.slopes[0, i] = work.new[i], work.slopes[12, i]
            work.largest[i] = max(work.largest[i], abs(work.x[i]))
        if step == length - elapsed:
            return h, rate
        elapsed, sides, known, crossed = elapsed + step, after, False, False
    return 0.0, rate


@_inner
def _recall(instant: Array, share: Array, past: Any, inputs: Array) -> None:
    """Set the outputs of the lags among the inputs."""
    for i, j in enumerate(instant):
        after, before = past.values[1, j, i], past.values[0, j + 1, i]
        inputs[past.inputs[i]] = (1 - share[i]) * after + share[i] * before


@_cached
def simulate(net: Any, work: Any, past: Any, time: Array, rows: Array) -> bool:
    """Fill in `rows`, as `Stepping` or `Iteration` would. It says whether it got to the end."""
    r, n, m, nc = net.registers, net.states, len(net.moving), net.continuous
    h, rate = time[-1] - time[0], 0.0
    for k in range(len(time)):
        r[net.width] = time[k]
        for j in range(n, n + m):
            r[j] = rows[k, j]
        _recall(past.instant[1, k], past.share[1, k], past, r[n:])
        _execute(net.code, net.starts[net.instants[k]], net.starts[net.instants[k] + 1], r)
        for j in range(net.width):
            jumps = nc <= j < n
            rows[k, j] = r[net.results + j - nc] if jumps and net.holds else r[j]
            r[j] = r[net.results + j - nc] if jumps else r[j]
            if not np.isfinite(rows[k, j]):
                return False
        if k + 1 == len(time) or not net.holds:
            continue
        _execute(net.code, net.starts[LAGS], net.starts[LAGS + 1], r)
        for i in range(len(past.inputs)):
            past.values[1, k, i] = r[net.results + i]
        for j in range(m):
            work.inputs[0, j] = r[n + j]
            work.inputs[1, j] = rows[k + 1, n + j] if net.moving[j] else r[n + j]
        _recall(past.instant[0, k + 1], past.share[0, k + 1], past, work.inputs[1])
        for i in range(nc):
            work.x[i] = r[i]
        if len(net.flows):
            for i in range(nc):
                work.x[i] = 0.0
                for j in range(net.width + m):
                    value = r[j] if j < net.width else work.inputs[1, j - net.width]
                    work.x[i] += net.flows[net.steps[k], i, j] * value
        elif nc:
            work.interval[0], work.interval[1] = time[k], time[k + 1] - time[k]
            h, rate = _integrate(net, work, min(h, work.interval[1]), rate)
            if not h:
                return False
        for i in range(nc):
            r[i] = work.x[i]
        if len(past.inputs):
            r[net.width] = time[k + 1]
            for j in range(m):
                r[n + j] = work.inputs[1, j]
            _execute(net.code, net.starts[BETWEEN], net.starts[LAGS + 1], r)
            for i in range(len(past.inputs)):
                past.values[0, k + 1, i] = r[net.results + i]
    return True


def is_compiled(function: Any = simulate) -> bool:
    """Whether it is in memory, or in Numba's cache for this text of the file."""
    try:
        return bool(function.signatures or function._cache._cache_file._load_index())
    except (AttributeError, OSError):  # there is no cache, or Numba has changed its private index
        return False
