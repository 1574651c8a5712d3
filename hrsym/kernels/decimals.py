"""A float means the decimal that was typed: 0.1 is one tenth."""

import math
import numbers
from decimal import Decimal
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from mpmath import libmp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import replaced

_FLOAT_BITS = 53
_FULL_MANTISSA = 41  # bits: a rounded number has fewer once in thousands of times, and 1 + 2⁻⁴⁰ is meant exactly
_LARGEST_EXPONENT = 10**6  # binary
_LEAST_SHORT_DIGITS = 15  # a decimal of so many digits always counts as short


def as_typed(value: Any) -> Expr:
    """A number or expression, with each float replaced by its shortest decimal."""
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating | Decimal):
        if not math.isfinite(value):
            return sp.sympify(float(value))
        return sp.Rational(*Decimal(str(value)).as_integer_ratio())  # faster than from the text
    if is_mpf(value):
        return _of_binary(value._mpf_, mpmath.mp.prec)
    expr = sp.sympify(value)
    return replaced(expr, (sp.Float,), _decimal) if isinstance(expr, sp.Basic) and not expr.is_Matrix else expr


def _decimal(number: Expr) -> Expr:
    is_float = number._prec <= _FLOAT_BITS and _fits_a_float(number._mpf_)
    return sp.Rational(repr(float(number)) if is_float else str(number))


def is_mpf(value: Any) -> bool:
    return hasattr(value, "_mpf_") and isinstance(value, numbers.Real) and not isinstance(value, sp.Basic)


def _fits_a_float(raw: Any) -> bool:
    return bool(libmp.from_float(libmp.to_float(raw)) == raw)


def _of_binary(raw: Any, ambient_bits: int) -> Expr:
    """An mpf is its exact binary value, unless it is the rounding of a far shorter decimal, or a rounded float."""
    _, mantissa, exponent, bits = raw
    if not mantissa:
        return as_typed(libmp.to_float(raw))
    if abs(exponent + bits) > _LARGEST_EXPONENT:
        raise ModelError(f"{libmp.to_str(raw, 3)} has too large an exponent to be held exactly: give 0, or other units")
    precision = max(bits, ambient_bits, _FLOAT_BITS)
    if bits > _FULL_MANTISSA:
        if precision == _FLOAT_BITS and _fits_a_float(raw):
            return as_typed(libmp.to_float(raw))
        short = libmp.to_str(raw, max(_LEAST_SHORT_DIGITS, libmp.prec_to_dps(precision) // 2))
        if libmp.from_str(short, precision, "n") == raw:
            return sp.Rational(short)
    return sp.Rational(*map(int, libmp.to_rational(raw)))
