"""Free flight of one sample's points."""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, inner
from hrsym.machine.elementary import bits_of, from_bits, wide_vectors
from hrsym.model.gas import Gas


class Frame(NamedTuple):
    """The numbers of the map X = z + a·n + offset."""

    a: float
    offset: float
    anchor: float
    room: float  # between walls
    reflects: bool  # whether a wall reverses the velocity

    @staticmethod
    def of(gas: Gas) -> "Frame":
        room = FLOAT.number(gas.room) if gas.in_box else np.float64(np.inf)
        return Frame._make([*map(FLOAT.number, (gas.a, gas.offset, gas.anchor)), room, not gas.is_brownian])


@inline
def folded(position: float, room: float) -> tuple[float, bool]:
    """A free position reflected into [0, room], and whether the point now moves backwards."""
    rest = position - 2 * room * np.floor(position / (2 * room))
    return (2 * room - rest, True) if rest > room else (rest, False)


@inline
def _sortable(bits: int) -> int:
    """Maps a float's bits to an integer of the same order, and back. Integer extremes vectorise."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@inner
def move(
    x: Array,
    v: Array,
    u: Array,
    tau: float,
    bounds: Array,
    sample: int,
    frame: Frame,
    z: Array,
    speed: Array,
    fastest: Array,
) -> tuple[int, int, float, float]:
    """Put the points at x + τu into z, and their velocities into `speed`. `fastest` keeps each population's top speed.

    Returns the number of points, how many of them started below the anchor, and the least and greatest z.
    """
    wide_vectors()
    count, below, least, greatest = 0, 0, 2**63 - 1, -(2**63) + 1
    for population in range(len(bounds)):
        first, last, top = bounds[population, sample], bounds[population, sample + 1], bits_of(fastest[population])
        starts, steps, tags, places, speeds = x[first:last], u[first:last], v[first:last], z[count:], speed[count:]
        for k in range(len(starts)):
            start, tag, backwards = starts[k], tags[k], False
            place = start + tau * steps[k]
            if frame.room < math.inf:
                place, backwards = folded(place, frame.room)
            places[k], speeds[k] = place, -tag if backwards and frame.reflects else tag
            key = _sortable(bits_of(place))
            least, greatest, top = min(least, key), max(greatest, key), max(top, bits_of(abs(tag)))
            below += start < frame.anchor
        count, fastest[population] = count + last - first, from_bits(top)
    return count, below, from_bits(_sortable(least)), from_bits(_sortable(greatest))
