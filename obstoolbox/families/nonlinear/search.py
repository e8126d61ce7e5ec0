"""The choice of a rate, and of whether the terms take measured states from y."""

from collections.abc import Callable
from functools import cache

import numpy as np

from obstoolbox.families.nonlinear.model import BoxedModel
from obstoolbox.families.nonlinear.synthesis import Inequalities, Proof, plant_speed
from obstoolbox.linalg.lmi import Values
from obstoolbox.linalg.tolerances import Array, decay_rates
from obstoolbox.systems.statespace import period_of

#: A rate that is lower than the plant's by more halvings is as good as none.
_HALVINGS = 16
#: Steps of bisection that bring a rate from within a factor of 2 to within 2 %.
_REFINEMENTS = 5
#: The default rate is lowered while unit noise causes more error than this in the scaled states,
#: and each halving divides the error by more than the second figure.
_AMPLIFICATION, _WORTHWHILE = 30.0, 1.5
#: A discrete error that falls by exp(-5) in one sample is as good as deadbeat.
_DEADBEAT = 5.0


class Search:
    """Proofs for one plant and box. Measured states are taken from y only where that is needed."""

    def __init__(self, model: BoxedModel) -> None:
        self.model, self.period = model, period_of(model.plant)
        self._slopes = cache(model.slopes)
        self.speed = plant_speed(self._slopes(False), self.period)
        self.feasible = cache(self._feasible)

    def _feasible(self, decay: float) -> tuple[Inequalities, Values, bool] | None:
        for measured in (False, True)[: 1 + bool(self.model.measured_states)]:
            problem = Inequalities(self._slopes(measured), self.period, decay)
            if solution := problem.feasible():
                return problem, solution, measured
        return None

    def quietest(self, decay: float) -> tuple[Proof, bool] | None:
        """The proof of least noise gain at this rate, and whether it uses measured states."""
        if not (found := self.feasible(decay)):
            return None
        problem, start, measured = found
        return problem.proof(problem.quietest(start)[0]), measured

    def suitable(self) -> tuple[Proof, bool] | None:
        """The same at half the plant's speed, or twice the rate at which it settles by itself.

        It is at most half of a rate that is proven, since near the highest the gain soars.
        """
        A = self._slopes(False).centre[: self.model.plant.nstates]
        settling = float(decay_rates(np.linalg.eigvals(A), self.period).min())
        top = max(self.speed, min(4 * settling, 2 / self.period if self.period else np.inf))
        if not (rate := self.highest_rate(top, 0)) or not (found := self.feasible(rate)):
            return None
        measured, best, least = found[2], None, np.inf
        while least > _AMPLIFICATION:
            rate /= 2
            problem = Inequalities(self._slopes(measured), self.period, rate)
            if not (start := problem.feasible()):
                break
            solution, noise = problem.quietest(start)
            if noise * _WORTHWHILE > least:
                break
            best, least = problem.proof(solution), noise
        return (best, measured) if best else self.quietest(found[0].decay)

    def highest_rate(self, top: float, refinements: int) -> float | None:
        """The highest rate up to `top` at which a proof was found."""
        return _highest(lambda rate: bool(self.feasible(rate)), top, refinements)

    def for_gain(self, gain: Array, decay: float | None) -> Proof | None:
        """A proof for this gain at this rate; by default at about the highest that has one."""
        slopes, n = self._slopes(False), len(gain)

        @cache
        def proof(rate: float) -> Proof | None:
            problem = Inequalities(slopes, self.period, rate)
            solution = problem.feasible(gain)
            return problem.proof(solution)._replace(gain=gain) if solution else None

        if decay is None and proof(0.0):
            poles = np.linalg.eigvals(slopes.centre[:n] - gain @ slopes.centre[n:])
            top = float(decay_rates(poles, self.period).min())
            top = min(top, _DEADBEAT / self.period) if self.period else top
            decay = _highest(lambda rate: bool(proof(rate)), top, _REFINEMENTS)
        return proof(decay or 0.0)


def _highest(holds: Callable[[float], bool], top: float, refinements: int) -> float | None:
    """By bisection on the number of halvings, where a lower rate holds whenever a higher does."""
    if holds(top):
        return top
    failing, holding = 0.0, float(_HALVINGS)
    if not holds(top / 2**holding):
        return None
    while holding - failing > 0.5**refinements:
        middle = (failing + holding) / 2
        failing, holding = (failing, middle) if holds(top / 2**middle) else (middle, holding)
    return float(top / 2**holding)
