"""``E Delta^alpha x[k+1] = A x[k] + B u[k]`` solved for the newest state, at any index.

With ``w = 1/z`` the equations are a power series ``E diag((1 - w)^alpha) - w A`` acting on x.
Where E is singular, some combinations of them do not hold the newest state. Those are taken one
sample later, until all do (Luenberger's shuffle, here on a series instead of a pencil).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.linalg.pencil.scaling import pencil_scales
from obstoolbox.linalg.pencil.weierstrass import SingularPencilError, Weierstrass, weierstrass
from obstoolbox.linalg.scaling import power_of_two
from obstoolbox.linalg.tolerances import ROUNDING, Array, nonzero, numerical_rank

_CANCELLED = 1e-10  # what a few eliminations leave of a sum that cancels, relative to its terms
_TEST_POINTS = np.array([0.07 + 0.19j, 0.43 + 2.1j, 1.9 + 0.9j])  # log z, unlikely to be roots


def difference_weights(alpha: Array, count: int, memory: Array | None = None) -> Array:
    """``(-1)^j binomial(alpha, j)`` for j under `count`, one row an order; 0 past its `memory`."""
    lags = np.arange(1, count)
    weights = np.ones((len(alpha), count))
    np.cumprod((lags - 1 - alpha[:, None]) / lags, axis=1, out=weights[:, 1:])
    return weights if memory is None else weights * (np.arange(count) <= memory[:, None])


def symbols(alpha: Array, logs: Array) -> Array:
    """``z (1 - 1/z)^alpha`` at ``z = exp(logs)``, points by orders.

    It is to ``Delta^alpha x[k+1]`` what z is to ``x[k+1]``. Logarithms keep z apart from 1.
    """
    logs = np.asarray(logs, dtype=complex)[:, None]
    return np.exp(logs) * (-np.expm1(-logs)) ** alpha


def has_one_order(E: Array, alpha: Array) -> bool:
    """Whether all states that E differences have the same order. The others' has no effect."""
    return len(np.unique(alpha[E.any(axis=0)])) <= 1


def common_order(E: Array, alpha: Array) -> float:
    """The order of a system that has one."""
    return float(alpha[np.argmax(E.any(axis=0))])


