"""Enclosures of numbers, and of sums, powers and elementary functions of enclosures, as the rows of `intervals.py`."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import EPS, HUGE, TINY, Arithmetic
from hrsym.kernels.balls import FLOAT_BALL_BITS, number_ball
from hrsym.kernels.circuit import Gate
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, NEAREST, RADIUS, apply, negated, rows
from hrsym.kernels.numbers import BALLS, log_sums
from hrsym.kernels.switches import linear_branches
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of

Boxes = dict[Expr, Array]  # the rows of `intervals` for each symbol: one for all panels, or one each
_SPARE_DEPTH = 60.0  # e-folds beyond the arithmetic's depth, before a term is dropped
_SMALL_POWER = 64  # up to it, a whole power of a base near zero is not taken through the logarithm
_POINT_WIDTH = 1e-12  # of its centre: a narrower range is a point, but for rounding
LEAST_WIDTH = 1e-290  # the same for a range around zero
_LOG_LEVEL = -1e4  # the log of a slope that moves nothing, however wide the range
_LOG_NEAR_ZERO = -1.4  # just below log(1/4)


class Scope(NamedTuple):
    """The variable whose panels are enclosed. They are cut where its linear switches vanish. None has no cuts."""

    variable: Expr
    arithmetic: Arithmetic
    curved: bool = False  # whether they are cut at the zeros of the other switches too
    indices: frozenset[Expr] = frozenset()  # of the sums on the way in. No cut knows of them.
    continued: bool = False  # whether every switch keeps the branch of the panel's centre, cut or not

    def settles(self, switch: Expr) -> bool:
        """Whether the branch at a panel's centre is that of the whole panel."""
        if self.continued or self.variable is None:
            return self.continued
        if symbols_of(switch) & self.indices:
            return self.variable not in symbols_of(switch)
        return self.curved or linear_branches(switch, self.variable) is not None

    @property
    def depth(self) -> float:
        """A term this many e-folds below another on the real panel does not count."""
        return self.arithmetic.depth + _SPARE_DEPTH


def around(values: Array) -> Array:
    """The rows of numbers, be they floats or balls."""
    values = np.asarray(values).ravel()
    if values.dtype != object:
        return rows(values, values, -np.inf, np.where(values == 0, -np.inf, np.inf), values, 0.0, -np.inf, _log(values))
    mid, log_mid = BALLS.floats(values), BALLS.log_abs(values)
    log_radius = BALLS.log_error(BALLS.estimate(values))
    radius = np.exp(log_radius) + TINY * (abs(mid) < LEAST_WIDTH)
    most = np.logaddexp(log_mid, log_radius)
    least = log_mid + np.log1p(-np.minimum(np.exp(log_radius - log_mid), 1))
    signed = least > -np.inf
    positive = np.asarray(values > 0, bool)
    lo = np.where(signed & positive, np.maximum(mid - radius, 0), mid - radius)
    hi = np.where(signed & ~positive, np.minimum(mid + radius, 0), mid + radius)
    return rows(lo, hi, least, most, mid, radius, least, most)


def _log(values: Array) -> Array:
    return np.log(abs(values))


@lru_cache(maxsize=4096)
def of_number(number: Expr) -> Array:
    ball = number_ball(number, FLOAT_BALL_BITS)
    if number.is_infinite:
        return rows(float(number), float(number), mid=float(number))
    return around(np.array([ball], object)) if isinstance(ball, arb) else rows()


def is_thin(box: Array) -> bool:
    """Whether the rows are points, but for rounding."""
    return bool(np.all(are_points(box)))


def are_points(box: Array) -> Array:
    """A centre that has overflowed tells nothing."""
    return (box[:, HI] - box[:, LO] <= point_width(box)) & np.isfinite(box[:, MID])


def point_width(box: Array) -> Array:
    """The width that rounding alone can give to each row."""
    return _POINT_WIDTH * abs(box[:, MID]) + LEAST_WIDTH


def picked(boxes: Boxes, index: Array) -> Boxes:
    return {symbol: box if len(box) == 1 else box[index] for symbol, box in boxes.items()}


def add(a: Array, b: Array, depth: float = math.inf) -> Array:
    return apply(intervals.ADD, a, b, depth)


def times(a: Array, b: Array) -> Array:
    return apply(intervals.MULTIPLY, a, b)


def raised_to(a: Array, exponent: float) -> Array:
    return apply(intervals.POWER, a, None, float(exponent))


def meet(a: Array, b: Array) -> Array:
    """What two enclosures of one function tell together."""
    a, b = np.broadcast_arrays(a, b)
    both: Array = np.where(((b[:, RADIUS] < a[:, RADIUS]) | np.isnan(a[:, MID]))[:, None], b, a)
    for column in (LO, LEAST, NEAREST):
        both[:, column] = np.maximum(a[:, column], b[:, column])
    for column in (HI, MOST, FARTHEST):
        both[:, column] = np.minimum(a[:, column], b[:, column])
    return apply(intervals.TIGHTEN, both)


def total(terms: Array, owner: Array, count: int) -> Array:
    """The sum of each owner's rows."""

    def summed(values: Array) -> Array:
        return np.bincount(owner, values, count)

    most, farthest = (log_sums(terms[:, column], owner, count) for column in (MOST, FARTHEST))
    rounding = summed(abs(terms[:, MID])) * np.bincount(owner, minlength=count) * EPS
    one_sign = (summed(terms[:, LO] < 0) == 0) | (summed(terms[:, HI] > 0) == 0)
    least = np.where(one_sign, log_sums(terms[:, LEAST], owner, count), -np.inf)
    lo, hi, mid, radius = (summed(terms[:, column]) for column in (LO, HI, MID, RADIUS))
    lo, hi = np.where(one_sign & (lo >= 0), lo, lo - rounding), np.where(one_sign & (hi <= 0), hi, hi + rounding)
    return rows(lo, hi, least, most, mid, radius + rounding, -np.inf, farthest)


