"""The operating point that a file states for a plant."""

from typing import Any

import numpy as np

from obstoolbox.files.plants.candidates import OFFSETS, Candidate
from obstoolbox.systems.operating import OperatingPoint

#: The field of MATLAB's struct ``Offsets``, and the variable that says the same.
_SPELLINGS = {"x": "stateoffset", "u": "inputoffset", "y": "outputoffset", "dx": ""}
#: A derivative under this share of the state is what trimming a plant leaves.
_TRIMMED = 1e-9


def stored_point(
    candidate: Candidate, overrides: dict[str, Any], sizes: tuple[int, int, int], dt: Any
) -> OperatingPoint | None:
    """Its offsets, if they are an equilibrium of a plant of so many states, inputs and outputs.

    With ``Offsets``, ``x' = dx + A (x - x0) + B (u - u0)``, where x' may be the next sample.
    """
    found = {key.lower(): value for key, value in candidate.lookup(OFFSETS).items()}
    struct = found.get("offsets", {})
    if not found or not isinstance(struct, dict) or overrides.keys() & set("ABCDE"):
        return None
    parts = []
    for (field, name), size in zip(_SPELLINGS.items(), (*sizes, sizes[0]), strict=True):
        value = np.ravel(struct.get(field, found.get(name, [])))
        if value.dtype.kind not in "iuf" or value.size not in (0, 1, size):
            return None
        parts.append(np.resize(value.astype(float), size))
    x, u, y, dx = parts
    if not np.isfinite(stacked := np.concatenate(parts)).all() or not stacked.any():
        return None
    if struct and (np.abs(dx - x * bool(dt)) > _TRIMMED * np.abs(x)).any():
        return None
    return OperatingPoint(x, u, y)
