"""An observer as plain matrices, for MATLAB, Simulink and Octave."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from obstoolbox.files.plants.matlab import import_matio
from obstoolbox.files.writing import as_path, write_whole
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.base import as_design
from obstoolbox.systems.operating import operating_point
from obstoolbox.systems.plant import model_of

#: Raised when a variable changes its meaning or goes. New variables may come without that.
#: In format 2 the matrices count from an operating point; a design without one is in format 1.
MAT_FORMAT = 2


def export_mat(observer: Any, path: str | os.PathLike[str]) -> Path:
    """Write an observer's matrices and labels to a MATLAB file.

    The variables ``A``, ``B``, ``C``, ``D``, ``Ts``, ``InputName``, ``OutputName`` and
    ``StateName`` describe ``z' = A z + B [y; u]``, ``estimate = C z + D [y; u]``, ready for
    MATLAB's ``ss`` or a State-Space block. A perfect observer adds ``E``; a fractional one ``E``
    and ``alpha``; a Lipschitz one ``G``, ``H`` and ``gamma``, but not its function g. A
    nonlinear one has ``L``, ``P``, ``decay``, ``bounds`` and ``input_bounds`` in place of the four
    matrices, and a filter ``Q``, ``R``, ``G``, ``N``, ``x0`` and ``P0``. The struct ``design``
    holds the equation, the method, the gain and the version of this layout. For a plant from
    `linearize`, the signals in the equations are deviations from ``InputOffset``,
    ``StateOffset`` and ``OutputOffset``.

    Parameters
    ----------
    observer : ObserverDesign
        A design of any family.
    path : str or path
        The file; ``.mat`` is added where it has no suffix. It is replaced whole or not at all.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import tempfile, scipy.io, obstoolbox as ot
    >>> observer = ot.luenberger_observer(([[0]], [[1]], [[1]]), poles=-4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = scipy.io.loadmat(ot.export_mat(observer, f"{folder}/observer"))
    >>> saved["A"].round(9).tolist(), saved["B"].round(9).tolist()
    ([[-4.0]], [[4.0, 1.0]])
    """
    design = as_design(observer, "observer")
    target = as_path(path)
    if not target.suffix[1:].isalpha() and not target.is_dir():  # "motor_v1.2" has no suffix
        target = target.with_name(f"{target.name}.mat")
    # SciPy's writer would do, but Octave cuts its names short where they are not ASCII.
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "observer.mat")
        import_matio().save_to_mat(draft, _variables(design), version="v7", oned_as="col")
        write_whole({target: draft.read_bytes()})
    return target


def _variables(design: Any) -> dict[str, Any]:
    own = dict(design._variables())
    about, version = dict(own.pop("design", {})), 1
    if (point := operating_point(design.plant)) is not None:
        about["operating_point"] = {"x": point.states, "u": point.inputs, "y": point.outputs}
        version = MAT_FORMAT
    if (point := operating_point(design)) is not None:
        own |= {"InputOffset": point.inputs, "OutputOffset": point.outputs}
        own["StateOffset"] = point.states
    return {
        **{key: np.asarray(M, float) for key, M in own.items()},
        "Ts": -1.0 if design.dt is True else float(design.dt or 0),
        "InputName": _cell(design.input_labels),
        "OutputName": _cell(design.output_labels),
        "StateName": _cell(design.state_labels),
        "design": {
            "format": float(version),
            "kind": model_of(design).label,
            "equation": "",
            "method": design.method,
            "label": design.label,
            "measurements": float(design.plant.noutputs),
            "functional": design.functional,
            "gain": np.zeros((0, 0)) if design.gain is None else design.gain,
            "form": "",
            "transform": np.zeros((0, 0)),
            "error_poles": design.error_poles.reshape(-1, 1),
            **about,
        },
    }


def _cell(labels: list[str]) -> Array:
    return np.array(labels, dtype=object).reshape(-1, 1)
