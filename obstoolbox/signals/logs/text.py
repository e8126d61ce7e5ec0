"""Delimited text: its compression, its encoding, its separator and its rows."""

import bz2
import codecs
import contextlib
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs import header as headers
from obstoolbox.signals.logs import source
from obstoolbox.signals.logs.source import Block, NoTableError, Options, Source, flags
from obstoolbox.signals.names import says_time

_SEPARATORS = "\t;|, "  # a space stands for any run of white space
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Bytes from which the encoding is judged.
_SAMPLE_BYTES = 2**20
#: What Western names and units hold besides ASCII, in Windows' code page.
_WESTERN = re.compile(rb"[\x80\x96\xa0\xb0-\xb3\xb5\xb7\xba\xc4\xd6\xdc\xdf-\xfc]{1,2}")
#: Rows that must all have as many decimals for a shorter last number to count as cut off.
_FIXED_ROWS = 10


def open_text(path: Path, options: Options) -> Source:
    """The table in a text file, which may be compressed."""
    encoding = options.encoding or _encoding(path, options)
    with _lines(path, encoding) as (lines, _):
        numbered = itertools.islice(enumerate(lines), options.skiprows, None)
        head = list(
            itertools.islice((one for one in numbered if one[1].strip()), headers.HEAD_ROWS)
        )
    sep = " " if options.sep == r"\s+" else options.sep
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0][1], re.IGNORECASE)):
        sep, head = sep or declared[1], head[1:]
    failures = []
    for candidate in [sep] if sep else _likely_separators([line for _, line in head]):
        rows = _head_rows(head, candidate)
        try:
            header = headers.find_header([row for _, row in rows], options)
        except NoTableError as failure:
            failures.append(failure)
            continue
        if failures and len(header.names) == 1 and set(header.names[0]) & set(",;|"):
            break  # These are several names, and the fault lies elsewhere.
        text = _Text(path, encoding, candidate, header, rows[header.start][0], options)
        return Source(header.names, header.units, text.blocks, candidate)
    raise failures[0]


def _head_rows(head: list[tuple[int, str]], sep: str) -> list[tuple[int, list[str]]]:
    """The first lines as rows of cells, each with its number."""
    lines: list[tuple[int, str]] = []
    for k, line in head:
        if (
            lines
            and lines[-1][1].count('"') % 2
            and line.count('"') % 2
            and sep + '"' in sep + lines[-1][1]
        ):
            lines[-1] = lines[-1][0], f"{lines[-1][1].strip()} {line}"  # a cell of two lines
        else:
            lines.append((k, line))
    rows = [(k, row) for k, line in lines if any(row := _cells(line, sep))]
    if sep != " " or not rows:
        return rows
    # Between spaces, a name may hold one, and one name may serve a date and a time of day.
    last, text = rows[-1][1], dict(lines)
    stamped = re.match(f"({headers.DATE}) {headers.CLOCK}", " ".join(last))
    for k, row in rows:
        if len(row) != len(last) and not any(map(headers.is_value, row)):
            wide = re.split(r"\s{2,}", text[k].strip())
            if len(wide) == len(last) and not headers.COMMENT.fullmatch(wide[0]):
                row[:] = wide
            elif stamped and len(row) == len(last) - 1 and says_time(row[0]):
                row.insert(0, "date")
    return rows


@contextlib.contextmanager
def _bytes(path: Path) -> Iterator[tuple[Any, IO[bytes]]]:
    """The content of a file, and the file itself."""
    with contextlib.ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        start, content = raw.peek(8), raw
        try:
            if start.startswith(b"PK\x03\x04"):
                archive: Any = stack.enter_context(zipfile.ZipFile(raw))
                names = [n for n in archive.namelist() if not re.search("/$|^__MACOSX", n)]
                if len(names) != 1:
                    raise ValueError(f"it is an archive of {len(names)} files; unpack the log")
                content = stack.enter_context(archive.open(names[0]))
            for magic, module in _COMPRESSIONS.items():
                if start.startswith(magic):
                    content = stack.enter_context(module.open(raw))
            yield content, raw
        except (
            EOFError,
            gzip.BadGzipFile,
            lzma.LZMAError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"it is compressed, and damaged or cut short ({error})") from None


@contextlib.contextmanager
def _lines(path: Path, encoding: str) -> Iterator[tuple[IO[str], IO[bytes]]]:
    # A stray byte far down the file spoils only its own cell, which in a number is an error.
    with _bytes(path) as (content, raw), io.TextIOWrapper(content, encoding, "replace") as lines:
        try:
            yield lines, raw
        except UnicodeError as error:
            raise ValueError(f"it is not in {encoding} ({error}); pass encoding=") from None


def _encoding(path: Path, options: Options) -> str:
    with _bytes(path) as (content, _):
        sample = content.read(_SAMPLE_BYTES)
    if marked := next((name for mark, name in _MARKS.items() if sample.startswith(mark)), None):
        return marked
    for name, high in (("utf-16-le", sample[1:200:2]), ("utf-16-be", sample[:200:2])):
        if 2 * high.count(0) > len(high):
            return name
    with contextlib.suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(sample)
        return "utf-8"
    # A µ and a ° are too little for statistics, which take them for some other script.
    if all(_WESTERN.fullmatch(run) for run in re.findall(rb"[\x80-\xff]+", sample)):
        return "cp1252"
    import charset_normalizer

    worded = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    if b"\0" in sample.rstrip(b"\0") or not (best := charset_normalizer.from_bytes(worded).best()):
        raise ValueError("it is not text, .xlsx or Parquet; if it is text, pass encoding=")
    options.notes.append(f"it is not UTF-8, and is read as {best.encoding}; if not, pass encoding=")
    return best.encoding


