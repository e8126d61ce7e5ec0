"""MATLAB's binary files, versions 4 to 7.3, through mat-io."""

import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from obstoolbox.files.plants.matlab_layout import survey_hdf5, survey_version_5
from obstoolbox.files.plants.values import CONTAINERS, Struct, StructArray, Unread, Wanted, skipped

#: The last four bytes of the header, in either byte order.
VERSION_5, VERSION_7_3 = (b"\0\1IM", b"\1\0MI"), (b"\0\2IM", b"\2\0MI")
#: The classes of which model objects are made.
_PARTS = (
    *("lti", "tfpoly", "ltipack.ssdata", "ltipack.tfdata", "ltipack.zpkdata", "param.Continuous"),
    *("idpack.ssdata", "idpack.tfdata", "idpack.procdata", "pmodel.ss", "pmodel.tf"),
    "pmodel.process",
)
#: Properties that hold no part of a model, and may hold anything.
_PRIVATE = ("UserData", "UserData_", "Utility", "Report", "Report_", "EstimationInfo")
_MISSING_STRING = 2**64 - 1


def import_matio() -> Any:
    """Import mat-io, and undo the option of pandas that it sets for the whole program."""
    import pandas as pd

    option = "future.infer_string"
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        import matio
    return matio


def read_matlab(path: Path, head: bytes, wanted: Wanted) -> dict[str, Any]:
    """The variables of a file that starts with the bytes `head`."""
    matio = import_matio()
    with warnings.catch_warnings(action="ignore"):  # They concern classes that hold no plant.
        if head[124:128] in VERSION_5:
            variables = survey_version_5(path, wanted)
        elif head[124:128] in VERSION_7_3:
            variables = survey_hdf5(path, wanted)
        else:
            listing = matio.whosmat(path).items()
            variables = {n: skipped(n, kind, shape, 0, wanted) for n, (shape, kind) in listing}
        if names := [name for name, value in variables.items() if value is None]:
            found = matio.load_from_mat(
                path, variable_names=names.copy(), raw_data=True, spmatrix=False
            )
            variables.update({name: _plain(found[name]) for name in names})
    return variables


def _plain(value: Any) -> Any:
    """A value from mat-io as an array, text, a list, a `Struct` or `Unread`."""
    kind = getattr(value, "classname", "struct")
    if scipy.sparse.issparse(value):
        if value.format == "csc":  # With a wrong index, toarray would write out of bounds.
            value.check_format(full_check=True)
            if np.any(value.indptr[1:] < value.indptr[:-1]):
                raise ValueError("the columns of a sparse matrix are out of order")
        return value
    if kind == "string":
        return _strings(value.properties["any"])
    if kind not in CONTAINERS + _PARTS:
        return Unread(kind)
    if isinstance(getattr(value, "properties", None), dict):
        if kind == "param.Continuous":  # a parameter, with its bounds
            return _parameter(value.properties)
        fields = {key: item for key, item in value.properties.items() if key not in _PRIVATE}
        return Struct({key: _plain(item) for key, item in fields.items()}, kind)
    if isinstance(value, str):
        raise ValueError(value)  # mat-io's report of a variable that it could not read
    if not isinstance(value, np.ndarray) or type(value).__name__ == "MatlabFunction":
        return Unread("object")
    items = value.ravel(order="F")
    if value.dtype.names:
        names = value.dtype.names
        structs = [Struct({name: _plain(item[name]) for name in names}, kind) for item in items]
        return structs[0] if len(structs) == 1 else StructArray(structs)
    if value.dtype.kind == "O":
        return (list if kind == "struct" else StructArray)(_plain(item) for item in items)
    if value.dtype.kind in "SUT":
        rows = [str(row) for row in items]
        return rows if len(rows) > 1 else "".join(rows)
    return np.asarray(value)


def _parameter(properties: dict[str, Any]) -> Any:
    return _plain(properties.get("Value_", properties.get("Value")))


def _strings(packed: Any) -> Any:
    """A string array is its version, its rank, its shape, each length, and then UTF-16 text."""
    words = np.ravel(packed).astype("<u8")
    if len(words) < 2 or words[0] != 1:
        return Unread("string")
    start = 2 + int(words[1])
    stop = start + int(np.prod(words[2:start]))
    lengths = np.where(words[start:stop] == _MISSING_STRING, 0, words[start:stop])
    text, ends = words[stop:].tobytes(), [0, *(2 * np.cumsum(lengths)).tolist()]
    return [text[a:b].decode("utf-16-le", "replace") for a, b in itertools.pairwise(ends)]
