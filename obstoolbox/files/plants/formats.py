"""Telling a file's format by its content, and reading its variables."""

import gzip
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from obstoolbox.files.plants.matlab import VERSION_5, VERSION_7_3, read_matlab
from obstoolbox.files.plants.octave import decode_text, read_octave_text
from obstoolbox.files.plants.values import MAX_BYTES, RefusalError, Unread, Wanted, skipped

#: The largest type code with which a MATLAB file of version 4 starts; it has no other header.
_LAST_VERSION_4_CODE = 1052
_RESAVE = "in Octave, save it again with save -v7"
_UNREAD_FORMATS = {
    b"Octave-1-": f"it is in Octave's own binary format; {_RESAVE}",
    b"\x89HDF": f"it is HDF5, but not a MATLAB v7.3 file; {_RESAVE}",
    b"\x93NUMPY": "it holds one array; save the matrices by name with np.savez",
    b"\x80": "it looks like a pickle, and those are never opened: they can run code",
    b"version https://git-lfs": "it is a Git LFS pointer; fetch the file with git lfs pull",
}


def read_variables(path: Path, wanted: Wanted) -> dict[str, Any]:
    """The variables of a file by name, those not `wanted` as `Unread`."""
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        return _read(path, head, wanted)
    except RefusalError as refusal:
        raise ValueError(f"cannot read {path}: {refusal}") from None
    except ImportError:
        raise
    except Exception as error:  # The libraries meet damage with errors of every class.
        reason = str(error) or type(error).__name__
        raise ValueError(f"cannot read {path}: it is damaged or cut short ({reason})") from error


def _read(path: Path, head: bytes, wanted: Wanted) -> dict[str, Any]:
    if not head:
        raise RefusalError("it is empty")
    if head.startswith(b"PK"):
        return _read_npz(path, wanted)
    if head[124:128] in VERSION_5 + VERSION_7_3:
        return read_matlab(path, head, wanted)
    if head.startswith(b"MATLAB "):
        raise ValueError("its header is incomplete")
    for start, reason in _UNREAD_FORMATS.items():
        if head.startswith(start):
            raise RefusalError(reason)
    type_code = min(int.from_bytes(head[:4], "little"), int.from_bytes(head[:4], "big"))
    if head[:2] == b"\x1f\x8b" or b"name:" in decode_text(head):
        with gzip.open(path) if head[:2] == b"\x1f\x8b" else path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise RefusalError(f"it has over {MAX_BYTES >> 20} MB of text; save the plant alone")
        if variables := read_octave_text(content, wanted):
            return variables
    elif type_code <= _LAST_VERSION_4_CODE:
        return read_matlab(path, head, wanted)
    raise RefusalError("it is not a MATLAB, Octave or .npz file with named variables")


def _read_npz(path: Path, wanted: Wanted) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return {name[:-4]: _read_npy(archive, name, wanted) for name in members}


def _read_npy(archive: zipfile.ZipFile, member: str, wanted: Wanted) -> Any:
    npy = np.lib.format
    with archive.open(member) as file:
        short = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            return Unread("pickled Python objects, which are never loaded")
        size = math.prod(shape) * dtype.itemsize
        if unread := skipped(member[:-4], dtype.name, shape, size, wanted):
            return unread
        file.seek(0)
        array = npy.read_array(file, allow_pickle=False)
    if array.dtype.kind in "SU":
        return array.astype(str).tolist()
    return array if array.dtype.kind in "biufc" else Unread(dtype.name)
