"""Paths whose place is certain. They are point masses in z, and a node may lie exactly on one."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric.estimates import added, chosen
from hrsym.numeric.images import rounding, snapped
from hrsym.numeric.probes.cells import Cells, Probes
from hrsym.numeric.probes.landscape import folded, for_each, kinks, moving, repeated
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.cells import Question, moving_paths
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import Group
from hrsym.symbolic.propagator import Path
from hrsym.symbols import x

_CLEARANCE = 64  # roundings of a place's terms, from which a kernel is sure on which side of it a z lies


@lru_cache(maxsize=256)
def _certain(snapshot: Snapshot, group: Group, path: Path) -> Estimate | None:
    """Where each of a group's points is on this path, and the magnitude of that place's terms. None if it is random."""
    move = sp.S.Zero if snapshot.time == 0 else path.certain_move(snapshot.time)
    if path.start.kind != "atom" or move is None:
        return None
    start, flown = path.start.loc, move.xreplace({x: path.start.loc})
    terms = abs(start) + abs(flown) + (snapshot.gas.room if snapshot.gas.in_box and snapshot.time != 0 else 0)
    magnitudes = snapshot.arithmetic.array(
        [snapshot.arithmetic.number(magnitude) for magnitude in for_each(group, terms)]
    )
    return Estimate(folded(snapshot, for_each(group, start + flown)), magnitudes)


def has_density(snapshot: Snapshot) -> bool:
    """Whether any path is not certain."""
    return not all(_certain(snapshot, group, path) for group, _, path in moving(snapshot))


def _beyond(snapshot: Snapshot) -> Array:
    """A z that is above every mass."""
    if snapshot.gas.in_box:
        return snapshot.room
    magnitudes = (
        places.error_scale.max() for group, _, path in moving(snapshot) if (places := _certain(snapshot, group, path))
    )
    return 2 * max(magnitudes) + 1


def _known_images(snapshot: Snapshot, place: Array) -> Array:
    """Places that are whole turns apart must have the very same images, which the kinks hold once."""
    images = repeated(snapshot, place)
    return snapped(images, kinks(snapshot), rounding(snapshot, images)) if snapshot.gas.on_ring else images


def point_masses(snapshot: Snapshot, lo: Array, hi: Array) -> Array:
    """The places between lo and hi at which some point is with a chance above zero."""
    owners: dict[object, set[tuple[int, int]]] = {}
    for group, _, path in moving(snapshot):
        places = _certain(snapshot, group, path)
        images = [] if places is None else [_known_images(snapshot, place) for place in places.value[:, None]]
        for column, place in ((k, place) for k, places in enumerate(images) for place in places.tolist()):
            points = [(group.index, group.members[column])] if group.members else [(group.index, 0)]
            points += [(group.index, 1)] * (not group.members and group.count != 1)
            owners.setdefault(place, set()).update(points if lo <= place <= hi else ())
    if shared := [place for place, points in owners.items() if len(points) > 1]:
        raise ModelError(
            f"two points may both be at {float(shared[0]):.6g} at t = {snapshot.time}, "  # type: ignore[arg-type]
            "where their order is not defined: move them apart, or ask for a slightly different time"
        )
    return snapshot.arithmetic.array(sorted(place for place, points in owners.items() if points))  # type: ignore[type-var]


class CellsOnMasses(Cells):
    """The z of the probes `on_masses` may be places of point masses. A mass is not below its own place.

    Its path is asked just below that, since rounding would decide a tie. Its chances are flat there.
    """

    def __init__(self, probes: Probes, at: Sequence[Array], leads: Array, on_masses: Sequence[int]) -> None:
        super().__init__(probes, at, leads)
        self.on_masses = on_masses

    def _of_path(self, group: Group, path: Path, question: Question, at: Sequence[Array]) -> Estimate:
        at = list(at)
        for probe in self.on_masses:
            if places := _certain(self.probes.snapshots[probe], group, path):
                clearance = places.error_scale * (_CLEARANCE * self.arithmetic.eps)
                at[probe] = (at[probe][:, None] if group.members else at[probe]) - clearance
        return super()._of_path(group, path, question, at)

    def _field(self, group: Group, side: int, probe: int, quantity: Quantity) -> Estimate:
        snapshot = self.probes.snapshots[probe]
        is_asked = probe in self.on_masses and quantity.kind != "source"
        if is_asked and any(owner == group and _certain(snapshot, owner, path) for owner, _, path in moving(snapshot)):
            return self.by_formula(group, side, self._question(probe, quantity))
        return super()._field(group, side, probe, quantity)

    def of_masses(self, group: Group, side: int, question: Question, marked: Sequence[int]) -> Estimate:
        """Of the paths that are certain to be at these probes. Their question is asked beyond them, where it is met."""
        probes, by_path, at = self.probes, [self.nothing(group)], list(self.at)
        for probe in marked:  # and so far beyond that the other z do not round the distance away
            at[probe] = _beyond(probes.snapshots[probe]) + sum(map(abs, self.at)) * (not probes.gas.in_box)
        for path, asked in moving_paths(probes.gas, group, side, question, probes.order):
            places = [_certain(probes.snapshots[probe], group, path) for probe in marked]
            if all(places):
                here = [self.at[probe][:, None] == place.value for probe, place in zip(marked, places) if place]
                by_path.append(chosen(np.all(here, axis=0), self._of_path(group, path, asked, at), by_path[0]))
        return added(by_path)
