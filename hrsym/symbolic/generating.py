"""The generating function G(s; z, t) of the count n: one factor for each independent point."""

from dataclasses import dataclass
from functools import partial

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Sum
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas
from hrsym.model.laws import own_velocity
from hrsym.model.populations import Tracer
from hrsym.symbolic.continuum import Spread
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity, formula
from hrsym.symbolic.groups import ABOVE, BELOW, Group, each_point, groups, side_range
from hrsym.symbolic.templates import point
from hrsym.symbols import V, s, z

_CHANCES = {"annealed": "p", "poisson": "F"}  # their names; from a given start, g


def step(minus: Expr, plus: Expr) -> Expr:
    """⟨s^n⟩ for one point, which adds −1 or +1 with these probabilities, and else nothing."""
    return 1 + (s - 1) * plus + (1 / s - 1) * minus


@dataclass(frozen=True)
class Factor:
    """`count` points that step alike, or a Poisson number of them if it is None. `sources` holds w by side.

    With a `spread`, the chances are those of one `point`, and the spread sums over the points.
    """

    index: int
    count: Expr
    minus: Expr
    plus: Expr
    sources: dict[int, Expr]
    spread: Spread | None = None

    @property
    def log(self) -> Expr:
        of_point = step(self.minus, self.plus)
        if self.spread:
            return self.spread.total(sp.log(of_point))
        return of_point - 1 if self.count is None else self.count * sp.log(of_point)

    @property
    def expr(self) -> Expr:
        return sp.exp(self.log) if self.count is None or self.spread else step(self.minus, self.plus) ** self.count

    @property
    def marked(self) -> Expr:
        return sp.Add(*(weight * s**side for side, weight in self.sources.items()))

    @property
    def observed(self) -> Expr:
        """The weight of observing one of these points at z, over G: its own step gives way to its side's."""
        if self.spread:
            return self.spread.total(self.marked / step(self.minus, self.plus))
        return self.marked if self.count is None else self.count * self.marked / step(self.minus, self.plus)


def field_name(gas: Gas, group: Group, side: int, is_source: bool) -> str:
    """A source is called w. A bar marks points from below the anchor."""
    several = sum(not isinstance(population, Tracer) for population in gas.populations) > 1
    return (
        ("w" if is_source else _CHANCES.get(group.kind, "g"))
        + "bar" * (side == BELOW)
        + f"_{group.index + 1}" * several
    )


def _named_field(gas: Gas, group: Group, time: Expr, modes: bool, side: int, quantity: Quantity) -> Expr:
    name = field_name(gas, group, side, quantity.kind == "source")
    field = formula(gas, group, side, quantity, time, modes=modes)
    return named(name, field, z, *(variable for variable in (point, own_velocity, V) if field.has(variable)))


def factors(gas: Gas, time: Expr, anchor: Expr, moment: int | None = None, *, modes: bool = False) -> list[Factor]:
    """The gas's factors, with the sources of a moment if one is given."""
    all_factors = []
    for group in groups(gas, anchor):
        field = partial(_named_field, gas, group, time, modes)
        minus, plus = (
            field(side, crossing) if side in group.sides else sp.S.Zero
            for side, crossing in ((BELOW, ABOVE_Z), (ABOVE, BELOW_Z))
        )
        sources = {side: field(side, Quantity("source", moment)) for side in group.sides} if moment is not None else {}
        if group.kind == "continuum":
            (side,) = group.sides
            spread = Spread(group.count, group.population.starts, *side_range(anchor, side))
            all_factors.append(Factor(group.index, group.count, minus, plus, sources, spread))
        elif group.kind != "quenched":
            all_factors.append(Factor(group.index, group.count, minus, plus, sources))
        for at in each_point(group.columns):
            sources_at = {side: source.xreplace(at) for side, source in sources.items()}
            all_factors.append(Factor(group.index, sp.S.One, minus.xreplace(at), plus.xreplace(at), sources_at))
    return all_factors


def product(all_factors: list[Factor]) -> Expr:
    return sp.Mul(*(factor.expr for factor in all_factors))


def ring_factors(gas: Gas, time: Expr) -> list[Factor]:
    """A point that has flown to y on the unrolled line adds its winding number ceil((z − y)/room) to the count.

    Its factor is that of a step, if each image of z that it has crossed counts with a further power of s or 1/s.
    """
    line, k, all_factors = Gas(*gas.populations, a=gas.a, flight=gas.flight), inner("k", integer=True), []
    for group in groups(line, line.anchor):
        if group.kind == "continuum":
            raise ModelError("G on a Ring needs the number of quenched points: give N")
        below = _named_field(line, group, time, False, ABOVE, BELOW_Z)
        above = formula(line, group, ABOVE, ABOVE_Z, time)
        above = named(
            field_name(line, group, BELOW, False), above, z, *(symbol for symbol in group.columns if above.has(symbol))
        )
        plus = Sum(s**k * below.xreplace({z: z - k * gas.room}), (k, 0, sp.oo))
        minus = Sum(s**-k * above.xreplace({z: z + (k + 1) * gas.room}), (k, 0, sp.oo))
        for at in each_point(group.columns) or [{}]:
            count = sp.S.One if at else group.count
            all_factors.append(Factor(group.index, count, minus.xreplace(at), plus.xreplace(at), {}))
    return all_factors


def observed_weight(all_factors: list[Factor], chosen: tuple[int, ...]) -> Expr:
    """W(s): the coefficient of s^n in W·G is the weight of a chosen rod at z with count n."""
    return sp.Add(*(factor.observed for factor in all_factors if factor.index in chosen))
