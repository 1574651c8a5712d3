"""A batch of integrals of one integrand: panels on its stretches, and the Gauss rule on the panels."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import arb

from hrsym.kernels.arithmetic import EPS, Arithmetic, Estimate
from hrsym.kernels.balls import each
from hrsym.kernels.enclosures import Boxes, Scope, around, picked
from hrsym.kernels.factors import Factors, distinct_panels
from hrsym.kernels.hoisting import Hoisted
from hrsym.kernels.integrand import PLAIN, Integrand
from hrsym.kernels.intervals import COLUMNS, HI, LO, MOST, negated
from hrsym.kernels.kernel import Kernel, Values, taken
from hrsym.kernels.numbers import gauss_rule, log_sums, numbers_of
from hrsym.kernels.panels import (
    HORIZON,
    INNERMOST,
    INWARD_CUTS,
    LOG_DEAD,
    NEGLIGIBLE,
    OUTWARD_CUTS,
    SMOOTH,
    UNFINISHED,
    UNSPLITTABLE,
    Goal,
    Panels,
    cover,
    first_cuts,
    is_wide,
    joined,
    measured,
    variable_on,
)
from hrsym.kernels.probes import beyond_horizon, without_cancellation
from hrsym.kernels.quadrature import refined
from hrsym.kernels.stretches import Partition
from hrsym.kernels.tails import log_remainder
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.machine.properties import cached_property

_LADDER = 2.0 ** np.arange(-100, 100, 0.125)  # the w at which a tail is searched for its last enclosure
_FAR_STOPS = 2.0 ** np.array([400, 250, 120])  # a quick try before the ladder
_NESTED_BUDGET = 1 << 13  # panels, if the integrand is itself an integral, a sum or a root
_SPECIAL_BUDGET = 1 << 11  # panels, if each takes samples of a special function
_NODES_AT_ONCE = 1 << 14  # few enough to stay in the cache
_FEWEST_SHARING = 8  # integrals, from which a common factor is worth finding apart
_FEW_NODES = 2000  # for fewer, one call with the longest rule is quicker than a call for each rule
_COMPILE_FROM = 2000  # integrals in a batch
_SAMPLED_NOISE = 20  # eps: the error allowed to a panel that only samples can judge
_SLIVER_MARGIN = 30  # on width × height, for a sliver beside a singular place


class Chart(NamedTuple):
    """The kernel that serves some of the stretches asked for."""

    kernel: Kernel
    rows: Array
    sign: Array  # of its variable in each of them


class Remainders(NamedTuple):
    """What lies beyond the horizon, or within its inverse of a singular end."""

    stretch: Array
    is_outer: Array
    integrals: Estimate


class Layout:
    """The integrals of one batch. `values` are flat, and `count` long unless they are scalars."""

    def __init__(self, integrand: Integrand, values: Values, count: int, arithmetic: Arithmetic) -> None:
        self.integrand, self.count, self.arithmetic, self.numbers = integrand, count, arithmetic, numbers_of(arithmetic)
        self._hoisted = Hoisted(integrand.hoisted, integrand.kernel_of, values, count, arithmetic)
        self.values = self._hoisted.values
        self.boxes = {symbol: around(value) for symbol, value in self.values.items()}
        self.unproved = not integrand.is_provable
        self.partition = Partition(integrand, self.values, self.boxes, count, arithmetic)
        self.stretches, self.scope = self.partition.stretches, self.partition.scope
        self.near = self.numbers.floats(self.stretches.near).clip(0, HORIZON)
        self.far = self.numbers.floats(self.stretches.far).clip(0, HORIZON)
        if not arithmetic.proving:
            self._cut_blind_tails()

    def _cut_blind_tails(self) -> None:
        """Far out a denominator such as p − p² cancels, or its exponent overflows, and no point has an enclosure.

        If the integrand has died away before that, the rest is left out.
        """
        if not (self.integrand.has_denominator and (endless := np.flatnonzero(self.far == HORIZON)).size):
            return
        blind = endless[self.enclose_on(endless, around(self.far[endless]), self.boxes)[:, MOST] > -LOG_DEAD]
        for w in _FAR_STOPS if blind.size else ():
            dead = self.enclose_on(blind, around(np.full(len(blind), w)), self.boxes)[:, MOST] < LOG_DEAD
            dead &= self.near[blind] < w
            self.far[blind[dead]], self.stretches.far[blind[dead]] = w, self.numbers.exactly(w)[()]
        for stretch in blind[self.far[blind] == HORIZON]:
            w = self.near[stretch] + _LADDER
            logs = self.enclose_on(np.full(len(w), stretch), around(w), self.boxes)[:, MOST] + np.log(_LADDER)
            seen = np.flatnonzero(logs < np.inf)
            if seen.size > 2 and logs[seen[-2:]].max() < logs[seen].max() - 3 * self.arithmetic.depth:
                self.far[stretch] = w[seen[-2]]
                self.stretches.far[stretch] = self.numbers.exactly(w[seen[-2]])[()]

    @cached_property
    def family(self) -> Array:
        """A number for each stretch, which tells its chart and its sign."""
        return 2 * (self.stretches.chart + 1) + (self.stretches.sign > 0)

    def _by_chart(self, stretch: Array) -> list[Chart]:
        chart, sign = self.stretches.chart[stretch], self.stretches.sign[stretch]
        rows = np.flatnonzero(chart == PLAIN)
        charts = [Chart(self.integrand.chart(PLAIN, 1), rows, sign[rows])]
        if len(rows) < len(chart):
            for family in np.unique(self.family[stretch][chart != PLAIN]).tolist():
                rows = np.flatnonzero(self.family[stretch] == family)
                kernel = self.integrand.chart(family // 2 - 1, family % 2 * 2 - 1)
                charts.append(Chart(kernel, rows, np.ones(len(rows), int)))
        return [chart for chart in charts if len(chart.rows)]

    def enclose_on(self, stretch: Array, w: Array, boxes: Boxes, scope: Scope | None = None) -> Array:
        f = np.empty((len(stretch), COLUMNS))
        for kernel, index, sign in self._by_chart(stretch):
            variable = np.where(sign[:, None] > 0, w[index], negated(w[index]))
            given = picked(boxes, self.stretches.owner[stretch[index]]) | {self.integrand.y: variable}
            f[index] = kernel.enclose(given, scope or self.scope)[0]
        return f

    def _enclose(self, stretch: Array, a: Array, b: Array) -> Array:
        f = self.enclose_on(stretch, variable_on(a, b), self.boxes)
        if self.arithmetic.proving or not self.integrand.chart(PLAIN, 1).is_closed:
            return f
        return without_cancellation(
            f, a, b, is_wide(a, b), self.arithmetic,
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
            cuts = np.r_[1j * OUTWARD_CUTS, 1 + 1j * INWARD_CUTS, 1 + 1j * OUTWARD_CUTS]
            family = self.stretches.chart != PLAIN
        if not self.integrand.chart(PLAIN, 1).is_closed:
            goal = goal._replace(budget=min(goal.budget, _NESTED_BUDGET))
        if self.integrand.chart(PLAIN, 1).has_special:
            goal = goal._replace(budget=min(goal.budget, _SPECIAL_BUDGET))
        start = first_cuts(self.near, self.far, family, cuts)
        return cover(self._enclose, start, self.stretches.owner, self.count, goal)

    def sample(self, stretch: Array, w: Array, arithmetic: Arithmetic, values: Values) -> Estimate:
        """The integrand at w. Axes: panel, node."""
        samples = numbers_of(arithmetic).blank(w.shape)
        for kernel, index, sign in self._by_chart(stretch):
            given = taken(values, self.stretches.owner[stretch[index], None])
            variable = w[index]
            variable[sign < 0] = -variable[sign < 0]
            (f,) = kernel.run(given | {self.integrand.y: variable}, arithmetic)
            samples.value[index], samples.error_scale[index] = f
        return samples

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
        compiled = self.arithmetic.compiled and self.count >= _COMPILE_FROM
        inside = replace(self.arithmetic, compiled=compiled, tabulating=True)
        samples = self.sample(stretch, w, inside, self.values)
        if self.arithmetic.digits and not self.unproved and self.integrand.chart(PLAIN, 1).is_closed:
            self._mend(samples.value, stretch, w)
        return self.numbers.weighted(samples, slope)

    def _mend(self, balls: Array, stretch: Array, w: Array) -> None:
        """Far out, the ball of an exponential reaches zero, and a quotient is lost. An enclosure keeps its sign."""
        if (lost := np.nonzero(~np.asarray(each(arb.is_finite, balls), bool)))[0].size:
            f = self.enclose_on(stretch[lost[0]], around(w[lost]), self.boxes)
            balls[lost] = each(arb.union, *(self.numbers.exactly(f[:, end]) for end in (LO, HI)))

    def gauss(self, stretch: Array, lo: Array, hi: Array, wide: Array, nodes: Array) -> Estimate:
        """The Gauss rule with so many nodes on each panel."""
        integrals = self.numbers.zeros(len(lo))
        if not self.arithmetic.digits and 0 < nodes.sum() < _FEW_NODES:
            nodes = np.full(len(nodes), nodes.max())
        for count in np.unique(nodes).tolist():
            (shares, weights), alike = gauss_rule(count, self.arithmetic.digits), np.flatnonzero(nodes == count)
            for rows in np.array_split(alike, 1 + len(alike) * count // _NODES_AT_ONCE):
                tick()
                if self._factors and (plain := rows[self.stretches.chart[stretch[rows]] == PLAIN]).size:
                    panels = (column[plain] for column in (stretch, lo, hi, wide))
                    integrals.value[plain] = self._by_factors(self._factors, count, *panels)
                    rows = np.setdiff1d(rows, plain[np.asarray(each(arb.is_finite, integrals.value[plain]), bool)])
                if rows.size:
                    value, error_scale = self.density(stretch[rows], lo[rows], hi[rows], wide[rows], shares)
                    integrals.value[rows] = value @ weights
                    integrals.error_scale[rows] = error_scale @ self.numbers.floats(weights)
        return integrals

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
        (lo, hi), wide = self.ends(panels), is_wide(panels.a, panels.b)
        hopeless = np.bincount(owner, (panels.kind == UNFINISHED) & (panels.log_bound == np.inf), self.count)[owner] > 0
        hopeless &= not each_alone  # an unbounded panel spoils the total, but not its neighbours
        sampled = ((panels.kind == UNSPLITTABLE) | ((panels.kind == SMOOTH) & self.unproved)) & ~hopeless
        sampled &= not self.arithmetic.proving
        smooth = np.flatnonzero((panels.kind == SMOOTH) & ~sampled & ~hopeless)
        integrals = numbers.zeros(len(lo))
        integrals.value[smooth], integrals.error_scale[smooth] = self.gauss(
            panels.stretch[smooth], lo[smooth], hi[smooth], wide[smooth], panels.nodes[smooth]
        )
        integrals = numbers.widened(integrals, np.where(panels.kind == INNERMOST, -np.inf, panels.log_error))
        if self.arithmetic.proving and self.unproved:
            integrals = numbers.widened(integrals, np.inf)
        if not sampled.any():
            return panels, integrals
        rows = np.flatnonzero(sampled)
        if each_alone:
            owners, log_scale = np.arange(len(rows)), panels.log_mass[rows]
        else:
            owners, log_scale = owner[rows], log_sums(np.where(sampled, -np.inf, panels.log_mass), owner, self.count)
        pieces, by_samples = self._by_samples(panels.where(rows), lo[rows], hi[rows], owners, log_scale)
        both = map(np.concatenate, zip(integrals.at(~sampled), by_samples))
        return joined(panels.where(~sampled), pieces), Estimate(*both)

    def _by_samples(
        self, panels: Panels, lo: Array, hi: Array, owners: Array, log_scale: Array
    ) -> tuple[Panels, Estimate]:
        """The panels in the pieces that sampled quadrature needs, and the pieces' integrals."""
        numbers, wide = self.numbers, is_wide(panels.a, panels.b)

        def density(shares: Array, row: Array) -> Estimate:
            return self.density(panels.stretch[row], lo[row], hi[row], wide[row], shares)

        sampling = replace(self.arithmetic, noise=_SAMPLED_NOISE)
        row, start, width, integrals = refined(density, owners, log_scale, sampling)
        shares, parents = np.column_stack([start, start + width]), panels.where(row)
        w, _ = self.points(lo[row], hi[row], wide[row], shares)
        a, b = numbers.floats(w).T
        pieces = parents._replace(
            a=np.where(numbers.floats(shares[:, 0]) == 0, parents.a, a),
            b=np.where(numbers.floats(shares[:, 1]) == 1, parents.b, b),
            log_midpoint_error=numbers.log_error(integrals),
            log_bound=numbers.log_abs(integrals.value) + 1,
        )
        return pieces, integrals

    def remainders(self, panels: Panels) -> Remainders:
        innermost = np.zeros(len(self.near), bool)
        innermost[panels.stretch[panels.kind == INNERMOST]] = True
        last = panels.where((panels.b == HORIZON) | ((panels.a == 1 / HORIZON) & innermost[panels.stretch]))
        outer, beyond = last.b == HORIZON, self.numbers.zeros(len(last.a))
        if self.arithmetic.proving:
            bounds = np.empty(len(outer))
            for kernel, index, sign in self._by_chart(last.stretch):
                for row, direction in zip(index, sign):
                    boxes = picked(self.boxes, self.stretches.owner[last.stretch[[row]]])
                    edge = HORIZON if outer[row] else 1 / HORIZON
                    bounds[row] = log_remainder(kernel, boxes, self.scope, direction * edge)
            return Remainders(last.stretch, outer, self.numbers.widened(beyond, bounds))
        if (rows := np.flatnonzero(last.kind != NEGLIGIBLE)).size:
            closed = self.integrand.chart(PLAIN, 1).is_closed
            beyond.value[rows], beyond.error_scale[rows] = beyond_horizon(
                lambda w, arithmetic: self._probe(last.stretch[rows], w, arithmetic),
                outer[rows],
                closed,
                self.arithmetic,
            )
        return Remainders(last.stretch, outer, beyond)

    def _snapping_error(self) -> Array:
        """A limit that is within rounding of a singular place was moved onto it. This bounds the sliver's integral."""
        owner = self.stretches.owner
        if not (stretch := np.flatnonzero((self.stretches.chart != PLAIN) & (self.partition.snapped[owner] > 0))).size:
            return np.full(self.count, -np.inf)
        sliver = self.partition.snapped[owner[stretch]]
        log_height = self.enclose_on(stretch, around(sliver), self.boxes)[:, MOST]
        return log_sums(log_height + np.log(_SLIVER_MARGIN * sliver), owner[stretch], self.count)

    def _fits(self, other: "Layout", panels: Panels) -> bool:
        """Whether the other's panels serve: they lie on the same stretches, and the integrand has risen on none."""
        if not all(map(np.array_equal, self.stretches, other.stretches)):
            return False
        ends = panels.stretch, panels.a, panels.b
        return bool(np.all(measured(*ends, self._enclose(*ends)).log_bound <= panels.log_bound + 1))

    def totals(self, panels: Panels) -> Estimate:
        """Each integral of the batch: its panels and what lies beyond them, with all their errors."""
        numbers, (stretch, _, beyond) = self.numbers, self.remainders(panels)
        if (unbounded := self.stretches.owner[stretch[numbers.log_error(beyond) == np.inf]]).size:
            panels = panels.where(~np.isin(self.stretches.owner[panels.stretch], unbounded))
        pieces, integrals = self.integrals(panels)
        owner = self.stretches.owner[np.r_[pieces.stretch, stretch]]
        total = numbers.totals(Estimate(*map(np.concatenate, zip(integrals, beyond))), owner, self.count)
        total = Estimate(total.value * numbers.exactly(self.partition.orientation), total.error_scale)
        total = numbers.widened(total, self._snapping_error())
        if self.arithmetic.digits:
            return numbers.widened(total, np.where(self.partition.invalid, math.inf, -math.inf))

        def integrate(values: Values, count: int) -> Estimate:
            moved = Layout(self.integrand, values, count, self.arithmetic)
            return moved.totals(panels if moved._fits(self, panels) else moved.cover(Goal.of(self.arithmetic)))

        error = np.exp(self.partition.log_end_error) + self._hoisted.cancellation_error(total.value, integrate)
        relative_error = self._hoisted.relative_error + self.partition.relative_error
        error_scale = total.error_scale + relative_error * abs(total.value) + error / EPS
        value = np.where(error_scale == np.inf, 0, total.value)
        return Estimate(value, np.where(self.partition.invalid, np.nan, error_scale))
