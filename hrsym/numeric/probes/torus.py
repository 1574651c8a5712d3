"""Where to evaluate G for the weight of a box of counts: a few nodes on the torus through the saddle point.

The nodes' spacing keeps the tilted law from folding onto the box, and nodes at which G has died away are left out.
Two close probes have nearly equal counts, so the torus is then spanned by one count and the difference.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline, inner
from hrsym.numeric.probes.tilting import MARKED, Factors, centring, moves, tilted
from hrsym.numeric.saddle import COVARIANCE, LOG_WEIGHT, MEAN_1, MEAN_2, VARIANCE_1, VARIANCE_2, Box, Moments

Counts = tuple[int, int]  # the coefficients of n₁ and n₂
_COUNTS = (1, 0), (0, 1), (-1, 1), (1, 1)  # n₁, n₂, their difference and their sum
LINE_STEPS = -1, 1
_BASES = (0, 1), (0, 2), (1, 2), (0, 3), (1, 3)  # the pairs of `_COUNTS` that may span a torus
_GENERIC = 0.0131, 0.0073  # in 1/σ: added to the tilts, so that no symmetry puts a zero of G on a node
_LEAST_DEPTH = 4.0
_MOST_HALVINGS = 12  # of a tilt that bounds a tail
_FEW_BETWEEN = 8  # points between two probes, up to which a marked one among them changes a chance by much
_BULK_DISCOUNT = 0.95  # the share of a rare box's e-folds that its depth is spared, in the bulk
_PAIRS, _CHANCES = 8, 12  # where these start in the spare room, after the supports


class Request(NamedTuple):
    """`marks` says which probes are marked. On those of `mixed`, a multiple of the unmarked G is added.

    `span` holds the least and the greatest count, and `steps` those that one point can add at each probe. In the
    `bulk`, errors count against a chance of one.
    """

    marks: int
    mixed: int
    span: tuple[float, float]
    steps: tuple[tuple[int, int], tuple[int, int]]
    depth: float
    floor: float
    bulk: bool


class Torus(NamedTuple):
    """The node (j₀, j₁) has the phase 2π Σ_axis (basis[axis] · n) j_axis / sizes[axis], and |j| ≤ limits.

    `window` is the part of the box that matters. A count without bounds is taken at s = 1.
    There |G(φ)| ≤ G(0)·exp(−Σ decay·(1 − cos)), for the phases φ₀, φ₁, φ₀ + φ₁ and φ₀ − φ₁.
    """

    tilts: tuple[float, float]
    log_bound: float
    depth: float
    variance: float
    window: Box
    basis: tuple[Counts, Counts]
    sizes: tuple[int, int]
    decay: tuple[float, float, float, float]
    limits: tuple[int, int]


@inline
def dot(one: Counts, other: Counts) -> int:
    return one[0] * other[0] + one[1] * other[1]


@inner
def _bernstein(variance: float, longest_step: int, depth: float) -> float:
    """How far from its mean a sum of independent steps can be found."""
    skew = depth / 3 * longest_step
    reach = skew + math.sqrt(skew * skew + 2 * depth * variance)
    if 0 < variance < depth and skew < depth / 2:  # a step of Newton's towards Bennett's bound, which is tighter
        reach = (depth + reach) / math.log1p(reach / variance) - variance
    return reach


@inner
def _chernoff(
    points: tuple[Array, Factors, int], tilts: tuple[float, float], level: float, count: Counts, tilt: float
) -> float:
    """The value of a combination of the counts beyond which G, under its tilts, has a weight below exp(level)."""
    best = math.inf
    for _ in range(_MOST_HALVINGS):
        bound = (tilted(points, tilts[0] + tilt * count[0], tilts[1] + tilt * count[1])[LOG_WEIGHT] - level) / tilt
        if bound >= best:
            break
        best, tilt = bound, tilt / 2
    return best


@inner
def _fill_supports(
    points: tuple[Array, Factors, int],
    tilts: tuple[float, float],
    at: Moments,
    request: Request,
    depth: float,
    supports: Array,
) -> None:
    """The least and the greatest likely value of each of `_COUNTS`, under the tilt."""
    span, steps = request.span, request.steps
    for k in range(4):
        i, j = _COUNTS[k]
        mean = i * at[MEAN_1] + j * at[MEAN_2]
        variance = max(i * i * at[VARIANCE_1] + 2 * i * j * at[COVARIANCE] + j * j * at[VARIANCE_2], 0.0)
        if steps[0] == steps[1] == LINE_STEPS:
            reach = _bernstein(variance, 1 + (span[0] < 0 and i == j), depth) + 1
            lo, hi = mean - reach, mean + reach
        else:  # a long winding is too rare to be bounded by its length
            tilt = 2 * math.sqrt(2 * depth / (variance + 1 / depth))
            lo = -_chernoff(points, tilts, at[LOG_WEIGHT] - depth, (-i, -j), tilt) - 2
            hi = _chernoff(points, tilts, at[LOG_WEIGHT] - depth, (i, j), tilt) + 2
        least = span[0] - span[1] if i < 0 else (i + j) * span[0]
        most = span[1] - span[0] if i < 0 else (i + j) * span[1]
        supports[2 * k], supports[2 * k + 1] = max(least, np.ceil(lo)), min(most, np.floor(hi))


@inline
def _support(supports: Array, k: int) -> tuple[float, float]:
    return supports[2 * k], supports[2 * k + 1]


@inline
def _is_free(ends: tuple[float, float]) -> bool:
    return ends[0] == -math.inf and ends[1] == math.inf


@inline
def _is_tight(box: Box) -> bool:
    first, second = box[0][int(box[0][0] == -math.inf)], box[1][int(box[1][0] == -math.inf)]
    return abs(first - second) <= _FEW_BETWEEN


@inner
def _window(box: Box, at: Moments, supports: Array, axis: int) -> tuple[float, float]:
    if _is_free(box[axis]):
        return 0.0, 0.0
    support, other_support = _support(supports, axis), _support(supports, 1 - axis)
    least, most = _support(supports, 2)
    lo = max(support[0], box[axis][0], max(other_support[0], box[1 - axis][0]) + (least if axis else -most))
    hi = min(support[1], box[axis][1], min(other_support[1], box[1 - axis][1]) + (most if axis else -least))
    if lo > hi:
        lo = hi = min(max(np.rint(at[MEAN_1 + axis]), box[axis][0]), box[axis][1])
    return lo, hi


@inner
def _size(window: Box, supports: Array, k: int) -> int:
    """The odd number of nodes with which no likely value of a count folds onto another that is in the window."""
    (lo, hi), (i, j) = _support(supports, k), _COUNTS[k]
    least, most = i * window[0][int(i < 0)] + j * window[1][0], i * window[0][int(i >= 0)] + j * window[1][1]
    return int(max(hi - least, most - lo, 0.0) + 1) | 1


@inner
def _pairs(
    logs: Array, factors: Factors, request: Request, tilts: tuple[float, float], chances: Array, pairs: Array
) -> None:
    """For each of `_COUNTS`, the tilted chance that two copies of a point step apart by it, over all points."""
    (first, second), ((least, most), (lowest, highest)) = tilts, request.steps
    height, width = most - least + 1, highest - lowest + 1
    still = -least * width - lowest
    pairs[:] = 0.0
    for factor in range(len(factors.copies)):
        copies, top, total = factors.copies[factor], -1e300, 0.0
        chances[:] = 0.0
        for turn in range(2):
            for column in range(factors.starts[factor], factors.starts[factor + 1]):
                for i in range(MARKED):
                    for j in range(MARKED):
                        move_1, move_2 = moves(factors, column, i, j)
                        log = logs[column, i, j] + move_1 * first + move_2 * second
                        if not turn:
                            top = max(top, log)
                        elif log > -math.inf:
                            chance = math.exp(log - top) if log < top else 1.0
                            chances[still + width * move_1 + move_2] += chance
                            total += chance
        for k in range(4):
            down, right = _COUNTS[k]
            if copies < 0:
                pairs[k] += math.exp(top) * (
                    chances[still + width * down + right] + chances[still - width * down - right]
                )
                continue
            paired = 0.0
            for i in range(max(0, -down), min(height, height - down)):
                for j in range(width - right):
                    paired += chances[width * i + j] * chances[width * (i + down) + j + right]
            pairs[k] += paired * copies / (total * total)


@inner
def _decay(pairs: Array, basis: tuple[Counts, Counts], one: int, other: int) -> float:
    for k in range(4):
        phase = dot(basis[0], _COUNTS[k]), dot(basis[1], _COUNTS[k])
        if (phase[0] == one and phase[1] == other) or (phase[0] == -one and phase[1] == -other):
            return float(max(pairs[k] - 0.5, 0.0))  # two marked points no longer step
    return 0.0


@inner
def _limit(decay: float, other_decay: float, diagonal: float, size: int, depth: float) -> int:
    weight = decay + other_decay * diagonal / (other_decay + diagonal + 1e-300)
    widest = math.acos(1 - depth / weight) if weight > depth / 2 else math.pi
    return min(size // 2, int(widest * size / (2 * math.pi)))


@bare
def spare_room(request: Request) -> int:
    """For the supports, the pairs, and the chances of one point's steps."""
    (least, most), (lowest, highest) = request.steps
    return _CHANCES + (most - least + 1) * (highest - lowest + 1)


