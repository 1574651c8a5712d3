"""G(s₁, …, s_k) for any number of probes, and the weight of a point that is marked at one of them, or at two."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, symbols_of
from hrsym.model.gas import Gas
from hrsym.model.laws import own_velocity
from hrsym.symbolic.cells import Question, cell_formula, crossing, place
from hrsym.symbolic.continuum import Spread
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.generating import field_name
from hrsym.symbolic.groups import ABOVE, BELOW, Group, each_point, groups, side_range
from hrsym.symbolic.templates import point


def marker(probe: int) -> Expr:
    return inner(f"s_{probe + 1}", commutative=True)


def named_cell(gas: Gas, group: Group, side: int, question: Question, times: Sequence[Expr]) -> Expr:
    """Its upper index lists the probes that it asks: each with its moment after a v, and a d for each derivative."""
    labels = [
        f"{probe + 1}" + f"v{asked.moment}" * bool(asked.moment) + "d" * (asked.derivative + (asked.kind == "source"))
        for probe, asked in enumerate(question)
        if asked
    ]
    is_source = any(asked and asked.kind == "source" for asked in question)
    name = field_name(gas, group, side, is_source)
    if labels not in (["1"], ["1d"]) or len(question) > 1:
        name += f"^({','.join(labels)})"
    chance = cell_formula(gas, group, side, question, times)
    variables = (*map(place, range(len(question))), point, own_velocity)
    return named(name, chance, *(variable for variable in variables if variable in symbols_of(chance)))


def spread_of(gas: Gas, group: Group, discrete: bool = False) -> Spread | None:
    if group.kind != "continuum":
        return None
    return Spread(group.count, group.population.starts, *side_range(gas.anchor, *group.sides), discrete)


def over_points(gas: Gas, group: Group, term: Expr, discrete: bool = False) -> Expr:
    """The sum of one point's term. That of Poisson points is their sum already."""
    if spread := spread_of(gas, group, discrete):
        return spread.total(term)
    if group.members:
        return sp.Add(*(term.xreplace(at) for at in each_point(group.columns)))
    return (group.count or 1) * term


class Mark(NamedTuple):
    """V^moment of a point at the probe, if it is of a chosen population and comes from one of these sides."""

    moment: int
    chosen: tuple[int, ...]
    sides: tuple[int, ...] = (BELOW, ABOVE)


@dataclass(frozen=True)
class Generating:
    """In each probe's `marker` and `place`. If `discrete`, sums over points at quantiles stay sums."""

    gas: Gas
    times: tuple[Expr, ...]
    discrete: bool = False

    def _one_point(self, group: Group, probes: Sequence[int], marks: dict[int, Mark]) -> Expr:
        """Crossing a probe multiplies a point's factor by s or 1/s. A point at a probe has the step of its side."""
        total = sp.S.Zero
        for side in group.sides:
            if not all(group.index in mark.chosen and side in mark.sides for mark in marks.values()):
                continue
            choices = [
                [(Quantity("source", marks[probe].moment), marker(probe) ** side)]
                if probe in marks
                else [(None, 1)] + [(crossing(side), marker(probe) ** (2 * side + 1) - 1)] * (probe in probes)
                for probe in range(len(self.times))
            ]
            for question, factors in (zip(*choice) for choice in product(*choices)):
                if any(question):
                    total += sp.Mul(*factors) * named_cell(self.gas, group, side, question, self.times)
        return total

    def __call__(self, probes: Sequence[int], marks: dict[int, Mark] | None = None) -> Expr:
        """G of some of the probes, times the weight of the marks.

        With a point's factor g, and w₁, w₂ and w₁₂ for that of a marked one, two marks give
        G·[Σ w₁/g · Σ w₂/g + Σ (w₁₂/g − w₁w₂/g²)]. For Poisson points g is 1 there, and the last term is absent.
        """
        marks = marks or {}
        plain, singles, joint = sp.S.One, dict.fromkeys(marks, sp.S.Zero), sp.S.Zero
        for group in groups(self.gas, self.gas.anchor):
            change = self._one_point(group, probes, {})
            step = sp.S.One if group.kind == "poisson" else 1 + change
            if group.kind in ("poisson", "continuum"):
                plain *= sp.exp(self._total(group, change if group.kind == "poisson" else sp.log(step)))
            elif group.members:
                plain *= sp.Mul(*(step.xreplace(at) for at in each_point(group.columns)))
            else:
                plain *= step**group.count
            once = {probe: self._one_point(group, probes, {probe: mark}) / step for probe, mark in marks.items()}
            singles = {probe: singles[probe] + self._total(group, once[probe]) for probe in marks}
            if len(marks) > 1:
                twice = self._one_point(group, probes, marks) / step
                joint += self._total(group, twice - sp.Mul(*once.values()) * int(group.kind != "poisson"))
        return plain * (sp.Mul(*singles.values()) + joint)

    def _total(self, group: Group, term: Expr) -> Expr:
        return over_points(self.gas, group, term, self.discrete)
