"""The density of two rods, as a formula."""

import sympy as sp

from hrsym.kernels.nodes import Sum
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.symbolic.exact import rod_term
from hrsym.symbolic.exact_observables import Node, count_range, joint, whole_index
from hrsym.symbolic.generating import factors
from hrsym.symbolic.groups import ABOVE
from hrsym.symbolic.probes import Mark, marker
from hrsym.symbols import n, z

gap = sp.Symbol("m", integer=True)  # the points between the two


def pair_weight(count: Expr, below_first: Expr, below_second: Expr) -> Expr:
    """The chance that n of the others are below the first z and m between, times the ways to choose the pair."""
    weight = below_first**n * (below_second - below_first) ** gap / (sp.factorial(n) * sp.factorial(gap))
    if count is None:
        return weight * sp.exp(-below_second)
    return (
        weight * sp.factorial(count) * (1 - below_second) ** (count - 2 - n - gap) / sp.factorial(count - 2 - n - gap)
    )


def density(gas: Gas, positions: tuple[Expr, ...], times: tuple[Expr, Expr], marks: tuple[Mark, Mark]) -> Expr:
    """At one time the rods are distinct. For one population the coefficients of G are then multinomial."""
    by_mark = [factors(gas, times[0], gas.anchor, mark.moment, modes=True) for mark in marks]
    if times[0] != times[1] or gas.anchor != -sp.oo or len(by_mark[0]) != 1 or by_mark[0][0].spread:
        first, second = (_node(gas, probe, positions[probe], marks[probe]) for probe in (0, 1))
        return joint(gas, times, first, second, distinct=True)
    (factor,), (other,) = by_mark
    tops = (sp.oo, sp.oo) if factor.count is None else (factor.count - 2 - n, factor.count - 2)

    def ordered(left: Expr, right: Expr, sources: list[Expr]) -> Expr:
        rods = (left, n), (right, n + 1 + gap)
        below = (factor.plus.xreplace({z: rod_term(gas, z, count, at)}) for at, count in rods)
        weight = pair_weight(factor.count, *below)
        weight *= sp.Mul(*(rod_term(gas, source, count, at) for source, (at, count) in zip(sources, rods)))
        return Sum(
            sp.Piecewise((weight, right - left >= gas.a * (1 + gap)), (0, True)), (gap, 0, tops[0]), (n, 0, tops[1])
        )

    sources = [factor.sources[ABOVE], other.sources[ABOVE]]
    return ordered(*positions, sources) + ordered(*positions[::-1], sources[::-1])  # type: ignore[call-arg]


def _node(gas: Gas, probe: int, position: Expr, mark: Mark) -> Node:
    (lo, hi), count = count_range(gas), whole_index("n", probe)
    inside = rod_term(gas, sp.S.One, count, position)
    at = position - gas.a * count - gas.offset
    return Node(at, marker(probe) ** -count, mark, lambda term: Sum(inside * term, (count, lo, hi - 1)))
