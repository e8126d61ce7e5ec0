"""Many runs of a diagram: over a grid of parameters, or over random draws."""

import collections
import functools
import gc
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from blocks.diagram import Diagram
from blocks.settings import with_settings
from obstoolbox.toolkit import Array, as_count, as_seed, as_times, repeated

if TYPE_CHECKING:
    import pandas as pd

#: Values by the name of their parameter.
Point = dict[str, Any]


class _Outcome(NamedTuple):
    """All that is kept of one run."""

    parameters: Point
    metrics: dict[str, dict[str, float]]
    trace: "pd.DataFrame | None"
    failure: str | None


def monte_carlo(
    build: Callable[[np.random.Generator], Any],
    T: Any,
    *,
    runs: int,
    seed: Any = 0,
    n_jobs: int | None = 1,
    traces: Any = False,
    progress: bool = True,
) -> Any:
    """Simulate many random diagrams, and tabulate the figures of their monitors.

    A run depends on `seed` and on its own number alone: not on `runs`, and not on the workers.

    Parameters
    ----------
    build : callable
        ``build(rng)`` returns the diagram of one run, and draws whatever is uncertain from that
        `numpy.random.Generator`. It may return ``(diagram, {"mass": mass})`` to have the draws
        in the table. `Noise` blocks without a seed of their own are new in every run.
    T : array_like
        The times of each run.
    runs : int
        The number of runs.
    seed : int or numpy.random.Generator, optional
        Fixes all draws and all noise. None gives new ones.
    n_jobs : int, optional
        The number of workers, as in joblib; -1 is all cores. Within
        ``joblib.parallel_config(backend="dask")`` the runs go to the Dask cluster.
    traces : bool, str or list of str, optional
        Also keep signals over time: those named, or for True those of `Run.to_pandas`.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    table : pandas.DataFrame
        A row for each monitor of each run: ``run``, the parameters, ``monitor``, the figures of
        `Run.metrics`, and ``failure``. A run that raises an exception has one row, whose
        ``failure`` gives its type and message; in other rows that is missing.
    traces : pandas.DataFrame
        Only if asked for: a row for each ``run`` and ``time``.

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot, blocks
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> observer = ot.luenberger_observer(plant, [-8, -9])
    >>> def build(rng):
    ...     return blocks.closed_loop(plant, observer, [[6, 5]], x0=rng.normal(size=2))
    >>> table = blocks.monte_carlo(build, np.linspace(0, 5, 101), runs=10, progress=False)
    >>> len(table), bool(table["final_error"].max() < 1e-9), bool(table["failure"].isna().all())
    (10, True, True)
    """
    seed, runs = as_seed(seed), as_count(runs, "runs", 1)
    streams = (np.random.SeedSequence(seed, spawn_key=(k,)).spawn(2) for k in range(runs))
    cases: Iterator[Any] = (
        ((np.random.default_rng(draws),), {}, as_seed(noise)) for draws, noise in streams
    )
    return _study(build, T, cases, [{}] * runs, n_jobs, traces, progress)


def sweep(
    build: Callable[..., Any],
    T: Any,
    grid: Any,
    n_jobs: int | None = 1,
    *,
    seed: Any = 0,
    traces: Any = False,
    progress: bool = True,
) -> Any:
    """Simulate a diagram at each point of a grid, and tabulate the figures of its monitors.

    Parameters
    ----------
    build : callable
        ``build(**point)`` returns the diagram of one point, or ``(diagram, {"name": value})`` to
        add columns to the table.
    T : array_like
        The times of each run.
    grid : mapping, sequence of mappings or DataFrame
        The values of each parameter, of which all combinations are run, the last changing
        fastest. Values that are given as a mapping appear in the table by their keys. Or the
        points themselves, one an item or a row.
    n_jobs : int, optional
        The number of workers, as for `monte_carlo`.
    seed : int or numpy.random.Generator, optional
        Fixes the noise, which is the same at every point.
    traces : bool, str or list of str, optional
        Also keep signals over time, as for `monte_carlo`.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    table : pandas.DataFrame
        As from `monte_carlo`, with a column for each parameter.
    traces : pandas.DataFrame
        Only if asked for: a row for each ``run`` and ``time``.

    Examples
    --------
    >>> import numpy as np, obstoolbox as ot, blocks
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> def build(pole):
    ...     return blocks.closed_loop(plant, ot.luenberger_observer(plant, pole), [[6, 5]], x0=1)
    >>> table = blocks.sweep(build, np.linspace(0, 5, 501), {"pole": [-3, -9]}, progress=False)
    >>> table[["pole", "settling_time"]]
       pole  settling_time
    0    -3           2.00
    1    -9           0.78
    """
    (labels, points), seed = _points(grid), as_seed(seed)
    cases = (((), point, seed) for point in points)
    return _study(build, T, cases, labels, n_jobs, traces, progress)


