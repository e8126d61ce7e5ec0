"""The header and source of a linear or Lipschitz observer."""

import textwrap
from typing import Any

import numpy as np

from obstoolbox.files.c.interface import c_files, observer_files
from obstoolbox.files.c.linear_templates import HEADER, SOURCE
from obstoolbox.files.c.single_precision import check_single_precision
from obstoolbox.files.c.syntax import comment, literal, table
from obstoolbox.files.c.target import Target
from obstoolbox.observers.sampled import SampledModel
from obstoolbox.systems.operating import operating_point


@c_files.register
def linear_files(model: SampledModel, design: Any, target: Target) -> tuple[str, str]:
    """The writer of `c_files` for a `SampledModel`."""
    real, options = target.real, _options(design, model)
    if real == "float":
        check_single_precision(design, model)
    used = {key: M for key, M in model.matrices().items() if options.get(key, True)}
    if (point := operating_point(design)) is not None:
        z = np.zeros(len(model.A)) if model.transform is None else point.states
        used |= {"z0": z[None], "s0": point.inputs[None], "estimate0": point.outputs[None]}
    about = f"Observer ({design.label}) of order {len(model.A)}, written by obstoolbox."
    values = {
        "about": comment(about),
        "note": textwrap.fill(model.note, 96).replace("\n", "\n * "),
        "n": len(model.A),
        "terms": 0 if model.G is None else model.G.shape[1],
        # C has no array without entries, so an empty one gets an entry that is never used.
        "room": max(len(model.A), 1),
        "signals": max(design.ninputs, 1),
        "values": 1 if model.G is None else max(model.G.shape[1], 1),
        "unused": "" if design.ninputs else " = {0}",
        "tables": "\n\n".join(table(key, M, real) for key, M in used.items()),
        "function": model.g.c_source("traced", real) if model.g and model.g.is_traced else "",
        "reason": comment(model.g.reason if model.g else ""),
        "substeps": model.substeps,
        "step": literal((model.dt or 0) / max(model.substeps, 1), real),
    }
    return observer_files((HEADER, SOURCE), design, target, model.dt, options, values)


def _options(design: Any, model: SampledModel) -> dict[str, bool]:
    """What the conditions in the templates ask for."""
    states, copies = len(model.A) > 0, np.array_equal(model.C, np.eye(len(model.A)))
    return {
        "states": states,
        "point": operating_point(design) is not None,
        "A": states,
        "B": states,
        "note": bool(model.note),
        "g": model.G is not None,
        "traced": model.g is not None and model.g.is_traced,
        "G": states,
        "integrated": model.substeps > 0,
        "ramp": model.ramp is not None,
        "B1": model.B1 is not None,
        "started": model.substeps > 0 or model.B1 is not None,
        "C": states and not copies,
        "copies": states and copies,
        "D": bool(model.D.any()) or not states,
    }
