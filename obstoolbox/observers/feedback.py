"""Feedback of an estimate: its gains, checked and brought to the sizes of the plant's signals."""

from typing import Any

import numpy as np

from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import Array, numerical_rank
from obstoolbox.observers.outputs import combination
from obstoolbox.signals.labels import numbered
from obstoolbox.systems.arguments import as_array, as_matrix
from obstoolbox.systems.statespace import state_space


def as_feedback(feedback: Any, design: Any) -> Array:
    """The gain from the estimate to all the plant's inputs."""
    K, m = design.functional, design.plant.ninputs
    (count, n), why = K.shape, "one for each output of the observer"
    if feedback is None:
        if m and np.array_equal(K, np.eye(n)) and design._estimates_state:
            raise ValueError(
                "an observer of the state needs feedback, the gain K in u = r - K xhat"
            )
        if m and count not in (m, len(design.known_inputs)):
            raise ValueError(
                f"the observer estimates {count} signals and the plant has {m} inputs, so "
                "feedback must give the gain between them"
            )
        feedback = np.eye(count) if m else np.zeros((0, count))
    elif count != n and as_array(feedback, "feedback").shape[-1:] == (n,):
        feedback = combination(K, as_matrix(feedback, "feedback"))
        if feedback is None:
            raise ValueError(
                "feedback is a gain on the state, but this observer's K x does not hold "
                "feedback @ x; design the observer for that gain"
            )
    return _for_all_inputs(feedback, "feedback", design, count, why)


def _for_all_inputs(value: Any, name: str, design: Any, columns: int, why: str) -> Array:
    """A gain with a row for each input of the plant, from one that may have the known ones only."""
    gain, m, known = as_array(value, name), design.plant.ninputs, list(design.known_inputs)
    if not m:
        return as_matrix(gain, name, 0, columns, "the plant has no inputs")
    gain = as_matrix(gain[:, None] if gain.ndim == 1 == columns else gain, name, None, columns, why)
    if len(gain) == len(known) != m:
        return np.eye(m)[:, known] @ gain
    return as_matrix(gain, name, m, columns, "the plant's inputs by the signals fed back")


def integral_action(design: Any, integral: Any, count: int) -> Any:
    """The system ``z' = e`` or ``z' = z + e``, ``y = integral @ z``, for so many errors e."""
    gain = _for_all_inputs(integral, "integral", design, count, "one for each tracked output")
    A, D = np.eye(count) * bool(design.dt), np.zeros_like(gain)
    return state_space(A, np.eye(count), gain, D, design.dt, states=numbered("integral", count))


def feedforward(design: Any, feedback: Array, tracked: list[int]) -> Array:
    """The N in ``u = N r - feedback @ estimate`` that brings the tracked outputs to rest at r."""
    (A, B, C, D), known = design._at_rest(), list(design.known_inputs)
    K = feedback @ design.functional
    at_rest, C, D = A - B @ K, (C - D @ K)[tracked], D[np.ix_(tracked, known)]
    try:
        states = np.linalg.solve(-at_rest, B[:, known])
    except np.linalg.LinAlgError:
        raise ValueError(
            "track needs a loop that comes to rest; feedback leaves an integrator"
        ) from None
    # Each entry is judged against the terms that make it up, so that units do not matter.
    spread = np.abs(np.linalg.inv(at_rest)) @ np.abs(at_rest)
    terms = np.abs(C) @ spread @ np.abs(states) + np.abs(D)
    rows = row_scales(terms)[:, None]
    columns = row_scales((rows * terms).T)
    gain = rows * (C @ states + D) * columns
    if (rank := numerical_rank(gain, scale=1.0)) < len(tracked):
        raise ValueError(
            f"track asks for {len(tracked)} outputs, but at rest the inputs can set only {rank} "
            "of them; choose outputs with track=[...]"
        )
    return np.eye(len(K))[:, known] @ (columns[:, None] * np.linalg.pinv(gain) * rows.T)
