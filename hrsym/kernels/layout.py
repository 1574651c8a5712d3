"""A batch of integrals of one integrand, laid out in stretches on which panels can resolve it.

The range is cut at zero and at the breakpoints that the formula shows. On each stretch y = anchor + sign·w with w ≥ 0.
The anchor is zero, or a singular end, beside which the integrand is rewritten in w.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hrsym.kernels import intervals as iv, panels as pn
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.balls import each
from hrsym.kernels.enclosures import Boxes, Scope, around, picked
from hrsym.kernels.factors import Factors, distinct_panels
from hrsym.kernels.integrand import PLAIN, Integrand
from hrsym.kernels.kernel import Kernel, Values, taken
from hrsym.kernels.kinks import zeros_of
from hrsym.kernels.numbers import EPS, gauss_rule, log_sums, numbers_of
from hrsym.kernels.panels import HORIZON, Goal, Panels
from hrsym.kernels.probes import beyond_horizon, without_cancellation
from hrsym.kernels.quadrature import refined
from hrsym.kernels.tails import log_remainder
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick

_LADDER = 2.0 ** np.arange(-100, 100, 0.125)
_FAR_STOPS = 2.0 ** np.array([400, 250, 120])  # a quick try before the ladder
_NESTED_BUDGET = 1 << 13  # panels, if the integrand is itself an integral, a sum or a root
_SPECIAL_BUDGET = 1 << 11  # panels, if each takes samples of a special function
_SNAP = 32 * EPS  # times their error bounds: places closer than this are one to an enclosure
_NEARBY = 1e-9  # of a place: a limit this close to it is not analytic to an enclosure
_NODES_AT_ONCE = 1 << 14  # few enough to stay in the cache
_FEWEST_SHARING = 8  # integrals, from which a common factor is worth finding apart
_FEW_NODES = 2000  # for fewer, one call with the longest rule is quicker than a call for each rule


class Stretches(NamedTuple):
    owner: Array
    chart: Array  # PLAIN, or the index of the singular place
    sign: Array
    anchor: Array
    near: Array
    far: Array


class Layout:
    """The integrals of one batch. `values` are flat, and `count` long unless they are scalars.

    A hoisted part that is among them is taken as exact.
    """

    def __init__(self, integrand: Integrand, values: Values, count: int, arithmetic: Arithmetic) -> None:
        self.integrand, self.count, self.arithmetic, self.numbers = integrand, count, arithmetic, numbers_of(arithmetic)
        self.scope, self.values = Scope(integrand.y, arithmetic), dict(values)
        self._relative_error = np.zeros(count)  # of the hoisted parts, in floats
        self._cancelled: Values = {}  # the errors of parts near zero, whose relative error says nothing
        for symbol in (symbol for symbol in integrand.parts if symbol not in values):
            ((value, size),) = integrand.kernel_of(integrand.parts[symbol]).run(values, arithmetic)
            self.values[symbol] = value
            if not arithmetic.digits:
                cancelled = (abs(size) > arithmetic.slack * abs(value)) & np.isfinite(size)
                self._cancelled[symbol] = np.where(cancelled, np.maximum(abs(size), arithmetic.tiny) * EPS, 0)
                self._relative_error += np.where((size == 0) | cancelled, 0, abs(size / value))
        self.boxes = {symbol: around(value) for symbol, value in self.values.items()}
        self.kinks: list[tuple[Kernel, Array, Array]] = []  # each curved switch, and the owners and places of its zeros
        self.unproved = not integrand.is_provable
        self._lay_out()

    def _places(self) -> tuple[Array, Array]:
        """The limits, the places and the two ends of the line, with their errors. Axes: integral, place."""
        exprs = (*self.integrand.limits, *self.integrand.places, -sp.oo, sp.oo)
        finite = [expr for expr in exprs if not expr.is_infinite]
        found = dict(zip(finite, self.integrand.kernel_of(*finite).run(self.values, self.arithmetic)))
        table = self.numbers.zeros((self.count, len(exprs)))
        for k, expr in enumerate(exprs):
            table.value[:, k], table.error_scale[:, k] = found.get(expr) or (self.numbers.exactly(float(expr)), 0)
        table = self._with_kinks(table)
        floats = self.numbers.floats(table.value)
        self.invalid = np.isnan(floats[:, :2]).any(axis=1)
        usable = abs(floats) < 2 * HORIZON
        spare = self.numbers.exactly(np.nan_to_num(np.sign(floats)) * 2 * HORIZON)
        return np.where(usable, table.value, spare), np.where(usable, table.error_scale, 0)

    def _with_kinks(self, table: Estimate) -> Estimate:
        """With the zeros of the curved switches as further places. If all are found, no panel holds a kink."""
        lo, hi = np.sort(np.nan_to_num(self.numbers.floats(table.value[:, :2])), axis=1).T
        y, curved, self.range = self.integrand.y, () if self.arithmetic.proving else self.integrand.curved, (lo, hi)
        found = [zeros_of(switch, y, self.values, self.boxes, lo, hi, self.arithmetic) for switch in curved]
        located = [zeros for zeros in found if zeros is not None]
        self.has_hidden_kinks = self.integrand.has_hidden_kinks or len(located) < len(found)
        if not found or len(located) < len(found):
            return table
        self.scope = self.scope._replace(curved=True)
        for switch, (owner, zeros) in zip(curved, located):
            self.kinks.append((switch, owner, self.numbers.floats(zeros.value)))
            rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
            more = self.numbers.zeros((self.count, rank.max(initial=-1) + 1))  # short rows repeat the place 0
            more.value[owner, rank], more.error_scale[owner, rank] = zeros
            table = Estimate(*map(np.hstack, zip(table, more)))
        return table

    def _first_alike(self, table: Array, errors: Array) -> Array:
        """For each column, the first place with its value. The integrand's own come first: it may be singular there."""
        if self.arithmetic.proving:
            same = table[:, :, None] == table[:, None, 2:]
        elif not self.arithmetic.digits:
            same = abs(table[:, :, None] - table[:, None, 2:]) <= _SNAP * (
                abs(errors[:, :, None]) + abs(errors[:, None, 2:])
            )
        else:
            same = np.asarray(each(arb.overlaps, table[:, :, None], table[:, None, 2:]), bool)
        return np.where(same.any(axis=2), same.argmax(axis=2) + 2, np.arange(table.shape[1]))

    def _lay_out(self) -> None:
        numbers, (table, errors) = self.numbers, self._places()
        first_alike = self._first_alike(table, errors)
        self._snapped = (
            self.numbers.floats(abs(table - np.take_along_axis(table, first_alike, 1))).max(axis=1)
            if self.arithmetic.cautious or not self.arithmetic.digits
            else np.zeros(self.count)
        )
        table, errors = np.take_along_axis(table, first_alike, 1), abs(errors) + self._snapped[:, None] / EPS
        centres, own = numbers.centres(table), table[:, 2 : 2 + len(self.integrand.own_places)]
        self.orientation = np.where(centres[:, 1] < centres[:, 0], -1, 1)
        lo, hi = np.sort(centres[:, :2], axis=1).T
        order = np.argsort(centres[:, 2:], axis=1, kind="stable")
        chart = np.take_along_axis(first_alike[:, 2:] - 2, order, 1)
        table, centres, errors = (np.take_along_axis(part[:, 2:], order, 1) for part in (table, centres, errors))
        middles = (centres[:, 1:] + centres[:, :-1]) / 2
        inside = (centres[:, 1:] > centres[:, :-1]) & (middles >= lo[:, None]) & (middles <= hi[:, None])
        owner, column = np.nonzero(inside & (hi > lo)[:, None] & ~self.invalid[:, None])
        ends = [(owner, column), (owner, column + 1)]
        left, right = (table[end] for end in ends)
        heights = self._heights_at_ends(owner, numbers.floats(left), numbers.floats(right))
        charts, anchors = np.array([chart[end] for end in ends]), np.array([left, right])
        singular = (heights == np.inf) & (charts < len(self.integrand.places))
        if self.arithmetic.digits:
            self._borrow_charts(own[owner], charts, anchors, singular)
        # A singular end takes half of its segment, or all of an endless or a short one.
        endless = [abs(numbers.floats(end)) > HORIZON for end in (left, right)]
        short = numbers.floats(right - left) < abs(numbers.floats(left)) / 4
        whole = [endless[1] | (short & ~singular[1]), endless[0] | (short & ~singular[0])] & singular
        middle = np.where(whole[0], right, np.where(whole[1], left, (left + right) / 2))
        start, stop = np.where(singular[0], middle, left), np.where(singular[1], middle, right)
        sign, zero = np.where(numbers.floats(left + right) > 0, 1, -1), numbers.zeros(len(owner)).value
        plain = Stretches(
            owner, 0 * owner + PLAIN, sign, zero, np.where(sign > 0, start, -stop), np.where(sign > 0, stop, -start)
        )
        kinds = [(plain, ~(singular.all(axis=0) | whole.any(axis=0)))]
        for k, (end, inward) in enumerate(((left, 1), (right, -1))):
            near = np.where(charts[k] == chart[ends[k]], zero, (end - anchors[k]) * inward)
            far = (middle - anchors[k]) * inward
            kinds.append((Stretches(owner, charts[k], 0 * owner + inward, anchors[k], near, far), singular[k]))
        self.stretches = Stretches(*map(np.concatenate, zip(*([part[kept] for part in one] for one, kept in kinds))))
        self.near, self.far = (numbers.floats(end).clip(0, HORIZON) for end in self.stretches[-2:])
        if not self.arithmetic.proving:
            self._cut_blind_tails()
        # A limit or a jump that was rounded moves the integral by the integrand there.
        moved = np.log(abs(np.array([errors[end] for end in ends])) * EPS)
        self._end_error = log_sums(
            np.where(heights == np.inf, -np.inf, heights + moved).ravel(), np.tile(owner, 2), self.count
        )
        shares = np.where(singular, np.exp(moved) / EPS / numbers.floats(right - left), 0).sum(axis=0)
        self._relative_error += np.bincount(owner, shares, self.count)

    def _borrow_charts(self, own: Array, charts: Array, anchors: Array, singular: Array) -> None:
        """A limit that floats cannot tell from one of the integrand's own places is measured from that place."""
        for k, row in zip(*np.nonzero(singular & (charts >= own.shape[1]))):
            gaps = self.numbers.floats(anchors[k, row] - own[row]) * (1 - 2 * k)
            if abs(gaps[nearest := abs(gaps).argmin()]) < _NEARBY * abs(float(anchors[k, row])):
                singular[k, row] = gaps[nearest] > 0  # else that place is the segment's other end
                charts[k, row], anchors[k, row] = nearest, own[row, nearest]

    def _cut_blind_tails(self) -> None:
        """Far out a denominator such as p − p² cancels, or its exponent overflows, and no point has an enclosure.

        If the integrand has died away before that, the rest is left out.
        """
        if not (self.integrand.has_denominator and (endless := np.flatnonzero(self.far == HORIZON)).size):
            return
        blind = endless[self.enclose_on(endless, around(self.far[endless]), self.boxes)[:, iv.MOST] > -pn.DEAD]
        for w in _FAR_STOPS if blind.size else ():
            dead = self.enclose_on(blind, around(np.full(len(blind), w)), self.boxes)[:, iv.MOST] < pn.DEAD
            dead &= self.near[blind] < w
            self.far[blind[dead]], self.stretches.far[blind[dead]] = w, self.numbers.exactly(w)[()]
        for stretch in blind[self.far[blind] == HORIZON]:
            w = self.near[stretch] + _LADDER
            logs = self.enclose_on(np.full(len(w), stretch), around(w), self.boxes)[:, iv.MOST] + np.log(_LADDER)
            seen = np.flatnonzero(logs < np.inf)
            if seen.size > 2 and logs[seen[-2:]].max() < logs[seen].max() - 3 * self.arithmetic.depth:
                self.far[stretch] = w[seen[-2]]
                self.stretches.far[stretch] = self.numbers.exactly(w[seen[-2]])[()]

    def _heights_at_ends(self, owner: Array, left: Array, right: Array) -> Array:
        """log|f| just inside each end of each segment: infinite if f is not analytic there."""
        ends, inward = np.array([left, right]), np.array([[1], [-1]])
        step = np.minimum(np.where(ends == 0, HORIZON**-0.5, abs(ends) * 2.0**-36), (right - left) / 2)
        a, b = np.sort([ends, ends + inward * step], axis=0).reshape(2, -1)
        variable = iv.rows(a, b, mid=(a + b) / 2, radius=b - a + 4 * EPS * abs(a))
        boxes = picked(self.boxes, np.tile(owner, 2)) | {self.integrand.y: variable}
        finite = abs(ends.ravel()) < HORIZON
        heights = np.full(len(a), -np.inf)
        if finite.any():
            heights[finite] = self.integrand.chart(PLAIN, 1).enclose(picked(boxes, finite), self.scope)[0][
                :, iv.FARTHEST
            ]
        return heights.reshape(2, -1)

    @cached_property
    def family(self) -> Array:
        """A number for each stretch, which tells its chart and its sign."""
        return 2 * (self.stretches.chart + 1) + (self.stretches.sign > 0)

    def _by_chart(self, stretch: Array) -> list[tuple[Kernel, Array, Array]]:
        """Each chart's kernel, the indices of its rows, and the sign of its variable in them."""
        chart, sign = self.stretches.chart[stretch], self.stretches.sign[stretch]
        found = [(self.integrand.chart(PLAIN, 1), index := np.flatnonzero(chart == PLAIN), sign[index])]
        for family in np.unique(self.family[stretch][chart != PLAIN]).tolist() if len(index) < len(chart) else ():
            index = np.flatnonzero(self.family[stretch] == family)
            found.append((self.integrand.chart(family // 2 - 1, family % 2 * 2 - 1), index, np.ones(len(index), int)))
        return [one for one in found if len(one[1])]

    def enclose_on(self, stretch: Array, w: Array, boxes: Boxes, scope: Scope | None = None) -> Array:
        found = np.empty((len(stretch), 8))
        for kernel, index, sign in self._by_chart(stretch):
            variable = np.where(sign[:, None] > 0, w[index], iv.negated(w[index]))
            given = picked(boxes, self.stretches.owner[stretch[index]]) | {self.integrand.y: variable}
            found[index] = kernel.enclose(given, scope or self.scope)[0]
        return found

    def _enclose(self, stretch: Array, a: Array, b: Array) -> Array:
        found = self.enclose_on(stretch, pn.variable_on(a, b), self.boxes)
        if self.arithmetic.proving or not self.integrand.chart(PLAIN, 1).is_closed:
            return found
        return without_cancellation(
            found, a, b, pn.is_wide(a, b), self.arithmetic,
            lambda rows, w: self.enclose_on(stretch[rows], around(w), self.boxes),
            lambda rows, w, arithmetic: self._probe(stretch[rows], w, arithmetic),
        )  # fmt: skip

    def _probe(self, stretch: Array, w: Array, arithmetic: Arithmetic) -> Array:
        """Balls at these w (stretch, point), in a finer arithmetic, with the parameters taken as exact."""
        values = {symbol: self.numbers.as_balls(value) for symbol, value in self.values.items()}
        return self.sample(stretch, numbers_of(arithmetic).exactly(w), arithmetic, values).value

    def cover(self, goal: Goal, cuts: Array = None, family: Array = None) -> Panels:
        """Panels for every stretch. They may start from the cuts of similar integrals."""
        if cuts is None:
            cuts, family = (
                np.r_[1j * pn.OUTWARD, 1 + 1j * pn.INWARD, 1 + 1j * pn.OUTWARD],
                self.stretches.chart != PLAIN,
            )
        if not self.integrand.chart(PLAIN, 1).is_closed:
            goal = goal._replace(budget=min(goal.budget, _NESTED_BUDGET))
        if self.integrand.chart(PLAIN, 1).has_special:
            goal = goal._replace(budget=min(goal.budget, _SPECIAL_BUDGET))
        start = pn.first_cuts(self.near, self.far, family, cuts)
        return pn.cover(self._enclose, start, self.stretches.owner, self.count, goal)

    def sample(self, stretch: Array, w: Array, arithmetic: Arithmetic, values: Values) -> Estimate:
        """The integrand at w. Axes: panel, node."""
        found = numbers_of(arithmetic).blank(w.shape)
        for kernel, index, sign in self._by_chart(stretch):
            given = taken(values, self.stretches.owner[stretch[index], None])
            variable = w[index]
            variable[sign < 0] = -variable[sign < 0]
            found.value[index], found.error_scale[index] = kernel.run(given | {self.integrand.y: variable}, arithmetic)[
                0
            ]
        return found

    def ends(self, panels: Panels) -> tuple[Array, Array]:
        """The panels' ends in the working precision."""
        near, far = self.stretches.near[panels.stretch], self.stretches.far[panels.stretch]
        lo = np.where(panels.a == self.near[panels.stretch], near, self.numbers.exactly(panels.a))
        at_far = (panels.b == self.far[panels.stretch]) & (panels.b < HORIZON)
        return lo, np.where(at_far, far, self.numbers.exactly(panels.b))

    def points(self, lo: Array, hi: Array, wide: Array, shares: Array) -> tuple[Array, Array]:
        """w at these shares of each panel, and dw/dshare."""
        slope = (hi - lo)[:, None]
        w = lo[:, None] + slope * shares
        if wide.any():
            span = self.numbers.log(hi[wide] / lo[wide])[:, None]
            w[wide] = lo[wide, None] * self.numbers.exp(span * np.broadcast_to(shares, w.shape)[wide])
            slope = np.array(np.broadcast_to(slope, w.shape))
            slope[wide] = w[wide] * span
        return w, slope

    def density(self, stretch: Array, lo: Array, hi: Array, wide: Array, shares: Array) -> Estimate:
        """f·dw/dshare. Axes: panel, share."""
        w, slope = self.points(lo, hi, wide, shares)
        inside = replace(self.arithmetic, compiled=self.arithmetic.compiled and self.count >= 2000, tabulating=True)
        found = self.sample(stretch, w, inside, self.values)
        if self.arithmetic.digits and not self.unproved and self.integrand.chart(PLAIN, 1).is_closed:
            self._mend(found.value, stretch, w)
        return self.numbers.weighted(found, slope)

    def _mend(self, balls: Array, stretch: Array, w: Array) -> None:
        """Far out, the ball of an exponential reaches zero, and a quotient is lost. An enclosure keeps its sign."""
        if (lost := np.nonzero(~np.asarray(each(arb.is_finite, balls), bool)))[0].size:
            f = self.enclose_on(stretch[lost[0]], around(w[lost]), self.boxes)
            balls[lost] = each(arb.union, *(self.numbers.exactly(f[:, end]) for end in (iv.LO, iv.HI)))

    def gauss(self, stretch: Array, lo: Array, hi: Array, wide: Array, nodes: Array) -> Estimate:
        """The Gauss rule with so many nodes on each panel."""
        found = self.numbers.zeros(len(lo))
        if not self.arithmetic.digits and 0 < nodes.sum() < _FEW_NODES:
            nodes = np.full(len(nodes), nodes.max())
        for count in np.unique(nodes).tolist():
            (shares, weights), alike = gauss_rule(count, self.arithmetic.digits), np.flatnonzero(nodes == count)
            for rows in np.array_split(alike, 1 + len(alike) * count // _NODES_AT_ONCE):
                tick()
                if self._factors and (plain := rows[self.stretches.chart[stretch[rows]] == PLAIN]).size:
                    panels = (part[plain] for part in (stretch, lo, hi, wide))
                    found.value[plain] = self._by_factors(self._factors, count, *panels)
                    rows = np.setdiff1d(rows, plain[np.asarray(each(arb.is_finite, found.value[plain]), bool)])
                if rows.size:
                    value, size = self.density(stretch[rows], lo[rows], hi[rows], wide[rows], shares)
                    found.value[rows], found.error_scale[rows] = value @ weights, size @ self.numbers.floats(weights)
        return found

    @cached_property
    def _factors(self) -> Factors | None:
        if not self.arithmetic.digits or self.count < _FEWEST_SHARING:
            return None
        return self.integrand.factors(frozenset(symbol for symbol, value in self.values.items() if np.ndim(value)))

    def _by_factors(self, factors: Factors, nodes: int, stretch: Array, lo: Array, hi: Array, wide: Array) -> Array:
        """The Gauss rule on plain stretches, with the common factor found once for each distinct panel."""
        (shares, weights), sign = gauss_rule(nodes, self.arithmetic.digits), self.stretches.sign[stretch]
        first, copies = distinct_panels(sign, lo, hi)
        w, slope = self.points(lo[first], hi[first], wide[first], shares)
        values, y = taken(self.values, self.stretches.owner[stretch]), w * self.numbers.exactly(sign[first, None])
        return factors.weighted_sums(values, y, slope * weights, copies, replace(self.arithmetic, tabulating=True))

    def integrals(self, panels: Panels, each_alone: bool = False) -> tuple[Panels, Estimate]:
        """Each panel's integral, errors included. Panels that only samples can judge come back in pieces."""
        numbers, owner = self.numbers, self.stretches.owner[panels.stretch]
        (lo, hi), wide = self.ends(panels), pn.is_wide(panels.a, panels.b)
        hopeless = np.bincount(owner, (panels.kind == pn.UNFINISHED) & (panels.most == np.inf), self.count)[owner] > 0
        hopeless &= not each_alone  # an unbounded panel spoils the total, but not its neighbours
        sampled = ((panels.kind == pn.ROUGH) | ((panels.kind == pn.SMOOTH) & self.unproved)) & ~hopeless
        sampled &= not self.arithmetic.proving
        smooth = np.flatnonzero((panels.kind == pn.SMOOTH) & ~sampled & ~hopeless)
        found = numbers.zeros(len(lo))
        found.value[smooth], found.error_scale[smooth] = self.gauss(
            *(part[smooth] for part in (panels.stretch, lo, hi, wide, panels.nodes))
        )
        found = numbers.widened(found, np.where(panels.kind == pn.INNERMOST, -np.inf, panels.log_error))
        if self.arithmetic.proving and self.unproved:
            found = numbers.widened(found, np.inf)
        if not sampled.any():
            return panels, found
        rows = np.flatnonzero(sampled)
        scale = (
            panels.mass[rows] if each_alone else log_sums(np.where(sampled, -np.inf, panels.mass), owner, self.count)
        )

        def density(shares: Array, row: Array) -> Estimate:
            return self.density(*(part[rows[row]] for part in (panels.stretch, lo, hi, wide)), shares)  # type: ignore[call-arg]

        pieces = refined(
            density, np.arange(len(rows)) if each_alone else owner[rows], scale, replace(self.arithmetic, noise=20)
        )
        parents, shares = rows[pieces.row], np.column_stack([pieces.start, pieces.start + pieces.width])
        a, b = numbers.floats(self.points(lo[parents], hi[parents], wide[parents], shares)[0]).T
        parts = panels.where(parents)
        a, b = (
            np.where(numbers.floats(shares[:, 0]) == 0, parts.a, a),
            np.where(numbers.floats(shares[:, 1]) == 1, parts.b, b),
        )
        parts = parts._replace(
            a=a, b=b, disc=numbers.log_error(pieces.found), most=numbers.log_abs(pieces.found.value) + 1
        )
        both = (np.r_[whole[~sampled], part] for whole, part in zip(found, pieces.found))
        return pn.joined(panels.where(~sampled), parts), Estimate(*both)

    def remainders(self, panels: Panels) -> tuple[Array, Array, Estimate]:
        """What lies beyond the horizon, or within it of a singular end: stretch, whether it is outer, and integral."""
        innermost = np.zeros(len(self.near), bool)
        innermost[panels.stretch[panels.kind == pn.INNERMOST]] = True
        last = panels.where((panels.b == HORIZON) | ((panels.a == 1 / HORIZON) & innermost[panels.stretch]))
        outer, found = last.b == HORIZON, self.numbers.zeros(len(last.a))
        if self.arithmetic.proving:
            bounds = np.empty(len(outer))
            for kernel, index, sign in self._by_chart(last.stretch):
                for row, direction in zip(index, sign):
                    boxes = picked(self.boxes, self.stretches.owner[last.stretch[[row]]])
                    edge = HORIZON if outer[row] else 1 / HORIZON
                    bounds[row] = log_remainder(kernel, boxes, self.scope, direction * edge)
            return last.stretch, outer, self.numbers.widened(found, bounds)
        if (rows := np.flatnonzero(last.kind != pn.NEGLIGIBLE)).size:
            closed = self.integrand.chart(PLAIN, 1).is_closed
            found.value[rows], found.error_scale[rows] = beyond_horizon(
                lambda w, arithmetic: self._probe(last.stretch[rows], w, arithmetic),
                outer[rows],
                closed,
                self.arithmetic,
            )
        return last.stretch, outer, found

    def _snapping_error(self) -> Array:
        """A limit that is within rounding of a singular place was moved onto it. This bounds the sliver's integral."""
        owner = self.stretches.owner
        if not (stretch := np.flatnonzero((self.stretches.chart != PLAIN) & (self._snapped[owner] > 0))).size:
            return np.full(self.count, -np.inf)
        sliver = self._snapped[owner[stretch]]
        return log_sums(
            self.enclose_on(stretch, around(sliver), self.boxes)[:, iv.MOST] + np.log(30 * sliver),
            owner[stretch],
            self.count,
        )

    def _fits(self, other: "Layout", panels: Panels) -> bool:
        """Whether the other's panels serve: they lie on the same stretches, and the integrand has risen on none."""
        if not all(map(np.array_equal, self.stretches, other.stretches)):
            return False
        ends = panels.stretch, panels.a, panels.b
        return bool(np.all(pn.measured(*ends, self._enclose(*ends)).most <= panels.most + 1))

    def _cancellation_error(self, panels: Panels, total: Array) -> Array:
        """How far the integrals move when each part that has cancelled is moved by its error."""
        found = np.zeros(self.count)
        for symbol, error in self._cancelled.items():
            if (rows := np.flatnonzero(np.broadcast_to(error, self.count))).size:
                changes = []
                for end in (self.values[symbol] - error, self.values[symbol] + error):
                    moved = Layout(self.integrand, taken(self.values | {symbol: end}, rows), len(rows), self.arithmetic)
                    value, size = moved.totals(
                        panels if moved._fits(self, panels) else moved.cover(Goal.of(self.arithmetic))
                    )
                    changes.append(abs(value - total[rows]) + abs(size) * EPS)
                found[rows] += np.maximum(*changes)
        return found

    def totals(self, panels: Panels) -> Estimate:
        numbers, (stretch, _, beyond) = self.numbers, self.remainders(panels)
        if (unbounded := self.stretches.owner[stretch[numbers.log_error(beyond) == np.inf]]).size:
            panels = panels.where(~np.isin(self.stretches.owner[panels.stretch], unbounded))
        pieces, found = self.integrals(panels)
        owner = self.stretches.owner[np.r_[pieces.stretch, stretch]]
        total = numbers.totals(Estimate(*map(np.concatenate, zip(found, beyond))), owner, self.count)
        total = Estimate(total.value * numbers.exactly(self.orientation), total.error_scale)
        total = numbers.widened(total, self._snapping_error())
        if self.arithmetic.digits:
            return numbers.widened(total, np.where(self.invalid, math.inf, -math.inf))
        error = np.exp(self._end_error) + self._cancellation_error(panels, total.value)
        size = total.error_scale + self._relative_error * abs(total.value) + error / EPS
        return Estimate(np.where(size == np.inf, 0, total.value), np.where(self.invalid, np.nan, size))
