"""The full-order Luenberger observer."""

from typing import Any

import numpy as np

from obstoolbox.design.injection import Injection, injection_gain
from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem, Solution, standard_problem
from obstoolbox.design.retries import verified_design
from obstoolbox.errors import NoObserverError
from obstoolbox.linalg.tolerances import EPS, Array, cancelling_product
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.systems.arguments import as_choice
from obstoolbox.systems.conversion import as_plant


def luenberger_observer(
    plant: Any, poles: Any = None, *, decay: float | None = None, form: str = "predictor"
) -> LinearObserver:
    """Design the full-order observer ``xhat' = A xhat + B u + L (y - C xhat - D u)``.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    poles : sequence, number, callable, "deadbeat" or None
        The poles of the error, of any multiplicity: one for each observable mode, one number to
        repeat, or a function from their count to the poles. ``"deadbeat"`` ends the error in the
        fewest samples. None picks well-conditioned poles that suit the plant's time scale.
        Unobservable modes stay, and are reported as `fixed_poles`.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    form : {"predictor", "current"}
        In discrete time, whether the estimate of ``x[k]`` uses the outputs up to ``y[k-1]`` or
        also ``y[k]``. The error of the current form follows ``(I - L C) A``.

    Returns
    -------
    LinearObserver
        A verified `control.StateSpace` from ``[y, u]`` to the estimate, with L as its `gain`.

    Raises
    ------
    NoObserverError
        If an unobservable mode does not decay, or is asked to move.
    AccuracyError
        If the poles cannot be met in double precision.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> ot.luenberger_observer(plant, poles=-2).gain.round(9)
    array([[4.],
           [4.]])
    """
    plant = as_plant(plant, "luenberger_observer")
    current = is_current(form, plant)
    problem = standard_problem(plant, filtered=not current)

    def build(request: PoleRequest) -> LinearObserver:
        find = _current_gain if current else injection_gain
        exact = len(problem.A) == plant.nstates
        gain, requested, fixed = find(problem.A, problem.C, request, exact, problem.B, plant)
        return full_order_observer(
            problem,
            problem.A @ gain if current else gain,
            gain if current else None,
            method="luenberger",
            requested_poles=requested,
            fixed_poles=fixed,
            decay=request.decay,
        )

    request = PoleRequest.parse(poles, decay, problem.period)
    return verified_design(problem, request, build, "The Luenberger observer")


def _current_gain(
    A: Array, C: Array, request: PoleRequest, exact: bool, B: Array, plant: Any
) -> Injection:
    """L for ``A - L C A``."""
    try:
        return injection_gain(A, cancelling_product(C, A, len(A) * EPS), request, exact, B, plant)
    except NoObserverError as error:
        injection_gain(A, C, request, exact, B, plant)  # raises if the cause is not the form
        raise NoObserverError(
            "the current form keeps an error pole at 0 for each independent direction that A maps "
            "to zero. List 0 among the poles that often, or use form='predictor'"
        ) from error


def is_current(form: Any, plant: Any) -> bool:
    """Check the `form` argument."""
    current = as_choice(form, "form", ("predictor", "current")) == "current"
    if current and not plant.dt:
        raise ValueError("form='current' needs a discrete-time plant; this one is continuous")
    return current


def full_order_observer(
    problem: Problem,
    predictor: Array,
    update: Array | None = None,
    cls: type[LinearObserver] = LinearObserver,
    **details: Any,
) -> LinearObserver:
    """The observer with this predictor gain; in current form if there is an `update` gain."""
    A, C, K = problem.A, problem.C, problem.K
    M = np.zeros((len(K), len(C))) if update is None else K @ update
    solution = Solution(A - predictor @ C, predictor, K - M @ C, M, np.eye(len(A)))
    of_y = problem.measurement[:, : problem.plant.noutputs]
    gain = (predictor if update is None else update) @ of_y
    form = "predictor" if update is None else "current"
    return problem.observer(solution, cls, gain=gain, form=form, **details)
