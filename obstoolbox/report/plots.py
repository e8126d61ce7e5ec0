"""The estimation errors of several designs in one plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from obstoolbox.observers.base import as_designs
from obstoolbox.observers.simulation import Simulation, simulate
from obstoolbox.simulation.metrics import sizes
from obstoolbox.simulation.plots import legend_beside, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_errors"]

_DASHES = ("-", "--", "-.", ":")


def plot_errors(
    designs: Any, T: Any = None, *, log: bool = True, ax: "Axes | None" = None, **scenario: Any
) -> "Figure":
    """Overlay the norms of the estimation errors of several designs, in one scenario.

    Parameters
    ----------
    designs : mapping or sequence
        Designs, as for `compare`. Or finished runs by name: results of `simulate`, or runs of
        `blocks.closed_loop`.
    T : array_like, optional
        The times, where the designs are yet to be run.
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
        runs = {name: simulate(one, T, **scenario) for name, one in as_designs(designs).items()}
    elif (
        isinstance(designs, Mapping)
        and designs
        and all(hasattr(r, "time") for r in designs.values())
    ):
        if scenario:
            raise TypeError(f"finished runs take no scenario; got {', '.join(scenario)}")
        runs = dict(designs)
    else:
        raise TypeError("give designs and the times T, or a mapping of finished runs by name")
    ax = time_axes(1, 1, 9, 4)[1][0, 0] if ax is None else ax
    norms = [
        sizes(run.error if isinstance(run, Simulation) else run["error"]) for run in runs.values()
    ]
    lines = [
        ax.plot(run.time, norm, linestyle=_DASHES[k % len(_DASHES)])[0]
        for k, (run, norm) in enumerate(zip(runs.values(), norms, strict=True))
    ]
    if log and (peak := max(norm.max() for norm in norms)):
        ax.set_yscale("log")
        if ax.get_ylim()[0] < 1e-17 * peak:  # under that there is only rounding
            ax.set_ylim(1e-17 * peak, 5 * peak)
    ax.set(xlabel="time", ylabel="norm of the error")
    legend_beside(ax, lines, list(runs), 16)
    figure = ax.get_figure()
    assert figure is not None
    return figure.figure
