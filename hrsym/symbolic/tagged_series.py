"""The cumulants of a tagged rod at long times, in powers of 1/τ, where τ is t or √t.

Within a distance of order τ there are pτ points, so this is the series in 1/N about the ray of the mean velocity. The
tagged point is one point, and so enters log G one order later than the others.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import integral_over, without_deltas
from hrsym.kernels.parts import unfolded
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import inner, spoken
from hrsym.machine.properties import cached_property
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.pieces import Piece, u
from hrsym.symbolic.cells import Question
from hrsym.symbolic.cumulants import plus, point_cumulants
from hrsym.symbolic.equilibrium import velocity_moment
from hrsym.symbolic.fields import BELOW_Z, Quantity, formula
from hrsym.symbolic.fluctuations import THETA, Charge, Expansion, Sight
from hrsym.symbolic.groups import ABOVE, Group, clock, groups, paths
from hrsym.symbolic.truncated import Series, Taylor, accumulate, boxed
from hrsym.symbols import V, z

tilt = inner("lambda")  # the tagged point's law is f(v)·(1 + λ(v − ⟨v⟩))


class _Factor(NamedTuple):
    """A group's factor in G."""

    group: Group
    sign: int  # in log G
    is_tilted: bool
    later: int  # by so many orders


@dataclass(frozen=True)
class LongTimes:
    """Of the point of a rod, in the `tagged` gas or among evenly spaced rods."""

    state: Equilibrium
    quenched: bool

    @cached_property
    def drift(self) -> Expr:
        return velocity_moment(self.state, 1) if self.state.is_ballistic else sp.S.Zero

    @property
    def _groups(self) -> tuple[Group, ...]:
        return groups(self.state.tagged, self.state.anchor)

    @property
    def _motions(self) -> list[Piece]:
        return [path.motion for path, _ in paths(self.state.tagged, self._groups[0], ABOVE, 0, sp.S.One)]

    def require_smooth(self) -> None:
        """Corrections are made of the law's derivatives: at its mean, or everywhere among evenly spaced rods."""
        for end in (end for piece in self._motions for end in piece.ends):
            if self.quenched or (end - self.drift).is_zero:
                raise ModelError(
                    f"the velocity law has a kink or a point mass at {spoken(end)}, "
                    "which leaves only the leading term: give order=-1, or use cumulant"
                )

    def _field(self, group: Group, side: int, quantity: Quantity) -> Expr:
        """In z, at τ = 1."""
        field = formula(self.state.tagged, group, side, quantity, sp.S.One)
        return without_deltas(unfolded(field.xreplace(dict.fromkeys(group.columns, sp.S.Zero))))

    def _cell(self, group: Group, side: int, quantity: Quantity, tilted: bool) -> Expr:
        chance = self._field(group, side, quantity)
        if tilted:
            chance += tilt * (self._field(group, side, quantity._replace(moment=1)) - self.drift * chance)
        return readable(chance.xreplace({z: self.drift}))

    def _half_distance(self, early: Expr, late: Expr) -> Expr:
        """Half the mean distance of two independent points from one start, at these τ and less their drifts."""
        total = sp.S.Zero
        for one, other in product(self._motions, repeat=2):
            if one.kind == other.kind == "normal" and not (one.ends or other.ends):
                loc = late * (one.loc - self.drift) - early * (other.loc - self.drift)
                scale = sp.sqrt((late * one.scale) ** 2 + (early * other.scale) ** 2)
                total += scale * Piece("normal", one.weight * other.weight, loc=loc / scale).integral(u, lo=sp.S.Zero)
                continue
            level = self.drift + (V - self.drift) * early / late  # the speed at which one is level with the other
            ahead = one.integral(late * (u - level), lo=level)
            total += other.integral(ahead.xreplace({V: u}))
        return readable(total)

    def lattice_covariance(self, early: Expr, late: Expr) -> Expr:
        """The leading term for two rods of the evenly spaced row, at two times.

        Each rod is off by its count over p. Summed over the starts, the counts' covariance is p/2 times the mean
        distance of two independent points, less that of one point from itself.
        """
        clocks = [clock(self.state, time) if time != 0 else time for time in (early, late, late - early)]
        from_itself = self._half_distance(sp.S.Zero, sp.S.One) * clocks[2]
        return (self._half_distance(*clocks[:2]) - from_itself) / self.state.point_density

    def _lattice_rate(self, order: int) -> Expr:
        """∫ dξ of one point's cumulant. That of the second order is half the mean distance of two points."""
        if order == 2:
            return self._half_distance(sp.S.One, sp.S.One)
        if len(self._motions) == 1 and self._motions[0].kind == "normal" and not self._motions[0].ends and order % 2:
            return sp.S.Zero
        chance, ray = self._field(self._groups[0], ABOVE, BELOW_Z), inner("xi")
        term = sp.factor(point_cumulants(False, (ABOVE,), order)[-1]).xreplace({plus: chance.xreplace({z: ray})})
        return integral_over(ray, term, -sp.oo, sp.oo)

    def _lattice(self, highest: int) -> Iterator[tuple[tuple[int, int, int], list[Expr]]]:
        """The terms of log G by their order, θ and η, with their Taylor coefficients in z.

        By Poisson's formula, the sum over the whole row is p ∫ dx but for terms that vanish faster than any power.
        Only the mean depends on z, and it gains ½ since the point on the anchor counts as above it.
        """
        p = self.state.point_density
        yield (0, 1, 0), [sp.S.Zero, p]
        yield (1, 1, 0), [sp.S.Half]
        for r in range(highest + 1):
            yield (r, r, 1), [p * sp.bernoulli(r, 0) / math.factorial(r)]  # ∂_z log G / (s − 1)
            if r > 1:
                yield (r - 1, r, 0), [p * self._lattice_rate(r) / math.factorial(r)]

    def terms(self, rank: Expr, power: int, order: int, tilted: bool = False) -> list[Expr]:
        """The coefficients of τ, 1, 1/τ, ... in this cumulant. If `tilted`, the mean's covariance with V₁(0)."""
        expansion = Expansion((Sight((Charge(1, (0, 1), 0),), True, power),), order)
        tagged_point, others = self._groups
        slots: dict[Expr, Expr] = {}

        def slot(value: Expr) -> Expr:
            return value if value.is_Rational else slots.setdefault(value, sp.Dummy())

        if not self.quenched:
            factors = [_Factor(tagged_point, 1, tilted, later=1), _Factor(others, 1, False, later=0)]
        elif tilted:  # the row already holds the point, untilted
            factors = [_Factor(tagged_point, 1, True, later=1), _Factor(tagged_point, -1, False, later=1)]
        else:
            factors = []
        cells: dict[tuple[Group, bool, int, Question], Expr] = {}
        for group, _, is_tilted, _ in factors:

            def noted(side: int, question: Question, group: Group = group, is_tilted: bool = is_tilted) -> Array:
                cells[group, is_tilted, side, question] = self._cell(group, side, question[0], is_tilted)  # type: ignore[arg-type]
                return np.zeros(1)

            expansion.log_factor(group, noted)
        cells = {key: slot(c.xreplace({tilt: 0})) + tilt * slot(c.diff(tilt)) for key, c in cells.items()}
        given = [*self._lattice(expansion.leading + order + 1)] if self.quenched else []
        given = [(markers, list(map(slot, row))) for markers, row in [*given, ((1, 1, 0), [sp.S.Half - rank])]]
        ring, _, spacing, *_ = sp.ring([tilt, sp.Dummy(), *slots.values()], sp.QQ)
        log_g = Series()

        def add(markers: tuple[int, ...], term: Taylor) -> None:
            if (degree := expansion.needed(markers)) >= 0:
                accumulate(log_g, markers, term.up_to(degree))

        for group, sign, is_tilted, later in factors:
            known = {key[2:]: boxed(ring(value)) for key, value in cells.items() if key[:2] == (group, is_tilted)}
            for markers, term in expansion.log_factor(group, lambda *key, known=known: known[key]).items():  # type: ignore[misc]
                add((markers[0] + later, *markers[1:]), term.times(sign))
        degree = expansion.needed(expansion.single(0, THETA))
        for markers, row in given:
            padded = [boxed(ring(coefficient)) for coefficient in [*row, *[0] * degree]]
            add((*markers, 0), Taylor(np.array(padded), degree, 1))
        by_order = expansion.terms(log_g, None, False, lambda probe, stretch: boxed(spacing))
        values = {symbol: value for value, symbol in slots.items()} | {ring.symbols[1]: 1 / self.state.point_density}
        terms = [ring(term[0]).as_expr() for term in by_order]
        return [(sp.expand(term).coeff(tilt) if tilted else term).xreplace(values) for term in terms]
