"""Estimates with error bars, as every filter and smoother returns them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.innovations import diagnose
from obstoolbox.signals.labels import as_table, positions
from obstoolbox.signals.plots import LITERAL, legend, time_axes
from obstoolbox.systems.arguments import as_number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The most rows of a figure that stay legible.
_MOST_ROWS = 8
#: The axes hold the bands of this percentage of the samples, so that a vague start fills no plot.
_SHOWN = 97


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """What a filter or a smoother makes of a log.

    Attributes
    ----------
    time : ndarray
        The times of the samples. Dates count in seconds from the first.
    mean, std : ndarray
        The estimate and the standard deviation of its error, state by time. `std` is inf while the
        data have not yet determined a state after a diffuse start.
    covariance : ndarray
        The covariance of the error, time first.
    innovation, innovation_std : ndarray
        Each measurement less the filter's prediction of it, and the standard deviation that the
        filter expects of that, output by time. NaN where there is no measurement or no prediction.
    nis : ndarray
        The normalised innovation squared of each sample; NaN where there is none. If the model is
        right it is chi-square, with one degree of freedom for each measurement.
    rejected : ndarray of bool
        The samples of which the gate left out any measurement.
    rejected_outputs : ndarray of bool
        Which measurements those were, output by time.
    log_likelihood : float
        The logarithm of the density of the measurements that were used.
    state_labels, output_labels : list of str
        The plant's names of the rows.
    index : pandas.Index or None
        That of the log, if it was a table.
    derivatives : str
        Whether those of the model were exact or finite differences, and why. Empty for
        `kalman_filter`, which needs none.
    """

    time: Array
    mean: Array
    covariance: Array
    innovation: Array
    innovation_std: Array
    nis: Array
    rejected_outputs: Array
    log_likelihood: float
    state_labels: list[str]
    output_labels: list[str]
    index: Any = None
    derivatives: str = ""

    @cached_property
    def std(self) -> Array:
        """The standard deviation of the error, state by time."""
        return np.sqrt(np.einsum("kii->ik", self.covariance))

    @cached_property
    def rejected(self) -> Array:
        """The samples of which the gate left out any measurement."""
        return np.asarray(self.rejected_outputs.any(axis=0))

    def to_pandas(self) -> "pd.DataFrame":
        """A table of ``mean``, ``std``, ``innovation``, ``nis`` and ``rejected``.

        A column is named like ``std.angle``, or like ``std[0]`` where the plant gave no names. The
        index is that of the log, or else the time.
        """
        states, outputs = self.state_labels, self.output_labels
        signals = {"mean": (self.mean, states), "std": (self.std, states)}
        table = as_table(self.time, signals | {"innovation": (self.innovation, outputs)})
        table = table.assign(nis=self.nis, rejected=self.rejected).set_index("time")
        return table if self.index is None else table.set_axis(self.index)

    def diagnostics(self) -> "pd.DataFrame":
        """Whether the error bands can be believed, judged by the innovations of each output.

        If the model and its noise are right, each innovation over its standard deviation is white,
        with mean 0 and variance 1. A test fails when the departure is both larger than chance
        explains at the 0.1 % level and large enough to matter.

        Returns
        -------
        pandas.DataFrame
            A row for each output.

            - ``samples``, ``rejected``: how many innovations were used, and how many were gated.
            - ``size``: their mean square, which should be 1. It matters from a factor of 1.25.
            - ``bias``: their mean, which should be 0. It matters from 0.1.
            - ``autocorrelation``: the largest over ten lags, which should be 0 (whiteness, by the
              test of Ljung and Box). It matters from 0.1.
            - ``believable``, ``verdict``: whether all tests pass, and what a failure suggests.
        """
        import pandas as pd

        with np.errstate(divide="ignore", invalid="ignore"):
            normalised = self.innovation / self.innovation_std
        rows = list(map(diagnose, normalised, self.rejected_outputs))
        return pd.DataFrame(rows, index=pd.Index(self.output_labels, name="output"))

    def plot(
        self, signals: Sequence[int | str] | int | str | None = None, *, probability: float = 0.95
    ) -> "Figure":
        """Draw each state's estimate in its error band, and mark the rejected samples.

        Parameters
        ----------
        signals : sequence of int or str, optional
            Which states to draw, by position or name. The default is all, or the first eight.
        probability : float
            That with which a band holds the true state.
        """
        from scipy.special import ndtri

        if not 0 < as_number(probability, "probability") < 1:
            raise ValueError(f"probability must lie between 0 and 1; got {probability}")
        labels, time = self.state_labels, self.time
        chosen = positions(labels[:_MOST_ROWS] if signals is None else signals, labels, "signals")
        if not chosen:
            raise ValueError("signals must name at least one signal to draw")
        figure, axes = time_axes(len(chosen), 1, 9)
        for k, ax in zip(chosen, axes[:, 0], strict=True):
            known = np.isfinite(self.std[k])
            mean = np.where(known, self.mean[k], np.nan)
            half = ndtri((1 + probability) / 2) * np.where(known, self.std[k], np.nan)
            band = ax.fill_between(time, mean - half, mean + half, color="C0", alpha=0.3, lw=0)
            handles = [*ax.plot(time, mean, "C0", lw=1), band]
            if self.rejected.any():
                at, edge = time[self.rejected], ax.get_xaxis_transform()
                handles += ax.plot(at, np.full(len(at), 0.04), "C3|", transform=edge)
            if known.any():
                half = np.minimum(half, 2 * np.nanpercentile(half, _SHOWN))
                low, high = np.nanmin(mean - half), np.nanmax(mean + half)
                if high > low:
                    ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
            ax.set_ylabel(labels[k], **LITERAL)
        names = ["estimate", f"{100 * probability:g} % band", "rejected"][: len(handles)]
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "frameon": False}
        legend(axes[0, 0], handles, names, **above)
        if signals is None and len(chosen) < len(labels):
            figure.suptitle(f"The first {len(chosen)} of {len(labels)} states")
        return figure

    def __repr__(self) -> str:
        more = f"; derivatives: {self.derivatives}" if self.derivatives else ""
        return (
            f"<Estimates of {len(self.mean)} states at {len(self.time)} times: "
            f"{self.rejected.sum()} rejected, log-likelihood {self.log_likelihood:.6g}{more}>"
        )
