"""Plots of signals over time. Users' names are drawn as they are, never as mathematics."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.labels import Labelled, positions
from obstoolbox.signals.metrics import root_mean_square

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Keywords that make Matplotlib draw a text literally.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The most rows of a figure, and named lines of a row, that stay legible.
_MOST_ROWS, _MOST_LINES = 6, 8


def legend(ax: "Axes", handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    """A legend that shows every label literally, also one with ``$`` or a leading ``_``."""
    box = ax.legend(handles, ["label"] * len(handles), fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=str(label), **LITERAL)


def plot_estimates(
    time: Array, truth: Array, estimate: Array, error: Array, labels: Sequence[str], signals: Any
) -> "Figure":
    """A row for each chosen signal: truth and estimate on the left, the error on the right."""
    chosen = (
        _largest(time, error, _MOST_ROWS)
        if signals is None
        else positions(signals, labels, "signals")
    )
    if not chosen:
        raise ValueError("signals must name at least one signal to draw")
    figure, axes = time_axes(len(chosen), 2, 10)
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
    figure, axes = time_axes(len(signals), 1, 9)
    for ax, (name, (values, labels)) in zip(axes[:, 0], signals.items(), strict=True):
        named = _largest(time, values, _MOST_LINES if len(values) <= _MOST_LINES else _MOST_ROWS)
        rest = np.delete(values, named, axis=0)
        lines, names = [ax.plot(time, values[k])[0] for k in named], [labels[k] for k in named]
        if len(rest):
            lines.append(ax.fill_between(time, rest.min(0), rest.max(0), color="0.8", zorder=0))
            names.append(f"{len(rest)} others")
        ax.set_ylabel(name, **LITERAL)
        if len(lines) > 1 or names not in ([name], [f"{name}[0]"], []):
            legend_beside(ax, lines, names, 4)
    return figure


def time_axes(rows: int, columns: int, width: float, height: float = 1.6) -> tuple["Figure", Array]:
    """A new figure with a grid of axes that share the time."""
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


def legend_beside(ax: "Axes", handles: list[Any], labels: list[Any], rows: int) -> None:
    """A `legend` to the right of the axes, in columns of so many rows."""
    columns = -(-len(handles) // rows)
    legend(
        ax, handles, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, frameon=False
    )


def _largest(time: Array, signals: Array, count: int) -> list[int]:
    """The positions of the signals with the largest RMS values, in their own order."""
    rms = np.array([root_mean_square(time, np.abs(signal)) for signal in signals])
    return sorted(np.argsort(-rms, kind="stable")[:count].tolist())
