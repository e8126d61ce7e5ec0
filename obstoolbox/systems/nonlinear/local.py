"""A plant at one state and input: that point as an argument, and the slopes there."""

from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_vector, listing
from obstoolbox.systems.nonlinear.rank_condition import UNCERTAINTY
from obstoolbox.systems.nonlinear.tracing import TracedPlant


def as_state_and_input(x: Any, u: Any, plant: Any) -> tuple[Array, Array]:
    """Each from numbers or a mapping by label, or both from python-control's `OperatingPoint`."""
    if isinstance(x, ct.OperatingPoint):
        if x.states is None:
            raise ValueError("x holds no state, since find_operating_point found no solution")
        x, u = x.states, x.inputs if u is None else u
    return _as_values(x, "x", plant.state_labels), _as_values(u, "u", plant.input_labels)


def _as_values(value: Any, name: str, labels: list[str]) -> Array:
    if hasattr(value, "keys") and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        if unknown := set(value.keys()) - set(labels):
            raise ValueError(f"{name} names {min(unknown)!r}, but the plant has {labels}")
        value = [value.get(label, 0) for label in labels]
    return as_vector(0 if value is None else value, name, len(labels), f"for {listing(labels)}")


def slopes(traced: TracedPlant, x: Array, u: Array) -> tuple[Array, ...]:
    """A, B, C and D, with 0 for rounding such as cos(pi / 2), which scaling would magnify."""
    matrices = traced.linearisation(x, u)
    if not traced.is_traced:
        return matrices
    sides = [traced.linearisation(x * (1 + k * UNCERTAINTY), u) for k in (-1, 1)]
    with np.errstate(invalid="ignore"):
        return tuple(
            np.where(np.minimum(abs(left - M), abs(right - M)) > abs(M), 0, M)
            for M, left, right in zip(matrices, *sides, strict=True)
        )
