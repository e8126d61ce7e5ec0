"""Plants that hold a functional observer of known order, hidden by a change of basis.

The first states obey ``z' = F z + H y + G u`` with a stable F, and the target is ``L z + M y``.
So an observer of that order exists, whatever the rest of the plant does.
"""

from typing import Any, NamedTuple

import control as ct
import numpy as np

import obstoolbox as ot

KINDS = "ordinary", "descriptor", "unknown_input", "descriptor_unknown_input"
BASES = "own", "integer", "orthogonal", "general", "units"


class Planted(NamedTuple):
    plant: Any
    K: np.ndarray
    poles: np.ndarray  # those of the planted observer
    unknown: list | None

    def design(self, poles=None, **options):
        if self.unknown is None:
            return ot.functional_observer(self.plant, self.K, poles, **options)
        return ot.unknown_input_observer(self.plant, self.unknown, self.K, poles, **options)


def planted(seed, kind, basis):
    """Half of the plants have small whole numbers for entries, and are far from generic."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    sparse, dt = rng.random() < 0.5, int(rng.random() < 0.3)

    def draw(*shape):
        if sparse:
            return rng.choice([-1.0, 0, 0, 1], shape)
        return rng.standard_normal(shape)

    r, p, q = rng.integers(1, 3, 3)
    n, m = r + p + rng.integers(1, 6), 3 if "unknown_input" in kind else 1
    poles = -rng.permutation([1.0, 2, 3])[:r] / (4 if dt else 1)
    while True:
        A, B, C, E = draw(n, n), draw(n, m), draw(p, n), np.eye(n)
        A[:r] = draw(r, p) @ C
        A[:r, :r] += np.diag(poles) + np.triu(draw(r, r), 1)
        B[:r, 1:] = 0
        K = draw(q, r) @ np.eye(r, n) + draw(q, p) @ C * rng.integers(2)
        if "descriptor" in kind:
            E[n - rng.integers(1, 3) :] = 0
        if K.any(axis=1).all() and C.any() and np.linalg.cond(np.pi * E - A) < 1e6:
            break
    T, inverse = _basis(rng, n, basis)
    if "descriptor" in kind:
        left = _basis(rng, n, basis)[0]
        plant = ot.dss(left @ A @ T, left @ B, C @ T, 0, left @ E @ T, dt)
    else:
        plant = ct.ss(inverse @ A @ T, inverse @ B, C @ T, 0, dt)
    return Planted(plant, K @ T, poles, [1, 2][: rng.integers(1, 3)] if m > 1 else None)


def _basis(rng, n, basis):
    if basis == "own":
        return np.eye(n), np.eye(n)
    if basis == "integer":
        T = (np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1))[rng.permutation(n)]
        return T, np.linalg.inv(T).round()
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    T = U if basis == "orthogonal" else U * 10 ** rng.uniform(-1, 1, n) @ V
    units = 10 ** rng.uniform(-3, 3, n) if basis == "units" else np.ones(n)
    return T * units, np.linalg.inv(T) / units[:, None]
