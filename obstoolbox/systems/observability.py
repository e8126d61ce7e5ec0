"""What the outputs reveal of the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, decays
from obstoolbox.systems.arguments import as_matrix, as_number, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.plant import MatrixModel, model_of
from obstoolbox.systems.storage import Storable

#: An output sees a unit direction if it gives more than this: well under what a design may leave.
SEEN = RESIDUAL_LIMIT / 100


@dataclass(frozen=True, repr=False, eq=False)
class Observability(Storable, tag="observability"):
    """The result of `observability`.

    Attributes
    ----------
    states : int
        The number of states of the plant.
    dimension : int
        The dimension of its observable part.
    observable : bool
        Whether the outputs determine the whole state, or ``K x`` where K was given.
    detectable : bool
        Whether all that they leave undetermined of it decays.
    indices : tuple of int
        The observability indices, largest first.
    unobservable_poles : ndarray
        The modes that no output sees; with K, only those that show in ``K x``.
    smallest_kept, largest_dropped : float
        The relative singular values on either side of the closest rank decision. The further
        apart they are, the safer the answer.
    """

    states: int
    dimension: int
    observable: bool
    detectable: bool
    indices: tuple[int, ...]
    unobservable_poles: Array
    smallest_kept: float
    largest_dropped: float

    def _summary(self) -> list[tuple[str, str]]:
        closest = f"kept {self.smallest_kept:.1e}, dropped {self.largest_dropped:.1e}"
        return [
            ("observable", "yes" if self.observable else "no"),
            ("detectable", "yes" if self.detectable else "no"),
            ("dimension", f"{self.dimension} of {self.states}"),
            ("indices", ", ".join(map(str, self.indices)) or "none"),
            ("unobservable poles", format_poles(self.unobservable_poles)),
            ("rank decisions", closest),
        ]

    def __repr__(self) -> str:
        rows = self._summary()
        width = max(len(key) for key, _ in rows)
        return "\n".join(["Observability", *(f"  {key:<{width}}  {text}" for key, text in rows)])


def observability(plant: Any, K: Any = None, *, tol: float | None = None) -> Observability:
    """Find the observable part of a plant, by diagonal scaling and the staircase algorithm.

    The answer does not depend on the units of the states or the outputs.

    Parameters
    ----------
    plant : system
        A linear, descriptor or fractional plant. Of a Lipschitz plant the linear part is taken.
    K : array_like, optional
        Ask about ``K x`` and not the whole state.
    tol : float, optional
        Couplings under this fraction of the norm of the scaled A count as zero. The default is
        the level of rounding; raise it to the accuracy of the model's numbers.

    Returns
    -------
    Observability

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[1, 0], [0, -1]], [[1], [1]], [[0, 1]]
    >>> result = ot.observability(plant)
    >>> result.dimension, result.detectable, result.unobservable_poles
    (1, False, array([1.+0.j]))
    >>> ot.observability(plant, K=[[0, 3]]).observable
    True
    """
    plant = as_plant(plant, "observability", MatrixModel)
    if K is not None:
        K = as_matrix(K, "K", columns=plant.nstates, why="one for each state")
    if tol is not None and not (tol := as_number(tol, "tol", nonnegative=True)) < 1:
        raise ValueError(f"tol is relative, so it must be under 1; got {tol}")
    if (model := model_of(plant)).is_implicit:
        return model.observability(K, tol)
    return pair_observability(plant.A, plant.C, K, tol, bool(plant.dt))


def pair_observability(
    A: Array, C: Array, K: Array | None, tol: float | None, discrete: bool
) -> Observability:
    """The observability of a pair of arrays, in any units."""
    s = state_scales(A, C)
    stair = staircase(A * s / s[:, None], orthonormal_outputs(C * s) @ (C * s), tol)
    k, size = stair.dimension, float(np.linalg.norm(stair.A))
    hidden = stair.unobservable_poles
    if K is not None and len(hidden):
        # K is judged in a scaling of its own, since it may be all that ties a part to the rest.
        t = state_scales(A, C, K)
        basis = np.linalg.qr((s / t)[:, None] * stair.Q[:, k:])[0]
        block, seen = basis.T @ (A * t / t[:, None]) @ basis, K * t
        seen = row_scales(seen)[:, None] * seen @ basis
        level, strength = tol or SEEN, np.linalg.norm(seen)
        part = staircase(block, seen * (strength > level), min(level / (strength or 1), 0.5))
        hidden = np.sort_complex(np.linalg.eigvals(part.A[: part.dimension, : part.dimension]))
    return Observability(
        states=len(A),
        dimension=k,
        observable=not len(hidden),
        detectable=bool(decays(hidden, discrete, size).all()),
        indices=stair.indices,
        unobservable_poles=hidden,
        smallest_kept=stair.smallest_kept,
        largest_dropped=stair.largest_dropped,
    )
