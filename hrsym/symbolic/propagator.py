"""One free point on the line: it starts at x, and is at x + τu later.

In ballistic flight u is its velocity and τ = t. In Brownian flight u is Gaussian and τ = √t. In any other, u is
its mean velocity up to τ = t.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import Forms, closed, closed_forms, readable
from hrsym.kernels.nodes import integral_over
from hrsym.kernels.types import Expr
from hrsym.model.pieces import Piece, u
from hrsym.model.tails import is_integrable, tail_power
from hrsym.symbols import x, z

tau = sp.Symbol("tau", positive=True)
_speed = (z - x) / tau  # the only u that takes x to z


@dataclass(frozen=True)
class Path:
    """A piece of the law of x, with a piece of the law of u given x."""

    start: Piece
    motion: Piece
    is_plain: ClassVar[bool] = True  # whether x + τu says all about it

    def source(self, power: int, over_starts: bool | None = None) -> Expr:
        """The density at z, weighted by u**power, as an integral over x or else over u.

        By default z stands in the law that has no singular end, so that the integral can be differentiated.
        """
        start, motion = self.start, self.motion
        if start.kind == "atom":
            if motion.kind == "atom":
                return sp.S.Zero
            return start.weight * (_speed**power * motion.cut_pdf(_speed) / tau).xreplace({x: start.loc})
        if motion.kind == "atom":
            weight = (motion.weight * motion.loc**power).xreplace({x: self._origin(z)})
            return start.cut_pdf(self._origin(z), weight / sp.Abs(self._stretch))
        moving_ends = any(end.has(x) for end in motion.ends)
        window = replace(motion, lo=-sp.oo, hi=sp.oo) if moving_ends else motion
        integrand = start.pdf(x) * u**power * (motion.cut_pdf(u) if moving_ends else motion.pdf(u))
        if start.singular and not motion.singular if over_starts is None else over_starts:
            lo, hi = (start.clip(end if end.is_infinite else z + tau * end) for end in (-window.hi, -window.lo))
            return integral_over(x, integrand.xreplace({u: _speed}) / tau, lo, hi)
        lo, hi = (window.clip(_reaching(z, end)) for end in (start.hi, start.lo))
        return integral_over(u, integrand.xreplace({x: z - tau * u}), lo, hi)

    def between(self, lo: Expr, hi: Expr, power: int = 0) -> Expr:
        """The weight of u**power that ends in [lo, hi). Each side is its own integral: 1 − cdf would lose the tail."""
        start, motion = self.start, self.motion
        if start.kind == "atom":
            return start.weight * self._given_start(lo, hi, power).xreplace({x: start.loc})
        if motion.kind == "atom":
            weight = (motion.weight * motion.loc**power).xreplace({x: u})
            if not motion.loc.has(x):
                return start.integral(weight, self._origin(lo), self._origin(hi))
            forward = start.integral(weight, self._origin(lo), self._origin(hi))
            backward = start.integral(weight, self._origin(hi, -1), self._origin(lo, -1))
            return sp.Piecewise((forward, self._stretch > 0), (backward, True))
        if self.is_gaussian:
            return integral_over(z, readable(self.source(power)), lo, hi)
        if motion.depends_on_x or (self.prefers_starts and not (lo.is_infinite or hi.is_infinite)):
            return integral_over(x, start.pdf(x) * self._given_start(lo, hi, power), start.lo, start.hi)
        if lo.is_infinite or hi.is_infinite:
            form = self._over_starts if self.prefers_starts else self._over_speeds
            return closed(form(hi, power, -1) if lo.is_infinite else form(lo, power, 1))
        origins = [end - tau * u for end in (lo, hi)]
        share = closed(start.integral(lo=x, hi=z)).xreplace(dict(zip((x, z), origins)))
        over_speeds = motion.integral(u**power * share, _reaching(lo, start.hi), _reaching(hi, start.lo))
        above, below = ([readable(self._over_speeds(end, power, side), side) for end in (lo, hi)] for side in (1, -1))
        if any(form.has(sp.Integral) for form in above):
            return over_speeds
        return Forms(above[0] - above[1], below[1] - below[0], over_speeds)

    def at_velocity(self, velocity: Expr) -> Expr:
        """The phase-space density f⁰(z, velocity) in ballistic flight."""
        return self.start.cut_pdf(x, self.motion.cut_pdf(velocity)).xreplace({x: z - tau * velocity})

    def certain_move(self, time: Expr) -> Expr:
        """Its displacement at a time t > 0, or None if that is random."""
        return time * self.motion.loc if self.motion.kind == "atom" else None

    @property
    def has_point_mass(self) -> bool:
        return self.start.kind == self.motion.kind == "atom"

    def point_mass(self, power: int) -> tuple[Expr, Expr, Expr]:
        """The start, speed and weight of a path that is certain."""
        speed, weight = (value.xreplace({x: self.start.loc}) for value in (self.motion.loc, self.motion.weight))
        return self.start.loc, speed, self.start.weight * weight * speed**power

    @property
    def speed_ends(self) -> tuple[Expr, ...]:
        """The u at which its law is not smooth."""
        return self.motion.ends

    @property
    def is_gaussian(self) -> bool:
        linear = not sp.Tuple(self.motion.weight, self.motion.scale, self.motion.loc.diff(x)).has(x)
        return linear and all(piece.kind == "normal" and not piece.ends for piece in (self.start, self.motion))

    def _given_start(self, lo: Expr, hi: Expr, power: int) -> Expr:
        return self.motion.integral(u**power, _reaching(lo, x), _reaching(hi, x))

    @property
    def lighter(self) -> Piece | None:
        """If just one law falls like a power, the other. Far out, z is too coarse to stand in that one."""
        light = [piece for piece in (self.start, self.motion) if math.isinf(tail_power(piece))]
        return light[0] if len(light) == 1 and is_integrable(self.start) else None

    @property
    def prefers_starts(self) -> bool:
        """The inner integral should be over a law without singular ends, and have a closed form."""
        start, motion = self.start, self.motion
        if start.kind == "flat" or start.singular != motion.singular:
            return start.singular
        if self.lighter is not None and _has_cdf(start) and _has_cdf(motion):
            return self.lighter is start
        return _has_cdf(motion) or not _has_cdf(start)

    def _over_starts(self, end: Expr, power: int, side: int) -> Expr:
        """The weight that ends above (side 1) or below (side −1): from some starts all speeds do, or a part."""
        start, motion, speed = self.start, self.motion, _reaching(end, x)
        first, last = (-limit if limit.is_infinite else end - tau * limit for limit in (motion.hi, motion.lo))
        share = motion.weight * integral_over(
            u, u**power * motion.unit_pdf(u), *((speed, motion.hi) if side > 0 else (motion.lo, speed))
        )
        whole = start.integral(sp.S.One, *((last, sp.oo) if side > 0 else (-sp.oo, first)))
        total = motion.integral(u**power) * whole if whole != 0 else sp.S.Zero
        return total + integral_over(x, start.pdf(x) * share, start.clip(first), start.clip(last))

    def _over_speeds(self, end: Expr, power: int, side: int) -> Expr:
        """The weight that ends above (side 1) or below (side −1): at some speeds all starts do, at others a part."""
        start, motion = self.start, self.motion
        slow, fast = _reaching(end, start.hi), _reaching(end, start.lo)
        origin = end - tau * u
        lo, hi = (origin, start.hi) if side > 0 else (start.lo, origin)
        share = start.weight * (
            hi - lo if start.kind == "flat" else integral_over(u, start.unit_pdf(u), x, z).xreplace({x: lo, z: hi})
        )
        whole = motion.integral(u**power, *((fast, sp.oo) if side > 0 else (-sp.oo, slow)))
        total = start.integral() * whole if whole != 0 else sp.S.Zero
        return total + motion.integral(u**power * share, slow, fast)

    @property
    def _stretch(self) -> Expr:
        slope = self.motion.loc.diff(x)
        if slope.has(x):
            raise ModelError(f"Fixed({self.motion.loc}) folds the line: make it linear in x, or use Maxwell(T, drift)")
        return 1 + tau * slope

    def _origin(self, end: Expr, direction: int = 1) -> Expr:
        """Where a point of fixed velocity starts, if it ends at `end`."""
        return direction * end if end.is_infinite else (end - tau * self.motion.loc.xreplace({x: 0})) / self._stretch


def _reaching(end: Expr, start: Expr) -> Expr:
    """The u that takes a point from start to end."""
    return end if end.is_infinite else -start if start.is_infinite else (end - start) / tau


def _has_cdf(piece: Piece) -> bool:
    return bool(closed_forms(integral_over(u, piece.unit_pdf(u), x, z)))
