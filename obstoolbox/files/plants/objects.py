"""The properties of MATLAB's and Octave's model objects, and the transfer functions in them."""

import re
from typing import Any

import numpy as np

from obstoolbox.files.plants.values import Struct
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_array
from obstoolbox.systems.rational import Ratio, from_coefficients, from_roots

#: Classes of model that are not read, and what to do about each.
_SAVE_SS = "save ss(model) instead"
UNREAD_MODELS = {
    "idnlgrey": "a nonlinear grey-box model, whose equations are not in the file; write them as "
    "control.nlsys",
    **dict.fromkeys(("idnlarx", "idnlhw", "idNeuralStateSpace"), "a nonlinear model; linearize it"),
    **dict.fromkeys(("frd", "idfrd", "genfrd", "ufrd"), "a frequency response; fit a model to it"),
    **dict.fromkeys(("ltvss", "lpvss"), "a model that varies; save it at one point, with psample"),
    **dict.fromkeys(("sparss", "mechss"), "a sparse model; save full(model) instead"),
    **dict.fromkeys(("genss", "uss"), f"a tunable or uncertain model; {_SAVE_SS}"),
    **dict.fromkeys(("idpoly", "idgrey"), f"an identified model that is not read; {_SAVE_SS}"),
}


def flatten(system: Struct, model: Any) -> dict[str, Any]:
    """The properties of one model of an object, whichever release laid it out."""
    fields: dict[str, Any] = {}
    structure = model.get("Structure") if isinstance(model, Struct) else None
    for part in (system.get("lti"), system, model, structure):
        if isinstance(part, Struct):
            fields |= {key.rstrip("_"): value for key, value in part.items()}
    if isinstance(structure, list):  # an identified model has one for each entry
        for key in ("IODelay", "Td"):
            fields[key] = [part.get(key) for part in structure]
    if isinstance(delay := fields.get("Delay"), Struct):
        fields |= {f"{key}Delay": _either(fields.get(f"{key}Delay"), v) for key, v in delay.items()}
    return fields


def entries(kind: str, fields: dict[str, Any], discrete: bool) -> Array:
    """The matrix of `Ratio` of a ``tf``, ``zpk``, ``idtf`` or ``idproc``."""
    try:
        if kind == "tf":
            pairs = zip(fields["num"], fields["den"], strict=True)
            found = [from_coefficients(_coefficients(n), _coefficients(d), "it") for n, d in pairs]
        elif kind == "zpk":
            triples = zip(fields["z"], fields["p"], np.ravel(fields["k"], "F"), strict=True)
            found = [from_roots(*triple, "it") for triple in triples]
        else:
            parts = fields["Structure"]
            parts = parts if isinstance(parts, list) else [parts]
            variable = fields.get("Variable") if discrete else "s"
            found = [_process(p) if kind == "idproc" else _identified(p, variable) for p in parts]
        if "IOSize" in fields:
            shape = [int(size) for size in np.ravel(fields["IOSize"])]
        else:
            sides = ("outname", "inname") if "inname" in fields else ("OutputName", "InputName")
            shape = [len(fields[side]) for side in sides]
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"this layout of a {kind} object is not known ({error}); {_SAVE_SS}"
        ) from None
    return np.array(found).reshape(shape, order="F")


def _either(first: Any, second: Any) -> Any:
    return second if first is None else [first, second]


def _coefficients(value: Any) -> Any:
    return value["poly"] if isinstance(value, Struct) else value  # Octave's class tfpoly


def _identified(part: Struct, variable: Any) -> Ratio:
    """An entry of an ``idtf``. A discrete one is in rising powers of 1 / z, by default."""
    keys = ("Numerator", "Denominator") if "Numerator" in part else ("num", "den")
    above, below = (as_array(part[key], key).ravel() for key in keys)
    variable = variable if isinstance(variable, str) and variable else "z^-1"
    if variable in ("z", "q") and len(above) != len(below):
        raise ValueError(f"the order of an idtf's coefficients in {variable} is unsure; {_SAVE_SS}")
    if variable not in ("s", "p"):
        size = max(len(above), len(below))
        above, below = (np.pad(c, (0, size - len(c))) for c in (above, below))
    return from_coefficients(above, below, "it")


def _process(part: Struct) -> Ratio:
    """An entry of an ``idproc``, whose type, such as P2IZ, says which parameters take part."""

    def value(key: str) -> float:
        return float(as_array(part[key], key).item())

    kind = "".join(part["Type"]).upper()
    if not re.fullmatch(r"P[0-3][DIUZ]*", kind):
        raise ValueError(f"the type {kind!r} of its process model is not known; {_SAVE_SS}")
    below, lags = np.array([1.0, 0] if "I" in kind else [1.0]), range(1, int(kind[1]) + 1)
    if "U" in kind:  # an underdamped pair stands for the first two lags
        below = np.convolve(below, [value("Tw") ** 2, 2 * value("Zeta") * value("Tw"), 1])
        lags = lags[2:]
    for k in lags:
        below = np.convolve(below, [value(f"Tp{k}"), 1])
    above = value("Kp") * np.array([value("Tz") if "Z" in kind else 0, 1])
    return from_coefficients(above, below, "it")
