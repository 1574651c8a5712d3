"""Where to evaluate G for the weight of a box of counts: a few nodes on the torus through the saddle point.

The nodes' spacing keeps the tilted law from folding onto the box, and nodes at which G has died away are left out.
Two close probes have nearly equal counts, so the torus is then spanned by one count and the difference.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, jit
from hrsym.numeric.probes.saddle import FIRST, MARKED, SECOND, Factors, Moments, move, saddle

_COUNTS = np.array([[1, 0], [0, 1], [-1, 1], [1, 1]])  # n₁, n₂, their difference and their sum
_BASES = np.array([[0, 1], [0, 2], [1, 2], [0, 3], [1, 3]])
_GENERIC = 0.0131, 0.0073  # in 1/σ: added to the tilts, so that no symmetry puts a zero of G on a node
_LEAST_DEPTH = 4.0


class Request(NamedTuple):
    """`marks` says which probes are marked. On those of `mixed`, a multiple of the unmarked G is added.

    `span` holds the least and the greatest count. In the `bulk`, errors count against a chance of one.
    """

    marks: int
    mixed: int
    span: Array
    depth: float
    floor: float
    bulk: bool


class Torus(NamedTuple):
    """Node k has the phase 2π Σ_axis (basis[axis] · n) nodes[axis, k] / sizes[axis]. Its mirror image is left out.

    `window` is the part of the box that matters. An axis without bounds is evaluated at s = 1, and has none.
    """

    first: float
    second: float
    log_bound: float
    depth: float
    variance: float
    window: Array
    basis: Array
    sizes: Array
    nodes: Array


@inline
def _support(at: Moments, count: Array, span: Array, depth: float) -> tuple[float, float]:
    """Of a combination of the counts under the tilt, by Bernstein's inequality."""
    i, j = count[0], count[1]
    mean, variance = i * at[1] + j * at[2], max(i * i * at[3] + 2 * i * j * at[4] + j * j * at[5], 0.0)
    skew = depth / 3 * (1 + (span[0] < 0 and i == j))
    reach = skew + math.sqrt(skew * skew + 2 * depth * variance) + 1
    least = span[0] - span[1] if i < 0 else (i + j) * span[0]
    most = span[1] - span[0] if i < 0 else (i + j) * span[1]
    return max(least, np.ceil(mean - reach)), min(most, np.floor(mean + reach))


@jit
def _window(box: Array, at: Moments, span: Array, depth: float) -> Array:
    window, (least, most) = np.zeros((2, 2)), _support(at, _COUNTS[2], span, depth)
    for axis in range(2):
        lo, hi = _support(at, _COUNTS[axis], span, depth)
        window[axis, 0], window[axis, 1] = max(lo, box[axis, 0]), min(hi, box[axis, 1])
    window[0, 0], window[0, 1] = max(window[0, 0], window[1, 0] - most), min(window[0, 1], window[1, 1] - least)
    window[1, 0], window[1, 1] = max(window[1, 0], window[0, 0] + least), min(window[1, 1], window[0, 1] + most)
    for axis in range(2):
        if window[axis, 0] > window[axis, 1]:
            window[axis, 0] = window[axis, 1] = min(max(np.rint(at[1 + axis]), box[axis, 0]), box[axis, 1])
    return window


@jit
def _decay(logs: Array, factors: Factors, first: float, second: float, basis: Array) -> Array:
    """The w with |G(φ)| ≤ G(0)·exp(−Σ w (1 − cos)), for the phases φ_a, φ_b, φ_a + φ_b and φ_a − φ_b."""
    by_step, chances, found = np.zeros(4), np.empty((3, 3)), np.zeros(4)
    for factor in range(len(factors.copies)):
        start, stop, copies, top = factors.starts[factor], factors.starts[factor + 1], factors.copies[factor], -1e300
        for column in range(start, stop):
            for i in range(MARKED):
                for j in range(MARKED):
                    one, other = move(factors.sides[column], i), move(factors.sides[column], j)
                    top = max(top, logs[column, i, j] + one * first + other * second)
        chances[:] = 0.0
        for column in range(start, stop):
            for i in range(MARKED):
                for j in range(MARKED):
                    one, other = move(factors.sides[column], i), move(factors.sides[column], j)
                    chances[one + 1, other + 1] += math.exp(logs[column, i, j] + one * first + other * second - top)
        weight = copies / chances.sum() ** 2 if copies > 0 else math.exp(top)
        for k in range(4):
            down, right = _COUNTS[k, 0], _COUNTS[k, 1]
            if copies < 0:
                by_step[k] += weight * (chances[1 + down, 1 + right] + chances[1 - down, 1 - right])
            for i in range(max(0, -down), min(3, 3 - down) if copies > 0 else 0):
                for j in range(3 - right):
                    by_step[k] += weight * chances[i, j] * chances[i + down, j + right]
    for k in range(4):
        one = basis[0, 0] * _COUNTS[k, 0] + basis[0, 1] * _COUNTS[k, 1]
        other = basis[1, 0] * _COUNTS[k, 0] + basis[1, 1] * _COUNTS[k, 1]
        if max(abs(one), abs(other)) == 1:  # two marked points no longer step
            found[0 if not other else 1 if not one else 2 if one == other else 3] = max(by_step[k] - 0.5, 0.0)
    return found


