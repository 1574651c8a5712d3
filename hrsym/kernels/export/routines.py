"""Expressions as a list of small functions: one for each named part, integrand, summand and equation."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from hrsym.errors import ModelError
from hrsym.kernels import nodes
from hrsym.kernels.export.names import Names
from hrsym.kernels.nodes import InverseFunction, Quadrature
from hrsym.kernels.parts import Part, derivative_of, without_wrappers
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, holds, rebound, rebuilt, stand_in, symbols_of

_ERFC_UNDERFLOWS_FROM = 25
_MOST_BITS, _HIGHEST_PLAIN_POWER = 100, 8  # of factors that stay outside a product's logarithm
_ERFC_TERMS = 6  # of its asymptotic series


class Call(sp.Function):
    """Call(name, argument, ...)."""

    is_real = True


class Over(sp.Function):
    """Over(helper, routine, count, bound, ..., parameter, ...): a routine summed, integrated or solved."""

    is_real = True
    helper = property(lambda self: self.args[0].name)
    routine = property(lambda self: self.args[1].name)
    bounds = property(lambda self: self.args[3 : 3 + self.args[2]])
    parameters = property(lambda self: self.args[3 + self.args[2] :])


class loggamma(sp.Function):
    """SymPy's turns into log(gamma(N)), which overflows. Printers know it by its name."""

    is_real = True


class Exponential(sp.Function):
    """SymPy's would turn a sum of logarithms back into the product that overflows."""

    is_real = True


class Routine(NamedTuple):
    """A `looped` one is a function of its first parameter, to a helper."""

    name: str
    parameters: list[Expr]
    steps: list[tuple[Expr, Expr]]
    results: list[Expr]
    looped: bool


def undefined_derivative(e: Expr) -> tuple[str, tuple[int, ...], Sequence[Expr]] | None:
    """The name, the orders and the arguments of an undefined function or of a derivative of one."""
    derivative = e.expr if isinstance(e, sp.Subs) else e
    function = derivative.expr if isinstance(derivative, sp.Derivative) else derivative
    if not isinstance(function, AppliedUndef):
        return None
    counts = dict(derivative.variable_count) if function is not derivative else {}
    if not counts.keys() <= set(function.args):
        return None
    at = dict(zip(e.variables, e.point)) if isinstance(e, sp.Subs) else {}
    return function.name, tuple(int(counts.get(y, 0)) for y in function.args), [y.xreplace(at) for y in function.args]


def _log_erfc(y: Expr) -> Expr:
    """Where erfc underflows, erfc y = exp(−y²) / (y√π) · Σₖ (2k − 1)!! / (−2y²)ᵏ."""
    series = sum(sp.factorial2(2 * k - 1) * (-2 * y**2) ** -k for k in range(_ERFC_TERMS))
    far = sp.log(series / (y * sp.sqrt(sp.pi)), evaluate=False) - y**2
    return sp.Piecewise((sp.log(nodes.erfc(y)), y < _ERFC_UNDERFLOWS_FROM), (far, True))


def _is_huge(factor: Expr) -> bool:
    return bool(factor.is_Rational and abs(abs(factor.p).bit_length() - factor.q.bit_length()) > _MOST_BITS)


def _grows(factor: Expr) -> bool:
    return isinstance(factor, sp.exp) and not factor.has(sp.I) and not factor.args[0].could_extract_minus_sign()


def _may_overflow(product: Expr) -> bool:
    """A binomial, a factorial or a growing exponential does so long before its product with small chances."""
    factors = sp.Mul.make_args(product)
    has_counts = any(_is_huge(f) or isinstance(f.as_base_exp()[0], sp.factorial | sp.binomial) for f in factors)
    return has_counts or (any(map(_grows, factors)) and any(isinstance(f, sp.erfc) for f in factors))


