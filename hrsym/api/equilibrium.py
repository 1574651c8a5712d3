"""Equilibrium: its closed forms, and its correlations in space."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.request import as_arrays, formulas_at, is_symbolic, observe, pair_of, require_no_point_masses
from hrsym.api.routes import warn_near_fronts
from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.evaluation import constant
from hrsym.kernels.functions import values_of
from hrsym.kernels.nodes import Sum
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import inner
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium, checked_equilibrium
from hrsym.model.gas import Gas, off_ring, with_plain_flight
from hrsym.model.space import Ring
from hrsym.model.values import checked_digits, non_negative
from hrsym.numeric.probes import from_rod, series
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.cells import added, less, probes, scaled
from hrsym.numeric.probes.densities import mean_density
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import equilibrium, exact, fluctuation_formulas
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.probes import Mark

_TAIL_TERMS = 2000  # of a sum whose mean is taken off. It cancels to many digits far away, which are costly to mend.


def everywhere(
    state: Gas, places: dict[str, Any], times: dict[str, Any], digits: Any, value: Callable[..., Expr]
) -> Any:
    """A closed form `value(state, *place)`, as a formula or as numbers in the shape of the input."""
    digits = checked_digits(digits)
    if state.unknowns or is_symbolic([*places.values(), *times.values()]):
        return formulas_at(state, places, times, digits, lambda own, *at: value(own, *at[len(times) :]))
    columns, shape = as_arrays(places | times)
    for name, column in zip(times, columns[len(places) :]):
        non_negative(column.min(initial=0), name)
    variables = [inner(name, 21) for name in places]
    formula = value(state, *variables)
    given = {variable: column for variable, column in zip(variables, columns) if formula.has(variable)}
    found = values_of(formula, given, math.prod(shape) if given else 1, digits)
    return np.array(np.broadcast_to(found, math.prod(shape))).reshape(shape)[()]


def checked_moments(state: Gas, moments: Any) -> tuple[int, int]:
    first, second = (state.checked_moment(k, (0,)) for k in pair_of(moments, "moments"))
    return first, second


def exactly(named: dict[str, Any]) -> list[Array]:
    columns, shape = as_arrays(named, symbolic=True)
    return [column.reshape(shape) for column in columns]


def _as_one_sum(formula: Expr) -> Expr:
    """With its factors and terms inside: `simplify` fails on anything around a sum that holds a Piecewise."""
    sums = formula.atoms(Sum)
    if len(sums) != 1 or not (formula.is_Add or formula.is_Mul):
        return formula
    (total,) = sums
    rest, multiple = formula.as_independent(total, as_Add=True)
    (index, first, _), factor = total.limits[0], multiple / total
    if factor.has(total):
        return formula
    return Sum(factor * total.function + sp.Piecewise((rest, index <= first), (0, True)), *total.limits)


def _at_one_time(state: Equilibrium, distance: Array, digits: Any, less_one: bool, unit: Callable[..., Expr]) -> Any:
    """g(r), or g(r) − 1, in the `unit(state)`. It is the density of the rods beyond one rod, over ρ."""
    length = state.geometry.L if isinstance(state.geometry, Ring) else sp.oo

    def gap(r: Expr) -> Expr:
        return (sp.Min(sp.Mod(r, length), sp.Mod(-r, length)) if state.on_ring else abs(r)) - state.a

    gaps = np.frompyfunc(gap, 1, 1)(distance)

    def formula(own: Equilibrium, gap: Expr) -> Expr:
        seen = exact.density(own.beyond_rod, gap, sp.S.Zero, 0, (0,)) if own.beyond_rod else 0
        return unit(own) * (seen / own.density - int(less_one))

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        seen = scaled(mean_density(now, positions, Mark(0, (0,))), now.arithmetic.number(1 / state.density))
        return scaled(less(seen, Estimate(*[int(less_one)] * 2)), constant(unit(state), now.arithmetic))

    if state.unknowns or is_symbolic(gaps):
        return np.frompyfunc(_as_one_sum, 1, 1)(np.array(everywhere(state, {"r": gaps}, {}, digits, formula), object))
    if state.beyond_rod is None:
        return everywhere(state, {"r": gaps}, {}, digits, formula)
    return observe(state.beyond_rod, {"r": gaps}, {"t": 0}, digits, formula, numbers, terms=_TAIL_TERMS)


def _at_two_times(state: Equilibrium, distance: Array, lapse: Array, moments: tuple[int, int], digits: Any) -> Any:
    """The connected correlation: ρ times what the tagged rod sees."""
    state.checked_moment(sum(moments), (0,))

    def formula(own: Equilibrium, time: Expr, at: Expr) -> Expr:
        return own.density * equilibrium.seen_from_rod(own.tagged, at, time, moments) - _apart(own, moments)

    def before(now: Snapshot, positions: Array) -> None:
        require_no_point_masses(now, now.gas.select(None), "cumulant of Below")

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        seen = scaled(from_rod.density(now, positions, moments), now.arithmetic.number(state.density))
        return less(seen, Estimate(*[constant(_apart(state, moments), now.arithmetic)] * 2))

    places, times, terms = {"X": distance}, {"t": lapse}, _TAIL_TERMS * (4 if min(moments) else 1)
    if state.unknowns or is_symbolic([distance, lapse]):
        return formulas_at(off_ring(state, "this formula", "give numbers"), places, times, digits, formula)
    return observe(state.tagged, places, times, digits, formula, numbers, before=before, terms=terms)


def _past_rod(state: Equilibrium) -> Expr:
    """A place whose Euler root at t = 0 is above the tagged point, and below its image on any ring."""
    return (state.a + 1 / state.density) / 2


def _in_series(
    state: Equilibrium, distance: Array, lapse: Array, moments: tuple[int, int], digits: Any, order: int
) -> Any:
    """ρ·(cov(V₁(0)^m, q_n) + M_m·(⟨q_n⟩ − ρM_n)) in the tagged gas. The last difference starts one order later."""
    state.checked_moment(sum(moments), (0,))
    seen = Sight((Charge(moments[1], state.tagged.select(None)),), derivative="X")
    profile = Expansion((seen,), order + 1)
    joint = Expansion((Sight((Charge(moments[0], (0,)),)), seen), order)  # V₁(0)^m is the charge of the tagged species

    def formula(own: Equilibrium, time: Expr, at: Expr) -> Expr:
        found = fluctuation_formulas.series(own.tagged, profile, [at], [time])
        found *= equilibrium.velocity_moment(own, moments[0])
        if moments[0]:
            found += fluctuation_formulas.series(own.tagged, joint, [_past_rod(own), at], [sp.S.Zero, time])
        return own.density * found - _apart(own, moments)

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        arithmetic, at = now.arithmetic, now.arithmetic.typed(positions)
        mean = constant(equilibrium.velocity_moment(state, moments[0]), arithmetic)
        parts = [scaled(series.series(alone(now), profile, [at]), mean)]
        if moments[0]:
            both = probes(now.gas, (sp.S.Zero, now.time), now.anchor, arithmetic)
            parts.append(series.series(both, joint, [0 * at + arithmetic.number(_past_rod(state)), at]))
        found = scaled(added(parts), arithmetic.number(state.density))
        return less(found, Estimate(*[constant(_apart(state, moments), arithmetic)] * 2))

    def before(now: Snapshot, positions: Array) -> None:
        warn_near_fronts(now.gas, profile, [positions], (now.time,))

    places, times = {"X": distance}, {"t": lapse}
    if state.unknowns or is_symbolic([distance, lapse]):
        return formulas_at(off_ring(state, "this formula", "give numbers"), places, times, digits, formula)
    return observe(state.tagged, places, times, digits, formula, numbers, before=before, terms=100)


def _apart(state: Equilibrium, moments: tuple[int, int]) -> Expr:
    return sp.Mul(*(equilibrium.mean_density(state, moment) for moment in moments))


def two_rods(
    state: Equilibrium,
    X: Any,
    Y: Any,
    t: Any,
    t2: Any,
    moments: Any,
    connected: bool,
    digits: Any,
    order: int | None = None,
) -> Any:
    """⟨q_m(X, t) q_n(Y, t2)⟩. At one time the rods are distinct, and their velocities independent."""
    orders, (first, second, early, late) = checked_moments(state, moments), exactly({"X": X, "Y": Y, "t": t, "t2": t2})
    for name, times in (("t", early), ("t2", late)):
        for time in set(times.flat):
            non_negative(time, name)
    distance, lapse = np.ravel(second - first), np.ravel(late - early)
    if any(orders) and (order is not None or lapse.any()):
        with_plain_flight(state, "equilibrium's correlation of velocities at two times", "use .anchored, or Below")
    if order is not None:
        ways = np.frompyfunc(lambda one: sp.sign(one) or 1, 1, 1)(lapse)
        return _in_series(state, distance * ways, abs(lapse), orders, digits, order).reshape(first.shape)[()]
    is_formula = bool(state.unknowns) or is_symbolic([distance, lapse])
    found, is_instant = np.zeros(len(lapse), object if digits or is_formula else float), lapse == 0
    if is_instant.any():
        found[is_instant] = _at_one_time(
            state, distance[is_instant], digits, connected, partial(_apart, moments=orders)
        )
    if (rows := ~is_instant).any():
        ways = np.frompyfunc(sp.sign, 1, 1)(lapse[rows])
        found[rows] = _at_two_times(state, distance[rows] * ways, abs(lapse[rows]), orders, digits)
    return found.reshape(first.shape)[()]


@in_turn
def pressure(gas: Equilibrium, *, digits: int | None = None) -> Any:
    """The current of momentum in the gas's own frame. On the line it is Tonks' ρT/(1 − aρ).

    >>> import hrsym as hr
    >>> rho, a, T = sp.symbols("rho a T", positive=True)
    >>> hr.pressure(hr.Equilibrium(rho, hr.Maxwell(T), a=a))
    T*rho/(-a*rho + 1)
    """
    state = checked_equilibrium(gas, "pressure")
    if not state.flight.moves_at_its_velocity:
        raise ModelError(f"rods in {state.flight} flight carry no momentum: use Ballistic()")
    state.checked_moment(2, (0,))
    return everywhere(state, {"X": 0}, {}, digits, lambda own, _: equilibrium.pressure(own))


@in_turn
def pair_correlation(gas: Equilibrium, r: Any, *, digits: int | None = None) -> Any:
    """g(r): the density of other rods at a distance r from a rod, over ρ.

    >>> import hrsym as hr
    >>> print(hr.pair_correlation(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), [0.5, 0.7, 1.9]).round(6))
    [0.       2.272727 1.088864]
    """
    state, (distance,) = checked_equilibrium(gas, "pair_correlation"), exactly({"r": r})
    return _at_one_time(state, distance, digits, False, lambda _: sp.S.One)