def _likely_separators(lines: list[str]) -> list[str]:
    """The separators, by the share of the cells that each leaves as numbers."""
    lines = lines[len(lines) // 2 :][-50:]

    def share(sep: str) -> float:
        cells = [cell for line in lines for cell in _cells(line, sep) if cell]
        return sum(map(headers.is_value, cells)) / max(len(cells), 1)

    present = [sep for sep in _SEPARATORS if sep == " " or any(sep in line for line in lines)]
    return sorted(present, key=share, reverse=True)


def _cells(line: str, sep: str) -> list[str]:
    line = line.strip("\n\0\x1a\ufeff")
    if sep == " ":  # A unit in brackets stays with its name.
        words = re.findall(r'"[^"]*"|[^\s\[(#%]\S*(?: ?[\[(][^\])]*[\])])?|\S+', line)
        return [word.strip('"') for word in words]
    cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


class _Text:
    def __init__(
        self, path: Path, encoding: str, sep: str, header: Any, start: int, options: Options
    ) -> None:
        self._path, self._encoding, self._sep = path, encoding, sep
        self._header, self._start, self._notes = header, start, options.notes

    def blocks(self) -> Iterator[Block]:
        size, first = self._path.stat().st_size, self._start + 1
        with _lines(self._path, self._encoding) as (lines, raw):
            for piece, last in source.with_last(self._pieces(lines)):
                rows, numbers = self._rows(piece)
                block, lengths = self._block(rows, first + numbers)
                if last and not piece[-1].endswith("\n"):
                    block = self._without_cut_line(block, lengths, first + len(piece) - 1)
                self._check_short(block, lengths[: len(block.lines)], last)
                yield block._replace(done=raw.tell() / size, last=last)
                first += len(piece)

    def _pieces(self, lines: IO[str]) -> Iterator[list[str]]:
        rest = itertools.islice(lines, self._start, None)
        while piece := list(itertools.islice(rest, source.BLOCK_ROWS)):
            if "".join(piece).count('"') % 2:  # A quoted cell goes on in the next lines.
                for line in itertools.islice(rest, source.BLOCK_ROWS):
                    piece.append(line)
                    if line.count('"') % 2:
                        break
            yield piece

    def _rows(self, piece: list[str]) -> tuple[Any, Array]:
        """The cells of each row, and the line of the piece on which it starts."""
        lines, numbers = pc.utf8_trim(pa.array(piece), "\n\0\x1a\ufeff"), np.arange(len(piece))
        if self._sep == " ":
            if flags(pc.match_substring_regex(lines, r'["\[(]')).any():
                return pa.array([_cells(line, " ") for line in piece]), numbers
            return pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines)), numbers
        if not flags(pc.match_substring(lines, '"')).any():
            return pc.split_pattern(lines, self._sep), numbers
        plain = (  # A quotation mark in a comment opens no cell.
            "" if line.count('"') % 2 and headers.COMMENT.match(line) else line.strip("\0\x1a")
            for line in piece
        )
        reader = csv.reader(plain, delimiter=self._sep, skipinitialspace=True)
        try:
            rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        except csv.Error as error:
            raise ValueError(f"a quotation mark is never closed ({error})") from None
        if ends[-1] - (0, *ends)[-2] > 1 and "".join(piece).count('"') % 2:
            raise ValueError(f"the quotation mark before {rows[-1][-1][:20]!r} is never closed")
        return pa.array(rows, pa.list_(pa.string())), np.array((0, *ends[:-1]))

    def _block(self, rows: Any, lines: Array) -> tuple[Block, Array]:
        width = len(self._header.names)
        longest = pc.max(pc.list_value_length(rows)).as_py()
        columns, lengths = headers.split_columns(rows, max(width, longest))
        keep = headers.data_rows(columns, self._header)
        for column in columns[width:]:
            if (extra := keep & flags(pc.not_equal(column, ""))).any():
                k = int(np.argmax(extra))
                raise ValueError(
                    f"line {lines[k]} has {lengths[k]} cells, but there are {width} names; correct "
                    "it, or pass sep= or names="
                )
        return Block(columns[:width], lines, 0, False).where(keep), lengths[keep]

    def _without_cut_line(self, block: Block, lengths: Array, line: int) -> Block:
        """A logger that is switched off leaves a last line without its end."""
        if len(lengths) < 2 or block.lines[-1] != line:
            return block
        cells = block.columns[-1][-_FIXED_ROWS - 1 :].to_pylist()
        *before, final = (len(re.sub(r"^[^.,]*", "", cell)) for cell in cells)
        fixed = len(before) == _FIXED_ROWS and len(set(before)) == 1 and headers.is_value(cells[0])
        if lengths[-1] < lengths[-2] or (fixed and final < before[0]):
            self._notes.append(f"its last line, {line}, is cut short, and is left out")
            return block.where(block.lines != line)
        return block

    def _check_short(self, block: Block, lengths: Array, last: bool) -> None:
        width = max(k + 1 for k, name in enumerate(self._header.names) if name)
        short = lengths < width
        if last:  # Words below the table are a footer.
            numeric = flags(pc.match_substring_regex(block.columns[0], r"^[-+.]?\d"))
            short &= np.logical_or.accumulate(numeric[::-1])[::-1]
        if short.any():
            k = int(np.argmax(short))
            fault = f"line {block.lines[k]} has {lengths[k]} of {width} cells"
            if self._sep == " ":
                raise ValueError(f"{fault}, and spaces do not show which are missing; write NaN")
            self._notes.append(f"{fault}; the last cells of such lines are taken as missing")
