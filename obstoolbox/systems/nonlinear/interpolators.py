"""SciPy's interpolators of one argument, as tables."""

import math
from typing import Any

import numpy as np

from obstoolbox.systems.nonlinear import tables
from obstoolbox.systems.nonlinear.tables import Table


def table_of(thing: Any) -> Table | None:
    """The table of an interpolator that gives one number for each point, and is not periodic."""
    import scipy.interpolate as interpolate

    ends: Any
    if isinstance(thing, interpolate.interp1d) and thing.y.ndim == 1:
        ends = [math.nan] * 2 if thing.bounds_error else thing.fill_value
        return _of_interp1d(
            thing, [None] * 2 if isinstance(ends, str) else np.broadcast_to(ends, 2)
        )
    if isinstance(thing, interpolate.UnivariateSpline):
        held = thing(thing.get_knots()[[0, -1]])
        ends = [None] * 2, [0.0] * 2, [math.nan] * 2, held  # by its argument ext
        return _of_spline(thing._eval_args, ends[thing.ext])
    if isinstance(thing, interpolate.BSpline | interpolate.PPoly):
        if thing.extrapolate == "periodic":
            return None
        ends = [None if thing.extrapolate else math.nan] * 2
        if isinstance(thing, interpolate.BSpline):
            return _of_spline(thing.tck, ends) if thing.c.ndim == 1 else None
        if thing.c.ndim == 2 and thing.x[0] < thing.x[-1]:
            return tables.piecewise(thing.x, thing.c.T, *ends)
    return None


def _of_interp1d(thing: Any, ends: Any) -> Table | None:
    x, y = thing.x.astype(float), thing.y
    spline, kind = getattr(thing, "_spline", None), getattr(thing, "_kind", None)
    if spline is not None and not spline.k:
        kind = "previous"
    elif spline is not None:
        return _of_spline((spline.t, spline.c.ravel(), spline.k), ends)
    if kind == "linear":
        return tables.linear(x, y, *ends)
    middles = x[:-1] / 2 + x[1:] / 2
    steps = {
        "nearest": np.nextafter(middles, np.inf),
        "nearest-up": middles,
        "previous": x[1:],
        "next": np.nextafter(x[:-1], np.inf),
    }
    if kind not in steps:
        return None
    return tables.piecewise([x[0], *steps[kind], x[-1]], y[:, None], *ends)


def _of_spline(spline: tuple[Any, ...], ends: Any) -> Table:
    import scipy.interpolate

    pieces = scipy.interpolate.PPoly.from_spline(spline)
    return tables.piecewise(np.unique(pieces.x), pieces.c.T[np.diff(pieces.x) > 0], *ends)
