"""Scaling of states and outputs, so that units decide nothing.

Norm balancing (LAPACK's, SLICOT's) has no minimum when A is reducible, as most physical models
are, so its result depends on the units it started from. Here every coupling is instead drawn
towards one size, the plant's typical rate, by minimising

    sum over the entries of  exp(d) - d,      d = log(|scaled entry| / rate).

Large entries push back in proportion to their size, as in norm balancing; small ones pull with a
bounded force. The function is convex in the logarithms of the scales and has one minimum, which a
change of units only shifts.
"""

import numpy as np
import scipy.linalg

from obstoolbox.linalg.tolerances import EPS, Array, nonzero, numerical_rank

#: An entry this far below both its row and its column is the residue of an earlier computation.
_RESIDUE = 50 * EPS
#: A rate this far below the fastest is an integrator's leak. Couplings drawn down to it would be
#: lost in the rounding of the rest.
_LEAK = 1e-9
_WELL_ABOVE = 2  # scales are powers of two, so a rate that is higher by less changes little
_MAX_POWER, _MAX_EXPONENT = 400, 600  # ratios of scales, and sums of exponentials, stay finite
_RIDGE = 1e-11  # fixes the common factor of the scales, which the cost leaves free
_MEAN_WEIGHT = 1e-4  # the mean of the entries decides a rate only where nothing else does
_NEWTON_STEPS, _PRECISION = 60, 1e-3  # ample for logarithms that are then rounded
_DAMPING, _MAX_MOVE, _HALVINGS = 1e-3, 10, 10  # they limit Newton's step where the cost is flat


def state_scales(
    A: Array,
    C: Array | None = None,
    K: Array | None = None,
    B: Array | None = None,
    rate_factor: float = 1.0,
    least_rate: float = 0.0,
) -> Array:
    """Powers of two s such that ``A * s / s[:, None]``, ``C * s`` and ``K * s`` are well scaled.

    So is ``B / s[:, None]``. The rows of C and K and the columns of B may be in any units.
    The couplings are drawn to `rate_factor` times the typical rate, or to `least_rate` if higher.
    """
    n = len(A)
    if not n:
        return np.ones(0)
    rows = np.vstack([np.zeros((0, n)), *(M for M in (C, K) if M is not None)])
    columns = np.zeros((n, 0)) if B is None else B
    size = n + len(rows) + columns.shape[1]
    graph = np.zeros((size, size))
    graph[:n, :n] = np.abs(A)
    graph[n : n + len(rows), :n] = np.abs(rows)
    graph[:n, n + len(rows) :] = np.abs(columns)
    trusted = _trusted(graph, n)
    rate = max(rate_factor * _typical_rate(A * trusted[:n, :n]), least_rate)
    np.fill_diagonal(graph, 0)
    logs = _fit(graph / rate, trusted)[:n]
    return 2.0 ** np.clip(np.round((logs - logs.mean()) / np.log(2)), -_MAX_POWER, _MAX_POWER)


def coupling_scales(couplings: Array) -> Array:
    """Scales s that draw the entries of ``couplings * s / s[:, None]`` to 1.

    They are not rounded, so that a cost in scaled quantities is the same in all units.
    """
    graph = np.abs(couplings) * (1 - np.eye(len(couplings)))
    logs = _fit(graph, graph > 0)
    return np.exp(logs - logs.mean())


def coupling_rate(A: Array, C: Array) -> float:
    """The rate that the outputs suggest, which for leaky integrators is far above their poles."""
    graph = np.zeros((len(A) + len(C),) * 2)
    graph[:, : len(A)] = np.vstack([A - np.diag(np.diag(A)), C])
    return _acyclic_rate(graph) if graph[: len(A)].any() else 0.0


def faster_scaling_rates(A: Array, C: Array, speed: float, discrete: bool) -> list[float]:
    """Rates for `state_scales` that suit leaky integrators better than that of their poles.

    They are the `speed` of the observer and the rate that the outputs suggest, each where it is
    well above the plant's own.
    """
    if not (suggested := coupling_rate(A, C)):
        return []
    rates = (min(rate, 1.0) if discrete else rate for rate in (speed, suggested))
    return [rate for rate in rates if rate > _WELL_ABOVE * _typical_rate(A)]


def power_of_two(scales: Array) -> Array:
    """The nearest powers of two, by which a matrix is scaled without rounding."""
    return np.exp2(np.round(np.log2(scales)))


def row_scales(M: Array) -> Array:
    """Powers of two that bring each row of M to a norm near 1; 1 for a zero row."""
    return 2.0 ** -np.round(np.log2(nonzero(np.abs(M).max(axis=1, initial=0))))