def _in_logarithms(product: Expr) -> Expr:
    logs, others = [], []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if _is_huge(factor):
            logs.append(sp.Float(sp.log(abs(factor)).n(20)))
            others.append(sp.sign(factor))
        elif isinstance(base, sp.factorial):
            logs.append(power * loggamma(base.args[0] + 1))
        elif isinstance(base, sp.binomial):
            top, bottom = base.args
            logs += [power * sign * loggamma(y + 1) for sign, y in ((1, top), (-1, bottom), (-1, top - bottom))]
        elif factor.has(sp.I):
            others.append(factor)
        elif isinstance(base, sp.erfc) and power.is_positive:
            logs.append(power * _log_erfc(base.args[0]))
        elif base.is_number and base.is_positive and not power.is_number:
            logs.append(power * sp.log(base))
        elif not base.is_number and (not power.is_number or abs(power) > _HIGHEST_PLAIN_POWER):
            logs.append(sp.Piecewise((0, sp.Eq(power, 0)), (power * sp.log(sp.Abs(base, evaluate=False)), True)))
            others.append(sp.Piecewise((sp.cos(sp.pi * power), base < 0), (1, True)))
        else:
            others.append(factor)
    return sp.Mul(*others, Exponential(sp.Add(*logs)))


def _hoisted(e: Expr, known: frozenset[Expr], slot: Callable[[Expr], Expr]) -> Expr:
    """With slots for the integrals, sums and roots in known symbols alone, which a loop need not repeat."""
    if not holds(e, *nodes.NESTED) or isinstance(e, sp.Derivative | sp.Subs):
        return e
    if isinstance(e, (Part, *nodes.NESTED)) and symbols_of(e) <= known and not nodes.is_complex(e):
        return slot(e)
    if isinstance(e, Part):
        return Part(*e.args[:3], *(_hoisted(place, known, slot) for place in e.places))
    return e if isinstance(e, nodes.NESTED) else rebuilt(e, [_hoisted(argument, known, slot) for argument in e.args])


