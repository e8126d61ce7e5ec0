"""Convergence tests for a given gain of a Lipschitz observer."""

from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.families.lipschitz.checks import certified_gamma
from obstoolbox.families.lipschitz.witczak_conditions import CONDITIONS, Procedure, condition_limit
from obstoolbox.linalg.lmi import MAX_LMI_STATES, check_lmi_size, positive_definite, solver_name
from obstoolbox.linalg.riccati import lyapunov
from obstoolbox.linalg.scaling import scaled_matrix
from obstoolbox.linalg.tolerances import Array
from obstoolbox.systems.arguments import as_count, as_matrix
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.statespace import period_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["witczak_tests"]


def witczak_tests(
    plant: Any,
    gain: Any,
    *,
    Q: Any = None,
    solver: str | None = None,
    max_states: int = MAX_LMI_STATES,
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

    plant = as_plant(plant, "witczak_tests", ("lipschitz",))
    if not plant.dt:
        raise ValueError(
            "Witczak's tests are for discrete time, and this plant is continuous; use "
            "verify(gain, plant), which applies the small-gain test"
        )
    n = plant.nstates
    L = as_matrix(gain, "gain", n, plant.noutputs, why="states by outputs")
    solver = solver_name(solver)
    if Q is None:
        check_lmi_size(n, as_count(max_states, "max_states", 1), "verify(gain, plant)")
    else:
        Q = as_matrix(Q, "Q", n, n, why="states by states")
        if not (np.allclose(Q, Q.T, rtol=1e-9, atol=1e-12 * abs(Q).max()) and positive_definite(Q)):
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
    balanced, s = scaled_matrix(F)
    P = lyapunov(balanced.T, Q * s * s[:, None], True) / s / s[:, None]
    return condition_limit(condition, F, G, H, P)
