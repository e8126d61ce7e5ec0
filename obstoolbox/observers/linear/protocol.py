"""What the checks and the runner read of a `LinearObserver`, which documents these names."""

from typing import Any, Protocol

from obstoolbox.linalg.tolerances import Array


class LinearDesign(Protocol):
    A: Array
    B: Array
    C: Array
    D: Array
    plant: Any
    functional: Array
    transform: Array
    known_inputs: tuple[int, ...]
    gain: Array | None
    _unknown: Array | None
    _estimates_state: bool
    _requested_poles: Array | None
    _decay: float
