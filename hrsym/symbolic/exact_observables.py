"""Exact moments and laws of observables, as SymPy sums and integrals.

One probe reads the coefficients of G as they are. Two read them by a discrete Fourier transform, or by Cauchy's
integral if the number of points is random.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.nodes import Integral, Max, Min, Sum, re, without_deltas
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, rebound
from hrsym.model.gas import Gas
from hrsym.symbolic import exact, transport
from hrsym.symbolic.cells import place
from hrsym.symbolic.generating import factors, observed_weight, product, step
from hrsym.symbolic.groups import ABOVE, BELOW, groups
from hrsym.symbolic.probes import Generating, Mark, marker
from hrsym.symbolic.readings import Moment, Polynomial, Reading
from hrsym.symbols import s, z


def count_range(gas: Gas) -> tuple[Expr, Expr]:
    """The least and the greatest count."""
    everyone = groups(gas, gas.anchor)
    below, above = (
        sp.Add(*(group.count or sp.oo for group in everyone if side in group.sides)) for side in (BELOW, ABOVE)
    )
    return -below, above


def z_range(gas: Gas) -> tuple[Expr, Expr]:
    return (sp.S.Zero, gas.room) if gas.in_box else (-sp.oo, sp.oo)


def point_of(gas: Gas, position: Expr, count: Expr) -> Expr:
    """The z of a rod at this position with this count, kept between the walls."""
    at = position - gas.a * count - gas.offset
    return Min(Max(at, 0), gas.room) if gas.in_box else at


def whole_index(name: str, probe: int) -> Expr:
    return inner(f"{name}_{probe + 1}", integer=True)


def on_circles(gas: Gas, term: Expr, markers: list[Expr]) -> Expr:
    """A series' constant term in these markers. No node is 1, and the mean of s^k/(1 − 1/s) over the nodes is ±½."""
    nodes = None if gas.count is None else 2 * gas.count + 2
    variables = [inner(f"phi_{k + 1}") if nodes is None else whole_index("k", k) for k in range(len(markers))]
    angles = [y if nodes is None else sp.pi * (2 * y + 1) / nodes for y in variables]
    mean = re(term.xreplace({variable: sp.exp(sp.I * angle) for variable, angle in zip(markers, angles)}))
    for y in variables:
        mean = Integral(mean, (y, -sp.pi, sp.pi)) / (2 * sp.pi) if nodes is None else Sum(mean, (y, 1, nodes)) / nodes
    return mean


class Node(NamedTuple):
    """One probe's share of a two-probe formula: G at a z, times a kernel in its marker, and then summed."""

    at: Expr
    kernel: Expr
    mark: Mark | None = None
    summed: Callable[[Expr], Expr] = lambda term: term


def at_least(probe: int, count: Expr) -> Expr:
    """The kernel of a tail, less ½."""
    return marker(probe) ** -count / (1 - 1 / marker(probe))


def joint(
    gas: Gas, times: tuple[Expr, Expr], first: Node, second: Node, connected: bool = False, distinct: bool = False
) -> Expr:
    """If `distinct`, two marks at one time are on two points: the δ function of a point with itself is left out."""
    generating, nodes = Generating(gas, times, discrete=True), (first, second)
    marks = {probe: node.mark for probe, node in enumerate(nodes) if node.mark}
    term = generating((0, 1), marks)
    if distinct and times[0] == times[1]:
        term = without_deltas(term)
    if connected:
        term -= sp.Mul(*(generating((k,), {k: marks[k]} if k in marks else {}) for k in (0, 1)))
    term = rebound(term, {place(k): node.at for k, node in enumerate(nodes)}) * first.kernel * second.kernel
    return first.summed(second.summed(on_circles(gas, term, [marker(0), marker(1)])))


def _charge_range(gas: Gas, reading: Reading, side: int, n: Expr) -> tuple[Expr, Expr]:
    """Where a point with this count has crossed the place. From below the anchor it runs backwards."""
    return z_range(gas)[0 if side == ABOVE else 1], point_of(gas, reading.place, n)


def _nodes(gas: Gas, reading: Reading, power: int, probe: int) -> list[Node]:
    (lo, hi), n, y = count_range(gas), whole_index("n", probe), inner(f"y_{probe + 1}")
    if reading.kind == "count":
        rise = sp.expand((n + 1) ** power - n**power)
        at = point_of(gas, reading.place, n)
        return [Node(at, at_least(probe, n + 1), None, lambda term: Sum(rise * term, (n, lo, hi - 1)))]
    if reading.kind == "position":
        slope = (y**power).diff(y)
        return [Node(y, at_least(probe, reading.place), None, lambda term: -Integral(slope * term, (y, *z_range(gas))))]
    mark = Mark(reading.moment, gas.select(reading.species))
    if reading.kind == "velocity":
        of_rank = marker(probe) ** (1 - reading.place)
        return [Node(y, of_rank, mark, lambda term: Integral(y**power * term, (y, *z_range(gas))))]

    def of_side(side: int) -> Node:
        limits = _charge_range(gas, reading, side, n)
        return Node(
            y,
            marker(probe) ** -n,
            mark._replace(sides=(side,)),
            lambda term: Sum(Integral(term, (y, *limits)), (n, lo, hi - 1)),
        )

    return list(map(of_side, (BELOW, ABOVE) if lo else (ABOVE,)))


