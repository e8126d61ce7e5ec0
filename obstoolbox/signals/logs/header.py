"""Finding the table among the first rows of a file: its names, its units and its first data."""

import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.source import NoTableError, Options, flags
from obstoolbox.signals.names import says_time, seconds_in

#: Rows in which the table must begin.
HEAD_ROWS = 1000
#: The start of a comment. A spreadsheet's #N/A and #DIV/0! are cells.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)+")
#: A spreadsheet's cell that is too narrow, or an error in another language, such as #NV.
_HASHED = re.compile(r"#{3,}|#[A-Z/.]{2,4}")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = rf"\d+[-/.]\d+[-/.]\d+|\d+[- /]{_MONTH}[- /,]+\d+|{_MONTH}\.? \d+,? \d+"
CLOCK = r"(?:\d+ days?,? )?\d+:\d\d"
_VALUE = re.compile(
    rf"[-+\u2212]?[.,]?\d[\d.,']*(?: \d\d\d[\d.,]*)*(?:[ed][-+]?\d+)?|nan"
    rf"|(?:{DATE}|{CLOCK}|\d+T\d+)(?:[\d\s:.,+_TZ-]|[AP]M|UTC|GMT|[A-Z]{{2,3}}T$)*",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[\[(].*[\])]|-|%|°.?|deg.?|rad|rpm|bar|Volts?|[kmµμM]?(?:[mgNVAWK]|Pa|Hz|Nm)(/.+)?"
)


class Header(NamedTuple):
    """The names and units of a table, and the position of its first row of data."""

    names: list[str]
    units: list[str]
    start: int
    above: list[list[str]]  # the rows before the data, which a logger may write again


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time of day."""
    return bool(_VALUE.fullmatch(unicodedata.normalize("NFKC", cell)))


def find_header(rows: list[list[str]], options: Options) -> Header:
    """The header of the table in `rows`, which are not empty and have trimmed cells."""
    values = [_values(row) for row in rows]
    # The lower half of the rows with numbers shows the table, whatever is written above it.
    body = [found for found in values if found]
    body = body[len(body) // 2 :]
    counts = Counter(k for found in body for k in found)
    usual = {k for k, count in counts.items() if 2 * count > len(body)} or set(counts)
    for start, found in enumerate(values):
        if not found or (start and values[start - 1]):
            continue
        stop = next((k for k in range(start, len(rows)) if not values[k]), len(rows))
        if not any(min(usual) in one for one in values[start:stop]):
            continue  # metadata, such as "Rate, 20"
        top = max((k + 1 for k in range(start) if values[k]), default=0)
        if named := _names_and_units(rows[top:start], usual, len(rows[start])):
            if sum(0 in one and len(one) > 1 for one in values[:top]) > 1:
                options.notes.append(
                    f"rows of numbers above the header {named[0]} are left out; if they are no "
                    "data, pass over them with skiprows="
                )
            return Header(list(options.names or named[0]), named[1], start, rows[:start])
        if whole := [k for k in range(start, stop) if usual <= values[k]]:
            if options.names:
                return Header(list(options.names), [], whole[0], rows[: whole[0]])
            if 2 * len(whole) >= len(body):
                break
    if not body:
        raise NoTableError("it has no rows of numbers")
    raise NoTableError(
        f"no line above its numbers names all {max(usual) + 1} columns. Pass names=[...] if it "
        "has no header, or else sep= or skiprows="
    )


def _values(row: list[str]) -> set[int]:
    """Which cells hold values; none in a comment, or in a header that numbers its channels."""
    found = set() if _is_comment(row) else {k for k, cell in enumerate(row) if is_value(cell)}
    channels = 0 not in found and all(re.fullmatch(r"\d{1,3}", row[k]) for k in found)
    # Keysight's oscilloscopes call their time the x-axis.
    return set() if channels and (says_time(row[0]) or row[0] == "x-axis") else found


def _is_comment(row: list[str]) -> bool:
    if not COMMENT.match(row[0]):
        return False
    rest = [cell for cell in row[1:] if cell]
    return not (_HASHED.fullmatch(row[0]) and rest and is_value(rest[0]))


def _names_and_units(
    rows: list[list[str]], usual: set[int], width: int
) -> tuple[list[str], list[str]] | None:
    """Of the rows just above the data, the one that names its columns, and one of units."""
    plain = [row for row in rows if not COMMENT.match(row[0])]
    comments = [_uncommented(row) for row in rows if COMMENT.match(row[0])]
    numbered = [row for row in rows if row[0] == "#" and len(row) == width]  # "#" is a name
    for group in (plain, [row for row in comments if len(row) == width], numbered):
        # The first column may lack a name, as the index that pandas writes does.
        full = [
            k
            for k, row in enumerate(group)
            if len(row) > max(usual) and all(row[j] for j in usual - {0})
        ]
        if not full:
            continue
        timed = [k for k in full if any(map(says_time, group[k]))]
        worded = [k for k in full if not _are_units(group[k])]
        k = (timed or worded or full[:1])[-1]
        below = group[k + 1 :]
        units = next((row for row in below if _are_units(row)), below[0] if timed and below else [])
        return group[k], [re.sub(r"^\[(.*)\]$|^\((.*)\)$", r"\1\2", unit) for unit in units]
    return None


def _uncommented(row: list[str]) -> list[str]:
    first = COMMENT.sub("", row[0], count=1).strip()
    return [first, *row[1:]] if first else row[1:]


def _are_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell) or seconds_in(cell)) for cell in cells) > len(cells)


def split_columns(rows: Any, width: int) -> tuple[list[Any], Array]:
    """An Arrow list of rows as `width` columns of trimmed cells, and the length of each row."""
    cells, starts = pc.utf8_trim_whitespace(rows.values), rows.offsets.to_numpy()
    lengths = np.diff(starts)
    at = (pc.if_else(lengths > k, starts[:-1] + k, None) for k in range(width))
    return [cells.take(k).fill_null("") for k in at], lengths


def data_rows(columns: list[Any], header: Header) -> Array:
    """Which rows are not empty, a comment, or the header over again."""
    keep = np.any([flags(pc.not_equal(column, "")) for column in columns], axis=0)
    above = {tuple(filter(None, row[: len(columns)])) for row in header.above}
    for k in np.flatnonzero(keep & ~flags(pc.match_substring_regex(columns[0], r"^-?\d"))):
        row = [column[int(k)].as_py() for column in columns]
        keep[k] = not _is_comment(row) and tuple(filter(None, row)) not in above
    return keep
