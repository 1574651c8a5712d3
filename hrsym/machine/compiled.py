"""How hrsym compiles with numba, and where generated source is kept."""

import hashlib
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from hrsym.machine.cache import KernelCache, cache_folder
from hrsym.machine.files import write

_GENERATED = "hrsym_kernel_"
_loading = threading.Lock()


@cache
def _stamp(layer: str, generated: tuple[str, ...]) -> str:
    """A hash of the compiled source that a kernel of this layer can call, and of the generated modules that it sees."""
    root = Path(__file__).parents[1]
    sources = (path.read_bytes() for folder in ("machine", layer) for path in sorted(root.glob(f"{folder}/**/*.py")))
    compiled = (text for text in sources if re.search(b"numba|machine.compiled", text))
    return hashlib.sha256(b"".join(compiled) + "".join(generated).encode()).hexdigest()[:8]


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_(function: Callable[..., Any]) -> Any:
        # numba's cache sees changes to a kernel's own file, but not to its callees'. A new name makes it start afresh.
        layer = function.__module__.removeprefix("hrsym.").partition(".")[0]
        homes = {str(getattr(value, "__module__", "")) for value in function.__globals__.values()}
        function.__qualname__ += "_" + _stamp(layer, tuple(sorted(h for h in homes if h.startswith(_GENERATED))))
        kernel = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # there is nowhere to write a cache
            kernel._cache = KernelCache(function)
        return kernel

    return compile_


jit = _compiler(fastmath={"contract"})
inline = _compiler(fastmath={"contract"}, _nrt=False, forceinline=True)
bare = _compiler(fastmath={"contract"}, _nrt=False)  # allocates nothing, so its slices need no reference counts
# numba optimises a function again inside each caller above it. These two kinds save some of that wait.
inner = _compiler(fastmath={"contract"}, _nrt=False, no_cpython_wrapper=True)  # has no entry from Python
spliced = _compiler(inline="always")  # is compiled only as part of its caller
careful = _compiler(_nrt=False)  # rounds each operation as it is written
jit_sums = _compiler(fastmath={"contract", "reassoc", "nsz"})  # lets a sum vectorise
inner_sums = _compiler(fastmath={"contract", "reassoc", "nsz"}, _nrt=False, no_cpython_wrapper=True)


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
