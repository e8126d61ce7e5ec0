"""Pole placement of any multiplicity.

The work is done on the transposed pair, as state feedback ``A - B K``. Two methods are tried:
choosing well-conditioned eigenvectors (after Kautsky, Nichols and Van Dooren), which needs a
full set of them, and orthogonal deflation, which does not.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import orthonormal_outputs, state_scales
from obstoolbox.linalg.spectra import group_poles, match_poles
from obstoolbox.linalg.staircase import Staircase, staircase
from obstoolbox.linalg.tolerances import EPS, POLE_LIMIT, Array, numerical_rank

_SWEEPS, _LEAST_GROWTH = 12, 1e-3  # the sweeps end once log |det X| grows by less for each state
_WEAK_DIRECTION = 1e-3  # a Schur vector this much weaker than the best would cost far more gain


def place(A: Array, C: Array, poles: Array, discrete: bool = False) -> Array:
    """L such that ``A - L C`` has these poles, for an observable pair. The caller checks it."""
    s = state_scales(A, C)
    mix = orthonormal_outputs(C * s)
    stair = staircase(A * s / s[:, None], mix @ (C * s))
    if stair.dimension != len(A):
        raise np.linalg.LinAlgError("poles can be placed only for an observable pair")
    return s[:, None] * (stair.Q @ place_staircase(stair, poles, discrete) @ mix)


def place_staircase(
    stair: Staircase, poles: Array, discrete: bool, low_gain: bool = False
) -> Array:
    """The most accurate gain found for the observable part, in the staircase's coordinates.

    With `low_gain` a small gain counts for more than well-conditioned poles.
    """
    n = stair.dimension
    A, C = stair.A[:n, :n], stair.C[:, :n]
    poles = np.asarray(poles, complex)
    best, least = np.zeros((n, len(C))), np.inf
    if not n:
        return best
    with np.errstate(all="ignore"):
        for K in _candidates(A.T, C.T, stair.sizes, poles, low_gain):
            if np.isfinite(K).all():
                error = match_poles(np.linalg.eigvals(A - K.T @ C), poles, discrete)[0]
                if error < least:
                    best, least = K.T, error
            if least < POLE_LIMIT**2:
                break
    return best


def nilpotent_feedback(A: Array, B: Array, ranks: Sequence[int] | None = None) -> Array:
    """K of least norm among those that take every state to zero in its own fewest steps.

    Each step deflates the states that one input can bring to those already deflated, as in Van
    Dooren's deadbeat algorithm. `ranks` are the staircase sizes of a controllable pair. Without
    them the ranks are decided here, and uncontrollable modes at zero are deflated too.
    """
    K, basis = np.zeros(B.T.shape), np.eye(len(A))
    size_A, size_B = (float(np.linalg.norm(M, 2)) for M in (A, B))
    for step in range(len(A)):
        if not len(A):
            break
        rank = numerical_rank(B, size_B) if ranks is None else ranks[step]
        U, values, Vt = np.linalg.svd(B)
        unreached = U[:, rank:].T @ A
        rest = numerical_rank(unreached, size_A) if ranks is None else len(unreached)
        directions = np.linalg.svd(unreached)[2].T
        others, X = directions[:, :rest], directions[:, rest:]
        K += (Vt[:rank].T / values[:rank]) @ (U[:, :rank].T @ A @ X) @ (basis @ X).T
        A, B, basis = others.T @ A @ others, others.T @ B, basis @ others
    return K


def _candidates(
    A: Array, B: Array, sizes: Sequence[int], poles: Array, low_gain: bool
) -> Iterator[Array]:
    groups = group_poles(poles)
    if len(groups) == 1 and not groups[0][0].imag:
        yield nilpotent_feedback(A - groups[0][0].real * np.eye(len(A)), B, sizes)
        return
    if not low_gain and _diagonalisable(groups, sizes):
        yield from _by_eigenvectors(A, B, sizes[0], groups)
    for order in (lambda g: (-g[1], abs(g[0])), lambda g: -abs(g[0])):
        with suppress(np.linalg.LinAlgError):
            yield _by_deflation(A, B, sorted(groups, key=order))


def _diagonalisable(groups: list[tuple[complex, int]], sizes: Sequence[int]) -> bool:
    """Rosenbrock's condition for a closed loop with a full set of eigenvectors."""
    counts = sorted((k for pole, k in groups for _ in range(2 if pole.imag else 1)), reverse=True)
    return all(sum(counts[:k]) <= sum(sizes[:k]) for k in range(1, len(sizes) + 1))


