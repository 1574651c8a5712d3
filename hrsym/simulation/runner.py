"""Running a job's blocks on threads or on any executor, and adding them up in order, so that the bits never change."""

import hashlib
import json
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np
from tqdm import tqdm

from hrsym.errors import ModelError, unknown
from hrsym.io.records import to_json
from hrsym.kernels.types import Array
from hrsym.machine.files import checked_path
from hrsym.machine.progress import DELAY, is_watched
from hrsym.machine.properties import cached_property
from hrsym.machine.threads import thread_count
from hrsym.machine.turns import in_turn, turn_given_up
from hrsym.machine.workers import in_order
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.values import exact, floats, listed, whole
from hrsym.simulation.checkpoints import Checkpoint, Progress, Tally, stored_drawing
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import Source, as_drawn, source
from hrsym.simulation.sampling import DRAWING
from hrsym.simulation.streams import Stream

_BLOCKS_AHEAD = 256  # on an executor, whose size is unknown
_COLLISION_COST, _STEPS_COST = 30, 10  # in free flights, and in collisions: a pair meets about once
# The split into blocks fixes the random numbers, so checkpoints depend on all of these.
_TALLIED_PER_FLIGHT, _SAMPLE_COST = 8, 4  # numbers added up for the cost of one free flight, and a sample's own cost
_BLOCKS = 256  # that a run is split into, as far as the cost of one stays within these bounds:
_LEAST_BLOCK_COST, _MOST_BLOCK_COST = 2**21, 2**26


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

    def __getstate__(self) -> dict[str, Any]:
        """What a worker needs."""
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"gas": as_drawn(self.gas)}

    @cached_property
    @in_turn
    def source(self) -> Source:
        return source(self.gas, self.window)

    @property
    def block_samples(self) -> int:
        points = sum(self.source.means)
        cost = (points + self.tally_size / _TALLIED_PER_FLIGHT + _SAMPLE_COST) * len(self.times)
        if self.gas.is_trapped:
            cost += _COLLISION_COST * points * (points + _STEPS_COST)
        return math.ceil(np.clip(cost * self.samples / _BLOCKS, _LEAST_BLOCK_COST, _MOST_BLOCK_COST) / cost)

    def block(self, number: int) -> Tally:
        samples = min(self.block_samples, self.samples - number * self.block_samples)
        stream = Stream(self.seed, number)
        return self.measure(self.source, stream, samples, self.times, *self.settings) | stream.notes

    @property
    def fingerprint(self) -> str:
        arrays = [np.asarray(value, float).tolist() for value in (self.times, *self.settings)]
        text = json.dumps([self.measure.__name__, to_json(self.gas), arrays, self.samples, self.seed])
        return hashlib.sha256(text.encode()).hexdigest()


def checked_request(gas: Gas, t: Any, samples: Any, seed: Any) -> tuple[Array, int, int]:
    checked_gas(gas).require_numbers("a simulation")
    if not gas.is_trapped:
        gas.require_free_flight()
    times = np.atleast_1d(floats(listed(t, "t"), "t"))
    if times.ndim != 1 or not times.size or times.min() < 0 or len(set(times)) < len(times):
        raise ModelError(f"t = {t!r:.80} is not a time or a list of distinct times: give each once, with t ≥ 0")
    return times, whole(samples, "samples", 1, "samples"), whole(seed, "seed")


def _added(total: Tally, block: Tally) -> Tally:
    if not total:
        return block
    return {
        name: np.maximum(total[name], new) if name.startswith("max") else _centred_sum(total[name], new)
        for name, new in block.items()
    }


def _centred_sum(one: Array, other: Array) -> Array:
    """Histograms that are centred on zero may differ in their width."""
    narrow, wide = sorted((one, other), key=np.size)
    margin = (wide.shape[-1] - narrow.shape[-1]) // 2
    return wide + (np.pad(narrow, [(0, 0), (margin, margin)]) if margin else narrow)


def drawing_of(options: Options) -> int:
    """How to draw: a run that resumes goes on in the way of its checkpoint."""
    for name in options.keys() - Options.__annotations__:
        raise unknown("option", name, Options.__annotations__)
    checkpoint = options.get("checkpoint")
    return DRAWING if checkpoint is None else stored_drawing(checked_path(checkpoint, "checkpoint"))


def _checked_executor(executor: Any) -> Executor:
    if isinstance(executor, Executor):
        return executor
    if not hasattr(executor, "get_executor"):
        raise ModelError(
            f"executor = {executor!r:.80} is not an executor: give one of concurrent.futures, or a Dask Client"
        )
    return _checked_executor(executor.get_executor())


def run(
    job: Job,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 30,
    progress: bool | None = None,
) -> Tally:
    """The job's tally. `progress=None` shows a bar in a terminal or notebook, after two seconds."""
    interval = float(exact(checkpoint_seconds, "checkpoint_seconds", infinite=True))
    per_block, state, kept = job.block_samples, Progress(0, {}), None
    with turn_given_up(), ExitStack() as stack:
        if executor is None:
            executor, ahead = stack.enter_context(ThreadPoolExecutor(thread_count())), 2 * thread_count()
        else:
            executor, ahead = _checked_executor(executor), _BLOCKS_AHEAD
        if checkpoint is not None:
            kept = Checkpoint(checked_path(checkpoint, "checkpoint"), job.fingerprint, job.window.drawing)
            state = kept.resume()
            stack.callback(lambda: kept.store(state))
        hidden = not (is_watched() if progress is None else progress)
        looks = {"unit": " samples", "unit_scale": True, "delay": DELAY, "disable": hidden, "leave": False}
        bar = stack.enter_context(tqdm(total=job.samples, initial=state.blocks * per_block, **looks))
        numbers, stored = range(state.blocks, -(-job.samples // per_block)), time.monotonic()
        for tally in stack.enter_context(closing(in_order(job.block, numbers, executor, ahead))):
            state = Progress(state.blocks + 1, _added(state.tally, tally))
            bar.update(min(per_block, job.samples - bar.n))
            if kept and time.monotonic() - stored >= interval:
                kept.store(state)
                stored = time.monotonic()
    return state.tally
