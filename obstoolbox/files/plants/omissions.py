"""What a file says of a plant that the plant cannot hold. Each is refused, or warned of."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.files.plants.candidates import DELAYS, OFFSETS, Candidate
from obstoolbox.files.plants.values import Struct
from obstoolbox.systems.operating import operating_point

#: Fields of a user's struct that are often a delay, though no MATLAB class calls one so.
_LIKELY_DELAYS = ("delay", "delays", "deadtime", "timedelay", "td")


def is_nonzero(value: Any) -> bool:
    """Whether a matrix, or any in a cell or a struct, has an entry other than 0."""
    if isinstance(value, dict | list):
        return any(map(is_nonzero, value.values() if isinstance(value, dict) else value))
    if scipy.sparse.issparse(value):
        return bool(value.count_nonzero())
    return isinstance(value, np.ndarray) and bool(value.any())


def refuse_delays(candidate: Candidate) -> None:
    """A model without its delay is another model."""
    for key, value in candidate.lookup(DELAYS + ("td",) * candidate.is_object).items():
        # Even an internal delay of 0 closes a loop through further rows and columns of D.
        if is_nonzero(value) or (key == "InternalDelay" and _has_hidden_signals(candidate)):
            raise ValueError(
                f"it has a time delay ({key}), and would be another model without it; in MATLAB, "
                "make the delay part of the states with pade or absorbDelay, and save it again"
            )


def warn_of_omissions(candidate: Candidate, plant: Any) -> None:
    """Warn the caller of `load_plant` of all that the plant lacks."""
    lost = []
    labels = plant.input_labels + plant.output_labels + plant.state_labels
    if garbled := [label for label in labels if "\N{REPLACEMENT CHARACTER}" in label]:
        lost.append(
            f"the names {garbled} are not stored as UTF-8; pass inputs=, outputs= or states="
        )
    for unit in candidate.lookup(("timeunit",)).values():
        if isinstance(unit, str | list) and (unit := "".join(map(str, unit))) not in (
            "",
            "seconds",
        ):
            lost.append(
                f"the plant's unit of time is {unit}; its sample time and poles stay in that "
                "unit, whereas dates and durations in a log count in seconds"
            )
    offsets = [key for key, value in candidate.lookup(OFFSETS).items() if is_nonzero(value)]
    if offsets and operating_point(plant) is None:
        lost.append(
            f"the offsets of {candidate.name} ({', '.join(offsets)}) are left out, since they are "
            "no equilibrium of these matrices; the plant's signals are deviations from them"
        )
    delays = [key for key, value in candidate.lookup(_LIKELY_DELAYS).items() if is_nonzero(value)]
    if delays and candidate.kind == "struct":
        lost.append(
            f"{candidate.name}.{delays[0]} is left out; if it is a time delay, make it part of the "
            "states with control.pade"
        )
    if noise := _noise_model(candidate):
        lost.append(
            f"the noise model of {candidate.name} ({noise}) is left out; the plant is its "
            "response to the measured inputs"
        )
    if candidate.exported_kind == "lipschitz" and not hasattr(plant, "g"):
        lost.append(
            "the file is of a Lipschitz observer, and does not hold its nonlinearity g, so this "
            "is only the linear part; pass g= the function g(z, [y, u]) to have all of it"
        )
    for message in lost:
        warnings.warn(message, stacklevel=3)


def _has_hidden_signals(candidate: Candidate) -> bool:
    size, D = candidate.fields.get("IOSize"), candidate.fields.get(candidate.spelling("D") or "")
    if size is None or not isinstance(D, np.ndarray):
        return False
    return D.size > 1 and tuple(np.ravel(size)) != D.shape


def _noise_model(candidate: Candidate) -> str | None:
    """The property that colours the noise of an identified model, if one does."""
    if candidate.kind == "idss" and is_nonzero(candidate.fields.get(candidate.spelling("K") or "")):
        return "K"
    noise = candidate.fields.get("NoiseTF")
    if isinstance(noise, Struct):
        pairs = zip(noise.get("num", ()), noise.get("den", ()), strict=False)
        return None if all(np.array_equal(*pair) for pair in pairs) else "NoiseTF"
    return None
