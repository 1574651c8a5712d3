"""Sums over N points at the mid-quantiles of a law μ, for a symbolic N.

By Euler and Maclaurin, with P the law's distribution function and ∂_P = ∂_x / μ,

    Σ F(x_k) = N ∫ μ F dx + Σ_m N^(1−m) [B_m({½ − NP}) ∂_P^(m−1) F] / m!

The bracket is taken between the ends of each stretch on which μ is smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from hrsym.errors import ModelError, warn
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import Sum, integral_over
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas
from hrsym.model.pieces import Piece
from hrsym.model.populations import Population
from hrsym.model.quantiles import mass_below, quantile
from hrsym.symbolic.templates import point

_rank = inner("k", integer=True)


@dataclass(frozen=True)
class Spread:
    """Those of `count` points at the law's mid-quantiles that lie in [lo, hi). If `discrete`, sums stay sums."""

    count: Expr
    law: tuple[Piece, ...]
    lo: Expr
    hi: Expr
    discrete: bool = False

    @property
    def pieces(self) -> list[Piece]:
        return [inside for piece in self.law for inside in piece.cut(self.lo, self.hi)]

    def _share_below(self, place: Expr) -> Expr:
        if all((place - piece.hi).is_extended_nonnegative or place == piece.hi for piece in self.law):
            return sp.S.One
        return sp.S.Zero if place == -sp.oo else mass_below(self.law, place)

    def total(self, term: Expr) -> Expr:
        """Of a term in `point`."""
        if self.discrete:
            first, after = (sp.ceiling(self.count * self._share_below(end) - sp.S.Half) for end in (self.lo, self.hi))
            place = quantile(self.law, (_rank + sp.S.Half) / self.count)
            return Sum(term.xreplace({point: place}), (_rank, first, after - 1))
        integrals = (
            readable(p.weight) * integral_over(point, p.unit_pdf(point) * term, p.lo, p.hi) for p in self.pieces
        )
        return self.count * sp.Add(*integrals)

    def _ends(self) -> Iterator[tuple[Expr, int, Expr, bool]]:
        """Of the smooth stretches: the place, +1 for an upper end, the density, and whether it is regular there."""
        try:
            edges = sorted({end for piece in self.pieces for end in (piece.lo, piece.hi)})
            stretches = [(lo, hi, [p for p in self.pieces if p.lo <= lo and hi <= p.hi]) for lo, hi in pairwise(edges)]
        except TypeError:
            if len(self.pieces) > 1:
                raise ModelError("cannot order the ends of a law of positions: give their symbols a sign") from None
            stretches = [(piece.lo, piece.hi, [piece]) for piece in self.pieces]
        for lo, hi, covering in stretches:
            if not covering:
                continue
            density = readable(sp.Add(*(piece.pdf(point) for piece in covering)))
            for end, sign in ((lo, -1), (hi, 1)):
                height = sp.S.Zero if end.is_infinite else density.xreplace({point: end})
                is_singular = height.has(sp.zoo, sp.nan) or sp.expand(height) == 0
                yield end, sign, density, not is_singular

    @property
    def has_regular_ends(self) -> bool:
        return all(is_regular for *_, is_regular in self._ends())

    def correction(self, term: Expr, order: int) -> Expr:
        """What the sum has beyond the integral, at this relative order in 1/N."""
        total = sp.S.Zero
        for end, sign, density, is_regular in self._ends():
            below = self.count * self._share_below(end)
            phase = sp.bernoulli(order, sp.S.Half if below.is_integer else sp.frac(sp.S.Half - below))
            if phase != 0 and (is_regular or order == 1):
                derivative = term
                for _ in range(order - 1):
                    derivative = derivative.diff(point) / density
                total += sign * phase * derivative.subs(point, end)
        return total * self.count ** (1 - order) / sp.factorial(order)


def warn_of_rough_sums(gas: Gas, population: Population, spread: Spread, time: Expr, order: int) -> None:
    """Euler and Maclaurin need a term that is smooth in the quantile."""
    if time == 0 or (not gas.is_brownian and any(piece.ends for piece in population.velocity.pieces)):
        warn(
            "a chance has a jump or a kink in the start, at t = 0 or with such a velocity law. That adds terms from "
            "order 1/N on, which oscillate in z and are left out: give a number for N to have them"
        )
    elif order > 1 and not spread.has_regular_ends:
        warn(
            f"{population.position} has an end that is infinite, or at which its density vanishes or diverges. "  # type: ignore[attr-defined]
            "What such an end adds past order 1/N is no whole power, and is left out: use Truncated, or a number for N"
        )
