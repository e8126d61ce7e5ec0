"""The poles of the estimation error, beside those of the plant."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import as_designs
from obstoolbox.signals.notebooks import shown_once
from obstoolbox.signals.plots import legend
from obstoolbox.systems.plant import model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Continuous poles whose sizes span more than this get logarithmic axes.
_WIDEST_LINEAR = 300
#: Under these shares of the largest pole, a pole is drawn as 0 and an imaginary part as none.
_AT_ORIGIN, _REAL = 1e-9, 1e-3


def plot_poles(designs: Any, *, ax: "Axes | None" = None) -> "Figure":
    """Draw the error poles of designs, the plant's poles and the stability boundary.

    Continuous poles that span several decades get axes that are logarithmic away from 0, and
    discrete poles that crowd around 1 are shown from close up. For a fractional plant it shows the
    eigenvalues, and the stability curve of each order.

    Parameters
    ----------
    designs : ObserverDesign, mapping or sequence
        One design or several, as for `compare`. The plant shown is that of the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [-1, 0]], [[0], [1]], [[1, 0]]
    >>> figure = ot.plot_poles([ot.luenberger_observer(plant), ot.reduced_observer(plant)])
    """
    import matplotlib.pyplot as plt

    named = as_designs(designs)
    domains = {model_of(design).domain for design in named.values()}
    if len(domains) > 1:
        raise ValueError(
            "designs must share one stability region to share a plot; got "
            f"{' and '.join(sorted(domains))} ones"
        )
    plant = model_of(next(iter(named.values())).plant)
    some = any(len(design.error_poles) for design in named.values())  # or else a design may refuse
    groups = [design.error_poles if some else design._poles() for design in named.values()]
    groups.insert(0, plant.poles() if plant.has_linear_part else np.zeros(0))
    if ax is None:
        ax = plt.subplots(figsize=(7.5, 4.8), layout="constrained")[1]
    lines = ax.plot(groups[0].real, groups[0].imag, "x", color="0.2", markersize=8)
    for k, (poles, marker) in enumerate(zip(groups[1:], cycle("osD^v<>"))):
        lines += ax.plot(poles.real, poles.imag, marker, color=f"C{k}", mfc="none", ms=7 + k % 3)
    labels = [name if len(d.error_poles) else f"{name} (no poles)" for name, d in named.items()]
    legend(ax, lines, ["plant", *labels], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if domains == {"continuous"}:
        _continuous_axes(ax, np.concatenate(groups))
    else:
        for curve in plant.stability_boundaries():
            ax.plot(curve.real, curve.imag, color="0.5", linewidth=1, zorder=1)
        ax.set_aspect("equal")
        reach = 1.2 * np.abs(np.concatenate(groups) - 1).max(initial=0)
        if domains == {"discrete"} and 0 < reach < 0.8:  # a finely sampled plant
            ax.set(xlim=(1 - reach, 1 + reach), ylim=(-reach, reach))
    ax.set(xlabel="real part", ylabel="imaginary part", title="Error poles")
    ax.grid(alpha=0.3)
    return shown_once(ax.figure)


def _continuous_axes(ax: "Axes", poles: Array) -> None:
    sizes = np.abs(poles)
    sizes = sizes[sizes > _AT_ORIGIN * sizes.max(initial=0)]
    if len(sizes) and sizes.max() > _WIDEST_LINEAR * sizes.min():
        threshold = 10 ** np.floor(np.log10(sizes.min()))
        ax.set_xscale("symlog", linthresh=threshold)
        ax.set_yscale("symlog", linthresh=threshold)
    ax.axvline(0, color="0.5", linewidth=1, zorder=1)
    if np.abs(poles.imag).max(initial=0) < _REAL * sizes.max(initial=0):
        half = max(2 * np.abs(poles.imag).max(), sizes.min())
        ax.set_ylim(-half, half)  # else rounding in real poles would fill the axis
