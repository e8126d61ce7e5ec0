"""The header and source of a time-varying filter."""

from typing import Any

import numpy as np

from obstoolbox.files.c.filter_templates import HEADER, SOURCE
from obstoolbox.files.c.single_precision import check_single_precision
from obstoolbox.files.c.text import _enum, _fill, _literal, _table, c_files, comment
from obstoolbox.linalg.tolerances import ROUNDING, Array
from obstoolbox.observers.filter_code import FilterCode

#: The shares to which terms must cancel to count as 0: in general, and in a diffuse direction.
#: In double they are those of the filter in Python; in float, 4 and 100 roundings.
_TOLERANCES = {"double": (ROUNDING, 1e-9), "float": (5e-7, 1e-5)}
#: A float holds the square of a standard deviation between the inverse of this and this.
_FLOAT_RANGE = 1e18


@c_files.register
def filter_files(
    code: FilterCode, design: Any, prefix: str, real: str, header: str
) -> tuple[str, str]:
    """The writer of `c_files` for a `FilterCode`."""
    (n, noises), p, size = code.process_noise.shape, len(code.periods), len(code.mean)
    inputs, macro = design.input_labels, prefix.upper()
    options = {
        "dt": code.dt is not None,
        "inputs": len(inputs) > p,
        "diffuse": code.diffuse.size > 0,
        "correlated": size > n,
        "periods": bool(code.periods.any()),
        "limits": bool(np.isfinite(code.limits).any()),
    }
    tables = {key: np.atleast_2d(M) for key, M in vars(code).items() if isinstance(M, np.ndarray)}
    tables["limits"] = code.limits[None, 1:]
    tables = {key: M for key, M in tables.items() if options.get(key, True)}
    if real == "float":
        _check_range(tables)
        if code.steady is not None:
            check_single_precision(code.steady, code.steady._code(None, False))
    labels = {"Y": inputs[:p], "U": inputs[p:], "ESTIMATE": design.output_labels}
    rounding, unseen = (_literal(tol, real) for tol in _TOLERANCES[real])
    values = {
        "name": prefix,
        "NAME": macro,
        "real": real,
        "f": "f" if real == "float" else "",
        "header": header,
        "about": comment(
            f"Square-root filter ({design.method}) of order {n}, written by obstoolbox."
        ),
        "positions": "\n".join(
            _enum(f"{macro}_{k}", names) for k, names in labels.items() if names
        ),
        "p": p,
        "m": len(inputs) - p,
        "room": max(len(inputs) - p, 1),
        "n": n,
        "size": size,
        "noises": noises,
        "unknown": code.diffuse.shape[1],
        "width": size + max(noises + code.own_sources[0], p + code.own_sources[1]),
        "dt": repr(float(code.dt or 0)),
        "period": _literal(code.dt or 1, real),
        "rounding": rounding,
        "unseen": unseen,
        "tables": "\n\n".join(_table(key, M, real) for key, M in tables.items()),
        "model": code.model(real),
    }
    return _fill(HEADER, options, values), _fill(SOURCE, options, values)


def _check_range(tables: dict[str, Array]) -> None:
    for key in ("root", "diffuse", "process_noise", "measurement_noise"):
        deviations = np.linalg.norm(tables.get(key, np.zeros((0, 0))), axis=1)
        for value in deviations[deviations > 0]:
            if not 1 / _FLOAT_RANGE < value < _FLOAT_RANGE:
                raise ValueError(f"a variance of {value**2:.3g} does not fit a float; use 'double'")
    if (largest := max(np.abs(M).max(initial=0) for M in tables.values())) > np.finfo("f").max:
        raise ValueError(f"a coefficient of {largest:.3g} does not fit a float; use 'double'")
