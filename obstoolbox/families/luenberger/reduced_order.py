"""The reduced-order observer, which estimates only what the outputs do not show."""

from typing import Any

import numpy as np

from obstoolbox.design.injection import Injection, staircase_gain
from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import Problem, Solution, standard_problem
from obstoolbox.design.retries import verified_design
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.staircase import staircase
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.systems.conversion import as_plant


def reduced_observer(
    plant: Any, poles: Any = None, *, decay: float | None = None
) -> LinearObserver:
    """Design the observer of order ``n - rank C``.

    With the measured part x1 and the rest x2, its state follows ``x2 - L x1``, scaled, and its
    error ``A22 - L A12``. The outputs pass straight to the estimate, and so does their noise.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    poles : sequence, number, callable, "deadbeat" or None
        The ``n - rank C`` poles of the error; see `luenberger_observer`.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.

    Returns
    -------
    LinearObserver
        A verified `control.StateSpace` from ``[y, u]`` to the estimate of the whole state.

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
    >>> ot.reduced_observer(plant, poles=[-5]).order
    1
    """
    plant = as_plant(plant, "reduced_observer")
    unscaled = standard_problem(plant)

    def build(request: PoleRequest) -> LinearObserver:
        problem = unscaled.scaled(request.speed_factor, request.scaling_rate)
        solution, injection = reduced_solution(problem, request, len(problem.A) == plant.nstates)
        return problem.observer(
            solution.scaled(scaled_matrix(solution.F)[1]),  # so that others evaluate it accurately
            LinearObserver,
            method="reduced",
            requested_poles=injection.requested,
            fixed_poles=injection.fixed,
            decay=request.decay,
        )

    request = PoleRequest.parse(poles, decay, unscaled.period)
    return verified_design(unscaled, request, build, "The reduced-order observer")


def reduced_solution(
    problem: Problem, request: PoleRequest, exact: bool = False
) -> tuple[Solution, Injection]:
    """Gopinath's observer of a scaled problem. Unless `exact`, spare poles are passed over."""
    stair = staircase(problem.A, problem.C)
    p = len(problem.C)
    injection = staircase_gain(
        problem.A, problem.C, stair, request, exact, problem.plant, reduced=True
    )
    L, A, Q = injection.gain, stair.A, stair.Q
    to_x1 = stair.C[:, :p].T  # orthogonal, as the rows of C are orthonormal
    F = A[p:, p:] - L @ A[:p, p:]
    H = (A[p:, :p] - L @ A[:p, :p] + F @ L) @ to_x1
    M = problem.K @ (Q[:, :p] + Q[:, p:] @ L) @ to_x1
    T = np.hstack([-L, np.eye(len(F))]) @ Q.T
    return Solution(F, H, problem.K @ Q[:, p:], M, T), injection
