"""Orders, noise gains and design times of functional observers.

``python -m benchmarks.functional`` prints the table of the benchmark plants alone, as Markdown.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import control as ct
import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, figure
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import lqr_gain, network, random_functional, zhang_chen_order

SIZES = [(8, 2, 2), (12, 3, 3), (16, 4, 2), (20, 4, 3), (20, 5, 4), (30, 8, 4)]
METHODS = {"Kaczorek": "kaczorek", "Zhang-Chen": "zhang_chen", "best": "best"}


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
        "in all, below Zhang and Chen's bound", 100 - 100 * ours / theirs, "%", at_least=10
    )

    for seed, sensors in ((0, 20), (2, 40)):
        seconds, observer = timed(*network(seed, sensors=sensors))
        work = f"network of 200 states, {sensors} sensors and 3 targets"
        yield figure(work, observer.order, "states")
        yield figure(work, seconds, "s", at_most=10)

    for name, row in table():
        others = {label: cell for label, cell in row.items() if label != "best"}
        detail = "; ".join(f"{label} {text(cell)}" for label, cell in others.items())
        least = min(cell[0] for cell in others.values() if cell)
        order, noise = row["best"] or (np.inf, np.inf)
        yield Result(name, order, f"states, noise gain {noise:.3g}", at_most=least, detail=detail)


def timed(plant: Any, K: Any, poles: Any = None) -> tuple[float, Any]:
    start = time.perf_counter()
    observer = ot.functional_observer(plant, K, poles)
    seconds = time.perf_counter() - start
    assert_observes(observer, plant, K)
    return seconds, observer


def table() -> Iterator[tuple[str, dict[str, tuple[int, float] | None]]]:
    """Order and peak noise gain of the estimate of the LQR law for Q = I and R = I.

    Left out: plants with E or over 60 states, those whose whole state is measured, and those
    with no such law.
    """
    for name in plants.names(60, with_E=False) if plants.index() else []:
        plant = plants.load(name)
        if np.linalg.matrix_rank(plant.C) == plant.nstates:
            continue
        try:
            K = lqr_gain(plant)
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        row = {"reduced": measured(partial(ot.reduced_observer, plant), plant, K)}
        for label, method in METHODS.items():
            design = partial(ot.functional_observer, plant, K, method=method)
            row[label] = measured(design, plant, np.eye(len(K)))
        yield name, row


def measured(design: Callable[[], Any], plant: Any, mix: Any) -> tuple[int, float] | None:
    """None for a refusal. `mix` takes the design's estimate to that of K x."""
    try:
        observer = design()
    except ot.ObserverError:
        return None
    law = ct.ss(observer.A, observer.B, mix @ observer.C, mix @ observer.D, plant.dt)
    assert_observes(observer, plant, observer.functional)
    return observer.order, ct.linfnorm(law[:, : plant.noutputs])[0]


def text(cell: tuple[int, float] | None) -> str:
    return f"{cell[0]} ({cell[1]:.2g})" if cell else "refused"


if __name__ == "__main__":
    print(f"| plant | reduced | {' | '.join(METHODS)} |\n{'| --- ' * 5}|")
    for name, row in table():
        print(f"| {name} | {' | '.join(map(text, row.values()))} |", flush=True)
