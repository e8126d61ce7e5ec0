"""What a computer adds to a loop: the rounding of its converters, and the time that it takes."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from blocks.block import Port
from blocks.library.dynamics import System
from blocks.library.nonlinear import Quantiser
from blocks.library.timing import Delay
from blocks.loops.closed import ClosedLoop
from obstoolbox.toolkit import as_number, as_vector, by_label

#: A delay this close to a whole number of periods differs from it by rounding alone.
_WHOLE = 1e-9


def quantisers(quantisation: Any, model: Any) -> dict[str, Quantiser]:
    """The quantisers of ``"y"`` and ``"u"``, where there are any."""
    labels = {"y": model.output_labels, "u": model.input_labels}
    by_signal = isinstance(quantisation, Mapping) and quantisation.keys() <= labels.keys()
    found = {}
    for key, given in (quantisation if by_signal else {"y": quantisation}).items():
        step = by_label(0 if given is None else given, labels[key], "quantisation")
        step = as_vector(step, "quantisation", len(labels[key]), f"one for each entry of {key}")
        if (step < 0).any():
            raise ValueError(f"quantisation must be positive, or 0 for no rounding; got {given}")
        if step.any():
            found[key] = Quantiser(step if np.ptp(step) else step[0])
    return found


def add_delay(loop: ClosedLoop, u: Port, delay: Any, u0: Any) -> tuple[Port, Port, Port]:
    """Delay u. Return the controller's output, what the observer reads, and what the plant gets.

    Whole samples are kept in the controller. What is left over passes outside it, and the observer
    then reads the mean of the plant's input over each period.
    """
    delay, dt = as_number(delay, "delay", nonnegative=True), loop.design.dt
    if not dt:
        u = loop._append(Delay(delay, initial=u0), u) if delay else u
        return u, u, u
    samples, late = _in_samples(delay, dt)
    finest = True if dt is True else dt if loop.plant.dt is True else loop.plant.dt
    if late and finest and _in_samples(delay, finest)[1]:
        raise ValueError(
            f"in a discrete loop delay must be a multiple of the period, {finest:g}; got {delay:g}"
        )
    if samples:
        u = loop._append(Delay(samples=samples, dt=dt, initial=u0), u)
    if not late:
        return u, u, u
    one = np.eye(loop.plant.ninputs)
    mean = System(ct.StateSpace(0 * one, one, late * one, (1 - late) * one, dt), u0)
    seen = loop._append(mean, u, name="mean_input")
    return u, seen, loop._append(Delay(late * dt, initial=u0), u, name="latency")


def _in_samples(time: float, period: float) -> tuple[int, float]:
    """The whole periods in a time, and the share of one that is left."""
    count = time / period
    whole = int(count + _WHOLE * max(count, 1))
    return whole, count - whole if count - whole > _WHOLE * max(count, 1) else 0.0
