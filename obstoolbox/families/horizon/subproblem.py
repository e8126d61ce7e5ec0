"""The most likely states of a linearised window, within bounds.

The Kalman smoother solves it without the bounds, and writes every state's error in terms of
independent unit sources e. The cost of any other trajectory is then ``|e|**2`` more, so the bounds
leave a least distance problem, which is a nonnegative least squares problem in its multipliers.
No covariance is inverted, so any may be singular, and no power of A is formed.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize

from obstoolbox.families.horizon.linearisation import Affine, Lineariser
from obstoolbox.families.kalman.core import compiled, passes
from obstoolbox.families.kalman.core.kernels import accumulate, multiply_cancelling
from obstoolbox.families.kalman.core.passes import Links, Results, Samples, Sources
from obstoolbox.families.kalman.core.steps import affine_transition
from obstoolbox.families.kalman.recursion import Belief
from obstoolbox.linalg.tolerances import ROUNDING, Array

#: A bound counts as met within this share of a standard deviation, or within rounding.
_SLACK = 1e-8
#: A state that the solver holds on a bound is put there, if it misses by only this share of its
#: standard deviation and of its move.
_MISSED = 1e-4
#: The most numbers that the rows of the bounds in play may hold.
_MOST_VALUES = 5 * 10**7
#: Bounds are added in rounds. Each raises the cost, so only rounding could make so many needed.
_ROUNDS = 200


class Solution(NamedTuple):
    """The states of a window, time first, which are within the bounds in any case."""

    states: Array
    covariance: Array  # of each, as it would be without bounds
    last: Belief  # at the last sample
    failure: str = ""


def solve(
    model: Lineariser, arrival: Belief, y: Array, transitions: Affine, observations: Affine
) -> Solution:
    """The window of the measurements y, from the belief before the first."""
    lower, upper = model.bounds
    links, filtered, last = _forward(model, arrival, y, transitions, observations)
    free, covariance = _backward(model, links, filtered, np.zeros(len(last.mean)))
    std = np.sqrt(np.einsum("kii->ki", covariance))
    slack = _SLACK * std + ROUNDING * np.abs(free).max(axis=0)
    # The bounds in play, each by its side (0 for lower), sample and state.
    states, sources, held = free, np.zeros_like(links.shift), np.zeros((0, 3), dtype=int)
    failure = "rounding hides which bounds hold"
    for _ in range(_ROUNDS):
        excess = np.array([lower - states, states - upper]) - slack
        if not (excess > 0).any():
            failure = ""
            break
        held = np.vstack([held, _peaks(excess / (std + slack + np.finfo(float).tiny))])
        side, k, i = held.T
        sign = 1 - 2 * side
        rows = _rows(links, k, i) * sign[:, None]
        if (found := _least_distance(rows, sign * (model.bounds[side, i] - free[k, i]))) is None:
            failure = "no trajectory that the model and its noise allow stays within the bounds"
            break
        sources, held = found[0].reshape(sources.shape), held[found[1]]
        shift = links.shift + np.einsum("kij,kj->ki", links.rest, np.roll(sources, 1, axis=0))
        states = _backward(model, links._replace(shift=shift), filtered, sources[-1])[0]
        side, k, i = held.T
        missed, states[k, i] = states[k, i] - model.bounds[side, i], model.bounds[side, i]
        if (np.abs(missed) > slack[k, i] + _MISSED * (std + np.abs(states - free))[k, i]).any():
            break
    states = np.minimum(np.maximum(states, lower), upper)
    mean = last.mean + last.root @ sources[-1]
    mean[: len(lower)] = states[-1]
    return Solution(states, covariance, last._replace(mean=mean), failure)


def _forward(
    model: Lineariser, arrival: Belief, y: Array, transitions: Affine, observations: Affine
) -> tuple[Links, Array, Belief]:
    """The filter's pass, which counts time in samples: its links, its means and its last belief."""
    recursion, (count, p) = model.recursion, y.shape
    n, size = recursion.states, recursion.size
    time, kinds = np.arange(-1.0, count), np.arange(-1, count - 1)
    no_inputs, lengths = np.zeros((count + 1, 0)), np.ones(count)
    samples = Samples(time, no_inputs, y, kinds, lengths, *transitions, observations.noise)
    work = recursion.workspace(arrival, transitions.noise.shape[2], smoothing=True)
    results = Results(*map(np.empty, [(count, n), (0, n, n), (count, p), (count, p), (count, 4)]))
    links = Links(*(np.empty((count, *s)) for s in [(n, size), (size,), *[(size, size)] * 2]))
    forward, functions = passes.forward, (affine_transition, _observation)
    if model.compiled:
        forward, functions = compiled.forward, tuple(map(compiled.model_function, functions))  # type: ignore[assignment]
    sensors = model.sensors(observations.tables.reshape(count * p, n + 1))
    if forward(*functions, sensors, samples, work, results, links) < count:
        raise OverflowError
    return links, results.mean, Belief(work.mean[:size], work.root[:size, :size], arrival.diffuse)


