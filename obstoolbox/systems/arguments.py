"""Checks of what callers pass. Each returns a private copy, or names the argument at fault."""

import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.linalg.tolerances import Array

#: In a message, poles are real or conjugate to within this share of their size.
_SAME_POLE = 1e-9
#: A scaled state that moves by less than this share of the most is not named.
_SHARE = 1e-3


def as_array(value: Any, name: str) -> Array:
    """A finite real array of any shape."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    _refuse_riccati_result(value, name)
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in length") from None
    if array.dtype.kind == "c":
        if np.any(array.imag != 0):
            raise ValueError(f"{name} must be real; it has complex entries")
        array = array.real
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers; got {_sketch(value)}")
    array = np.asarray(array, dtype=float, order="C")
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        found = "NaN" if np.isnan(np.atleast_1d(array)[where]) else "infinite"
        raise ValueError(f"{name} must be finite; {name}{list(where)} is {found}")
    return array


def _refuse_riccati_result(value: Any, name: str) -> None:
    """Recognise a gain, a square matrix and as many poles, given in place of the gain."""
    if not isinstance(value, tuple | list) or len(value) != 3:
        return
    gain, square, poles = (tuple(getattr(item, "shape", [])) for item in value)
    if len(gain) == 2 and len(poles) == 1 and square == 2 * poles and poles[0] in gain:
        raise ValueError(
            f"{name} is the whole tuple (K, S, E) that control.lqr, dlqr or lqe returns; pass its "
            "first item, the gain, as in K, _, _ = control.lqr(...)"
        )


def as_matrix(
    value: Any, name: str, rows: int | None = None, columns: int | None = None, why: str = ""
) -> Array:
    """A finite real matrix of the given shape; `why` says where the shape comes from.

    A number is 1 x 1. A flat sequence is a column where that fits `rows`, otherwise a row.
    """
    M = as_array(value, name)
    if M.ndim > 2:
        raise ValueError(f"{name} must be a matrix; got an array of shape {M.shape}")
    if M.size == 0 and (rows or 0) * (columns or 0) == 0:
        return np.zeros((rows or 0, columns or 0))
    if M.ndim == 1 and rows == M.size and columns in (None, 1):
        M = M[:, None]
    M = np.atleast_2d(M)
    if rows not in (None, M.shape[0]) or columns not in (None, M.shape[1]):
        if rows is None:
            wanted = f"{columns} columns"
        else:
            wanted = f"{rows} rows" if columns is None else f"shape ({rows}, {columns})"
        reason = f" ({why})" if why else ""
        raise ValueError(f"{name} must have {wanted}{reason}; got shape {M.shape}")
    return M


def as_vector(value: Any, name: str, size: int, why: str = "") -> Array:
    """A finite real vector; one number is repeated."""
    vector = as_array(value, name)
    if vector.ndim == 0:
        return np.full(size, float(vector))
    if vector.size != size or (size and max(vector.shape) != size):
        reason = f" ({why})" if why else ""
        raise ValueError(f"{name} must have {size} entries{reason}; got shape {vector.shape}")
    return vector.reshape(size)


def as_system_matrices(A: Any, B: Any, C: Any, D: Any = 0) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of shapes that fit. B may be None or empty, and D None or 0."""
    if len(set(getattr(A, "shape", ()))) > 1:  # or it may well be a system
        _refuse_riccati_result((A, B, C), "this")
    A = as_matrix(A, "A")
    n = len(A)
    if A.shape != (n, n):
        raise ValueError(f"A must be square; got shape {A.shape}")
    if n == 0 and D is not None:
        D = as_matrix(D, "D")
        return A, np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D
    B = as_matrix([] if B is None else B, "B", rows=n, why="one for each state")
    C = as_matrix(C, "C", columns=n, why="one for each state")
    D = as_array(0 if D is None else D, "D")
    if D.size == 0 or (D.size == 1 and not D.any()):
        return A, B, C, np.zeros((len(C), B.shape[1]))
    return A, B, C, as_matrix(D, "D", len(C), B.shape[1], why="outputs by inputs")


def as_number(value: Any, name: str, *, positive: bool = False, nonnegative: bool = False) -> float:
    """One finite real number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number; got {_sketch(value)}")
    number = float(value)
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite; got {number}")
    if (positive and number <= 0) or (nonnegative and number < 0):
        raise ValueError(f"{name} must be {'positive' if positive else '0 or more'}; got {number}")
    return number


def as_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number; got {_sketch(value)}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    return int(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def as_timebase(dt: Any) -> float | bool:
    """0 for continuous time (also from None), True for an unspecified period, or the period."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return True if dt else 0
    return as_number(dt, "dt", nonnegative=True) or 0


def listing(items: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """Items for a message: at most `most` of them, and then their count."""
    rest = [f"... ({len(items)} in all)"] if len(items) > most else []
    return separator.join([*items[:most], *rest])


def format_poles(poles: Iterable[complex], most: int = 8) -> str:
    """Poles for a message: signed, each conjugate pair once, at most `most` of them."""
    values = np.array(list(poles), dtype=complex)
    words = []
    for pole in values:
        if abs(pole.imag) <= _SAME_POLE * abs(pole):
            words.append(f"{pole.real:+.4g}" if pole.real else "0")
        elif not np.any(np.isclose(values, pole.conjugate(), rtol=_SAME_POLE, atol=0)):
            words.append(f"{pole.real:+.4g}{pole.imag:+.4g}j")
        elif pole.imag > 0:
            words.append(f"{pole.real:+.4g}±{pole.imag:.4g}j")
    if len(words) > most:
        words[most:] = [f"... ({len(values)} in all)"]
    return ", ".join(words) or "none"


def states_sentence(labels: Sequence[str], shares: Array) -> str:
    """A sentence that names the states with a share in a motion, given in scaled states."""
    names = [labels[int(i)] for i in np.flatnonzero(shares > _SHARE * shares.max(initial=0))]
    return f"It moves the state{'s' * (len(names) > 1)} {listing(names, 6)}. "


def _sketch(value: Any) -> str:
    text = " ".join(repr(value).split())
    return f"{type(value).__name__} {text if len(text) <= 40 else text[:37] + '...'}"
