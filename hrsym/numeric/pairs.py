"""Results that need two markers: two rods at once, and one rod of given rank."""

from functools import cache
from typing import Any

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.numeric.counts import binomial, coefficients, is_binomial
from hrsym.numeric.joint_laws import BOTH, FIRST, Block, Move, joint_law
from hrsym.numeric.lattice import extended, points_of, possible, window
from hrsym.numeric.snapshot import Snapshot, Steps, excess_error, field_error
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z
from hrsym.symbolic.groups import ABOVE, Group, started_below

_SHARED_ERROR, _OWN_ERROR = 5000, 16  # in eps
_TERMS = 50_000  # at a time


def _sides(snapshot: Snapshot, group: Group, at: Array) -> dict[int, tuple[Array, Array]]:
    """By side of the anchor, the chances to end below and above z. A Poisson population's stayers are None."""
    found = {}
    for side in group.sides:
        wanted = [q for q, step in ((BELOW_Z, side + 1), (ABOVE_Z, side)) if step or group.kind != "poisson"]
        values = dict(zip(wanted, (estimate.value for estimate in snapshot.fields(group, side, wanted, at))))
        found[side] = values.get(BELOW_Z), values.get(ABOVE_Z)
    return found


def _once_each(
    snapshot: Snapshot, at: Array, moment: int, chosen: tuple[int, ...]
) -> tuple[list[Steps], list[dict[int, tuple[Array, Array]]]]:
    """Each group's steps and sides. A z comes once for every partner, but is evaluated once."""
    keys = np.array(list(map(id, at))) if snapshot.ar.digits else at
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    steps = [one.rows(places) for one in snapshot.steps(at[firsts], moment, chosen)]
    sides = (_sides(snapshot, group, at[firsts]).items() for group in snapshot.groups)
    return steps, [{side: tuple(c if c is None else c[places] for c in pair) for side, pair in one} for one in sides]


