"""One-rod densities."""

from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api import confined
from hrsym.api.equilibrium import everywhere
from hrsym.api.request import (
    as_arrays,
    certify,
    from_origin,
    is_symbolic,
    observe,
    require_no_point_masses,
    require_smooth,
)
from hrsym.api.routes import Route, settled
from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import ABSOLUTE, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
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
from hrsym.numeric.snapshot import Snapshot, snapshot
from hrsym.symbolic import approximations, equilibrium, exact as exact_sums
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.groups import AT_VELOCITY, started_below
from hrsym.symbolic.probes import Mark

_EULER_BINS = 1e-7  # of the peak
_TERMS = 40  # about how many z one density takes


@in_turn
def density(
    gas: Gas,
    X: Any,
    t: Any,
    moment: int = 0,
    *,
    species: str | None = None,
    method: str = "exact",
    order: int | None = None,
    digits: int | None = None,
    certified: bool = False,
) -> Any:
    """The conserved density q_moment(X, t) = ∫ V^moment f dV.

    Symbols in give a SymPy expression. Numbers give float64 shaped like X and t, or mpmath numbers with `digits`.
    With `certified`, the exact method gives Arb balls that provably hold the values. docs/methods.md says which
    method to use.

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
        return certify(gas, X, t, digits, chosen, lambda now, at: Proof(now, moment, chosen).density(at), "bin_average")
    if isinstance(gas, Equilibrium) and method not in ("percus", "lda"):
        return everywhere(gas, {"X": X}, {"t": t}, digits, lambda own, _: equilibrium.mean_density(own, moment))
    if method in ("gaussian", "edgeworth", "small-a"):
        off_ring(gas, f"method {method!r}", "use 'series' or 'exact'")
    is_in_trap = gas.is_trapped and method == "euler" and np.any(unlabelled(t, "t") != 0)
    if method in ("navier-stokes", "percus", "lda") or gas.is_gibbs or is_in_trap:
        return _unmapped(gas, X, t, moment, species, method, digits)
    if gas.a == 0:
        method = "exact"

    def formula(gas: Gas, time: Expr, position: Expr) -> Expr:
        if method == "exact":
            return exact_sums.density(gas, position, time, moment, chosen)
        return approximations.density(gas, position, time, method, rank, moment, chosen)

    def before(now: Snapshot, positions: Array) -> None:
        require_no_point_masses(now, chosen, "bin_average" if method == "exact" else "the exact bin_average")
        if rank and method in ("series", "small-a"):
            mend = "'exact'" if gas.on_ring else "'edgeworth' or 'exact'"
            series.warn_near_fronts(now, positions, method == "small-a", mend)

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        if method == "exact":
            return mean_density(now, positions, Mark(moment, chosen))
        if gas.on_ring:
            expansion = Expansion((Sight((Charge(moment, chosen),), derivative="X"),), rank)
            return probe_series.series(alone(now), expansion, [now.arithmetic.typed(positions)])
        if method == "gaussian":
            return substructure.gaussian(now, now.arithmetic.typed(positions), moment, chosen)
        route = {"edgeworth": substructure.edgeworth, "small-a": series.small_a}.get(method, series.large_n)
        return route(now, now.arithmetic.typed(positions), rank, moment, chosen)

    terms: Any = _terms_of_a_sum if method == "exact" else 2000 if method in ("gaussian", "edgeworth") else _TERMS
    return observe(gas, {"X": X}, {"t": t}, digits, formula, numbers, before=before, terms=terms)


def _terms_of_a_sum(now: Snapshot, positions: Array, *_: Array) -> float:
    """On a ring no stride is taken, and both the window and the contour grow as the count's standard deviation."""
    return _TERMS + (count_spread(now.in_floats, positions.astype(float))[2].max() if now.gas.on_ring else 0)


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
def phase_space(gas: Gas, X: Any, V: Any, t: Any, *, species: str | None = None, digits: int | None = None) -> Any:
    """The exact phase-space density f(X, V, t)."""
    chosen = checked_gas(gas).select(species)

    if isinstance(gas, Gibbs):
        law = Equilibrium(1, gas.populations[0].velocity, a=0)
        return confined.phase_space(gas, X, V, t, digits, lambda at: phase_space(law, 0, at, 0, digits=digits))
    if isinstance(gas, Equilibrium):
        if spread := not gas.unknowns and not is_symbolic([X, V, t]):
            require_smooth(gas, chosen, lambda _: [p.kind == "atom" for p in gas.velocity.pieces], "pass symbols")
        return everywhere(gas, {"X": X, "V": V}, {"t": t}, digits, partial(_of_velocity, spread))

    def formula(gas: Gas, time: Expr, position: Expr, velocity: Expr) -> Expr:
        return exact_sums.density(gas, position, time, AT_VELOCITY, chosen).xreplace({symbols.V: velocity})

    def before(now: Snapshot, *places: Array) -> None:
        def is_sharp(index: int) -> list[bool]:
            if gas.has_legs and now.time != 0:
                own = [(group, side) for group in now.groups if group.index == index for side in group.sides]
                paths = (path for one in own for path, _ in now.paths(*one, AT_VELOCITY))
                return [path.at_velocity(symbols.V).has(sp.DiracDelta) for path in paths]
            population = gas.populations[index]
            starts = [start.kind == "atom" for start in population.starts] or [bool(population.points)]
            traced = gas.is_ballistic or now.time == 0
            return [
                piece.kind == "atom" or (certain and traced)
                for piece in population.velocity.pieces
                for certain in starts
            ]

        require_smooth(gas, chosen, is_sharp, "use bin_average, or pass symbols for the formula")

    def numbers(now: Snapshot, positions: Array, velocities: Array) -> Estimate:
        if gas.on_ring:
            return rods.at_velocities(now, positions, now.arithmetic.typed(velocities), chosen)
        return lattice.Sum(now, AT_VELOCITY, chosen)(positions, now.arithmetic.typed(velocities))

    return observe(gas, {"X": X, "V": V}, {"t": t}, digits, formula, numbers, before=before, terms=_terms_of_a_sum)


