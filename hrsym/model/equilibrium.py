"""The gas that is the same everywhere and at all times, and the gases of independent points that it is made of."""

from functools import lru_cache
from typing import Any

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr, Number
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import in_turn
from hrsym.model.flights import BALLISTIC, Flight, checked_flight
from hrsym.model.gas import Gas
from hrsym.model.laws import BaseLaw, Fixed, LawLike, Uniform, as_law
from hrsym.model.populations import Annealed, Covering, Poisson, Population, Quenched
from hrsym.model.space import LINE, Box, Geometry, Line, Ring, RingAtRod, checked_geometry
from hrsym.model.values import constant, non_negative, positive, shown, whole
from hrsym.symbols import x

_ROUNDING = 1e-14  # of a density that was typed as the float N/L


class Equilibrium(Gas):
    r"""The gas that is the same everywhere and at all times. Its gaps are independent, with the law

    $$p\, e^{-p\, \text{gap}}, \qquad p = \frac{\rho}{1 - a\rho}.$$

    Observables count from X = 0. No rod covers that place with the chance 1 − aρ, and the gas is then `.anchored`.
    Otherwise it is `.tagged`, moved to the left by a length that is uniform between 0 and a.

    Args:
        density: The density ρ of the rods.
        velocity: A law of velocities that the flight keeps.
        a: The length of a rod.
        geometry: `Line()`, or a `Ring` for which ρL is whole.
        flight: How a rod moves between collisions. The default is straight.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7)
        >>> gas.point_density
        20/11
        >>> print(f"{hr.cumulant(gas.tagged, hr.Position(1, 3), hr.Position(1, 3)):.10f}")
        1.5530877563
    """

    density: Expr
    velocity: BaseLaw
    is_equilibrium = True

    def __init__(
        self,
        density: Number,
        velocity: LawLike,
        *,
        a: Number,
        geometry: Geometry = LINE,
        flight: Flight = BALLISTIC,
    ) -> None:
        rho, length = constant(positive(density, "density"), "density"), non_negative(a, "a")
        if (1 - length * rho).is_positive is False:
            raise ModelError(f"rods of length {shown(length)} do not fit at the density {shown(rho)}: make aρ < 1")
        if (law := as_law(velocity, "velocity")).depends_on_x:
            raise ModelError(f"the velocity law {law} depends on x, and equilibrium does not: use Gas(Poisson(...))")
        if type(checked_flight(flight)).keeps is Flight.keeps:
            raise ModelError(
                f"{flight} does not say which velocity laws it leaves as they are: define keeps(self, law)"
            )
        if not flight.keeps(law):
            raise ModelError(f"{flight} changes the velocity law {law}, which is no equilibrium: use Gas(Poisson(...))")
        if isinstance(checked_geometry(geometry), Box):
            raise ModelError("walls are not the same everywhere: give Line() or Ring(L), or use stationary_density")
        if isinstance(geometry, Line) and geometry.anchor not in (-sp.oo, 0):
            raise ModelError(f"equilibrium counts from X = 0, and not from {shown(geometry.anchor)}: give Line()")
        if isinstance(geometry, Ring):
            rho = _whole_count(rho, geometry) / geometry.L
        self._set(density=rho, velocity=law, a=length, geometry=geometry if isinstance(geometry, Ring) else LINE)
        super().__init__(*self.populations, a=length, geometry=self.geometry, flight=flight)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("density", "velocity", "a", "geometry", "flight")}

    @cached_property
    def populations(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self._others("equilibrium", 0)

    def _others(self, name: str, placed: int) -> tuple[Population, ...]:
        """The random points, beside so many that are at given places."""
        if not isinstance(self.geometry, Ring):
            return (Poisson(self.point_density, self.velocity, name=name),)
        count, room = self.density * self.geometry.L - placed, self.geometry.L * (1 - self.a * self.density)
        return (Annealed(count, Uniform(0, room), self.velocity, name=name),) if count != 0 else ()

    def _from_origin(self, *populations: Population) -> Gas:
        geometry = RingAtRod(self.geometry.L) if isinstance(self.geometry, Ring) else Line(0)
        return Gas(*populations, a=self.a, geometry=geometry, flight=self.flight)

    @property
    def anchor(self) -> Expr:
        return -sp.oo if self.on_ring else sp.S.Zero

    @property
    def offset(self) -> Expr:
        return sp.S.Zero

    @property
    def point_density(self) -> Expr:
        """p = ρ/(1 − aρ)."""
        return self.density / (1 - self.a * self.density)

    @cached_property
    def anchored(self) -> Gas:
        """The gas given that no rod covers X = 0. On the line it is `Poisson` with `Line(anchor=0)`."""
        return self._from_origin(*self.populations)

    @cached_property
    def tagged(self) -> Gas:
        """The gas seen from a typical rod: rod 1, which starts at X = 0."""
        return self._from_origin(Quenched([0], self.velocity, name="tagged"), *self._others("background", 1))

    @cached_property
    def covered(self) -> Gas:
        """The same, seen from that rod's other end: it is rod 0, and starts at X = −a."""
        last = Quenched([self.room], self.velocity) if self.on_ring else Covering([0], self.velocity)
        return self._from_origin(last, *self._others("background", 1))

    @cached_property
    def beyond_rod(self) -> Gas | None:
        """At t = 0, the places of the rods to the right of one that ends at X = 0, up to its image if there is one."""
        if not self.on_ring:
            return Gas(Poisson(sp.Piecewise((self.point_density, x >= 0), (0, True)), Fixed(0)), a=self.a)
        return Gas(*others, a=self.a) if (others := self._others("others", 1)) else None

    @in_turn
    def quenched(self, rods: int | None = None) -> Gas:
        """Evenly spaced rods of this density, with rod 1 at X = 0. On the line, so many `rods` lie on each side of it.

        >>> import hrsym as hr
        >>> hr.Equilibrium(0.5, hr.Maxwell(1), a=0.5).quenched(2).populations[0].positions
        (-3, -3/2, 0, 3/2, 3)
        """
        self.require_numbers("a row of evenly spaced rods")
        if self.on_ring == (rods is not None):
            raise ModelError(
                "a ring has its own number of rods: leave rods= out"
                if self.on_ring
                else "the line has no end: say how many rods lie on each side, as in quenched(rods=200)"
            )
        ranks = range(int(self.count)) if self.on_ring else range(-whole(rods, "rods"), whole(rods, "rods") + 1)
        within("quenched points", len(ranks), "give fewer rods")
        return self._from_origin(Quenched([rank / self.point_density for rank in ranks], self.velocity))

    def setting_latex(self) -> str:
        place = self.geometry.latex() if self.on_ring else r"\text{on the line}"
        return rf"\rho = {sp.latex(self.density)},\ a = {sp.latex(self.a)},\ {place},\ {self.flight.latex()}"

    def latex(self) -> str:
        return rf"\text{{equilibrium}},\ v \sim {self.velocity.latex()},\ {self.setting_latex()}"

    def __repr__(self) -> str:
        return f"Equilibrium({', '.join([shown(self.density), repr(self.velocity), *self._settings()])})"


def _whole_count(density: Expr, ring: Ring) -> Expr:
    count = density * ring.L
    if not count.is_number:
        return count
    if abs(count - (nearest := sp.floor(count + sp.S.Half))) > _ROUNDING * count:
        raise ModelError(f"{ring} holds {count.n(8)} rods at the density {shown(density)}: make ρL a whole number")
    return nearest


@lru_cache(maxsize=64)
def equilibrium_of(gas: Gas) -> Equilibrium | None:
    """The equilibrium that a gas is, or is the `tagged` gas of."""
    if isinstance(gas, Equilibrium):
        return gas
    first, last = gas.populations[0], gas.populations[-1]
    if first.points != (0,) or first.velocities or first.velocity.depends_on_x or not gas.flight.keeps(first.velocity):
        return None
    if isinstance(gas.geometry, RingAtRod):
        density, geometry = gas.count / gas.geometry.L, Ring(gas.geometry.L)
    elif gas.anchor == 0 and isinstance(last, Poisson) and last.density != 0 and not last.density.has(x):
        density, geometry = sp.cancel(last.density / (1 + gas.a * last.density)), LINE  # type: ignore[assignment]
    else:
        return None
    state = Equilibrium(density, first.velocity, a=gas.a, geometry=geometry, flight=gas.flight)
    return state if _are_alike(state.tagged, gas) else None


def _are_alike(one: Gas, other: Gas) -> bool:
    """But for their names, and the way in which their density is written."""

    def kinds(gas: Gas) -> list[tuple[Any, ...]]:
        return [(type(p), p.velocity, p.points, p.count) for p in gas.populations]

    def starts(gas: Gas) -> list[Expr]:
        return [expr for population in gas.populations for piece in population.starts for expr in piece.expressions]

    return kinds(one) == kinds(other) and all(
        left == right or sp.cancel(left - right) == 0 for left, right in zip(starts(one), starts(other))
    )


def checked_equilibrium(gas: Any, call: str) -> Equilibrium:
    if not isinstance(gas, Equilibrium):
        raise ModelError(f"{call} is defined in equilibrium, not for {gas!r:.80}: give Equilibrium(density, ...)")
    return gas
