"""`functional_observer`: the entry point and its arguments."""

import warnings
from typing import Any

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import standard_problem
from obstoolbox.families.functional.canonical_forms import FORM_METHODS
from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.families.functional.order_search import OrderSearch
from obstoolbox.families.functional.specification import Specification, checked_specification
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_choice, as_count, as_matrix, as_number
from obstoolbox.systems.conversion import as_plant


def functional_observer(
    plant: Any,
    K: Any,
    poles: Any = None,
    *,
    method: str = "best",
    order: int | None = None,
    decay: float | None = None,
    margin: float | None = None,
    effort: float = 1.0,
) -> FunctionalObserver:
    """Design an observer of ``K x`` with as few states as can be found and verified.

    The observer ``z' = F z + G u + H y``, ``w = P z + M y`` (with terms for D) has a stable F and
    a T such that ``T A - F T = H C``, ``G = T B`` and ``K = P T + M C``. Then ``w - K x`` decays
    with the poles of F. The plant need not be detectable, so long as ``K x`` is.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    K : array_like
        The functional, with a column for each state; often a state-feedback gain.
    poles : sequence, number, callable, "deadbeat" or None
        An observer of order r takes the first r of a sequence, conjugate pairs whole; one number
        r times; or ``poles(r)``. Modes that K sees and no output does stay, as `fixed_poles`.
        With None the poles are free, and a lower order is taken only if it is neither much
        slower nor much noisier than the reduced-order observer, and keeps half its disk margin
        where K is a stabilising feedback.
    method : {"best", "kaczorek", "zhang_chen"}
        Kaczorek's procedures give a diagonal F, or a shift for deadbeat poles, and Zhang and
        Chen's a companion matrix. "best" tries both and the plant's structure, searches for a
        lower order still, and spends the freedom that is left on noise gain and margin.
    order : int, optional
        Design at this order, from the lower bound up to ``n - rank C``, and not at the lowest.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    margin : float, optional
        The least disk margin of the loop ``u = -zhat`` at the plant's inputs, as
        ``blocks.closed_loop(...).margins()`` gives it; 2 is that of a loop of no gain. The result
        is the lowest order found that has it, by loop-transfer recovery if need be. 0 accepts any.
    effort : float
        Scales the work that "best" may spend on a lower order, noise gain and margin; 0 for
        none. Work is counted in operations, not in time, so that a call can be repeated.

    Returns
    -------
    FunctionalObserver
        A verified `control.StateSpace` from ``[y, u]`` to the estimate. It states a proven
        `lower_bound` on the order, and whether it is `minimal`.

    Raises
    ------
    NoObserverError
        If ``K x`` depends on an unobservable mode that does not decay or is asked to move, or if
        `order` is under the lower bound.
    NotFoundError
        If no observer is found with `margin`; or at `order` or with so few `poles`, when it is a
        `NoObserverError` too.
    AccuracyError
        If no design passes the certificate in double precision.

    Warns
    -----
    UserWarning
        If K is a stabilising feedback, no `margin` was asked for, and the loop is fragile.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> A = [[0, 1, 0, 0], [-2, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]]
    >>> plant = A, [[0], [1], [0], [0]], [[1, 0, 0, 0], [0, 0, 1, 0]]
    >>> observer = ot.functional_observer(plant, K=[[3, 2, -1, 1]], poles=[-4, -5])
    >>> observer.order, observer.minimal
    (1, True)
    """
    method = as_choice(method, "method", ("best", *FORM_METHODS))
    order = None if order is None else as_count(order, "order")
    margin = None if margin is None else as_number(margin, "margin", nonnegative=True)
    plant = as_plant(plant, "functional_observer")
    search = order_search(plant, K, poles, decay, effort, method, margin)
    found = search.lowest() if order is None else search.of_order(order)
    if (request := search.limits.margin) and (fragility := request.warning(found.loop)):
        warnings.warn(fragility, stacklevel=2)
    return found.observer


def order_search(
    plant: Any,
    K: Any,
    poles: Any,
    decay: Any,
    effort: Any,
    method: str = "best",
    margin: float | None = None,
) -> OrderSearch:
    """The search for a plant that has passed `as_plant`; K, poles, decay and effort have not."""
    problem = standard_problem(plant, as_functional(K, plant))

    def specify(variant: PoleRequest) -> Specification:
        scaled = problem.scaled(variant.speed_factor, variant.scaling_rate)
        return checked_specification(scaled, variant)

    return OrderSearch(specify, problem, poles, decay, effort, method, margin)


def as_functional(K: Any, plant: Any) -> Array:
    """K, checked against the plant."""
    K = as_matrix(K, "K", columns=plant.nstates, why="one for each state")
    if not len(K):
        raise ValueError("K must have at least one row; got an empty matrix")
    return K
