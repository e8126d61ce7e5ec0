"""Fractional systems solved from the definition, and random ones."""

import numpy as np
import scipy.linalg
from scipy.special import binom

import obstoolbox as ot

MIXED = (0.3, 0.9, 1.4, 0.5)


def weights(alpha, count, memory=None):
    lags = np.arange(count)
    return (-1.0) ** lags * binom(np.asarray(alpha)[:, None], lags) * (lags <= (memory or count))


def summed(E, A, B, alpha, U, x0, memory=None):
    """The directly summed recursion, at index 0 or 1. It keeps ``E x0``."""
    count = U.shape[1]
    c = weights(alpha, count + 1, memory)
    differenced, algebraic = scipy.linalg.orth(E).T, scipy.linalg.null_space(E.T).T
    solve = np.linalg.inv(np.vstack([differenced @ E, algebraic @ A]))
    X, drive = np.zeros((len(A), count)), E @ x0
    for k in range(count):
        X[:, k] = solve @ np.concatenate([differenced @ drive, -algebraic @ B @ U[:, k]])
        past = np.sum(c[:, 1 : k + 2] * X[:, k::-1], axis=1)
        drive = A @ X[:, k] + B @ U[:, k] - E @ past
    return X


def difference(alpha, X):
    """``Delta^alpha x[k]`` for every k."""
    count = X.shape[1]
    rows = zip(weights(alpha, count), X, strict=True)
    return np.array([np.convolve(c, x)[:count] for c, x in rows])


def defect(system, X, U):
    """How far X is from solving the system's equation, relative to its size."""
    left = system.E @ difference(system.alpha, X)[:, 1:]
    right = (system.A @ X + system.B @ U)[:, :-1]
    return np.abs(left - right).max() / np.abs(X).max()


def free_error(observer, count=1500):
    """The norm of the error over time, from the gain alone, relative to the first."""
    plant, n = observer.plant, observer.order
    A = plant.A - observer.gain @ plant.C
    start = np.random.default_rng(0).standard_normal(n)
    X = summed(plant.E, A, np.zeros((n, 0)), plant.alpha, np.zeros((0, count)), start)
    return np.linalg.norm(X, axis=0) / np.linalg.norm(X[:, 0])


def random_fractional(seed, alpha, n=4, m=1, p=2, chains=(), stable=False):
    """A dense plant with these chains at infinity, hidden by orthogonal changes of basis."""
    rng = np.random.default_rng(seed)
    finite = n - sum(chains)
    slow = rng.standard_normal((finite, finite)) / np.sqrt(finite)
    E = scipy.linalg.block_diag(np.eye(finite), *(np.eye(k, k=1) for k in chains))
    A = scipy.linalg.block_diag(
        0.08 * slow - 0.8 * np.eye(finite) if stable else 0.6 * slow, np.eye(n - finite)
    )
    if chains:
        P, Q = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
        E, A = P @ E @ Q, P @ A @ Q
    B, C, D = (rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m)))
    alpha = np.resize(alpha, n)
    return ot.fractional_system(A, B, C, D, alpha=alpha, E=E)


def in_other_units(plant, seed, decades=3):
    """The plant with equations, states and outputs rescaled, and s: the new x is s * x."""
    rng = np.random.default_rng(seed)
    n = plant.nstates
    e, s, t = (10 ** rng.uniform(-decades, decades, (k, 1)) for k in (n, n, plant.noutputs))
    matrices = e * plant.A / s.T, e * plant.B, t * plant.C / s.T, t * plant.D
    return ot.fractional_system(*matrices, alpha=plant.alpha, E=e * plant.E / s.T), s[:, 0]


def growth(system, denominator=10):
    """The largest ``|z|`` of a mode, for orders that are multiples of ``1 / denominator``.

    In ``w = (1 - 1/z)^(1/denominator)`` the equations are polynomial, and so have a companion form.
    """
    n, powers = system.nstates, np.rint(system.alpha * denominator).astype(int)
    degree = max(powers.max(), denominator)
    terms = np.zeros((degree + 1, n, n))
    terms[powers, :, np.arange(n)] = system.E.T
    terms[0] -= system.A
    terms[denominator] += system.A
    companion = np.eye(n * degree, k=n)
    companion[-n:] = -np.hstack(terms[:-1])
    leading = scipy.linalg.block_diag(np.eye(n * degree - n), terms[-1])
    w = scipy.linalg.eigvals(companion, leading)
    w = w[np.isfinite(w) & (np.abs(np.angle(w)) < np.pi / denominator) & (np.abs(w - 1) > 1e-6)]
    return np.abs(1 / (1 - w**denominator)).max(initial=0)
