"""From the fields of a candidate, and the caller's overrides, to a checked plant."""

import math
from typing import Any

import numpy as np

from obstoolbox.families.fractional.system import fractional_system
from obstoolbox.families.lipschitz.system import lipschitz_system
from obstoolbox.files.mat_export import MAT_FORMAT
from obstoolbox.files.plants.candidates import ALIASES, Candidate
from obstoolbox.files.plants.objects import entries
from obstoolbox.files.plants.offsets import stored_point
from obstoolbox.files.plants.omissions import is_nonzero, refuse_delays
from obstoolbox.files.plants.values import MAX_ENTRIES, RATIONAL, Unread, describe, is_matrix
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_array, as_matrix, as_system_matrices, as_timebase
from obstoolbox.systems.conversion import check_size
from obstoolbox.systems.descriptor.algebra import Matrices, static
from obstoolbox.systems.descriptor.conversion import matrices_of
from obstoolbox.systems.descriptor.system import dss
from obstoolbox.systems.operating import at_point
from obstoolbox.systems.rational import as_transfer_function
from obstoolbox.systems.realisation import realise
from obstoolbox.systems.statespace import state_space


class IncompleteError(ValueError):
    """A candidate that lacks one of A, B and C."""


def assemble(candidate: Candidate, overrides: dict[str, Any]) -> Any:
    """A `StateSpace`, unless the model has an E other than the identity, an alpha or a g."""
    _check_export(candidate, overrides)
    read = _realised if candidate.kind in RATIONAL else _stored
    E, A, B, C, D = read(candidate, overrides)
    dt = _timebase(candidate, overrides)
    sizes = {"inputs": ("B", B.shape[1]), "outputs": ("C", len(C)), "states": ("A", len(A))}
    names = {}
    for key, (letter, size) in sizes.items():
        if key in overrides:
            names[key] = overrides[key]
        elif letter not in overrides or letter == "A":
            names[key] = _labels(candidate, key, size)
    names = {key: labels for key, labels in names.items() if labels is not None}
    if candidate.exported_kind == "fractional":
        alpha = np.ravel(_matrix(candidate, "alpha", {"alpha": "alpha"}))
        return fractional_system(A, B, C, D, alpha=alpha, E=E, dt=dt, **names)
    point = stored_point(candidate, overrides, (len(A), B.shape[1], len(C)), dt)
    if not np.array_equal(E, np.eye(len(A))):
        return at_point(dss(A, B, C, D, E, dt, **names), point)
    plant = at_point(state_space(A, B, C, D, dt, **names), point)
    if "g" not in overrides:
        return plant
    G, H, gamma = (_matrix(candidate, key, {key: key}) for key in ("G", "H", "gamma"))
    return lipschitz_system(plant, overrides["g"], gamma.item(), G=G, H=H)


def _timebase(candidate: Candidate, overrides: dict[str, Any]) -> float | bool:
    return as_timebase(overrides["dt"] if "dt" in overrides else stated_timebase(candidate))


def _stored(candidate: Candidate, overrides: dict[str, Any]) -> Matrices:
    found = {letter: _matrix(candidate, letter, overrides) for letter in "ABC"}
    if "B" not in overrides and found["B"].shape == (1, *np.shape(found["A"])[:1]):
        found["B"] = found["B"].T  # scipy.io.savemat writes a flat array as a row
    A, B, C, _ = as_system_matrices(*found.values())
    refuse_delays(candidate)
    if not len(A) and ("D" in overrides or candidate.spelling("D")):
        return static(as_matrix(_matrix(candidate, "D", overrides), "D"))  # only D has a size
    D = _optional(candidate, "D", overrides, (len(C), B.shape[1]))
    E = _optional(candidate, "E", overrides, (len(A), len(A)))
    return Matrices(np.eye(len(A)) if E is None else E, *as_system_matrices(A, B, C, D))


def _realised(candidate: Candidate, overrides: dict[str, Any]) -> Matrices:
    if letters := [letter for letter in "ABCDE" if letter in overrides]:
        raise IncompleteError(f"a {candidate.kind} object has no {letters[0]} to override")
    refuse_delays(candidate)
    found = entries(candidate.kind, candidate.fields, bool(stated_timebase(candidate)))
    check_size(max((len(entry.denominator) for entry in found.flat), default=1) - 1, "it")
    dt = _timebase(candidate, overrides)
    if all(entry.is_proper for entry in found.flat):
        return realise(found, bool(dt), "it")
    return matrices_of(as_transfer_function(found, dt), "it")


def _check_export(candidate: Candidate, overrides: dict[str, Any]) -> None:
    kind = candidate.exported_kind
    if "g" in overrides and kind != "lipschitz":
        raise ValueError("g= is for a Lipschitz observer from export_mat; use lipschitz_system")
    if not candidate.export:
        return
    if as_array(candidate.export["format"], "design.format").max() > MAT_FORMAT:
        raise ValueError("it was written by a newer obstoolbox; upgrade to read it")
    if kind not in ("linear", "descriptor", "fractional", "lipschitz"):
        raise ValueError(f"it is of a {kind} observer, which is more than its matrices")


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
    return not isinstance(value, Unread) and not is_nonzero(value)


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
