"""The plant of the polynomial procedure, from the transfer functions P to x and T to y."""

import re
from typing import Any

import numpy as np

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.pencil.forms import polynomial_realisation
from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, ROUNDING, Array, nonzero, numerical_rank
from obstoolbox.systems.arguments import as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.descriptor.algebra import Matrices, add
from obstoolbox.systems.descriptor.system import DescriptorSystem, dss
from obstoolbox.systems.rational import TRANSFER_FUNCTIONS
from obstoolbox.systems.statespace import period_of, state_space

_OFF_AXIS = np.exp(-0.7j)  # turns the band's points away from any lightly damped pole
_ABSENT = RESIDUAL_LIMIT / 100  # a state with this share in an output is there by rounding
_COPY = RESIDUAL_LIMIT / 10  # dropping a mode that is seen so weakly still passes the certificate


def plant_from_state_transfer(P: Any, C: Any, T: Any) -> tuple[Any, Array | None]:
    """Realise P with x as its state. If that takes more states, K picks x out; else K is None."""
    if C is not None and T is not None:
        raise TypeError("give C or T, not both: each follows from the other")
    P = _as_transfer(P, "plant")
    if T is not None:
        C = _measurement_matrix(P, T := _as_transfer(T, "T"))
    n, m = P.shape
    C = as_matrix(C, "C", columns=n, why="one for each output of P, which are the states")
    labels = [re.sub(r"^y\[", "x[", label) for label in P.output_labels]
    names = {"inputs": P.input_labels, "outputs": len(C) if T is None else T.output_labels}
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


def _as_transfer(system: Any, name: str) -> DescriptorSystem:
    if isinstance(system, TRANSFER_FUNCTIONS):  # it may be improper
        return dss(system)
    return dss(as_plant(system, "perfect_observer", name=name))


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


def _measurement_matrix(P: Any, T: Any) -> Array:
    """The constant C of ``T(s) = C P(s)``, for two descriptor systems. It is fitted and checked."""
    if T.ninputs != P.ninputs:
        raise ValueError(f"T must have the {P.ninputs} inputs of P; got {T.ninputs}")
    if period_of(T) != period_of(P):
        raise ValueError(f"T must have the sample time of P, dt = {P.dt}; got {T.dt}")
    discrete, poles = bool(P.dt), P.poles()
    points = band(poles, np.zeros(0), discrete, 1.0)
    points = np.exp(np.log(points) * _OFF_AXIS) if discrete else points * _OFF_AXIS
    x, y = (S(points, squeeze=False) for S in (P, T))
    # Each state, and then each point and input, is brought to the same size.
    units = nonzero(np.median(np.abs(x).max(axis=1, initial=0), axis=1))
    x, y = x.reshape(len(x), -1).T, y.reshape(len(y), -1).T
    sizes = nonzero(np.linalg.norm(x / units, axis=1))[:, None]
    x, y = (np.vstack([M.real, M.imag]) for M in (x / units / sizes, y / sizes))
    lengths = nonzero(np.linalg.norm(x, axis=0))
    x = x / lengths
    if numerical_rank(x, tol=RESIDUAL_LIMIT) < P.noutputs:
        raise AccuracyError(
            "T does not determine C, since a combination of the rows of P is 0, or nearly: the "
            "inputs do not move those states apart. Give C in place of T"
        )
    C = np.zeros((T.noutputs, P.noutputs))
    for row, output, label in zip(C, y.T, T.output_labels, strict=True):
        size = np.linalg.norm(output)
        present = np.abs(np.linalg.lstsq(x, output)[0]) > _ABSENT * size
        row[present] = np.linalg.lstsq(x[:, present], output)[0]
        if not (misfit := np.linalg.norm(x @ row - output)) <= RESIDUAL_LIMIT * size:
            raise ValueError(
                f"T is not C P for any constant C: the nearest misses {label} by "
                f"{misfit / size:.2g} of its size. Check T, and give its coefficients in full"
            )
    return C / lengths / units
