"""Predict and correct, on a square root of the covariance. This runs as it is, and compiled.

A belief says that ``x = mean + root @ a + diffuse @ b``, where a is unit white noise and nothing at
all is known of b. So ``root @ root.T`` is the covariance, and `diffuse` spans the directions whose
variance is still infinite. Each step writes the signals that matter as rows over such sources of
noise, and rotates the sources. A covariance is never formed, inverted or given a jitter.

Two kinds of rows may follow those of x. Where w and v are correlated, the sources of the current v
count as states. For the smoother, the a and b of the sample before are carried along, so that they
come out in terms of those of this sample.

A model is two functions, a transition and an observation, of the form::

    function(table, t, h, u, mean, root, value, spread)

Each says that its signal is ``value + spread @ a``, before the noise is added. It reads the first
n entries of `mean` and the leading n by n block of the lower triangular `root`. It sets all of
`value`, and in the first ``len(value)`` rows of `spread`, which arrives as zeros, the first n
columns. A model that has sources of its own, as an unscented one has, puts them in the last
columns. `table` is the model's own data for a step of length h from t; h is 0 in an observation.
Only an affine model can start diffuse, and its matrix must lead its table.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstoolbox.families.kalman.core.kernels import (
    accumulate,
    clear,
    multiply,
    multiply_cancelling,
    put,
    rotate,
    triangularise,
)
from obstoolbox.linalg.tolerances import ROUNDING, Array

ModelFunction = Callable[[Array, float, float, Array, Array, Array, Array, Array], None]

#: A diffuse direction counts as unseen if its terms cancel to this share. Ignoring so faint a view
#: costs this share of the state, whereas trusting it would amplify rounding by its inverse.
UNSEEN = 1e-9
#: What `correct` tells of a sample, by position in its `scores`.
NIS, FREEDOM, LOG_LIKELIHOOD, REJECTED = range(4)
#: What the gate left out: nothing, the measurements that are beyond it on their own, or all.
PASSED, OUTLIERS, WHOLE = range(3)
_HALF_LOG_TAU = math.log(math.tau) / 2


class Workspace(NamedTuple):
    """A belief, of whose rows the first `size` are states, and the arrays that the steps need."""

    size: int
    mean: Array
    root: Array
    diffuse: Array
    predicted: Array  # the value of the transition
    ahead: Array  # its spread, and then the other rows
    expected: Array  # the value of the observation
    centre: Array  # the outputs less y, and then the mean
    joint: Array  # the spread of the outputs, and then the root
    joint_diffuse: Array


class Sensors(NamedTuple):
    """What `correct` needs to know of the outputs."""

    table: Array  # of the observation
    periods: Array  # at which each output wraps, or 0
    limits: Array  # of the NIS, by its degrees of freedom


def predict(
    transition: ModelFunction,
    table: Array,
    noise: Array,
    t: float,
    h: float,
    u: Array,
    work: Workspace,
) -> None:
    """Move the belief on by h. `noise` gives w from the sources of v, if any, and from its own."""
    size, mean, root, diffuse, predicted, ahead = work[:6]
    n, rows, unknown = len(predicted), len(mean), diffuse.shape[1]
    shared, own = size - n, noise.shape[1] - (size - n)
    clear(ahead)
    transition(table, t, h, u, mean, root, predicted, ahead)
    put(ahead[:n, size : size + own], noise[:, shared:])
    for j in range(shared):
        ahead[n + j, size + own + j] = 1.0
        for i in range(n):
            predicted[i] += noise[i, j] * mean[n + j]
            for k in range(size):
                ahead[i, k] += noise[i, j] * root[n + j, k]
    if unknown:
        moved = work.joint_diffuse
        multiply_cancelling(table, diffuse, moved, n, n, unknown, UNSEEN)
        clear(diffuse)
        put(diffuse[:n], moved[:n])
    if rows > size:
        for j in range(size):
            ahead[size + j, j] = 1.0
        for j in range(unknown):
            diffuse[2 * size + j, j] = 1.0
    for i in range(rows):
        mean[i] = predicted[i] if i < n else 0.0
    triangularise(ahead, root)


def correct(
    observation: ModelFunction,
    sensors: Sensors,
    noise: Array,
    t: float,
    y: Array,
    u: Array,
    work: Workspace,
    innovation: Array,
    deviation: Array,
    scores: Array,
) -> None:
    """Use the entries of y that are not NaN, but for those that the gate rejects.

    `noise` is a square root of R. It fills in the `innovation` and its standard `deviation`, which
    are NaN where nothing was measured or nothing could be predicted, and the `scores`.

    A sample beyond the gate is tried again without its outliers, and left out if it fails again.
    """
    present = 0
    for i in range(len(y)):
        innovation[i] = deviation[i] = math.nan
        present += not math.isnan(y[i])
    scores[NIS], scores[FREEDOM], scores[LOG_LIKELIHOOD], scores[REJECTED] = math.nan, 0, 0, PASSED
    if not present:
        return
    reach = math.inf
    for verdict in range(OUTLIERS, WHOLE + 1):
        _observe(observation, sensors, noise, t, y, u, work, innovation, deviation)
        nis, freedom, log_likelihood, sheared = _condition(
            work, sensors.periods, y, innovation, deviation, reach
        )
        if freedom and verdict == OUTLIERS:
            scores[NIS], scores[FREEDOM] = nis, freedom
        if not nis > sensors.limits[freedom]:
            scores[LOG_LIKELIHOOD] = log_likelihood - nis / 2
            _adopt(work, sheared)
            return
        scores[REJECTED], reach = verdict, math.sqrt(sensors.limits[1])


def left_out(y: Array, innovation: Array, deviation: Array, scores: Array, limits: Array) -> Array:
    """Which measurements `correct` rejected, in one sample or in many with time first."""
    verdict = scores[..., REJECTED, None]
    if not verdict.any():
        return np.zeros(y.shape, dtype=bool)
    beyond = np.abs(innovation) > math.sqrt(limits[1]) * deviation
    return np.asarray((verdict == OUTLIERS) & beyond | (verdict == WHOLE) & ~np.isnan(y))


def _observe(
    observation: ModelFunction,
    sensors: Sensors,
    noise: Array,
    t: float,
    y: Array,
    u: Array,
    work: Workspace,
    innovation: Array,
    deviation: Array,
) -> None:
    """Write the outputs, and under them the belief, as rows over the sources."""
    size, mean, root, diffuse = work[:4]
    expected, centre, joint, joint_diffuse = work[6:]
    n, p, rows, unknown = len(work.predicted), len(y), len(mean), diffuse.shape[1]
    clear(joint)
    observation(sensors.table, t, 0.0, u, mean, root, expected, joint)
    put(joint[:p, n : n + p], noise)  # on the sources of v, whether they are states or not
    put(joint[p:, :size], root[:, :size])
    for i in range(rows):
        centre[p + i] = mean[i]
    if unknown:
        multiply_cancelling(sensors.table, diffuse, joint_diffuse, p, n, unknown, UNSEEN)
        put(joint_diffuse[p:], diffuse)
        put(joint[p + size :, size + p : rows + p], root[size:, size:])
    for i in range(p):
        error, period = y[i] - expected[i], sensors.periods[i]
        if period:
            error -= period * np.rint(error / period)
        centre[i] = -error
        if not (math.isnan(y[i]) or (unknown and _length(joint_diffuse, i))):
            innovation[i], deviation[i] = error, _length(joint, i)


def _condition(
    work: Workspace, periods: Array, y: Array, innovation: Array, deviation: Array, reach: float
) -> tuple[float, int, float, bool]:
    """Condition those rows on each measurement within `reach` standard deviations, in turn.

    It returns the NIS, its degrees of freedom, the rest of the log-likelihood, and whether the
    states have come to depend on sources that are not their own.
    """
    size, (centre, joint, joint_diffuse) = work.size, work[7:]
    nis, freedom, log_likelihood, sheared = 0.0, 0, 0.0, False
    for i in range(len(y)):
        if math.isnan(y[i]) or abs(innovation[i]) > reach * deviation[i]:
            continue
        if periods[i]:  # the outputs before may have turned its prediction by more than half a turn
            centre[i] -= periods[i] * np.rint(centre[i] / periods[i])
        if joint_diffuse.shape[1] and _length(joint_diffuse, i):
            log_likelihood -= _HALF_LOG_TAU + math.log(_resolve(work, i))
            sheared = True
            continue
        pivot = size + i
        spread = _gather(joint, i, pivot, size)
        if not spread <= ROUNDING * deviation[i] and spread != 0:  # else it is known already
            surprise = -centre[i] / spread
            for j in range(len(centre)):
                centre[j] += joint[j, pivot] * surprise
            nis, freedom = nis + surprise * surprise, freedom + 1
            log_likelihood -= _HALF_LOG_TAU + math.log(spread)
            clear(joint[:, pivot : pivot + 1])
        else:
            sheared = True
    return nis, freedom, log_likelihood, sheared


def _adopt(work: Workspace, sheared: bool) -> None:
    """Make the conditioned rows the belief."""
    size, mean, root, diffuse = work[:4]
    expected, centre, joint, joint_diffuse = work[6:]
    p, rows = len(expected), len(mean)
    for i in range(rows):
        mean[i] = centre[p + i]
    if diffuse.shape[1]:
        put(diffuse, joint_diffuse[p:])
    elif sheared:
        put(joint[p + size :, size + p : rows + p], root[size:, size:])
    if sheared:
        triangularise(joint[p:], root)
    else:
        put(root[:, :size], joint[p:, :size])


def _length(M: Array, row: int) -> float:
    total = 0.0
    for j in range(M.shape[1]):
        total += M[row, j] * M[row, j]
    return math.sqrt(total)


def _gather(M: Array, row: int, pivot: int, states: int) -> float:
    """Rotate all of a row into one column, and return its length.

    Going from the last column keeps the root triangular. A measurement without noise leaves some
    combination of the states known exactly, and its rounding must not pass for a variance.
    """
    length, tol = M[row, pivot], 0.0
    total = length * length
    for j in range(M.shape[1] - 1, -1, -1):
        entry = M[row, j]
        if entry != 0 and j != pivot:
            if j < states and not total:
                tol = ROUNDING
            total += entry * entry
            longer = math.sqrt(total)
            if longer != 0:
                rotate(M, pivot, j, length / longer, entry / longer, tol)
            M[row, j], length = 0.0, longer
    if length < 0:
        for i in range(len(M)):
            M[i, pivot] = -M[i, pivot]
    return abs(length)


def _resolve(work: Workspace, row: int) -> float:
    """Spend an output on the diffuse direction that it sees, and return how strongly it sees it.

    This is the limit of the ordinary correction as the variance in that direction grows.
    """
    centre, joint, diffuse = work[7:]
    pivot, length = -1, 0.0
    for j in range(diffuse.shape[1]):
        entry = diffuse[row, j]
        if entry != 0 and pivot < 0:
            pivot, length = j, entry
        elif entry != 0:
            longer = math.hypot(length, entry)
            rotate(diffuse, pivot, j, length / longer, entry / longer, UNSEEN)
            diffuse[row, j], length = 0.0, longer
    for i in range(len(joint)):
        gain, diffuse[i, pivot] = diffuse[i, pivot] / length, 0.0
        if i != row and gain != 0:
            centre[i] -= gain * centre[row]
            for j in range(joint.shape[1]):
                rest = joint[i, j] - gain * joint[row, j]
                joint[i, j] = 0.0 if abs(rest) < ROUNDING * abs(joint[i, j]) else rest
    return abs(length)


def affine_transition(
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> None:
    """The transition of a linear model, whose table is ``[A, B, c]`` for ``A x + B u + c``."""
    n = _affine(table, u, mean, value)
    multiply(table, root, spread, n, n)


def affine_observation(
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> None:
    """The observation of a linear model, whose table is ``[C, D, d]`` for ``C x + D u + d``."""
    n = _affine(table, u, mean, value)
    multiply_cancelling(table, root, spread, len(value), n, n, ROUNDING)


def _affine(table: Array, u: Array, mean: Array, value: Array) -> int:
    last = table.shape[1] - 1
    n = last - len(u)
    for i in range(len(value)):
        value[i] = table[i, last]
    accumulate(table[:, :n], mean[:n], value)
    if len(u):
        accumulate(table[:, n:last], u, value)
    return n


#: What compiled code may call.
CALLED = predict, correct, _observe, _condition, _adopt, _length, _gather, _resolve, _affine
