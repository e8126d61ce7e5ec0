"""The residual and the noise gain of one cascade, as functions of the gain Y.

A "side" is one right side of the Sylvester equation in `half_plane`. Many are solved at once, and
they are the middle axis of every stack here.
"""

import numpy as np

from obstoolbox.families.functional.cascade import Cascade, SylvesterSolver
from obstoolbox.families.functional.half_plane import HalfPlane
from obstoolbox.families.functional.loop_weights import LoopWeights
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
    """The residual and the noise of one cascade, as affine functions of Y.

    With `weights`, the terms of the loop's margin are counted among the noise.
    """

    def __init__(
        self, plane: HalfPlane, cascade: Cascade, weights: LoopWeights | None = None
    ) -> None:
        super().__init__(plane, cascade)
        self.weights = weights
        r, p, n = cascade.order, plane.outputs, len(plane.A)
        self._filters = np.linalg.inv(plane.corners[:, None, None] * np.eye(r) - cascade.F)
        self._units = np.eye(r * p, r * p + 1).reshape(r, p, r * p + 1).transpose(0, 2, 1)
        right = np.zeros((r, r * p + 1, n))
        right[:, :-1, :p], right[:, -1] = self._units[:, :-1], -cascade.L.T @ plane.K
        #: T for a unit of each entry of Y, and last for Y = 0.
        self.T = self.solve(right)
        self.R, M = self.gaps(self.T)
        self.R[:, -1] += plane.K[:, p:].ravel()
        self.R = self.evened(self.R)
        direct = M @ plane.noise_on_output
        direct[:, -1] += plane.noise_on_estimate
        self.noise = self._noise(self._drive(self._units, M, self.T), direct)
        if weights is not None:
            self._resolvents = np.linalg.inv(weights.points[:, None, None] * np.eye(r) - cascade.F)
            drive = self._input_drive(self._units, M, self.T)
            loop = self._loop(weights, drive[None], (M @ plane.input_on_output)[None])
            loop[:, :, -1] += weights.constant * weights.right[:, None]
            self.noise = np.vstack([self.noise, _real_columns(loop)])

    def sensitivities(self, Y: Array) -> tuple[Array, Array]:
        """The changes of the residual and of the noise along the cascade's tangents."""
        plane, L, p = self.plane, self.cascade.L, self.plane.outputs
        T = np.append(Y, 1) @ self.T
        dL, dF = self.cascade.tangents[0], self.cascade.tangents_of_F()
        dT = self.solve(-(dF.transpose(2, 0, 1) @ T + dL.transpose(2, 0, 1) @ plane.K))
        dR, dM = self.gaps(dT, dL.transpose(1, 0, 2) @ T)
        M = -L @ T[:, :p]
        dY = -dL.transpose(2, 0, 1) @ M
        dL, dF, own = dL.transpose(1, 0, 2), dF.transpose(1, 0, 2), (Y, M, T)
        H = self._drive(*(X[:, None] for X in own))[:, 0]
        filtered = (self._filters @ H)[:, None]
        direct = dM @ plane.noise_on_output + dL @ filtered
        dnoise = self._noise(self._drive(dY, dM, dT) + dF @ filtered, direct)
        if self.weights is None:
            return dR, dnoise
        G = self._input_drive(*(X[:, None] for X in own))[:, 0]
        filtered = self._resolvents @ G
        drive = self._input_drive(dY, dM, dT) + _each(dF, filtered)
        loop = self._loop(self.weights, drive, dM @ plane.input_on_output + _each(dL, filtered))
        return self.evened(dR), np.vstack([dnoise, _real_columns(loop)])

    def evened(self, R: Array) -> Array:
        """With `weights`, the residual in states that are all seen alike; a column a side."""
        if self.weights is None:
            return R
        return (self.plane.evening @ R.reshape(len(self.plane.K), -1, R.shape[1])).reshape(R.shape)

    def _drive(self, Y: Array, M: Array, T: Array) -> Array:
        """How noise drives the observer's state."""
        H = Y - _times(self.cascade.L.T, M)
        return H @ self.plane.noise_on_output + T @ self.plane.noise_on_state

    def _input_drive(self, Y: Array, M: Array, T: Array) -> Array:
        """How the plant's inputs drive it."""
        H = Y - _times(self.cascade.L.T, M)
        return H @ self.plane.input_on_output + T @ self.plane.input_on_state

    def _loop(self, weights: LoopWeights, drive: Array, direct: Array) -> Array:
        """The weighted transfer from u. The stacks are indexed by frequency, or all share one."""
        read = weights.left @ self.cascade.L @ self._resolvents
        flat = read @ drive.reshape(*drive.shape[:2], -1)
        flat += weights.left @ direct.reshape(*direct.shape[:2], -1)
        return flat.reshape(*flat.shape[:2], *drive.shape[2:]) * weights.right[:, None, None]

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


def _each(stack: Array, matrices: Array) -> Array:
    """The stack times each of the `matrices`, whose index comes first."""
    product = stack.reshape(-1, stack.shape[-1]) @ matrices
    return product.reshape(len(matrices), *stack.shape[:2], -1)


def _real_columns(stacks: Array) -> Array:
    """The `_columns` of a complex stack for each frequency, in real numbers."""
    columns = _columns(stacks.reshape(-1, *stacks.shape[2:]))
    return np.vstack([columns.real, columns.imag])


def _columns(stack: Array) -> Array:
    """One column for each index of the middle axis."""
    return stack.transpose(0, 2, 1).reshape(-1, stack.shape[1])
