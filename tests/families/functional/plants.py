"""Worked examples of functional observers, and plants built around a known observer."""

from typing import NamedTuple

import control as ct
import numpy as np


class Printed(NamedTuple):
    """An example from a paper, and the observer printed there as (F, G, H, L, M)."""

    plant: ct.StateSpace
    K: list
    poles: object
    method: str
    matrices: tuple

    def observer(self, matrices=None):
        F, G, H, L, M = (np.array(X, float) for X in matrices or self.matrices)
        D = np.hstack([M, np.zeros((len(M), G.shape[1]))])
        return ct.ss(F, np.hstack([H, G]), L, D, self.plant.dt)


KACZOREK = ct.ss(
    [[2, 1, 1, 0], [0, 2, 0, 1], [1, -1, 0, 0], [1, 2, 0, 0]],
    [[1, 0], [0, 1], [-1, 2], [1, 0]],
    [[1, 0, 0, 0], [0, 1, 0, 0]],
    0,
    1,
)
ZHANG_CHEN = ct.ss(
    [[0, 0, 1, 0, 6], [1, 0, 1, 0, -1], [0, 1, 0, 0, 0], [0, 0, 1, 0, 2], [0, 0, -1, 1, 0]],
    [[-2, 0], [0, 1], [1, 0], [-1, 0], [0, 1]],
    [[0, 0, 1, 0, 0], [0, 0, -1, 0, 1]],
    0,
)
PRINTED = {
    "kaczorek_1": Printed(
        KACZOREK,
        [[1, 2, 1, -1], [3, 4, -2, 2]],
        [0.1],
        "kaczorek",
        ([[0.1]], [[-1.9, 1.9]], [[0.19, -3.09]], [[1], [-2]], [[0.9, 2.1], [3.2, 3.8]]),
    ),
    "kaczorek_2": Printed(
        KACZOREK,
        [[1, 2, 1, 1], [3, 4, -2, 2]],
        [0.1, 0.2],
        "kaczorek",
        (
            [[0.1, 0], [0, 0.2]],
            [[-0.9, 2], [1, 0.2]],
            [[1.19, -0.9], [1, 2.36]],
            [[1, 1], [-2, 2]],
            [[0.9, 1.8], [3.2, 3.6]],
        ),
    ),
    "kaczorek_3": Printed(
        KACZOREK,
        [[1, 2, 1, 1], [3, 4, -2, 2]],
        "deadbeat",
        "kaczorek",
        (
            [[0, 1], [0, 0]],
            [[-1, 3], [1, 0]],
            [[1, 1], [1, 2]],
            [[1, 1], [-2, 2]],
            [[1, 1], [3, 6]],
        ),
    ),
    "zhang_chen": Printed(
        ZHANG_CHEN,
        [[1, -1, 1, 4, 1], [1, 1, 1, 2, 0]],
        [-1, -1],
        "zhang_chen",
        (
            [[0, -1], [1, -2]],
            [[-6, 1], [-1, 6]],
            [[18, 17], [-2, 6]],
            [[1, -1], [1, 1]],
            [[5, 5], [-2, -6]],
        ),
    ),
}

#: Examples 1 and 2 of Fernando, Trinh and Jennings (2010), as (plant, K). Neither has an input.
FERNANDO_1 = (
    (
        [
            [1, 0, 0, -6, 0, 1, 0, 2, -2],
            [0, -1, 29, 136, -64, -64, -123, -91, 112],
            [1, 0, 1, 0, 0, 0, 0, 0, 1],
            [2, 1, 0, -2, 3, 2, 0, 1, -2],
            [-3, 1, 0, 1, 0, -1, 0, 0, 0],
            [-1, 0, 1, 3, 0, -1, 1, 1, 0],
            [0, 0, 2, 1, 0, 4, -5, 1, -1],
            [1, 1, 1, 0, 1, -2, -3, 0, 0],
            [-1, 1, 1, 0, 0, -1, 2, 4, -3],
        ],
        None,
        np.eye(2, 9),
    ),
    [[1, 4, 1, 21, -16, -16, -9, -15, 20]],
)
FERNANDO_2 = (np.diag([-1, -1, 2]), None, [[1, 1, 0]]), [[1, 2, 0]]


def planted(seed, n, p, q, order, dt=0, decades=0):
    """A plant, a K, and the poles of an observer of this order that is hidden in them."""
    rng = np.random.default_rng(seed)
    poles = np.linspace(0.1, 0.6, order) if dt else -np.linspace(1, 2, order)
    A = rng.standard_normal((n, n)) / np.sqrt(n)
    A[p : p + order, p:] = np.eye(order, n - p) * poles[:, None]
    K = np.pad(rng.standard_normal((q, p + order)), ((0, 0), (0, n - p - order)))
    S = 10 ** rng.uniform(-decades, decades, (n, 1)) * np.linalg.qr(rng.standard_normal((n, n)))[0]
    inverse, B = np.linalg.inv(S), rng.standard_normal((n, 2))
    return ct.ss(S @ A @ inverse, S @ B, inverse[:p], 0, dt), K @ inverse, poles


def planted_case(seed):
    """A dense plant, several functionals, poles, and an order far under that of most plants."""
    rng, dt = np.random.default_rng([seed, 1]), seed % 2
    n, p, q = (int(rng.integers(*span)) for span in ((14, 25), (1, 5), (2, 5)))
    generic = -(-q * (n - p) // (p + q - 1))
    order = int(rng.integers(q, min(generic, 10)))
    plant, K, poles = planted(seed, n, p, q, order, dt)
    more = np.linspace(-0.6, -0.05, n) if dt else -np.linspace(2.2, 3, n)
    return plant, K, [*poles, *more], order


def network(seed, nodes=200, sensors=20, targets=3):
    """A small-world network of first-order nodes, and a K that picks some unmeasured ones."""
    rng = np.random.default_rng(seed)
    links = np.roll(np.eye(nodes), 1, axis=1)
    links[tuple(rng.integers(nodes, size=(2, nodes // 4)))] = 1
    A = links * rng.uniform(0.5, 1.5, links.shape)
    np.fill_diagonal(A, 0)
    A -= np.diag(A.sum(axis=1) + rng.uniform(0.1, 1, nodes))
    picked = np.eye(nodes)[rng.permutation(nodes)]
    return ct.ss(A, picked[-2:].T, picked[:sensors], 0), picked[sensors : sensors + targets]


def lqr_gain(plant):
    design = ct.dlqr if plant.dt else ct.lqr
    return design(plant.A, plant.B, np.eye(plant.nstates), np.eye(plant.ninputs))[0]


def random_functional(seed, q, n):
    return np.random.default_rng([seed, q, n]).standard_normal((q, n))


def zhang_chen_order(n, p, q):
    """The order from which their linear system is solvable for almost every plant."""
    return max(q, 1 + q * (n - p - q) // p)
