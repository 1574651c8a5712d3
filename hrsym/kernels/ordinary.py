"""What makes a node of ours ordinary SymPy: evalf, series and lambdify. The values come from kernels."""

import base64
import importlib
import pickle
import sys
from contextlib import suppress
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, PoleError, UndefinedFunction

from hrsym.kernels.types import Expr
from hrsym.kernels.variables import holds, replaced, symbols_of

_FUNCTIONS = "hrsym.kernels.functions"  # imported on use: it is built from these nodes
_HIGHEST_LEADING_ORDER = 7  # of the series in which a leading term is sought


class Ordinary:
    def _has_values(self: Expr) -> bool:
        return not holds(self, AppliedUndef, sp.DiracDelta)

    def has(self, *patterns: Any) -> bool:
        """`piecewise_fold` asks this first. It would lift a Piecewise out, with a variable that is bound here."""
        is_folding = patterns == (sp.Piecewise,) and sys._getframe(1).f_code.co_name == "piecewise_fold"
        return not is_folding and bool(super().has(*patterns))  # type: ignore[misc]

    def _eval_subs(self: Expr, old: Expr, new: Expr) -> Expr:
        """SymPy's own sums and integrals cannot take a Lambda for an undefined function."""
        if isinstance(old, UndefinedFunction) and isinstance(new, sp.Lambda):
            return self.replace(old, new)
        return super()._eval_subs(old, new)  # type: ignore[misc]

    def _eval_evalf(self: Expr, bits: int) -> Expr:
        """SymPy's own quadrature would miss peaks, and its endless sums stop at the first small terms."""
        if symbols_of(self) or not self._has_values():
            return None
        return importlib.import_module(_FUNCTIONS).value_to(bits, self)

    def _reduced(self) -> Expr:
        """A simpler equal, if a substitution has left one."""
        return self

    def _taylor(self: Expr, symbol: Expr, centre: Expr, n: int) -> Expr:
        """SymPy's own rule for an integral overlooks a symbol in the limits."""
        total, derivative = sp.S.Zero, self
        for k in range(int(sp.ceiling(n))):
            derivative = derivative.diff(symbol) if k else derivative
            if holds(value := derivative.subs(symbol, centre), sp.core.numbers.NaN, sp.core.numbers.ComplexInfinity):
                raise PoleError(f"{self!s:.60} has no Taylor series there")
            value = replaced(value, (Ordinary,), lambda node: node._reduced())
            total += value * (symbol - centre) ** k / sp.factorial(k)
        # Evaluating this sum would search each term for a lower power, at great cost.
        rest = sp.Order((symbol - centre) ** n, (symbol, centre))
        return sp.core.add._unevaluated_Add(total, rest) if total != 0 else rest

    def series(self: Expr, x: Expr = None, x0: Any = 0, n: int | None = 6, *options: Any, **named: Any) -> Expr:
        if x in symbols_of(self) and n is not None and not sp.sympify(x0).is_infinite:
            with suppress(PoleError):
                return self._taylor(x, sp.sympify(x0), n)
        return sp.Expr.series(self, x, x0, n, *options, **named)

    def _eval_nseries(self: Expr, symbol: Expr, n: int, logx: Expr = None, cdir: int = 0) -> Expr:
        return self._taylor(symbol, sp.S.Zero, n)

    def _eval_as_leading_term(self: Expr, symbol: Expr, logx: Expr = None, cdir: int = 0) -> Expr:
        for n in range(1, _HIGHEST_LEADING_ORDER + 1):
            if (term := self._eval_nseries(symbol, n).removeO()) != 0:
                return term
        raise PoleError(f"{self!s:.60} has no leading term there")

    def _called(self: Expr, printer: Any, function: str) -> str:
        symbols = sorted(symbols_of(self), key=sp.default_sort_key)
        packed = base64.b64encode(pickle.dumps((self, tuple(symbols)))).decode()
        name = printer._module_format(f"{_FUNCTIONS}.{function}")
        return f"{name}({', '.join([repr(packed), *map(printer._print, symbols)])})"

    def _plain_code(self, printer: Any) -> str:
        """With functions that the caller of lambdify supplies, which a kernel cannot bound."""
        raise NotImplementedError

    def _pythoncode(self, printer: Any) -> str:
        return self._called(printer, "packed_in_floats") if self._has_values() else self._plain_code(printer)

    _numpycode = _lambdacode = _pythoncode

    def _mpmathcode(self, printer: Any) -> str:
        return self._called(printer, "packed_in_mpmath") if self._has_values() else self._plain_code(printer)

    def _sympycode(self, printer: Any) -> str:
        return self._called(printer, "packed_in_sympy")
