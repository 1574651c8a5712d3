"""The fast path: fly the points freely, rank them, and give them their lengths back."""

import math
from typing import NamedTuple

import numpy as np

from hrsym.machine.compiled import inline, jit
from hrsym.machine.elementary import bits_of, from_bits
from hrsym.model.gas import Gas
from hrsym.model.values import Array

_CROWD = 24  # with more points than this in one cell, a comparison sort is faster
_U = np.uint32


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
    z: Array
    speed: Array
    place: Array  # where each point stands in `ordered`
    cell: Array
    starts: Array
    ordered: Array  # z, sorted but for the order within each cell; padded at both ends
    rods: Array  # the rods' positions, laid out as `ordered` without its padding


@jit
def scratch_for(bounds: Array) -> Scratch:
    most = 0
    for k in range(bounds.shape[1] - 1):
        most = max(most, (bounds[:, k + 1] - bounds[:, k]).sum())
    whole = np.empty((3, most + 2), _U)
    return Scratch(np.empty(most), np.empty(most), whole[0], whole[1], whole[2], np.empty(most + 2 * _CROWD), np.empty(most))


@inline
def folded(position: float, room: float) -> tuple[float, bool]:
    """A free position reflected into [0, room], and whether the point now moves backwards."""
    rest = position - 2 * room * np.floor(position / (2 * room))
    return (2 * room - rest, True) if rest > room else (rest, False)


@jit
def count_below(values: Array, level: float) -> int:
    count = 0
    for k in range(len(values)):
        count += values[k] < level
    return count


@inline
def _sortable(bits: int) -> int:
    """Maps a float's bits to an integer of the same order, and back. Integer extremes vectorise."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@jit
def _spread_into_cells(count: int, s: Scratch) -> int:
    """A counting sort into as many cells as points. Returns how far a point can still be from its rank."""
    z, place, cell, starts, ordered = s.z[:count], s.place, s.cell, s.starts, s.ordered[_CROWD:]
    least, greatest = 2**63 - 1, -(2**63) + 1
    for k in range(count):
        key = _sortable(bits_of(z[k]))
        least, greatest = min(least, key), max(greatest, key)
    lo, hi = from_bits(_sortable(least)), from_bits(_sortable(greatest))
    scale = (count - 1) / (hi - lo) if 1e-290 < hi - lo < math.inf else 0.0
    for k in range(count):
        cell[k] = np.int32((z[k] - lo) * scale) if scale else 0
        starts[k] = 0
    for k in range(count):
        here = cell[k]
        place[k] = starts[here]
        starts[here] += _U(1)
    deepest, total = _U(0), _U(0)
    for k in range(count):
        deepest = max(deepest, place[k])
    for k in range(count):
        starts[k], total = total, _U(total + starts[k])
    for k in range(count):
        at = _U(place[k] + starts[cell[k]])
        place[k], ordered[at] = at, z[k]
    return deepest


@jit
def _sort(count: int, s: Scratch) -> None:
    order = np.argsort(s.z[:count], kind="mergesort")
    for k in range(count):
        s.place[order[k]], s.ordered[_CROWD + k] = k, s.z[order[k]]


@jit
def fly(x: Array, v: Array, u: Array, tau: float, bounds: Array, sample: int, frame: Frame, s: Scratch) -> int:
    """Move one sample, and return its size. Its k-th point becomes the rod at s.rods[s.place[k]], with s.speed[k]."""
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
    depth = _spread_into_cells(count, s)
    if depth > _CROWD:
        _sort(count, s)
        depth = 0
    ordered, rods = s.ordered, s.rods[:count]
    ordered[:_CROWD], ordered[_CROWD + count : 2 * _CROWD + count] = -math.inf, math.inf
    middle = ordered[_CROWD:]
    for k in range(count):
        rods[k] = np.int32(k - below)
    # Within a cell, a rank is mended by counting the neighbours that stand on the wrong side.
    for d in range(1, depth + 1, 2):
        after, later, before, earlier = middle[d:], middle[d + 1 :], ordered[_CROWD - d :], ordered[_CROWD - d - 1 :]
        for k in range(count):
            here, rank = middle[k], rods[k]
            rank = rank + 1 if after[k] < here else rank
            rank = rank + 1 if later[k] < here else rank
            rank = rank - 1 if before[k] > here else rank
            rods[k] = rank - 1 if earlier[k] > here else rank
    for k in range(count):
        rods[k] = middle[k] + frame.a * rods[k] + frame.offset
    return count


@jit
def rods_of(x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame) -> tuple[Array, Array]:
    """The position and velocity of the rod that carries each point's tag, laid out as the batch."""
    positions, velocities, s = np.empty(len(x)), np.empty(len(x)), scratch_for(bounds)
    for sample in range(bounds.shape[1] - 1):
        fly(x, v, u, tau, bounds, sample, frame, s)
        k = 0
        for population in range(len(bounds)):
            for at in range(bounds[population, sample], bounds[population, sample + 1]):
                positions[at], velocities[at] = s.rods[s.place[k]], s.speed[k]
                k += 1
    return positions, velocities
