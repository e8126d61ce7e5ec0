"""Observability of the finite modes of a descriptor plant, and of those at infinity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from obstoolbox.linalg.pencil.forms import slow_outputs
from obstoolbox.linalg.pencil.weierstrass import Weierstrass
from obstoolbox.linalg.scaling import row_scales
from obstoolbox.linalg.tolerances import RESIDUAL_LIMIT, Array, numerical_rank
from obstoolbox.systems.observability import SEEN, Observability, pair_observability

#: A rank decision is close if what it kept is under so many times what it dropped.
_CLOSE = 100
#: A second test overrules a close one only if all that it keeps is above this.
_CLEAR = RESIDUAL_LIMIT / 10


@dataclass(frozen=True, repr=False, eq=False)
class DescriptorObservability(Observability, tag="descriptor observability"):
    """The result of `observability` for a descriptor plant.

    The fields of `Observability` concern the finite modes. The fast part of the state follows
    from the input, so `observable` means ``rank [s E - A; C] = n`` at every finite s, and
    `dimension` is n less the number of unobservable finite modes. No observer needs more.

    Attributes
    ----------
    finite_modes, finite_dimension : int
        The number of finite modes, and of observable ones.
    impulse_observable : bool
        Whether every impulse in the state shows in the outputs.
    observable_at_infinity : bool
        Whether ``rank [E; C] = n``, so that jumps show too.
    """

    finite_modes: int
    finite_dimension: int
    impulse_observable: bool
    observable_at_infinity: bool

    def _summary(self) -> list[tuple[str, str]]:
        return [
            *super()._summary(),
            ("finite modes", f"{self.finite_dimension} of {self.finite_modes} observable"),
            ("impulse observable", "yes" if self.impulse_observable else "no"),
            ("observable at infinity", "yes" if self.observable_at_infinity else "no"),
        ]


def descriptor_observability(plant: Any, K: Array | None, tol: float | None) -> Observability:
    """`observability` of a `DescriptorSystem`, with checked arguments."""
    form = plant._explicit()
    split = form.split
    target = None if K is None else slow_outputs(split, K)
    slow = pair_observability(form.A, form.C, target, tol, bool(plant.dt))
    if tol is None and slow.smallest_kept < _CLOSE * slow.largest_dropped:
        slow = _by_shift_and_invert(form.A, form.C) or slow
    kernel, impulses = _directions_at_infinity(split)
    C = plant.C * split.right
    C = row_scales(C)[:, None] * C

    def is_seen(basis: Array) -> bool:
        return numerical_rank(C @ basis, 1.0, tol or SEEN) == basis.shape[1]

    hidden = split.finite - slow.dimension
    return DescriptorObservability(
        **{**vars(slow), "states": plant.nstates, "dimension": plant.nstates - hidden},
        finite_modes=split.finite,
        finite_dimension=slow.dimension,
        impulse_observable=is_seen(impulses),
        observable_at_infinity=is_seen(kernel),
    )


def _by_shift_and_invert(A: Array, C: Array) -> Observability | None:
    """Slow modes that drown in the rounding of much faster ones show in ``(A - c I)^-1``."""
    poles = np.linalg.eigvals(A)
    speeds = np.abs(poles[poles != 0])
    if not len(speeds):
        return None
    shift = np.sqrt(speeds.min() * speeds.max()) * np.array([1.1, -1.1, 0.7, -0.7])
    shift = shift[np.argmax(np.abs(poles[:, None] / shift - 1).min(axis=0))]
    found = pair_observability(np.linalg.inv(A - shift * np.eye(len(A))), C, None, None, False)
    return found if found.observable and found.smallest_kept > _CLEAR else None


def _directions_at_infinity(split: Weierstrass) -> tuple[Array, Array]:
    """Orthonormal bases, in scaled states, of ker E and of its part in which impulses lie."""
    first, second = (*split.sizes, 0, 0)[:2]
    kernel = split.Z[:, split.finite : split.finite + first] / split.right[:, None]
    return kernel, kernel @ np.linalg.qr(split.N[:first, first : first + second])[0]
