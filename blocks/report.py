"""One page that tells of a set of designs, to hand to someone else."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import obstoolbox as ot
from blocks.diagram import Diagram
from blocks.drawing.picture import draw
from blocks.library.dynamics import Observer, Plant
from blocks.library.inputs import Input
from blocks.library.monitors import ErrorMonitor
from blocks.library.routing import Selector
from blocks.loops.loop import ClosedLoop
from obstoolbox.toolkit import DesignReport, NotApplicableError, as_seed, gathers_warnings, html


@gathers_warnings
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
        Each is drawn and, given T, run. A `closed_loop` also gets its poles and margins.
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
    report = DesignReport(designs, path)
    diagrams, frames = _as_diagrams(diagram), _as_tables(tables)
    if T is not None:
        scenario["seed"] = as_seed(scenario.get("seed", 0))  # one noise for tables and plots
    sections = report.sections(T, scenario)
    sections += [
        (name, list(_diagram(one, T, scenario.get("seed")))) for name, one in diagrams.items()
    ]
    if not diagrams:
        benches = [html.picture(draw(_bench(group), managed=False)) for group in report.plants]
        sections.append(("Diagram", benches))
    sections += [(name, [html.table(frame)]) for name, frame in frames.items()]
    return report.write(str(title), sections)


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


def _diagram(diagram: Diagram, T: Any, seed: Any) -> Iterator[str]:
    yield html.picture(draw(diagram, managed=False))
    if isinstance(diagram, ClosedLoop):
        try:
            poles = diagram.poles().set_index("part")
            yield html.heading("Poles") + html.table(poles)
            margins = diagram.margins()
            yield html.heading("Margins at the plant input") + html.table(margins)
            yield html.paragraph(
                "Gain margins are factors, the phase margin is in degrees, and the crossover is "
                "in radians per unit time."
            )
        except (NotApplicableError, ot.AccuracyError) as error:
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
        yield DesignReport.plot(run.plot)


def _bench(designs: Mapping[Any, Any]) -> Diagram:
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
