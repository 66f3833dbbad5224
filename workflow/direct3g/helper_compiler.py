"""Numba's compiler, less the work that is wasted on a function which only kernels call.

Numba optimises each such helper and makes its machine code. But a kernel takes in the helper's
intermediate code, and does both again. Leaving out the first time saves a fifth of all compiling.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    # With no machine code, there is no place for the helper's Python environment.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# This rests on Numba's private methods, so a version that we have not tried compiles as usual.
HELPER_COMPILER = _HelperCompiler if numba.version_info.short == (0, 68) else Compiler
