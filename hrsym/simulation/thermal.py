"""Drawing a Gibbs state by rejection, so that no quadrature and no Markov chain can bias it.

The points y_k = X_k − k·a are in order, with the weight Π w(y_k + k·a). Each is proposed above the last, from a guide
e_k ≈ w·H_(k+1), where H_k(y) is the guide's own mass above y. The proposal is kept with a chance in proportion to
Π w·H_(k+1)/e_k. All the H cancel, so what is kept has the weight Π w, however rough the guides are.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsym import symbols
from hrsym.errors import ModelError
from hrsym.kernels.meshes import graded, subdivided
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.compiled import bare, inline
from hrsym.machine.progress import tick
from hrsym.model.gibbs import Gibbs
from hrsym.simulation.streams import Stream

_INSIDE = np.array([1e-9, 1 - 1e-9])  # of a cell: where the weight is read, clear of a jump at its ends
_RAREST = 45  # e-folds: a rod is not drawn where it is rarer
_PILOT_SAMPLES, _PILOT_BLOCK, _MOST_ROUNDS = 48, 2**31 - 2, 60
_MOST_SPLITS = 6  # of a cell, in one round
_GROWTH = 0.08  # of the cells, with their distance from those that the pilot has visited
_CLOSE = 0.15  # e-folds by which the guides may miss a typical proposal
_HEADROOM = 1.2  # e-folds: the chance to be kept is 1 for a proposal that they have missed by so much
_MOST_COPIES = 100  # of one proposal: more would mean that the guides have missed a feature
_FIRST_CUTS, _LANDMARK_SPLITS = 33, 3  # of the common grid, and of each cell between the potential's landmarks
_WALL_CELL = 1e-8  # the width of the last cell before the upper wall, in lengths per rod
_PILOT_POINTS = 20_000  # that the pilot draws beyond its least number of samples
_LARGEST_LOG, _LARGEST_MISS = 1e200, 1e3  # stand in for infinite ones, so that differences and sums stay numbers
_FLAT = 1e-8  # e-folds: a guide that falls by less across a cell is drawn as flat


class Guides(NamedTuple):
    """Exponential on each cell. Axes: rod, and cut or cell. All but the cuts are logarithms."""

    cuts: Array
    height: Array  # at a cell's left end
    slope: Array
    above: Array  # the mass above a cut


@inline
def _log_mass(height: float, slope: float, width: float) -> float:
    rise = slope * width
    share = -math.expm1(-abs(rise)) / abs(rise) if rise else 1.0
    return height + max(rise, 0.0) + math.log(width * share) if width > 0 else -math.inf


@inline
def _log_sum(one: float, other: float) -> float:
    top = max(one, other)
    return top + math.log1p(math.exp(-abs(one - other))) if top > -math.inf else top


@inline
def _last_not_above(values: Array, sign: float, level: float) -> int:
    """The cell of a level, among values that rise once they are multiplied by the sign."""
    lo, hi = 0, len(values) - 1
    while hi - lo > 1:
        middle = (lo + hi) // 2
        lo, hi = (middle, hi) if sign * values[middle] <= sign * level else (lo, middle)
    return lo


@inline
def _log_above(e: Guides, rod: int, y: float) -> float:
    if rod == len(e.cuts):
        return 0.0
    cell = _last_not_above(e.cuts[rod], 1.0, y)
    height = e.height[rod, cell] + e.slope[rod, cell] * (y - e.cuts[rod, cell])
    return _log_sum(e.above[rod, cell + 1], _log_mass(height, e.slope[rod, cell], e.cuts[rod, cell + 1] - y))


@bare
def _add_log_above(e: Guides, rod: int, places: Array, out: Array) -> None:
    for k in range(len(places)):
        out[k] += _log_above(e, rod, places[k])


@bare
def _sum_from_the_right(e: Guides, rod: int) -> None:
    e.above[rod, -1] = -math.inf
    for cell in range(e.height.shape[1] - 1, -1, -1):
        in_cell = _log_mass(e.height[rod, cell], e.slope[rod, cell], e.cuts[rod, cell + 1] - e.cuts[rod, cell])
        e.above[rod, cell] = _log_sum(e.above[rod, cell + 1], in_cell)


@bare
def _propose(e: Guides, shares: Array, points: Array, logs: Array) -> None:
    """For each sample and rod: the point, and log(H_(k+1)/e_k) there."""
    for sample in range(len(points)):
        y, mass = e.cuts[0, 0], e.above[0, 0]
        for rod in range(len(e.cuts)):
            level = mass + math.log(shares[sample, rod])
            cell = _last_not_above(e.above[rod], -1.0, level)
            left, right, slope = e.cuts[rod, cell], e.cuts[rod, cell + 1], e.slope[rod, cell]
            width, rise = right - left, slope * (right - left)
            inside = level + math.log(-math.expm1(e.above[rod, cell + 1] - level))
            share = min(math.exp(inside - _log_mass(e.height[rod, cell], slope, width)), 1.0)  # of the cell, above y
            if rise > 0:
                new = right + math.log1p(share * math.expm1(-rise)) / slope
            elif rise < -_FLAT:
                new = left + math.log(share + (1 - share) * math.exp(rise)) / slope
            else:
                new = right - share * width
            y = min(max(new, left, y), right)
            mass = _log_above(e, rod + 1, y)
            points[sample, rod], logs[sample, rod] = y, mass - e.height[rod, cell] - slope * (y - left)


class ThermalSampler:
    """Draws the points of whole samples."""

    recipe = None

    def __init__(self, gas: Gibbs) -> None:
        self.gas, self.count, self.offset = gas, int(gas.N), float(gas.offset)
        self.shifts, self.ends = float(gas.a) * np.arange(self.count), gas.range_of_points(_RAREST)
        self.log_weight = as_function(-gas.energy / gas.T, symbols.X)
        self.landmarks = subdivided(gas.landmarks, np.full(len(gas.landmarks) - 1, _LANDMARK_SPLITS))
        with np.errstate(all="ignore"):
            self.guides = self._fitted()

    def _built(self, grid: Array) -> Guides:
        """Each rod has the common grid, and the potential's landmarks."""
        within("thermal cells", self.count * (len(grid) + len(self.landmarks)), "give fewer rods")
        landmarks = (self.landmarks - self.shifts[:, None]).clip(*self.ends)
        cuts = np.sort(np.hstack([np.tile(grid, (self.count, 1)), landmarks]))
        guides = Guides(cuts, np.zeros_like(cuts[:, 1:]), np.zeros_like(cuts[:, 1:]), np.zeros_like(cuts))
        for rod in reversed(range(self.count)):
            widths = np.diff(cuts[rod])
            places = cuts[rod, :-1, None] + widths[:, None] * _INSIDE
            logs = self.log_weight(places + self.shifts[rod])
            logs = np.nan_to_num(logs, nan=-_LARGEST_LOG).clip(-_LARGEST_LOG, _LARGEST_LOG)
            _add_log_above(guides, rod + 1, places.ravel(), logs.reshape(-1))
            left, right = logs.clip(-_LARGEST_LOG).T
            guides.height[rod], guides.slope[rod] = left, np.where(widths > 0, (right - left) / widths, 0)
            _sum_from_the_right(guides, rod)
        return guides

    def _proposed(self, guides: Guides, stream: Stream, samples: int) -> tuple[Array, Array]:
        """Points, and log(w·H_(k+1)/e_k) at each. Axes: sample, rod."""
        points, logs = np.empty((2, samples, self.count))
        _propose(guides, stream.uniform(points.size).reshape(points.shape), points, logs)
        return points, logs + self.log_weight(points + self.shifts)

    def _fitted(self) -> Guides:
        """Cells are split where the guides miss most. The pilot's draws are always the same."""
        grid, pilot = np.linspace(*self.ends, _FIRST_CUTS), Stream(0, _PILOT_BLOCK)
        if self.gas.in_box:  # H vanishes at the upper wall
            grid = graded(np.insert(grid, -1, grid[-1] - _WALL_CELL * np.ptp(grid) / self.count), 2 * _GROWTH)
        for _ in range(_MOST_ROUNDS):
            tick()
            guides = self._built(grid)
            points, logs = self._proposed(guides, pilot, _PILOT_SAMPLES + _PILOT_POINTS // self.count)
            misses = np.nan_to_num(abs(logs), nan=_LARGEST_MISS).clip(0, _LARGEST_MISS)
            if misses.sum(axis=1).mean() < _CLOSE and misses.sum(axis=1).max() < _HEADROOM / 2:
                return guides
            cells = np.searchsorted(grid, points.ravel(), "right").clip(1, len(grid) - 1) - 1
            visits, missed = (np.bincount(cells, weights, len(grid) - 1) for weights in (None, misses.ravel()))
            splits = np.sqrt(missed / np.maximum(visits, 1) * self.count * 2 / _CLOSE)
            grid = graded(subdivided(grid, np.ceil(splits).clip(1, _MOST_SPLITS)), _GROWTH)
        raise self._too_sharp()

    def _too_sharp(self) -> ModelError:
        return ModelError(f"no guide fits the weight of {self.gas}: make its potential finite, and smoother")

    def draw(self, stream: Stream, out: Array) -> None:
        """A chance above 1, which only a very rare state has, is met by keeping that many copies on average."""
        rows, done = out.reshape(-1, self.count), 0
        while done < len(rows):
            with np.errstate(all="ignore"):
                points, logs = self._proposed(self.guides, stream, len(rows) - done)
                copies = np.floor(np.exp(logs.sum(axis=1) - _HEADROOM) + stream.uniform(len(points)))
            if not (copies <= _MOST_COPIES).all():
                raise self._too_sharp()
            kept = np.repeat(points, copies.astype(int), axis=0)[: len(rows) - done]
            rows[done : done + len(kept)], done = kept - self.offset, done + len(kept)
