"""Integrals of which only the limits vary, such as a distribution function inside another integral."""

from collections.abc import Callable
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels import intervals as iv
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.cumulative import Cumulative
from hrsym.kernels.enclosures import Boxes, Scope, around, by_slope, is_thin, meet, times
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, RADIUS
from hrsym.kernels.kernel import Kernel, KernelOf, Values, key_of
from hrsym.kernels.nodes import InverseFunction, Max, Min
from hrsym.kernels.numbers import EPS, has_cancelled, numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.switches import tidied
from hrsym.kernels.tables import Table
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.memory import Recent

_FEWEST = 24  # values, from which resolving the whole range pays
_TABLE_FROM, _PRECISE_TABLE_FROM = 4000, 300
_LADDER = np.r_[0, 2.0 ** np.arange(-40, 10, 0.5), np.inf]  # distances into a tail, as shares of |y|


def _bound(limit: Expr, side: int, varying: frozenset[Expr]) -> Expr:
    """How far up (side 1) or down (side −1) Min and Max let a limit go."""
    if not symbols_of(limit) & varying:
        return limit
    if isinstance(limit, InverseFunction):
        return _bound(limit.args[2 + (side > 0)], side, varying)
    if not isinstance(limit, sp.Min | sp.Max):
        return side * sp.oo
    return _extreme([_bound(part, side, varying) for part in limit.args], 1 if isinstance(limit, sp.Max) else -1)


def _extreme(ends: list[Expr], side: int) -> Expr:
    if side * sp.oo in ends:
        return side * sp.oo
    return reduce(Max if side > 0 else Min, [end for end in ends if not end.is_infinite] or [-side * sp.oo])


class Antiderivative:
    """∫ f from a base to w, for given values of the parameters. Each side of the base is resolved once."""

    def __init__(
        self,
        sides: Callable[[int], Integrand],
        slope: Kernel,
        y: Expr,
        base: float,
        values: Values,
        arithmetic: Arithmetic,
    ) -> None:
        self.slope, self.y, self.base, self.values = slope, y, base, values
        self.arithmetic, self.numbers = (
            Arithmetic(arithmetic.digits, proving=arithmetic.proving),
            numbers_of(arithmetic),
        )
        self._side = cache(lambda side: Cumulative(sides(side), values, self.arithmetic))
        self.table: Table | None = None

    def __call__(self, w: Array, arithmetic: Arithmetic = FLOAT) -> Estimate:
        found, floats = self.numbers.zeros(len(w)), self.numbers.floats(w)
        for side, rows in ((1, floats > self.base), (-1, floats < self.base)):
            if rows.any():
                value, found.error_scale[rows] = self._side(side).beside(w[rows], -side)
                found.value[rows] = value * side
        undecided = np.isnan(floats) | ((floats == self.base) & bool(self.arithmetic.digits))
        return self.numbers.widened(found, np.where(undecided, np.inf, -np.inf)) if undecided.any() else found

    def enclose(self, limit: Array, scope: Scope) -> Array:
        """Of one in floats."""
        boxes = {symbol: around(value) for symbol, value in self.values.items()}

        def slope_on(box: Array) -> Array:
            return np.broadcast_to(
                self.slope.enclose(boxes | {self.y: box}, Scope(None, scope.arithmetic))[0], box.shape
            )

        value, size = self._at_ends(limit)
        if not np.isfinite(size).all() and not scope.arithmetic.proving:
            limit = self._where_real(limit, ~np.isfinite(size), slope_on)
            value, size = self._at_ends(limit)
        found = by_slope(limit, value, 4 * EPS * abs(size), slope_on, scope.depth)
        # A limit that is clipped stays put, even at a singular end.
        still = (limit[:, RADIUS] <= 1e-13 * abs(limit[:, MID]) + 1e-290) & np.isfinite(size[1] + limit[:, MID])
        found[still, MID:] = iv.rows(mid=value[1, still], radius=4 * EPS * abs(size[1, still]) + 1e-300)[:, MID:]
        at_base = (
            still & (limit[:, MID] == self.base) & (limit[:, HI] - limit[:, LO] <= 1e-13 * abs(self.base) + 1e-290)
        )
        found[at_base] = around(np.zeros(1))
        deep = np.flatnonzero((found[:, MOST] < -600) & (found[:, MOST] > -np.inf) & np.isinf(self.base))
        if deep.size and scope.arithmetic.digits:
            found[deep] = meet(found[deep], _in_tail(limit[deep], np.sign(self.base), slope_on))
        return found

    def _at_ends(self, limit: Array) -> Estimate:
        found = self(limit[:, [LO, MID, HI]].T.ravel().clip(-HORIZON, HORIZON))
        return Estimate(*(part.reshape(3, -1) for part in found))

    def _where_real(self, limit: Array, unbounded: Array, slope_on: Callable[[Array], Array]) -> Array:
        """A limit that straddles a branch point, less the side on which the integrand is not real, as for a root."""
        limit = limit.copy()
        anchors = [self._side(side).anchors for side in (-1, 1) if side * self.base < np.inf]
        for place in np.unique(np.concatenate(anchors)):
            for end, is_open, clip in ((LO, unbounded[0], np.maximum), (HI, unbounded[2], np.minimum)):
                rows = np.flatnonzero(is_open & (limit[:, LO] < place) & (limit[:, HI] > place))
                if not rows.size:
                    continue
                beyond = slope_on(around(limit[rows, end]))
                rows = rows[np.isnan(beyond[:, MID]) & (beyond[:, MOST] == np.inf) & np.isfinite(limit[rows, end])]
                limit[rows, end], limit[rows, MID] = place, clip(limit[rows, MID], place)
                limit[rows, RADIUS] *= 2  # the centre may have moved
        return limit


