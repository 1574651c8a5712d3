"""The precision of mpmath and Arb is global, and SymPy changes it too. So threads take turns.

A public call holds the turn. The threads that it starts share it, and exclude each other where they need to.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from types import FunctionType
from typing import ParamSpec, TypeVar

from hrsym.machine.properties import cached_property

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Class = TypeVar("Class", bound=type)

_turn, _within_turn = threading.RLock(), threading.RLock()
has_turn: ContextVar[bool] = ContextVar("has_turn", default=False)
is_exclusive: ContextVar[bool] = ContextVar("is_exclusive", default=False)


def _renew_locks() -> None:
    """A forked child has none of the threads that may have held them."""
    global _turn, _within_turn
    _turn, _within_turn = threading.RLock(), threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


@contextmanager
def turn() -> Iterator[None]:
    if has_turn.get():
        yield
        return
    _turn.acquire()
    try:
        has_turn.set(True)
        yield
    finally:
        if has_turn.get():  # Ctrl-C may have come while the turn was given up
            has_turn.set(False)
            _turn.release()


@contextmanager
def turn_given_up() -> Iterator[None]:
    """For a long wait, during which other threads may compute."""
    if not has_turn.get():
        yield
        return
    has_turn.set(False)
    _turn.release()
    try:
        yield
    finally:
        _turn.acquire()
        has_turn.set(True)


@contextmanager
def exclusive() -> Iterator[None]:
    """For work on what all threads share: the precision, derivations and tables."""
    with turn(), _within_turn:
        token = is_exclusive.set(True)
        try:
            yield
        finally:
            is_exclusive.reset(token)


def in_turn(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def waiting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with turn():
            return function(*arguments, **options)

    return waiting


def methods_in_turn(kind: Class) -> Class:
    """`in_turn` for a class's public methods and properties, its validation and its call."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name not in ("__post_init__", "__call__", "_repr_latex_"):
            continue
        if isinstance(member, FunctionType):
            setattr(kind, name, in_turn(member))
        elif isinstance(member, property) and member.fget:
            setattr(kind, name, property(in_turn(member.fget)))
        elif isinstance(member, cached_property):
            member.func = in_turn(member.func)
    return kind
