"""The text of the exported header and source. A user's words enter only through `identifier` and
`comment`."""

import re
import textwrap
import unicodedata
from functools import singledispatch
from string import Template
from typing import Any

import numpy as np

from obstoolbox.files.c.single_precision import check_single_precision
from obstoolbox.files.c.templates import HEADER, SOURCE
from obstoolbox.linalg.tolerances import Array
from obstoolbox.observers.sampled import SampledModel
from obstoolbox.systems.operating import operating_point


def identifier(text: str) -> str:
    """Letters, digits and single underscores; it may be empty, or start with a digit."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")


def comment(text: str) -> str:
    """Printable ASCII that can neither end a comment nor form a trigraph or a line splice."""
    return re.sub(r"[^ -~]|[*?\\]", "_", text)


@singledispatch
def c_files(code: Any, design: Any, prefix: str, real: str, header: str) -> tuple[str, str]:
    """The header and source for what a design's ``_code`` gave. Each form registers its writer."""
    raise TypeError(f"export_c has no writer for a {type(code).__name__}")


@c_files.register
def _from_matrices(
    model: SampledModel, design: Any, prefix: str, real: str, header: str
) -> tuple[str, str]:
    if real == "float":
        check_single_precision(design, model)
    p, macro, options = design.plant.noutputs, prefix.upper(), _options(design, model)
    inputs = design.input_labels
    labels = {"Y": inputs[:p], "U": inputs[p:], "ESTIMATE": design.output_labels}
    enums = [_enum(f"{macro}_{side}", group) for side, group in labels.items() if group]
    used = {key: M for key, M in model.matrices().items() if options.get(key, True)}
    if (point := operating_point(design)) is not None:
        z = np.zeros(len(model.A)) if model.transform is None else point.states
        used |= {"z0": z[None], "s0": point.inputs[None], "estimate0": point.outputs[None]}
    about = f"Observer ({design.label}) of order {len(model.A)}, written by obstoolbox."
    values = {
        "name": prefix,
        "NAME": macro,
        "real": real,
        "header": header,
        "about": comment(about),
        "note": textwrap.fill(model.note, 96).replace("\n", "\n * "),
        "p": p,
        "m": design.ninputs - p,
        "n": len(model.A),
        "q": design.noutputs,
        "terms": 0 if model.G is None else model.G.shape[1],
        # C has no array without entries, so an empty one gets an entry that is never used.
        "room": max(len(model.A), 1),
        "signals": max(design.ninputs, 1),
        "values": 1 if model.G is None else max(model.G.shape[1], 1),
        "unused": "" if design.ninputs else " = {0}",
        "dt": repr(float(model.dt or 0)),
        "positions": "\n".join(enums),
        "tables": "\n\n".join(_table(key, M, real) for key, M in used.items()),
        "function": model.g.c_source("traced", real) if model.g and model.g.is_traced else "",
        "reason": comment(model.g.reason if model.g else ""),
        "substeps": model.substeps,
        "step": _literal((model.dt or 0) / max(model.substeps, 1), real),
    }
    return _fill(HEADER, options, values), _fill(SOURCE, options, values)


def _options(design: Any, model: SampledModel) -> dict[str, bool]:
    """What the conditions in the templates ask for."""
    states, copies = len(model.A) > 0, np.array_equal(model.C, np.eye(len(model.A)))
    return {
        "states": states,
        "point": operating_point(design) is not None,
        "A": states,
        "B": states,
        "inputs": design.ninputs > design.plant.noutputs,
        "dt": model.dt is not None,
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


def _fill(template: str, options: dict[str, bool], values: dict[str, Any]) -> str:
    """Keep the lines whose conditions hold, and then put in the values."""
    kept, holds = [], [True]
    for line in template.splitlines():
        if line.startswith("@if "):
            holds.append(options[line.split()[-1]] != line.startswith("@if not "))
        elif line == "@else":
            holds[-1] = not holds[-1]
        elif line == "@end":
            holds.pop()
        elif all(holds):
            kept.append(line + "\n")
    return Template("".join(kept)).substitute(values)


def _enum(stem: str, labels: list[str]) -> str:
    names: list[str] = []
    for k, label in enumerate(labels):
        # The default label y[0] gives NAME_Y_0, not NAME_Y_Y_0.
        word = str(k) if re.fullmatch(rf"(y|u|[xz]hat)\[{k}\]", label) else identifier(label)
        name = f"{stem}_{word.upper() or k}"
        while name in names:
            name += f"_{k}"
        names.append(name)
    rows = enumerate(zip(names, labels, strict=True))
    lines = [f"    {name} = {k}, /* {comment(label)} */" for k, (name, label) in rows]
    return "\n".join(["enum {", *lines, "};"])


def _table(name: str, M: Array, real: str) -> str:
    if not M.size:
        return f"static const real {name}_[1] = {{0}}; /* it has no entries */"
    rows = [" ".join(f"{_literal(value, real)}," for value in row) for row in M]
    wrapper = textwrap.TextWrapper(100, " " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
    lines = map(wrapper.fill, rows)
    return "\n".join([f"static const real {name}_[{len(M)} * {M.shape[1]}] = {{", *lines, "};"])


def _literal(value: float, real: str) -> str:
    """The shortest digits that read back as the same number."""
    if real == "double":
        return repr(float(value))
    with np.errstate(under="ignore"):  # str would follow NumPy's print options
        return f"{float(np.format_float_scientific(np.float32(value)))!r}f"
