"""Timing one piece of work against a peer."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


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
