"""Checks of a MATLAB file's structure and size, before mat-io reads it.

mat-io unpacks whatever it is asked for, and its compiled reader trusts the type codes in a file, so
that one wrong byte can crash the interpreter. Each survey returns, by name, None for a variable
that is wanted, of a safe size and soundly laid out, and `Unread` for the others.
"""

import itertools
import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from obstoolbox.files.plants.values import MAX_BYTES, RefusalError, Wanted, skipped

# Codes of the version 5 format, which version 7 shares.
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_OBJECT, _OPAQUE = 3, 17
_COMPLEX_FLAG = 0x800
#: Each class of array: its kind, and how many data elements come before any inner arrays.
_CLASSES = {
    1: ("cell", 3),
    2: ("struct", 5),
    _OBJECT: ("object", 6),
    4: ("char", 4),
    5: ("sparse", 6),
    **dict.fromkeys(range(6, 16), ("numeric", 4)),
    16: ("function", 3),
    _OPAQUE: ("object", 4),
}
#: An array with more entries than bytes is damaged, unless it is this small: blanks take no room.
_FEW_ENTRIES = 10**4
_TOO_MANY_OBJECTS = f"its objects unpack to over {MAX_BYTES >> 20} MB; save the plant alone"


def survey_version_5(path: Path, wanted: Wanted) -> dict[str, Any]:
    """Survey a file of version 5, 6 or 7."""
    variables = {}
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        end = path.stat().st_size
        while file.tell() < end:
            code, stored = struct.unpack(order + "2I", file.read(8))
            start = file.tell()
            if code not in (_MATRIX, _COMPRESSED) or start + stored > end:
                raise ValueError(f"no whole variable starts at byte {start - 8}")
            body, size = _unpack(file, order, code, stored, 1024)
            name, kind, shape = _identify(body, order)
            if not name and size > MAX_BYTES:
                raise RefusalError(_TOO_MANY_OBJECTS)
            # The variable without a name holds the properties of all objects, as a file of its own.
            if name:
                variables[name] = skipped(name, kind, shape, size, wanted)
            if not name or variables[name] is None:
                file.seek(start)
                data = _check_array(_unpack(file, order, code, stored, size)[0], order)
            if not name:
                _check_array(data[16:], order)
            file.seek(start + stored)
    return variables


