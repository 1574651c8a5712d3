"""The exact sum over the count n at z = X − a·n − offset, taking only the terms that matter."""

import math
from functools import lru_cache
from typing import NamedTuple

import mpmath
import numpy as np

from hrsym.kernels import doubles
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.machine.threads import thread_count, thread_map
from hrsym.numeric.counts import Terms, coefficients
from hrsym.numeric.cumulants import count_spread, euler_root
from hrsym.numeric.images import images_of
from hrsym.numeric.power_sums import power_sums
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.source_bounds import source_ceiling
from hrsym.numeric.steps import steps_at
from hrsym.symbolic.fields import Quantity

_FEW = 48  # so few terms are all summed, without a search
_CHUNK = 1 << 17  # values of a field at a time, which stay in the processor's cache
_PRECISE_CHUNK = 1 << 13


class Window(NamedTuple):
    lo: Array
    hi: Array
    stride: Array


class Centres(NamedTuple):
    """Of the sum over n at each position, in floats."""

    root: Array  # the Euler root z
    variance: Array  # of the count there
    centre: Array  # the n of the largest terms
    stretch: Array  # dX/dz = 1 + a·∂κ₁/∂z


def extended(positions: Array, arithmetic: Arithmetic) -> Array:
    """The user's positions with twice the digits, because X and a·n can nearly cancel."""
    return Arithmetic(2 * arithmetic.digits).typed(positions) if arithmetic.digits else doubles.typed(positions)


def _rounded(positions: Array) -> Array:
    return positions["rounded"] if positions.dtype == doubles.PAIR else positions.astype(float)


def points_of(snapshot: Snapshot, positions: Array, n: Array) -> Array:
    """z = X − a·n − offset, for rods at `extended` positions with these counts."""
    gas, arithmetic = snapshot.gas, snapshot.arithmetic
    if not arithmetic.digits:
        return doubles.stepped_back(positions, gas.offset, gas.a, n)
    fine = Arithmetic(2 * arithmetic.digits)
    with fine.working():
        z = positions - fine.number(gas.offset) - n.astype(object) * fine.number(gas.a)
        z = np.where(abs(z) > abs(positions) * (100 * fine.eps), z, mpmath.mpf(0))
    return z + 0


def possible(snapshot: Snapshot, positions: Array) -> tuple[Array, Array]:
    """The least and greatest count that a rod at each position can have."""
    lo, hi = (np.full(len(positions), float(np.clip(end, -(2.0**52), 2.0**52))) for end in snapshot.count_range)
    if snapshot.gas.in_box and snapshot.a:
        a, free = float(snapshot.a), _rounded(positions) - FLOAT.number(snapshot.gas.offset)
        lo, hi = np.maximum(lo, np.ceil((free - float(snapshot.room)) / a - 1e-6)), np.minimum(hi, free / a + 1e-6)
    if snapshot.gas.on_ring:  # n = N·(z/room + winding), at z = X − a·n
        gas, turns = snapshot.gas, snapshot.features.windings[[0, -1]] + np.array([-1, 0])
        free = _rounded(positions) - FLOAT.number(gas.offset) + turns[:, None] * float(snapshot.room)
        lo, hi = np.floor(free * FLOAT.number(gas.count / (gas.room + gas.count * gas.a))) + np.array([[-2], [2]])
    return np.clip(lo, -(2.0**52), 2.0**52).astype(np.int64), np.floor(np.clip(hi, -(2.0**52), 2.0**52)).astype(
        np.int64
    )


@lru_cache(maxsize=4)
def _centres(rough: Snapshot, places: bytes) -> Centres:
    """Runs at rising precision share them."""
    a, free = float(rough.a), np.frombuffer(places)
    root = euler_root(rough, free, enough=0.3 * a)
    mean, slope, variance = count_spread(rough, root)
    stretch = 1 + a * np.nan_to_num(slope, posinf=0)
    centre = mean + (free - root - a * mean) / a * (1 - 1 / stretch) if a else mean
    return Centres(root, variance, centre, stretch)


