"""Plots of signals over time. Users' names are drawn as they are, never as mathematics."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.labels import Labelled, positions
from obstoolbox.signals.metrics import root_mean_square, sizes
from obstoolbox.signals.notebooks import shown_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Keywords that make Matplotlib draw a text literally.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The most rows of a figure, and named lines of a row, that stay legible.
_MOST_ROWS, _MOST_LINES = 6, 8
#: The characters that fit beside a row.
_LONGEST_TITLE = 20
DASHES = ("-", "--", "-.", ":")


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


@dataclass
class Row:
    """What one pair of axes shows. A signal whose name is among the `references` is dashed.

    A `threshold` is its name, a level for the norm or one for each entry, and the time from which
    it holds. `alarm` is true at the times to shade.
    """

    signals: Mapping[str, Labelled]
    references: Collection[str] = ()
    threshold: tuple[str, Array, float] | None = None
    alarm: Array | None = None


def plot_signals(time: Array, rows: Mapping[str, Row]) -> "Figure":
    """The rows one above the other. Of a wide signal the largest entries are named."""
    figure, axes = time_axes(len(rows), 1, 9)
    for ax, (title, row) in zip(axes[:, 0], rows.items(), strict=True):
        entries = [entry for name in row.signals for entry in _draw_signal(ax, time, row, name)]
        if row.threshold is not None:
            entries += _draw_threshold(ax, time, row.signals[title][0], *row.threshold)
        if row.alarm is not None and row.alarm.any():
            style: dict[str, Any] = {"color": "C3", "alpha": 0.12, "zorder": 0}
            edge = ax.get_xaxis_transform()
            entries += [(ax.fill_between(time, 0, 1, row.alarm, transform=edge, **style), "alarm")]
        ax.set_ylabel(_on_lines(title), **LITERAL)
        names = [name for _, name in entries]
        if names not in ([title], [f"{title}[0]"], []):
            legend_beside(ax, [handle for handle, _ in entries], names, 6)
    return figure


def _draw_signal(ax: "Axes", time: Array, row: Row, name: str) -> list[tuple[Any, str]]:
    values, labels = row.signals[name]
    others = {label for key, (_, some) in row.signals.items() if key != name for label in some}
    if len(row.signals) > 1 and labels in ([f"{name}[0]"], [name]):
        labels = [name]
    elif others.intersection(labels):
        labels = [f"{name}: {label}" for label in labels]
    style: dict[str, Any] = {"linestyle": DASHES[list(row.signals).index(name) % len(DASHES)]}
    if name in row.references:
        style = {"linestyle": "--"} | ({"color": "0.2"} if len(values) == 1 else {})
    named = _largest(time, values, _MOST_LINES if len(values) <= _MOST_LINES else _MOST_ROWS)
    entries: list[tuple[Any, str]] = [
        (ax.plot(time, values[k], **style)[0], labels[k]) for k in named
    ]
    if len(rest := np.delete(values, named, axis=0)):
        band = ax.fill_between(time, rest.min(0), rest.max(0), color="0.8", zorder=0)
        entries.append((band, f"{len(rest)} others"))
    return entries


def _draw_threshold(
    ax: "Axes", time: Array, values: Array, name: str, level: Array, start: float
) -> list[tuple[Any, str]]:
    """The levels on either side of 0; or the norm and its level, where that is what counts."""
    ends, entries = np.clip([start, np.inf], time[0], time[-1]), []
    levels, signs = np.ravel(level), [1, -1]
    colors: list[Any] = ["C3"]
    if len(values) > 1 and not np.ndim(level):
        entries, signs = [(ax.plot(time, sizes(values), "k", linewidth=1)[0], "norm")], [1]
    elif len(values) <= _MOST_LINES and np.ptp(levels):
        colors = [line.get_color() for line in ax.lines[: len(values)]]
    lines = [
        ax.plot(ends, [sign * one] * 2, "--", color=color, linewidth=1)[0]
        for one, color in zip(levels, cycle(colors))
        for sign in signs
    ]
    watched = values[:, time >= start]
    if watched.size and (reach := max(sizes(watched).max(), levels.max())):
        # An observer's first transient would flatten what the monitor watches.
        ax.set_ylim(*np.clip(ax.get_ylim(), -1.5 * reach, 1.5 * reach))
    return [*entries, (lines[0], name if np.ptp(levels) else f"{name} {levels[0]:.3g}")]


def _on_lines(title: str) -> str:
    """A long title, broken after its separators so that it stays beside its row."""
    lines = [""]
    for piece in re.split(r"(?<=[ ./])", title):
        if lines[-1] and len(lines[-1] + piece) > _LONGEST_TITLE:
            lines.append("")
        lines[-1] += piece
    return "\n".join(lines)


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
    return shown_once(figure), axes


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
