"""The rods of a batch at one time, in any geometry."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.model.space import Ring
from hrsym.simulation.events import TURN
from hrsym.simulation.flight import Frame
from hrsym.simulation.initial import Batch, Flown, Source
from hrsym.simulation.motion import Samples, moved, trap_of
from hrsym.simulation.ranking import rods_of
from hrsym.simulation.streams import Stream

STEPPING_DRIFT = 1e-4  # of the kinetic energy, from one time to the next
_TURN_ROUNDING = 1e-12  # of a ring's length, by which the bins may span more than it


class Rods(NamedTuple):
    """The rod that carries each point's tag, laid out as the batch. Its count is its rank, less one."""

    positions: Array
    velocities: Array
    counts: Array
    started_below: Array

    def steps_below(self, level: Array) -> Array:
        """What each tag adds to `Below`."""
        return (self.positions < level) * 1.0 - self.started_below

    def bins(self, edges: Array) -> Array:
        """From 1. A rod outside the edges is in bin 0, or in the one past the last."""
        return np.searchsorted(edges, self.positions, "right")

    def of_rank(self, rank: int) -> tuple[Array, Array]:
        """The tags that a physical rod carries, and its positions."""
        (tags,) = np.nonzero(self.counts == rank - 1)
        return tags, self.positions[tags]


class RingRods(NamedTuple):
    """The same on the unrolled ring, where each rod has an image in every turn."""

    positions: Array
    velocities: Array
    counts: Array
    length: float
    rods: int

    def steps_below(self, level: Array) -> Array:
        return np.ceil((level - self.positions) / self.length)

    def bins(self, edges: Array) -> Array:
        return np.searchsorted(edges - edges[0], (self.positions - edges[0]) % self.length, "right")

    def of_rank(self, rank: int) -> tuple[Array, Array]:
        turns, rest = np.divmod(self.counts - (rank - 1), self.rods)
        (tags,) = np.nonzero(rest == 0)
        return tags, self.positions[tags] - turns[tags] * self.length


def _unrolled(gas: Gas, batch: Batch, places: Array) -> tuple[Array, Array]:
    """Positions and counts. Each point that goes round once more lowers every count by one."""
    frame, room = Frame.of(gas), FLOAT.number(gas.room)
    windings, folded = np.divmod(places, room)
    _, _, counts = rods_of(folded, batch.v, batch.v, 0.0, batch.bounds, frame)
    counts += windings * int(gas.count) - np.bincount(owner := batch.owner, windings)[owner]
    return places + frame.a * counts + frame.offset, counts


def _of_points(gas: Gas, batch: Batch, flown: Flown) -> Rods | RingRods:
    shifts, (_, u, tau, v) = 0.0 if batch.shifts is None else batch.shifts[batch.owner], flown
    if not isinstance(gas.geometry, Ring):
        positions, velocities, counts = rods_of(batch.x, v, u, tau, batch.bounds, frame := Frame.of(gas))
        return Rods(positions + shifts, velocities, counts, batch.x < frame.anchor)
    length, count = FLOAT.number(gas.geometry.L), int(gas.count)
    positions, counts = _unrolled(gas, batch, batch.x + tau * u)
    if batch.shifts is not None:  # the rods that were turned past X = L come first
        is_past = _unrolled(gas, batch, batch.x)[0] + shifts >= length
        positions += shifts - length * is_past
        counts += np.bincount(owner := batch.owner, is_past)[owner] - count * is_past
    return RingRods(positions, v, counts, length, count)


def at_start(gas: Gas, batch: Batch) -> Rods | RingRods:
    return _of_points(gas, batch, Flown(0, batch.v, 0.0, batch.v))


def _colliding(gas: Gas, stream: Stream, batch: Batch, times: Array) -> Iterator[tuple[int, Rods | RingRods]]:
    """In a trap. Each rod keeps its count, and the tags pass from one to the next."""
    start, owner, before, drift = at_start(gas, batch), batch.owner, 0.0, 0.0
    order, trap = np.lexsort([start.counts, owner]), trap_of(gas.potential_in_flight)
    counts, masses = np.bincount(owner, minlength=batch.samples), np.ones(len(order))
    rods = Samples(start.positions[order], start.velocities[order], masses, order, counts, float(gas.a), gas.geometry)
    for k in np.argsort(times):
        if times[k] > before:
            with np.errstate(all="ignore"):
                motion = moved(rods, trap, times[k] - before, STEPPING_DRIFT)
            rods, before, drift = motion.end, times[k], drift + motion.drift
        turns, tags = np.divmod(rods.tags + TURN // 2, TURN)
        tags -= TURN // 2
        positions, velocities, tag_counts = np.empty((3, len(order)))
        positions[tags], velocities[tags], tag_counts[tags] = rods.X, rods.V, start.counts[order]
        if isinstance(start, RingRods):
            positions[tags] += start.length * turns
            tag_counts[tags] += start.rods * turns
        stream.notes["max_drift"] = np.maximum(stream.notes.get("max_drift", 0.0), drift)
        yield k, start._replace(positions=positions, velocities=velocities, counts=tag_counts)


def rods_in_time(source: Source, stream: Stream, batch: Batch, times: Array) -> Iterator[tuple[int, Rods | RingRods]]:
    """For each time, its index and the batch's rods."""
    if source.gas.is_trapped:
        return _colliding(source.gas, stream, batch, times)
    return ((flown.k, _of_points(source.gas, batch, flown)) for flown in source.flights(stream, batch, times))


def within_one_turn(gas: Gas, edges: Array) -> Array:
    """On a ring, the same edges less whole turns. Those are taken off exactly, since a rod may be on an edge."""
    if not isinstance(ring := gas.geometry, Ring):
        return edges
    if np.ptp(edges) > float(ring.L) * (1 + _TURN_ROUNDING) + 2 * np.spacing(abs(edges).max()):
        raise ModelError(f"the bins span {np.ptp(edges):g}, more than once around {ring}: keep them within L")
    turns = int(as_typed(edges[0]) / ring.L)
    return np.array([float(as_typed(edge) - turns * ring.L) for edge in edges]) if turns else edges
