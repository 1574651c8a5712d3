"""The moments of two counts under a tilt of their markers.

Points come in columns. A column's table has a row for each state at the first probe, and a column for each at the
second: above it, below it, or marked. A point adds its side to a count, and one more if it is below. On the line a
side is that of the anchor, and on a ring it is a winding number.
Everything here works on logarithms, so that it serves every precision.
"""

import math
from typing import NamedTuple

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline, inner
from hrsym.numeric.saddle import COVARIANCE, LOG_WEIGHT, MEAN_1, MEAN_2, VARIANCE_1, VARIANCE_2, Box, Moments, saddle

ABOVE_IT, BELOW_IT, MARKED = range(3)
FIRST, SECOND = 1, 2  # bits: which probes carry a mark
_NOTHING: Moments = (-math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)


class Factors(NamedTuple):
    """Factor f of G holds the columns from starts[f] to starts[f + 1]. A Poisson one has negative copies."""

    sides: Array  # axes: column, probe
    starts: Array
    copies: Array


@inline
def moves(factors: Factors, column: int, first: int, second: int) -> tuple[int, int]:
    """What a point in these states adds to the two counts."""
    return factors.sides[column, 0] + (first == BELOW_IT), factors.sides[column, 1] + (second == BELOW_IT)


@inner
def _either(one: Moments, other: Moments) -> Moments:
    """Of the sum of two weights."""
    if other[LOG_WEIGHT] == -math.inf:
        return one
    if one[LOG_WEIGHT] < other[LOG_WEIGHT]:
        one, other = other, one
    ratio = math.exp(other[LOG_WEIGHT] - one[LOG_WEIGHT])
    share, first, second = ratio / (1 + ratio), other[MEAN_1] - one[MEAN_1], other[MEAN_2] - one[MEAN_2]
    return (
        one[LOG_WEIGHT] + math.log1p(ratio),
        one[MEAN_1] + share * first,
        one[MEAN_2] + share * second,
        one[VARIANCE_1] + share * (other[VARIANCE_1] - one[VARIANCE_1] + (1 - share) * first * first),
        one[COVARIANCE] + share * (other[COVARIANCE] - one[COVARIANCE] + (1 - share) * first * second),
        one[VARIANCE_2] + share * (other[VARIANCE_2] - one[VARIANCE_2] + (1 - share) * second * second),
    )


@inline
def _both(base: Moments, raised: Moments, power: float = 1.0, factor: float = 0.0) -> Moments:
    """Of exp(factor) × base × raised**power."""
    return (
        base[LOG_WEIGHT] + power * raised[LOG_WEIGHT] + factor,
        base[MEAN_1] + power * raised[MEAN_1],
        base[MEAN_2] + power * raised[MEAN_2],
        base[VARIANCE_1] + power * raised[VARIANCE_1],
        base[COVARIANCE] + power * raised[COVARIANCE],
        base[VARIANCE_2] + power * raised[VARIANCE_2],
    )


@inner
def _cells(logs: Array, factors: Factors, factor: int, marks: int, first: float, second: float) -> Moments:
    """Of one point in all the cells that carry just these marks, under a tilt."""
    rows, columns, top = MARKED * (marks & FIRST), MARKED * (marks >> 1), -math.inf
    total = mean_1 = mean_2 = squares = products = other_squares = 0.0
    for turn in range(2):  # the first finds the largest term
        for column in range(factors.starts[factor], factors.starts[factor + 1]):
            for i in range(rows, MARKED + (marks & FIRST)):
                for j in range(columns, MARKED + (marks >> 1)):
                    move_1, move_2 = moves(factors, column, i, j)
                    height = logs[column, i, j] + move_1 * first + move_2 * second
                    if not turn:
                        top = max(top, height)
                    elif height > -math.inf:
                        weight = math.exp(height - top) if height < top else 1.0
                        total, mean_1, mean_2 = total + weight, mean_1 + weight * move_1, mean_2 + weight * move_2
                        squares, other_squares = (
                            squares + weight * move_1 * move_1,
                            other_squares + weight * move_2 * move_2,
                        )
                        products += weight * move_1 * move_2
    if not total:
        return _NOTHING
    mean_1, mean_2 = mean_1 / total, mean_2 / total
    variance, other_variance = squares / total - mean_1 * mean_1, other_squares / total - mean_2 * mean_2
    return top + math.log(total), mean_1, mean_2, variance, products / total - mean_1 * mean_2, other_variance


@inner
def tilted(points: tuple[Array, Factors, int], first: float, second: float) -> Moments:
    """Of the coefficient of the marks in G."""
    logs, factors, marks = points
    total, marked_first, marked_second, pair = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), _NOTHING, _NOTHING, _NOTHING
    for factor in range(len(factors.copies)):
        copies, step = factors.copies[factor], _cells(logs, factors, factor, 0, first, second)
        if copies < 0:
            rate, mean_1, mean_2 = math.exp(step[LOG_WEIGHT]), step[MEAN_1], step[MEAN_2]
            squares = (
                0.0,
                mean_1,
                mean_2,
                step[VARIANCE_1] + mean_1 * mean_1,
                step[COVARIANCE] + mean_1 * mean_2,
                step[VARIANCE_2] + mean_2 * mean_2,
            )
            total = _both(total, squares, rate, rate - math.exp(_cells(logs, factors, factor, 0, 0.0, 0.0)[LOG_WEIGHT]))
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


@bare
def centring(
    logs: Array, factors: Factors, marks: int, box: Box, floor: float, guess: tuple[float, float]
) -> tuple[float, float, float, Moments]:
    """The `saddle` of the coefficient of the marks in G."""
    return saddle(tilted, (logs, factors, marks), box, floor, guess)
