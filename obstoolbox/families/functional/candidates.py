"""Proposed solutions, made into observers of the user's plant and measured."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.design.problem import Problem, Solution
from obstoolbox.families.functional.canonical_forms import modal_form
from obstoolbox.families.functional.loop import Loop, disk_margin, observer_loop
from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.families.functional.realisation import (
    other_realisations,
    rounding_error,
    well_scaled,
)
from obstoolbox.linalg.norms import h2_norm, hinf_norm
from obstoolbox.linalg.tolerances import Array, decay_rates

#: The share of the certificate's limits that a design may use if a safer one can be had.
_MARGIN = 1e-2
_ROUNDING_CHECKS = ("residual", "forward_error", "modes")
#: The forward error in the user's units that counts as safe.
_OWN_UNITS = 3e-7
#: A realisation bears single precision if that changes its response by this share at the most.
_BEARABLE = 1e-4


@dataclass(frozen=True)
class Candidate:
    """A solution of a problem. `details` are the keywords of its `FunctionalObserver`.

    `sensors` and `estimates` are the factors that take the observer to scaled units.
    """

    problem: Problem
    solution: Solution
    details: dict[str, Any]
    sensors: Array
    estimates: Array

    @property
    def order(self) -> int:
        return len(self.solution.F)

    @cached_property
    def observer(self) -> FunctionalObserver:
        return self.problem.observer(self.solution, FunctionalObserver, **self.details)

    @property
    def verified(self) -> bool:
        return self.observer.certificate.passed

    @property
    def tolerance_used(self) -> float:
        """The largest share of a limit of the certificate that rounding uses; inf if it fails."""
        checks = self.observer.certificate
        if not self.verified:
            return np.inf
        shares = (checks[name].value / checks[name].limit for name in _ROUNDING_CHECKS)
        return max(*shares, checks["own_units"].value / _OWN_UNITS * _MARGIN)

    @property
    def safe(self) -> bool:
        """Verified with room to spare, so that a check in other coordinates agrees."""
        return self.tolerance_used < _MARGIN

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.solution.F)

    @property
    def decay_rate(self) -> float:
        return float(decay_rates(self.poles, self.problem.period).min(initial=np.inf))

    @cached_property
    def scaled_noise(self) -> float:
        """The peak gain from y to the estimate in scaled units, whatever the user's are."""
        F, H, L, M = self._filter()
        rows = self.estimates[:, None]
        scaled = F, H * self.sensors, rows * L, rows * M * self.sensors
        return hinf_norm(*scaled, self.problem.discrete)

    @cached_property
    def noise(self) -> float:
        """In the user's units: the H2 norm in discrete time, else the peak, as H2 is infinite."""
        discrete = self.problem.discrete
        return (h2_norm if discrete else hinf_norm)(*self._filter(), discrete)

    @cached_property
    def loop(self) -> Loop | None:
        """The loop ``u = -zhat``, for a K with a row for each input; None unless it is stable."""
        B, D = self.problem.input_matrices(self.solution)
        return observer_loop(self.problem.plant, self.solution.F, B, self.solution.L, D)

    @property
    def margin(self) -> float:
        return disk_margin(self.loop)

    @property
    def rough_margin(self) -> float:
        return 0.0 if self.loop is None else self.loop.rough_margin

    def realised(self, in_form: bool) -> "Candidate":
        """The same observer in states that are well scaled and bear rounding, or come nearest.

        An F that is `in_form` is given up only where it does not bear it. No change may weaken the
        certificate.
        """
        best = self._rewritten(well_scaled(self.problem, self.solution, in_form)) or self
        if (least := rounding_error(self.problem, best.solution)) <= _BEARABLE:
            return best
        with suppress(np.linalg.LinAlgError):
            for solution in other_realisations(self.problem, self.solution, in_form):
                error = rounding_error(self.problem, solution)
                if error < max(least / 2, _BEARABLE) and (other := self._rewritten(solution)):
                    best, least = other, error
                if least <= _BEARABLE:
                    break
        return best

    def _rewritten(self, solution: Solution) -> "Candidate | None":
        if np.array_equal(solution.T, self.solution.T):
            return self
        other = replace(self, solution=solution)
        return other if other.tolerance_used <= max(self.tolerance_used, _MARGIN) < np.inf else None

    def sensitivity(self) -> float:
        """The peak gain from an error in the plant's state equation to that of the estimate."""
        F, _, L, _, T = self.solution
        B = T @ self.problem.noise_map
        return hinf_norm(F, B, L, np.zeros((len(L), B.shape[1])), self.problem.discrete)

    def _filter(self) -> tuple[Array, Array, Array, Array]:
        """The observer as a filter from y to the estimate."""
        (B, D), y = self.problem.input_matrices(self.solution), slice(len(self.sensors))
        return self.solution.F, B[:, y], self.solution.L, D[:, y]


def padded(solution: Solution, poles: Array) -> Solution:
    """The solution with more states, of these poles, which nothing drives."""
    F, H, L, M, T = solution
    below = (0, len(poles)), (0, 0)
    F = scipy.linalg.block_diag(F, modal_form(poles))
    return Solution(F, np.pad(H, below), np.pad(L, below[::-1]), M, np.pad(T, below))
