"""Drawing from any smooth density, by rejection under a staircase. The staircase sets the speed, not the law."""

from functools import cached_property

import numpy as np

from hrsym.errors import ModelError
from hrsym.machine.compiled import jit
from hrsym.model.nodes import u
from hrsym.model.pieces import Piece
from hrsym.model.survey import as_function
from hrsym.model.values import Array, Expr
from hrsym.simulation.streams import Stream
from hrsym.symbols import x

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_GUIDE = 1 << 14


def local(value: Expr, starts: Array) -> Array:
    """A law's parameter at these starts."""
    return as_function(value, x)(starts) if value.has(x) else float(value)


@jit
def _pick(draws: Array, cumulative: Array, guide: Array, left: Array, slope: Array, doubtful: Array) -> int:
    """Turn each uniform number into a place in a rectangle. Lists the places and rectangles of the odd, upper ones."""
    count = 0
    for k in range(len(draws)):
        box = guide[np.uint32(draws[k] * _GUIDE)]
        while draws[k] >= cumulative[box + 1]:
            box += 1
        draws[k] = left[box >> 1] + (draws[k] - cumulative[box]) * slope[box]
        doubtful[count, 0], doubtful[count, 1] = k, box >> 1
        count += box & 1
    return count


class Curve:
    def __init__(self, piece: Piece) -> None:
        self.piece, self._shape = piece, as_function(piece.shape, u, x)

    def shape(self, at: Array, starts: Array = 0.0) -> Array:
        values = self._shape(at, starts)
        return np.where((values > 0) & (values < np.inf), values, 0.0)

    def _cuts(self, starts: Array, lo: Array, hi: Array, steps: Array) -> Array:
        """Panel ends for each start: fine at the features, wider and wider away from them."""
        lo, hi = (np.broadcast_to(end, len(starts))[:, None] for end in (lo, hi))
        around = [
            np.reshape(local(centre, starts), (-1, 1))
            + np.reshape(local(width, starts), (-1, 1)) * np.sinh(steps)
            + 0 * starts[:, None]
            for centre, width in self.piece.marks
        ]
        cuts = np.clip(np.hstack(around), lo, hi)
        first, last = cuts.min(axis=1, keepdims=True), cuts.max(axis=1, keepdims=True)
        shares = np.r_[0, np.geomspace(1e-60, 0.5, len(steps) // 4), np.linspace(0, 0.5, len(steps) // 8)]
        near_ends = [
            end + (other - end) * shares
            for end, other, finite in ((first, last, lo), (last, first, hi))
            if np.isfinite(finite).all()
        ]
        cuts = np.sort(np.hstack([cuts, *near_ends]), axis=1)
        return cuts[:, np.r_[True, np.diff(cuts).any(axis=0)]]

    def _local_cuts(self, starts: Array, lo: Array, hi: Array) -> Array:
        far = np.r_[6.5:12:0.5, 12:60:3]
        return self._cuts(starts, lo, hi, np.r_[-far, np.linspace(-6, 6, 61), far])

    def _masses(self, cuts: Array, starts: Array) -> Array:
        half = np.diff(cuts)[..., None] / 2
        return (self.shape(cuts[..., :-1, None] + half * (1 + _NODES), starts) * half) @ _WEIGHTS

    def mass(self, starts: Array, lo: Array, hi: Array) -> Array:
        """∫ shape from lo to hi, at each start."""
        if not self.piece.depends_on_x and np.ndim(lo) == np.ndim(hi) == 0:
            return self._fixed_mass
        batches = zip(*(np.array_split(part, 1 + len(starts) // 256) for part in np.broadcast_arrays(starts, lo, hi)))
        return np.concatenate(
            [self._masses(self._local_cuts(*rows), rows[0][:, None, None]).sum(axis=1) for rows in batches]
        )

    @cached_property
    def _fixed_mass(self) -> float:
        return float(self._masses(self._fixed_cuts, 0.0).sum())

    @cached_property
    def _fixed_cuts(self) -> Array:
        cuts = np.unique(
            self._cuts(np.zeros(1), float(self.piece.lo), float(self.piece.hi), np.linspace(-230, 230, 2301))
        )
        for _ in range(12):
            floor, ceiling = self._bounds(cuts)
            waste = (ceiling - floor) * np.diff(cuts)
            poor = (waste > 2e-6 * (ceiling @ np.diff(cuts))) & (floor < 0.99 * ceiling)
            cuts = np.unique(np.r_[cuts, ((cuts[1:] + cuts[:-1]) / 2)[poor]])
        return cuts

    def _bounds(self, cuts: Array) -> tuple[Array, Array]:
        values = self.shape(cuts[:-1, None] + np.diff(cuts)[:, None] * np.linspace(0, 1, 9))
        margin = 0.1 * np.ptp(values, axis=1)
        return (values.min(axis=1) - margin).clip(0), values.max(axis=1) + margin

    @cached_property
    def _staircase(self) -> tuple[Array, ...]:
        cuts = self._fixed_cuts
        floor, ceiling = self._bounds(cuts)
        areas = (np.column_stack([floor, ceiling - floor]) * np.diff(cuts)[:, None]).ravel()
        cumulative = np.r_[0, np.cumsum(areas)]
        cumulative /= cumulative[-1]
        guide = np.searchsorted(cumulative, np.arange(_GUIDE) / _GUIDE, "right") - 1
        slope = np.repeat(np.diff(cuts), 2) / np.maximum(np.diff(cumulative), 1e-200)
        return cumulative, guide, cuts, slope, floor, ceiling

    def draw(self, stream: Stream, count: int, starts: Array) -> Array:
        if self.piece.depends_on_x:
            return np.concatenate([self._draw_local(stream, part) for part in np.array_split(starts, 1 + count // 512)])
        *table, floor, ceiling = self._staircase
        draws, doubtful = stream.uniform(count), np.empty((count + 1, 2), np.int64)
        where, panel = doubtful[: _pick(draws, *table, doubtful)].T
        heights = floor[panel] + stream.uniform(len(where)) * (ceiling - floor)[panel]
        if (rejected := where[heights >= self.shape(draws[where])]).size:
            draws[rejected] = self.draw(stream, len(rejected), None)
        return draws

    def _draw_local(self, stream: Stream, starts: Array) -> Array:
        cuts = self._local_cuts(starts, local(self.piece.lo, starts), local(self.piece.hi, starts))
        ends, middles = self.shape(cuts, starts[:, None]), self.shape((cuts[:, 1:] + cuts[:, :-1]) / 2, starts[:, None])
        ceiling = 1.3 * np.maximum(middles, np.maximum(ends[:, 1:], ends[:, :-1]))
        cumulative = np.cumsum(ceiling * np.diff(cuts), axis=1)
        draws, rows = np.empty(len(starts)), np.arange(len(starts))
        for _ in range(100_000):
            which, place, height = stream.uniform(3 * len(rows)).reshape(3, -1)
            panel = (cumulative[rows] < (which * cumulative[rows, -1])[:, None]).sum(axis=1)
            draws[rows] = cuts[rows, panel] + place * (cuts[rows, panel + 1] - cuts[rows, panel])
            values = self.shape(draws[rows], starts[rows])
            if (values > ceiling[rows, panel]).any():
                break
            if not (rows := rows[height * ceiling[rows, panel] >= values]).size:
                return draws
        raise ModelError(
            f"the density {self.piece.shape} is too narrow to sample: write it around its centre, as (v - c)/w"
        )
