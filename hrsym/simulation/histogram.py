"""Binning a batch. Most cells put all their rods into one bin, and only the others need their points ranked."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hrsym.machine.compiled import bare, jit
from hrsym.machine.elementary import bits_of, from_bits, wide_vectors
from hrsym.model.values import Array
from hrsym.simulation.flight import Frame, Scratch, count_cells, move, place_rods, scratch_for, sort_rods

# Bins count from 1. Rods outside the edges go to bin 0 and to the one past the last; the next is for "not yet known".
SPARE_BINS = 3
POWERS = 4  # of the velocity, that are added up together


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
        out[c] = np.int32(POWERS) * (lowest if lowest == highest else np.int32(top + 1))


@intrinsic
def _add_powers(typing_context: Any, sums: Any, at: Any, velocity: Any) -> Any:
    """sums[at : at + 4] += (1, v, v², v³), as one vector operation. numba would make four."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, lanes = ir.VectorType(ir.DoubleType(), POWERS), ir.VectorType(ir.IntType(32), POWERS)
        ones = ir.Constant(vector, [1.0] * POWERS)
        pair = builder.insert_element(ones, arguments[2], ir.IntType(32)(1))
        odd, late = (builder.shuffle_vector(pair, ones, ir.Constant(lanes, pick)) for pick in ([0, 1, 0, 1], [0, 0, 1, 1]))
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        target = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        powers = builder.fmul(odd, builder.fmul(late, late))
        builder.store(builder.fadd(builder.load(target, align=8), powers), target, align=8)
        return context.get_dummy_value()

    return types.void(sums, types.uint64, types.float64), emit


@bare
def _add_by_cell(first: int, last: int, s: Scratch, of_cell: Array, own: Array, open_points: Array) -> int:
    """Lists the points whose bin is not yet known, and returns their number."""
    cell, speed, found, unknown = s.cell, s.speed, np.uint64(0), np.uint32(len(own) - POWERS)
    for k in range(np.uint64(first), np.uint64(last)):
        at = of_cell[cell[k]]
        _add_powers(own, at, speed[k])
        open_points[found] = k
        found += np.uint64(at == unknown)
    return np.int64(found)


@bare
def _add_by_rod(points: Array, s: Scratch, edges: Array, even: bool, own: Array) -> None:
    """An even grid gives a first guess. A rod exactly on an edge belongs to the bin above it."""
    top, scale, width = len(edges), (len(edges) - 1) / (edges[-1] - edges[0]), len(own) // (len(edges) + 2)
    for k in points:
        rod, velocity = s.rods[k], s.speed[k]
        guess = min(max((rod - edges[0]) * scale + 1, 0.0), top)
        here = np.int64(guess) if even else np.searchsorted(edges, rod, "right")
        if not 1e-6 < guess - here < 1 - 1e-6:
            if here < top and edges[here] <= rod:
                here += 1
            elif here > 0 and edges[here - 1] > rod:
                here -= 1
        _add_powers(own, here * width, velocity)
        for power in range(POWERS, width):
            own[here * width + power] += velocity**power


@bare
def _close_sample(own: Array, total: Array, squares: Array) -> None:
    wide_vectors()
    for k in range(len(own)):
        total[k] += own[k]
        squares[k] += own[k] * own[k]
        own[k] = 0.0


@jit
def add_batch(
    x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame, edges: Array, even: bool, sums: Array
) -> None:
    """Add each sample's sums of the powers of v to sums[0], and their squares to sums[1]. sums[2] is a zero workspace.

    The other axes are species, then bin and power flattened.
    """
    s, own, ends = scratch_for(bounds), sums[2], np.zeros(len(bounds) + 1, np.int64)
    of_cell, open_points = np.empty(len(s.z), np.uint32), np.empty(len(s.z), np.uint32)
    by_cells = even and own.shape[1] == POWERS * (len(edges) + 2)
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
            _close_sample(own[species], sums[0, species], sums[1, species])


@bare
def fastest(speeds: Array) -> float:
    wide_vectors()
    top = 0
    for k in range(len(speeds)):
        top = max(top, bits_of(abs(speeds[k])))
    return from_bits(top)
