"""The certificate's check of the solver. The model has the checks of the extended filter."""

import numpy as np

from obstoolbox.families.horizon.linearisation import Affine, Lineariser
from obstoolbox.families.horizon.subproblem import solve
from obstoolbox.families.kalman.recursion import Recursion
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT
from obstoolbox.observers.certificate import Check

_SAMPLES = 3


def check_window(recursion: Recursion) -> Check:
    """Solve a seeded linear window of the estimator's sizes, and test the conditions of optimality.

    They are those of Karush, Kuhn and Tucker: a step down the gradient of the cost, clipped to the
    bounds, goes nowhere. Every noise has unit variance, and the bounds are narrow enough to hold.
    """
    n, p, shared = recursion.states, recursion.outputs, recursion.size - recursion.states
    random, bounds = np.random.default_rng(0), np.outer([-0.1, 0.1], np.ones(n))
    A = random.normal(size=(_SAMPLES - 1, n, n + 1)) / np.sqrt(n)
    C = random.normal(size=(_SAMPLES, p, n + 1)) / np.sqrt(n)
    y, prior = random.normal(size=(_SAMPLES, p)), np.ones(n)
    transitions = Affine(A, np.tile(np.eye(n, shared + n, shared), (_SAMPLES - 1, 1, 1)))
    observations = Affine(C, np.tile(np.eye(p), (_SAMPLES, 1, 1)))
    arrival = recursion.belief(prior, np.eye(n), np.zeros((n, 0)))
    x = solve(Lineariser(recursion, bounds, False), arrival, y, transitions, observations).states

    extended = np.column_stack([x, np.ones(_SAMPLES)])
    w = x - np.vstack([prior, np.einsum("kij,kj->ki", A, extended[:-1])])
    v = y - np.einsum("kij,kj->ki", C, extended)
    gradient = w - np.einsum("kij,ki->kj", C[:, :, :n], v)
    gradient[:-1] -= np.einsum("kij,ki->kj", A[:, :, :n], w[1:])
    residual = float(np.abs(np.clip(x - gradient, *bounds) - x).max())
    meaning = "the residual of the conditions of optimality, on a linear trial window with bounds,"
    return Check("optimality", residual, RESIDUAL_LIMIT, meaning)