def orthonormal_outputs(C: Array) -> Array:
    """The mix of outputs that makes the rows of ``mix @ C`` orthonormal.

    Dependent outputs are merged by least squares, so that all of them are used.
    """
    scales = row_scales(C)
    scaled = scales[:, None] * C
    rank = numerical_rank(scaled)
    if not rank:
        return np.zeros((0, len(C)))
    U, values, _ = np.linalg.svd(scaled, full_matrices=False)
    mix = U[:, :rank].T / values[:rank, None]
    # With independent outputs, the nearest orthonormal rows keep a selection matrix as it is.
    return (U @ mix if rank == len(C) else mix) * scales


def scaled_matrix(A: Array) -> tuple[Array, Array]:
    """``A * s / s[:, None]`` of least norm, and s: for eigenvalues and matrix equations."""
    if not A.size:
        return A, np.ones(0)
    scaled, _, _, scale, _ = scipy.linalg.lapack.dgebal(A, scale=1, permute=0)
    return scaled, scale


def _trusted(graph: Array, n: int) -> Array:
    """Which entries are true couplings, and not the residue of an earlier computation."""
    across, down = graph.max(axis=1), graph.max(axis=0)
    beside = np.minimum(across[:, None], down[None, :])
    beside[n:] = across[n:, None]  # the units of an output say nothing about those of a state
    beside[:n, n:] = down[None, n:]
    return graph > _RESIDUE * beside


def _typical_rate(A: Array) -> float:
    """A size for the couplings, from quantities that no scaling of the states changes."""
    diagonal = np.diag(A)
    sampled = np.median(np.abs(diagonal - 1)) < np.median(np.abs(diagonal)) / 2
    if sampled:
        A = A - np.eye(len(A))  # the dynamics of a finely sampled plant are in A - I
    roots = np.sqrt(np.abs(A))
    rates = (roots * roots.T).max(axis=1)
    top = max(rates.max(), float(sampled))
    rates = rates[rates > _LEAK * top]
    if len(rates):
        return float(np.exp(np.median(np.log(rates))))
    A = A - np.diag(np.diag(A))
    if not A.any():
        return 1.0
    radius = np.abs(np.linalg.eigvals(np.abs(A))).max()
    return float(radius or min(_acyclic_rate(A), 1.0 if sampled else np.inf))


def _acyclic_rate(A: Array) -> float:
    """The rate that fits the entries best. Parallel paths of unequal length fix it; a plain
    chain of integrators has no time scale, and gets the mean of its entries."""
    i, j = np.nonzero(A)
    entries, ones = np.log(np.abs(A[i, j])), np.ones(len(i))
    shifts = _laplacian_step(i, j, len(A), ones, ones)
    loops = ones + shifts[j] - shifts[i]  # the part of a common rate that no scaling can absorb
    fitted = (loops @ entries + _MEAN_WEIGHT * entries.mean()) / (loops @ loops + _MEAN_WEIGHT)
    return float(np.exp(fitted))


def _laplacian_step(i: Array, j: Array, size: int, force: Array, stiffness: Array) -> Array:
    """The move x that minimises the sum over entries of ``force d + stiffness d^2 / 2``, where
    ``d = x[j] - x[i]``."""
    weights = np.zeros((size, size))
    weights[i, j] = stiffness
    weights += weights.T
    laplacian = np.diag(weights.sum(axis=1) * (1 + _RIDGE) + _RIDGE) - weights
    return np.linalg.solve(laplacian, np.bincount(i, force, size) - np.bincount(j, force, size))


def _fit(graph: Array, trusted: Array) -> Array:
    """The logarithms of the scales: a least-squares fit, refined by Newton's method."""
    i, j = np.nonzero(graph)
    entries, pull = np.log(graph[i, j]), trusted[i, j].astype(float)
    size = len(graph)

    def excess(logs: Array) -> Array:
        return entries + logs[j] - logs[i]

    def cost(logs: Array) -> float:
        d = excess(logs)
        return float(np.sum(np.exp(np.minimum(d, _MAX_EXPONENT)) - pull * d))

    logs = _laplacian_step(i, j, size, pull * entries, pull)
    for _ in range(_NEWTON_STEPS):
        sizes = np.exp(np.minimum(excess(logs), _MAX_EXPONENT))
        move = _laplacian_step(i, j, size, sizes - pull, sizes + _DAMPING * pull)
        longest, now = np.abs(move).max(), cost(logs)
        if longest < _PRECISION:
            break
        lengths = min(1.0, _MAX_MOVE / longest) * 0.5 ** np.arange(_HALVINGS)
        better = next((logs + t * move for t in lengths if cost(logs + t * move) < now), None)
        if better is None:
            break
        logs = better
    return logs
