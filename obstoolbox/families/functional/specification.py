"""A functional problem reduced to the part of the plant that K and C see."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from obstoolbox.design.poles import PoleRequest, rounded_to_deadbeat
from obstoolbox.design.problem import Problem
from obstoolbox.errors import NoObserverError
from obstoolbox.linalg.spectra import pole_scales
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import (
    POLE_LIMIT,
    Array,
    decays,
    nonzero,
    rank_tolerance,
    row_and_null_space,
)
from obstoolbox.systems.arguments import format_poles

#: Rank tolerances are those of at least these sizes: for K, and for subspaces made from others.
_ROWS_SIZE, _STRUCTURE_SIZE = 30, 60
_LOOSEST = 1e-10  # a looser rank tolerance would drop couplings that the certificate notices
_Reason = Callable[[Array], str]  # says, for a message, why these modes cannot be moved


@dataclass(frozen=True)
class Specification:
    """A scaled `problem` in staircase form with ``C = [I, 0]``, and what is asked of its poles.

    `rows` is an orthonormal basis of what K adds to C. `fixed` has the modes that K sees and C
    does not; every observer has them as poles. `whole` is the problem before the reduction, in its
    own coordinates, and `size` is the norm that rounding is relative to.
    """

    problem: Problem
    request: PoleRequest
    stair: Staircase
    rows: Array
    fixed: Array
    whole: Problem
    size: float

    @property
    def full_order(self) -> int:
        """The order n - p of the whole problem."""
        return len(self.whole.A) - len(self.whole.C)

    @property
    def unstable(self) -> Array:
        """The fixed poles that do not decay."""
        return self.fixed[~decays(self.fixed, self.problem.discrete, self.size)]

    @property
    def unmeasured(self) -> int:
        """The order at which the observer estimates all that is left of the state."""
        return len(self.problem.A) - len(self.problem.C)

    def poles(self, order: int) -> Array | None:
        """The poles asked for at this order, the fixed ones last; None if there are none."""
        if order < len(self.fixed):
            return None
        request = self.request
        if request.sequence is not None:
            request = replace(request, sequence=remove_modes(request.sequence, self.fixed, self)[0])
        movable = request.first(order - len(self.fixed))
        return None if movable is None else np.concatenate([movable, self.fixed])

    def allows(self, order: int) -> bool:
        """Whether the request has poles for this order."""
        return self.request.free or self.poles(order) is not None


def _blame_modes(modes: Array) -> str:
    return f"K x depends on the mode at {format_poles(modes)}, which no output sees"


def checked_specification(
    problem: Problem, request: PoleRequest, size: float = 0.0, reason: _Reason = _blame_modes
) -> Specification:
    """The `observable_part`. Raises `NoObserverError` if its fixed modes rule the request out."""
    spec = observable_part(problem, request, size)
    _refuse_fixed(spec, reason)
    # A hidden mode can come to light only in the new coordinates, where the designs would meet it.
    found = staircase(spec.problem.A, spec.problem.C).unobservable_poles
    if len((again := replace(spec, fixed=paired(found))).unstable):
        _refuse_fixed(again, reason)
    return spec


def observable_part(problem: Problem, request: PoleRequest, size: float = 0.0) -> Specification:
    """The part of a scaled problem that C and K see, by the observability staircase.

    A problem that was derived from another gives the `size` of the matrices it came from.
    """
    whole, p = problem, len(problem.C)
    norm, tol = float(np.linalg.norm(problem.A)), None
    if size:
        tol = min(structure_tolerance(len(problem.A)) * max(size / (norm or size), 1), _LOOSEST)
    seen = staircase(problem.A, np.vstack([problem.C, unit_rows(problem.K)]), tol)
    if seen.dimension < len(problem.A):
        basis = seen.Q[:, : seen.dimension]
        problem = problem.in_basis(basis.T, basis)
    stair = staircase(problem.A, problem.C, tol)
    problem = problem.in_basis(stair.Q.T, stair.Q).with_outputs(stair.C[:, :p].T)
    problem = replace(problem, A=stair.A, C=np.eye(p, len(stair.A)))
    tol = tol or rank_tolerance(max(len(problem.A), _ROWS_SIZE))
    rows = row_and_null_space(unit_rows(problem.K)[:, p:], 1.0, tol)[0]
    fixed = rounded_to_deadbeat(paired(stair.unobservable_poles), problem.discrete)
    return Specification(problem, request, stair, rows, fixed, whole, max(norm, size))


def structure_tolerance(size: int) -> float:
    """Subspaces computed from other subspaces carry more rounding than the data does."""
    return rank_tolerance(max(size, _STRUCTURE_SIZE))


def unit_rows(M: Array) -> Array:
    """M with each row that is not zero scaled to length 1."""
    return M / nonzero(np.linalg.norm(M, axis=1, keepdims=True))


def paired(poles: Array) -> Array:
    """The eigenvalues of a real matrix, with conjugates side by side."""
    units = ([z, z.conjugate()] if z.imag else [z] for z in poles.astype(complex) if z.imag >= 0)
    return np.array([z for unit in units for z in unit], complex)


def remove_modes(poles: Array, modes: Array, spec: Specification) -> tuple[Array, Array]:
    """`poles` without those that match one of `modes`, and the modes that none matches."""
    left, unmatched = [z for z in poles if z.imag >= 0], []
    for mode, scale in zip(modes, pole_scales(modes, spec.problem.discrete), strict=True):
        # Rounding may split a repeated real mode into a pair, so each half can match a real pole.
        near = [
            z for z in left if min(abs(z - mode), abs(z.conjugate() - mode)) < POLE_LIMIT * scale
        ]
        if mode.imag < -POLE_LIMIT * scale:
            continue
        if near:
            left.remove(min(near, key=lambda z: abs(z - mode)))
        else:
            unmatched.append(mode)
    return paired(np.array(left)), paired(np.array(unmatched))


def _refuse_fixed(spec: Specification, reason: _Reason) -> None:
    fixed, request = spec.fixed, spec.request
    advice = "add a sensor that sees it, or leave it out of what is estimated"
    if len(spec.unstable):
        raise NoObserverError(
            f"there is no observer: {reason(spec.unstable)}, and it does not decay; {advice}"
        )
    request.check_fixed(fixed, reason, advice)
    if request.sequence is not None and len(fixed) == spec.unmeasured > 0:
        left, unmatched = remove_modes(request.sequence, fixed, spec)
        if len(left) and len(unmatched):
            raise NoObserverError(
                f"poles asks to move a pole that is fixed: {reason(unmatched)}. Every pole of this "
                f"observer is fixed, at {format_poles(fixed)}; list those or leave poles=None"
            )
