"""Integrals of which only the limits vary, such as a distribution function inside another integral."""

from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import EPS, FLOAT, HUGE, LOG_DEEP, TINY, Arithmetic, Estimate
from hrsym.kernels.cumulative import Cumulative
from hrsym.kernels.enclosures import LEAST_WIDTH, Boxes, Scope, add, around, by_slope, is_thin, meet, times
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, NEAREST, ON_DISC, RADIUS, negated
from hrsym.kernels.kernel import Kernel, KernelOf, Values, key_of
from hrsym.kernels.nodes import InverseFunction, Max, Min
from hrsym.kernels.numbers import has_cancelled, numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.switches import tidied
from hrsym.kernels.tables import Table
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.memory import Recent
from hrsym.machine.properties import cached_property

_FEWEST = 24  # values, from which resolving the whole range pays
_TABLE_FROM, _PRECISE_TABLE_FROM = 4000, 300  # values in one call
_NODE_DENSITY, _PRECISE_NODE_DENSITY = 4, 0.5  # the `density` of those tables
_LADDER = np.r_[0, 2.0 ** np.arange(-40, 10, 0.5), np.inf]  # distances into a tail, as shares of |y|
_STILL = 1e-13  # of a limit: one that ranges over less stays put
_LOOSE_SLACK = 1e6  # times the usual slack, where a direct integral would do no better
_KEPT = 32  # antiderivatives of one integrand


