"""The user's symbols under private names while a formula is derived, so that none can be captured.

A stand-in also knows what the model implies: that a temperature is positive, or N whole.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.finish import finished, polished, with_distinct_names
from hrsym.kernels.parts import Where
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import stand_in
from hrsym.model.display import Shown
from hrsym.model.flights import Ballistic
from hrsym.model.gas import Gas
from hrsym.model.laws import Law
from hrsym.model.populations import Poisson
from hrsym.symbols import X, x

_PLACES = ("positions", "x0")  # the only fields in which x is a parameter, and not a point's start


def _implied(gas: Gas) -> Iterator[tuple[Expr, str]]:
    yield from ((value, "positive") for value in (gas.a, getattr(gas.geometry, "L", sp.S.One)))
    yield from ((gas.flight.parameters[name], "positive") for name in gas.flight.positives)
    yield getattr(gas, "density", sp.S.One), "positive"
    for population in gas.populations:
        laws = (population.velocity, *([population.position] if hasattr(population, "position") else []))
        yield from ((value, "positive") for law in laws for _, value in law.positives)
        if isinstance(population, Poisson):
            yield population.density, "positive"
        else:
            yield from ((population.count, "positive"), (population.count, "integer"))


def _renamed(value: Any, names: dict[Expr, Expr]) -> Any:
    if isinstance(value, tuple):
        return tuple(_renamed(item, names) for item in value)
    if not isinstance(value, Shown):
        return value.xreplace(names) if isinstance(value, sp.Basic) else value
    parameters = {old: new for old, new in names.items() if old != x}
    renamed = copy.copy(value)  # takes the fields, and not what was cached from them
    if isinstance(value, Law):
        variable, *ends = value.domain
        inside = {old: new for old, new in parameters.items() if old != variable}
        renamed._set(expr=value.expr.xreplace(inside), domain=(variable, *_renamed(tuple(ends), parameters)))
        return renamed
    if isinstance(value, Ballistic):
        parameters.pop(X, None)  # the potential's own variable
    for field, content in value.__getstate__().items():
        renamed._set(**{field: _renamed(content, names if field in (*_PLACES, "populations") else parameters)})
    return renamed


class Aliases:
    """For a gas and the other values of a request. `times` are positive, and `counts` whole."""

    def __init__(self, gas: Gas, values: Sequence[Expr] = (), times: Sequence[Expr] = (), counts: Sequence[Expr] = ()):
        facts = _facts([*_implied(gas), *((time, "positive") for time in times), *((n, "integer") for n in counts)])
        symbols = sorted(gas.free_symbols | sp.Tuple(*values, *times, *counts).free_symbols, key=sp.default_sort_key)
        self.inward = {symbol: _stand_in(symbol, k, facts) for k, symbol in enumerate(symbols)}
        self.gas: Gas = _renamed(gas, self.inward) if gas.free_symbols else gas

    def __call__(self, value: Expr) -> Expr:
        return sp.sympify(value).xreplace(self.inward)

    def result(self, formula: Expr) -> Expr:
        return finished(formula, {new: old for old, new in self.inward.items()})

    def series(self, coefficients: dict[Expr, Expr]) -> Expr:
        """A result that stays sorted by these powers."""
        outward = {new: old for old, new in self.inward.items()}
        terms = (polished(factor, outward) * power.xreplace(outward) for power, factor in coefficients.items())
        return Where(with_distinct_names(sp.Add(*terms)))

    def require_absent(self, call: str, *variables: Expr) -> None:
        """For a result that has variables of its own."""
        if clash := [symbol for symbol in variables if symbol in self.inward]:
            raise ModelError(f"{call} is a function of {clash[0]}, which is also one of your symbols: rename yours")


def _facts(implied: list[tuple[Expr, str]]) -> set[tuple[Expr, str]]:
    """Of single symbols. If N and N/φ are positive, so is φ."""
    facts = {(value, fact) for value, fact in implied if value.is_symbol}
    products = [sp.Mul.make_args(value) for value, fact in implied if fact == "positive"]
    for factors in products * 2:  # twice, since one product may settle another
        powers = [factor.as_base_exp() for factor in factors]
        unknown = [(base, n) for base, n in powers if not (base.is_positive or (base, "positive") in facts)]
        if len(unknown) == 1:
            ((base, exponent),) = unknown
            if base.is_symbol and exponent.is_odd:
                facts.add((base, "positive"))
    return {(symbol, fact) for symbol, fact in facts if symbol != x}


def _stand_in(symbol: Expr, number: int, facts: set[tuple[Expr, str]]) -> Expr:
    wanted = {"real"} | {fact for value, fact in facts if value == symbol}
    known = {fact: truth for fact, truth in symbol.assumptions0.items() if truth is not None}
    if any(known.get(fact) is False for fact in wanted):
        wanted = set()
    return stand_in(str(symbol), number, **known | dict.fromkeys(wanted, True))
