"""SymPy functions of hrsym's own, which appear inside the densities of laws."""

from typing import Any

import mpmath
import sympy as sp
from sympy.core.evalf import evalf_table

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


class Sum(_AsWritten, sp.Sum):
    pass


evalf_table.update({Integral: evalf_table[sp.Integral], Sum: evalf_table[sp.Sum]})


class Hint(sp.Function):
    """A factor equal to one, which tells quadrature where to look. It survives changes of variable."""

    is_positive = True

    @classmethod
    def eval(cls, argument: Expr) -> Expr:
        return sp.S.One if argument.is_number or argument.has(sp.oo, -sp.oo) else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero


class Near(Hint):
    """The integrand varies where the argument is of order one."""


class Kink(Hint):
    """The integrand is not smooth where the argument vanishes."""


def without_hints(expr: Expr) -> Expr:
    return expr.xreplace(dict.fromkeys(expr.atoms(Hint), sp.S.One))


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

    def _eval_evalf(self, prec: int) -> Expr:
        if self.free_symbols:
            return None
        function, value, lo, hi = self.args
        f = sp.lambdify(function.variables, function.expr - value, "mpmath")
        with mpmath.workprec(prec + 20):
            left, right = (mpmath.asinh(sp.Float(min(max(end, -1e18), 1e18), prec)) for end in (lo, hi))
            for _ in range(prec + 20):
                middle = (left + right) / 2
                left, right = (middle, right) if f(mpmath.sinh(middle)) < 0 else (left, middle)
            return sp.Float(mpmath.sinh(left), precision=prec)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (y,), f, value = self.args[0].variables, self.args[0].expr, self.args[1]
        text = (
            rf"\operatorname{{root}}_{{{printer._print(y)}}}\left({printer._print(f)} = {printer._print(value)}\right)"
        )
        return f"{text}^{{{exp}}}" if exp else text


def integral_over(variable: Expr, integrand: Expr, lo: Expr, hi: Expr) -> Expr:
    """An unevaluated integral. Its variable is named by its depth, so that nesting captures nothing."""
    if lo == hi or integrand == 0:
        return sp.S.Zero
    inner = [int(node.variables[0].name[2:]) for node in integrand.atoms(sp.Integral)]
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
