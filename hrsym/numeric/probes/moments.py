"""Exact joint cumulants, from the moments that probes read."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.model.gas import Gas
from hrsym.numeric.estimates import added, at_rows, multiplied, scaled
from hrsym.numeric.probes.axes import Axis
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.nodes import Weighted
from hrsym.numeric.probes.pairs import covariance, terms_of_a_pair
from hrsym.numeric.probes.ranks import ALONE, Shares, rod_at
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic.readings import Moment, Polynomial, Reading

_ONE_PROBE_EFFORT, _TWO_TIME_EFFORT = 500, 50  # in closed forms: of a whole sum or integral, and of one cell


def read(
    gas: Gas, reading: Reading, power: int, arithmetic: Arithmetic, beside: Shares = ALONE
) -> tuple[Estimate, list[Axis]]:
    """The centre that the powers are measured from, and the axes that add up to them."""
    snapshot, (kind, place, _, moment, species) = snapshot_of(gas, reading.time, gas.anchor, arithmetic), reading
    if kind == "charge":
        return count_at(snapshot, place).charge(Weighted(moment, gas.select(species)))
    if kind == "count":
        count = count_at(snapshot, place)
        return Estimate(arithmetic.array([count.median]), arithmetic.zeros(1)), [count.axis(power)]
    rod = rod_at(snapshot, int(place))
    if kind == "velocity":
        return Estimate(*arithmetic.zeros((2, 1))), rod.velocity(moment, power, beside)
    centre = arithmetic.zeros(1) + rod.median + arithmetic.number(rod.shift)
    return Estimate(centre, abs(centre)), [rod.position(power, beside)]


def _shares(gas: Gas, reading: Reading, power: int, arithmetic: Arithmetic) -> Shares:
    if reading.kind in ("count", "charge"):
        return ALONE
    rod = rod_at(snapshot_of(gas, reading.time, gas.anchor, arithmetic), int(reading.place))
    return rod.shares(power, reading.moment)


def _moments(gas: Gas, wanted: set[Moment], arithmetic: Arithmetic) -> dict[Moment, Estimate]:
    """All the powers of the same readings come from one sum."""
    highest: dict[tuple[Reading, ...], np.ndarray] = {}
    for moment in wanted:
        readings, powers = zip(*moment)
        highest[readings] = np.maximum(highest.get(readings, 0), powers)
    tables = {}
    for readings, top in highest.items():
        factors = list(zip(readings, map(int, top)))
        shares = [_shares(gas, *factor, arithmetic) for factor in factors[::-1]] if factors[1:] else [ALONE]
        axes = [read(gas, *factor, arithmetic, beside)[1] for factor, beside in zip(factors, shares)]
        terms = [covariance(*pair) for pair in product(*axes)] if axes[1:] else [axis.mean for axis in axes[0]]
        tables[readings] = added(terms)
    known = {}
    for moment in wanted:
        readings, powers = zip(*moment)
        known[moment] = at_rows(tables[readings], (0, *powers)[-2:])
    return known


def values(gas: Gas, polynomials: Sequence[Polynomial], is_mean: Sequence[bool], arithmetic: Arithmetic) -> Estimate:
    """A cumulant past the first is the same about any centre. A mean gets its centre back."""
    known = _moments(gas, {moment for polynomial in polynomials for term in polynomial for moment in term}, arithmetic)
    totals = Estimate(*arithmetic.zeros((2, len(polynomials))))
    for row, polynomial in enumerate(polynomials):
        for term, coefficient in polynomial.items():
            factors = [known[moment] for moment in term]
            if is_mean[row] and term:
                reading, power = term[0][0]
                centre, _ = read(gas, reading, power, arithmetic)
                factors = [added([factors[0], at_rows(centre, 0)])]
            value, error_scale = scaled(multiplied(factors), arithmetic.number(coefficient))
            totals.value[row] += value
            totals.error_scale[row] += error_scale
    return totals


def effort(gas: Gas, polynomial: Polynomial) -> float:
    """Roughly how many closed forms it costs at high precision. A double integral is past any budget."""
    total = 1.0
    for readings in {tuple(reading for reading, _ in moment) for term in polynomial for moment in term}:
        snapshots = [snapshot_of(gas, reading.time, gas.anchor, FLOAT) for reading in readings]
        each = max(snapshot.effort for snapshot in snapshots)
        lengths = [
            np.ptp(count_at(snapshot, reading.place).likely) + 1 if reading.kind == "count" else _ONE_PROBE_EFFORT
            for snapshot, reading in zip(snapshots, readings)
            if reading.kind != "velocity" or not rod_at(snapshot, int(reading.place)).is_placed
        ]
        are_apart = len(lengths) > 1 and len(set(snapshots)) > 1
        terms = math.prod(lengths) * (_TWO_TIME_EFFORT if are_apart else 3)
        if [reading.kind for reading in readings] == ["count"] * 2:
            places = (np.array([reading.place], object) for reading in readings)
            terms = max(terms, terms_of_a_pair(*snapshots, *places))
        total += each * terms
    return total
