"""One page that tells of a set of designs, to hand to someone else."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import obstoolbox as ot
from blocks.diagram import Diagram
from blocks.drawing.picture import draw
from blocks.library.dynamics import Observer, Plant
from blocks.library.inputs import Input
from blocks.library.monitors import ErrorMonitor
from blocks.library.routing import Selector
from blocks.loops import analysis
from blocks.loops.loop import ClosedLoop
from obstoolbox.files.writing import as_path, write_whole
from obstoolbox.observers.base import ObserverDesign, as_designs
from obstoolbox.observers.scenario import as_seed
from obstoolbox.report import html
from obstoolbox.systems.arguments import listing
from obstoolbox.systems.conversion import kind_of
from obstoolbox.systems.statespace import period_of

Designs = dict[Any, ObserverDesign]

_LEGEND = (
    "decay_rate is that of the slowest error pole. noise_gain and peak_noise_gain are the H2 and "
    "H-infinity norms from the measurements to the estimate. residual is that of the observer's "
    "equations. The figures of a functional observer are those of K x, not of the state. A dash "
    "marks a figure that does not apply, and inf one that is unbounded."
)


def html_report(
    designs: Any,
    path: str | os.PathLike[str],
    T: Any = None,
    *,
    diagram: Diagram | Mapping[str, Diagram] | None = None,
    tables: Mapping[str, Any] | None = None,
    title: str = "Observer report",
    **scenario: Any,
) -> Path:
    """Write one HTML page on some designs. It has no scripts, and needs no other file.

    It shows the plant's observability, the table of `obstoolbox.compare`, the poles, each
    design's certificate, and the block diagram; given T, also the errors over time.

    Parameters
    ----------
    designs : ObserverDesign, mapping or sequence
        One design or several, as for `obstoolbox.compare`.
    path : str or path
        The file. Its folder is made if need be, and a file that is there is replaced.
    T : array_like, optional
        The times of a run of every design, and of every `diagram`.
    diagram : Diagram or mapping of them by title, optional
        Each is drawn and, given T, run. A linear `closed_loop` also gets its poles and margins.
        By default the picture is that of the plant and its observers.
    tables : mapping of DataFrame by title, optional
        Further sections, such as the result of `compare_loops` or a summary of `monte_carlo`.
    title : str, optional
        The title of the page.
    **scenario
        For the designs' runs, as for `obstoolbox.simulate`: ``U``, ``x0``, noise and so on; and
        ``K``, as for `obstoolbox.compare`. A diagram has its own initial states and sources, and
        takes only the ``seed``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import tempfile, numpy as np, obstoolbox as ot, blocks
    >>> plant = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    >>> designs = [ot.luenberger_observer(plant), ot.reduced_observer(plant)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     blocks.html_report(designs, f"{folder}/page.html", np.linspace(0, 5, 101), x0=1).name
    'page.html'
    """
    named, file = as_designs(designs), as_path(path)
    diagrams, frames = _as_diagrams(diagram), _as_tables(tables)
    if T is not None:
        scenario["seed"] = as_seed(scenario.get("seed", 0))  # one noise for tables and plots
    comparison = html.table(ot.compare(named, T, **scenario))
    plants = _by_plant(named)
    sections = [
        ("Observability", list(_observability(plants))),
        ("Comparison", [comparison, html.paragraph(_LEGEND)]),
        ("Plots", list(_plots(named, plants, T, scenario))),
        ("Certificates", list(_certificates(named))),
        *((name, list(_diagram(one, T, scenario.get("seed")))) for name, one in diagrams.items()),
    ]
    if not diagrams:
        benches = [html.picture(draw(_bench(group), managed=False)) for group in plants]
        sections.append(("Diagram", benches))
    sections += [(name, [html.table(frame)]) for name, frame in frames.items()]
    text = html.page(str(title), f"Written by obstoolbox {ot.__version__}.", sections)
    write_whole({file: text.encode("utf-8", "replace")})
    return file


def _as_diagrams(diagram: Any) -> dict[str, Diagram]:
    if diagram is None:
        return {}
    if not isinstance(diagram, Mapping):
        diagram = {"Closed loop" if isinstance(diagram, ClosedLoop) else "Diagram": diagram}
    if wrong := [one for one in diagram.values() if not isinstance(one, Diagram)]:
        raise TypeError(
            f"diagram must be a Diagram, or map titles to diagrams; got {type(wrong[0]).__name__}"
        )
    return {str(name): one for name, one in diagram.items()}


def _as_tables(tables: Any) -> dict[str, Any]:
    import pandas as pd

    if not isinstance(tables, Mapping | None):
        raise TypeError(f"tables must map titles to DataFrames; got {type(tables).__name__}")
    for name, table in (tables or {}).items():
        if not isinstance(table, pd.DataFrame | pd.Series):
            raise TypeError(f"tables[{name!r}] must be a DataFrame; got {type(table).__name__}")
    return {str(name): pd.DataFrame(table) for name, table in (tables or {}).items()}


def _by_plant(designs: Designs) -> list[Designs]:
    """The designs in groups that share a plant."""
    groups: dict[Any, Designs] = {}
    for name, design in designs.items():
        plant = design.plant
        arrays = (np.asarray(getattr(plant, key, 0), float) for key in (*"ABCDE", "alpha"))
        key = kind_of(plant), period_of(plant), *((M.shape, M.tobytes()) for M in arrays)
        groups.setdefault(key, {})[name] = design
    return list(groups.values())


def _observability(plants: list[Designs]) -> Iterator[str]:
    for group in plants:
        plant = next(iter(group.values())).plant
        if len(plants) > 1:
            yield html.heading(f"The plant of {', '.join(map(str, group))}")
        time = f"discrete, dt = {period_of(plant):g}" if plant.dt else "continuous"
        rows = [("plant", f"{kind_of(plant)}, {time}")]
        for side in ("state", "input", "output"):
            labels = getattr(plant, f"{side}_labels")
            rows.append((f"{side}s", listing(labels, 12) or "none"))
        yield html.facts(rows + ot.observability(plant)._summary())
        if kind_of(plant) == "lipschitz":
            yield html.paragraph("These figures are those of the plant's linear part.")


def _plots(designs: Designs, plants: list[Designs], T: Any, scenario: Any) -> Iterator[str]:
    for group in plants:
        yield _plotted(ot.plot_poles, group)
    if T is not None:
        yield _plotted(ot.plot_errors, designs, T, **scenario)


def _certificates(designs: Designs) -> Iterator[str]:
    yield html.paragraph(
        "Each design was checked against its plant, by a route independent of the one that built "
        "it. A check passes when its value is under its limit."
    )
    for name, design in designs.items():
        yield html.heading(name)
        yield html.facts([("method", design.method), *design._summary()])
        yield html.table(design.certificate.to_pandas())


def _diagram(diagram: Diagram, T: Any, seed: Any) -> Iterator[str]:
    yield html.picture(draw(diagram, managed=False))
    if isinstance(diagram, ClosedLoop):
        try:
            poles = analysis.poles(diagram).set_index("part")
            yield html.heading("Poles") + html.table(poles)
            margins = analysis.margins(diagram)
            yield html.heading("Margins at the plant input") + html.table(margins)
            yield html.paragraph(
                "Gain margins are factors, the phase margin is in degrees, and the crossover is "
                "in radians per unit time."
            )
        except (analysis.NotApplicableError, ot.AccuracyError) as error:
            yield html.paragraph(f"Left out: {error}.")
    if T is not None and diagram.blocks:
        yield html.heading("Run")
        try:
            run = diagram.simulate(T, seed=seed)
        except ot.DivergenceError as error:
            yield html.paragraph(f"The run failed: {error}")
            return
        if len(metrics := run.metrics()):
            yield html.table(metrics)
        yield _plotted(run.plot)


def _bench(designs: Designs) -> Diagram:
    """The plant, and each observer with a monitor of its error."""
    diagram = Diagram()
    plant = diagram.add(Plant(next(iter(designs.values())).plant))
    if m := plant.system.ninputs:
        diagram.connect(u := diagram.add(Input("u", m)), plant.u)
    for name, design in designs.items():
        label = str(name) or " "
        while label in diagram.blocks:
            label += " "
        observer = diagram.add(Observer(design), name=label)
        monitor = diagram.add(ErrorMonitor(design))
        diagram.connect(plant.y, observer.y)
        diagram.connect(plant.x, monitor.x)
        diagram.connect(observer.estimate, monitor.estimate)
        if design.known_inputs:
            known: Any = u
            if design.known_inputs != tuple(range(m)):
                diagram.connect(u, known := diagram.add(Selector(design.known_inputs)))
            diagram.connect(known, observer.u)
    return diagram


def _plotted(plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
    """The figure of a plotting function, which is neither shown nor left open."""
    import matplotlib.pyplot as plt

    with plt.ioff(), contextlib.ExitStack() as stack:
        figure = plot(*arguments, **options)
        stack.callback(plt.close, figure)
        return html.picture(figure)