def centres(snapshot: Snapshot, positions: Array) -> Centres:
    """For `extended` positions."""
    return _centres(snapshot.in_floats, (_rounded(positions) - FLOAT.number(snapshot.gas.offset)).tobytes())


def window(snapshot: Snapshot, positions: Array, may_stride: bool) -> Window:
    """The counts around the Euler solution's, and the stride with which the trapezoid rule is still exact."""
    least, most = possible(snapshot, positions)
    if (most - least).max() <= _FEW:
        return Window(least, most, np.ones_like(least))
    a, depth, (_, variance, centre, stretch) = (
        float(snapshot.a),
        snapshot.arithmetic.depth,
        centres(snapshot, positions),
    )
    width, centre = np.sqrt(np.maximum(variance, 0)) / stretch, np.clip(np.rint(centre), least, most)
    reach = np.ceil((math.sqrt(2 * depth) + 1) * width + 3)
    lo, hi = np.maximum(centre - reach, least).astype(np.int64), np.minimum(centre + reach, most).astype(np.int64)
    stride = 0.8 * math.pi * math.sqrt(2 / (depth + 5)) * np.minimum(width, snapshot.features.smoothing_width / a / 4)
    free = may_stride & (centre - 2 * reach > least) & (centre + 2 * reach < most) & (variance > 2 * depth)
    return Window(lo, hi, np.where(free, np.maximum(stride, 1), 1).astype(np.int64))


