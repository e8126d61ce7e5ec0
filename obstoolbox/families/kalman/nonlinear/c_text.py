"""A nonlinear filter's transition and observation as C, with the plant's own functions."""

import textwrap
from collections.abc import Callable, Collection
from string import Template
from typing import Any

import numpy as np

from obstoolbox.families.kalman.nonlinear import c_templates, integration
from obstoolbox.families.kalman.nonlinear.transforms import (
    Method,
    integrated,
    linearised,
    unscented,
)
from obstoolbox.systems.nonlinear.tracing import Traced

_BODIES = {
    linearised: c_templates.LINEARISED,
    unscented: c_templates.UNSCENTED,
    integrated: c_templates.INTEGRATED,
}
#: The integrator's FLOOR, SMALLEST and SHORTEST, by the type of the numbers.
_LIMITS = {
    "double": (integration.FLOOR, integration.SMALLEST, integration.SHORTEST),
    "float": (3e-7, 1e-18, 1e-6),
}


def c_support(used: Collection[Callable[..., int]], method: Method, real: str) -> list[str]:
    """What both functions share, given the transforms that they use."""
    return [_filled(c_templates.SIGMA_POINTS, method, real)] if used and method.reach else []


def c_function(
    name: str, traced: Traced, transform: Callable[..., int], method: Method, real: str
) -> str:
    """The "transition" or the "observation" of a `FilterCode`, after all that it calls."""
    texts = [traced.c_source(f"{name}_value", real)] if method.reach else []
    if transform is not unscented:
        texts.append(traced.c_source(f"{name}_slope", real, jacobian=True))
    template = c_templates.INTEGRATION if transform is integrated else ""
    template += c_templates.SIGNATURE + _BODIES[transform]
    size = "NX" if name == "transition" else "NY"
    return "\n".join([*texts, _filled(template, method, real, name=name, size=size)])


def _filled(template: str, method: Method, real: str, **words: str) -> str:
    suffix = "f" if real == "float" else ""

    def literal(values: Any) -> str:
        text = ", ".join(f"{float(value)!r}{suffix}" for value in np.ravel(values))
        indent = " " * 8
        return f"\n{textwrap.indent(textwrap.fill(text, 90), indent)}" if np.ndim(values) else text

    numbers = {
        "reach": method.reach,
        "kurtosis": method.kurtosis,
        **method.accuracy._asdict(),
        **dict(zip(("floor", "smallest", "shortest"), _LIMITS[real], strict=True)),
        "times": integration.TIMES,
        "weights": integration.WEIGHTS,
        "extrapolation": integration.EXTRAPOLATION,
    }
    return Template(template).substitute(
        {key: literal(value) for key, value in numbers.items()},
        **(c_templates.UNSCENTED_FLOW if method.reach else c_templates.EXTENDED_FLOW),
        **words,
        f=suffix,
        terms=integration.TERMS,
        halvings=integration.HALVINGS,
        most_steps=integration.MOST_STEPS,
        patience=integration.PATIENCE,
    )
