"""A gas given as rods: by their positions, or by their density profile."""

from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.types import Expr, Number, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.flights import BALLISTIC, Flight
from hrsym.model.gas import Gas
from hrsym.model.laws import Law, LawLike
from hrsym.model.populations import MOST_QUENCHED, Annealed, Poisson, Population, Quenched
from hrsym.model.profiles import points_density
from hrsym.model.space import LINE, Box, Geometry, Line, Ring, checked_geometry
from hrsym.model.values import constant, exact, floats, listed, non_negative, real, rising, shown
from hrsym.symbols import x

_ROUNDING = 4e-16  # relative: touching rods that were computed in floats may overlap in the last digit
_WHOLE = 1e-9  # a profile's number of rods counts as whole if it is this close


def order_of_rods(positions: Any, a: Any, geometry: Geometry, slack: float = 0) -> list[int]:
    """From the left. Refuses rods that overlap or stick out."""
    given = listed(positions, "positions", *MOST_QUENCHED)
    length, numbers = non_negative(a, "a"), floats(given, "the rods' positions")
    if numbers.ndim != 1 or not numbers.size:
        raise ModelError(f"positions = {positions!r:.80} are not a list of rods: give one centre a rod")
    order = rising(given)

    def centre(rank: int) -> Expr:
        return constant(given[order[rank]], "a position")

    allowed = slack + _ROUNDING * abs(numbers).max()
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
            if min(centre, geometry.L - centre) < length / 2 - _ROUNDING * geometry.L:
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
    positions: Numbers,
    velocity: LawLike | Numbers,
    *,
    a: Number,
    geometry: Geometry = LINE,
    flight: Flight = BALLISTIC,
    name: str | None = None,
) -> Gas:
    r"""The quenched gas whose rods start at given centres. Its points are $x_i = X_i - (i - 1)\, a - \text{offset}$,
    with i counted from the anchor.

    Args:
        positions: The centres, in any order.
        velocity: The law of the velocities, or a list with one for each rod.
        a: The length of a rod.
        geometry: A `Line`, a `Box` or a `Ring`.
        flight: How a rod moves between collisions. The default is straight.
        name: That of the species. The default is the kind of population.

    Returns:
        A `Gas`.

    Example:
        >>> import hrsym as hr
        >>> hr.gas_from_rods([0, 1.5, 2], hr.Maxwell(1), a=0.5).populations[0].positions
        (0, 1, 1)
    """
    return Gas(Quenched(rod_points(positions, a, geometry), velocity, name=name), a=a, geometry=geometry, flight=flight)


def profile_population(
    profile: Any, velocity: Any, a: Any, geometry: Geometry, ensemble: str | None, name: str | None
) -> Population:
    density, count = points_density(profile, a, geometry)
    kinds = ("annealed", "poisson")
    is_whole = count.is_finite and abs(count.n(30) - round(count.n(30))) < _WHOLE
    if ensemble is not None and ensemble not in kinds:
        raise unknown("ensemble", ensemble, kinds)
    if ensemble == "poisson" or (ensemble is None and not is_whole and isinstance(geometry, Line)):
        return Poisson(density, velocity, name=name)
    if not is_whole:
        raise ModelError(
            f"the profile holds {count.n(12)} rods, not a whole number: scale it"
            + ", or use ensemble='poisson'" * isinstance(geometry, Line)
        )
    number = round(count.n(30))
    ends = (-sp.oo, sp.oo) if isinstance(geometry, Line) else (0, geometry.L - number * exact(a, "a"))
    return Annealed(number, Law(density, (x, *ends)), velocity, name=name)


@in_turn
def gas_from_profile(
    profile: Number,
    velocity: LawLike,
    *,
    a: Number,
    geometry: Geometry = LINE,
    flight: Flight = BALLISTIC,
    ensemble: str | None = None,
    name: str | None = None,
) -> Gas:
    r"""The gas whose Euler density of rods at t = 0 is ϱ(X). Its points have the density

    $$\frac{\varrho(X)}{1 - a \varrho(X)} \quad \text{at} \quad x = X - a \int^X \varrho.$$

    Args:
        profile: ϱ, an expression in `X` alone.
        velocity: The law of a point's velocity. It may depend on the start `x`.
        a: The length of a rod, as a number.
        geometry: A `Line`, a `Box` or a `Ring`.
        flight: How a rod moves between collisions. The default is straight.
        ensemble: `"annealed"` or `"poisson"`. The default is the first if ϱ holds a whole number of rods.
        name: That of the species. The default is the kind of population.

    Returns:
        A `Gas`.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> gas = hr.gas_from_profile(sp.Piecewise((0.8, abs(hr.symbols.X) < 5), (0, True)), hr.Maxwell(1), a=0.5)
        >>> print(gas.count, f"{hr.density(gas, 1, t=0, method='euler'):.6f}")
        8 0.800000
    """
    return Gas(
        profile_population(profile, velocity, a, geometry, ensemble, name), a=a, geometry=geometry, flight=flight
    )
