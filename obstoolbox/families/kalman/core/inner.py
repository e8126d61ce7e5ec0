"""Numba's options for a function that only compiled code calls. Importing this imports Numba.

Numba turns each function into machine code, and does so again within its caller and its caller's
caller, though only the last is ever run. With `INNER` a function stays as LLVM's intermediate code.
It is still optimised on its own: leaving that out too makes the filters a fifth to a third slower.
"""

from types import SimpleNamespace
from typing import Any

import numba

#: The Numba whose private classes are known to fit, and to gain. Any other compiles as usual.
_KNOWN = (0, 68)

INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

if numba.version_info.short == _KNOWN:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class _LinkedOnly(JITCodeLibrary):
        """Code that is linked into its callers, and has no address of its own."""

        codegen = SimpleNamespace(set_env=lambda name, environment: None)

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class _InnerCompiler(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    INNER["pipeline_class"] = _InnerCompiler
