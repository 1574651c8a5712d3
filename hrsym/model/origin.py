"""A gas far from zero, seen from an origin of its own, so that floats are not spent on the distance."""

import copy
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.kernels.nodes import InverseFunction, Quadrature
from hrsym.kernels.types import Expr
from hrsym.model.flights import Ballistic
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.landmarks import bulk
from hrsym.model.laws import BaseLaw
from hrsym.model.pieces import Piece, u
from hrsym.model.populations import Annealed, Poisson, Population, Quenched, Tracer
from hrsym.model.potentials import for_floats
from hrsym.model.space import Line
from hrsym.model.tails import is_integrable
from hrsym.symbols import X, x

_FAR = 10  # times the gas's extent
_BULK = 5  # e-folds of a thermal cloud
_DIGITS_OF_ONE_PLACE = 12  # of the origin, if the gas has no extent to round it to


@dataclass(frozen=True, repr=False)
class _Pieces(BaseLaw):
    given: tuple[Piece, ...]

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self.given


def _from_zero(function: Expr, lo: Expr, hi: Expr) -> Expr:
    return sp.Add(*(sign * Quadrature(function, 0, end) for sign, end in ((1, hi), (-1, lo)) if end != 0))


def _seen_from(density: Expr, variable: Expr, origin: Expr) -> Expr:
    """A profile's density also holds the rods' positions, as roots and in integrals. They move too."""

    def moved(function: Expr, drop: Expr = 0) -> Expr:
        return sp.Lambda(function.variables, function(function.variables[0] + origin) - drop)

    def integral(function: Expr, *ends: Expr) -> Expr:
        return Quadrature(moved(function), *(end - origin for end in ends))

    def root(function: Expr, *places: Expr) -> Expr:
        function = moved(function, origin)
        if places[1:] == (-sp.oo, sp.oo):  # two integrals that meet at the old origin, far away, would cancel
            function = function.replace(Quadrature, _from_zero)
        return origin + InverseFunction(function, *(place - origin for place in places))

    return density.xreplace({variable: variable + origin}).replace(Quadrature, integral).replace(InverseFunction, root)


def _moved_start(piece: Piece, origin: Expr) -> Piece:
    shape = _seen_from(piece.shape, u, origin)
    return replace(piece, lo=piece.lo - origin, hi=piece.hi - origin, loc=piece.loc - origin, shape=shape)


def _moved(population: Population, origin: Expr) -> Population:
    moved = copy.copy(population)  # takes the fields, and not what was cached from them
    if isinstance(population, Tracer):
        moved._set(x0=population.x0 - origin)
        return moved
    if population.velocity.depends_on_x:
        moved._set(velocity=_Pieces(tuple(piece.at_start(x + origin) for piece in population.velocity.pieces)))
    if isinstance(population, Annealed):
        moved._set(position=_Pieces(tuple(_moved_start(piece, origin) for piece in population.starts)))
    elif isinstance(population, Quenched):
        moved._set(positions=tuple(position - origin for position in population.points))
    elif isinstance(population, Poisson):
        moved._set(density=_seen_from(population.density, x, origin))
    return moved


@lru_cache(maxsize=32)
def centred(gas: Gas) -> tuple[Gas, Expr]:
    """The gas as seen from a round number within it, and that number. It is zero unless the gas lies far away."""
    if not isinstance(gas.geometry, Line) or gas.unknowns or gas.is_equilibrium or gas.is_gibbs or gas.is_trapped:
        return gas, sp.S.Zero
    places = [[float(gas.anchor)] if gas.anchor.is_finite else []]
    for population in gas.populations:
        finite = (piece for piece in population.starts if is_integrable(piece))
        places += [population.point_array, *(bulk(piece) for piece in finite)]
    known = np.concatenate(places)
    if not known.size or abs(middle := float(np.median(known))) <= _FAR * np.ptp(known):
        return gas, sp.S.Zero
    digits = _DIGITS_OF_ONE_PLACE if np.ptp(known) == 0 else math.ceil(math.log10(abs(middle) / np.ptp(known)))
    origin = sp.Rational(f"{middle:.{digits}e}")
    populations = (_moved(population, origin) for population in gas.populations)
    return Gas(*populations, a=gas.a, geometry=Line(gas.anchor - origin), flight=gas.flight), origin


@lru_cache(maxsize=16)
def centred_cloud(gas: Gibbs) -> tuple[Gibbs, Expr]:
    """The same for a thermal cloud, whose potentials move."""
    lo, hi = gas.reach(_BULK)
    if gas.in_box or abs(lo + hi) / 2 < _FAR * (hi - lo):
        return gas, sp.S.Zero
    unit = sp.Integer(10) ** math.floor(math.log10(hi - lo))
    origin = unit * round((lo + hi) / 2 / float(unit))
    held, flown = (
        for_floats(potential).xreplace({X: X + origin}) for potential in (gas.potential, gas.potential_in_flight)
    )
    flight = Ballistic(flown) if isinstance(gas.flight, Ballistic) else gas.flight
    return Gibbs(gas.N, held, gas.T, a=gas.a, flight=flight), origin
