"""From the fields of a candidate, and the caller's overrides, to a checked plant."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.files.plants.candidates import ALIASES, DELAYS, Candidate
from obstoolbox.files.plants.values import MAX_ENTRIES, describe, is_matrix
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_array, as_matrix, as_system_matrices, as_timebase
from obstoolbox.systems.conversion import check_size
from obstoolbox.systems.statespace import state_space


class IncompleteError(ValueError):
    """A candidate that lacks one of A, B and C."""


def assemble(candidate: Candidate, overrides: dict[str, Any]) -> Any:
    """A `StateSpace`, or a `DescriptorSystem` where there is an E other than the identity."""
    found = {letter: _matrix(candidate, letter, overrides) for letter in "ABC"}
    if "B" not in overrides and found["B"].shape == (1, *np.shape(found["A"])[:1]):
        found["B"] = found["B"].T  # scipy.io.savemat writes a flat array as a row
    A, B, C, _ = as_system_matrices(*found.values())
    _refuse_delays(candidate)
    D = _optional(candidate, "D", overrides, (len(C), B.shape[1]))
    E = _optional(candidate, "E", overrides, (len(A), len(A)))
    A, B, C, D = as_system_matrices(A, B, C, D)
    dt = as_timebase(overrides["dt"]) if "dt" in overrides else stated_timebase(candidate)
    sizes = {"inputs": ("B", B.shape[1]), "outputs": ("C", len(C)), "states": ("A", len(A))}
    names = {}
    for key, (letter, size) in sizes.items():
        if key in overrides:
            names[key] = overrides[key]
        elif letter not in overrides or letter == "A":
            names[key] = _labels(candidate, key, size)
    names = {key: labels for key, labels in names.items() if labels is not None}
    if E is None or np.array_equal(E, np.eye(len(A))):
        return state_space(A, B, C, D, dt or 0, **names)
    from obstoolbox.systems.descriptor.system import dss

    return dss(A, B, C, D, E, dt or 0, **names)


def stated_timebase(candidate: Candidate) -> float | bool | None:
    """The sample time in the file; None where it states none."""
    stated = {}
    for key, value in candidate.lookup(ALIASES["dt"]).items():
        if not is_matrix(value) or math.prod(value.shape) > 1:
            raise ValueError(f"its {key} ({describe(value)}) is not a sample time; pass dt=")
        if math.prod(value.shape):
            period = as_array(value, key).item()
            # MATLAB has -1 for an unspecified period, and Octave -2 for a static gain.
            special = {-1: True, -2: 0, 1: True if value.dtype == bool else 1.0}
            stated[key] = as_timebase(special.get(period, period))
    if len(set(stated.values())) > 1:
        raise ValueError(f"it has more than one sample time, {stated}; pass dt=")
    return next(iter(stated.values()), None)


def _matrix(candidate: Candidate, letter: str, overrides: dict[str, Any]) -> Any:
    """The matrix as it was stored or passed, once it is known to be small enough."""
    key = overrides.get(letter, candidate.key if letter == "A" else candidate.spelling(letter))
    if letter in overrides and not isinstance(key, str):
        value = key
    elif key not in candidate.fields:
        extra = ", or B=[] for a plant without inputs" if letter == "B" else ""
        raise IncompleteError(
            f"it has no {key or letter}; pass {letter}= a matrix, or the name of one{extra}"
        )
    elif not is_matrix(value := candidate.fields[key]):
        raise ValueError(f"its {key} is not a matrix, but {describe(value)}")
    shape = getattr(value, "shape", ())
    if letter == "A" and shape:
        check_size(shape[0], "it")
    if math.prod(shape) > MAX_ENTRIES:
        raise ValueError(f"{letter} has shape {shape}, past the limit of {MAX_ENTRIES} entries")
    return value


def _optional(
    candidate: Candidate, letter: str, overrides: dict[str, Any], shape: tuple[int, int]
) -> Array | None:
    """D or E, which other things in a workspace are often called too."""
    if letter in overrides:
        value = _matrix(candidate, letter, overrides)
        if letter == "D" or value is None:
            return value
        return as_matrix(value, "E", *shape, why="that of A")
    if (key := candidate.spelling(letter)) is None:
        return None
    value, none = candidate.fields[key], "D=0" if letter == "D" else "E=None"
    fits = is_matrix(value) and (len(value.shape) < 2 or value.shape == shape)
    fits = fits and math.prod(value.shape) == math.prod(shape)
    cases = {(candidate.spelling(other) or candidate.key).isupper() for other in "ABC"}
    if key.isupper() not in cases:
        if fits and not _is_zero(value):
            raise ValueError(
                f"its {key} could be {letter}, but is in the other letter case than its A, B and "
                f"C; pass {letter}={key!r} or {none}"
            )
        return None
    if fits:
        return as_matrix(value, letter, *shape)
    if is_matrix(value) and (0 in value.shape or (letter == "D" and _is_zero(value))):
        return None
    found = f"has shape {value.shape}" if is_matrix(value) else f"is {describe(value)}"
    raise ValueError(
        f"its {key} {found}, where this plant's {letter} must have shape {shape}; if that is "
        f"something else, pass {none} or the right matrix"
    )


def _is_zero(value: Any) -> bool:
    if scipy.sparse.issparse(value):
        return not value.count_nonzero()
    return isinstance(value, np.ndarray) and not value.any()


def _refuse_delays(candidate: Candidate) -> None:
    for key, value in candidate.lookup(DELAYS).items():
        if is_matrix(value) and not _is_zero(value):
            raise ValueError(
                f"it has a time delay ({key}), and would be another model without it; in MATLAB, "
                "make the delay part of the states with pade or absorbDelay, and save it again"
            )


def _labels(candidate: Candidate, key: str, size: int) -> list[str] | None:
    """The stored names as python-control takes them: none empty, no two alike, and no dots."""
    stored = next(iter(candidate.lookup(ALIASES[key]).values()), None)
    stored = [stored] if isinstance(stored, str) else stored
    if not isinstance(stored, list) or len(stored) != size:
        return None
    labels: list[str] = []
    for k, name in enumerate(stored):
        label = name.strip().replace(".", "_") if isinstance(name, str) else ""
        label = label or f"{ {'inputs': 'u', 'outputs': 'y', 'states': 'x'}[key] }[{k}]"
        while label in labels:
            label += f"_{k}"
        labels.append(label)
    return labels
