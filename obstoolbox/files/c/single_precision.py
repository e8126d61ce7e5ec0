"""What single precision would cost an exported observer."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from obstoolbox.files.c.syntax import check_range
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.scaling import row_scales, scaled_matrix, state_scales
from obstoolbox.linalg.tolerances import TINY, Array, decay_rates
from obstoolbox.observers.sampled import SampledModel
from obstoolbox.simulation.solvers.discretisation import discretise
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

#: Error from rounding, as a share of the estimate, that draws a warning.
FLOAT_LIMIT = 1e-3
_ROUNDING = 2.0**-24  # of one operation on floats
#: A scaled state that responds less than this is rounding: the inputs do not reach it.
_UNREACHED = 1e-12
_ADVICE = "Use precision='double', a longer sample time, or a design of lower gain"


def check_single_precision(design: Any, model: SampledModel) -> None:
    """Refuse coefficients that a float cannot hold, and warn of lost stability or accuracy."""
    check_range("float", *model.matrices().values())
    A, B = model.A, model.B if model.B1 is None else model.B + model.B1
    rounded = A.astype(np.float32).astype(float)
    if model.substeps and model.dt:
        step = model.dt / model.substeps
        rounded, (A, B0, B1) = discretise(rounded, B, step)[0], discretise(A, B, step)
        B = B0 + B1
    radius = np.abs(np.linalg.eigvals(rounded)).max(initial=0)
    if radius >= 1:
        problem = f"is not stable: rounding moves a pole to a radius of {radius:.9g}"
    elif (share := rounding_share(design, A, B, model)) > FLOAT_LIMIT:
        part = f"{100 * share:.2g} %" if share < 0.99 else "the whole"
        problem = f"loses accuracy: rounding may reach {part} of an estimate"
    else:
        return
    warnings.warn(f"in float this observer {problem}. {_ADVICE}", stacklevel=5)


def rounding_share(design: Any, A: Array, B: Array, model: SampledModel) -> float:
    """The error of an estimate over its size, if each product is rounded the worst way.

    The rounding of each state is passed through the observer ``z[k+1] = A z[k] + B s[k]`` at the
    frequency that it favours most. The sizes of the signals are not known, so two guesses are
    tried, neither of which depends on units, and the milder result counts.
    """
    plant, shares = design.plant, []
    if not model_of(plant).has_linear_part:
        return 0.0  # nothing gives sizes to its signals
    passed = _passed_on(A, model.C)
    for x, u in _sizes(design):
        y, wanted = np.abs(plant.C) @ x + np.abs(plant.D) @ u, np.abs(design.functional) @ x
        s = np.r_[y, u[list(design.known_inputs)]]
        if model.transform is None:
            z = np.abs(np.linalg.solve(np.eye(len(A)) - A, B)) @ s
        else:
            z = np.abs(model.transform) @ x
        entering = np.abs(A) @ z + np.abs(B) @ s
        error = np.linalg.norm(passed * entering, axis=2).max(axis=0)
        error += np.abs(model.C) @ z + np.abs(model.D) @ s
        if (wanted > 0).any():
            shares.append(np.max(error[wanted > 0] / wanted[wanted > 0]))
    return _ROUNDING * float(min(shares, default=0))


def _passed_on(A: Array, C: Array) -> Array:
    """``|C (z I - A)^-1|`` over the unit circle, the resonances included."""
    if not len(A):
        return C[None]
    A, scale = scaled_matrix(A)
    poles = np.linalg.eigvals(A)
    angles = np.abs(np.angle(poles[np.argsort(-np.abs(poles))[:10]]))
    points = np.exp(1j * np.unique(np.r_[0, np.geomspace(1e-4, np.pi, 10), angles]))
    return np.abs(C * scale @ frequency_response(A, np.diag(1 / scale), points))


def _sizes(design: Any) -> Iterator[tuple[Array, Array]]:
    """Sizes of x and u: scaled states of 1, and the response to inputs at the observer's pace."""
    plant, period = design.plant, period_of(design)
    scale = state_scales(plant.A, plant.C)
    yield scale, np.zeros(plant.ninputs)
    if not model_of(plant).is_state_space or not len(design.error_poles) or not plant.B.any():
        return
    growth = -decay_rates(plant.poles(), period).min(initial=0)
    rate = growth + min(decay_rates(design.error_poles, period).min(), 1 / (period or TINY))
    points = rate * np.array([1, 1 + 3j, 1 + 10j])
    A, B = plant.A * scale / scale[:, None], plant.B / scale[:, None]
    response = np.abs(frequency_response(A, B, np.exp(points * period) if period else points))
    response = response.max(axis=0)
    u = row_scales(response.T)
    x = response @ u
    yield scale * np.where(x > _UNREACHED, x, 0), u
