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
from obstoolbox.families.kalman.nonlinear.integration import Step, no_step
from obstoolbox.families.kalman.nonlinear.transforms import Method
from obstoolbox.systems.nonlinear.tracing import JACOBIAN_KERNEL, KERNEL

#: How many joined functions are kept.
_KEPT = 64


@functools.lru_cache(_KEPT)
def joined(
    transform: Callable[..., int],
    step: Any,
    f: Any,
    df: Any,
    method: Method,
    scratch: tuple[int, int, int],
) -> ModelFunction:
    """The model's function of the compiled core. A step or kernel that it never calls is None."""
    numba = compiled.import_numba()
    kernels = f or _idle(KERNEL), df or _idle(JACOBIAN_KERNEL)
    run, value_of, slope_of = map(_address, (_generic(transform), *kernels))
    stiff = step and _address(_stiff_step(step))

    def mapped(table, t, h, u, mean, root, value, spread):  # type: ignore[no-untyped-def]
        work = np.empty(scratch)
        run(value_of, slope_of, method, work, table, t, h, u, mean, root, value, spread)

    def flowed(table, t, h, u, mean, root, value, spread):  # type: ignore[no-untyped-def]
        work = np.empty(scratch)
        run(stiff, value_of, slope_of, method, work, table, t, h, u, mean, root, value, spread)

    result = numba.njit(compiled.MODEL_SIGNATURE, nogil=True)(flowed if stiff else mapped)
    result.kernels = kernels  # it holds only their addresses
    return result


@functools.cache
def _idle(signature: str) -> Any:
    return compiled.compile_and_keep(_no_value if signature == KERNEL else _no_slope, signature)


def _no_value(t: Any, x: Any, u: Any, value: Any) -> None:
    pass


def _no_slope(t: Any, x: Any, u: Any, value: Any, dx: Any) -> None:
    pass


def _address(function: Any) -> Any:
    return _import_numba().types.CompileResultWAP(*function.overloads.values())


@functools.cache
def _generic(transform: Callable[..., int]) -> Any:
    numba = _import_numba()
    method = numba.typeof(Method(0.0, 0.0, integration.Accuracy(0.0, 0.0)))
    first = (
        [numba.typeof(_address(_stiff_step(no_step)))] if transform is transforms.integrated else []
    )
    own = *first, *_kernel_types(), method, numba.types.float64[:, :, ::1]
    signature = numba.types.int64(*own, *_arguments(compiled.MODEL_SIGNATURE))
    return compiled.compile_and_keep(transform, signature, arrays, integration, transforms)


@functools.cache
def _stiff_step(step: Step) -> Any:
    numba = _import_numba()
    flow = numba.typeof(integration.Flow(0, 0, np.eye(2), np.ones(2), np.ones((2, 2, 2))))
    signature = numba.boolean(*_kernel_types(), flow, numba.float64, numba.float64)
    return compiled.compile_and_keep(step, signature, arrays, integration)


def _kernel_types() -> list[Any]:
    types = _import_numba().types
    return [types.FunctionType(types.void(*_arguments(k))) for k in (KERNEL, JACOBIAN_KERNEL)]


def _arguments(signature: str) -> Any:
    return _import_numba().core.sigutils.normalize_signature(signature)[0]


@functools.cache
def _import_numba() -> Any:
    numba = compiled.import_numba()
    compiled.register({f: f for f in (*integration.INLINED, *transforms.CALLED)} | arrays.LOOPS)
    compiled.register({f: f for f in integration.CALLED}, inline=False)
    return numba
