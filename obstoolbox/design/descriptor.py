"""The standard problem of a descriptor plant: how it gets a proper observer whenever one exists.

Solved for its state, the plant is ``xi' = A xi + B u``, ``y = C xi + D(s) u``, and the target is
``K xi + G(s) u``, where the polynomials D and G may hold derivatives of u (in discrete time,
future inputs). Those cannot be computed, but some can be read off y. Let

    r0 = y - C xi = D(s) u,    and    r_j = (the polynomial part of D(s) / s^j) u.

Each ``r_j' = r_(j-1) - D_(j-1) u`` is an ordinary state equation. A combination of the r_j that
is free of derivatives is a known function of u, and so a measurement. A proper observer exists
only if the derivatives in G are a combination of those in the r_j too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from obstoolbox.design.problem import Problem, Result, Solution
from obstoolbox.errors import AccuracyError, NoObserverError
from obstoolbox.linalg.excitation import band
from obstoolbox.linalg.pencil.forms import ExplicitForm, explicit_form, polynomial_value, trimmed
from obstoolbox.linalg.pencil.response import pencil_response
from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import FORWARD_LIMIT, RESIDUAL_LIMIT, Array, row_and_null_space
from obstoolbox.systems.arguments import listing
from obstoolbox.systems.observability import pair_observability

#: Relative level under which derivatives count as having cancelled.
_CANCELLED = RESIDUAL_LIMIT / 10


class _NeedsDerivativeError(Exception):
    """Its argument is the rows of the target that need one."""


def descriptor_problem(plant: Any, K: Array | None = None, filtered: bool = False) -> Problem:
    """The problem of estimating x, or ``K x``, of a descriptor plant.

    Its state is the slow state (x itself where E is nonsingular), and only if it cannot be helped
    some of the r_j. A design that passes no measurement straight to its estimate may say so by
    `filtered`: a first derivative of u in y then costs it nothing.
    """
    n, p = plant.nstates, plant.noutputs
    target = np.eye(n) if K is None else K
    C, D = np.vstack([plant.C, target]), np.pad(plant.D, ((0, len(target)), (0, 0)))
    form = explicit_form(plant.E, plant.A, plant.B, C, D)
    _require_accurate(plant, target, form)
    try:
        problem = _problem(plant, K, form, integrate=False)
        if len(problem.C) == p:
            return problem
        if filtered and len(trimmed(form.D[:, :p])) == 2:
            return _shifted(problem, form)
        if _seen(problem, problem.C) == _seen(problem, form.C[:p]):
            return problem  # the outputs with derivatives show nothing that the others do not
    except _NeedsDerivativeError:
        pass
    try:
        return _problem(plant, K, form, integrate=True)
    except _NeedsDerivativeError as fault:
        raise _refusal(plant, K, fault.args[0]) from None


def with_noise_floor(
    problem: Problem, state_noise: Array, output_noise: Array
) -> tuple[Array, Array]:
    """The noise factors of a Kalman filter, with a little noise on all that the r_j bring in.

    The optimal filter would differentiate the measurements that are made of u alone; with this it
    follows them at about 100 times the plant's speed. And it would never correct an r_j whose
    noise the outputs give away, so each gets a tenth as much again of its own.
    """
    computed = np.flatnonzero(~problem.measurement[:, : problem.plant.noutputs].any(axis=1))
    added = ~problem.state_map.any(axis=1)
    own = np.diag(np.linalg.norm(state_noise, axis=1) / 10)[:, added]
    state_noise = np.hstack([state_noise, own])
    output_noise = np.pad(output_noise, ((0, 0), (0, own.shape[1])))
    speed = 100 * (np.abs(np.linalg.eigvals(problem.A)).max(initial=0) or 1.0)
    floor = np.zeros((len(problem.C), len(computed)))
    for column, row in enumerate(computed):
        seen = problem.C[row] / speed
        for _ in problem.A:  # down the chain, to where the noise enters
            floor[row, column] = np.linalg.norm(seen @ state_noise)
            if floor[row, column]:
                break
            seen = seen @ problem.A / speed
    return np.pad(state_noise, ((0, 0), (0, len(computed)))), np.hstack([output_noise, floor])


def _require_accurate(plant: Any, target: Array, form: ExplicitForm) -> None:
    """Refuse at once where a close rank decision has spoilt the model that a design would use."""
    split, p = form.split, plant.noutputs
    if split.largest_dropped < FORWARD_LIMIT * split.smallest_kept or not plant.B.any():
        return
    points = band(np.linalg.eigvals(form.A), np.zeros(0), bool(plant.dt))[:12:2]
    X = pencil_response(plant.E, plant.A, plant.B, np.eye(plant.nstates), points)
    model = pencil_response(np.eye(len(form.A)), form.A, form.B, form.C[p:], points)
    missed = np.abs(model + polynomial_value(form.D[:, p:], points) - target @ X)
    rows = np.linalg.norm(target * split.right, axis=1, keepdims=True)
    sizes = rows * np.linalg.norm(X / split.right[:, None], axis=1, keepdims=True)
    if (error := (missed / np.where(sizes > 0, sizes, np.inf)).max(initial=0)) > 3 * FORWARD_LIMIT:
        raise AccuracyError(
            "the plant's fastest poles are so near its infinite ones that, in double precision, "
            f"its slow part gives the state only to {error:.1e}, and an observer must be right to "
            f"{FORWARD_LIMIT:.0e}. Set negligible entries of E to exactly 0, or reduce the model"
        )


def _problem(plant: Any, K: Array | None, form: ExplicitForm, integrate: bool) -> Problem:
    """With `integrate` the r_j join the state; without, outputs with derivatives go unused."""
    (p, m), k = plant.D.shape, len(form.A)
    mix, R, shift = _derivative_chains(form.D[:, :p], integrate)
    extra = len(shift)
    # The signals r are from_state @ [xi; r_1, r_2, ...] + from_y @ y, and also R(s) u.
    from_state = scipy.linalg.block_diag(-_product(mix, form.C[:p]), np.eye(extra))
    from_y = np.pad(mix, ((0, extra), (0, 0)))
    known = np.hstack([from_y, -R[0]])
    static, reading = _combinations(_derivatives(R), _derivatives(form.D[:, p:]))
    direct = np.pad(form.D[0, p:], ((0, 0), (p, 0)))
    target = np.pad(form.C[p:], ((0, 0), (0, extra)))
    noise = from_y @ _noise_in_outputs(plant, form)
    return Problem(
        plant=plant,
        functional=K,
        known_inputs=tuple(range(m)),
        A=np.vstack([np.pad(form.A, ((0, 0), (0, extra))), shift @ from_state]),
        B=np.vstack([np.pad(form.B, ((0, 0), (p, 0))), shift @ known]),
        C=-_product(static, from_state),
        K=_product(np.hstack([np.eye(len(target)), reading]), np.vstack([target, from_state])),
        measurement=static @ known,
        feedthrough=direct + reading @ known,
        state_map=np.pad(form.S, ((0, extra), (0, 0))),
        noise_map=np.vstack([form.split.P[:k], -shift @ noise]),
        noise_feedthrough=static @ noise,
    )


def _derivative_chains(D: Array, integrate: bool) -> tuple[Array, Array, Array]:
    """A mix of the outputs of least degrees, the coefficients R of all r_j, and who feeds whom.

    The rows of R are r_0 and then the others, for which ``r' = shift @ (r - R[0] u)``.
    """
    p = D.shape[1]
    mix, degrees, rest = np.eye(p), np.zeros(p, int), np.arange(p)
    for k in range(len(D) - 1, 0, -1) if integrate else ():
        top = _product(mix[rest], D[k])
        kernel, pivots = _left_kernel(top)
        degrees[rest[pivots]] = k
        others = np.delete(rest, pivots)
        mix[others], rest = kernel @ mix[rest], others
    mixed = np.array([_product(mix, term) for term in D])
    rows, feeders = [mixed[:, i] for i in range(p)], []
    for i in range(p):
        for j in range(1, degrees[i] + 1):
            feeders.append(i if j == 1 else len(rows) - 1)
            rows.append(np.pad(mixed[j:, i], ((0, j), (0, 0))))
    return mix, np.stack(rows, axis=1), np.eye(len(rows))[feeders]


def _derivatives(terms: Array) -> Array:
    """The coefficients of u', u'', ... side by side."""
    return np.hstack([np.zeros((terms.shape[1], 0)), *terms[1:]])


