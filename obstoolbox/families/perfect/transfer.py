"""The plant of a perfect observer that is asked for from ``x = P(s) u`` and ``y = C x``."""

import re
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.pencil.forms import polynomial_realisation
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, ROUNDING, Array
from obstoolbox.systems.arguments import as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.algebra import Matrices, add
from obstoolbox.systems.descriptor.system import DescriptorSystem, dss
from obstoolbox.systems.statespace import state_space

_COPY = RESIDUAL_LIMIT / 10  # dropping a mode that is seen so weakly still passes the certificate


def plant_from_state_transfer(P: Any, C: Any) -> tuple[Any, Array | None]:
    """Realise P with x as its state. If that takes more states, K picks x out; else K is None."""
    P = dss(P if isinstance(P, ct.TransferFunction) else as_plant(P, "perfect_observer"))
    n, m = P.shape
    C = as_matrix(C, "C", columns=n, why="one for each output of P, which are the states")
    labels = [re.sub(r"^y\[", "x[", label) for label in P.output_labels]
    names = {"inputs": P.input_labels, "outputs": len(C)}
    form = P._explicit()
    A, B, to_x = _observable_part(form.A, form.B, form.C)
    if len(A) == n == len(orthonormal_outputs(to_x)) and not form.D.any():
        from_x = np.linalg.inv(to_x)
        A, B = _without_rounding(to_x, A, from_x), _without_rounding(to_x, np.eye(n), B)
        return state_space(A, B, C, np.zeros((len(C), m)), P.dt, states=labels, **names), None
    slow = Matrices(np.eye(len(A)), A, B, to_x, np.zeros((n, m)))
    E, A, B, to_x, D = add(slow, Matrices(*polynomial_realisation(form.D)))
    k = len(A)
    K = np.eye(n, k + n, k)
    A = np.block([[A, np.zeros((k, n))], [to_x, -np.eye(n)]])
    states = [*(f"internal[{i}]" for i in range(k)), *labels]
    E, B = np.pad(E, (0, n)), np.vstack([B, D])
    return DescriptorSystem(A, B, C @ K, 0, E, P.dt, states=states, **names), K


def _without_rounding(left: Array, middle: Array, right: Array) -> Array:
    """The product, with exact zeros. Rounding there would call for needless derivatives."""
    product = left @ middle @ right
    sizes = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
    return np.where(np.abs(product) > ROUNDING * np.linalg.norm(middle) * sizes, product, 0.0)


def _observable_part(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Drop the copies of a pole that realising the entries of P one by one has made."""
    s = state_scales(A, C)
    A, B, C = A * s / s[:, None], B / s[:, None], C * s
    stair = staircase(A, orthonormal_outputs(C) @ C, _COPY)
    Q = stair.Q[:, : stair.dimension]
    return Q.T @ A @ Q, Q.T @ B, C @ Q
