"""Exact stability tests for ``E Delta^alpha x[k+1] = A x[k]``.

Its modes ``z^k`` are the roots of ``det(E S(z) - A)``, with ``S = diag(z (1 - 1/z)^alpha)``. It is
stable when none has ``|z| >= 1``. With one order that is a question about the eigenvalues of the
pencil. With several the roots are counted by the winding number of the determinant.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from obstoolbox.families.fractional import recursion as equations
from obstoolbox.families.fractional.recursion import common_order, has_one_order, symbols
from obstoolbox.linalg import tolerances
from obstoolbox.linalg.norms import batches
from obstoolbox.linalg.pencil.weierstrass import weierstrass
from obstoolbox.linalg.scaling import row_scales, scaled_matrix
from obstoolbox.linalg.tolerances import ACCUMULATED_ROUNDING, ROUNDING, Array, numerical_rank

_PLOT_POINTS, _CURVE_POINTS = 400, 2000  # enough to draw the curve, and to measure distances to it
_SEARCH_POINTS, _PROOF_POINTS = 17, 65  # the first grid on the circle: coarse within a search
_SLOPE_GAP, _CHANGE_GAP = 0.2, 0.03  # an arc that is predicted this well hides no whole turn
_FINEST, _UNDERFLOW = 1e-11, 1e-290  # a root that so short an arc cannot resolve is on the circle
_MOST_POINTS = 20_000  # so is one that takes more points than this
_CUTS = 8.0 ** np.arange(1, 5)  # near z = 1 the determinant is a power of the angle: cut by ratios
_CELL, _STRIP = 0.4, 1.7  # cells in which the equations are nearly linear, up to just past pi/2
_ROOT_BOUND = 8  # there is no root where the symbols are so far under the singular values of A
_NEWTON_STEPS, _CONVERGED = 40, 1e-12  # at a multiple root a step only halves the error
_SAME_ROOT, _UNSEEN = 1e-6, 1e-7  # a defective root is found to the square root of the rounding
_AT_INFINITY = 1e-5  # a singular E has roots at u = 0, which is z = infinity; they are no modes
_ON_CIRCLE = 1e-10  # a root this near the unit circle does not decay


def stability_curve(alpha: float, count: int = _PLOT_POINTS) -> Array:
    """Points of ``z (1 - 1/z)^alpha`` for ``|z| = 1``, from 0 round to 0."""
    angles = np.pi * np.linspace(0, 1, count // 2) ** max(1.0, 1 / alpha)
    upper = symbols(np.array([alpha]), 1j * angles)[:, 0]
    return np.concatenate([upper, upper[-2::-1].conj()])


def inside_curve(points: Array, alpha: float, band: float | Array = 0.0) -> Array:
    """Which points are inside the stability curve by more than `band`.

    In polar form the curve is ``r = (2 sin((phi - alpha pi/2) / (2 - alpha)))^alpha``.
    """
    moved = np.asarray(points, complex) + np.array([1, 1j, -1, -1j])[:, None] * band
    past = np.maximum(np.abs(np.angle(moved)) - alpha * np.pi / 2, 0)
    inside = np.abs(moved) < (2 * np.sin(past / (2 - alpha))) ** alpha
    return inside.all(axis=0) & (np.abs(points) > band)


def decaying(poles: Array, slow: Array, alpha: float, size: float = 0.0) -> Array:
    """Which eigenvalues of `slow` are stable by more than rounding can explain.

    `size` is the norm of the larger matrix that `slow` was cut from, if any.
    """
    if not len(poles):
        return np.zeros(0, bool)
    slow = scaled_matrix(slow)[0]
    size = max(size, float(np.linalg.norm(slow, 2)))
    stable = inside_curve(poles, alpha, ACCUMULATED_ROUNDING * size)
    # Rounding spreads a multiple eigenvalue 0, and for alpha < 1 all of it can land inside.
    zeros = len(slow) - len(tolerances.without_zero_modes(slow, size, ROUNDING))
    stable[np.argsort(np.abs(poles))[:zeros]] = False
    return stable


def largest_disc(alpha: float, center: float) -> float:
    """The radius of the largest disc about a point of the real axis inside the curve."""
    if not -(2**alpha) < center < 0:
        return 0.0
    # The foot on the tangent at 0 is nearer than any sample where the centre is near 0.
    tangent = -center * np.sin(max(alpha, 1) * np.pi / 2)
    return float(min(np.abs(stability_curve(alpha, _CURVE_POINTS) - center).min(), tangent))


def lasting_modes(E: Array, A: Array, alpha: Array) -> int:
    """The number of modes that do not decay; with several orders, at least 1 if there are any."""
    if has_one_order(E, alpha):
        slow = weierstrass(E, A).slow
        return int(np.sum(~decaying(np.linalg.eigvals(slow), slow, common_order(E, alpha))))
    free = len(A) - len(equations.recursion(E, A, np.zeros((len(A), 0)), alpha).constraints)
    circle = trace_circle(*equations.scaled_equations(E, A)[:2], alpha, start=_PROOF_POINTS)
    return 1 if circle is None else free - circle.turns


class Circle(NamedTuple):
    """Angles from 0 to pi that resolve ``det(E S(z) - A)``, and its turns about 0 on the circle.

    The roots outside the circle number the free initial conditions less `turns`.
    """

    angles: Array
    turns: int


def trace_circle(
    E: Array, A: Array, alpha: Array, growth: float = 0.0, start: int = _SEARCH_POINTS
) -> Circle | None:
    """Follow the determinant along ``|z| = exp(growth)``. None if a root lies on that circle.

    The change of its logarithm over an arc is known but for whole turns. The slopes at both ends
    settle those, and an arc is split until they agree with each other and with the change.
    """
    if not growth and numerical_rank(A, tol=ROUNDING) < len(A):
        return None
    fine = np.pi / (start - 1) / 4.0 ** np.arange(1, start // 4 + 2)
    angles = np.sort(np.concatenate([np.linspace(0, np.pi, start), fine]))
    values = _determinants(E, A, alpha, growth + 1j * angles)
    while len(angles) < _MOST_POINTS and np.isfinite(values).all():
        steps = np.diff(symbols(alpha, growth + 1j * angles), axis=0)
        before, after = (np.sum(ends * steps, axis=1) for ends in (values[:-1, 1:], values[1:, 1:]))
        change = np.diff(values[:, 0])
        predicted = (before + after) / 2
        change += 2j * np.pi * np.round((predicted - change).imag / (2 * np.pi))
        rough = (np.abs(before - after) > _SLOPE_GAP) | (np.abs(predicted - change) > _CHANGE_GAP)
        if not rough.any():
            return Circle(angles, round(change.imag.sum() / np.pi))
        low, high = angles[:-1][rough], angles[1:][rough]
        if np.any(high - low < np.maximum(_FINEST * high, _UNDERFLOW)):
            break
        new = (low + high) / 2 if low[0] else np.append((low + high)[1:] / 2, high[0] / _CUTS)
        values = np.vstack([values, _determinants(E, A, alpha, growth + 1j * new)])
        angles = np.concatenate([angles, new])
        order = np.argsort(angles)
        angles, values = angles[order], values[order]
    return None


def characteristic(E: Array, A: Array, alpha: Array, logs: Array) -> Array:
    """``E S(z) - A`` at ``z = exp(logs)``, stacked along the first axis."""
    return E * symbols(alpha, logs)[:, None, :] - A


def _determinants(E: Array, A: Array, alpha: Array, logs: Array) -> Array:
    """For each point, the logarithm of the determinant and then its slope in each symbol."""
    values = np.full((len(logs), 1 + len(A)), np.nan, complex)
    for some in batches(len(logs), len(A)):
        M = characteristic(E, A, alpha, logs[some])
        with np.errstate(all="ignore"):
            sign, size = np.linalg.slogdet(M)
        if not np.isfinite(size).all():
            break
        values[some, 0] = size + 1j * np.angle(sign)
        values[some, 1:] = np.einsum("kij,ji->ki", np.linalg.inv(M), E)
    return values


def growing_modes(E: Array, A: Array, alpha: Array) -> Array:
    """The distinct roots with ``|z| >= 1`` and ``Im z >= 0`` of scaled equations, as u.

    In ``u = log(1 - 1/z)`` the equations are ``E diag(exp(alpha u)) + expm1(u) A``, with no branch
    point, and ``|z| >= 1`` is a part of the strip ``|Im u| < pi/2``. The strip is cut into cells.
    The eigenvalues of the equations linearised in a cell start Newton's method for the roots in it.
    """
    values = np.linalg.svd(A, compute_uv=False)
    singular = numerical_rank(A, tol=ROUNDING) < len(A)
    floor = np.log(values[values > ROUNDING * values[0]].min(initial=1.0) / _ROOT_BOUND)
    reals = np.arange(np.log(2), floor / alpha.min() - _CELL, -_CELL)
    cells = np.add.outer(reals, 1j * np.arange(0, _STRIP, _CELL))
    roots = [complex(-np.inf)] if singular else []
    for centre in cells.ravel():
        steps = _steps(E, A, alpha, centre)
        for step in steps[np.abs(steps) < _CELL]:
            root = _newton_root(E, A, alpha, centre + step)
            if root is not None and not np.any(np.abs(np.array(roots) - root) < _SAME_ROOT):
                roots.append(root)
    return np.array(roots, complex)


def hidden_growing_modes(E: Array, A: Array, C: Array, alpha: Array) -> list[tuple[complex, Array]]:
    """Each z with ``|z| >= 1`` at which ``[E S(z) - A; C]`` loses rank, with the kernel there."""
    C = row_scales(C)[:, None] * C
    hidden = []
    for root in growing_modes(E, A, alpha):
        terms = (0 * E, -A) if np.isinf(root) else (E * np.exp(alpha * root), np.expm1(root) * A)
        size = sum(np.linalg.norm(term, 2) for term in terms) or 1.0
        _, values, Vh = np.linalg.svd(np.vstack([sum(terms) / size, C]))
        if count := int(np.sum(values < (ROUNDING if np.isinf(root) else _UNSEEN))):
            z = 1 + 0j if np.isinf(root) else complex(-1 / np.expm1(root))
            hidden.append((complex(z.real, abs(z.imag)), Vh[-count:].conj().T))
    return hidden


def _steps(E: Array, A: Array, alpha: Array, u: complex) -> Array:
    """The steps from u to the roots of the equations linearised there."""
    powers = np.exp(alpha * u)
    with np.errstate(all="ignore"):
        value, slope = E * powers + np.expm1(u) * A, E * (alpha * powers) + np.exp(u) * A
        steps = scipy.linalg.eigvals(value, -slope)
    return steps[np.isfinite(steps)]


def _newton_root(E: Array, A: Array, alpha: Array, start: complex) -> complex | None:
    """The root next to `start`, if there is one and it does not decay."""
    u = start
    for _ in range(_NEWTON_STEPS):
        steps = _steps(E, A, alpha, u)
        step = steps[np.argmin(np.abs(steps))] if len(steps) else np.inf
        if not abs(u + step - start) < 2 * _CELL:
            return None
        u += step
        if abs(step) < _CONVERGED:
            break
    lasts = abs(u) > _AT_INFINITY and np.exp(u.real) <= 2 * np.cos(u.imag) + _ON_CIRCLE
    return complex(u.real, abs(u.imag)) if abs(step) < _SAME_ROOT and lasts else None
