"""The front of a beam: where the Euler density jumps, and how the count's fluctuation smears the jump."""

from typing import NamedTuple

import sympy as sp

from hrsym.kernels.nodes import erfc
from hrsym.kernels.parts import named, unfolded
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.symbolic.cumulants import cumulants, euler_map, moments
from hrsym.symbolic.generating import factors, observed_weight, product
from hrsym.symbols import z


def beam_end(gas: Gas, index: int, time: Expr) -> Expr:
    beam = gas.populations[index]
    return sp.Max(*(piece.hi for piece in beam.starts)) + beam.velocity.value * time


class Edge(NamedTuple):
    position: Expr
    width: Expr


def edge(gas: Gas, index: int, time: Expr) -> Edge:
    """X = z + aκ₁ and a√κ₂, at the z where the beam's points end."""
    end = beam_end(gas, index, time)
    mean, variance = (k.xreplace({z: end}) for k in cumulants(product(factors(gas, time, gas.anchor)), 2))
    return Edge(euler_map(end, mean, gas.a), gas.a * sp.sqrt(variance))


def _beside(expr: Expr, place: Expr, side: int) -> Expr:
    """The limit as z tends to the place from below (−1) or above (+1)."""

    def decided(test: Expr) -> Expr:
        gap = test.lhs - test.rhs
        return (
            test.func(side * gap.diff(z), 0) if z in gap.free_symbols and sp.expand(gap.subs(z, place)) == 0 else test
        )

    return unfolded(expr).replace(lambda node: node.is_Relational, decided).xreplace({z: place})


def scaling_function(gas: Gas, index: int, time: Expr, y: Expr, moment: int, chosen: tuple[int, ...]) -> Expr:
    """The density at y widths from the front. The whole Euler profile is shifted by a Gaussian amount."""
    observed, everyone = (
        moments(observed_weight(factors(gas, time, gas.anchor, power), group), 0)[0]
        for power, group in ((moment, chosen), (0, gas.select(None)))
    )
    end, total = beam_end(gas, index, time), sp.S.Zero
    for side, name in ((-1, "q_behind"), (1, "q_ahead")):
        euler = _beside(observed, end, side) / (1 + gas.a * _beside(everyone, end, side))
        total += named(name, euler) * erfc(-side * y / sp.sqrt(2)) / 2
    return total