def _in_tail(limit: Array, side: float, slope_on: Callable[[Array], Array]) -> Array:
    """Bounds where the primitive underflows, from those of its slope on a ladder into the tail."""
    logs = []
    for end, column in zip((HI, LO) if side < 0 else (LO, HI), (MOST, LEAST)):
        steps = (limit[:, [end]] + side * abs(limit[:, [end]]) * _LADDER).clip(-HORIZON, HORIZON)
        a, b = np.sort([steps[:, :-1], steps[:, 1:]], axis=0)
        f = slope_on(iv.rows(a.ravel(), b.ravel(), mid=(a + b).ravel() / 2))
        logs.append(
            np.logaddexp.reduce(np.where(b > a, f[:, column].reshape(a.shape) + np.log(b - a), -np.inf), axis=1)
        )
    disc = limit.copy()
    disc[:, iv.NEAREST] = -np.inf
    moved = slope_on(disc)[:, FARTHEST] + np.log(limit[:, RADIUS])
    return iv.rows(least=logs[1], most=logs[0], mid=0.0, farthest=np.logaddexp(logs[0], moved))


class _Plan(NamedTuple):
    """The bases from which to integrate, the range that the limits stay in, and the symbols that all these take."""

    bases: list[Expr]
    ends: dict[int, Expr]
    symbols: frozenset[Expr]


