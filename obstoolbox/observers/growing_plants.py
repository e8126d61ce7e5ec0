"""The estimation error of a plant that grows so large that ``truth - estimate`` is rounding."""

import warnings

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.signals.metrics import sizes
from obstoolbox.simulation.engine import run
from obstoolbox.simulation.network.elements import Index, Network, Part

#: Growth over the second half of a run from which the plant counts as diverging.
_GROWTH = 1e3
#: Shares of the plant's size: within one two errors agree, and under the other one is rounding.
_AGREEMENT, _ROUNDING = 1e-6, 1e-9


def outgrows(truth: Array) -> bool:
    """Whether it ends far above all that it was in the first half of the run."""
    half = truth[:, : (truth.shape[1] + 1) // 2]
    earlier = max(half.max(initial=0), -half.min(initial=0))
    return bool(np.abs(truth[:, -1]).max(initial=0) / _GROWTH > earlier)


def error_alone(
    network: Network, design: ObserverDesign, x0: Array, z0: Array, v: Index, w: Index
) -> Array | None:
    """The error by its own equation, where it has one. `network` holds the noises v and w.

    With ``e = T x - z``, that is ``e' = F e + T w - H v`` and ``error = L e - M v``.
    """
    if (equation := design._error_equation()) is None:
        return None
    F, H, L, M, T = equation
    B = np.hstack([-H[:, : len(v)], T[:, : len(w)]])
    D = np.pad(-M[:, : len(v)], ((0, 0), (0, len(w))))
    error, clock = network.signal(len(L), "the error"), network.clock(design.plant.dt, "the error")
    network.parts.append(Part("the error", np.r_[v, w], error, F, B, L, D, clock, T @ x0 - z0))
    return run(network)[error]


def recovered(truth: Array, difference: Array, own: Array | None) -> Array:
    """The error by its `own` equation if the difference agrees; else that, warning of rounding."""
    reached, size = np.maximum.accumulate(sizes(truth)), sizes(difference)
    if own is not None:
        allowed = _AGREEMENT * (reached + sizes(own).max())
        if (sizes(own - difference) <= allowed).all():
            return own
    if 0 < _AGREEMENT * reached[len(size) // 10] < size[-1] < _ROUNDING * reached[-1]:
        warnings.warn(
            f"the plant grows to {reached[-1]:.3g}, so the late error is no more than the rounding "
            "of truth - estimate; simulate a shorter time, or stabilise it with blocks.closed_loop",
            stacklevel=3,
        )
    return difference
