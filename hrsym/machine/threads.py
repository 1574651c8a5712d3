"""Threads for kernels that release the GIL. numba's setting decides how many."""

import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import mpmath
import numba

from hrsym.machine.progress import stop_signal
from hrsym.machine.turns import is_exclusive

Job = TypeVar("Job")
Result = TypeVar("Result")
_LONGEST_WAIT = 0.2  # seconds. Windows delivers Ctrl-C only when a wait ends.


def thread_count() -> int:
    return int(numba.get_num_threads())


@contextmanager
def threads_spared(count: int) -> Iterator[None]:
    """Leave so many cores to another process, if there are more."""
    before = thread_count()
    numba.set_num_threads(max(1, before - count))
    try:
        yield
    finally:
        numba.set_num_threads(before)


def first_done(futures: Iterable[Future[Result]]) -> set[Future[Result]]:
    """Wait until one or more have ended."""
    watched = list(futures)
    while not (done := wait(watched, _LONGEST_WAIT, FIRST_COMPLETED).done):
        if cancelled := {future for future in watched if future.cancelled()}:  # a pool that shuts down tells nobody
            return cancelled
    return done


def thread_map(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """`map` over threads, in order. Inside such a thread, or exclusive work, it is a plain loop."""
    if len(jobs) < 2 or stop_signal.get() or is_exclusive.get() or thread_count() == 1:
        return [work(job) for job in jobs]
    precision = mpmath.mp.prec  # SymPy sets and restores it, and threads can interleave that
    stop = threading.Event()
    pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="hrsym")
    try:
        context = contextvars.copy_context()  # carries NumPy's error settings, the progress bar and the turn
        context.run(stop_signal.set, stop)
        futures = [pool.submit(context.copy().run, work, job) for job in jobs]
        return [first_done([future]).pop().result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        mpmath.mp.prec = precision