def _combinations(have: Array, wanted: Array) -> tuple[Array, Array]:
    """The combinations of the rows of `have` that vanish, and those that give `wanted`."""
    static, pivots = _left_kernel(have)
    reading = np.zeros((len(wanted), len(have)))
    if not wanted.any():
        return static, reading
    both = _equilibrated(np.vstack([have[pivots], wanted]))
    (basis, goal), (down, up) = (np.split(M, [len(pivots)]) for M in both)
    weights = np.linalg.lstsq(basis.T, goal.T)[0].T
    missed = np.linalg.norm(weights @ basis - goal, axis=1) > _CANCELLED
    if missed.any():
        raise _NeedsDerivativeError(np.flatnonzero(missed))
    reading[:, pivots] = _rounded(weights) * down / up[:, None]
    return static, reading


def _left_kernel(M: Array) -> tuple[Array, Array]:
    """A basis of the rows w with ``w M = 0``, and the independent rows of M.

    Each basis row is 1 on one dependent row, in their order, and 0 on the other dependent ones.
    """
    if not M.any():
        return np.eye(len(M)), np.zeros(0, int)
    scaled, rows = _equilibrated(M)
    rank = len(row_and_null_space(scaled, tol=_CANCELLED)[0])
    pivots = np.sort(scipy.linalg.qr(scaled.T, mode="r", pivoting=True)[1][:rank])
    others = np.delete(np.arange(len(M)), pivots)
    weights = np.linalg.lstsq(scaled[pivots].T, scaled[others].T)[0].T
    kernel = np.eye(len(M))[others]
    kernel[:, pivots] = -_rounded(weights) * rows[pivots] / rows[others, None]
    return kernel, pivots


