"""Paths as users give them, and writes that leave the old file or the new one, never a part."""

import errno
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hrsym.errors import FileError, ModelError

_FULL = "free some space, or choose another disk"
_MENDS = {errno.ENOSPC: _FULL, errno.EFBIG: _FULL, errno.EDQUOT: _FULL}
_RETRIES = (0.01, 0.1, 0.5)  # seconds. Windows replaces no file while a reader, or a virus scanner, has it open.


def checked_path(path: Any, name: str = "path") -> Path:
    """With ~ for the home folder, unless a file has that very name."""
    if not isinstance(path, str | os.PathLike) or not (text := os.fsdecode(path)) or "\0" in text:
        raise ModelError(f"{name} = {path!r:.80} is not a file's name: give one as a string or a Path")
    return Path(text if os.path.lexists(text) else os.path.expanduser(text))


@contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """Turn the system's refusal into an error that names the path, the cause and the mend."""
    try:
        yield
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        if os.path.isdir(path) and action != "make the folder":
            cause = "it is a folder"
        elif blocking := [parent for parent in path.parents if os.path.isfile(parent)]:
            cause = f"{blocking[0]} is a file, not a folder"
        elif action == "read" and isinstance(error, FileNotFoundError):
            cause = "it does not exist"
        mend = _MENDS.get(error.errno or 0, "give another path")
        raise FileError(f"cannot {action} {path}: {cause}: {mend}", error.errno) from None


def make_folder(path: Path) -> None:
    with explained("make the folder", path):
        path.mkdir(parents=True, exist_ok=True)


def write(path: Path, content: bytes | str) -> None:
    """Text is written as UTF-8. The content is ready beforehand, so no library meets a write that fails."""
    with explained("write", path):
        target = Path(os.path.realpath(path))  # a link stays a link
        if target.exists() and not target.is_file():
            raise OSError(errno.EINVAL, "it is no ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex[:12]}.draft")
        try:
            with draft.open("xb") as file:
                file.write(content.encode("utf-8", "replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    for pause in _RETRIES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)