@jit
def _nodes(sizes: Array, decay: Array, depth: float) -> Array:
    diagonal, limits = max(decay[2], decay[3]), np.zeros(2, np.int64)
    for axis in range(2):
        weight = decay[axis] + decay[1 - axis] * diagonal / (decay[1 - axis] + diagonal + 1e-300)
        widest = math.acos(1 - depth / weight) if weight > depth / 2 else math.pi
        limits[axis] = min(sizes[axis] // 2, int(widest * sizes[axis] / (2 * math.pi)))
    nodes, count = np.empty((2, (limits[0] + 1) * (2 * limits[1] + 1)), np.int64), 0
    cosines, sines = np.empty(limits[1] + 1), np.empty(limits[1] + 1)
    for j in range(limits[1] + 1):
        cosines[j], sines[j] = math.cos(2 * math.pi * j / sizes[1]), math.sin(2 * math.pi * j / sizes[1])
    for i in range(limits[0] + 1):
        cosine, sine = math.cos(2 * math.pi * i / sizes[0]), math.sin(2 * math.pi * i / sizes[0])
        for j in range(-limits[1] if i else 0, limits[1] + 1):
            even, odd = cosine * cosines[abs(j)], sine * sines[abs(j)] * (1 if j > 0 else -1)
            lost = decay[0] * (1 - cosine) + decay[1] * (1 - cosines[abs(j)])
            if lost + decay[2] * (1 - even + odd) + decay[3] * (1 - even - odd) <= depth:
                nodes[0, count], nodes[1, count], count = i, j, count + 1
    return nodes[:, :count].copy()


@jit
def torus(logs: Array, factors: Factors, box: Array, request: Request) -> Torus:
    """It has no nodes if the box cannot be reached."""
    steering = 0 if request.bulk else request.marks & ~request.mixed
    first, second, log_bound, at = saddle(logs, factors, steering, box, request.floor)
    basis, sizes, depth = np.zeros((2, 2), np.int64), np.ones(2, np.int64), request.depth
    if not log_bound > request.floor:
        return Torus(0.0, 0.0, log_bound, depth, 0.0, box.copy(), basis, sizes, np.zeros((2, 0), np.int64))
    if request.bulk:
        depth = max(depth + 0.9 * min(log_bound, 0.0), _LEAST_DEPTH)
    window, needed = _window(box, at, request.span, depth), np.empty(4)
    for k in range(4):
        (lo, hi), i, j = _support(at, _COUNTS[k], request.span, depth), _COUNTS[k, 0], _COUNTS[k, 1]
        least, most = i * window[0, int(i < 0)] + j * window[1, 0], i * window[0, int(i >= 0)] + j * window[1, 1]
        needed[k] = int(max(hi - least, most - lo, 0) + 1) | 1
    free = FIRST * (box[0, 0] == -box[0, 1] == -math.inf) + SECOND * (box[1, 0] == -box[1, 1] == -math.inf)
    best = 0
    for k in range(0 if free or request.mixed else len(_BASES)):
        if needed[_BASES[k, 0]] * needed[_BASES[k, 1]] < needed[_BASES[best, 0]] * needed[_BASES[best, 1]]:
            best = k
    for axis in range(2):
        basis[axis, 0], basis[axis, 1] = _COUNTS[_BASES[best, axis], 0], _COUNTS[_BASES[best, axis], 1]
        if free & (1 << axis):
            window[axis, 0] = window[axis, 1] = 0.0
        else:
            sizes[axis] = int(needed[_BASES[best, axis]])
    variance = abs(at[3]) + abs(at[5])
    first += 0 if free & FIRST else _GENERIC[0] / (1 + math.sqrt(variance))
    second += 0 if free & SECOND else _GENERIC[1] / (1 + math.sqrt(variance))
    nodes = _nodes(sizes, _decay(logs, factors, first, second, basis), depth)
    return Torus(first, second, log_bound, depth, variance, window, basis, sizes, nodes)