def _points(grid: Any) -> tuple[list[Point], list[Point]]:
    """The points as the table shows them, and as `build` gets them."""
    if isinstance(grid, Mapping):
        axes = {name: _axis(values) for name, values in grid.items()}
        if empty := [name for name, axis in axes.items() if not axis]:
            raise ValueError(f"grid[{empty[0]!r}] has no values")
        pairs = [dict(zip(axes, one, strict=True)) for one in itertools.product(*axes.values())]
        labels, points = ([{k: v[side] for k, v in p.items()} for p in pairs] for side in (0, 1))
    else:
        items = grid.to_dict("records") if hasattr(grid, "columns") else grid
        items = list(items) if isinstance(items, Iterable) else [items]
        if wrong := [item for item in items if not isinstance(item, Mapping)]:
            raise TypeError(
                "grid must map names to values, as in {'gain': [1, 2]}, or hold a mapping for "
                f"each point; got {type(wrong[0]).__name__}"
            )
        labels = points = [dict(item) for item in items]
    if not points:
        raise ValueError("grid must have at least one point")
    if wrong := [name for point in points for name in point if not isinstance(name, str)]:
        raise TypeError(f"the names in grid are keywords of build, so strings; got {wrong[0]!r}")
    return labels, points


def _axis(values: Any) -> list[tuple[Any, Any]]:
    """Each value of one parameter, after its label. What is no collection is one value."""
    if isinstance(values, Mapping):
        return list(values.items())
    single = isinstance(values, str) or not isinstance(values, Iterable) or not np.iterable(values)
    return [(value, value) for value in ([values] if single else values)]


def _study(
    build: Any,
    T: Any,
    cases: Iterator[tuple[Any, ...]],
    labels: list[Point],
    n_jobs: Any,
    traces: Any,
    progress: bool,
) -> Any:
    import joblib
    from tqdm import tqdm  # The bar of tqdm.auto warns in a notebook that has no widgets.

    if not callable(build):
        raise TypeError(
            f"build must be a function that returns a diagram; got {type(build).__name__}"
        )
    if n_jobs is not None and not as_count(n_jobs, "n_jobs", -(2**31)):
        raise ValueError("n_jobs must be a number of workers, or -1 for all cores; got 0")
    signals = _as_signals(traces)
    task = joblib.delayed(
        with_settings(functools.partial(_run, build, as_times(T), signals, len(labels)))
    )
    streaming = joblib.parallel.get_active_backend()[0].supports_return_generator
    pool = joblib.Parallel(n_jobs, return_as="generator" if streaming else "list")
    with tqdm(total=len(labels), unit="run", disable=not progress) as bar:
        outcomes = []
        for outcome in pool(task(*case) for case in cases):
            outcomes.append(outcome)
            bar.update()
    if all(outcome.failure for outcome in outcomes):
        warnings.warn(f"every run failed, the first with {outcomes[0].failure}", stacklevel=3)
    table = _table(labels, outcomes)
    return table if signals is None else (table, _traces(outcomes))


def _as_signals(traces: Any) -> tuple[str, ...] | None:
    """The names of the signals to keep; none for the default ones, and None for no traces."""
    if isinstance(traces, bool | np.bool_ | None):
        return () if traces else None
    names = tuple(traces) if isinstance(traces, list | tuple) else (traces,)
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"traces must be True or names of signals, such as 'plant.y'; got {traces!r}"
        )
    return names


def _run(
    build: Any,
    time: Array,
    signals: Any,
    runs: int,
    arguments: tuple[Any, ...],
    point: Point,
    seed: int,
) -> _Outcome:
    """One run, on a worker. Its signals are dropped here, unless they are asked for."""
    gc.collect(1)  # blocks and ports refer to each other, so the last run's data may still be here
    parameters = {}
    try:
        diagram = build(*arguments, **point)
        if isinstance(diagram, tuple) and len(diagram) == 2 and isinstance(diagram[1], Mapping):
            diagram, parameters = diagram[0], dict(diagram[1])
        if not isinstance(diagram, Diagram):
            raise TypeError(
                f"build must return a Diagram, or one and a dict; got {type(diagram).__name__}"
            )
        with repeated(runs):
            run = diagram.simulate(time, seed=seed)
        trace = None if signals is None else run.to_pandas(*signals)
        return _Outcome(parameters, run._monitor_rows(), trace, None)
    except Exception as error:
        return _Outcome(parameters, {}, None, f"{type(error).__name__}: {error}")


def _table(labels: list[Point], outcomes: list[_Outcome]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (k, labels[k] | outcome.parameters, monitor, figures)
        for k, outcome in enumerate(outcomes)
        for monitor, figures in (outcome.metrics or {None: {}}).items()  # type: ignore[dict-item]
    ]
    runs, points, monitors, metrics = zip(*rows, strict=True)
    results = {"monitor": monitors, **_columns(metrics)}
    results["failure"] = [outcomes[k].failure for k in runs]
    parameters = {
        f"parameter_{name}" if name == "run" or name in results else name: values
        for name, values in _columns(points).items()
    }
    return pd.DataFrame({"run": runs, **parameters, **results})


def _columns(rows: tuple[Mapping[str, Any], ...]) -> dict[str, Any]:
    """The values of each key, with NaN where a row lacks it. Each value fills one cell."""
    import pandas as pd

    columns: dict[str, Array] = collections.defaultdict(lambda: np.full(len(rows), np.nan, object))
    for k, row in enumerate(rows):
        for name, value in row.items():
            columns[name][k] = value
    return {
        name: pd.Series(values, dtype=object).infer_objects() for name, values in columns.items()
    }


def _traces(outcomes: list[_Outcome]) -> "pd.DataFrame":
    import pandas as pd

    kept = {k: outcome.trace for k, outcome in enumerate(outcomes) if outcome.trace is not None}
    if not kept:
        return pd.DataFrame(columns=["run", "time"])
    return pd.concat(kept, names=["run"]).reset_index("run").reset_index(drop=True)
