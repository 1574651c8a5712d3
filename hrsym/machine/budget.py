"""A bound on SymPy's effort, so that a hard integral is given up instead of waited for."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")


class _Spent(BaseException):
    """Not an Exception, because SymPy catches those and tries another method."""


def quickly(attempt: Callable[[], Result], calls: int = 1_500_000) -> Result | None:
    """The attempt's result, or None if it fails or needs more function calls than given."""

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal calls
        calls -= 1
        if calls < 0 and not frame.f_code.co_flags & 0x20:  # a closing generator would swallow the signal
            raise _Spent

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return attempt()
    except (_Spent, Exception):
        return None
    finally:
        sys.settrace(previous)
