"""Two-rod densities and correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hrsym.api import equilibrium
from hrsym.api.observables import series_order
from hrsym.api.observing import SERIES_TERMS, LocalQuantity, observe
from hrsym.api.request import pair_of, require_no_point_masses
from hrsym.api.routes import require_series, warn_near_fronts
from hrsym.errors import warn
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr, Numbers, Values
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


@dataclass(frozen=True)
class _PairDensity(LocalQuantity):
    """Of two distinct rods at one time."""

    marks: tuple[Mark, Mark]

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        (time,) = times
        return pairs.density(gas, tuple(place), (time, time), self.marks)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        first, second = self.marks
        require_no_point_masses(snapshots[0], first.chosen + second.chosen, "simulate_pairs")

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,) = snapshots
        return two_rods(*densities((snapshot, snapshot), places, self.marks), connected=False)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        (snapshot,) = snapshots
        return terms_of_a_pair(snapshot, snapshot, *places)


@dataclass(frozen=True)
class _Correlation(LocalQuantity):
    """⟨q(X, t) q(Y, t2)⟩ − ⟨q(X, t)⟩⟨q(Y, t2)⟩, exactly."""

    marks: tuple[Mark, Mark]

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        first, second = (
            exact.density(gas, position, time, mark.moment, mark.chosen)
            for position, time, mark in zip(place, times, self.marks)
        )
        return pairs.density(gas, tuple(place), tuple(times), self.marks) - first * second

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        first, second = snapshots
        instead = "simulate_pairs" if first is second else "cumulant of Below"
        for snapshot in dict.fromkeys(snapshots):
            require_no_point_masses(snapshot, self.marks[0].chosen, instead)
        _warn_of_tracks(first, second)

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        return two_rods(*densities(snapshots, places, self.marks), connected=True)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return terms_of_a_pair(*snapshots, *places)


@dataclass(frozen=True)
class _CorrelationSeries(_Correlation):
    """The same in powers of 1/N, up to an order."""

    order: int

    @property
    def expansion(self) -> Expansion:
        sights = (Sight((Charge(mark.moment, mark.chosen),), derivative="X") for mark in self.marks)
        return Expansion(tuple(sights), self.order)

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        require_series(gas, self.expansion, times)
        return fluctuation_formulas.series(gas, self.expansion, place, times)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        first, second = snapshots
        require_series(first.gas, self.expansion, (first.time, second.time))
        warn_near_fronts(first.gas, self.expansion, places, (first.time, second.time))
        super().check(snapshots, places)

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        first, second = snapshots
        both = probes(first.gas, (first.time, second.time), first.anchor, first.arithmetic)
        return series.series(both, self.expansion, list(map(first.arithmetic.typed, places)))

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return SERIES_TERMS


@in_turn
def pair_density(
    gas: Gas,
    X: Numbers,
    Y: Numbers,
    t: Numbers,
    moments: int | tuple[int, int] = (0, 0),
    *,
    species: str | tuple[str | None, str | None] | None = None,
    digits: int | None = None,
) -> Values:
    r"""The exact density of two distinct rods,

    $$\left\langle \sum_{i \ne j} V_i^\alpha V_j^\beta\, \delta(X - X_i)\, \delta(Y - X_j) \right\rangle.$$

    Args:
        gas: The gas.
        X: Positions of the rods.
        Y: Those of the second rod.
        t: Times. They broadcast with the other arrays.
        moments: The powers (α, β) of the two velocities.
        species: The name of one population, or a pair of names. The default is all of them.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> print(hr.pair_density(gas, 2, [2.5, 4.3], t=3).round(8))
        [0.         0.20965749]
    """
    marks = _marks(gas, moments, species)
    if isinstance(gas, Equilibrium):
        return equilibrium.two_rods(gas, X, Y, t := unlabelled(t, "t"), t, moments, False, digits)
    return observe(_PairDensity(marks), gas, {"X": X, "Y": Y}, {"t": t}, digits)


def _warn_of_tracks(snapshot: Snapshot, later: Snapshot) -> None:
    """A path with a certain start or a certain velocity meets itself only on a line."""
    if snapshot.time != later.time and not snapshot.gas.is_brownian:
        if snapshot.gas.has_legs:
            sharp = tied_species(
                probes(snapshot.gas, (snapshot.time, later.time), snapshot.anchor, snapshot.arithmetic)
            )
        else:
            halves = (
                (g, [piece.kind == "atom" for piece in (path.start, path.motion)]) for g, _, path in moving(snapshot)
            )
            sharp = {snapshot.gas.names[group.index] for group, certain in halves if sum(certain) == 1}
        if sharp:
            warn(
                f"the δ functions of a point of {', '.join(map(repr, sorted(sharp)))} with itself at two times are "
                "left out of this correlation: the covariance of two differences of Below includes them"
            )


@in_turn
def correlation(
    gas: Gas,
    X: Numbers,
    Y: Numbers,
    t: Numbers,
    t2: Numbers | None = None,
    *,
    moments: int | tuple[int, int] = (0, 0),
    method: str = "exact",
    order: int | None = None,
    digits: int | None = None,
) -> Values:
    r"""The connected correlation of two conserved densities,

    $$\langle q_\alpha(X, t)\, q_\beta(Y, t_2) \rangle - \langle q_\alpha(X, t) \rangle \langle q_\beta(Y, t_2)
    \rangle.$$

    At one time it is without the δ(X − Y) of a rod with itself. At two it includes a rod with itself.

    Args:
        gas: The gas.
        X: Positions of the rods.
        Y: Those of the second density.
        t: The time at X.
        t2: The time at Y. The default is t.
        moments: The powers (α, β) of the two velocities.
        method: `"exact"`; `"euler"`, the long-ranged limit at large N; or `"series"`, which adds corrections in 1/N.
        order: That of the series. The default is 1.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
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
    quantity = _Correlation(marks) if rank is None else _CorrelationSeries(marks, rank)
    return observe(quantity, gas, {"X": X, "Y": Y}, times, digits)
