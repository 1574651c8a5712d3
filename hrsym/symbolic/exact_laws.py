"""The exact law of a combination of counts, or of positions, as SymPy sums and integrals."""

from itertools import product
from typing import NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Integral, Sum
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, spoken
from hrsym.model.gas import Gas
from hrsym.model.observables import Combination
from hrsym.symbolic.exact import rod_term
from hrsym.symbolic.exact_observables import (
    Node,
    at_least,
    count_range,
    count_tail,
    joint,
    marked_point,
    point_of,
    z_range,
)
from hrsym.symbolic.probes import Mark, marker
from hrsym.symbolic.readings import Reading, reading_of


class Standard(NamedTuple):
    """A = origin + unit·M, where M = Σ multiple·reading. A position there is that of the rod's point.

    The last multiple is positive. Those of counts are whole, and the last is 1 if it can be.
    """

    origin: Expr
    unit: Expr
    readings: tuple[Reading, ...]
    multiples: tuple[Expr, ...]

    @property
    def is_discrete(self) -> bool:
        return all(reading.kind == "count" for reading in self.readings)

    @property
    def push(self) -> Expr:
        """How fast M grows when the gas is moved to the right, if it is made of positions."""
        return sp.S.Zero if self.is_discrete else sp.Add(*self.multiples)

    def moved_right(self, by: Expr) -> "Standard":
        """The counts of a gas that has been moved, as those of the gas where it was."""
        readings = (
            reading._replace(place=reading.place - by) if self.is_discrete else reading for reading in self.readings
        )
        return self._replace(readings=tuple(readings))


def standard(gas: Gas, combination: Combination) -> Standard:
    terms = sorted(
        ((reading_of(observable), c) for observable, c in combination.terms),
        key=lambda term: -abs(term[1]) if term[1].is_number else 0,
    )
    kinds = {reading.kind for reading, _ in terms}
    if len(terms) > 2 or kinds not in ({"count"}, {"position"}, set()):
        raise ModelError(
            f"{spoken(combination.expr)!s:.80} has no exact law here: give a combination of one or two plain Below, "
            "or of one or two Position. For others use cumulant, or measure"
        )
    if not terms:
        return Standard(combination.constant, sp.S.One, (), ())
    readings, coefficients = zip(*terms)
    ratio, unit = sp.simplify(coefficients[0] / coefficients[-1]), coefficients[-1]
    if kinds == {"position"}:
        shifts = (c * (gas.a * (reading.place - 1) + gas.offset) for reading, c in terms)
        return Standard(combination.constant + sp.Add(*shifts), unit, readings, (ratio, sp.S.One)[-len(terms) :])
    if not ratio.is_Rational:
        raise ModelError(
            f"the coefficients of {spoken(combination.expr)!s:.80} have no rational ratio: give whole numbers"
        )
    multiples = sp.Integer(ratio.p), sp.Integer(ratio.q)
    return Standard(combination.constant, unit / ratio.q, readings, multiples[-len(terms) :])


def pmf(gas: Gas, law: Standard, m: Expr) -> Expr:
    """P(M = m) = P(M ≥ m) − P(M ≥ m + 1). For two counts, that difference is taken in each."""
    if not law.readings:
        return sp.Piecewise((1, sp.Eq(m, 0)), (0, True))
    if len(law.readings) == 1:
        (reading,) = law.readings
        from_m = count_tail(gas, reading.time, point_of(gas, reading.place, m - 1), m)
        return from_m - count_tail(gas, reading.time, point_of(gas, reading.place, m), m + 1)
    (lo, hi), first, (alpha, beta) = count_range(gas), inner("j", 9, integer=True), law.multiples
    second, total = (m - alpha * first) / beta, sp.S.Zero
    for shifts in product((0, 1), repeat=2):
        corner = zip(law.readings, (first + shifts[0], second + shifts[1]))
        nodes = (
            Node(point_of(gas, reading.place, j - 1), at_least(probe, j)) for probe, (reading, j) in enumerate(corner)
        )
        total += (-1) ** sum(shifts) * joint(gas, (law.readings[0].time, law.readings[1].time), *nodes)  # type: ignore[arg-type]
    is_possible = sp.And(
        lo == -sp.oo or lo <= second, hi == sp.oo or second <= hi, beta == 1 or sp.Eq(sp.frac(second), 0)
    )
    return Sum(sp.Piecewise((total, is_possible), (0, True)), (first, lo, hi))


def pdf(gas: Gas, law: Standard, m: Expr) -> Expr:
    mark, y = Mark(0, gas.select(None)), inner("y", 9)

    def inside(at: Expr) -> Expr:
        return rod_term(gas, sp.S.One, sp.S.Zero, at + gas.offset)

    if len(law.readings) == 1:
        return inside(m) * marked_point(gas, law.readings[0].time, m, law.readings[0].place - 1, mark)
    places = y, m - law.multiples[0] * y
    first, second = (
        Node(at, marker(probe) ** (1 - reading.place), mark)
        for probe, (reading, at) in enumerate(zip(law.readings, places))
    )
    term = joint(gas, (law.readings[0].time, law.readings[1].time), first, second, distinct=True)
    return Integral(inside(places[1]) * term, (y, *z_range(gas)))


def at_most(gas: Gas, law: Standard, m: Expr) -> Expr:
    """The chance of M ≤ m."""
    if law.is_discrete:
        ends = [sp.Add(*(k * count_range(gas)[bool(k > 0) == top] for k in law.multiples)) for top in (False, True)]
        if len(law.readings) == 1:
            (reading,), most = law.readings, sp.floor(m)
            return count_tail(gas, reading.time, point_of(gas, reading.place, most), most + 1, upper=False)
        k = inner("k", 9, integer=True)
        return Sum(pmf(gas, law, k), (k, ends[0], sp.Max(sp.Min(sp.floor(m), ends[1]), ends[0] - 1)))
    if len(law.readings) == 1:
        return count_tail(gas, law.readings[0].time, point_of(gas, m + gas.offset, sp.S.Zero), law.readings[0].place)
    y = inner("y", 10)
    return Integral(pdf(gas, law, y), (y, -sp.oo, m))
