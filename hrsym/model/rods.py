"""A gas given as rods: by their positions, or by their density profile."""

from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.nodes import Inverse
from hrsym.kernels.types import Array, Expr
from hrsym.machine.budget import quickly
from hrsym.model.gas import Gas
from hrsym.model.laws import Law
from hrsym.model.pieces import Piece, split, u
from hrsym.model.populations import Annealed, Poisson, Population, Quenched
from hrsym.model.space import BALLISTIC, LINE, Ballistic, Box, Brownian, Line
from hrsym.model.survey import as_function, scan_points
from hrsym.model.values import constant, exact, floats, non_negative, shown
from hrsym.symbols import X, x


def ordered_rods(positions: Any, a: Any, geometry: Line | Box, slack: float = 0) -> tuple[Array, list[Expr]]:
    """The order of the rods from the left, and their exact centres in it. Refuses rods that overlap or stick out."""
    length, numbers = non_negative(a, "a"), floats(positions, "the rods' positions")
    if numbers.ndim != 1 or not numbers.size:
        raise ModelError(f"positions = {positions!r:.80} are not a list of rods: give one centre a rod")
    order, given = np.argsort(numbers, kind="stable"), list(positions)
    centres = [constant(given[k], "a position") for k in order]
    # Touching rods that were computed in floats may overlap in the last digit.
    allowed = slack + 4e-16 * abs(numbers).max()
    for k in np.flatnonzero(np.diff(numbers[order]) < float(length) - allowed)[:1]:
        raise ModelError(
            f"rods {order[k] + 1} and {order[k + 1] + 1}, at {shown(centres[k])} and {shown(centres[k + 1])}, overlap: "
            f"keep centres at least a = {shown(length)} apart"
        )
    if isinstance(geometry, Box):
        for k, gap in ((0, centres[0]), (-1, geometry.L - centres[-1])):
            if (gap - length / 2 + allowed).is_negative:
                raise ModelError(
                    f"rod {order[k] + 1}, at {shown(centres[k])}, is not inside {geometry}: keep it a/2 from the walls"
                )
    return order, centres


def rod_points(positions: Any, a: Any, geometry: Line | Box) -> list[Expr]:
    """Each rod's point, in the order given."""
    (order, centres), length = ordered_rods(positions, a, geometry), non_negative(a, "a")
    if isinstance(geometry, Box):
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


def gas_from_rods(
    positions: Any,
    velocity: Any,
    *,
    a: Any,
    geometry: Line | Box = LINE,
    flight: Ballistic | Brownian = BALLISTIC,
    name: str | None = None,
) -> Gas:
    """The quenched gas whose rods have their centres at these positions at t = 0.

    >>> import hrsym as hr
    >>> gas_from_rods([0, 1.5, 2], hr.Maxwell(1), a=0.5).populations[0].positions
    (0, 1, 1)
    """
    return Gas(Quenched(rod_points(positions, a, geometry), velocity, name=name), a=a, geometry=geometry, flight=flight)


def _primitive(piece: Piece, profile: Expr) -> Expr:
    found = quickly(lambda: sp.integrate(piece.pdf(u), u))
    if found is None or found.has(sp.Integral, sp.I, sp.Piecewise, sp.hyper, sp.meijerg):
        raise ModelError(f"cannot integrate the profile {profile} in closed form: give the points' density, as Poisson")
    return found


def points_density(profile: Any, a: Any, geometry: Line | Box) -> tuple[Expr, Expr]:
    """The points' density in x whose Euler profile at t = 0 is ϱ(X), and the number of rods."""
    length, rho = non_negative(a, "a"), exact(profile, "profile")
    rho = rho.xreplace({symbol: u for symbol in rho.free_symbols if symbol.name in (X.name, x.name)})
    if (rho.free_symbols - {u}) or length.free_symbols:
        raise ModelError(f"the profile {profile} and a = {a} must be numeric, and in X alone: give the symbols values")
    ends = (sp.S.Zero, geometry.L) if isinstance(geometry, Box) else (-sp.oo, sp.oo)
    origin = sp.S.Zero if isinstance(geometry, Box) else geometry.anchor
    pieces = split(rho, *ends)
    ranges = sorted({(piece.lo, piece.hi) for piece in pieces}, key=lambda ends: float(ends[0]))
    branches = [[piece for piece in pieces if (piece.lo, piece.hi) == ends] for ends in ranges]
    primitives = [sp.Add(*(_primitive(piece, profile) for piece in branch)) for branch in branches]

    def count(lo: Expr, hi: Expr) -> Expr:
        """The rods between two positions, negative if they are in falling order."""
        clipped = ([branch[0].clip(end) for end in (hi, lo)] for branch in branches)
        return sp.Add(
            *(
                sp.limit(f, u, top) - sp.limit(f, u, bottom)
                for f, (top, bottom) in zip(primitives, clipped)
                if top != bottom
            )
        )

    arms = []
    for (lo, hi), branch, primitive in zip(ranges, branches, primitives):
        density = sp.Add(*(piece.pdf(u) for piece in branch))
        grid = scan_points(density, float(lo), float(hi))
        if float(length) * np.nanmax(values := as_function(density, u)(grid)) >= 1:
            raise ModelError(f"the profile has aϱ ≥ 1 at X = {grid[np.nanargmax(values)]:.6g}: rods need aϱ < 1")
        inside = lo if lo.is_finite else hi if hi.is_finite else sp.S.Zero
        if not (before := count(origin, inside)).is_finite:
            raise ModelError(f"infinitely many rods of {profile} lie below every X: give geometry=Line(anchor=0)")
        y = sp.Symbol("y", real=True)
        point = y - length * (before + primitive.xreplace({u: y}) - sp.limit(primitive, u, inside))
        place = Inverse(sp.Lambda(y, point), x, lo, hi)
        left, right = (end if end.is_infinite else point.subs(y, end) for end in (lo, hi))
        arms.append(
            ((density / (1 - length * density)).xreplace({u: place}), Piece("flat", lo=left, hi=right).holds(x))
        )
    return sp.Piecewise(*arms, (0, True)), count(*ends)


def profile_population(
    profile: Any, velocity: Any, a: Any, geometry: Line | Box, ensemble: str | None, name: str | None
) -> Population:
    density, count = points_density(profile, a, geometry)
    kinds = ("annealed", "poisson")
    whole = count.is_finite and abs(count.n(30) - round(count.n(30))) < 1e-9
    if ensemble is not None and ensemble not in kinds:
        raise unknown("ensemble", ensemble, kinds)
    if ensemble == "poisson" or (ensemble is None and not whole and not isinstance(geometry, Box)):
        return Poisson(density, velocity, name=name)
    if not whole:
        raise ModelError(
            f"the profile holds {count.n(12)} rods, not a whole number: scale it, or use ensemble='poisson'"
        )
    number = round(count.n(30))
    ends = (0, geometry.L - number * exact(a, "a")) if isinstance(geometry, Box) else (-sp.oo, sp.oo)
    return Annealed(number, Law(density, (x, *ends)), velocity, name=name)


def gas_from_profile(
    profile: Any,
    velocity: Any,
    *,
    a: Any,
    geometry: Line | Box = LINE,
    flight: Ballistic | Brownian = BALLISTIC,
    ensemble: str | None = None,
    name: str | None = None,
) -> Gas:
    """The gas whose Euler density of rods at t = 0 is ϱ(X).

    It is "annealed" if ϱ holds a whole number of rods, and "poisson" if not, unless `ensemble` says which.
    """
    return Gas(
        profile_population(profile, velocity, a, geometry, ensemble, name), a=a, geometry=geometry, flight=flight
    )
