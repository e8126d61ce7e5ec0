"""Solving the instantaneous linear relations between the signals of a network."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import EPS, ROUNDING, Array, numerical_rank
from obstoolbox.simulation.network.elements import NO_SIGNALS, Index, Network, Part
from obstoolbox.simulation.network.graphs import levels

#: A sum this far under its terms is taken as an exact cancellation, so that it closes no loop.
_CANCELLED = 8 * EPS


def solve_signals(network: Network, direct: Array, parts: Sequence[Part]) -> Array:
    """Each signal as a row of coefficients: its row of `direct`, plus what `parts` feed through.

    `direct` is overwritten. Raises ValueError for a loop that has no unique solution.
    """
    feed = _feedthrough(len(direct), parts)
    for plain, loops in levels(feed):
        for signals in (plain, *loops):
            rows = feed[signals]
            if not rows.nnz:
                continue
            inner = rows[:, signals]
            own, direct[signals] = direct[signals], 0
            used = np.unique(rows.indices)
            rows, known = rows[:, used], direct[used]
            total, terms = own + rows @ known, np.abs(own) + abs(rows) @ np.abs(known)
            if inner.nnz:
                inverse = _loop_inverse(inner.toarray(), [network.owners[k] for k in signals])
                total, terms = inverse @ total, np.abs(inverse) @ terms
            direct[signals] = np.where(np.abs(total) > _CANCELLED * terms, total, 0)
    return direct


def _feedthrough(size: int, parts: Sequence[Part]) -> scipy.sparse.csr_array:
    entries = [(np.zeros(0), NO_SIGNALS, NO_SIGNALS)]
    for part in parts:
        i, j = np.nonzero(part.D)
        entries.append((part.D[i, j], part.outputs[i], part.inputs[j]))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    feed = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))
    feed.eliminate_zeros()
    return feed


def _loop_inverse(gain: Array, owners: list[str]) -> Array:
    gain, scale = scaled_matrix(gain)
    difference = np.eye(len(gain)) - gain
    if numerical_rank(difference, 1 + np.linalg.norm(gain, 2), ROUNDING) < len(gain):
        raise ValueError(
            f"the algebraic loop through {', '.join(dict.fromkeys(owners))} is ill-posed: its "
            "direct gain has an eigenvalue of 1, so its signals have no unique value. Change a "
            "gain or a sign, or put a delay or a lag in the loop"
        )
    return scale[:, None] * np.linalg.inv(difference) / scale


def merge(network: Network, group: Sequence[Part], outputs: Index | None = None) -> Part:
    """The parts of `group`, which share a clock, as one, with the gains between them taken in.

    Its inputs are the signals from outside that reach it. Its outputs are by default theirs.
    """
    gains = [part for part in network.parts if part.clock is None]
    outputs = np.concatenate([part.outputs for part in group]) if outputs is None else outputs
    driven = np.concatenate([NO_SIGNALS, *(part.outputs for part in (*group, *gains))])
    outside = np.setdiff1d(np.arange(len(network.owners)), driven)
    ends = np.cumsum([0, *(len(part.A) for part in group)])
    n, spans = ends[-1], list(map(slice, ends, ends[1:]))
    direct = np.zeros((len(network.owners), n + len(outside)))
    direct[outside, n + np.arange(len(outside))] = 1
    for part, span in zip(group, spans, strict=True):
        direct[part.outputs, span] = part.C
    signals = solve_signals(network, direct, [*group, *gains])

    memory = next((part.memory for part in group if part.memory), None)
    if memory:
        group, memory = memory.join(group)
    matrix = np.vstack([np.zeros((n, direct.shape[1])), signals[outputs]])
    for part, span in zip(group, spans, strict=True):
        matrix[span] = part.B @ signals[part.inputs]
        matrix[span, span] += part.A
    used = np.flatnonzero(matrix[:, n:].any(axis=0))
    masses = [np.eye(len(part.A)) if part.E is None else part.E for part in group]
    free = [np.zeros(len(part.A)) if part.free is None else part.free for part in group]
    singular = any(part.E is not None for part in group)
    return Part(
        name=", ".join(part.name for part in group if len(part.A)),
        inputs=outside[used],
        outputs=outputs,
        A=matrix[:n, :n],
        B=matrix[:n, n + used],
        C=matrix[n:, :n],
        D=matrix[n:, n + used],
        clock=group[0].clock if group else None,
        x0=np.concatenate([[], *(part.x0 for part in group)]),
        labels=tuple(label for part in group for label in part.labels),
        E=scipy.linalg.block_diag(*masses) if singular else None,
        free=np.concatenate([[], *free]).astype(bool),
        memory=memory,
    )
