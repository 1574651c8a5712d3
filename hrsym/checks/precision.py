"""A scenario's float64 kernels, sum rules and expansions, held against mpmath."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym.api.confined import is_thermal, require_exact_profile
from hrsym.api.densities import bin_average, density
from hrsym.api.observables import cumulant
from hrsym.api.routes import with_points
from hrsym.checks.report import Check
from hrsym.errors import ModelError, recorded_warnings
from hrsym.io.scenario import Scenario
from hrsym.kernels.arithmetic import ABSOLUTE, Arithmetic
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Array, Expr
from hrsym.model.flights import Tumbling
from hrsym.model.gas import Gas, usual_moments
from hrsym.model.gibbs import Gibbs
from hrsym.model.observables import Observable
from hrsym.model.pieces import u
from hrsym.model.space import Line
from hrsym.model.tails import tail_power
from hrsym.model.values import exact
from hrsym.numeric.snapshot import snapshot_of
from hrsym.numeric.thermal.released import released
from hrsym.symbolic.groups import groups
from hrsym.symbolic.readings import reading_of
from hrsym.symbols import x

KERNELS, SUM_RULES = 1e-11, 1e-7  # the relative errors allowed
_DEPTH = 30  # e-folds of a thermal cloud that the sum rules take in
_STEEPEST_POWER = 12  # a tail that falls more slowly reaches past the bins of a sum rule
_SHARES = np.array([0.2113, 0.4619, 0.7887])  # of the observed range; away from round numbers, where jumps lie


def _against_digits(name: str, digits: int, call: Callable[..., Any]) -> tuple[Check, Any]:
    try:
        with recorded_warnings() as caught:
            quick, precise = (np.atleast_1d(call(digits=d)) for d in (None, digits))
    except ModelError as error:
        return Check(name, f"not tested: {error}", None), None
    with mpmath.workdps(digits):
        worst = max(float(abs(q - p) / max(abs(p), 1e-290)) for q, p in zip(quick.tolist(), precise))
    notes = [str(warning.message) for warning in caught[:1]]
    detail = "; ".join([f"float64 against {digits} digits: relative error {worst:.1e}", *notes])
    return Check(name, detail, None if notes and worst > KERNELS else worst <= KERNELS), precise


def _total(gas: Gas, index: int, moment: int) -> Expr:
    """A population's conserved quantity, from its laws alone."""
    population = gas.populations[index]
    each = sp.Add(*(piece.integral(u**moment) for piece in population.velocity.pieces))
    if gas.is_gibbs:
        return each * population.count
    if population.velocities:
        return sp.Add(*(velocity**moment for velocity in population.velocities))
    if population.points:
        return sp.Add(*(each.xreplace({x: at}) for at in population.points)) if each.has(x) else each * population.count
    starts = [
        s for group in groups(gas, gas.anchor) if group.index == index for side in group.sides.values() for s in side
    ]
    return (population.count or 1) * sp.Add(*(start.integral(each.xreplace({x: u})) for start in starts))


def _conserved(gas: Gas, time: float, moments: tuple[int, ...]) -> list[int]:
    """The moments whose totals are those of the start."""
    if not time or gas.is_brownian or is_thermal(gas, exact(time, "t")):
        return list(moments)
    keeps_speeds = gas.is_ballistic or isinstance(gas.flight, Tumbling)
    return [k for k in moments if k == 0 or (keeps_speeds and (k % 2 == 0 or (gas.is_ballistic and not gas.in_box)))]


def _around_all_rods(gas: Gas, time: float, count: float) -> Array:
    if not isinstance(gas.geometry, Line) and (gas.on_ring or gas.is_gibbs):
        return np.linspace(0, float(gas.geometry.L), 8)
    if isinstance(gas, Gibbs):
        exact_time = exact(time, "t")
        flown = 0 if is_thermal(gas, exact_time) else released(gas, exact_time).snapshot.features.flown(_DEPTH)
        lo, hi = np.array(gas.reach(_DEPTH)) + flown
        return np.linspace(lo, hi, 8)
    landmarks = snapshot_of(with_points(gas), exact(time, "t"), gas.anchor, ABSOLUTE).features.landmarks
    reach = float(gas.a) * (2 * count + 50) + 1 + np.ptp(landmarks)
    return np.linspace(landmarks.min() - reach, landmarks.max() + reach, 201)


def _sum_rules(gas: Gas, time: float, moments: tuple[int, ...], digits: int) -> Iterator[Check]:
    pieces = [piece for p in gas.populations for piece in (*p.starts, *p.velocity.pieces)]
    if any(tail_power(piece) > -_STEEPEST_POWER for piece in pieces) and not gas.in_box:
        yield Check(f"sum rules, t = {time:g}", "not tested: the gas is endless, or has power-law tails", None)
        return
    points, arithmetic = with_points(gas), Arithmetic(digits)
    totals = {k: [constant(_total(points, i, k), arithmetic) for i in gas.select(None)] for k in {0, *moments}}
    edges = _around_all_rods(gas, time, float(sum(totals[0])))
    for moment in _conserved(gas, time, moments):
        in_bins = bin_average(gas, edges, time, moment=moment) * np.diff(edges)
        error = abs(in_bins.sum() - float(sum(totals[moment]))) / max(abs(in_bins).sum(), 1e-4 * float(sum(totals[0])))
        detail = f"∫q = {in_bins.sum():.10g} against {mpmath.nstr(sum(totals[moment]), 12)}: relative error {error:.1e}"
        yield Check(f"sum rule of q_{moment}, t = {time:g}", detail, bool(error <= SUM_RULES))


def _check_observables(scenario: Scenario, digits: int) -> Iterator[Check]:
    """Means, and the variances of counts. Any other variance is a double integral, whose digits take many minutes."""
    for name, observable in scenario.observables.items():
        mean = partial(cumulant, scenario.gas, observable)
        yield _against_digits(f"mean of {name}", digits, mean)[0]
        if scenario.order > 1 and all(reading_of(one).kind == "count" for one in observable.atoms(Observable)):
            yield _against_digits(f"variance of {name}", digits, partial(mean, observable))[0]


def _check_profiles(scenario: Scenario, time: float, digits: int) -> Iterator[Check]:
    gas, places = scenario.gas, np.round(scenario.edges[0] + _SHARES * np.ptp(scenario.edges), 12)
    moments, profile = scenario.moments or usual_moments(gas), partial(density, gas, places, time)
    try:
        require_exact_profile(gas, exact(time, "t"))
    except ModelError as error:
        yield Check(f"t = {time:g}", f"not tested: {error}", None)
        return
    exact_values = {}
    for moment in moments:
        check, exact_values[moment] = _against_digits(
            f"exact q_{moment}, t = {time:g}", digits, partial(profile, moment)
        )
        yield check
    yield from _sum_rules(gas, time, moments, digits)
    truth = exact_values[moments[0]]
    for order in range(3 if truth is not None and not gas.is_gibbs else 0):
        name = f"series of q_{moments[0]} to order {order}, t = {time:g}"
        check, values = _against_digits(name, digits, partial(profile, moments[0], method="series", order=order))
        distance = "" if values is None else f"; distance from the exact sum {float(abs(values - truth).max()):.1e}"
        yield Check(name, check.detail + distance, check.passed)


def check_scenario(scenario: Scenario, digits: int) -> Iterator[Check]:
    for time in scenario.times:
        yield from _check_profiles(scenario, time, digits)
    yield from _check_observables(scenario, digits)
