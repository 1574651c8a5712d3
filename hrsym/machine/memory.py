"""A small cache for values whose keys are made by the caller."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """Keeps the values that were used last. Two threads may both make a missing one."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._values = capacity, dict[Hashable, Value]()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        kept = self._values.pop(key, None)
        self._values[key] = value = make() if kept is None else kept
        for old in list(self._values)[: -self._capacity]:
            self._values.pop(old, None)
        return value
