"""`linearize`: the linear model of a plant at an operating point, which it keeps."""

import warnings
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import listing
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.nonlinear.local import as_state_and_input, slopes
from obstoolbox.systems.operating import (
    LinearisedSystem,
    OperatingPoint,
    at_point,
    without_remainders,
)
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.statespace import names_of

#: A state is at rest if its rate is under this share of its terms; a typed point has few digits.
_AT_REST = 1e-4
#: A rate is rounding if a move that should change it by this share leaves it exactly as it is.
_RESOLVED = 1e-3


def linearize(plant: Any, x: Any, u: Any = None) -> LinearisedSystem:
    """Linearise a plant at an operating point, and keep that point.

    With ``x'`` the derivative or the next sample, and (x, u, y) the point, the deviations obey::

        dx' = A dx + B du,    dy = C dx + D du

    Every design made on the result reads and gives absolute values: on logs, in `simulate`, in
    diagrams and in exported code. Its matrices are those of the deviations.

    Parameters
    ----------
    plant : system
        A `control.nlsys` or any explicit plant, continuous or discrete. It is taken at time 0.
    x : array_like, mapping or control.OperatingPoint
        The state, in order or by label; or the result of `control.find_operating_point`. A point
        that is not an equilibrium draws a warning.
    u : array_like or mapping, optional
        The input. The default is 0, or that of the ``OperatingPoint``.

    Returns
    -------
    LinearisedSystem
        A `control.StateSpace` with the plant's labels and an ``operating_point``. Its matrices are
        exact where the plant can be traced; ``derivatives`` says whether it could.

    Examples
    --------
    >>> import control as ct, obstoolbox as ot
    >>> tank = ct.nlsys(lambda t, x, u, params: u - 0.5 * x**0.5, states=["level"], inputs=1)
    >>> model = ot.linearize(tank, 4, 1)
    >>> model.A.tolist(), model.operating_point
    ([[-0.125]], OperatingPoint(states=[4.0], inputs=[1.0], outputs=[4.0]))
    >>> ot.luenberger_observer(model, -2).estimate([4, 4, 4], u=1, T=0.1).tolist()
    [[4.0, 4.0, 4.0]]
    """
    plant, solved = as_plant(plant, "linearize", PlantModel), isinstance(x, ct.OperatingPoint)
    if (model := model_of(plant)).is_implicit or model.has_memory:
        raise TypeError(f"linearize cannot treat {model.description}, which is linear already")
    x, u = as_state_and_input(x, u, plant)
    n, where = len(x), f"at x = {x}, u = {u}"

    def rate(point: Array) -> Array:
        state, inputs = np.split(point.copy(), [n])
        return np.ravel(model.dynamics(0.0, state, inputs)) - point[:n] * bool(plant.dt)

    def examined(point: Array) -> tuple[tuple[Array, ...], str, list[int]]:
        """The matrices at a point, how they were found, and the states that move there."""
        if model.is_state_space:
            matrices, how = tuple(model.linear_part()[1:]), "those of the plant, which is linear"
        else:
            traced = model.traced([(0.0, point[:n], point[n:])])
            matrices, how = slopes(traced, point[:n], point[n:]), traced.description
        jacobian = np.hstack([matrices[0] - np.eye(n) * bool(plant.dt), matrices[1]])
        return matrices, how, _moving(rate, jacobian, point)

    with np.errstate(all="ignore"):
        point, y = np.r_[x, u], np.ravel(model.output(0.0, x.copy(), u.copy()))
        if not np.isfinite(np.r_[rate(point), y]).all():
            raise ValueError(f"the plant's equations are not finite {where}")
        (A, B, C, D), how, moving = examined(point)
        if not all(np.isfinite(M).all() for M in (A, B, C, D)):
            raise ValueError(f"the plant has no finite slope {where}; choose a point beside it")
        # What a solver leaves of a 0 would also couple states that are not coupled. Its tolerance
        # is in the plant's own units, in which 1 is of ordinary size.
        rounded = without_remainders(point, float(solved))
        if moving and (rounded != point).any():
            matrices, _, still_moving = examined(rounded)
            if not still_moving and all(np.isfinite(M).all() for M in matrices):
                (A, B, C, D), moving = matrices, []
        if moving:
            rates = [f"{plant.state_labels[i]} by {rate(point)[i]:.3g}" for i in moving]
            warnings.warn(
                f"the point is not an equilibrium: {where} the plant changes {listing(rates)} "
                f"{'a sample' if plant.dt else 'per unit time'}. The linear model leaves that out, "
                "so estimates will be biased; find one with control.find_operating_point",
                stacklevel=2,
            )
    system = LinearisedSystem(A=A, B=B, C=C, D=D, dt=plant.dt, derivatives=how, **names_of(plant))
    system.name = f"{plant.name}$linearized"
    return at_point(system, OperatingPoint(x, u, y))


def _moving(rate: Callable[[Array], Array], jacobian: Array, point: Array) -> list[int]:
    """The states whose rate is neither small beside its own terms, nor rounding."""
    drift = rate(point)

    def is_rounding(i: int) -> bool:
        # Constants that cancel, as m g / m - g, are terms that no slope shows.
        for j in np.flatnonzero(jacobian[i]):
            move = np.eye(len(point))[j] * _RESOLVED * drift[i] / jacobian[i, j]
            try:
                if rate(point + move)[i] == drift[i] == rate(point - move)[i]:
                    return True
            except (
                ArithmeticError,
                LookupError,
                ValueError,
            ):  # the move left the domain, as of math.sqrt
                continue
        return False

    resting = np.abs(drift) <= _AT_REST * np.abs(jacobian) @ np.abs(point)
    return [i for i in np.flatnonzero(~resting).tolist() if not is_rounding(i)]
