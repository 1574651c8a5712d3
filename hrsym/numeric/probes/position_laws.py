"""The law of the point of one rod, or of M = slope·z₁ + z₂ for the points of two."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrsym.errors import warn
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.estimates import added, as_column, chosen, complement, only_column, scaled, stacked
from hrsym.numeric.images import TIE, rounding
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.landscape import has_singular_ends, kinks
from hrsym.numeric.probes.masses import point_masses
from hrsym.numeric.probes.nodes import Nodes
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.ranks import Rod
from hrsym.numeric.probes.rates import count_rate, least_rate
from hrsym.numeric.probes.rules import Scale
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot

_CLEAR = 16  # roundings on a ring, beyond which a z is no longer taken to be on a mass
_MOST_WIDENINGS, _RIM = 12, 100  # of an integral whose terms at its ends are above so many eps of it


def _included(snapshot: Snapshot, at: Array, way: Array) -> Array:
    """Just past z if `way` is true, so that a point which is certain to be there counts as below."""
    if not snapshot.has_point_masses:
        return at
    return at + way * (abs(at) * (TIE * snapshot.arithmetic.eps) + _CLEAR * rounding(snapshot, at) + 1e-300)


@dataclass(frozen=True)
class OnePosition:
    rod: Rod

    @property
    def arithmetic(self) -> Arithmetic:
        return self.rod.snapshot.arithmetic

    @property
    def typical(self) -> tuple[float, float]:
        """A central value, and a distance from it that is not yet in the tails."""
        return self.rod.median, self.rod.bell.width[0]

    def pdf(self, at: Array) -> Estimate:
        return weights(alone(self.rod.snapshot), self.rod.at(at))

    def tail(self, at: Array, upper: bool) -> Estimate:
        """Of M ≥ z, or else of M ≤ z."""
        return weights(alone(self.rod.snapshot), self.rod.below(_included(self.rod.snapshot, at, not upper), not upper))

    def rate(self, at: Array) -> Estimate:
        """Chernoff's exponent for the tail that starts at z."""
        rank, mean = self.rod.rank, count_spread(self.rod.snapshot.in_floats, at.astype(float)).mean
        is_low = at < self.rod.median
        exponent = count_rate(self.rod.snapshot, at, np.where(is_low, rank, rank - 1))
        is_typical = np.where(is_low, mean >= rank, mean <= rank - 1)
        return chosen(is_typical, Estimate(0, 0), exponent)


