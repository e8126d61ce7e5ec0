"""What the outputs reveal of the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.scaling import orthonormal_outputs, row_scales, state_scales
from obstoolbox.linalg.staircase import staircase
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, decays
from obstoolbox.systems.arguments import as_matrix, as_number, format_poles
from obstoolbox.systems.conversion import as_plant
from obstoolbox.systems.nonlinear.local import as_state_and_input, slopes
from obstoolbox.systems.nonlinear.rank_condition import UNCERTAINTY, rank_condition
from obstoolbox.systems.plant import PlantModel, model_of
from obstoolbox.systems.statespace import period_of
from obstoolbox.systems.storage import Storable

#: An output sees a unit direction if it gives more than this: well under what a design may leave.
SEEN = RESIDUAL_LIMIT / 100
#: A plant rests if it moves by less than this share of its terms, as a solved equilibrium does.
_AT_REST = 1e-6
#: The rank condition takes seconds at so many states, and its cost grows as their fifth power.
_MOST_STATES = 20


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


@dataclass(frozen=True, repr=False, eq=False)
class LocalObservability(Observability, tag="local observability"):
    """The result of `observability` at a point of a nonlinear plant.

    Attributes
    ----------
    method : str
        The test that was made, and how its derivatives were found.
    unobservable_states : tuple of str
        The states that the outputs do not determine there.
    """

    method: str
    unobservable_states: tuple[str, ...]

    def _summary(self) -> list[tuple[str, str]]:
        hidden = ", ".join(self.unobservable_states) or "none"
        return [*super()._summary(), ("unobservable states", hidden), ("method", self.method)]


def observability(
    plant: Any, K: Any = None, *, tol: float | None = None, x: Any = None, u: Any = None
) -> Observability:
    """Find the observable part of a plant, by diagonal scaling and the staircase algorithm.

    The answer does not depend on the units of the states or the outputs.

    For a nonlinear plant it is the local answer at the state `x`, under the constant input `u`. At
    an equilibrium that is the answer of the linearisation. Elsewhere it is the rank of the
    gradients of y and its derivatives in time, or its next samples; the poles and `detectable`
    are then only those of the linearisation.

    Parameters
    ----------
    plant : system
        A plant of any kind. Of a Lipschitz plant the linear part is taken, unless `x` is given.
    K : array_like, optional
        Ask about ``K x`` and not the whole state.
    tol : float, optional
        Couplings under this fraction of the norm of the scaled A count as zero. The default is
        the level of rounding; raise it to the accuracy of the model's numbers.
    x, u : array_like or dict, optional
        The state and the input, which is 0 by default. A nonlinear plant needs `x`, which may be
        python-control's ``OperatingPoint``.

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
    plant = as_plant(plant, "observability", PlantModel)
    if K is not None:
        K = as_matrix(K, "K", columns=plant.nstates, why="one for each state")
    if tol is not None and not (tol := as_number(tol, "tol", nonnegative=True)) < 1:
        raise ValueError(f"tol is relative, so it must be under 1; got {tol}")
    if (model := model_of(plant)).is_implicit:
        return model.observability(K, tol)
    if model.is_linear or (x is None and model.has_linear_part):
        return pair_observability(plant.A, plant.C, K, tol, bool(plant.dt))
    if x is None:
        raise TypeError("the observability of a nonlinear plant is local, so give the state x=")
    return _local_observability(plant, *as_state_and_input(x, u, plant), K, tol)


def _local_observability(
    plant: Any, x: Array, u: Array, K: Array | None, tol: float | None
) -> LocalObservability:
    traced, n, period = model_of(plant).traced([(0.0, x, u)]), len(x), period_of(plant)
    A, B, C, _ = slopes(traced, x, u)
    change = traced.dynamics(0.0, x, u) - x * bool(period)
    if not all(np.isfinite(M).all() for M in (change, A, C)):
        raise ValueError(f"the plant or its slope is not finite at x = {x}, u = {u}")
    linear = pair_observability(A, C, K, tol, bool(period))
    terms = abs(A - np.eye(n) * bool(period)) @ abs(x) + np.nan_to_num(abs(B)) @ abs(u)
    if not traced.is_traced or n > _MOST_STATES:
        method = "the linearisation, which is decisive only at an equilibrium"
    elif any(f.depends_on("t") for f in traced) or (abs(change) > _AT_REST * terms).any():
        asked = np.vstack([np.eye(n), np.eye(n) if K is None else K])
        rank = rank_condition(traced, x, u, period, asked, max(tol or 0, UNCERTAINTY))
        observable, dimension = all(rank.spanned[n:]), sum(rank.indices)
        return LocalObservability(
            states=n,
            dimension=dimension,
            observable=observable,
            detectable=observable or (linear.detectable and linear.dimension <= dimension),
            indices=tuple(sorted(filter(None, rank.indices), reverse=True)),
            unobservable_poles=linear.unobservable_poles[: 0 if observable else n],
            smallest_kept=rank.smallest_kept,
            largest_dropped=rank.largest_dropped,
            method=f"the rank condition along the motion; {traced.description}",
            unobservable_states=_unless(plant.state_labels, rank.spanned[:n]),
        )
    else:
        method = "the linearisation at this equilibrium"
    seen = [
        linear.dimension == n or pair_observability(A, C, row[None], tol, bool(period)).observable
        for row in np.eye(n)
    ]
    return LocalObservability(
        **vars(linear),
        method=f"{method}; {traced.description}",
        unobservable_states=_unless(plant.state_labels, seen),
    )


def _unless(labels: list[str], seen: list[bool]) -> tuple[str, ...]:
    return tuple(label for label, is_seen in zip(labels, seen, strict=True) if not is_seen)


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
