"""A transform and a traced function, joined in machine code.

The transforms take the kernels by address, so they are compiled once for all plants and kept on
disk. A new plant compiles only its kernels, and the few lines that join them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from obstoolbox.families.kalman.core import compiled
from obstoolbox.families.kalman.core.steps import ModelFunction
from obstoolbox.families.kalman.nonlinear import arrays, integration, transforms
from obstoolbox.families.kalman.nonlinear.transforms import Method
from obstoolbox.systems.nonlinear.tracing import JACOBIAN_KERNEL, KERNEL

#: How many joined functions are kept.
_KEPT = 64


@functools.lru_cache(_KEPT)
def joined(
    transform: Callable[..., int], f: Any, df: Any, method: Method, scratch: tuple[int, int, int]
) -> ModelFunction:
    """The model's function of the compiled core. A kernel that is never called may be None."""
    numba = compiled.import_numba()
    kernels = f or _idle(KERNEL), df or _idle(JACOBIAN_KERNEL)
    run, value_of, slope_of = (
        numba.types.CompileResultWAP(*function.overloads.values())
        for function in (_generic(transform), *kernels)
    )

    def function(table, t, h, u, mean, root, value, spread):  # type: ignore[no-untyped-def]
        work = np.empty(scratch)
        run(value_of, slope_of, method, work, table, t, h, u, mean, root, value, spread)

    result = numba.njit(compiled.MODEL_SIGNATURE, nogil=True)(function)
    result.kernels = kernels  # it holds only their addresses
    return result


@functools.cache
def _idle(signature: str) -> Any:
    return compiled.compile_and_keep(_no_value if signature == KERNEL else _no_slope, signature)


def _no_value(t: Any, x: Any, u: Any, value: Any) -> None:
    pass


def _no_slope(t: Any, x: Any, u: Any, value: Any, dx: Any) -> None:
    pass


@functools.cache
def _generic(transform: Callable[..., int]) -> Any:
    numba = _import_numba()
    parse, types = numba.core.sigutils.normalize_signature, numba.types
    kernels = [types.FunctionType(types.void(*parse(k)[0])) for k in (KERNEL, JACOBIAN_KERNEL)]
    method = numba.typeof(Method(0.0, 0.0, integration.Accuracy(0.0, 0.0)))
    arguments = *kernels, method, types.float64[:, :, ::1], *parse(compiled.MODEL_SIGNATURE)[0]
    modules = arrays, integration, transforms
    return compiled.compile_and_keep(transform, types.int64(*arguments), *modules)


@functools.cache
def _import_numba() -> Any:
    numba = compiled.import_numba()
    compiled.register({f: f for f in (*integration.INLINED, *transforms.CALLED)} | arrays.LOOPS)
    compiled.register({f: f for f in integration.CALLED}, inline=False)
    return numba
