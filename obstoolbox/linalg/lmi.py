"""The one way to solve linear matrix inequalities.

A problem is written as a plain NumPy function, affine in its unknowns, that returns the matrices
which must be positive definite. The function is sampled to pose the problem to PICOS, and is called
again on the answer, whose eigenvalues alone decide whether it is accepted.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.linalg import tolerances
from obstoolbox.linalg.breakdown import call_solver
from obstoolbox.linalg.tolerances import ENTRY_ROUNDING, EPS, Array, rank_tolerance

#: Most states of an LMI design unless the caller raises it. The time grows as about n**6.
MAX_LMI_STATES = 30

_TOLERANCES = (1e-9, 1e-7, 1e-5)  # a solver pressed for too many digits fails, so then ask fewer
_MAX_ITERATIONS = 60  # an interior-point method that has not converged by then has stalled
_MAX_STEP = 1e4  # keeps a minimum that is not attained from drawing the solver off to infinity
_PASSES, _LARGE_FALL = 6, 10  # a cost that falls tenfold has outrun the scaling, which is redone
_RESTART = 1e-3  # the next pass starts this share of the way back, to be strictly feasible
_RETREATS = (0, *np.logspace(-12, 0, 25))  # shares of the way back that may make a minimum feasible
_LEAST_EIGENVALUE = 1e-13  # a relative eigenvalue under this is too inexact to scale by

#: The shape of an unknown: n for a symmetric matrix, (rows, columns), or () for a number.
Shape = int | tuple[int, ...]
Values = dict[str, Any]


def check_lmi_size(states: int, max_states: int, instead: str) -> None:
    """Refuse a problem that would take too long; `instead` names the Riccati route."""
    if states > max_states:
        raise ObserverError(
            f"the plant has {states} states, past the limit of {max_states} for LMI design, whose "
            f"time grows as the sixth power of the size. Use {instead}, which solves Riccati "
            f"equations, or pass max_states={states} and wait"
        )


def solve_lmi(
    unknowns: Mapping[str, Shape],
    constraints: Callable[..., Sequence[Array]],
    objective: Callable[..., float] | None = None,
    *,
    solver: str | None = None,
    guess: Values | None = None,
    attempts: int = 1,
) -> Values | None:
    """Values of the unknowns that make every matrix of `constraints` positive definite.

    `constraints` and `objective`, which is minimised, take the unknowns as keywords. Without an
    objective the answer has the largest margin for its size, so it needs no normalisation and is
    no larger than it has to be. None means that no answer passed the check: the problem is
    infeasible, or so nearly that the solver cannot tell.

    A solver resolves margins down to about 1e-8. For less, the problem is scaled so that its
    matrices are the identity at a `guess`, which need not be feasible, and on each of further
    `attempts` at the point where the last one ended.
    """
    problem = _Problem(unknowns, constraints, solver_name(solver))
    point = None if guess is None else problem.pack(guess)
    if objective is None or not problem.holds(point):
        for _ in range(attempts):
            point = problem.centre(point)
            if point is None or problem.holds(point):
                break
    if point is None or not problem.holds(point):
        return None
    if objective is not None:
        point = problem.minimum(objective, point)
    return None if point is None else problem.unpack(point)


def positive_definite(M: Array) -> bool:
    """Whether the eigenvalues of a symmetric matrix are positive by more than rounding."""
    M = np.atleast_2d(M)
    diagonal = np.diag(M)
    if not np.isfinite(M).all() or np.any(diagonal <= 0):
        return False
    unit = M / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    return bool(np.all(np.linalg.eigvalsh((unit + unit.T) / 2) > rank_tolerance(len(M))))


def solver_name(solver: str | None) -> str:
    """PICOS's name of an installed solver; CVXOPT by default."""
    if solver is None:
        return "cvxopt"
    import picos

    installed = picos.available_solvers()
    if not isinstance(solver, str) or solver.lower() not in installed:
        raise ValueError(
            f"solver must be one that PICOS finds installed ({', '.join(installed)}); "
            f"got {solver!r}"
        )
    return solver.lower()


