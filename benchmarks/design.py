"""Verified placement on the B-767, design on the space station, and the cost of importing."""

import subprocess
import sys
import warnings
from collections.abc import Iterator

import control as ct

import obstoolbox as ot
from benchmarks.harness import Result, best_time, figure, race
from tests import plants
from tests.checks import pole_error, twice_the_speed

B767, STATION = "ctdsx_1_09_b767_flutter", "mor_iss"


def run() -> Iterator[Result]:
    yield import_time("import obstoolbox", 1.15)
    yield import_time("from obstoolbox import *", None)
    for name, benchmark in {B767: placement, STATION: default_designs}.items():
        if name in plants.available():
            yield from benchmark()
        else:
            print(f"  skipped: {plants.absence(f'plant {name}')}")


def default_designs() -> Iterator[Result]:
    station = plants.load(STATION)
    for name, design in {
        "Luenberger": ot.luenberger_observer,
        "reduced-order": ot.reduced_observer,
        "Kalman": lambda plant: ot.kalman_observer(plant, 1, 1),
    }.items():
        seconds = best_time(lambda design=design: design(station))[0]
        yield figure(f"default {name} design, 270 states", seconds, "s", at_most=10)


def placement() -> Iterator[Result]:
    plant = plants.load(B767)
    poles = twice_the_speed(plant)
    errors = []

    def as_accurate(*gains):
        errors.extend(pole_error(plant.A - L @ plant.C, poles) for L in gains)
        return errors[0] <= errors[1] < 1e-3

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ct.place warns that its iteration has not converged
        yield race(
            "verified placement, B-767",
            lambda: ot.luenberger_observer(plant, poles).gain,
            "ct.place",
            lambda: ct.place(plant.A.T, plant.C.T, poles).T,
            agree=as_accurate,
            at_least=10,
        )
    yield figure("its relative pole error", errors[0], f"(ct.place: {errors[1]:.1e})")


def import_time(statement: str, at_most: float | None) -> Result:
    # Both are timed in one process, so the ratio does not suffer from the noise between two.
    code = (
        "from time import perf_counter as now; start = now(); import control; middle = now(); "
        f"{statement}; print((now() - start) / (middle - start))"
    )
    ratios = sorted(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(7))
    return figure(
        f"import control; {statement}", ratios[3], "times import control", at_most=at_most
    )
