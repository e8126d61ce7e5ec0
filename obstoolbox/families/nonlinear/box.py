"""The box of states and inputs within which a proof holds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.labels import by_label
from obstoolbox.systems.arguments import as_vector, listing

#: Points of the box at which a trace is compared with its function.
_CHECKED = 6


class Box(NamedTuple):
    """The lower bounds above the upper ones, of the states and of the inputs."""

    states: Array
    inputs: Array


def as_box(plant: Any, bounds: Any, input_bounds: Any) -> Box:
    """The user's bounds, checked."""
    states = as_bounds(bounds, "bounds", plant.state_labels)
    return Box(states, as_bounds(input_bounds, "input_bounds", plant.input_labels))


def as_bounds(bounds: Any, name: str, labels: Sequence[str]) -> Array:
    """Two rows, from ``(lower, upper)`` or from ``{label: (lower, upper)}``. None is no bound."""
    if isinstance(bounds, Mapping):
        if unknown := [key for key in bounds if key not in labels]:
            raise ValueError(f"{name} names {unknown[0]!r}, which is not among {listing(labels)}")
        pairs = [as_bounds(bounds.get(key), f"{name}[{key!r}]", [key]) for key in labels]
        return np.hstack([np.zeros((2, 0)), *pairs])
    bounds = (None, None) if bounds is None else bounds
    bounds = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    if not isinstance(bounds, Sequence) or len(bounds) != 2:
        raise ValueError(
            f"{name} must be a pair (lower, upper), each a number or a vector; or a mapping that "
            "gives such a pair by label"
        )
    rows = []
    for side, given, far in zip(("lower", "upper"), bounds, (-np.inf, np.inf), strict=True):
        entries = np.array(by_label(given, list(labels), name), dtype=object)
        entries[np.equal(entries, None)] = far  # type: ignore[call-overload]
        infinite = (entries == np.inf) * 1.0 - (entries == -np.inf)
        finite = as_vector(np.where(infinite, 0, entries), f"the {side} {name}", len(labels))
        rows.append(np.where(np.ravel(infinite), np.copysign(np.inf, np.ravel(infinite)), finite))
    lower, upper = rows
    if (wrong := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        k = int(wrong.argmax())
        raise ValueError(
            f"{name} must be (lower, upper); they leave {labels[k]} nothing between {lower[k]:g} "
            f"and {upper[k]:g}"
        )
    return np.array(rows)


def in_words(bounds: Array, labels: Sequence[str]) -> str:
    """The bounds that there are, for a message."""
    rows = zip(labels, *bounds, strict=True)
    texts = [f"{key} in [{a:.4g}, {b:.4g}]" for key, a, b in rows if a > -np.inf or b < np.inf]
    return listing(texts, 20)


def finite_part(bounds: Array) -> Array:
    """The bounds, with each infinite one brought in, so that points can be drawn from them."""
    reach = np.pi + np.where(np.isfinite(bounds), abs(bounds), 0).max(axis=0)
    return np.clip(bounds, -2 * reach, 2 * reach)


def points_in(box: Box, count: int) -> Array:
    """Rows ``[t, x, u]``: the middle, the point nearest 0, and seeded ones, some at corners."""
    low, high = finite_part(np.hstack([[[0], [np.inf]], *box]))
    shares = np.random.default_rng(0).random((count, len(low)))
    shares[::4], shares[0] = shares[::4].round(), 0.5
    points = np.clip(low + shares * (high - low), low, high)
    points[1] = np.clip(0, low, high)
    return points


def points_for_trace(box: Box) -> list[tuple[float, Array, Array]]:
    """A few points ``(t, x, u)``, of which the first is the middle."""
    n = box.states.shape[1]
    return [(z[0], z[1 : 1 + n], z[1 + n :]) for z in points_in(box, _CHECKED)]
