"""The search for the saddle point of G: the tilts under which two counts are centred on those that are asked for.

It works in floats and on logarithms, so it serves every precision. It runs compiled, or as plain Python.
"""

import math
from collections.abc import Callable
from typing import Any

from hrsym.machine.compiled import inner, spliced

_CLOSE_ENOUGH = 0.1  # the squared distance of the tilted mean from its goal, in variances
_LEAST_VARIANCE = 0.1  # that such a distance counts with
_MOST_STEPS = 600

_FIRST_DAMPING = 0.25  # a variance that is added to the counts' own, and shortens a step
_MOST_DAMPING = 1e12  # in variances: no step is then left to try
_BOUND_ROUNDING = 1e-9  # relative
# Of two counts under a tilt, and after them whatever the caller keeps.
Moments = tuple[float, ...]
LOG_WEIGHT, MEAN_1, MEAN_2, VARIANCE_1, COVARIANCE, VARIANCE_2 = range(6)
Box = tuple[tuple[float, float], tuple[float, float]]  # the least and the greatest of each count


@inner
def at_count(count: float) -> Box:
    """The box for a G in one marker. Its second count is zero."""
    return (count, count), (0.0, 0.0)


@inner
def _goal(tilt: float, mean: float, ends: tuple[float, float]) -> float:
    """The count between the ends that a tilt aims at."""
    return ends[0] if tilt > 0 else ends[1] if tilt < 0 else min(max(mean, ends[0]), ends[1])


@inner
def _bound(log_weight: float, first: float, second: float, box: Box) -> float:
    return log_weight - first * _goal(first, 0.0, box[0]) - second * _goal(second, 0.0, box[1])


@inner
def _stepped(tilt: float, step: float, ends: tuple[float, float]) -> float:
    """A tilt may only point at an end of the range that is finite, and stops at zero on its way to the other."""
    new, (lo, hi) = tilt + step, ends
    return 0.0 if lo < hi and (new * tilt < 0 or math.isinf(lo if new > 0 else hi)) else new


@spliced  # numba cannot cache a kernel that passes a function on
def saddle(
    tilted: Callable[[Any, float, float], Moments], points: Any, box: Box, floor: float, guess: tuple[float, float]
) -> tuple[float, float, float, Moments]:
    """The tilts, Chernoff's bound on the log of the weight of the counts in the box, and the moments there.

    The bound is convex in the tilts. This is Newton's method, damped as by Levenberg and Marquardt. It gives up below
    `floor`, where it is bound for if the box cannot be reached.
    """
    first, second = _stepped(0.0, guess[0], box[0]), _stepped(0.0, guess[1], box[1])
    at, damping = tilted(points, first, second), _FIRST_DAMPING
    bound = _bound(at[LOG_WEIGHT], first, second, box)
    for _ in range(_MOST_STEPS):
        miss_1 = at[MEAN_1] - _goal(first, at[MEAN_1], box[0])
        miss_2 = at[MEAN_2] - _goal(second, at[MEAN_2], box[1])
        # An axis whose mean lies inside its range stays untilted.
        are_tilted = (miss_1 != 0 or box[0][0] == box[0][1]) and (miss_2 != 0 or box[1][0] == box[1][1])
        coupling = at[COVARIANCE] * are_tilted
        left, right = max(at[VARIANCE_1], 0.0) + _LEAST_VARIANCE, max(at[VARIANCE_2], 0.0) + _LEAST_VARIANCE
        distance = right * miss_1 * miss_1 - 2 * coupling * miss_1 * miss_2 + left * miss_2 * miss_2
        if not bound > floor or 0 <= distance < _CLOSE_ENOUGH * (left * right - coupling * coupling):
            break
        left, right = max(at[VARIANCE_1], 0.0) + damping, max(at[VARIANCE_2], 0.0) + damping
        determinant = left * right - coupling * coupling
        new_first = _stepped(first, (coupling * miss_2 - right * miss_1) / determinant, box[0])
        new_second = _stepped(second, (coupling * miss_1 - left * miss_2) / determinant, box[1])
        new = tilted(points, new_first, new_second)
        new_bound = _bound(new[LOG_WEIGHT], new_first, new_second, box)
        slope = (new_first - first) * (new[MEAN_1] - _goal(first + new_first, 0.0, box[0]))
        slope += (new_second - second) * (new[MEAN_2] - _goal(second + new_second, 0.0, box[1]))
        is_level = new_bound < bound + 1 + _BOUND_ROUNDING * abs(bound)
        if new_bound < bound or (slope < 0 and is_level):  # the slope shows a fall that rounding hides
            first, second, at, bound, damping = new_first, new_second, new, new_bound, damping / 4
        elif damping > _MOST_DAMPING * (1 + abs(at[VARIANCE_1]) + abs(at[VARIANCE_2])):
            break
        else:
            damping = max(5 * damping, 1e-3 * min(left, right))
    return first, second, bound, at
