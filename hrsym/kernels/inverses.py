"""Roots of increasing functions inside kernels, and formulas taken at such a root."""

from functools import partial

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import EPS, FLOAT, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, around, is_thin
from hrsym.kernels.intervals import HI, LO, MID, RADIUS
from hrsym.kernels.kernel import KernelOf, Values, flattened, key_of, shape_of, taken
from hrsym.kernels.nodes import without_deltas
from hrsym.kernels.numbers import numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.ramps import with_slope
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.tables import TABLE_FROM, Table
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.memory import Recent

_FARTHEST_TARGET = HORIZON * 2.0**-40  # a root beyond the horizon, where integrals end, would be sought in vain
_NUDGE = 64.0  # an error is magnified by this, so that its effect shows above rounding
_NOISY_PLACE, _NOISY_TARGET = 100, 4  # eps: a larger relative error is carried through to the result
_LOG_OVERSTATED = 2  # e-folds: a float's bound is far above its usual error
_AT_END = 8  # eps: a root this close to an end of its range is that end
_KEPT_TABLES = 8
_LOG_MARGIN = 5  # e-folds above the target's rounding, up to which the function has not cancelled


class Composition:
    def __init__(self, function: Expr, place: Expr, kernel_of: KernelOf) -> None:
        (self.variable,), self.body, self.place = function.variables, kernel_of(function.expr), kernel_of(place)

    @property
    def is_provable(self) -> bool:
        return self.body.is_provable and self.place.is_provable

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        ((place, error),) = self.place.run(values, arithmetic)
        (estimate,) = self.body.run(values | {self.variable: place}, arithmetic)
        if not arithmetic.digits and np.any(abs(error) > _NOISY_PLACE * abs(place)):
            (moved,) = self.body.run(values | {self.variable: place + error * (_NUDGE * EPS)}, arithmetic)
            from_place = abs(moved.value - estimate.value) / (_NUDGE * EPS)
            estimate = Estimate(estimate.value, abs(estimate.error_scale) + from_place)
        return estimate.broadcast(shape_of(values))

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        return self.body.enclose(
            boxes | {self.variable: self.place.enclose(boxes, scope)[0]}, Scope(None, scope.arithmetic)
        )[0]


