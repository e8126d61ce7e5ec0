"""The recursion under Numba: compiled on first use, and kept on disk.

A model's functions are passed by address, so the passes are compiled once for all models.
"""

import functools
import hashlib
import inspect
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from obstoolbox.families.kalman.core import kernels, passes, steps

#: The signature of a transition or an observation.
MODEL_SIGNATURE = (
    "void(float64[:, ::1], float64, float64, float64[::1], float64[::1], float64[:, ::1], "
    "float64[::1], float64[:, ::1])"
)
#: Sums may be reordered, but NaN keeps its meaning. Nothing is allocated, so no references are
#: counted, which would take longer than the arithmetic.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "_nrt": False}
#: The compiled passes, by the function and the layout of its arguments.
_PASSES: dict[Any, Any] = {}


@functools.cache
def import_numba() -> Any:
    """Numba, once it knows the functions of `kernels` and `steps`, which models may then call."""
    import numba

    register({function: function for function in (*steps.CALLED, *passes.CALLED)} | kernels.LOOPS)
    return numba


def register(bodies: Mapping[Any, Any], inline: bool = True) -> None:
    """Let compiled code call these functions, each of which it runs as its body."""
    from numba.extending import overload

    for function, body in bodies.items():
        options = {"forceinline": inline, "no_cfunc_wrapper": True, **_OPTIONS}
        overload(function, jit_options=options, strict=False)(lambda *_, body=body: body)


@functools.cache
def model_function(function: steps.ModelFunction) -> steps.ModelFunction:
    """A transition or observation that is written in a module of the toolbox, compiled."""
    return compile_and_keep(function, MODEL_SIGNATURE)


def forward(transition: Any, observation: Any, *arrays: Any) -> int:
    """`passes.forward`, for functions of the `MODEL_SIGNATURE`."""
    return _pass(passes.forward, 2, arrays)(transition, observation, *arrays)


def backward(*arrays: Any) -> None:
    """`passes.backward`."""
    _pass(passes.backward, 0, arrays)(*arrays)


def _pass(function: Callable[..., Any], models: int, others: tuple[Any, ...]) -> Any:
    # Asking Numba for the types takes far longer than a short pass, so it is asked once a layout.
    if (key := (function, _layout(others))) not in _PASSES:
        numba = import_numba()
        arguments, result = numba.core.sigutils.normalize_signature(MODEL_SIGNATURE)
        addresses = (numba.types.FunctionType(result(*arguments)),) * models
        _PASSES[key] = _compiled_pass(function, (*addresses, *map(numba.typeof, others)))
    return _PASSES[key]


def _layout(value: Any) -> Any:
    """All that decides the Numba type of an array, a number, or a tuple of such."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return tuple(map(_layout, value)) if isinstance(value, tuple) else type(value)


@functools.cache
def _compiled_pass(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    return compile_and_keep(function, signature)


def is_kept() -> bool:
    """Whether the forward pass has been compiled, in this process or in one before."""
    return bool(_PASSES) or _is_on_disk()


@functools.cache
def _is_on_disk() -> bool:
    named = _named(passes.forward)
    try:
        folder = Path(import_numba().njit(cache=True)(named).stats.cache_path)
        return any(folder.glob(f"*{named.__qualname__}*"))
    except (RuntimeError, OSError):  # there is nowhere to keep it
        return False


def _named(function: Any, *modules: types.ModuleType) -> Any:
    # Numba's cache watches one file, so the name under which it is kept stands for the others.
    named = types.FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{function.__name__}_{_digest(*modules)}"
    return named


def compile_and_keep(function: Any, signature: Any, *modules: types.ModuleType) -> Any:
    """Compile a function that calls into the core and these `modules`, or load it from disk."""
    numba, named = import_numba(), _named(function, *modules)
    try:
        return numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(named)
    except (RuntimeError, OSError):  # there is nowhere to keep it
        return numba.njit(signature, nogil=True, **_OPTIONS)(named)


@functools.cache
def _digest(*others: types.ModuleType) -> str:
    texts = [inspect.getsource(module) for module in (kernels, steps, passes, *others)]
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:12]
