"""The one way to solve linear matrix inequalities.

A problem is written as a plain NumPy function, affine in its unknowns, that returns the matrices
which must be positive definite. The function is sampled to pose the problem to PICOS, and is called
again on the answer, whose eigenvalues alone decide whether it is accepted.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.linalg.tolerances import Array, rank_tolerance

#: Most states of an LMI design unless the caller raises it. The time grows as about n**6.
MAX_LMI_STATES = 30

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
) -> Values | None:
    """Values of the unknowns that make every matrix of `constraints` positive definite.

    `constraints` and `objective`, which is minimised, take the unknowns as keywords. Without an
    objective the answer has the largest margin for its size, so it needs no normalisation and is
    no larger than it has to be. None means that no answer passed the check: the problem is
    infeasible, or so nearly that the solver cannot tell. Each matrix and each unknown is scaled
    here; a basis in which the unknown matrices are well conditioned is up to the caller.
    """
    problem = _Problem(unknowns, constraints, solver_name(solver))
    inside = problem.centre()
    if inside is None or not problem.holds(inside):
        return None
    best = None if objective is None else problem.minimum(objective)
    if best is not None:
        # The minimum is on the boundary, and a solver may end on either side of it.
        for weight in (0, *np.logspace(-12, -0.5, 24)):
            if problem.holds(point := best + weight * (inside - best)):
                return problem.unpack(point)
    return problem.unpack(inside) if objective is None else None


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
    """The constraints as ``F[:, 0] + F[:, 1:] @ x``, over a vector x of scaled unknowns."""

    def __init__(
        self, unknowns: Mapping[str, Shape], constraints: Callable[..., Any], solver: str
    ) -> None:
        self.unknowns, self.constraints, self.solver = unknowns, constraints, solver
        self.basis = np.eye(sum(_count(shape) for shape in unknowns.values()))
        tables = self.sample(constraints)
        self.tables = [F / (np.abs(F).max() or 1) for F in tables if len(F)]
        sizes = np.linalg.norm(np.vstack(self.tables)[:, 1:], axis=0)
        used = np.flatnonzero(sizes)
        self.basis = self.basis[:, used] / sizes[used]
        self.tables = [np.c_[F[:, 0], F[:, 1 + used] / sizes[used]] for F in self.tables]

    def unpack(self, x: Array) -> Values:
        return self._values(self.basis @ x)

    def _values(self, entries: Array) -> Values:
        ends = np.cumsum([_count(shape) for shape in self.unknowns.values()])
        parts = zip(self.unknowns.items(), np.split(entries, ends[:-1]), strict=True)
        return {name: _shaped(part, shape) for (name, shape), part in parts}

    def sample(self, function: Callable[..., Sequence[Array]]) -> list[Array]:
        """For each matrix of an affine function, its constant and its coefficients as columns."""
        points = [np.zeros(len(self.basis)), *self.basis.T]
        samples = [function(**self._values(point)) for point in points]
        tables = []
        for matrices in zip(*samples, strict=True):
            stack = np.array([np.atleast_2d(M) for M in matrices], dtype=float)
            stack[1:] -= stack[0]
            tables.append((stack + stack.transpose(0, 2, 1)).reshape(len(points), -1).T / 2)
        return tables

    def holds(self, x: Array) -> bool:
        return all(positive_definite(M) for M in self.constraints(**self.unpack(x)))

    def centre(self) -> Array | None:
        """The point of largest margin on the unit ball, with the constant as one more unknown.

        This problem always has a solution, so the solver is never asked to judge feasibility.
        """
        import picos

        constant = any(F[:, 0].any() for F in self.tables)
        tables = [F if constant else F[:, 1:] for F in self.tables]
        x, margin = picos.RealVariable("x", tables[0].shape[1]), picos.RealVariable("margin")
        conditions = [_matrix(F, x) >> margin * picos.I(_order(F)) for F in tables]
        conditions += [abs(x) <= 1, *([x[0] >= margin] if constant else [])]
        point = self._solve(-margin, conditions, x)
        if point is None or not constant:
            return point
        return point[1:] / point[0] if point[0] > 0 else None

    def minimum(self, objective: Callable[..., float]) -> Array | None:
        import picos

        cost = self.sample(lambda **values: [np.array(objective(**values))])[0][0, 1:]
        x = picos.RealVariable("x", len(cost))
        conditions = [_matrix(F[:, 1:], x, F[:, 0]) >> 0 for F in self.tables]
        # The ball keeps a minimum that is not attained from drawing the solver off to infinity.
        conditions.append(abs(x) <= 1e5)
        return self._solve(picos.Constant(cost / (np.abs(cost).max() or 1)) | x, conditions, x)

    def _solve(self, cost: Any, conditions: list[Any], x: Any) -> Array | None:
        import picos

        problem = picos.Problem()
        problem.set_objective("min", cost)
        problem.add_list_of_constraints(conditions)
        options = {"solver": self.solver, "primals": None, "duals": False, "verbosity": -1}
        if self.solver == "cvxopt":
            options |= {"cvxopt_kktsolver": "chol", "max_iterations": 60}
        # Solvers break down when pressed for more digits than a problem has; ask for fewer then.
        for tolerance in (1e-9, 1e-7, 1e-5):
            accuracy = {"*_fsb_tol": tolerance, "*_ipm_opt_tol": tolerance}
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    problem.solve(**options, **accuracy)
            except (ArithmeticError, ValueError):
                continue
            except picos.SolutionFailure as error:
                raise ValueError(
                    f"solver {self.solver!r} cannot solve semidefinite programs"
                ) from error
            if x.valued and np.isfinite(point := np.ravel(x.np)).all():
                return point
        return None


def _count(shape: Shape) -> int:
    return shape * (shape + 1) // 2 if isinstance(shape, int) else int(np.prod(shape))


def _shaped(entries: Array, shape: Shape) -> Any:
    if not isinstance(shape, int):
        return entries.reshape(shape) if shape else float(entries[0])
    upper = np.zeros((shape, shape))
    upper[np.tri(shape, dtype=bool)] = entries
    return upper + upper.T


def _order(table: Array) -> int:
    return round(len(table) ** 0.5)


def _matrix(table: Array, x: Any, constant: Array | None = None) -> Any:
    import cvxopt
    import picos

    entries = picos.Constant(cvxopt.sparse(cvxopt.matrix(table))) * x
    if constant is not None:
        entries = entries + picos.Constant(constant)
    return entries.reshaped((_order(table),) * 2)
