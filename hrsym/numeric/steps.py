"""What each point adds to the count n at z, and with which chance: the factors of G, and their errors.

one point's factor = minus/s + stay + plus·s
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.model.gas import off_ring
from hrsym.numeric.estimates import at_rows
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity
from hrsym.symbolic.groups import Group

PLAIN_ERROR = 300  # eps: what a chance may be off by without a word


class ChanceErrors(NamedTuple):
    """Sums over a group's chances, each weighted by the chance of the other outcomes. Axis: z."""

    error_scale: Array  # of their errors
    spread: Array  # of the chances themselves


@dataclass
class Steps:
    """One group's chances to add −1, 0 and +1 to n, and its sources by side. Axes: z, quenched point."""

    group: Group
    minus: Array
    stay: Array
    plus: Array
    sources: dict[int, Estimate]
    errors: ChanceErrors

    def rows(self, index: Array) -> "Steps":
        """At some of the z."""
        sources = {side: at_rows(source, index) for side, source in self.sources.items()}
        errors = ChanceErrors(self.errors.error_scale[index], self.errors.spread[index])
        return Steps(self.group, self.minus[index], self.stay[index], self.plus[index], sources, errors)

    @property
    def copies(self) -> int:
        return self.group.copies


def steps_at(
    snapshot: Snapshot, at: Array, moment: int | None = None, chosen: Sequence[int] = (), velocity: Array = None
) -> list[Steps]:
    """Every group's steps at these z, with the sources of a moment for the chosen populations."""
    off_ring(snapshot.gas, "this")
    return [
        _of_group(snapshot, group, at, moment if group.index in chosen else None, velocity) for group in snapshot.groups
    ]


def _of_group(snapshot: Snapshot, group: Group, at: Array, moment: int | None, velocity: Array) -> Steps:
    """A point adds its side to n if it ends above z, and one more if it ends below."""
    observed = [] if moment is None else [Quantity("source", moment)]
    chances: dict[int, Array] = {}
    sources, estimates = {}, list[tuple[int, Estimate]]()
    for side in group.sides:
        ends = {side + 1: BELOW_Z, side: ABOVE_Z}
        if group.kind == "poisson":  # those that stay may be infinitely many
            del ends[0]
        if velocity is None:
            fields = snapshot.fields(group, side, [*ends.values(), *observed], at)
        else:  # on a grid of X and V, each z comes once for each velocity
            distinct, places = np.unique(at, return_inverse=True)
            fields = [at_rows(field, places) for field in snapshot.fields(group, side, [*ends.values()], distinct)]
            fields += snapshot.fields(group, side, observed, at, velocity)
        for step, (chance, _) in zip(ends, fields):
            chances[step] = chances[step] + chance if step in chances else chance
        estimates += zip(ends, fields)
        if observed:
            sources[side] = fields[-1]
    nothing = np.broadcast_to(snapshot.arithmetic.zeros(1), fields[0].value.shape)
    minus, stay, plus = (chances.get(step, nothing) for step in (-1, 0, 1))
    return Steps(group, minus, stay, plus, sources, _chance_errors(estimates, group))


def _chance_errors(chances: list[tuple[int, Estimate]], group: Group) -> ChanceErrors:
    """From each chance, beside the step that it makes."""
    _, first = chances[0]
    error = spread = np.zeros(len(first.value), int)
    if all(chance.error_scale is chance.value for _, chance in chances):
        return ChanceErrors(error, spread)
    for step, chance in chances:
        others = [other.value for other_step, other in chances if other_step != step]
        for weight in [np.ones(chance.value.shape, int)] if group.kind == "poisson" else others:
            error = error + np.einsum("ij,ij->i", chance.error_scale, weight)
            spread = spread + np.einsum("ij,ij->i", chance.value, weight)
    return ChanceErrors(abs(error) * group.copies, abs(spread) * group.copies)


def excess_error(everyone: list[Steps], least_spread: int = 0) -> Array:
    """How far the chances' error, in eps of the count's spread, exceeds plain rounding. Axis: z."""
    error = sum(steps.errors.error_scale for steps in everyone)
    if not np.any(error):
        return 0 * error
    spread = np.maximum(sum(steps.errors.spread for steps in everyone), least_spread)
    relative = np.where(spread == 0, 0, error / np.where(spread == 0, 1, spread))
    return np.maximum(relative - PLAIN_ERROR, 0)


def field_error(everyone: list[Steps], least_spread: int = 0) -> Array:
    """The relative error of the sources and the chances together, in eps. Axis: z."""
    sources = [(source, steps.copies) for steps in everyone for source in steps.sources.values()]
    weight = sum(abs(source.value).sum(axis=1) * copies for source, copies in sources)
    error = sum(abs(source.error_scale).sum(axis=1) * copies for source, copies in sources)
    relative = np.where(weight == 0, 1, error / np.where(weight == 0, 1, weight))
    return relative / 2 + excess_error(everyone, least_spread)
