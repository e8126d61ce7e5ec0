"""The full-order observer of a singular or regular fractional-order plant."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from obstoolbox.design.refusals import require_size
from obstoolbox.design.regions import PoleRegion, as_region
from obstoolbox.errors import NoObserverError, NoObserverFoundError
from obstoolbox.families.fractional.default_gains import (
    observable_part,
    one_order_gain,
    require_detectable,
    several_orders_gain,
)
from obstoolbox.families.fractional.lmi import Options, Proof, lmi_gains, schur_gain
from obstoolbox.families.fractional.observer import FractionalObserver
from obstoolbox.families.fractional.problem import fractional_problem
from obstoolbox.families.fractional.proof import FractionalLMIObserver
from obstoolbox.families.fractional.recursion import common_order, has_one_order
from obstoolbox.families.fractional.stability import inside_curve, stability_curve
from obstoolbox.families.fractional.system import FractionalModel, FractionalSystem
from obstoolbox.linalg.lmi import MAX_LMI_STATES, check_lmi_size, solver_name
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.certificate import require
from obstoolbox.systems.arguments import as_choice, as_count, format_poles
from obstoolbox.systems.conversion import as_plant

#: Most states of the search that serves several orders, unless the caller raises it.
MAX_SEARCH_STATES = 120
_ON_CURVE = 1e-9  # a refusal also names the eigenvalues that are this near the stability curve


def fractional_observer(
    plant: Any,
    *,
    method: str = "best",
    region: Any = None,
    diagonal: bool = False,
    nonnegative: bool = False,
    solver: str | None = None,
    max_states: int | None = None,
) -> FractionalObserver:
    """Design the observer of a fractional-order plant::

        E Delta^alpha xhat[k+1] = A xhat[k] + B u[k] + L (y[k] - C xhat[k] - D u[k])

    Its error converges, as a power of k, and it needs no future samples even if the plant does.
    Unobservable modes that are stable stay where they are. With several orders and no constant L
    to be found, the default adds filters on the innovation; see `FractionalObserver`.

    Parameters
    ----------
    plant : FractionalSystem
        From `fractional_system`.
    method : {"best", "schur"}, optional
        ``"schur"`` solves the published LMI, which makes ``A + diag(alpha) - L C`` Schur with a
        diagonal P. That does not imply convergence, so its gain may be refused.
    region : PoleRegion, optional
        Where the `error_poles` have to lie, besides being stable. They are the eigenvalues of
        ``(E, A - L C)``, so a disc for ``A + alpha I - L C`` has its centre at ``-alpha``.
    diagonal : bool, optional
        Prove stability by an LMI with a diagonal Lyapunov matrix P.
    nonnegative : bool, optional
        Ask for a gain with no negative entry.
    solver : str, optional
        The PICOS solver of the LMIs; CVXOPT by default.
    max_states : int, optional
        A larger plant is refused at once: by default 30 with any of the options above, and 120
        with several orders. The default design for one order has no limit of its own.

    Returns
    -------
    FractionalObserver
        Where an LMI gave the gain, its P is `lyapunov`.

    Raises
    ------
    NoObserverError
        If an unobservable mode does not decay, no observer is causal, or the options cannot be met.
    NotFoundError
        If no gain is found within the options, or the error of the ``"schur"`` gain would not
        converge. It is a `NoObserverError` too.
    AccuracyError
        If the gain cannot be found or verified in double precision.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = ot.fractional_system([[0.3, 1], [0, 0.1]], [0, 1], [1, 0], alpha=0.5)
    >>> observer = ot.fractional_observer(plant)
    >>> plant.is_stable, observer.is_stable, observer.certificate.passed
    (False, True, True)
    """
    plant = as_plant(plant, "fractional_observer", FractionalModel)
    method = as_choice(method, "method", ("best", "schur"))
    for name, flag in (("diagonal", diagonal), ("nonnegative", nonnegative)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {flag!r}")
    region = None if region is None else _checked_region(as_region(region), plant)
    diagonal = bool(diagonal) or method == "schur"
    options = Options(region, diagonal, bool(nonnegative), solver_name(solver))
    constrained = options.diagonal or options.nonnegative or region is not None
    _check_size(plant, constrained, max_states)
    if not plant.noutputs:
        raise ValueError("the plant has no outputs, so there is nothing to observe it by")

    builder = _Builder(plant, options)
    if method == "schur":
        return builder.as_published()
    if constrained:
        return builder.by_lmi()
    observer = builder.default()
    require(observer.certificate, "The fractional observer", "Add sensors, or reduce the model")
    return observer


def _check_size(plant: FractionalSystem, constrained: bool, max_states: int | None) -> None:
    states, default = plant.nstates, MAX_LMI_STATES if constrained else MAX_SEARCH_STATES
    limit = default if max_states is None else as_count(max_states, "max_states", 1)
    if constrained:
        check_lmi_size(states, limit, "fractional_observer(plant) without options")
    elif max_states or not has_one_order(plant.E, plant.alpha):
        require_size(states, limit, "this design")


def _checked_region(region: PoleRegion, plant: FractionalSystem) -> PoleRegion:
    """Catch a region that was meant for the z-plane, or for the s-plane of a fast plant."""
    if not has_one_order(plant.E, plant.alpha):
        return region
    alpha = common_order(plant.E, plant.alpha)
    left, right = region._interval()
    beside = right <= -(2**alpha) or left >= 0
    if beside and not region.contains(stability_curve(alpha)[1:-1]).any():
        raise ValueError(
            f"region holds no stable pole; got {region}. It is for the eigenvalues of "
            f"(E, A - L C), which on the real axis are stable between {-(2**alpha):.4g} and 0; "
            "plant.plot_stability() shows the rest"
        )
    return region


class _Builder:
    """The plant's problem, its observable part if it has one order, and the designs on them."""

    def __init__(self, plant: FractionalSystem, options: Options) -> None:
        self.plant, self.options = plant, options
        self.problem = problem = fractional_problem(plant, options.nonnegative)
        self.part = None if problem.order is None else observable_part(problem, problem.order)

    def default(self) -> FractionalObserver:
        plant, problem, p = self.plant, self.problem, self.plant.noutputs
        if self.part is not None:
            return self._observer(problem.plant_gain(one_order_gain(problem, self.part)))
        gains, rates = several_orders_gain(problem)
        gain = problem.plant_gain(gains[:, :p])
        if not rates:
            return self._observer(gain)
        feed = np.kron(np.array(rates)[:, None], np.diag(problem.outputs))
        filters = -np.diag(np.repeat(rates, p)), feed, problem.equations @ gains[:, p:]
        return FractionalObserver(plant=plant, gain=gain, method="filtered", filters=filters)

    def by_lmi(self) -> FractionalObserver:
        problem, part, options, region = self.problem, self.part, self.options, self.options.region
        if part is not None and region is not None and not region.contains(part.fixed).all():
            outside = part.fixed[~region.contains(part.fixed)]
            raise NoObserverError(
                f"no output sees the eigenvalue {format_poles(outside)}, so no gain moves it into "
                f"{region}. Widen the region, or add a sensor"
            )
        for proof in lmi_gains(problem, part, options):
            if (observer := self._proven(proof, "fractional LMI")).certificate:
                return observer
        # The LMIs are only sufficient.
        gain = None if options.diagonal else problem.search(None, options.nonnegative)
        if gain is not None and (observer := self._observer(problem.plant_gain(gain))).certificate:
            return observer
        if part is None:
            require_detectable(problem)
        raise NoObserverFoundError(
            f"no gain was found whose error converges with {options}. Relax that, or leave the "
            "options out: the plant is detectable"
        )

    def as_published(self) -> FractionalObserver:
        if (proof := schur_gain(self.plant, self.options)) is None:
            raise NoObserverError(
                f"the published LMI is infeasible: no gain makes A + alpha I - L C Schur with "
                f'{self.options}. Use method="best", which needs neither that nor a diagonal P'
            )
        observer = self._proven(proof, "schur")
        failed = {check.name for check in observer.certificate.failures}
        if failed - {"residual", "forward_error"}:
            raise NoObserverFoundError(
                f"the published LMI is met, so A + alpha I - L C is Schur, but "
                f"{_fault(observer, failed)}. That condition ignores E and the memory of the "
                'fractional difference. Use method="best"'
            )
        require(observer.certificate, "The gain of the published LMI", 'Use method="best"')
        return observer

    def _proven(self, proof: Proof, method: str) -> FractionalObserver:
        """With the Lyapunov matrix, unless that fails its check: the gain is judged without it."""
        build = partial(
            FractionalLMIObserver, lyapunov=proof.lyapunov, lyapunov_region=proof.region
        )
        observer = self._observer(proof.gain, method, build)
        return (
            observer
            if observer.certificate["lyapunov"].passed
            else self._observer(proof.gain, method)
        )

    def _observer(
        self,
        gain: Array,
        method: str = "fractional",
        build: Callable[..., FractionalObserver] = FractionalObserver,
    ) -> FractionalObserver:
        return build(
            plant=self.plant,
            gain=gain,
            method=method,
            region=self.options.region,
            nonnegative=self.options.nonnegative,
            fixed_poles=None if self.part is None else self.part.fixed,
        )


def _fault(observer: FractionalObserver, failed: set[str]) -> str:
    if "regularity" in failed:
        return "the observer's equations do not determine the estimate"
    if "causality" in failed:
        return "the estimate would need future measurements"
    if "stability" not in failed:
        return f"the error poles {format_poles(observer.error_poles)} are not all in the region"
    if not has_one_order(observer.E, observer.alpha):
        return "the error would diverge: det(E S(z) - A + L C) has a root with |z| >= 1"
    alpha, poles = common_order(observer.E, observer.alpha), observer.error_poles
    outside = poles[~inside_curve(poles, alpha, _ON_CURVE)]
    return (
        f"the error would diverge: the eigenvalue {format_poles(outside)} of (E, A - L C) is not "
        f"inside the stability curve for alpha = {alpha:g}"
    )
