"""Users' numbers as exact SymPy values, and the checks on them."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from hrsym import symbols
from hrsym.errors import ModelError
from hrsym.kernels.decimals import as_typed, is_mpf
from hrsym.kernels.types import Array, Expr
from hrsym.limits import LIMITS, within

EDGE_ROUNDING = 4e-15  # relative: what a few operations in floats may do to an edge, or to a rod's position
_MOST_BINS_FROM_ZERO = 1e4  # caps that rounding, so that it stays a tiny share of the narrowest bin
_SHOWN_ITEMS = 8  # of a long list


def exact(value: Any, name: str, *, infinite: bool = False) -> Expr:
    """A real number or expression, with each float read as the decimal that was typed."""
    if getattr(value, "ndim", None) == 0 and not isinstance(value, np.generic):
        value = unlabelled(value, name)[()]
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | Decimal | sp.Expr | mpmath.mpf):
        raise ModelError(f"{name} = {value!r:.80} is not a real number: give a number or a SymPy expression")
    expr = as_typed(value)
    if expr.is_Rational:
        return expr
    if expr.has(sp.nan, sp.zoo) or (expr.is_number and expr.is_extended_real is False):
        raise ModelError(f"{name} = {value} is not a real number: give a finite real value")
    if not infinite and expr.is_infinite:
        raise ModelError(f"{name} = {value} is infinite: give a finite value")
    return expr


def by_name(expr: Expr, *meant: Expr) -> Expr:
    """Where a symbol can only mean one of these, any symbol of that name does."""
    names = {str(symbol): symbol for symbol in meant}
    return expr.xreplace({old: names[str(old)] for old in expr.free_symbols if str(old) in names})


def own_symbol(expr: Expr, ours: Expr) -> Expr:
    """The symbol that plays our symbol's role: that one itself, or else the user's of that name."""
    namesakes = [symbol for symbol in expr.free_symbols if str(symbol) == str(ours)]
    if len(namesakes) > 1 and ours not in namesakes:
        raise ModelError(f"{len(namesakes)} different symbols are called {ours}: give them different names")
    return ours if ours in namesakes or not namesakes else namesakes[0]


def local(value: Any, name: str, *, infinite: bool = False) -> Expr:
    """A value that may depend on a point's start x."""
    expr = exact(value, name, infinite=infinite)
    return expr if expr.is_Rational else by_name(expr, symbols.x)


def unknowns(*exprs: Expr) -> frozenset[Expr]:
    """The symbols and undefined functions that keep these from being numbers."""
    together = sp.Tuple(*exprs)
    return frozenset(together.free_symbols | {node.func for node in together.atoms(AppliedUndef)})


def constant(value: Any, name: str, *, infinite: bool = False) -> Expr:
    expr = local(value, name, infinite=infinite)
    if expr.has(symbols.x):
        raise ModelError(f"{name} = {expr} depends on x: give a constant")
    return expr


def positive(value: Any, name: str) -> Expr:
    expr = local(value, name)
    if expr.is_positive is False:
        raise ModelError(f"{name} = {value} is not positive: give {name} > 0")
    return expr


def non_negative(value: Any, name: str) -> Expr:
    expr = constant(value, name)
    if expr.is_negative:
        raise ModelError(f"{name} = {value} is negative: give {name} ≥ 0")
    return expr


def real(value: Any, name: str) -> float:
    """One number, where no formula is offered."""
    if np.iterable(value) or unknowns(number := exact(value, name)):
        raise ModelError(f"{name} = {value!r:.80} is not one number: give one, since this takes no list or symbol")
    return float(number)


def whole(value: Any, name: str, least: int | None = 0, limit: str | None = None) -> int:
    """An integer; 1e6 counts as one."""
    number = sp.nan if value is None or np.iterable(value) else exact(value, name)
    if not number.is_Integer or (least is not None and number < least):
        wanted = "a whole number" if least is None else f"a whole number from {least} up"
        raise ModelError(f"{name} = {value!s:.80} is not allowed: give {wanted}")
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


