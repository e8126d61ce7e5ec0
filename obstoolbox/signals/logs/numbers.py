"""Cells of text as numbers: decimal marks, groups of thousands, and marks for a missing value."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from obstoolbox.linalg.tolerances import Array
from obstoolbox.signals.logs.source import Block, Options, Source, flags

_MISSING = ["", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan"]
_MISSING += ["nat", "null", "none", "missing", "\u2013", "\u2014"]
_MISSING += ["nan(ind)", "-nan(ind)", "1.#qnan", "1.#ind", "-1.#ind"]  # from Microsoft's C
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"
_OTHER = {".": ",", ",": "."}
#: Cells of a block by which a column's kind and decimal mark are judged.
_SAMPLE = 2000


def matches(cells: Any, pattern: str) -> Array:
    """Which cells hold a regular expression."""
    return flags(pc.match_substring_regex(cells, pattern))


def _spelled_with(mark: str) -> str:
    whole = rf"\d*|[1-9]\d{{0,2}}([{_OTHER[mark]}' ]\d\d\d)+"
    return rf"(?i)^[-+]?({whole})([{mark}]\d*)?(e[-+]?\d+)?$"


class Numbers:
    """Converts the columns of one log, and keeps what it has found out about each."""

    def __init__(self, source: Source, names: list[str], options: Options) -> None:
        self._source, self._names, self._decimal = source, names, options.decimal
        marks = [str(mark).strip().lower() for mark in options.na_values]
        self._missing = pa.array(_MISSING + marks)
        self._codes = [float(mark) for mark in marks if matches(pa.array([mark]), _NUMBER)[0]]
        self._numeric: dict[int, bool] = {}
        self._marks: dict[int, str] = {}

    def column(self, block: Block, k: int) -> Any:
        """A column as floats if it holds numbers, and else as it is."""
        cells = block.columns[k]
        if not pa.types.is_string(cells.type):
            kinds = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
            if not any(is_kind(cells.type) for is_kind in (*kinds, pa.types.is_boolean)):
                return cells.to_pandas().array
        elif k not in self._numeric and len(sample := self._sample(cells)):
            spelled = matches(sample, r"(?i)^([-+]?[.,]?\d[\d.,' ]*(e[-+]?\d+)?|true|false|-?inf)$")
            dates = matches(sample, r"^\d+\.\d\d?\.\d+")
            self._numeric[k] = 2 * (spelled & ~dates).sum() >= len(sample)
        if not self._numeric.get(k, True):
            return self.present(cells).to_pandas().array
        values = self.floats(block, k)
        return np.where(np.isin(values, self._codes), np.nan, values) if self._codes else values

    def present(self, cells: Any) -> Any:
        """Cells with null for each mark of a missing value."""
        return pc.if_else(pc.is_in(pc.utf8_lower(cells), self._missing), None, cells)

    def floats(self, block: Block, k: int) -> Array:
        """A column that must hold numbers."""
        cells = block.columns[k]
        if pa.types.is_string(cells.type):
            cells = self._respelled(block, k)
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))

    def _respelled(self, block: Block, k: int) -> Any:
        """A column as Arrow reads numbers: a decimal point, and no groups."""
        cells = self.present(block.columns[k])
        if k not in self._marks and matches(cells, "[.,]").any():
            self._marks[k] = self._decimal or self._mark(block, k)
        mark = self._marks.get(k, ".")
        if mark == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                return cells.cast(pa.float64())
        cells = _normalised(cells)
        valid = matches(cells, _spelled_with(mark)) | ~matches(cells, r"\d")
        cells = pc.replace_substring_regex(cells, f"[{_OTHER[mark]}' ]", "")
        for old, new in ((",", "."), ("(?i)^true$", "1"), ("(?i)^false$", "0")):
            cells = pc.replace_substring_regex(cells, old, new)
        if (wrong := flags(cells.is_valid()) & ~(valid & matches(cells, _NUMBER))).any():
            at = int(np.argmax(wrong))
            cell = block.columns[k][at].as_py()
            raise ValueError(
                f"column {self._names[k]!r} holds numbers with the decimal mark {mark!r}, but line "
                f"{block.lines[at]} has {cell!r}. Correct it, mark it as missing with "
                f"na_values=[{cell!r}], or leave the column out of usecols="
            )
        return cells

    def _sample(self, cells: Any) -> Any:
        return _normalised(self.present(cells).drop_null()[:_SAMPLE])

    def _mark(self, block: Block, k: int) -> str:
        """The decimal mark: that which the column shows, or else that which all others show."""
        cells = _normalised(block.columns[k])
        if own := _shown_mark(cells):
            return own
        at = int(np.argmax(matches(cells, "[.,]")))
        cell = cells[at].as_py()
        # Points are what programs write. They are in doubt only where a spreadsheet that groups
        # with points may have been at work: between semicolons, or in 998 beside 1.002.
        points, sep = not matches(cells, ",").any(), self._source.sep
        if points and sep == ",":
            return "."
        doubt = not points or sep == ";"
        for later in self._from(block):
            columns = [column for column in later.columns if pa.types.is_string(column.type)]
            shown = {_shown_mark(_normalised(column)) for column in columns} - {None}
            if mark := _shown_mark(_normalised(later.columns[k])) or (
                shown.pop() if len(shown) == 1 else None
            ):
                return mark
            doubt |= bool(matches(later.columns[k], r"^-?\d\d\d$").any())
        if not doubt:
            return "."
        raise ValueError(
            f"{cell!r} in line {block.lines[at]}, column {self._names[k]!r}, may have a decimal "
            "mark or a separator of thousands; pass decimal='.' or decimal=','"
        )

    def _from(self, block: Block) -> Iterator[Block]:
        yield block
        yield from self._source.blocks()


def _normalised(cells: Any) -> Any:
    """Cells without wide digits, odd spaces, typographic signs and Fortran's exponent."""
    if not flags(pc.invert(pc.string_is_ascii(cells))).any() and not matches(cells, "[dD]").any():
        return cells
    cells = pc.utf8_normalize(cells, "NFKC")
    for old, new in (("\u2212", "-"), ("\u2019", "'"), (r"(\d)[dD]([-+]\d)", r"\1e\2")):
        cells = pc.replace_substring_regex(cells, old, new)
    return cells


def _shown_mark(cells: Any) -> str | None:
    """The decimal mark of the cells that can be read with only one."""
    point, comma = (matches(cells, _spelled_with(mark)) for mark in ".,")
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    return None if not points + commas else "." if points >= commas else ","
