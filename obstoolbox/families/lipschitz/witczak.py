"""The LMIs that design for Witczak's `conditions`, and his tests of a given gain."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from obstoolbox.families.lipschitz.checks import certified_gamma
from obstoolbox.families.lipschitz.conditions import (
    CONDITIONS,
    condition_limit,
    lmi_limit,
    two_norm,
)
from obstoolbox.families.lipschitz.system import LipschitzModel
from obstoolbox.linalg import lmi
from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import orthonormal_outputs, scaled_matrix
from obstoolbox.linalg.small_gain import SAFETY, loop_scales
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_count, as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.statespace import period_of

if TYPE_CHECKING:
    import pandas as pd

_PRECISION = 2e-5  # the relative width at which the bisection on gamma stops
_NEGLIGIBLE, _UNBOUNDED = 1e-12, 1e4  # a solver resolves no scaled gamma outside this range
_GROWTH = 4  # gamma grows by this factor until a trial fails
_RTOL, _ATOL = 1e-9, 1e-12  # a computed Q is symmetric only to its rounding


class Proof(NamedTuple):
    """A gain, the matrix of its Lyapunov function, and the gamma for which the LMI holds."""

    gain: Array
    P: Array
    gamma: float


class Procedure:
    """The LMI of one condition, in scaled states. With no outputs, it tests A as it is."""

    def __init__(
        self, condition: str, A: Array, C: Array, G: Array, H: Array, solver: str | None
    ) -> None:
        self.condition, self.solver, self.given = condition, solver, (A, C, G, H)
        self.scale = s = loop_scales(A, C, G, H)
        self.mix = orthonormal_outputs(C * s)
        self.A, self.C = A * s / s[:, None], self.mix @ (C * s)
        G, H = G / s[:, None], H * s
        if condition == "witczak3":  # it knows of H only the norm
            H = two_norm(self.given[3]) * np.diag(s)
        self.G_norm, self.H_norm = two_norm(G) or 1.0, two_norm(H) or 1.0
        self.G, self.square = G / self.G_norm, H.T @ H / self.H_norm**2

    def solve(self, gamma: float) -> Proof | None:
        """A gain for which the LMI holds at `gamma`, if there is one."""
        n, scaled = len(self.A), gamma * self.G_norm * self.H_norm
        unknowns: dict[str, lmi.Shape] = {"P": n, "Y": self.C.T.shape, "beta": (), "delta": ()}
        found = lmi.solve_lmi(unknowns, partial(self._inequalities, scaled), solver=self.solver)
        if found is None:
            return None
        s = self.scale
        gain = s[:, None] * np.linalg.solve(found["P"], found["Y"]) @ self.mix
        P = found["P"] / s / s[:, None] / self.G_norm**2
        A, C, G, H = self.given
        proven = lmi_limit(self.condition, A - gain @ C, G, H, P)
        return Proof(gain, P, max(gamma, proven * (1 - SAFETY)))

    def maximise(self, upper: float) -> Proof | None:
        """The largest gamma, by bisection. `upper` is a bound on it, or else a guess."""
        best, unit = self.solve(0.0), 1 / (self.G_norm * self.H_norm)
        least, most = _NEGLIGIBLE * unit, _UNBOUNDED * unit
        trial, upper = min(upper, most), math.inf
        while best and best.gamma < most and upper > max(best.gamma * (1 + _PRECISION), least):
            trial = max(trial, best.gamma * (1 + _PRECISION / 2), least)
            found = self.solve(trial)
            best, upper = (found, upper) if found else (best, trial)
            trial = min(_GROWTH * best.gamma, (best.gamma + upper) / 2)
        return best

    def _inequalities(
        self, gamma: float, P: Array, Y: Array, beta: float, delta: float
    ) -> list[Any]:
        G, square = self.G, self.square
        W, I = P @ self.A - Y @ self.C, np.eye(G.shape[1])
        cross, conditions = G.T @ W, [beta * I - G.T @ P @ G]
        if self.condition == "witczak1":
            return [*conditions, np.block([[P / 2 - gamma**2 * beta * square, W.T], [W, P]])]
        if self.condition == "witczak2":  # the paper's X is eliminated by a Schur complement
            slack, O = P - gamma**2 * (beta + 1) * square, np.zeros(G.shape)
            return [*conditions, np.block([[slack, W.T, cross.T], [W, P, O], [cross, O.T, I]])]
        slack = P - (gamma**2 * beta + 2 * gamma * delta) * square
        conditions.append(np.block([[delta * square, cross.T], [cross, delta * I]]))
        return [*conditions, np.block([[slack, W.T], [W, P]])]


def witczak_tests(
    plant: Any,
    gain: Any,
    *,
    Q: Any = None,
    solver: str | None = None,
    max_states: int = lmi.MAX_LMI_STATES,
) -> "pd.DataFrame":
    """Apply Witczak's three convergence tests to a gain, for a discrete-time Lipschitz plant.

    With ``F = A - L C``, ``Q = P - F' P F`` and G = H = I, the error converges if::

        witczak1:  gamma^2 < smin(Q - P/2) / smax(P)
        witczak2:  gamma^2 < smin(Q - F' P P F) / (smax(P) + 1)
        witczak3:  gamma < smin(Q^1/2) / (sqrt(s^2 + smax(P)) + s),  s = smax(Q^-1/2 F' P)

    where each matrix under ``smin`` must be positive definite. The tests are sufficient, not
    necessary, and none can exceed the small-gain limit ``1 / |H (zI - F)^-1 G|inf``.

    Parameters
    ----------
    plant : LipschitzSystem
        The plant, in discrete time.
    gain : array_like
        The gain L, states by outputs.
    Q : array_like, optional
        A positive definite matrix, from which P follows. By default an LMI finds for each test
        the Q that suits it.
    solver : str, optional
        Any SDP solver that PICOS finds installed; CVXOPT by default.
    max_states : int, optional
        Without `Q`, a larger plant is refused at once.

    Returns
    -------
    pandas.DataFrame
        One row a test, and a last one for ``small_gain``. ``gamma`` is the limit that it proves,
        0 if none; ``passed`` says whether the plant's constant (0 if not stated) is under it.

    Examples
    --------
    >>> import control as ct, numpy as np, obstoolbox as ot
    >>> linear = ct.ss([[0.2, 0.01], [0.1, 0.2]], [[0], [1]], [[1, 0]], 0, 1)
    >>> plant = ot.lipschitz_system(linear, lambda x, u: 0.7 * np.sin(x), 0.7)
    >>> ot.witczak_tests(plant, [0.2, 0.1]).round(3)
                gamma  passed
    witczak1    0.678   False
    witczak2    0.800    True
    witczak3    0.800    True
    small_gain  0.800    True
    """
    import pandas as pd

    plant = as_plant(plant, "witczak_tests", LipschitzModel)
    if not plant.dt:
        raise ValueError(
            "Witczak's tests are for discrete time, and this plant is continuous; use "
            "verify(gain, plant), which applies the small-gain test"
        )
    n = plant.nstates
    L = as_matrix(gain, "gain", n, plant.noutputs, why="states by outputs")
    solver = lmi.solver_name(solver)
    if Q is None:
        lmi.check_lmi_size(n, as_count(max_states, "max_states", 1), "verify(gain, plant)")
    else:
        Q = as_matrix(Q, "Q", n, n, why="states by states")
        if not (np.allclose(Q, Q.T, _RTOL, _ATOL * abs(Q).max()) and lmi.positive_definite(Q)):
            raise ValueError("Q must be symmetric and positive definite")
    F, G, H = plant.A - L @ plant.C, plant.G, plant.H
    small_gain = certified_gamma(F, G, H, period_of(plant))
    limits = [_limit(name, F, G, H, Q, small_gain, solver) for name in CONDITIONS]
    table = pd.DataFrame({"gamma": [*limits, small_gain]}, index=[*CONDITIONS, "small_gain"])
    return table.assign(passed=table["gamma"] > (plant.gamma or 0))


def _limit(
    condition: str, F: Array, G: Array, H: Array, Q: Array | None, upper: float, solver: str
) -> float:
    if not upper:
        return 0.0
    if Q is None:
        proof = Procedure(condition, F, np.zeros((0, len(F))), G, H, solver).maximise(upper)
        return condition_limit(condition, F, G, H, proof.P) if proof else 0.0
    scaled, s = scaled_matrix(F)
    P = lyapunov(scaled.T, Q * s * s[:, None], True) / s / s[:, None]
    return condition_limit(condition, F, G, H, P)
