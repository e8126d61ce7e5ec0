"""Reading the limits and the periods that blocks are given."""

from typing import Any

import numpy as np

from blocks.block import as_channels
from obstoolbox.toolkit import Array, as_array, as_number

#: Stands for no limit, since parameters must be finite.
LARGEST = float(np.finfo(float).max)


def as_limits(limits: Any, name: str, width: int | None = None) -> tuple[Any, Array, Array]:
    """The width that ``(lower, upper)`` or a largest size fixes, and the two limits.

    A list of two is a pair too. A limit that is None or infinite is none.
    """
    return _limits(limits, name, width, _has_two(limits))


def as_sizes(sizes: Any, name: str, width: int | None = None) -> tuple[Any, Array, Array]:
    """As `as_limits`, but a list or an array of two sizes has one a channel, as any other has."""
    pair = _has_two(sizes)
    if pair and not isinstance(sizes, tuple):
        lower = as_array(finite(next(iter(sizes)), -LARGEST), name)
        pair = bool(lower.ndim or lower < 0)
    return _limits(sizes, name, width, pair)


def _has_two(value: Any) -> bool:
    return (isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0) and len(value) == 2


def _limits(limits: Any, name: str, width: int | None, pair: bool) -> tuple[Any, Array, Array]:
    lower, upper = limits if pair else (None, limits)
    width, high = as_channels(width, **{name: finite(upper, LARGEST)})
    width, low = as_channels(width, **{name: finite(lower, -LARGEST)}) if pair else (width, -high)
    if ((low > high) | (low == LARGEST) | (high == -LARGEST)).any():
        wanted = "(lower, upper), in that order" if pair else "0 or more, or (lower, upper)"
        raise ValueError(f"{name} must be {wanted}; got {limits}")
    return width, low, high


def finite(limit: Any, absent: float) -> Any:
    """A limit as finite numbers, with `absent` for None."""
    if isinstance(limit, list | tuple):
        return [finite(one, absent) for one in limit]
    values = np.asarray(absent if limit is None else limit)
    return np.clip(values, -LARGEST, LARGEST) if values.dtype == float else limit


def as_time_base(dt: Any) -> float | bool:
    """0 for continuous time, a period, or True for the diagram's."""
    return True if dt is True else as_number(dt, "dt", nonnegative=True)
