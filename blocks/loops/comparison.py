"""Several designs in the same loop, under the same noise."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import obstoolbox as ot
from blocks.library.sources import Noise
from blocks.loops import analysis
from blocks.loops.loop import ClosedLoop, closed_loop, noise_source
from obstoolbox.toolkit import (
    Array,
    NotApplicableError,
    as_designs,
    as_seed,
    as_times,
    as_true_plant,
    gathers_warnings,
    rms_and_peak,
    warn_of_rounding,
)

if TYPE_CHECKING:
    import pandas as pd

#: The margins in the table, and which end of each is the worse.
_MARGINS = {"gain_margin": "min", "lower_gain_margin": "max", "phase_margin": "min"}
_SIGNALS = {"error": "error", "output": "plant.y", "input": "u"}
_FIGURES = [f"{size}_{name}" for name in _SIGNALS for size in ("rms", "peak")]


@gathers_warnings
def compare_loops(
    plant: Any, designs: Any, feedback: Any = None, T: Any = None, *, seed: Any = 0, **options: Any
) -> "pd.DataFrame":
    """Close the same loop through each of several designs, and tabulate the results.

    Parameters
    ----------
    plant : system
        The true plant, as for `closed_loop`.
    designs : mapping or sequence of ObserverDesign
        A sequence is named by method.
    feedback : array_like or mapping, optional
        The gain on the state, which also serves a functional observer that estimates it. Or a
        gain for each design, by name.
    T : array_like, optional
        The times of a run of every loop.
    seed : int or numpy.random.Generator, optional
        Every loop sees the same noise, also where the designs differ in their periods.
    **options
        For `closed_loop`: ``x0``, ``reference``, ``measurement_noise`` and so on.

    Returns
    -------
    pandas.DataFrame
        Indexed by name. A figure that does not apply is NaN, and an unbounded one is inf.

        - ``method``, ``order``: of the observer.
        - ``stable``, ``decay_rate``: of the slowest pole of the loop.
        - ``gain_margin``, ``lower_gain_margin``, ``phase_margin``: of the worst single input;
          ``disk_margin``: of all at once. See `ClosedLoop.margins`.
        - Given T, the ``rms_`` and ``peak_`` norms of the estimation ``error``, of the plant's
          ``output`` before noise, and of the commanded ``input``.

    Examples
    --------
    >>> import obstoolbox as ot, blocks
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> designs = {"full": ot.luenberger_observer(plant, -8), "low": ot.reduced_observer(plant, -8)}
    >>> blocks.compare_loops(plant, designs, [[6, 5]])[["gain_margin", "phase_margin"]].round(1)
          gain_margin  phase_margin
    name
    full          6.6          49.2
    low           inf          58.3
    """
    import pandas as pd

    named, seed = as_designs(designs), as_seed(seed)
    gains = feedback if isinstance(feedback, Mapping) else dict.fromkeys(named, feedback)
    if unknown := [name for name in gains if name not in named]:
        raise ValueError(f"feedback names {unknown[0]!r}, which is not among {list(named)}")
    time = None if T is None else as_times(T)
    loops: dict[Any, ClosedLoop] = {}
    for name, design in named.items():
        try:
            if time is not None and not loops:
                options |= _shared_noise(plant, list(named.values()), time, options)
            loops[name] = closed_loop(plant, design, gains.get(name), **options)
        except (TypeError, ValueError) as error:
            error.add_note(f"while closing the loop through the design {name!r}")
            raise
    rows = [
        {"method": loop.design.label, "order": loop.design.order}
        | _linear_figures(loop)
        | ({} if time is None else _run_figures(loop, time, seed))
        for loop in loops.values()
    ]
    columns = ["method", "order", "stable", "decay_rate", *_MARGINS, "disk_margin"]
    index = pd.Index(list(named), name="name", tupleize_cols=False)
    return pd.DataFrame(rows, index=index, columns=columns + _FIGURES * (time is not None))


def _shared_noise(plant: Any, designs: list[Any], time: Array, options: Any) -> dict[str, Any]:
    """Noise at the fastest rate of any loop, if each would otherwise draw it at its own."""
    plant = as_true_plant(plant, designs[0], "closed_loop")
    periods = {one.dt for one in (plant, *designs) if one.dt is not True}
    fastest = min(periods - {0}, default=np.inf)
    if len(periods) < 2 or fastest >= np.diff(time).max(initial=0):
        return {}
    labels = {
        "measurement_noise": designs[0].plant.output_labels,
        "process_noise": plant.state_labels,
    }
    sources = {
        key: noise_source(options.get(key), key, labels[key], None, fastest) for key in labels
    }
    return {key: source for key, source in sources.items() if isinstance(source, Noise)}


def _linear_figures(loop: ClosedLoop) -> dict[str, Any]:
    row: dict[str, Any] = {}
    with contextlib.suppress(NotApplicableError, ot.AccuracyError):
        row["decay_rate"] = rate = analysis.poles(loop)["decay_rate"].to_numpy().min(initial=np.inf)
        row["stable"] = bool(rate > 0)
        table = analysis.margins(loop)
        single = table.iloc[: loop.plant.ninputs]
        row |= {key: single[key].agg(worst) for key, worst in _MARGINS.items()}
        row |= {"stable": bool(table["stable"].all()), "disk_margin": table["disk_margin"].min()}
    return row


def _run_figures(loop: ClosedLoop, time: Array, seed: int) -> dict[str, float]:
    try:
        run = loop.simulate(time, seed=seed)
    except ot.DivergenceError:
        return dict.fromkeys(_FIGURES, np.inf)
    warn_of_rounding(run["error"], run["monitor.truth"], "error", stacklevel=5)
    rows = (rms_and_peak(time, run[signal], name) for name, signal in _SIGNALS.items())
    return {key: value for row in rows for key, value in row.items()}
