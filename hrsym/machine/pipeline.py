"""numba's compiler, less the work that it repeats.

numba optimises every function and makes machine code of it, and does both again in each caller above it. Here a
part, which only compiled code calls, waits for the kernel that it ends up in, unless its module sets
`OPTIMISE_EACH_PART`. This rests on numba's private methods, so a release newer than those tried keeps its own compiler.
"""

from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEWEST_TRIED = (0, 68)
_UNNEEDED = "inline_closure_likes", "nopython_rewrites"  # passes for closures and for expressions in whole arrays


class _PartCode(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Keep a copy for the callers, and leave nothing to make machine code of."""
        self._shared_module = self._final_module.clone()
        for own, shared in zip(self._final_module.functions, self._shared_module.functions):
            if not own.is_declaration:
                shared.linkage = Linkage.linkonce_odr if own.linkage == Linkage.external else own.linkage
                own.linkage = Linkage.available_externally

    def _finalize_dynamic_globals(self) -> None:
        """The addresses of other functions are still there, but unused. They need not keep it out of the cache."""


class _Lean(Compiler):
    def define_pipelines(self) -> list[Any]:
        state, (pipeline,) = self.state, super().define_pipelines()
        if state.flags.no_cpython_wrapper and not state.func_id.func.__globals__.get("OPTIMISE_EACH_PART"):
            state.library = _PartCode(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        pipeline.passes = [(step, title) for step, title in pipeline.passes if step.name() not in _UNNEEDED]
        return [pipeline]


COMPILER = _Lean if numba.version_info.short <= _NEWEST_TRIED else Compiler