class _Problem:
    """The constraints as ``table @ point``. A point is ``[1, unknowns]``, or a multiple of it."""

    def __init__(
        self, unknowns: Mapping[str, Shape], constraints: Callable[..., Any], solver: str
    ) -> None:
        self.unknowns, self.constraints, self.solver = unknowns, constraints, solver
        self.ends = np.cumsum([1, *(_count(shape) for shape in unknowns.values())])
        self.tables = [F for F in self.sample(constraints) if len(F)]
        self.homogeneous = not any(F[:, 0].any() for F in self.tables)
        if not self.homogeneous:
            self.tables.append(np.eye(1, self.ends[-1]))  # the multiple must be positive

    def pack(self, values: Values) -> Array:
        parts = [_entries(values[name], shape) for name, shape in self.unknowns.items()]
        return np.concatenate([[1.0], *parts])

    def unpack(self, point: Array) -> Values:
        return self._values(point if self.homogeneous else point / point[0])

    def _values(self, point: Array) -> Values:
        parts = zip(self.unknowns.items(), np.split(point, self.ends)[1:-1], strict=True)
        return {name: _shaped(part, shape) for (name, shape), part in parts}

    def sample(self, function: Callable[..., Sequence[Array]]) -> list[Array]:
        """For each matrix of an affine function, its constant and its coefficients as columns."""
        samples = [function(**self._values(point)) for point in np.eye(self.ends[-1])]
        tables = []
        for matrices in zip(*samples, strict=True):
            stack = np.array([np.atleast_2d(M) for M in matrices], dtype=float)
            stack[1:] -= stack[0]
            tables.append((stack + stack.transpose(0, 2, 1)).reshape(len(stack), -1).T / 2)
        return tables

    def holds(self, point: Array | None) -> bool:
        if point is None or not (self.homogeneous or point[0] > 0):
            return False
        return all(positive_definite(M) for M in self.constraints(**self.unpack(point)))

    def scaled(self, near: Array | None) -> tuple[list[Array], Array]:
        """Tables of entries near 1, and the basis that turns their unknowns into a point."""
        if near is None:
            tables = [F / (np.abs(F).max() or 1) for F in self.tables]
        else:
            tables = [_whitened(F, near) for F in self.tables]
        stack = np.vstack(tables)
        sizes = np.linalg.norm(stack, axis=0)
        basis = np.eye(len(sizes))[:, sizes > 0] / sizes[sizes > 0]
        if near is not None:
            _, values, Vh = np.linalg.svd(np.linalg.qr(stack @ basis, mode="r"), False)
            kept = values > ENTRY_ROUNDING * values[0]
            basis = basis @ Vh[kept].T / values[kept]
        return [F @ basis for F in tables], basis

    def centre(self, near: Array | None) -> Array | None:
        """The point of largest margin on the unit ball.

        This problem always has a solution, so the solver is never asked to judge feasibility.
        """
        import picos

        tables, basis = self.scaled(near)
        x, margin = picos.RealVariable("x", basis.shape[1]), picos.RealVariable("margin")
        conditions = [_matrix(F, x) >> margin * picos.I(_order(F)) for F in tables]
        found = self._solve(-margin, [*conditions, abs(x) <= 1], x)
        return None if found is None or not found.any() else basis @ found

    def minimum(self, objective: Callable[..., float], inside: Array) -> Array | None:
        """Minimise the objective from the feasible point `inside`, rescaling between passes."""
        cost = self.sample(lambda **values: [np.array(objective(**values))])[0][0]
        start = np.r_[1, inside[1:]] if self.homogeneous else inside / inside[0]
        best = None
        for _ in range(_PASSES):
            if (edge := self._descend(cost, start)) is None:
                break
            # The minimum is on the boundary, and a solver may end on either side of it.
            blends = (edge + weight * (start - edge) for weight in _RETREATS)
            found = next((point for point in blends if self.holds(point)), start)
            best = found if best is None or cost @ found < cost @ best else best
            if cost @ (start - found) <= _LARGE_FALL * abs(cost @ found):
                break
            start = found + _RESTART * (start - found)
        return best

    def _descend(self, cost: Array, start: Array) -> Array | None:
        import picos

        tables, basis = self.scaled(start)
        moves = tolerances.row_and_null_space(basis[:1])[1]  # those that keep the leading 1
        slope = cost @ basis @ moves
        x = picos.RealVariable("x", len(slope))
        constants = [_whitened(F, start) @ start for F in self.tables]
        conditions = [
            _matrix(F @ moves, x, constant) >> 0
            for F, constant in zip(tables, constants, strict=True)
        ]
        conditions.append(abs(x) <= _MAX_STEP)
        step = self._solve(picos.Constant(slope / (np.abs(slope).max() or 1)) | x, conditions, x)
        return None if step is None else np.r_[1, (start + basis @ moves @ step)[1:]]

    def _solve(self, cost: Any, conditions: list[Any], x: Any) -> Array | None:
        import picos

        problem = picos.Problem()
        problem.set_objective("min", cost)
        problem.add_list_of_constraints(conditions)
        options = {"solver": self.solver, "primals": None, "duals": False, "verbosity": -1}
        if self.solver == "cvxopt":
            options |= {"cvxopt_kktsolver": "chol", "max_iterations": _MAX_ITERATIONS}
        for tolerance in _TOLERANCES:
            accuracy = {"*_fsb_tol": tolerance, "*_ipm_opt_tol": tolerance}
            try:
                with warnings.catch_warnings(action="ignore"), _solver_options_kept():
                    call_solver(problem.solve, **options, **accuracy)
            except (ArithmeticError, np.linalg.LinAlgError):
                continue
            except picos.SolutionFailure as error:
                raise ValueError(
                    f"solver {self.solver!r} cannot solve semidefinite programs"
                ) from error
            if x.valued and np.isfinite(point := np.ravel(x.np)).all():
                return point
        return None


