"""`load_plant`: the one plant that a file holds, or an error that says what it holds instead."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import control as ct
import numpy as np

from obstoolbox.files.plants.assembly import IncompleteError, assemble, stated_timebase
from obstoolbox.files.plants.candidates import (
    ALIASES,
    FIELD_NAMES,
    Candidate,
    export_of,
    find_candidates,
)
from obstoolbox.files.plants.formats import read_variables
from obstoolbox.files.plants.objects import UNREAD_MODELS
from obstoolbox.files.plants.omissions import warn_of_omissions
from obstoolbox.files.plants.values import CONTAINERS, Struct, Unread, describe
from obstoolbox.linalg.tolerances import FORWARD_LIMIT
from obstoolbox.systems.arguments import listing

_OVERRIDES = (*"ABCDE", "dt", "inputs", "outputs", "states", "g")


def load_plant(path: str | os.PathLike[str], name: str | None = None, **overrides: Any) -> Any:
    """Read the plant ``E x' = A x + B u``, ``y = C x + D u`` from a file.

    It may be an ``ss``, ``dss``, ``tf``, ``zpk``, ``idss``, ``idtf`` or ``idproc`` object, a
    struct, or loose variables A, B, C and perhaps D, E and Ts, in either letter case. Offsets
    become its ``operating_point``, as from `linearize`. It warns of noise models, which it leaves
    out. Nothing in the file is executed or unpickled.

    Parameters
    ----------
    path : str or path
        A MATLAB file (version 4 to 7.3), a file in Octave's text format, or a NumPy ``.npz``.
    name : str, optional
        Which plant, where there are several: ``"sys"``, ``"rig.model"``, ``"models{2}"``, or
        ``"A"`` for the loose variables.
    **overrides
        What the file lacks or has wrong. ``A``, ``B``, ``C``, ``D`` and ``E`` take a matrix or
        the name of another variable; ``dt`` the sample time, 0 for continuous time; and
        ``inputs``, ``outputs`` and ``states`` the signal names. ``g`` is the nonlinearity
        ``g(z, [y, u])`` of a Lipschitz observer that `export_mat` wrote.

    Returns
    -------
    StateSpace or DescriptorSystem
        The second where the file has an E other than the identity, or an improper transfer
        function. A fractional observer from `export_mat` gives a `FractionalSystem`, and a
        Lipschitz one, with ``g``, a `LipschitzSystem`.

    Raises
    ------
    ValueError
        If the file is damaged, holds no plant or several that differ, or if the plant has time
        delays or is past the size limit.

    Examples
    --------
    >>> import tempfile, numpy as np, obstoolbox as ot
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/cart.npz", A=[[1, 0.1], [0, 1]], B=[0, 0.1], Ts=0.1)
    ...     plant = ot.load_plant(f"{folder}/cart.npz", C=[1, 0], outputs="position")
    >>> plant.nstates, plant.dt, plant.output_labels
    (2, 0.1, ['position'])
    """
    if strangers := [key for key in overrides if key not in _OVERRIDES]:
        raise TypeError(f"load_plant cannot override {strangers[0]!r}; it takes {_OVERRIDES}")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file; got {type(path).__name__}")
    if not isinstance(name, str | None):
        raise TypeError(f"name must be the name of a variable; got {type(name).__name__}")
    named = [value for value in overrides.values() if isinstance(value, str)]
    named += ["G", "H", "gamma"] if "g" in overrides else []
    variables = read_variables(
        Path(path).expanduser(),
        lambda key, kind: key.lower() in FIELD_NAMES or key in named or kind in CONTAINERS,
    )
    try:
        candidates = _candidates(variables, name, overrides)
        # Beside matrices, other classes of model are as often controllers and filters.
        first = [c for c in candidates if c.kind == "ss" or _has_matrices(c, overrides)]
        others = [c for c in candidates if first and c.is_object and c.kind != "ss"]
        candidate, plant = _choose(first or candidates, overrides)
    except ValueError as error:
        raise ValueError(f"cannot load a plant from {path}: {error}") from None
    if "dt" not in overrides:
        _warn_of_sample_time(candidate, plant, variables)
    _warn_of_other_models(candidate, plant, others, {} if name else variables)
    warn_of_omissions(candidate, plant)
    if candidate.name == "design.plant":
        _warn_of_filter(variables, chosen=name is not None)
    return plant


def _candidates(
    variables: dict[str, Any], name: str | None, overrides: dict[str, Any]
) -> list[Candidate]:
    candidates = find_candidates(variables, overrides.get("A"))
    if not candidates and not isinstance(overrides.get("A", ""), str):
        candidates = [Candidate("A", "variables", variables, "A")]
    for key, value in variables.items():
        hidden = isinstance(value, Unread) and value.too_large and value.kind in CONTAINERS
        if hidden and (name is None or _is_within(name, key)):
            raise ValueError(
                f"{key} is too large to search; choose another variable with name=, or save the "
                "plant alone"
            )
    if chosen := [c for c in candidates if name is None or _is_within(c.name, name)]:
        return chosen
    if unread := [key for key in _unread_models(variables) if name in (None, key)]:
        kinds = {key: variables[key].kind for key in unread}
        raise ValueError(". ".join(f"{k} ({c}) is {UNREAD_MODELS[c]}" for k, c in kinds.items()))
    if candidates:
        raise ValueError(f"it has no plant {name!r}; there are {[c.name for c in candidates]}")
    if export := export_of(variables):
        raise ValueError(
            f"it is the export of a design ({export.get('label')}) that is more than its matrices, "
            "and the plant's equations are not in it; store the design with pickle"
        )
    held = [f"{key} ({describe(value)})" for key, value in variables.items()]
    raise ValueError(
        f"it has no model object, and no struct or variables with an A. It holds "
        f"{listing(held, 40) or 'nothing'}. Name other matrices as in A='Ad', B='Bd', C='Cd'"
    )


def _has_matrices(candidate: Candidate, overrides: dict[str, Any]) -> bool:
    """Whether a struct or loose variables, with the overrides, give B and C as well as A."""
    known = (letter in overrides or candidate.spelling(letter) for letter in "BC")
    return not candidate.is_object and all(known)


def _is_within(path: str, parent: str) -> bool:
    return re.match(re.escape(parent) + r"($|[.({])", path) is not None


def _choose(candidates: list[Candidate], overrides: dict[str, Any]) -> tuple[Candidate, Any]:
    """The plant, if all candidates are one model. Any that lack a matrix are passed over."""
    outcomes: list[tuple[Candidate, Any]] = []
    for candidate in candidates:
        try:
            outcomes.append((candidate, assemble(candidate, overrides)))
        except ValueError as error:  # kept for the refusal, which lists each candidate's fault
            outcomes.append((candidate, error))
    outcomes = [pair for pair in outcomes if not isinstance(pair[1], IncompleteError)] or outcomes
    first, plant = outcomes[0]
    if len(outcomes) == 1 and isinstance(plant, ValueError):
        raise ValueError(f"{'' if first.kind == 'variables' else f'in {first.name}, '}{plant}")
    if all(_agree(plant, other, candidate, overrides) for candidate, other in outcomes):
        return first, plant
    lines = [f"  name={c.name!r} ({c.kind}): {_summary(outcome)}" for c, outcome in outcomes]
    raise ValueError("it has several candidates; choose one of\n" + listing(lines, 40, "\n"))


def _agree(plant: Any, other: Any, source: Candidate, overrides: dict[str, Any]) -> bool:
    """Whether `other` is the same model. Loose matrices may leave the sample time to an object."""
    if isinstance(plant, ValueError) or isinstance(other, ValueError):
        return False
    pairs = ((getattr(plant, key, None), getattr(other, key, None)) for key in "ABCDE")
    if not all(np.array_equal(*pair) for pair in pairs):  # type: ignore[arg-type]
        return False
    return plant.dt == other.dt or (
        source.kind == "variables" and "dt" not in overrides and stated_timebase(source) is None
    )


def _summary(outcome: Any) -> str:
    if isinstance(outcome, ValueError):
        return str(outcome)
    sizes = f"{outcome.nstates} states, {outcome.ninputs} inputs, {outcome.noutputs} outputs"
    return f"{sizes}, {f'dt = {outcome.dt}' if outcome.dt else 'continuous'}"


def _warn_of_sample_time(candidate: Candidate, plant: Any, variables: dict[str, Any]) -> None:
    """A loose sample time need not belong to the plant that lies beside it."""
    workspace = candidate.kind == "variables" and any(
        isinstance(value, Unread) and value.shape == plant.A.shape
        for value in candidate.fields.values()
    )
    if workspace and plant.dt:
        warnings.warn(
            f"the plant is read as discrete with the file's sample time {plant.dt}, but that may "
            "belong to other matrices in the file; pass dt=0 or the sample time to say which",
            stacklevel=3,
        )
    loose = [key for key in variables if key.lower() in ALIASES["dt"]]
    if loose and candidate.kind == "struct" and not candidate.lookup(ALIASES["dt"]):
        warnings.warn(
            f"{candidate.name} is read as continuous, but the file's {loose[0]} may be its sample "
            "time; pass dt=0 or the sample time to say which",
            stacklevel=3,
        )


def _warn_of_filter(variables: dict[str, Any], chosen: bool) -> None:
    """The export of a time-varying filter holds its plant, and no matrices of an observer."""
    export = export_of(variables) or Struct()
    if export and not chosen:
        warnings.warn(
            "the file is of a filter, which no matrices describe, so this is its plant, without "
            "the noises; pass name='design.plant' to ask for that",
            stacklevel=3,
        )
    if "operating_point" in export:
        warnings.warn(
            "the plant's signals are deviations from design.operating_point, which is left out",
            stacklevel=3,
        )


def _warn_of_other_models(
    candidate: Candidate, plant: Any, others: list[Candidate], variables: dict[str, Any]
) -> None:
    """Name the objects that were passed over, unless they have the plant's response."""
    passed = [f"{c.name} ({c.kind})" for c in others if not _same_response(plant, c)]
    passed += [f"{key} ({describe(variables[key])})" for key in _unread_models(variables)]
    if passed:
        warnings.warn(
            f"the plant is read from {candidate.name}, but the file also has {listing(passed)}; "
            "pass name= to say which",
            stacklevel=3,
        )


def _same_response(plant: Any, candidate: Candidate) -> bool:
    try:
        other = assemble(candidate, {})
    except ValueError:  # it is named in the warning, and says why if it is asked for
        return False
    if not isinstance(plant, ct.LTI) or (plant.shape, plant.dt) != (other.shape, other.dt):
        return False
    rates = np.abs(other.poles())
    points = np.exp(1j) * (rates[rates > 0] if rates.any() else np.ones(1))
    return np.allclose(plant(points), other(points), rtol=FORWARD_LIMIT, atol=0)


def _unread_models(variables: dict[str, Any]) -> list[str]:
    return [key for key, v in variables.items() if getattr(v, "kind", None) in UNREAD_MODELS]
