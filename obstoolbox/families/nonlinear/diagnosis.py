"""Why there is no proof, and what would have one. All that is suggested has been solved."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.optimize

from obstoolbox.errors import NoObserverError, NotFoundError, ObserverError
from obstoolbox.families.nonlinear.box import Box, finite_part, in_words, points_in
from obstoolbox.families.nonlinear.model import BoxedModel
from obstoolbox.families.nonlinear.search import Search
from obstoolbox.families.nonlinear.synthesis import Inequalities
from obstoolbox.linalg.tolerances import Array, decay_rates
from obstoolbox.systems.arguments import format_poles

#: Points at which observability is tested, and evaluations in the descent from the worst.
_POINTS, _DESCENT = 200, 1500
#: A mode is unobservable if the scaled ``[A - pole I; C]`` is this close to losing rank.
_UNOBSERVABLE = 1e-11
#: Poles this close may be one repeated pole, which their mean gives far more exactly than each.
_REPEATED = 1e-3
#: The smaller boxes that are tried: their size, and the point that they shrink to, as shares.
_SMALLER = ((0.5, 0.5), (0.25, 0.5), (0.4, 1.0), (0.4, 0.0), (0.05, 0.5), (0.05, 0.8), (0.05, 0.2))
#: Steps of bisection for the suggested rate, and the share of it that keeps the gain moderate.
_REFINEMENTS, _BACK_OFF = 2, 0.9


def refusal(search: Search, decay: float | None) -> ObserverError:
    """The error for a search that found no proof at this rate, or at any if it is None."""
    model, remedies = search.model, []
    if decay and (highest := search.highest_rate(decay, _REFINEMENTS)):
        remedies.append(f"decay={_rounded_down(_BACK_OFF * highest):g}")
    blind = _unobservable(search, decay or 0.0)
    if box := next(_proven_boxes(model, decay), None):
        remedies.append(box)
    advice = "Measure more of the state, or use extended_kalman_filter, which proves nothing"
    if remedies:
        advice = f"There is a proof with {'; or with '.join(remedies)}"
    if blind:
        return NoObserverError(f"{blind}, so no constant gain has this proof. {advice}")
    rate = "" if decay is None else f" at decay={decay:g}"
    return NotFoundError(
        f"no proof was found{rate}: no one quadratic form was found to fall for all the slopes in "
        "the box. An observer may still exist, since a search of the box met no point that hides "
        f"a slower mode from the outputs. {advice}"
    )


def _unobservable(search: Search, decay: float) -> str | None:
    """A point whose linearisation hides a mode that is no faster than `decay`, in words."""
    model, plant, period = search.model, search.model.plant, search.period
    n, units = plant.nstates, Inequalities(model.slopes(False), period, decay)
    rate = min(search.speed * period, 1) if period else search.speed
    low, high = finite_part(np.hstack([[[0], [np.inf]], *model.box]))

    def weakest(point: Array) -> tuple[float, complex]:
        A, C = (f.linearised(point[0], point[1 : 1 + n], point[1 + n :])[1] for f in model.traced)
        A, C = A * units.states / units.states[:, None], C * units.states / units.outputs[:, None]
        if not np.isfinite(np.vstack([A, C])).all():
            return 1.0, 0j
        poles = np.linalg.eigvals(A).astype(complex)
        close = abs(poles - poles[:, None]) < _REPEATED * rate
        poles = np.unique(np.r_[poles, close @ poles / close.sum(axis=1)])
        slow = poles[decay_rates(poles, period) <= decay + _UNOBSERVABLE * search.speed]
        pencils = (np.vstack([(A - pole * np.eye(n)) / rate, C]) for pole in slow)
        gaps = [np.linalg.svd(M, compute_uv=False)[-1] for M in pencils]
        return (min(gaps), slow[np.argmin(gaps)]) if gaps else (1.0, 0j)

    points = points_in(model.box, _POINTS)
    point = points[np.argmin([max(weakest(z)[0], _UNOBSERVABLE) for z in points])]
    if weakest(point)[0] > _UNOBSERVABLE:
        widths = np.where(high > low, high - low, 1)

        def placed(shares: Array) -> Array:
            return np.clip(low + shares * widths, low, high)

        start = (point - low) / widths
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.1, -0.1))])
        options = {
            "initial_simplex": simplex,
            "maxfev": _DESCENT,
            "xatol": np.inf,
            "fatol": _UNOBSERVABLE / 100,
        }
        found = scipy.optimize.minimize(
            lambda shares: weakest(placed(shares))[0], start, method="Nelder-Mead", options=options
        )
        point = placed(found.x)
    gap, pole = weakest(point)
    if gap > _UNOBSERVABLE:
        return None
    point = np.where(abs(point) > 1e-6 * (high - low), point, 0)
    shown = [any(f.depends_on(key) for f in model.traced) for key in "t" + "x" * n]
    shown += [True] * plant.ninputs
    named = zip(["t", *plant.state_labels, *plant.input_labels], point, shown, strict=True)
    place = ", ".join(f"{label} = {value:.4g}" for label, value, show in named if show)
    fault = f"is slower than decay={decay:g}" if decay else "does not decay"
    return (
        f"the plant's linearisation is unobservable at {place}: the outputs do not see its mode "
        f"{format_poles([pole])}, which {fault}"
    )


def _proven_boxes(model: BoxedModel, decay: float | None) -> Iterator[str]:
    plant, terms, whole = model.plant, model.terms, np.hstack(model.box)
    rows = [terms.row(root) for root in terms.variables.values()]
    matters = np.r_[np.any([np.zeros(plant.nstates), *rows], axis=0), terms.scheduling_inputs()]
    low, high = finite_part(whole)
    for size, towards in _SMALLER if matters.any() else ():
        start = low + towards * (1 - size) * (high - low)
        ends = [[float(f"{v:.4g}") for v in end] for end in (start, start + size * (high - low))]
        box = Box(*np.hsplit(np.where(matters, np.clip(ends, *whole), whole), [plant.nstates]))
        smaller = Search(BoxedModel(plant, box))
        if smaller.feasible(decay or 0.0):
            labels = [*plant.state_labels, *plant.input_labels]
            yield f"the smaller box {in_words(np.hstack(box), labels)}"


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit) * unit
