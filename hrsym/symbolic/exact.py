"""Exact results as SymPy sums: coefficients of s^n in the generating function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Sum, re
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.symbolic.generating import Factor, factors, observed_weight, product
from hrsym.symbolic.groups import BELOW, groups, started_below
from hrsym.symbols import n, s, z

_WRITTEN_OUT = 8  # more distinct points than this are summed over roots of unity


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of a series in s, which vanish outside [lo, hi]."""

    inside: Callable[[Expr], Expr]
    lo: Expr
    hi: Expr

    def __call__(self, power: Expr) -> Expr:
        condition = sp.And(self.lo == -sp.oo or self.lo <= power, self.hi == sp.oo or power <= self.hi)
        return sp.S.Zero if condition == sp.false else sp.Piecewise((self.inside(power), condition), (0, True))

    def shifted(self, by: Expr, weight: Expr = sp.S.One) -> "Coefficients":
        return Coefficients(lambda power: weight * self.inside(power - by), self.lo + by, self.hi + by)

    def __mul__(self, other: "Coefficients") -> "Coefficients":
        if self.lo == self.hi:
            return other.shifted(self.lo, self.inside(self.lo))
        if other.lo == other.hi or (not (self.hi - self.lo).is_finite and (other.hi - other.lo).is_finite):
            return other * self

        def inside(power: Expr) -> Expr:
            j = sp.Dummy("j", integer=True)
            return total(lambda at: self.inside(at) * other(power - at), j, self.lo, self.hi, _WRITTEN_OUT)

        return Coefficients(inside, self.lo + other.lo, self.hi + other.hi)


def total(term: Callable[[Expr], Expr], index: Expr, lo: Expr, hi: Expr, written_out: float) -> Expr:
    if (hi - lo).is_Integer and hi - lo < written_out:
        return sp.Add(*(term(lo + k) for k in range(hi - lo + 1)))
    return Sum(term(index), (index, lo, hi))


def _binomial(count: Expr, chance: Expr, sign: int) -> Coefficients:
    def inside(power: Expr) -> Expr:
        return sp.binomial(count, sign * power) * chance ** (sign * power) * (1 - chance) ** (count - sign * power)

    return Coefficients(inside, *((sp.S.Zero, count) if sign > 0 else (-count, sp.S.Zero)))


def _poisson(rate: Expr, sign: int) -> Coefficients:
    def inside(power: Expr) -> Expr:
        return sp.exp(-rate) * rate ** (sign * power) / sp.factorial(sign * power)

    return Coefficients(inside, *((sp.S.Zero, sp.oo) if sign > 0 else (-sp.oo, sp.S.Zero)))


_ONE = Coefficients(lambda power: sp.S.One, sp.S.Zero, sp.S.Zero)


def _of_factor(factor: Factor) -> Coefficients:
    steps = [(chance, sign) for chance, sign in ((factor.plus, 1), (factor.minus, -1)) if chance != 0]
    if factor.count is None:
        return reduce(Coefficients.__mul__, (_poisson(*step) for step in steps), _ONE)
    if len(steps) < 2:
        return _binomial(factor.count, *steps[0]) if steps else _ONE

    def inside(power: Expr) -> Expr:
        down, count = sp.Dummy("j", integer=True), factor.count
        ways = sp.binomial(count, down) * sp.binomial(count - down, power + down)
        stay = (1 - factor.plus - factor.minus) ** (count - power - 2 * down)
        term = ways * factor.minus**down * factor.plus ** (power + down) * stay
        return Sum(term, (down, sp.Max(0, -power), sp.floor((count - power) / 2)))

    return Coefficients(inside, -factor.count, factor.count)


def discrete(all_factors: list[Factor]) -> list[Factor]:
    """With sums over points at quantiles left as sums."""
    return [
        replace(factor, spread=replace(factor.spread, discrete=True)) if factor.spread else factor
        for factor in all_factors
    ]


