"""The gas: populations, a rod length, a geometry and a flight."""

import inspect
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.types import Expr, Number
from hrsym.machine.properties import cached_property
from hrsym.model.display import Shown, latex_text
from hrsym.model.flights import BALLISTIC, Ballistic, Brownian, Flight, checked_flight
from hrsym.model.laws import own_velocity
from hrsym.model.pieces import u
from hrsym.model.populations import Poisson, Population, Tracer
from hrsym.model.potentials import require_periodic
from hrsym.model.space import LINE, Box, Geometry, Line, Ring, RingAtRod, checked_geometry
from hrsym.model.steps import is_mirror_symmetric
from hrsym.model.values import non_negative, shown, unknowns, whole
from hrsym.symbols import X, x


@dataclass(frozen=True, repr=False, init=False)
class Gas(Shown):
    r"""Hard rods of unit mass. Without their lengths they are free points, and a rod whose point is at z is at

    $$X = z + a\, n + \text{offset},$$

    where n counts the other points below z, less those that started below the anchor. Any parameter may be a symbol.

    Args:
        *populations: One or more of `Annealed`, `Quenched`, `Poisson` and `Tracer`. Each is a species, and `.names`
            lists them.
        a: The length of a rod.
        geometry: A `Line`, a `Box` or a `Ring`.
        flight: How a rod moves between collisions. The default is straight.

    Example:
        >>> import hrsym as hr
        >>> hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(T=1)), a=0.7).a
        7/10
    """

    populations: tuple[Any, ...]  # of the kinds of Population
    a: Expr
    geometry: Geometry
    flight: Flight
    is_equilibrium: ClassVar[bool] = False
    is_gibbs: ClassVar[bool] = False

    def __init__(
        self, *populations: Population, a: Number, geometry: Geometry = LINE, flight: Flight = BALLISTIC
    ) -> None:
        if not populations or not all(isinstance(population, Population) for population in populations):
            raise ModelError(f"{populations!r:.80} are not populations: give Annealed, Quenched, Poisson or Tracer")
        self._set(populations=populations, a=non_negative(a, "a"), geometry=checked_geometry(geometry))
        self._set(flight=checked_flight(flight))
        for name in self.names:
            if self.names.count(name) > 1:
                raise ModelError(f"two populations are named {name!r}: give each its own name")
        if not isinstance(geometry, Line):
            self._validate_room()
        if isinstance(geometry, Ring) and self.is_trapped and not self.unknowns:
            require_periodic(self.potential_in_flight, geometry)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:  # a gas keys many caches, and may hold a million positions
        return hash((self.populations, self.a, self.geometry, self.flight))

    def _validate_room(self) -> None:
        if self.count is None and (self.a != 0 or self.on_ring):
            place = "Ring" if self.on_ring else "Box"
            raise ModelError(f"a Poisson population can overfill a {place}, whose free length needs N: use Annealed")
        if self.room.is_positive is False:
            raise ModelError(f"{self.count} rods of length {shown(self.a)} overfill {self.geometry}: make L > Na")
        for name, population in zip(self.names, self.populations):
            spread = () if isinstance(population, Poisson) else population.starts
            ends = [end for p in spread for end in ((p.loc,) if p.kind == "atom" else (p.lo, p.hi))]
            for end in (*ends, *population.points):
                if end.is_extended_negative or (end - self.room).is_extended_positive:
                    raise ModelError(
                        f"the points of {name!r} reach {shown(end)}, outside [0, L − Na] = [0, {shown(self.room)}]: "
                        "move them, or use Truncated"
                    )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The species. One without a name is called by its kind, numbered if there are several."""
        kinds = [p.kind if p.name is None else None for p in self.populations]
        return tuple(
            population.name or (str(kind) if kinds.count(kind) == 1 else f"{kind}{kinds[: k + 1].count(kind)}")
            for k, (population, kind) in enumerate(zip(self.populations, kinds))
        )

    @cached_property
    def count(self) -> Expr:
        """The number of rods, or None if it is random."""
        counts = [population.count for population in self.populations]
        return None if None in counts else sp.Add(*counts)

    @property
    def on_line(self) -> bool:
        return isinstance(self.geometry, Line)

    @property
    def in_box(self) -> bool:
        return isinstance(self.geometry, Box)

    @property
    def on_ring(self) -> bool:
        return isinstance(self.geometry, Ring)

    @property
    def is_endless(self) -> bool:
        """Whether it has infinitely many rods."""
        poisson = (population for population in self.populations if population.count is None)
        return not self.in_box and any(population.is_endless(side) for population in poisson for side in (-1, 1))

    @property
    def is_ballistic(self) -> bool:
        """Whether the points fly straight."""
        return self.flight == BALLISTIC

    @property
    def is_brownian(self) -> bool:
        return isinstance(self.flight, Brownian)

    @property
    def has_legs(self) -> bool:
        """Whether its paths come from the flight's propagator. Straight and Brownian ones are known at all times."""
        return not (self.is_ballistic or self.is_brownian)

    @property
    def potential_in_flight(self) -> Expr:
        return self.flight.parameters.get("potential", sp.S.Zero) if isinstance(self.flight, Ballistic) else sp.S.Zero

    @cached_property
    def is_trapped(self) -> bool:
        """Whether only real collisions give the motion: the force differs from rod to rod, or presses on a wall."""
        force = self.flight.force if isinstance(self.flight, Ballistic) else sp.S.Zero
        return bool(force.has(X) or (self.in_box and force != 0))

    @property
    def diffusivity(self) -> Expr:
        return self.flight.D if isinstance(self.flight, Brownian) else sp.S.Zero

    @property
    def anchor(self) -> Expr:
        return self.geometry.anchor if isinstance(self.geometry, Line) else -sp.oo

    @property
    def offset(self) -> Expr:
        """The constant in X = z + a·n + offset."""
        return sp.S.Zero if isinstance(self.geometry, Line | RingAtRod) else self.a / 2

    @cached_property
    def room(self) -> Expr:
        """The length of the points' box or ring."""
        return sp.oo if isinstance(self.geometry, Line) else self.geometry.L - self.a * (self.count or 0)

    @cached_property
    def unknowns(self) -> frozenset[Expr]:
        """Its symbols and undefined functions. With any, results are formulas."""
        expressions, places = [self.a, self.anchor, self.room], list[Expr]()
        for population in self.populations:
            pieces = (*population.starts, *population.velocity.pieces)
            expressions += [population.count or sp.S.One, *(piece.expressions for piece in pieces)]
            places += [place for place in population.points if not place.is_Rational]
        return unknowns(*expressions) - {x, u, own_velocity} | unknowns(*places) | self.flight.unknowns

    @property
    def free_symbols(self) -> frozenset[Expr]:
        return frozenset(symbol for symbol in self.unknowns if isinstance(symbol, sp.Expr))

    def select(self, species: str | None) -> tuple[int, ...]:
        """The indices of the populations that `species` stands for."""
        if species is None:
            return tuple(range(len(self.populations)))
        if not isinstance(species, str) or species not in self.names:
            raise unknown("species", species, self.names)
        return (self.names.index(species),)

    def select_tracer(self, species: str | None) -> int:
        indices = [k for k in self.select(species) if isinstance(self.populations[k], Tracer)]
        if len(indices) != 1:
            tracers = [repr(name) for name, p in zip(self.names, self.populations) if isinstance(p, Tracer)]
            mend = f"choose {' or '.join(tracers)} with species=" if tracers else "add Tracer(v0) to the gas"
            if self.is_equilibrium:
                mend = "for a physical rod use .tagged, or add Tracer(v0) to Poisson points"
            raise ModelError(f"found {len(indices)} tracers among {species or ', '.join(self.names)}: {mend}")
        return indices[0]

    def checked_moment(self, moment: Any, chosen: tuple[int, ...]) -> int:
        order = whole(moment, "moment", 0, "moment")
        for k in chosen:
            if order and not self.populations[k].velocity.has_moment(order):
                raise ModelError(f"moment {order} of {self.populations[k].velocity} diverges: use Truncated")
        return order

    def require_numbers(self, purpose: str) -> None:
        if self.unknowns:
            names = ", ".join(sorted(map(str, self.unknowns)))
            raise ModelError(f"{purpose} needs numbers, but the gas holds the symbols {names}: give them values")

    def require_finite_counts(self, anchor: Expr) -> None:
        """Refuse a gas in which infinitely many points would count towards n."""
        for name, population in zip(self.names, self.populations):
            if isinstance(population, Poisson) and not self.in_box:
                if anchor == -sp.oo and population.is_endless(-1):
                    raise ModelError(
                        f"infinitely many points of {name!r} lie below every rod when the anchor is -oo: "
                        "give a finite anchor, as in geometry=Line(anchor=0)"
                    )
                endless = population.is_endless(-1) or population.is_endless(1)
                if endless and self.is_trapped:
                    raise ModelError(f"a trap needs finitely many rods, and {name!r} has no end: let its density decay")
                if endless and not self.is_brownian and not population.velocity.has_moment(1):
                    raise ModelError(f"infinitely many points of {name!r} arrive at once: truncate its velocity law")

    def require_free_flight(self) -> None:
        """For what follows the points after t = 0."""
        if self.is_trapped:
            place = "against a wall" if self.in_box else "in a curved potential"
            raise ModelError(
                f"{place} the rods are no free points, so {self.flight} has no exact theory at t > 0: "
                "use method='euler' or 'navier-stokes' for densities, or simulate and measure"
            )
        if self.in_box and self.has_legs and not is_mirror_symmetric(self.flight):
            raise ModelError(f"{self.flight} tells left from right, so a wall does not just fold it: use the Line")

    def setting_latex(self) -> str:
        return rf"a = {sp.latex(self.a)},\ {self.geometry.latex()},\ {self.flight.latex()}"

    def latex(self) -> str:
        rows = [rf"{latex_text(name + ':')}\ {p.latex()}" for name, p in zip(self.names, self.populations)]
        rows.append(self.setting_latex())
        return r"\begin{array}{l}" + r" \\ ".join(rows) + r"\end{array}"

    def _settings(self) -> list[str]:
        geometry = [f"geometry={self.geometry}"] * (self.geometry != LINE)
        return [f"a={shown(self.a)}", *geometry, *[f"flight={self.flight}"] * (not self.is_ballistic)]

    def __repr__(self) -> str:
        return f"Gas({', '.join([*map(repr, self.populations), *self._settings()])})"


