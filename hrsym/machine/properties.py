"""A cached property that cannot deadlock.

Python 3.11 computes one under a lock that all instances share. A thread that holds that lock may wait for `exclusive`,
whose holder waits for the lock. Later versions have no such lock.
"""

import functools
from contextlib import nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __init__(self, function):
            super().__init__(function)
            self.lock = nullcontext()
