"""The estimation errors of several designs in one plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from obstoolbox.errors import gathers_warnings
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import as_designs
from obstoolbox.observers.scenario import weight_of
from obstoolbox.observers.simulation import Simulation, simulate
from obstoolbox.signals.metrics import sizes
from obstoolbox.signals.notebooks import shown_once
from obstoolbox.signals.plots import DASHES, legend_beside, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Under this share of its peak an error is only rounding, and the axis ends.
_FLOOR = 1e-17
#: Times, and the norm of an error at each.
Curve = tuple[Array, Array]


@gathers_warnings
def plot_errors(
    designs: Any,
    T: Any = None,
    *,
    K: Any = None,
    log: bool = True,
    ax: "Axes | None" = None,
    **scenario: Any,
) -> "Figure":
    """Overlay the norms of the estimation errors of several designs, in one scenario.

    Parameters
    ----------
    designs : mapping or sequence
        Designs, as for `compare`. Or finished runs by name: results of `simulate`, or runs of
        `blocks.closed_loop`.
    T : array_like, optional
        The times, where the designs are yet to be run.
    K : array_like, optional
        Show every design's error in ``K x``, as in `compare`. Finished runs take none.
    log : bool, optional
        Whether the error axis is logarithmic.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    **scenario
        The rest of the scenario, as for `simulate`. Every design sees the same noise.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> designs = {f"poles at {pole}": ot.luenberger_observer(plant, pole) for pole in (-1, -5)}
    >>> figure = ot.plot_errors(designs, np.linspace(0, 8, 401), x0=1, measurement_noise=0.01)
    """
    if T is not None:
        named = as_designs(designs).items()
        curves = {name: _of_design(name, design, T, K, scenario) for name, design in named}
    else:
        curves = _of_runs(designs, [*["K"] * (K is not None), *scenario])
    ax = time_axes(1, 1, 9, 4)[1][0, 0] if ax is None else ax
    lines = [
        ax.plot(time, norm, linestyle=DASHES[k % len(DASHES)])[0]
        for k, (time, norm) in enumerate(curves.values())
    ]
    if log and (peak := max(norm.max() for _, norm in curves.values())):
        ax.set_yscale("log")
        if ax.get_ylim()[0] < _FLOOR * peak:
            ax.set_ylim(_FLOOR * peak, 5 * peak)
    ax.set(xlabel="time", ylabel="norm of the error")
    legend_beside(ax, lines, list(curves), 16)
    return shown_once(ax.figure)


def _of_design(name: Any, design: Any, T: Any, K: Any, scenario: dict[str, Any]) -> Curve:
    weight = weight_of(design, K, name)
    run = simulate(design, T, **scenario)
    return run.time, sizes(run.error if weight is None else weight @ run.error)


def _of_runs(runs: Any, options: list[str]) -> dict[Any, Curve]:
    if not (isinstance(runs, Mapping) and runs and all(hasattr(r, "time") for r in runs.values())):
        raise TypeError("give designs and the times T, or a mapping of finished runs by name")
    if options:
        raise TypeError(f"finished runs take no scenario; got {', '.join(options)}")
    return {
        name: (run.time, sizes(run.error if isinstance(run, Simulation) else run["error"]))
        for name, run in runs.items()
    }
