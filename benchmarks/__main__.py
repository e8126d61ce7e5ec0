"""Run every benchmark, or those named: ``python -m benchmarks [name ...]``."""

import argparse
import importlib
import os
import platform
import re
import sys
from pathlib import Path

from benchmarks.harness import parse_with_plants


def main() -> int:
    files = sorted(Path(__file__).parent.glob("*.py"))
    names = [f.stem for f in files if re.search(r"^def run\(", f.read_text("utf-8"), re.MULTILINE)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(names))
    chosen = parse_with_plants(parser).names or names
    if unknown := sorted(set(chosen) - set(names)):
        parser.error(f"no benchmark {unknown[0]!r}; there are {', '.join(names)}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    missed = 0
    for name in chosen:
        print(f"\n{name}")
        for result in importlib.import_module(f"benchmarks.{name}").run():
            print(f"  {result}", flush=True)
            missed += not result.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