def _observation(
    table: Array,
    t: float,
    h: float,
    u: Array,
    mean: Array,
    root: Array,
    value: Array,
    spread: Array,
) -> None:
    """The observation of sample number t, where `table` stacks the ``[C, d]`` of all samples."""
    p, n = len(value), table.shape[1] - 1
    own = table[int(t) * p : (int(t) + 1) * p]
    for i in range(p):
        value[i] = own[i, n]
    accumulate(own[:, :n], mean[:n], value)
    multiply_cancelling(own, root, spread, p, n, n, ROUNDING)


def _backward(model: Lineariser, links: Links, filtered: Array, last: Array) -> tuple[Array, Array]:
    """The smoother's means, if the last sample's sources are `last`; and its covariances."""
    size, (count, n) = len(last), filtered.shape
    scratch = np.empty(size), np.empty((size, 2 * size)), np.empty((size, size))
    sources = Sources(last.copy(), np.eye(size), np.zeros((size, 0)), *scratch)
    means, covariances = filtered.copy(), np.empty((count, n, n))
    backward = compiled.backward if model.compiled else passes.backward
    backward(links, sources, means, covariances)
    return means, covariances


def _peaks(excess: Array) -> Array:
    """Where each stretch of samples is furthest past a bound."""
    peak = excess > 0
    peak[:, 1:] &= excess[:, 1:] > excess[:, :-1]
    peak[:, :-1] &= excess[:, :-1] >= excess[:, 1:]
    return np.argwhere(peak)


def _rows(links: Links, k: Array, i: Array) -> Array:
    """The errors of the states i at the samples k, over the sources that each sample adds."""
    count, size = links.shift.shape
    if len(k) * count * size > _MOST_VALUES:
        raise ValueError(
            f"{len(k):,} bounds hold at once over these {count:,} samples, too many for one "
            "problem; smooth overlapping pieces of the log, or filter it"
        )
    rows, carried = np.zeros((len(k), count, size)), np.zeros((len(k), size))
    for j in range(k.min(), count):
        if j:
            rows[:, j - 1], carried = carried @ links.rest[j], carried @ links.gain[j]
        carried[k == j] = links.states[j, i[k == j]]
    rows[:, -1] = carried
    return rows.reshape(len(k), -1)


def _least_distance(rows: Array, needed: Array) -> tuple[Array, Array] | None:
    """The shortest e with ``rows @ e >= needed``, and which rows hold it; None if there is none."""
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.all():
        return None
    rows, needed = rows / lengths[:, None], needed / lengths
    reach, triangle = needed.max(), np.linalg.qr(rows.T, mode="r")
    system = np.vstack([triangle, needed / reach])
    try:
        weights, gap = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=30 * len(rows))
    except RuntimeError:  # it ran out of iterations
        return None
    # The gap is about the inverse of |e| / reach. Where its square is rounding, e has no digits.
    return (reach / gap**2 * (weights @ rows), weights > 0) if gap**2 > ROUNDING else None
