"""What the exported code of a time-varying filter computes at each sample."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from obstoolbox.linalg.tolerances import Array


@dataclass(frozen=True, kw_only=True)
class FilterCode:
    """The data of a square-root filter at a fixed period, and its model as C.

    ``model(real)`` gives the text of ``transition`` and ``observation``, both of the form::

        static void function(real t, const real *u, const real *mean, const real *root,
            real *value, real *spread)

    They do what the model's functions do in Python. Matrices lie row after row: `root` has rows of
    ``NS`` entries and `spread` of ``WIDTH``, the last of which are the model's own sources. The
    text may use the sizes ``NX``, ``NY`` and ``NU``, the period ``DT``, the tables ``transition_``
    and ``observation_``, <math.h>, and the functions ``multiply`` and ``triangularise``.
    """

    dt: float | None  # None where it is unspecified
    mean: Array  # of the prior, as are the next two
    root: Array
    diffuse: Array
    process_noise: Array  # square roots, as is the next
    measurement_noise: Array
    periods: Array  # at which each output wraps, or 0
    limits: Array  # of the normalised innovation squared, by its degrees of freedom
    transition: Array  # the model's tables
    observation: Array
    own_sources: tuple[int, int]
    model: Callable[[str], str]
    direct_inputs: Sequence[int] = ()  # those that the observation reads
    steady: Any = None  # the linear observer that it settles to, by which float is judged
