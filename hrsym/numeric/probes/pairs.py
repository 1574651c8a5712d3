"""The joint mean of two axes, or their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.numeric import lattice
from hrsym.numeric.estimates import added, as_column, at_rows, chosen, complement, less, scaled
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Axis, Lattice, Line, Spots, alone, reach_of
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.probes.landscape import (
    Lines,
    Plane,
    Track,
    are_apart,
    has_singular_ends,
    hidden,
    tied_species,
)
from hrsym.numeric.probes.nodes import Nodes
from hrsym.numeric.probes.ridge import Ridge
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import Group

_SKEW_MARGIN = 4.0  # e-folds by which a tail may stand above the bell's. A second pass costs more than these terms.
_FEWER = "use method='series', or measure"
_TERMS_PER_VARIANCES, _FEWEST_TERMS = 300, 2000  # closed forms in a double sum
_TWO_TIMES = 2.5  # what a cell at two times costs, in those at one


def _flipped(nodes: Nodes, rows: Array) -> Nodes:
    """With the other tail in these rows."""
    lo, hi = np.where(np.isinf(nodes.lo), nodes.hi + 1, -np.inf), np.where(np.isinf(nodes.hi), nodes.lo - 1, np.inf)
    return nodes._replace(lo=np.where(rows, lo, nodes.lo), hi=np.where(rows, hi, nodes.hi))


@dataclass(frozen=True, eq=False)
class Pair:
    """The sum over the second axis lies within that over the first. Their owners go in pairs."""

    first: Axis
    second: Axis
    in_bulk: bool = True  # False keeps a rare term's digits even if both counts have a wide law

    @cached_property
    def ridge(self) -> Ridge:
        return Ridge(self.first, self.second, self.in_bulk)

    @property
    def probes(self) -> Probes:
        return self.ridge.probes

    @property
    def plane(self) -> Plane:
        return self.ridge.plane

    def _inner_window(self, places: Array, owner: Array, connected: bool) -> Window:
        assert isinstance(self.second, Lattice)
        strides = self.ridge.strides(self.ridge.smooth_widths.across)
        window = self.second.window.rows(owner)._replace(stride=strides[owner])
        if connected or not (self.ridge.is_bulk and isinstance(self.first, Lattice)):
            return window
        centre, fall = self.ridge.crest(places, owner)
        width = (self.second.bell.width * np.sqrt(self.ridge.free_share))[owner]
        reach = reach_of(width, self.second.snapshot, fall - _SKEW_MARGIN)
        return window._replace(lo=np.floor(centre - reach), hi=np.ceil(centre + reach))

    def _inner_cuts(self, places: Array, at: Array, owner: Array) -> Array:
        assert isinstance(self.second, Line)
        landmarks, gaps = self.plane.features.at(at.astype(float)), self.plane.gaps
        if not isinstance(self.first, Spots) and self.ridge.is_bulk:
            # The ridge is at least one count wide, and its tails are then exponential.
            bell = self.second.bell
            width = bell.width[0] * np.sqrt(self.ridge.free_share[0] + 1 / bell.variance[0])
            rungs = 3.0 ** np.arange(1, max(np.log(3 * bell.width[0] / width) / np.log(3), 3))
            landmarks = np.hstack(
                [landmarks, self.ridge.crest(places, owner)[0][:, None] + width * np.r_[-rungs, 0, rungs]]
            )
            gaps = np.r_[gaps, width * np.r_[rungs, 3, rungs]]
        landmarks = np.where(hidden(landmarks, gaps, self.second.cuts) & are_apart(landmarks, gaps), landmarks, -np.inf)
        return np.hstack(
            [self.plane.kinks.at(at), self.probes.arithmetic.array(landmarks[:, np.isfinite(landmarks).any(axis=0)])]
        )

    def _outer_cuts(self) -> Array:
        """Where a kink of the plane meets a jump of the second axis."""
        assert isinstance(self.second, Line)
        slope, intercept = (column[self.plane.kinks.slope != 0] for column in self.plane.kinks)
        return ((self.second.jumps[:, None] - intercept) / slope).reshape(1, -1)

    def _connected(self, nodes: Nodes, other_nodes: Nodes, mean: Estimate, other_mean: Estimate) -> Estimate:
        """Term by term. Of close probes, two tails on one side are nearly one event, so one of them is flipped."""
        sign = np.ones(len(nodes.z), int)
        if self.ridge.is_close and not (nodes.mark or other_nodes.mark):
            alike, is_larger = np.isinf(nodes.lo) == np.isinf(other_nodes.lo), mean.value > other_mean.value
            nodes, other_nodes, sign = (
                _flipped(nodes, alike & is_larger),
                _flipped(other_nodes, alike & ~is_larger),
                1 - 2 * alike,
            )
            mean, other_mean = (
                chosen(alike & rows, complement(chance), chance)
                for rows, chance in ((is_larger, mean), (~is_larger, other_mean))
            )
        error_scale = mean.error_scale * abs(other_mean.value) + abs(mean.value) * other_mean.error_scale
        both = weights(self.probes, nodes, other_nodes, bulk=self.ridge.is_bulk)
        return scaled(less(both, Estimate(mean.value * other_mean.value, error_scale)), sign)

    def total(self, connected: bool) -> tuple[Estimate, Array]:
        """For each owner a row: the product of the two axes' weights, flattened. And whether the sums were smooth."""
        first, second, arithmetic, owners = self.first, self.second, self.probes.arithmetic, self.first.owners
        inner_scale, is_smooth = Scale(len(owners)), np.ones(len(owners), bool)

        def outer(places: Array, owner: Array, weight: Array) -> Estimate:
            nodes, factors = first.nodes(places, owner)
            mean = weights(alone(first.snapshot), nodes) if connected else None

            def inner(inner_places: Array, row: Array, inner_weight: Array) -> Estimate:
                inner_nodes, inner_factors = second.nodes(inner_places, owner[row])
                if mean is None:
                    joint = weights(self.probes, nodes.rows(row), inner_nodes, bulk=self.ridge.is_bulk)
                else:
                    _, firsts, copies = np.unique(inner_places, return_index=True, return_inverse=True)
                    inner_mean = at_rows(weights(alone(second.snapshot), inner_nodes.rows(firsts)), copies)
                    joint = self._connected(nodes.rows(row), inner_nodes, at_rows(mean, row), inner_mean)
                return _weighted(joint, factors[row], inner_factors, weight[row] * inner_weight)

            if isinstance(second, Lattice):
                window = self._inner_window(places, owner, connected)
                sums = rules.summed(inner, window, arithmetic, inner_scale, owner)
                is_smooth[owner[~sums.is_smooth]] = False
                return sums.total
            if isinstance(second, Line):
                cuts = self._inner_cuts(places, nodes.z, owner)
                panels = len(second.cuts) + cuts.shape[1]
                terms = len(owner) * panels * rules.nodes_in(panels, arithmetic) * first.snapshot.columns
                within("terms of a two-probe sum", terms, _FEWER)
                return second.total(inner, owner, inner_scale, cuts)
            return second.total(inner, owner, inner_scale)

        if isinstance(first, Lattice):
            window = first.window._replace(stride=self.ridge.strides(self.ridge.smooth_widths.along))
            sums = rules.summed(outer, window, arithmetic, Scale(len(owners)), owners)
            return sums.total, is_smooth & sums.is_smooth
        if isinstance(first, Line):
            total = first.total(outer, owners, Scale(1), self._outer_cuts())
            return added([total, *self._with_itself()]), is_smooth
        return first.total(outer, owners, Scale(len(owners))), is_smooth

    def _with_itself(self) -> list[Estimate]:
        """A point that is marked at both probes lies on a line in their plane, if one place fixes the other."""
        arithmetic, none = self.probes.arithmetic, np.zeros(0, int)
        if not all(axis.nodes(arithmetic.zeros(0), none)[0].mark for axis in (self.first, self.second)):
            return []
        if len(set(self.probes.times)) == 1:
            return [self._along(self.plane.kinks, None)]
        return [self._along(track.lines, track) for track in self.tracks]

    @property
    def tracks(self) -> list[Track]:
        if self.probes.gas.has_legs and tied_species(self.probes):
            raise ModelError(
                f"in {self.probes.gas.flight}, a rod with itself at two times needs its two places to be spread "
                "independently: use measure"
            )
        if self.plane.tracks and self.probes.gas.room.is_finite:
            raise ModelError(
                "in a box or on a ring, a rod with itself at two times needs a spread of both its start and its "
                "velocity: use measure"
            )
        return self.plane.tracks

    def _along(self, lines: Lines, track: Track | None) -> Estimate:
        first, second, arithmetic = self.first, self.second, self.probes.arithmetic
        assert isinstance(first, Line) and isinstance(second, Line)

        def terms(places: Array, line: Array, weight: Array) -> Estimate:
            nodes, factors = first.nodes(places, 0 * line)
            other_nodes, other_factors = second.nodes(places * lines.slope[line] + lines.intercept[line], 0 * line)
            return _weighted(self.itself(nodes, other_nodes, track, line), factors, other_factors, weight)

        slope, intercept = lines.slope[:, None], lines.intercept[:, None]
        met = np.sort((second.cuts - intercept) / slope, axis=1)
        cuts = np.sort(np.hstack([np.tile(first.cuts, (len(met), 1)), met]), axis=1)
        lo, hi = np.maximum(met[:, :1], first.cuts[0]), np.minimum(met[:, -1:], first.cuts[-1])
        cuts, family = np.minimum(np.maximum(cuts, lo), hi), np.zeros(len(met), int)
        by_line = rules.integrated(terms, cuts, arithmetic, Scale(1), family, has_singular_ends(first.snapshot))
        return Estimate(*(array.sum(axis=0, keepdims=True) for array in by_line))

    def itself(self, first_nodes: Nodes, second_nodes: Nodes, track: Track | None, column: Array) -> Estimate:
        """The weight of one point at both nodes: any point if the times are equal, or this one of a track's."""
        snapshot, ((first,), (second,)) = self.first.snapshot, (first_nodes.weights, second_nodes.weights)
        source = Quantity("source", first.moment + second.moment)

        def at_both(nodes: Sequence[Nodes], group: Group, side: int) -> Estimate | None:
            if group.index not in first.chosen or group.index not in second.chosen:
                return None
            if track is None:
                is_same_image = (
                    abs(nodes[0].z - nodes[1].z) < snapshot.room / 2 if snapshot.gas.on_ring else np.ones(1, bool)
                )
                return scaled(snapshot.fields(group, side, [source], nodes[0].z)[0], is_same_image[:, None])
            if (group, side) != (track.group, track.side):
                return None
            cell = self.probes.of_path(group, track.path, (source, None), [probed.z for probed in nodes])
            return scaled(cell, np.arange(cell.value.shape[1]) == nodes[0].column[:, None])

        return weights(self.probes, first_nodes._replace(column=column), second_nodes, itself=at_both)


