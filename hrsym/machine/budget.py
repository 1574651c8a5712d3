"""A bound on SymPy's effort, so that a hard integral is given up instead of waited for."""

import sys
from collections.abc import Callable
from functools import cache
from inspect import CO_GENERATOR
from typing import Any, TypeVar

import sympy as sp
from sympy.core.cache import clear_cache

Result = TypeVar("Result")


class _Spent(BaseException):
    """Not an Exception, because SymPy catches those and tries another method."""


@cache
def _build_tables() -> None:
    y = sp.Symbol("y", real=True)
    sp.integrate(sp.exp(-(y**4)), y, meijerg=True)
    sp.solveset(sp.exp(y) - 2, y, sp.S.Reals)


def quickly(attempt: Callable[[], Result], calls: int = 1_500_000) -> Result | None:
    """The attempt's result, or None if it fails or needs more function calls than given.

    It starts from an empty cache and with SymPy's tables built, so that earlier work does not change the count.
    """
    _build_tables()
    clear_cache()

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal calls
        calls -= 1
        if calls < 0 and not frame.f_code.co_flags & CO_GENERATOR:  # a closing generator would swallow the signal
            raise _Spent

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return attempt()
    except (_Spent, Exception):
        return None
    finally:
        sys.settrace(previous)
