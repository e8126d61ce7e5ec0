"""A continuous plant from one sample to the next, under error control. It also runs compiled.

The rows of one matrix Z move together. With J the Jacobian at the first of them::

    points       x' = f(t, x, u)           the mean, and any sigma points
    tangents     s' = J s + forcing        small deviations from the mean
    last n rows  S' = J S + S J' + G Q G'  the covariance that the noise has added

A step that is short for J is Dormand and Prince's, of order 5. A longer one is stiff: it
extrapolates exponential Euler steps to order 4, and is exact where the plant is linear. Errors are
measured in the standard deviations of the states, so units do not matter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstoolbox.families.kalman.core.kernels import clear, put
from obstoolbox.families.kalman.nonlinear.arrays import add, add_transpose, combine, product
from obstoolbox.linalg.tolerances import Array

#: ``f(t, x, u, value)``, or with the Jacobian as a further result, as `Traced.kernel` gives them.
Kernel = Callable[..., None]
Step = Callable[..., bool]

#: The matrices of the scratch array, each with the shape of Z. Seven stages start at RATE.
STATE, TRIAL, ERROR, SCALE, START_SLOPE, SLOPE, FLOW, POWER, SUM, SPARE, RATE = range(11)
SLOTS = RATE + 7

#: Dormand and Prince's tableau. The last row gives the error.
TIMES = np.array([1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
#: Richardson's weights for the changes over 1, 2, 4 and 8 Euler steps; and those of the error.
EXTRAPOLATION = np.array([[-1, 14, -56, 64], [-1, 7, -14, 8]]) / 21
#: Terms of the exponential's series, over a quarter of a short step; and the most halvings to that.
TERMS, HALVINGS = 12, 64
#: The share of a state's size that is always allowed as an error, since rounding comes near it.
FLOOR = 1e-11
#: The scale of a state that is exactly 0 and exactly known. Its square must not underflow.
SMALLEST = 1e-150
#: A step of this share of the interval is taken whatever its error: it crosses a jump.
SHORTEST = 1e-10
#: Steps in one interval, after which the integration has failed.
MOST_STEPS = 100_000
#: Along a jump, as in dry friction, no step is accurate. So where this many steps cover under a
#: tenth of the interval, the tolerance is widened tenfold, up to `Accuracy.loosest`.
PATIENCE = 40
#: What each kind of step costs in Python, in samples of a linear filter.
EXPLICIT_EFFORT, STIFF_EFFORT = 3, 40


class Accuracy(NamedTuple):
    """The error that a step may make, as a share of each state's standard deviation."""

    tol: float
    loosest: float


class Flow(NamedTuple):
    """What stays the same over an interval."""

    points: int
    first_forced: int  # the row of Z at which the forcing starts
    forcing: Array
    u: Array
    scratch: Array


def integrate(
    stiff_step: Step, f: Kernel, df: Kernel, flow: Flow, accuracy: Accuracy, t: float, h: float
) -> int:
    """Move ``scratch[STATE]`` from t to ``t + h``, or make it NaN. Return the effort.

    `stiff_step` is `exponential_step`, or `no_step` until a plant has shown that it needs that.
    """
    scratch = flow.scratch
    Z, n = scratch[STATE], scratch.shape[2]
    done, step, tol, mark, effort = 0.0, h, accuracy.tol, 0.0, 0
    _rates(f, df, flow, t, Z, scratch[RATE])
    put(scratch[START_SLOPE, :n], scratch[SLOPE, :n])
    for count in range(1, MOST_STEPS):
        left = h - done
        step = left / np.ceil(left / step)
        if _is_short(scratch, step):
            _explicit_step(f, df, flow, t + done, step)
            effort += EXPLICIT_EFFORT
        elif stiff_step(f, df, flow, t + done, step):
            effort += STIFF_EFFORT
        else:
            break
        error, shortest = _error(flow, tol), step <= SHORTEST * h
        if error <= 1 or (shortest and error < math.inf):
            put(Z, scratch[TRIAL])
            if step == left:
                return effort
            put(scratch[RATE], scratch[SLOTS - 1])
            put(scratch[START_SLOPE, :n], scratch[SLOPE, :n])
            done += step
        elif shortest:
            break
        factor = 0.9 / (error + SMALLEST) ** 0.2 if error < math.inf else 0.0
        step = max(step * min(max(factor, 0.1), 5.0), SHORTEST * h)
        if count % PATIENCE == 0:
            tol = min(10 * tol, accuracy.loosest) if done - mark < h / 10 else tol
            mark = done
    add(Z, math.nan, Z, Z)
    return effort


def _rates(f: Kernel, df: Kernel, flow: Flow, t: float, Z: Array, out: Array) -> None:
    """``out = Z'``. The Jacobian is left in ``scratch[SLOPE]``."""
    points, first_forced, forcing, u, scratch = flow
    J = scratch[SLOPE, : Z.shape[1]]
    df(t, Z[0], u, out[0], J)
    for k in range(1, points):
        f(t, Z[k], u, out[k])
    _linear_rates(J, Z[points:], out[points:])
    add(out[first_forced:], 1.0, forcing, out[first_forced:])


