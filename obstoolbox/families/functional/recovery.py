"""Loop-transfer recovery: observers that ignore, more and more, what is added to the input.

The gain is that of a Kalman filter with fictitious noise at the plant's inputs. As that noise
grows, the loop tends to that of state feedback, if the plant has no fewer outputs than inputs and
no zero slower than the decay that is kept. The price is noise gain.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from obstoolbox.design.problem import Solution
from obstoolbox.families.functional.candidates import Candidate
from obstoolbox.families.functional.direct import DirectDesigns
from obstoolbox.families.functional.fixed_order import DECAY_MARGIN, FixedOrderSearch
from obstoolbox.families.functional.limits import NOISE_LIMIT, SEARCH_DECAY, Limits
from obstoolbox.families.functional.specification import Specification
from obstoolbox.linalg.default_gain import typical_speed
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import Array, nonzero

#: The fictitious noise over the other noises, in scaled units. More is lost in their rounding.
_LEVELS = np.geomspace(1, 1e6, 13)
_ACCURACY = 1e-8  # the gain need not be optimal, so a rough Riccati solution will do
#: Recovery moves poles to the plant's zeros, which may be slow. It tries to keep these shares of
#: the typical decay in turn.
_DECAYS = SEARCH_DECAY, 0.1, 0.0


def reduced_or_recovered(
    direct: DirectDesigns, limits: Limits, search: FixedOrderSearch
) -> Candidate | None:
    """The reduced-order observer or, where it lacks the margin, the first design that has it."""
    if (found := limits.first_usable([direct.reduced], np.inf)) or not limits.floor:
        return found
    if limits.recovered is None:
        designs = _ever_more_robust(direct, limits, search)
        robust = (c for c in designs if limits.keeps_margin(c) and limits.safe(c))
        limits.recovered = next(robust, None)
        search.refill(1.0)
    return limits.recovered


def _ever_more_robust(
    direct: DirectDesigns, limits: Limits, search: FixedOrderSearch
) -> Iterator[Candidate]:
    """The state observer, those of recovery, and descents from the first and the most robust."""
    spec = direct.spec
    if direct.state_observer is not None:
        yield direct.state_observer
    rates = [share * direct.typical_decay for share in _DECAYS if spec.request.free]
    for rate in dict.fromkeys(max(rate, DECAY_MARGIN * spec.request.decay) for rate in rates):
        yield from (direct.candidate(found, "recovery") for found in _recovering(spec, rate))
    starts = {id(c): c for c in (direct.reduced, limits.most_robust) if c and len(spec.rows)}
    for start in starts.values():
        if (plane := search.plane_for(start.decay_rate)) is not None:
            yield from search.tuned(plane, start.order, start, NOISE_LIMIT)


def _recovering(spec: Specification, decay: float) -> Iterator[Solution]:
    """Observers of at least this decay, by rising fictitious noise: first of the reduced order.

    Those pass y straight to the estimate, and with it what feedthrough adds to y. So for a plant
    with feedthrough, observers of the full order follow.
    """
    problem, p, seen = spec.problem, len(spec.problem.C), spec.stair.dimension
    A, K, n, inputs = problem.A, problem.K, len(problem.A), slice(problem.plant.noutputs, None)
    B, D = problem.B[:, inputs], -problem.measurement[:, inputs]
    speed = typical_speed(A[:seen, :seen], problem.discrete, spec.size) if seen else 1.0
    reach = nonzero(np.linalg.norm(np.vstack([B[:seen] / speed, D]), axis=0))
    B, D, shift = B / reach, D / reach, decay * (problem.period or 1)

    def gains(first: int, C: Array, noise: Array) -> Iterator[Array]:
        """For the states from `first` on, which `C` measures with this fictitious `noise`."""
        part = slice(first, seen)
        growth = np.exp(shift) if problem.discrete else 1.0
        shifted = growth * A[part, part] + (not problem.discrete) * shift * np.eye(seen - first)
        for level in _LEVELS if seen > first else ():
            G, J = level * growth * B[part], level * noise
            Q, R = speed**2 * np.eye(len(G)) + G @ G.T, np.eye(p) + J @ J.T
            with suppress(np.linalg.LinAlgError):
                L = filter_gain(shifted, C[:, part], Q, R, G @ J.T, problem.discrete, _ACCURACY)[0]
                yield np.pad(L / growth, ((0, n - seen), (0, 0)))

    for L in gains(p, A[:p] / speed, B[:p] / speed):  # y' is the measurement of the rest
        L = L / speed
        T = np.hstack([-L, np.eye(n - p)])
        F = T @ A[:, p:]
        yield Solution(F, T @ A[:, :p] + F @ L, K[:, p:], K[:, :p] + K[:, p:] @ L, T)
    for L in gains(0, problem.C, D) if D.any() else ():
        yield Solution(A - L @ problem.C, L, K, np.zeros((len(K), p)), np.eye(n))