@in_turn
def rod_density(gas: Gas, i: Any, X: Any, t: Any, *, digits: int | None = None, certified: bool = False) -> Any:
    """The probability density of the i-th rod from the left, counted from 1. With `certified`, as Arb balls."""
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

    def formula(gas: Gas, time: Expr, position: Expr) -> Expr:
        return exact_sums.rod_density(gas, sp.sympify(rank), position, time)

    def ball(now: Snapshot, position: Expr) -> Any:
        if is_symbolic(i) or (started := started_below(now.groups)) is None:
            raise ModelError(
                "a certificate needs a number for i, and a fixed number of points below the anchor: anchor at -oo"
            )
        return Proof(now, 0, gas.select(None)).terms(position, [rank - int(started)])

    if certified:
        return certify(gas, X, t, digits, gas.select(None), ball, None)
    if gas.is_gibbs and not is_symbolic(i):
        return confined.by_time(
            gas, X, t, digits, lambda time, at: confined.at_one_time(gas, time, at, 0, "exact", digits, rank)
        )
    if is_symbolic(i):
        own = Aliases(gas, [place := exact(X, "X")], [time := non_negative(t, "t")], [exact(i, "i")])
        return own.result(exact_sums.rod_density(own.gas, own(rank), own(place), own(time)))
    return observe(
        gas, {"X": X}, {"t": t}, digits, formula, lambda now, positions: rods.rod_density(now, rank, positions),
        before=lambda now, positions: require_no_point_masses(now, gas.select(None), None), terms=1,
    )  # fmt: skip


@in_turn
def stationary_density(gas: Gas, X: Any, *, species: str | None = None, digits: int | None = None) -> Any:
    """The Tonks profile that the mass density in a box reaches at long times, when only the flat mode is left."""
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
        means = Route().values(gas, [[settled(gas, one)] for one in below], ABSOLUTE).value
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
        now = snapshot(gas, non_negative(t, "t"), gas.anchor, ABSOLUTE)
        return bins.bin_averages(now, from_origin(edges, origin).astype(float), requests)


@in_turn
def bin_average(
    gas: Gas,
    edges: Any,
    t: Any,
    moment: int = 0,
    *,
    species: str | None = None,
    method: str = "exact",
    order: int | None = None,
) -> Array:
    """A density averaged over each bin. The exact one is good to 1e-9 of its peak, and includes point masses."""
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
    gas, origin = centred(gas)
    now, cuts = snapshot(gas, non_negative(t, "t"), gas.anchor, ABSOLUTE), from_origin(cuts, origin).astype(float)
    with ABSOLUTE.working(), progress("hrsym"):
        if method == "euler" and not (gas.on_ring or (moment and gas.in_box) or now.has_point_masses):
            value, size = (part / np.diff(cuts) for part in series.euler_weights(now, cuts, moment, chosen))
            if size.max() * ABSOLUTE.eps <= _EULER_BINS * abs(value).max():  # else narrow bins have cancelled
                return value
        marks = euler_position(now, np.r_[now.kinks, now.landmarks])
    if method == "navier-stokes":
        return averages(partial(_flow(gas, time, method, cuts).density, moment=moment, species=species), cuts, marks)
    return averages(partial(density, gas, t=t, moment=moment, species=species, method=method, order=order), cuts, marks)
