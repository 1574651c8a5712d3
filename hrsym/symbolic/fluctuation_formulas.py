"""The 1/N series of a joint cumulant as a formula: in the derivatives of log G, which are named parts."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.nodes import InverseFunction, without_deltas
from hrsym.kernels.parts import named, written_length
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import fresh, rebound, symbols_of
from hrsym.model.gas import Gas
from hrsym.symbolic.cells import Question, place
from hrsym.symbolic.continuum import warn_of_rough_sums
from hrsym.symbolic.cumulants import euler_map
from hrsym.symbolic.fluctuations import ETA, THETA, Expansion
from hrsym.symbolic.groups import Group, groups
from hrsym.symbolic.probes import named_cell, over_points, spread_of
from hrsym.symbolic.truncated import Exponents, Taylor, boxed, exponents_up_to

# Only sums of fewer terms than these are factored: one point's share of a derivative, and a term of the series.
_LONGEST_FACTORED_SHARE, _LONGEST_FACTORED = 8, 40


class _Derivative(NamedTuple):
    """Of log G: by its markers, and by the probes' z."""

    markers: Exponents
    orders: Exponents


def _of_group(gas: Gas, group: Group, expansion: Expansion, times: Sequence[Expr]) -> dict[_Derivative, Expr]:
    """What a group adds to each derivative, and its Euler–Maclaurin corrections if its points lie at quantiles."""
    asked: dict[tuple[int, Question], Expr] = {}

    def noted(side: int, question: Question) -> Array:
        asked[side, question] = without_deltas(named_cell(gas, group, side, question, times))
        return np.zeros(1)

    expansion.log_factor(group, noted)
    ring, *generators = sp.ring([sp.Dummy() for _ in asked], sp.QQ)
    cells = {key: boxed(generator if asked[key] != 0 else ring.zero) for key, generator in zip(asked, generators)}
    derivatives, spread = {}, spread_of(gas, group)
    for markers, series in expansion.log_factor(group, lambda side, question: cells[side, question]).items():
        for orders, (term,) in zip(exponents_up_to(series.degree, series.variables), series.terms):
            if not term:
                continue
            share = (term * math.prod(map(math.factorial, markers[1:] + orders))).as_expr(*ring.symbols)
            share = sp.factor(share) if len(term) < _LONGEST_FACTORED_SHARE else share
            share = share.xreplace(dict(zip(ring.symbols, asked.values())))
            derivatives[_Derivative(markers, orders)] = over_points(gas, group, share)
            for m in range(1, expansion.order + 1) if spread else ():
                if expansion.needed(later := (markers[0] + m, *markers[1:])) >= sum(orders):
                    derivatives[_Derivative(later, orders)] = spread.correction(share, m)  # type: ignore[union-attr]
    if spread and expansion.order:
        for time in set(times):
            warn_of_rough_sums(gas, group.population, spread, time, expansion.order)
    return derivatives


def _name(expansion: Expansion, derivative: _Derivative, number: int) -> str:
    """κ is a cumulant of the counts, M one with charges, and W one with a point at a probe."""
    by_probe, orders = expansion.by_probe(derivative.markers), "".join(map(str, derivative.orders))
    is_correction = derivative.markers[0] != expansion.order_of(derivative.markers)
    if not is_correction and not any(any(powers[ETA:]) for powers in by_probe):
        return "kappa_" + "".join(str(powers[THETA]) for powers in by_probe) + f"^({orders})" * any(derivative.orders)
    return f"{'W' if any(powers[ETA] for powers in by_probe) else 'M'}_{number}"


def _as_part(name: str, value: Expr, probes: int) -> Expr:
    return named(name, value, *(z for z in map(place, range(probes)) if z in symbols_of(value)))


