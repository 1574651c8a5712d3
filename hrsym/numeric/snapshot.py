"""A gas at one time, in one arithmetic: its one-point fields on arrays of z."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import QUICK_FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.turns import exclusive
from hrsym.model.gas import Gas, off_ring
from hrsym.numeric.outline import Outline
from hrsym.numeric.path_fields import PathFields, path_fields
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity
from hrsym.symbolic.groups import ABOVE, AT_VELOCITY, BELOW, Band, Group, clock, groups, paths
from hrsym.symbolic.propagator import Path
from hrsym.symbols import V, z

_Job = tuple[PathFields, dict[int, Quantity]]  # a path, and what it adds to each wanted quantity
_QUADRATURE_EFFORT = 100
_PEAK_SAMPLES = 60
_TWINS = 4e-15  # of a landmark's size: its rounding, once it is folded
RARE_WINDING = 40  # e-folds below what matters, from which a winding is left out
PLAIN_ERROR = 300  # eps: what a chance may be off by without a word


@dataclass
class Steps:
    """One group's chances to add −1, 0 and +1 to n, and its sources by side. Axes: z, quenched point."""

    group: Group
    minus: Array
    stay: Array
    plus: Array
    sources: dict[int, Estimate]
    doubt: tuple[Array, Array]  # see `excess_error`

    def rows(self, index: Array) -> "Steps":
        """At some of the z."""
        error, spread = self.doubt
        sources = {side: Estimate(value[index], size[index]) for side, (value, size) in self.sources.items()}
        return Steps(
            self.group, self.minus[index], self.stay[index], self.plus[index], sources, (error[index], spread[index])
        )

    @property
    def copies(self) -> int:
        return self.group.copies


