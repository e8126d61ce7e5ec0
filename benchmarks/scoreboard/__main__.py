"""Run every design family on every benchmark plant, beside python-control's own tools."""

import argparse
import multiprocessing
import sys
import time
import warnings
from collections.abc import Iterable, Iterator

import pandas as pd

import obstoolbox as ot
from benchmarks.harness import parse_with_plants
from benchmarks.scoreboard.entrants import OURS, PEERS, NotApplicableError
from tests import plants

VERDICTS = ["verified", "refused", "wrong", "timed out"]


def judge(entrant: str, plant: str) -> tuple[str, str] | None:
    """The verdict and its reason; None where the entrant does not apply."""
    warnings.simplefilter("ignore")
    try:
        fault = (OURS | PEERS)[entrant](plant)
    except NotApplicableError:
        return None
    except Exception as error:
        # Any error of a peer counts as a refusal, but of ours only one that was meant.
        meant = isinstance(error, ot.ObserverError) or type(error) is ValueError
        reason = f"{type(error).__name__}: {' '.join(str(error).split())}"
        return "refused" if meant or entrant in PEERS else "wrong", reason
    return ("wrong", fault) if fault else ("verified", "")


def rows(cases: Iterable[tuple[str, str]], limit: float) -> Iterator[tuple[object, ...]]:
    """Each case runs in a worker process, which can be stopped at the time limit."""
    pool = multiprocessing.Pool(1)
    try:
        for case in cases:
            start = time.perf_counter()
            try:
                outcome = pool.apply_async(judge, case).get(limit)
            except multiprocessing.TimeoutError:
                outcome = "timed out", f"after {limit:g} s"
                pool.terminate()
                pool = multiprocessing.Pool(1)
            if outcome is not None:
                if outcome[0] != "verified":
                    print(f"{outcome[0]:9} {case[0]} on {case[1]}: {outcome[1]}", flush=True)
                yield (*case, *outcome, time.perf_counter() - start)
    finally:
        pool.terminate()


def part(text: str) -> tuple[int, int]:
    """``"2/3"`` as (2, 3)."""
    number, count = map(int, text.split("/"))
    if not 1 <= number <= count:
        raise ValueError(text)
    return number, count


def chosen_cases(options: argparse.Namespace) -> list[tuple[str, str]]:
    """Parts alternate over both families and plants, so that each has its share of slow cases."""
    number, count = options.part
    return [
        (entrant, name)
        for i, entrant in enumerate(OURS | PEERS)
        for j, name in enumerate(plants.available(options.states))
        if options.family in entrant and options.plant in name and (i + j) % count == number - 1
    ]


def summarise(table: pd.DataFrame) -> int:
    """Print the counts and the seconds of each family. Returns 1 if one of ours is wrong."""
    families = [name for name in OURS | PEERS if name in set(table.family)]
    counts = pd.crosstab(table.family, table.verdict)
    counts = counts.reindex(families, columns=VERDICTS, fill_value=0)
    print(f"\n{counts.assign(seconds=table.groupby('family').seconds.sum().round(1)).to_string()}")
    return int((table.family.isin(OURS) & (table.verdict == "wrong")).any())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("--family", default="", help="only the families whose name holds this")
    parser.add_argument("--plant", default="", help="only the plants whose name holds this")
    parser.add_argument("--states", type=int, default=sys.maxsize, help="the largest plant to run")
    parser.add_argument("--part", type=part, default=(1, 1), help="1/2 is the first of two halves")
    parser.add_argument("--limit", type=float, default=120, help="seconds for one case")
    parser.add_argument("--csv", help="a file for the verdict and time of every case")
    parser.add_argument("--merge", nargs="+", metavar="CSV", help="only add up these files")
    options = parse_with_plants(parser)
    if options.merge:
        return summarise(pd.concat(map(pd.read_csv, options.merge), ignore_index=True))
    if not plants.available():
        print(f"skipped: {plants.absence()}")
        return 0
    columns = ["family", "plant", "verdict", "reason", "seconds"]
    table = pd.DataFrame(rows(chosen_cases(options), options.limit), columns=columns)
    if table.empty:
        parser.error("no case matches these options")
    if options.csv:
        table.to_csv(options.csv, index=False)
    return summarise(table)


if __name__ == "__main__":
    sys.exit(main())
