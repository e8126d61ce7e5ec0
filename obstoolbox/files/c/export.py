"""`export_c`: an observer as C source for a controller."""

import os
from pathlib import Path
from typing import Any

from obstoolbox.files.c import filter_text, linear_text, traced_step  # noqa: F401, they register
from obstoolbox.files.c.interface import c_files
from obstoolbox.files.c.target import as_target
from obstoolbox.observers.base import as_design
from obstoolbox.observers.stream import unknown_option

_TAKEN_BY = {
    "bandwidth": "a perfect observer",
    "substeps": "a continuous Lipschitz or nonlinear observer",
}


def export_c(
    observer: Any,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    dt: float | None = None,
    precision: str = "double",
    hold_inputs: bool = False,
    substeps: int | None = None,
    bandwidth: float | None = None,
) -> tuple[Path, Path]:
    """Write an observer as a C99 header and source, with no dependencies and no allocation.

    They define, under the prefix `name`::

        name_init(&state, z0);                  /* z0 may be NULL, for zeros */
        name_step(&state, y, u, estimate);      /* once a sample */
        name_preview(&state, y, u, estimate);   /* the same, without moving on */

    and the estimates are those of ``observer.estimate`` on the same samples. The ``init`` of a
    Lipschitz observer also takes a callback for the nonlinearity g, and a pointer to pass to it.
    Both may be NULL where g can be traced, since it is then written too; the header says which.
    A Kalman filter starts from its own prior, takes NAN for a missing measurement, and also has
    ``name_std(&state, std)``.

    Parameters
    ----------
    observer : ObserverDesign
        An ordinary linear observer, a Lipschitz, nonlinear or perfect observer, or a filter.
    path : str or path
        Where to write, with or without the suffix: ``"src/motor"`` gives ``src/motor.h`` and
        ``src/motor.c``. They are replaced whole or not at all.
    name : str, optional
        The prefix of the names in C; by default the name of the file. A character that C does
        not allow becomes an underscore. It warns if letters are lost, or if another header in the
        folder has the same prefix.
    dt : float, optional
        The sample time. A continuous observer needs it.
    precision : {"double", "float"}
        The type of all numbers. ``"float"`` warns where it would cost stability or accuracy.
    hold_inputs : bool
        For a continuous observer: whether the plant's inputs are constant between samples, as a
        digital controller's are. By default they are linear, as the outputs are.
    substeps : int, optional
        For a continuous Lipschitz or nonlinear observer: the Runge-Kutta steps in one sample. The
        default keeps each under a quarter of the fastest time constant.
    bandwidth : float, optional
        For a perfect observer, which is written as ``observer.realizable(bandwidth)``: in rad/s.
        A continuous one needs it. The code starts from `z0`, not from the first sample.

    Returns
    -------
    header, source : Path
        The files that were written.

    Examples
    --------
    >>> import tempfile, obstoolbox as ot
    >>> observer = ot.luenberger_observer(([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]), poles=-20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     header, source = ot.export_c(observer, f"{folder}/cart", dt=0.001)
    ...     "void cart_step(" in header.read_text()
    True
    """
    design = as_design(observer, "observer")
    target = as_target(path, name, precision)
    given = {"bandwidth": bandwidth, "substeps": substeps}
    options = {key: value for key, value in given.items() if value is not None}
    if key := unknown_option(design._code, options):
        raise ValueError(f"{key} applies only to {_TAKEN_BY[key]}")
    code = design._code(dt, hold_inputs, **options)
    return target.write(*c_files(code, design, target))
