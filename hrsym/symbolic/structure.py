"""The structure factor ⟨q_k(t) q_−k(0)⟩ per rod, where q_k = Σ V^m exp(−ikX).

Seen from a tagged rod, X = z + a·n. So the sum over n is G itself, at s = exp(−ika), and with z = τξ

    S = ∫ dξ exp(τψ) (α + τβ),    ψ = −ikξ + (s − 1)μ₊ + (1/s − 1)μ₋

Here τμ± points cross z from either side of the anchor. The term α is the tagged point's own, and β the others'. A total
derivative is taken out of β, so that it falls off as the velocity law does.
"""

from dataclasses import dataclass, replace
from functools import cache

import sympy as sp

from hrsym import symbols
from hrsym.kernels.nodes import Integral, re
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.machine.properties import cached_property
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.pieces import Piece, u
from hrsym.symbolic import transport
from hrsym.symbolic.cells import crossing
from hrsym.symbolic.equilibrium import velocity_moment
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity, formula
from hrsym.symbolic.generating import Factor, step
from hrsym.symbolic.groups import ABOVE, BELOW, clock, groups, paths
from hrsym.symbols import s, z

wave, points, versine, sine = sp.symbols("k p h sigma", real=True)  # h = 1 − cos ka, and σ = sin ka
below, above, first_excess, second_excess, first_mean, second_mean = sp.symbols("F U Delta_m Delta_n M_m M_n")
_TAILS = ("F", BELOW_Z), ("U", ABOVE_Z)


def _on_circle(expr: Expr) -> Expr:
    """A polynomial in s = exp(−ika) and 1/s, in h and σ."""
    powers = sp.expand(expr).xreplace({s**-k: (1 - versine + sp.I * sine) ** k for k in (1, 2, 3)})
    return sp.rem(sp.expand(powers.xreplace({s: 1 - versine - sp.I * sine})), sine**2 - versine * (2 - versine), sine)


@cache
def general_terms() -> tuple[Expr, Expr]:
    """For any law: S(k) at t = 0, and β. The total derivative adds f·M_m·M_n·(S(k) − 1) to α.

    F and U are the chances that the tagged point is below z and above it. The weight of V^m below z is M_m·F + Δ_m.
    """
    others = Factor(0, None, -points * above, points * below, {})
    slope = -sp.I * wave + others.log  # dψ/dξ, since the slopes of μ± are pF and −pU
    tagged = above + s * below
    weights = (first_mean * tagged + (s - 1) * first_excess) * (second_mean * tagged + (s - 1) * second_excess)
    beta, ends = points * weights / s, ({below: 0, above: 1}, {below: 1, above: 0})
    low, high = ((beta / slope).subs({first_excess: 0, second_excess: 0}).subs(end) for end in ends)
    homogeneous = slope + sp.I * wave * (1 - below - above)
    rest = sp.Poly(beta - homogeneous * (low * above + high * below), below, above, first_excess, second_excess)
    squared_slope = -slope.subs(ends[0]) * slope.subs(ends[1])  # |dψ/dξ|² far away

    def real(term: Expr) -> Expr:
        if (plain := sp.cancel(term)).is_polynomial(wave):
            return sp.factor(_on_circle(plain))
        numerator = sp.factor(_on_circle(sp.cancel(term * squared_slope)))
        return numerator / ((wave + points * sine) ** 2 + (points * versine) ** 2)

    terms = (sp.prod(map(pow, rest.gens, powers)) * real(c) for powers, c in rest.terms())
    return real(1 + (low - high) / (first_mean * second_mean)), sp.Add(*terms)


def _mirrored(piece: Piece) -> Piece:
    shape = piece.shape.xreplace({u: -u})
    return replace(piece, lo=-piece.hi, hi=-piece.lo, loc=-piece.loc, shape=shape)


