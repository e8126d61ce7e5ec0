"""The residual and the noise gain of one cascade, as functions of the gain Y.

A "side" is one right side of the Sylvester equation in `half_plane`. Many are solved at once, and
they are the middle axis of every stack here.
"""

import numpy as np

from obstoolbox.families.functional.cascade import Cascade, SylvesterSolver
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.linalg.tolerances import Array


class Residual:
    """The Sylvester equation of one cascade, and its residual."""

    def __init__(self, plane: HalfPlane, cascade: Cascade) -> None:
        self.plane, self.cascade = plane, cascade
        self.solve = SylvesterSolver(plane.A, cascade, plane.resolvents)

    def of_Y(self) -> Array:
        """What each entry of Y adds to the residual. Transposed, it takes q p sides, not r p."""
        L, C = self.cascade.L, self.plane.spec.problem.C
        (q, r), (p, n) = L.shape, C.shape
        X = self.solve(np.einsum("ai,jn->iajn", L, C).reshape(r, q * p, n), transposed=True)
        return -X.reshape(r, q, p, n)[..., p:].transpose(1, 3, 0, 2).reshape(q * (n - p), r * p)

    def of_mix(self) -> Array:
        """The residual at Y = 0 for the functional ``E K``, with a column for each entry of E."""
        K, q = self.plane.K, len(self.plane.K)
        units = np.einsum("ai,bn->iabn", np.eye(q), K).reshape(q, q * q, -1)
        return self.gaps(self.solve(-_times(self.cascade.L.T, units)), -units)[0]

    def transform(self, Y: Array, K: Array) -> Array:
        """T for this Y and functional, refined once."""
        A, F = self.plane.A, self.cascade.F
        right = Y @ self.plane.spec.problem.C - self.cascade.L.T @ K
        T = self.solve(right[:, None])[:, 0]
        return T + self.solve((right - T @ A - F.T @ T)[:, None])[:, 0]

    def gaps(self, T: Array, extra: Array | float = 0.0) -> tuple[Array, Array]:
        """``-L T``: on the unmeasured states with a column a side, and on the measured ones."""
        gap, p = -_times(self.cascade.L, T) - extra, self.plane.outputs
        return _columns(gap[:, :, p:]), gap[:, :, :p]


class CostTerms(Residual):
    """The residual and the noise of one cascade, as affine functions of Y."""

    def __init__(self, plane: HalfPlane, cascade: Cascade) -> None:
        super().__init__(plane, cascade)
        r, p, n = cascade.order, plane.outputs, len(plane.A)
        self._filters = np.linalg.inv(plane.corners[:, None, None] * np.eye(r) - cascade.F)
        self._units = np.eye(r * p, r * p + 1).reshape(r, p, r * p + 1).transpose(0, 2, 1)
        right = np.zeros((r, r * p + 1, n))
        right[:, :-1, :p], right[:, -1] = self._units[:, :-1], -cascade.L.T @ plane.K
        #: T for a unit of each entry of Y, and last for Y = 0.
        self.T = self.solve(right)
        self.R, M = self.gaps(self.T)
        self.R[:, -1] += plane.K[:, p:].ravel()
        direct = M @ plane.noise_on_output
        direct[:, -1] += plane.noise_on_estimate
        self.noise = self._noise(self._drive(self._units, M, self.T), direct)

    def sensitivities(self, Y: Array) -> tuple[Array, Array]:
        """The changes of the residual and of the noise along the cascade's tangents."""
        plane, L, p = self.plane, self.cascade.L, self.plane.outputs
        T = np.append(Y, 1) @ self.T
        dL, dF = self.cascade.tangents[0], self.cascade.tangents_of_F()
        dT = self.solve(-(dF.transpose(2, 0, 1) @ T + dL.transpose(2, 0, 1) @ plane.K))
        dR, dM = self.gaps(dT, dL.transpose(1, 0, 2) @ T)
        M = -L @ T[:, :p]
        dH = self._drive(-dL.transpose(2, 0, 1) @ M, dM, dT)
        H = self._drive(Y[:, None], M[:, None], T[:, None])[:, 0]
        filtered = self._filters @ H
        direct = dM @ plane.noise_on_output + dL.transpose(1, 0, 2) @ filtered[:, None]
        return dR, self._noise(dH + dF.transpose(1, 0, 2) @ filtered[:, None], direct)

    def _drive(self, Y: Array, M: Array, T: Array) -> Array:
        """How noise drives the observer's state."""
        H = Y - _times(self.cascade.L.T, M)
        return H @ self.plane.noise_on_output + T @ self.plane.noise_on_state

    def _noise(self, drive: Array, direct: Array) -> Array:
        """Entries whose squares add up to the variance of the estimate under low-pass noise."""
        corners, parts = self.plane.corners, []
        for k, (corner, lowpass) in enumerate(zip(corners, self._filters, strict=True)):
            filtered = _times(lowpass, drive[k] if drive.ndim == 4 else drive)
            parts.append(_columns(np.sqrt(2 * corner) * filtered))
            passed = direct[k] if direct.ndim == 4 else direct
            parts.append(_columns(passed + _times(self.cascade.L, filtered)))
        return np.vstack(parts) / np.sqrt(len(corners))


def _times(M: Array, stack: Array) -> Array:
    """M applied to the first axis."""
    return (M @ stack.reshape(len(stack), -1)).reshape(len(M), *stack.shape[1:])


def _columns(stack: Array) -> Array:
    """One column for each index of the middle axis."""
    return stack.transpose(0, 2, 1).reshape(-1, stack.shape[1])
