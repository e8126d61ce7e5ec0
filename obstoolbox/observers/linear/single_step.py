"""One step of a linear observer between two complete samples, as one product of arrays.

A live loop spends its time in calls and not in arithmetic, so all that can be is done beforehand.
"""

import numpy as np

from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import EPS, Array
from obstoolbox.simulation.solvers.discretisation import NEAR, TERMS, Discretiser

_POWERS = np.arange(TERMS, dtype=float)
#: Share of a time by which rounding moves a step.
_ROUNDING = 2 * float(EPS)


class DiscreteStep:
    """``z[k+1] = A z[k] + B s[k]``, and the estimate ``C z[k+1] + D s[k+1]``."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array) -> None:
        self._matrix = np.block([[A, B, np.zeros_like(B)], [C @ A, C @ B, D]])

    def __call__(self, start: float, stop: float, state: Array, before: Array, now: Array) -> Array:
        """The next state, and below it the estimate."""
        return self._matrix.dot(np.concatenate((state, before, now)))


class ContinuousStep:
    """The same for ``z' = A z + B s``, with s linear over the step where it is not `held`.

    A live loop's steps jitter. So the exponential of one step is kept as a Taylor series in the
    step's length, which is exact to rounding for all steps near it.
    """

    def __init__(self, A: Array, B: Array, C: Array, D: Array, held: Array) -> None:
        self._system, self._moving, self._discretiser = (A, B, C, D), ~held, Discretiser(A, B)
        self._norm = float(np.abs(scaled_matrix(A)[0]).sum(axis=0).max(initial=0))
        self._length = np.inf
        self._first: Array = np.zeros(0)
        self._stacked: Array = np.zeros(0)

    def __call__(self, start: float, stop: float, state: Array, before: Array, now: Array) -> Array:
        """The next state, and below it the estimate."""
        step = stop - start
        if not 0.5 < step / self._length < 2 or abs(step - self._length) * self._norm > NEAR:
            self._length, terms = step, self._series(step)
            self._first, self._stacked = terms[0], terms.reshape(-1, terms.shape[2])
        ratio, known = step / self._length, np.concatenate((state, before, now))
        if abs(step - self._length) <= _ROUNDING * stop:
            return self._first.dot(known)
        terms = self._stacked.dot(known).reshape(TERMS, -1)
        return ((ratio - 1) ** _POWERS).dot(terms) / ratio

    def _series(self, step: float) -> Array:
        """The series of r times the result of r steps: its matrices on z, s and the next s."""
        A, B, C, D = self._system
        n, m = B.shape
        Phi, B0, B1 = (M[0] for M in self._discretiser(np.array([step])))
        joint = np.zeros((n + 3 * m, n + 3 * m))
        joint[:n, :n], joint[:n, n : n + m] = A * step, B * step
        joint[n : n + m, n + m : n + 2 * m] = np.diag(self._moving)
        moved = np.hstack([Phi, B0 + B1, B1 * self._moving, np.zeros_like(B)])
        terms = np.empty((TERMS, n + len(C), n + 3 * m))
        terms[0] = np.vstack([moved, C @ moved])
        for k in range(1, TERMS):
            terms[k] = terms[k - 1] @ joint / k
        terms[0, n:, n + 2 * m :] = D
        # The slope of s is its change over r, so every other term gains the factor 1 + (r - 1).
        change = terms[:, :, n + m : n + 2 * m]
        terms = np.delete(terms, np.s_[n + m : n + 2 * m], axis=2)
        terms[1:] += terms[:-1].copy()
        return terms + np.concatenate([np.zeros_like(terms[:, :, :n]), -change, change], axis=2)
