"""The estimation error of a plant that grows so large that ``truth - estimate`` is rounding."""

import warnings
from typing import Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.linear.observer import LinearObserver
from obstoolbox.signals.metrics import sizes
from obstoolbox.simulation.engine import run
from obstoolbox.simulation.network.elements import Index, Network, Part
from obstoolbox.systems.conversion import kind_of


def outgrows(truth: Array) -> bool:
    """Whether it ends far above all that it was in the first half of the run."""
    half = truth[:, : (truth.shape[1] + 1) // 2]
    earlier = max(half.max(initial=0), -half.min(initial=0))
    return bool(np.abs(truth[:, -1]).max(initial=0) / 1e3 > earlier)


def error_alone(
    network: Network, design: Any, x0: Array, z0: Array, v: Index, w: Index
) -> Array | None:
    """The error by its own equation, where it has one. `network` holds the noises v and w.

    With ``e = T x - z``, that is ``e' = F e + T w - H v`` and ``error = L e - M v``.
    """
    if not isinstance(design, LinearObserver) or kind_of(design.plant) != "linear":
        return None
    T, error = design.transform, network.signal(len(design.C), "the error")
    B = np.hstack([-design.B[:, : len(v)], T[:, : len(w)]])
    D = np.pad(-design.D[:, : len(v)], ((0, 0), (0, len(w))))
    clock, matrices = network.clock(design.dt, "the error"), (design.A, B, design.C, D)
    network.parts.append(Part("the error", np.r_[v, w], error, *matrices, clock, T @ x0 - z0))
    return run(network)[error]


def recovered(truth: Array, difference: Array, own: Array | None) -> Array:
    """`own` if the difference bears it out; or else the difference, with a warning if swamped."""
    reached, size = np.maximum.accumulate(sizes(truth)), sizes(difference)
    if own is not None and (sizes(own - difference) <= 1e-6 * (reached + sizes(own).max())).all():
        return own
    if 0 < 1e-6 * reached[len(size) // 10] < size[-1] < 1e-9 * reached[-1]:
        warnings.warn(
            f"the plant grows to {reached[-1]:.3g}, so the late error is no more than the rounding "
            "of truth - estimate; simulate a shorter time, or stabilise it with blocks.closed_loop",
            stacklevel=3,
        )
    return difference
