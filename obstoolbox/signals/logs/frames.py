"""A log file as tables: one for each block of its rows, or cut to any length."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from obstoolbox.signals.logs.formats import open_log
from obstoolbox.signals.logs.numbers import Numbers, matches
from obstoolbox.signals.logs.source import Block, NoTableError, Options
from obstoolbox.signals.logs.timing import Timing, time_columns
from obstoolbox.signals.names import find_column, split_unit


def frames(path: Path, options: Options) -> Iterator[tuple[pd.DataFrame, float]]:
    """The table of each block, and the share of the file that has been read."""
    source = open_log(path, options)
    blocks = (block for block in source.blocks() if len(block.lines))
    if (first := next(blocks, None)) is None:
        raise NoTableError("it has no rows of numbers")
    written = [name or f"Unnamed: {k}" for k, name in enumerate(source.names)]
    names, units = _names_and_units(written, source.units)
    numbers, timing = Numbers(source, names, options), None
    if options.time is None:
        at = time_columns(written, units, first, numbers, options.notes)
    else:
        asked = [options.time] if isinstance(options.time, str) else options.time or []
        at = [_position(written, name, "time") for name in asked]
    if at:
        timing = Timing(source, at, written[at[0]], units[at[0]], numbers, options)
    if options.usecols is None:
        unnamed = [k for k, name in enumerate(source.names) if not name]
        blank = [k for k in unnamed if not matches(first.columns[k], ".").any()]
        kept = [k for k in range(len(names)) if k not in blank]
    else:
        blank = []
        kept = [_position(written, name, "usecols") for name in options.usecols]
    kept, rows = [k for k in kept if k not in at], 0
    for block in itertools.chain([first], blocks):
        if timing and block.last and not len((block := timing.without_footer(block)).lines):
            continue
        _require_blank(block, blank)
        index = timing.index(block) if timing else pd.RangeIndex(rows, rows + len(block.lines))
        frame = pd.DataFrame({j: numbers.column(block, k) for j, k in enumerate(kept)}, index)
        frame.columns = [names[k] for k in kept]
        stated = {timing.name: timing.unit} if timing else {}
        stated |= {names[k]: units[k] for k in kept}
        frame.attrs["units"] = {name: unit for name, unit in stated.items() if unit}
        rows += len(frame)
        yield frame, block.done


def _require_blank(block: Block, columns: list[int]) -> None:
    """Columns that were left out for having neither a name nor cells must stay so."""
    for k in columns:
        if (filled := matches(block.columns[k], ".")).any():
            raise ValueError(
                f"line {block.lines[filled.argmax()]} has a cell in column {k + 1}, which has no "
                "name; name it with names=, or leave it out of usecols="
            )


def _names_and_units(written: list[str], row: list[str]) -> tuple[list[str], list[str]]:
    """The names without their units, but for those that only their units tell apart."""
    split = [split_unit(name) for name in written]
    bare = [name for name, _ in split]
    names = [name if bare.count(name) == 1 else written[k] for k, name in enumerate(bare)]
    units = [unit or (row[k] if k < len(row) else "") for k, (_, unit) in enumerate(split)]
    return names, ["" if unit == "-" else unit for unit in units]


def _position(names: list[str], name: str, argument: str) -> int:
    if (k := find_column(names, name)) is None:
        raise ValueError(f"{argument} names {name!r}, but the columns are {names}")
    return k


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Consecutive tables as one."""
    return parts[0] if len(parts) == 1 else pd.concat(parts)


def in_chunks(parts: Iterator[pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """The same rows, `size` at a time."""
    waiting: list[pd.DataFrame] = []
    for part in parts:
        waiting.append(part)
        if (rows := sum(map(len, waiting))) >= size:
            table, whole = joined(waiting), rows - rows % size
            yield from (table.iloc[k : k + size].copy() for k in range(0, whole, size))
            waiting = [table.iloc[whole:]] if whole < rows else []
    if waiting:
        yield joined(waiting)
