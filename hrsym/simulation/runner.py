"""Running a job's blocks on threads or on any executor, and adding them up in order, so that the bits never change."""

import hashlib
import json
import math
import os
import time
import zipfile
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from tqdm import tqdm

from hrsym.errors import ModelError
from hrsym.io.records import to_json
from hrsym.kernels.types import Array
from hrsym.machine.files import atomic
from hrsym.machine.progress import DELAY, is_watched
from hrsym.machine.threads import thread_count
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.values import floats, whole
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import Source, source
from hrsym.simulation.sampling import DRAWING
from hrsym.simulation.streams import Stream

Tally = dict[str, Array]  # sums over samples; names that start with "max" are maxima


class Options(TypedDict, total=False):
    """How a simulation runs. None of it changes the result."""

    executor: Executor | None
    checkpoint: str | os.PathLike[str] | None
    checkpoint_seconds: float
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Job:
    """`measure(source, stream, samples, times, *settings)` tallies one block."""

    measure: Callable[..., Tally]
    gas: Gas
    window: Window
    times: Array
    settings: tuple[Any, ...]
    samples: int
    seed: int
    tally_size: int = 0  # numbers to add up for each sample

    @property
    def source(self) -> Source:
        return source(self.gas, self.window)

    @property
    def block_samples(self) -> int:
        cost = (sum(self.source.means) + self.tally_size / 8 + 4) * len(self.times)
        return math.ceil(np.clip(cost * self.samples / 256, 2**21, 2**26) / cost)

    def block(self, number: int) -> Tally:
        samples = min(self.block_samples, self.samples - number * self.block_samples)
        return self.measure(self.source, Stream(self.seed, number), samples, self.times, *self.settings)

    @property
    def fingerprint(self) -> str:
        arrays = [np.asarray(value, float).tolist() for value in (self.times, *self.settings)]
        text = json.dumps([self.measure.__name__, to_json(self.gas), arrays, self.samples, self.seed])
        return hashlib.sha256(text.encode()).hexdigest()


def checked_request(gas: Gas, t: Any, samples: Any, seed: Any) -> tuple[Array, int, int]:
    checked_gas(gas).require_numbers("a simulation")
    times = np.atleast_1d(floats(t, "t"))
    if times.ndim != 1 or not times.size or times.min() < 0 or len(set(times)) < len(times):
        raise ModelError(f"t = {t!r:.80} is not a time or a list of distinct times: give t ≥ 0")
    return times, whole(samples, "samples", 1, "samples"), whole(seed, "seed")


def _added(total: Tally, part: Tally) -> Tally:
    if not total:
        return part
    return {
        name: np.maximum(total[name], new) if name.startswith("max") else total[name] + new
        for name, new in part.items()
    }


def _in_order(job: Job, numbers: range, executor: Executor, ahead: int) -> Generator[Tally, None, None]:
    pending: deque[Future[Tally]] = deque()
    try:
        for number in numbers:
            pending.append(executor.submit(job.block, number))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _read(path: Path) -> tuple[int, str, int, Tally]:
    """A checkpoint's format, job, number of blocks done, and tally."""
    try:
        with np.load(path) as stored:
            tally = {name: stored[name] for name in stored.files}
        version, fingerprint, done = (tally.pop(name).item() for name in ("format", "job", "done"))
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise ModelError(
            f"{path} is not a checkpoint of hrsym's, or is damaged: choose another path, or remove it"
        ) from None
    if version > DRAWING:
        raise ModelError(f"{path} has checkpoint format {version}, newer than this hrsym reads: upgrade hrsym")
    return version, fingerprint, done, tally


def drawing_of(options: Options) -> int:
    """How to draw: a run that resumes goes on in the way of its checkpoint."""
    checkpoint = options.get("checkpoint")
    return _read(Path(checkpoint))[0] if checkpoint is not None and Path(checkpoint).exists() else DRAWING


def _resumed(path: Path, job: Job) -> tuple[int, Tally]:
    _, fingerprint, done, tally = _read(path)
    if fingerprint != job.fingerprint:
        raise ModelError(f"{path} is the checkpoint of another gas, grid, seed or sample count: choose another path")
    return done, tally


def _store(path: Path, job: Job, done: int, tally: Tally) -> None:
    with atomic(path) as draft, draft.open("wb") as file:
        np.savez(file, format=job.window.drawing, job=job.fingerprint, done=done, **tally)


def run(
    job: Job,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30,
    progress: bool | None = None,
) -> Tally:
    """The job's tally. `progress=None` shows a bar in a terminal or notebook, after two seconds."""
    path, size = None if checkpoint is None else Path(checkpoint), job.block_samples
    state = _resumed(path, job) if path and path.exists() else (0, {})  # one value, so Ctrl-C cannot tear it
    if executor is not None and not isinstance(executor, Executor):
        if not hasattr(executor, "get_executor"):
            raise ModelError(
                f"executor = {executor!r} is not an executor: give one of concurrent.futures, or a Dask Client"
            )
        executor = executor.get_executor()
    with ExitStack() as stack:
        ahead = 256 if executor else 2 * thread_count()
        executor = executor or stack.enter_context(ThreadPoolExecutor(thread_count()))
        hidden = not (is_watched() if progress is None else progress)
        bar = stack.enter_context(
            tqdm(
                total=job.samples,
                initial=state[0] * size,
                unit=" samples",
                unit_scale=True,
                delay=DELAY,
                disable=hidden,
                leave=False,
            )
        )
        if path:
            _store(path, job, *state)  # an unwritable path fails now, not after hours
            stack.callback(lambda: _store(path, job, *state))
        stored = time.monotonic()
        blocks = _in_order(job, range(state[0], -(-job.samples // size)), executor, ahead)
        stack.callback(blocks.close)
        for part in blocks:
            state = state[0] + 1, _added(state[1], part)
            bar.update(min(size, job.samples - bar.n))
            if path and time.monotonic() - stored >= checkpoint_seconds:
                _store(path, job, *state)
                stored = time.monotonic()
    return state[1]
