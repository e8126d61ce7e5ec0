"""The stability region of a fractional system, with its eigenvalues."""

from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.families.fractional.stability import decaying, stability_curve
from obstoolbox.linalg.pencil.weierstrass import weierstrass
from obstoolbox.signals.notebooks import shown_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_stability(system: Any, ax: "Axes | None" = None) -> "Figure":
    """See `FractionalSystem.plot_stability`."""
    import matplotlib.pyplot as plt

    orders = np.unique(system.alpha[system.E.any(axis=0)] if system.E.any() else system.alpha[0])
    slow = weierstrass(system.E, system.A).slow
    poles = np.linalg.eigvals(slow)
    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    for k, order in enumerate(orders):
        curve, color = stability_curve(order), f"C{(0, 2, 4, 5, 6, 8, 9, 1)[k % 8]}"
        ax.fill(curve.real, curve.imag, color=color, alpha=0.15 / len(orders), linewidth=0)
        ax.plot(curve.real, curve.imag, color=color, label=rf"stable for $\alpha$ = {order:g}")

    title = "Stable" if system.is_stable else "Not stable"
    if len(orders) == 1:
        stable = decaying(poles, slow, orders[0])
        groups = [(poles[stable], "k", "decaying"), (poles[~stable], "C3", "not decaying")]
    else:
        title += ", by the winding number\n(with several orders the eigenvalues do not decide)"
        groups = [(poles, "k", "eigenvalues")]
    for points, color, label in groups:
        if len(points):
            ax.plot(points.real, points.imag, "x", color=color, markeredgewidth=2, label=label)

    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(title=title, xlabel="Real part of the eigenvalue", ylabel="Imaginary part")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3)
    return shown_once(ax.figure)
