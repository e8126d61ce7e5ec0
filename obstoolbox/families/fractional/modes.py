"""The modes ``z^k`` that do not decay, for several orders, and those of them that C does not see.

In ``u = log(1 - 1/z)`` the equations are ``E diag(exp(alpha u)) + expm1(u) A``, which has no branch
point, and ``|z| >= 1`` is a part of the strip ``|Im u| < pi/2``. The strip is cut into cells. The
eigenvalues of the equations linearised in a cell start Newton's method for the roots in it.
"""

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import EPS, Array, numerical_rank

_CELL = 0.4
# A defective root is found to the square root of the rounding.
_UNSEEN = 1e-7


def growing_modes(E: Array, A: Array, alpha: Array) -> Array:
    """The distinct roots with ``|z| >= 1`` and ``Im z >= 0`` of balanced equations, as u."""
    values = np.linalg.svd(A, compute_uv=False)
    singular = numerical_rank(A, tol=100 * EPS) < len(A)
    # Where every symbol is under the least singular value of A there is no root.
    floor = np.log(values[values > 100 * EPS * values[0]].min(initial=1.0) / 8) / alpha.min()
    cells = np.add.outer(np.arange(np.log(2), floor - _CELL, -_CELL), 1j * np.arange(0, 1.7, _CELL))
    roots = [complex(-np.inf)] if singular else []
    for centre in cells.ravel():
        steps = _steps(E, A, alpha, centre)
        for step in steps[np.abs(steps) < _CELL]:
            root = _polished(E, A, alpha, centre + step)
            if root is not None and not np.any(np.abs(np.array(roots) - root) < 1e-6):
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
        if count := int(np.sum(values < (100 * EPS if np.isinf(root) else _UNSEEN))):
            hidden.append((mode_of(root), Vh[-count:].conj().T))
    return hidden


def mode_of(root: complex) -> complex:
    """z from u, with ``Im z >= 0``."""
    z = 1 + 0j if np.isinf(root) else complex(-1 / np.expm1(root))
    return complex(z.real, abs(z.imag))


def _steps(E: Array, A: Array, alpha: Array, u: complex) -> Array:
    """From u to the roots of the equations linearised there."""
    powers = np.exp(alpha * u)
    with np.errstate(all="ignore"):
        steps = scipy.linalg.eigvals(
            E * powers + np.expm1(u) * A, -E * (alpha * powers) - np.exp(u) * A
        )
    return steps[np.isfinite(steps)]


def _polished(E: Array, A: Array, alpha: Array, start: complex) -> complex | None:
    """The root next to `start`, if there is one and it does not decay."""
    u = start
    for _ in range(40):
        steps = _steps(E, A, alpha, u)
        step = steps[np.argmin(np.abs(steps))] if len(steps) else np.inf
        if not abs(u + step - start) < 2 * _CELL:
            return None
        u += step
        if abs(step) < 1e-12:
            break
    # A singular E has roots at u = 0, which is z = infinity.
    lasts = abs(step) < 1e-6 and abs(u) > 1e-5 and np.exp(u.real) <= 2 * np.cos(u.imag) + 1e-10
    return complex(u.real, abs(u.imag)) if lasts else None
