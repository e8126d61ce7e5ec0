"""The default gains for fractional plants. Nothing here needs an LMI."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obstoolbox.design.refusals import require_clear_rank
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.families.fractional.problem import FractionalProblem, fractional_problem
from obstoolbox.families.fractional.recursion import symbols
from obstoolbox.families.fractional.stability import (
    decaying,
    hidden_growing_modes,
    inside_curve,
    lasting_modes,
)
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.families.fractional.trial_gains import trial_gains
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales
from obstoolbox.linalg.small_gain import small_gain
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import format_poles, states_sentence

_AMPLIFICATION = 30.0  # a gain whose error is under so many times the noise is taken at once
_QUIETER = 2  # a slower design replaces a faster one only if it divides the error by this
_MOST_SEARCHED = 24  # past this many states, a search to improve on the trial gains is too slow
_SEARCH_RATE = 0.1  # the search works best on a plant of about this rate per sample
_FINE, _DOUBLINGS = 30, 60  # a plant 30 times slower is searched at a step up to 2^60 as long
#: Rates per sample of the filters that are added, so many at a time, if no constant gain will do.
_FILTER_RATES, _FILTER_COUNTS = (1.0, 0.3, 0.05, 1.5, 0.005, 0.6), (1, 2, 4, 6)
#: The frequencies at which the noise is judged: by ratios near z = 1, and evenly above.
_LOW_BAND, _HIGH_BAND = np.geomspace(1e-6, 0.1, 8), np.linspace(0.3, np.pi, 10)


class ObservablePart(NamedTuple):
    """The slow pair without its unobservable modes, which are `fixed`."""

    A: Array
    C: Array
    fixed: Array
    lift: Callable[[Array], Array]  # from its gain to the problem's
    basis: Array  # its state is basis.T @ xi


def observable_part(problem: FractionalProblem, alpha: float) -> ObservablePart:
    """Split a plant of one order. Raises `NoObserverError` if it is not detectable."""
    slow = problem.slow
    stair = staircase(slow.A, orthonormal_outputs(slow.C) @ slow.C)
    k, fixed = stair.dimension, stair.unobservable_poles
    stable = decaying(fixed, stair.A[k:, k:], alpha, float(np.linalg.norm(slow.A)))
    if not stable.all():
        require_clear_rank(stair, fixed[~stable])
        modes, shapes = np.linalg.eig(stair.A[k:, k:])
        lasting = shapes[:, np.abs(modes[:, None] - fixed[~stable]).argmin(axis=0)]
        states = states_sentence(problem.labels, abs(slow.V @ stair.Q[:, k:] @ lasting).max(axis=1))
        raise NoObserverError(
            f"the plant is not detectable: no output sees the eigenvalue "
            f"{format_poles(fixed[~stable])}, which is not inside the stability curve for "
            f"alpha = {alpha:g} (on the real axis, between {-(2**alpha):.4g} and 0). {states}Add a "
            "sensor that sees it; plant.plot_stability() shows the curve"
        )

    basis, outputs = stair.Q[:, :k], row_scales(slow.C)

    def lift(L: Array) -> Array:
        return problem.causal + slow.spread @ basis @ L * outputs

    return ObservablePart(stair.A[:k, :k], outputs[:, None] * slow.C @ basis, fixed, lift, basis)


def one_order_gain(problem: FractionalProblem, part: ObservablePart) -> Array:
    """The fastest trial gain that amplifies the noise little, or else the quietest one found."""
    if not len(part.A):
        return problem.causal
    alpha, best, least = float(problem.alpha[0]), None, np.inf
    for L in trial_gains(part.A, part.C, alpha):
        if not inside_curve(np.linalg.eigvals(part.A - L @ part.C), alpha).all():
            continue
        gain = part.lift(L)
        size = _amplification(problem, gain)
        if size < _AMPLIFICATION:
            return gain
        if size < least / _QUIETER:
            best, least = gain, size
    if len(problem.A) <= _MOST_SEARCHED and (found := problem.search(best)) is not None:
        best = found if _amplification(problem, found) < least else best
    if best is None:
        raise AccuracyError(
            f"the plant is detectable, but no gain that double precision can hold puts its "
            f"{len(part.A)} observable eigenvalues inside the stability curve. Add sensors, or "
            "reduce the model"
        )
    return best


def _amplification(problem: FractionalProblem, L: Array) -> float:
    """About the largest error from unit measurement noise, over all frequencies."""
    slow = _LOW_BAND ** max(1, 1 / problem.alpha[0])
    points = symbols(problem.alpha[:1], 1j * np.append(slow, _HIGH_BAND))[:, 0]
    try:
        response = frequency_response(problem.A - L @ problem.C, L, points, problem.E)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.linalg.norm(response, axis=1).max())


def several_orders_gain(problem: FractionalProblem) -> tuple[Array, tuple[float, ...]]:
    """A gain, and the rates of its filters: none unless no constant gain was found."""
    if (gain := _at_coarser_step(problem)) is not None or (gain := problem.search()) is not None:
        return gain, ()
    require_detectable(problem)
    if (gain := _small_gain(problem)) is not None:
        return gain, ()
    for count in _FILTER_COUNTS:
        rates = _FILTER_RATES[:count]
        if (gain := problem.search(rates=rates)) is not None:
            return gain, rates
    raise AccuracyError(
        "the plant is detectable, but the search found no gain that makes the error converge in "
        "double precision. Add sensors, or reduce the model"
    )


def _at_coarser_step(problem: FractionalProblem) -> Array | None:
    """For a finely sampled plant, the gain that suits it at a step nearer to its own time scale.

    Near z = 1 the difference is a power of the frequency. So a step k times as long only multiplies
    the columns of A and C by ``k^alpha``, and leaves the gain as it is.
    """
    E, A, C, alpha, slow = problem.E, problem.A, problem.C, problem.alpha, problem.slow

    def speed(k: float) -> float:
        stretch = slow.rows * k**alpha @ slow.V
        return float(np.abs(np.linalg.eigvals(slow.A @ stretch)).max(initial=0))

    wanted = _SEARCH_RATE ** alpha.mean()
    k = next((k for k in 2.0 ** np.arange(_DOUBLINGS) if speed(k) > wanted), 1.0)
    if k < _FINE:
        return None
    stretch = k**alpha
    coarse = fractional_problem(FractionalSystem(A * stretch, None, C * stretch, alpha=alpha, E=E))
    if (found := coarse.search()) is None:
        return None
    gain = coarse.plant_gain(found)
    return None if lasting_modes(E, A - gain @ C, alpha) else gain


def require_detectable(problem: FractionalProblem) -> None:
    """Raise `NoObserverError` if a plant of several orders is not detectable."""
    A = problem.A - problem.causal @ problem.C
    if hidden := hidden_growing_modes(problem.E, A, problem.C, problem.alpha):
        shares = abs(np.hstack([kernel for _, kernel in hidden])).max(axis=1)
        raise NoObserverError(
            f"the plant is not detectable: no output sees its mode z^k with z = "
            f"{format_poles(z for z, _ in hidden)}, which is not inside the unit circle. "
            f"{states_sentence(problem.labels, shares)}Add a sensor that sees it"
        )


def memory_loop(problem: FractionalProblem) -> tuple[Array, Array, Array]:
    """F, G and H of ``xi[k+1] = (F - L C) xi + G w``, where w is the memory of ``H xi``.

    The memory past the first lag has a gain of ``|1 - alpha|`` at most, and of 1 in these units.
    """
    slow, weights = problem.slow, np.sqrt(np.abs(1 - problem.alpha))
    kept = (weights > 0) & slow.rows.any(axis=0)
    F = slow.A + slow.rows * problem.alpha @ slow.V
    return F, (slow.rows * weights)[:, kept], (weights[:, None] * slow.V)[kept]


def _small_gain(problem: FractionalProblem) -> Array | None:
    """The gain that outweighs the memory as if it were a Lipschitz nonlinearity, if one does."""
    F, G, H = memory_loop(problem)
    found = small_gain(F, problem.slow.C, G, H, True, 1.0)
    return problem.causal + problem.slow.spread @ found.gain if found.gamma > 1 else None