class Program:
    """`routines` are in the order of use, and the last gives the results. `externals` are the undefined functions."""

    def __init__(self, results: Sequence[Expr], variables: Sequence[Expr], name: str, names: Names) -> None:
        self.names, self.routines, self.externals, self.helpers = names, list[Routine](), dict[str, int](), set[str]()
        self._lowered, self._numbers = cache(self._lower), count(1)
        self._routine, self._slot, self._constants = cache(self._new_routine), cache(self._new_slot), dict[Expr, Expr]()
        name = names("result", name)
        for variable in variables:
            self.symbol(variable)
        self._add(name, list(variables), rebound(without_wrappers(sp.Tuple(*results))), looped=False)

    def symbol(self, symbol: Expr) -> str:
        return self.names(symbol, getattr(symbol, "name", str(symbol)))

    def _add(self, name: str, parameters: list[Expr], results: Sequence[Expr], looped: bool) -> None:
        lowered = [self._lowered(result) for result in results]
        temporaries = (sp.Dummy(f"c{k}", dummy_index=k) for k in count(1))
        steps, results = sp.cse(lowered, temporaries, order="none")
        self.routines.append(Routine(name, parameters, steps, list(results), looped))

    def _new_routine(self, stem: str, variables: tuple[Expr, ...], body: Expr, looped: bool) -> tuple[Expr, list[Expr]]:
        name = self.names((stem, variables, body), f"{stem}_{next(self._numbers)}" if looped else stem)
        parameters = sorted(symbols_of(body) - set(variables), key=sp.default_sort_key)
        self._add(name, [*variables, *parameters], [body], looped)
        return Str(name), parameters

    def _new_slot(self, constant: Expr) -> Expr:
        slot = stand_in(getattr(constant, "name", "constant") + "_value", len(self._constants), real=True)
        self._constants[slot] = constant
        return slot

    def _over(self, helper: str, stem: str, variable: Expr, body: Expr, *bounds: Expr) -> Expr:
        def real(real_body: Expr) -> Expr:
            hoisted = _hoisted(real_body, symbols_of(real_body) - {variable}, self._slot)
            name, parameters = self._routine(stem, (variable,), hoisted, True)
            given = (symbol if symbol in symbols_of(real_body) else self._constants[symbol] for symbol in parameters)
            return Over(Str(helper), name, len(bounds), *map(self._lowered, (*bounds, *given)))

        self.helpers.add(helper)
        if not nodes.is_complex(body):
            return real(body)
        return real(nodes.re(body)) + sp.I * real(nodes.re(-sp.I * body))

    def _lower(self, e: Expr) -> Expr:
        if not e.args or isinstance(e, sp.Indexed):
            return e
        if isinstance(e, sp.DiracDelta):
            raise ModelError("the result holds a δ function, which has no value: integrate it first")
        if isinstance(e, Part):
            body, stem = derivative_of(e.definition, e.order), e.name + f"_d{e.order}" * bool(e.order)
            name, parameters = self._routine(stem, e.definition.variables, body, False)
            return Call(name, *map(self._lowered, e.places), *parameters)
        if isinstance(e, sp.Integral | sp.Sum):
            *inner, (variable, *ends) = e.limits
            if len(ends) != 2:
                raise ModelError(f"{e!s:.80} has no limits: give a definite integral")
            helper, stem = ("integral", "integrand") if isinstance(e, sp.Integral) else ("summed", "term")
            return self._over(helper, stem, variable, e.func(e.function, *inner) if inner else e.function, *ends)
        if isinstance(e, InverseFunction):
            return self._over("root", "equation", e.args[0].variables[0], e.args[0].expr, *e.args[1:])
        if undefined := undefined_derivative(e):
            function, orders, arguments = undefined
            name = self.names((function, orders), function + f"_d{''.join(map(str, orders))}" * any(orders))
            self.externals[name] = len(arguments)
            return Call(Str(name), *map(self._lowered, arguments))
        if (spelled := _spelled(e)) != e:
            return self._lowered(spelled)
        if isinstance(e, sp.Derivative | sp.Subs):
            raise ModelError(f"{e!s:.80} cannot be carried out: substitute for what it differentiates")
        arguments = [self._lowered(argument) for argument in e.args]
        if isinstance(e, sp.erfc):
            return nodes.erfc(*arguments)
        return e.func(*arguments, evaluate=False) if isinstance(e, sp.Abs) else e.func(*arguments)


def _spelled(e: Expr) -> Expr:
    """In the operations that both languages have."""
    if isinstance(e, Quadrature):
        return e.as_integral()
    if isinstance(e, sp.Derivative):
        return sp.diff(*e.args)
    if isinstance(e, sp.Subs):
        return e.expr.replace(sp.Derivative, sp.diff).subs(list(zip(e.variables, e.point)))
    if isinstance(e, sp.erfinv):
        y = fresh("y", e)
        return InverseFunction(sp.Lambda(y, sp.erf(y)), e.args[0], -sp.oo, sp.oo)
    if isinstance(e, sp.Mod | sp.frac):
        y, period = (*e.args, sp.S.One)[:2]
        return y - period * sp.floor(y / period)
    if isinstance(e, sp.Heaviside | sp.sign):
        below, at_zero = (0, e.args[1]) if isinstance(e, sp.Heaviside) else (-1, 0)
        return sp.Piecewise((1, e.args[0] > 0), (below, e.args[0] < 0), (at_zero, True))
    if e.is_Mul and any(map(_grows, e.args)) and any(factor.is_Add and factor.has(sp.erfc) for factor in e.args):
        total = next(factor for factor in e.args if factor.is_Add and factor.has(sp.erfc))
        return sp.Add(*(sp.Mul(term, *(factor for factor in e.args if factor is not total)) for term in total.args))
    return _in_logarithms(e) if isinstance(e, sp.Expr) and _may_overflow(e) else e
