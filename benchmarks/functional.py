"""Orders, noise gains, disk margins and design times of functional observers.

``python -m benchmarks.functional`` prints the table of the benchmark plants alone, as Markdown.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import control as ct
import numpy as np

import blocks
import obstoolbox as ot
from benchmarks.harness import Result, figure
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import (
    lqr_gain,
    network,
    planted_case,
    random_functional,
    zhang_chen_order,
)

SIZES = [(8, 2, 2), (12, 3, 3), (16, 4, 2), (20, 4, 3), (20, 5, 4), (30, 8, 4)]
METHODS = {"Kaczorek": "kaczorek", "Zhang-Chen": "zhang_chen", "default": "best"}
PLANTED = 20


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
    ours = theirs = 0
    for n, p, q in SIZES:
        plant, K = plants.random_plant(0, n, 2, p), random_functional(0, q, n)
        seconds, observer = timed(plant, K, lambda r: -np.linspace(0.5, 2.5, r))
        bound = zhang_chen_order(n, p, q)
        ours, theirs = ours + observer.order, theirs + bound
        work = f"random plant, (n, p, q) = {n, p, q}"
        proven = f"lower bound {observer.lower_bound}"
        yield Result(work, observer.order, "states", at_most=bound, detail=proven)
        yield figure(work, seconds, "s", at_most=3)
    yield figure(
        "in all, below Zhang and Chen's bound", 100 - 100 * ours / theirs, "%", at_least=15
    )

    cases = map(planted_case, range(PLANTED))
    found = sum(timed(plant, K, poles)[1].order <= order for plant, K, poles, order in cases)
    yield figure(f"planted orders found, of {PLANTED}", 100 * found / PLANTED, "%", at_least=95)

    for seed, sensors in ((0, 20), (2, 40)):
        seconds, observer = timed(*network(seed, sensors=sensors))
        work = f"network of 200 states, {sensors} sensors and 3 targets"
        yield figure(work, observer.order, "states")
        yield figure(work, seconds, "s", at_most=10)

    rows = dict(table(30, {"default": "best"}))
    pairs = [(row["default"], row["reduced"]) for row in rows.values() if all(row.values())]
    if pairs:
        work, whole = f"{len(pairs)} real plants", sum(theirs.order for _, theirs in pairs)
        total = sum(ours.order for ours, _ in pairs)
        yield Result(work, total, "states", detail=f"reduced_observer takes {whole}")
        share = np.nanmin([ours.margin / theirs.margin for ours, theirs in pairs])
        yield figure(f"{work}, least share of its disk margin", 100 * share, "%", at_least=50)
        yield figure(f"{work}, slowest", max(ours.seconds for ours, _ in pairs), "s", at_most=10)


def timed(plant: Any, K: Any, poles: Any = None) -> tuple[float, Any]:
    start = time.perf_counter()
    observer = ot.functional_observer(plant, K, poles)
    seconds = time.perf_counter() - start
    assert_observes(observer, plant, K)
    return seconds, observer


def table(states: int, methods: dict[str, str]) -> Iterator[tuple[str, dict[str, Cell | None]]]:
    """Observers of the LQR law for Q = I and R = I.

    Left out: plants with E or more `states`, those whose whole state is measured, and those
    with no such law.
    """
    for name in plants.names(states, with_E=False) if plants.index() else []:
        plant = plants.load(name)
        if np.linalg.matrix_rank(plant.C) == plant.nstates:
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
    print(f"| plant | reduced | {' | '.join(METHODS)} |\n{'| --- ' * 5}|")
    for name, row in table(60, METHODS):
        cells = (str(cell or "refused") for cell in row.values())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
