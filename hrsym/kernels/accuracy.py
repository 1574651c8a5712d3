"""The accuracy promise: a result has its digits, or it says that it has not, with a bound on its error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import mpmath
import numpy as np

from hrsym.errors import ModelError, warn
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT, UNDERFLOW, Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.machine.progress import progress

Compute = Callable[[Arithmetic, Array], Estimate]  # the results with these indices, in this arithmetic
PROMISE = 1e-11  # the relative error of a float64 result
_SUSPECT = 4e4  # eps: a larger bound is mended, which leaves room for what the bounds leave out
_FAR_WORSE = 10.0  # the least gain in the stated bound that is worth a run with digits
_BUDGET = 40_000  # closed forms at high precision that a float64 call may spend on results that cancelled
_MENDING_DIGITS = 13  # asked of a float that is done again
_SAFETY = 30  # on a precise result's bound. The second run checks the rounding that the bound leaves out.
_NOISE = 1e4  # times that bound: a value below this is nothing but rounding
_BELOW_FLOATS = 340  # digits, which reach below the least float
_STRICT_UNDERFLOW = 1e-25  # of UNDERFLOW: a strict call passes over only the errors below this
_LEAST_SHRINKING = 1e-4  # the factor by which a bound must fall from one run to the next
_ROUNDED_UP = 1.1  # so that the two digits of a stated bound are still a bound
_VISIBLE = 1e-7  # of the largest value
_enough = ContextVar("enough", default=0.0)
_floats = ContextVar("floats", default=FLOAT)


class _Settled(NamedTuple):
    value: Array
    error: Array  # zero where the digits are right


@contextmanager
def good_to(share: float) -> Iterator[None]:
    """For floats that only feed a coarser result: they need be good only to this share of the largest."""
    token = _enough.set(share)
    try:
        yield
    finally:
        _enough.reset(token)


@contextmanager
def at_a_glance() -> Iterator[None]:
    """For a picture, which shows no far tail: a closed form that cancels there is not done again."""
    token = _floats.set(ABSOLUTE)
    try:
        with good_to(_VISIBLE):
            yield
    finally:
        _floats.reset(token)


def tolerated_noise() -> float:
    """What `good_to` allows, in units of eps."""
    return _enough.get() / FLOAT.eps


def accurately(
    compute: Compute, count: int, digits: int | None, effort: Callable[[], float] = lambda: 1, strict: bool = False
) -> Array:
    """`count` results in float64, or as mpmath numbers with `digits` right. `effort` is the cost of one of those.

    If `strict`, no effort is spared, and what stays inaccurate is refused.
    """
    if not count:
        return np.zeros(0, object if digits else float)
    with progress("hrsym"):
        value, error = (
            _to_digits(compute, np.arange(count), digits, strict)
            if digits
            else _in_floats(compute, count, effort, strict)
        )
    if (unmet := np.flatnonzero(error != 0)).size:
        _report(value[unmet], error[unmet], count, digits, strict)
    return value


def _in_floats(compute: Compute, count: int, effort: Callable[[], float], strict: bool) -> _Settled:
    with FLOAT.working():
        value, error_scale = (np.array(array, float) for array in compute(_floats.get(), np.arange(count)))
        error = np.where(np.isfinite(value + error_scale), abs(error_scale) * FLOAT.eps, np.inf)
        is_underflow = error < UNDERFLOW * (_STRICT_UNDERFLOW if strict else 1)
        relative_error = np.where(is_underflow, 0, np.nan_to_num(error / abs(value), nan=np.inf))
        largest = abs(value[error < abs(value)]).max(initial=0)
        relative_error[error < _enough.get() * largest] = 0
    poor = np.flatnonzero(relative_error > _SUSPECT * FLOAT.eps)
    if poor.size:
        poor = poor[np.argsort(-relative_error[poor], kind="stable")]
        mended = poor if strict else _worth_mending(poor, relative_error, error, int(_BUDGET / effort()))
        precise = _to_digits(compute, mended, _MENDING_DIGITS, strict)
        better = precise.error.astype(float) < error[mended]
        value[mended[better]], error[mended[better]] = (array[better].astype(float) for array in precise)
    return _Settled(value, np.where((relative_error == 0) | (error <= PROMISE * abs(value)), 0, error))


def _worth_mending(poor: Array, relative_error: Array, error: Array, affordable: int) -> Array:
    """Of the poor results, the worst first. If some must stay poor, only those that are far worse are mended."""
    if len(poor) <= affordable:
        return poor
    is_far_worse = relative_error[poor] / _FAR_WORSE >= relative_error[poor[affordable]]
    within_budget = (np.arange(len(poor)) < affordable) & is_far_worse
    return poor[within_budget | (error[poor] == np.inf)]


def _working_digits(digits: int, strict: bool) -> Iterator[int]:
    """Of each run in turn: two that are close, to be compared, and then ever more for what has cancelled."""
    yield from (digits + 8, digits + 14, 2 * digits + 50, 4 * digits + 150, 8 * digits + 400)
    yield from (16 * digits + 1200,) * strict


def _to_digits(compute: Compute, indices: Array, digits: int, strict: bool) -> _Settled:
    """Raise the working precision until two runs agree, and the error bound leaves the digits."""
    result = _Settled(np.full(len(indices), mpmath.mpf(0)), np.full(len(indices), mpmath.inf))
    going, before, noise_before = np.arange(len(indices)), result.value, result.error
    # Terms that cancel to so many places do so by symmetry. A user's own expression may be tiny by cancellation.
    zero_from = digits + _BELOW_FLOATS if strict else 2 * digits + 50
    for run, working in enumerate(_working_digits(digits, strict)):
        if not going.size:
            break
        with (arithmetic := Arithmetic(working)).working():
            value, error_scale = map(arithmetic.array, compute(arithmetic, indices[going]))
            finite = arithmetic.finite(value) & arithmetic.finite(error_scale)
            value = np.where(finite, value, mpmath.mpf(0))
            noise = np.where(finite, abs(error_scale) * arithmetic.eps, mpmath.inf)
            allowed = abs(value) * mpmath.mpf(10) ** -(digits + 1)
            change = abs(value - before) if run else noise + mpmath.inf
            met = (change <= allowed) & (noise * _SAFETY <= allowed)
            # An error that more digits do not reduce is one of truncation, and will stay.
            if run > 1:
                shrinks = finite & (noise <= noise_before * _LEAST_SHRINKING)
            else:
                shrinks = finite | (run == 0) | (strict and run == 1)
            vanishes = (
                shrinks & (working >= zero_from) & (abs(value) <= noise * _NOISE) & ((noise < UNDERFLOW) | (not strict))
            )
            result.value[going] = np.where(vanishes, mpmath.mpf(0), value)
            result.error[going] = np.where(met | vanishes, 0, np.maximum(noise, change))
        rest = ~(met | vanishes) & shrinks
        going, before, noise_before = going[rest], value[rest], noise[rest]
    with Arithmetic(digits + 3).working():
        return _Settled(result.value + 0, result.error)


def _report(value: Array, error: Array, count: int, digits: int | None, strict: bool) -> None:
    if not np.all(error < mpmath.inf):
        raise ModelError(
            "the result is not a finite real number at a requested point, or cannot be bounded: "
            "is it singular, divergent or complex there?"
        )
    bound = mpmath.nstr(mpmath.mpf(error.max()) * _ROUNDED_UP, 2)
    if strict:
        raise ModelError(
            f"the result, about {mpmath.nstr(mpmath.mpf(value[error.argmax()]), 6)}, cannot be bounded better than to "
            f"{bound}: does it oscillate or decay too slowly?"
        )
    mend = "they may lie on a jump, or have a slow tail" if digits else "if they cancel, ask for them with digits="
    warn(f"{len(value)} of {count} values are good only to {bound} absolute: {mend}")