def local_terms(gas: Gas, expansion: Expansion, times: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The terms, as functions of the probes' z, and each probe's mean count."""
    totals: dict[_Derivative, Expr] = {}
    for group in groups(gas, gas.anchor):
        for derivative, value in _of_group(gas, group, expansion, times).items():
            totals[derivative] = totals.get(derivative, 0) + value
    count, parts = len(expansion.sights), dict[Expr, Expr]()  # equal derivatives share a name

    def counts_first(derivative: _Derivative) -> tuple[int, _Derivative]:
        return sum(sum(powers[ETA:]) for powers in expansion.by_probe(derivative.markers)), derivative

    for derivative in sorted(totals, key=counts_first):
        if (value := totals[derivative]) != 0 and value not in parts and -value not in parts:
            parts[value] = _as_part(_name(expansion, derivative, len(parts)), value, count)
    ring, length, *generators = sp.ring([sp.Dummy() for _ in range(1 + count + len(parts))], sp.QQ)
    inverse_stretches, of_parts = generators[:count], generators[count:]
    elements = {sign * value: sign * generator for value, generator in zip(parts, of_parts) for sign in (1, -1)}

    def taylor(markers: Exponents) -> Taylor:
        rows = []
        for orders in exponents_up_to(degree := expansion.needed(markers), expansion.variables):
            element = elements.get(totals.get(_Derivative(markers, orders)), ring.zero)
            rows.append(boxed(element / math.prod(map(math.factorial, markers[1:] + orders))))
        return Taylor(np.array(rows), degree, expansion.variables)

    firsts = [expansion.single(probe, THETA) for probe in range(count)]
    log_g = {markers: taylor(markers) for markers in {*firsts, *(derivative.markers for derivative in totals)}}
    terms = expansion.terms(log_g, boxed(length), gas.in_box, lambda probe, stretch: boxed(inverse_stretches[probe]))
    values = dict(zip(ring.symbols, [gas.a, *[None] * count, *parts.values()]))
    tidied = partial(_with_stretches, expansion, [log_g[first] for first in firsts], ring, values)
    formulas = [tidied(ring(term[0])) for term in terms]
    return formulas, [ring(log_g[first].terms[0, 0]).as_expr().xreplace(values) for first in firsts]


def _with_stretches(expansion: Expansion, means: list[Taylor], ring: Any, values: dict[Expr, Expr], term: Any) -> Expr:
    """With each 1/J put in, and the mean's slope written by J wherever that is shorter."""
    formula, values, length = term.as_expr(), dict(values), ring.symbols[0]
    for probe, (sight, mean) in enumerate(zip(expansion.sights, means)):
        slope = ring(mean.slope(probe).terms[0, 0]).as_expr() if mean.degree else sp.S.Zero
        if sight.of_rod:
            formula = formula.xreplace({ring.symbols[1 + probe]: 1 / slope})
            continue
        stretch = sp.Dummy()
        name = "J" + f"_{probe + 1}" * (len(means) > 1)
        values[stretch] = _as_part(name, (1 + length * slope).xreplace(values), len(means))
        formula = formula.xreplace({ring.symbols[1 + probe]: 1 / stretch})
        if slope.is_Symbol:
            formula = min(formula, sp.expand(formula.xreplace({slope: (stretch - 1) / length})), key=written_length)
    return (sp.factor_terms(formula) if len(formula.args) < _LONGEST_FACTORED else formula).xreplace(values)


def series(gas: Gas, expansion: Expansion, places: Sequence[Expr], times: Sequence[Expr]) -> Expr:
    """Up to its order, at the Euler roots of these positions and ranks."""
    (terms, means), roots = local_terms(gas, expansion, times), {}
    for probe, (sight, mean, at) in enumerate(zip(expansion.sights, means, places)):
        y = fresh("z", mean)
        mean = rebound(mean, {place(probe): y})
        function, target = (mean, at - sp.S.Half) if sight.of_rod else (euler_map(y, mean, gas.a), at)
        roots[place(probe)] = InverseFunction(sp.Lambda(y, function), target, -sp.oo, sp.oo)
    if expansion.holds_root:
        terms.append(place(0) + gas.a * (places[0] - 1) + gas.offset)
    return rebound(sp.Add(*terms), roots)
