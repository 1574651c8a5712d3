"""One-rod densities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api import confined
from hrsym.api.equilibrium import everywhere
from hrsym.api.observing import LocalQuantity, observe
from hrsym.api.request import as_arrays, certify, from_origin, is_symbolic, require_no_point_masses, require_smooth
from hrsym.api.routes import Route, settled
from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import ABSOLUTE, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr, Floats, Number, Numbers, Values
from hrsym.machine.progress import progress
from hrsym.machine.turns import in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Langevin, Tumbling
from hrsym.model.gas import Gas, checked_gas, off_ring
from hrsym.model.gibbs import Gibbs
from hrsym.model.laws import Fixed, Uniform
from hrsym.model.methods import checked_order
from hrsym.model.observables import Below
from hrsym.model.origin import centred
from hrsym.model.populations import Annealed, Poisson
from hrsym.model.space import Line
from hrsym.model.values import checked_edges, exact, non_negative, real, unlabelled, whole
from hrsym.numeric import bins, lattice, series, substructure
from hrsym.numeric.averages import averages
from hrsym.numeric.certificates import Proof
from hrsym.numeric.cumulants import count_spread, euler_position
from hrsym.numeric.probes import rods, series as probe_series
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.densities import mean_density
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic import approximations, equilibrium, exact as exact_sums
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.groups import AT_VELOCITY, started_below
from hrsym.symbolic.probes import Mark

_EULER_BINS = 1e-7  # of the peak
_TERMS = 40  # about how many z one density takes
_QUADRATURE_TERMS = 2000  # and one that is an integral over z


def _terms_of_a_sum(snapshot: Snapshot, positions: Array) -> float:
    """On a ring no stride is taken, and both the window and the contour grow as the count's standard deviation."""
    if not snapshot.gas.on_ring:
        return _TERMS
    return _TERMS + count_spread(snapshot.in_floats, positions.astype(float)).variance.max()


@dataclass(frozen=True)
class _Density(LocalQuantity):
    """q(X, t) = Σ_n [sⁿ] W·G at z = X − a·n − offset, or an approximation of this order to it."""

    moment: int
    chosen: tuple[int, ...]
    method: str
    order: int

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        (time,), (position,) = times, place
        if self.method == "exact":
            return exact_sums.density(gas, position, time, self.moment, self.chosen)
        return approximations.density(gas, position, time, self.method, self.order, self.moment, self.chosen)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,), (positions,) = snapshots, places
        instead = "bin_average" if self.method == "exact" else "the exact bin_average"
        require_no_point_masses(snapshot, self.chosen, instead)
        if self.order and self.method in ("series", "small-a"):
            mend = "'exact'" if snapshot.gas.on_ring else "'edgeworth' or 'exact'"
            series.warn_near_fronts(snapshot, positions, self.method == "small-a", mend)

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (positions,) = snapshots, places
        if self.method == "exact":
            return mean_density(snapshot, positions, Mark(self.moment, self.chosen))
        positions = snapshot.arithmetic.typed(positions)
        if snapshot.gas.on_ring:
            expansion = Expansion((Sight((Charge(self.moment, self.chosen),), derivative="X"),), self.order)
            return probe_series.series(alone(snapshot), expansion, [positions])
        if self.method == "gaussian":
            return substructure.gaussian(snapshot, positions, self.moment, self.chosen)
        route = {"edgeworth": substructure.edgeworth, "small-a": series.small_a}.get(self.method, series.large_n)
        return route(snapshot, positions, self.order, self.moment, self.chosen)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        if self.method == "exact":
            return _terms_of_a_sum(snapshots[0], places[0])
        return _QUADRATURE_TERMS if self.method in ("gaussian", "edgeworth") else _TERMS


def _deltas_in_phase_space(snapshot: Snapshot, index: int) -> list[bool]:
    """For each kind of path of a population, whether it is a δ function in X and V."""
    gas, population = snapshot.gas, snapshot.gas.populations[index]
    if gas.has_legs and snapshot.time != 0:
        sides = [(group, side) for group in snapshot.groups if group.index == index for side in group.sides]
        paths = (path for group, side in sides for path, _ in snapshot.paths(group, side, AT_VELOCITY))
        return [path.at_velocity(symbols.V).has(sp.DiracDelta) for path in paths]
    starts = [start.kind == "atom" for start in population.starts] or [bool(population.points)]
    traced = gas.is_ballistic or snapshot.time == 0
    return [piece.kind == "atom" or (certain and traced) for piece in population.velocity.pieces for certain in starts]


