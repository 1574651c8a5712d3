"""A second process for a command, and the settings of a process that is hrsym's own."""

import atexit
import gc
import importlib
import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.pool import Pool

from hrsym.machine.frames import with_room

_ALLOCATIONS, _SEARCHES = 100_000, 100  # between two searches for garbage, and between two among older objects


def collect_seldom() -> None:
    """SymPy and numba keep millions of objects, which Python would search through again and again."""
    gc.set_threshold(_ALLOCATIONS, _SEARCHES)
    atexit.register(gc.freeze)  # and several times more on its way out


def _prepare(module: str) -> None:
    collect_seldom()
    with_room(importlib.import_module, module)


@contextmanager
def helper_process(module: str) -> Iterator[Pool]:
    """It starts at once to import the module."""
    with multiprocessing.get_context("spawn").Pool(1, _prepare, [module]) as helper:
        yield helper
        helper.close()
        helper.join()
