"""Observers of linear plants by LMIs: pole regions, H2 and H-infinity, polytopes."""

from contextlib import suppress
from typing import Any

import numpy as np

from obstoolbox.design.injection import require_detectable
from obstoolbox.design.problem import Solution, standard_problem
from obstoolbox.design.refusals import moved_states
from obstoolbox.design.regions import PoleRegion, as_region, stable_region
from obstoolbox.errors import AccuracyError, NoObserverError, NoObserverFoundError
from obstoolbox.families.kalman.steady_state import kalman_observer, noise_factors
from obstoolbox.families.lmi.observer import LMIObserver, Objective
from obstoolbox.families.lmi.synthesis import Inequalities, Synthesis
from obstoolbox.linalg.lmi import MAX_LMI_STATES, check_lmi_size, positive_definite, solver_name
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_choice, as_count, as_matrix, as_number, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import StateSpaceModel
from obstoolbox.systems.statespace import period_of

_ADVICE = "Widen the region or measure more outputs, or use luenberger_observer or kalman_observer"


def lmi_observer(
    plant: Any,
    region: PoleRegion | None = None,
    objective: str | None = None,
    *,
    Q: Any = None,
    R: Any = None,
    G: Any = None,
    N: Any = None,
    weight: Any = None,
    decay: float | None = None,
    solver: str | None = None,
    max_states: int = MAX_LMI_STATES,
) -> LMIObserver:
    """Design a full-order observer with its poles in a region, or of least H2 or H-infinity error.

    For the plant ``x' = A x + B u + G w``, ``y = C x + D u + v``, the error obeys
    ``e' = (A - L C) e + G w - L v``. The objective is the norm from ``(w, v)``, scaled by the root
    of ``[[Q, N], [N', R]]``, to ``weight @ e``. With no region, ``"h2"`` is the Kalman filter.

    Parameters
    ----------
    plant : system or list of systems
        A linear plant, or the vertices of a polytope. One gain then meets the region and the
        bound for every convex combination of their (A, C), provided that the observer runs that
        same model. The observer returned runs the model of the first.
    region : PoleRegion, optional
        Where the error poles must be. They are stable in any case.
    objective : {None, "h2", "hinf"}
        The norm to minimise. With None the poles are put well inside the region. Where
        the region binds, or in a polytope, what is minimised is an upper bound of the norm.
    Q, R : array_like, optional
        The sizes (covariances) of w and v: a matrix, its diagonal or one number. 1 by default.
    G : array_like, optional
        How the disturbance enters. The identity by default, not B.
    N : array_like, optional
        The covariance between w and v.
    weight : array_like, optional
        The errors that count, one column for each state. The identity by default.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    solver : str, optional
        Any SDP solver that PICOS finds installed; CVXOPT by default.
    max_states : int, optional
        A larger plant is refused at once, as the time grows with the sixth power of the size.

    Returns
    -------
    LMIObserver
        A verified `control.StateSpace` from ``[y, u]`` to the estimate, with L as its `gain`.

    Raises
    ------
    NoObserverError
        If an unobservable mode is outside the region, or the objective has no stable optimum
        because no noise drives a mode on the stability boundary.
    NotFoundError
        If no one gain is found for the polytope. It is a `NoObserverError` too.
    AccuracyError
        If the LMI is too ill-conditioned for double precision.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> region = ot.PoleRegion.strip(-8, -2) & ot.PoleRegion.cone(0.8)
    >>> region.contains(ot.lmi_observer(plant, region).error_poles).tolist()
    [True, True]
    >>> ot.lmi_observer(plant, objective="h2", G=[0, 1], Q=4).gain.round(3)
    array([[2.],
           [2.]])
    """
    plants = _vertices(plant)
    problem = standard_problem(first := plants[0])
    limit = as_count(max_states, "max_states", 1)
    check_lmi_size(first.nstates, limit, "kalman_observer or luenberger_observer(decay=...)")
    decay = 0.0 if decay is None else as_number(decay, "decay", nonnegative=True)
    allowed = _allowed_region(region, problem.period, decay)
    goal = _objective(problem, objective, Q=Q, R=R, G=G, N=N, weight=weight)
    pairs = [(vertex.A, vertex.C) for vertex in plants]
    inequalities = Inequalities(pairs, goal, problem.discrete, solver_name(solver), allowed)
    fixed = [_fixed_poles(plants, k, allowed) for k in range(len(plants))]

    binding = region is not None or decay > 0
    if goal is not None and not binding and len(plants) == 1:
        # Where noise leaves a mode on the stability boundary alone, no stable gain is the best.
        with suppress(AccuracyError):
            kalman_observer(first, 1 if Q is None else Q, 1 if R is None else R, G=G, N=N)
    found = _solve(inequalities, pairs, allowed) if binding else inequalities.solve(None)
    if found is None and len(plants) > 1:
        raise NoObserverFoundError(
            f"no one gain and Lyapunov matrix were found that keep all {len(plants)} plants in "
            f"{allowed}. Widen the region, or split the polytope and schedule the gain"
        )
    if found is None:
        raise AccuracyError(
            f"an observer with poles in {allowed} exists, but no solution of its LMI passed the "
            "check in double precision, which resolves a Lyapunov matrix of condition up to about "
            f"1e13. {_ADVICE}"
        )
    L, I = found.gain, np.eye(first.nstates)
    observer = problem.observer(
        Solution(first.A - L @ first.C, L, I, np.zeros(L.shape), I),
        LMIObserver,
        method=f"lmi_{objective}" if objective else "lmi",
        gain=L,
        form="predictor",
        fixed_poles=fixed[0],
        region=allowed,
        vertices=pairs,
        lyapunov=found.P,
        objective=goal,
        bound=found.bound,
    )
    require(observer.certificate, "The LMI observer", _ADVICE)
    return observer


