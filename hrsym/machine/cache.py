"""The cache of compiled kernels, which only saves time: a damaged entry is rebuilt, and a full disk is passed over."""

import hashlib
import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from hrsym.version import __version__


def cache_folder() -> Path:
    return Path(os.environ.get("HRSYM_CACHE") or platformdirs.user_cache_dir("hrsym")) / __version__


def _digest(key: Any, content: bytes) -> bytes:
    return hashlib.sha256(repr(key).encode() + content).digest()


class _CheckedEntries:
    """numba's files, with a digest in each. Damaged machine code, or another signature's, would crash the process."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        digest, content = self._files.load(key) or (None, b"")
        return pickle.loads(content) if digest == _digest(key, content) else None

    def save(self, key: Any, kernel: Any) -> None:
        content = dumps(kernel)
        entry = _digest(key, content), content
        try:
            self._files.save(key, entry)
        except OSError:
            raise
        except Exception:  # the index is damaged, and unpickling can fail in any way
            self.flush()
            self._files.save(key, entry)


class KernelCache(FunctionCache):
    _cache_file: Any

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedEntries(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, kernel)
