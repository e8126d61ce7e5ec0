"""Plots of signals over time. Users' names are drawn as they are, never as mathematics."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import as_designs
from obstoolbox.observers.simulation import Simulation, simulate
from obstoolbox.simulation.metrics import root_mean_square, sizes
from obstoolbox.simulation.tables import Labelled, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot_errors"]

#: Keywords that make Matplotlib draw a text literally.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_ROWS = 6
_MOST_LINES = 8
_DASHES = ("-", "--", "-.", ":")


def legend(ax: "Axes", handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    """A legend that shows every label literally, also one with ``$`` or a leading ``_``."""
    box = ax.legend(handles, ["label"] * len(handles), fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=str(label), **LITERAL)


def plot_estimates(
    time: Array, truth: Array, estimate: Array, labels: Sequence[str], signals: Any = None
) -> "Figure":
    """A row for each chosen signal: truth and estimate on the left, the error on the right."""
    error = truth - estimate
    chosen = (
        _largest(time, error, _MOST_ROWS)
        if signals is None
        else positions(signals, labels, "signals")
    )
    if not chosen:
        raise ValueError("signals must name at least one signal to draw")
    figure, axes = _grid(len(chosen), 2, 10)
    for k, (left, right) in zip(chosen, axes, strict=True):
        lines = [*left.plot(time, truth[k], color="0.25"), *left.plot(time, estimate[k], "C1--")]
        left.set_ylabel(labels[k], **LITERAL)
        right.plot(time, error[k], "C3")
    legend(axes[0, 0], lines, ["truth", "estimate"], loc="upper right")
    axes[0, 0].set_title("Truth and estimate")
    axes[0, 1].set_title("Error")
    if signals is None and len(chosen) < len(labels):
        figure.suptitle(f"The {len(chosen)} of {len(labels)} signals with the largest errors")
    return figure


def plot_signals(time: Array, signals: Mapping[str, Labelled]) -> "Figure":
    """A row for each vector signal. Of a wide one the largest entries are named, the rest grey."""
    figure, axes = _grid(len(signals), 1, 9)
    for ax, (name, (values, labels)) in zip(axes[:, 0], signals.items(), strict=True):
        named = _largest(time, values, _MOST_LINES if len(values) <= _MOST_LINES else _MOST_ROWS)
        rest = np.delete(values, named, axis=0)
        lines, names = [ax.plot(time, values[k])[0] for k in named], [labels[k] for k in named]
        if len(rest):
            lines.append(ax.fill_between(time, rest.min(0), rest.max(0), color="0.8", zorder=0))
            names.append(f"{len(rest)} others")
        ax.set_ylabel(name, **LITERAL)
        if len(lines) > 1 or names not in ([name], [f"{name}[0]"], []):
            _legend_beside(ax, lines, names, 4)
    return figure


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
    ax = _grid(1, 1, 9, 4)[1][0, 0] if ax is None else ax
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
    _legend_beside(ax, lines, list(runs), 16)
    figure = ax.get_figure()
    assert figure is not None
    return figure.figure


def _grid(rows: int, columns: int, width: float, height: float = 1.6) -> tuple["Figure", Array]:
    import matplotlib.pyplot as plt

    size = width, max(height * rows + 0.8, 3)
    figure, axes = plt.subplots(
        rows, columns, sharex=True, squeeze=False, figsize=size, layout="constrained"
    )
    for ax in axes.flat:
        ax.grid(alpha=0.3)
        ax.margins(x=0)
    for ax in axes[-1]:
        ax.set_xlabel("time")
    figure.align_ylabels()
    return figure, axes


def _legend_beside(ax: "Axes", handles: list[Any], labels: list[Any], rows: int) -> None:
    columns = -(-len(handles) // rows)
    legend(
        ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, frameon=False
    )


def _largest(time: Array, signals: Array, count: int) -> list[int]:
    """The positions of the signals with the largest RMS values, in their own order."""
    rms = np.array([root_mean_square(time, np.abs(signal)) for signal in signals])
    return sorted(np.argsort(-rms, kind="stable")[:count].tolist())