def _between(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The chance to end between two z, from the tail in which it does not cancel."""
    (below_1, above_1), (below_2, above_2) = first, second
    if below_1 is None or above_1 is None:
        return np.maximum(above_1 - above_2 if below_1 is None else below_2 - below_1, 0)
    return np.maximum(np.where(below_2 < above_1, below_2 - below_1, above_1 - above_2), 0)


def _marks(steps: Steps, rows: Array, column: int, part: int) -> dict[tuple[int, int], Array]:
    picked = {(side, 0): source.value[rows, column] for side, source in steps.sources.items()}
    return {move: abs(weight) if part else weight for move, weight in picked.items()}


def _alike(n: Array) -> list[Array]:
    """The indices of each value, in batches."""
    groups = (np.flatnonzero(n == value) for value in np.unique(n))
    return [batch for rows in groups for batch in np.array_split(rows, 1 + len(rows) // 32)]


def pair_terms(
    snapshot: Snapshot,
    left: Array,
    right: Array,
    n: Array,
    gap: Array,
    moments: tuple[int, ...],
    chosen: tuple[tuple[int, ...], ...],
) -> Estimate:
    """The weight of a point at `left` with count n and one at `right`, with `gap` others between them."""
    ar = snapshot.ar
    (first, lower), (second, upper) = (
        _once_each(snapshot, *request) for request in zip((left, right), moments, chosen)
    )
    cells = list(zip(lower, upper))
    if is_binomial(first):  # three cells, filled by one binomial after another
        (below, beyond), (_, above) = ((chance[:, 0] for chance in ends[ABOVE]) for ends in cells[0])
        count, share = first[0].copies, ar.fn.inverse(np.where(beyond > 0, beyond, 1))
        between = _between(cells[0][0][ABOVE], cells[0][1][ABOVE])[:, 0]
        weight = binomial(n, count - 2, below, beyond, ar) * binomial(
            gap, count - 2 - n, between * share, above * share, ar
        )
        one, other = first[0].sources[ABOVE], second[0].sources[ABOVE]
        weight = weight * (count * (count - 1))
        size = abs(one.size * other.value) + abs(one.value * other.size)
        value = weight * (one.value * other.value)[:, 0]
        return Estimate(value, weight * size[:, 0] / 2 + abs(value) * (excess_error(first) + excess_error(second)))
    moves = []
    for low, high in cells:
        table: dict[Move, Array] = {}
        for side in low:
            for move, chance in (
                ((side + 1, 0), low[side][0]),
                ((side, 1), _between(low[side], high[side])),
                ((side, 0), high[side][1]),
            ):
                if chance is not None:
                    table[move] = table[move] + chance if move in table else chance
        moves.append(table)
    result = Estimate(ar.zeros(len(n)), ar.zeros(len(n)))
    signed = any(moment % 2 for moment in moments)
    # In float64 the calls cost more than the tables, so terms of one n share them.
    for rows in np.arange(len(n))[:, None] if ar.digits else _alike(n):
        for part in range(1 + signed):
            blocks = [
                Block(
                    None if one.group.kind == "poisson" else one.copies,
                    {move: chance[rows, column] for move, chance in table.items()},
                    _marks(one, rows, column, part),
                    _marks(other, rows, column, part),
                )
                for one, other, table in zip(first, second, moves)
                for column in range(one.plus.shape[1])
            ]
            tables, zero = joint_law(blocks, (count := n[rows[0]], gap[rows].max()), ar, len(rows))
            if zero + count >= 0:
                result[part][rows] = tables[BOTH, np.arange(len(rows)), zero + count, gap[rows]]
    return Estimate(
        result.value, (result.size if signed else result.value) * (field_error(first) + field_error(second))
    )


def likely_counts(snapshot: Snapshot, position: Array) -> Array:
    """The counts of a rod at one position, with a margin for what a second rod can shift them by."""
    (lo,), (hi,), _ = window(snapshot, position, False)
    (least,), (most,) = possible(snapshot, position)
    margin = (hi - lo) // 4 + 12
    return np.arange(max(lo - margin, least), min(hi + margin, most) + 1)


def _of_points(
    snapshot: Snapshot, at: list[Array], moments: tuple[int, ...], chosen: tuple[tuple[int, ...], ...]
) -> Estimate:
    """Without lengths no count matters: all pairs of sources, less each point with itself."""
    first, second = (snapshot.steps(*request) for request in zip(at, moments, chosen))
    found = []
    for part in (0, 1):
        one, other = (
            [sum((abs(s.value) if part else s.value for s in steps.sources.values()), 0 * steps.plus) for steps in side]
            for side in (first, second)
        )
        totals = [sum(source.sum() * steps.copies for source, steps in zip(side, first)) for side in (one, other)]
        own = sum(
            (p * q).sum() * steps.copies for p, q, steps in zip(one, other, first) if steps.group.kind != "poisson"
        )
        found.append(snapshot.ar.zeros(1) + totals[0] * totals[1] + (own if part else -own))
    return Estimate(found[0], found[1] * (field_error(first) + field_error(second)))


def _ordered_pairs(
    snapshot: Snapshot, lower: Array, upper: Array, moments: tuple[int, ...], chosen: tuple[tuple[int, ...], ...]
) -> Estimate:
    """For `extended` positions with lower ≤ upper. The terms of many pairs are evaluated together."""
    totals, waiting = Estimate(*snapshot.ar.zeros((2, len(lower)))), []

    @cache
    def lattice_of(position: Any) -> tuple[Array, Array]:
        n = likely_counts(snapshot, place := np.array([position], lower.dtype))
        return n, points_of(snapshot, place, n)

    for pair, ends in enumerate(zip(lower.tolist(), upper.tolist())):
        (n, left), (m, right) = map(lattice_of, ends)
        j, i = np.nonzero((m[:, None] > n) & (right[:, None] >= left))
        waiting.append((np.full(len(i), pair), left[i], right[j], n[i], m[j] - n[i] - 1))
        if pair + 1 == len(lower) or len(waiting) * (len(i) + 100) * snapshot.columns > _TERMS:
            (owner, left, right, n, gap), waiting = map(np.concatenate, zip(*waiting)), []
            tick()
            if owner.size:
                terms = pair_terms(snapshot, left, right, n, gap, moments, chosen)
                owners, firsts = np.unique(owner, return_index=True)
                totals.value[owners] = np.add.reduceat(terms.value, firsts)
                totals.size[owners] = np.add.reduceat(abs(terms.size), firsts)
    return totals


def pair_density(
    snapshot: Snapshot, first: Array, second: Array, moments: tuple[int, ...], chosen: tuple[tuple[int, ...], ...]
) -> Estimate:
    """The density of two distinct rods at each of these pairs of positions."""
    ends = np.array([extended(positions, snapshot.ar) for positions in (first, second)])
    if not snapshot.a:
        at = points_of(snapshot, ends, np.zeros(1, int)).T[..., None]
        return Estimate(*map(np.concatenate, zip(*(_of_points(snapshot, list(pair), moments, chosen) for pair in at))))
    value, size = snapshot.ar.zeros((2, len(first)))
    rising = np.array([one <= other for one, other in zip(*ends.tolist())], bool)
    for order, rows in ((1, rising), (-1, ~rising)):
        lower, upper = ends[::order, rows]
        value[rows], size[rows] = _ordered_pairs(snapshot, lower, upper, moments[::order], chosen[::order])
    return Estimate(value, size)


def connected(both: Estimate, one: Estimate, other: Estimate) -> Estimate:
    """The pair density less the product of the two densities.

    Both terms are built from the same fields, so those fields' plain errors cancel with them.
    """
    product = one.value * other.value
    size = abs(both.size) + (abs(one.size * other.value) + abs(one.value * other.size)) / 2
    terms = np.maximum(abs(both.value) + abs(product), size / _SHARED_ERROR)
    beyond = np.maximum(size - _SHARED_ERROR * (abs(both.value) + abs(product)), 0)
    return Estimate(both.value - product, np.minimum(size / 3, _OWN_ERROR * terms + beyond / 3))


def rod_density(snapshot: Snapshot, rank: int, positions: Array) -> Estimate:
    """The law of the rod that has `rank` others below it."""
    ar, places, everyone = snapshot.ar, extended(positions, snapshot.ar), snapshot.gas.select(None)
    if (certain := started_below(snapshot.groups)) is not None:
        n = np.full(len(places), rank - int(certain))
        return Estimate(*coefficients(snapshot.steps(points_of(snapshot, places, n), 0, everyone), n, ar)[:2])
    # The number of points below the anchor is random, so it is the second marker.
    (total, size), most = ar.zeros((2, len(places))), -snapshot.count_range[0]
    for started in range(int(min(most, 10**6)) + 1):
        at = points_of(snapshot, places, np.full(len(places), rank - started))
        term = np.array([_ranked(snapshot, at[row : row + 1], rank, started) for row in range(len(at))])
        total += term
        size += term * 2 * field_error(snapshot.steps(at, 0, everyone))
        if np.isinf(most) and started > rank and np.all(term <= total * ar.eps) and (total.all() or started > 300):
            break
    return Estimate(total, size)


def _ranked(snapshot: Snapshot, at: Array, rank: int, started: int) -> Array:
    blocks = []
    for steps in snapshot.steps(at, 0, snapshot.gas.select(None)):
        group = steps.group
        for column in range(steps.plus.shape[1]):
            chances: dict[Move, Array] = {}
            for side in group.sides:
                wanted = {(1, -side): BELOW_Z} | ({(0, -side): ABOVE_Z} if side or group.kind != "poisson" else {})
                chances |= dict(
                    zip(wanted, (e.value[0, column] for e in snapshot.fields(group, side, [*wanted.values()], at)))
                )
            marks = {(0, -side): source.value[0, column] for side, source in steps.sources.items()}
            blocks.append(Block(None if group.kind == "poisson" else steps.copies, chances, marks, {}))
    return joint_law(blocks, (rank, started), snapshot.ar)[0][FIRST, 0, rank, started]