@dataclass(frozen=True)
class _PhaseSpaceDensity(LocalQuantity):
    """f(X, V, t): the same sum, with the source at one velocity in W."""

    chosen: tuple[int, ...]

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        (time,), (position, velocity) = times, place
        return exact_sums.density(gas, position, time, AT_VELOCITY, self.chosen).xreplace({symbols.V: velocity})

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,), mend = snapshots, "choose another species, draw `trajectories`, or pass symbols for the formula"
        require_smooth(snapshot.gas, self.chosen, partial(_deltas_in_phase_space, snapshot), mend)

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (positions, velocities) = snapshots, places
        velocities = snapshot.arithmetic.typed(velocities)
        if snapshot.gas.on_ring:
            return rods.at_velocities(snapshot, positions, velocities, self.chosen)
        return lattice.Sum(snapshot, AT_VELOCITY, self.chosen)(positions, velocities)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return _terms_of_a_sum(snapshots[0], places[0])


@dataclass(frozen=True)
class _RodDensity(LocalQuantity):
    """The one term of that sum in which the rod has `rank` others below it."""

    rank: int

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        return exact_sums.rod_density(gas, sp.sympify(self.rank), place[0], times[0])

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,) = snapshots
        require_no_point_masses(snapshot, snapshot.gas.select(None), None)

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        return rods.rod_density(snapshots[0], self.rank, places[0])

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return 1


@in_turn
def density(
    gas: Gas,
    X: Numbers,
    t: Numbers,
    moment: int = 0,
    *,
    species: str | None = None,
    method: str = "exact",
    order: int | None = None,
    digits: int | None = None,
    certified: bool = False,
) -> Values:
    r"""The conserved density $q_\alpha(X, t) = \int V^\alpha f(X, V, t)\, dV$. Exactly, it is a sum of coefficients,

    $$q_\alpha(X, t) = \sum_n\, [s^n]\; W_\alpha\, G(s; z, t) \quad \text{at} \quad z = X - a n - \text{offset},$$

    of `generating_function` and `observed_weight`.

    Args:
        gas: The gas.
        X: Positions of the rods.
        t: Times. They broadcast with the other arrays.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.
        method: `"exact"`, `"euler"`, `"series"`, `"edgeworth"`, `"gaussian"`, `"small-a"` or `"navier-stokes"`; for
            `Gibbs` also `"percus"` and `"lda"`. The manual's page on methods compares them.
        order: That of `"series"` or `"small-a"` (1 by default), or of `"edgeworth"` (2).
        digits: So many right digits, as mpmath numbers. The default is float64.
        certified: Whether to give Arb balls that provably hold the exact values.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(T=1)), a=0.7)
        >>> print(hr.density(gas, [0, 7], t=3).round(6))
        [0.448989 0.438315]
        >>> print(str(hr.density(gas, 7, t=3, digits=30))[:14])
        0.438315079946
    """
    chosen, rank = checked_gas(gas).select(species), checked_order(method, order)
    moment = gas.checked_moment(moment, chosen)
    if certified:
        if method != "exact":
            raise ModelError(f"method {method!r} is an approximation, which has no certificate: use 'exact'")
        gas, X, t = _like_points(gas, X, t) if isinstance(gas, Equilibrium) else (gas, X, t)
        return certify(
            gas, X, t, digits, chosen, lambda snapshot, at: Proof(snapshot, moment, chosen).density(at), "bin_average"
        )
    if isinstance(gas, Equilibrium) and method not in ("percus", "lda"):
        return everywhere(gas, {"X": X}, {"t": t}, digits, lambda state, _: equilibrium.mean_density(state, moment))
    if method in ("gaussian", "edgeworth", "small-a"):
        off_ring(gas, f"method {method!r}", "use 'series' or 'exact'")
    is_in_trap = gas.is_trapped and method == "euler" and np.any(unlabelled(t, "t") != 0)
    if method in ("navier-stokes", "percus", "lda") or gas.is_gibbs or is_in_trap:
        return _unmapped(gas, X, t, moment, species, method, digits)
    if gas.a == 0:
        method = "exact"

    return observe(_Density(moment, chosen, method, rank), gas, {"X": X}, {"t": t}, digits)


