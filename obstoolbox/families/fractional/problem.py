"""What all designs for a fractional plant start from: scaled equations and a causal gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.errors import NoObserverError, NoObserverFoundError
from obstoolbox.families.fractional.energy_descent import Descent
from obstoolbox.families.fractional.recursion import common_order, has_one_order, scaled_equations
from obstoolbox.families.fractional.system import FractionalSystem
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, weierstrass
from obstoolbox.linalg.scaling import row_scales, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import (
    RESIDUAL_LIMIT,
    Array,
    cancelling_product,
    numerical_rank,
    rank_tolerance,
)

_FINAL_STEPS = 30  # Gauss-Newton steps that reduce the noise of a gain once it is stable
_NEARLY_SINGULAR = 1e-4  # algebraic equations this weak are mended too, where the outputs allow
_RANK_MARGIN = 100  # otherwise only those within this factor of the rank tolerance are
_UNREACHED = RESIDUAL_LIMIT / 100  # leaving out so weakly driven a state passes the certificate
_LOOSEST = 0.5  # a rank tolerance of 1 would drop even the strongest coupling


class SlowPair(NamedTuple):
    """The error in the scaled differenced variables ``xi = rows @ x``, where ``x = V xi``.

    With one order it obeys ``Delta^alpha xi[k+1] = (A - L C) xi[k]``, and this L stands for the
    gain ``causal + spread @ L`` of the problem.
    """

    A: Array
    C: Array
    rows: Array
    V: Array
    spread: Array


@dataclass(frozen=True)
class FractionalProblem:
    """Find L for ``E Delta^alpha e[k+1] = (A - L C) e[k]``. The gain `causal` gives index 1 or 0.

    The plant's own gain is ``equations @ L * outputs``.
    """

    E: Array
    A: Array
    C: Array
    alpha: Array
    equations: Array
    outputs: Array
    causal: Array
    labels: tuple[str, ...]  # of its states, for refusals
    from_plant: Array  # its state is from_plant @ x

    @property
    def order(self) -> float | None:
        """The order, if there is only one."""
        return common_order(self.E, self.alpha) if has_one_order(self.E, self.alpha) else None

    def plant_gain(self, L: Array) -> Array:
        return self.equations @ L * self.outputs

    def search(
        self, start: Array | None = None, nonnegative: bool = False, rates: tuple[float, ...] = ()
    ) -> Array | None:
        """A stabilising gain by `Descent`, if one is found."""
        descent = Descent(self.E, self.A, self.C, self.alpha, len(self.slow.A), nonnegative, rates)
        attempts = [(descent, gain) for gain in (self._starts() if start is None else [start])]
        if start is None and not nonnegative and 0 < len(self.slow.A) < len(self.A):
            # Left free, the gain of the algebraic equations can run off to infinity.
            attempts.insert(0, (replace(descent, directions=self.slow.spread), self.causal))
        for attempt, gain in attempts:
            gain = np.abs(gain) if nonnegative else gain
            gain = np.pad(gain, ((0, 0), (0, len(rates) * len(self.C))))
            point = attempt.stabilise(gain)
            if point is not None and not point.growth:
                return descent.improve(point, _FINAL_STEPS).gain
        return None

    def _starts(self) -> Iterator[Array]:
        """A causal gain for each sign of the algebraic equations' determinant.

        Gains between the two are not causal, so a descent cannot cross over.
        """
        yield self.causal
        differenced, _, algebraic, kernel = _split(self.E)
        if numerical_rank(self.C @ kernel, 1.0, RESIDUAL_LIMIT):
            U, values, Vh = np.linalg.svd(self.C @ kernel)
            reflected = algebraic @ (self.A - self.causal @ self.C) @ kernel @ Vh[0]
            gain = self.causal.copy()
            rows = np.setdiff1d(np.arange(len(gain)), differenced)
            gain[rows] += np.outer(2 * reflected / values[0], U[:, 0])
            yield gain

    @cached_property
    def slow(self) -> SlowPair:
        differenced, spread, algebraic, _ = _split(self.E)
        A, rows = self.A - self.causal @ self.C, self.E[differenced]
        V = np.linalg.solve(np.vstack([rows, algebraic @ A]), np.eye(len(A), len(rows)))
        slow, C = cancelling_product(A[differenced], V), cancelling_product(self.C, V)
        s = state_scales(slow, C)
        return SlowPair(slow * s / s[:, None], C * s, rows / s[:, None], V * s, spread * s)


def fractional_problem(plant: FractionalSystem, nonnegative: bool = False) -> FractionalProblem:
    """The problem of a plant, or `NoObserverError` if no gain makes its observer causal."""
    E, A, left, right = scaled_equations(plant.E, plant.A, plant.C)
    outputs = row_scales(plant.C * right)
    C, alpha = outputs[:, None] * plant.C * right, plant.alpha
    if has_one_order(E, alpha):
        alpha = np.full(len(A), common_order(E, alpha))
    zero, labels = np.zeros(C.T.shape), tuple(plant.state_labels)
    problem = FractionalProblem(
        E, A, C, alpha, np.diag(1 / left), outputs, zero, labels, np.diag(1 / right)
    )
    causal = _causal_gain(problem, nonnegative)
    if causal is None:
        problem = _without_unreached_states(problem, left[:, None] * plant.B)
        causal = _causal_gain(problem, nonnegative)
    if causal is None:
        raise NoObserverError(
            "no observer of this plant is causal: part of its state depends on future inputs, and "
            "the outputs do not show that part (rank [E A; 0 E; 0 C] is under n + rank E). "
            "Measure the states that the hidden constraints determine"
        )
    return replace(problem, causal=causal)


def _causal_gain(problem: FractionalProblem, nonnegative: bool) -> Array | None:
    """A gain with which the algebraic equations determine all that E leaves open."""
    E, A, C = problem.E, problem.A, problem.C
    differenced, _, algebraic, kernel = _split(E)
    gain = np.zeros(C.T.shape)
    if not len(algebraic):
        return gain
    U, values, Vh = np.linalg.svd(algebraic @ A @ kernel)
    size = np.linalg.norm(abs(algebraic) @ abs(A), 2) or 1.0
    for tol in (_NEARLY_SINGULAR, _RANK_MARGIN * rank_tolerance(len(A))):
        weak = values <= tol * size
        seen = C @ kernel @ Vh[weak].T
        if numerical_rank(seen, 1.0, max(tol, RESIDUAL_LIMIT)) == weak.sum():
            mend = -size * U[:, weak] @ np.linalg.pinv(seen)
            if nonnegative and (mend < 0).any():  # almost any gain will do
                mend = np.abs(mend).max() * np.random.default_rng(0).uniform(0.5, 1, mend.shape)
            gain[np.setdiff1d(np.arange(len(A)), differenced)] = mend
            return gain
    return None


def _without_unreached_states(problem: FractionalProblem, B: Array) -> FractionalProblem:
    """Leave out the fast states that no input reaches. They are 0, and need not be seen."""
    E, A = problem.E, problem.A
    try:
        form = weierstrass(E, A, B, problem.C)
    except SingularPencilError:
        return problem
    k, sizes = form.finite, np.linalg.norm(B, axis=0)
    drive = form.P[k:] @ (B[:, sizes > 0] / sizes[sizes > 0])
    floor, size = _UNREACHED * np.linalg.norm(form.P[k:]), np.linalg.norm(drive)
    stair = staircase(form.N.T, drive.T * (size > floor), min(floor / (size or 1), _LOOSEST))
    kept = scipy.linalg.block_diag(np.eye(k), stair.Q[:, : stair.dimension])
    states, X = _with_unit_rows(form.Z @ kept)
    rows, Y = _with_unit_rows(np.linalg.solve(form.P, kept))
    alpha = problem.alpha[states]
    if np.abs(E * problem.alpha @ X - E @ X * alpha).max(initial=0) > RESIDUAL_LIMIT:
        raise NoObserverFoundError(
            "no causal observer was found: the outputs do not show the states that the hidden "
            "constraints determine, and those constraints join states of different orders. "
            "Measure those states"
        )
    E, A, C = (cancelling_product(M, X) for M in (E[rows], A[rows], problem.C))
    equations, labels = problem.equations @ Y, tuple(np.array(problem.labels)[states].tolist())
    problem = replace(problem, labels=labels, from_plant=problem.from_plant[states])
    return replace(problem, E=E, A=A, C=C, alpha=alpha, equations=equations)


def _split(E: Array) -> tuple[Array, Array, Array, Array]:
    """Independent rows of E, T with ``E = T E[rows]``, and its left and right kernels."""
    (U, _, Vh), identity = np.linalg.svd(E), np.eye(len(E))
    rows, T = _with_unit_rows(U[:, : numerical_rank(E)])
    return rows, T, np.delete(identity - T @ identity[rows], rows, axis=0), Vh[len(rows) :].T


def _with_unit_rows(basis: Array) -> tuple[Array, Array]:
    """The basis of the same space that has the identity in some rows, and those rows.

    Its coordinates are then some of the user's own, with their orders and their signs.
    """
    n, size = basis.shape
    if size in (0, n):
        return np.arange(size), np.eye(n, size)
    basis = np.linalg.qr(basis)[0]
    rows = np.sort(scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][:size])
    unit = np.linalg.solve(basis[rows].T, basis.T).T
    unit[rows] = np.eye(size)
    return rows, unit * (np.abs(unit) > rank_tolerance(n))
