"""Two shortcuts through Numba's internals, which `jit.py` takes only on the releases where they have been tested.

Numba optimises every function and makes machine code for it, and does both again in each caller up the chain. Here a
helper is only linked, and optimised as part of its kernel, which halves a first run. And before it loads a cached
kernel, Numba imports all that it would need to compile one, SciPy included, which is a fifth of a short run.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys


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


class HelperCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def load_cached(cache: Any, signature: Any, context: Any) -> Any:
    rtsys.initialize(context)
    return cache._load_overload(signature, context)