@dataclass(frozen=True, eq=False)
class Snapshot:
    """On a ring the fields are those of the unrolled line, and only its landmarks are repeated.

    In equilibrium they are those of the anchored gas, and serve only to find the counts that matter.
    """

    gas: Gas
    time: Expr
    anchor: Expr
    arithmetic: Arithmetic
    without: tuple[int, ...] = ()  # populations that are left out

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return tuple(
            group for group in groups(self.gas, self.anchor) if group.index not in self.without and group.sides
        )

    @cached_property
    def a(self) -> Array:
        return self.arithmetic.number(self.gas.a)

    @cached_property
    def room(self) -> Array:
        return self.arithmetic.number(self.gas.room)

    @cached_property
    def tau(self) -> Array:
        return self.arithmetic.number(clock(self.gas, self.time))

    @cached_property
    def in_floats(self) -> "Snapshot":
        """The same in float64, for decisions that need no digits."""
        return snapshot(self.gas, self.time, self.anchor, QUICK_FLOAT, self.without)

    @cached_property
    def count_range(self) -> tuple[float, float]:
        """The least and the greatest n."""

        def most(side: int) -> float:
            return sum(math.inf if g.count is None else int(g.count) for g in self.groups if side in g.sides)

        return (-math.inf, math.inf) if self.gas.on_ring else (-most(BELOW), most(ABOVE))

    def flown(self, depth: float) -> tuple[float, float]:
        """The least and the greatest displacement of a point, but for those that are rarer than exp(−depth)."""
        distances = [speed * one.tau for one in self.outlines for speed in one.speed_range(depth)]
        return min(distances), max(distances)

    @cached_property
    @exclusive()
    def windings(self) -> Array:
        """On a ring, what a point at y can add to the count at a z in [0, room): it is ceil((z − y)/room)."""
        behind, ahead = (distance / float(self.room) for distance in self.flown(self.arithmetic.depth + RARE_WINDING))
        within("windings", max(ahead, 0) - min(behind, 0), "ask for an earlier time, or truncate the velocities")
        return np.arange(math.ceil(-1 - ahead - 1e-9), math.ceil(1 - behind + 1e-9) + 1)

    @property
    def turns(self) -> Array:
        """The copies of the ring in which the points of rods 1 to N can be, and those of the rods a turn away."""
        return np.arange(min(-self.windings[-1], 0) - 2, max(-self.windings[0], 0) + 3)

    def _repeated(self, places: Array, grain: float = 0) -> Array:
        """Around a ring. Of those that fold into one grain, one is kept."""
        if not self.gas.on_ring:
            return np.unique(places)
        rest = places % float(self.room)
        rest = rest[np.unique(rest // grain, return_index=True)[1]] if grain else rest
        return np.unique(np.add.outer(self.turns * float(self.room), rest))

    @cached_property
    def columns(self) -> int:
        return max(1, sum(len(group.members) or 1 for group in self.groups))

    @exclusive()
    def paths(self, group: Group, side: int, moment: int = 0) -> tuple[tuple[Path, int], ...]:
        return paths(self.gas, group, side, moment, self.time)

    def of_path(self, group: Group, path: Path) -> PathFields:
        walls, room = self.gas.in_box and self.time != 0, self.gas.room if self.gas.in_box else sp.oo
        with exclusive():
            return path_fields(path, clock(self.gas, self.time), room, walls, group if group.members else None)

    @cached_property
    def _all_paths(self) -> list[PathFields]:
        return [self.of_path(g, path) for g in self.groups for side in g.sides for path, _ in self.paths(g, side)]

    @property
    def outlines(self) -> list[Outline]:
        return [one.outline for one in self._all_paths]

    @cached_property
    @exclusive()
    def kinks(self) -> Array:
        return self._repeated(np.concatenate([[], *(one.kinks for one in self._all_paths)]))

    @cached_property
    @exclusive()
    def landmarks(self) -> Array:
        places = np.concatenate([[], *(one.folded(one.outline.landmarks) for one in self._all_paths)])
        places = self._repeated(places, 2 * self.blur if self.gas.on_ring else 0)
        # Twins that only rounding parts would pass for a crowd at a singular end, which no cut may enter.
        size = abs(places) + (0 if self.gas.on_line else float(self.gas.room))
        return places[np.diff(places, prepend=-np.inf) > _TWINS * size]

    @cached_property
    @exclusive()
    def blur(self) -> float:
        return min((outline.blur for outline in self.outlines), default=0.0)

    @cached_property
    def is_closed(self) -> bool:
        """Whether the fields need no quadrature."""
        return all(one.is_closed for one in self._all_paths)

    @property
    def has_point_masses(self) -> bool:
        return any(one.path.has_point_mass for one in self._all_paths)

    @cached_property
    def effort(self) -> int:
        """Roughly how many closed forms one z costs at high precision."""
        columns = self.columns * (len(self.windings) if self.gas.on_ring else 1)
        if self.is_closed:
            return columns * (1 + 4 * self.gas.in_box)
        return columns * _QUADRATURE_EFFORT * max(one.images for one in self._all_paths)

    @cached_property
    def _known_jobs(self) -> dict[tuple[Group, int, tuple[Quantity, ...]], list[_Job]]:
        return {}

    def _jobs(self, group: Group, side: int, wanted: tuple[Quantity, ...]) -> list[_Job]:
        if (group, side, wanted) not in self._known_jobs:
            jobs: dict[tuple[Path, int], dict[int, Quantity]] = {}
            for k, quantity in enumerate(wanted):
                seen = Counter[Path]()  # two legs, or two parts of a mixture, may be the same
                for path, power in self.paths(group, side, quantity.moment):
                    seen[path] += 1
                    jobs.setdefault((path, seen[path]), {})[k] = quantity._replace(moment=power)
            found = [(self.of_path(group, path), job) for (path, _), job in jobs.items()]
            self._known_jobs[group, side, wanted] = found
        return self._known_jobs[group, side, wanted]

    def fields(
        self, group: Group, side: int, wanted: Sequence[Quantity], at: Array, velocity: Array = None
    ) -> list[Estimate]:
        """Quantities of one side of a group. Axes: z, quenched point."""
        inside = (at >= 0) & (at < self.room) if self.gas.in_box else None
        given = {z: np.minimum(np.maximum(at, 0), self.room) if self.gas.in_box else at, V: velocity}
        if group.members:
            given = {symbol: None if value is None else value[:, None] for symbol, value in given.items()}
        shape = (len(at), len(group.members) or 1)
        found: list[Estimate | None] = [None] * len(wanted)
        for fields, job in self._jobs(group, side, tuple(wanted)):
            for k, new in zip(job, fields([*job.values()], given, self.arithmetic)):
                new = _as_table(new, shape, bool(group.members))
                old = found[k]
                found[k] = (
                    new if old is None else Estimate(old.value + new.value, abs(old.error_scale) + abs(new.error_scale))
                )
        results = [Estimate(*[self.arithmetic.zeros(shape)] * 2) if one is None else one for one in found]
        for k, quantity in enumerate(wanted):
            if quantity.kind == "source" and inside is not None and not inside.all():
                results[k] = Estimate(
                    *(np.where(inside[:, None], part, self.arithmetic.zeros(1)) for part in results[k])
                )
        return results

    def steps(
        self, at: Array, moment: int | None = None, chosen: Sequence[int] = (), velocity: Array = None
    ) -> list[Steps]:
        """Every group's steps at these z, with the sources of a moment for the chosen populations."""
        found = []
        off_ring(self.gas, "this")
        for group in self.groups:
            chances: dict[int, Array] = {}
            sources, estimates = {}, list[tuple[int, Estimate]]()
            for side in group.sides:
                ends = {side + 1: BELOW_Z, side: ABOVE_Z}
                if group.kind == "poisson":  # those that stay may be infinitely many
                    del ends[0]
                observed = [Quantity("source", moment)] if moment is not None and group.index in chosen else []
                if velocity is None:
                    values = self.fields(group, side, [*ends.values(), *observed], at)
                else:
                    values = self._once_each(group, side, [*ends.values()], at)
                    values += self.fields(group, side, observed, at, velocity)
                for step, (chance, _) in zip(ends, values):
                    chances[step] = chances[step] + chance if step in chances else chance
                estimates += zip(ends, values)
                if observed:
                    sources[side] = values[-1]
            nothing = np.broadcast_to(self.arithmetic.zeros(1), values[0].value.shape)
            minus, stay, plus = (chances.get(step, nothing) for step in (-1, 0, 1))
            found.append(Steps(group, minus, stay, plus, sources, _doubt(estimates, group)))
        return found

    def _once_each(self, group: Group, side: int, wanted: Sequence[Quantity], at: Array) -> list[Estimate]:
        """`fields`, where z repeats: on a grid of X and V it comes once for each velocity."""
        distinct, places = np.unique(at, return_inverse=True)
        return [Estimate(value[places], size[places]) for value, size in self.fields(group, side, wanted, distinct)]

    @cached_property
    def _peaks(self) -> dict[tuple[int, tuple[int, ...]], float]:
        return {}

    def peak_source(self, moment: int, chosen: tuple[int, ...]) -> float:
        """About the largest size that the source takes anywhere."""
        if (moment, chosen) not in self._peaks:
            marks = self.landmarks[:: max(1, len(self.landmarks) // _PEAK_SAMPLES)]
            on_kinks = np.isin(marks, self.kinks if self.gas.has_legs else [])  # a walk's source may be infinite there
            marks = np.r_[marks[~on_kinks], (marks[1:] + marks[:-1]) / 2]
            order = 0 if moment == AT_VELOCITY or isinstance(moment, Band) else moment
            total, once = np.zeros(len(marks)), replace(self, arithmetic=replace(QUICK_FLOAT, tabulating=False))
            for group, side in ((g, side) for g in self.groups if g.index in chosen for side in g.sides):
                # An odd moment's terms may cancel. The even ones beside it bound their sizes.
                wanted = (
                    [Quantity("source", k) for k in {order - order % 2, order + order % 2}]
                    if self._has_moment(group, order + order % 2)
                    else [Quantity("source", order)]
                )
                sources = [abs(found.value).sum(axis=1) for found in once.fields(group, side, wanted, marks)]
                total += np.sqrt(sources[0]) * np.sqrt(sources[-1]) * group.copies
            self._peaks[moment, chosen] = float(total[np.isfinite(total)].max(initial=0))
        return self._peaks[moment, chosen]

    def source_ceiling(self, moment: int, chosen: tuple[int, ...]) -> float:
        """About the most that the source can be. Velocities that do not vary with x only flatten it after t = 0."""
        paths = [one.path for one in self._all_paths]
        flattens = not any(path.start.kind == "atom" or path.motion.depends_on_x for path in paths)
        if flattens and not self.is_closed and not (moment and self.gas.has_legs):
            return snapshot(self.gas, sp.S.Zero, self.anchor, QUICK_FLOAT, self.without).peak_source(moment, chosen)
        return self.peak_source(moment, chosen)

    @staticmethod
    def _has_moment(group: Group, order: int) -> bool:
        return not order or group.population.velocity.has_moment(order)

    def require_finite(self, values: Array) -> None:
        if not self.arithmetic.finite(values).all():
            raise ModelError(f"a density of {self.gas} is singular at a requested position: move the position a little")


def _doubt(chances: list[tuple[int, Estimate]], group: Group) -> tuple[Array, Array]:
    """The chances' errors, each weighted by the chance of the other outcomes, and the same sum over the chances."""
    error = spread = np.zeros(len(chances[0][1].value), int)
    if all(chance.error_scale is chance.value for _, chance in chances):
        return error, spread
    for step, (value, size) in chances:
        others = [other.value for own, other in chances if own != step]
        for weight in [np.ones(value.shape, int)] if group.kind == "poisson" else others:
            error, spread = error + np.einsum("ij,ij->i", size, weight), spread + np.einsum("ij,ij->i", value, weight)
    return abs(error) * group.copies, abs(spread) * group.copies


def excess_error(everyone: list[Steps], least_spread: int = 0) -> Array:
    """How far the chances' error, in eps of the count's spread, exceeds plain rounding. Axis: z."""
    error, spread = (sum(steps.doubt[k] for steps in everyone) for k in (0, 1))
    if not np.any(error):
        return 0 * error
    spread = np.maximum(spread, least_spread)
    return np.maximum(np.where(spread == 0, 0, error / np.where(spread == 0, 1, spread)) - PLAIN_ERROR, 0)


def field_error(everyone: list[Steps], least_spread: int = 0) -> Array:
    """The relative error of the sources and the chances together, in eps. Axis: z."""
    sources = [(source, steps.copies) for steps in everyone for source in steps.sources.values()]
    weight, error = (sum(abs(source[k]).sum(axis=1) * copies for source, copies in sources) for k in (0, 1))
    return np.where(weight == 0, 1, error / np.where(weight == 0, 1, weight)) / 2 + excess_error(everyone, least_spread)


def _as_table(estimate: Estimate, shape: tuple[int, int], has_columns: bool) -> Estimate:
    def table(values: Array) -> Array:
        return values if values.shape == shape else np.broadcast_to(values if has_columns else values[..., None], shape)

    value = table(estimate.value)
    return Estimate(value, value if estimate.error_scale is estimate.value else table(estimate.error_scale))


@lru_cache(maxsize=64)
def snapshot(gas: Gas, time: Expr, anchor: Expr, arithmetic: Arithmetic, without: tuple[int, ...] = ()) -> Snapshot:
    return Snapshot(gas, time, anchor, arithmetic, without)