def by_slope(argument: Array, at_ends: Array, errors: Array, slope_on: Callable[[Array], Array], depth: float) -> Array:
    """f(argument), from f at the argument's LO, MID and HI, their errors, and an enclosure of f′."""
    disc = argument.copy()  # the slope must hold along the straight path from the centre
    disc[:, NEAREST], disc[:, FARTHEST] = -np.inf, np.where(argument[:, RADIUS] < np.inf, HUGE, np.inf)
    slope = slope_on(apply(intervals.TIGHTEN, disc))
    monotone = (slope[:, LO] >= 0) | (slope[:, HI] <= 0)
    change = np.where(slope[:, MOST] < _LOG_LEVEL, -np.inf, _log(argument[:, HI] - argument[:, LO]) + slope[:, MOST])
    bulge = np.where(monotone, 0.0, np.exp(change))
    lo, hi = (at_ends - errors).min(axis=0) - bulge, (at_ends + errors).max(axis=0) + bulge
    radius = errors[1] + np.exp(_log(argument[:, RADIUS]) + slope[:, FARTHEST])
    return rows(lo, hi, mid=at_ends[1], radius=np.where(change < _log(at_ends[1]) - depth, errors[1], radius))


def _near_zero(a: Array, slope: float, general: Array) -> Array:
    """For |a| < 1/4, an odd or tangent function f lies within slope·a·(1 ± |a|)."""
    real, disc = (np.where(a[:, k] < _LOG_NEAR_ZERO, np.exp(a[:, k]) + EPS, np.inf) for k in (MOST, FARTHEST))
    ratio = rows(slope * (1 - real), slope * (1 + real), mid=slope, radius=slope * disc)
    return meet(general, times(a, ratio))


def elementary(op: str, a: Array, depth: float) -> Array:
    unit, half = of_number(sp.S.One), of_number(sp.S.Half)
    match op:
        case "exp" | "log" | "sin" | "cos" | "erfc":
            return apply(getattr(intervals, op.upper()), a, None, depth)
        case "expm1":
            return _near_zero(a, 1.0, add(apply(intervals.EXP, a), negated(unit), depth))
        case "log1p":
            return _near_zero(a, 1.0, apply(intervals.LOG, add(unit, a)))
        case "erf":
            return _near_zero(a, 2 / math.sqrt(math.pi), add(unit, negated(elementary("erfc", a, depth)), depth))
        case "cosh" | "sinh":
            rising, falling = apply(intervals.EXP, a), apply(intervals.EXP, negated(a))
            f = times(half, add(rising, falling if op == "cosh" else negated(falling), depth))
            if op == "cosh":
                return meet(f, rows(1.0))
            return _near_zero(a, 1.0, f)
        case "tanh":
            lower = raised_to(times(half, add(unit, apply(intervals.EXP, add(a, a)), depth)), -1)
            return _near_zero(a, 1.0, add(unit, negated(lower), depth))
    at_ends = np.arctan(a[:, [LO, MID, HI]].T)
    f = by_slope(a, at_ends, abs(at_ends) * 2 * EPS, lambda box: raised_to(add(unit, raised_to(box, 2)), -1), depth)
    return _near_zero(a, 1.0, f)


def floor(a: Array, continued: bool) -> Array:
    lo, hi = np.floor(a[:, LO]), np.floor(a[:, HI])
    lo, hi = (np.where(are_points(a), np.floor(a[:, MID]), end) for end in (lo, hi))
    return rows(lo, hi, mid=np.floor(a[:, MID]), radius=np.where((lo == hi) | continued, 0.0, np.inf))


def raised(base: Array, exponent: Array, gate: Gate) -> Array:
    """A small whole power is analytic even where its base vanishes."""
    base, exponent = map(np.array, np.broadcast_arrays(base, exponent))
    f, power = _through_logarithm(base, exponent, gate), np.rint(exponent[:, MID])
    pinned = (exponent[:, HI] - exponent[:, LO] < 0.5) & (exponent[:, RADIUS] < 0.5) & bool(gate.detail)
    pinned &= (base[:, NEAREST] == -np.inf) & (power >= 0) & (power <= _SMALL_POWER)
    for whole in np.unique(power[pinned]):
        chosen = pinned & (power == whole)
        f[chosen] = raised_to(base[chosen], whole) if whole else of_number(sp.S.One)
    return f


def _through_logarithm(base: Array, exponent: Array, gate: Gate) -> Array:
    """A negative base needs a whole exponent."""
    positive = base[:, [LO]] >= 0
    if positive.all() or not gate.detail:
        return apply(intervals.EXP, times(exponent, apply(intervals.LOG, base)))
    magnitude = rows(0.0, least=base[:, LEAST], most=base[:, MOST], mid=abs(base[:, MID]), radius=base[:, RADIUS])
    if gate.expr == -1:
        magnitude = of_number(sp.S.One)
    else:
        magnitude = apply(intervals.EXP, times(exponent, apply(intervals.LOG, magnitude)))
    signed = np.where(~positive & (exponent[:, [MID]] % 2 == 1), negated(magnitude), magnitude)
    known = positive | ((base[:, [HI]] <= 0) & (exponent[:, [HI]] - exponent[:, [LO]] < 0.5))
    return np.where(known, signed, rows(least=magnitude[:, LEAST], most=magnitude[:, MOST], mid=magnitude[:, MID]))
