"""What is asked of G at some z, and the tables of chances that G is made of there."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.numeric.estimates import added, chosen, less, scaled
from hrsym.numeric.probes.cells import Cells, Probes
from hrsym.numeric.probes.masses import CellsOnMasses
from hrsym.numeric.probes.tilting import ABOVE_IT, BELOW_IT, MARKED, Factors
from hrsym.numeric.steps import PLAIN_ERROR
from hrsym.symbolic.cells import crossing
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity
from hrsym.symbolic.groups import ABOVE, Group

_STATES = {ABOVE_IT: ABOVE_Z, BELOW_IT: BELOW_Z}
_MOST_CANCELLED = 30  # a chance that is smaller than its terms by more than this is found by its own formula
_SCATTERED = 16  # one part in so many of a plain error is scatter
_SPARE_DEPTH = 6  # e-folds below the noise of floats


class Weighted(NamedTuple):
    """factor·V^moment on the chosen populations. The factor may differ by row."""

    moment: int
    chosen: tuple[int, ...]
    factor: Array = 1


class Nodes(NamedTuple):
    """Rows of one probe: its z, and the range of its count.

    A `mark` weights the points "at" z, a certain point's "mass" there, or the "sum" of those that count. With `plain`,
    that multiple of the unmarked G, times θ/(s − 1), is added. `column` names one quenched point for each row, and
    `velocity` the V of a phase-space density.
    """

    z: Array
    lo: Array
    hi: Array
    mark: Literal["at", "mass", "sum"] | None = None
    weights: tuple[Weighted, ...] = ()
    plain: Array = None
    column: Array = None
    velocity: Array = None

    def rows(self, index: Array) -> "Nodes":
        def taken(values: Array) -> Array:
            return values[index] if np.ndim(values) else values

        weights = tuple(weight._replace(factor=taken(weight.factor)) for weight in self.weights)
        lo, hi, *others = map(taken, (self.lo, self.hi, self.plain, self.column, self.velocity))
        return Nodes(self.z[index], lo, hi, self.mark, weights, *others)


def tail(z: Array, least: Array, upper: Array) -> Nodes:
    """The count is at least `least`, where `upper`, and elsewhere it is less."""
    return Nodes(z, np.where(upper, least, -np.inf), np.where(upper, np.inf, least - 1))


Itself = Callable[[Sequence[Nodes], Group, int], Estimate | None]  # the weight of one point at both probes


def depth_of(arithmetic: Arithmetic) -> float:
    """A term below exp(−depth) of its sum is left out."""
    return arithmetic.depth if arithmetic.digits else _SPARE_DEPTH - math.log(arithmetic.eps * arithmetic.noise)


def factors_of(probes: Probes) -> Factors:
    """A quenched point has one column, and any other population one for each of its sides."""
    sides, widths, copies = [], [], []
    for group in probes.groups:
        sides += [*group.sides] * (count := len(group.members) or 1)
        widths += [len(group.sides)] * count
        copies += [-1 if group.kind == "poisson" else group.copies] * count
    return Factors(np.array([sides, sides], np.int64).T.copy(), np.cumsum([0, *widths]), np.array(copies, float))


def free_probe(probes: Probes, nodes: Sequence[Nodes]) -> int | None:
    """Of two at different times, one whose count may be anything. A point that it does not mark is not asked there."""
    free = (k for k, probed in enumerate(nodes) if np.all(np.isinf(probed.lo) & np.isinf(probed.hi)))
    return next(free, None) if len(set(probes.times)) > 1 else None


def _chances(cells: Cells, group: Group, side: int, free: int | None) -> dict[tuple[int, int], Estimate]:
    """Of the cells, but for the one in which Poisson points do not step: they may be infinitely many."""
    crossed, stays = (BELOW_IT, ABOVE_IT) if side == ABOVE else (ABOVE_IT, BELOW_IT)
    states = (crossed,) if group.kind == "poisson" else (crossed, stays)
    if len(cells.at) == 1 or free == 1:
        return {(state, stays): cells(group, side, _STATES[state]) for state in states}
    if free == 0:
        return {(stays, state): cells(group, side, None, _STATES[state]) for state in states}
    wanted = [(i, j) for i in _STATES for j in _STATES if i in states or j in states]
    if group.members or len(set(cells.probes.times)) == 1:
        return {(i, j): cells(group, side, _STATES[i], _STATES[j]) for i, j in wanted}
    # One quadrature gives the smaller of the two mixed cells, and the one-point fields the others.
    ends = {state: (cells(group, side, _STATES[state]), cells(group, side, None, _STATES[state])) for state in states}
    gaps = [less(*ends[state][:: -1 if state == BELOW_IT else 1]) for state in states]
    gap = chosen(gaps[0].error_scale <= gaps[-1].error_scale, gaps[0], gaps[-1])
    rising, small = gap.value >= 0, Estimate(*map(np.array, cells.nothing(group)))
    for rows, question in ((rising[:, 0], (BELOW_Z, ABOVE_Z)), (~rising[:, 0], (ABOVE_Z, BELOW_Z))):
        if rows.any():
            small.value[rows], small.error_scale[rows] = cells.by_formula(group, side, question, rows)
    large = added([small, Estimate(abs(gap.value), gap.error_scale)])
    chances = {(BELOW_IT, ABOVE_IT): chosen(rising, small, large), (ABOVE_IT, BELOW_IT): chosen(rising, large, small)}
    least_sum = np.minimum.reduce([sum(end.value for end in ends[state]) for state in states])
    terms = {(i, j): np.where(rising == (i == BELOW_IT), 0, least_sum) for i, j in chances}
    for state in states:
        whole = chosen(rising == (state == BELOW_IT), *ends[state])
        chances[state, state], terms[state, state] = less(whole, small), whole.value
    for (i, j), (value, error_scale) in chances.items():
        if (rows := (value * _MOST_CANCELLED < terms[i, j])[:, 0]).any():
            value[rows], error_scale[rows] = cells.by_formula(group, side, (_STATES[i], _STATES[j]), rows)
    return chances


def _marked(
    cells: CellsOnMasses, group: Group, side: int, nodes: Sequence[Nodes], states: tuple[int | None, ...]
) -> Estimate:
    """A state of None asks nothing."""
    if nodes[0].velocity is not None and group.index in nodes[0].weights[0].chosen:
        source = Quantity("source", nodes[0].weights[0].moment)
        return cells.probes.snapshots[0].fields(group, side, [source], nodes[0].z, nodes[0].velocity)[0]
    choices: list[tuple[tuple[Quantity | None, ...], Array]] = [((), 1)]
    for probed, state in zip(nodes, states):
        if state != MARKED:
            choices = [((*question, None if state is None else _STATES[state]), factor) for question, factor in choices]
            continue
        kind = {"at": "source", "mass": "below", "sum": crossing(side).kind}[str(probed.mark)]
        sign = -1 if probed.mark == "sum" and side != ABOVE else 1
        choices = [
            ((*question, Quantity(kind, weighted.moment)), factor * weighted.factor * sign)  # type: ignore[arg-type]
            for question, factor in choices
            for weighted in probed.weights
            if group.index in weighted.chosen
        ]
    masses = [k for k, (probed, state) in enumerate(zip(nodes, states)) if state == MARKED and probed.mark == "mass"]
    terms = [cells.nothing(group)]
    for question, factor in choices:
        weight = cells.of_masses(group, side, question, masses) if masses else cells(group, side, *question)
        terms.append(scaled(weight, factor[:, None] if np.ndim(factor) else factor))
    value, error_scale = added(terms[bool(choices) :])
    # A plain error is smooth in z, and so cancels wherever the terms do. Only a little of it is scatter.
    return Estimate(value, np.maximum(error_scale / _SCATTERED, error_scale - PLAIN_ERROR * abs(value)))


def tables(probes: Probes, nodes: Sequence[Nodes], itself: Itself | None = None) -> Estimate:
    """Axes: row, column, and the state at each probe. The error of a chance is what it has beyond plain rounding."""
    # On a ring any z may have been moved onto a mass, from within rounding of it.
    on_masses = [k for k, probed in enumerate(nodes) if probed.mark == "mass" or probes.gas.on_ring]
    leads = nodes[0].lo <= nodes[-1].lo
    cells = CellsOnMasses(probes, [probed.z for probed in nodes], leads, on_masses)
    arithmetic = probes.arithmetic
    first = 0
    width = sum(len(group.members) or len(group.sides) for group in probes.groups)
    table = Estimate(*arithmetic.zeros((2, len(nodes[0].z), width, 3, 3)))
    free = free_probe(probes, nodes)
    for group in probes.groups:
        for side in group.sides:
            entries = {
                states: Estimate(np.maximum(value, 0), np.maximum(error_scale - PLAIN_ERROR * abs(value), 0))
                for states, (value, error_scale) in _chances(cells, group, side, free).items()
            }
            if itself:
                entries[MARKED, MARKED] = itself(nodes, group, side) or cells.nothing(group)
            for i in range(MARKED + bool(nodes[0].mark)) if not itself else ():
                for j in range(MARKED + bool(nodes[1].mark)) if len(nodes) > 1 else [-side]:
                    asked = tuple(None if k == free and state != MARKED else state for k, state in enumerate((i, j)))
                    if MARKED in (i, j) and (free is None or (i, j)[free] in (MARKED, -side)):
                        entries[i, j] = _marked(cells, group, side, nodes, asked)
            columns = slice(first, first := first + (len(group.members) or 1))
            for (i, j), entry in entries.items():
                table.value[:, columns, i, j], table.error_scale[:, columns, i, j] = entry
    return table