def _bound(limit: Expr, side: int, varying: frozenset[Expr]) -> Expr:
    """How far up (side 1) or down (side −1) Min and Max let a limit go."""
    if not symbols_of(limit) & varying:
        return limit
    if isinstance(limit, InverseFunction):
        return _bound(limit.args[2 + (side > 0)], side, varying)
    if not isinstance(limit, sp.Min | sp.Max):
        return side * sp.oo
    ends = [_bound(argument, side, varying) for argument in limit.args]
    return _extreme(ends, 1 if isinstance(limit, sp.Max) else -1)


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
        self.arithmetic = Arithmetic(arithmetic.digits, proving=arithmetic.proving)
        self.numbers = numbers_of(arithmetic)
        self._side = cache(lambda side: Cumulative(sides(side), values, self.arithmetic))
        self.table: Table | None = None

    def __call__(self, w: Array, arithmetic: Arithmetic = FLOAT) -> Estimate:
        integrals, floats = self.numbers.zeros(len(w)), self.numbers.floats(w)
        for side, rows in ((1, floats > self.base), (-1, floats < self.base)):
            if rows.any():
                value, integrals.error_scale[rows] = self._side(side).beside(w[rows], -side)
                integrals.value[rows] = value * side
        undecided = np.isnan(floats) | ((floats == self.base) & bool(self.arithmetic.digits))
        return self.numbers.widened(integrals, np.where(undecided, np.inf, -np.inf)) if undecided.any() else integrals

    def enclose(self, limit: Array, scope: Scope) -> Array:
        """Of one in floats."""
        boxes = {symbol: around(value) for symbol, value in self.values.items()}

        def slope_on(box: Array) -> Array:
            return np.broadcast_to(
                self.slope.enclose(boxes | {self.y: box}, Scope(None, scope.arithmetic))[0], box.shape
            )

        value, error_scale = self._at_ends(limit)
        if not np.isfinite(error_scale).all() and not scope.arithmetic.proving:
            limit = self._where_real(limit, ~np.isfinite(error_scale), slope_on)
            value, error_scale = self._at_ends(limit)
        enclosure = by_slope(limit, value, 4 * EPS * abs(error_scale), slope_on, scope.depth)
        # A limit that is clipped stays put, even at a singular end.
        centre, centre_error = value[1], error_scale[1]
        still = limit[:, RADIUS] <= _STILL * abs(limit[:, MID]) + LEAST_WIDTH
        still &= np.isfinite(centre_error + limit[:, MID])
        point = intervals.rows(mid=centre[still], radius=4 * EPS * abs(centre_error[still]) + TINY)
        enclosure[still, ON_DISC] = point[:, ON_DISC]
        is_narrow = limit[:, HI] - limit[:, LO] <= _STILL * abs(self.base) + LEAST_WIDTH
        at_base = still & (limit[:, MID] == self.base) & is_narrow
        enclosure[at_base] = around(np.zeros(1))
        deep = np.flatnonzero((enclosure[:, MOST] < LOG_DEEP) & (enclosure[:, MOST] > -np.inf) & np.isinf(self.base))
        if deep.size and scope.arithmetic.digits:
            enclosure[deep] = meet(enclosure[deep], _in_tail(limit[deep], np.sign(self.base), slope_on))
        return enclosure

    def _at_ends(self, limit: Array) -> Estimate:
        """Axes: the limit's LO, MID and HI, then the rows."""
        return self(limit[:, [LO, MID, HI]].T.ravel().clip(-HORIZON, HORIZON)).reshaped((3, -1))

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
        f = slope_on(intervals.rows(a.ravel(), b.ravel(), mid=(a + b).ravel() / 2))
        log_pieces = np.where(b > a, f[:, column].reshape(a.shape) + np.log(b - a), -np.inf)
        logs.append(np.logaddexp.reduce(log_pieces, axis=1))
    most, least = logs
    disc = limit.copy()
    disc[:, NEAREST] = -np.inf
    moved = slope_on(disc)[:, FARTHEST] + np.log(limit[:, RADIUS])
    return intervals.rows(least=least, most=most, mid=0.0, farthest=np.logaddexp(most, moved))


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
        self._known: Recent[Antiderivative] = Recent(_KEPT)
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
        numbers = numbers_of(arithmetic)
        plan = self._plan(frozenset(symbol for symbol, value in values.items() if np.ndim(value)))
        integrals, missing = numbers.zeros(count), np.ones(count, bool)
        if plan is None:
            return integrals, missing
        given = {symbol: values[symbol] for symbol in plan.symbols}
        if count < _FEWEST and (plan.bases[0], *plan.ends.values(), key_of(given, arithmetic)) not in self._known:
            return integrals, missing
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
                w, w_error_scale = limits[k].broadcast(count).at(rows)
                value, error_scale = primitive(w, arithmetic)
                if not arithmetic.digits:  # the limit may be far less accurate than a rounded number
                    error_scale = error_scale * np.fmax(abs(w_error_scale / w), 1).clip(1, HUGE)
                total = Estimate(total.value + (value if k else -value), total.error_scale + error_scale)
            integrals.value[rows], integrals.error_scale[rows] = total
            # From a fixed limit there is no difference to cancel, and a direct integral would round alike.
            is_strict = arithmetic.thorough and (arithmetic.digits or len(plan.bases) > 1)
            missing[rows] = has_cancelled(total, arithmetic, 1 if is_strict else _LOOSE_SLACK)
        return integrals, missing

    def _tabulated(
        self, base: Expr, plan: _Plan, values: Values, count: int, arithmetic: Arithmetic
    ) -> Antiderivative | Table:
        primitive = self._from(base, plan, values, arithmetic)
        if (
            primitive.table is None
            and count >= (_PRECISE_TABLE_FROM if arithmetic.digits else _TABLE_FROM)
            and not arithmetic.proving
        ):
            in_floats = self._from(
                base, plan, {k: numbers_of(arithmetic).floats(value) for k, value in values.items()}, FLOAT
            )
            primitive.table = Table(
                primitive,
                lambda box: in_floats.enclose(box, Scope(None, FLOAT)),
                arithmetic,
                _PRECISE_NODE_DENSITY if arithmetic.digits else _NODE_DENSITY,
                pilot=in_floats,
            )
        return primitive.table or primitive

    def enclose(self, boxes: Boxes, scope: Scope) -> Array | None:
        """None unless only the limits vary on these boxes, and their range can be resolved."""
        plan = self._plan(frozenset(symbol for symbol, box in boxes.items() if len(box) > 1 or not is_thin(box)))
        if plan is None:
            return None
        values, enclosures = {symbol: boxes[symbol][0, MID] for symbol in plan.symbols}, []
        limits = {
            k: self.kernel_of(limit).enclose(boxes, scope)[0]
            for k, limit in enumerate(self.limits)
            if not limit.is_infinite
        }
        for base in plan.bases:
            primitive = self._from(base, plan, values, Arithmetic(proving=scope.arithmetic.proving))
            terms = {k: primitive.enclose(box, scope) for k, box in limits.items() if self.limits[k] != base}
            if all(np.isfinite(term[:, MOST]).any() or (term[:, MOST] < 0).all() for term in terms.values()):
                signed = [term if k else negated(term) for k, term in terms.items()]
                enclosures.append(reduce(lambda left, right: add(left, right, scope.depth), signed))
        if len(limits) == 2 and enclosures:
            enclosures.append(self._by_length(*limits.values(), boxes, scope))  # type: ignore[call-arg]
        return reduce(meet, enclosures) if enclosures else None

    def _by_length(self, lo: Array, hi: Array, boxes: Boxes, scope: Scope) -> Array:
        """The length of the range times the integrand on it, which is the tighter bound for a short one."""
        apart = abs(hi[:, MID] - lo[:, MID]) / 2
        span = intervals.rows(
            np.minimum(lo[:, LO], hi[:, LO]), np.maximum(lo[:, HI], hi[:, HI]),
            mid=(lo[:, MID] + hi[:, MID]) / 2, radius=apart + np.maximum(lo[:, RADIUS], hi[:, RADIUS]),
        )  # fmt: skip
        (f,) = self.kernel_of(self.expr).enclose(boxes | {self.y: span}, Scope(None, scope.arithmetic))
        f = np.array(np.broadcast_to(f, span.shape))
        f[(f[:, LO] < 0) & (f[:, HI] > 0), LEAST] = f[:, NEAREST] = -np.inf  # its mean may be smaller than itself
        return times(self._length.enclose(boxes, scope)[0], f)

    @cached_property
    def _length(self) -> Kernel:
        return self.kernel_of(tidied(self.limits[1] - self.limits[0]))
