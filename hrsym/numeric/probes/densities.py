"""The density of two rods, at one time or at two, and the connected correlation."""

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric import lattice
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Axis, Bell, Lattice, Spots, lattice_at
from hrsym.numeric.probes.cells import less
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.pairs import BULK_VARIANCE, Pair
from hrsym.numeric.probes.rules import Window
from hrsym.numeric.snapshot import Snapshot

_MARGIN = 6  # counts by which a second rod may shift those that matter to the first
_AT_ONCE = 200  # pairs of positions


class Density:
    """Of a moment of the chosen populations, at these positions."""

    def __init__(self, now: Snapshot, positions: Array, moment: int, chosen: tuple[int, ...]) -> None:
        self.now, self.weight = now, Weighted(moment, chosen)
        distinct, places = np.unique(positions, return_inverse=True)
        extended = lattice.extended(distinct, now.ar)
        bell, window = lattice_at(now, extended)
        *mean, lo, hi = lattice.Sum(now, moment, chosen).with_counts(distinct)
        # A density that is made of rare counts, as in a void, needs them all.
        is_bell = (bell.variance > BULK_VARIANCE) & (hi - lo < 2 * (window.hi - window.lo))
        window = window._replace(
            lo=np.where(is_bell, window.lo, lo - _MARGIN), hi=np.where(is_bell, window.hi, hi + _MARGIN)
        )
        self.positions, self.is_bell = extended[places], is_bell[places]
        self.mean = Estimate(*(part[places] for part in mean))
        self.bell, self.window = Bell(*(part[places] for part in bell)), Window(*(part[places] for part in window))

    def axis(self, rows: Array, centred: bool = False) -> Axis:
        """If `centred`, the mean is taken off each term. Then a correlation is no difference of larger terms.

        A smooth sum over n is an integral, and the chance that the rod n + 1 is below X falls from 1 to 0 along it.
        So Σ_n [sⁿ] (θ/(s − 1) + a·W₀)·G = 1.
        """
        now, positions, mean = self.now, self.positions[rows], self.mean.value[rows]

        def nodes(n: Array, owner: Array) -> tuple[Nodes, Array]:
            at, ones = lattice.points_of(now, positions[owner], n), now.ar.zeros((len(n), 1)) + 1
            if not centred:
                lo, hi = (n, n) if now.a else (-np.inf, np.inf)
                return Nodes(at, lo, hi, "at", (self.weight,)), ones
            pushed = Weighted(0, now.gas.select(None), mean[owner] * -now.a)
            return Nodes(at, n, n, "at", (self.weight, pushed), -mean[owner]), ones

        bell = Bell(*(part[rows] for part in self.bell))
        if not now.a:
            return Spots(now, nodes, bell, 1)
        return Lattice(now, nodes, bell, Window(*(part[rows] for part in self.window)))


def two_rods(first: Density, second: Density, connected: bool) -> Estimate:
    """At one time the rods are distinct. At two, a rod may meet itself."""
    ar, found = first.now.ar, Estimate(*first.now.ar.zeros((2, len(first.positions))))
    is_bulk, missing = first.is_bell & second.is_bell, np.ones(len(first.positions), bool)
    if connected and (rows := np.flatnonzero(is_bulk)).size:
        across = Pair(first.axis(rows), second.axis(rows)).smooth_widths[1]
        for part in _parts(rows[rules.stride_for(across, ar) >= 1]):
            total, is_smooth = Pair(first.axis(part, True), second.axis(part, True)).total(connected=False)
            (found.value[part], found.size[part]), missing[part] = (one[:, 0] for one in total), ~is_smooth
    for bulk in (True, False):
        for part in _parts(np.flatnonzero(missing & (is_bulk == bulk))):
            total = Estimate(*(one[:, 0] for one in Pair(first.axis(part), second.axis(part), bulk).total(False)[0]))
            if connected:
                one, other = (Estimate(*(column[part] for column in own.mean)) for own in (first, second))
                size = abs(one.size * other.value) + abs(one.value * other.size)
                total = less(total, Estimate(one.value * other.value, size / 2))
            found.value[part], found.size[part] = total
    return found


def _parts(rows: Array) -> list[Array]:
    return np.array_split(rows, -(-len(rows) // _AT_ONCE)) if len(rows) else []
