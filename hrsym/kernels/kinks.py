"""The zeros of switches that are not linear. Enclosures isolate them all, and Newton's method finds each."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, picked
from hrsym.kernels.intervals import LEAST
from hrsym.kernels.kernel import Kernel, Values, taken
from hrsym.kernels.numbers import numbers_of
from hrsym.kernels.panels import HORIZON, OUTWARD_CUTS, SPLIT_INTO, first_cuts, is_wide, split
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr

_MOST_PANELS, _MOST_ROUNDS = 400, 40  # for one integral. A periodic switch on a half-line would take any number.
_OVERSTATED = 8  # times: a float's bound is far above its usual error


class _Brackets(NamedTuple):
    owner: Array
    left: Array
    right: Array
    failed: Array  # for each integral: whether the zeros of the two functions could not be parted


def _brackets(pair: Kernel, y: Expr, boxes: Boxes, lo: Array, hi: Array) -> _Brackets:
    """Panels that hold the first function's zeros and none of the second's."""
    count = len(lo)
    near, far = np.r_[np.maximum(lo, 0), np.maximum(-hi, 0)], np.minimum(np.r_[hi, -lo], HORIZON)
    sides = np.flatnonzero(far > near)
    side, a, b = first_cuts(near[sides], far[sides], 0 * sides, 1j * OUTWARD_CUTS[::3])
    side, rounds, failed = sides[side], [], np.zeros(count, bool)
    for _ in range(_MOST_ROUNDS):
        left, right = np.where(side < count, [a, b], [-b, -a])
        given = picked(boxes, side % count) | {y: intervals.rows(left, right, mid=(left + right) / 2)}
        first, second = (np.broadcast_to(rows[:, LEAST], len(a)) for rows in pair.enclose(given, Scope(None, FLOAT)))
        isolated = (first == -np.inf) & (second > -np.inf) & ~is_wide(a, b)
        rounds.append((side[isolated] % count, left[isolated], right[isolated]))
        going = (first == -np.inf) & ~isolated
        failed |= np.bincount(side % count, going, count) > _MOST_PANELS
        going &= ~failed[side % count]
        side, a, b = split(side[going], a[going], b[going], np.full(going.sum(), SPLIT_INTO))
        if not going.any():
            break
    failed[side % count] = True
    owner, left, right = map(np.concatenate, zip(*rounds))
    return _Brackets(owner, left, right, failed)


def may_share_a_zero(pair: Kernel, y: Expr, boxes: Boxes, lo: Array, hi: Array) -> Array:
    return _brackets(pair, y, boxes, lo, hi).failed


def zeros_of(
    switch: Kernel, y: Expr, values: Values, boxes: Boxes, lo: Array, hi: Array, arithmetic: Arithmetic
) -> tuple[Array, Estimate] | None:
    """Every zero from lo to hi, after its owner, or None if they cannot be isolated. `switch` gives its slope too."""
    owner, left, right, failed = _brackets(switch, y, boxes, lo, hi)
    if failed.any():
        return None
    numbers = numbers_of(arithmetic)
    floats = {symbol: numbers.floats(value) for symbol, value in values.items()}
    before, after = (switch.run(taken(floats, owner) | {y: end}, FLOAT)[0].value for end in (left, right))
    crossing = np.flatnonzero(np.sign(before) != np.sign(after))
    crossing = crossing[np.argsort(owner[crossing], kind="stable")]
    owner, left, right, rising = (column[crossing] for column in (owner, left, right, np.sign(after - before)))

    def residual(at: Array, rows: Array) -> tuple[Array, Array]:
        value, slope = switch.run(taken(floats, owner[rows]) | {y: at}, FLOAT)
        is_rounding = abs(value.value) < abs(value.error_scale) * FLOAT.eps / _OVERSTATED
        return np.where(is_rounding, 0, value.value) * rising[rows], slope.value * rising[rows]

    root = numbers.exactly(solve_increasing(residual, (left + right) / 2, left, right, FLOAT))
    for _ in range(((arithmetic.digits or 0) // 8).bit_length() + 1):  # each step doubles the digits
        value, slope = switch.run(taken(values, owner) | {y: root}, arithmetic)
        root = numbers.centres(root - value.value / slope.value)
    log_miss = np.logaddexp(numbers.log_error(value), numbers.log_abs(value.value) - arithmetic.depth)
    error = log_miss - numbers.log_abs(slope.value)
    return owner, numbers.widened(Estimate(root, np.zeros(len(root))), error)
