"""Rods in thermal equilibrium in a potential."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.survey import as_function, place_of_fault, reach, resolved
from hrsym.kernels.types import Array, Expr, Number
from hrsym.machine.properties import cached_property
from hrsym.model.flights import BALLISTIC, Ballistic, Flight
from hrsym.model.gas import Gas
from hrsym.model.laws import Maxwell
from hrsym.model.pieces import split, u
from hrsym.model.populations import Population
from hrsym.model.potentials import checked_potential, for_floats
from hrsym.model.space import LINE, Box, Geometry, Line, checked_geometry
from hrsym.model.tails import is_integrable, require_local_integrability
from hrsym.model.values import constant, positive, shown, unknowns, whole
from hrsym.symbols import X

_LEVEL_IN_HEAT = 25  # a survey sees about 35 times its temperature above the floor
_ALONG_ROW = np.linspace(-0.5, 0.5, 21)  # where the potential is read, along a row of touching rods about its floor


@dataclass(frozen=True, repr=False)
class Thermal(Population):
    """The points of a `Gibbs` gas. Their places are not independent, and have no law of their own."""

    N: Expr
    potential: Expr
    velocity: Maxwell
    name = "gibbs"

    @property
    def count(self) -> Expr:
        return self.N

    def latex(self) -> str:
        return rf"{self.N}\ \text{{thermal rods in}}\ U = {sp.latex(self.potential)},\ T = {sp.latex(self.velocity.T)}"


class Gibbs(Gas):
    r"""N rods in thermal equilibrium in a potential at t = 0. Where no two overlap, a state has the weight

    $$\exp\left(-\frac{1}{T} \sum_i \left(\frac{V_i^2}{2} + U(X_i)\right)\right).$$

    Args:
        N: The number of rods.
        potential: U, an expression in `X`.
        T: The temperature.
        a: The length of a rod.
        geometry: `Line()` or a `Box`.
        flight: What they follow after t = 0. The default releases them, and `Ballistic(potential)` holds them.

    Example:
        >>> import hrsym as hr
        >>> from hrsym.symbols import X
        >>> gas = hr.Gibbs(8, X**2 / 2, T=1.5, a=0.8)
        >>> print(*(f"{hr.density(gas, 0.4, 0, method=method):.6f}" for method in ("exact", "percus", "lda")))
        1.044292 1.019793 1.018684
    """

    N: Expr
    potential: Expr
    T: Expr
    is_gibbs = True

    def __init__(
        self,
        N: Number,
        potential: Number,
        T: Number,
        *,
        a: Number,
        geometry: Geometry = LINE,
        flight: Flight = BALLISTIC,
    ) -> None:
        if checked_geometry(geometry) != LINE and not isinstance(geometry, Box):
            mend = "give Line()" if isinstance(geometry, Line) else "use Equilibrium, or a Box"
            raise ModelError(f"a Gibbs gas has its place from the potential, and is not for {geometry}: {mend}")
        self._set(N=sp.Integer(whole(N, "N", 1, "thermal rods")), potential=checked_potential(potential))
        self._set(T=constant(positive(T, "T"), "T"))
        super().__init__(*self.populations, a=a, geometry=geometry, flight=flight)
        self.require_numbers("a Gibbs gas")
        self._require_confinement()

    def _require_confinement(self) -> None:
        if (place := place_of_fault(weight := self.boltzmann.xreplace({X: u}), u, *self.ends)) is not None:
            raise ModelError(f"the potential {self.potential} is not real at X = {place:.6g}: make it so")
        require_local_integrability(pieces := split(weight, *self.ends), self.boltzmann)
        if not all(map(is_integrable, pieces)):
            raise ModelError(f"the potential {self.potential} does not confine the rods: make it grow, or give a Box")

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("N", "potential", "T", "a", "geometry", "flight")}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gibbs) and self.__getstate__() == other.__getstate__()

    __hash__ = Gas.__hash__

    @cached_property
    def populations(self) -> tuple[Any, ...]:  # type: ignore[override]
        return (Thermal(self.N, self.potential, Maxwell(self.T)),)

    @cached_property
    def unknowns(self) -> frozenset[Expr]:
        return super().unknowns | (unknowns(self.potential) - {X})

    @cached_property
    def energy(self) -> Expr:
        """The potential, but for a constant, in the form that rounds best."""
        return for_floats(self.potential)

    @property
    def boltzmann(self) -> Expr:
        """exp(−U/T), in X."""
        return sp.exp(-self.energy / self.T)

    @property
    def ends(self) -> tuple[Expr, Expr]:
        """Between which a rod's centre can be."""
        return (self.a / 2, self.geometry.L - self.a / 2) if isinstance(self.geometry, Box) else (-sp.oo, sp.oo)

    @cached_property
    def _surveyed_weights(self) -> tuple[Expr, ...]:
        """exp(−U/T) in u, and the same at a heat that shows all that a row of N rods can be pressed into."""
        energy, weight = as_function(self.energy, X), self.boltzmann.xreplace({X: u})
        places = resolved(weight, u, *self.ends).landmarks
        row = places[np.nanargmin(energy(places))] + float(self.N * self.a) * _ALONG_ROW
        level = np.ptp(np.nan_to_num(energy(row.clip(*map(float, self.ends))), posinf=0))
        heat = as_typed(float(f"{level / _LEVEL_IN_HEAT:.2g}"))
        hot = sp.exp(-self.energy.xreplace({X: u}) / (self.T + heat))
        return (weight, hot) if all(map(is_integrable, split(hot, *self.ends))) else (weight,)

    @cached_property
    def kinks(self) -> tuple[Expr, ...]:
        """Where the potential changes its formula."""
        pieces = split(self.boltzmann.xreplace({X: u}), *self.ends)
        return tuple(sorted({end for piece in pieces for end in piece.ends} - set(self.ends)))

    @cached_property
    def landmarks(self) -> Array:
        """Places that between them show every feature of the potential that the rods can feel."""
        places = [resolved(weight, u, *self.ends).landmarks for weight in self._surveyed_weights]
        return np.unique(np.concatenate([*places, [float(kink) for kink in self.kinks]]))

    def reach(self, depth: float) -> tuple[float, float]:
        """The range of X outside which rods are rarer than exp(−depth)."""
        if self.in_box:
            return float(self.ends[0]), float(self.ends[1])
        ranges = [reach(weight, u, *self.ends, depth + math.log(self.N)) for weight in self._surveyed_weights]
        return float(np.min(ranges)), float(np.max(ranges))

    def range_of_points(self, depth: float) -> tuple[float, float]:
        """The same for y = X − k·a, where k rods lie below."""
        (lo, hi), row = self.reach(depth), float(self.a * (self.N - 1))
        return (lo, hi - row) if self.in_box else (lo - row, hi)

    @cached_property
    def is_stationary(self) -> bool:
        """Whether the rods stay in the potential that they were prepared in."""
        held = (self.flight.potential or 0) if isinstance(self.flight, Ballistic) else 0
        keeps = isinstance(self.flight, Ballistic) or self.flight.keeps(Maxwell(self.T))
        return keeps and not sp.expand(self.potential - held).has(X)

    def latex(self) -> str:
        return rf"{self.populations[0].latex()},\ {self.setting_latex()}"

    def __repr__(self) -> str:
        return f"Gibbs({', '.join([str(self.N), str(self.potential), f'T={shown(self.T)}', *self._settings()])})"
