"""Signs of life from long computations, and a way to stop the threads that work on them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

DELAY = 2.0  # seconds before a bar appears
_bar: ContextVar[Any] = ContextVar("bar", default=None)
stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


def is_watched() -> bool:
    """Whether a person sees the output: in a terminal or a notebook."""
    return bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules


@contextmanager
def progress(title: str) -> Iterator[None]:
    """Show the steps that `tick` counts, once the work has lasted a while. An outer bar serves the inner work too."""
    if _bar.get() is not None or not is_watched():
        yield
        return
    from tqdm import tqdm  # slow to import, and seldom needed

    with tqdm(desc=title, delay=DELAY, leave=False, miniters=1, bar_format="{desc}: {n} steps, {elapsed}") as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def tick() -> None:
    """One more step is done. In a worker thread, this is where Ctrl-C takes effect."""
    if (stop := stop_signal.get()) is not None and stop.is_set():
        raise KeyboardInterrupt
    if (bar := _bar.get()) is not None:
        bar.update()
