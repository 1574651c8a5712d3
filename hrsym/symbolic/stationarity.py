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
    observables = [observable for argument in arguments for observable, _ in argument.terms]
    if gas.has_legs and any(isinstance(observable, Below) and observable.moment for observable in observables):
        return False  # such a charge is no height, since the flight may change it
    return all(isinstance(observable, Below) == gas.is_equilibrium for observable in observables)


def _at(observable: Observable, distance: Expr, time: Expr) -> Observable:
    """The same kind of observable, so far from the origin."""
    return observable.func(distance + int(not isinstance(observable, Below)), time, *observable.args[2:])  # type: ignore[no-any-return]


def _with_origin(argument: Combination) -> dict[Observable, Expr]:
    """The coefficients of each kind of height then add up to zero."""
    terms: dict[Observable, Expr] = defaultdict(int, argument.terms)
    for observable, coefficient in argument.terms:
        terms[_at(observable, sp.S.Zero, sp.S.Zero)] -= 0 if isinstance(observable, Velocity) else coefficient
    return {observable: coefficient for observable, coefficient in terms.items() if coefficient != 0}


def _earliest(observables: Sequence[Observable]) -> Observable | None:
    """None if the order of the times is not known."""
    first = (early for early in observables if all((other.time - early.time).is_nonnegative for other in observables))
    return min(first, key=lambda observable: sp.default_sort_key(observable.place), default=None)


def translated(gas: Gas, arguments: Sequence[Combination]) -> list[Expr]:
    """The same joint law, with the earliest probe at the origin."""
    terms = list(map(_with_origin, arguments)) if _is_stationary(gas, arguments) else []
    observables = [observable for heights in terms for observable in heights]
    first = _earliest(observables)
    if first is None or any(observable == _at(observable, sp.S.Zero, sp.S.Zero) for observable in observables):
        return [argument.expr for argument in arguments]

    def moved(height: Observable) -> Observable:
        return _at(height, height.place - first.place, height.time - first.time)

    return [
        sum((c * moved(height) for height, c in heights.items()), given.constant)
        for heights, given in zip(terms, arguments)
    ]


def _mean(state: Equilibrium, observable: Observable) -> Expr:
    if isinstance(observable, Below):
        density, current = mean_density(state, observable.moment), mean_current(state, observable.moment)
        return density * observable.place - current * observable.time
    if isinstance(observable, Position):
        return (observable.place - 1 + mean_current(state, 0) * observable.time) / state.density
    return velocity_moment(state, 1)


def _across(state: Equilibrium, one: Observable, other: Observable) -> Reduced:
    """The covariance of the two heights' differences between the two probes."""
    early, late = (one, other) if _earliest([one, other]) is one else (other, one)
    distance, time = late.place - early.place, late.time - early.time
    if time != 0:
        differences = (_at(height, distance, time) for height in (one, other))
        return {tuple(sorted(differences, key=sp.default_sort_key)): sp.S.One}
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
        return {tuple(argument.expr for argument in arguments): sp.S.One}
    if len(arguments) == 1:
        return {(): sum((c * _mean(state, observable) for observable, c in arguments[0].terms), arguments[0].constant)}
    pairs = list(product(*(_with_origin(argument).items() for argument in arguments[:2])))
    if len(arguments) > 2 or any(
        isinstance(one, Velocity) or isinstance(other, Velocity) or _earliest([one, other]) is None
        for (one, _), (other, _) in pairs
    ):
        return {tuple(translated(gas, arguments)): sp.S.One}
    weights: Reduced = defaultdict(int)
    for (one, first), (other, second) in pairs:
        for term, weight in _across(state, one, other).items():
            weights[term] -= first * second * weight / 2
    return {term: weight for term, weight in weights.items() if weight != 0}
