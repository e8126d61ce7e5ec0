"""The estimation error of a plant that grows so large that ``truth - estimate`` is rounding."""

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign
from obstoolbox.signals.metrics import sizes
from obstoolbox.simulation.engine import run
from obstoolbox.simulation.network.elements import Index, Network, Part

#: Within this share of the plant's size two errors agree.
_AGREEMENT = 1e-6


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


def follows(truth: Array, difference: Array, own: Array) -> bool:
    """Whether the error by its `own` equation is ``truth - estimate``, but for rounding."""
    allowed = _AGREEMENT * (np.maximum.accumulate(sizes(truth)) + sizes(own).max())
    return bool((sizes(own - difference) <= allowed).all())
