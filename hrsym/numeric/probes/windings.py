"""The tables of G on a ring, where a point's step is its winding number.

A point that has flown to y on the unrolled line adds k = ceil((z − y)/room) to the count at z. So the chance of k is
that of lying between two images of z, and comes from the line's tables at all the images.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.numeric.estimates import added, chosen, scaled
from hrsym.numeric.images import TIE, floor, snapped
from hrsym.numeric.probes.cells import Probes, probes
from hrsym.numeric.probes.landscape import own_kinks
from hrsym.numeric.probes.nodes import Itself, Nodes, factors_of, free_probe, tables
from hrsym.numeric.probes.tilting import ABOVE_IT, BELOW_IT, MARKED, Factors
from hrsym.numeric.snapshot import Snapshot

_NEAR_UNDERFLOW = 1e-200  # a chance whose next winding may be too rare for a float
_ROUNDINGS = 4  # of a chance on the line, which a difference of two keeps

Form = tuple[int, tuple[tuple[int, int], ...]]  # a state on the line, and the images k + shift with their signs
_BETWEEN: tuple[Form, ...] = (BELOW_IT, ((-1, 1), (0, -1))), (ABOVE_IT, ((0, 1), (-1, -1)))
_PINNED: tuple[Form, ...] = ((MARKED, ((0, 1),)),)
_SUMMED: tuple[Form, ...] = ((MARKED, ((-1, 1), (0, -1))),)
_UNPROBED: tuple[Form, ...] = ((ABOVE_IT, ((0, 1),)),)


class _Corners(NamedTuple):
    images: Array  # that bound the cells. Axes: corner, probe
    needed: dict[tuple[int, ...], Array]  # for each pair of shifts, which of them each cell needs


def _in_first_turn(snapshot: Snapshot, nodes: Nodes) -> tuple[Nodes, Array]:
    """With z in [0, room), and how many turns were taken off."""
    margin = (abs(nodes.z) + snapshot.room) * (TIE * snapshot.arithmetic.eps)
    turns = floor((nodes.z + margin) / snapshot.room)
    rest, rods = nodes.z - turns * snapshot.room, turns.astype(float) * int(snapshot.gas.count)
    rest = np.where(rest <= margin, snapshot.arithmetic.zeros(1), rest)
    return nodes._replace(z=rest, lo=nodes.lo - rods, hi=nodes.hi - rods), turns


@dataclass(frozen=True, eq=False)
class Windings:
    """Each probe has those that matter to its count's law, unless `ranges` gives others."""

    probes: Probes
    ranges: tuple[Array, ...] = ()

    @cached_property
    def _is_instant(self) -> bool:
        return len(self.probes.times) == 2 and self.probes.times[0] == self.probes.times[1]

    @property
    def _unrescued(self) -> Probes:
        """Most images are far out in a tail. If a closed form cancels there, its error says so."""
        given = self.probes
        return probes(given.gas, given.times, given.anchor, replace(given.arithmetic, thorough=False))

    @cached_property
    def cells(self) -> Array:
        """The windings that a point can have. Axes: cell, probe. At one time they differ by one at most."""
        ranges = self.ranges or [snapshot.features.windings for snapshot in self.probes.snapshots]
        first, second = [*ranges, np.zeros(1, int)][:2]  # without a second probe, its winding is zero
        pairs = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1).reshape(-1, 2)
        return pairs[abs(pairs[:, 0] - pairs[:, 1]) <= 1] if self._is_instant else pairs

    @property
    def steps(self) -> tuple[tuple[int, int], tuple[int, int]]:
        (least, lowest), (most, highest) = self.cells.min(axis=0).tolist(), self.cells.max(axis=0).tolist()
        return (least, most), (lowest, highest)

    @property
    def span(self) -> tuple[int, int]:
        return int(self.probes.gas.count * self.cells.min()), int(self.probes.gas.count * self.cells.max())

    @cached_property
    def factors(self) -> Factors:
        """Each factor has a column for each cell."""
        copies = factors_of(self.probes).copies
        return Factors(np.tile(self.cells, (len(copies), 1)), np.arange(len(copies) + 1) * len(self.cells), copies)

    @cached_property
    def _corners(self) -> _Corners:
        shifts = list(product((0, -1), (0, -1)[: len(self.probes.times)]))
        corners, places = np.unique(np.vstack([self.cells + shift for shift in shifts]), axis=0, return_inverse=True)
        return _Corners(corners, dict(zip(shifts, places.reshape(len(shifts), -1))))

    def _on_line(self, nodes: Sequence[Nodes], turns: Sequence[Array], itself: Itself | None) -> Estimate:
        """Axes: row, corner, factor, and the state at each probe."""
        corners, count, images = self._corners.images, len(nodes[0].z), []
        for snapshot, probed, own_turns, steps in zip(self.probes.snapshots, nodes, turns, corners.T):
            distinct, places = np.unique(steps, return_inverse=True)
            at = probed.z[:, None] - snapshot.arithmetic.array(distinct) * snapshot.room
            margin = (abs(at) + (abs(own_turns[:, None]) + 1) * snapshot.room) * (TIE * snapshot.arithmetic.eps)
            at = snapped(at, own_kinks(snapshot), margin)[:, places]
            images.append(probed.rows(np.repeat(np.arange(count), len(corners)))._replace(z=at.ravel()))
        value, error_scale = tables(self._unrescued, images, itself)
        error_scale = error_scale + _ROUNDINGS * abs(value)
        return Estimate(*(array.reshape(count, len(corners), -1, 3, 3) for array in (value, error_scale)))

    def _differences(self, line: Estimate, forms: Sequence[Sequence[Form]]) -> Iterator[Estimate]:
        for (i, first), (j, second) in product(*forms):
            terms = (
                (self._corners.needed[shift, other], sign * other_sign)
                for (shift, sign), (other, other_sign) in product(first, second)
            )
            yield added([scaled(_taken(line, i, j, at), sign) for at, sign in terms])

    def _possible(self, nodes: Sequence[Nodes]) -> Array:
        """At one time, the higher z has the higher winding. Axes: row, cell."""
        if not self._is_instant:
            return np.ones((1, len(self.cells)), bool)
        first, second = nodes
        is_lower = (first.z < second.z) | ((first.z == second.z) & (first.lo <= second.lo))
        return np.where(is_lower, 1, -1)[:, None] * (self.cells[:, 1] - self.cells[:, 0]) >= 0

    def tables(self, given: Sequence[Nodes], itself: Itself | None = None) -> tuple[list[Nodes], Estimate, Array]:
        """The nodes within the first turn, their tables, and the error that the windings which are left out add."""
        arithmetic = self.probes.arithmetic
        nodes, turns = map(list, zip(*map(_in_first_turn, self.probes.snapshots, given)))
        line, possible = self._on_line(nodes, turns, itself), self._possible(nodes)
        free = free_probe(self.probes, nodes)
        by_state = Estimate(*arithmetic.zeros((2, len(nodes[0].z), len(self.factors.copies), len(self.cells), 3, 3)))
        for states in product(*((ABOVE_IT, MARKED)[: 1 + bool(probed.mark)] for probed in nodes)):
            sums = [
                k for k, (probed, state) in enumerate(zip(nodes, states)) if state == MARKED and probed.mark == "sum"
            ]
            forms = [
                _SUMMED if k in sums else _PINNED if state == MARKED else _BETWEEN for k, state in enumerate(states)
            ]
            is_unasked = free is not None and states[free] != MARKED  # then any one winding stands for them all
            forms = [_UNPROBED if k == free and is_unasked else form for k, form in enumerate(forms)]
            best, *others = self._differences(line, [*forms, _UNPROBED][:2])
            for other in others:
                best = chosen(other.error_scale < best.error_scale, other, best)
            kept = possible & (self.cells[:, free] == self.cells[0, free]) if is_unasked else possible
            best = scaled(best, kept[..., None])
            for k in sums:  # a charge counts once for each winding
                best = scaled(best, (turns[k][:, None] + self.cells[:, k])[..., None])
            value = best.value if MARKED in states else np.maximum(best.value, 0)
            for table, entries in zip(by_state, (value, best.error_scale)):
                table[:, :, :, *(*states, ABOVE_IT)[:2]] = entries.transpose(0, 2, 1)
        by_state = Estimate(*(array.reshape(len(nodes[0].z), -1, 3, 3) for array in by_state))
        return nodes, by_state, self._left_out(nodes, turns, line.value) / arithmetic.eps

    def _left_out(self, nodes: Sequence[Nodes], turns: Sequence[Array], line: Array) -> Array:
        """About the weight of the samples in which a point is beyond the outermost images."""
        corners, chance, marked_weight = self._corners.images, 0, 1.0
        for probe, (snapshot, probed) in enumerate(zip(self.probes.snapshots, nodes)):
            ends = (corners[:, probe].argmax(), BELOW_IT), (corners[:, probe].argmin(), ABOVE_IT)
            for corner, state in ends if probe != free_probe(self.probes, nodes) else ():
                beyond = np.take(line[:, corner, :, :MARKED, :MARKED], state, axis=2 + probe).sum(axis=2)
                chance = chance + beyond @ self.factors.copies.astype(int)
            for weight in probed.weights[:1]:
                ranges = (outline.speed_range(snapshot.arithmetic.depth) for outline in snapshot.features.outlines)
                fastest = max(abs(speed) for ends in ranges for speed in ends)
                if probed.mark == "at":
                    each = float(snapshot.gas.count / snapshot.room)
                else:
                    each = 1 + abs(turns[probe].astype(float))
                power = weight.moment if probed.velocity is None else 0
                has_flown = not snapshot.gas.is_brownian and snapshot.time
                marked_weight = marked_weight * each * (fastest**power if has_flown else 1)
        return chance * marked_weight


