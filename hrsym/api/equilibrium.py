"""Equilibrium: its closed forms, and its correlations in space."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.observing import SERIES_TERMS, LocalQuantity, formulas_of, observe
from hrsym.api.request import as_arrays, formulas_at, is_symbolic, pair_of, require_no_point_masses
from hrsym.api.routes import warn_near_fronts
from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.evaluation import constant
from hrsym.kernels.functions import values_of
from hrsym.kernels.nodes import Sum
from hrsym.kernels.types import Array, Expr, Numbers, Value, Values
from hrsym.kernels.variables import inner
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium, checked_equilibrium
from hrsym.model.gas import Gas, with_plain_flight
from hrsym.model.space import Ring
from hrsym.model.values import checked_digits, non_negative
from hrsym.numeric.estimates import added, less, rounded_once, scaled
from hrsym.numeric.probes import from_rod, series
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.cells import probes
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
        return formulas_at(state, places, times, digits, lambda aliased, *at: value(aliased, *at[len(times) :]))
    columns, shape = as_arrays(places | times)
    for name, column in zip(times, columns[len(places) :]):
        non_negative(column.min(initial=0), name)
    variables = [inner(name, 21) for name in places]
    formula = value(state, *variables)
    given = {variable: column for variable, column in zip(variables, columns) if formula.has(variable)}
    values = values_of(formula, given, math.prod(shape) if given else 1, digits)
    return np.array(np.broadcast_to(values, math.prod(shape))).reshape(shape)[()]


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


@dataclass(frozen=True)
class _BeyondRod(LocalQuantity):
    """unit·(g − 1), or unit·g, where ρ·g is the density at the gap r − a in the gas beyond one rod."""

    state: Equilibrium
    less_one: bool
    unit: Callable[[Equilibrium], Expr]

    def at_gap(self, state: Equilibrium, gap: Expr) -> Expr:
        seen = exact.density(state.beyond_rod, gap, sp.S.Zero, 0, (0,)) if state.beyond_rod else 0
        return self.unit(state) * (seen / state.density - int(self.less_one))

    def formula(self, gas: Equilibrium, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        return self.at_gap(gas, place[0])

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (gaps,) = snapshots, places
        g = scaled(mean_density(snapshot, gaps, Mark(0, (0,))), snapshot.arithmetic.number(1 / self.state.density))
        return scaled(less(g, rounded_once(int(self.less_one))), constant(self.unit(self.state), snapshot.arithmetic))

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return _TAIL_TERMS


def _at_one_time(state: Equilibrium, distance: Array, digits: Any, less_one: bool, unit: Callable[..., Expr]) -> Any:
    """g(r), or g(r) − 1, in the `unit(state)`. It is the density of the rods beyond one rod, over ρ."""
    length = state.geometry.L if isinstance(state.geometry, Ring) else sp.oo

    def gap(r: Expr) -> Expr:
        return (sp.Min(sp.Mod(r, length), sp.Mod(-r, length)) if state.on_ring else abs(r)) - state.a

    gaps = np.frompyfunc(gap, 1, 1)(distance)

    quantity = _BeyondRod(state, less_one, unit)
    if state.unknowns or is_symbolic(gaps):
        formulas = everywhere(state, {"r": gaps}, {}, digits, quantity.at_gap)
        return np.frompyfunc(_as_one_sum, 1, 1)(np.array(formulas, object))
    if state.beyond_rod is None:
        return everywhere(state, {"r": gaps}, {}, digits, quantity.at_gap)
    return observe(quantity, state.beyond_rod, {"r": gaps}, {"t": 0}, digits)


@dataclass(frozen=True)
class _SeenFromRod(LocalQuantity):
    """The connected correlation at two times: ρ·⟨V₁(0)^m q_n(X, t)⟩ in the tagged gas, less ⟨q_m⟩⟨q_n⟩."""

    state: Equilibrium
    moments: tuple[int, int]

    def formula(self, gas: Equilibrium, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        seen = equilibrium.seen_from_rod(gas.tagged, place[0], times[0], self.moments)
        return gas.density * seen - _apart(gas, self.moments)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,) = snapshots
        require_no_point_masses(snapshot, snapshot.gas.select(None), "cumulant of Below")

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (positions,) = snapshots, places
        seen = from_rod.density(snapshot, positions, self.moments)
        return _connected(self.state, seen, self.moments, snapshot.arithmetic)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return _TAIL_TERMS * (4 if min(self.moments) else 1)


def _connected(state: Equilibrium, seen: Estimate, moments: tuple[int, int], arithmetic: Arithmetic) -> Estimate:
    """ρ·seen − ⟨q_m⟩⟨q_n⟩."""
    both = scaled(seen, arithmetic.number(state.density))
    return less(both, rounded_once(constant(_apart(state, moments), arithmetic)))


def _past_rod(state: Equilibrium) -> Expr:
    """A place whose Euler root at t = 0 is above the tagged point, and below its image on any ring."""
    return (state.a + 1 / state.density) / 2


@dataclass(frozen=True)
class _SeenInSeries(LocalQuantity):
    """ρ·(cov(V₁(0)^m, q_n) + M_m·(⟨q_n⟩ − ρM_n)) in the tagged gas. The last difference starts one order later."""

    state: Equilibrium
    moments: tuple[int, int]
    order: int

    @property
    def _seen(self) -> Sight:
        return Sight((Charge(self.moments[1], self.state.tagged.select(None)),), derivative="X")

    @property
    def profile(self) -> Expansion:
        """Of ⟨q_n⟩."""
        return Expansion((self._seen,), self.order + 1)

    @property
    def joint(self) -> Expansion:
        """Of the covariance. V₁(0)^m is the charge of the tagged species."""
        return Expansion((Sight((Charge(self.moments[0], (0,)),)), self._seen), self.order)

    def formula(self, gas: Equilibrium, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        (time,), (position,) = times, place
        seen = fluctuation_formulas.series(gas.tagged, self.profile, [position], [time])
        seen *= equilibrium.velocity_moment(gas, self.moments[0])
        if self.moments[0]:
            seen += fluctuation_formulas.series(gas.tagged, self.joint, [_past_rod(gas), position], [sp.S.Zero, time])
        return gas.density * seen - _apart(gas, self.moments)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,) = snapshots
        warn_near_fronts(snapshot.gas, self.profile, places, (snapshot.time,))

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (positions,) = snapshots, places
        arithmetic, at = snapshot.arithmetic, snapshot.arithmetic.typed(positions)
        mean = constant(equilibrium.velocity_moment(self.state, self.moments[0]), arithmetic)
        terms = [scaled(series.series(alone(snapshot), self.profile, [at]), mean)]
        if self.moments[0]:
            both = probes(snapshot.gas, (sp.S.Zero, snapshot.time), snapshot.anchor, arithmetic)
            terms.append(series.series(both, self.joint, [0 * at + arithmetic.number(_past_rod(self.state)), at]))
        return _connected(self.state, added(terms), self.moments, arithmetic)

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return SERIES_TERMS


def _from_rod(quantity: _SeenFromRod | _SeenInSeries, distance: Array, lapse: Array, digits: Any) -> Any:
    state, places, times = quantity.state, {"X": distance}, {"t": lapse}
    state.checked_moment(sum(quantity.moments), (0,))
    if state.unknowns or is_symbolic([distance, lapse]):
        return formulas_of(quantity, state, places, times, digits)
    return observe(quantity, state.tagged, places, times, digits)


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
        ways = np.frompyfunc(lambda interval: sp.sign(interval) or 1, 1, 1)(lapse)
        values = _from_rod(_SeenInSeries(state, orders, order), distance * ways, abs(lapse), digits)
        return values.reshape(first.shape)[()]
    is_formula = bool(state.unknowns) or is_symbolic([distance, lapse])
    values, is_instant = np.zeros(len(lapse), object if digits or is_formula else float), lapse == 0
    if is_instant.any():
        values[is_instant] = _at_one_time(
            state, distance[is_instant], digits, connected, partial(_apart, moments=orders)
        )
    if (rows := ~is_instant).any():
        ways = np.frompyfunc(sp.sign, 1, 1)(lapse[rows])
        values[rows] = _from_rod(_SeenFromRod(state, orders), distance[rows] * ways, abs(lapse[rows]), digits)
    return values.reshape(first.shape)[()]


@in_turn
def pressure(gas: Equilibrium, *, digits: int | None = None) -> Value:
    r"""The current of momentum in the gas's own frame. On the line it is Tonks' $P = \rho T / (1 - a\rho)$.

    Args:
        gas: An `Equilibrium` that is not Brownian.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A number, or a formula if the gas holds a symbol.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> rho, a, T = sp.symbols("rho a T", positive=True)
        >>> hr.pressure(hr.Equilibrium(rho, hr.Maxwell(T), a=a))
        T*rho/(-a*rho + 1)
    """
    state = checked_equilibrium(gas, "pressure")
    if not state.flight.moves_at_its_velocity:
        raise ModelError(f"rods in {state.flight} flight carry no momentum: use Ballistic()")
    state.checked_moment(2, (0,))
    return everywhere(state, {"X": 0}, {}, digits, lambda aliased, _: equilibrium.pressure(aliased))


@in_turn
def pair_correlation(gas: Equilibrium, r: Numbers, *, digits: int | None = None) -> Values:
    r"""g(r): the density of other rods at a distance r from a rod, over ρ. On the line, with p the points' density,

    $$\rho\, g(r) = \sum_{1 \le n \le r/a} \frac{p^n (r - na)^{n - 1}}{(n - 1)!}\, e^{-p (r - na)}.$$

    Args:
        gas: An `Equilibrium`.
        r: Distances between centres.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> print(hr.pair_correlation(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), [0.5, 0.7, 1.9]).round(6))
        [0.       2.272727 1.088864]
    """
    state, (distance,) = checked_equilibrium(gas, "pair_correlation"), exactly({"r": r})
    return _at_one_time(state, distance, digits, False, lambda _: sp.S.One)