class Sum:
    """The density of a moment of the chosen populations, or their phase-space density at `velocities`."""

    def __init__(self, snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> None:
        self.snapshot, self.moment, self.chosen, self.arithmetic = snapshot, moment, chosen, snapshot.arithmetic

    def __call__(self, positions: Array, velocities: Array = None) -> Estimate:
        return Estimate(*self.with_counts(positions, velocities)[:2])

    def with_counts(self, positions: Array, velocities: Array = None) -> tuple[Array, ...]:
        """The value and its size, and the least and the greatest count that mattered."""
        if not self.snapshot.a:
            return *self.of_points(self.arithmetic.typed(positions), velocities), *np.zeros((2, len(positions)), int)
        positions = extended(positions, self.arithmetic)
        size = 1000 if self.snapshot.columns < 8 else max(1, 8000 // self.snapshot.columns * 4)
        if velocities is None and power_sums(self.snapshot, self.moment, self.chosen):
            size = max(1, min(-(-len(positions) // thread_count()), 4 * _CHUNK // self.snapshot.columns))
        blocks = [slice(start, start + size) for start in range(0, len(positions), size)]

        def work(rows: slice) -> tuple[Array, ...]:
            with self.arithmetic.working():
                return self._block(positions[rows], None if velocities is None else velocities[rows], True)

        parts = list(map(work, blocks)) if self.arithmetic.digits else thread_map(work, blocks)
        return tuple(map(np.concatenate, zip(*parts)))

    def of_points(self, at: Array, velocities: Array = None) -> Estimate:
        """The same density of the free points."""
        (value, size), images = self.arithmetic.zeros((2, len(at))), images_of(self.snapshot, at).at
        speeds = None if velocities is None else np.repeat(velocities, images.shape[1])
        for group in (group for group in self.snapshot.groups if group.index in self.chosen):
            for side in group.sides:
                (source,) = self.snapshot.fields(group, side, [Quantity("source", self.moment)], images.ravel(), speeds)
                value += source.value.sum(axis=1).reshape(images.shape).sum(axis=1) * group.copies
                size += abs(source.error_scale).sum(axis=1).reshape(images.shape).sum(axis=1) * group.copies
        return Estimate(value, size)

    def terms(self, at: Array, n: Array, velocities: Array = None) -> Terms:
        if velocities is not None or not (tables := power_sums(self.snapshot, self.moment, self.chosen)):
            return self._products(at, n, velocities)
        found, missing = tables(at, n)
        for part, own in zip(found, self._products(at[missing], n[missing]) if missing.any() else ()):
            part[missing] = own
        return found

    def _products(self, at: Array, n: Array, velocities: Array = None) -> Terms:
        rows = max(1, (_PRECISE_CHUNK if self.arithmetic.digits else _CHUNK) // self.snapshot.columns)
        parts = []
        for chunk in np.array_split(np.arange(len(n)), -(-len(n) // rows)):
            tick()
            speeds = None if velocities is None else velocities[chunk]
            parts.append(
                coefficients(
                    steps_at(self.snapshot, at[chunk], self.moment, self.chosen, speeds), n[chunk], self.arithmetic
                )
            )
        return Terms(*map(np.concatenate, zip(*parts)))

    def _run(self, positions: Array, velocities: Array, start: Array, count: Array, step: Array) -> tuple[Array, ...]:
        """Sums over `count` terms from `start`: value, size, alternating sum, and the bounds at both ends."""
        first = np.cumsum(count) - count
        owner = np.repeat(np.arange(len(count)), count)
        rank = np.arange(len(owner)) - first[owner]
        n = start[owner] + rank * step[owner]
        at, speeds = points_of(self.snapshot, positions[owner], n), None if velocities is None else velocities[owner]
        value, size, bound = self.terms(at, n, speeds)
        stride = abs(step)
        signed = np.where((n // stride[owner]) % 2, -value, value)
        sums = (np.add.reduceat(part, first) * stride for part in (value, size, signed))
        return *sums, bound[first], bound[first + count - 1]

    def _block(self, positions: Array, velocities: Array, may_stride: bool) -> tuple[Array, ...]:
        arithmetic, (least, most) = self.arithmetic, possible(self.snapshot, positions)
        lo, hi, stride = window(self.snapshot, positions, may_stride and velocities is None)
        value, size, alternating = (arithmetic.zeros(len(positions)) for _ in range(3))
        bounds = {-1: arithmetic.zeros(len(positions)), 1: arithmetic.zeros(len(positions))}
        edges = {-1: lo, 1: lo + (hi - lo) // stride * stride}

        def add(rows: Array, start: Array, count: Array, step: Array) -> tuple[Array, Array]:
            found = self._run(positions[rows], None if velocities is None else velocities[rows], start, count, step)
            for total, part in zip((value, size, alternating), found):
                total[rows] += part
            return found[3], found[4]

        if (rows := np.flatnonzero(hi >= lo)).size:
            bounds[-1][rows], bounds[1][rows] = add(rows, lo[rows], ((hi - lo) // stride + 1)[rows], stride[rows])
        # The count below z rises with z, so no term beyond an edge has a chance above the bound at the edge.
        negligible = arithmetic.fn.exp(arithmetic.array([-arithmetic.depth]))[0] * 10
        for direction, limit in ((-1, least), (1, most)):
            for turn in range(64):
                left = (limit - edges[direction]) * direction // stride
                rows = np.flatnonzero((left > 0) & (bounds[direction] > 0))
                if rows.size:
                    rest = bounds[direction][rows] * source_ceiling(self.snapshot, self.moment, self.chosen)
                    floor = mpmath.mpf(10) ** -5000 if arithmetic.digits else 0
                    rows = rows[rest > np.where(size[rows] > 0, size[rows] * negligible, floor)]
                if not rows.size:
                    break
                count = np.minimum(left, ((hi - lo) // stride // 8 + 3) << min(turn, 6))[rows]
                step = direction * stride[rows]
                bounds[direction][rows] = add(rows, edges[direction][rows] + step, count, step)[1]
                edges[direction][rows] += count * step
        # Twice the stride must already give a quarter of the digits, or the terms were not smooth after all.
        rows = np.flatnonzero((stride > 1) & (abs(alternating) > size * negligible ** (1 / 3)))
        if rows.size:
            value[rows], size[rows] = self._block(positions[rows], None, False)[:2]
        return value, size, edges[-1], edges[1]
