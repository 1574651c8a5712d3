"""SymPy functions of hrsym's own, for what a kernel evaluates by more than a formula."""

import importlib
from collections.abc import Collection
from functools import reduce
from typing import Any

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.ordinary import Ordinary
from hrsym.kernels.ramps import with_slope
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, holds, rebound, replaced, spoken, symbols_of
from hrsym.machine.budget import quickly

_EFFORT_OF_DOIT = 400_000  # calls
_MOST_WRITTEN_OUT = 100  # terms


class erfc(sp.erfc):
    """SymPy's erfc without its rewriting of erfc(−y) as 2 − erfc(y), which would round a tail to zero."""

    @classmethod
    def eval(cls, argument: Expr) -> Expr:
        is_special = (argument.is_number or argument.has(sp.oo, -sp.oo)) and (argument.is_zero or argument.is_infinite)
        return sp.erfc.eval(argument) if is_special else None  # asking that of every formula would be slow

    def doit(self, **hints: Any) -> Expr:
        """SymPy's own, unless it stands in a sum or an integral, which needs its tail."""
        is_bound = any(symbol.is_Dummy for symbol in symbols_of(self))
        return (erfc if is_bound else sp.erfc)(self.args[0].doit(**hints))


class re(sp.Function):
    """The real part, left standing. SymPy's multiplies a long product out. Printers know it by its name."""

    is_real = True

    @classmethod
    def eval(cls, argument: Expr) -> Expr:
        return argument if argument.is_Number else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return re(self.args[0].diff(symbol))


def is_complex(expr: Expr, others: Collection[Expr] = ()) -> bool:
    """Whether I, or one of these complex symbols, stands in it outside a real part."""
    if (
        not expr.args
        or isinstance(expr, re | sp.re | sp.im)
        or not (others or holds(expr, sp.core.numbers.ImaginaryUnit))
    ):
        return expr is sp.I or expr in others
    return any(is_complex(argument, others) for argument in expr.args)


class _Extreme:
    """Compares its arguments by one subtraction. SymPy's own search takes milliseconds, at every substitution."""

    def __new__(cls, *arguments: Any, **options: Any) -> Expr:
        if len(arguments) != 2:
            return reduce(cls, map(sp.sympify, arguments))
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


class _AsWritten(Ordinary):
    """Keeps the term as it is. SymPy's constructor lifts a Piecewise out of an inner integral, variable and all."""

    is_number = False  # or SymPy would evaluate it whenever it wonders about a sign
    sympys_own: Any

    def __new__(cls, term: Expr, *limits: Any, **options: Any) -> Expr:
        ranges = (sp.Tuple(limit) if isinstance(limit, sp.Symbol) else sp.Tuple(*limit) for limit in limits)
        made = sp.Expr.__new__(cls, sp.sympify(term), *ranges)
        made.is_commutative = True
        return made

    def _by_sympy(self: Expr) -> Expr:
        """SymPy's result, unless it finds none, or none soon."""
        done = quickly(lambda: self.sympys_own(*self.args).doit(deep=False), _EFFORT_OF_DOIT)
        return self if done is None or done.has(self.sympys_own, sp.nan, sp.zoo) else done

    def _with_inside_done(self: Expr, **hints: Any) -> Expr:
        return self.func(*(argument.doit(**hints) for argument in self.args)) if hints.get("deep", True) else self

    def _eval_simplify(self: Expr, **options: Any) -> Expr:
        return self.func(sp.simplify(self.function, **options | {"doit": False}), *self.limits)

    def _plain_code(self: Expr, printer: Any) -> str:
        return str(getattr(printer, f"_print_{self.sympys_own.__name__}")(self))


