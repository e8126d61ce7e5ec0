"""What each state of a functional observer buys: order against noise and sensitivity."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from obstoolbox.errors import ObserverError
from obstoolbox.families.functional.candidates import Candidate
from obstoolbox.families.functional.design import order_search
from obstoolbox.families.functional.observer import FunctionalObserver
from obstoolbox.signals.notebooks import shown_once
from obstoolbox.systems.arguments import as_count
from obstoolbox.systems.conversion import as_plant

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The most orders in a table, unless the caller lists them.
_ROWS = 25


class Tradeoff:
    """Functional observers of one plant at several orders, from `functional_tradeoff`.

    ``tradeoff[order]`` is the design of that order.

    Attributes
    ----------
    designs : dict
        The verified designs by order, lowest first.
    table : pandas.DataFrame
        Indexed by order. `noise_gain` and `peak_noise_gain` are the H2 and the H-infinity norm
        from y to the estimate, as in `compare`. `sensitivity` is the H-infinity norm from an error
        in the model's state equation, such as ``dA x + dB u``, to the error of the estimate.
        Where K is a stabilising feedback, `disk_margin` is that of the loop ``u = -zhat``.
    """

    def __init__(self, designs: dict[int, FunctionalObserver], table: "pd.DataFrame") -> None:
        self.designs, self.table = designs, table

    def __getitem__(self, order: int) -> FunctionalObserver:
        if order not in self.designs:
            raise KeyError(f"no design of order {order}; there are {list(self.designs)}")
        return self.designs[order]

    def to_pandas(self) -> "pd.DataFrame":
        """A copy of `table`."""
        return self.table.copy()

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the noise gain, the sensitivity and any disk margin against the order.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            Where to draw; by default a new figure. The margin is drawn if there is a third.
        """
        import matplotlib.pyplot as plt
        from matplotlib.ticker import MaxNLocator

        most = 2 + ("disk_margin" in self.table)
        if ax is None:
            ax = plt.subplots(most, 1, sharex=True, layout="constrained")[1]
        if not 2 <= np.size(ax) <= most:
            raise ValueError(
                f"ax must be a pair of axes{', or three' * (most > 2)}; got {np.size(ax)}"
            )
        first = next(iter(self.designs.values()))
        noise = "noise_gain" if first.dt else "peak_noise_gain"
        titles = {noise: noise.replace("_", " "), "sensitivity": "sensitivity to\nmodel error"}
        titles["disk_margin"] = "disk margin"
        top, *_, bottom = np.ravel(ax)
        for axes, (column, title) in zip(np.ravel(ax), titles.items(), strict=False):
            values = self.table[column]
            axes.plot(self.table.index, values, "o-")
            axes.axvline(first.lower_bound, color="0.4", linestyle="--", label="lower bound")
            if 0 < 10 * values.min() < values.max():
                axes.set_yscale("log")
            else:
                axes.set_ylim(0, 1.1 * values.max() or 1)
            axes.set_ylabel(title)
            axes.grid(True, which="both", alpha=0.3)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        top.legend()
        bottom.set_xlabel("order of the observer")
        return shown_once(top.figure)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def functional_tradeoff(
    plant: Any,
    K: Any,
    poles: Any = None,
    *,
    orders: Any = None,
    decay: float | None = None,
    effort: float = 1.0,
) -> Tradeoff:
    """Design observers of ``K x`` from the lowest order found up to ``n - rank C``.

    The smallest observer is often the noisiest. Each order is designed for low noise gain,
    starting from the one below it. So the noise gain does not rise down the table, provided that
    the `poles` of each order include those of the one before.

    Parameters
    ----------
    plant : system
        A linear or descriptor plant, continuous or discrete.
    K : array_like
        The functional, with a column for each state.
    poles : sequence, number, callable, "deadbeat" or None
        As for `functional_observer`. Orders for which it has no poles are left out.
    orders : sequence of int, optional
        The orders to design at. By default all, or 25 of them, closest at the low end.
    decay : float, optional
        The error falls at least as fast as ``exp(-decay * t)``.
    effort : float
        Scales the work of the search; see `functional_observer`.

    Returns
    -------
    Tradeoff
        The `table`, its `plot`, and the `designs` by order.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> A = [[0, 1, 0, 0], [-2, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]]
    >>> plant = A, [[0], [1], [0], [0]], [[1, 0, 0, 0], [0, 0, 1, 0]]
    >>> list(ot.functional_tradeoff(plant, [[3, 2, -1, 1]], poles=[-4, -5]).designs)
    [1, 2]
    """
    search = order_search(as_plant(plant, "functional_tradeoff"), K, poles, decay, effort)
    if orders is not None:
        if not np.iterable(orders) or not (wanted := {as_count(r, "orders") for r in orders}):
            raise ValueError(f"orders must list at least one order; got {orders!r}")
        found: list[Candidate] = []
        for order in sorted(wanted):
            found.append(search.of_order(order, found[-1] if found else None))
        return _tabulated(found)
    found = [search.lowest()]
    for order in _thinned(search.orders(found[0].order + 1, search.spec.full_order + 1)):
        with suppress(ObserverError):  # an order at which no design is verified has no row
            found.append(search.of_order(order, found[-1]))
    return _tabulated(found)


def _thinned(orders: list[int]) -> list[int]:
    if len(orders) < _ROWS:
        return orders
    steps = np.arange(_ROWS - 1)
    spare = (len(orders) - _ROWS + 1) * (steps / steps[-1]) ** 3
    return [orders[k] for k in steps + np.round(spare).astype(int)]


def _tabulated(found: list[Candidate]) -> Tradeoff:
    import pandas as pd

    rows = []
    for candidate in found:
        figures = candidate.observer._figures()
        row = {key: figures.get(key, np.nan) for key in ("noise_gain", "peak_noise_gain")}
        row |= {"sensitivity": candidate.sensitivity(), "decay_rate": figures["decay_rate"]}
        if (margin := candidate.observer.disk_margin) is not None:
            row["disk_margin"] = margin
        rows.append(row)
    index = pd.Index([candidate.order for candidate in found], name="order")
    return Tradeoff({c.order: c.observer for c in found}, pd.DataFrame(rows, index=index))
