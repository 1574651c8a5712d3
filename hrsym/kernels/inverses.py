"""Roots of increasing functions inside kernels, and formulas taken at such a root."""

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels import intervals as iv
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.circuit import symbols_of
from hrsym.kernels.enclosures import Boxes, Scope, is_thin
from hrsym.kernels.intervals import HI, LO, MID, RADIUS
from hrsym.kernels.kernel import KernelOf, Values, flattened, shape_of, taken
from hrsym.kernels.nodes import without_deltas
from hrsym.kernels.numbers import EPS, numbers_of
from hrsym.kernels.panels import HORIZON
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr

_NUDGE = 64.0  # an error is magnified by this, so that its effect shows above rounding


class Composition:
    def __init__(self, function: Expr, place: Expr, kernel_of: KernelOf) -> None:
        (self.variable,), self.body, self.place = function.variables, kernel_of(function.expr), kernel_of(place)

    @property
    def is_provable(self) -> bool:
        return self.body.is_provable and self.place.is_provable

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        ((place, error),) = self.place.run(values, ar)
        (found,) = self.body.run(values | {self.variable: place}, ar)
        if not ar.digits and np.any(abs(error) > 100 * abs(place)):
            (moved,) = self.body.run(values | {self.variable: place + error * (_NUDGE * EPS)}, ar)
            found = Estimate(found.value, abs(found.size) + abs(moved.value - found.value) / (_NUDGE * EPS))
        return Estimate(*(np.broadcast_to(part, shape_of(values)) for part in found))

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        return self.body.enclose(boxes | {self.variable: self.place.enclose(boxes, scope)[0]}, Scope(None, scope.ar))[0]


class Root:
    is_provable = False

    def __init__(self, node: Expr, kernel_of: KernelOf) -> None:
        function, target, *self.limits = node.args
        (self.variable,), self.kernel_of = function.variables, kernel_of
        slope = without_deltas(function.expr.diff(self.variable))
        self.both, self.slope, self.target = kernel_of(function.expr, slope), kernel_of(slope), kernel_of(target)
        self._parameters = symbols_of(function).union(*map(symbols_of, self.limits))

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        flat, count = flattened(values)
        target = Estimate(*(np.broadcast_to(part, count) for part in self.target.run(flat, ar)[0]))
        return Estimate(*(part.reshape(shape_of(values)) for part in self._solved(flat, target, ar)[0]))

    def _solved(self, values: Values, target: Estimate, ar: Arithmetic) -> tuple[Estimate, Array]:
        """The roots, and the slopes there."""
        numbers, count = numbers_of(ar), len(target.value)

        def own(found: Array) -> Array:
            return np.array(np.broadcast_to(numbers.given_out(Estimate(found, None), ar).value, np.shape(found) or count))

        def miss(at: Array, rows: Array) -> tuple[Estimate, Array]:
            given = taken(values, rows) | {self.variable: numbers.centres(numbers.taken_in(at))}
            value, slope = self.both.run(given, ar)
            gap = Estimate(value.value - target.value[rows], abs(value.size) + abs(target.size[rows]))
            return gap, np.broadcast_to(slope.value, len(rows))

        def residual(at: Array, rows: Array) -> tuple[Array, Array]:
            gap, slope = miss(at, rows)
            lost = numbers.log_abs(gap.value) < numbers.log_error(gap) - 3
            return own(np.where(lost & (numbers.log_error(gap) < np.inf), numbers.exactly(0), gap.value)), own(slope)

        lo, hi = (ar.array(np.full(count, float(end))) if end.is_infinite else own(self.kernel_of(end).run(values, ar)[0].value) for end in self.limits)
        root = solve_increasing(residual, np.minimum(np.maximum(own(target.value), lo), hi), lo, hi, ar)
        gap, slope = miss(root, np.arange(count))
        error = np.logaddexp(numbers.log_abs(gap.value), numbers.log_error(gap)) - numbers.log_abs(slope)
        at_end = np.minimum(abs(root - lo), abs(root - hi)) <= abs(root) * (8 * ar.eps)
        found = Estimate(numbers.taken_in(root), np.zeros(count) if ar.digits else abs(root))
        return numbers.widened(found, np.where(at_end, -np.inf, error)), slope

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        """If the slope keeps within half of its value on a disc of radius 2r/slope, the inverse is analytic within r."""
        if not all(len(boxes[symbol]) == 1 and is_thin(boxes[symbol]) for symbol in self._parameters):
            return iv.rows()
        (target,) = self.target.enclose(boxes, scope)
        points = np.nan_to_num(target[:, [LO, MID, HI]].T.ravel()).clip(-HORIZON, HORIZON)
        fixed = {symbol: boxes[symbol] for symbol in self._parameters}
        try:
            (root, size), slope = self._solved({k: box[0, MID] for k, box in fixed.items()}, Estimate(points, points), FLOAT)
        except ModelError:
            return iv.rows()
        root, error, slope = root.reshape(3, -1), (size * EPS).reshape(3, -1), slope.reshape(3, -1)[1]
        lo, hi = (np.where(abs(target[:, k]) > HORIZON, target[:, k] * np.inf, end) for k, end in ((LO, root[0] - error[0]), (HI, root[2] + error[2])))
        radius = 2 * target[:, RADIUS] / slope + error[1]
        (around,) = self.slope.enclose(fixed | {self.variable: iv.rows(lo, hi, mid=root[1], radius=radius)}, Scope(None, scope.ar))
        return iv.rows(lo, hi, mid=root[1], radius=np.where(around[:, RADIUS] < slope / 2, radius, np.inf))