class Integral(_AsWritten, sp.Integral):
    sympys_own = sp.Integral

    def _eval_expand_basic(self, **hints: Any) -> Expr:
        """The terms of an integral over an endless range may each diverge."""
        is_endless = any(end.is_infinite for _, *ends in self.limits for end in ends)
        return self if is_endless else super()._eval_expand_basic(**hints)

    def doit(self, **hints: Any) -> Expr:
        """The kernels' own closed form if there is one. Their module is built on this one."""
        integral = self._with_inside_done(**hints)
        form = importlib.import_module("hrsym.kernels.closed_forms").readable(integral)
        is_simple = isinstance(form, Integral) and not form.function.has(*NESTED, sp.core.function.AppliedUndef)
        return form._by_sympy() if is_simple else form

    def _eval_derivative(self, symbol: Expr) -> Expr:
        """Leibniz's rule. A limit that is clipped adds nothing, even if the integrand is singular there."""
        (y, lo, hi), *outer = self.limits
        if outer:
            return super()._eval_derivative(symbol)
        jumps = [node.args[0] for node in self.function.atoms(sp.Heaviside, sp.sign, sp.floor)]
        jumps += [node for node in self.function.atoms(sp.core.relational.Relational) if not isinstance(node, sp.Eq)]
        if moving := [jump for jump in jumps if {y, symbol} <= jump.free_symbols]:
            raise ModelError(
                f"cannot differentiate an integral whose jump at {spoken(moving[0])!s:.60} moves: use an exact method"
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
    sympys_own = sp.Sum

    def doit(self, **hints: Any) -> Expr:
        (*inner, (index, lo, hi)), term = self.limits, self.function
        if (hi - lo).is_Integer and -1 <= hi - lo < _MOST_WRITTEN_OUT and not term.has(re):
            term = Sum(term, *inner) if inner else term
            return sp.Add(*(substituted(term, index, lo + k).doit(**hints) for k in range(hi - lo + 1)))
        done = self._with_inside_done(**hints)
        return done if done.function.has(*NESTED, sp.erfc, sp.Piecewise) else done._by_sympy()

    def _eval_derivative(self, symbol: Expr) -> Expr:
        """SymPy's derivative of pⁿ divides by p, which may be zero."""
        if any(symbol in symbols_of(end) for _, *ends in self.limits for end in ends):
            return None
        term, visible = self.function, symbols_of(self.function)
        powers = (p for p in term.atoms(sp.Pow) if not p.exp.is_number and symbols_of(p) <= visible)
        slots = {p: sp.Dummy() for p in powers if symbol in symbols_of(p.base) - symbols_of(p.exp)}
        masked, step, slope = term.xreplace(slots), sp.Dummy(real=True), sp.Dummy()
        inside = masked.diff(symbol)
        for (base, n), slot in ((power.args, slot) for power, slot in slots.items()):
            lowered = sp.Piecewise((0, sp.Eq(n, 0)), (n * base ** (n - 1), True))
            moved = masked.xreplace({slot: slot + step * slope}).diff(step)  # a complex slope stays inside a real part
            inside += moved.xreplace({step: sp.S.Zero, slope: lowered * base.diff(symbol)})
        inside = inside.xreplace({slot: power for power, slot in slots.items()})
        return Sum(inside, *self.limits) if inside != 0 else sp.S.Zero


class Quadrature(Ordinary, sp.Function):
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

    def _pretty(self, printer: Any) -> Any:
        return printer._print(self.as_integral())


class Forms(sp.Function):
    """Equal expressions that round differently, the last being an integral. A kernel takes the first that serves."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Forms(*(form.diff(symbol) for form in self.args))


def without_deltas(expr: Expr) -> Expr:
    """A derivative away from the jumps."""
    return replaced(expr, (sp.DiracDelta,), lambda delta: sp.S.Zero)


class InverseFunction(Ordinary, sp.Function):
    """InverseFunction(Lambda(y, f), value, lo, hi): the y in [lo, hi] at which the increasing f takes the value."""

    is_real = True

    @property
    def is_number(self) -> bool:
        return not symbols_of(self) and self._has_values()

    def _eval_derivative(self, symbol: Expr) -> Expr:
        function, value = self.args[:2]
        (y,), f = function.variables, function.expr
        drift, slope = (substituted(without_deltas(form), y, self) for form in (f.diff(symbol), with_slope(f, y)[1]))
        return (value.diff(symbol) - drift) / slope

    def _reduced(self) -> Expr:
        function, value, lo, hi = self.args
        return value if function.expr == function.variables[0] and lo.is_infinite and hi.is_infinite else self

    def _plain_code(self, printer: Any) -> str:
        function, *others = self.args
        code = f"lambda {printer._print(function.variables[0])}: {printer._print(function.expr)}"
        return (
            f"{printer._module_format('hrsym.kernels.export.helpers.root')}({code}, {printer.stringify(others, ', ')})"
        )

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (y,), f, value = self.args[0].variables, self.args[0].expr, self.args[1]
        text = rf"\mathrm{{root}}_{{{printer._print(y)}}}\left({printer._print(f)} = {printer._print(value)}\right)"
        return f"{text}^{{{exp}}}" if exp else text


def substituted(expr: Expr, y: Expr, value: Expr) -> Expr:
    """With the free y replaced. An inner integral or function may use the same name."""
    if holds(expr, sp.Derivative):
        return rebound(expr, {y: value})
    inner = {node: node for node in expr.atoms(sp.Integral, sp.Sum, sp.Lambda) if y not in symbols_of(node)}
    return expr.xreplace(inner | {y: value})


def integral_over(variable: Expr, integrand: Expr, lo: Expr, hi: Expr) -> Expr:
    """An unevaluated integral, over a variable of its own."""
    if lo == hi or integrand == 0:
        return sp.S.Zero
    bound = fresh(variable.name, integrand)
    return Integral(integrand.xreplace({variable: bound}), (bound, lo, hi))


class At(sp.Function):
    """At(Lambda(y, f), place): f at the place, which a kernel evaluates once."""


NESTED = (Forms, sp.Integral, sp.Sum, InverseFunction, At, Quadrature)
