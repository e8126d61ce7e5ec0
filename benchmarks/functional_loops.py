"""Orders, noise gains and disk margins of functional observers in the loops of real plants.

``python -m benchmarks.functional_loops`` prints the table of all methods, as Markdown.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import control as ct
import numpy as np

import blocks
import obstoolbox as ot
from benchmarks.harness import Result, figure, parse_with_plants
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import lqr_gain

METHODS = {"Kaczorek": "kaczorek", "Zhang-Chen": "zhang_chen", "default": "best"}


class Cell(NamedTuple):
    """A design. Its margin is NaN where rounding makes the loop unstable."""

    order: int
    noise: float
    margin: float
    seconds: float

    def __str__(self) -> str:
        margin = "none" if np.isnan(self.margin) else f"{self.margin:.2f}"
        return f"{self.order} ({self.noise:.2g}; {margin})"


def run() -> Iterator[Result]:
    rows = dict(table(30, {"default": "best"}))
    pairs = [(row["default"], row["reduced"]) for row in rows.values() if all(row.values())]
    if pairs:
        work, whole = f"{len(pairs)} real plants", sum(theirs.order for _, theirs in pairs)
        total = sum(ours.order for ours, _ in pairs)
        yield Result(work, total, "states", detail=f"reduced_observer takes {whole}")
        share = np.nanmin([ours.margin / theirs.margin for ours, theirs in pairs])
        yield figure(f"{work}, least share of its disk margin", 100 * share, "%", at_least=50)
        yield figure(f"{work}, slowest", max(ours.seconds for ours, _ in pairs), "s", at_most=10)


def table(states: int, methods: dict[str, str]) -> Iterator[tuple[str, dict[str, Cell | None]]]:
    """Observers of the LQR law for Q = I and R = I.

    Left out: plants with E or more `states`, those whose whole state is measured, and those
    with no such law.
    """
    if not plants.available():
        print(f"  skipped: {plants.absence()}")
    for name in plants.available(states, with_E=False):
        plant = plants.load(name)
        if np.linalg.matrix_rank(plant.C) == plant.nstates or not plant.ninputs:
            continue
        try:
            K = lqr_gain(plant)
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        row = {"reduced": measured(partial(ot.reduced_observer, plant), plant, K)}
        for label, method in methods.items():
            design = partial(ot.functional_observer, plant, K, method=method)
            row[label] = measured(design, plant, np.eye(len(K)))
        yield name, row


def measured(design: Callable[[], Any], plant: Any, mix: Any) -> Cell | None:
    """None for a refusal. `mix` takes the design's estimate to that of K x."""
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the margin shows it
            observer = design()
    except ot.ObserverError:
        return None
    seconds = time.perf_counter() - start
    law = ct.ss(observer.A, observer.B, mix @ observer.C, mix @ observer.D, plant.dt)
    assert_observes(observer, plant, observer.functional)
    try:
        margin = blocks.closed_loop(plant, observer, mix).margins()["disk_margin"].iloc[-1]
    except ot.AccuracyError:
        margin = np.nan
    return Cell(observer.order, ct.linfnorm(law[:, : plant.noutputs])[0], margin, seconds)


if __name__ == "__main__":
    parse_with_plants(argparse.ArgumentParser(description=__doc__))
    print(f"| plant | reduced | {' | '.join(METHODS)} |\n{'| --- ' * 5}|")
    for name, row in table(60, METHODS):
        cells = (str(cell or "refused") for cell in row.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
