"""Numbers as the sum of two float64, good to 32 digits on every processor. NumPy's wider types are not."""

import decimal
import math
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import MOST_CANCELLED_DIGITS
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.machine.compiled import careful, inner_careful
from hrsym.machine.elementary import fused_multiply_add
from hrsym.machine.turns import exclusive

PAIR = np.dtype([("rounded", float), ("rest", float)])
_ROUNDING = 2.0**-100  # of the terms: a smaller difference is zero
_DECIMALS = decimal.Context(prec=20, traps=[])
_TENS = np.array([float(10**power) for power in range(23)])  # those that floats hold exactly
_PAIR_DIGITS = 40  # of an exact number, before it is rounded to a pair
_NEARLY_HALF = 0.499  # of the last decimal place: a float further from its decimal may be a tie


@lru_cache(maxsize=256)
def _of_exact(value: Expr) -> tuple[float, float]:
    if not value.is_Rational:
        with exclusive():
            value = sp.Rational(value.evalf(_PAIR_DIGITS, maxn=MOST_CANCELLED_DIGITS))
    rounded = int(value.p) / int(value.q)
    rest = value - sp.Rational(rounded)
    return rounded, int(rest.p) / int(rest.q)


def _of_typed(value: Any) -> tuple[float, float]:
    if type(value) is not float:
        return _of_exact(as_typed(value))
    rest = _DECIMALS.subtract(decimal.Decimal(repr(value)), decimal.Decimal.from_float(value))
    return value, float(rest) if rest.is_finite() else 0.0


@careful
def _decimal_rests(values: Array, out: Array) -> None:
    """The shortest decimal that rounds to each float, less the float. Sizes outside the table, and ties, are left."""
    for k, value in enumerate(values):
        first = 14 - math.floor(math.log10(abs(value))) if 1e-6 < abs(value) < 1e15 else len(_TENS)
        for ten in _TENS[max(first, 0) : first + 3]:  # 15, 16 and 17 digits
            scaled = value * ten
            excess = (scaled - np.rint(scaled)) + fused_multiply_add(value, ten, -scaled)
            excess -= np.rint(excess)
            if value - excess / ten == value:
                out[k] = -excess / ten if abs(excess) < _NEARLY_HALF else math.nan
                break


def typed(values: Array) -> Array:
    """The user's numbers as pairs: a float means its decimal."""
    pairs = np.full(len(values), math.nan, PAIR)
    if values.dtype == float:
        _decimal_rests(np.array(values), rests := np.full(len(values), math.nan))
        pairs["rounded"], pairs["rest"] = values, rests
    left = np.isnan(pairs["rest"])
    pairs[left] = np.array(list(map(_of_typed, values[left].tolist())), PAIR)
    return pairs


@inner_careful
def _two_sum(first: float, second: float) -> tuple[float, float]:
    """Knuth's: the rounded sum, and exactly what the rounding lost."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


@careful
def _step_back(rounded: Array, rest: Array, offset: Any, step: Any, counts: Array, out: Array) -> None:
    for k in range(len(out)):
        product = step[0] * counts[k]
        product_rest = fused_multiply_add(step[0], counts[k], -product) + step[1] * counts[k]
        near, first_loss = _two_sum(rounded[k], -product)
        nearer, second_loss = _two_sum(near, -offset[0])
        difference = nearer + ((first_loss + second_loss) + (rest[k] - product_rest - offset[1]))
        out[k] = 0.0 if abs(difference) < _ROUNDING * (abs(rounded[k]) + abs(product)) else difference


def stepped_back(pairs: Array, offset: Expr, step: Expr, counts: Array) -> Array:
    """pairs − offset − step·counts, rounded once."""
    columns = np.broadcast_arrays(pairs["rounded"], pairs["rest"], counts)
    rounded, rest, whole = (column.astype(float, order="C").ravel() for column in columns)
    _step_back(rounded, rest, _of_exact(offset), _of_exact(step), whole, out := np.empty(len(whole)))
    return out.reshape(columns[0].shape)
