"""Equal expressions that round differently: the first that keeps its digits is taken."""

from dataclasses import replace
from functools import lru_cache, reduce
from itertools import product

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import EPS, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, meet
from hrsym.kernels.intervals import rows
from hrsym.kernels.kernel import KernelOf, Values, patched, picked, shape_of
from hrsym.kernels.nodes import NESTED
from hrsym.kernels.numbers import BALLS, has_cancelled, numbers_of
from hrsym.kernels.switches import switches
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import exclusive

_POLISHING_DIGITS = (40, 120, 400)  # tried in turn on a float that has cancelled
_POLISHING_FACTORS = (2, 4, 10)  # the same with digits, as multiples of them
_LOG_BELOW_FLOATS = -750  # the log of an error that is less than any float
_UNEVEN = 0.13  # makes the inputs move by unequal shares, so that their effects do not cancel


@lru_cache(maxsize=256)
@exclusive()
def _far_out(form: Expr) -> tuple[Expr, ...]:
    """By atan y = ±π/2 − atan(1/y), which lets π/2 cancel exactly. Each is for y of one sign."""
    angles = {angle: sp.Dummy() for angle in form.atoms(sp.atan) if angle.free_symbols}
    back = {rest: sp.atan(1 / angle.args[0]) for angle, rest in angles.items()}

    def turned(side: int) -> Expr:
        far = sp.expand_mul(form.xreplace({angle: side * sp.pi / 2 - rest for angle, rest in angles.items()}))
        return sp.Piecewise((far.xreplace(back), sp.And(*(side * angle.args[0] > 0 for angle in angles))), (form, True))

    return (turned(1), turned(-1)) if angles else ()


class BestForm:
    """The last form is the integral itself. More digits in the closed ones are cheaper than it."""

    def __init__(self, forms: tuple[Expr, ...], kernel_of: KernelOf) -> None:
        self.closed, self.last_resort, self.kernel_of = forms[:-1], forms[-1], kernel_of

    @property
    def is_provable(self) -> bool:
        return all(self.kernel_of(form).is_provable for form in self.closed)

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        numbers, shape = numbers_of(arithmetic), shape_of(values)
        best = self.kernel_of(self.closed[0]).run(values, arithmetic)[0].broadcast(shape)

        def improved(best: Estimate, poor: Array, new: Estimate) -> Estimate:
            old = best.at(poor)
            better = numbers.log_error(new) < numbers.log_error(old)
            return patched([best], poor, [Estimate(*(np.where(better, *pair) for pair in zip(new, old)))])[0]

        poor = np.array(has_cancelled(best, arithmetic))
        for form in (*self.closed[1:], *(_far_out(self.closed[0]) if poor.any() else ())):
            if poor.any():
                best = improved(best, poor, self.kernel_of(form).run(picked(values, poor), arithmetic)[0])
                poor = np.array(has_cancelled(best, arithmetic))
        finer = list(_POLISHING_DIGITS)
        if arithmetic.digits:
            finer = [factor * arithmetic.digits for factor in _POLISHING_FACTORS]
        for digits, form in product(finer if arithmetic.thorough and not arithmetic.proving else (), self.closed):
            if poor.any():
                new, settled = self._polished(form, picked(values, poor), arithmetic, digits)
                best = improved(best, poor, new)
                poor[poor] = ~settled
        if poor.any() and (poor := numbers.log_error(best) == np.inf).any():
            best = improved(best, poor, self.kernel_of(self.last_resort).run(picked(values, poor), arithmetic)[0])
        return best

    def _polished(self, form: Expr, values: Values, arithmetic: Arithmetic, digits: int) -> tuple[Estimate, Array]:
        """The form on exact inputs, and whether those digits were enough.

        Moving each input by about its last place, by unequal shares, shows what their rounding does.
        """
        with (fine := replace(arithmetic, digits=digits)).working():
            exact = {symbol: numbers_of(arithmetic).as_balls(value) for symbol, value in values.items()}
            unit = BALLS.exactly(10.0) ** -arithmetic.digits if arithmetic.digits else BALLS.exactly(EPS)
            shares = {s: (-1) ** k / (1 + _UNEVEN * k) for k, s in enumerate(sorted(exact, key=sp.default_sort_key))}
            moved = {s: value if s.is_integer else value * (1 + unit * shares[s]) for s, value in exact.items()}
            estimate, shifted = (self.kernel_of(form).run(given, fine)[0] for given in (exact, moved))
            shift = BALLS.log_abs(2 * (shifted.value - estimate.value))
            settled = BALLS.log_error(estimate) <= np.fmax(shift, -np.inf if arithmetic.digits else _LOG_BELOW_FLOATS)
            estimate = BALLS.widened(estimate, shift)
            return estimate if arithmetic.digits else BALLS.as_floats(estimate), settled

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        enclosures = [self.kernel_of(form).enclose(boxes, scope)[0] for form in self.closed]
        return reduce(meet, [*enclosures, *self._by_mean_value(boxes, scope)])

    def _by_mean_value(self, boxes: Boxes, scope: Scope) -> list[Array]:
        """The range's length times the integrand on all of it. That is tight where the closed forms are 0/0."""
        if not isinstance(whole := self.last_resort, sp.Integral) or whole.function.has(*NESTED, sp.Piecewise):
            return []
        ((y, *ends),) = whole.limits
        if not all(end.is_Rational for end in ends) or switches(whole.function):
            return []
        lo, hi = np.sort(np.array(ends, float))[:, None] + np.spacing(abs(np.array(ends, float)).max()) * np.c_[[-1, 1]]
        span = rows(lo, hi, mid=(lo + hi) / 2, radius=(hi - lo) / 2)
        return self.kernel_of(whole.function * (ends[1] - ends[0])).enclose(boxes | {y: span}, scope)