def tilted_to(
    given: Probes, at: Sequence[Array], counts: Sequence[Array], widening: int
) -> tuple[Factors, Estimate, list[Array]]:
    """The factors and tables for a tilt that makes these counts typical, and the counts as the tables see them.

    The outermost windings stand for those beyond, so their chances are all error. So are those near underflow.
    """
    arithmetic, ranges = given.arithmetic, []
    nodes = [_in_first_turn(snapshot, Nodes(z, n, n))[0] for snapshot, z, n in zip(given.snapshots, at, counts)]
    for snapshot, probed in zip(given.snapshots, nodes):
        steps = probed.lo.astype(float) / int(given.gas.count)
        margin = (len(snapshot.features.windings) // 2 + 1) * widening
        least, most = snapshot.features.windings[[0, -1]]
        ranges.append((min(least - 1, steps.min() - margin), max(most + 1, steps.max() + margin)))
    if len(set(given.times)) == 1:
        ranges = [(np.min(ranges), np.max(ranges))] * len(ranges)
    within("windings", math.prod(hi - lo for lo, hi in ranges) ** (1 / len(ranges)), "ask for a less rare value")
    ring = Windings(given, tuple(np.arange(math.floor(lo), math.ceil(hi) + 1) for lo, hi in ranges))
    value, error_scale = ring.tables([Nodes(probed.z, *np.zeros((2, len(probed.z)))) for probed in nodes])[1]
    sides = ring.factors.sides[:, : len(ranges)]
    is_rim = ((sides == sides.min(axis=0)) | (sides == sides.max(axis=0))).any(axis=1)[:, None, None]
    is_lost = is_rim | (value < (0 if arithmetic.digits else _NEAR_UNDERFLOW))
    error_scale = error_scale + value * is_lost * (len(ring.cells) / arithmetic.eps)
    return ring.factors, Estimate(value, error_scale), [probed.lo for probed in nodes]


def _taken(line: Estimate, first: int, second: int, corners: Array) -> Estimate:
    return Estimate(*(array[..., first, second][:, corners] for array in line))


def covariance(given: Probes, at: Sequence[Array]) -> Array:
    """Of the counts at two z, in floats."""
    ring = Windings(given)
    table = ring.tables([Nodes(z, 0, 0) for z in at])[1].value[..., ABOVE_IT, ABOVE_IT]
    chances, (first, second) = table.reshape(len(table), -1, len(ring.cells)), ring.cells.T
    return (chances @ (first * second) - (chances @ first) * (chances @ second)) @ ring.factors.copies
