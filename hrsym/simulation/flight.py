"""The fast path: fly the points freely, rank them, and give them their lengths back."""

import math
from typing import NamedTuple

import numpy as np

from hrsym.machine.compiled import bare, inline, jit
from hrsym.machine.elementary import bits_of, from_bits, wide_vectors
from hrsym.machine.vectors import RIVALS, RUN, count_ahead, running_totals
from hrsym.model.gas import Gas
from hrsym.model.values import Array

CROWD = 60  # with more points than this in one cell, a comparison sort is faster


class Frame(NamedTuple):
    """The numbers of the map X = z + a·n + offset."""

    a: float
    offset: float
    anchor: float
    room: float
    reflects: bool  # whether a wall reverses the velocity

    @staticmethod
    def of(gas: Gas) -> "Frame":
        return Frame(float(gas.a), float(gas.offset), float(gas.anchor), float(gas.room), gas.is_ballistic)


class Scratch(NamedTuple):
    """One sample. The line is cut into as many equal cells as it has points."""

    z: Array
    speed: Array
    cell: Array  # of each point
    slot: Array  # how many points entered its cell before it
    starts: Array  # how many points lie in the cells before each cell
    ordered: Array  # z, cell after cell
    rods: Array  # the position of the rod that carries each point's tag


@jit
def scratch_for(bounds: Array) -> Scratch:
    most = 0
    for k in range(bounds.shape[1] - 1):
        most = max(most, (bounds[:, k + 1] - bounds[:, k]).sum())
    size = (most + 31) // 16 * 16  # whole cache lines, with room to read past the end
    spare = np.zeros(6 * size + 8)
    real = spare[(64 - np.int64(spare.ctypes.data % 64)) % 64 // 8 :][: 6 * size].reshape(6, size)
    whole = real[4:].reshape(2 * size).view(np.uint32).reshape(4, size)
    return Scratch(real[0], real[1], whole[0], whole[1], whole[2], real[2], real[3])


@inline
def folded(position: float, room: float) -> tuple[float, bool]:
    """A free position reflected into [0, room], and whether the point now moves backwards."""
    rest = position - 2 * room * np.floor(position / (2 * room))
    return (2 * room - rest, True) if rest > room else (rest, False)


@bare
def count_below(values: Array, level: float) -> int:
    wide_vectors()
    count = 0
    for k in range(len(values)):
        count += values[k] < level
    return count


@bare
def move(
    x: Array, v: Array, u: Array, tau: float, bounds: Array, sample: int, frame: Frame, s: Scratch
) -> tuple[int, int]:
    """Returns how many points the sample has, and how many of them started below the anchor."""
    wide_vectors()
    count, below = 0, 0
    for population in range(len(bounds)):
        first, last = bounds[population, sample], bounds[population, sample + 1]
        starts, steps, tags, z, speed = x[first:last], u[first:last], v[first:last], s.z[count:], s.speed[count:]
        for k in range(len(starts)):
            z[k], speed[k] = starts[k] + tau * steps[k], tags[k]
        for k in range(len(starts) if frame.room < math.inf else 0):
            z[k], backwards = folded(z[k], frame.room)
            speed[k] = -speed[k] if backwards and frame.reflects else speed[k]
        below += count_below(starts, frame.anchor) if frame.anchor > -math.inf else 0
        count += last - first
    return count, below


@inline
def _sortable(bits: int) -> int:
    """Maps a float's bits to an integer of the same order, and back. Integer extremes vectorise."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@bare
def count_cells(count: int, s: Scratch) -> tuple[float, float, bool]:
    """Returns where the cells begin, their width, and whether one is crowded."""
    wide_vectors()
    z, cell, slot, starts = s.z, s.cell, s.slot, s.starts
    least, greatest = 2**63 - 1, -(2**63) + 1
    for k in range(count):
        key = _sortable(bits_of(z[k]))
        least, greatest = min(least, key), max(greatest, key)
    lo, hi = from_bits(_sortable(least)), from_bits(_sortable(greatest))
    if not 1e-290 < hi - lo < math.inf:
        return lo, 0.0, True
    scale = (count - 1) / (hi - lo)
    for k in range(count):
        cell[k], starts[k] = np.int32((z[k] - lo) * scale), 0
    for k in range(count):
        here = cell[k]
        slot[k] = starts[here]
        starts[here] += np.uint32(1)
    deepest, total = np.uint32(0), np.uint32(0)
    for k in range(count):
        deepest = max(deepest, starts[k])
    for k in range(0, count + 1, RUN):
        total = running_totals(starts, k, total)
    return lo, 1 / scale, bool(deepest > CROWD)


@bare
def place_rods(points: Array, below: int, frame: Frame, s: Scratch) -> None:
    """Rank these points, which must be all those of their cells, against the others of their cell."""
    z, cell, slot, starts, ordered, rods = s.z, s.cell, s.slot, s.starts, s.ordered, s.rods
    for i in range(len(points)):
        k = points[i]
        ordered[starts[cell[k]] + slot[k]] = z[k]
    for i in range(len(points)):
        k = points[i]
        first, end, here = np.int64(starts[cell[k]]), np.int64(starts[cell[k] + np.uint64(1)]), z[k]
        members, earlier = (1 << (end - first)) - 1, (1 << np.int64(slot[k])) - 1
        rank = first - below + count_ahead(ordered, first, here, members, earlier)
        while members >> RIVALS:
            first, members, earlier = first + RIVALS, members >> RIVALS, earlier >> RIVALS
            rank += count_ahead(ordered, first, here, members, earlier)
        rods[k] = here + frame.a * rank + frame.offset


@jit
def sort_rods(count: int, below: int, frame: Frame, s: Scratch) -> None:
    for rank, k in enumerate(np.argsort(s.z[:count], kind="mergesort")):
        s.rods[k] = s.z[k] + frame.a * (rank - below) + frame.offset


@jit
def rods_of(x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame) -> tuple[Array, Array]:
    """The position and velocity of the rod that carries each point's tag, laid out as the batch."""
    positions, velocities, s = np.empty(len(x)), np.empty(len(x)), scratch_for(bounds)
    everyone = np.arange(len(s.z)).astype(np.uint32)
    for sample in range(bounds.shape[1] - 1):
        count, below = move(x, v, u, tau, bounds, sample, frame, s)
        if count_cells(count, s)[2]:
            sort_rods(count, below, frame, s)
        else:
            place_rods(everyone[:count], below, frame, s)
        k = 0
        for population in range(len(bounds)):
            for at in range(bounds[population, sample], bounds[population, sample + 1]):
                positions[at], velocities[at] = s.rods[k], s.speed[k]
                k += 1
    return positions, velocities
