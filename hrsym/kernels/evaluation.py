"""Any expression as a kernel: which evaluator each nested part gets."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT_DIGITS, Arithmetic, Estimate
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.enclosures import Boxes, Scope, around
from hrsym.kernels.forms import BestForm
from hrsym.kernels.integrals import Integral
from hrsym.kernels.inverses import Composition, Root
from hrsym.kernels.kernel import Kernel, Nested, Values, key_of
from hrsym.kernels.nodes import NESTED, At, Forms, InverseFunction, Quadrature
from hrsym.kernels.sums import Sum
from hrsym.kernels.tables import TABLE_FROM, Table
from hrsym.kernels.types import Array, Expr
from hrsym.machine.memory import Recent

_ENCLOSED_DIGITS = 20  # of a constant that an enclosure takes
_FLOAT_SLACK, _PRECISE_SLACK = 200, 1e4  # eps: the error allowed to a constant
_VANISHING = 1e-20  # a constant is zero if it stays within its error while that falls by this factor
_KEPT = 8  # values and tables of each node


@lru_cache(maxsize=4096)
def kernel_of(*exprs: Expr) -> Kernel:
    return Kernel(exprs, _nested_of)


def evaluate(expr: Expr, values: Values, arithmetic: Arithmetic) -> Estimate:
    return kernel_of(expr)(values, arithmetic)[0]


@lru_cache(maxsize=4096)
def constant(expr: Expr, arithmetic: Arithmetic) -> Array:
    """The value of an expression without symbols, such as a law's normalisation, to the arithmetic's accuracy."""
    if not expr.has(*NESTED):
        return arithmetic.number(expr)
    digits = arithmetic.digits or FLOAT_DIGITS
    slack = _PRECISE_SLACK if arithmetic.digits else _FLOAT_SLACK
    most_digits, error_before = 2 * digits + 40, 0.0
    for fine in map(Arithmetic, (arithmetic.digits, digits + 12, most_digits)):
        with fine.working():
            value, error_scale = evaluate(closed(expr), {}, fine).at(())
            error = abs(error_scale) * fine.eps
            vanishes = fine.digits == most_digits and abs(value) < error < error_before * _VANISHING
            if error <= abs(value) * arithmetic.eps * slack or vanishes:
                value = value * int(not vanishes)
                return value if arithmetic.digits else np.float64(value)
            error_before = error
    raise ModelError(f"{expr!s:.80} diverges, or cannot be bounded: make its integrand decay faster")


class _Remembered:
    """A costly part. It is computed once if it has no symbols, and tabulated if one symbol takes many values."""

    def __init__(self, evaluator: Nested) -> None:
        self.evaluator = evaluator
        self._values: Recent[Estimate] = Recent(_KEPT)
        self._tables: Recent[Table] = Recent(_KEPT)

    @property
    def is_provable(self) -> bool:
        return self.evaluator.is_provable

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        varying = [symbol for symbol, value in values.items() if np.ndim(value)]
        if not varying:
            return self._values.get(
                (key_of(values, arithmetic), arithmetic.thorough), lambda: self.evaluator(values, arithmetic)
            )
        if len(varying) > 1 or not arithmetic.tabulating or arithmetic.proving:
            return self.evaluator(values, arithmetic)
        (symbol,), fixed = varying, {k: value for k, value in values.items() if not np.ndim(value)}
        points, key = values[symbol], (symbol, key_of(fixed, arithmetic))
        if points.size < TABLE_FROM and key not in self._tables:
            return self.evaluator(values, arithmetic)

        def new() -> Table:
            boxes = {k: around(value) for k, value in fixed.items()}
            return Table(
                lambda at, inner: self.evaluator(fixed | {symbol: at}, inner),
                lambda box: self.evaluator.enclose(boxes | {symbol: box}, Scope(None, arithmetic)),
                arithmetic,
                density=2,
            )

        table = self._tables.get(key, new)
        return table(points.ravel(), arithmetic).reshaped(points.shape)

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if boxes:
            return self.evaluator.enclose(boxes, scope)
        with (fine := replace(Arithmetic(_ENCLOSED_DIGITS), proving=scope.arithmetic.proving)).working():
            return around(self({}, fine).value)


@lru_cache(maxsize=4096)
def _nested_of(node: Expr) -> Nested:
    if isinstance(node, Forms):
        return BestForm(node.args, kernel_of)
    if isinstance(node, Quadrature):
        return _nested_of(node.as_integral())
    if isinstance(node, At):
        return Composition(*node.args, kernel_of)  # type: ignore[call-arg]
    if isinstance(node, InverseFunction):
        return Root(node, kernel_of)
    *inner, outer = node.limits
    if len(outer) != 3:
        raise ModelError(f"{node!s:.80} has no limits: give a definite integral")
    term = sp.Expr.__new__(type(node), node.function, *inner) if inner else node.function
    if inner:
        term.is_commutative = True
    return Sum(term, *outer, kernel_of) if isinstance(node, sp.Sum) else _Remembered(Integral(term, *outer, kernel_of))  # type: ignore[call-arg]
