"""Ranking points without a comparison sort: count them into equal cells, then compare each with its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inner
from hrsym.machine.elementary import clipped, wide_vectors
from hrsym.machine.vectors import RUN, running_totals
from hrsym.simulation.flight import Frame, move
from hrsym.simulation.streams import aligned

CROWD = 256  # with more points than this in one cell, a comparison sort is faster
_STRETCH = 1024  # points that are compared while they are in the fastest cache
_NARROWEST = 1e-290  # of a range that is cut into cells: the cells in a unit of length must not overflow


class Scratch(NamedTuple):
    """One sample. Some cells are open, and their points are listed: those get ranks. The rest are only counted."""

    z: Array  # for each point
    speed: Array
    cell: Array
    counts: Array  # for each cell
    starts: Array  # points in earlier cells
    skipped: Array  # points in earlier cells that are not open
    row: Array  # where a histogram puts the cell's points
    listed: Array  # for each listed point: its number
    place: Array  # and where it is in the arrays below
    ordered: Array  # z, cell after cell, behind a margin of CROWD
    rank: Array
    bin: Array
    fastest: Array  # for each population: its top speed so far
    ends: Array  # and, one later, where its listed points end


def scratch_for(points: int, populations: int) -> Scratch:
    length = (points + 2 * CROWD + RUN) // RUN * RUN
    z, speed, ordered = aligned(3 * length).reshape(3, length)
    cell, row, listed, place, bins, *signed = aligned(9 * length, np.uint32).reshape(9, length)
    counts, starts, skipped, rank = (array.view(np.int32) for array in signed)
    ordered[:CROWD] = -np.inf
    fastest, ends = np.zeros(populations), np.zeros(populations + 1, np.int64)
    return Scratch(z, speed, cell, counts, starts, skipped, row, listed, place, ordered, rank, bins, fastest, ends)


@inner
def add_up(counts: Array, totals: Array, cells: int) -> None:
    wide_vectors()
    total = np.int32(0)
    for k in range(0, cells + 1, RUN):
        total = running_totals(counts, totals, k, total)


@inner
def count_cells(count: int, lo: float, hi: float, s: Scratch) -> float:
    """Cut [lo, hi] into one cell for each point, and return their width. The end cells take what is beyond."""
    wide_vectors()
    z, cell, counts, last = s.z, s.cell, s.counts, float(count - 1)
    scale = last / (hi - lo) if _NARROWEST < hi - lo < math.inf else 0.0
    for k in range(count):
        cell[k], counts[k] = np.int32(clipped((z[k] - lo) * scale, 0.0, last)), 0
    for k in range(count):
        counts[cell[k]] += np.int32(1)
    add_up(counts, s.starts, count)
    return 1 / scale


@inner
def open_every_cell(count: int, s: Scratch) -> np.int32:
    """Returns the most points that a cell holds."""
    wide_vectors()
    counts, skipped, listed, depth = s.counts, s.skipped, s.listed, np.int32(0)
    for k in range(count):
        depth, skipped[k], listed[k] = max(depth, counts[k]), 0, k
    return depth


@inner
def _compare_neighbours(ordered: Array, rank: Array, count: int, depth: int) -> None:
    """Points of different cells are in order already, so no comparison needs to know where a cell ends."""
    wide_vectors()
    ordered[CROWD + count : CROWD + count + depth] = math.inf
    for first in range(0, count, _STRETCH):
        ranks, here = rank[first : min(count, first + _STRETCH)], ordered[CROWD + first :]
        for distance in range(1, depth):
            earlier, later = ordered[CROWD + first - distance :], here[distance:]
            for k in range(len(ranks)):
                ranks[k] += np.int32(later[k] < here[k]) - np.int32(earlier[k] > here[k])


@inner
def rank_listed(count: int, depth: int, s: Scratch) -> None:
    """Fill `place`, `ordered` and `rank`. No open cell holds more than `depth` points. Ties keep their order."""
    z, cell, starts, skipped, listed, place, rank = s.z, s.cell, s.starts, s.skipped, s.listed, s.place, s.rank
    ordered = s.ordered[CROWD:]
    for i in range(count):
        here = cell[listed[i]]
        start = starts[here]
        at = np.uint32(start - skipped[here])
        place[i], ordered[at], rank[at], starts[here] = at, z[listed[i]], start, start + 1
    if depth <= CROWD:
        _compare_neighbours(s.ordered, rank, count, depth)
    else:
        _merge_ranks(ordered, rank, count, s.bin, s.row)


@inner
def _merge_ranks(values: Array, rank: Array, count: int, order: Array, spare: Array) -> None:
    """A stable merge sort in the given arrays. numba's argsort allocates, which these kernels cannot."""
    for k in range(count):
        order[k] = k
    run = 1
    while run < count:
        for first in range(0, count, 2 * run):
            middle, end = min(first + run, count), min(first + 2 * run, count)
            left, right = first, middle
            for k in range(first, end):
                from_right = left == middle or (right < end and values[order[right]] < values[order[left]])
                spare[k] = order[right if from_right else left]
                left, right = left + (not from_right), right + from_right
        order, spare, run = spare, order, 2 * run
    for k in range(count):
        rank[order[k]] += k - np.int64(order[k])


@bare
def _fill_rods(x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame, s: Scratch, out: Array) -> None:
    for sample in range(bounds.shape[1] - 1):
        count, below, lo, hi = move(x, v, u, tau, bounds, sample, frame, s.z, s.speed, s.fastest)
        count_cells(count, lo, hi, s)
        rank_listed(count, open_every_cell(count, s), s)
        k = 0
        for population in range(len(bounds)):
            for at in range(bounds[population, sample], bounds[population, sample + 1]):
                n = s.rank[s.place[k]] - below
                out[0, at], out[1, at], out[2, at] = s.z[k] + frame.a * n + frame.offset, s.speed[k], n
                k += 1


def rods_of(x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame) -> Array:
    """The position, velocity and count n of the rod that carries each point's tag, laid out as the batch."""
    out, most = np.empty((3, len(x))), np.diff(bounds).sum(axis=0).max()
    _fill_rods(x, v, u, tau, bounds, frame, scratch_for(most, len(bounds)), out)
    return out