@contextlib.contextmanager
def _solver_options_kept() -> Iterator[None]:
    """Put back CVXOPT's options, which are global, and which PICOS overwrites."""
    from cvxopt.solvers import options

    before = dict(options)
    try:
        yield
    finally:
        options.clear()
        options.update(before)


def _count(shape: Shape) -> int:
    return shape * (shape + 1) // 2 if isinstance(shape, int) else int(np.prod(shape))


def _shaped(entries: Array, shape: Shape) -> Any:
    if not isinstance(shape, int):
        return entries.reshape(shape) if shape else float(entries[0])
    lower = np.zeros((shape, shape))
    lower[np.tri(shape, dtype=bool)] = entries
    return lower + lower.T


def _entries(value: Any, shape: Shape) -> Array:
    if not isinstance(shape, int):
        return np.ravel(value)
    return (value - np.diag(np.diag(value)) / 2)[np.tri(shape, dtype=bool)]


def _whitened(table: Array, point: Array) -> Array:
    """The constraint after a congruence that makes it the identity, up to signs, at `point`."""
    k = _order(table)
    M = (table @ point).reshape(k, k)
    rows = np.sqrt(np.maximum(np.abs(np.diag(M)), EPS * np.abs(M).max()))
    if not rows.all():
        return table / (np.abs(table).max() or 1)
    values, vectors = np.linalg.eigh(M / rows / rows[:, None])
    floor = max(-values[0], _LEAST_EIGENVALUE * np.abs(values).max())
    T = vectors / rows[:, None] / np.sqrt(np.maximum(values, floor))
    return (T.T @ table.T.reshape(-1, k, k) @ T).reshape(-1, k * k).T


def _order(table: Array) -> int:
    return round(len(table) ** 0.5)


def _matrix(table: Array, x: Any, constant: Array | None = None) -> Any:
    import cvxopt
    import picos

    k = _order(table)
    mirror = np.arange(k * k).reshape(k, k).T.ravel()  # PICOS wants symmetry to the last bit
    entries = picos.Constant(cvxopt.sparse(cvxopt.matrix((table + table[mirror]) / 2))) * x
    if constant is not None:
        entries = entries + picos.Constant((constant + constant[mirror]) / 2)
    return entries.reshaped((k, k))
