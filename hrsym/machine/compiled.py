"""How hrsym compiles with numba, and where generated source is kept."""

import hashlib
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.registry import CPUDispatcher

from hrsym.machine.cache import KernelCache, cache_folder
from hrsym.machine.files import write
from hrsym.machine.frames import with_room
from hrsym.machine.pipeline import COMPILER

_GENERATED = "hrsym_kernel_"
_loading = threading.Lock()


@cache
def _stamp(layer: str, generated: tuple[str, ...]) -> str:
    """A hash of the compiled source that a kernel of this layer can call, and of the generated modules that it sees."""
    root = Path(__file__).parents[1]
    sources = (path.read_bytes() for folder in ("machine", layer) for path in sorted(root.glob(f"{folder}/**/*.py")))
    compiled = (text for text in sources if re.search(b"numba|machine.compiled", text))
    return hashlib.sha256(b"".join(compiled) + "".join(generated).encode()).hexdigest()[:8]


class _Part(CPUDispatcher):
    """It has no compiled entry from Python, which would crash on calling it."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def _compiler(is_part: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": is_part}

    def compile_(function: Callable[..., Any]) -> Any:
        # numba's cache sees changes to a kernel's own file, but not to its callees'. A new name makes it start afresh.
        layer = function.__module__.removeprefix("hrsym.").partition(".")[0]
        homes = {str(getattr(value, "__module__", "")) for value in function.__globals__.values()}
        function.__qualname__ += "_" + _stamp(layer, tuple(sorted(h for h in homes if h.startswith(_GENERATED))))
        kernel = numba.njit(pipeline_class=COMPILER, **options)(function)
        if is_part:
            kernel.__class__ = _Part
        kernel.compile = partial(with_room, kernel.compile)
        with suppress(RuntimeError, OSError):  # there is nowhere to write a cache
            kernel._cache = KernelCache(function)
        return kernel

    return compile_


_FUSED, _SUMS = {"contract"}, {"contract", "reassoc", "nsz"}  # the second lets a sum vectorise

# Kernels, which Python calls.
jit = _compiler(fastmath=_FUSED)
jit_sums = _compiler(fastmath=_SUMS)
bare = _compiler(fastmath=_FUSED, _nrt=False)  # allocates nothing, so its slices need no reference counts
careful = _compiler(_nrt=False)  # rounds each operation as it is written

# Parts, which kernels call. They compile sooner, and from Python they run as plain functions.
inner = _compiler(is_part=True, fastmath=_FUSED, _nrt=False)
inner_sums = _compiler(is_part=True, fastmath=_SUMS, _nrt=False)
inner_careful = _compiler(is_part=True, _nrt=False)
allocating = _compiler(is_part=True, fastmath=_FUSED)
inline = _compiler(is_part=True, fastmath=_FUSED, _nrt=False, forceinline=True)
spliced = _compiler(is_part=True, inline="always")  # is compiled only as the text of its caller


def load_generated(source: str) -> ModuleType:
    """Run generated source as a module. It gets a file, because numba caches only what has one."""
    name = _GENERATED + hashlib.sha256(source.encode()).hexdigest()[:20]
    with _loading:
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            try:
                if not path.is_file() or path.read_bytes() != source.encode():
                    write(path, source)
            except OSError:
                path = Path(f"<{name}>")
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            exec(compile(source, path, "exec"), module.__dict__)
        return sys.modules[name]