def _linear_rates(J: Array, Z: Array, out: Array) -> None:
    product(Z, J.T, out)
    add_transpose(out[len(out) - len(J) :])


def _is_short(scratch: Array, step: float) -> bool:
    """Whether the step is within about the fastest time constant, whatever the units.

    The diagonal of a high power of ``I + step |J|`` grows as its largest eigenvalue does.
    """
    n = scratch.shape[2]
    J, M, square = scratch[START_SLOPE], scratch[POWER, :n], scratch[SPARE, :n]
    for i in range(n):
        for j in range(n):
            M[i, j] = (step * abs(J[i, j]) + (i == j)) / 2
    product(M, M, square)
    product(square, square, M)
    product(M, M, square)
    short = True
    for i in range(n):
        short = short and square[i, i] <= 1
    return short


def _explicit_step(f: Kernel, df: Kernel, flow: Flow, t: float, step: float) -> None:
    """Fill in the TRIAL, its ERROR, and the rates there in the last stage."""
    scratch = flow.scratch
    stages = scratch[RATE:]
    for k in range(len(TIMES)):
        combine(scratch[STATE], step, WEIGHTS[k, : k + 1], stages, scratch[TRIAL])
        _rates(f, df, flow, t + TIMES[k] * step, scratch[TRIAL], stages[k + 1])
    clear(scratch[ERROR])
    combine(scratch[ERROR], step, WEIGHTS[-1], stages, scratch[ERROR])


def exponential_step(f: Kernel, df: Kernel, flow: Flow, t: float, step: float) -> bool:
    """The same for a stiff plant, by exponentials of the Jacobian at the start."""
    scratch, levels = flow.scratch, EXTRAPOLATION.shape[1]
    n, Z, trial, rate = scratch.shape[2], scratch[STATE], scratch[TRIAL], scratch[SLOTS - 1]
    halvings, changes = levels - 1, scratch[RATE + 1 :]
    while halvings < HALVINGS and not _is_short(scratch, 4 * step * 0.5**halvings):
        halvings += 1
    short, E, spare = step * 0.5**halvings, scratch[FLOW, :n], scratch[SPARE, :n]
    clear(E)
    for term in range(TERMS + 1, 0, -1):  # E = exp(short J)'
        product(E, scratch[START_SLOPE, :n].T, spare)
        clear(E)
        add(E, short / term, spare, E)
        for i in range(n):
            E[i, i] += 1
    for level in range(levels):
        clear(changes[level])
        put(rate, scratch[RATE])
        for k in range(2**level):
            if k:
                add(Z, 1.0, changes[level], trial)
                _rates(f, df, flow, t + k * step * 0.5**level, trial, rate)
            _respond(scratch, short, halvings - level, rate)
            add(changes[level], short, scratch[SUM], changes[level])
    combine(Z, 1.0, EXTRAPOLATION[0], changes, trial)
    clear(scratch[ERROR])
    combine(scratch[ERROR], 1.0, EXTRAPOLATION[1], changes, scratch[ERROR])
    _rates(f, df, flow, t + step, trial, rate)
    return True


def no_step(f: Kernel, df: Kernel, flow: Flow, t: float, step: float) -> bool:
    """It stands in for `exponential_step`, which takes long to compile and is seldom needed."""
    return False


def _respond(scratch: Array, short: float, doublings: int, rate: Array) -> None:
    """How a constant rate moves the linearised Z in ``short * 2**doublings``, over `short`."""
    n, total, spare = scratch.shape[2], scratch[SUM], scratch[SPARE]
    E, other, last = scratch[POWER, :n], scratch[ERROR, :n], len(total) - n
    put(total, rate)
    for term in range(TERMS, 1, -1):
        _linear_rates(scratch[START_SLOPE, :n], total, spare)
        add(rate, short / term, spare, total)
    put(E, scratch[FLOW, :n])
    for _ in range(doublings):
        product(total, E, spare)
        product(E.T, spare[last:], other)
        put(spare[last:], other)
        add(total, 1.0, spare, total)
        product(E, E, other)
        put(E, other)


def _error(flow: Flow, tol: float) -> float:
    """The error of the trial over what is allowed. Each state's scale is left in SCALE."""
    scratch, points = flow.scratch, flow.points
    old, new, error, scale = scratch[STATE], scratch[TRIAL], scratch[ERROR], scratch[SCALE, 0]
    n, total = len(scale), 0.0
    last = len(new) - n
    for i in range(n):
        variance, size = abs(new[last + i, i]), abs(new[0, i])
        for k in range(last):
            size += abs(old[k, i])
            if k >= points:
                variance += new[k, i] * new[k, i]
            elif k:
                variance += (new[k, i] - new[0, i]) ** 2 / (points - 1)
        scale[i] = math.sqrt(variance) + FLOOR / tol * size + SMALLEST
        for k in range(last):
            total += (error[k, i] / scale[i]) ** 2
        for j in range(i + 1):
            total += (error[last + i, j] / (scale[i] * scale[j])) ** 2
        if not scale[i] < math.inf:
            return math.inf
    return math.sqrt(total) / tol


#: What compiled code may call; and the small ones, which it writes out in place.
CALLED = integrate, _is_short, _explicit_step, _respond, _error
INLINED = _rates, _linear_rates
