"""A nonlinear plant as the recursion takes it. An equation that is linear is taken exactly."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from obstoolbox.families.kalman.core.steps import ModelFunction
from obstoolbox.families.kalman.model import AFFINE_C, AffineModel, FilterModel, Steps
from obstoolbox.families.kalman.noise import Noise
from obstoolbox.families.kalman.nonlinear.c_text import c_function, c_support
from obstoolbox.families.kalman.nonlinear.equations import Equation
from obstoolbox.families.kalman.nonlinear.integration import SLOTS, exponential_step, no_step
from obstoolbox.families.kalman.nonlinear.machine_code import joined
from obstoolbox.families.kalman.nonlinear.transforms import (
    Method,
    integrated,
    linearised,
    unscented,
)
from obstoolbox.linalg.tolerances import Array

#: The widest tolerance for a step along a jump, in standard deviations.
_ALONG_A_JUMP = 0.03
#: As `FilterModel` counts them: its own kernels; and at first also the transforms and the passes.
_COMPILE_COSTS = 10.0, 36.0


class Part(NamedTuple):
    """A transition or an observation that is not linear."""

    equation: Equation
    transform: Callable[..., int]
    scratch: tuple[int, int, int]
    own_sources: int


class NonlinearModel(FilterModel):
    """``x' = f(t, x, u) + G w``, ``y = h(t, x, u) + v``, linearised or by sigma points."""

    def __init__(
        self,
        equations: tuple[Equation, Equation],
        continuous: bool,
        noise: Noise,
        periods: Array,
        method: Method,
    ) -> None:
        (update, output), (n, p) = equations, (len(noise.G), len(noise.R))
        if update.may_jump:
            loosest = max(method.accuracy.tol, _ALONG_A_JUMP)
            method = method._replace(accuracy=method.accuracy._replace(loosest=loosest))
        self._method, self._continuous = method, continuous
        self._root, self._cross = noise.process_root(), noise.G @ noise.N
        self._shared = p if noise.N.any() else 0
        self._parts = self._part(update, continuous), self._part(output, False)
        (A, B, drift), (C, D, bias) = (e.affine or _nothing(e) for e in equations)
        sizes = {"nstates": n, "noutputs": p, "dt": not continuous}
        self._affine = AffineModel(SimpleNamespace(A=A, B=B, C=C, D=D, **sizes), noise, drift, bias)
        self.output_table = periods[None].copy() if self._parts[1] else self._affine.output_table
        self.direct_inputs = output.inputs
        first, second = (part.own_sources if part else 0 for part in self._parts)
        self.own_sources = first, second
        self.can_compile = all(e.traced.is_traced for e in equations)
        if any(self._parts):
            self.compile_cost, self.first_compile_cost = _COMPILE_COSTS

    @property
    def effort(self) -> float:  # type: ignore[override]
        """It counts all models of these equations, such as those of one fit."""
        return sum(part.equation.effort for part in self._parts if part)

    def _part(self, equation: Equation, flows: bool) -> Part | None:
        n, size, sigma = equation.traced.states, equation.traced.size, bool(self._method.reach)
        if equation.affine:
            return None
        if flows:
            rows = 1 + n * (1 + sigma) + self._shared + n
            return Part(equation, integrated, (SLOTS, rows, n), n * (1 + sigma))
        if sigma:
            return Part(equation, unscented, (2, 2 * n + 1, max(n, size)), n)
        return Part(equation, linearised, (1, size, n), 0)

    def functions(self, compile: bool) -> tuple[ModelFunction, ModelFunction]:
        return self._both(self._compiled if compile else self._in_python, compile)

    def watched(self, faults: list[str]) -> tuple[ModelFunction, ModelFunction]:
        return self._both(lambda part: self._in_python(part, faults), False)

    def _both(self, made: Callable[[Part], ModelFunction], compile: bool) -> Any:
        return tuple(
            made(part) if part else self._affine.functions(compile)[k]
            for k, part in enumerate(self._parts)
        )

    def _in_python(self, part: Part, faults: list[str] | None = None) -> ModelFunction:
        equation, transform, scratch, _ = part
        kernels: list[Any] = [equation.value, equation.linearised]
        if faults is not None:
            kernels = [equation.watching(kernel, faults) for kernel in kernels]

        def stiff_step(*arguments: Any) -> bool:
            equation.stiff = True
            return exponential_step(*arguments)

        kernels = [stiff_step, *kernels] if transform is integrated else kernels

        def function(*arguments: Any) -> None:
            equation.effort += transform(*kernels, self._method, np.empty(scratch), *arguments)

        return function

    def _compiled(self, part: Part) -> ModelFunction:
        traced, method = part.equation.traced, self._method
        f = traced.kernel() if method.reach else None
        df = None if part.transform is unscented else traced.kernel(jacobian=True)
        step = exponential_step if part.equation.stiff else no_step
        return joined(
            part.transform,
            step if part.transform is integrated else None,
            f,
            df,
            method,
            part.scratch,
        )

    def steps(self, lengths: Array) -> Steps:
        if not self._parts[0]:
            return self._affine.steps(lengths)
        h = lengths[:, None, None] if self._continuous else np.ones((len(lengths), 1, 1))
        no_periods = np.zeros((len(lengths), 1, len(self._root)))
        return Steps(no_periods, np.sqrt(h) * self._root, h * self._cross)

    def absorb(self, tables: Array, noise: Array, lengths: Array) -> tuple[Array, Array]:
        """What noise adds to a continuous state depends on its path, so the flow carries it."""
        if not (self._parts[0] and self._continuous):
            return tables, noise
        shared, intensity = noise[:, :, : self._shared], self._root @ self._root.T
        drives = shared.mT / np.where(lengths > 0, lengths, 1)[:, None, None]
        intensities = np.broadcast_to(intensity, (len(drives), *intensity.shape))
        return np.concatenate([drives, intensities], axis=1), np.zeros_like(shared)

    def c_source(self, real: str) -> str:
        used = {part.transform for part in self._parts if part}
        texts = [
            c_function(name, part.equation.traced, part.transform, self._method, real)
            if part
            else AFFINE_C[name]
            for name, part in zip(AFFINE_C, self._parts, strict=True)
        ]
        return "\n".join([*c_support(used, self._method, real), *texts])


def _nothing(equation: Equation) -> tuple[Array, Array, Array]:
    f = equation.traced
    return np.zeros((f.size, f.states)), np.zeros((f.size, f.inputs)), np.zeros(f.size)
