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
_FARTHEST_COUNT = 2.0**52  # floats still count one by one
_WALL_ROUNDING = 1e-6  # of a rod length: a count that misses the box by so little is kept
_STRIDE_SAFETY, _STRIDE_DEPTH = 0.8, 5  # a share of the longest exact stride, and spare e-folds in finding it
_BLOCK = 1000  # positions in one job, if there are few columns
_FEW_COLUMNS, _BLOCK_COLUMNS = 8, 8000  # from so many, a job has four times this many positions times columns
_MOST_WIDENINGS = 64  # of a window, on each side
_ZERO_DIGITS = 5000  # with digits, a sum that is still empty ends where its terms are below 10 to minus this


class _Run(NamedTuple):
    """Sums over some terms, and the bounds on the chance of a count beyond the first term and beyond the last."""

    value: Array
    error_scale: Array
    alternating: Array
    first_bound: Array
    last_bound: Array


class Window(NamedTuple):
    """The counts to sum for each position."""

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


def _countable(n: Array) -> Array:
    return np.clip(n, -_FARTHEST_COUNT, _FARTHEST_COUNT)


def possible(snapshot: Snapshot, positions: Array) -> tuple[Array, Array]:
    """The least and greatest count that a rod at each position can have."""
    lo, hi = (np.full(len(positions), float(_countable(end))) for end in snapshot.count_range)
    if snapshot.gas.in_box and snapshot.a:
        a, free = float(snapshot.a), _rounded(positions) - FLOAT.number(snapshot.gas.offset)
        lo = np.maximum(lo, np.ceil((free - float(snapshot.room)) / a - _WALL_ROUNDING))
        hi = np.minimum(hi, free / a + _WALL_ROUNDING)
    if snapshot.gas.on_ring:  # n = N·(z/room + winding), at z = X − a·n
        gas, turns = snapshot.gas, snapshot.features.windings[[0, -1]] + np.array([-1, 0])
        free = _rounded(positions) - FLOAT.number(gas.offset) + turns[:, None] * float(snapshot.room)
        lo, hi = np.floor(free * FLOAT.number(gas.count / (gas.room + gas.count * gas.a))) + np.array([[-2], [2]])
    return _countable(lo).astype(np.int64), np.floor(_countable(hi)).astype(np.int64)


@lru_cache(maxsize=4)
def _centres(in_floats: Snapshot, places: bytes) -> Centres:
    """Runs at rising precision share them."""
    a, free = float(in_floats.a), np.frombuffer(places)
    root = euler_root(in_floats, free, enough=0.3 * a)
    mean, slope, variance = count_spread(in_floats, root)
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
    a, depth = float(snapshot.a), snapshot.arithmetic.depth
    _, variance, centre, stretch = centres(snapshot, positions)
    width, centre = np.sqrt(np.maximum(variance, 0)) / stretch, np.clip(np.rint(centre), least, most)
    reach = np.ceil((math.sqrt(2 * depth) + 1) * width + 3)
    lo, hi = np.maximum(centre - reach, least).astype(np.int64), np.minimum(centre + reach, most).astype(np.int64)
    smooth_width = np.minimum(width, snapshot.features.smoothing_width / a / 4)
    stride = _STRIDE_SAFETY * math.pi * math.sqrt(2 / (depth + _STRIDE_DEPTH)) * smooth_width
    free = may_stride & (centre - 2 * reach > least) & (centre + 2 * reach < most) & (variance > 2 * depth)
    return Window(lo, hi, np.where(free, np.maximum(stride, 1), 1).astype(np.int64))


