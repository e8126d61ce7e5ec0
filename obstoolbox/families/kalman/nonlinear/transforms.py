"""A belief through a nonlinear function: linearised, or by sigma points. It also runs compiled.

Given its arguments up to `scratch`, each transform is a model's function, as in `core.steps`.
`f` and `df` are the kernels of the plant's function, without and with its Jacobian. Each returns
its effort in Python, in samples of a linear filter.
"""

import math
from typing import NamedTuple

import numpy as np

from obstoolbox.families.kalman.core.kernels import clear, multiply_cancelling, put
from obstoolbox.families.kalman.nonlinear.integration import (
    SCALE,
    STATE,
    Accuracy,
    Flow,
    Kernel,
    Step,
    integrate,
)
from obstoolbox.linalg.tolerances import ROUNDING, Array


class Method(NamedTuple):
    """The numbers that choose a filter."""

    reach: float  # of the sigma points, in standard deviations; 0 for the extended filter
    kurtosis: float  # how much of the shift of the mean also counts as a source of variance
    accuracy: Accuracy


def linearised(
    f: Kernel,
    df: Kernel,
    method: Method,
    scratch: Array,
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> int:
    """The value at the mean, and the root through the Jacobian there. `scratch` holds that."""
    J, n = scratch[0], scratch.shape[2]
    df(t, mean[:n], u, value, J)
    multiply_cancelling(J, root, spread, len(value), n, n, ROUNDING)
    return 1


def unscented(
    f: Kernel,
    df: Kernel,
    method: Method,
    scratch: Array,
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> int:
    """The unscented transform. `table` holds the period at which each value wraps, or 0."""
    points, images = scratch[0], scratch[1]
    n = len(points) // 2
    _place(method.reach, mean, root, n, points)
    for k in range(len(points)):
        f(t, points[k, :n], u, images[k, : len(value)])
    for i in range(len(value)):
        period = table[0, i]
        if period:
            for k in range(1, len(points)):
                images[k, i] -= period * np.rint((images[k, i] - images[0, i]) / period)
    _summarise(method, images, n, value, spread)
    return 2


def integrated(
    stiff_step: Step,
    f: Kernel,
    df: Kernel,
    method: Method,
    scratch: Array,
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> int:
    """Either transform through the flow of a continuous plant, and the noise that is added.

    `table` has a row for each source of v that drives the state too, and then ``G Q G'``.
    """
    Z, n, shared = scratch[STATE], len(value), len(table) - len(value)
    first_forced, noise = len(Z) - len(table), Z[len(Z) - n :]
    effort = 0
    clear(Z)
    if method.reach:
        _place(method.reach, mean, root, n, Z)
    else:
        for i in range(n):
            Z[0, i] = mean[i]
        put(Z[1 : 1 + n], root[:n, :n].T)
    if h:
        flow = Flow(first_forced if method.reach else 1, first_forced, table, u, scratch)
        effort = integrate(stiff_step, f, df, flow, method.accuracy, t, h)
    if method.reach:
        _summarise(method, Z, n, value, spread)
    else:
        for i in range(n):
            value[i] = Z[0, i]
        put(spread[:n, :n], Z[1 : 1 + n].T)
    for k in range(shared):
        drive = Z[first_forced + k]
        for i in range(n):
            value[i] += drive[i] * mean[n + k]
            for j in range(n + shared):
                spread[i, j] += drive[i] * root[n + k, j]
            for j in range(n):
                noise[i, j] -= drive[i] * drive[j]
    if h:
        first = spread.shape[1] - (2 * n if method.reach else n)
        _factorise(noise, scratch[SCALE, 0], spread[:n, first : first + n])
    return effort


def _place(reach: float, mean: Array, root: Array, n: int, points: Array) -> None:
    """The mean, and a pair of points along each column of the root."""
    for i in range(n):
        points[0, i] = mean[i]
        for j in range(n):
            points[1 + j, i] = mean[i] + reach * root[i, j]
            points[1 + n + j, i] = mean[i] - reach * root[i, j]


def _summarise(method: Method, images: Array, n: int, value: Array, spread: Array) -> None:
    """The weighted mean and covariance of the images, as a sum of squares.

    The first differences of each pair are the part that is linear in the sources. The second
    differences give the rest, so no negative weight is ever subtracted from a covariance.
    """
    reach, own = method.reach, spread.shape[1] - n
    for i in range(len(value)):
        shift = 0.0
        for j in range(n):
            ahead, behind = images[1 + j, i] - images[0, i], images[1 + n + j, i] - images[0, i]
            spread[i, j] = (ahead - behind) / (2 * reach)
            spread[i, own + j] = (ahead + behind) / (2 * reach)
            shift += spread[i, own + j] / reach
        value[i] = images[0, i] + shift
        for j in range(n):
            spread[i, own + j] += (method.kurtosis - reach / n) * shift


def _factorise(S: Array, scale: Array, root: Array) -> None:
    """A root of S by Cholesky's method, the largest variance first. It spoils S.

    The integration's error may leave S slightly indefinite, so no entry may pass its variance.
    """
    n = len(S)
    for column in range(n):
        pivot = 0
        for i in range(n):
            if S[i, i] / scale[i] ** 2 > S[pivot, pivot] / scale[pivot] ** 2:
                pivot = i
        if not S[pivot, pivot] > 0:
            return
        length = math.sqrt(S[pivot, pivot])
        for i in range(n):
            bound = math.sqrt(max(S[i, i], 0.0))
            root[i, column] = min(max(S[i, pivot] / length, -bound), bound)
        for i in range(n):
            for j in range(n):
                S[i, j] -= root[i, column] * root[j, column]
        S[pivot, pivot] = 0.0


#: What compiled code may call.
CALLED = _place, _summarise, _factorise
