"""A filter under way over data, a block at a time, and the smoother's way back."""

import contextlib
import os
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.families.kalman.core import compiled, passes
from obstoolbox.families.kalman.core.passes import Links, Results, Samples, Sources
from obstoolbox.families.kalman.recursion import Belief, Recursion
from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.limits import MAX_VALUES
from obstoolbox.signals.tables import Namer, row_namer

#: Python filters this many samples in about the time that Numba takes to load its cache.
WORTH_COMPILING = 5000
#: A piece shorter than this comes from a live loop, which must never pause for a compiler.
_LIVE = 10
#: With more states than this, LAPACK is faster than compiled loops.
MOST_COMPILED_STATES = 60
#: A block has at most so many samples, and so many numbers in a matrix for each.
_BLOCK, _BLOCK_VALUES = 8192, 2**20
#: The first block of a diffuse start, whose samples cost more, and of a run in Python, which shows
#: what a sample costs. Each further one is twice as long.
_FIRST_BLOCK = 16
#: The first samples, under a wide prior, cost the most. So many show what the rest will cost.
_TYPICAL = 64


class NotFiniteError(ValueError):
    """A filter's estimate became NaN or infinite."""


class Piece(NamedTuple):
    """Samples for a runner."""

    elapsed: Array  # since the first sample, from which the steps follow
    time: Array  # as the model is told it
    y: Array  # signal by time
    u: Array  # likewise
    row: Namer
    roots: Array | None = None  # of each sample's R


class Last(NamedTuple):
    """The sample before."""

    elapsed: float
    time: float
    u: Array
    measurement_root: Array


