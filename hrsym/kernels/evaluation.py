"""Any expression as a kernel: which evaluator each nested part gets."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.enclosures import Boxes, Scope, around
from hrsym.kernels.forms import BestForm
from hrsym.kernels.integrals import Integral
from hrsym.kernels.inverses import Composition, Root
from hrsym.kernels.kernel import Kernel, Nested, Values, key_of
from hrsym.kernels.nodes import NESTED, At, Forms, InverseFunction, Quadrature
from hrsym.kernels.sums import Sum
from hrsym.kernels.tables import Table
from hrsym.kernels.types import Array, Expr
from hrsym.machine.memory import Recent

_TABLE_FROM = 300  # values of one symbol in one call
_ENCLOSED_DIGITS = 20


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
    error = 0.0
    for fine in (
        Arithmetic(arithmetic.digits),
        Arithmetic((arithmetic.digits or 16) + 12),
        Arithmetic(2 * (arithmetic.digits or 16) + 40),
    ):
        with fine.working():
            value, size = (part[()] for part in evaluate(closed(expr), {}, fine))
            vanishes = (
                fine.digits == 2 * (arithmetic.digits or 16) + 40 and abs(value) < abs(size) * fine.eps < error * 1e-20
            )
            if (error := abs(size) * fine.eps) <= abs(value) * arithmetic.eps * (
                1e4 if arithmetic.digits else 200
            ) or vanishes:
                return value * int(not vanishes) if arithmetic.digits else np.float64(value * int(not vanishes))
    raise ModelError(f"{expr!s:.80} diverges, or cannot be bounded: make its integrand decay faster")


class _Remembered:
    """A costly part. It is computed once if it has no symbols, and tabulated if one symbol takes many values."""

    def __init__(self, part: Nested) -> None:
        self.part = part
        self._values: Recent[Estimate] = Recent(8)
        self._tables: Recent[Table] = Recent(8)

    @property
    def is_provable(self) -> bool:
        return self.part.is_provable

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        varying = [symbol for symbol, value in values.items() if np.ndim(value)]
        if not varying:
            return self._values.get(
                (key_of(values, arithmetic), arithmetic.thorough), lambda: self.part(values, arithmetic)
            )
        if len(varying) > 1 or not arithmetic.tabulating or arithmetic.proving:
            return self.part(values, arithmetic)
        (symbol,), fixed = varying, {k: value for k, value in values.items() if not np.ndim(value)}
        points, key = values[symbol], (symbol, key_of(fixed, arithmetic))
        if points.size < _TABLE_FROM and key not in self._tables:
            return self.part(values, arithmetic)

        def new() -> Table:
            boxes = {k: around(value) for k, value in fixed.items()}
            return Table(
                lambda at, inner: self.part(fixed | {symbol: at}, inner),
                lambda box: self.part.enclose(boxes | {symbol: box}, Scope(None, arithmetic)),
                arithmetic,
                density=2,
            )

        return Estimate(
            *(part.reshape(points.shape) for part in self._tables.get(key, new)(points.ravel(), arithmetic))
        )

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if boxes:
            return self.part.enclose(boxes, scope)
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