def _equilibrated(M: Array) -> tuple[Array, Array]:
    """M free of the units of signals and of time, and the factors on its rows."""
    rows = np.ones(len(M))
    for _ in range(3):
        more = row_scales(M)
        M, rows = more[:, None] * M, rows * more
        M = M * row_scales(M.T)
    return M, rows


def _rounded(weights: Array) -> Array:
    return np.where(np.abs(weights) > _CANCELLED / 1000, weights, 0.0)


def _product(left: Array, right: Array) -> Array:
    """The product, with exact zeros where its terms cancel."""
    result = left @ right
    return np.where(np.abs(result) > _CANCELLED / 100 * (np.abs(left) @ np.abs(right)), result, 0.0)


def _noise_in_outputs(plant: Any, form: ExplicitForm) -> Array:
    """What a term w of the state equation adds to y at once. Derivatives of w are left out."""
    k = len(form.A)
    return -plant.C @ form.split.Z[:, k:] @ form.split.P[k:]


def _seen(problem: Problem, C: Array) -> int:
    return pair_observability(problem.A, C, None, None, problem.discrete).dimension


@dataclass(frozen=True)
class _ShiftedProblem(Problem):
    """A problem whose `measurement` reads ``[y; u; u']``. Shifting z by a term in u removes u'."""

    def observer(self, solution: Solution, cls: type[Result], **details: Any) -> Result:
        F, H, L, M, T = solution
        if M.any():
            raise ValueError("a filtered design cannot pass a measurement to its estimate")
        now, rate = np.split(self.measurement, [self.B.shape[1]], axis=1)
        offset = np.pad(H @ rate, ((0, 0), (self.plant.noutputs, 0)))
        return cls(
            A=F,
            B=T @ self.B + H @ now + F @ offset,
            C=L,
            D=self.feedthrough + L @ offset,
            plant=self.plant,
            functional=self.functional,
            transform=T @ self.state_map,
            known_inputs=self.known_inputs,
            **details,
        )


def _shifted(problem: Problem, form: ExplicitForm) -> Problem:
    p = problem.plant.noutputs
    every_output = {
        "C": form.C[:p],
        "measurement": np.hstack([np.eye(p), -form.D[0, :p], -form.D[1, :p]]),
        "noise_feedthrough": _noise_in_outputs(problem.plant, form),
    }
    return _ShiftedProblem(**{**vars(problem), **every_output})


def _refusal(plant: Any, K: Array | None, rows: Array) -> NoObserverError:
    names = [plant.state_labels[i] if K is None else f"row {i} of K x" for i in rows]
    shown = listing(names, 6)
    need = "future inputs" if plant.dt else "derivatives of the inputs"
    return NoObserverError(
        f"there is no proper observer: {shown} depend{'s' * (len(names) == 1)} on {need} that no "
        "output reveals. Use perfect_observer, or functional_observer with a K that leaves "
        f"{'it' if len(names) == 1 else 'them'} out"
    )
