"""Square roots of covariances, and the exact sampling of a plant that white noise drives."""

import math
from functools import cache

import numpy as np

from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import Array

#: The rounding allowed in a covariance, relative to its variances; and a variance that is zero.
COVARIANCE_ROUNDING, ZERO_VARIANCE = 1e-8, 1e-14
#: A step is halved until it is this short, times the norm of A. So many terms of the Taylor series
#: then reach rounding level.
_SHORT, _TERMS = 0.25, 13


def covariance_roots(M: Array, variances: Array | None = None) -> tuple[Array, Array]:
    """W with ``W W' = M``, and whether M is indefinite, for one symmetric matrix or a stack.

    Each channel is taken in the units of its own variance, or of `variances`.
    """
    deviations = np.sqrt(np.abs(np.einsum("...ii->...i", M) if variances is None else variances))
    largest = deviations.max(axis=-1, keepdims=True, initial=0)
    units = np.where(deviations > 0, deviations, np.where(largest > 0, largest, 1))
    values, vectors = np.linalg.eigh(M / (units[..., :, None] * units[..., None, :]))
    indefinite = values.min(axis=-1, initial=0) < -COVARIANCE_ROUNDING
    values[values < ZERO_VARIANCE] = 0
    return deviations[..., :, None] * vectors * np.sqrt(values)[..., None, :], indefinite


def lower_root(W: Array) -> Array:
    """A lower triangular L with ``L L' = W W'``, for one matrix or a stack. It may be narrow."""
    if not W.size:
        return W[..., : min(W.shape[-2:])]
    L = np.asarray(np.linalg.qr(W.mT, mode="r")).mT
    count = L.shape[-1]
    return L * np.copysign(1.0, np.einsum("...ii->...i", L[..., :count, :]))[..., None, :]


class NoisySampler:
    """Samples ``x' = A x + B u + W e`` exactly, for a held u and unit white noise e.

    Van Loan's block exponential holds ``exp(-A h)``, and so loses the noise of a stiff plant. This
    takes a short step by its Taylor series, and doubles it.
    """

    def __init__(self, A: Array, B: Array, W: Array) -> None:
        self._norm = float(np.abs(scaled_matrix(A)[0]).sum(axis=0).max(initial=0))
        powers = [np.eye(len(A))]
        while len(powers) < _TERMS and self._norm and (term := powers[-1] @ A / self._norm).any():
            powers.append(term / len(powers))
        self._powers = terms = np.array(powers)
        self._held = terms @ B / np.arange(1, len(terms) + 1)[:, None, None]
        # In Legendre polynomials the response to e has orthogonal parts, each a column of the root.
        parts = np.einsum("kiq,kj->kijq", terms @ W, _legendre(len(terms)))
        self._noise = parts.reshape(len(terms), len(A), len(terms) * W.shape[1])

    def __call__(self, steps: Array) -> tuple[Array, Array, Array]:
        """The sampled A and B and a root of the sampled noise, each with a first axis of steps."""
        doublings = np.maximum(np.frexp(steps * self._norm / _SHORT)[1], 0)
        short = np.ldexp(steps, -doublings)[:, None, None]
        weights = np.vander(short.ravel() * self._norm, len(self._powers), increasing=True)
        A, B, W = (np.tensordot(weights, M, 1) for M in (self._powers, self._held, self._noise))
        n = A.shape[-1]
        B, root = B * short, np.zeros((len(steps), n, n if W.size else 0))
        root[..., : W.shape[-1]] = lower_root(W * np.sqrt(short))
        with np.errstate(over="ignore", invalid="ignore"):
            for count in range(doublings.max(initial=0)):
                longer = doublings > count
                half, noise = A[longer], root[longer]
                root[longer] = lower_root(np.concatenate([noise, half @ noise], axis=2))
                B[longer] += half @ B[longer]
                A[longer] = half @ half
        return A, B, root


@cache
def _legendre(count: int) -> Array:
    """Row k holds ``t**k`` in the polynomials that are orthonormal on [0, 1]."""
    f, table = math.factorial, np.zeros((count, count))
    for k, j in zip(*np.tril_indices(count), strict=True):
        table[k, j] = math.sqrt(2 * j + 1) * f(k) ** 2 / (f(k - j) * f(k + j + 1))
    return table
