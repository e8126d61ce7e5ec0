"""Starts for the descent, from the linear family of all exact observers around a cascade.

For a cascade (F, L), the equations

    T A - F T = H C + G K,    E K = L T + M C

are linear in (H, G, E), and each solution is an exact observer with the state matrix
``F + G E^-1 L``, stable or not. What is left is to give it its poles. That is a static output
feedback problem in few unknowns, so that many starts cost little: the ratio of the new
characteristic polynomial to the old is ``det(E - L (sI - F)^-1 G) / det E``, and it has to be 1.
"""

from contextlib import suppress

import numpy as np
import scipy.linalg

from obstoolbox.families.functional.cascade import Cascade
from obstoolbox.families.functional.descent import Budget
from obstoolbox.families.functional.residual import CostTerms
from obstoolbox.linalg.tolerances import TINY, Array

_STARTS, _KEPT, _SPREAD = 16, 4, 2  # random starts, the best kept, and their relative distance
#: The most steps; and the most while pinned poles are not yet met, since the valleys are long.
_STEPS, _PINNED_STEPS = 40, 300
#: What a step from all the starts costs, in the units of `Budget`.
_STEP_COST = 1e7
_MATCHED, _CONVERGED = 1e-6, 1e-11  # errors in the polynomial that a descent mends; that are final
_ZERO, _NEGLIGIBLE = 1e-13, 1e-8  # a singular value that is rounding; a solution without E and G
#: The least relative damping, which keeps a step solvable, and its factors on success and failure.
_LEAST_DAMPING, _EASE, _STIFFEN = 1e-15, 0.3, 6.0


def relocated(
    terms: CostTerms, typical: float, rng: np.random.Generator, budget: Budget
) -> list[Cascade]:
    """Cascades on or near exact observers: with the pinned poles, or else with stable ones."""
    cascade = terms.cascade
    E, G = _family(terms, typical)
    if not len(E):
        return []
    nearest = np.trace(E, axis1=1, axis2=2)
    count = _STARTS if len(cascade.L) > 1 else 1
    spread = np.linspace(0, _SPREAD, count)[:, None] * np.linalg.norm(nearest) / np.sqrt(len(E))
    resolvents = np.linalg.inv(_test_points(cascade)[:, None, None] * np.eye(len(G[0])) - cascade.F)
    D = E[:, None] - (cascade.L @ resolvents) @ G[:, None]
    starts = nearest + spread * rng.standard_normal((count, len(E)))
    steps = _STEPS if cascade.poles is None else _PINNED_STEPS
    weights, misses = _match(np.concatenate([D, E[:, None]], axis=1), starts, steps, budget)
    found: list[Cascade] = []
    for weight, miss in zip(weights, misses, strict=True):
        if len(found) == _KEPT or not miss < (np.inf if cascade.poles is None else _MATCHED):
            break
        with suppress(np.linalg.LinAlgError):
            L = np.linalg.solve(np.tensordot(weight, E, 1), cascade.L)
            F = cascade.F + np.tensordot(weight, G, 1) @ L
            if cascade.poles is None:
                found.append(Cascade.similar_to(*_reflected(F, L))[0].with_free_poles())
            else:
                found.append(Cascade.similar_to(F, L, cascade.poles)[0])
    return found


def _family(terms: CostTerms, typical: float) -> tuple[Array, Array]:
    """E and G for an orthonormal basis of the solutions, in units that favour a small H."""
    L, p = terms.cascade.L, terms.plane.outputs
    (q, r), sizes = L.shape, np.linalg.norm(L, axis=0)
    units = np.eye(r * q).reshape(r, q, r * q).transpose(0, 2, 1) * sizes[:, None, None]
    of_G = terms.gaps(terms.solve(units @ terms.plane.K))[0]
    of_Y = terms.R[:, :-1] * np.repeat(typical * sizes, p)
    _, values, Vh = np.linalg.svd(np.hstack([of_Y, of_G, terms.of_mix()]))
    null = Vh[int(np.sum(values > _ZERO * values.max(initial=1))) :, r * p :]
    _, values, Vh = np.linalg.svd(null, full_matrices=False)
    null = (values[:, None] * Vh)[values > _NEGLIGIBLE]
    return null[:, r * q :].reshape(-1, q, q), null[:, : r * q].reshape(-1, r, q) * sizes[:, None]


def _test_points(cascade: Cascade) -> Array:
    """Points of the imaginary axis at which the poles' all-pass phase is evenly spaced."""
    poles = np.linalg.eigvals(cascade.F) if cascade.poles is None else cascade.poles
    weights = np.sqrt(-2 * poles.real)
    half = np.triu(np.outer(weights, weights), 1) / 2
    frequencies = np.linalg.eigvalsh(np.diag(poles.imag) + 1j * (half - half.T))
    return 1j * frequencies[len(poles) // 2 :]


def _match(D: Array, weights: Array, steps: int, budget: Budget) -> tuple[Array, Array]:
    """Combinations of D whose determinants at the test points equal that at the last, infinity.

    Levenberg-Marquardt from all the rows of `weights` at once. Returns them best first, with
    what they miss by.
    """
    flat = D.reshape(len(D), -1)
    turned = D.transpose(1, 3, 2, 0).reshape(D.shape[1], -1, len(D))

    def evaluate(weights: Array) -> tuple[Array, Array, Array]:
        values = (weights @ flat).reshape(len(weights), *D.shape[1:])
        determinants = np.linalg.det(values)
        values[~(np.abs(determinants) > 0)] = np.eye(D.shape[-1])
        ratios = determinants[:, :-1] / determinants[:, -1:]
        inverses = np.linalg.inv(values).reshape(*determinants.shape, -1)
        slopes = (inverses.transpose(1, 0, 2) @ turned).transpose(1, 0, 2)
        J = ratios[:, :, None] * (slopes[:, :-1] - slopes[:, -1:])
        errors = np.hstack([ratios.real - 1, ratios.imag])
        J, misses = np.hstack([J.real, J.imag]), np.linalg.norm(errors, axis=1)
        lost = ~np.isfinite(misses + J.sum(axis=(1, 2)))
        errors[lost], J[lost], misses[lost] = 0, 0, np.inf
        return errors, J, misses

    weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    errors, J, misses = evaluate(weights)
    damping, eye = np.ones(len(weights)), np.eye(errors.shape[1])
    for step in range(steps):
        enough = 1 if step >= _STEPS else min(_KEPT, len(weights))
        if np.sum(misses < _CONVERGED) >= enough or not budget.spend(_STEP_COST):
            break
        gram = J @ J.transpose(0, 2, 1)
        floor = _LEAST_DAMPING * np.trace(gram, axis1=1, axis2=2) + TINY
        shift = damping * np.linalg.norm(errors, axis=1) ** 2 + floor
        pull = np.linalg.solve(gram + shift[:, None, None] * eye, errors[:, :, None])
        trial = weights - (J.transpose(0, 2, 1) @ pull)[:, :, 0]
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
        new = evaluate(trial)
        better = new[2] < misses
        for ours, theirs in zip((weights, errors, J, misses), (trial, *new), strict=True):
            ours[better] = theirs[better]
        damping *= np.where(better, _EASE, _STIFFEN)
    order = np.argsort(misses, kind="stable")
    return weights[order], misses[order]


def _reflected(F: Array, L: Array) -> tuple[Array, Array]:
    """A similar pair, but with its unstable poles mirrored into the left half-plane."""
    F, U = scipy.linalg.schur(F)
    np.fill_diagonal(F, -np.abs(np.diag(F)))
    return F, L @ U
