"""The joint law of two counts as a Gaussian ridge, in floats. It tells a double sum where to look, and how finely."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property
from hrsym.numeric.probes import rules, windings
from hrsym.numeric.probes.axes import BULK_VARIANCE, Axis, Lattice, reach_of
from hrsym.numeric.probes.cells import Cells, Probes, probes
from hrsym.numeric.probes.landscape import (
    Lines,
    Plane,
    plane,
)
from hrsym.numeric.probes.nodes import depth_of
from hrsym.symbolic.cells import crossing

_CLOSE = 0.9  # the squared correlation of two counts, from which they move as one


class SmoothWidths(NamedTuple):
    """In counts. Zero where the terms are not smooth."""

    along: Array  # the ridge
    across: Array


@dataclass(frozen=True, eq=False)
class Ridge:
    """One for each pair of the axes' owners."""

    first: Axis
    second: Axis
    in_bulk: bool

    @cached_property
    def probes(self) -> Probes:
        snapshot = self.first.snapshot
        return probes(snapshot.gas, (snapshot.time, self.second.snapshot.time), snapshot.anchor, snapshot.arithmetic)

    @property
    def plane(self) -> Plane:
        return plane(self.probes)

    @cached_property
    def covariance(self) -> Array:
        """Of the two counts at the Euler roots."""
        if self.probes.gas.on_ring:
            return windings.covariance(self.probes.in_floats, [self.first.bell.root, self.second.bell.root])
        cells, total = Cells(self.probes.in_floats, [self.first.bell.root, self.second.bell.root]), 0
        for group in self.probes.groups:
            both: Array = sum(cells(group, side, crossing(side), crossing(side)).value for side in group.sides)
            mean, other_mean = (
                sum((2 * side + 1) * cells(group, side, *skipped, crossing(side)).value for side in group.sides)
                for skipped in ((), (None,))
            )
            total += (both - mean * other_mean * (group.kind != "poisson")).sum(axis=1) * group.copies
        return total

    @cached_property
    def _slope(self) -> Array:
        """Of the second count's regression on the first: cov(n₁, n₂)/var(n₁)."""
        return self.covariance / np.maximum(self.first.bell.variance, 1e-300)

    @cached_property
    def free_share(self) -> Array:
        """Of either count's variance, what is left once the other count is known."""
        return np.clip(1 - self._slope * self.covariance / np.maximum(self.second.bell.variance, 1e-300), 0, 1)

    @cached_property
    def is_bulk(self) -> bool:
        """Whether both counts have laws so wide that they are bells."""
        return self.in_bulk and min(axis.bell.variance.min() for axis in (self.first, self.second)) > BULK_VARIANCE

    @cached_property
    def is_close(self) -> bool:
        return self.is_bulk and bool((self.free_share < 1 - _CLOSE).all())

    @cached_property
    def smooth_widths(self) -> SmoothWidths:
        first, second, nothing = self.first, self.second, np.zeros(len(self.first.owners))
        if not (isinstance(first, Lattice) and isinstance(second, Lattice) and self.is_bulk and self.plane.charted):
            return SmoothWidths(nothing, nothing)
        a = float(first.snapshot.a)
        drift = abs(self._slope * second.bell.rate / first.bell.rate)  # of the ridge, per count
        along = np.minimum(first.smooth_width, second.smooth_width / np.maximum(drift, 0.5))
        narrowest = np.minimum(first.bell.width, second.bell.width) * np.sqrt(self.free_share)
        across = np.minimum(np.minimum(first.smooth_width, second.smooth_width), narrowest)
        free_variance = np.minimum(first.bell.variance, second.bell.variance) * self.free_share
        across *= free_variance > depth_of(first.snapshot.arithmetic)
        if a and self.plane.gaps.size:
            scale = (self.plane.gaps / np.maximum(self.plane.features.slope, 1)).min() / a / 12
            across, along = np.minimum(across, scale), np.where(scale < along, np.minimum(across, scale), along)
        kinks = Lines(*(column.astype(float) for column in self.plane.kinks))
        (lo, hi), ends = second.z_range, np.array([kinks.at(end) for end in first.z_range])
        meets = (ends.max(axis=0) > lo[:, None]) & (ends.min(axis=0) < hi[:, None])
        # Along a line of slope one the counts step together, and see no kink.
        reach = a * reach_of(second.bell.width * np.sqrt(self.free_share), second.snapshot)
        is_near = abs(kinks.at(first.bell.root) - second.bell.root[:, None]) < 1.5 * reach[:, None]
        is_near &= len(set(self.probes.times)) > 1  # where two probes meet, each point between them gives a zero
        is_crossed, is_followed = (meets & (kinks.slope != 1)).any(axis=1), (meets & is_near).any(axis=1)
        return SmoothWidths(along * ~is_crossed, across * ~(is_crossed | is_followed))

    def strides(self, width: Array) -> Array:
        return np.maximum(rules.stride_for(width, self.probes.arithmetic), 1).astype(np.int64)

    def crest(self, places: Array, owner: Array) -> tuple[Array, Array]:
        """Given the first axis's places: the second's likeliest, and the e-folds by which the first is unlikely."""
        bell, other_bell = self.first.bell, self.second.bell
        excess = (places.astype(float) - bell.centre[owner]) / bell.rate[owner]
        fall = excess**2 / np.maximum(2 * bell.variance[owner], 1e-300)
        return other_bell.centre[owner] + excess * (self._slope * other_bell.rate)[owner], fall
