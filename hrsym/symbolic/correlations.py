"""Correlations from the generating function with two markers."""

from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Sum, integral_over
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.pieces import Piece
from hrsym.model.populations import AtQuantiles
from hrsym.symbolic.continuum import Spread
from hrsym.symbolic.exact import rod_term
from hrsym.symbolic.generating import factors
from hrsym.symbolic.groups import ABOVE, point
from hrsym.symbols import a, n, x, z

s1, s2 = sp.symbols("s_1 s_2")
z1, z2 = sp.symbols("z_1 z_2", real=True)
gap = sp.Symbol("m", integer=True)  # the points between the two


def two_marker_step(below_first: Expr, below_second: Expr) -> Expr:
    """One point's factor, anchored at −∞: s₁ marks it below z₁, and s₂ between z₁ and z₂."""
    return below_first * s1 + (below_second - below_first) * s2 + 1 - below_second


def pair_weight(count: Expr, below_first: Expr, below_second: Expr) -> Expr:
    """The coefficient of s₁ⁿs₂ᵐ once two of `count` points are chosen and left out, or for Poisson points."""
    step = two_marker_step(below_first, below_second)
    weight = step.diff(s1) ** n * step.diff(s2) ** gap / (sp.factorial(n) * sp.factorial(gap))
    above = step.subs({s1: 0, s2: 0})
    if count is None:
        return weight * sp.exp(above - 1)
    return weight * sp.factorial(count) * above ** (count - 2 - n - gap) / sp.factorial(count - 2 - n - gap)


def pair_density(gas: Gas, first: Expr, second: Expr, time: Expr, moments: tuple[int, int]) -> Expr:
    """The density of two distinct rods, as a double sum over coefficients of the two-marker function."""
    parts = [factors(gas, time, gas.anchor, moment, modes=True) for moment in moments]
    if gas.anchor != -sp.oo or len(parts[0]) != 1 or parts[0][0].spread:
        raise ModelError(
            "the pair density is symbolic for one annealed or Poisson population, anchored at -oo: give numbers"
        )
    (one,), (other,) = parts
    weight = pair_weight(one.count, one.plus.xreplace({z: z1}), one.plus.xreplace({z: z2}))
    tops = (sp.oo, sp.oo) if one.count is None else (one.count - 2 - n, one.count - 2)

    def ordered(left: Expr, right: Expr, sources: list[Expr]) -> Expr:
        places = {z1: rod_term(gas, z, n, left), z2: rod_term(gas, z, n + 1 + gap, right)}
        marks = rod_term(gas, sources[0], n, left) * rod_term(gas, sources[1], n + 1 + gap, right)
        term = sp.Piecewise((marks * weight.xreplace(places), right - left >= gas.a * (1 + gap)), (0, True))
        return Sum(term, (gap, 0, tops[0]), (n, 0, tops[1]))

    sources = [one.sources[ABOVE], other.sources[ABOVE]]
    return ordered(first, second, sources) + ordered(second, first, sources[::-1])


class Local(NamedTuple):
    """Symbols for the Euler density q of a moment and for dX/dz, at one of the two positions."""

    q: Expr
    slope: Expr
    stretch: Expr


LEFT, RIGHT = (Local(*sp.symbols(f"q_{k} q'_{k} J_{k}", real=True)) for k in (1, 2))


def count_covariance(weighted: tuple[bool, ...], derivatives: tuple[int, ...]) -> Expr:
    """The symbol for a z-derivative of the covariance of two counts, each weighted by its moment or not."""
    name = "".join(label if flag else "0" for flag, label in zip(weighted, (r"\alpha ", r"\beta")))
    return sp.Symbol(f"K_{{{name}}}^{{{derivatives[0]}{derivatives[1]}}}", real=True)


@cache
def long_range() -> Expr:
    """The connected correlation at large N.

    The charge below X is the weighted count below z, where z + a·n(z) = X. A change δn moves z by −a δn / J,
    so the charge changes by δM − a q δn. The correlation is ∂_X ∂_Y of the covariance of two such changes.
    """
    q = [sp.Function(f"q_{k}")(at) for k, at in ((1, z1), (2, z2))]
    charge, plain = sp.S.Zero, {}
    for weighted in product((True, False), repeat=2):
        covariance = sp.Function(str(count_covariance(weighted, (0, 0))))(z1, z2)
        charge += covariance * sp.Mul(*(1 if flag else -a * density for flag, density in zip(weighted, q)))
        for i, j in product((0, 1), repeat=2):
            plain[covariance.diff(z1, i, z2, j) if i or j else covariance] = count_covariance(weighted, (i, j))
    for density, at, local in zip(q, (z1, z2), (LEFT, RIGHT)):
        plain |= {density: local.q, density.diff(at): local.slope}
    return sp.expand(charge.diff(z1, z2).xreplace(plain)) / (LEFT.stretch * RIGHT.stretch)


class Track(NamedTuple):
    """A tracer's point: where it starts, and where it is at which time."""

    start: Expr
    end: Expr
    time: Expr


def _crossing_chance(motion: Piece, tracks: list[tuple[Track, int]]) -> Expr:
    """⟨Π steps⟩ of a point at x that starts below (−1) or above (+1) each tracer, and crosses every one."""
    speeds = [((track.end - x) / track.time, side) for track, side in tracks]
    lo = sp.Max(-sp.oo, *(speed for speed, side in speeds if side < 0))
    hi = sp.Min(sp.oo, *(speed for speed, side in speeds if side > 0))
    return sp.Mul(*(side for _, side in speeds)) * motion.integral(lo=lo, hi=sp.Max(lo, hi))


class Covariance(NamedTuple):
    """One population's part. With `between`, it is that of one quenched `point` in that range of starts."""

    population: int
    expr: Expr
    between: tuple[Expr, Expr] | None = None


def jump_covariances(gas: Gas, first: Track, second: Track) -> list[Covariance]:
    """The parts of the covariance of two tracers' net crossings: the mixed second cumulant of each factor."""
    cuts = [-sp.oo, *sorted({first.start, second.start}), sp.oo]
    found = []
    for index, population in enumerate(gas.populations):
        means = [sp.S.Zero] * 3
        for lo, hi in pairwise(cuts):
            tracks = [(track, 1 if bool(track.start == lo or track.start < lo) else -1) for track in (first, second)]
            both, one, other = (
                sp.Add(*(_crossing_chance(motion, some) for motion in population.velocity.pieces))
                for some in (tracks, tracks[:1], tracks[1:])
            )
            if population.points:
                found.append(Covariance(index, (both - one * other).xreplace({x: point}), (lo, hi)))
            if isinstance(population, AtQuantiles):
                spread = Spread(population.count, population.starts, lo, hi)
                found.append(Covariance(index, spread.total((both - one * other).xreplace({x: point}))))
            for start in (part for piece in population.starts for part in piece.cut(lo, hi)):
                means = [mean + _over(start, chance) for mean, chance in zip(means, (both, one, other))]
        if not population.points and not isinstance(population, AtQuantiles):
            count = population.count
            found.append(Covariance(index, means[0] if count is None else count * (means[0] - means[1] * means[2])))
    return found


def _over(start: Piece, chance: Expr) -> Expr:
    if start.kind == "atom":
        return start.weight * chance.xreplace({x: start.loc})
    return integral_over(x, start.pdf(x) * chance, start.lo, start.hi)
