"""The default gains for fractional plants. Nothing here needs an LMI."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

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
from obstoolbox.families.fractional.trial_gains import gain_ladder
from obstoolbox.linalg.norms import frequency_response
from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales
from obstoolbox.linalg.small_gain import small_gain
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import format_poles

#: A design whose error is no more than so many times the noises is taken at once.
_MODERATE = 30.0
#: Rates a sample of the filters that are added, one after another, where no constant gain will do.
_FILTER_RATES = (1.0, 0.3, 0.05, 1.5, 0.005, 0.6)
#: Most states for which a gain is searched for after the direct designs of one order fell short.
_MOST_SEARCHED = 24
#: The rate a sample that suits the search, and how many times slower a finely sampled plant is.
_BRISK, _FINE = 0.1, 30


class ObservablePart(NamedTuple):
    """The slow pair less its unobservable modes, `fixed`."""

    A: Array
    C: Array
    fixed: Array
    lift: Callable[[Array], Array]  # from its gain to the problem's


def observable_part(problem: FractionalProblem, alpha: float) -> ObservablePart:
    """For one order; `NoObserverError` if an unobservable mode does not decay."""
    slow = problem.slow
    stair = staircase(slow.A, orthonormal_outputs(slow.C) @ slow.C)
    k, fixed = stair.dimension, stair.unobservable_poles
    stable = decaying(fixed, stair.A[k:, k:], alpha, float(np.linalg.norm(slow.A)))
    if not stable.all():
        raise NoObserverError(
            f"the plant is not detectable: no output sees the eigenvalue "
            f"{format_poles(fixed[~stable])}, which is not inside the stability curve for "
            f"alpha = {alpha:g} (on the real axis, between {-(2**alpha):.4g} and 0). Add a sensor "
            "that sees it; plant.plot_stability() shows the curve"
        )

    basis, outputs = stair.Q[:, :k], row_scales(slow.C)

    def lift(L: Array) -> Array:
        return problem.causal + slow.spread @ basis @ L * outputs

    return ObservablePart(stair.A[:k, :k], outputs[:, None] * slow.C @ basis, fixed, lift)


def one_order_gain(problem: FractionalProblem, part: ObservablePart) -> Array:
    """The fastest of a ladder of designs that is moderate, or else the mildest."""
    if not len(part.A):
        return problem.causal
    alpha, best, least = float(problem.alpha[0]), None, np.inf
    for L in gain_ladder(part.A, part.C, alpha):
        if not inside_curve(np.linalg.eigvals(part.A - L @ part.C), alpha).all():
            continue
        gain = part.lift(L)
        size = _amplification(problem, gain)
        if size < _MODERATE:
            return gain
        if size < least / 2:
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
    slow = np.geomspace(1e-6, 0.1, 8) ** max(1, 1 / problem.alpha[0])
    points = symbols(problem.alpha[:1], 1j * np.append(slow, np.linspace(0.3, np.pi, 10)))[:, 0]
    try:
        response = frequency_response(problem.A - L @ problem.C, L, points, problem.E)
    except np.linalg.LinAlgError:
        return np.inf
    return float(np.linalg.norm(response, axis=1).max())


def several_orders_gain(problem: FractionalProblem) -> tuple[Array, tuple[float, ...]]:
    """A gain, and the rates of its filters: none unless no constant gain was found."""
    if (gain := _at_coarser_step(problem)) is not None or (gain := problem.search()) is not None:
        return gain, ()
    require_seen(problem)
    if (gain := _small_gain(problem)) is not None:
        return gain, ()
    for count in (1, 2, 4, 6):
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

    k = next((k for k in 2.0 ** np.arange(60) if speed(k) > _BRISK ** alpha.mean()), 1.0)
    if k < _FINE:
        return None
    coarse = fractional_problem(
        FractionalSystem(A * k**alpha, None, C * k**alpha, alpha=alpha, E=E)
    )
    if (found := coarse.search()) is None:
        return None
    gain = coarse.plant_gain(found)
    return None if lasting_modes(E, A - gain @ C, alpha) else gain


def require_seen(problem: FractionalProblem) -> None:
    """For several orders; `NoObserverError` if an unobservable mode does not decay."""
    A = problem.A - problem.causal @ problem.C
    if hidden := hidden_growing_modes(problem.E, A, problem.C, problem.alpha):
        raise NoObserverError(
            f"the plant is not detectable: no output sees its mode z^k with z = "
            f"{format_poles(z for z, _ in hidden)}, which is not inside the unit circle. "
            "Add a sensor that sees it"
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
