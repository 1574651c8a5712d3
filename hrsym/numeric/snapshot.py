"""A gas at one time, in one arithmetic: its one-point fields on arrays of z."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT, Arithmetic, Estimate
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.kernel import Values, constant, evaluate, kernel_of
from hrsym.kernels.nodes import Inverse
from hrsym.kernels.types import Array, Expr
from hrsym.model.gas import Gas
from hrsym.numeric.outline import Outline
from hrsym.symbolic import box
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity, View, field, template
from hrsym.symbolic.groups import ABOVE, AT_VELOCITY, BELOW, Group, clock, groups, paths, point
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbols import V, z

_deriving = threading.RLock()  # so that two threads do not derive one formula


@dataclass
class Steps:
    """One group's chances to add −1, 0 and +1 to n, and its sources by side. Axes: z, quenched point."""

    group: Group
    minus: Array
    stay: Array
    plus: Array
    sources: dict[int, Estimate]

    @property
    def copies(self) -> int:
        return self.group.copies


@dataclass(frozen=True, eq=False)
class Snapshot:
    gas: Gas
    time: Expr
    anchor: Expr
    ar: Arithmetic
    without: tuple[int, ...] = ()  # populations that are left out

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        return tuple(
            group for group in groups(self.gas, self.anchor) if group.index not in self.without and group.sides
        )

    @cached_property
    def a(self) -> Array:
        return self.ar.number(self.gas.a)

    @cached_property
    def room(self) -> Array:
        return self.ar.number(self.gas.room)

    @cached_property
    def tau(self) -> Array:
        return self.ar.number(clock(self.gas, self.time))

    @cached_property
    def rough(self) -> "Snapshot":
        """The same in float64, for decisions that need no digits."""
        return snapshot(self.gas, self.time, self.anchor, ABSOLUTE, self.without)

    @cached_property
    def count_range(self) -> tuple[float, float]:
        """The least and the greatest n."""

        def most(side: int) -> float:
            return sum(math.inf if g.count is None else int(g.count) for g in self.groups if side in g.sides)

        return -most(BELOW), most(ABOVE)

    @cached_property
    def columns(self) -> int:
        return max(1, sum(len(group.members) or 1 for group in self.groups))

    def paths(self, group: Group, side: int, moment: int = 0) -> tuple[tuple[Path, int], ...]:
        return paths(self.gas, group, side, moment, self.time == 0)

    @cached_property
    def outlines(self) -> list[Outline]:
        return [self._outline(g, path) for g in self.groups for side in g.sides for path, _ in self.paths(g, side)]

    def _outline(self, group: Group, path: Path) -> Outline:
        return Outline(path, float(self.tau), group.population.point_array[list(group.members)])

    def _folded(self, places: list[Array]) -> Array:
        found = np.concatenate([[], *places])
        if self.gas.in_box:
            room = np.float64(self.room)
            found = np.r_[0, room, evaluate(box.fold(z), {z: found, box.room: room}, FLOAT).value]
        return np.unique(found)

    @cached_property
    def kinks(self) -> Array:
        return self._folded([outline.kinks for outline in self.outlines])

    @cached_property
    def landmarks(self) -> Array:
        return self._folded([outline.landmarks for outline in self.outlines])

    @cached_property
    def blur(self) -> float:
        return min((outline.blur for outline in self.outlines), default=0.0)

    @cached_property
    def effort(self) -> int:
        """Roughly how many closed forms one z costs at high precision."""
        closed = (readable(field(template(outline.path)[0], BELOW_Z, View())) for outline in self.outlines)
        return (
            self.columns * (3000 if any(e.has(sp.Integral, Inverse) for e in closed) else 1) * (1 + 4 * self.gas.in_box)
        )

    @cached_property
    def _prepared(self) -> dict[tuple[Group, Path], tuple[Path, View, Values]]:
        return {}

    def prepared(self, group: Group, path: Path) -> tuple[Path, View, Values]:
        """A path's template, its representation, and the values of all its symbols but z."""
        if (group, path) not in self._prepared:
            generic, parameters = template(path)
            walls = math.inf if self.time == 0 else float(self.room)
            view, kept = self._outline(group, path).view(walls, self.ar)
            values = {symbol: constant(value, self.ar) for symbol, value in parameters.items()}
            values |= {symbol: self.ar.array(value)[()] for symbol, value in kept.items()}
            starts = (
                self.ar.array(group.points) if self.ar.digits else group.population.point_array[list(group.members)]
            )
            self._prepared[group, path] = generic, view, values | {tau: self.tau, box.room: self.room, point: starts}
        return self._prepared[group, path]

    def fields(
        self, group: Group, side: int, wanted: Sequence[Quantity], at: Array, velocity: Array = None
    ) -> list[Estimate]:
        """Quantities of one side of a group. Axes: z, quenched point."""
        inside = (at >= 0) & (at < self.room) if self.gas.in_box else None
        given = {z: np.minimum(np.maximum(at, 0), self.room) if self.gas.in_box else at, V: velocity}
        if group.members:
            given = {symbol: None if value is None else value[:, None] for symbol, value in given.items()}
        jobs: dict[Path, dict[int, Quantity]] = {}
        for k, quantity in enumerate(wanted):
            for path, power in self.paths(group, side, quantity.moment):
                jobs.setdefault(path, {})[k] = quantity._replace(moment=power)
        shape = (len(at), len(group.members) or 1)
        found: list[Estimate | None] = [None] * len(wanted)
        for path, job in jobs.items():
            with _deriving:
                generic, view, values = self.prepared(group, path)
                kernel = kernel_of(*(field(generic, quantity, view) for quantity in job.values()))
            for k, new in zip(job, kernel(values | given, self.ar)):
                new = _as_table(new, shape, bool(group.members))
                old = found[k]
                found[k] = new if old is None else Estimate(old.value + new.value, abs(old.size) + abs(new.size))
        results = [Estimate(*[self.ar.zeros(shape)] * 2) if one is None else one for one in found]
        for k, quantity in enumerate(wanted):
            if quantity.kind == "source" and inside is not None and not inside.all():
                results[k] = Estimate(*(np.where(inside[:, None], part, self.ar.zeros(1)) for part in results[k]))
        return results

    def steps(
        self, at: Array, moment: int | None = None, chosen: Sequence[int] = (), velocity: Array = None
    ) -> list[Steps]:
        """Every group's steps at these z, with the sources of a moment for the chosen populations."""
        found = []
        for group in self.groups:
            chances: dict[int, Array] = {}
            sources = {}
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
                if observed:
                    sources[side] = _with_doubt(values[-1], values[:-1])
            nothing = np.broadcast_to(self.ar.zeros(1), values[0].value.shape)
            minus, stay, plus = (chances.get(step, nothing) for step in (-1, 0, 1))
            found.append(Steps(group, minus, stay, plus, sources))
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
            marks = self.landmarks[:: max(1, len(self.landmarks) // 40)]
            marks = np.r_[marks, (marks[1:] + marks[:-1]) / 2]
            order = 0 if moment == AT_VELOCITY else moment
            total = np.zeros(len(marks))
            for steps in self.rough.steps(marks, order, chosen):
                total += sum(abs(source.size).sum(axis=1) for source in steps.sources.values()) * steps.copies
            self._peaks[moment, chosen] = float(total[np.isfinite(total)].max(initial=0))
        return self._peaks[moment, chosen]

    def require_finite(self, values: Array) -> None:
        if not self.ar.finite(values).all():
            raise ModelError(f"a density of {self.gas} is singular at a requested position: move the position a little")


def _with_doubt(source: Estimate, chances: list[Estimate]) -> Estimate:
    """A chance that no route could get right must show in the result's size."""
    for value, size in chances:
        if size is not value and (lost := abs(size) / (abs(value) + 1e-6) / 200).max(initial=0) > 1:
            source = Estimate(source.value, source.size * np.maximum(lost, 1))
    return source


def _as_table(estimate: Estimate, shape: tuple[int, int], has_columns: bool) -> Estimate:
    def table(values: Array) -> Array:
        return values if values.shape == shape else np.broadcast_to(values if has_columns else values[..., None], shape)

    value = table(estimate.value)
    return Estimate(value, value if estimate.size is estimate.value else table(estimate.size))


@lru_cache(maxsize=64)
def snapshot(gas: Gas, time: Expr, anchor: Expr, ar: Arithmetic, without: tuple[int, ...] = ()) -> Snapshot:
    return Snapshot(gas, time, anchor, ar, without)
