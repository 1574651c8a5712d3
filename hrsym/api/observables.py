"""Joint cumulants of any observables."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from hrsym.errors import ModelError, unknown
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.methods import checked_order
from hrsym.model.observables import Below, Combination, Observable, combination, moved
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, unknowns
from hrsym.numeric import series as density_series
from hrsym.numeric.cumulants import euler_position
from hrsym.numeric.probes import moments, series
from hrsym.numeric.probes.cells import added, probes, scaled
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.snapshot import snapshot
from hrsym.symbolic import exact_observables, fluctuation_formulas
from hrsym.symbolic.fluctuations import Expansion, has_hidden_deltas, sights_of
from hrsym.symbolic.readings import initial_value, polynomial_of, products, reading_of

METHODS = ("exact", "euler", "series")
_SERIES_EFFORT, _EACH_FURTHER_TIME = 100, 50  # closed forms at high precision, and a factor for each quadrature


def series_order(method: Any, order: Any, offered: tuple[str, ...] = METHODS) -> int | None:
    """None for the exact method."""
    if not isinstance(method, str) or method not in offered:
        raise unknown("method", method, offered)
    if method in ("series", "term"):
        return checked_order("series", order)
    if order is not None:
        raise ModelError(f"method {method!r} has no order, but got order = {order}: use 'series'")
    return None if method == "exact" else 0


def has_symbols(gas: Gas, observables: Sequence[Any]) -> bool:
    return bool(checked_gas(gas).unknowns or unknowns(*(combination(gas, one).expr for one in observables)))


def _without_initial_values(gas: Gas, own: Combination) -> Combination:
    return own.without({one: value for one, _ in own.terms if (value := initial_value(gas, one)) is not None})


def in_symbols(gas: Gas, observables: Sequence[Any], values: Sequence[Expr] = ()) -> tuple[Aliases, list[Combination]]:
    """With the user's symbols out of harm's way."""
    exprs = [combination(gas, one).expr for one in observables]
    atoms = sp.Tuple(*exprs).atoms(Observable)
    own = Aliases(
        gas, [*exprs, *values], [one.time for one in atoms], [one.place for one in atoms if not isinstance(one, Below)]
    )
    return own, [_without_initial_values(own.gas, combination(own.gas, own(expr))) for expr in exprs]


def in_numbers(gas: Gas, observables: Sequence[Any]) -> tuple[Gas, list[Combination]]:
    """Seen from the gas's own origin, and with a number in place of what is certain at t = 0."""
    gas.require_finite_counts(gas.anchor)
    exprs, (gas, origin), found = [combination(gas, one).expr for one in observables], centred(gas), []
    for expr in exprs:
        own = combination(gas, expr.xreplace({one: moved(one, origin) for one in expr.atoms(Observable)}))
        own = _without_initial_values(gas, own)
        with FLOAT.working():
            early = (one for one, _ in own.terms if one.time == 0 and reading_of(one).kind == "count")
            counts = {one: count_at(snapshot(gas, one.time, gas.anchor, FLOAT), one.place) for one in early}
            found.append(
                own.without({one: sp.Integer(count.median) for one, count in counts.items() if count.is_certain})
            )
    return gas, found


def require_series(gas: Gas, expansion: Expansion, times: Sequence[Expr]) -> None:
    """A series is in derivatives of the cells, which δ functions do not have."""
    if has_hidden_deltas(gas, expansion, times):
        raise ModelError(
            "in ballistic flight a quenched point's places at two times fix each other, which leaves only the 'euler' "
            "covariances of Below and Position with a series: use 'exact'"
        )
    for time in times:
        is_still = time == 0 or all(p.kind == "atom" for one in gas.populations for p in one.velocity.pieces)
        if all(one.points for one in gas.populations) and is_still and (time == 0 or gas.is_ballistic):
            raise ModelError(f"at t = {time} every point's place is certain, so there is no series: use 'exact'")


def warn_near_fronts(gas: Gas, expansion: Expansion, places: Sequence[Array], times: tuple[Expr, ...]) -> None:
    with FLOAT.working():
        own = probes(gas, times, gas.anchor, FLOAT)
        for now, root in zip(own.snapshots, series.roots(own, expansion, places)) if expansion.order else ():
            density_series.warn_near_fronts(now, euler_position(now, root), False, "'exact'")


