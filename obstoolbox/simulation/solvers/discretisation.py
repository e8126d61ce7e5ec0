"""Exact steps of ``x' = A x + B u``, for a first-order hold, by Van Loan's block exponential."""

import math

import numpy as np
import scipy.linalg

from obstoolbox.linalg.scaling import row_scales, scaled_matrix
from obstoolbox.linalg.tolerances import Array

#: Steps within this distance, times the norm of A, share one matrix exponential.
NEAR = 0.25
#: Terms of the Taylor series that reach rounding level at that distance.
TERMS = 14


def discretise(A: Array, B: Array, step: float) -> tuple[Array, Array, Array]:
    """Phi, B0 and B1 in ``x(t + step) = Phi x(t) + B0 u(t) + B1 u(t + step)``.

    For an input that is held, the input matrix is ``B0 + B1``.
    """
    Phi, B0, B1 = Discretiser(A, B)(np.array([step]))
    return Phi[0], B0[0], B1[0]


class Discretiser:
    """`discretise` for many steps at once: each result gains a first axis, one entry a step."""

    def __init__(self, A: Array, B: Array) -> None:
        self._A, self._states = scaled_matrix(A)
        B = B / self._states[:, None]
        self._inputs = row_scales(B.T) / max(len(A), 1)
        self._B = B * self._inputs
        self._norm = float(np.abs(self._A).sum(axis=0).max(initial=0))

    def __call__(self, steps: Array) -> tuple[Array, Array, Array]:
        n, m = self._B.shape
        rows = np.empty((len(steps), n, n + 2 * m))
        # Steps in one group are within a factor of two of each other, as well as near.
        keys = np.floor(steps * self._norm / NEAR) + 1j * np.frexp(steps)[1]
        order = np.argsort(keys)
        with np.errstate(all="ignore"):
            for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
                rows[group] = self._near(steps[group])
            rows *= self._states[:, None]
            B1 = rows[:, :, n + m :] / self._inputs
            return rows[:, :, :n] / self._states, rows[:, :, n : n + m] / self._inputs - B1, B1

    def _near(self, steps: Array) -> Array:
        """``[Phi, B0 + B1, B1]`` from the exponential of the system with u and u' as states."""
        (n, m), least = self._B.shape, steps.min()
        joint = np.zeros((n + 2 * m, n + 2 * m))
        joint[:n, :n], joint[:n, n : n + m] = self._A * least, self._B
        joint[n : n + m, n + m :] = np.eye(m)
        terms = [scipy.linalg.expm(joint)[:n]]
        ratios = steps / least
        count = TERMS if ratios.max() > 1 else 1
        for _ in range(count - 1):
            terms.append(terms[-1] @ joint)
        weights = np.vander(ratios - 1, count, increasing=True)
        weights /= [math.factorial(k) for k in range(count)]
        rows = np.tensordot(weights, np.array(terms), 1)
        rows[:, :, n:] *= least
        rows[:, :, n + m :] /= ratios[:, None, None]
        return rows
