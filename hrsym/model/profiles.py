"""From the rods' density profile to that of their points."""

from itertools import pairwise
from typing import Any

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import InverseFunction, Quadrature
from hrsym.kernels.ramps import with_slope
from hrsym.kernels.survey import place_of_fault
from hrsym.kernels.switches import switches
from hrsym.kernels.types import Expr
from hrsym.machine.budget import quickly
from hrsym.model.landmarks import inner_places
from hrsym.model.pieces import Piece, split, u
from hrsym.model.space import Geometry, Line, checked_geometry
from hrsym.model.tails import is_integrable
from hrsym.model.values import exact, non_negative, unknowns
from hrsym.symbols import X, x

_DENSEST = 1 - sp.Rational(1, 10**9)  # aϱ; at 1 the points' density is infinite
_UNFIT = (  # for a primitive
    sp.Integral, sp.I, sp.Piecewise, sp.hyper, sp.meijerg, sp.tan, sp.floor, sp.RootSum, sp.lowergamma, sp.uppergamma
)  # fmt: skip
_AGREEMENT = 1e-15  # relative, between a primitive and quadrature
_CANCELLING_DIGITS = 2000  # that the difference of a primitive's two values may take


def _primitive(piece: Piece) -> Expr:
    """A closed primitive that quadrature confirms, or None. Some of SymPy's jump, and some hold on one side alone."""
    primitive = None if switches(piece.shape) else quickly(lambda: sp.integrate(piece.pdf(u), u))

    if primitive is None or primitive.has(*_UNFIT):
        return None
    places, stable = [exact(place, "X") for place in inner_places(piece)], with_slope(primitive, u)[0]
    for lo, hi in pairwise(piece.clip(place) for place in (-abs(places[0]) * 3, *places, abs(places[-1]) * 3)):
        rods = Quadrature(sp.Lambda(u, piece.pdf(u)), lo, hi).n(20)
        miss = (stable.xreplace({u: hi}) - stable.xreplace({u: lo})).n(20, maxn=_CANCELLING_DIGITS) - rods
        if not (miss.is_finite and abs(miss) <= _AGREEMENT * abs(rods)):
            return None
    return primitive


def _rods_between(branch: list[Piece], primitive: Expr, lo: Expr, hi: Expr) -> Expr:
    """Within one smooth branch of the profile."""
    if primitive is not None:
        top, bottom = (
            primitive.xreplace({u: end}) if end.free_symbols else sp.limit(primitive, u, end) for end in (hi, lo)
        )
        return top - bottom
    if _is_endless(branch, lo, hi):
        return sp.oo if lo < hi else -sp.oo
    return _quadrature(sp.Add(*(piece.pdf(u) for piece in branch)), lo, hi)


def _quadrature(density: Expr, lo: Expr, hi: Expr) -> Expr:
    w = sp.Symbol("w", real=True)
    return Quadrature(sp.Lambda(w, density.xreplace({u: w})), lo, hi)


def _is_endless(branch: list[Piece], *ends: Expr) -> bool:
    halves = [sorted([sp.S.Zero, end]) for end in ends if end.is_infinite]
    return not all(is_integrable(tail) for piece in branch for half in halves for tail in piece.cut(*half))


def points_density(profile: Any, a: Any, geometry: Geometry) -> tuple[Expr, Expr]:
    """The points' density in x whose Euler profile at t = 0 is ϱ(X), and the number of rods.

    It is ϱ/(1 − aϱ), at the X that solves x = X − a ∫ ϱ, with the integral from the anchor to X.
    """
    length, rho, geometry = non_negative(a, "a"), exact(profile, "profile"), checked_geometry(geometry)
    rho = rho.xreplace({symbol: u for symbol in rho.free_symbols if symbol.name in (X.name, x.name)})
    if unknowns(rho, length) - {u}:
        raise ModelError(f"the profile {profile} and a = {a} must be numeric, and in X alone: give the symbols values")
    ends = (-sp.oo, sp.oo) if isinstance(geometry, Line) else (sp.S.Zero, geometry.L)
    origin = geometry.anchor if isinstance(geometry, Line) else sp.S.Zero
    pieces = split(rho, *ends)
    ranges = sorted({(piece.lo, piece.hi) for piece in pieces}, key=lambda ends: float(ends[0]))
    branches = [[piece for piece in pieces if (piece.lo, piece.hi) == ends] for ends in ranges]
    closed = [[_primitive(piece) for piece in branch] for branch in branches]
    primitives = [None if None in terms else sp.Add(*terms) for terms in closed]

    def count(lo: Expr, hi: Expr) -> Expr:
        """The rods between two positions, negative if they are in falling order."""
        clipped = ([branch[0].clip(end) for end in (hi, lo)] for branch in branches)
        stretches = zip(branches, primitives, clipped)
        return sp.Add(
            *(_rods_between(branch, f, bottom, top) for branch, f, (top, bottom) in stretches if top != bottom)
        )

    arms = []
    for (lo, hi), branch, primitive in zip(ranges, branches, primitives):
        density = sp.Add(*(piece.pdf(u) for piece in branch))
        if (place := place_of_fault(_DENSEST - length * density, u, lo, hi)) is not None:
            raise ModelError(f"the profile has aϱ ≥ 1 at X = {place:.6g}: rods need aϱ < 1")
        inside = lo if lo.is_finite else hi if hi.is_finite else sp.S.Zero
        if not (before := count(origin, inside)).is_finite:
            raise ModelError(f"infinitely many rods of {profile} lie below every X: give geometry=Line(anchor=0)")
        y = sp.Symbol("y", real=True)
        if primitive is None and _is_endless(branch, lo, hi):
            # As a difference it would seem not to rise: intervals add up the widths of two straight lines.
            point = inside - length * before + _quadrature(1 - length * density, inside, y)
        else:
            point = y - length * (before + _rods_between(branch, primitive, inside, y))
        place = InverseFunction(sp.Lambda(y, point), x, lo, hi)
        left, right = (end if end.is_infinite else point.subs(y, end) for end in (lo, hi))
        in_points = (density / (1 - length * density)).xreplace({u: place})
        arms.append((in_points, Piece("flat", lo=left, hi=right).holds(x)))
    return sp.Piecewise(*arms, (0, True)), count(*ends)