def _kernel(M: Array) -> Array:
    """The kernel of a wide matrix of full row rank."""
    return scipy.linalg.qr(M.conj().T, check_finite=False)[0][:, len(M) :]


def _by_eigenvectors(
    A: Array, B: Array, rank: int, groups: list[tuple[complex, int]]
) -> Iterator[Array]:
    """Choose real eigenvector columns X, one pole or pair at a time, to maximise |det X|."""
    n = len(A)
    rng = np.random.default_rng(0)
    slots: list[tuple[slice, Array]] = []
    X, spectrum, at = np.empty((n, n)), np.zeros((n, n)), 0
    for pole, count in groups:
        space = _kernel((A - (pole if pole.imag else pole.real) * np.eye(n))[rank:])
        block = [[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real]]
        for _ in range(count):
            here = slice(at, at := at + len(block))
            slots.append((here, space))
            spectrum[here, here] = block
            start = rng.standard_normal((rank, 2)) @ np.array([1, 1j if pole.imag else 0])
            X[:, here] = _columns(space @ start, len(block))
    with suppress(np.linalg.LinAlgError):
        for _ in range(_SWEEPS if rank > 1 else 0):
            if _sweep(X, slots) < _LEAST_GROWTH * n:
                break
        moved = np.linalg.solve(X.T, (A @ X - X @ spectrum)[:rank].T).T
        yield np.linalg.lstsq(B[:rank], moved, rcond=EPS)[0]


def _sweep(X: Array, slots: list[tuple[slice, Array]]) -> float:
    """Improve every column of X in place; return the growth of log |det X|."""
    inverse, growth = np.linalg.inv(X), 0.0
    for here, space in slots:
        rows = inverse[here] @ space
        best = rows[0] if len(rows) == 1 else _widest_pair(rows)
        new = _columns(space @ best, len(rows))
        change = inverse @ new
        pivot = change[here].copy()
        factor = abs(np.linalg.det(pivot))
        if factor > 1:
            change[here] -= np.eye(len(rows))
            inverse -= change @ np.linalg.solve(pivot, inverse[here])
            X[:, here] = new
            growth += np.log(factor)
    return growth


def _widest_pair(rows: Array) -> Array:
    """The unit c that maximises the area of the real and imaginary parts of ``rows @ c``."""
    span = np.linalg.qr(rows.conj().T)[0]
    first, second = rows @ span
    product = np.outer(first.conj(), second)
    values, vectors = np.linalg.eigh((product - product.conj().T) / 2j)
    return span @ vectors[:, np.argmax(np.abs(values))]


def _columns(vector: Array, width: int) -> Array:
    return np.column_stack([vector.real, vector.imag][:width]) / np.linalg.norm(vector)


def _by_deflation(A: Array, B: Array, groups: list[tuple[complex, int]]) -> Array:
    """Give the poles Schur vectors one after another, each with the least gain."""
    K, basis = np.zeros(B.T.shape), np.eye(len(A))
    speed = max(float(np.linalg.norm(A, 2)), *(abs(pole) for pole, _ in groups))
    unit = speed / np.linalg.norm(B, 2)
    B = B * unit
    for pole, left in groups:
        while left:
            n = len(A)
            shifted = A - (pole if pole.imag else pole.real) * np.eye(n)
            pairs = _kernel(np.hstack([shifted, -B]))  # columns [x; K x]
            _, weights, Vh = np.linalg.svd(pairs[:n], full_matrices=False)
            pairs = pairs @ Vh.conj().T
            if pole.imag:
                chosen, taken = _conjugate_pair(pairs, n), 1
            else:
                # Several at once keep the Jordan chains short.
                taken = min(left, int(np.sum(weights >= _WEAK_DIRECTION * weights[0])))
                chosen = pairs[:, :taken]
            width = chosen.shape[1]
            Q, R = scipy.linalg.qr(chosen[:n], check_finite=False)
            K += np.linalg.solve(R[:width].T, chosen[n:].T).T @ (basis @ Q[:, :width]).T
            others = Q[:, width:]
            A, B, basis = others.T @ A @ others, others.T @ B, basis @ others
            left -= taken
    return K * unit


def _conjugate_pair(pairs: Array, n: int) -> Array:
    """Real and imaginary parts of the combination whose x gives the best-conditioned plane."""
    options = [pairs[:, 0]]
    if pairs.shape[1] > 1:
        options += [pairs[:, 0] + 1j**k * pairs[:, 1] for k in range(4)]
    planes = [_columns(option, 2) for option in options]
    return max(planes, key=lambda plane: np.linalg.svd(plane[:n], compute_uv=False)[-1])