def _entries(values: Any) -> int:
    """How many numbers an array of these would hold. A range is counted, and not built."""
    if isinstance(values, range):
        return max(0, -((values.start - values.stop) // values.step))
    if isinstance(values, list | tuple):
        is_nested = bool(values) and isinstance(values[0], range | list | tuple)
        return sum(map(_entries, values)) if is_nested else len(values)
    return size if isinstance(size := getattr(values, "size", 1), int) else 1


def unlabelled(values: Any, name: str, limit: str = "positions", mend: str = "split the request") -> Array:
    """An array of the values in a list, a range, an iterator, a DataFrame or a DataArray. No mpf loses a digit."""
    if isinstance(values, Mapping):
        raise ModelError(f"{name} is a {type(values).__name__} of named entries: give one entry, or a list of them")
    if isinstance(values, Iterable) and not (isinstance(values, Sequence) or hasattr(values, "__array__")):
        values = list(islice(values, LIMITS[limit] + 1))
    within(limit, _entries(values), mend)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ModelError(f"{name} has masked entries: leave them out, with .compressed()")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise ModelError(f"{name} = {values!r:.80} is no array of numbers: give rows of one length") from None
    if array.dtype == object and any(map(is_mpf, array.flat)):  # now, while mpmath has the caller's precision
        return np.asarray(np.frompyfunc(lambda entry: as_typed(entry) if is_mpf(entry) else entry, 1, 1)(array), object)
    return array


def listed(values: Any, name: str, limit: str = "positions", mend: str = "split the request") -> Array:
    """`unlabelled`, where a list is meant: a table of one row or one column counts as one."""
    array = unlabelled(values, name, limit, mend)
    if np.squeeze(array).ndim > 1:
        raise ModelError(f"{name} is a table of shape {array.shape}: give one of its columns")
    return array.ravel() if array.ndim else array


def floats(values: Any, name: str) -> Array:
    """A finite float64 array."""
    given = unlabelled(values, name)
    try:
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        seen = given if given.size > 9 else given.tolist()
        raise ModelError(f"{name} = {seen!r:.80} is not made of real numbers: give numbers") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds {array[~np.isfinite(array)].flat[0]}: give finite numbers")
    return array


def rising(given: Array) -> list[int]:
    """The order of these numbers. Their exact values decide where floats tie."""
    rounded = floats(given, "positions")
    if given.dtype == object and len(np.unique(rounded)) < len(rounded):
        return sorted(range(len(given)), key=lambda k: (rounded[k], as_typed(given[k])))
    return list(np.argsort(rounded, kind="stable").tolist())


def shown(value: Any) -> str:
    """A value as the user would type it."""
    if isinstance(value, sp.Rational) and not value.is_Integer and sp.Rational(repr(float(value))) == value:
        return repr(float(value))
    if isinstance(value, tuple):
        items = [shown(item) for item in value[:_SHOWN_ITEMS]] + ["..."] * (len(value) > _SHOWN_ITEMS)
        return f"[{', '.join(items)}]"
    return repr(value)


def edge_rounding(edges: Array) -> float:
    """How far the arithmetic that made these edges, as in linspace, may have moved one."""
    return float(EDGE_ROUNDING * min(abs(edges).max(), _MOST_BINS_FROM_ZERO * np.diff(edges).min(initial=np.inf)))


def checked_range(ends: Any, name: str) -> tuple[float, float]:
    pair = floats(listed(ends, name), name)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ModelError(f"{name} = {ends!r:.80} is not a range: give (lo, hi) with lo < hi")
    return float(pair[0]), float(pair[1])


def checked_edges(edges: Any) -> Array:
    cuts = floats(listed(edges, "edges", mend="use wider bins"), "edges")
    if cuts.ndim != 1 or cuts.size < 2 or not (np.diff(cuts) > 0).all():
        raise ModelError(f"edges = {edges!r:.80} do not make bins: give two or more rising numbers")
    within("bins", cuts.size - 1, "use wider bins")
    return cuts
