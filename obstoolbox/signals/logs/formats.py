"""Opening a log by its content, whatever its extension; workbooks and Parquet files."""

import contextlib
import datetime
import decimal
import itertools
import json
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from obstoolbox.signals.logs import header as headers
from obstoolbox.signals.logs import source
from obstoolbox.signals.logs.source import Block, NoTableError, Options, Source
from obstoolbox.signals.logs.text import open_text


def open_log(path: Path, options: Options) -> Source:
    """The table in a file."""
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError("it is empty")
    if start == b"PAR1":
        return _open_parquet(path)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError("it is an old .xls workbook, or has a password; save it as .xlsx or CSV")
    if start == b"PK\x03\x04" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return _open_workbook(path, options)
    return open_text(path, options)


def _open_parquet(path: Path) -> Source:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        schema, total = file.schema_arrow, file.metadata.num_rows
    if not total:
        raise NoTableError("it has no rows of numbers")
    # pandas keeps its attributes, and an index that is a range, beside the columns.
    units = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}")).get("units")
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in indexes if isinstance(index, dict) and index["name"]]
    names = [*schema.names, *(index["name"] for index in ranges)]
    for k, name in enumerate(schema.names):
        if name.startswith("__index_level_"):
            timed = not pa.types.is_integer(schema.types[k]) and "time" not in names
            names[k] = "time" if timed else "index"

    def blocks() -> Iterator[Block]:
        done = 0
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(source.BLOCK_ROWS):
                rows = done + np.arange(len(batch))
                done += len(batch)
                counted = [pa.array(index["start"] + index["step"] * rows) for index in ranges]
                columns = [*map(_plain, batch.columns), *counted]
                yield Block(columns, rows + 1, done / total, done == total)

    stated = units if isinstance(units, dict) else {}
    return Source(names, [str(stated.get(name, "")) for name in names], blocks)


def _plain(column: Any) -> Any:
    """A column with text, days and times of day in the form that a text file gives them."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    kinds = pa.types.is_string, pa.types.is_large_string, pa.types.is_date, pa.types.is_time
    worded = any(is_kind(column.type) for is_kind in kinds)
    return column.cast(pa.string()).fill_null("") if worded else column


@contextlib.contextmanager
def _sheets(path: Path) -> Iterator[dict[str, Any]]:
    import openpyxl

    with (
        path.open("rb") as file,
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        yield {sheet.title: sheet for sheet in book.worksheets}


def _open_workbook(path: Path, options: Options) -> Source:
    tables, failures = {}, []
    with _sheets(path) as sheets:
        titles, asked = list(sheets), options.sheet
        chosen = [title for k, title in enumerate(titles) if asked in (None, k, title)]
        if not chosen:
            raise ValueError(f"it has no sheet {asked!r}, only {titles}")
        for title in chosen:
            head = itertools.islice(_rows(sheets[title], options), headers.HEAD_ROWS)
            try:
                tables[title] = headers.find_header([row for _, row in head], options)
            except NoTableError as failure:
                failures.append(failure)
    if not tables:
        raise failures[0]
    if len(tables) > 1:
        raise ValueError(f"the sheets {list(tables)} each hold a table; choose one with sheet=")
    ((title, header),) = tables.items()

    def blocks() -> Iterator[Block]:
        with _sheets(path) as sheets:
            total = sheets[title].max_row or math.inf
            rows = itertools.islice(_rows(sheets[title], options), header.start, None)
            pieces = iter(lambda: list(itertools.islice(rows, source.BLOCK_ROWS)), [])
            for piece, last in source.with_last(pieces):
                lines, cells = zip(*piece, strict=True)
                columns, _ = headers.split_columns(pa.array(cells), len(header.names))
                block = Block(columns, np.array(lines), min(lines[-1] / total, 1), last)
                yield block.where(headers.data_rows(columns, header))

    return Source(header.names, header.units, blocks)


def _rows(sheet: Any, options: Options) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > options.skiprows and any(row := [_as_text(cell) for cell in cells]):
            yield line, row


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, rest = divmod(cell, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    if isinstance(cell, float) and math.isfinite(cell):
        # Without a decimal mark, a stored number reads the same beside text with either.
        sign, digits, exponent = decimal.Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if cell is None else str(cell).strip()
