"""Room for deep recursion.

CPython keeps its frames in chunks of 16 kB, and frees a chunk as soon as it is empty. SymPy and numba recurse across
such a border all the time, and then ask the system for memory at every call.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_SLOTS = 1 << 16  # of one frame. Its chunk is rounded up to twice that, and the rest serves the calls below it.


def with_room(function: Callable[Arguments, Result], *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
    return function(*arguments, **options)


with_room.__code__ = with_room.__code__.replace(co_stacksize=_SLOTS)
