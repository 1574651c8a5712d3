"""Numbered pieces of one job on any executor. The job travels to each worker once.

An executor cannot address a worker. So a task carries only the job's key, and a worker that lacks the job says so.
That task is then sent again with the job. Workers that hold it are busy, so it mostly reaches one that does not.
"""

import itertools
import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from functools import cache
from typing import Any, NamedTuple

from hrsym.machine.threads import first_done

_MOST_KEPT = 4  # jobs on a worker, which is not told when one has ended
_started: dict[str, Callable[[int], Any]] = {}  # by this process, or by the one that it was forked from
_received: dict[str, Callable[[int], Any]] = {}
_unpacking = threading.Lock()
_HOST = uuid.uuid4().hex


class _Lacking(NamedTuple):
    worker: str


def _piece(key: str, number: int, parcel: bytes | None, attempt: int) -> Any:
    """`attempt` keeps Dask from answering a repeated task from memory."""
    job = _started.get(key) or _received.get(key)
    if job is None and parcel is not None:
        with _unpacking:
            job = _received[key] = _received.get(key) or pickle.loads(parcel)
            for old in list(_received)[:-_MOST_KEPT]:
                del _received[old]
    return _Lacking(f"{_HOST} {os.getpid()}") if job is None else job(number)


def in_order(job: Callable[[int], Any], numbers: range, executor: Executor, ahead: int) -> Generator[Any, None, None]:
    """`job(number)` for each number, with at most so many of them begun and not yet yielded."""
    key, attempts, parcel = uuid.uuid4().hex, itertools.count(), cache(lambda: pickle.dumps(job))
    running: dict[Future[Any], tuple[int, str | None]] = {}  # its number, and the worker for which it carries the job
    results: dict[int, Any] = {}
    unsent, held_back = deque(numbers[:ahead]), list[int]()

    def send(number: int, worker: str | None = None) -> None:
        running[executor.submit(_piece, key, number, parcel() if worker else None, next(attempts))] = number, worker

    _started[key] = job
    try:
        for wanted in numbers:
            while wanted not in results:
                while unsent:
                    send(unsent.popleft())
                for future in first_done(running):
                    (number, supplied), outcome = running.pop(future), future.result()
                    if not isinstance(outcome, _Lacking):
                        results[number] = outcome
                    elif any(worker == outcome.worker for _, worker in running.values()):
                        held_back.append(number)
                    else:
                        send(number, outcome.worker)
                    if supplied:
                        unsent.extendleft(sorted(held_back, reverse=True))
                        held_back.clear()
            if wanted + ahead in numbers:
                unsent.append(wanted + ahead)
            yield results.pop(wanted)
    finally:
        for future in running:
            future.cancel()
        del _started[key]
