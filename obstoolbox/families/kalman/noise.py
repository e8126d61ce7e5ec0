"""The noise of a Kalman filter as users give it, checked."""

from typing import Any, NamedTuple

import numpy as np

from obstoolbox.linalg.covariance import COVARIANCE_ROUNDING, ZERO_VARIANCE, covariance_roots
from obstoolbox.linalg.tolerances import Array, nonzero
from obstoolbox.signals.labels import by_label
from obstoolbox.signals.tables import Namer
from obstoolbox.systems.arguments import as_array, as_matrix


class Noise(NamedTuple):
    """``x' = ... + G w`` and ``y = ... + v``, with the covariances Q of w, R of v and N of both."""

    Q: Array
    R: Array
    G: Array
    N: Array

    def joint_root(self) -> Array:
        """How one unit white noise gives w and, below it, v."""
        joint = np.block([[self.Q, self.N], [self.N.T, self.R]])
        return root_of(joint, "the joint covariance [[Q, N], [N', R]]")

    def process_root(self) -> Array:
        """How unit white noise gives G w, without idle columns."""
        root = self.G @ root_of(self.Q, "Q")
        return root[:, root.any(axis=0)]


def as_noise(plant: Any, Q: Any, R: Any, G: Any, N: Any) -> Noise:
    """Each as a matrix of the plant's sizes. Only N is not yet checked against the others."""
    n, p = plant.nstates, plant.noutputs
    if G is None:
        G, channels = np.eye(n), "one for each state, as G defaults to the identity and not to B"
    else:
        G, channels = as_matrix(G, "G", rows=n, why="one for each state"), "one a column of G"
    Q = as_covariance(Q, "Q", G.shape[1], channels)
    R = as_covariance(R, "R", p, "one for each output")
    N = as_array(0 if N is None else N, "N")
    if N.ndim == 0 and not N:
        N = np.zeros((len(Q), p))
    return Noise(Q, R, G, as_matrix(N, "N", len(Q), p, why="process noises by outputs"))


def as_covariance(value: Any, name: str, size: int, why: str) -> Array:
    """A covariance, from a matrix, its diagonal or one number."""
    M = as_array(value, name)
    if M.ndim == 0 or M.shape == (size,):
        M = M * np.eye(size)
    M = as_matrix(M, name, size, size, why)
    if _lopsided(M):
        raise ValueError(f"{name} must be symmetric, as it is a covariance")
    root_of(M := (M + M.T) / 2, name)
    return M


def root_of(M: Array, name: str) -> Array:
    """W with ``W W' = M``, for the covariance so named."""
    root, indefinite = covariance_roots(M)
    if indefinite:
        raise ValueError(
            f"{name} must be positive semidefinite, as it is a covariance; it has the eigenvalue "
            f"{np.linalg.eigvalsh(M)[0]:.3g}"
        )
    return root


def roots_by_sample(R: Any, labels: list[Any], missing: Array, row: Namer) -> Array:
    """Square roots of an R that is given for each sample. It may be NaN where y is `missing`."""
    if isinstance(R, str):
        raise TypeError(f"R takes the variances themselves, such as log[{R!r}], and not a name")
    (count, p), R = missing.shape, by_label(R, labels, "R") if hasattr(R, "columns") else R
    R = np.array(R, dtype=float).T if hasattr(R, "labels") else np.array(R, dtype=float)
    if R.shape in ((count,), (count, p)):
        R, variances = np.zeros((count, p, p)), R if R.ndim == 2 else R[:, None]
        R[:, range(p), range(p)] = variances
    if R.shape != (count, p, p):
        raise ValueError(
            f"R must have one number, diagonal or matrix for each sample, time first: the shape "
            f"({count},), ({count}, {p}) or ({count}, {p}, {p}); got {R.shape}"
        )
    R[missing[:, :, None] | missing[:, None, :]] = 0
    _refuse_where(~np.isfinite(R).all(axis=(1, 2)), "finite wherever there is a measurement", row)
    if np.count_nonzero(R) == np.count_nonzero(np.einsum("kii->ki", R)):
        roots, indefinite = np.sqrt(np.abs(R)), (R < 0).any(axis=(1, 2))
    else:
        _refuse_where(_lopsided(R), "symmetric, as it is a covariance", row)
        roots, indefinite = covariance_roots(R)
    _refuse_where(indefinite, "positive semidefinite, as it is a covariance", row)
    return np.ascontiguousarray(roots)


def split_noise(root: Array, cross: Array, measurement_root: Array, steps: Array) -> Array:
    """The noise of each of these steps, from the sources of v and then from sources of its own.

    `root` gives that noise alone, and `cross` is its covariance with v. All are stacks.
    """
    units = nonzero(np.linalg.norm(measurement_root, axis=-1))
    inverse = np.linalg.pinv(measurement_root / units[:, :, None], np.sqrt(ZERO_VARIANCE))
    shared, whole = cross / units[:, None, :] @ inverse.mT, root @ root.mT
    own, indefinite = covariance_roots(whole - shared @ shared.mT, np.einsum("kii->ki", whole))
    if indefinite.any():
        raise ValueError(
            f"N is too large for Q and R over a step of {steps[np.argmax(indefinite)]:g}: the "
            "joint covariance of w and v must be positive semidefinite"
        )
    return np.concatenate([shared, own], axis=2)


def _lopsided(M: Array) -> Array:
    deviations = np.sqrt(np.abs(np.einsum("...ii->...i", M)))
    allowed = COVARIANCE_ROUNDING * deviations[..., :, None] * deviations[..., None, :]
    allowed += ZERO_VARIANCE * np.abs(M).max(axis=(-2, -1), keepdims=True, initial=0)
    return np.asarray((np.abs(M - M.mT) > allowed).any(axis=(-2, -1)))


def _refuse_where(wrong: Array, wanted: str, row: Namer) -> None:
    if wrong.any():
        raise ValueError(f"R must be {wanted}; that of {row(int(np.argmax(wrong)))} is not")