def _solve(inequalities: Inequalities, pairs: list[Any], region: PoleRegion) -> Synthesis | None:
    """One P for both the region and the norm is conservative, so first try without the region."""
    if len(pairs) == 1 and inequalities.norm:
        free, (A, C) = inequalities.solve(None), pairs[0]
        if free and region.contains(np.linalg.eigvals(A - free.gain @ C)).all():
            return free
    return inequalities.solve(region)


def _vertices(plant: Any) -> list[Any]:
    several = isinstance(plant, list | tuple) and plant and all(map(_is_system, plant))
    named = {f"plant[{k}]": item for k, item in enumerate(plant)} if several else {"plant": plant}
    plants = [as_plant(item, "lmi_observer", StateSpaceModel, name) for name, item in named.items()]
    shapes = [(s.nstates, s.ninputs, s.noutputs, period_of(s)) for s in plants]
    for k, shape in enumerate(shapes):
        if shape != shapes[0]:
            raise ValueError(
                f"the plants of a polytope must agree in (states, inputs, outputs, dt); plant[0] "
                f"has {shapes[0]} and plant[{k}] has {shape}"
            )
    if not plants[0].nstates:
        raise ValueError("the plant has no states, so there is nothing to estimate")
    return plants


def _is_system(item: Any) -> bool:
    """Whether an item of a list is a plant, and not one of the matrices (A, B, C, D)."""
    if not isinstance(item, list | tuple):
        return hasattr(item, "dt")
    if not item:
        return False
    head = item[0]
    if isinstance(head, list | tuple):
        return bool(head) and hasattr(head[0], "__len__")
    return getattr(head, "ndim", 0) == 2


def _allowed_region(region: Any, period: float, decay: float) -> PoleRegion:
    stable = stable_region(period, decay)
    if region is None:
        return stable
    region = as_region(region)
    left, right = (region & stable)._interval()
    if left >= right:
        plane = "a discrete plant's poles are in the z-plane" if period else "it is in the s-plane"
        fast = f" with decay={decay:g}" if decay else ""
        raise ValueError(f"region holds no stable pole{fast} ({plane}); got {region}")
    return region & stable if period or right < region._interval()[1] else region


def _objective(problem: Any, objective: Any, weight: Any, **noise: Any) -> Objective | None:
    if objective is None:
        if given := [k for k, value in {**noise, "weight": weight}.items() if value is not None]:
            raise ValueError(f"{given[0]} has no effect without objective='h2' or 'hinf'")
        return None
    norm, n = as_choice(objective, "objective", ("h2", "hinf")), len(problem.A)
    Q, R = (1.0 if noise[key] is None else noise[key] for key in "QR")
    B, D = noise_factors(problem, Q, R, noise["G"], noise["N"])
    if not positive_definite(D @ D.T):
        raise ValueError("R must be positive definite; give every output a little noise")
    K = np.eye(n) if weight is None else as_matrix(weight, "weight", columns=n, why="one a state")
    if not K.any():
        raise ValueError("weight is zero, so there is no error to minimise")
    return Objective(norm, B, D, K)


def _fixed_poles(plants: list[Any], k: int, region: PoleRegion) -> Array:
    which = f"plant[{k}]: " if len(plants) > 1 else ""
    try:
        fixed = require_detectable(plants[k].A, plants[k].C, bool(plants[k].dt), plants[k])
    except NoObserverError as error:
        raise NoObserverError(f"{which}{error}") from None
    if len(outside := fixed[~region.contains(fixed)]):
        raise NoObserverError(
            f"{which}no output sees the mode at {format_poles(outside)}, so it cannot be moved "
            f"into {region}. {moved_states(plants[k], outside)}Widen the region to hold it, or add "
            "a sensor that sees it"
        )
    return fixed
