"""The part of a linear observer that reaches its estimate."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.linear.protocol import LinearDesign


def visible_part(observer: LinearDesign) -> tuple[Any, Array]:
    """The observer without the states that its estimate does not see, and the map back."""
    s = state_scales(observer.A, observer.C)
    F, L = observer.A * s / s[:, None], observer.C * s
    stair = staircase(F, row_scales(L)[:, None] * L)
    if stair.dimension == len(F):
        return observer, np.eye(len(F))
    Q = stair.Q[:, : stair.dimension]
    B, T = (Q.T / s @ M for M in (observer.B, observer.transform))
    own = {"A": Q.T @ F @ Q, "B": B, "C": L @ Q, "transform": T, "_requested_poles": None}
    kept = ("D", "functional", "known_inputs", "_unknown", "_estimates_state", "_decay")
    return SimpleNamespace(**own, **{key: getattr(observer, key) for key in kept}), s[:, None] * Q
