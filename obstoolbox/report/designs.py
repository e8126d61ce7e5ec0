"""The part of an HTML report that tells of the designs."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import obstoolbox as ot
from obstoolbox.errors import NotApplicableError
from obstoolbox.files.writing import as_path, write_whole
from obstoolbox.observers.base import ObserverDesign, as_designs
from obstoolbox.report import html
from obstoolbox.systems.arguments import listing
from obstoolbox.systems.plant import model_of
from obstoolbox.systems.statespace import period_of

Designs = dict[Any, ObserverDesign]
Sections = list[tuple[str, list[str]]]

_LEGEND = (
    "decay_rate is that of the slowest error pole. noise_gain and peak_noise_gain are the H2 and "
    "H-infinity norms from the measurements to the estimate. peaking is the factor by which an "
    "initial error grows before it decays. residual is that of the observer's equations. The "
    "figures of a functional observer are those of K x, not of the state. A dash marks a figure "
    "that does not apply, and inf one that is unbounded."
)


class DesignReport:
    """A page on some designs, to be written to `path`. `plants` groups those that share a plant."""

    def __init__(self, designs: Any, path: Any) -> None:
        self._designs, self._file = as_designs(designs), as_path(path)
        self.plants = _by_plant(self._designs)

    def sections(self, T: Any, scenario: dict[str, Any]) -> Sections:
        """The title and the pieces of each section; given T, with runs under the scenario."""
        comparison = html.table(ot.compare(self._designs, T, **scenario))
        plots = [self.plot(ot.plot_poles, group) for group in self.plants]
        if T is not None:
            plots.append(self.plot(ot.plot_errors, self._designs, T, **scenario))
        return [
            ("Observability", list(_observability(self.plants))),
            ("Comparison", [comparison, html.paragraph(_LEGEND)]),
            ("Plots", plots),
            ("Certificates", list(_certificates(self._designs))),
        ]

    def write(self, title: str, sections: Sections) -> Path:
        """Write the page, whole or not at all."""
        text = html.page(title, f"Written by obstoolbox {ot.__version__}.", sections)
        write_whole({self._file: text.encode("utf-8", "replace")})
        return self._file

    @staticmethod
    def plot(plot: Callable[..., Any], *arguments: Any, **options: Any) -> str:
        """The figure of a plotting function, neither shown nor left open; or why there is none."""
        import matplotlib.pyplot as plt

        with plt.ioff(), contextlib.ExitStack() as stack:
            try:
                figure = plot(*arguments, **options)
            except NotApplicableError as error:
                return html.paragraph(f"Left out: {error}.")
            stack.callback(plt.close, figure)
            return html.picture(figure)


def _by_plant(designs: Designs) -> list[Designs]:
    """The designs in groups that share a plant."""
    groups: dict[Any, Designs] = {}
    for name, design in designs.items():
        plant = design.plant
        model = model_of(plant)
        arrays = (np.asarray(getattr(plant, key, 0), float) for key in (*"ABCDE", "alpha"))
        functions = None if model.has_linear_part else (plant.updfcn, plant.outfcn)
        key = model.label, period_of(plant), functions, *((M.shape, M.tobytes()) for M in arrays)
        groups.setdefault(key, {})[name] = design
    return list(groups.values())


def _observability(plants: list[Designs]) -> Iterator[str]:
    for group in plants:
        model = model_of(plant := next(iter(group.values())).plant)
        if len(plants) > 1:
            yield html.heading(f"The plant of {', '.join(map(str, group))}")
        time = f"discrete, dt = {period_of(plant):g}" if plant.dt else "continuous"
        rows = [("plant", f"{model.label}, {time}")]
        for side in ("state", "input", "output"):
            labels = getattr(plant, f"{side}_labels")
            rows.append((f"{side}s", listing(labels, 12) or "none"))
        if not model.has_linear_part:
            yield html.facts(rows) + html.paragraph("Left out: the plant has no linear part.")
            continue
        yield html.facts(rows + ot.observability(plant)._summary())
        if not (model.is_linear or model.has_memory):
            yield html.paragraph("These figures are those of the plant's linear part.")


def _certificates(designs: Designs) -> Iterator[str]:
    yield html.paragraph(
        "Each design was checked against its plant, by a route independent of the one that built "
        "it. A check passes when its value is under its limit."
    )
    for name, design in designs.items():
        yield html.heading(name)
        yield html.facts([("method", design.label), *design._summary()])
        yield html.table(design.certificate.to_pandas())
