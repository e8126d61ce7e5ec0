"""Sums, products, loops and inverses of descriptor systems, on their matrices."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from obstoolbox.linalg.tolerances import Array

#: A loop through the feedthroughs is solved at once only if it is conditioned this well.
_LOOP_CONDITION = 1e4


class Matrices(NamedTuple):
    """``E x' = A x + B u``, ``y = C x + D u``."""

    E: Array
    A: Array
    B: Array
    C: Array
    D: Array


def static(D: Array) -> Matrices:
    p, m = D.shape
    return Matrices(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D)


def side_by_side(*parts: Matrices) -> Matrices:
    return Matrices(*(block_diag(*blocks) for blocks in zip(*parts, strict=True)))


def add(first: Matrices, second: Matrices) -> Matrices:
    """The parallel connection. A SISO term is added to every entry, as in python-control."""
    first, second = _spread(first, second.D.shape), _spread(second, first.D.shape)
    if first.D.shape != second.D.shape:
        raise ValueError(
            f"cannot add systems of shapes {first.D.shape} and {second.D.shape} (outputs, inputs)"
        )
    E, A, *_ = side_by_side(first, second)
    B, C = np.vstack([first.B, second.B]), np.hstack([first.C, second.C])
    return Matrices(E, A, B, C, first.D + second.D)


def subtract(first: Matrices, second: Matrices) -> Matrices:
    return add(first, second._replace(C=-second.C, D=-second.D))


def multiply(after: Matrices, before: Matrices) -> Matrices:
    """The series connection, with the states of `before` first. A SISO factor acts as a scalar."""
    if after.D.shape == (1, 1):
        after = side_by_side(*[after] * max(len(before.D), 1))
    elif before.D.shape == (1, 1):
        before = side_by_side(*[before] * max(after.D.shape[1], 1))
    if after.D.shape[1] != len(before.D):
        raise ValueError(
            f"cannot multiply systems of shapes {after.D.shape} and {before.D.shape} "
            "(outputs, inputs)"
        )
    E, A, *_ = side_by_side(before, after)
    A[len(before.A) :, : len(before.A)] = after.B @ before.C
    B, C = np.vstack([before.B, after.B @ before.D]), np.hstack([after.D @ before.C, after.C])
    return Matrices(E, A, B, C, after.D @ before.D)


def close_loop(forward: Matrices, back: Matrices, sign: float) -> Matrices:
    """From r to y in ``y = forward u``, ``u = r + sign * back y``."""
    p, m = forward.D.shape
    if back.D.shape == (1, 1) and p == m > 1:
        back = side_by_side(*[back] * m)
    if back.D.shape != (m, p):
        raise ValueError(
            f"the feedback path must have shape {(m, p)} (outputs, inputs); got {back.D.shape}"
        )
    E, A, B, C, D = multiply(back, forward)
    output = np.hstack([forward.C, np.zeros((p, len(back.A)))])
    loop = np.eye(m) - sign * D
    if not m or np.linalg.svd(loop)[1][-1] * _LOOP_CONDITION > 1 + np.linalg.norm(D):
        gain = np.linalg.inv(loop)
        law = sign * gain @ C
        return Matrices(E, A + B @ law, B @ gain, output + forward.D @ law, forward.D @ gain)
    return Matrices(  # u stays, as algebraic states
        block_diag(E, np.zeros((m, m))),
        np.block([[A, B], [sign * C, -loop]]),
        np.eye(len(A) + m, m, -len(A)),
        np.hstack([output, forward.D]),
        np.zeros((p, m)),
    )


def invert(system: Matrices) -> Matrices:
    """The inverse, in which the old inputs are algebraic states."""
    E, A, B, C, D = system
    (p, m), n = D.shape, len(A)
    if p != m:
        raise ValueError(f"only a square system has an inverse; got {p} outputs and {m} inputs")
    E, A = block_diag(E, np.zeros((m, m))), np.block([[A, B], [C, D]])
    return Matrices(E, A, -np.eye(n + m, m, -n), np.eye(m, n + m, n), np.zeros((m, m)))


def _spread(system: Matrices, shape: tuple[int, ...]) -> Matrices:
    if system.D.shape != (1, 1):
        return system
    E, A, B, C, D = system
    return Matrices(E, A, B.repeat(shape[1], 1), C.repeat(shape[0], 0), np.full(shape, D.item()))