class Primitives:
    """The integral as a difference of antiderivatives. With two moving limits, the base is the nearer end."""

    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.expr, self.y, self.limits, self.kernel_of = expr, y, (lo, hi), kernel_of
        self._parameters = symbols_of(expr) - {y}
        self._known: Recent[Antiderivative] = Recent(32)
        self._plan = cache(self._new_plan)
        self._integrand = cache(lambda lo, hi: Integrand(expr, y, lo, hi, kernel_of))

    @property
    def is_possible(self) -> bool:
        return any(symbols_of(limit) - self._parameters for limit in self.limits)

    def _new_plan(self, varying: frozenset[Expr]) -> _Plan | None:
        fixed = [limit for limit in self.limits if not symbols_of(limit) & varying]
        if self._parameters & varying or len(fixed) == 2:
            return None
        ends = {side: _extreme([_bound(limit, side, varying) for limit in self.limits], side) for side in (-1, 1)}
        bases = fixed or list(ends.values())
        return _Plan(bases, ends, self._parameters.union(*map(symbols_of, (*bases, *ends.values()))))

    def _from(self, base: Expr, plan: _Plan, values: Values, arithmetic: Arithmetic) -> Antiderivative:
        def new() -> Antiderivative:
            place = (
                base
                if base.is_infinite
                else numbers_of(arithmetic).floats(self.kernel_of(base).run(values, arithmetic)[0].value)
            )

            def sides(side: int) -> Integrand:
                return self._integrand(*(base, plan.ends[side])[::side])

            return Antiderivative(sides, self.kernel_of(self.expr), self.y, float(place), values, arithmetic)

        return self._known.get((base, *plan.ends.values(), key_of(values, arithmetic)), new)

    def known(self, values: Values, count: int, arithmetic: Arithmetic) -> tuple[Estimate, Array]:
        """The integrals that antiderivatives give accurately, and a mask of the others."""
        numbers, plan = (
            numbers_of(arithmetic),
            self._plan(frozenset(symbol for symbol, value in values.items() if np.ndim(value))),
        )
        found, missing = numbers.zeros(count), np.ones(count, bool)
        if plan is None:
            return found, missing
        given = {symbol: values[symbol] for symbol in plan.symbols}
        if count < _FEWEST and (plan.bases[0], *plan.ends.values(), key_of(given, arithmetic)) not in self._known:
            return found, missing
        limits = {
            k: self.kernel_of(limit).run(values, arithmetic)[0]
            for k, limit in enumerate(self.limits)
            if not limit.is_infinite
        }
        if len(limits) == 2:
            missing = np.array(
                np.broadcast_to(numbers.centres(limits[0].value) != numbers.centres(limits[1].value), count)
            )
        for base in plan.bases:
            if not (rows := np.flatnonzero(missing)).size:
                break
            primitive, total = self._tabulated(base, plan, given, len(rows), arithmetic), numbers.zeros(len(rows))
            for k in (k for k in limits if self.limits[k] != base):
                w, w_size = (np.broadcast_to(part, count)[rows] for part in limits[k])
                value, size = primitive(w, arithmetic)
                if not arithmetic.digits:  # the limit may be far less accurate than a rounded number
                    size = size * np.fmax(abs(w_size / w), 1).clip(1, 1e300)
                total = Estimate(total.value + (value if k else -value), total.error_scale + size)
            found.value[rows], found.error_scale[rows] = total
            # From a fixed limit there is no difference to cancel, and a direct integral would round alike.
            missing[rows] = has_cancelled(
                total, arithmetic, 1 if arithmetic.thorough and (arithmetic.digits or len(plan.bases) > 1) else 1e6
            )
        return found, missing

    def _tabulated(
        self, base: Expr, plan: _Plan, values: Values, count: int, arithmetic: Arithmetic
    ) -> Antiderivative | Table:
        primitive = self._from(base, plan, values, arithmetic)
        if (
            primitive.table is None
            and count >= (_PRECISE_TABLE_FROM if arithmetic.digits else _TABLE_FROM)
            and not arithmetic.proving
        ):
            rough = self._from(
                base, plan, {k: numbers_of(arithmetic).floats(value) for k, value in values.items()}, FLOAT
            )
            primitive.table = Table(
                primitive,
                lambda box: rough.enclose(box, Scope(None, FLOAT)),
                arithmetic,
                0.5 if arithmetic.digits else 4,
                pilot=rough,
            )
        return primitive.table or primitive

    def enclose(self, boxes: Boxes, scope: Scope) -> Array | None:
        """None unless only the limits vary on these boxes, and their range can be resolved."""
        plan = self._plan(frozenset(symbol for symbol, box in boxes.items() if len(box) > 1 or not is_thin(box)))
        if plan is None:
            return None
        values, found = {symbol: boxes[symbol][0, MID] for symbol in plan.symbols}, []
        limits = {
            k: self.kernel_of(limit).enclose(boxes, scope)[0]
            for k, limit in enumerate(self.limits)
            if not limit.is_infinite
        }
        for base in plan.bases:
            primitive = self._from(base, plan, values, Arithmetic(proving=scope.arithmetic.proving))
            terms = {k: primitive.enclose(box, scope) for k, box in limits.items() if self.limits[k] != base}
            if all(np.isfinite(term[:, MOST]).any() or (term[:, MOST] < 0).all() for term in terms.values()):
                signed = [term if k else iv.negated(term) for k, term in terms.items()]
                found.append(reduce(lambda left, right: iv.apply(iv.ADD, left, right, scope.depth), signed))
        if len(limits) == 2 and found:
            found.append(self._by_length(*limits.values(), boxes, scope))  # type: ignore[call-arg]
        return reduce(meet, found) if found else None

    def _by_length(self, lo: Array, hi: Array, boxes: Boxes, scope: Scope) -> Array:
        """The length of the range times the integrand on it, which is the tighter bound for a short one."""
        apart = abs(hi[:, MID] - lo[:, MID]) / 2
        span = iv.rows(
            np.minimum(lo[:, LO], hi[:, LO]), np.maximum(lo[:, HI], hi[:, HI]),
            mid=(lo[:, MID] + hi[:, MID]) / 2, radius=apart + np.maximum(lo[:, RADIUS], hi[:, RADIUS]),
        )  # fmt: skip
        f = np.array(
            np.broadcast_to(
                self.kernel_of(self.expr).enclose(boxes | {self.y: span}, Scope(None, scope.arithmetic))[0], span.shape
            )
        )
        f[(f[:, LO] < 0) & (f[:, HI] > 0), LEAST] = f[:, iv.NEAREST] = -np.inf  # its mean may be smaller than itself
        return times(self._length.enclose(boxes, scope)[0], f)

    @cached_property
    def _length(self) -> Kernel:
        return self.kernel_of(tidied(self.limits[1] - self.limits[0]))