def usual_moments(gas: Gas) -> tuple[int, ...]:
    """Those of mass, momentum and energy that exist."""
    return tuple(k for k in range(3) if all(population.velocity.has_moment(k) for population in gas.populations))


def checked_gas(gas: Any) -> Gas:
    if not isinstance(gas, Gas):
        mend = "call it" if inspect.ismethod(gas) else "wrap the populations, as in Gas(population, a=1)"
        raise ModelError(f"{gas!r:.80} is not a Gas: {mend}")
    return gas


def of_points(gas: Any, request: str) -> Gas:
    """For what is defined by independent points, which equilibrium is a mixture of."""
    if checked_gas(gas).is_equilibrium:
        raise ModelError(f"{request} is not defined for an Equilibrium, which is a mixture: use .tagged or .anchored")
    return gas  # type: ignore[no-any-return]


def with_plain_flight(gas: Any, request: str, mend: str) -> Gas:
    if checked_gas(gas).has_legs:
        raise ModelError(f"{request} is derived for straight and Brownian flight, not for {gas.flight}: {mend}")
    return gas  # type: ignore[no-any-return]


def off_ring(gas: Any, request: str, mend: str = "use the Line or a Box") -> Gas:
    if checked_gas(gas).on_ring:
        raise ModelError(f"{request} is not derived on a Ring: {mend}")
    return gas  # type: ignore[no-any-return]


def with_formulas(gas: Gas) -> Gas:
    """The chances of one point on the line, or between walls, describe no other gas."""
    return off_ring(of_points(gas, "this formula"), "this formula", "give numbers")
