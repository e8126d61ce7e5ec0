"""The window, and how it moves: a sample joins it, and the oldest goes into the arrival cost."""

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from obstoolbox.families.horizon.linearisation import Lineariser, ModelError, Sample, Step
from obstoolbox.families.horizon.optimiser import Limits, optimise, scale_of
from obstoolbox.families.horizon.subproblem import Solution
from obstoolbox.families.kalman.core.steps import left_out
from obstoolbox.families.kalman.recursion import Belief
from obstoolbox.families.kalman.runner import NotFiniteError
from obstoolbox.linalg.tolerances import Array

#: A search starts this many standard deviations inside the bounds. On a bound the slopes may all
#: vanish, as that of a reaction's rate does without reactant, and then no data could move it off.
_PUSH = 0.1


class Window(NamedTuple):
    """All that the estimator remembers. Its arrays are never written."""

    belief: Belief  # of the last of its states
    arrival: Belief  # of the first, from the samples before it
    states: Array  # time first; between samples, the last is a prediction
    samples: tuple[Sample, ...] = ()
    steps: tuple[Step, ...] = ()

    @classmethod
    def starting(cls, prior: Belief, n: int) -> "Window":
        """The window before the first sample."""
        return cls(prior, prior, prior.mean[None, :n])

    @property
    def scale(self) -> Array:
        """The standard deviations of its last state."""
        root = self.belief.root[: self.states.shape[1]]
        return scale_of(np.sqrt(np.einsum("ij,ij->i", root, root)), self.states)


class MovingHorizon(NamedTuple):
    """The steps of one estimator. It keeps no state."""

    model: Lineariser
    horizon: int
    limits: Limits

    def step(self, t: float, h: float, u: Array, root: Array | None = None) -> Step:
        """A step of length h, after a sample with this root of R."""
        recursion = self.model.recursion
        roots = None if root is None or recursion.size == recursion.states else root[None]
        (table,), (noise,) = recursion.steps(np.array([h]), roots)
        return Step(t, h, u, table, noise)

    def predicted(self, window: Window, step: Step) -> Window:
        """The window one step on, before the sample there.

        A sample leaves by Kalman's correction and prediction of the arrival cost, with the plant
        linearised at the best estimate that there will be of that sample's state.
        """
        model, scale, (belief, arrival, states, samples, steps) = self.model, window.scale, window
        belief, steps = model.predicted(belief, step, states[-1], scale), (*steps, step)
        if len(steps) > self.horizon:
            arrival = model.corrected(arrival, samples[0], states[0], scale, gated=False)[0]
            arrival = model.predicted(arrival, steps[0], states[0], scale)
            states, samples, steps = states[1:], samples[1:], steps[1:]
        states = np.vstack([states, belief.mean[: len(scale)]])
        return Window(belief, arrival, states, samples, steps)

    def corrected(
        self, window: Window, sample: Sample
    ) -> tuple[Window, tuple[Array, Array, Array], str]:
        """The window with this sample; its innovation, deviation and scores; and any failure."""
        belief, arrival, states, samples, steps = window
        _, found = self.model.corrected(belief, sample, states[-1], window.scale, gated=True)
        rejected = left_out(sample.y, *found, self.model.recursion.sensors.limits)
        sample = sample._replace(y=np.where(rejected, np.nan, sample.y))
        samples = *samples, sample
        best = self.solved(window._replace(samples=samples))
        return Window(best.last, arrival, best.states, samples, steps), found, best.failure

    def solved(self, window: Window) -> Solution:
        """The most likely states of a window that has a sample for each."""
        (_, arrival, states, samples, steps), scale = window, window.scale
        guess = self.model.inside(states, _PUSH * scale)
        return optimise(self.model, self.limits, arrival, samples, steps, guess, scale)


@contextlib.contextmanager
def naming(where: Callable[[], str], labels: list[str]) -> Iterator[None]:
    """Turn what is not finite into an error that names the sample and the state."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ModelError as error:
        values = ", ".join(f"{k} = {x:.6g}" for k, x in zip(labels, error.state, strict=True))
        raise NotFiniteError(
            f"the estimate is not finite at {where()}: the plant's {error.function} function, or "
            f"its slope, gives NaN or infinity at t = {error.t:g} and {values}. If the state "
            "cannot be there, say so in bounds. They hold only at the samples, so a continuous "
            "plant must be defined wherever it goes between them, as by clipping an argument"
        ) from None
    except OverflowError as error:
        raise NotFiniteError(
            f"the estimate is not finite at {where()}, where the model's numbers overflow, as an "
            "unstable mode does for want of measurements"
        ) from error


def failure_in_words(where: str, why: str, count: int = 1) -> str:
    """The warning of `count` windows that were not solved, which describes the first."""
    others = f", and in {count - 1} more of the windows" if count > 1 else ""
    return (
        f"the moving horizon's solver failed {where} ({why}){others}. Such an estimate is within "
        "the bounds, but it need not be the most likely one; check the bounds, x0, P0 and Q, or "
        "raise max_iterations"
    )