@dataclass(frozen=True)
class Structure:
    state: Equilibrium
    k: Expr
    moments: tuple[int, int]

    @property
    def is_even(self) -> bool:
        """Whether a rod is as likely to fly to the left as to the right."""
        pieces = self.state.velocity.pieces
        return not self.state.is_ballistic or set(pieces) == set(map(_mirrored, pieces))

    @property
    def is_imaginary(self) -> bool:
        return self.is_even and self.state.is_ballistic and sum(self.moments) % 2 == 1

    @property
    def vanishes(self) -> bool:
        """At all k and t, since the velocities' moments do."""
        first, second, both = self._means
        is_still = all(piece.kind == "atom" and piece.loc == 0 for piece in self.state.velocity.pieces)
        return both == first * second == 0 and (is_still or not self.state.is_ballistic)

    @cached_property
    def _means(self) -> tuple[Expr, Expr, Expr]:
        first, second, both = (velocity_moment(self.state, k) for k in (*self.moments, sum(self.moments)))
        return first, second, both

    @cached_property
    def _values(self) -> dict[Expr, Expr]:
        angle = self.k * self.state.a
        circle = {versine: 2 * sp.sin(angle / 2) ** 2, sine: sp.sin(angle)}
        means = dict(zip((first_mean, second_mean), self._means))
        return {wave: self.k, points: self.state.point_density} | circle | means

    def _field(self, name: str, population: int, side: int, quantity: Quantity) -> Expr:
        """At τ = 1."""
        gas = self.state.tagged
        group = groups(gas, gas.anchor)[population]
        field = formula(gas, group, side, quantity, sp.S.One).xreplace(dict.fromkeys(group.columns, sp.S.Zero))
        return named(name, field, z)

    @cached_property
    def psi(self) -> Expr:
        minus, plus = (self._field(name, 1, side, crossing(side)) for name, side in (("mubar", BELOW), ("mu", ABOVE)))
        crossed = sp.collect(_on_circle(step(below, above) - 1).expand(), [versine, sine])
        return (crossed - sp.I * wave * z).xreplace(self._values | {below: minus, above: plus})

    @cached_property
    def beta(self) -> Expr:
        lower, upper = (self._field(name, 0, ABOVE, quantity) for name, quantity in _TAILS)
        values = {below: lower, above: upper}
        for excess, moment in zip((first_excess, second_excess), self.moments):
            weight_below, weight_above = (
                self._field(f"{name}_{moment}", 0, ABOVE, quantity._replace(moment=moment)) for name, quantity in _TAILS
            )
            is_correlated = moment and self.state.is_ballistic
            values[excess] = weight_below * upper - weight_above * lower if is_correlated else sp.S.Zero
        return general_terms()[1].xreplace(self._values | values)

    def _integrated(self, of_alpha: Expr, of_beta: Expr) -> Expr:
        """∫ dξ (α·of_alpha + β·of_beta), for functions of z."""
        gas, ray = self.state.tagged, inner("xi")
        tagged_point = groups(gas, gas.anchor)[0]

        def over_law(moment: int) -> Expr:
            moving = paths(gas, tagged_point, ABOVE, moment, sp.S.One)
            return sp.Add(*(path.motion.integral(u**power * of_alpha.xreplace({z: u})) for path, power in moving))

        motions = [path.motion for path, _ in paths(gas, tagged_point, ABOVE, 0, sp.S.One)]
        lows, highs = zip(*(piece.ends * 2 if piece.kind == "atom" else (piece.lo, piece.hi) for piece in motions))
        others = Integral((self.beta * of_beta).xreplace({z: ray}), (ray, sp.Min(*lows), sp.Max(*highs)))
        alphas = over_law(sum(self.moments)) + self._correlated * over_law(0)
        return alphas + (others if self.beta != 0 and self.state.a != 0 else 0)

    @property
    def _correlated(self) -> Expr:
        return (first_mean * second_mean * (general_terms()[0] - 1)).xreplace(self._values)

    def static(self) -> Expr:
        """At t = 0 only α is left, and ψ plays no part."""
        return self._means[2] + self._correlated

    def conserved(self) -> Expr:
        """The limit k → 0, at any time."""
        state, orders = self.state, range(sum(self.moments) + 1)
        charges = {transport.charge(k): state.density * velocity_moment(state, k) for k in orders}
        return transport.susceptibility(*self.moments).xreplace(charges | {symbols.a: state.a}) / state.density

    def _after(self, tau: Expr) -> Expr:
        return self._integrated(sp.exp(tau * self.psi), tau * sp.exp(tau * self.psi))

    def in_time(self, time: Expr) -> Expr:
        if time == 0:
            return self.static()
        correlation = self._after(clock(self.state, time))
        return sp.I * re(-sp.I * correlation) if self.is_imaginary else re(correlation) if self.is_even else correlation

    def in_frequency(self, omega: Expr) -> Expr:
        """∫ dt exp(iωt) S(k, t) over all times. At −t it is the complex conjugate of that at t."""
        if self.state.is_ballistic:
            decay = -1 / (self.psi + sp.I * omega)
            return 2 * re(self._integrated(decay, decay**2))
        tau = inner("tau", positive=True)
        return 4 * re(Integral(tau * sp.cos(omega * tau**2) * self._after(tau), (tau, 0, sp.oo)))

    def ideal(self, omega: Expr) -> Expr:
        """The same for free points, whose ψ is −ikξ."""
        if not self.state.is_ballistic:
            rate = self.state.diffusivity * self.k**2
            return 2 * self._means[2] * rate / (rate**2 + omega**2)
        speed = omega / self.k
        density = sp.Add(*(piece.cut_pdf(speed, speed ** sum(self.moments)) for piece in self.state.velocity.pieces))
        return 2 * sp.pi * density / abs(self.k)
