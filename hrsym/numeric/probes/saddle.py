"""The saddle point of G in two markers: the tilt under which the counts are centred on those that are asked for.

Points come in columns. A column's table has a row for each state at the first probe, and a column for each at the
second: above it, below it, or marked. A point adds its side of the anchor to a count, and one more if it is below.
Everything here works on logarithms, so that it serves every precision.
"""

import math
from typing import NamedTuple

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline, inner

ABOVE_IT, BELOW_IT, MARKED = range(3)
FIRST, SECOND = 1, 2  # bits: which probes carry a mark
_CLOSE_ENOUGH = 0.1  # the squared distance of the tilted mean from its goal, in variances
_MOST_STEPS = 600

Moments = tuple[float, float, float, float, float, float]  # log of the weight, two means, and the covariance matrix
Box = tuple[tuple[float, float], tuple[float, float]]  # the least and the greatest of each count
_NOTHING: Moments = (-math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)


class Factors(NamedTuple):
    """Factor f of G holds the columns from starts[f] to starts[f + 1]. A Poisson one has negative copies."""

    sides: Array
    starts: Array
    copies: Array


@inline
def move(side: int, state: int) -> int:
    return side + (state == BELOW_IT)


@inner
def _either(one: Moments, other: Moments) -> Moments:
    """Of the sum of two weights."""
    if other[0] == -math.inf:
        return one
    if one[0] < other[0]:
        one, other = other, one
    ratio = math.exp(other[0] - one[0])
    share, first, second = ratio / (1 + ratio), other[1] - one[1], other[2] - one[2]
    return (
        one[0] + math.log1p(ratio),
        one[1] + share * first,
        one[2] + share * second,
        one[3] + share * (other[3] - one[3] + (1 - share) * first * first),
        one[4] + share * (other[4] - one[4] + (1 - share) * first * second),
        one[5] + share * (other[5] - one[5] + (1 - share) * second * second),
    )


@inline
def _both(one: Moments, other: Moments, power: float = 1.0, factor: float = 0.0) -> Moments:
    """Of exp(factor) × one × other**power."""
    return (
        one[0] + power * other[0] + factor,
        one[1] + power * other[1],
        one[2] + power * other[2],
        one[3] + power * other[3],
        one[4] + power * other[4],
        one[5] + power * other[5],
    )


@inner
def _cells(logs: Array, factors: Factors, factor: int, marks: int, first: float, second: float) -> Moments:
    """Of one point in all the cells that carry just these marks, under a tilt."""
    rows, columns, top = MARKED * (marks & FIRST), MARKED * (marks >> 1), -math.inf
    total = ones = others = squares = products = other_squares = 0.0
    for turn in range(2):  # the first finds the largest term
        for column in range(factors.starts[factor], factors.starts[factor + 1]):
            for i in range(rows, MARKED + (marks & FIRST)):
                for j in range(columns, MARKED + (marks >> 1)):
                    one, other = move(factors.sides[column], i), move(factors.sides[column], j)
                    height = logs[column, i, j] + one * first + other * second
                    if not turn:
                        top = max(top, height)
                    elif height > -math.inf:
                        weight = math.exp(height - top) if height < top else 1.0
                        total, ones, others = total + weight, ones + weight * one, others + weight * other
                        squares, other_squares = squares + weight * one * one, other_squares + weight * other * other
                        products += weight * one * other
    if not total:
        return _NOTHING
    ones, others = ones / total, others / total
    spread = squares / total - ones * ones, products / total - ones * others, other_squares / total - others * others
    return top + math.log(total), ones, others, spread[0], spread[1], spread[2]


