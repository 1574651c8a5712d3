"""The cells of some probes, as numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import QUICK_FLOAT, Arithmetic, Estimate
from hrsym.kernels.closed_forms import Forms
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.kernel import Values
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import exclusive
from hrsym.model.gas import Gas
from hrsym.numeric.estimates import added, at_rows, chosen, less, rounded_once
from hrsym.numeric.outline import SPARE_IMAGE_DEPTH
from hrsym.numeric.path_fields import PathFields
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic import box, cells
from hrsym.symbolic.cells import Question, crossing
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import Group
from hrsym.symbolic.propagator import Path

_DEEPEST = 2  # nested quadratures in a walk's cell


@lru_cache(maxsize=4096)
def _nesting(formula: Expr) -> int:
    """Of the integrals that have no closed form."""
    arguments = formula.args[:1] if isinstance(formula, Forms) else formula.args
    return max(map(_nesting, arguments), default=0) + (len(formula.limits) if isinstance(formula, sp.Integral) else 0)


@dataclass(frozen=True, eq=False)
class Probes:
    """A gas that is probed at these times, in one arithmetic."""

    gas: Gas
    times: tuple[Expr, ...]
    anchor: Expr
    arithmetic: Arithmetic

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        return [snapshot_of(self.gas, time, self.anchor, self.arithmetic) for time in self.times]

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.snapshots[0].groups

    @property
    def in_floats(self) -> "Probes":
        return probes(self.gas, self.times, self.anchor, QUICK_FLOAT)

    @cached_property
    @exclusive()
    def order(self) -> cells.Order:
        (order,) = cells.orders_of(self.times)
        return order

    @cached_property
    @exclusive()
    def _lapses(self) -> Values:
        return {symbol: self.arithmetic.array([lapse])[0] for symbol, lapse in self.order.lapses.items()}

    def formula(self, group: Group, path: Path, question: Question) -> Expr:
        generic = self.in_flight(group, path).generic
        chance = cells.cell(generic, question, self.order.stages, not self.gas.is_brownian, self.gas.in_box)
        if not path.is_plain and _nesting(chance) > _DEEPEST:
            raise ModelError(
                f"at these times a point's chance in {self.gas.flight} is a {_nesting(chance)}-fold integral, which "
                "would take hours: use measure, let one time be 0, or give Fixed velocities"
            )
        return chance

    def in_flight(self, group: Group, path: Path) -> PathFields:
        """The path at the last time. Its parameters are those of any time."""
        return snapshot_of(self.gas, max(self.times) or sp.S.One, self.anchor, self.arithmetic).of_path(group, path)

    def _images(self, fields: PathFields) -> Values:
        """Enough of them for every point that matters."""
        speeds = np.array(fields.outline.speed_range(self.arithmetic.depth + SPARE_IMAGE_DEPTH))
        slow, fast = speeds * fields.outline.tau / (2 * float(self.gas.room))
        slow, fast = (min(slow, 0.0), max(fast, 0.0))
        within("box images", (fast - slow) ** 2, "ask for an earlier time, or truncate the velocities")
        ends = math.floor(slow) - self.gas.is_brownian, math.ceil(fast) + 1
        return dict(zip((box.first, box.last), self.arithmetic.array(ends)))

    def of_path(self, group: Group, path: Path, question: Question, at: Sequence[Array]) -> Estimate:
        """A cell of one path, by its own formula. Axes: z, quenched point."""
        lapses, gas = self._lapses, self.gas
        with exclusive():
            fields = self.in_flight(group, path)
            kernel = kernel_of(self.formula(group, path, question))
            given = fields.values(self.arithmetic) | lapses | (self._images(fields) if gas.in_box else {})
        given |= {cells.place(k): z[:, None] if group.members and z.ndim == 1 else z for k, z in enumerate(at)}
        shape = (len(at[0]), len(group.members)) if group.members else (len(at[0]),)
        # A cell that has cancelled is a sliver beside larger ones. Its error says so, and no slower route is needed.
        (cell,) = kernel(given, replace(self.arithmetic, thorough=bool(self.arithmetic.digits)))
        cell = Estimate(*(np.broadcast_to(array, shape).reshape(shape[0], -1) for array in cell))
        if kernel.has_quadrature and not self.arithmetic.finite(cell.error_scale).all():
            raise ModelError("the joint chance of two probes diverges, or cannot be bounded")
        return cell


@lru_cache(maxsize=64)
def probes(gas: Gas, times: tuple[Expr, ...], anchor: Expr, arithmetic: Arithmetic) -> Probes:
    return Probes(gas, times, anchor, arithmetic)


class Cells:
    """At rows of z, one for each probe. Where the first two tie at one time, the first is below if it `leads`."""

    def __init__(self, probes: Probes, at: Sequence[Array], leads: Array = True) -> None:
        self.probes, self.arithmetic, self.at, self.leads = probes, probes.arithmetic, at, leads
        self._distinct = [np.unique(z, return_inverse=True) for z in at]
        self._known: dict[tuple[Group, int, Question], Estimate] = {}

    def nothing(self, group: Group) -> Estimate:
        return rounded_once(self.arithmetic.zeros((len(self.at[0]), len(group.members) or 1)))

    def __call__(self, group: Group, side: int, *question: Quantity | None) -> Estimate:
        """Axes: z, quenched point."""
        if (key := (group, side, (*question, *[None] * (len(self.at) - len(question))))) not in self._known:
            asked = {probe: quantity for probe, quantity in enumerate(question) if quantity}
            is_instant = len({self.probes.times[probe] for probe in asked}) == 1
            self._known[key] = self._at_one_time(group, side, asked) if is_instant else self.by_formula(*key)
        return self._known[key]

    def by_formula(self, group: Group, side: int, question: Question, rows: Array = slice(None)) -> Estimate:
        keys = np.zeros(len(self.at[0]), int)
        for distinct, places in self._distinct:
            keys = np.unique(keys * len(distinct) + places, return_inverse=True)[1]
        _, firsts, places = np.unique(keys[rows], return_index=True, return_inverse=True)
        at, inside = [z[rows][firsts] for z in self.at], np.ones(len(firsts), bool)
        if self.probes.gas.in_box:
            room = self.probes.snapshots[0].room
            for z in (z for z, quantity in zip(at, question) if quantity and quantity.kind == "source"):
                inside &= (z >= 0) & (z < room)
            at = [np.minimum(np.maximum(z, 0), room) for z in at]
        with exclusive():
            paths = cells.moving_paths(self.probes.gas, group, side, question, self.probes.order)
            for path, asked in paths if self.probes.gas.has_legs else ():
                self.probes.formula(group, path, asked)  # one that is refused should not wait for the others
        by_path = [self._of_path(group, path, asked, at) for path, asked in paths]
        total = added([at_rows(self.nothing(group), slice(len(firsts))), *by_path])
        return at_rows(chosen(inside[:, None], total, rounded_once(self.arithmetic.zeros(1))), places)

    def _of_path(self, group: Group, path: Path, question: Question, at: Sequence[Array]) -> Estimate:
        return self.probes.of_path(group, path, question, at)

    def _question(self, probe: int, quantity: Quantity) -> Question:
        """The one that asks nothing of the other probes."""
        return tuple(quantity if k == probe else None for k in range(len(self.at)))

    def _field(self, group: Group, side: int, probe: int, quantity: Quantity) -> Estimate:
        key = group, side, self._question(probe, quantity)
        if key not in self._known:
            distinct, places = self._distinct[probe]
            (field,) = self.probes.snapshots[probe].fields(group, side, [quantity], distinct)
            self._known[key] = Estimate(field.value[places], abs(field.error_scale[places]))
        return self._known[key]

    def is_lower(self, probe: int, other: int) -> Array:
        tied = (self.at[probe] == self.at[other]) & (self.leads == (probe < other))
        return ((self.at[probe] < self.at[other]) | tied)[:, None]

    def _at_one_time(self, group: Group, side: int, asked: dict[int, Quantity]) -> Estimate:
        """A cell is then a stretch of the line, which the one-point fields give."""
        moment = sum(quantity.moment for quantity in asked.values())
        pins, tops, bottoms = ([p for p in asked if asked[p].kind == kind] for kind in ("source", "below", "above"))
        if len(pins) > 1:
            return self.nothing(group)
        if pins:
            inside = [*(self.is_lower(pins[0], top) for top in tops), *(self.is_lower(low, pins[0]) for low in bottoms)]
            source = self._field(group, side, pins[0], asked[pins[0]]._replace(moment=moment))
            return chosen(reduce(np.logical_and, inside), source, self.nothing(group)) if inside else source

        def at_end(ends: list[int], quantity: Quantity) -> Estimate:
            """At the lowest of the tops, or the highest of the bottoms."""
            field, place = self._field(group, side, ends[0], quantity), self.at[ends[0]]
            for probe in ends[1:]:
                binds = (self.at[probe] < place) == (ends is tops)
                field = chosen(binds[:, None], self._field(group, side, probe, quantity), field)
                place = np.where(binds, self.at[probe], place)
            return field

        if not (tops and bottoms):
            return at_end(tops or bottoms, Quantity("below" if tops else "above", moment))

        def between(tail: Quantity) -> Estimate:
            top, bottom = at_end(tops, tail), at_end(bottoms, tail)
            return less(top, bottom) if tail.kind == "below" else less(bottom, top)

        if group.kind == "poisson":
            forms = [between(crossing(side, moment))]
        else:
            forms = [between(Quantity("below", moment)), between(Quantity("above", moment))]
        best = chosen(forms[0].error_scale <= forms[-1].error_scale, forms[0], forms[-1])
        is_open = reduce(np.logical_and, [(self.at[low] < self.at[top])[:, None] for low in bottoms for top in tops])
        return chosen(is_open, best, self.nothing(group))
