"""Binning rods. Most cells put all their rods into one bin, and only the others need their points ranked."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline, inner, spliced
from hrsym.machine.elementary import clipped, wide_vectors
from hrsym.machine.vectors import POWERS, add_powers
from hrsym.simulation.flight import Frame, move
from hrsym.simulation.ranking import CROWD, Scratch, add_up, count_cells, open_every_cell, rank_listed
from hrsym.simulation.rounds import Round, draw_batch

# Bins count from 1. Rods outside the edges go to bin 0 and to the one past the last. Then come spare rows for whole
# cells outside the edges, and for open cells. They are many, so that additions to them do not wait for each other.
_SPARE = 16
SPARE_BINS = 2 + 2 * _SPARE
TOTAL, SQUARES, WORKSPACE = range(3)  # the second axis of the sums
_F, _I = np.float32, np.int32
_EVEN = 2e-15  # of the farthest edge: by so much the edges of an even grid may miss their places
_BIN_ROUNDING = 2e-14  # of the same: that, and the rounding in finding a rod's bin
_SINGLE_ROUNDING = 1e-6  # relative, of a few operations in float32


class Grid(NamedTuple):
    edges: Array
    even: bool
    scale: float  # bins in a unit of length
    rounding: float  # the most, in bins, that arithmetic on an even grid can be off
    powers: int  # sums in each row

    @staticmethod
    def of(edges: Array, moment: int) -> "Grid":
        farthest, scale = abs(edges).max(), (len(edges) - 1) / (edges[-1] - edges[0])
        even = abs(edges - np.linspace(edges[0], edges[-1], len(edges))).max() <= _EVEN * farthest
        return Grid(np.array(edges), bool(even), scale, _BIN_ROUNDING * farthest * scale, max(POWERS, int(moment) + 1))


@inner
def _rows_of_cells(count: int, lowest: float, width: float, a: float, grid: Grid, s: Scratch) -> np.int32:
    """On an even grid, for cells whose first rod is at `lowest` or above. Returns the most points in an open cell.

    Single precision does, because a cell within the margin of an edge is left open.
    """
    wide_vectors()
    counts, starts, row, depth, top = s.counts, s.starts, s.row, _I(0), _I(len(grid.edges))
    origin, per_cell, per_rod = (lowest - grid.edges[0]) * grid.scale + 1, width * grid.scale, a * grid.scale
    margin = _SINGLE_ROUNDING * (abs(origin) + count * (per_cell + per_rod)) + grid.rounding
    low, high = _F(origin - margin), _F(origin + per_cell - per_rod + margin)
    for c in range(count):
        base, held = _F(_I(c)) * _F(per_cell) + _F(starts[c]) * _F(per_rod), counts[c]
        first = _I(clipped(base + low, _F(0), _F(top)))
        last = _I(clipped(base + high + _F(held) * _F(per_rod), _F(0), _F(top)))
        is_open, spare = first != last, _I(top + 1 + (c & (_SPARE - 1)))
        unbinned = is_open | (first == _I(0)) | (first == top)
        row[c] = _I(grid.powers) * (_I(spare + _SPARE * is_open) if unbinned else first)
        depth, counts[c] = max(depth, _I(held * is_open)), held - held * is_open
    add_up(counts, s.skipped, count)
    return depth


@inline
def _add_high_powers(of_sample: Array, at: int, powers: int, velocity: float) -> None:
    power = velocity * velocity * velocity
    for k in range(POWERS, powers):
        power *= velocity
        of_sample[at + k] += power


@inner
def _add_by_cell(first: int, last: int, powers: int, s: Scratch, of_sample: Array, listed: Array) -> np.int64:
    """Lists the points of open cells, and returns their number."""
    cell, speed, row = s.cell, s.speed, s.row
    count, open_rows = np.uint64(0), np.uint32(len(of_sample) - _SPARE * powers)
    for k in range(np.uint64(first), np.uint64(last)):
        at = row[cell[k]]
        add_powers(of_sample, at, speed[k])
        listed[count] = k
        count += np.uint64(at >= open_rows)
    for k in range(first, last if powers > POWERS else first):
        _add_high_powers(of_sample, np.int64(row[cell[k]]), powers, speed[k])
    return np.int64(count)


@inner
def _find_bins(count: int, below: int, frame: Frame, grid: Grid, s: Scratch) -> None:
    """Turn the ranked points into rods, and find their bins. A rod exactly on an edge belongs to the bin above it."""
    wide_vectors()
    rods, rank, bins, edges, near_edges = s.ordered[CROWD:], s.rank, s.bin, grid.edges, 0
    origin, top = edges[0], len(edges)
    for k in range(count):
        rods[k] = rods[k] + frame.a * _I(rank[k] - below) + frame.offset
        guess = clipped((rods[k] - origin) * grid.scale + 1, 0.5, top + 0.5)
        bins[k] = _I(guess)
        near_edges += abs(guess - _I(guess) - 0.5) >= 0.5 - grid.rounding
    here = 0
    for k in range(count if near_edges or not grid.even else 0):  # the rods are nearly in order, so each walk is short
        while here < top and edges[here] <= rods[k]:
            here += 1
        while here > 0 and edges[here - 1] > rods[k]:
            here -= 1
        bins[k] = here


@inner
def _add_by_rod(first: int, last: int, powers: int, s: Scratch, of_sample: Array) -> None:
    speed, listed, place, bins = s.speed, s.listed, s.place, s.bin
    for i in range(np.uint64(first), np.uint64(last)):
        add_powers(of_sample, bins[place[i]] * powers, speed[listed[i]])
    for i in range(first, last if powers > POWERS else first):
        _add_high_powers(of_sample, bins[place[i]] * powers, powers, speed[listed[i]])


@inner
def _close_sample(of_sample: Array, total: Array, squares: Array) -> None:
    wide_vectors()
    for k in range(len(of_sample)):
        total[k] += of_sample[k]
        squares[k] += of_sample[k] * of_sample[k]
        of_sample[k] = 0.0


@spliced
def _add_sample(
    round_: Round, tau: float, bounds: Array, sample: int, frame: Frame, grid: Grid, s: Scratch, sums: Array
) -> None:
    count, below, lo, hi = move(round_.x, round_.v, round_.u, tau, bounds, sample, frame, s.z, s.speed, s.fastest)
    of_sample, ends, shift, step = sums[WORKSPACE], s.ends, frame.offset - frame.a * below, 1 / grid.scale
    # Cells need not follow points whose rods are surely outside the edges. Heavy tails would crowd the rest.
    lo, hi = max(lo, grid.edges[0] - step - shift - frame.a * count), min(hi, grid.edges[-1] + step - shift)
    if lo > hi:
        return
    width, first = count_cells(count, lo, hi, s), np.int64(0)
    by_cell = grid.even and 2 * (width + frame.a) < step
    depth = _rows_of_cells(count, lo + shift, width, frame.a, grid, s) if by_cell else open_every_cell(count, s)
    for species in range(len(bounds)):
        opened = points = bounds[species, sample + 1] - bounds[species, sample]
        if by_cell:
            opened = _add_by_cell(first, first + points, grid.powers, s, of_sample[species], s.listed[ends[species] :])
        first, ends[species + 1] = first + points, ends[species] + opened
    rank_listed(ends[-1], depth, s)
    _find_bins(ends[-1], below, frame, grid, s)
    for species in range(len(bounds)):
        _add_by_rod(ends[species], ends[species + 1], grid.powers, s, of_sample[species])
        _close_sample(
            of_sample[species, : (len(grid.edges) + 1) * grid.powers], sums[TOTAL, species], sums[SQUARES, species]
        )


@bare
def add_round(round_: Round, frame: Frame, grid: Grid, s: Scratch, sums: Array) -> None:
    """Add each sample's sums of the powers of v to sums[:, TOTAL], and their squares to sums[:, SQUARES].

    sums[:, WORKSPACE] starts and ends as zero. The other axes are time, species, then bin and power flattened.
    """
    for number in range(round_.batches):
        bounds = round_.layouts[draw_batch(round_, number)]
        for k in range(len(round_.taus)):
            for sample in range(bounds.shape[1] - 1):
                _add_sample(round_, round_.taus[k], bounds, sample, frame, grid, s, sums[round_.first_time + k])