def _unpack(
    file: BinaryIO, order: str, code: int, stored: int, most: int
) -> tuple[memoryview, int]:
    """Up to `most` bytes of the array that starts here, and its whole size."""
    if code == _MATRIX:
        return memoryview(file.read(min(stored, most))), stored
    packed = file.read(min(stored, 2 * most + 1024))
    data = zlib.decompressobj().decompress(packed, most + 9)  # one over, to reach the checksum
    return memoryview(data)[8:], struct.unpack_from(order + "I", data, 4)[0]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the bytes of each element in turn, those of inner arrays included.

    An inner array comes as its tag alone. Its stated length is not used: Octave gets it wrong.
    """
    at = 0
    while at + 8 <= len(data):
        code, size = struct.unpack_from(order + "2I", data, at)
        start, following = at + 8, at + 8 + size + -size % 8
        if code == _MATRIX:
            start, size, following = at, 8 if size else 0, at + 8
        elif code >> 16:  # Up to four bytes share the word with their tag.
            code, size, start, following = code & 0xFFFF, code >> 16, at + 4, at + 8
        if start + size > min(len(data), following):
            raise ValueError("an element is longer than the array that holds it")
        yield code, data[start : start + size]
        at = following


def _identify(body: memoryview, order: str) -> tuple[str, str, tuple[int, ...]]:
    """The name, kind and shape of an array, from its first bytes."""
    parts = (data for _, data in _elements(body, order))
    code = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
    if code == _OPAQUE:
        name, _, kind = (bytes(next(parts)).decode() for _ in "123")
        return name, kind, ()
    sizes = next(parts)
    shape = struct.unpack(f"{order}{len(sizes) // 4}I", sizes)
    name = bytes(next(parts)).decode()
    if code == _OBJECT:
        return name, bytes(next(parts)).decode(), ()
    return name, _CLASSES.get(code, ("unknown", 0))[0], shape


def _check_array(body: memoryview, order: str) -> memoryview:
    """Refuse an array whose elements are not those of its class. Return its last element."""
    elements = _elements(body, order)
    data, pending = _check_head(elements, order, len(body))
    while pending:
        code, tag = next(elements, (0, b""))
        if code != _MATRIX:
            raise ValueError("a struct or a cell has fewer entries than its shape says")
        pending += (_check_head(elements, order, len(body))[1] if tag else 0) - 1
    return data


def _check_head(
    elements: Iterator[tuple[int, memoryview]], order: str, size: int
) -> tuple[memoryview, int]:
    """Check an array's own elements. Return the last, and how many inner arrays follow."""
    parts = [next(elements)]
    flags, _ = struct.unpack(order + "2I", parts[0][1])
    kind, count = _CLASSES.get(flags & 0xFF, ("unknown", 0))
    count += bool(flags & _COMPLEX_FLAG) and kind in ("numeric", "sparse")
    parts += itertools.islice(elements, max(count - 1, 0))
    if len(parts) != count or any(code not in _DATA_TYPES for code, _ in parts):
        raise ValueError(f"an array of class {kind} has the wrong elements")
    last = parts[-1][1]
    if flags & 0xFF == _OPAQUE:
        return last, 1
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
    entries = math.prod(shape)
    if len(shape) < 2 or (kind != "sparse" and entries > max(size, _FEW_ENTRIES)):
        raise ValueError(f"an array cannot have the shape {shape}")
    if kind in ("struct", "object"):
        return last, entries * (len(last) // struct.unpack(order + "I", parts[-2][1])[0])
    return last, entries if kind in ("cell", "function") else 0


def survey_hdf5(path: Path, wanted: Wanted) -> dict[str, Any]:
    """Survey a file of version 7.3."""
    import h5py

    _check_heaps(path)
    variables = {}
    with h5py.File(path, "r") as file:
        for name, item in _members(file):
            if name == "#subsystem#" and _unpacked_size(item, set()) > MAX_BYTES:
                raise RefusalError(_TOO_MANY_OBJECTS)
            if name.startswith("#"):
                continue
            kind = item.attrs.get("MATLAB_class", b"unknown").decode()
            shape: tuple[int, ...] = ()
            if "MATLAB_sparse" in item.attrs:
                kind, shape = "sparse", (int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1)
            elif isinstance(item, h5py.Dataset) and "MATLAB_object_decode" not in item.attrs:
                shape = (0, 0) if "MATLAB_empty" in item.attrs else item.shape[::-1]
            size = _unpacked_size(item, set()) if wanted(name, kind) else 0
            variables[name] = skipped(name, kind, shape, size, wanted)
    return variables


def _check_heaps(path: Path) -> None:
    """Refuse a heap of field names whose entries do not fill it: HDF5 would loop on it forever."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = -1
        while (start := data.find(b"GCOL\1", start + 1)) >= 0:
            at, end = start + 16, start + struct.unpack_from("<Q", data, start + 8)[0]
            if end > len(data):
                continue  # the same bytes by chance, or damage that HDF5 reports
            while at + 16 <= end:
                index, size = struct.unpack_from("<H6xQ", data, at)
                at += 16 + size + -size % 8 if index else size
                if at > end or not (index or at == end):
                    raise ValueError(f"the heap at byte {start} is inconsistent")


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """The members of an HDF5 group. MATLAB writes none that point into another file."""
    import h5py

    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise RefusalError(f"its {name!r} is a link, and links are not followed")
        yield name, group[name]


def _unpacked_size(item: Any, seen: set[Any]) -> int:
    """The bytes of an HDF5 item and of all that it refers to."""
    import h5py

    if item.id in seen:
        return 0
    seen.add(item.id)
    if isinstance(item, h5py.Group):
        return sum(_unpacked_size(member, seen) for _, member in _members(item))
    if item.external or item.is_virtual:
        raise RefusalError(f"its {item.name!r} lies in another file, and that is not opened")
    if item.nbytes > MAX_BYTES or not h5py.check_ref_dtype(item.dtype):
        return item.nbytes
    return item.nbytes + sum(_unpacked_size(item.file[ref], seen) for ref in item[()].flat if ref)
