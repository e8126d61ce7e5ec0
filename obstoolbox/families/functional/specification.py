"""A functional problem reduced to the part of the plant that K and C see."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from obstoolbox.design.poles import PoleRequest, Wording, rounded_to_deadbeat
from obstoolbox.design.problem import Problem
from obstoolbox.design.refusals import RANK_GAP, moved_states, require_clear_rank, require_lasting
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.spectra import pole_scales
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import (
    POLE_LIMIT,
    RESIDUAL_LIMIT,
    Array,
    decays,
    nonzero,
    rank_tolerance,
    row_and_null_space,
)
from obstoolbox.systems.arguments import format_poles

#: Rank tolerances are those of at least these sizes: for K, and for subspaces made from others.
_ROWS_SIZE, _STRUCTURE_SIZE = 30, 60
LOOSEST = 1e-10  # a looser rank tolerance would drop couplings that the certificate notices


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

    @property
    def doubt(self) -> float:
        """A relative coupling up to this size may be rounding, and proves nothing."""
        return max(RESIDUAL_LIMIT, RANK_GAP * self.problem.rounding)

    @property
    def surely_fixed(self) -> Array:
        """The fixed poles that K sees by more than the `doubt`."""
        part = _hidden_part(self, self.doubt)
        if part.dimension == len(part.A):
            return self.fixed
        return np.linalg.eigvals(part.A[: part.dimension, : part.dimension])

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
    problem: Problem, request: PoleRequest, size: float = 0.0, reason: Wording = _blame_modes
) -> Specification:
    """The `observable_part`. Raises `NoObserverError` if its fixed modes rule the request out."""
    spec = observable_part(problem, request, size)
    # The staircase amplifies rounding, so K may seem to see a hidden mode that it does not.
    if (part := _hidden_part(spec, LOOSEST)).dimension < len(spec.fixed):
        keep = block_diag(np.eye(spec.stair.dimension), part.Q[:, : part.dimension])
        spec = observable_part(spec.problem.in_basis(keep.T, keep), request, size)
        spec = replace(spec, whole=problem)
    _refuse_fixed(spec, reason)
    # A hidden mode can come to light only in the new coordinates, where the designs would meet it.
    stair = staircase(spec.problem.A, spec.problem.C)
    turned = spec.problem.in_basis(stair.Q.T, stair.Q)
    again = replace(spec, problem=turned, stair=stair, fixed=paired(stair.unobservable_poles))
    if len(again.unstable):
        _refuse_fixed(again, reason)
    return spec


def observable_part(problem: Problem, request: PoleRequest, size: float = 0.0) -> Specification:
    """The part of a scaled problem that C and K see, by the observability staircase.

    A problem that was derived from another gives the `size` of the matrices it came from.
    """
    whole, p = problem, len(problem.C)
    norm, tol = float(np.linalg.norm(problem.A)), None
    if size:
        tol = min(structure_tolerance(len(problem.A)) * max(size / (norm or size), 1), LOOSEST)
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


def _hidden_part(spec: Specification, level: float) -> Staircase:
    """The staircase of the unobservable modes as K sees them, by couplings above this level."""
    k, A = spec.stair.dimension, spec.problem.A
    seen, size = unit_rows(spec.problem.K)[:, k:], np.linalg.norm(A[k:, k:])
    strength = np.linalg.norm(seen)
    return staircase(A[k:, k:] / (size or 1.0), seen, level / strength if strength else 1.0)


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
    # Rounding may split a repeated real mode into a pair, so each half counts as a real pole.
    split = np.abs(poles.imag) < POLE_LIMIT * pole_scales(poles, spec.problem.discrete)
    left, unmatched = list(poles[split | (poles.imag >= 0)]), []
    halves = set(poles[split])
    for mode, scale in zip(modes, pole_scales(modes, spec.problem.discrete), strict=True):
        near = [
            z for z in left if min(abs(z - mode), abs(z.conjugate() - mode)) < POLE_LIMIT * scale
        ]
        if mode.imag < -POLE_LIMIT * scale:
            continue
        if near:
            left.remove(min(near, key=lambda z: abs(z - mode)))
        else:
            unmatched.append(mode)
    left = [z.real if z in halves and z.conjugate() not in left else z for z in left]
    return paired(np.array(left)), paired(np.array(unmatched))


def _refuse_fixed(spec: Specification, cause: Wording) -> None:
    fixed, request, problem = spec.fixed, spec.request, spec.problem

    def reason(modes: Array) -> str:
        require_clear_rank(spec.stair, modes, problem.rounding)
        gaps = np.abs(spec.surely_fixed[:, None] - modes)
        if len(gaps) < len(fixed) and not np.any(
            gaps <= POLE_LIMIT * np.abs(modes) + spec.doubt * spec.size
        ):
            raise AccuracyError(
                f"double precision cannot tell whether {cause(modes)}: the coupling is under "
                f"{spec.doubt:.1e}, which may be rounding. State the plant in coordinates where "
                "its zeros are exact, or add a sensor"
            )
        return cause(modes)

    def states(modes: Array) -> str:
        plant, E = problem.plant, problem.unknown
        lost = [i for i in range(plant.ninputs) if i not in problem.known_inputs]
        drive = np.hstack([plant.B[:, lost], np.zeros((plant.nstates, 0)) if E is None else E])
        direct = np.pad(plant.D[:, lost], ((0, 0), (0, drive.shape[1] - len(lost))))
        return moved_states(plant, modes, (drive, direct))

    advice = "add a sensor that sees it, or leave it out of what is estimated"
    if len(unstable := spec.unstable):
        require_lasting(unstable, problem.discrete, spec.size)
        raise NoObserverError(
            f"there is no observer: {reason(unstable)}, and it does not decay. {states(unstable)}"
            f"To get one, {advice}"
        )
    request.check_fixed(fixed, reason, states, advice)
    if request.sequence is not None and len(fixed) == spec.unmeasured > 0:
        left, unmatched = remove_modes(request.sequence, fixed, spec)
        if len(left) and len(unmatched):
            raise NoObserverError(
                f"poles asks to move a pole that is fixed: {reason(unmatched)}. Every pole of this "
                f"observer is fixed, at {format_poles(fixed)}; list those or leave poles=None"
            )
