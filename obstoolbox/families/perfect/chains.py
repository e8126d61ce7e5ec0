"""Chains of differentiators that recover the state of an observable pair.

Differentiating a known quantity ``h x`` gives ``h A x + h B u``, and so the part of ``h A`` that
is new. Sławiński and Kaczorek take the powers ``c A^k`` as coordinates. Here each new row is
made orthogonal to those before it instead, which gives the same chains and a basis that is
always well conditioned.

Any output may be added to the end of a chain. So where a chain has little left to show, it takes
in another output and goes on, and in exact arithmetic one chain does for every observable pair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obstoolbox.linalg.products import new_part
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.systems.descriptor.algebra import Matrices

_WEAK = 0.1  # a chain whose next step is this share of an output's takes in that output
_NEGLIGIBLE = _WEAK**3  # one whose step is this share of another chain's waits for the next round


class Chains(NamedTuple):
    """States ``z = T x``: first the start of each chain, then one for each row found.

    Differentiating state ``sources[k]`` gives row ``p + k`` of the orthonormal `basis`, whose
    first p rows are C. Each row of T is the row of `basis` that it stands for, if any, plus the
    outputs in its row of `taken`.
    """

    basis: Array
    taken: Array
    sources: list[int]

    @property
    def number(self) -> int:
        return len(self.taken) - len(self.sources)


def grow_chains(A: Array, C: Array, count: int, schedule: Sequence[int] = ()) -> Chains | None:
    """At most `count` chains for a scaled pair with orthonormal C; None if they stall.

    A `schedule` says how many chains step in each round. The sizes of the staircase give the
    least number of derivatives; without it, weak steps are avoided at the cost of longer chains.
    """
    (p, n), outputs = C.shape, C @ A
    basis, taken = np.vstack([C, np.zeros((n - p, n))]), np.zeros((count + n - p, p))
    ends, found, sources = list(range(count)), p, list[int]()
    steps = np.zeros((count, n))  # what differentiating the end of each chain would add
    outputs = new_part(outputs, C)
    ready, moved, rounds = list(range(count)), list[int](), list(schedule)
    while found < n:
        strengths = np.linalg.norm(steps, axis=1)
        offers = np.linalg.norm(outputs, axis=1)
        if schedule:
            done = len(moved) == rounds[0]
        else:
            best = max(strengths[ready].max(initial=0), offers.max())
            done = not ready or (bool(moved) and best < _NEGLIGIBLE * strengths.max())
        if done:
            ready, moved, rounds = moved if schedule else ready + moved, [], rounds[1:]
            continue
        chain = max(ready, key=lambda k: strengths[k])
        if strengths[chain] <= _WEAK * offers.max() and (not schedule or ends[chain] < count):
            output = int(np.argmax(offers))
            taken[ends[chain], output] = 1
            steps[chain] += outputs[output]
        row = new_part(steps[chain], basis[:found])
        if not row.any():
            return None
        row = row / np.linalg.norm(row) * np.sign(row[np.argmax(np.abs(row))])
        basis[found] = row = np.where(np.abs(row) > EPS, row, 0.0)
        steps, outputs = (M - np.outer(M @ row, row) for M in (steps, outputs))
        steps[chain] = new_part(row @ A, basis[: found + 1])
        sources.append(ends[chain])
        ends[chain], found = count + found - p, found + 1
        moved.append(ready.pop(ready.index(chain)))
    used = np.flatnonzero(np.r_[taken[:count].any(axis=1), np.ones(n - p, bool)])
    return Chains(basis, taken[used], np.searchsorted(used, sources).tolist())


def chain_observer(A: Array, B: Array, chains: Chains, full: bool) -> tuple[Matrices, Array]:
    """The descriptor system from ``[C x; u]`` to x, and the T of its state ``z = T x``.

    Its pencil is triangular but for the order of its rows, with exact zeros, so its determinant
    is a constant whatever the rounding. If `full`, it holds all of ``C x`` and has order n.
    """
    basis, taken, sources = chains
    n, p, starts = len(A), taken.shape[1], chains.number
    # The basis coordinates of x are `own @ z + given @ (C x)`.
    own = np.eye(n, len(taken), starts - p) * (np.arange(n) >= p)[:, None]
    given = np.vstack([np.eye(p), -taken[starts:]])
    T = np.hstack([taken, own[p:].T]) @ basis
    rates = np.tril(T[sources] @ A @ basis.T, p)
    measured = np.vstack([taken[:starts], np.eye(p)[~taken[:starts].any(axis=0) & full]])
    order = n - p + len(measured)
    E, F = np.zeros((2, order, order))
    E[np.arange(n - p), sources] = 1
    F[: n - p, : len(taken)] = rates @ own
    held = np.r_[:starts, len(taken) : order]
    F[np.arange(n - p, order), held] = 1
    inputs = np.block(
        [[rates @ given, T[sources] @ B], [-measured, np.zeros((len(measured), B.shape[1]))]]
    )
    C = np.pad(basis.T @ own, ((0, 0), (0, order - len(taken))))
    D = np.pad(basis.T @ given, ((0, 0), (0, B.shape[1])))
    if full:  # the estimate is a function of the state alone
        C[:, held], D = C[:, held] + D[:, :p] @ measured.T, np.zeros(D.shape)
    return Matrices(E, F, inputs, C, D), np.vstack([T, measured[starts:] @ basis[:p]])
