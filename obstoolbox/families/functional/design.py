"""`functional_observer`: the entry point and its arguments."""

from typing import Any

from obstoolbox.design.poles import PoleRequest
from obstoolbox.design.problem import standard_problem
from obstoolbox.families.functional.canonical_forms import FORM_METHODS
from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.families.functional.order_search import OrderSearch
from obstoolbox.families.functional.specification import Specification, checked_specification
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_choice, as_count, as_matrix
from obstoolbox.systems.conversion import as_plant


def functional_observer(
    plant: Any,
    K: Any,
    poles: Any = None,
    *,
    method: str = "best",
    order: int | None = None,
    decay: float | None = None,
    effort: float = 1.0,
) -> FunctionalObserver:
    """Design an observer of ``K x`` with as few states as can be found and verified.

    The observer ``z' = F z + G u + H y``, ``w = L z + M y`` (with terms for D) has a stable F and
    a T such that ``T A - F T = H C``, ``G = T B`` and ``K = L T + M C``. Then ``w - K x`` decays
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
        slower nor much noisier than the reduced-order observer.
    method : {"best", "kaczorek", "zhang_chen"}
        Kaczorek's procedures give a diagonal F, or a shift for deadbeat poles, and Zhang and
        Chen's a companion matrix. "best" tries both and the plant's structure, searches for a
        lower order still, and spends the freedom that is left on a low noise gain.
    order : int, optional
        Design at this order, from the lower bound up to ``n - rank C``, and not at the lowest.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    effort : float
        Scales the work that "best" may spend on a lower order and a lower noise gain; 0 for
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
        no observer is found at `order` or with so few `poles`.
    AccuracyError
        If no design passes the certificate in double precision.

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
    search = order_search(as_plant(plant, "functional_observer"), K, poles, decay, effort, method)
    return (search.lowest() if order is None else search.of_order(order)).observer


def order_search(
    plant: Any, K: Any, poles: Any, decay: Any, effort: Any, method: str = "best"
) -> OrderSearch:
    """The search for a plant that has passed `as_plant`; the other arguments are unchecked."""
    problem = standard_problem(plant, as_functional(K, plant))

    def specify(variant: PoleRequest) -> Specification:
        scaled = problem.scaled(variant.speed_factor, variant.scaling_rate)
        return checked_specification(scaled, variant)

    return OrderSearch(specify, problem, poles, decay, effort, method)


def as_functional(K: Any, plant: Any) -> Array:
    """K, checked against the plant."""
    K = as_matrix(K, "K", columns=plant.nstates, why="one for each state")
    if not len(K):
        raise ValueError("K must have at least one row; got an empty matrix")
    return K