class Root:
    """Its enclosures are proofs, but its values are not."""

    is_provable = True

    def __init__(self, node: Expr, kernel_of: KernelOf) -> None:
        function, target, *self.limits = node.args
        (self.variable,), self.kernel_of = function.variables, kernel_of
        body, slope = map(without_deltas, with_slope(function.expr, self.variable))
        self.both, self.slope, self.target = kernel_of(body, slope), kernel_of(slope), kernel_of(target)
        self._parameters = symbols_of(function).union(*map(symbols_of, self.limits))
        self._tables: Recent[Table] = Recent(_KEPT_TABLES)

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        numbers, (flat, count) = numbers_of(arithmetic), flattened(values)
        if arithmetic.proving:
            return numbers.widened(numbers.zeros(shape_of(values)), np.inf)
        target, error = self.target.run(flat, arithmetic)[0].broadcast(count)
        root, error_scale = self._roots({symbol: flat[symbol] for symbol in self._parameters}, target, arithmetic)
        if not arithmetic.digits:  # the target may be far less accurate than a rounded number
            (slope,) = self.slope.run(flat | {self.variable: root}, arithmetic)
            error_scale = error_scale + abs(error / slope.value) * (abs(error) > _NOISY_TARGET * abs(target))
        return Estimate(root, error_scale).reshaped(shape_of(values))

    def _roots(self, values: Values, target: Array, arithmetic: Arithmetic) -> Estimate:
        """One function's roots are tabulated, if many are asked for."""
        if any(np.ndim(value) for value in values.values()) or (
            len(target) < TABLE_FROM and key_of(values, arithmetic) not in self._tables
        ):
            return self._solved(values, target, arithmetic)

        def new() -> Table:
            floats = {symbol: numbers_of(arithmetic).floats(value) for symbol, value in values.items()}
            return Table(
                partial(self._solved, values),
                partial(self._enclosed, floats, tabled=False),
                arithmetic,
                density=2,
                pilot=partial(self._solved, floats),
            )

        return self._tables.get(key_of(values, arithmetic), new)(target, arithmetic)

    def _solved(self, values: Values, target: Array, arithmetic: Arithmetic) -> Estimate:
        numbers, count = numbers_of(arithmetic), len(target)

        def given_out(array: Array) -> Array:
            """In the arithmetic's own numbers, one for each target."""
            converted = numbers.given_out(Estimate(array, None), arithmetic).value
            return np.array(np.broadcast_to(converted, np.shape(array) or count))

        def miss(at: Array, rows: Array) -> tuple[Estimate, Array]:
            given = taken(values, rows) | {self.variable: numbers.centres(numbers.taken_in(at))}
            value, slope = self.both.run(given, arithmetic)
            rounding = 0 if arithmetic.digits else abs(target[rows])
            gap = Estimate(value.value - target[rows], abs(value.error_scale) + rounding)
            return gap, np.broadcast_to(slope.value, len(rows))

        def residual(at: Array, rows: Array) -> tuple[Array, Array]:
            gap, slope = miss(at, rows)
            error = numbers.log_error(gap) - (0 if arithmetic.digits else _LOG_OVERSTATED)
            is_rounding = (numbers.log_abs(gap.value) < error) & (error < np.inf)
            return given_out(np.where(is_rounding, numbers.exactly(0), gap.value)), given_out(slope)

        lo, hi = (
            arithmetic.array(np.full(count, float(end)))
            if end.is_infinite
            else given_out(self.kernel_of(end).run(values, arithmetic)[0].value)
            for end in self.limits
        )
        guess = target
        if arithmetic.digits:
            floats = {symbol: numbers.floats(value) for symbol, value in values.items()}
            guess = arithmetic.array(self._roots(floats, numbers.floats(target), FLOAT).value)
        root = solve_increasing(residual, np.minimum(np.maximum(guess, lo), hi), lo, hi, arithmetic)
        gap, slope = miss(root, np.arange(count))
        error = np.logaddexp(numbers.log_abs(gap.value), numbers.log_error(gap)) - numbers.log_abs(slope)
        at_end = np.minimum(abs(root - lo), abs(root - hi)) <= abs(root) * (_AT_END * arithmetic.eps)
        # A value beyond the range gives its end, unless the function has cancelled there and tells nothing.
        log_rounding = numbers.log_abs(target) - arithmetic.depth + _LOG_MARGIN
        at_end &= numbers.log_error(gap) <= np.maximum(numbers.log_abs(gap.value), log_rounding)
        estimate = Estimate(numbers.taken_in(root), np.zeros(count) if arithmetic.digits else abs(root))
        return numbers.widened(estimate, np.where(at_end, -np.inf, error))

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if not all(len(boxes[symbol]) == 1 and is_thin(boxes[symbol]) for symbol in self._parameters):
            return intervals.rows()
        return self._enclosed(
            {symbol: boxes[symbol][0, MID] for symbol in self._parameters}, self.target.enclose(boxes, scope)[0]
        )

    def _enclosed(self, values: Values, target: Array, tabled: bool = True) -> Array:
        """If the slope keeps within half of its value on a disc of radius 2r/slope, the root is analytic within r."""
        ends = np.nan_to_num(target[:, [LO, MID, HI]].T)
        points, places = np.unique(ends.clip(-_FARTHEST_TARGET, _FARTHEST_TARGET), return_inverse=True)
        try:
            roots = (self._roots if tabled else self._solved)(values, points, FLOAT).at(places).reshaped((3, -1))
        except ModelError:
            return intervals.rows()
        target_lo, target_mid, target_hi = ends
        root_lo, root_mid, root_hi = roots.value
        error_lo, error_mid, error_hi = roots.error_scale * EPS
        slope = self.slope.run(values | {self.variable: root_mid}, FLOAT)[0].value
        lo = np.where(target_lo < -_FARTHEST_TARGET, -np.inf, root_lo - error_lo)
        hi = np.where(target_hi > _FARTHEST_TARGET, np.inf, root_hi + error_hi)
        radius = np.where(abs(target_mid) > _FARTHEST_TARGET, np.inf, 2 * target[:, RADIUS] / slope + error_mid)
        boxes = {symbol: around(value) for symbol, value in values.items()}
        boxes[self.variable] = intervals.rows(lo, hi, mid=root_mid, radius=radius)
        (nearby,) = self.slope.enclose(boxes, Scope(None, FLOAT))
        return intervals.rows(lo, hi, mid=root_mid, radius=np.where(nearby[:, RADIUS] < slope / 2, radius, np.inf))