class Sum:
    """The density of a moment of the chosen populations, or their phase-space density at `velocities`.

    q(X) = Σ_n [sⁿ] W·G at z = X − a·n − offset
    """

    def __init__(self, snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> None:
        self.snapshot, self.moment, self.chosen, self.arithmetic = snapshot, moment, chosen, snapshot.arithmetic

    def __call__(self, positions: Array, velocities: Array = None) -> Estimate:
        return Estimate(*self.with_counts(positions, velocities)[:2])

    def with_counts(self, positions: Array, velocities: Array = None) -> tuple[Array, ...]:
        """The value and its error scale, and the least and the greatest count that mattered."""
        if not self.snapshot.a:
            return *self.of_points(self.arithmetic.typed(positions), velocities), *np.zeros((2, len(positions)), int)
        positions = extended(positions, self.arithmetic)
        columns = self.snapshot.columns
        block_length = _BLOCK if columns < _FEW_COLUMNS else max(1, _BLOCK_COLUMNS // columns * 4)
        if velocities is None and power_sums(self.snapshot, self.moment, self.chosen):
            block_length = max(1, min(-(-len(positions) // thread_count()), 4 * _CHUNK // columns))
        blocks = [slice(start, start + block_length) for start in range(0, len(positions), block_length)]

        def work(rows: slice) -> tuple[Array, ...]:
            with self.arithmetic.working():
                return self._block(positions[rows], None if velocities is None else velocities[rows], True)

        by_block = list(map(work, blocks)) if self.arithmetic.digits else thread_map(work, blocks)
        return tuple(map(np.concatenate, zip(*by_block)))

    def of_points(self, at: Array, velocities: Array = None) -> Estimate:
        """The same density of the free points."""
        (value, error_scale), images = self.arithmetic.zeros((2, len(at))), images_of(self.snapshot, at).at
        speeds = None if velocities is None else np.repeat(velocities, images.shape[1])
        for group in (group for group in self.snapshot.groups if group.index in self.chosen):
            for side in group.sides:
                (source,) = self.snapshot.fields(group, side, [Quantity("source", self.moment)], images.ravel(), speeds)
                value += source.value.sum(axis=1).reshape(images.shape).sum(axis=1) * group.copies
                error_scale += abs(source.error_scale).sum(axis=1).reshape(images.shape).sum(axis=1) * group.copies
        return Estimate(value, error_scale)

    def terms(self, at: Array, n: Array, velocities: Array = None) -> Terms:
        if velocities is not None or not (tables := power_sums(self.snapshot, self.moment, self.chosen)):
            return self._products(at, n, velocities)
        tabled, missing = tables(at, n)
        if missing.any():
            for column, direct in zip(tabled, self._products(at[missing], n[missing])):
                column[missing] = direct
        return tabled

    def _products(self, at: Array, n: Array, velocities: Array = None) -> Terms:
        rows = max(1, (_PRECISE_CHUNK if self.arithmetic.digits else _CHUNK) // self.snapshot.columns)
        by_chunk = []
        for chunk in np.array_split(np.arange(len(n)), -(-len(n) // rows)):
            tick()
            speeds = None if velocities is None else velocities[chunk]
            everyone = steps_at(self.snapshot, at[chunk], self.moment, self.chosen, speeds)
            by_chunk.append(coefficients(everyone, n[chunk], self.arithmetic))
        return Terms(*map(np.concatenate, zip(*by_chunk)))

    def _run(self, positions: Array, velocities: Array, start: Array, count: Array, step: Array) -> _Run:
        """Over `count` terms from `start`."""
        first = np.cumsum(count) - count
        owner = np.repeat(np.arange(len(count)), count)
        rank = np.arange(len(owner)) - first[owner]
        n = start[owner] + rank * step[owner]
        at, speeds = points_of(self.snapshot, positions[owner], n), None if velocities is None else velocities[owner]
        value, error_scale, bound = self.terms(at, n, speeds)
        stride = abs(step)
        signed = np.where((n // stride[owner]) % 2, -value, value)
        value, error_scale, signed = (np.add.reduceat(terms, first) * stride for terms in (value, error_scale, signed))
        return _Run(value, error_scale, signed, bound[first], bound[first + count - 1])

    def _block(self, positions: Array, velocities: Array, may_stride: bool) -> tuple[Array, ...]:
        arithmetic, (least, most) = self.arithmetic, possible(self.snapshot, positions)
        lo, hi, stride = window(self.snapshot, positions, may_stride and velocities is None)
        value, error_scale, alternating = (arithmetic.zeros(len(positions)) for _ in range(3))
        bounds = {-1: arithmetic.zeros(len(positions)), 1: arithmetic.zeros(len(positions))}
        edges = {-1: lo, 1: lo + (hi - lo) // stride * stride}

        def add(rows: Array, start: Array, count: Array, step: Array) -> tuple[Array, Array]:
            run = self._run(positions[rows], None if velocities is None else velocities[rows], start, count, step)
            value[rows] += run.value
            error_scale[rows] += run.error_scale
            alternating[rows] += run.alternating
            return run.first_bound, run.last_bound

        if (rows := np.flatnonzero(hi >= lo)).size:
            bounds[-1][rows], bounds[1][rows] = add(rows, lo[rows], ((hi - lo) // stride + 1)[rows], stride[rows])
        # The count below z rises with z, so no term beyond an edge has a chance above the bound at the edge.
        negligible = arithmetic.fn.exp(arithmetic.array([-arithmetic.depth]))[0] * 10
        for direction, limit in ((-1, least), (1, most)):
            for turn in range(_MOST_WIDENINGS):
                left = (limit - edges[direction]) * direction // stride
                rows = np.flatnonzero((left > 0) & (bounds[direction] > 0))
                if rows.size:
                    rest = bounds[direction][rows] * source_ceiling(self.snapshot, self.moment, self.chosen)
                    floor = mpmath.mpf(10) ** -_ZERO_DIGITS if arithmetic.digits else 0
                    rows = rows[rest > np.where(error_scale[rows] > 0, error_scale[rows] * negligible, floor)]
                if not rows.size:
                    break
                count = np.minimum(left, ((hi - lo) // stride // 8 + 3) << min(turn, 6))[rows]
                step = direction * stride[rows]
                _, bounds[direction][rows] = add(rows, edges[direction][rows] + step, count, step)
                edges[direction][rows] += count * step
        # Twice the stride must already give a quarter of the digits, or the terms were not smooth after all.
        rows = np.flatnonzero((stride > 1) & (abs(alternating) > error_scale * negligible ** (1 / 3)))
        if rows.size:
            value[rows], error_scale[rows] = self._block(positions[rows], None, False)[:2]
        return value, error_scale, edges[-1], edges[1]
