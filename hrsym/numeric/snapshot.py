"""A gas at one time, in one arithmetic: its one-point fields on arrays of z."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import QUICK_FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import exclusive
from hrsym.model.gas import Gas
from hrsym.numeric.estimates import chosen, plus, rounded_once
from hrsym.numeric.features import Features
from hrsym.numeric.path_fields import PathFields, path_fields
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE, BELOW, Group, clock, groups, paths
from hrsym.symbolic.propagator import Path
from hrsym.symbols import V, z

_Job = tuple[PathFields, dict[int, Quantity]]  # a path, and what it adds to each wanted quantity
_QUADRATURE_EFFORT = 100  # closed forms that one integral costs
_BRIEF = 2_000_000  # values, which NumPy has before numba has compiled their kernel


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Built on it are `features`, the factors of G in `steps.py`, and the bounds of `source_bounds.py`.

    On a ring the fields are those of the unrolled line, and only its landmarks are repeated.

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
        return snapshot_of(self.gas, self.time, self.anchor, QUICK_FLOAT, self.without)

    def for_only(self, places: int) -> "Snapshot":
        """For a job that ends after about so many z. A brief one compiles nothing."""
        if places * self.columns > _BRIEF:
            return self
        return snapshot_of(self.gas, self.time, self.anchor, replace(self.arithmetic, compiled=False), self.without)

    @cached_property
    def count_range(self) -> tuple[float, float]:
        """The least and the greatest n."""

        def most(side: int) -> float:
            return sum(math.inf if g.count is None else int(g.count) for g in self.groups if side in g.sides)

        return (-math.inf, math.inf) if self.gas.on_ring else (-most(BELOW), most(ABOVE))

    @cached_property
    def features(self) -> Features:
        return Features(self)

    @cached_property
    def columns(self) -> int:
        """One for each quenched point, and one for each other group."""
        return max(1, sum(len(group.members) or 1 for group in self.groups))

    @exclusive()
    def paths(self, group: Group, side: int, moment: int = 0) -> tuple[tuple[Path, int], ...]:
        return paths(self.gas, group, side, moment, self.time)

    def of_path(self, group: Group, path: Path) -> PathFields:
        walls, room = self.gas.in_box and self.time != 0, self.gas.room if self.gas.in_box else sp.oo
        with exclusive():
            return path_fields(path, clock(self.gas, self.time), room, walls, group if group.members else None)

    @cached_property
    def all_paths(self) -> list[PathFields]:
        return [self.of_path(g, path) for g in self.groups for side in g.sides for path, _ in self.paths(g, side)]

    @cached_property
    def is_closed(self) -> bool:
        """Whether the fields need no quadrature."""
        return all(fields.is_closed for fields in self.all_paths)

    @property
    def has_point_masses(self) -> bool:
        return any(fields.path.has_point_mass for fields in self.all_paths)

    @cached_property
    def effort(self) -> int:
        """Roughly how many closed forms one z costs at high precision."""
        columns = self.columns * (len(self.features.windings) if self.gas.on_ring else 1)
        if self.is_closed:
            return columns * (1 + 4 * self.gas.in_box)
        return columns * _QUADRATURE_EFFORT * max(fields.images for fields in self.all_paths)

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
            self._known_jobs[group, side, wanted] = [
                (self.of_path(group, path), job) for (path, _), job in jobs.items()
            ]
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
        sums: dict[int, Estimate] = {}
        for fields, job in self._jobs(group, side, tuple(wanted)):
            for k, term in zip(job, fields([*job.values()], given, self.arithmetic)):
                term = _as_table(term, shape, bool(group.members))
                sums[k] = plus(sums[k], term) if k in sums else term
        results = [sums[k] if k in sums else rounded_once(self.arithmetic.zeros(shape)) for k in range(len(wanted))]
        for k, quantity in enumerate(wanted):
            if quantity.kind == "source" and inside is not None and not inside.all():
                results[k] = chosen(inside[:, None], results[k], rounded_once(self.arithmetic.zeros(1)))
        return results

    def require_finite(self, values: Array) -> None:
        if not self.arithmetic.finite(values).all():
            raise ModelError(f"a density of {self.gas} is singular at a requested position: move the position a little")


def _as_table(estimate: Estimate, shape: tuple[int, int], has_columns: bool) -> Estimate:
    def table(values: Array) -> Array:
        return values if values.shape == shape else np.broadcast_to(values if has_columns else values[..., None], shape)

    value = table(estimate.value)
    return Estimate(value, value if estimate.error_scale is estimate.value else table(estimate.error_scale))


@lru_cache(maxsize=64)
def snapshot_of(gas: Gas, time: Expr, anchor: Expr, arithmetic: Arithmetic, without: tuple[int, ...] = ()) -> Snapshot:
    return Snapshot(gas, time, anchor, arithmetic, without)