def _like_points(state: Equilibrium, X: Any, t: Any) -> tuple[Gas, Any, Any]:
    """Free points that have equilibrium's densities, with places and a time at which to ask for them."""
    points = Gas(Poisson(state.density, state.velocity), a=0, geometry=Line(0))
    if state.unknowns or is_symbolic([X, t]):
        return state, X, t
    (_, times), shape = as_arrays({"X": X, "t": t})
    non_negative(times.min(initial=0), "t")
    return points, np.ones(shape), 0


def _flow(gas: Gas, time: Expr, method: str, places: Array) -> Any:
    from hrsym.api.flow import flow_of  # on demand: importing it generates the solver's flux

    return flow_of(gas, time, method, places)


def _unmapped(gas: Gas, X: Any, t: Any, moment: int, species: str | None, method: str, digits: Any) -> Any:
    """What no sum over free points gives: a solution on a grid, or a thermal profile."""

    def values(time: Expr, positions: Array) -> Array:
        if confined.is_on_grid(gas, time, method):
            if digits:
                raise ModelError(f"method {method!r} is solved on a grid, in float64: give numbers, and no digits")
            places = positions.astype(float)
            return _flow(gas, time, method, places).density(places, moment=moment, species=species)
        if method == "euler" and not gas.is_gibbs:
            return density(gas, positions, time, moment, species=species, method=method, digits=digits)
        return confined.at_one_time(gas, time, positions, moment, method, digits)

    if method == "navier-stokes" and is_symbolic([X, t]):
        raise ModelError("method 'navier-stokes' is solved on a grid, in float64: give numbers, and no digits")
    return confined.by_time(gas, X, t, digits, values)


def _of_velocity(spread: bool, state: Equilibrium, position: Expr, velocity: Expr) -> Expr:
    """Numbers leave the δ functions out."""
    pieces = (piece for piece in state.velocity.pieces if piece.kind != "atom" or not spread)
    return state.density * sp.Add(*(piece.cut_pdf(velocity) for piece in pieces))


@in_turn
def phase_space(
    gas: Gas, X: Numbers, V: Numbers, t: Numbers, *, species: str | None = None, digits: int | None = None
) -> Values:
    r"""The exact density of rods in position and velocity,

    $$f(X, V, t) = \left\langle \sum_i \delta(X - X_i(t))\, \delta(V - V_i(t)) \right\rangle.$$

    Args:
        gas: The gas.
        X: Positions of the rods.
        V: Velocities.
        t: Times. They broadcast with the other arrays.
        species: The name of one population. The default is all of them.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(T=1)), a=0.7)
        >>> print(hr.phase_space(gas, 7, [-1, 1], t=3).round(6))
        [0.072701 0.13665 ]
    """
    chosen = checked_gas(gas).select(species)

    if isinstance(gas, Gibbs):
        law = Equilibrium(1, gas.populations[0].velocity, a=0)
        return confined.phase_space(gas, X, V, t, digits, lambda at: phase_space(law, 0, at, 0, digits=digits))
    if isinstance(gas, Equilibrium):
        if spread := not gas.unknowns and not is_symbolic([X, V, t]):
            require_smooth(gas, chosen, lambda _: [p.kind == "atom" for p in gas.velocity.pieces], "pass symbols")
        return everywhere(gas, {"X": X, "V": V}, {"t": t}, digits, partial(_of_velocity, spread))

    return observe(_PhaseSpaceDensity(chosen), gas, {"X": X, "V": V}, {"t": t}, digits)


