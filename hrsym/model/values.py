"""Users' numbers as exact SymPy values, and the checks on them."""

import numbers
from decimal import Decimal
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from hrsym import symbols
from hrsym.errors import ModelError
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within


def exact(value: Any, name: str, *, infinite: bool = False) -> Expr:
    """A real number or expression, with each float read as the decimal that was typed."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | Decimal | sp.Expr | mpmath.mpf):
        raise ModelError(f"{name} = {value!r} is not a real number: give a number or a SymPy expression")
    result = as_typed(value)
    if result.is_Rational:
        return result
    if result.has(sp.nan, sp.zoo) or (result.is_number and result.is_extended_real is False):
        raise ModelError(f"{name} = {value} is not a real number: give a finite real value")
    if result.is_infinite and not infinite:
        raise ModelError(f"{name} = {value} is infinite: give a finite value")
    return result


def by_name(expr: Expr, *own: Expr) -> Expr:
    """Where a symbol can only mean one of these, any symbol of that name does."""
    names = {str(symbol): symbol for symbol in own}
    return expr.xreplace({old: names[str(old)] for old in expr.free_symbols if str(old) in names})


def own_symbol(expr: Expr, ours: Expr) -> Expr:
    """The symbol that plays our symbol's role: that one itself, or else the user's of that name."""
    namesakes = [symbol for symbol in expr.free_symbols if str(symbol) == str(ours)]
    if len(namesakes) > 1 and ours not in namesakes:
        raise ModelError(f"{len(namesakes)} different symbols are called {ours}: give them different names")
    return ours if ours in namesakes or not namesakes else namesakes[0]


def local(value: Any, name: str, *, infinite: bool = False) -> Expr:
    """A value that may depend on a point's start x."""
    result = exact(value, name, infinite=infinite)
    return result if result.is_Rational else by_name(result, symbols.x)


def unknowns(*exprs: Expr) -> frozenset[Expr]:
    """The symbols and undefined functions that keep these from being numbers."""
    together = sp.Tuple(*exprs)
    return frozenset(together.free_symbols | {node.func for node in together.atoms(AppliedUndef)})


def constant(value: Any, name: str, *, infinite: bool = False) -> Expr:
    result = local(value, name, infinite=infinite)
    if result.has(symbols.x):
        raise ModelError(f"{name} = {result} depends on x: give a constant")
    return result


def positive(value: Any, name: str) -> Expr:
    result = local(value, name)
    if result.is_positive is False:
        raise ModelError(f"{name} = {value} is not positive: give {name} > 0")
    return result


def non_negative(value: Any, name: str) -> Expr:
    result = constant(value, name)
    if result.is_negative:
        raise ModelError(f"{name} = {value} is negative: give {name} ≥ 0")
    return result


def whole(value: Any, name: str, least: int | None = 0, limit: str | None = None) -> int:
    """An integer; 1e6 counts as one."""
    number = exact(value, name)
    if not number.is_Integer or (least is not None and number < least):
        wanted = "a whole number" if least is None else f"a whole number from {least} up"
        raise ModelError(f"{name} = {value} is not allowed: give {wanted}")
    if limit:
        within(limit, int(number))
    return int(number)


def checked_digits(digits: Any) -> int | None:
    return None if digits is None else whole(digits, "digits", 1, "digits")


def interval(lo: Any, hi: Any, *, infinite: bool) -> tuple[Expr, Expr]:
    ends = local(lo, "lo", infinite=infinite), local(hi, "hi", infinite=infinite)
    if ends[0] == ends[1] or (ends[1] - ends[0]).is_extended_positive is False:
        raise ModelError(f"the range from lo = {lo} to hi = {hi} is empty: give lo < hi")
    return ends


def floats(values: Any, name: str) -> Array:
    """A finite float64 array."""
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{name} = {values!r:.80} is not made of real numbers: give numbers") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds {array[~np.isfinite(array)].flat[0]}: give finite numbers")
    return array


def shown(value: Any) -> str:
    """A value as the user would type it."""
    if isinstance(value, sp.Rational) and not value.is_Integer and sp.Rational(repr(float(value))) == value:
        return repr(float(value))
    if isinstance(value, tuple):
        items = [shown(item) for item in value[:8]] + ["..."] * (len(value) > 8)
        return f"[{', '.join(items)}]"
    return repr(value)


def checked_edges(edges: Any) -> Array:
    cuts = floats(edges, "edges")
    if cuts.ndim != 1 or cuts.size < 2 or not (np.diff(cuts) > 0).all():
        raise ModelError(f"edges = {edges!r:.80} do not make bins: give two or more rising numbers")
    within("bins", cuts.size - 1, "use wider bins")
    return cuts
