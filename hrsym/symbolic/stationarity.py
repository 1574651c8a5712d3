"""Cumulants with fewer probes, in a gas that is the same everywhere and at all times.

In equilibrium the differences of `Below` keep their law when all places and times are moved. Seen from a tagged rod,
the velocities and the differences of `Position` keep theirs when all ranks and times are. Each of these heights is
zero at its origin, which is `Below(0, 0)` or `Position(1, 0)`.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.model.equilibrium import Equilibrium, equilibrium_of
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination, Observable, Position, Velocity
from hrsym.symbolic.equilibrium import mean_current, mean_density, velocity_moment

Reduced = dict[tuple[Expr, ...], Expr]  # the weight of each cumulant, by its arguments. That of none is a constant.


def _is_stationary(gas: Gas, arguments: Sequence[Combination]) -> bool:
    if equilibrium_of(gas) is None:
        return False
    if gas.has_legs and any(isinstance(one, Below) and one.moment for own in arguments for one, _ in own.terms):
        return False  # such a charge is no height, since the flight may change it
    return all(isinstance(one, Below) == gas.is_equilibrium for own in arguments for one, _ in own.terms)


def _at(one: Observable, distance: Expr, time: Expr) -> Observable:
    """The same kind of observable, so far from the origin."""
    return one.func(distance + int(not isinstance(one, Below)), time, *one.args[2:])  # type: ignore[no-any-return]


def _with_origin(own: Combination) -> dict[Observable, Expr]:
    """The coefficients of each kind of height then add up to zero."""
    terms: dict[Observable, Expr] = defaultdict(int, own.terms)
    for one, coefficient in own.terms:
        terms[_at(one, sp.S.Zero, sp.S.Zero)] -= 0 if isinstance(one, Velocity) else coefficient
    return {one: coefficient for one, coefficient in terms.items() if coefficient != 0}


def _earliest(observables: Sequence[Observable]) -> Observable | None:
    """None if the order of the times is not known."""
    first = (one for one in observables if all((other.time - one.time).is_nonnegative for other in observables))
    return min(first, key=lambda one: sp.default_sort_key(one.place), default=None)


def translated(gas: Gas, arguments: Sequence[Combination]) -> list[Expr]:
    """The same joint law, with the earliest probe at the origin."""
    terms = list(map(_with_origin, arguments)) if _is_stationary(gas, arguments) else []
    observables = [one for own in terms for one in own]
    first = _earliest(observables)
    if first is None or any(one == _at(one, sp.S.Zero, sp.S.Zero) for one in observables):
        return [own.expr for own in arguments]
    return [
        sum((c * _at(one, one.place - first.place, one.time - first.time) for one, c in own.items()), given.constant)
        for own, given in zip(terms, arguments)
    ]


def _mean(state: Equilibrium, one: Observable) -> Expr:
    if isinstance(one, Below):
        return mean_density(state, one.moment) * one.place - mean_current(state, one.moment) * one.time
    if isinstance(one, Position):
        return (one.place - 1 + mean_current(state, 0) * one.time) / state.density
    return velocity_moment(state, 1)


def _across(state: Equilibrium, one: Observable, other: Observable) -> Reduced:
    """The covariance of the two heights' differences between the two probes."""
    early, late = (one, other) if _earliest([one, other]) is one else (other, one)
    distance, time = late.place - early.place, late.time - early.time
    if time != 0:
        return {tuple(sorted((_at(own, distance, time) for own in (one, other)), key=sp.default_sort_key)): sp.S.One}
    if distance == 0:
        return {}
    if not isinstance(one, Below):
        return {(_at(one, abs(distance), time),) * 2: sp.S.One}
    # At one time, the velocities are independent of each other and of the positions.
    apart = velocity_moment(state, one.moment) * velocity_moment(state, other.moment)
    alone = velocity_moment(state, one.moment + other.moment) - apart
    return {(Below(abs(distance), 0),) * 2: apart, (): alone * state.density * abs(distance)}


def reduced(gas: Gas, arguments: Sequence[Combination]) -> Reduced:
    """A cumulant as a sum of simpler ones.

    A covariance of heights is −½ Σ c·c′ var(difference), by polarisation. That holds for two different charges too,
    since reversing both space and time exchanges them.
    """
    if not _is_stationary(gas, arguments) or (state := equilibrium_of(gas)) is None:
        return {tuple(own.expr for own in arguments): sp.S.One}
    if len(arguments) == 1:
        return {(): sum((c * _mean(state, one) for one, c in arguments[0].terms), arguments[0].constant)}
    pairs = list(product(*(_with_origin(own).items() for own in arguments[:2])))
    if len(arguments) > 2 or any(
        isinstance(one, Velocity) or isinstance(other, Velocity) or _earliest([one, other]) is None
        for (one, _), (other, _) in pairs
    ):
        return {tuple(translated(gas, arguments)): sp.S.One}
    found: Reduced = defaultdict(int)
    for (one, first), (other, second) in pairs:
        for term, weight in _across(state, one, other).items():
            found[term] -= first * second * weight / 2
    return {term: weight for term, weight in found.items() if weight != 0}