def scaled_equations(
    E: Array, A: Array, C: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """E and A scaled so that E has a norm near 1, and the scales of their rows and columns."""
    left, right = pencil_scales(E, A, None, C)
    size = np.linalg.norm(left[:, None] * (E if E.any() else A) * right, 2) or 1.0
    left = left / power_of_two(np.asarray(size))
    return left[:, None] * E * right, left[:, None] * A * right, left, right


@dataclass(frozen=True)
class Recursion:
    """For k >= 1, with c the `difference_weights`::

        x[k] = previous x[k-1] + sum_i inputs[i] u[k-1+i] + recall h[k]
        h[k][r] = sum_{j >= 2} c[states[r], j + shifts[r]] x[k-j][states[r]]

    The first state has to meet ``constraints x[0] = sum_i offsets[i] u[i]``.
    """

    previous: Array
    inputs: Array
    recall: Array
    states: Array
    shifts: Array
    constraints: Array
    offsets: Array
    correction: Array  # maps what x[0] misses of the constraints to the change that meets them
    scales: Array  # the scaled states are x / scales
    index: int

    @property
    def lead(self) -> int:
        """How many future inputs the state needs."""
        return len(self.inputs) - 2


class _Rows(NamedTuple):
    """The equations ``sum_i E[i] Delta^alpha x[k+i] - A[i] x[k-1+i] - P[i] B u[k-1+i] = 0``."""

    E: Array
    A: Array
    P: Array

    def coefficient(self, weights: Array, lag: int) -> Array:
        """The matrix of ``x[k - lag]``, for a lag of 0 or 1."""
        memory = np.einsum("irs,si->rs", self.E, weights[:, lag : lag + len(self.E)])
        return memory - self.A[1 - lag]

    def sizes(self, weights: Array) -> Array:
        """The size of the terms that make up each row of the newest state's matrix."""
        terms = _Rows(np.abs(self.E), -np.abs(self.A), self.P).coefficient(np.abs(weights), 0)
        return nonzero(np.linalg.norm(terms, axis=1))


def recursion(E: Array, A: Array, B: Array, alpha: Array, memory: Array | None = None) -> Recursion:
    """The explicit recursion, or `SingularPencilError` if the equations leave the state open."""
    n = len(A)
    alike = has_one_order(E, alpha) and (memory is None or has_one_order(E, memory))
    try:
        form = weierstrass(E, A)
        left, right = form.left, form.right
    except SingularPencilError:
        if alike:
            raise
        form, (left, right) = None, pencil_scales(E, A)
    E, A, B = left[:, None] * E * right, left[:, None] * A * right, left[:, None] * B
    # The pencil decides the ranks, unless different orders meet in chains of constraints.
    known = form.sizes if form is not None and (alike or form.index <= 1) else None
    if known is None:
        _require_regular(E, A, alpha)
        size = np.linalg.norm(E, 2)
        E, A, B = E / size, A / size, B / size
    weights = difference_weights(alpha, 2 * n + 4, memory)
    rows, constraints, mixes, index = _shuffle(E, A, weights, known)

    newest = rows.coefficient(weights, 0)
    inverse = right[:, None] * np.linalg.inv(newest)
    inputs = inverse @ _input_terms(rows.P, B)
    count = max([2, *(i + 1 for i, matrix in enumerate(inputs) if matrix.any())])
    remembers = (alpha != 1) & (True if memory is None else memory > 1)
    shifts, states = np.nonzero(rows.E.any(axis=1) & remembers)
    return Recursion(
        previous=-inverse @ rows.coefficient(weights, 1) / right,
        inputs=inputs[:count],
        recall=-inverse @ rows.E[shifts, :, states].T / right[states],
        states=states,
        shifts=shifts,
        constraints=constraints / right,
        offsets=_input_terms(mixes, B)[1:count],
        correction=right[:, None] * _correction(constraints, form, E),
        scales=right,
        index=index,
    )


def _shuffle(
    E: Array, A: Array, weights: Array, known: tuple[int, ...] | None
) -> tuple[_Rows, Array, Array, int]:
    """The final rows, the constraints on x[0] with their mixes of equations, and the index."""
    n = len(A)
    rows = _Rows(*(np.stack([M, np.zeros((n, n))]) for M in (E, A, np.eye(n))))
    constraints, mixes = np.zeros((0, n)), np.zeros((2, 0, n))
    for index in range(2 * n + 1):
        newest = rows.coefficient(weights, 0)
        if known is None:
            missing = n - numerical_rank(newest, 1.0, _CANCELLED if index else None)
        else:
            missing = known[index] if index < len(known) else 0
        if not missing:
            return rows, constraints, mixes, index
        late, mix = _vanishing_combinations(newest, missing)
        rows = _delayed(rows, late, mix, first=not index)
        sizes = rows.sizes(weights)[late, None]
        for M in rows:
            M[:, late] /= sizes
        constraints = np.vstack([constraints, rows.coefficient(weights, 0)[late]])
        mixes = np.concatenate([_longer(mixes), rows.P[:, late]], axis=1)
    raise SingularPencilError


def _vanishing_combinations(M: Array, count: int) -> tuple[Array, Array]:
    """`count` combinations of the rows of M that are 0, and the rows that they may replace."""
    kernel = np.linalg.svd(M)[0][:, -count:].T
    late = scipy.linalg.qr(kernel, mode="r", pivoting=True)[1][:count]
    mix = np.linalg.solve(kernel[:, late], kernel)
    # Rounding would tie equations that have nothing to do with each other.
    return late, mix * (np.abs(mix) > ROUNDING)


def _delayed(rows: _Rows, late: Array, mix: Array, first: bool) -> _Rows:
    """The rows with those in `late` replaced by the combinations `mix`, one sample later."""
    delayed = _Rows(*map(_longer, rows))
    for old, new in zip(rows, delayed, strict=True):
        new[0, late], new[1:, late] = 0, mix @ old
    if first:
        delayed.E[:, late] = 0
    return delayed


def _longer(stack: Array) -> Array:
    return np.concatenate([stack, np.zeros((1, *stack.shape[1:]))])


def _input_terms(P: Array, B: Array) -> Array:
    """``P @ B``, with the terms in future inputs that cancel made exactly 0."""
    product = P @ B
    terms = np.linalg.norm(P, axis=(0, 2))[:, None] * np.linalg.norm(B, axis=0)
    product[2:] *= np.abs(product[2:]) > _CANCELLED * terms
    return product


def _correction(constraints: Array, form: Weierstrass | None, E: Array) -> Array:
    """Meet the constraints along the fast subspace, or failing that with least change in E x."""
    count, n = constraints.shape
    if not count:
        return np.zeros((n, 0))
    if form is not None and n - form.finite == count:
        fast = form.Z[:, form.finite :] / form.right[:, None]
        seen = constraints @ fast
        if numerical_rank(seen / np.linalg.norm(constraints, axis=1)[:, None]) == count:
            return fast @ np.linalg.inv(seen)
    optimality = np.block([[E.T @ E, constraints.T], [constraints, np.zeros((count, count))]])
    return np.linalg.pinv(optimality)[:n, n:]


def _require_regular(E: Array, A: Array, alpha: Array) -> None:
    """With several orders regularity is not the pencil's: test the equations at a few points."""
    for symbol in symbols(alpha, _TEST_POINTS):
        M = E * symbol - A
        sizes = np.linalg.norm(np.abs(E * symbol) + np.abs(A), axis=1)[:, None]
        if sizes.all() and numerical_rank(M / sizes) == len(A):
            return
    raise SingularPencilError(
        "E diag(z (1 - 1/z)^alpha) - A is a singular pencil, not a regular one: its determinant "
        "is 0 for every z, so the equations do not determine the state. Look for an equation "
        "that repeats others, or a state that appears in none"
    )
