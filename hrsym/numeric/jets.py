"""Truncated Taylor series in z, with arrays as coefficients."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array, Expr


@dataclass(frozen=True)
class Jet:
    terms: list[Array]

    @staticmethod
    def of_derivatives(derivatives: list[Array]) -> "Jet":
        return Jet([value / math.factorial(k) if k > 1 else value for k, value in enumerate(derivatives)])

    @property
    def value(self) -> Array:
        return self.terms[0]

    def __add__(self, other: "Jet") -> "Jet":
        return Jet([left + right for left, right in zip(self.terms, other.terms)])

    def __mul__(self, other: "Jet") -> "Jet":
        length = min(len(self.terms), len(other.terms))
        return Jet([sum(self.terms[j] * other.terms[k - j] for j in range(k + 1)) for k in range(length)])

    def __truediv__(self, other: "Jet") -> "Jet":
        terms: list[Array] = []
        for k, term in enumerate(self.terms[: len(other.terms)]):
            terms.append((term - sum(terms[j] * other.terms[k - j] for j in range(k))) / other.value)
        return Jet(terms)

    def scaled(self, factor: Array, plus: Array = 0) -> "Jet":
        return Jet([self.value * factor + plus, *(term * factor for term in self.terms[1:])])

    def slope(self) -> "Jet":
        return Jet([term * k for k, term in enumerate(self.terms[1:], 1)])

    def summed(self) -> "Jet":
        """Added up over the quenched points."""
        return Jet([term.sum(axis=1) for term in self.terms])


@cache
def _monomials(expr: Expr) -> list[tuple[Expr, tuple[tuple[Expr, int], ...]]]:
    terms = (term.as_coeff_Mul() for term in sp.Add.make_args(sp.expand(expr)))
    return [(c, tuple((b, int(e)) for b, e in rest.as_powers_dict().items() if b != 1)) for c, rest in terms]


def polynomial(expr: Expr, jets: dict[Expr, Jet], ar: Arithmetic) -> Jet:
    """A SymPy polynomial, evaluated on jets."""
    first = next(iter(jets.values()))
    if len(first.terms) == 1:
        values = {symbol: jet.value for symbol, jet in jets.items()}
        return Jet([np.broadcast_to(evaluate(expr, values, ar).value, first.value.shape)])
    nothing = first.scaled(0)
    total, powers = nothing, {symbol: [jet] for symbol, jet in jets.items()}
    for coefficient, factors in _monomials(expr):
        term = None
        for symbol, exponent in factors:
            while len(powers[symbol]) < exponent:
                powers[symbol].append(powers[symbol][-1] * jets[symbol])
            term = powers[symbol][exponent - 1] if term is None else term * powers[symbol][exponent - 1]
        total += nothing.scaled(1, ar.number(coefficient)) if term is None else term.scaled(ar.number(coefficient))
    return total