class FilterRunner:
    """Runs a `Recursion` from a belief. A run that fails leaves it as it was.

    Attributes
    ----------
    estimate, covariance, innovation : ndarray
        Those of the last sample.
    """

    predictable = True
    #: The time that the model was told at the first sample.
    origin = 0.0
    #: What all runners have filtered in Python, so that many short runs come to compile as well.
    _interpreted = 0.0

    def __init__(
        self, recursion: Recursion, belief: Belief, period: float, labels: list[str]
    ) -> None:
        """`period` is 0 where the steps follow from the times; `labels` are those of the states."""
        self._recursion, self._belief, self._period = recursion, belief, period
        self._labels = labels
        self._last: Last | None = None
        self.innovation: Array | None = None
        self.count = 0
        self._cost = 1.0  # of a sample in Python, as the last block showed it
        #: How many samples are to come in all, if that is more than the runner itself will see.
        self.foreseen = 0

    def __deepcopy__(self, memo: dict[int, object]) -> "FilterRunner":
        other = object.__new__(type(self))
        vars(other).update(vars(self))  # a run replaces its attributes, and writes into none
        return other

    @property
    def estimate(self) -> Array:
        return self._belief.mean[: self._recursion.states].copy()

    @property
    def covariance(self) -> Array:
        root, diffuse = (M[: self._recursion.states] for M in self._belief[1:])
        return root @ root.T + np.diag(np.where(diffuse.any(axis=1), np.inf, 0))

    def advance(self, time: Array, y: Array, u: Array) -> Array:
        """The estimates alone, signal by time."""
        return self.run(Piece(time, time, y, u, row_namer(self.count))).mean.T

    def run(self, piece: Piece, wanted: str = "mean") -> Results:
        """Take the next samples, for the "mean", also the "covariance", or both "smoothed"."""
        elapsed, time, y, u, row, roots = piece
        recursion, count, smoothing = self._recursion, len(time), wanted == "smoothed"
        n, results = recursion.states, empty_results(recursion, count, wanted)
        model, compile = recursion.model, False
        belief, last, start, blocks = self._belief, self._last, 0, []
        while start < count:
            length = max(min(_BLOCK, _BLOCK_VALUES // max(n * n, 1)), _FIRST_BLOCK)
            compile = compile or self._compiles(count)
            forward = compiled.forward if compile else passes.forward
            functions, effort = model.functions(compile), model.effort
            if belief.diffuse.size or not compile:
                length = min(length, max(start, _FIRST_BLOCK))
            span = slice(start, start := min(start + length, count))
            own = None if roots is None else roots[span]
            samples = self._samples(last, elapsed[span], time[span], y.T[span], u.T[span], own)
            work = recursion.workspace(belief, samples.process_noise.shape[2], smoothing)
            sources = len(work.mean) - work.size
            sizes = (n, sources), (sources,), (sources, sources), (sources, sources)
            links = Links(*(np.empty((len(samples.y) * smoothing, *shape)) for shape in sizes))
            part = Results(*(one[span] for one in results))
            part = part._replace(covariance=part.covariance[:0]) if smoothing else part
            with np.errstate(all="ignore"):
                done = forward(*functions, recursion.sensors, samples, work, part, links)
            if done < len(samples.y):
                k = span.start + done
                before = results.mean[k - 1].copy() if k else self.estimate
                work = recursion.workspace(belief, samples.process_noise.shape[2], smoothing)
                faults = _faults(recursion, compile, done, samples, work, part, links)
                if not compile or model.functions(compile) == functions:
                    raise NotFiniteError(self._failure(row(k), before, faults))
                start = span.start  # that sample has shown the model what more to compile
                continue
            if not compile:
                self._cost = 1 + (model.effort - effort) / max(done, _TYPICAL)
                FilterRunner._interpreted += done * self._cost
            size, diffuse = work.size, work.diffuse[: work.size]
            diffuse = diffuse if diffuse.any() else diffuse[:, :0]
            belief = Belief(work.mean[:size], work.root[:size, :size], diffuse)
            last = Last(
                elapsed[start - 1], time[start - 1], samples.u[-1], samples.measurement_noise[-1]
            )
            blocks += [(span, links)] * smoothing
        if smoothing:
            _smooth(blocks, recursion.size, results, compile)
        if count:
            self._belief, self._last, self.count = belief, last, self.count + count
            self.innovation = results.innovation[-1].copy()
        return results

    def _compiles(self, count: int) -> bool:
        recursion = self._recursion
        work = max(self.count + count, self.foreseen) * self._cost + recursion.model.effort
        worth = count >= _LIVE and work >= WORTH_COMPILING * recursion.model.compile_cost
        if not (worth and recursion.size <= MOST_COMPILED_STATES and recursion.model.can_compile):
            return False
        work = max(work, FilterRunner._interpreted)
        return work >= WORTH_COMPILING * recursion.model.first_compile_cost or compiled.is_kept()

    def _samples(
        self,
        last: Last | None,
        elapsed: Array,
        time: Array,
        y: Array,
        u: Array,
        roots: Array | None,
    ) -> Samples:
        """A block as the core takes it. Steps of one length share their tables."""
        recursion, count, usual = self._recursion, len(time), self._recursion.measurement_root
        before = last or Last(elapsed[0], time[0], u[0], usual)
        noise = usual[None] if roots is None else roots
        lengths = np.array([self._period])
        if not self._period:
            lengths = elapsed - np.concatenate([[before.elapsed], elapsed[:-1]])
        kinds, earlier = np.zeros(count, dtype=np.intp), None
        varies = roots is not None or not np.array_equal(before.measurement_root, usual)
        if recursion.size > recursion.states and varies:  # each step shares in another v
            earlier = np.broadcast_to(noise, (count, *usual.shape))[:-1]
            earlier = np.concatenate([before.measurement_root[None], earlier])
            lengths, kinds = np.resize(lengths, count), np.arange(count)
        elif len(lengths) > 1:
            lengths, kinds = np.unique(lengths, return_inverse=True)
        if last is None:
            kinds[0] = -1
        inputs = np.empty((count + 1, u.shape[1]))
        inputs[0], inputs[1:] = before.u, u
        times, steps = np.concatenate([[before.time], time]), recursion.steps(lengths, earlier)
        return Samples(times, inputs, np.array(y, order="C"), kinds, lengths, *steps, noise)

    def _failure(self, where: str, state: Array, faults: list[str]) -> str:
        values = ", ".join(f"{k} = {x:.6g}" for k, x in zip(self._labels, state, strict=True))
        overflow = "The model has run away from that state, or the covariance has overflowed"
        cause = faults[-1] if faults else f"{overflow} for want of measurements"
        return f"the estimate is not finite at {where}; before it, it was {values}. {cause}"


def _faults(recursion: Recursion, compile: bool, k: int, samples: Samples, *rest: Any) -> list[str]:
    """Run a block again up to the sample k at which it failed, and watch the model there."""
    model, sensors, noise = recursion.model, recursion.sensors, samples.measurement_noise
    faults: list[str] = []
    forward, earlier = compiled.forward if compile else passes.forward, samples.y[:k]
    later = {key: getattr(samples, key)[k:] for key in ("time", "u", "y", "kind")}
    last = samples._replace(**later, measurement_noise=noise[min(k, len(noise) - 1) :])
    with np.errstate(all="ignore"):
        forward(*model.functions(compile), sensors, samples._replace(y=earlier), *rest)
        passes.forward(*model.watched(faults), sensors, last._replace(y=last.y[:1]), *rest)
    return faults


def empty_results(recursion: Recursion, count: int, wanted: str) -> Results:
    """Room for what is `wanted` of so many samples."""
    n, p = recursion.states, recursion.outputs
    shapes = (count, n), (count * (wanted != "mean"), n, n), (count, p), (count, p), (count, 4)
    return Results(*map(np.empty, shapes))


def require_memory(recursion: Recursion, count: int, wanted: str) -> None:
    """Refuse at once a run whose results could not be held."""
    n, size = recursion.states, recursion.size
    each = {"mean": 0, "covariance": n * n, "smoothed": n * n + size * (n + 1 + 2 * size)}[wanted]
    needed, room = 8 * count * (each + 2 * n + 2 * recursion.outputs + 4), 8 * MAX_VALUES
    if not each or needed < 8 * _BLOCK_VALUES:
        return
    with contextlib.suppress(AttributeError, OSError):  # where the system does not tell
        room = min(room, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if needed > room:
        work, advice = "filtering", "use estimate, which keeps no covariances, or filter in chunks"
        if wanted == "smoothed":
            work, advice = "smoothing", "smooth overlapping pieces of the log, or filter in chunks"
        raise ValueError(
            f"{work} {count:,} samples of {n} states would take {needed / 1e9:.3g} GB of memory, "
            f"past the limit of {room / 1e9:.3g} GB; {advice}"
        )


def _smooth(blocks: list[tuple[slice, Links]], size: int, results: Results, compile: bool) -> None:
    """Turn filtered results into smoothed ones, from the last block to the first."""
    mean, root, diffuse = np.zeros(size), np.eye(size), np.zeros((size, 0))
    while blocks:
        span, links = blocks.pop()
        if more := links.shift.shape[1] - len(mean):  # back into the diffuse start
            mean, root = np.pad(mean, (0, more)), np.pad(root, (0, more))
            diffuse = np.eye(size + more, more, -size)
        count = len(mean)
        scratch = np.empty(count), np.empty((count, 2 * count)), np.empty((count, count))
        arrays = links, Sources(mean, root, diffuse, *scratch)
        backward = compiled.backward if compile else passes.backward
        backward(*arrays, results.mean[span], results.covariance[span])
