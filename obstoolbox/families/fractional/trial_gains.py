"""Gains that may put the eigenvalues of ``A - L C`` inside the stability curve of one order."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from obstoolbox.families.fractional.stability import inside_curve, largest_disc
from obstoolbox.linalg.placement import place
from obstoolbox.linalg.riccati import filter_gain
from obstoolbox.linalg.tolerances import Array

_INSET, _LINE_INSET = 0.8, 0.9  # shares of a disc, or of the real axis, that keep off the curve
#: A mode is moved if it is this near the curve, in shares of its own size and of the largest.
_NEAR_CURVE = ((0.1, 1e-3), (1e-3, 1e-7))
_ALL_MODES = 4.0  # no stability region is this wide, so such a margin moves every mode
_SLOWEST = 1e-6  # a time scale further below the norm of A is an integrator's rounding
_DISC_RATIO, _SMALLEST_DISC = 3.0, 9  # discs shrink by 3, to about a 9th of the plant's rate
_MARGINS = (0.1, 0.01)  # how far across the curve the last gains move a mode
_ARRIVED, _ROUNDING = 0.1, 1e-7  # it has arrived at this share of that margin, plus rounding
_TARGETS = 200  # points along the curve, of which the nearest is close enough


def trial_gains(A: Array, C: Array, alpha: float) -> Iterator[Array]:
    """Gains for an observable pair, from the fastest to the slowest. The caller checks each.

    They move all modes, then only those near the curve or past it, then those past it. Each set
    goes to discs inside the curve, from the largest down to the plant's own time scale. The last
    gains move the modes no further than just across the curve.
    """
    poles = np.linalg.eigvals(A)
    sizes = np.abs(poles)
    bands = [np.full(len(A), np.inf), *(a * sizes + b * sizes.max() for a, b in _NEAR_CURVE)]
    slowest = max(np.median(sizes), _SLOWEST * np.linalg.norm(A, 2)) or 1.0
    widest = 2 ** (alpha - 1) if alpha <= 1 else alpha
    discs = np.ceil(np.log(_SMALLEST_DISC * widest / slowest) / np.log(_DISC_RATIO))
    centers = -widest / _DISC_RATIO ** np.arange(max(2, discs))
    counts = set()
    for band in bands:
        moved = ~inside_curve(poles, alpha, np.minimum(band, _ALL_MODES))
        if moved.sum() in counts:
            continue
        counts.add(moved.sum())
        with suppress(np.linalg.LinAlgError):
            basis = _invariant_basis(A, poles, moved)
            for L in _into_discs(basis.T @ A @ basis, C @ basis, alpha, centers):
                yield basis @ L
    for margin in _MARGINS:
        with suppress(np.linalg.LinAlgError):
            yield _just_across(A, C, alpha, margin, slowest)


def _invariant_basis(A: Array, poles: Array, chosen: Array) -> Array:
    """The Schur vectors of the `chosen` poles. A gain in their span moves no other pole."""
    if chosen.all():
        return np.eye(len(A))
    _, Q, count = scipy.linalg.schur(
        A, sort=lambda real, imag: chosen[np.argmin(np.abs(poles - complex(real, imag)))]
    )
    return Q[:, :count]


def _into_discs(A: Array, C: Array, alpha: float, centers: Array) -> Iterator[Array]:
    """For each disc, the discrete Riccati gain that takes it for the unit disc."""
    n, p = C.T.shape
    if not n:
        yield np.zeros((n, p))
        return
    fastest = np.abs(np.linalg.eigvals(A)).max()
    for center in centers:
        radius = _INSET * largest_disc(alpha, center)
        shifted = (A - center * np.eye(n)) / radius
        try:
            yield radius * filter_gain(shifted, C, np.eye(n), np.eye(p), None, True).gain
        except np.linalg.LinAlgError:
            if -center < fastest:  # a smaller disc is further still from the modes
                break
    if alpha > 1:  # the region is then longer than wide, and no disc fills it
        nodes = np.cos(np.pi * (np.arange(n) + 0.5) / n)
        with suppress(np.linalg.LinAlgError):
            yield place(A, C, 2 ** (alpha - 1) * (_LINE_INSET * nodes - 1))


def _just_across(A: Array, C: Array, alpha: float, margin: float, slowest: float) -> Array:
    """Move the modes that do not decay one after another, each by the output that sees it best."""

    def lasting(poles: Array) -> Array:
        return ~inside_curve(poles, alpha, _ARRIVED * margin * np.abs(poles) + _ROUNDING * slowest)

    poles = np.linalg.eigvals(A)
    basis = _invariant_basis(A, poles, lasting(poles))
    A, C = basis.T @ A @ basis, C @ basis
    L = np.zeros(C.T.shape)
    for _ in range(len(A)):
        poles, vectors = np.linalg.eig(A - L @ C)
        if not lasting(poles).any():
            break
        k = np.argmax(lasting(poles) * (1 + np.abs(poles)))
        count = 2 if poles[k].imag else 1
        plane = np.linalg.qr(np.column_stack([vectors[:, k].real, vectors[:, k].imag])[:, :count]).Q
        output = np.linalg.svd(C @ plane).U[:, :1].T
        target = _nearest_inside(poles[k], alpha, margin, margin * slowest)
        targets = np.array([target, target.conjugate()][:count])
        L += plane @ place(plane.T @ (A - L @ C) @ plane, output @ C @ plane, targets) @ output
    return basis @ L


def _nearest_inside(pole: complex, alpha: float, margin: float, least: float) -> complex:
    """A point inside the curve by this share, no larger than the pole, and real if that is."""
    past = np.linspace(0, np.pi - alpha * np.pi / 2, _TARGETS)
    past = past[past >= margin * past[-1]]
    reach = (1 - margin) * (2 * np.sin(past * (1 - margin) / (2 - alpha))) ** alpha
    points = np.minimum(max(abs(pole), least), reach) * np.exp(1j * (past + alpha * np.pi / 2))
    if not pole.imag:
        return complex(points[-1].real)
    return complex(points[np.argmin(np.abs(points - complex(pole.real, abs(pole.imag))))])
