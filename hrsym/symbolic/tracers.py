"""A tracer's formulas. It moves by v₀t + a·n, with the count anchored at its start and taken at its end."""

import math
from dataclasses import dataclass

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels import asymptotics
from hrsym.kernels.finish import polished
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.machine.properties import cached_property
from hrsym.model.gas import Gas
from hrsym.model.tails import tail_power
from hrsym.symbolic import box, expansions, long_times, rates
from hrsym.symbolic.continuum import warn_of_rough_sums
from hrsym.symbolic.cumulants import cumulants
from hrsym.symbolic.exact import count_law
from hrsym.symbolic.generating import Factor, factors, product, step
from hrsym.symbols import s, z


@dataclass(frozen=True)
class Jumps:
    """Of the tracer that is the population with this index."""

    gas: Gas
    t: Expr
    index: int

    @property
    def start(self) -> Expr:
        return self.gas.populations[self.index].points[0]

    @cached_property
    def end(self) -> Expr:
        free = self.start + self.gas.populations[self.index].v0 * self.t
        return box.fold(free).xreplace({box.room: self.gas.room}) if self.gas.in_box else free

    @cached_property
    def tied(self) -> int:
        """Tracers that share this one's start are ordered as they were listed."""
        return sum(getattr(other, "x0", None) == self.start for other in self.gas.populations[: self.index])

    @cached_property
    def _factors(self) -> list[Factor]:
        return [factor for factor in factors(self.gas, self.t, self.start, modes=True) if factor.index != self.index]

    def generating_function(self) -> Expr:
        return product(self._factors).xreplace({z: self.end}) / s**self.tied

    def pmf(self, count: Expr) -> Expr:
        return count_law(self._factors)(count + self.tied).xreplace({z: self.end})

    def cumulant(self, k: int) -> Expr:
        """Of the displacement."""
        return (self.end - self.start) * int(k == 1) + self.gas.a**k * cumulants(self.generating_function(), k)[-1]

    def characteristic(self, alpha: Expr) -> Expr:
        turned = self.generating_function().xreplace({s: sp.exp(-sp.I * alpha * self.gas.a)})
        return sp.exp(-sp.I * alpha * (self.end - self.start)) * turned

    def edgeworth(self, count: Expr, order: int) -> Expr:
        kappas = enumerate(cumulants(self.generating_function(), order + 2), 1)
        mean, variance, *higher = (named(f"kappa_{j}", polished(kappa)) for j, kappa in kappas)
        values = {expansions.kappa(j): kappa for j, kappa in enumerate([sp.S.Zero, *higher], 2)}
        values |= {expansions.distance: count - mean, expansions.variance: variance}
        return sp.Add(*expansions.edgeworth_terms(order)).xreplace(values)

    def rate(self, count: Expr) -> Expr:
        def most_steps(way: str) -> Expr:
            counts = (factor.count for factor in self._factors if getattr(factor, way) != 0)
            return sp.Add(*(sp.oo if points is None else points for points in counts))

        lo, hi = -most_steps("minus") - self.tied, most_steps("plus") - self.tied
        if count in (lo, hi):
            return -sp.log(self.pmf(count))
        if lo == hi or (count - lo).is_negative or (count - hi).is_positive:
            return sp.oo
        return rates.rate(self._factors, count + self.tied).xreplace({z: self.end})

    def cumulant_by_power(self, k: int, large: Expr, order: int) -> dict[int, Expr]:
        """Its coefficients in a large symbol, down to the power −order."""
        if large == self.t and large not in self.gas.free_symbols:
            terms = long_times.jump_cumulant(self.gas, self.index, k, order)
            free = {1: self.gas.populations[self.index].v0, 0: -self.gas.a * self.tied} if k == 1 else {}
            return {power: self.gas.a**k * term + free.get(power, 0) for power, term in terms.items()}
        velocities = (piece for population in self.gas.populations for piece in population.velocity.pieces)
        light_tails, total = all(tail_power(piece) == -math.inf for piece in velocities), self.cumulant(k)
        for factor in self._factors:
            if not factor.spread or large not in factor.count.free_symbols:
                continue
            warn_of_rough_sums(self.gas, self.gas.populations[factor.index], factor.spread, self.t, order + 1)
            of_point = self.gas.a**k * cumulants(step(factor.minus, factor.plus), k)[-1].xreplace({z: self.end})
            *kept, next_one, next_but_one = (factor.spread.correction(of_point, m) for m in range(1, order + 4))
            left_out = asymptotics.coefficients(next_one + next_but_one, large, order, light_tails)
            if any(term != 0 for term in left_out.values()):
                raise ModelError(
                    f"the points' spacing does not shrink fast enough with {large.name} for their sum to become an "
                    "integral: hold their law fixed, or give a number for N"
                )
            total += sum(kept)
        return asymptotics.coefficients(total, large, order, light_tails)
