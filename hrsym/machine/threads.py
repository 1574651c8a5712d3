"""Threads for kernels that release the GIL. numba's setting decides how many."""

import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import mpmath
import numba

from hrsym.machine.progress import stop_signal

Job = TypeVar("Job")
Result = TypeVar("Result")


_lock = threading.RLock()
_is_exclusive: contextvars.ContextVar[bool] = contextvars.ContextVar("is_exclusive", default=False)


@contextmanager
def exclusive() -> Iterator[None]:
    """For work on what all threads share: the precision of mpmath and Arb, derivations and tables."""
    with _lock:
        token = _is_exclusive.set(True)
        try:
            yield
        finally:
            _is_exclusive.reset(token)


def thread_count() -> int:
    return int(numba.get_num_threads())


def thread_map(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """`map` over threads, in order. Inside such a thread, or exclusive work, it is a plain loop."""
    if len(jobs) < 2 or stop_signal.get() or _is_exclusive.get() or thread_count() == 1:
        return [work(job) for job in jobs]
    precision = mpmath.mp.prec  # SymPy sets and restores it, and threads can interleave that
    stop = threading.Event()
    pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="hrsym")
    try:
        context = contextvars.copy_context()  # carries NumPy's error settings, and the progress bar
        context.run(stop_signal.set, stop)
        return list(pool.map(lambda job: context.copy().run(work, job), jobs))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        mpmath.mp.prec = precision
