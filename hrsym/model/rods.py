"""A gas given as rods: by their positions, or by their density profile."""

from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.nodes import InverseFunction, Quadrature
from hrsym.kernels.ramps import with_slope
from hrsym.kernels.survey import place_of_fault
from hrsym.kernels.switches import switches
from hrsym.kernels.types import Expr
from hrsym.machine.budget import quickly
from hrsym.machine.turns import in_turn
from hrsym.model.flights import BALLISTIC, Flight
from hrsym.model.gas import Gas
from hrsym.model.landmarks import inner_places
from hrsym.model.laws import Law, is_integrable
from hrsym.model.pieces import Piece, split, u
from hrsym.model.populations import MOST_QUENCHED, Annealed, Poisson, Population, Quenched
from hrsym.model.space import LINE, Box, Geometry, Line, Ring, checked_geometry
from hrsym.model.values import constant, exact, floats, listed, non_negative, real, rising, shown, unknowns
from hrsym.symbols import X, x

_DENSEST = 1 - sp.Rational(1, 10**9)  # aϱ; at 1 the points' density is infinite


def order_of_rods(positions: Any, a: Any, geometry: Geometry, slack: float = 0) -> list[int]:
    """From the left. Refuses rods that overlap or stick out."""
    given = listed(positions, "positions", *MOST_QUENCHED)
    length, numbers = non_negative(a, "a"), floats(given, "the rods' positions")
    if numbers.ndim != 1 or not numbers.size:
        raise ModelError(f"positions = {positions!r:.80} are not a list of rods: give one centre a rod")
    order = rising(given)

    def centre(rank: int) -> Expr:
        return constant(given[order[rank]], "a position")

    # Touching rods that were computed in floats may overlap in the last digit.
    allowed = slack + 4e-16 * abs(numbers).max()
    for k in np.flatnonzero(np.diff(numbers[order]) < real(length, "a") - allowed)[:1]:
        raise ModelError(
            f"rods {order[k] + 1} and {order[k + 1] + 1}, at {shown(centre(k))} and {shown(centre(k + 1))}, overlap: "
            f"keep centres at least a = {shown(length)} apart"
        )
    if isinstance(geometry := checked_geometry(geometry), Ring) and (
        (geometry.L - centre(-1) + centre(0) - length + allowed).is_negative
    ):
        raise ModelError(
            f"rods {order[-1] + 1} and {order[0] + 1}, at {shown(centre(-1))} and {shown(centre(0))}, meet around "
            f"{geometry}: keep all centres within L − a of each other"
        )
    if isinstance(geometry, Box):
        for k, gap in ((0, centre(0)), (-1, geometry.L - centre(-1))):
            if (gap - length / 2 + allowed).is_negative:
                raise ModelError(
                    f"rod {order[k] + 1}, at {shown(centre(k))}, is not inside {geometry}: keep it a/2 from the walls"
                )
    return order


def rod_points(positions: Any, a: Any, geometry: Geometry) -> list[Expr]:
    """Each rod's point, in the order given."""
    given, length = listed(positions, "positions", *MOST_QUENCHED), non_negative(a, "a")
    order = order_of_rods(given, a, geometry)
    centres = [constant(given[k], "a position") for k in order]
    if isinstance(geometry, Ring):
        for centre in (centres[0], centres[-1]):
            if min(centre, geometry.L - centre) < length / 2 - 4e-16 * geometry.L:
                raise ModelError(
                    f"the rod at {shown(centre)} is not between a/2 and L − a/2, where those of {geometry} start: "
                    "turn all rods so that none covers X = 0"
                )
    if not isinstance(geometry, Line):
        room = geometry.L - len(centres) * length
        points = [min(max(centre - (k + sp.S.Half) * length, 0), room) for k, centre in enumerate(centres)]
    else:
        below = 0 if geometry.anchor == -sp.oo else sum(bool(centre < geometry.anchor) for centre in centres)
        points = [centre - (k - below) * length for k, centre in enumerate(centres)]
        if below and not points[below - 1] < geometry.anchor:
            raise ModelError(
                f"the rod at {shown(centres[below - 1])} is within a of the anchor, below it: move the anchor"
            )
    return [points[k] for k in np.argsort(order)]


