"""Expressions as a list of small functions: one for each named part, integrand, summand and equation."""

from collections.abc import Sequence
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
from hrsym.kernels.variables import fresh, rebound, symbols_of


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


def _in_logarithms(product: Expr) -> Expr:
    """A binomial or a factorial overflows long before its product with powers of chances does."""
    logs, others = [], []
    for factor in sp.Mul.make_args(product):
        base, power = factor.as_base_exp()
        if isinstance(base, sp.factorial):
            logs.append(power * loggamma(base.args[0] + 1))
        elif isinstance(base, sp.binomial):
            top, bottom = base.args
            gammas = ((1, top), (-1, bottom), (-1, top - bottom))
            logs += [power * sign * loggamma(y + 1) for sign, y in gammas]
        elif isinstance(factor, sp.exp) and not factor.has(sp.I):
            logs.append(power)
        elif not power.is_number and base.is_number and base.is_positive:
            logs.append(power * sp.log(base))
        elif not (power.is_number or base.is_number or base.has(sp.I)):
            logs.append(sp.Piecewise((0, sp.Eq(power, 0)), (power * sp.log(sp.Abs(base, evaluate=False)), True)))
            others.append(sp.Piecewise((sp.cos(sp.pi * power, evaluate=False), base < 0), (1, True)))
        else:
            others.append(factor)
    return sp.Mul(*others, sp.exp(sp.Add(*logs), evaluate=False))


def _has_counts(e: Expr) -> bool:
    return any(isinstance(factor.as_base_exp()[0], sp.factorial | sp.binomial) for factor in sp.Mul.make_args(e))


class Program:
    """`routines` are in the order of use, and the last gives the results. `externals` are the undefined functions."""

    def __init__(self, results: Sequence[Expr], variables: Sequence[Expr], name: str, names: Names) -> None:
        self.names, self.routines, self.externals, self.helpers = names, list[Routine](), dict[str, int](), set[str]()
        self._lowered, self._numbers = cache(self._lower), count(1)
        self._routine = cache(self._new_routine)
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

    def _over(self, helper: str, stem: str, variable: Expr, body: Expr, *bounds: Expr) -> Expr:
        def real(part: Expr) -> Expr:
            name, parameters = self._routine(stem, (variable,), part, True)
            return Over(Str(helper), name, len(bounds), *map(self._lowered, bounds), *parameters)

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
        if found := undefined_derivative(e):
            function, orders, arguments = found
            name = self.names(found[:2], function + f"_d{''.join(map(str, orders))}" * any(orders))
            self.externals[name] = len(arguments)
            return Call(Str(name), *map(self._lowered, arguments))
        if (spelled := _spelled(e)) != e:
            return self._lowered(spelled)
        if isinstance(e, sp.Derivative | sp.Subs):
            raise ModelError(f"{e!s:.80} cannot be carried out: substitute for what it differentiates")
        arguments = [self._lowered(argument) for argument in e.args]
        if isinstance(e, sp.erfc):
            return nodes.erfc(*arguments)
        return e.func(*arguments, evaluate=False) if isinstance(e, sp.Abs | sp.exp) else e.func(*arguments)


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
    return _in_logarithms(e) if isinstance(e, sp.Expr) and _has_counts(e) else e
