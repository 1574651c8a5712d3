"""Truncated Taylor series in z, with arrays as coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array, Expr


@dataclass(frozen=True)
class Jet:
    """`errors` bounds what the terms inherit from the derivatives of fields, in eps. None stands for nothing."""

    terms: list[Array]
    errors: "Jet | None" = None

    @staticmethod
    def of_derivatives(derivatives: list[Estimate]) -> "Jet":
        values, error_scales = (
            [term / math.factorial(k) if k > 1 else term for k, term in enumerate(column)]
            for column in zip(*derivatives)
        )
        errors = Jet([np.zeros_like(error_scales[0]), *map(abs, error_scales[1:])]) if len(values) > 1 else None
        return Jet(values, errors)

    @property
    def error(self) -> Array:
        return self.errors.value if self.errors else 0

    def __abs__(self) -> "Jet":
        return Jet([abs(term) for term in self.terms])

    def mapped(self, linear: Callable[[list[Array]], list[Array]]) -> "Jet":
        """Under a linear map of the terms, which has no negative weight."""
        return Jet(linear(self.terms), self.errors and self.errors.mapped(linear))

    @property
    def value(self) -> Array:
        return self.terms[0]

    def __add__(self, other: "Jet") -> "Jet":
        return Jet([left + right for left, right in zip(self.terms, other.terms)], _total(self.errors, other.errors))

    def __mul__(self, other: "Jet") -> "Jet":
        length = min(len(self.terms), len(other.terms))
        terms = [sum(self.terms[j] * other.terms[k - j] for j in range(k + 1)) for k in range(length)]
        return Jet(terms, _total(self.errors and self.errors * abs(other), other.errors and other.errors * abs(self)))

    def __truediv__(self, other: "Jet") -> "Jet":
        terms: list[Array] = []
        for k, term in enumerate(self.terms[: len(other.terms)]):
            terms.append((term - sum(terms[j] * other.terms[k - j] for j in range(k))) / other.value)
        errors = _total(self.errors, other.errors and other.errors * abs(Jet(terms)))
        return Jet(terms, errors and errors / Jet([abs(other.value), *(-abs(term) for term in other.terms[1:])]))

    def scaled(self, factor: Array, plus: Array = 0) -> "Jet":
        terms = [self.value * factor + plus, *(term * factor for term in self.terms[1:])]
        return Jet(terms, self.errors.scaled(abs(factor)) if self.errors and np.any(factor != 0) else None)

    def slope(self) -> "Jet":
        return self.mapped(lambda terms: [term * k for k, term in enumerate(terms[1:], 1)])

    def summed(self) -> "Jet":
        """Added up over the quenched points."""
        return self.mapped(lambda terms: [term.sum(axis=1) for term in terms])

    def primitive(self) -> "Jet":
        """The one that starts from zero."""
        return self.mapped(lambda terms: [np.zeros_like(terms[0]), *(term / k for k, term in enumerate(terms, 1))])


def _total(first: Jet | None, second: Jet | None) -> Jet | None:
    return first + second if first and second else first or second


@cache
def _monomials(expr: Expr) -> list[tuple[Expr, tuple[tuple[Expr, int], ...]]]:
    terms = (term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand(expr)))
    return [(c, tuple((b, int(e)) for b, e in rest.as_powers_dict().items() if b != 1)) for c, rest in terms]


def polynomial(expr: Expr, jets: dict[Expr, Jet], arithmetic: Arithmetic) -> Jet:
    """A SymPy polynomial, evaluated on jets."""
    first = next(iter(jets.values()))
    if len(first.terms) == 1:
        values = {symbol: jet.value for symbol, jet in jets.items()}
        return Jet([np.broadcast_to(evaluate(expr, values, arithmetic).value, first.value.shape)])
    nothing = first.scaled(0)
    total, powers = nothing, {symbol: [jet] for symbol, jet in jets.items()}
    for coefficient, factors in _monomials(expr):
        term = None
        for symbol, exponent in factors:
            while len(powers[symbol]) < exponent:
                powers[symbol].append(powers[symbol][-1] * jets[symbol])
            term = powers[symbol][exponent - 1] if term is None else term * powers[symbol][exponent - 1]
        factor = arithmetic.number(coefficient)
        total += nothing.scaled(1, factor) if term is None else term.scaled(factor)
    return total
