"""Names, numbers and templates in C. A user's words enter only by `identifier` and `comment`."""

import re
import textwrap
import unicodedata
from string import Template
from typing import Any

import numpy as np

from obstoolbox.errors import NotApplicableError
from obstoolbox.linalg.tolerances import Array

#: Stands for no limit, and becomes INFINITY in float.
LARGEST = np.finfo(float).max


def identifier(text: str) -> str:
    """Letters, digits and single underscores; it may be empty, or start with a digit."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")


def comment(text: str) -> str:
    """Printable ASCII that can neither end a comment nor form a trigraph or a line splice."""
    return re.sub(r"[^ -~]|[*?\\]", "_", text)


def fill(template: str, options: dict[str, bool], values: dict[str, Any]) -> str:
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


def enum(stem: str, labels: list[str]) -> str:
    """An enumeration that names the position of each label."""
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


def table(name: str, M: Array, real: str) -> str:
    """A matrix as the constant array ``name_``, row after row."""
    if not M.size:
        return f"static const real {name}_[1] = {{0}}; /* it has no entries */"
    rows = [" ".join(f"{literal(value, real)}," for value in row) for row in M]
    wrapper = textwrap.TextWrapper(100, " " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
    lines = map(wrapper.fill, rows)
    return "\n".join([f"static const real {name}_[{len(M)} * {M.shape[1]}] = {{", *lines, "};"])


def literal(value: float, real: str) -> str:
    """The shortest digits that read back as the same number."""
    if real == "double":
        return repr(float(value))
    with np.errstate(under="ignore"):  # str would follow NumPy's print options
        return f"{float(np.format_float_scientific(np.float32(value)))!r}f"


def check_range(real: str, *coefficients: Any) -> None:
    """Refuse numbers that the precision cannot hold."""
    sizes = np.abs(np.concatenate([[0], *map(np.ravel, coefficients)]))
    largest = sizes[sizes < LARGEST].max()
    if real == "float" and largest > float(np.finfo(np.float32).max):
        raise NotApplicableError(
            f"a coefficient of {largest:.3g} does not fit a float; use precision='double'"
        )
