"""What a filter knows of its plant: the interface that the core asks, and the linear model."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.families.kalman.core import compiled
from obstoolbox.families.kalman.core.steps import (
    ModelFunction,
    affine_observation,
    affine_transition,
)
from obstoolbox.families.kalman.noise import Noise
from obstoolbox.linalg.covariance import NoisySampler, lower_root
from obstoolbox.linalg.tolerances import Array

#: A linear transition or observation in C, by the name of the function.
AFFINE_C = {
    name: f"""\
/* value = table * [mean; u; 1], spread = table * root */
static void {name}(real t,
    const real *u, const real *mean, const real *root, real *value, real *spread)
{{
    const real *row = {name}_;
    int i, j;
    multiply(row, TABLE, root, NS, spread, WIDTH, {rows}, NX, {tol});
    for (i = 0; i < {rows}; i++, row += TABLE) {{
        value[i] = row[TABLE - 1];
        for (j = 0; j < TABLE - 1; j++) value[i] += row[j] * (j < NX ? mean[j] : u[j - NX]);
    }}
    (void)t;
}}
"""
    for name, rows, tol in (("transition", "NX", "0"), ("observation", "NY", "ROUNDING"))
}


class Steps(NamedTuple):
    """A model over steps of several lengths. Each array has a first axis, one entry a length."""

    tables: Array  # for the transition
    noise: Array  # a square root of the covariance of the noise that a step adds to the state
    cross: Array  # the covariance of that noise with the v of the sample before


class FilterModel(abc.ABC):
    """A plant as the recursion takes it. `core.steps` states the form of its two functions."""

    #: The table of the observation.
    output_table: Array
    #: How many sources of their own the transition and the observation have.
    own_sources: tuple[int, int] = (0, 0)
    #: Whether `functions` can give compiled ones.
    can_compile: bool = True
    #: The inputs that the observation reads. A loop through the others is not algebraic.
    direct_inputs: Sequence[int]
    #: What compiling it takes, over the time that Numba needs to load a linear filter.
    compile_cost = 1.0
    #: The same for the first time after installing, when the passes must be compiled too.
    first_compile_cost = 16.0
    #: What its functions have cost in Python so far, in samples of a linear filter.
    effort = 0.0

    @abc.abstractmethod
    def functions(self, compile: bool) -> tuple[ModelFunction, ModelFunction]:
        """The transition and the observation; if compiled, of `core.compiled.MODEL_SIGNATURE`."""

    @abc.abstractmethod
    def steps(self, lengths: Array) -> Steps:
        """Its data for steps of these lengths, some of which may be 0."""

    def absorb(self, tables: Array, noise: Array, lengths: Array) -> tuple[Array, Array]:
        """The tables and the process noise, less any noise that the transition adds itself."""
        return tables, noise

    def watched(self, faults: list[str]) -> tuple[ModelFunction, ModelFunction]:
        """Its functions in Python, which describe in `faults` each value that is not finite."""
        return self.functions(False)

    @abc.abstractmethod
    def c_source(self, real: str) -> str:
        """The same two functions in C, as `FilterCode` describes them."""


class AffineModel(FilterModel):
    """``x' = A x + B u + drift + G w``, ``y = C x + D u + bias + v``."""

    def __init__(self, plant: Any, noise: Noise, drift: Any = 0.0, bias: Any = 0.0) -> None:
        n, p = plant.nstates, plant.noutputs
        inputs = np.column_stack([plant.B, np.broadcast_to(drift, n)])
        self.output_table = np.ascontiguousarray(
            np.column_stack([plant.C, plant.D, np.broadcast_to(bias, p)])
        )
        self.direct_inputs = np.flatnonzero(plant.D.any(axis=0)).tolist()
        # The covariance of w with v is integrated over a step as a held input is.
        held = np.hstack([inputs, noise.G @ noise.N])
        self._matrices = plant.A.copy(), held, noise.process_root()
        self._sampler = None if plant.dt else NoisySampler(*self._matrices)
        self._width = inputs.shape[1]

    def functions(self, compile: bool) -> tuple[ModelFunction, ModelFunction]:
        if not compile:
            return affine_transition, affine_observation
        return tuple(map(compiled.model_function, self.functions(False)))  # type: ignore[return-value]

    def steps(self, lengths: Array) -> Steps:
        if self._sampler is None:
            A, B, root = (np.broadcast_to(M, (len(lengths), *M.shape)) for M in self._matrices)
            root = lower_root(root) if root.shape[2] > root.shape[1] else root
        else:
            A, B, root = self._sampler(lengths)
        tables = np.concatenate([A, B[:, :, : self._width]], axis=2)
        return Steps(tables, root, B[:, :, self._width :])

    def c_source(self, real: str) -> str:
        return "\n".join(AFFINE_C.values())
