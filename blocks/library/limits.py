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
    several = isinstance(limits, tuple | list) or getattr(limits, "ndim", 0) > 0
    pair = several and len(limits) == 2
    lower, upper = limits if pair else (None, limits)
    width, high = as_channels_of(name, finite(upper, LARGEST), width)
    width, low = as_channels_of(name, finite(lower, -LARGEST), width) if pair else (width, -high)
    if (low > high).any():
        wanted = "(lower, upper), in that order" if pair else "0 or more, or (lower, upper)"
        raise ValueError(f"{name} must be {wanted}; got {limits}")
    return width, low, high


def as_channels_of(name: str, value: Any, width: int | None) -> tuple[Any, Array]:
    """As `as_channels`, for one parameter, which may itself be called width."""
    array = as_array(value, name)
    return as_channels(width, **{"the width" if name == "width" else name: array})


def finite(limit: Any, absent: float) -> Any:
    """A limit as finite numbers, with `absent` for None."""
    values = np.asarray(absent if limit is None else limit)
    return np.clip(values, -LARGEST, LARGEST) if values.dtype == float else limit


def as_time_base(dt: Any) -> float | bool:
    """0 for continuous time, a period, or True for the diagram's."""
    return True if dt is True else as_number(dt, "dt", nonnegative=True)