def _weighted(joint: Estimate, first: Array, second: Array, weight: Array) -> Estimate:
    factors = (first[:, :, None] * second[:, None, :]).reshape(len(weight), first.shape[1] * second.shape[1])
    return scaled(as_column(joint), factors * weight[:, None])


def terms_of_a_pair(snapshot: Snapshot, later: Snapshot, positions: Array, later_positions: Array) -> float:
    """Roughly how many closed forms a double sum at these positions costs at high precision.

    Along each axis, both the window and the contour grow as the count's standard deviation.
    """
    first, second = (
        1 + lattice.centres(probed, lattice.extended(at, probed.arithmetic)).variance.max() * bool(probed.a)
        for probed, at in ((snapshot, positions), (later, later_positions))
    )
    terms = max(_TERMS_PER_VARIANCES * first * second, _FEWEST_TERMS)
    return terms * (1 if snapshot.time == later.time else _TWO_TIMES)


def covariance(first: Axis, second: Axis) -> Estimate:
    """Axes: the first's weight, and the second's. An integral is the inner of the two, where its cuts can follow."""
    order = [Spots, Lattice, Line]
    is_swapped = order.index(type(first)) > order.index(type(second))
    outer, inner = (second, first) if is_swapped else (first, second)
    no_places = outer.snapshot.arithmetic.zeros(0) if isinstance(outer, Line) else np.zeros(0, int)
    _, factors = outer.nodes(no_places, np.zeros(0, int))
    width = factors.shape[1]
    tables = (table.reshape(width, -1) for table in Pair(outer, inner).total(connected=True)[0])
    return Estimate(*(table.T if is_swapped else table for table in tables))