@in_turn
def gas_from_rods(
    positions: Any,
    velocity: Any,
    *,
    a: Any,
    geometry: Geometry = LINE,
    flight: Flight = BALLISTIC,
    name: str | None = None,
) -> Gas:
    """The quenched gas whose rods have their centres at these positions at t = 0.

    `velocity` is a law, or a list with one velocity for each rod.

    >>> import hrsym as hr
    >>> gas_from_rods([0, 1.5, 2], hr.Maxwell(1), a=0.5).populations[0].positions
    (0, 1, 1)
    """
    return Gas(Quenched(rod_points(positions, a, geometry), velocity, name=name), a=a, geometry=geometry, flight=flight)


def _primitive(piece: Piece) -> Expr:
    """A closed primitive that quadrature confirms, or None. Some of SymPy's jump, and some hold on one side alone."""
    found = None if switches(piece.shape) else quickly(lambda: sp.integrate(piece.pdf(u), u))
    unfit = (
        sp.Integral,
        sp.I,
        sp.Piecewise,
        sp.hyper,
        sp.meijerg,
        sp.tan,
        sp.floor,
        sp.RootSum,
        sp.lowergamma,
        sp.uppergamma,
    )
    if found is None or found.has(*unfit):
        return None
    places, stable = [exact(place, "X") for place in inner_places(piece)], with_slope(found, u)[0]
    for lo, hi in pairwise(piece.clip(place) for place in (-abs(places[0]) * 3, *places, abs(places[-1]) * 3)):
        rods = Quadrature(sp.Lambda(u, piece.pdf(u)), lo, hi).n(20)
        miss = (stable.xreplace({u: hi}) - stable.xreplace({u: lo})).n(20, maxn=2000) - rods
        if not (miss.is_finite and abs(miss) <= 1e-15 * abs(rods)):
            return None
    return found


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
    return not all(is_integrable(part) for piece in branch for half in halves for part in piece.cut(*half))


def points_density(profile: Any, a: Any, geometry: Geometry) -> tuple[Expr, Expr]:
    """The points' density in x whose Euler profile at t = 0 is ϱ(X), and the number of rods."""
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
        parts = zip(branches, primitives, clipped)
        return sp.Add(*(_rods_between(branch, f, bottom, top) for branch, f, (top, bottom) in parts if top != bottom))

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
        arms.append(
            ((density / (1 - length * density)).xreplace({u: place}), Piece("flat", lo=left, hi=right).holds(x))
        )
    return sp.Piecewise(*arms, (0, True)), count(*ends)


def profile_population(
    profile: Any, velocity: Any, a: Any, geometry: Geometry, ensemble: str | None, name: str | None
) -> Population:
    density, count = points_density(profile, a, geometry)
    kinds = ("annealed", "poisson")
    whole = count.is_finite and abs(count.n(30) - round(count.n(30))) < 1e-9
    if ensemble is not None and ensemble not in kinds:
        raise unknown("ensemble", ensemble, kinds)
    if ensemble == "poisson" or (ensemble is None and not whole and isinstance(geometry, Line)):
        return Poisson(density, velocity, name=name)
    if not whole:
        raise ModelError(
            f"the profile holds {count.n(12)} rods, not a whole number: scale it"
            + ", or use ensemble='poisson'" * isinstance(geometry, Line)
        )
    number = round(count.n(30))
    ends = (-sp.oo, sp.oo) if isinstance(geometry, Line) else (0, geometry.L - number * exact(a, "a"))
    return Annealed(number, Law(density, (x, *ends)), velocity, name=name)


@in_turn
def gas_from_profile(
    profile: Any,
    velocity: Any,
    *,
    a: Any,
    geometry: Geometry = LINE,
    flight: Flight = BALLISTIC,
    ensemble: str | None = None,
    name: str | None = None,
) -> Gas:
    """The gas whose Euler density of rods at t = 0 is ϱ(X).

    It is "annealed" if ϱ holds a whole number of rods, and "poisson" if not, unless `ensemble` says which.
    """
    return Gas(
        profile_population(profile, velocity, a, geometry, ensemble, name), a=a, geometry=geometry, flight=flight
    )