@in_turn
def rod_density(
    gas: Gas, i: Number, X: Numbers, t: Numbers, *, digits: int | None = None, certified: bool = False
) -> Values:
    r"""The exact law of one rod's position, $\langle \delta(X - X_i(t)) \rangle$.

    Args:
        gas: The gas.
        i: The rod, counted from 1 at the far left, wherever the anchor is.
        X: Positions of the rods.
        t: Times. They broadcast with the other arrays.
        digits: So many right digits, as mpmath numbers. The default is float64.
        certified: Whether to give Arb balls that provably hold the exact values.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(3, hr.Normal(0, 2), hr.Maxwell(T=1)), a=0.7)
        >>> print(f"{sum(hr.rod_density(gas, i, 1, t=2) for i in (1, 2, 3)):.8f} {hr.density(gas, 1, t=2):.8f}")
        0.34342741 0.34342741
    """
    if checked_gas(gas).is_equilibrium:
        raise ModelError("in equilibrium no rod is the first: use distribution(gas, Position(i, t)), from X = 0")
    for name, population in zip(gas.names, gas.populations):
        if population.count is None and not gas.in_box and population.is_endless(-1):
            raise ModelError(
                f"the points of {name!r} go on without end to the left, so no rod is the first: "
                "let their density decay there, or follow a Tracer with tracer()"
            )
    rank = exact(i, "i") - 1 if is_symbolic(i) else whole(i, "i", 1) - 1
    if gas.count is not None and (gas.count - rank).is_positive is False:
        raise ModelError(f"i = {i} is past the last of {gas.count} rods: give 1 ≤ i ≤ N")

    def ball(snapshot: Snapshot, position: Expr) -> Any:
        if is_symbolic(i) or (started := started_below(snapshot.groups)) is None:
            raise ModelError(
                "a certificate needs a number for i, and a fixed number of points below the anchor: anchor at -oo"
            )
        return Proof(snapshot, 0, gas.select(None)).terms(position, [rank - int(started)])

    if certified:
        return certify(gas, X, t, digits, gas.select(None), ball, None)
    if gas.is_gibbs and not is_symbolic(i):
        return confined.by_time(
            gas, X, t, digits, lambda time, at: confined.at_one_time(gas, time, at, 0, "exact", digits, rank)
        )
    if is_symbolic(i):
        aliases = Aliases(gas, [place := exact(X, "X")], [time := non_negative(t, "t")], [exact(i, "i")])
        return aliases.result(exact_sums.rod_density(aliases.gas, aliases(rank), aliases(place), aliases(time)))
    return observe(_RodDensity(rank), gas, {"X": X}, {"t": t}, digits)


@in_turn
def stationary_density(gas: Gas, X: Numbers, *, species: str | None = None, digits: int | None = None) -> Values:
    r"""Tonks' profile $q_0(X, \infty)$, which the mass density in a box reaches at long times. The points are then
    uniform.

    Args:
        gas: A gas in a `Box`.
        X: Positions of the rods.
        species: The name of one population. The default is all of them.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(8, hr.Uniform(0, 6), hr.Maxwell(1)), a=0.5, geometry=hr.Box(20))
        >>> print(hr.stationary_density(gas, [0.25, 10]).round(6))  # at the wall, N / (L − Na)
        [0.5      0.408294]
    """
    if checked_gas(gas).is_equilibrium or confined.is_thermal(gas, sp.oo):
        return density(gas, X, 0, species=species, digits=digits)
    if gas.has_legs and not isinstance(gas.flight, Tumbling | Langevin):
        raise ModelError(f"the profile that {gas.flight} leaves at long times is not known: use simulate, or Gibbs")
    if not gas.in_box or gas.count is None:
        raise ModelError(f"{gas.geometry} has no stationary profile of N rods: use a Box and a fixed count")
    beams = [piece.loc for p in gas.populations for piece in p.velocity.pieces if piece.kind == "atom"]
    speeds = [*beams, *(speed for p in gas.populations for speed in p.velocities)]
    if (gas.is_ballistic and beams) or (isinstance(gas.flight, Tumbling) and 0 in speeds):
        raise ModelError("a beam of one velocity keeps its shape for ever: give it a temperature")
    flat = (Annealed(p.count, Uniform(0, gas.room), Fixed(0), name=name) for p, name in zip(gas.populations, gas.names))
    return density(Gas(*flat, a=gas.a, geometry=gas.geometry), X, 0, species=species, digits=digits)


