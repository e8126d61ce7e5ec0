"""What single precision would cost an exported observer."""

import warnings
from typing import Any

import numpy as np

from obstoolbox.linalg.balancing import balance, balanced_matrix
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.tolerances import Array
from obstoolbox.report.export.c_model import SampledModel
from obstoolbox.simulation.discretisation import discretise

#: Error from rounding, as a share of the estimate, that draws a warning.
FLOAT_LIMIT = 1e-3
_ROUNDING = 2.0**-24
_ADVICE = "Use precision='double', a longer sample time, or a design of lower gain"


def check_single_precision(design: Any, model: SampledModel) -> None:
    """Refuse coefficients that a float cannot hold, and warn of lost stability or accuracy."""
    largest = max(np.abs(M).max(initial=0) for M in model.matrices().values())
    if largest > float(np.finfo(np.float32).max):
        raise ValueError(f"a coefficient of {largest:.3g} does not fit a float; use 'double'")
    A, B = model.A, model.B if model.B1 is None else np.abs(model.B) + np.abs(model.B1)
    rounded = A.astype(np.float32).astype(float)
    if model.substeps and model.dt:
        step = model.dt / model.substeps
        rounded, (A, B0, B1) = discretise(rounded, B, step)[0], discretise(A, B, step)
        B = B0 + B1
    radius = np.abs(np.linalg.eigvals(rounded)).max(initial=0)
    if radius >= 1:
        problem = f"is not stable: rounding moves a pole to a radius of {radius:.9g}"
    elif (share := rounding_share(design, A, B)) > FLOAT_LIMIT:
        problem = f"loses accuracy: rounding may reach {100 * share:.2g} % of an estimate"
    else:
        return
    warnings.warn(f"in float this observer {problem}. {_ADVICE}", stacklevel=3)


def rounding_share(design: Any, A: Array, B: Array) -> float:
    """The error of an estimate over its size, if each product is rounded the worst way.

    Sizes are those of a plant whose balanced states are all 1, so that units do not matter. The
    rounding of each state is passed through the observer at the frequency that it favours most.
    """
    plant = design.plant
    x = balance(plant.A, plant.C)
    y, wanted = np.abs(plant.C) @ x, np.abs(design.functional) @ x
    z = np.abs(design.transform) @ x if hasattr(design, "transform") else x[: len(A)]
    error = np.abs(design.C) @ z + np.abs(design.D[:, : len(y)]) @ y
    if len(A):
        A_balanced, scale = balanced_matrix(A)
        entering = (np.abs(A) @ z + np.abs(B[:, : len(y)]) @ y) / scale
        poles = np.linalg.eigvals(A_balanced)
        angles = np.abs(np.angle(poles[np.argsort(-np.abs(poles))[:10]]))
        points = np.exp(1j * np.unique(np.r_[0, np.geomspace(1e-4, np.pi, 10), angles]))
        response = design.C * scale @ frequency_response(A_balanced, np.diag(entering), points)
        error = error + np.linalg.norm(response, axis=2).max(axis=0)
    return float(_ROUNDING * np.max(error[wanted > 0] / wanted[wanted > 0], initial=0))
