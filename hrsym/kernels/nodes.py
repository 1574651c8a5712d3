"""SymPy functions of hrsym's own, for what a kernel evaluates by more than a formula."""

from typing import Any

import mpmath
import sympy as sp
from sympy.core.evalf import evalf_table

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr


class erfc(sp.erfc):
    """SymPy's erfc without its rewriting of erfc(−y) as 2 − erfc(y), which would round a tail to zero."""

    @classmethod
    def eval(cls, argument: Expr) -> Expr:
        return sp.erfc.eval(argument) if argument.is_zero or argument.is_infinite else None


class _Extreme:
    """Compares its arguments by one subtraction. SymPy's own search takes milliseconds, at every substitution."""

    def __new__(cls, *arguments: Any, **options: Any) -> Expr:
        first, second = map(sp.sympify, arguments)
        upper, simple = issubclass(cls, sp.Max), len((first - second).free_symbols) < 3
        if first == second or (simple and (first - second).is_extended_nonnegative):
            return first if upper else second
        if simple and (first - second).is_extended_nonpositive:
            return second if upper else first
        made = sp.Expr.__new__(cls, first, second)
        made._argset = frozenset(made._args)
        return made


class Max(_Extreme, sp.Max):
    pass


class Min(_Extreme, sp.Min):
    pass


class _AsWritten:
    """Keeps the term as it is. SymPy's constructor lifts a Piecewise out of an inner integral, variable and all."""

    def __new__(cls, term: Expr, *limits: Any, **options: Any) -> Expr:
        made = sp.Expr.__new__(cls, sp.sympify(term), *(sp.Tuple(*limit) for limit in limits))
        made.is_commutative = True
        return made


class Integral(_AsWritten, sp.Integral):
    is_number = False  # or SymPy would integrate numerically whenever it wonders about a sign

    def _eval_derivative(self, symbol: Expr) -> Expr:
        """Leibniz's rule. A limit that is clipped adds nothing, even if the integrand is singular there."""
        (y, lo, hi), *outer = self.limits
        if outer:
            return super()._eval_derivative(symbol)
        jumps = [node.args[0] for node in self.function.atoms(sp.Heaviside, sp.sign, sp.floor)]
        jumps += [node for node in self.function.atoms(sp.core.relational.Relational) if not isinstance(node, sp.Eq)]
        if moving := [jump for jump in jumps if {y, symbol} <= jump.free_symbols]:
            raise ModelError(
                f"cannot differentiate an integral whose jump at {moving[0]!s:.60} moves: use an exact method"
            )

        def boundary(limit: Expr) -> Expr:
            if not limit.has(symbol):
                return sp.S.Zero
            if isinstance(limit, sp.Min | sp.Max):
                first, second = limit.args[0], limit.func(*limit.args[1:]) if len(limit.args) > 2 else limit.args[1]
                wins = first > second if isinstance(limit, sp.Max) else first < second
                return sp.Piecewise((boundary(first), wins), (boundary(second), True))
            if (height := substituted(self.function, y, limit)).has(sp.zoo, sp.nan):
                raise ModelError(
                    "cannot differentiate an integral that is singular at a moving end: use an exact method"
                )
            return height * limit.diff(symbol)

        inside = self.function.diff(symbol) if symbol != y else sp.S.Zero
        return (Integral(inside, (y, lo, hi)) if inside != 0 else 0) + boundary(hi) - boundary(lo)


class Sum(_AsWritten, sp.Sum):
    is_number = False


class Quadrature(sp.Function):
    """Quadrature(Lambda(y, f), lo, hi): an integral that SymPy does not try to do, and that can stand for a number."""

    is_real = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    @classmethod
    def eval(cls, function: Expr, lo: Expr, hi: Expr) -> Expr:
        return sp.S.Zero if lo == hi else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, lo, hi = self.args
        return sp.Add(
            *(sign * function(end) * end.diff(symbol) for sign, end in ((1, hi), (-1, lo)) if end.has(symbol))
        )

    def as_integral(self) -> Expr:
        function, lo, hi = self.args
        return Integral(function.expr, (*function.variables, lo, hi))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = str(printer._print(self.as_integral()))
        return rf"\left({text}\right)^{{{exp}}}" if exp else text


evalf_table[Sum] = evalf_table[sp.Sum]


class Forms(sp.Function):
    """Equal expressions that round differently, the last being an integral. A kernel takes the first that serves."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Forms(*(form.diff(symbol) for form in self.args))


def without_deltas(expr: Expr) -> Expr:
    """A derivative away from the jumps."""
    return expr.replace(sp.DiracDelta, lambda *arguments: sp.S.Zero)


class Inverse(sp.Function):
    """Inverse(Lambda(y, f), value, lo, hi): the y in [lo, hi] at which the increasing f takes the value."""

    is_real = True

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, value = self.args[:2]
        (y,) = function.variables
        return value.diff(symbol) / function.expr.diff(y).xreplace({y: self})

    def _sympystr(self, printer: Any) -> str:
        """SymPy would take it for its matrix inverse."""
        return f"Inverse({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (y,), f, value = self.args[0].variables, self.args[0].expr, self.args[1]
        text = (
            rf"\operatorname{{root}}_{{{printer._print(y)}}}\left({printer._print(f)} = {printer._print(value)}\right)"
        )
        return f"{text}^{{{exp}}}" if exp else text


def substituted(expr: Expr, y: Expr, value: Expr) -> Expr:
    """With the free y replaced. An inner integral may use the same name."""
    inner = {node: node for node in expr.atoms(sp.Integral) if y not in node.free_symbols}
    return expr.xreplace(inner | {y: value})


def integral_over(variable: Expr, integrand: Expr, lo: Expr, hi: Expr) -> Expr:
    """An unevaluated integral. Its variable is named by its depth, so that nesting captures nothing."""
    if lo == hi or integrand == 0:
        return sp.S.Zero
    inner = [
        int(node.variables[0].name[2:]) for node in integrand.atoms(Integral) if node.variables[0].name[:2] == "u_"
    ]
    bound = sp.Symbol(f"u_{max(inner, default=0) + 1}", real=True)
    return Integral(integrand.xreplace({variable: bound}), (bound, lo, hi))


class At(sp.Function):
    """At(Lambda(y, f), place): f at the place, without copying the place into every y."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, place = self.args
        (y,) = function.variables
        direct, through = (At(sp.Lambda(y, function.expr.diff(variable)), place) for variable in (symbol, y))
        return direct + through * place.diff(symbol)

    def _eval_evalf(self, prec: int) -> Expr:
        function, place = self.args
        digits = mpmath.libmp.prec_to_dps(prec)
        return None if self.free_symbols else function(place.evalf(digits + 10)).evalf(digits)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        function, place = self.args
        body, y, at = map(printer._print, (function.expr, *function.variables, place))
        text = rf"\left[{body}\right]_{{{y} = {at}}}"
        return f"{text}^{{{exp}}}" if exp else text


NESTED = (Forms, sp.Integral, sp.Sum, Inverse, At, Quadrature)
