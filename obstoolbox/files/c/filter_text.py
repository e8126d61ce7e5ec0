"""The header and source of a time-varying filter."""

from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.files.c.filter_templates import HEADER, SOURCE
from obstoolbox.files.c.interface import c_files, observer_files
from obstoolbox.files.c.single_precision import check_single_precision
from obstoolbox.files.c.syntax import check_range, comment, literal, table
from obstoolbox.files.c.target import Target
from obstoolbox.linalg.tolerances import ROUNDING, Array
from obstoolbox.observers.filter_code import FilterCode

#: The shares to which terms must cancel to count as 0: in general, and in a diffuse direction.
#: In double they are those of the filter in Python; in float, 4 and 100 roundings.
_TOLERANCES = {"double": (ROUNDING, 1e-9), "float": (5e-7, 1e-5)}
#: A float holds the square of a standard deviation between the inverse of this and this.
_FLOAT_RANGE = 1e18


@c_files.register
def filter_files(code: FilterCode, design: Any, target: Target) -> tuple[str, str]:
    """The writer of `c_files` for a `FilterCode`."""
    (n, noises), p, size = code.process_noise.shape, len(code.periods), len(code.mean)
    real = target.real
    options = {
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
    rounding, unseen = (literal(tol, real) for tol in _TOLERANCES[real])
    values = {
        "f": "f" if real == "float" else "",
        "about": comment(
            f"Square-root filter ({design.method}) of order {n}, written by obstoolbox."
        ),
        "room": max(design.ninputs - p, 1),
        "n": n,
        "size": size,
        "noises": noises,
        "unknown": code.diffuse.shape[1],
        "width": size + max(noises + code.own_sources[0], p + code.own_sources[1]),
        "period": literal(code.dt or 1, real),
        "rounding": rounding,
        "unseen": unseen,
        "tables": "\n\n".join(table(key, M, real) for key, M in tables.items()),
        "model": code.model(real),
    }
    return observer_files((HEADER, SOURCE), design, target, code.dt, options, values)


def _check_range(tables: dict[str, Array]) -> None:
    for key in ("root", "diffuse", "process_noise", "measurement_noise"):
        deviations = np.linalg.norm(tables.get(key, np.zeros((0, 0))), axis=1)
        for value in deviations[deviations > 0]:
            if not 1 / _FLOAT_RANGE < value < _FLOAT_RANGE:
                raise NotApplicableError(
                    f"a variance of {value**2:.3g} does not fit a float; use precision='double'"
                )
    check_range("float", *tables.values())