def _between_edges(gas: Gas, edges: Array, time: Expr, requests: list[bins.Request]) -> Array:
    """From the mean of what lies below each edge."""
    names = [gas.names[chosen[0]] if len(chosen) < len(gas.names) else None for _, chosen in requests]
    turns = as_typed(edges[0]) - as_typed(edges[0]) % (gas.room + gas.a * gas.count)
    places = [as_typed(edge) - turns for edge in edges]
    below = [Below(place, time, moment, name) for (moment, _), name in zip(requests, names) for place in places]
    with ABSOLUTE.working(), progress("hrsym"):
        means = Route().values(gas, [[settled(gas, charge)] for charge in below], ABSOLUTE).value
    return np.diff(means.reshape(len(requests), -1)) / np.diff(edges)


def exact_bin_averages(gas: Gas, edges: Array, t: Any, requests: list[bins.Request]) -> Array:
    if gas.is_equilibrium:
        return np.array([density(gas, edges[1:], t, moment) for moment, _ in requests])
    if gas.is_gibbs:
        return confined.bin_averages(gas, edges, non_negative(t, "t"), [moment for moment, _ in requests], "exact")
    if gas.on_ring:
        return _between_edges(gas, edges, non_negative(t, "t"), requests)
    gas, origin = centred(gas)
    with ABSOLUTE.working(), progress("hrsym"):
        snapshot = snapshot_of(gas, non_negative(t, "t"), gas.anchor, ABSOLUTE)
        return bins.bin_averages(snapshot, from_origin(edges, origin).astype(float), requests)


def sampled_bin_averages(
    gas: Gas, cuts: Array, time: Expr, moment: int, species: str | None, method: str, order: int | None
) -> Array:
    """From values of the density, so without its δ functions, and good to about 1e-6 of its peak."""
    gas, origin = centred(gas)
    snapshot = snapshot_of(gas, time, gas.anchor, ABSOLUTE)
    cuts = from_origin(cuts, origin).astype(float)
    with ABSOLUTE.working(), progress("hrsym"):
        if method == "euler" and not (gas.on_ring or (moment and gas.in_box) or snapshot.has_point_masses):
            value, error_scale = (
                array / np.diff(cuts) for array in series.euler_weights(snapshot, cuts, moment, gas.select(species))
            )
            if error_scale.max() * ABSOLUTE.eps <= _EULER_BINS * abs(value).max():  # else narrow bins have cancelled
                return value
        breakpoints = euler_position(snapshot, np.r_[snapshot.features.kinks, snapshot.features.landmarks])
    if method == "navier-stokes":
        profile = partial(_flow(gas, time, method, cuts).density, moment=moment, species=species)
    else:
        profile = partial(density, gas, t=time, moment=moment, species=species, method=method, order=order)
    return averages(profile, cuts, breakpoints)


@in_turn
def bin_average(
    gas: Gas,
    edges: Numbers,
    t: Number,
    moment: int = 0,
    *,
    species: str | None = None,
    method: str = "exact",
    order: int | None = None,
) -> Floats:
    r"""A density averaged over each bin, $\int q_\alpha(X, t)\, dX / \Delta X$. This is what `simulate` estimates.

    The exact one is good to 1e-9 of the peak, and includes δ functions.

    Args:
        gas: A gas of numbers.
        edges: The rising edges of the bins.
        t: One time.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.
        method: Any method of `density`.
        order: That of the method.

    Returns:
        An array with a value for each bin.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(T=1)), a=0.7)
        >>> print((100 * hr.bin_average(gas, [-100, 0, 100], t=3)).round(6))  # the rods on each side
        [3.540502 6.459498]
    """
    chosen, cuts = checked_gas(gas).select(species), checked_edges(edges)
    checked_order(method, order)
    moment = gas.checked_moment(moment, chosen)
    gas.require_numbers("a bin average")
    real(time := non_negative(t, "t"), "t")
    if (gas.is_gibbs or gas.has_legs) and confined.is_on_grid(gas, time, method):
        return _flow(gas, time, method, cuts).bin_average(cuts, moment=moment, species=species)
    if method in ("percus", "lda") or gas.is_gibbs:
        return confined.bin_averages(gas, cuts, time, [moment], method)[0]
    if method == "exact" or gas.a == 0 or gas.is_equilibrium:
        return exact_bin_averages(gas, cuts, t, [(moment, chosen)])[0]
    return sampled_bin_averages(gas, cuts, time, moment, species, method, order)
