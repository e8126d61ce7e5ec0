"""Orders and design times of functional observers, on random plants and networks."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import obstoolbox as ot
from benchmarks.harness import Result, figure
from tests import plants
from tests.checks import assert_observes
from tests.families.functional.plants import (
    network,
    planted_case,
    random_functional,
    zhang_chen_order,
)

SIZES = [(8, 2, 2), (12, 3, 3), (16, 4, 2), (20, 4, 3), (20, 5, 4), (30, 8, 4)]
PLANTED = 20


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


def timed(plant: Any, K: Any, poles: Any = None) -> tuple[float, Any]:
    start = time.perf_counter()
    observer = ot.functional_observer(plant, K, poles)
    seconds = time.perf_counter() - start
    assert_observes(observer, plant, K)
    return seconds, observer
