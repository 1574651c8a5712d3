"""Truncated power series. Their coefficients are arrays of floats, of mpmath's numbers or of SymPy's polynomials."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from operator import add
from typing import Any

import numpy as np

from hrsym.kernels.types import Array

Exponents = tuple[int, ...]


def boxed(element: Any) -> Array:
    """An array of one polynomial. NumPy would take the polynomial itself for a container."""
    box = np.empty(1, object)
    box[0] = element
    return box


@cache
def exponents_up_to(degree: int, variables: int) -> tuple[Exponents, ...]:
    """In rising degree, so that a shorter series is the start of a longer one."""
    return tuple(sorted((e for e in product(range(degree + 1), repeat=variables) if sum(e) <= degree), key=sum))


@cache
def _products(degree: int, variables: int) -> tuple[Array, Array, Array]:
    """The indices of the factors of each term of a product, and where each coefficient's terms begin."""
    index = {exponents: k for k, exponents in enumerate(exponents_up_to(degree, variables))}
    splits = [
        [
            (index[left], index[tuple(np.subtract(exponents, left))])
            for left in product(*(range(n + 1) for n in exponents))
        ]
        for exponents in index
    ]
    first, second = np.concatenate(splits).T
    return first, second, np.cumsum([0, *map(len, splits[:-1])])


@cache
def _raised(degree: int, variables: int, variable: int) -> tuple[Array, Array]:
    """For each term below this degree: its index once it is multiplied by a variable, and that variable's power."""
    everything = exponents_up_to(degree, variables)
    raised = [
        tuple(n + (k == variable) for k, n in enumerate(exponents))
        for exponents in exponents_up_to(degree - 1, variables)
    ]
    powers = [exponents[variable] for exponents in raised]
    return np.array(list(map(everything.index, raised)), int), np.array(powers, int)


@dataclass(frozen=True)
class Taylor:
    """In several variables. The first axis of `terms` follows `exponents_up_to`."""

    terms: Array
    degree: int
    variables: int

    def up_to(self, degree: int) -> "Taylor":
        degree = min(degree, self.degree)
        return Taylor(self.terms[: len(exponents_up_to(degree, self.variables))], degree, self.variables)

    def mapped(self, linear: Callable[[Array], Array]) -> "Taylor":
        return Taylor(linear(self.terms), self.degree, self.variables)

    def times(self, factor: Any, divisor: int = 1) -> "Taylor":
        return self.mapped(lambda terms: terms * factor / divisor if divisor != 1 else terms * factor)

    def plus(self, constant: Any) -> "Taylor":
        return self.mapped(lambda terms: np.concatenate([terms[:1] + constant, terms[1:]]))

    def __add__(self, other: "Taylor") -> "Taylor":
        return self.up_to(other.degree).mapped(lambda terms: terms + other.terms[: len(terms)])

    def __mul__(self, other: "Taylor") -> "Taylor":
        left, right, firsts = _products(degree := min(self.degree, other.degree), self.variables)
        return Taylor(np.add.reduceat(self.terms[left] * other.terms[right], firsts), degree, self.variables)

    def slope(self, variable: int) -> "Taylor":
        index, powers = _raised(self.degree, self.variables, variable)
        powers = powers.astype(self.terms.dtype).reshape(-1, *[1] * (self.terms.ndim - 1))
        return Taylor(self.terms[index] * powers, self.degree - 1, self.variables)

    def times_variable(self, variable: int) -> "Taylor":
        index, terms = _raised(self.degree, self.variables, variable)[0], self.terms * 0
        terms[index] = self.terms[: len(index)]
        return Taylor(terms, self.degree, self.variables)

    def inverse(self, of_value: Any) -> "Taylor":
        """1/(c + h) = (1/c) Σ (−h/c)^k, given the inverse of the constant term c."""
        rest, geometric = self.plus(-self.terms[:1]).times(-of_value), self.times(0).plus(1)
        for _ in range(self.degree):
            geometric = (geometric * rest).plus(1)
        return geometric.times(of_value)


Series = dict[Exponents, Taylor]  # in markers. The first exponent is an order, and the others give a term its degree.
Needed = Callable[[Exponents], int]  # the degree of a term's Taylor series, or −1 if the term is of no use


def accumulate(series: Series, exponents: Exponents, term: Taylor) -> None:
    series[exponents] = series[exponents] + term if exponents in series else term


def _by_degree(levels: dict[int, Series]) -> Iterator[tuple[int, Exponents, Taylor]]:
    """Higher levels may grow meanwhile."""
    while levels:
        degree = min(levels)
        yield from ((degree, *item) for item in levels.pop(degree).items())


def _spread(levels: dict[int, Series], exponents: Exponents, term: Taylor, factors: Series, needed: Needed) -> None:
    for of_factor, factor in factors.items():
        if (degree := needed(both := tuple(map(add, exponents, of_factor)))) >= 0:
            accumulate(levels[sum(both[1:])], both, term.up_to(degree) * factor)


def _weighted(series: Series) -> dict[int, Series]:
    levels: dict[int, Series] = defaultdict(dict)
    for exponents, term in series.items():
        levels[sum(exponents[1:])][exponents] = term.times(sum(exponents[1:]))
    return levels


def expm1(series: Series, needed: Needed) -> Series:
    """F = exp(K) − 1, from E F = (1 + F)·E K, where E multiplies each term by its degree."""
    levels, exponential = _weighted(series), {}
    factors = {exponents: term for level in levels.values() for exponents, term in level.items()}
    for degree, exponents, term in _by_degree(levels):
        exponential[exponents] = term.times(1, degree)
        _spread(levels, exponents, exponential[exponents], factors, needed)
    return exponential


def log1p(series: Series, needed: Needed) -> Series:
    """K = log(1 + F), from the same equation."""
    levels, logarithm = _weighted(series), {}
    for degree, exponents, term in _by_degree(levels):
        logarithm[exponents] = term.times(1, degree)
        _spread(levels, exponents, term.times(-1), series, needed)
    return logarithm
