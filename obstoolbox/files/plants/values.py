"""What every reader returns, and how much a reader takes in.

A value is a numeric or sparse array, a `str`, a list (a cell array), a `Struct`, a `StructArray`
or `Unread`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from obstoolbox.systems.conversion import MAX_STATES

#: Most entries of one matrix, and most bytes that one variable may unpack to.
MAX_ENTRIES = MAX_STATES**2
MAX_BYTES = 2**29

#: Says from a variable's name and kind, such as "double" or "struct", whether to read it.
Wanted = Callable[[str, str], bool]

#: The classes of model that are read: those with matrices, and those with transfer functions.
STATE_SPACES, RATIONAL = ("ss", "idss"), ("tf", "zpk", "idtf", "idproc")
#: Kinds of variable in which a plant may lie.
CONTAINERS = ("struct", "cell", *STATE_SPACES, *RATIONAL)


class RefusalError(ValueError):
    """A file that a reader declines for a reason that it states, other than damage."""


class Struct(dict[str, Any]):
    """A struct, or an object of class `kind`."""

    def __init__(self, fields: Any = (), kind: str = "struct") -> None:
        super().__init__(fields)
        self.kind = kind


class StructArray(list[Struct]):
    """Several structs or objects under one name."""


class Unread(NamedTuple):
    """A variable that is of no use for a plant, or too large to unpack."""

    kind: str
    shape: tuple[int, ...] = ()
    too_large: bool = False


def skipped(name: str, kind: str, shape: tuple[int, ...], size: int, wanted: Wanted) -> Any:
    """The `Unread` that stands for a variable of `size` bytes; None if it is to be read."""
    if not wanted(name, kind):
        return Unread(kind, shape)
    if size > MAX_BYTES or (kind != "sparse" and math.prod(shape) > MAX_ENTRIES):
        return Unread(kind, shape, too_large=True)
    return None


def is_matrix(value: Any) -> bool:
    """Whether a value is numeric, or was left unread for its size alone."""
    if isinstance(value, Unread):
        return value.too_large and value.kind not in CONTAINERS
    return isinstance(value, np.ndarray) or scipy.sparse.issparse(value)


def describe(value: Any) -> str:
    """A word or a shape, for a list of what a file holds."""
    if isinstance(value, Struct):
        return value.kind
    if isinstance(value, str | list):
        return {str: "text", list: "cell"}.get(type(value), "array of structs")
    if isinstance(value, Unread) and (value.kind in CONTAINERS or not value.shape):
        return value.kind + (", too large to read" if value.too_large else "")
    return " x ".join(map(str, value.shape)) or "1 x 1"
