"""How checkpoints of format 1 draw a curve: by rejection under a staircase. It is frozen, so that they resume."""

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare
from hrsym.machine.properties import cached_property
from hrsym.model.pieces import Piece, u
from hrsym.simulation.curves import local
from hrsym.simulation.format1.scans import as_function, landmarks
from hrsym.simulation.streams import Stream
from hrsym.symbols import x

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_LEFT, _WIDTH, _CEILING = 0, 1, 3  # columns of a rectangle; the ceiling is zero for one under the floor


def _alias_table(areas: Array) -> tuple[Array, Array]:
    """Walker's method: column k keeps its own rectangle with chance keep[k], and else gives other[k]."""
    keep, other = (areas * (len(areas) / areas.sum())).tolist(), list(range(len(areas)))
    small, large = [k for k in other if keep[k] < 1], [k for k in other if keep[k] >= 1]
    while small and large:
        short, tall = small.pop(), large.pop()
        other[short], keep[tall] = tall, keep[tall] + keep[short] - 1
        (small if keep[tall] < 1 else large).append(tall)
    return np.array(keep), np.array(other)


@bare
def _pick(draws: Array, shares: Array, keep: Array, other: Array, boxes: Array, doubtful: Array) -> int:
    """Turn uniform numbers into places in rectangles. Lists the draws that fell above their floor, and where."""
    count = 0
    for k in range(len(draws)):
        column = np.uint32(draws[k] * len(keep))
        box = np.uint32(column + (other[column] - column) * (draws[k] * len(keep) - column >= keep[column]))
        draws[k] = boxes[box, _LEFT] + shares[k] * boxes[box, _WIDTH]
        doubtful[count, 0], doubtful[count, 1] = k, box
        count += boxes[box, _CEILING] > 0
    return count


class Staircase:
    def __init__(self, piece: Piece, uncut: Piece) -> None:
        self.marks = landmarks(uncut.shape, uncut.lo, uncut.hi)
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
            for centre, width in self.marks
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
        for _ in range(14):
            floor, ceiling = self._bounds(cuts)
            waste = (ceiling - floor) * np.diff(cuts)
            poor = waste > 3e-8 * (ceiling @ np.diff(cuts))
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
        bands = (0 * floor, 0 * floor), (floor, ceiling)
        sure, unsure = (np.column_stack([cuts[:-1], np.diff(cuts), *band]) for band in bands)
        areas = np.r_[floor, ceiling - floor] * np.tile(np.diff(cuts), 2)
        kept = areas > 1e-20 * areas.sum()
        return *_alias_table(areas[kept]), np.vstack([sure, unsure])[kept]

    def draw(self, stream: Stream, out: Array, starts: Array = None) -> None:
        for first in range(0, len(out), size := 512 if self.piece.depends_on_x else 1 << 15):
            part = out[first : first + size]
            if self.piece.depends_on_x:
                part[:] = self._draw_local(stream, starts[first : first + size])
            else:
                self._draw_fixed(stream, part)

    def _draw_fixed(self, stream: Stream, out: Array) -> None:
        stream.fill_uniform(out, 0.0, 1.0)
        doubtful = np.empty((len(out) + 1, 2), np.int32)
        where, box = doubtful[: _pick(out, stream.uniform(len(out)), *self._staircase, doubtful)].T
        floor, ceiling = self._staircase[-1][box, _CEILING - 1 :].T
        if (rejected := where[floor + stream.uniform(len(where)) * (ceiling - floor) >= self.shape(out[where])]).size:
            self._draw_fixed(stream, again := np.empty(len(rejected)))
            out[rejected] = again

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
