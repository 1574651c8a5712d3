"""A gas's phase-space density on a whole grid of positions and velocities."""

import math
from collections.abc import Iterator

import numpy as np

from hrsym.hydro.carried import carried_density, is_carried
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.model.populations import Annealed
from hrsym.model.space import Ring
from hrsym.numeric.counts import coefficients
from hrsym.numeric.images import images_of
from hrsym.numeric.lattice import Window, extended, points_of, window
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.nodes import Nodes
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.numeric.steps import steps_at
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE, AT_VELOCITY, Group

_CELLS_AT_ONCE = 1 << 18
_GRIDS = 7  # about so many are filled for one flow
_RAREST = 28  # e-folds: a flight or a count that is rarer is left out of a grid on a ring


def _at_speeds(snapshot: Snapshot, group: Group, side: int, at: Array, speeds: Array) -> Iterator[Array]:
    """For each speed, the phase-space density of one of the points that start on this side."""
    paths = [snapshot.of_path(group, path) for path, _ in snapshot.paths(group, side, AT_VELOCITY)]
    if paths and all(map(is_carried, paths)):
        yield from np.sum([carried_density(fields, at, speeds) for fields in paths], axis=0)
        return
    snapshot = snapshot.for_only(_GRIDS * len(speeds) * len(at))
    for some in np.array_split(speeds, min(len(speeds), 1 + len(speeds) * len(at) // _CELLS_AT_ONCE)):
        places, velocities = np.tile(at, len(some)), np.repeat(some, len(at))
        (source,) = snapshot.fields(group, side, [Quantity("source", AT_VELOCITY)], places, velocities)
        yield from source.value.reshape(len(some), -1)


def _terms(snapshot: Snapshot, positions: Array) -> tuple[Array, Array, Array]:
    """Of the sums over counts: each term's position, its count and its z."""
    places = extended(positions, snapshot.arithmetic)
    lo, hi, _ = window(snapshot, places, False) if snapshot.a else Window(*np.zeros((3, len(positions)), int))
    owner, rank = np.nonzero(np.arange((hi - lo).max() + 1) <= (hi - lo)[:, None])
    n = rank + lo[owner]
    return owner, n, points_of(snapshot, places[owner], n)


def _exact_table_off_ring(snapshot: Snapshot, index: int, positions: Array, speeds: Array) -> Array:
    """The count's law does not depend on the observed velocity, so it is found once."""
    (owner, n, at), table = _terms(snapshot, positions), np.zeros((len(speeds), len(positions)))
    everyone = steps_at(snapshot, at)
    for steps in (steps for steps in everyone if steps.group.index == index):
        for side in steps.group.sides:
            steps.sources = {side: Estimate(*np.ones((2, len(at), 1)))}
            chance = coefficients(everyone, n, snapshot.arithmetic).value if snapshot.a else steps.copies
            for row, source in zip(table, _at_speeds(snapshot, steps.group, side, at, speeds)):
                row += np.bincount(owner, chance * source, len(positions))
        steps.sources = {}
    return table


def _exact_table_on_ring(snapshot: Snapshot, index: int, positions: Array, speeds: Array) -> Array:
    """The observed point is at an image of z, and the others make up the rest of the count."""
    (owner, n, at), gas, group = _terms(snapshot, positions), snapshot.gas, snapshot.groups[index]
    images, (behind, ahead) = images_of(snapshot, at), snapshot.features.flown(_RAREST)
    row, image = np.nonzero((images.at >= behind) & (images.at <= snapshot.room + ahead))
    rest = n[row] - images.steps[row, image]
    if snapshot.a and gas.count > 1:
        others = alone(snapshot_of(_less_one(gas, index), snapshot.time, snapshot.anchor, snapshot.arithmetic))
        chances = weights(others, Nodes(at[row], rest, rest), bulk=True).value
    else:
        chances = 1.0 * ((rest == 0) | (not snapshot.a))
    row, image, chances = (column[chances > math.exp(-_RAREST)] for column in (row, image, chances))
    sources = _at_speeds(snapshot, group, ABOVE, images.at[row, image], speeds)
    return np.array([np.bincount(owner[row], chances * source, len(positions)) for source in sources]) * group.copies


def _less_one(gas: Gas, index: int) -> Gas:
    """Without one of a population's rods, on a ring of the same free length."""
    kept = (
        Annealed(count, population.position, population.velocity)
        for k, population in enumerate(gas.populations)
        if (count := population.count - int(k == index))
    )
    return Gas(*kept, a=gas.a, geometry=Ring(gas.room + gas.a * (gas.count - 1)), flight=gas.flight)


def exact_table(snapshot: Snapshot, index: int, positions: Array, speeds: Array) -> Array:
    """The exact f of a species. Axes: speed, position."""
    tabulate = _exact_table_on_ring if snapshot.gas.on_ring else _exact_table_off_ring
    return tabulate(snapshot, index, positions, speeds)


def table_of_points(snapshot: Snapshot, index: int, at: Array, speeds: Array) -> Array:
    """The phase-space density of a species' points. Axes: speed, z."""
    images, table = images_of(snapshot, at).at, np.zeros((len(speeds), len(at)))
    for group in (group for group in snapshot.groups if group.index == index):
        for side in group.sides:
            for row, source in zip(table, _at_speeds(snapshot, group, side, images.ravel(), speeds)):
                row += source.reshape(images.shape).sum(axis=1) * group.copies
    return table
