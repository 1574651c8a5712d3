"""A run's progress on disk."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hrsym.errors import FileError, ModelError, warn
from hrsym.kernels.types import Array
from hrsym.machine.files import explained, write
from hrsym.simulation.sampling import DRAWING

Tally = dict[str, Array]  # sums over samples; names that start with "max" are maxima


class Progress(NamedTuple):
    """One value, so that Ctrl-C cannot tear it."""

    blocks: int
    tally: Tally


class _Stored(NamedTuple):
    drawing: int  # the format
    fingerprint: str  # of the job
    progress: Progress


def _read(path: Path) -> _Stored | None:
    """None if there is no checkpoint yet."""
    with explained("read", path):
        if not path.exists():
            return None
        content = path.read_bytes()
    try:
        with np.load(io.BytesIO(content)) as stored:
            tally = {name: stored[name] for name in stored.files}
        version, fingerprint, done = (tally.pop(name).item() for name in ("format", "job", "done"))
    except Exception:  # a damaged archive fails in many ways
        raise ModelError(
            f"{path} is not a checkpoint of hrsym's, or is damaged: choose another path, or remove it"
        ) from None
    if version > DRAWING:
        raise ModelError(f"{path} has checkpoint format {version}, newer than this hrsym reads: upgrade hrsym")
    return _Stored(version, fingerprint, Progress(done, tally))


def stored_drawing(path: Path) -> int:
    return stored.drawing if (stored := _read(path)) else DRAWING


@dataclass
class Checkpoint:
    path: Path
    fingerprint: str  # of the job
    drawing: int
    has_failed: bool = False

    def resume(self) -> Progress:
        _, fingerprint, progress = _read(self.path) or (self.drawing, self.fingerprint, Progress(0, {}))
        if fingerprint != self.fingerprint:
            raise ModelError(
                f"{self.path} is the checkpoint of another gas, grid, seed or sample count: choose another path"
            )
        self._write(progress)  # an unwritable path fails now, not after hours
        return progress

    def store(self, progress: Progress) -> None:
        """A disk that fills up does not end the run, whose result would be lost."""
        try:
            self._write(progress)
        except FileError as error:
            if not self.has_failed:
                warn(f"{error}. The run goes on, and the checkpoint keeps its earlier state", RuntimeWarning)
            self.has_failed = True

    def _write(self, progress: Progress) -> None:
        content = io.BytesIO()
        np.savez(content, format=self.drawing, job=self.fingerprint, done=progress.blocks, **progress.tally)
        write(self.path, content.getvalue())
