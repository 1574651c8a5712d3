"""Any expression as a function with the accuracy promise, for `kernel`, evalf and lambdify."""

import base64
import math
import pickle
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.complex_parts import real_and_imaginary
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.preparation import prepared
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import in_turn

_LEAST_SAFE_INPUT = 1e-100  # products of smaller inputs can underflow unnoticed


def values_of(expr: Expr, given: dict[Expr, Array], count: int, digits: int | None, effort: float = 0) -> Array:
    """At `count` points. A variable that keeps one value is a scalar, so that integrals share their work.

    If the `effort` of one value is given, floats that have cancelled are mended only within the usual budget.
    """

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        typed = {k: arithmetic.typed(column[rows] if column.ndim else column) for k, column in given.items()}
        value, error_scale = evaluate(prepared(expr), typed, arithmetic).broadcast(len(rows))
        if not arithmetic.digits:
            for column in typed.values():
                error_scale = np.where((column != 0) & (abs(column) < _LEAST_SAFE_INPUT), np.inf, error_scale)
        return Estimate(value, error_scale)

    return accurately(compute, count, digits, lambda: effort, strict=not effort)


def complex_values(expr: Expr, symbols: Sequence[Expr], values: Sequence[Any], digits: int | None) -> Any:
    arrays = [np.asarray(value) for value in values]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    given = {k: np.broadcast_to(array, shape).ravel() if array.ndim else array for k, array in zip(symbols, arrays)}
    real, imaginary = real_and_imaginary(expr)
    results = values_of(real, given, math.prod(shape), digits)
    if imaginary != 0:
        results = results + 1j * values_of(imaginary, given, math.prod(shape), digits)
    return results.reshape(shape)[()]


@lru_cache(maxsize=1024)
def _constant(expr: Expr, digits: int) -> Expr:
    with Arithmetic(digits + 3).working():
        return sp.sympify(complex_values(expr, (), (), digits))


def value_to(bits: int, expr: Expr) -> Expr:
    """SymPy asks again and again for a few more bits, so the digits go by tens."""
    return _constant(as_typed(expr), 10 * math.ceil((mpmath.libmp.prec_to_dps(bits) + 2) / 10))


@lru_cache(maxsize=256)
def _unpacked(packed: str) -> tuple[Expr, tuple[Expr, ...]]:
    expr, symbols = pickle.loads(base64.b64decode(packed))
    return as_typed(expr), symbols


@in_turn
def packed_in_floats(packed: str, *values: Any) -> Any:
    return _with_complex_put_in(*_unpacked(packed), values, None)


@in_turn
def packed_in_mpmath(packed: str, *values: Any) -> Any:
    return _with_complex_put_in(*_unpacked(packed), values, mpmath.mp.dps)


def packed_in_sympy(packed: str, *values: Any) -> Expr:
    expr, symbols = _unpacked(packed)
    return expr.subs(dict(zip(symbols, values)), simultaneous=True)


def _with_complex_put_in(expr: Expr, symbols: Sequence[Expr], values: Sequence[Any], digits: int | None) -> Any:
    """A kernel's variables are real, so a complex value is given as two."""
    given: dict[Expr, Any] = {}
    for symbol, value in zip(symbols, values):
        if np.iscomplexobj(value) or isinstance(value, mpmath.mpc):
            real, imaginary = (sp.Dummy(f"{part}_{symbol}", dummy_index=0, real=True) for part in ("re", "im"))
            expr, given = expr.xreplace({symbol: real + sp.I * imaginary}), given | {real: value.real}
            symbol, value = imaginary, value.imag
        given[symbol] = value
    return complex_values(expr, [*given], [*given.values()], digits)