def _constant(arguments: Sequence[Combination], is_correction: bool = False) -> Expr:
    return arguments[0].constant if len(arguments) == 1 and not is_correction else sp.S.Zero


def _expansions(
    gas: Gas, arguments: Sequence[Combination], order: int, alone: bool = False
) -> list[tuple[Expr, Expansion, list[Expr], Any]]:
    found = []
    for key, weight in products(arguments).items():
        sights, places, times = sights_of(gas, key)
        require_series(gas, expansion := Expansion(sights, order, alone), times)
        found.append((weight, expansion, places, times))
    return found


def _formula(gas: Gas, arguments: Sequence[Combination], order: int | None, alone: bool) -> Expr:
    if order is None:
        return _constant(arguments) + exact_observables.cumulant(gas, polynomial_of(arguments), len(arguments) == 1)
    terms = (
        weight * fluctuation_formulas.series(gas, expansion, places, times)
        for weight, expansion, places, times in _expansions(gas, arguments, order, alone)
    )
    return sp.Add(_constant(arguments, alone and order > 0), *terms)


def exact_values(gas: Gas, requests: Sequence[Sequence[Combination]], ar: Arithmetic) -> Estimate:
    """Several cumulants share their sums."""
    polynomials = [polynomial_of(arguments) | {(): _constant(arguments)} for arguments in requests]
    return moments.values(gas, polynomials, [len(arguments) == 1 for arguments in requests], ar)


def series_value(
    gas: Gas, arguments: Sequence[Combination], order: int, ar: Arithmetic, alone: bool = False
) -> Estimate:
    terms = [Estimate(*[ar.array([_constant(arguments, alone and order > 0)])] * 2)]
    for weight, expansion, places, times in _expansions(gas, arguments, order, alone):
        found = series.series(probes(gas, times, gas.anchor, ar), expansion, [ar.array([at]) for at in places])
        terms.append(scaled(found, ar.number(weight)))
    return added(terms)


@in_turn
def cumulant(
    gas: Gas, *observables: Any, method: str = "exact", order: int | None = None, digits: int | None = None
) -> Any:
    """The joint cumulant of linear combinations of `Below`, `Position` and `Velocity`. Of one, it is the mean.

    Symbols in give a formula. "euler" is the leading term in 1/N at fixed Na, and the "series" of order k has a
    relative error of order N^−(k+1). "term" is that series' last term alone.

    >>> import hrsym as hr
    >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
    >>> print(f"{hr.cumulant(gas, hr.Below(1, 1), hr.Below(2.5, 3)):.10f}")
    0.3947157344
    """
    rank, alone, digits = series_order(method, order, (*METHODS, "term")), method == "term", checked_digits(digits)
    if not observables:
        raise ModelError("a cumulant needs an observable: give one for the mean, and two for the covariance")
    within("order", len(observables), "ask for a lower cumulant")
    if has_symbols(gas, observables):
        if digits:
            raise ModelError(f"digits = {digits} asks for numbers, but the input holds symbols: give them values")
        own, arguments = in_symbols(gas, observables)
        return own.result(_formula(own.gas, arguments, rank, alone))
    gas, arguments = in_numbers(gas, observables)
    if rank is None:
        polynomial = polynomial_of(arguments)
        return accurately(
            lambda ar, rows: exact_values(gas, [arguments], ar), 1, digits, lambda: moments.effort(gas, polynomial)
        )[0]
    effort = 1
    for _, expansion, places, times in _expansions(gas, arguments, rank):
        warn_near_fronts(gas, expansion, [FLOAT.array([at]) for at in places], times)
        each = max(snapshot(gas, time, gas.anchor, FLOAT).columns for time in times)
        effort += each * _SERIES_EFFORT * _EACH_FURTHER_TIME ** (len(set(times)) - 1)
    return accurately(lambda ar, rows: series_value(gas, arguments, rank, ar, alone), 1, digits, lambda: effort)[0]
