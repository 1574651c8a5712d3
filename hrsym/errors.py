"""What hrsym raises and warns."""

import difflib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from sys import _getframe


class ModelError(ValueError):
    """Bad input, or a request that is not covered. It is a `ValueError`, whose message names the value and the mend.

    Example:
        >>> import hrsym as hr
        >>> try:
        ...     hr.Maxwell(T=-1)
        ... except hr.ModelError as error:
        ...     print(error)
        T = -1 is not positive: give T > 0
    """


class FileError(ModelError, OSError):
    """A file cannot be read or written."""

    def __init__(self, message: str, number: int | None = None) -> None:
        super().__init__(message)
        self.errno = number


class AccuracyWarning(UserWarning):
    """A result came back without reaching its promised accuracy. The message bounds its error, or says what is left
    out.

    Example:
        >>> import hrsym as hr
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", hr.AccuracyWarning)  # a script then stops at such a result
        ...     print(f"{hr.pressure(hr.Equilibrium(0.5, hr.Maxwell(1), a=1)):.6f}")
        1.000000
    """


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Issue a warning at the caller's own line."""
    frame, level, package = _getframe(), 1, str(Path(__file__).parent) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Warnings are listed and not shown. An `AccuracyWarning` is listed each time, whatever the caller's filters."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield caught


def unknown(what: str, given: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not on a list, with the nearest one that is."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1)
    hint = f" did you mean {by_lower_case[near[0]]!r}?" if near else ""
    return ModelError(f"unknown {what} {given!r}:{hint} Choose from {', '.join(names)}")
