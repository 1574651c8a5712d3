"""The generating function G(s; z, t) of the count n: one factor for each independent point."""

from dataclasses import dataclass

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity, formula
from hrsym.symbolic.groups import ABOVE, BELOW, groups, point
from hrsym.symbols import s


def step(minus: Expr, plus: Expr) -> Expr:
    """⟨s^n⟩ for one point, which adds −1 or +1 with these probabilities, and else nothing."""
    return 1 + (s - 1) * plus + (1 / s - 1) * minus


@dataclass(frozen=True)
class Factor:
    """`count` points that step alike, or a Poisson number of them if it is None. `sources` holds w by side."""

    index: int
    count: Expr
    minus: Expr
    plus: Expr
    sources: dict[int, Expr]

    @property
    def expr(self) -> Expr:
        one = step(self.minus, self.plus)
        return sp.exp(one - 1) if self.count is None else one**self.count

    @property
    def observed(self) -> Expr:
        """The weight of observing one of these points at z, over G: its own step gives way to its side's."""
        marked = sp.Add(*(weight * s**side for side, weight in self.sources.items()))
        return marked if self.count is None else self.count * marked / step(self.minus, self.plus)


def factors(gas: Gas, time: Expr, anchor: Expr, moment: int | None = None, *, modes: bool = False) -> list[Factor]:
    """The gas's factors, with the sources of a moment if one is given."""
    found = []
    for group in groups(gas, anchor):
        minus, plus = (
            formula(gas, group, side, crossing, time, modes=modes) if side in group.sides else sp.S.Zero
            for side, crossing in ((BELOW, ABOVE_Z), (ABOVE, BELOW_Z))
        )
        sources = {
            side: formula(gas, group, side, Quantity("source", moment or 0), time, modes=modes)
            for side in (group.sides if moment is not None else ())
        }
        if group.kind != "quenched":
            found.append(Factor(group.index, group.count, minus, plus, sources))
        for position in group.points:
            at = {point: position}
            own = {side: source.xreplace(at) for side, source in sources.items()}
            found.append(Factor(group.index, sp.S.One, minus.xreplace(at), plus.xreplace(at), own))
    return found


def product(parts: list[Factor]) -> Expr:
    return sp.Mul(*(part.expr for part in parts))


def observed_weight(parts: list[Factor], chosen: tuple[int, ...]) -> Expr:
    """W(s): the coefficient of s^n in W·G is the weight of a chosen rod at z with count n."""
    return sp.Add(*(part.observed for part in parts if part.index in chosen))
