"""What follows from an estimate of ``K x``: other functionals, and the plant's outputs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array
from obstoolbox.systems.plant import model_of


class OutputMap(NamedTuple):
    """The plant's outputs as a design predicts them: ``predict(t, estimate, known inputs)``.

    Where that is linear, `matrices` are the C and D of ``C estimate + D u + bias``. `copies_y` says
    that the prediction follows every change of y at once, so that the residual is always 0.
    """

    predict: Callable[[float, Array, Array], Array]
    matrices: tuple[Array, Array] | None = None
    copies_y: bool = False
    bias: Array | float = 0.0


def feedthrough(design: Any) -> Array:
    """The direct term from the known inputs to the plant's outputs."""
    plant = design.plant
    D = plant._explicit().D[0] if model_of(plant).is_implicit else plant.D
    return D[:, list(design.known_inputs)]


def combination(K: Array, M: Array) -> Array | None:
    """The matrix that gives ``M x`` from ``K x``, in any units; None if there is none."""
    if np.array_equal(K, np.eye(K.shape[1])):
        return M
    columns = row_scales(np.vstack([row_scales(one)[:, None] * one for one in (K, M)]).T)
    K, M = K * columns, M * columns
    rows = row_scales(K)
    mix = np.linalg.lstsq(K.T * rows, M.T)[0].T * rows
    missed = np.linalg.norm(mix @ K - M, axis=1) > RESIDUAL_LIMIT * np.linalg.norm(M, axis=1)
    return None if missed.any() else mix
