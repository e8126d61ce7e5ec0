"""The table that compares designs."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from obstoolbox.errors import gathers_warnings
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import ObserverDesign, as_designs
from obstoolbox.observers.scenario import weight_of
from obstoolbox.observers.simulation import simulate
from obstoolbox.report.ranking import log_figures
from obstoolbox.signals.logs.read import as_log
from obstoolbox.signals.metrics import error_metrics

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("decay_rate", "settling_time", "noise_gain", "peak_noise_gain", "peaking", "residual")
_OF_A_RUN = ("rms_error", "peak_error")


@gathers_warnings
def compare(
    designs: Mapping[str, ObserverDesign] | Iterable[ObserverDesign],
    T: Any = None,
    *,
    K: Any = None,
    log: Any = None,
    truth: Mapping[Any, Any] | None = None,
    **scenario: Any,
) -> "pd.DataFrame":
    """Tabulate designs, one a row.

    Parameters
    ----------
    designs : mapping or sequence of ObserverDesign
        A sequence is named by method.
    T : array_like, optional
        The times of a scenario, which every design is then run through. With a `log`, it is as
        for `ObserverDesign.estimate`.
    K : array_like, optional
        Judge every design by its estimate of ``K x``, which puts state observers and functional
        ones on one scale. By default each is judged by all that it estimates.
    log : DataFrame or path, optional
        Recorded data, in place of a scenario. The rows are then sorted, with the best first.
    truth : mapping, optional
        ``{state: column}``, for the states whose true values the log holds.
    **scenario
        The rest of the scenario, as for `simulate`: ``U``, ``x0``, noise and so on. Every design
        sees the same noise. With a `log`: ``x0``, ``columns``, ``jitter`` and ``hold_inputs``.

    Returns
    -------
    pandas.DataFrame
        Indexed by name. A figure that does not apply is NaN, and an unbounded one is inf.

        - ``decay_rate``: of the slowest error pole, per unit time.
        - ``settling_time``: until the RMS error over random initial errors stays under 2 %.
        - ``noise_gain``: the RMS estimate under unit white noise on the outputs (the H2 norm).
          It is inf in continuous time if the outputs pass straight to the estimate.
        - ``peak_noise_gain``: the largest gain from the outputs to the estimate (H-infinity).
        - ``peaking``: the largest RMS error over random initial errors, as a multiple of theirs.
        - ``residual``: from the certificate.
        - Any figure of a design's own, such as ``gamma``, the certified Lipschitz constant.
        - ``rms_error``, ``peak_error``: of the norm of the error, given a scenario.
        - ``rms_innovation``, given a log: of each measurement less its prediction from the samples
          before. With `truth`, ``rms_error`` too, which then decides the order. ``note`` says why
          either is NaN.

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
    if truth is not None and log is None:
        raise TypeError("truth names columns of a log; give that too, as log=")
    on_log: list[dict[str, Any]] = []
    if log is not None:
        on_log = log_figures(named, as_log(log, T), T, truth, scenario)
        T, scenario = None, {}
    if scenario and T is None:
        raise TypeError(
            f"a scenario needs its times: give T, as in compare(designs, T, x0=...); got only "
            f"{', '.join(scenario)}"
        )
    rows = [_row(one, weight_of(one, K, name), T, scenario) for name, one in named.items()]
    own = (key for row in rows for key in row if key not in _OF_A_RUN)
    columns = dict.fromkeys(["method", "order", *_FIGURES, *own, *(() if T is None else _OF_A_RUN)])
    index = pd.Index(list(named), name="name", tupleize_cols=False)
    table = pd.DataFrame(rows, index=index, columns=list(columns))
    if not on_log:
        return table
    figures = pd.DataFrame(on_log, index=index)
    notes = figures.pop("note")
    parts = [table.iloc[:, :2], figures, table.iloc[:, 2:], notes]
    ranked_by = ["rms_error"] * bool(truth) + ["rms_innovation"]
    return pd.concat(parts, axis=1).sort_values(ranked_by, kind="stable")


def _row(
    design: ObserverDesign, weight: Array | None, T: Any, scenario: dict[str, Any]
) -> dict[str, Any]:
    row = {"method": design.label, "order": design.order, "residual": design.certificate.residual}
    row |= design._figures(weight)
    if T is None:
        return row
    run = simulate(design, T, **scenario)
    error, truth = (M if weight is None else weight @ M for M in (run.error, run.truth))
    metrics = error_metrics(run.time, error, truth)
    return row | {key: metrics[key] for key in _OF_A_RUN}
