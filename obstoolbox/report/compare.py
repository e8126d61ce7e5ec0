"""The table that compares designs."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, as_designs
from obstoolbox.observers.scenario import weight_of
from obstoolbox.observers.simulation import simulate
from obstoolbox.signals.metrics import error_metrics

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("decay_rate", "settling_time", "noise_gain", "peak_noise_gain", "residual")
_OF_A_RUN = ("rms_error", "peak_error")


def compare(
    designs: Mapping[str, ObserverDesign] | Iterable[ObserverDesign],
    T: Any = None,
    *,
    K: Any = None,
    **scenario: Any,
) -> "pd.DataFrame":
    """Tabulate designs, one a row.

    Parameters
    ----------
    designs : mapping or sequence of ObserverDesign
        A sequence is named by method.
    T : array_like, optional
        The times of a scenario, which every design is then run through.
    K : array_like, optional
        Judge every design by its estimate of ``K x``, which puts state observers and functional
        ones on one scale. By default each is judged by all that it estimates.
    **scenario
        The rest of the scenario, as for `simulate`: ``U``, ``x0``, noise and so on. Every design
        sees the same noise.

    Returns
    -------
    pandas.DataFrame
        Indexed by name. A figure that does not apply is NaN, and an unbounded one is inf.

        - ``decay_rate``: of the slowest error pole, per unit time.
        - ``settling_time``: until the RMS error over random initial errors stays under 2 %.
        - ``noise_gain``: the RMS estimate under unit white noise on the outputs (the H2 norm).
          It is inf in continuous time if the outputs pass straight to the estimate.
        - ``peak_noise_gain``: the largest gain from the outputs to the estimate (H-infinity).
        - ``residual``: from the certificate.
        - Any figure of a design's own, such as ``gamma``, the certified Lipschitz constant.
        - ``rms_error``, ``peak_error``: of the norm of the error, given a scenario.

    Examples
    --------
    >>> import obstoolbox as ot
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> designs = {"full": ot.luenberger_observer(plant, -2), "low": ot.reduced_observer(plant, -2)}
    >>> ot.compare(designs)[["order", "decay_rate", "noise_gain"]].round(2)
          order  decay_rate  noise_gain
    name
    full      2         2.0        2.12
    low       1         2.0         inf
    """
    import pandas as pd

    named = as_designs(designs)
    if scenario and T is None:
        raise TypeError(
            f"a scenario needs its times: give T, as in compare(designs, T, x0=...); got only "
            f"{', '.join(scenario)}"
        )
    rows = [_row(one, weight_of(one, K, name), T, scenario) for name, one in named.items()]
    own = (key for row in rows for key in row if key not in _OF_A_RUN)
    columns = dict.fromkeys(["method", "order", *_FIGURES, *own, *(() if T is None else _OF_A_RUN)])
    index = pd.Index(list(named), name="name", tupleize_cols=False)
    return pd.DataFrame(rows, index=index, columns=list(columns))


def _row(
    design: ObserverDesign, weight: Array | None, T: Any, scenario: dict[str, Any]
) -> dict[str, Any]:
    row = {"method": design.method, "order": design.order, "residual": design.certificate.residual}
    row |= design._figures(weight)
    if T is None:
        return row
    run = simulate(design, T, **scenario)
    error, truth = (M if weight is None else weight @ M for M in (run.error, run.truth))
    metrics = error_metrics(run.time, error, truth)
    return row | {key: metrics[key] for key in _OF_A_RUN}
