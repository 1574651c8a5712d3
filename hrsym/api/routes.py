"""From a cumulant of checked observables to the engine: by way of stationarity, and of equilibrium's mixture."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Array, Expr
from hrsym.model.equilibrium import Equilibrium, equilibrium_of
from hrsym.model.flights import Ballistic
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination, Observable, combination, in_first_turn
from hrsym.model.space import Ring
from hrsym.numeric import series as density_series
from hrsym.numeric.cumulants import euler_position
from hrsym.numeric.estimates import added, at_rows, concatenated, rounded_once, scaled, stacked
from hrsym.numeric.probes import from_rod, mixtures, moments, series
from hrsym.numeric.probes.cells import probes
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic import exact_observables, fluctuation_formulas
from hrsym.symbolic.equilibrium import mixed_cumulant, velocity_moment
from hrsym.symbolic.fluctuations import Expansion, has_hidden_deltas, sights_of
from hrsym.symbolic.readings import initial_value, polynomial_of, probe_of, products, reading_of
from hrsym.symbolic.stationarity import reduced

Arguments = Sequence[Combination]
_SERIES_EFFORT, _EACH_FURTHER_TIME = 100, 50  # closed forms at high precision, and a factor for each quadrature
MIXTURE_EFFORT = 30  # places of the covering rod


def settled(gas: Gas, expr: Expr, folding_charges: bool = True) -> Combination:
    """In its plainest form, with a number in place of what is given at t = 0.

    Folding a charge into a ring's first turn brings in a probe at the ring's seam, where a series does not hold.
    """
    folded = (atom for atom in expr.atoms(Observable) if folding_charges or reading_of(atom).kind != "charge")
    combined = combination(gas, expr.xreplace({atom: in_first_turn(gas, atom) for atom in folded}))
    given = {atom: value for atom, _ in combined.terms if (value := initial_value(gas, atom)) is not None}
    return combined.without(given)


def require_series(gas: Gas, expansion: Expansion, times: Sequence[Expr]) -> None:
    """A series is in derivatives of the cells, which δ functions do not have."""
    if has_hidden_deltas(gas, expansion, times):
        raise ModelError(
            "in ballistic flight a quenched point's places at two times fix each other, which leaves only the 'euler' "
            "covariances of Below and Position with a series: use 'exact'"
        )
    for time in times:
        pieces = (piece for population in gas.populations for piece in population.velocity.pieces)
        is_still = time == 0 or all(piece.kind == "atom" for piece in pieces)
        if (
            all(population.points for population in gas.populations)
            and is_still
            and (time == 0 or isinstance(gas.flight, Ballistic))
        ):
            raise ModelError(f"at t = {time} every point's place is certain, so there is no series: use 'exact'")


def _require_distinct(gas: Gas, expansion: Expansion, places: Sequence[Expr], times: Sequence[Expr]) -> None:
    """Two probes that are whole turns apart meet the same points, which a series in their distance cannot see."""
    if isinstance(gas.geometry, Ring) and expansion.order:
        probed = zip(expansion.sights, places, times)
        seen = [(at % gas.geometry.L, time) for sight, at, time in probed if not sight.of_rod]
        if len(set(seen)) < len(seen):
            raise ModelError(f"two places are whole turns of {gas.geometry} apart, and have no series: use 'exact'")


def warn_near_fronts(gas: Gas, expansion: Expansion, places: Sequence[Array], times: tuple[Expr, ...]) -> None:
    with FLOAT.working():
        probed = probes(gas, times, gas.anchor, FLOAT)
        for snapshot, root in zip(probed.snapshots, series.roots(probed, expansion, places)) if expansion.order else ():
            root = root % snapshot.room if gas.on_ring and abs(root).max() > 2 * snapshot.room else root
            density_series.warn_near_fronts(snapshot, euler_position(snapshot, root), False, "'exact'")


class _SeriesTerm(NamedTuple):
    """A weight times the cumulant of one product of observables, with a place and a time for each."""

    weight: Expr
    expansion: Expansion
    places: list[Expr]
    times: Any


class Route(NamedTuple):
    """The series of an order, its last term `alone`, or without an order the exact cumulant."""

    order: int | None = None
    alone: bool = False

    def _constant(self, arguments: Arguments) -> Expr:
        return arguments[0].constant if len(arguments) == 1 and not (self.alone and self.order) else sp.S.Zero

    def _expansions(self, gas: Gas, arguments: Arguments) -> list[_SeriesTerm]:
        terms = []
        for key, weight in products(arguments).items():
            sights, places, times = sights_of(gas, key)
            require_series(gas, expansion := Expansion(sights, self.order or 0, self.alone), times)
            _require_distinct(gas, expansion, places, times)
            terms.append(_SeriesTerm(weight, expansion, places, times))
        return terms

    def plan(self, gas: Gas, arguments: Arguments) -> tuple[Expr, list[tuple[Expr, list[Combination]]]]:
        """A constant, and the weights and arguments of the cumulants that are left to compute."""
        if equilibrium_of(gas) is None or (self.order is not None and not gas.is_equilibrium):
            return sp.S.Zero, [(sp.S.One, list(arguments))]
        if self.alone and self.order:
            raise ModelError("equilibrium is a mixture, whose terms are not apart: subtract two orders of 'series'")
        terms = reduced(gas, arguments)
        return terms.pop((), sp.S.Zero), [(c, [settled(gas, expr) for expr in term]) for term, c in terms.items()]

    def _is_mixed(self, gas: Gas) -> bool:
        """At the Euler scale, a rod on the anchor makes no difference."""
        return gas.is_equilibrium and self.order != 0

    def _formula(self, gas: Gas, arguments: Arguments) -> Expr:
        arguments = [settled(gas, argument.expr) for argument in arguments]
        if self.order is None:
            exact = exact_observables.cumulant(gas, polynomial_of(arguments), len(arguments) == 1)
            return self._constant(arguments) + exact
        terms = (
            weight * fluctuation_formulas.series(gas, expansion, places, times)
            for weight, expansion, places, times in self._expansions(gas, arguments)
        )
        return sp.Add(self._constant(arguments), *terms)

    def formula(self, gas: Gas, arguments: Arguments) -> Expr:
        known, terms = self.plan(gas, arguments)
        if isinstance(gas, Equilibrium) and self._is_mixed(gas):
            return sp.Add(known, *(c * mixed_cumulant(gas, term, self._formula) for c, term in terms))
        return sp.Add(known, *(c * self._formula(with_points(gas), term) for c, term in terms))

    def _values(self, gas: Gas, requests: Sequence[Arguments], arithmetic: Arithmetic) -> Estimate:
        if self.order is None:
            polynomials = [polynomial_of(arguments) | {(): self._constant(arguments)} for arguments in requests]
            return moments.values(gas, polynomials, [len(arguments) == 1 for arguments in requests], arithmetic)
        totals = []
        for arguments in requests:
            terms = [rounded_once(arithmetic.array([self._constant(arguments)]))]
            for weight, expansion, places, times in self._expansions(gas, arguments):
                positions = [arithmetic.array([at]) for at in places]
                of_product = series.series(probes(gas, times, gas.anchor, arithmetic), expansion, positions)
                terms.append(scaled(of_product, arithmetic.number(weight)))
            totals.append(added(terms))
        return concatenated(totals)

    def _in_part(self, arithmetic: Arithmetic, gas: Gas, requests: Sequence[Arguments]) -> Estimate:
        distinct = {argument for arguments in requests for argument in arguments}
        known = {argument: settled(gas, argument.expr) for argument in distinct}
        return self._values(gas, [[known[argument] for argument in arguments] for arguments in requests], arithmetic)

    def _mixed(self, state: Equilibrium, requests: Sequence[Arguments], arithmetic: Arithmetic) -> Estimate:
        """The engine mixes counts itself. Two charges at one probe would cost a double integral for each w.

        But their covariance is ∫ (|X − y|·C(y, t) − |y|·C(y, 0)) dy, which is one integral beside the counts' part.
        """
        are_conserved = self.order is None and not (state.on_ring or state.has_legs)
        charges = [_two_charges(request) if are_conserved else None for request in requests]
        counts = [
            [Combination(sp.S.Zero, ((Below(*pair[0].args[:2]), sp.S.One),))] * 2 if pair else request
            for pair, request in zip(charges, requests)
        ]
        are_counts = [
            all(reading_of(term).kind == "count" for argument in row for term, _ in argument.terms) for row in counts
        ]
        is_direct = np.array(are_counts, bool) & (self.order is None)
        totals = Estimate(*arithmetic.zeros((2, len(counts))))
        direct, others = ([counts[row] for row in np.flatnonzero(mask)] for mask in (is_direct, ~is_direct))
        if direct:
            totals.value[is_direct], totals.error_scale[is_direct] = self._values(state, direct, arithmetic)
        totals.value[~is_direct], totals.error_scale[~is_direct] = mixtures.cumulants(
            state, others, partial(self._in_part, arithmetic), arithmetic
        )
        for row, (first, second) in ((row, pair) for row, pair in enumerate(charges) if pair):
            apart = constant(velocity_moment(state, first.moment) * velocity_moment(state, second.moment), arithmetic)
            snapshot = snapshot_of(state.tagged, first.time, state.anchor, arithmetic)
            rest = from_rod.mean_distance(snapshot, first.place, (first.moment, second.moment), apart)
            counted = at_rows(totals, row)
            totals.value[row], totals.error_scale[row] = added(
                [scaled(counted, apart), scaled(rest, arithmetic.number(state.density))]
            )
        return totals

    def values(self, gas: Gas, requests: Sequence[Arguments], arithmetic: Arithmetic) -> Estimate:
        """Several cumulants share their sums."""
        if equilibrium_of(gas) is None:
            return self._values(gas, requests, arithmetic)
        plans = [self.plan(gas, arguments) for arguments in requests]
        left = list(dict.fromkeys(tuple(term) for _, terms in plans for _, term in terms))
        if isinstance(gas, Equilibrium) and self._is_mixed(gas):
            computed = self._mixed(gas, left, arithmetic)
        else:
            computed = self._values(with_points(gas), left, arithmetic) if left else Estimate((), ())
        known, totals = dict(zip(left, map(Estimate, *computed))), []
        for given, terms in plans:
            weighted = (scaled(known[tuple(term)], constant(weight, arithmetic)) for weight, term in terms)
            totals.append(added([rounded_once(constant(given, arithmetic)), *weighted]))
        return stacked(totals)

    def effort(self, gas: Gas, arguments: Arguments) -> float:
        """Roughly how many closed forms it costs at high precision."""
        total, points = 1.0, with_points(gas)
        for _, term in self.plan(gas, arguments)[1]:
            if self.order is None:
                total += moments.effort(points, polynomial_of(term))
            for *_, times in self._expansions(points, term) if self.order is not None else ():
                each = max(snapshot_of(points, time, points.anchor, FLOAT).columns for time in times)
                each *= math.prod(
                    len(snapshot_of(points, t, points.anchor, FLOAT).features.windings) for t in times if points.on_ring
                )
                total += each * _SERIES_EFFORT * _EACH_FURTHER_TIME ** (len(set(times)) - 1)
        return total * (MIXTURE_EFFORT if self._is_mixed(gas) else 1)

    def warn_near_fronts(self, gas: Gas, arguments: Arguments) -> None:
        for _, term in self.plan(gas, arguments)[1] if self.order is not None else ():
            for _, expansion, places, times in self._expansions(with_points(gas), term):
                warn_near_fronts(with_points(gas), expansion, [FLOAT.array([at]) for at in places], times)


def _two_charges(arguments: Arguments) -> tuple[Observable, Observable] | None:
    """If the arguments are plain `Below` at one probe, and not both counts."""
    if len(arguments) != 2 or any([c for _, c in argument.terms] != [1] for argument in arguments):
        return None
    first, second = (argument.terms[0][0] for argument in arguments)
    is_pair = isinstance(first, Below) and probe_of(first) == probe_of(second) and first.moment + second.moment
    return (first, second) if is_pair else None


def with_points(gas: Gas) -> Gas:
    """A gas of independent points that is this one, or most like it."""
    return gas.anchored if isinstance(gas, Equilibrium) else gas
