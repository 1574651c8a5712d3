"""The ranges of a batch of integrals, cut into stretches on which panels can resolve the integrand.

A range is cut at zero and at the breakpoints that the formula shows. On each stretch y = anchor + sign·w with w ≥ 0.
The anchor is zero, or a singular end, beside which the integrand is rewritten in w.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import EPS, Arithmetic, Estimate
from hrsym.kernels.balls import each
from hrsym.kernels.enclosures import Boxes, Scope, picked
from hrsym.kernels.integrand import PLAIN, Integrand
from hrsym.kernels.intervals import FARTHEST
from hrsym.kernels.kernel import Kernel, Values
from hrsym.kernels.kinks import zeros_of
from hrsym.kernels.numbers import log_sums, numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.types import Array

_SNAP = 32 * EPS  # times their error bounds: places closer than this are one to an enclosure
_NEARBY = 1e-9  # of a place: a limit this close to it is not analytic to an enclosure
_JUST_INSIDE = 2.0**-36  # of an end: the width on which the integrand is enclosed beside it
# A table of places has a row for each integral. Its columns are the two limits, and then the breakpoints.
_LOWER, _UPPER, _FIRST_BREAKPOINT = range(3)
_LIMITS, _BREAKPOINTS = slice(_FIRST_BREAKPOINT), slice(_FIRST_BREAKPOINT, None)
_LEFT, _RIGHT = range(2)  # the ends of a segment


class Stretches(NamedTuple):
    """y = anchor + sign·w, for w from near to far."""

    owner: Array  # the index of the integral
    chart: Array  # PLAIN, or the index of the singular breakpoint
    sign: Array
    anchor: Array
    near: Array
    far: Array

    def where(self, index: Array) -> "Stretches":
        return Stretches(*(column[index] for column in self))


class Kinks(NamedTuple):
    """The zeros of one curved switch."""

    switch: Kernel
    owner: Array
    zeros: Array


class Partition:
    """The stretches of `count` integrals, and the errors that the rounding of their ends brings."""

    def __init__(self, integrand: Integrand, values: Values, boxes: Boxes, count: int, arithmetic: Arithmetic) -> None:
        self.integrand, self.values, self.boxes, self.count = integrand, values, boxes, count
        self.arithmetic, self.numbers = arithmetic, numbers_of(arithmetic)
        self.scope = Scope(integrand.y, arithmetic)
        self.kinks: list[Kinks] = []
        self._cut(*self._places())

    def _places(self) -> tuple[Array, Array]:
        """The limits, the breakpoints and the two ends of the line, with their error scales."""
        exprs = (*self.integrand.limits, *self.integrand.breakpoints, -sp.oo, sp.oo)
        finite = [expr for expr in exprs if not expr.is_infinite]
        estimates = dict(zip(finite, self.integrand.kernel_of(*finite).run(self.values, self.arithmetic)))
        table = self.numbers.zeros((self.count, len(exprs)))
        for k, expr in enumerate(exprs):
            table.value[:, k], table.error_scale[:, k] = estimates.get(expr) or (self.numbers.exactly(float(expr)), 0)
        table = self._with_kinks(table)
        floats = self.numbers.floats(table.value)
        self.invalid = np.isnan(floats[:, _LIMITS]).any(axis=1)
        usable = abs(floats) < 2 * HORIZON
        spare = self.numbers.exactly(np.nan_to_num(np.sign(floats)) * 2 * HORIZON)
        return np.where(usable, table.value, spare), np.where(usable, table.error_scale, 0)

    def _with_kinks(self, table: Estimate) -> Estimate:
        """With the zeros of the curved switches as further breakpoints. If all are found, no panel holds a kink."""
        lo, hi = np.sort(np.nan_to_num(self.numbers.floats(table.value[:, _LIMITS])), axis=1).T
        self.range = lo, hi
        y, curved = self.integrand.y, () if self.arithmetic.proving else self.integrand.curved
        searches = [zeros_of(switch, y, self.values, self.boxes, lo, hi, self.arithmetic) for switch in curved]
        located = [zeros for zeros in searches if zeros is not None]
        self.has_hidden_kinks = self.integrand.has_hidden_kinks or len(located) < len(curved)
        if not curved or len(located) < len(curved):
            return table
        self.scope = self.scope._replace(curved=True)
        for switch, (owner, zeros) in zip(curved, located):
            self.kinks.append(Kinks(switch, owner, self.numbers.floats(zeros.value)))
            rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
            more = self.numbers.zeros((self.count, rank.max(initial=-1) + 1))  # short rows repeat the place 0
            more.value[owner, rank], more.error_scale[owner, rank] = zeros
            table = Estimate(*map(np.hstack, zip(table, more)))
        return table

    def _first_alike(self, table: Array, errors: Array) -> Array:
        """For each column, the first breakpoint with its value. The inner ones come first: they may be singular."""
        places, breakpoints = table[:, :, None], table[:, None, _BREAKPOINTS]
        if self.arithmetic.proving:
            same = places == breakpoints
        elif not self.arithmetic.digits:
            same = abs(places - breakpoints) <= _SNAP * (abs(errors[:, :, None]) + abs(errors[:, None, _BREAKPOINTS]))
        else:
            same = np.asarray(each(arb.overlaps, places, breakpoints), bool)
        return np.where(same.any(axis=2), same.argmax(axis=2) + _FIRST_BREAKPOINT, np.arange(table.shape[1]))

    def _cut(self, table: Array, errors: Array) -> None:
        numbers = self.numbers
        # Places that rounding cannot tell apart become one.
        first_alike = self._first_alike(table, errors)
        merged = np.take_along_axis(table, first_alike, 1)
        self.snapped = np.zeros(self.count)  # the farthest that a place was moved by that
        if self.arithmetic.cautious or not self.arithmetic.digits:
            self.snapped = numbers.floats(abs(table - merged)).max(axis=1)
        table, errors = merged, abs(errors) + self.snapped[:, None] / EPS
        centres = numbers.centres(table)
        inner_breakpoints = table[:, _BREAKPOINTS][:, : len(self.integrand.inner_breakpoints)]
        self.orientation = np.where(centres[:, _UPPER] < centres[:, _LOWER], -1, 1)
        lo, hi = np.sort(centres[:, _LIMITS], axis=1).T

        # A segment lies between neighbouring breakpoints, within the range.
        order = np.argsort(centres[:, _BREAKPOINTS], axis=1, kind="stable")
        chart, table, centres, errors = (
            np.take_along_axis(array[:, _BREAKPOINTS], order, 1)
            for array in (first_alike - _FIRST_BREAKPOINT, table, centres, errors)
        )
        middles = (centres[:, 1:] + centres[:, :-1]) / 2
        inside = (centres[:, 1:] > centres[:, :-1]) & (middles >= lo[:, None]) & (middles <= hi[:, None])
        owner, column = np.nonzero(inside & (hi > lo)[:, None] & ~self.invalid[:, None])
        ends, end_charts, end_errors = (
            np.array([array[owner, column], array[owner, column + 1]]) for array in (table, chart, errors)
        )
        left, right = ends

        heights = self._heights_at_ends(owner, numbers.floats(left), numbers.floats(right))
        singular = (heights == np.inf) & (end_charts < len(self.integrand.breakpoints))
        charts, anchors = end_charts.copy(), ends.copy()
        if self.arithmetic.digits:
            self._borrow_charts(inner_breakpoints[owner], charts, anchors, singular)
        self.stretches = self._stretches(owner, ends, singular, charts, anchors, charts != end_charts)

        # A limit or a jump that was rounded moves the integral by the integrand there.
        log_shifts = np.log(abs(end_errors) * EPS)
        log_changes = np.where(heights == np.inf, -np.inf, heights + log_shifts)
        self.log_end_error = log_sums(log_changes.ravel(), np.tile(owner, 2), self.count)
        shares = np.where(singular, np.exp(log_shifts) / EPS / numbers.floats(right - left), 0).sum(axis=0)
        self.relative_error = np.bincount(owner, shares, self.count)  # in eps, from the singular ends

    def _stretches(
        self, owner: Array, ends: Array, singular: Array, charts: Array, anchors: Array, borrowed: Array
    ) -> Stretches:
        """A singular end takes half of its segment, or all of an endless or a short one. The rest is plain.

        Axes of all but `owner`: end, segment.
        """
        numbers, (left, right) = self.numbers, ends
        endless = abs(numbers.floats(ends)) > HORIZON
        short = numbers.floats(right - left) < abs(numbers.floats(left)) / 4
        takes_all = singular & (endless | (short & ~singular))[::-1]  # it depends on the other end
        middle = np.where(takes_all[_LEFT], right, np.where(takes_all[_RIGHT], left, (left + right) / 2))
        start, stop = np.where(singular[_LEFT], middle, left), np.where(singular[_RIGHT], middle, right)
        sign, zero = np.where(numbers.floats(left + right) > 0, 1, -1), numbers.zeros(len(owner)).value
        near, far = np.where(sign > 0, start, -stop), np.where(sign > 0, stop, -start)
        plain = Stretches(owner, 0 * owner + PLAIN, sign, zero, near, far)
        kinds = [plain.where(~(singular.all(axis=0) | takes_all.any(axis=0)))]
        for end, inward in ((_LEFT, 1), (_RIGHT, -1)):
            near = np.where(borrowed[end], (ends[end] - anchors[end]) * inward, zero)
            far = (middle - anchors[end]) * inward
            kinds.append(
                Stretches(owner, charts[end], 0 * owner + inward, anchors[end], near, far).where(singular[end])
            )
        return Stretches(*map(np.concatenate, zip(*kinds)))

    def _borrow_charts(self, inner_breakpoints: Array, charts: Array, anchors: Array, singular: Array) -> None:
        """A limit that floats cannot tell from an inner breakpoint is measured from that breakpoint."""
        for end, row in zip(*np.nonzero(singular & (charts >= inner_breakpoints.shape[1]))):
            gaps = self.numbers.floats(anchors[end, row] - inner_breakpoints[row]) * (1 if end == _LEFT else -1)
            if abs(gaps[nearest := abs(gaps).argmin()]) < _NEARBY * abs(float(anchors[end, row])):
                singular[end, row] = gaps[nearest] > 0  # else that breakpoint is the segment's other end
                charts[end, row], anchors[end, row] = nearest, inner_breakpoints[row, nearest]

    def _heights_at_ends(self, owner: Array, left: Array, right: Array) -> Array:
        """log|f| just inside each end of each segment: infinite if f is not analytic there."""
        ends, inward = np.array([left, right]), np.array([[1], [-1]])
        step = np.minimum(np.where(ends == 0, HORIZON**-0.5, abs(ends) * _JUST_INSIDE), (right - left) / 2)
        a, b = np.sort([ends, ends + inward * step], axis=0).reshape(2, -1)
        variable = intervals.rows(a, b, mid=(a + b) / 2, radius=b - a + 4 * EPS * abs(a))
        boxes = picked(self.boxes, np.tile(owner, 2)) | {self.integrand.y: variable}
        finite = abs(ends.ravel()) < HORIZON
        heights = np.full(len(a), -np.inf)
        if finite.any():
            (f,) = self.integrand.chart(PLAIN, 1).enclose(picked(boxes, finite), self.scope)
            heights[finite] = f[:, FARTHEST]
        return heights.reshape(2, -1)
