"""The density of two rods, at one time or at two, and the connected correlation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric import lattice
from hrsym.numeric.estimates import at_rows, less, only_column
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import BULK_VARIANCE, Axis, Bell, Lattice, Spots, lattice_at
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.rules import Window
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.probes import Mark

_MARGIN = 6  # counts by which a second rod may shift those that matter to the first
_ACROSS_A_VOID = 24  # counts beyond the likely ones, which may be all that reach a place on a ring
_AT_ONCE = 200  # pairs of positions


class Density(NamedTuple):
    """Of a moment of the chosen populations, at `extended` positions."""

    snapshot: Snapshot
    weight: Weighted
    positions: Array
    is_bell: Array
    mean: Estimate
    bell: Bell
    window: Window

    def rows(self, index: Array) -> "Density":
        mean, bell = at_rows(self.mean, index), Bell(*(column[index] for column in self.bell))
        positions, is_bell = self.positions[index], self.is_bell[index]
        return Density(self.snapshot, self.weight, positions, is_bell, mean, bell, self.window.rows(index))

    def axis(self, centred: bool = False) -> Axis:
        """If `centred`, the mean is taken off each term. Then a correlation is no difference of larger terms.

        A smooth sum over n is an integral, and the chance that the rod n + 1 is below X falls from 1 to 0 along it.
        So Σ_n [sⁿ] (θ/(s − 1) + a·W₀)·G = 1.
        """
        snapshot, positions, mean = self.snapshot, self.positions, self.mean.value

        def nodes(n: Array, owner: Array) -> tuple[Nodes, Array]:
            at, ones = lattice.points_of(snapshot, positions[owner], n), snapshot.arithmetic.zeros((len(n), 1)) + 1
            if not centred:
                lo, hi = (n, n) if snapshot.a else (-np.inf, np.inf)
                return Nodes(at, lo, hi, "at", (self.weight,)), ones
            pushed = Weighted(0, snapshot.gas.select(None), mean[owner] * -snapshot.a)
            return Nodes(at, n, n, "at", (self.weight, pushed), -mean[owner]), ones

        return Lattice(snapshot, nodes, self.bell, self.window) if snapshot.a else Spots(snapshot, nodes, self.bell, 1)


def _around_ring(density: Density) -> tuple[Array, ...]:
    """The value and its error scale, and the least and the greatest count that mattered."""
    margin, window = min(int(density.snapshot.gas.count), _ACROSS_A_VOID), density.window
    axis = density._replace(window=window._replace(lo=window.lo - margin, hi=window.hi + margin)).axis()
    return *only_column(axis.mean), window.lo - margin + _MARGIN, window.hi + margin - _MARGIN


def density_of(snapshot: Snapshot, positions: Array, mark: Mark) -> Density:
    distinct, places = np.unique(positions, return_inverse=True)
    extended = lattice.extended(distinct, snapshot.arithmetic)
    bell, window = lattice_at(snapshot, extended)
    weight = Weighted(mark.moment, mark.chosen)
    if snapshot.gas.on_ring:
        *mean, lo, hi = _around_ring(Density(snapshot, weight, extended, None, Estimate(None, None), bell, window))
    else:
        *mean, lo, hi = lattice.Sum(snapshot, mark.moment, mark.chosen).with_counts(distinct)
    # A density that is made of rare counts, as in a void, needs them all.
    is_bell = (bell.variance > BULK_VARIANCE) & (hi - lo < 2 * (window.hi - window.lo))
    window = window._replace(
        lo=np.where(is_bell, window.lo, lo - _MARGIN), hi=np.where(is_bell, window.hi, hi + _MARGIN)
    )
    return Density(snapshot, weight, extended, is_bell, Estimate(*mean), bell, window).rows(places)


def mean_density(snapshot: Snapshot, positions: Array, mark: Mark) -> Estimate:
    if snapshot.gas.on_ring:
        return density_of(snapshot, positions, mark).mean
    return lattice.Sum(snapshot, mark.moment, mark.chosen)(positions)


def densities(
    snapshots: Sequence[Snapshot], positions: Sequence[Array], marks: Sequence[Mark]
) -> tuple[Density, Density]:
    """At each of two probes. A sum of closed forms is mostly overhead, so one serves both where it can."""
    are_alike = snapshots[0] is snapshots[1] and marks[0] == marks[1] and positions[0].dtype == positions[1].dtype
    if not (are_alike and snapshots[0].is_closed):
        first, second = map(density_of, snapshots, positions, marks)
        return first, second
    both, rows = density_of(snapshots[0], np.concatenate(positions), marks[0]), np.arange(len(positions[0]))
    return both.rows(rows), both.rows(rows + len(rows))


def two_rods(first: Density, second: Density, connected: bool) -> Estimate:
    """At one time the rods are distinct. At two, a rod may meet itself."""

    def pair(rows: Array, in_bulk: bool = True, centred: bool = False) -> Pair:
        return Pair(first.rows(rows).axis(centred), second.rows(rows).axis(centred), in_bulk)

    arithmetic, joint = first.snapshot.arithmetic, Estimate(*first.snapshot.arithmetic.zeros((2, len(first.positions))))
    is_bulk, missing = first.is_bell & second.is_bell, np.ones(len(first.positions), bool)
    if connected and (rows := np.flatnonzero(is_bulk)).size:
        whole = pair(rows, centred=True)
        for chunk in _chunks(rows[rules.stride_for(whole.ridge.smooth_widths.across, arithmetic) >= 1]):
            total, is_smooth = (whole if len(chunk) == len(rows) else pair(chunk, centred=True)).total(connected=False)
            joint.value[chunk], joint.error_scale[chunk] = only_column(total)
            missing[chunk] = ~is_smooth
    for bulk in (True, False):
        for chunk in _chunks(np.flatnonzero(missing & (is_bulk == bulk))):
            total = only_column(pair(chunk, bulk).total(connected=False)[0])
            if connected:
                mean, other_mean = first.rows(chunk).mean, second.rows(chunk).mean
                error_scale = abs(mean.error_scale * other_mean.value) + abs(mean.value * other_mean.error_scale)
                total = less(total, Estimate(mean.value * other_mean.value, error_scale / 2))
            joint.value[chunk], joint.error_scale[chunk] = total
    return joint


def _chunks(rows: Array) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // _AT_ONCE)) if len(rows) else []
