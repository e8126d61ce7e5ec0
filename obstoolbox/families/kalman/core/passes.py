"""The filter's pass over a block of samples, and the smoother's pass back. Time comes first.

The smoother is that of Rauch, Tung and Striebel, written for the sources a and b of `steps` and
not for the state. The forward pass leaves ``sources[k-1] = shift + gain @ sources[k] + rest @ e``,
with e independent of all data. So nothing is inverted, and a singular covariance does no harm.
"""

import math
from typing import NamedTuple

from obstoolbox.families.kalman.core.kernels import (
    accumulate,
    multiply,
    multiply_cancelling,
    put,
    square,
    triangularise,
)
from obstoolbox.families.kalman.core.steps import (
    UNSEEN,
    ModelFunction,
    Sensors,
    Workspace,
    correct,
    predict,
)
from obstoolbox.linalg.tolerances import Array


class Samples(NamedTuple):
    """A block of a log, with the model's steps."""

    time: Array  # one more than there are samples: the first is that of the sample before
    u: Array  # likewise
    y: Array
    kind: Array  # of the step that leads to each sample; -1 where there is none
    lengths: Array  # of each kind of step
    tables: Array  # likewise
    process_noise: Array  # likewise
    measurement_noise: Array  # a square root of R: one for all, or one for each sample


class Results(NamedTuple):
    """What the filter found at each sample. `covariance` may be empty, and is then left out."""

    mean: Array
    covariance: Array
    innovation: Array
    deviation: Array
    scores: Array


class Links(NamedTuple):
    """What the smoother needs of each sample; empty if there is to be none."""

    states: Array  # x less its filtered mean, from the sources
    shift: Array
    gain: Array
    rest: Array


class Sources(NamedTuple):
    """The smoother's belief in the sources of one sample, and the arrays that it needs."""

    mean: Array
    root: Array
    diffuse: Array
    moved: Array  # like the mean
    wide: Array  # twice as wide as the root
    spread: Array  # like the root


def forward(
    transition: ModelFunction,
    observation: ModelFunction,
    sensors: Sensors,
    samples: Samples,
    work: Workspace,
    results: Results,
    links: Links,
) -> int:
    """Filter a block. Return how many samples were done before the belief ceased to be finite."""
    size, mean, root, diffuse = work[:4]
    time, u, y, kinds, lengths, tables, process_noise, measurement_noise = samples
    n = len(work.predicted)
    for k in range(len(y)):
        kind = kinds[k]
        if kind >= 0:
            predict(
                transition, tables[kind], process_noise[kind], time[k], lengths[kind], u[k], work
            )
        noise = measurement_noise[k if len(measurement_noise) > 1 else 0]
        innovation, deviation, scores = (
            results.innovation[k],
            results.deviation[k],
            results.scores[k],
        )
        correct(
            observation,
            sensors,
            noise,
            time[k + 1],
            y[k],
            u[k + 1],
            work,
            innovation,
            deviation,
            scores,
        )
        for i in range(n):
            if not math.isfinite(mean[i] + root[i, i]):
                return k
            results.mean[k, i] = mean[i]
        if len(results.covariance):
            _covariance(root, n, diffuse, results.covariance[k])
        if len(links.shift):
            for i in range(len(mean) - size):
                links.shift[k, i] = mean[size + i]
            put(links.states[k, :, :size], root[:n, :size])
            put(links.gain[k, :, :size], root[size:, :size])
            put(links.rest[k], root[size:, size:])
            if diffuse.shape[1]:
                put(links.states[k, :, size:], diffuse[:n])
                put(links.gain[k, :, size:], diffuse[size:])
    return len(y)


def backward(links: Links, sources: Sources, means: Array, covariances: Array) -> None:
    """Smooth a block's filtered `means` in place, from the `sources` of its last sample."""
    mean, root, diffuse, moved, wide, spread = sources
    n, count, unknown = means.shape[1], len(mean), diffuse.shape[1]
    for k in range(len(means) - 1, -1, -1):
        states, gain = links.states[k], links.gain[k]
        accumulate(states, mean, means[k])
        multiply(states, root, wide, n, count)
        if unknown:
            multiply_cancelling(states, diffuse, spread, n, count, unknown, UNSEEN)
        _covariance(wide, count, spread[:, :unknown], covariances[k])
        if unknown:
            multiply_cancelling(gain, diffuse, spread, count, count, unknown, UNSEEN)
            put(diffuse, spread[:, :unknown])
        for i in range(count):
            moved[i], mean[i] = mean[i], links.shift[k, i]
        accumulate(gain, moved, mean)
        multiply(gain, root, wide, count, count)
        put(wide[:, count:], links.rest[k])
        triangularise(wide, root)


def _covariance(root: Array, columns: int, diffuse: Array, out: Array) -> None:
    square(root, out, columns)
    for j in range(diffuse.shape[1]):
        for i in range(len(out)):
            if diffuse[i, j] != 0:
                out[i, i] = math.inf


#: What compiled code may call.
CALLED = (_covariance,)
