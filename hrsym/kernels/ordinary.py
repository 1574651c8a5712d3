"""What makes a node of ours ordinary SymPy: evalf, series and lambdify. The values come from kernels."""

import base64
import importlib
import pickle
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, PoleError

from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of

_FUNCTIONS = "hrsym.kernels.functions"  # imported on use: it is built from these nodes


class Ordinary:
    def _has_values(self: Expr) -> bool:
        return not self.has(AppliedUndef, sp.DiracDelta)

    def _eval_evalf(self: Expr, bits: int) -> Expr:
        """SymPy's own quadrature would miss peaks, and its endless sums stop at the first small terms."""
        if symbols_of(self) or not self._has_values():
            return None
        return importlib.import_module(_FUNCTIONS).value_to(bits, self)

    def _at_zero(self: Expr, symbol: Expr) -> Expr:
        value = self.subs(symbol, 0)
        if value.has(sp.nan, sp.zoo):
            raise PoleError(f"{self!s:.60} has no Taylor series there")
        return value.replace(lambda node: isinstance(node, Ordinary), lambda node: node._reduced())

    def _reduced(self) -> Expr:
        """A simpler equal, if a substitution has left one."""
        return self

    def _eval_nseries(self: Expr, symbol: Expr, n: int, logx: Expr = None, cdir: int = 0) -> Expr:
        """By Taylor's formula. SymPy's own rule for an integral overlooks a symbol in the limits."""
        terms, derivative = [], self
        for k in range(int(sp.ceiling(n))):
            derivative = derivative.diff(symbol) if k else derivative
            terms.append(Ordinary._at_zero(derivative, symbol) * symbol**k / sp.factorial(k))
        return sp.Add(*terms) + sp.Order(symbol**n, symbol)

    def _eval_as_leading_term(self: Expr, symbol: Expr, logx: Expr = None, cdir: int = 0) -> Expr:
        for n in range(1, 8):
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
