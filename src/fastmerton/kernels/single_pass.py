"""Have LLVM optimise a helper only as part of the kernel that calls it.

Numba optimises every function and makes machine code for it, and does both again in each caller up the chain. That
was half of a first run. Skipping it needs Numba's internals, so it is done only on releases where it has been tested.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = (0, 61) <= tuple(numba.version_info.short) <= (0, 68)


class _NoEnvironment:
    def set_env(self, name: str, environment: Any) -> None:
        """Helpers touch no Python objects, so they need none."""


class _LinkOnly(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEnvironment() if self._finalized else self._codegen


class _HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


HELPER_OPTIONS: dict[str, Any] = {"pipeline_class": _HelperCompiler} if _TESTED else {}