def count_tail(gas: Gas, time: Expr, at: Expr, least: Expr, upper: bool = True) -> Expr:
    """The chance that the count at a z is at least so much, or else that it is less."""
    law, m = exact.count_law(factors(gas, time, gas.anchor, modes=True)), inner("m", integer=True)
    if upper:
        ends = Max(least, law.lo) if law.lo.is_finite else least, law.hi
    else:
        ends = law.lo, Min(least - 1, law.hi) if law.hi.is_finite else least - 1
    return Sum(rebound(law(m), {z: at}), (m, *ends))


def marked_point(gas: Gas, time: Expr, at: Expr, count: Expr, mark: Mark) -> Expr:
    """The weight of a point at a z with this count."""
    all_factors = factors(gas, time, gas.anchor, mark.moment, modes=True)
    all_factors = [
        replace(factor, sources={side: w for side, w in factor.sources.items() if side in mark.sides})
        for factor in all_factors
    ]
    return rebound(sp.Add(*(law(count) for law in exact.observed_laws(all_factors, mark.chosen))), {z: at})


def _mean(gas: Gas, reading: Reading, power: int) -> Expr:
    (lo, hi), n, y = count_range(gas), inner("n", 9, integer=True), inner("y", 9)
    mark = Mark(reading.moment, gas.select(reading.species))
    if reading.kind == "count":
        rise, at = sp.expand((n + 1) ** power - n**power), point_of(gas, reading.place, n)
        above, below = (rise * count_tail(gas, reading.time, at, n + 1, upper) for upper in (True, False))
        return (Sum(above, (n, 0, hi - 1)) if hi else 0) - (Sum(below, (n, lo, -1)) if lo else 0)
    if reading.kind != "charge":
        return Integral(y**power * marked_point(gas, reading.time, y, reading.place - 1, mark), (y, *z_range(gas)))
    terms = {side: marked_point(gas, reading.time, y, n, mark._replace(sides=(side,))) for side in (BELOW, ABOVE)}
    integrals = (
        Integral(term, (y, *_charge_range(gas, reading, side, n))) for side, term in terms.items() if term != 0
    )
    return Sum(sp.Add(*integrals), (n, lo, hi - 1))


def moment(gas: Gas, wanted: Moment) -> Expr:
    """A position is that of the rod's point."""
    if len(wanted) == 1:
        return _mean(gas, *wanted[0])
    first, second = (_nodes(gas, reading, power, probe) for probe, (reading, power) in enumerate(wanted))
    (first_reading, _), (second_reading, _) = wanted
    times = first_reading.time, second_reading.time
    return sp.Add(*(joint(gas, times, one, other, connected=True) for one in first for other in second))


def cumulant(gas: Gas, polynomial: Polynomial, is_mean: bool) -> Expr:
    known = {wanted: moment(gas, wanted) for term in polynomial for wanted in term}
    for wanted in known if is_mean else ():
        reading, _ = wanted[0]
        known[wanted] += (gas.a * (reading.place - 1) + gas.offset) * int(reading.kind == "position")
    return sp.Add(*(weight * sp.Mul(*(known[wanted] for wanted in term)) for term, weight in polynomial.items()))


def passed_along(gas: Gas, position: Expr, time: Expr, order: int) -> Expr:
    """The current of V^order that collisions carry across a position. Of a touching pair, n is the lower count."""
    (lo, hi), n, y, term = count_range(gas), inner("n", 9, integer=True), inner("y", 9), sp.S.Zero
    for moments, weight in transport.contact_transfer(order).items():
        first, second = (exact.discrete(factors(gas, time, gas.anchor, power, modes=True)) for power in moments)
        pairs = sp.Mul(*(observed_weight(of_moment, gas.select(None)) for of_moment in (first, second)))
        for factor, other in ((factor, other) for factor, other in zip(first, second) if factor.count is not None):
            with_itself = factor.marked * other.marked / step(factor.minus, factor.plus) ** 2
            pairs -= factor.spread.total(with_itself) if factor.spread else factor.count * with_itself
        term += weight * pairs * product(first)
    if term == 0:
        return term
    ends = (point_of(gas, position, count) for count in (n + 1, n))
    return Sum(Integral(on_circles(gas, rebound(term, {z: y}) / s**n, [s]), (y, *ends)), (n, lo, hi - 2))
