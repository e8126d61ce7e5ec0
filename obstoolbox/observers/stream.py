"""An observer under way: it takes the chunks of a log, or the samples of a live loop."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from obstoolbox.errors import warn
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.gap_watch import GapWatch
from obstoolbox.observers.runner import Runner
from obstoolbox.signals.clock import Clock
from obstoolbox.signals.records import Layout, Record
from obstoolbox.signals.tables import row_namer
from obstoolbox.systems.arguments import as_number
from obstoolbox.systems.operating import operating_point, origin_of
from obstoolbox.systems.plant import model_of

Columns = Mapping[str, Hashable] | None


class Stream:
    """An observer under way, from `ObserverDesign.stream`. Each call goes on from the last.

    Data that are refused leave it as it was, so a live loop can catch the error and go on.

    Attributes
    ----------
    design : ObserverDesign
        The observer that it runs.
    samples : int
        How many samples it has taken.
    """

    def __init__(
        self, design: Any, x0: Any, columns: Columns, jitter: float, options: dict[str, Any]
    ) -> None:
        jitter = as_number(jitter, "jitter", nonnegative=True)
        if jitter >= 1:
            raise ValueError(f"jitter is a share of the period, and must be under 1; got {jitter}")
        self.design = design
        plant = design.plant
        needs_u = not model_of(plant).is_linear or plant.B.any() or plant.D.any()
        self._layout = Layout(design.input_labels, plant.noutputs, columns, needs_u)
        self._clock = Clock(design.dt or 0, jitter)
        if key := unknown_option(design._runner, options):
            family = type(design).__name__
            raise TypeError(f"estimate and stream have no option {key!r} for a {family}")
        # Where the design has an operating point, its runner sees the deviations from it.
        self._point, start = operating_point(design), design._initial_state(x0, "x0")
        start = start if self._point is None else start - self._point.states
        self._runner: Runner = design._runner(start, **options)
        self._last_input = origin_of(design.plant).inputs[list(design.known_inputs)]
        self._never_seen: Any = np.ones(len(self._layout.y), dtype=bool)
        self._watch: GapWatch | None = None  # made at the first gap
        self._watched = hasattr(self._runner, "error_dynamics")

    @property
    def samples(self) -> int:
        """How many samples it has taken."""
        return self._clock.count

    def estimate(self, y: Any, u: Any = None, T: Any = None) -> Any:
        """Take the next chunk of a log, and return its estimates.

        Parameters
        ----------
        y, u, T
            Arrays, a DataFrame or a path, as for `ObserverDesign.estimate`.
        """
        return self._estimate(y, u, T)

    def _estimate(self, y: Any, u: Any, T: Any) -> Any:
        record = self._layout.read(y, u, T, self.samples, stacklevel=3)
        estimates = self._advance(record, stacklevel=4)
        if record.index is None:
            return estimates
        import pandas as pd

        return pd.DataFrame(estimates.T, record.index, self.design.output_labels, copy=False)

    def step(self, y: Any, u: Any = None, t: Any = None) -> Array:
        """Take one sample, and return the estimate at that sample as a flat array.

        Parameters
        ----------
        y : array_like or mapping
            The plant's outputs. A mapping, or a row of a table, is read by label and may hold
            the inputs and the time too.
        u : array_like or mapping, optional
            The known inputs at the same sample.
        t : float, datetime or timedelta, optional
            Its time. A continuous observer needs it.
        """
        if (estimate := self._plain_step(y, u, t)) is not None:
            return estimate
        return self._advance(self._layout.read_sample(y, u, t, self.samples))[:, 0]

    def preview(self, y: Any, u: Any = None, t: Any = None) -> Array:
        """Return what `step` would, without moving on.

        A feedback loop needs the estimate before it knows the input: compute the input from
        ``preview(y)``, and then call ``step(y, u)``.

        Parameters
        ----------
        y, t
            As for `step`.
        u : array_like or mapping, optional
            The default is the inputs of the last sample, and before the first 0, or those of the
            operating point.
        """
        trial = copy.copy(self)
        trial._runner = copy.deepcopy(self._runner, {id(self.design): self.design})
        trial._watched = False
        return trial.step(y, self._last_input if u is None else u, t)

    def __repr__(self) -> str:
        return f"<Stream of {self.design!r}, after {self.samples} samples>"

    def _estimate_chunks(self, chunks: Iterator[Any], u: Any, T: Any) -> Iterator[Any]:
        for chunk in chunks:
            yield self._estimate(chunk, u, T)
        self._warn_of_empty_columns()

    def _plain_step(self, y: Any, u: Any, t: Any) -> Array | None:
        """The short way, for a sample that needs no message. With None, nothing has changed."""
        step = getattr(self._runner, "plain_step", None)
        if step is None or (signals := self._layout.plain_sample(y, u)) is None:
            return None
        point = self._point
        read = signals if point is None else signals - point.inputs
        if (tick := self._clock.tick(t)) is None or (estimate := step(tick[0], read)) is None:
            return None
        self._clock, self._never_seen = tick[1], np.False_
        self._last_input = signals[len(self._layout.y) :]
        return estimate if point is None else estimate + point.outputs

    def _advance(self, record: Record, stacklevel: int = 3) -> Array:
        rows = record.y.shape[1]
        if not rows:
            return np.zeros((len(self.design.output_labels), 0))
        row = row_namer(self.samples, record.index)
        time, clock = self._clock.read(record.times, rows, row)
        if hasattr(self._runner, "origin") and clock.kind == "f":
            self._runner.origin = float(clock.origin)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            empty = self._check_values(record, row)
            read = self._deviations(record)
            estimates = self._runner.advance(time, read.y, read.u)
            messages = [] if empty is False else self._follow_gaps(time, read, estimates)
            messages = [*messages, *getattr(self._runner, "remarks", ())]
        if (finite := np.isfinite(estimates)).all():
            self._clock, self._never_seen = clock, self._never_seen & empty
            self._last_input = record.u[:, -1].copy()
        for message in messages:
            warn(message, stacklevel=stacklevel)
        if not finite.all():
            k = int(np.argmin(finite.all(axis=0)))
            raise ValueError(
                f"the estimate overflows at {row(k)}: the observer is "
                "unstable on these data, as it can be in a long gap in the measurements. Start "
                "again after it"
            )
        return estimates if self._point is None else estimates + self._point.outputs[:, None]

    def _deviations(self, record: Record) -> Record:
        if self._point is None:
            return record
        y, u = np.split(self._point.inputs[:, None], [len(record.y)])
        return record._replace(y=record.y - y, u=record.u - u)

    def _follow_gaps(self, time: Array, record: Record, estimates: Array) -> list[str]:
        """The warnings for a piece that has gaps. Call it before the clock moves on."""
        if not self._watched:
            return []
        if self._watch is None:
            self._watch = GapWatch(self._runner.error_dynamics(), self._layout.y)  # type: ignore[attr-defined]
        previous = self._clock.last
        return self._watch.follow(self.samples, previous, time, record.y, record.u, estimates)

    def _check_values(self, record: Record, row: Any) -> Array | bool:
        """Refuse what cannot be bridged. Return which measurements the piece lacks altogether."""
        if np.isfinite(record.y).all() and np.isfinite(record.u).all():
            return False
        has_gain = self.design.gain is not None
        bridged = np.reshape(getattr(self._runner, "predictable", has_gain), (-1, 1))
        lacking = np.isinf(record.y) | (np.isnan(record.y) & ~bridged)
        wrong = np.vstack([lacking, ~np.isfinite(record.u)])
        if not wrong.any():
            return np.asarray(np.isnan(record.y).all(axis=1))
        k = int(np.argmax(wrong.any(axis=0)))
        signal = int(np.argmax(wrong[:, k]))
        where = f"{row(k)}, column {self._layout.names[signal]!r}"
        if np.isinf(np.concatenate([record.y[:, k], record.u[:, k]])[signal]):
            raise ValueError(f"the value in {where} is infinite")
        if signal >= len(record.y):
            raise ValueError(
                f"the input in {where} is missing, and an input cannot be predicted; fill it in, "
                "as with log.ffill()"
            )
        cause = (
            "its state and the inputs do not determine it"
            if has_gain
            else "it has no gain, which only a full-order observer has"
        )
        raise ValueError(
            f"the measurement in {where} is missing, and the observer cannot predict it: {cause}. "
            "Fill it in, as with log.interpolate()"
        )

    def _warn_of_empty_columns(self) -> None:
        if self.samples and self._never_seen.any():
            names = [self._layout.y[i] for i in np.flatnonzero(self._never_seen)]
            warn(f"{names} had no value in any row, and never corrected the estimate", stacklevel=3)


def unknown_option(hook: Callable[..., Any], options: Mapping[str, Any]) -> str | None:
    """The first of these options that a design's hook does not take."""
    taken = inspect.signature(hook).parameters if options else {}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values()):
        return None
    return next((key for key in options if key not in taken), None)