@dataclass(frozen=True)
class TwoPositions:
    rods: tuple[Rod, Rod]
    slope: Array

    @cached_property
    def pair(self) -> Pair:
        first, second = (rod.density() for rod in self.rods)
        return Pair(first, second, in_bulk=False)

    @property
    def arithmetic(self) -> Arithmetic:
        return self.rods[0].snapshot.arithmetic

    @property
    def typical(self) -> tuple[float, float]:
        return self.rods[0].median * self.slope + self.rods[1].median, self.rods[1].bell.width[0] / 100

    def _cuts(self, m: Array, widenings: int = 0) -> Array:
        """In z₁: those of both rods, some panels beyond them, and where the line of each value meets a kink."""
        (first, second), lines = (self.pair.first.cuts, self.pair.second.cuts), self.pair.plane.kinks  # type: ignore[attr-defined]
        of_rods = np.hstack([np.tile(first, (len(m), 1)), (m[:, None] - second) / self.slope])
        lo = of_rods.min(axis=1, keepdims=True)
        hi = of_rods.max(axis=1, keepdims=True)
        spans = 2 ** np.arange(widenings)
        of_rods = np.hstack([of_rods, lo - (hi - lo) * spans, hi + (hi - lo) * spans])
        crossing = lines.slope + self.slope != 0
        met = (m[:, None] - lines.intercept[crossing]) / (lines.slope[crossing] + self.slope)
        first_kinks, second_kinks = (kinks(rod.snapshot) for rod in self.rods)
        more = np.hstack([met, np.tile(first_kinks, (len(m), 1)), (m[:, None] - second_kinks) / self.slope])
        more = np.minimum(np.maximum(more, of_rods.min(axis=1, keepdims=True)), of_rods.max(axis=1, keepdims=True))
        return np.sort(np.hstack([of_rods, more]), axis=1)

    def _total(self, m: Array, second: Callable[[Array, Array], Nodes]) -> list[Estimate]:
        """Over where the first rod's point is: anywhere, or at a point mass."""
        first, probes, rows = self.rods[0], self.pair.probes, np.arange(len(m))

        def terms(at: Array, owner: Array, weight: Array, mark: str = "at") -> Estimate:
            joint = weights(probes, first.at(at, 0, mark), second(m[owner] - at * self.slope, owner))
            return as_column(scaled(joint, weight))

        singular = any(has_singular_ends(rod.snapshot) for rod in self.rods)
        totals, going = [Estimate(*probes.arithmetic.zeros((2, len(m), 1)))], rows
        for widenings in range(_MOST_WIDENINGS):  # a rare value may need both points far from their bulk
            cuts, scale = self._cuts(m[going], widenings), Scale(len(m))

            def open_terms(at: Array, owner: Array, weight: Array, going: Array = going) -> Estimate:
                return terms(at, going[owner], weight)

            inside = rules.integrated(open_terms, cuts, probes.arithmetic, scale, going, singular)
            totals[0].value[going], totals[0].error_scale[going] = inside
            ends, beyond = cuts[:, [0, -1]].ravel(), np.repeat(np.arange(len(going)), 2)
            rim = open_terms(ends, beyond, (cuts[:, -1] - cuts[:, 0])[beyond]).value.reshape(-1, 2).sum(axis=1)
            if not (going := going[rim > inside.value[:, 0] * probes.arithmetic.eps * _RIM]).size:
                break
        totals += [terms(0 * m + mass, rows, 1, "mass") for mass in point_masses(first.snapshot, -np.inf, np.inf)]
        return [only_column(total) for total in totals]

    def pdf(self, m: Array) -> Estimate:
        (first, second), probes = self.rods, self.pair.probes
        densities = self._total(m, lambda at, owner: second.at(at))
        has_atoms = all(rod.may_be_on_mass for rod in self.rods)
        for mass in point_masses(second.snapshot, -np.inf, np.inf):
            nodes = first.at((m - mass) / self.slope), second.at(0 * m + mass, 0, "mass")
            densities.append(scaled(weights(probes, *nodes), 1 / abs(self.slope)))
        for track in self.pair.tracks:
            for column, (slope, intercept) in enumerate(zip(*track.lines)):
                if slope + self.slope == 0:
                    has_atoms = True
                    continue
                at = (m - intercept) / (slope + self.slope)
                on_track = self.pair.itself(
                    first.at(at), second.at(m - at * self.slope), track, np.full(len(m), column)
                )
                densities.append(scaled(on_track, 1 / abs(slope + self.slope)))
        if has_atoms:
            warn("this law may have δ functions, from points with a certain path, which pdf leaves out: use cdf")
        return added(densities)

    def _past_atoms(self, m: Array, way: int) -> Array:
        """A point with a certain velocity gives one value of M wherever it is. Rounding must not split that chance."""
        margin = (abs(self._cuts(m)).max(axis=1) * (1 + abs(self.slope)) + abs(m)) * (16 * self.arithmetic.eps)
        for slope, intercept in (track.lines for track in self.pair.plane.tracks):
            for atom in intercept[slope + self.slope == 0]:
                m = np.where(abs(m - atom) <= margin / 4, atom + way * margin, m)
        return m

    def tail(self, m: Array, upper: bool) -> Estimate:
        (first, second), m = self.rods, self._past_atoms(m, -1 if upper else 1)
        is_high = m > first.median * self.slope + second.median

        def beyond(at: Array, owner: Array) -> Nodes:
            return second.below(_included(second.snapshot, at, not upper), ~is_high[owner])

        return chosen(is_high == upper, smaller := added(self._total(m, beyond)), complement(smaller))

    def rate(self, m: Array) -> Estimate:
        exponents, arithmetic = [], self.pair.probes.arithmetic
        for value, cuts in zip(m, self._cuts(m)):
            ways = np.array([1 if self.slope > 0 else -1, 1]) * (-1 if value > self.typical[0] else 1)

            def places(at: Array, value: Array = value, ways: Array = ways) -> tuple[list[Array], list[Array]]:
                counts = [arithmetic.zeros(len(at)) + rod.rank - int(way < 0) for rod, way in zip(self.rods, ways)]
                return [at, -at * self.slope + value], counts

            exponents.append(least_rate(self.pair.probes, places, ways, cuts[0], cuts[-1]))
        return stacked(exponents)
