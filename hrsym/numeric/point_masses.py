"""The δ functions of a density, in bins: each point whose path is certain, pushed by the count below it."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.model.values import edge_rounding, shown
from hrsym.numeric.counts import pack, whole_laws
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.numeric.steps import Steps, excess_error, steps_at
from hrsym.symbolic import box
from hrsym.symbolic.groups import Group
from hrsym.symbolic.propagator import tau

TIE = 2e-15  # positions that differ by less than this share are the same but for rounding
_DEVIATIONS, _SPARE_COUNTS = 7.5, 16  # the reach of a count's law: its bell, and more for a narrow law's longer tail


class _Mass(NamedTuple):
    group: Group
    side: int
    column: int
    at: float  # z
    weight: float

    @property
    def point(self) -> tuple[Group, int, int]:
        """Whose mass it is."""
        return self.group, self.side, self.column


def count_reach(snapshot: Snapshot, variance: Array) -> Array:
    """How far from its mean the count can be found."""
    least, most = snapshot.count_range
    return np.minimum(_DEVIATIONS * np.sqrt(abs(variance)) + _SPARE_COUNTS, most - least + 2)


def _masses(snapshot: Snapshot, moment: int) -> Iterator[_Mass]:
    for group, side in [(g, side) for g in snapshot.groups for side in g.sides]:
        for path, power in snapshot.paths(group, side, moment):
            if path.has_point_mass:
                fields = snapshot.of_path(group, path)
                start, speed, weight = fields.generic.point_mass(power)
                end = start + tau * speed
                if snapshot.gas.in_box and snapshot.time:
                    end, weight = box.fold(end), weight * box.direction(end) ** power
                place, share = kernel_of(end, closed(weight))(fields.values(snapshot.arithmetic), snapshot.arithmetic)
                places, weights, _ = np.broadcast_arrays(place.value, share.value, np.zeros(len(group.members) or 1))
                yield from (_Mass(group, side, k, *pair) for k, pair in enumerate(zip(places, weights)))


def _is_sure(snapshot: Snapshot, group: Group) -> bool:
    """Whether each of its points has one path alone. Such points are counted by sorting them."""
    paths = [path for side in group.sides for path, _ in snapshot.paths(group, side)]
    return group.kind == "quenched" and len(paths) == 1 and paths[0].has_point_mass


def _require_order(snapshot: Snapshot, masses: list[_Mass], seen: dict[tuple[Group, int, int], float]) -> None:
    """`seen` holds the observed weights of the sure points. Two that carry the same may meet."""
    extent = 4 * max(abs(mass.at) for mass in masses) + float(snapshot.a)
    ties = [mass.at for mass in masses if mass.group.kind == "annealed" and mass.group.count > 1]
    for lower, upper in pairwise(masses):
        are_alike = lower.point == upper.point or seen.get(lower.point, math.nan) == seen.get(upper.point, math.nan)
        if upper.at - lower.at <= TIE * extent and not are_alike:
            ties.append(lower.at)
    if ties:
        raise ModelError(
            f"several points meet at z = {ties[0]:.6g} and t = {shown(snapshot.time)}, so their order is open: "
            "take a slightly different t or, if they never part, use simulate"
        )


def _deposit(totals: Array, edges: Array, at: Array, pushes: Array, weights: Array) -> None:
    rounding = 2 * TIE * (abs(at) + abs(pushes)) + edge_rounding(edges)
    bins = np.searchsorted(edges, at + pushes + rounding, "right")  # an edge is its bin's
    totals += np.bincount(bins, weights, len(edges) + 1)[1:-1]


def _count_law(snapshot: Snapshot, everyone: list[Steps], plain: bool) -> tuple[Array, Array]:
    """The counts at one z, and their coefficients in W·G, or in G if `plain`."""
    mean = round(sum((steps.plus - steps.minus).sum() * steps.copies for steps in everyone))
    reach = math.ceil(count_reach(snapshot, sum((steps.plus + steps.minus).sum() * steps.copies for steps in everyone)))
    (law,) = whole_laws(pack(everyone, 1, snapshot.arithmetic), slice(1), mean, reach, plain=plain)
    return mean + np.arange(-reach, reach + 1), law


def add_point_masses(snapshot: Snapshot, totals: Array, edges: Array, moment: int, chosen: tuple[int, ...]) -> float:
    """Returns a bound on the weight that the chances' errors have misplaced."""
    masses = sorted((mass for mass in _masses(snapshot, 0) if mass.weight), key=lambda mass: mass.at)
    observed = [mass for mass in _masses(snapshot, moment) if mass.group.index in chosen]
    if not masses or not observed:
        return 0.0
    sure = {group.index for group in snapshot.groups if _is_sure(snapshot, group)}
    ranked = [mass for mass in masses if mass.group.index in sure]
    seen = {mass.point: 0.0 for mass in ranked} | {m.point: m.weight for m in observed if m.group.index in sure}
    if snapshot.a:
        _require_order(snapshot, masses, seen)
    places, weights = np.array([mass.at for mass in ranked]), np.array([seen[mass.point] for mass in ranked])
    counts = np.arange(len(ranked)) + sum(mass.side for mass in ranked)
    misplaced = 0.0
    rest = snapshot_of(snapshot.gas, snapshot.time, snapshot.anchor, snapshot.arithmetic, tuple(sorted(sure)))
    if not rest.groups:
        _deposit(totals, edges, places, snapshot.a * counts, weights)
        return misplaced
    for at, count, weight in zip(*(column[weights != 0] for column in (places, counts, weights))):
        tick()
        others, law = _count_law(rest, everyone := steps_at(rest, np.array([at])), plain=True)
        _deposit(totals, edges, at, snapshot.a * (count + others), weight * law)
        misplaced += abs(weight) * np.sum(excess_error(everyone, least_spread=1))
    for group, side, column, at, weight in (mass for mass in observed if mass.group.index not in sure):
        tick()
        everyone = steps_at(snapshot, np.array([at]))
        carrier = next(steps for steps in everyone if steps.group is group)
        source = np.where(np.arange(carrier.plus.shape[1]) == column, weight, 0.0)[None]
        carrier.sources[side] = Estimate(source, source)
        others, law = _count_law(snapshot, everyone, plain=False)
        _deposit(totals, edges, at, snapshot.a * others, law)
        # Its own chance is on a jump, and is not used.
        misplaced += abs(weight) * np.sum(excess_error([steps for steps in everyone if steps is not carrier], 1))
    return float(misplaced * snapshot.arithmetic.eps)
