"""The fields of one path at one time. Those without a closed form are resolved in z once, and then interpolated."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.enclosures import Scope, around
from hrsym.kernels.evaluation import constant, evaluate, kernel_of
from hrsym.kernels.kernel import Kernel, Values
from hrsym.kernels.numbers import numbers_of
from hrsym.kernels.table_primitives import TablePrimitive
from hrsym.kernels.tables import SPARE_DIGITS, Table
from hrsym.kernels.types import Array, Expr
from hrsym.machine.memory import Recent
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import exclusive
from hrsym.model.laws import own_velocity
from hrsym.model.tails import is_integrable
from hrsym.numeric.outline import outline_of
from hrsym.symbolic import box
from hrsym.symbolic.fields import Quantity, View, field
from hrsym.symbolic.groups import AT_VELOCITY, Group
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import point, template
from hrsym.symbols import V, z

_MOST_REMEMBERED = 16  # values of z in one request
_POINTS_PER_NODE = 0.2  # from which a table pays: it also spares the chances their nested integrals


def _in_floats(group: Group) -> dict[Expr, Array]:
    known = {point: group.population.point_array, own_velocity: group.population.velocity_array}
    return {symbol: values[list(group.members)] for symbol, values in known.items() if values.size}


class PathFields:
    """`walls` says whether the path has met those of a box of length `room`. `group` is a quenched one, or None."""

    def __init__(self, path: Path, clock: Expr, room: Expr, walls: bool, group: Group | None) -> None:
        self.path, self.clock, self.room, self.walls, self.group = path, clock, room, walls, group
        self._columns = _in_floats(group) if group else {point: np.zeros(int(path.start.kind == "atom"))}
        self.outline = outline_of(path, float(clock), self._columns[point], self._columns.get(own_velocity))
        self.generic, self.parameters = template(path)
        self._prepared, self._kernel = cache(self._prepare), cache(self._new_kernel)
        self._tables: dict[tuple[int, int | None], Table] = {}
        self._recent: Recent[dict[Quantity, Estimate]] = Recent(16)
        self._primitive = cache(self._new_primitive)
        self._is_spread = path.motion.kind != "atom" and (path.start.kind != "atom" or not group)

    @cached_property
    def _from_origin(self) -> "PathFields | None":
        """If each quenched point has the same costly fields but for a shift, those of a point that starts at 0."""
        if not self.group or self.walls or self.path.is_plain or self.path.motion.depends_on_x or self.is_closed:
            return None
        start = replace(self.path.start, loc=sp.S.Zero)
        return path_fields(replace(self.path, start=start), self.clock, self.room, False, None)

    @cached_property
    def _untagged(self) -> "PathFields | None":
        """If the velocity is only a tag with a law of its own, the path of every velocity is this one."""
        if not self._is_spread or self.path.motion.weight.free_symbols != {V}:
            return None
        path = replace(self.path, motion=replace(self.path.motion, weight=sp.S.One))
        return path_fields(path, self.clock, self.room, self.walls, self.group)

    def _prepare(self, digits: int | None) -> tuple[View, Values]:
        with exclusive(), (arithmetic := Arithmetic(digits)).working():
            view, kept = self.outline.view(float(self.room) if self.walls else math.inf, arithmetic)
            values = {symbol: constant(value, arithmetic) for symbol, value in self.parameters.items()}
            values |= {symbol: arithmetic.array(value)[()] for symbol, value in kept.items()}
            columns = self.group.columns if digits and self.group else self._columns
            values |= {symbol: arithmetic.array(column) for symbol, column in columns.items()}
            return view, values | {tau: arithmetic.number(self.clock), box.room: arithmetic.number(self.room)}

    def values(self, arithmetic: Arithmetic) -> Values:
        """Of all the symbols of its formulas but z."""
        return self._prepared(arithmetic.digits)[1]

    def kernel(self, arithmetic: Arithmetic, *wanted: Quantity) -> Kernel:
        return self._kernel(arithmetic.digits, wanted)

    def _new_kernel(self, digits: int | None, wanted: tuple[Quantity, ...]) -> Kernel:
        with exclusive():
            return kernel_of(*(field(self.generic, quantity, self._prepared(digits)[0]) for quantity in wanted))

    @cached_property
    def is_closed(self) -> bool:
        is_endless_below = self.path.start.lo.is_infinite and not is_integrable(self.path.start)
        chance = Quantity("above" if is_endless_below else "below")
        return not self.kernel(FLOAT, chance, Quantity("source")).has_quadrature

    @property
    def images(self) -> int:
        """How many images, or modes, make up a field."""
        values = self.values(FLOAT)
        return 2 * int(values[box.last] - values[box.first] + 1) if self.walls else 1

    def __call__(self, wanted: Sequence[Quantity], given: Values, arithmetic: Arithmetic) -> list[Estimate]:
        """The quantities, whose moments are powers of u. Costly ones at a few z are kept: one result asks often."""
        if given[z].size > _MOST_REMEMBERED or given[V] is not None or (self.is_closed and not arithmetic.digits):
            return self._evaluated(wanted, given, arithmetic)
        known = self._recent.get((arithmetic, given[z].shape, *given[z].flat), dict)
        if new := [quantity for quantity in wanted if quantity not in known]:
            known.update(zip(new, self._evaluated(new, given, arithmetic)))
        return [Estimate(*map(np.array, known[quantity])) for quantity in wanted]

    def _evaluated(self, wanted: Sequence[Quantity], given: Values, arithmetic: Arithmetic) -> list[Estimate]:
        if self._untagged:
            (tag,) = kernel_of(self.path.motion.weight)(given, arithmetic)
            (plain,) = self._untagged([Quantity("source")], given, arithmetic)
            error_scale = abs(tag.error_scale * plain.value) + abs(tag.value * plain.error_scale)
            return [Estimate(tag.value * plain.value, error_scale)]
        if given[V] is None and not arithmetic.digits and self._from_origin:
            flown = given[z] - self._columns[point]
            shifted = self._from_origin(wanted, {z: flown.ravel(), V: None}, arithmetic)
            return [Estimate(*(np.reshape(array, flown.shape) for array in estimate)) for estimate in shifted]
        tabled = [quantity for quantity in wanted if self._is_tabled(quantity, arithmetic)]
        direct = [quantity for quantity in wanted if quantity not in tabled]
        fields: dict[Quantity, Estimate] = {}
        if direct:
            fields.update(zip(direct, self.kernel(arithmetic, *direct)(self.values(arithmetic) | given, arithmetic)))
        for quantity in tabled:
            numbers, table = numbers_of(arithmetic), self._table(quantity.moment, arithmetic)
            route = table if quantity.kind == "source" else self._primitive(table, quantity)
            with np.errstate(all="ignore"):
                fields[quantity] = numbers.given_out(route(numbers.taken_in(given[z]), arithmetic), arithmetic)
        for quantity in (quantity for quantity in wanted if quantity.kind != "source"):
            is_integral = self.kernel(arithmetic, quantity).has_quadrature
            if is_integral and not np.all(arithmetic.finite(fields[quantity].error_scale)):
                raise ModelError("the chance to end below a requested position diverges, or cannot be bounded")
        return [fields[quantity] for quantity in wanted]

    def _is_tabled(self, quantity: Quantity, arithmetic: Arithmetic) -> bool:
        plain = not quantity.derivative and (
            quantity.moment != AT_VELOCITY if quantity.kind == "source" else not quantity.moment
        )
        kernel = self.kernel(arithmetic, quantity)
        return arithmetic.tabulating and self._is_spread and plain and kernel.has_quadrature and V not in kernel.symbols

    def _direct(self, quantity: Quantity, at: Array, arithmetic: Arithmetic) -> Estimate:
        kernel, values = self.kernel(arithmetic, quantity), self.values(arithmetic)
        given = {symbol: numbers_of(arithmetic).taken_in(values[symbol]) for symbol in kernel.symbols if symbol != z}
        return Estimate(*(np.broadcast_to(array, at.shape) for array in kernel.run(given | {z: at}, arithmetic)[0]))

    def _table(self, power: int, arithmetic: Arithmetic) -> Table:
        source = Quantity("source", power)

        def enclose(at: Array) -> Array:
            kernel, values = self.kernel(FLOAT, source), self.values(FLOAT)
            boxes = {symbol: around(values[symbol]) for symbol in kernel.symbols if symbol != z}
            return kernel.enclose(boxes | {z: at}, Scope(None, replace(FLOAT, thorough=self.path.is_plain)))[0]

        asked = arithmetic.digits
        serving: Sequence[int | None] = range(asked - SPARE_DIGITS, asked + 1) if asked else [None]
        with exclusive():
            for digits in serving:
                if (power, digits) in self._tables:
                    return self._tables[power, digits]
            function = partial(self._direct, source)
            table = Table(function, enclose, arithmetic, _POINTS_PER_NODE, self.kinks, pilot=function)
            return self._tables.setdefault((power, arithmetic.digits), table)

    def _new_primitive(self, source: Table, chance: Quantity) -> TablePrimitive:
        return TablePrimitive(source, partial(self._direct, chance), 1 if chance.kind == "below" else -1)

    def folded(self, places: Array) -> Array:
        if self.room.is_infinite:
            return places
        room = np.float64(self.room)
        return np.r_[0, room, evaluate(box.fold(z), {z: places, box.room: room}, FLOAT).value]

    @property
    def kinks(self) -> Array:
        return self.folded(self.outline.kinks)


@lru_cache(maxsize=128)
def path_fields(path: Path, clock: Expr, room: Expr, walls: bool, group: Group | None) -> PathFields:
    return PathFields(path, clock, room, walls, group)
