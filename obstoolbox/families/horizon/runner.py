"""A moving horizon estimator under way over data, and its stream."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from obstoolbox.families.horizon.linearisation import Sample, Step
from obstoolbox.families.horizon.window import MovingHorizon, Window, failure_in_words, naming
from obstoolbox.families.kalman.core.passes import Results
from obstoolbox.families.kalman.nonlinear.stream import WatchedStream
from obstoolbox.families.kalman.runner import FilterRunner, Last, Piece, empty_results

#: A window costs at least a forward and a backward pass over its samples.
_PASSES = 2


class HorizonRunner(FilterRunner):
    """Runs a `MovingHorizon` from a window. A run that fails leaves it as it was.

    Attributes
    ----------
    failures : list of str
        The warnings that the last run calls for.
    """

    def __init__(
        self,
        made: Callable[[bool], MovingHorizon],
        window: Window,
        period: float,
        labels: list[str],
    ) -> None:
        """`made` gives the estimator, with its plant compiled or not."""
        super().__init__(made(False).model.recursion, window.belief, period, labels)
        self._made, self._window = made, window
        self.failures: list[str] = []

    def run(self, piece: Piece, wanted: str = "mean") -> Results:
        elapsed, time, y, u, row, roots = piece
        recursion, count, smoothing = self._recursion, len(time), wanted == "smoothed"
        n, y, u = recursion.states, np.array(y.T, order="C"), np.array(u.T, order="C")
        results, failed = empty_results(recursion, count, wanted), []
        window, last, moving, compile = self._window, self._last, self._made(False), False
        # For the smoother: all samples and steps, and each state as its last window left it.
        samples: list[Sample] = []
        steps: list[Step] = []
        guess, effort = np.empty((count * smoothing, n)), recursion.model.effort
        for k in range(count):
            if not compile and (compile := self._compiles(count)):
                moving = self._made(True)
            root = recursion.measurement_root if roots is None else roots[k]
            with naming(partial(row, k), self._labels):
                if last is not None:
                    h = self._period or elapsed[k] - last.elapsed
                    step = moving.step(last.time, h, last.u, last.measurement_root)
                    window = moving.predicted(window, step)
                window, found, failure = moving.corrected(window, Sample(time[k], y[k], u[k], root))
            last = Last(elapsed[k], time[k], u[k], root)
            results.mean[k], spread = window.states[-1], window.belief.root[:n]
            results.innovation[k], results.deviation[k], results.scores[k] = found
            if wanted == "covariance":
                results.covariance[k] = spread @ spread.T
            if smoothing:
                samples.append(window.samples[-1])
                steps.extend(window.steps[-1:])
                guess[k + 1 - len(window.states) : k + 1] = window.states
            if failure:
                failed.append((f"at {row(k)}", failure))
            if not compile:
                passes = 1 if moving.model.compiled else _PASSES * len(window.states)
                self._cost = passes + (recursion.model.effort - effort) / (k + 1)
                FilterRunner._interpreted += self._cost
        if smoothing and count:
            whole = Window(window.belief, self._window.arrival, guess, (*samples,), (*steps,))
            with naming(lambda: "some sample of the smoothed log", self._labels):
                results.mean[:], results.covariance[:], _, failure = moving.solved(whole)
            failed = [("in smoothing the whole log", failure)] * bool(failure) + failed
        self.failures = [failure_in_words(*failed[0], len(failed))] if failed else []
        if count:
            self._window, self._belief, self._last = window, window.belief, last
            self.count, self.innovation = self.count + count, results.innovation[-1].copy()
        return results


class HorizonStream(WatchedStream):
    """A filter's stream that also warns of each piece in which the solver failed."""

    _runner: HorizonRunner

    def _concerns(self, piece: Piece, results: Results) -> Iterator[str]:
        yield from self._runner.failures
        yield from super()._concerns(piece, results)
