"""Two-rod densities and correlations."""

from typing import Any

from hrsym.api import equilibrium
from hrsym.api.observables import series_order
from hrsym.api.request import observe, pair_of, require_no_point_masses
from hrsym.api.routes import require_series, warn_near_fronts
from hrsym.errors import warn
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.values import unlabelled
from hrsym.numeric.probes import series
from hrsym.numeric.probes.cells import probes
from hrsym.numeric.probes.densities import densities, two_rods
from hrsym.numeric.probes.landscape import moving, tied_species
from hrsym.numeric.probes.pairs import terms_of_a_pair
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import exact, fluctuation_formulas, pairs
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.probes import Mark


def _marks(gas: Gas, moments: Any, species: Any) -> tuple[Mark, Mark]:
    chosen = tuple(checked_gas(gas).select(name) for name in pair_of(species, "species"))
    first, second = map(Mark, map(gas.checked_moment, pair_of(moments, "moments"), chosen), chosen)
    return first, second


@in_turn
def pair_density(
    gas: Gas, X: Any, Y: Any, t: Any, moments: Any = (0, 0), *, species: Any = None, digits: int | None = None
) -> Any:
    """The exact density of two distinct rods at X and Y, each weighted by a moment of its velocity.

    >>> import hrsym as hr
    >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
    >>> print(hr.pair_density(gas, 2, [2.5, 4.3], t=3).round(8))
    [0.         0.20965749]
    """
    marks = _marks(gas, moments, species)
    if isinstance(gas, Equilibrium):
        return equilibrium.two_rods(gas, X, Y, t := unlabelled(t, "t"), t, moments, False, digits)
    return observe(
        gas, {"X": X, "Y": Y}, {"t": t}, digits,
        lambda gas, time, *positions: pairs.density(gas, positions, (time, time), marks),
        lambda now, *positions: two_rods(*densities((now, now), positions, marks), connected=False),
        before=lambda now, *_: require_no_point_masses(now, marks[0].chosen + marks[1].chosen, "simulate_pairs"),
        terms=lambda now, *positions: terms_of_a_pair(now, now, *positions),
    )  # fmt: skip


def _warn_of_tracks(now: Snapshot, later: Snapshot) -> None:
    """A path with a certain start or a certain velocity meets itself only on a line."""
    if now.time != later.time and not now.gas.is_brownian:
        if now.gas.has_legs:
            sharp = tied_species(probes(now.gas, (now.time, later.time), now.anchor, now.arithmetic))
        else:
            halves = ((g, [piece.kind == "atom" for piece in (path.start, path.motion)]) for g, _, path in moving(now))
            sharp = {now.gas.names[group.index] for group, certain in halves if sum(certain) == 1}
        if sharp:
            warn(
                f"the δ functions of a point of {', '.join(map(repr, sorted(sharp)))} with itself at two times are "
                "left out of this correlation: the covariance of two differences of Below includes them"
            )


@in_turn
def correlation(
    gas: Gas,
    X: Any,
    Y: Any,
    t: Any,
    t2: Any = None,
    *,
    moments: Any = (0, 0),
    method: str = "exact",
    order: int | None = None,
    digits: int | None = None,
) -> Any:
    """The connected correlation ⟨q(X, t) q(Y, t2)⟩ of two conserved densities.

    At one time it is without the δ(X − Y) of a rod with itself. At two it includes a rod with itself. "euler" is its
    limit at large N, which is long-ranged, and "series" adds the corrections in 1/N.

    >>> import hrsym as hr
    >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
    >>> print(f"{hr.correlation(gas, 1, 2.5, t=1, t2=3):.10f}")
    0.0144361610
    """
    marks, rank = _marks(gas, moments, None), series_order(method, order)
    times = {"t": (t := unlabelled(t, "t")), "t2": t if t2 is None else t2}
    if isinstance(gas, Equilibrium):
        if rank != 0:
            return equilibrium.two_rods(gas, X, Y, t, times["t2"], moments, True, digits, rank)
        gas = gas.anchored
    expansion = Expansion(
        tuple(Sight((Charge(mark.moment, mark.chosen),), derivative="X") for mark in marks), rank or 0
    )

    def formula(gas: Gas, time: Expr, later: Expr, *positions: Expr) -> Expr:
        if rank is not None:
            require_series(gas, expansion, (time, later))
            return fluctuation_formulas.series(gas, expansion, positions, (time, later))
        one, other = (exact.density(gas, at, own, *mark[:2]) for at, own, mark in zip(positions, (time, later), marks))
        return pairs.density(gas, positions, (time, later), marks) - one * other

    def before(now: Snapshot, later: Snapshot, *positions: Array) -> None:
        if rank is not None:
            require_series(now.gas, expansion, (now.time, later.time))
            warn_near_fronts(now.gas, expansion, positions, (now.time, later.time))
        for own in dict.fromkeys((now, later)):
            require_no_point_masses(own, marks[0].chosen, "simulate_pairs" if now is later else "cumulant of Below")
        _warn_of_tracks(now, later)

    def numbers(now: Snapshot, later: Snapshot, *positions: Array) -> Estimate:
        if rank is None:
            return two_rods(*densities((now, later), positions, marks), connected=True)
        return series.series(
            probes(now.gas, (now.time, later.time), now.anchor, now.arithmetic),
            expansion,
            list(map(now.arithmetic.typed, positions)),
        )

    terms = terms_of_a_pair if rank is None else 100
    return observe(gas, {"X": X, "Y": Y}, times, digits, formula, numbers, before=before, terms=terms)
