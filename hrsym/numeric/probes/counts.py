"""The rods below a place, counted or weighted, as axes.

Rods keep their order. So at least j lie below X exactly if the count at z = X − a(j − 1) − offset is at least j.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property
from hrsym.numeric import lattice
from hrsym.numeric.images import rounding, snapped
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Axis, Bell, Lattice, Line, Spots, alone, lattice_at
from hrsym.numeric.probes.landscape import kinks, with_features
from hrsym.numeric.probes.masses import has_density, point_masses
from hrsym.numeric.probes.nodes import Nodes, Weighted, tail
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot, snapshot_of

_ASIDE = 0.6180339887  # of a rod length: a place that no rod is likely to have been put at


@dataclass(frozen=True)
class Count:
    snapshot: Snapshot
    position: Expr

    @cached_property
    def _extended(self) -> Array:
        return lattice.extended(np.array([self.position], object), self.snapshot.arithmetic)

    def z(self, n: Array) -> Array:
        return lattice.points_of(self.snapshot, self._extended, n)

    def at_least(self, j: Array, upper: Array = True) -> Nodes:
        """At least j rods lie below the place, where `upper`, and elsewhere fewer."""
        return tail(self.z(j - 1), j, upper)

    @cached_property
    def _lattice(self) -> tuple[Bell, Window]:
        return lattice_at(self.snapshot, self._extended)

    @cached_property
    def median(self) -> int:
        if self.snapshot is not self.snapshot.in_floats:
            with self.snapshot.in_floats.arithmetic.working():
                return count_at(self.snapshot.in_floats, self.position).median
        (bell, window), a = self._lattice, float(self.snapshot.a)
        guess = (float(self.position - self.snapshot.gas.offset) - bell.root) / a if a else bell.centre
        j = np.clip(np.rint(guess), window.least, window.most + 1).astype(np.int64) + np.arange(-4, 5)
        return int(j[0] - 1 + (weights(alone(self.snapshot), self.at_least(j)).value >= 0.5).sum())

    @cached_property
    def is_certain(self) -> bool:
        """A chance that only underflows in floats is no certainty."""
        j = np.array([self.median, self.median + 1])
        for arithmetic in (self.snapshot.in_floats.arithmetic, Arithmetic(15)):
            with arithmetic.working():
                count = count_at(
                    snapshot_of(self.snapshot.gas, self.snapshot.time, self.snapshot.anchor, arithmetic), self.position
                )
                if weights(alone(count.snapshot), count.at_least(j, j > self.median)).value.any():
                    return False
        return True

    def axis(self, power: int) -> Lattice:
        """Of f = (B − median)^p up to a power: f is Σ_j (f(j) − f(j − 1))·[B ≥ j], less that sum at the median."""
        (bell, window), median, arithmetic = self._lattice, self.median, self.snapshot.arithmetic

        def nodes(n: Array, owner: Array) -> tuple[Nodes, Array]:
            upper, distance = n >= median, arithmetic.array(n - median)[:, None]
            steps = (distance + 1) ** np.arange(power + 1) - distance ** np.arange(power + 1)
            return self.at_least(n + 1, upper), steps * np.where(upper, 1, -1)[:, None]

        window = window._replace(lo=np.minimum(window.lo, median - 2), hi=np.maximum(window.hi, median + 1))
        return Lattice(self.snapshot, nodes, bell, window)

    @cached_property
    def likely(self) -> tuple[int, int]:
        """The n for which it is in doubt whether the rod n + 1 is below the place."""
        axis = self.axis(1)
        sums = rules.summed(axis.terms, axis.window, self.snapshot.arithmetic, Scale(1), axis.owners)
        return int(sums.lo[0]), int(sums.hi[0])

    def charge(self, weight: Weighted) -> tuple[Estimate, list[Axis]]:
        """Its typical value, and the axes of the rest.

        The charge is that of the points below a typical z, plus those above it whose rods are below the place, less
        those below it whose rods are not.
        """
        snapshot, arithmetic, bell = self.snapshot, self.snapshot.arithmetic, self._lattice[0]
        middle = self.z(np.array([self.median])) + snapshot.a * _ASIDE
        typical = weights(alone(snapshot), Nodes(middle, -np.inf, np.inf, "sum", (weight,)))
        linear = arithmetic.array([0, 1])

        def of_sum(spots: Array, owner: Array) -> tuple[Nodes, Array]:
            nodes = Nodes(middle[spots], -np.inf, np.inf, "sum", (weight,), -typical.value[spots])
            return nodes, np.tile(linear, (len(spots), 1))

        def misplaced(at: Array, least: Array, mark: str) -> tuple[Nodes, Array]:
            is_lower = at < middle
            nodes = tail(at, least, is_lower)._replace(mark=mark, weights=(weight,))  # type: ignore[arg-type]
            return nodes, np.where(is_lower, -1, 1)[:, None] * linear

        axes: list[Axis] = [Spots(snapshot, of_sum, bell, 1)]
        if not snapshot.a:
            return typical, axes
        least, most = snapshot.count_range
        first = max(min(self.likely[0], self.median) - 2, least)
        last = min(max(self.likely[1], self.median) + 2, most - 1)
        n = np.arange(first, last + 1)
        steps = self.z(n.astype(np.int64))[::-1]

        def beyond(at: Array) -> Array:
            """The least count with which a point at z has its rod at the place, or above it."""
            return n[-1] + 1 - np.searchsorted(steps, at, "right")

        cuts = with_features(snapshot, np.r_[steps, middle])
        jumps = np.r_[steps, middle, kinks(snapshot)]
        line_bell = bell._replace(centre=bell.root, rate=bell.rate * -float(snapshot.a))
        if has_density(snapshot):
            axes.append(Line(snapshot, lambda at, owner: misplaced(at, beyond(at), "at"), line_bell, cuts, jumps))
        masses = point_masses(snapshot, cuts[0], cuts[-1])
        if masses.size:
            counts = beyond(snapped(masses, steps, rounding(snapshot, masses)))
            axes.append(Spots(snapshot, lambda k, owner: misplaced(masses[k], counts[k], "mass"), bell, len(masses)))
        return typical, axes


@lru_cache(maxsize=256)
def count_at(snapshot: Snapshot, position: Expr) -> Count:
    return Count(snapshot, sp.sympify(position))
