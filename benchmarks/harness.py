"""Timing one piece of work against a peer."""

import argparse
import os
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from tests import plants


@dataclass(frozen=True)
class Result:
    """One measured figure and the bounds, if any, that it is meant to keep."""

    work: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        low = self.at_least is None or self.value >= self.at_least
        return low and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        notes = [f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None]
        notes += [self.detail] if self.detail else []
        text = f"{'ok    ' if self.met else 'MISSED'} {self.work}: {self.value:.3g} {self.unit}"
        return f"{text} ({'; '.join(notes)})" if notes else text


def best_time(work: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """The least wall time of up to seven runs, fewer once `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < 7 and sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def user_time(work: Callable[[], Any], least: float = 0.4) -> float:
    """The user CPU time of a run, which leaves out page faults and other processes.

    Its clock is coarse, so runs are repeated for `least` seconds. The first such batch may have to
    compile, so the lesser of two counts.
    """

    def batch() -> float:
        start, runs = os.times().user, 0
        while (spent := os.times().user - start) < least:
            work()
            runs += 1
        return spent / runs

    return min(batch(), batch())


def peak_memory(work: Callable[[], Any]) -> int:
    """The most bytes that the work has allocated at one time."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth(name: str, short: Callable[[], Any], long: Callable[[], Any]) -> Iterator[Result]:
    """How time and memory grow from the `short` work to the `long`, of ten times the length."""
    for what, measure in {"time": user_time, "memory": peak_memory}.items():
        before, after = measure(short), measure(long)
        yield figure(f"{name}, {what} at ten times the length", after / before, "times", at_most=15)


def parse_with_plants(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """The parser's options, and ``--plants``, which takes effect here."""
    parser.add_argument(
        "--plants",
        metavar="FOLDER",
        help=f"a folder of .npz and .mat files; by default ${plants.VARIABLE}, or ../shared/plants",
    )
    options = parser.parse_args()
    plants.use_folder(options.plants)
    return options


def race(
    work: str,
    ours: Callable[[], Any],
    peer_name: str,
    peer: Callable[[], Any],
    *,
    agree: Callable[[Any, Any], Any],
    at_least: float | None = None,
) -> Result:
    """How many times faster `ours` is than `peer`, provided that their results `agree`."""
    (our_time, our_result), (peer_time, peer_result) = best_time(ours), best_time(peer)
    if not agree(our_result, peer_result):
        raise RuntimeError(f"{work}: the result differs from that of {peer_name}")
    detail = f"{our_time:.3g} s against {peer_time:.3g} s"
    return Result(
        work, peer_time / our_time, f"times as fast as {peer_name}", at_least, None, detail
    )


def figure(
    work: str,
    value: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Result:
    """A figure that has no peer."""
    return Result(work, float(value), unit, at_least, at_most)
