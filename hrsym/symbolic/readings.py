"""A joint cumulant of observables, in terms of what one probe or two can read."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Literal, NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import spoken
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination, Observable, Position, Velocity
from hrsym.model.populations import Covering

_MEND = "use method='series', or measure"
Product = tuple[Observable, ...]  # the arguments of a cumulant


class Reading(NamedTuple):
    """Powers of a "count" or a "position"; a weighted "charge"; or a rod's "velocity"**moment times such a power."""

    kind: Literal["count", "charge", "position", "velocity"]
    place: Expr
    time: Expr
    moment: int = 0
    species: str | None = None


Moment = tuple[tuple[Reading, int], ...]  # of one reading to a power, or the covariance of two such
Polynomial = dict[tuple[Moment, ...], Expr]


def reading_of(observable: Observable) -> Reading:
    if isinstance(observable, Below):
        return Reading(
            "charge" if observable.moment or observable.species else "count",
            observable.place,
            observable.time,
            observable.moment,
            observable.species,
        )
    return Reading(
        "velocity" if observable.moment else "position", observable.place, observable.time, observable.moment
    )


class Probe(NamedTuple):
    """Where and when an observable looks. Its `place` is a position if `is_place`, and else a rod's rank."""

    is_place: bool
    place: Expr
    time: Expr


def probe_of(observable: Observable) -> Probe:
    return Probe(isinstance(observable, Below), observable.place, observable.time)


def products(arguments: Sequence[Combination]) -> dict[Product, Expr]:
    """A cumulant is linear in each argument. Its constants count only in a mean."""
    weights: dict[Product, Expr] = {(): sp.S.One}
    for argument in arguments:
        longer: dict[Product, Expr] = {}
        for (before, weight), (observable, coefficient) in product(weights.items(), argument.terms):
            key = tuple(sorted((*before, observable), key=sp.default_sort_key))
            longer[key] = longer.get(key, 0) + weight * coefficient
        weights = longer
    return {key: weight for key, weight in weights.items() if weight != 0}


def placed_point(gas: Gas, rank: Expr) -> Expr | None:
    """The start of a rod's point, if it is given and the rank follows: it is on the anchor, or at an end of a ring."""
    given, *others = gas.populations
    if len(given.points) != 1 or any(p.points or any(s.kind == "atom" for s in p.starts) for p in others):
        return None
    ranks = {sp.S.Zero: 1, gas.room: gas.count} if gas.on_ring else {gas.anchor: int(not isinstance(given, Covering))}
    return given.points[0] if ranks.get(given.points[0]) == rank else None


def has_one_placed_point(gas: Gas) -> bool:
    return any(placed_point(gas, rank) is not None for rank in (0, 1, gas.count))


def initial_value(gas: Gas, observable: Observable) -> Expr | None:
    """Of a count or a position at t = 0 among points at given places, if their order is known."""
    if (
        isinstance(observable, Position)
        and observable.time == 0
        and (start := placed_point(gas, observable.place)) is not None
    ):
        return start + gas.a * (observable.place - 1) + gas.offset
    if gas.on_ring and isinstance(observable, Below) and not 0 <= observable.place <= gas.room + gas.a * gas.count:
        return None
    if (
        observable.time != 0
        or reading_of(observable).kind not in ("count", "position")
        or not all(p.points for p in gas.populations)
    ):
        return None
    try:
        points = sorted(point for population in gas.populations for point in population.points)
        below = 0 if gas.anchor == -sp.oo else bisect_left(points, gas.anchor)
        if isinstance(observable, Below):
            rods = bisect_left(
                range(len(points)), observable.place, key=lambda k: points[k] + gas.a * (k - below) + gas.offset
            )
            return sp.Integer(rods - below)
        index = below + int(observable.place) - 1
    except TypeError:
        return None
    if not 0 <= index < len(points):
        raise ModelError(
            f"{observable} asks for rod {observable.place}, but the rods are {1 - below} to {len(points) - below}"
        )
    return points[index] + gas.a * (observable.place - 1) + gas.offset


@cache
def _in_moments(orders: tuple[int, ...]) -> dict[tuple[tuple[int, ...], ...], int]:
    """The first two indices belong to one probe, and the others to the second. A moment of both is connected."""
    first = next(k for k, order in enumerate(orders) if order)

    def moment(index: tuple[int, ...]) -> list[tuple[tuple[int, ...], ...]]:
        apart = ((*index[:2], 0, 0), (0, 0, *index[2:]))
        return [(index,), apart] if all(map(any, apart)) else [(index,)]

    weights = Counter(tuple(sorted(term)) for term in moment(orders))
    for block in product(*(range(k == first, order + 1) for k, order in enumerate(orders))):
        if block != orders:
            ways = math.prod(
                math.comb(n - (k == first), m - (k == first)) for k, (n, m) in enumerate(zip(orders, block))
            )
            others = tuple(map(int.__sub__, orders, block))
            for (term, weight), rest in product(_in_moments(block).items(), moment(others)):
                weights[tuple(sorted(term + rest))] -= ways * weight
    return {term: weight for term, weight in weights.items() if weight}


def in_moments(arguments: Product) -> Polynomial:
    """The cumulant as a polynomial. The products that cancel between independent probes are gone from it."""
    readings = list(map(reading_of, arguments))
    shown = ", ".join(map(str, map(spoken, dict.fromkeys(arguments))))
    if any(reading.kind == "charge" for reading in readings):
        if len(arguments) > 2:
            raise ModelError(
                f"of a weighted Below, as in {shown}, only the mean and the covariances are exact: {_MEND}"
            )
        probes = [[argument] for argument in arguments]
    else:
        probes = [
            [argument for argument in arguments if probe_of(argument) == key]
            for key in dict.fromkeys(map(probe_of, arguments))
        ]
    if len(probes) > 2:
        raise ModelError(
            f"a joint cumulant of {shown} needs {len(probes)} probes, and two is the most that is exact: {_MEND}"
        )

    def read(at_probe: list[Observable], power: int, velocities: int) -> tuple[Reading, int]:
        if isinstance(at_probe[0], Below):
            return reading_of(at_probe[0]), power
        return reading_of((Velocity if velocities else Position)(*at_probe[0].args))._replace(moment=velocities), power

    orders = [
        sum(isinstance(argument, Velocity) == kind for argument in at_probe)
        for at_probe in [*probes, []][:2]
        for kind in (False, True)
    ]

    def moment(index: tuple[int, ...]) -> Moment:
        halves = index[:2], index[2:]
        return tuple(read(at_probe, *half) for at_probe, half in zip(probes, halves) if any(half))

    return {tuple(map(moment, term)): weight for term, weight in _in_moments(tuple(orders)).items()}


def polynomial_of(arguments: Sequence[Combination]) -> Polynomial:
    polynomial: Polynomial = {}
    for key, coefficient in products(arguments).items():
        for term, weight in in_moments(key).items():
            polynomial[term] = polynomial.get(term, 0) + weight * coefficient
    return polynomial