@bare
def torus(logs: Array, factors: Factors, box: Box, request: Request, guess: tuple[float, float], spare: Array) -> Torus:
    """If its bound is not above the request's floor, the box cannot be reached."""
    marks, depth = request.marks & ~request.mixed, request.depth
    supports, pairs = spare[:_PAIRS], spare[_PAIRS:_CHANCES]
    is_bulk = request.bulk and not (marks and _is_tight(box))
    steering = 0 if is_bulk else marks
    first, second, log_bound, at = centring(logs, factors, steering, box, request.floor, guess)
    if not log_bound > request.floor:
        return Torus(
            (0.0, 0.0), log_bound, depth, 0.0, box, (_COUNTS[0], _COUNTS[1]), (1, 1), (0.0, 0.0, 0.0, 0.0), (0, 0)
        )
    if is_bulk:
        depth = max(depth + _BULK_DISCOUNT * min(log_bound, 0.0), _LEAST_DEPTH)
    _fill_supports((logs, factors, steering), (first, second), at, request, depth, supports)
    window = _window(box, at, supports, 0), _window(box, at, supports, 1)
    free, basis, sizes = (_is_free(box[0]), _is_free(box[1])), (_COUNTS[0], _COUNTS[1]), (0, 0)
    for k in range(1 if free[0] or free[1] or request.mixed else len(_BASES)):
        other = _COUNTS[_BASES[k][0]], _COUNTS[_BASES[k][1]]
        needed = (
            1 if free[0] else _size(window, supports, _BASES[k][0]),
            1 if free[1] else _size(window, supports, _BASES[k][1]),
        )
        if not k or needed[0] * needed[1] < sizes[0] * sizes[1]:
            basis, sizes = other, needed
    variance = abs(at[VARIANCE_1]) + abs(at[VARIANCE_2])
    first += 0 if free[0] else _GENERIC[0] / (1 + math.sqrt(variance))
    second += 0 if free[1] else _GENERIC[1] / (1 + math.sqrt(variance))
    _pairs(logs, factors, request, (first, second), spare[_CHANCES:], pairs)
    decay = (
        _decay(pairs, basis, 1, 0),
        _decay(pairs, basis, 0, 1),
        _decay(pairs, basis, 1, 1),
        _decay(pairs, basis, 1, -1),
    )
    diagonal = max(decay[2], decay[3])
    limits = (
        _limit(decay[0], decay[1], diagonal, sizes[0], depth),
        _limit(decay[1], decay[0], diagonal, sizes[1], depth),
    )
    return Torus((first, second), log_bound, depth, variance, window, basis, sizes, decay, limits)


@inline
def most_nodes(where: Torus) -> int:
    return (where.limits[0] + 1) * (2 * where.limits[1] + 1) + 1


@bare
def fill_nodes(where: Torus, nodes: Array) -> int:
    """Those that matter, the origin first, and of two mirror images one. Returns their number."""
    count, decay, outer, last = 0, where.decay, 1 + 0j, where.limits[1]
    first, second = 2 * math.pi / where.sizes[0], 2 * math.pi / where.sizes[1]
    steps = complex(math.cos(first), math.sin(first)), complex(math.cos(second), math.sin(second))
    for i in range(where.limits[0] + 1):
        turn = 1 + 0j
        for j in range(last + 1):
            even, odd = outer.real * turn.real, outer.imag * turn.imag * (decay[2] - decay[3])
            lost = decay[0] * (1 - outer.real) + decay[1] * (1 - turn.real) + (decay[2] + decay[3]) * (1 - even)
            nodes[0, count], nodes[1, count] = i, j  # is overwritten unless it matters, which spares a branch
            count += lost + odd <= where.depth
            nodes[0, count], nodes[1, count] = i, -j
            count += (i * j > 0) & (lost - odd <= where.depth)
            turn *= steps[1]
        outer *= steps[0]
    return count
