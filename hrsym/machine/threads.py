"""Threads for kernels that release the GIL. numba's setting decides how many."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import mpmath
import numba

Job = TypeVar("Job")
Result = TypeVar("Result")


def thread_count() -> int:
    return int(numba.get_num_threads())


def thread_map(work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
    """`map` over threads, in order. Inside such a thread it is a plain loop."""
    if len(jobs) < 2 or threading.current_thread().name.startswith("hrsym") or thread_count() == 1:
        return [work(job) for job in jobs]
    precision = mpmath.mp.prec  # SymPy sets and restores it, and threads can interleave that
    pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="hrsym")
    try:
        context = contextvars.copy_context()  # carries NumPy's error settings
        return list(pool.map(lambda job: context.copy().run(work, job), jobs))
    finally:
        pool.shutdown(cancel_futures=True)
        mpmath.mp.prec = precision
