"""A float means the decimal that was typed: 0.1 is one tenth."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.kernels.variables import replaced


def as_typed(value: Any) -> Expr:
    """A number or expression, with each float replaced by its shortest decimal."""
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating | Decimal):
        return sp.Rational(str(value)) if math.isfinite(value) else sp.sympify(float(value))
    expr = sp.sympify(value)
    return replaced(expr, (sp.Float,), _decimal) if isinstance(expr, sp.Basic) and not expr.is_Matrix else expr


def _decimal(number: Expr) -> Expr:
    return sp.Rational(repr(float(number)) if number._prec <= 53 else str(number))
