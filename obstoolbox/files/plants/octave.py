"""The text format that Octave's ``save`` writes by default.

A variable is ``# name:``, ``# type:``, further lines ``# key: value``, and then its numbers, its
text or the variables inside it.
"""

import codecs
import math
import re
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.files.plants.values import MAX_ENTRIES, Struct, StructArray, Unread, Wanted
from obstoolbox.linalg.tolerances import Array

_NAME = re.compile(rb"^[ \t]*[#%][ \t]*name:[ \t]*(.*?)[ \t]*$", re.MULTILINE)
_KEY = re.compile(rb"\s*[#%][ \t]*(?!name:)(\w+):[ \t]*(.*?)[ \t]*$\n?", re.MULTILINE)
#: The handle of a subfunction is followed by a cell, without a name, of the functions around it.
_PARENTS = re.compile(rb"[#%] *rows: *(\d+)\s*[#%] *columns: *(\d+)")
_COMMENT = re.compile(rb"[#%].*")
_NUMERIC = re.compile(r"(\w+ )*(matrix|scalar|bool|\w*range)|null_matrix")
#: A range such as 0:0.1:0.3 includes a limit that it misses by this share, a few roundings.
_ROUNDING = 1e-15


def decode_text(content: bytes) -> bytes:
    """Text as UTF-8 with plain line ends, also after an editor has saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    return re.sub(rb"\r+\n|\r", b"\n", content.removeprefix(codecs.BOM_UTF8))


def read_octave_text(content: bytes, wanted: Wanted) -> dict[str, Any]:
    """The variables in the text, by name. Of two with one name the later holds, as in Octave."""
    parser = _Parser(decode_text(content))
    variables = {}
    while _NAME.search(parser.text, parser.at):
        name, value = parser.variable(wanted)
        variables[name] = value
    return variables


class _Parser:
    def __init__(self, text: bytes) -> None:
        self.text, self.at = text, 0

    def variable(self, wanted: Wanted | None = None) -> tuple[str, Any]:
        """The next variable. Numbers that are not `wanted` stay unconverted."""
        start = _NAME.search(self.text, self.at)
        if start is None:
            raise ValueError("it ends inside a struct or a cell")
        name, self.at = start[1].decode(errors="replace"), start.end()
        try:
            return name, self._value(wanted is None or wanted(name, "numeric"))
        except (KeyError, ValueError) as error:
            if name == "<cell-element>":
                raise
            line = self.text.count(b"\n", 0, start.start()) + 1
            reason = f"no line '# {error.args[0]}:'" if isinstance(error, KeyError) else error
            raise ValueError(f"{name} at line {line}: {reason}") from None

    def _value(self, convert: bool) -> Any:
        keys = self._keys(1)
        kind = keys["type"].removeprefix("global ")
        if kind.endswith("string"):
            return self._strings()
        start = self.at
        keys |= self._keys()
        body = self._body()
        if _NUMERIC.fullmatch(kind):
            return _numeric(kind, keys, _COMMENT.sub(b"", body), convert)
        if kind == "cell":
            shape = _shape(keys, body.split(maxsplit=int(keys.get("ndims", 0))))
            return [self.variable()[1] for _ in range(math.prod(shape))]
        if kind == "lazy_index":  # the result of find, which wraps its numbers in a variable
            return self.variable()[1]
        if kind == "function handle" and (size := _PARENTS.search(self.text, start, self.at)):
            for _ in range(int(size[1]) * int(size[2])):
                self.variable()
            return Unread(kind)
        # Structs, objects and function handles say how many variables belong to them.
        count = re.search(rb"^\s*[#%] *length: *(\d+)", body, re.MULTILINE)
        fields = dict(
            self.variable() for _ in range(int(count[1] if count else keys.get("length", 0)))
        )
        if kind == "scalar struct":
            return Struct(fields)
        if kind not in ("struct", "class"):
            return Unread(kind)
        structs = [
            Struct(zip(fields, values, strict=True), keys.get("classname", "struct"))
            for values in zip(*fields.values(), strict=True)
        ]
        return structs[0] if len(structs) == 1 else StructArray(structs)

    def _keys(self, most: float = math.inf) -> dict[str, str]:
        keys: dict[str, str] = {}
        while len(keys) < most and (found := _KEY.match(self.text, self.at)):
            keys[found[1].decode()], self.at = found[2].decode(errors="replace"), found.end()
        return keys

    def _body(self) -> bytes:
        following = _NAME.search(self.text, self.at)
        start, self.at = self.at, following.start() if following else len(self.text)
        return self.text[start : self.at]

    def _strings(self) -> Any:
        """Text goes by its length in bytes, since it may hold lines that look like keys."""
        keys = self._keys(1)
        if "elements" not in keys:
            self._body()
            return Unread("text")
        rows = []
        for _ in range(int(keys["elements"])):
            length = int(self._keys(1)["length"])
            # Through to the end of the line, in case a change of encoding made it longer.
            end = self.text.find(b"\n", self.at + max(length, 0))
            row = self.text[self.at : end if end >= 0 else None]
            self.at += len(row)
            rows.append(row.decode(errors="replace").rstrip())
        return rows if len(rows) > 1 else "".join(rows)


def _shape(keys: dict[str, str], words: list[bytes]) -> tuple[int, ...]:
    if "ndims" in keys:
        return tuple(int(word) for word in words[: int(keys["ndims"])])
    if "size" in keys:
        return int(keys["size"]), int(keys["size"])
    return int(keys["rows"]), int(keys["columns"])


def _numeric(kind: str, keys: dict[str, str], body: bytes, convert: bool) -> Any:
    if kind.endswith("range"):
        return _range(_numbers(body, 3, kind))
    if not kind.endswith("matrix"):
        return _numbers(body, 1, kind).reshape(1, 1)
    *sizes, body = body.split(maxsplit=int(keys.get("ndims", 0))) or [b""]
    if len(sizes) < int(keys.get("ndims", 0)):  # an empty array: its shape and nothing more
        sizes, body = [*sizes, body], b""
    shape = _shape(keys, sizes)
    if not convert or math.prod(shape) > MAX_ENTRIES:
        return Unread("numeric", shape, too_large=convert)
    if kind.startswith("sparse"):
        rows, columns, values = _numbers(body, 3 * int(keys["nnz"]), kind).reshape(-1, 3).T
        return _sparse(values, rows.real - 1, columns.real - 1, shape)
    if "diagonal" in kind:
        at = np.arange(min(shape))
        return _sparse(_numbers(body, len(at), kind), at, at, shape)
    if kind.startswith("permutation"):
        at = np.arange(shape[0])
        M = _sparse(np.ones(len(at)), _numbers(body, len(at), kind) - 1, at, shape)
        return M if keys["orient"] == "c" else M.T
    values = _numbers(body, math.prod(shape), kind)
    return values.reshape(shape, order="F" if "ndims" in keys else "C")


def _sparse(values: Array, rows: Array, columns: Array, shape: tuple[int, ...]) -> Any:
    return scipy.sparse.coo_array((values, (rows.astype(int), columns.astype(int))), shape=shape)


def _range(numbers: Array) -> Any:
    base, limit, increment = numbers
    if not increment or not 0 <= (limit - base) / increment < MAX_ENTRIES:
        return Unread("range")
    steps = int((limit - base) / increment * (1 + _ROUNDING))
    return base + increment * np.arange(steps + 1)[None]


def _numbers(body: bytes, count: int, kind: str) -> Array:
    words = body.replace(b"NA", b"NaN").split()
    if len(words) != count:
        raise ValueError(f"{len(words)} numbers where there should be {count}")
    if "complex" not in kind:
        return np.array([_number(word) for word in words])
    return np.array([complex(*map(_number, word.strip(b"()").split(b",")[:2])) for word in words])


def _number(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        raise ValueError(f"{word.decode(errors='replace')!r} is not a number") from None