def _of_singles(singles: list[Factor], chosen: tuple[int, ...] | None) -> Coefficients:
    """The coefficients of the singles' product, times their observed weight if any are chosen."""
    lo = -sp.Add(*(single.count for single in singles if single.minus != 0 or BELOW in single.sources))
    hi = sp.Add(*(single.count for single in singles if single.plus != 0))
    if len(singles) > _WRITTEN_OUT or any(single.spread for single in singles):
        singles = discrete(singles)
        series = product(singles) * (1 if chosen is None else observed_weight(singles, chosen))
        # Their number is odd, so that no step vanishes at s = −1.
        nodes = int(hi - lo + 1) | 1 if (hi - lo).is_Integer else 2 * (hi - lo) + 1
        j = sp.Dummy("j", integer=True)
        root = sp.exp(2 * sp.pi * sp.I * j / nodes)
        on_circle = series.xreplace({s: root})
        return Coefficients(lambda power: Sum(re(on_circle / root**power), (j, 1, nodes)) / nodes, lo, hi)
    plain: dict[int, Expr] = {0: sp.S.One}
    marked: dict[int, Expr] = {}
    for single in singles:
        steps = {-1: single.minus, 0: 1 - single.minus - single.plus, 1: single.plus}
        sources = single.sources if single.index in (chosen or ()) else {}
        marked, plain = _sum_of_products((marked, steps), (plain, sources)), _sum_of_products((plain, steps))
    table = plain if chosen is None else marked
    return Coefficients(
        lambda power: sp.Piecewise(*((c, sp.Eq(power, k)) for k, c in table.items()), (0, True)), lo, hi
    )


def _sum_of_products(*pairs: tuple[dict[int, Expr], dict[int, Expr]]) -> dict[int, Expr]:
    coefficients: dict[int, Expr] = {}
    for left, right in pairs:
        for i, first in left.items():
            for j, second in right.items():
                coefficients[i + j] = coefficients.get(i + j, 0) + first * second
    return coefficients


def _singles_and_others(all_factors: list[Factor]) -> tuple[list[Factor], list[Factor]]:
    """Points that each have a factor of their own, and those that share one."""
    singles, shared = list[Factor](), list[Factor]()
    for factor in all_factors:
        (singles if factor.count == 1 or factor.spread else shared).append(factor)
    return singles, shared


def count_law(all_factors: list[Factor]) -> Coefficients:
    """The coefficients of G."""
    singles, many = _singles_and_others(all_factors)
    return reduce(Coefficients.__mul__, map(_of_factor, many), _of_singles(singles, None))


def observed_laws(all_factors: list[Factor], chosen: tuple[int, ...]) -> list[Coefficients]:
    """Series whose coefficients add up to those of W·G."""
    singles, many = _singles_and_others(all_factors)
    laws = [_of_singles(singles, chosen) * count_law(many)] if any(single.index in chosen for single in singles) else []
    for factor in (factor for factor in many if factor.index in chosen):
        fewer = factor if factor.count is None else replace(factor, count=factor.count - 1)
        others = count_law([other for other in all_factors if other is not factor]) * _of_factor(fewer)
        laws += [others.shifted(side, (factor.count or 1) * source) for side, source in factor.sources.items()]
    return laws


def rod_term(gas: Gas, weight: Expr, count: Expr, position: Expr) -> Expr:
    """A weight in z, moved to the rod that has this count."""
    if gas.in_box:
        weight = sp.Piecewise((weight, (z >= 0) & (z < gas.room)), (0, True))
    return weight.xreplace({z: position - gas.a * count - gas.offset})


def density(gas: Gas, position: Expr, time: Expr, moment: int, chosen: tuple[int, ...]) -> Expr:
    """Σ_n [sⁿ] W(s)·G(s), at z = X − a·n − offset."""
    all_factors = factors(gas, time, gas.anchor, moment, modes=True)
    has_deltas = any(source.has(sp.DiracDelta) for factor in all_factors for source in factor.sources.values())
    has_given_points = any(population.points for population in gas.populations)
    written_out = sp.oo if has_deltas else _WRITTEN_OUT if has_given_points else 1

    def summed(law: Coefficients) -> Expr:
        return total(lambda count: rod_term(gas, law.inside(count), count, position), n, law.lo, law.hi, written_out)

    return sp.Add(*map(summed, observed_laws(all_factors, chosen)))


def rod_density(gas: Gas, rank: Expr, position: Expr, time: Expr) -> Expr:
    """The law of the rod with `rank` others below it: one term of the density's sum."""
    if (started := started_below(groups(gas, gas.anchor))) is None:
        raise ModelError(
            f"the number of points below the anchor {gas.anchor} is not fixed: give numbers, or anchor at -oo"
        )
    count = rank - started
    laws = observed_laws(factors(gas, time, gas.anchor, 0, modes=True), gas.select(None))
    return rod_term(
        gas, sp.Add(*(law.inside(count) if len(laws) == 1 else law(count) for law in laws)), count, position
    )
