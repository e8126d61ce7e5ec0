"""The first step of the polynomial procedure: C from the transfer functions to x and to y."""

from typing import Any

import numpy as np

from obstoolbox.errors import AccuracyError
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, nonzero, numerical_rank
from obstoolbox.systems.statespace import period_of

_OFF_AXIS = np.exp(-0.7j)  # turns the band's points away from any lightly damped pole
_ABSENT = RESIDUAL_LIMIT / 100  # a state with this share in an output is there by rounding


def measurement_matrix(P: Any, T: Any) -> Array:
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
