"""Descriptor plants of known structure, hidden by changes of basis."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

import obstoolbox as ot


class Hidden(NamedTuple):
    """A plant, the slow matrix it was made from, and Z with ``[xi; f] = Z x``."""

    plant: ot.DescriptorSystem
    slow: np.ndarray
    Z: np.ndarray


def hidden_plant(seed, finite=4, chains=(3, 1), m=2, p=2, dt=0, derivatives=True, decades=0):
    """A random plant with these chains at infinity. Without `derivatives`, x needs none of u."""
    rng = np.random.default_rng(seed)
    slow = rng.standard_normal((finite, finite)) / np.sqrt(max(finite, 1))
    E = scipy.linalg.block_diag(np.eye(finite), *(np.eye(size, k=1) for size in chains))
    n = len(E)
    A = scipy.linalg.block_diag(slow, np.eye(n - finite))
    B, C, D = (rng.standard_normal(shape) for shape in ((n, m), (p, n), (p, m)))
    if not derivatives:
        B[finite:][E[finite:, finite:].any(axis=0)] = 0
    Q, Z = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    left, right = 10 ** rng.uniform(-decades, decades, (2, n))
    Q, Z = left[:, None] * Q, Z * right
    return Hidden(ot.dss(Q @ A @ Z, Q @ B, C @ Z, D, Q @ E @ Z, dt), slow, Z)


def state_response(plant, s):
    """The transfer from u to x, by a direct solve."""
    E = getattr(plant, "E", np.eye(plant.nstates))
    return np.linalg.solve(s * E - plant.A, plant.B)


def observer_error(observer, plant, K=None, points=(0.3 + 0.9j, -0.4 + 2j)):
    """The transfer from u to the error of the estimate, relative to that to x."""
    worst = 0.0
    for s in points:
        X = state_response(plant, s)
        signals = np.vstack([plant.C @ X + plant.D, np.eye(plant.ninputs)])
        estimate = (observer.C @ state_response(observer, s) + observer.D) @ signals
        worst = max(worst, np.abs(estimate - (X if K is None else K @ X)).max() / np.abs(X).max())
    return worst


def circuit():
    """A source u drives a capacitor of 2 and, through a resistor of 1, another of 1.

    The states are the two voltages and the source's current ``2 u' + u - v``, which is measured.
    """
    E = [[2, 0, 0], [0, 1, 0], [0, 0, 0]]
    A = [[-1, 1, 1], [1, -1, 0], [-1, 0, 0]]
    return ot.dss(A, [[0], [0], [1]], [[0, 0, 1]], 0, E, states=["source", "v", "current"])
