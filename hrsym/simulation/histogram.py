"""Binning a batch. Most cells put all their rods into one bin, and only the others need their points ranked."""

import numpy as np

from hrsym.machine.compiled import bare, jit
from hrsym.machine.elementary import bits_of, from_bits, wide_vectors
from hrsym.machine.vectors import POWERS, add_powers
from hrsym.model.values import Array
from hrsym.simulation.flight import Frame, Scratch, count_cells, move, place_rods, sort_rods

# Bins count from 1. Rods outside the edges go to bin 0 and to the one past the last; the rest take the
# points whose bin is not yet known, and are many so that those additions do not wait for each other.
_WAITING = 64
SPARE_BINS = 2 + _WAITING


@bare
def _bins_of_cells(count: int, first: float, width: float, a: float, edges: Array, starts: Array, out: Array) -> None:
    """For even edges. `first` is where the lowest rod would be."""
    wide_vectors()
    top, scale = float(len(edges)), (len(edges) - 1) / (edges[-1] - edges[0])
    origin, per_cell, per_rod = (first - edges[0]) * scale + 1, width * scale, a * scale
    rounding = 1e-14 * (abs(first) + abs(edges[0]) + count * (width + a)) * scale
    for c in range(count):
        base = origin + np.int32(c) * per_cell
        lo = base + np.int32(starts[c]) * per_rod - rounding
        hi = base + np.int32(starts[c + 1]) * per_rod + (per_cell - per_rod + rounding)
        lo, hi = lo if lo > 0 else 0.0, hi if hi > 0 else 0.0
        lowest, highest = np.int32(lo if lo < top else top), np.int32(hi if hi < top else top)
        out[c] = np.int32(POWERS) * (lowest if lowest == highest else np.int32(len(edges) + 1 + (c & (_WAITING - 1))))


@bare
def _add_by_cell(first: int, last: int, s: Scratch, of_cell: Array, own: Array, open_points: Array) -> np.int64:
    """Lists the points whose bin is not yet known, and returns their number."""
    cell, speed, found, unknown = s.cell, s.speed, np.uint64(0), np.uint32(len(own) - _WAITING * POWERS)
    for k in range(np.uint64(first), np.uint64(last)):
        at = of_cell[cell[k]]
        add_powers(own, at, speed[k])
        open_points[found] = k
        found += np.uint64(at >= unknown)
    return np.int64(found)


@bare
def _add_high_powers(sums: Array, velocity: float) -> None:
    power = velocity ** (POWERS - 1)
    for k in range(POWERS, len(sums)):
        power *= velocity
        sums[k] += power


@bare
def _add_by_rod(points: Array, s: Scratch, edges: Array, even: bool, own: Array) -> None:
    """An even grid gives a first guess. A rod exactly on an edge belongs to the bin above it."""
    top, scale, width = len(edges), (len(edges) - 1) / (edges[-1] - edges[0]), len(own) // (len(edges) - 1 + SPARE_BINS)
    rods, speed, origin, last = s.rods, s.speed, edges[0], float(top)
    for i in range(len(points)):
        rod, velocity = rods[points[i]], speed[points[i]]
        guess = (rod - origin) * scale + 1
        guess = guess if guess > 0.5 else 0.5
        guess = guess if guess < last + 0.5 else last + 0.5
        here = np.int64(guess) if even else np.searchsorted(edges, rod, "right")
        if not 1e-6 < guess - here < 1 - 1e-6:
            if here < top and edges[here] <= rod:
                here += 1
            elif here > 0 and edges[here - 1] > rod:
                here -= 1
        add_powers(own, here * width, velocity)
        if width > POWERS:
            _add_high_powers(own[here * width : (here + 1) * width], velocity)


@bare
def _close_sample(own: Array, total: Array, squares: Array) -> None:
    wide_vectors()
    for k in range(len(own)):
        total[k] += own[k]
        squares[k] += own[k] * own[k]
        own[k] = 0.0


@jit
def add_batch(
    x: Array,
    v: Array,
    u: Array,
    tau: float,
    bounds: Array,
    frame: Frame,
    edges: Array,
    even: bool,
    s: Scratch,
    sums: Array,
) -> None:
    """Add each sample's sums of the powers of v to sums[0], and their squares to sums[1]. sums[2] is a zero workspace.

    The other axes are species, then bin and power flattened.
    """
    own, ends = sums[2], np.zeros(len(bounds) + 1, np.int64)
    of_cell, open_points = np.empty(len(s.z), np.uint32), np.empty(len(s.z), np.uint32)
    by_cells = even and own.shape[1] == POWERS * (len(edges) - 1 + SPARE_BINS)
    for sample in range(bounds.shape[1] - 1):
        (count, below), first = move(x, v, u, tau, bounds, sample, frame, s), 0
        lo, width, crowded = count_cells(count, s)
        coarse = by_cells and not crowded and edges[1] - edges[0] > 2 * (width + frame.a)
        if coarse:
            _bins_of_cells(count, lo + frame.offset - frame.a * below, width, frame.a, edges, s.starts, of_cell)
        for species in range(len(bounds)):
            last = first + bounds[species, sample + 1] - bounds[species, sample]
            for k in range(first, first if coarse else last):
                open_points[k] = k
            listed = open_points[ends[species] :]
            found = _add_by_cell(first, last, s, of_cell, own[species], listed) if coarse else last - first
            first, ends[species + 1] = last, ends[species] + found
        if crowded:
            sort_rods(count, below, frame, s)
        else:
            place_rods(open_points[: ends[-1]], below, frame, s)
        for species in range(len(bounds)):
            _add_by_rod(open_points[ends[species] : ends[species + 1]], s, edges, even, own[species])
            _close_sample(own[species, : -_WAITING * POWERS], sums[0, species], sums[1, species])


@bare
def fastest(speeds: Array) -> float:
    wide_vectors()
    top = 0
    for k in range(len(speeds)):
        top = max(top, bits_of(abs(speeds[k])))
    return from_bits(top)
