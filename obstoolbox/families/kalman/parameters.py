"""Q and R as a vector of free parameters, every value of which gives covariances."""

import math

import numpy as np
import scipy.sparse.csgraph

from obstoolbox.families.kalman.noise import Noise
from obstoolbox.linalg.covariance import COVARIANCE_ROUNDING
from obstoolbox.linalg.tolerances import Array, nonzero


class NoiseParameters:
    """The logarithms of the factors on the `variances` that are not zero, and then correlations.

    The correlations of a group of channels are the products of the rows of a unit lower triangular
    matrix, scaled to length 1. Its entries below the diagonal are their parameters.

    Attributes
    ----------
    start : ndarray
        The parameters of the given noise.
    labels : list of str
        The entries of Q and R that they determine.
    """

    def __init__(self, noise: Noise, names: str, correlations: bool) -> None:
        """`names` holds the letters of the matrices that are free."""
        self._noise, self._q = noise, len(noise.Q)
        self._joint = joint = np.block([[noise.Q, noise.N], [noise.N.T, noise.R]])
        letters = np.array(["Q"] * len(noise.Q) + ["R"] * len(noise.R))
        self._deviations = np.sqrt(np.diag(joint))
        self._free = np.flatnonzero(np.isin(letters, list(names)) & (self._deviations > 0))
        if not len(self._free):
            raise ValueError(
                "there is nothing to fit, since zeros stay zero; start each variance that is to be "
                "fitted from a positive guess"
            )
        self.variances, self._groups = len(self._free), []
        start, self._entries = [np.zeros(self.variances)], [(k, k) for k in self._free]
        correlation = joint / np.outer(*[nonzero(self._deviations)] * 2)
        _, groups = scipy.sparse.csgraph.connected_components(joint != 0)
        for label in np.unique(groups[self._free]) if correlations and not noise.N.any() else ():
            group = np.flatnonzero(groups == label)
            block, below = correlation[np.ix_(group, group)], np.tril_indices(len(group), -1)
            if (
                len(group) > 1
                and block.all()
                and np.linalg.eigvalsh(block)[0] > COVARIANCE_ROUNDING
            ):
                root = np.linalg.cholesky(block)
                start.append((root / np.diag(root)[:, None])[below])
                self._groups.append(group)
                self._entries += zip(group[below[1]], group[below[0]], strict=True)
        self.start, offsets = np.concatenate(start), np.where(letters == "R", self._q, 0)
        self.labels = [
            f"{letters[i]}[{i - offsets[i]}, {j - offsets[i]}]" for i, j in self._entries
        ]

    def scaled(self, theta: Array, factor: float) -> Array:
        """The parameters with every free variance multiplied by `factor`."""
        return theta + math.log(factor) * (np.arange(len(theta)) < self.variances)

    def noise(self, theta: Array) -> Noise:
        """The noise for these parameters."""
        joint, q = self._matrix(theta), self._q
        return self._noise._replace(Q=joint[:q, :q], R=joint[q:, q:], N=joint[:q, q:])

    def values(self, theta: Array) -> Array:
        """The entries that `labels` names."""
        return self._matrix(theta)[tuple(np.transpose(self._entries))]

    def _matrix(self, theta: Array) -> Array:
        joint, factors, used = self._joint.copy(), np.ones(len(self._joint)), self.variances
        for group in self._groups:
            root, below = np.eye(len(group)), np.tril_indices(len(group), -1)
            root[below] = theta[used : (used := used + len(below[0]))]
            root *= (self._deviations[group] / np.linalg.norm(root, axis=1))[:, None]
            joint[np.ix_(group, group)] = root @ root.T
        factors[self._free] = np.exp(theta[: self.variances] / 2)
        return np.asarray(joint * np.outer(factors, factors))
