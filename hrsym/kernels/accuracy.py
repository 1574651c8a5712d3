"""The accuracy promise: a result has its digits, or it says that it has not."""

from collections.abc import Callable

import mpmath
import numpy as np

from hrsym.errors import ModelError, warn
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array

Compute = Callable[[Arithmetic, Array], Estimate]  # the results with these indices, in this arithmetic
_BUDGET = 40_000  # closed forms at high precision that a float64 call may spend on results that cancelled


def accurately(compute: Compute, count: int, digits: int | None, effort: Callable[[], float] = lambda: 1) -> Array:
    """`count` results in float64, or as mpmath numbers with `digits` right. `effort` is the cost of one of those."""
    if not count:
        return np.zeros(0, object if digits else float)
    if digits:
        return _to_digits(compute, np.arange(count), digits)
    with FLOAT.working():
        value, size = (np.array(part, float) for part in compute(FLOAT, np.arange(count)))
        lost = np.where(np.isfinite(value + size), abs(size) / (abs(value) + 1e-300), np.inf)
    poor = np.flatnonzero(lost > 1e3)
    if poor.size:
        poor = poor[np.argsort(-lost[poor], kind="stable")]
        affordable = max(int(_BUDGET / effort()), int(not np.isfinite(value[poor[0]])))
        mended, poor = poor[:affordable], poor[affordable:]
        value[mended] = _to_digits(compute, mended, 13).astype(float)
        if (poor := poor[lost[poor] > 1e4]).size:
            warn(
                f"{poor.size} of {count} values cancel, and are good only to about {abs(size[poor]).max() * 1e-15:.0e} "
                "absolute: ask for them with digits="
            )
    return value


def _to_digits(compute: Compute, indices: Array, digits: int) -> Array:
    """Raise the working precision until two runs agree and the cancellation leaves the digits."""
    result, going, before = np.empty(len(indices), object), np.arange(len(indices)), None
    for working in (digits + 10, digits + 18, 2 * digits + 50, 4 * digits + 150, 8 * digits + 400):
        if not going.size:
            break
        ar = Arithmetic(working)
        with ar.working():
            value, size = map(ar.array, compute(ar, indices[going]))
            if not ar.finite(value).all():
                raise ModelError("the result is not a finite real number at a requested point: is it singular there?")
            noise, allowed = abs(size) * (ar.eps * 1e5), abs(value) * mpmath.mpf(10) ** -(digits + 1)
            done = (
                np.zeros(len(going), bool) if before is None else (abs(value - before) <= allowed) & (noise <= allowed)
            )
            if working >= 2 * digits + 50:  # terms that cancel to all these digits do so by symmetry
                vanishes = abs(value) <= noise
                value, done = np.where(vanishes, mpmath.mpf(0), value), done | vanishes
        result[going] = value
        going, before = going[~done], value[~done]
    if going.size:
        warn(f"{going.size} values did not settle to {digits} digits: they may lie on a jump")
    with mpmath.workdps(digits + 3):
        return result + 0