@inner
def _tilted(logs: Array, factors: Factors, marks: int, first: float, second: float) -> Moments:
    """Of the coefficient of the marks in G."""
    total, marked_first, marked_second, pair = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), _NOTHING, _NOTHING, _NOTHING
    for factor in range(len(factors.copies)):
        copies, step = factors.copies[factor], _cells(logs, factors, factor, 0, first, second)
        if copies < 0:
            rate, one, other = math.exp(step[0]), step[1], step[2]
            squares = 0.0, one, other, step[3] + one * one, step[4] + one * other, step[5] + other * other
            total = _both(total, squares, rate, rate - math.exp(_cells(logs, factors, factor, 0, 0.0, 0.0)[0]))
            step, log_copies, log_others = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0
        else:
            total = _both(total, step, copies)
            log_copies, log_others = (math.log(copies), math.log1p(-1 / copies)) if copies > 1 else (0.0, -math.inf)
        own_first = own_second = _NOTHING
        if marks & FIRST:
            own_first = _both(_cells(logs, factors, factor, FIRST, first, second), step, -1.0, log_copies)
        if marks & SECOND:
            own_second = _both(_cells(logs, factors, factor, SECOND, first, second), step, -1.0, log_copies)
        if marks == FIRST | SECOND:
            pair = _either(pair, _both(_cells(logs, factors, factor, marks, first, second), step, -1.0, log_copies))
            pair = _either(pair, _both(own_first, own_second, 1.0, log_others))
            pair = _either(pair, _either(_both(marked_first, own_second), _both(own_first, marked_second)))
        marked_first, marked_second = _either(marked_first, own_first), _either(marked_second, own_second)
    if not marks:
        return total
    return _both(total, pair if marks == FIRST | SECOND else marked_first if marks == FIRST else marked_second)


@inline
def _goal(tilt: float, mean: float, lo: float, hi: float) -> float:
    """The count in [lo, hi] that a tilt aims at."""
    return lo if tilt > 0 else hi if tilt < 0 else min(max(mean, lo), hi)


@inline
def _bound(log_weight: float, first: float, second: float, box: Box) -> float:
    return log_weight - first * _goal(first, 0.0, *box[0]) - second * _goal(second, 0.0, *box[1])


@inline
def _stepped(tilt: float, step: float, lo: float, hi: float) -> float:
    """A tilt may only point at an end of the range that is finite, and stops at zero on its way to the other."""
    new = tilt + step
    return 0.0 if lo < hi and (new * tilt < 0 or math.isinf(lo if new > 0 else hi)) else new


@bare
def saddle(
    logs: Array, factors: Factors, marks: int, box: Box, floor: float, guess: tuple[float, float]
) -> tuple[float, float, float, Moments]:
    """The tilts, Chernoff's bound on the log of the weight of the counts in the box, and the tilted moments.

    The bound is convex in the tilts. This is Newton's method, damped as by Levenberg and Marquardt. It gives up below
    `floor`, where it is bound for if the box cannot be reached.
    """
    first, second = _stepped(0.0, guess[0], *box[0]), _stepped(0.0, guess[1], *box[1])
    at, damping = _tilted(logs, factors, marks, first, second), 0.25
    bound = _bound(at[0], first, second, box)
    for _ in range(_MOST_STEPS):
        one = at[1] - _goal(first, at[1], *box[0])
        other = at[2] - _goal(second, at[2], *box[1])
        # An axis whose mean lies inside its range stays untilted.
        coupling = at[4] * ((one != 0 or box[0][0] == box[0][1]) and (other != 0 or box[1][0] == box[1][1]))
        left, right = max(at[3], 0.0) + 0.1, max(at[5], 0.0) + 0.1
        distance = (right * one * one - 2 * coupling * one * other + left * other * other) / (
            left * right - coupling**2
        )
        if not bound > floor or 0 <= distance < _CLOSE_ENOUGH:
            break
        left, right = left - 0.1 + damping, right - 0.1 + damping
        determinant = left * right - coupling**2
        new_first = _stepped(first, (coupling * other - right * one) / determinant, *box[0])
        new_second = _stepped(second, (coupling * one - left * other) / determinant, *box[1])
        new = _tilted(logs, factors, marks, new_first, new_second)
        new_bound = _bound(new[0], new_first, new_second, box)
        if new_bound < bound:
            first, second, at, bound, damping = new_first, new_second, new, new_bound, damping / 4
        elif damping > 1e12:
            break
        else:
            damping = max(5 * damping, 1e-3 * min(left, right))
    return first, second, bound, at
