"""An observable of one probe as a sum of nodes: over counts, along z, or at a few spots."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property
from hrsym.numeric import lattice
from hrsym.numeric.estimates import as_column, scaled
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.cells import Probes, probes
from hrsym.numeric.probes.landscape import has_singular_ends, smooth_scale
from hrsym.numeric.probes.nodes import Nodes, depth_of
from hrsym.numeric.probes.rules import Scale, Terms, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot

NodesAt = Callable[[Array, Array], tuple[Nodes, Array]]  # at these places, for these owners; and a row of weights each
BULK_VARIANCE = 20.0  # of a count, from which its law is a bell
_FEW = 12  # so few counts are all summed


class Bell(NamedTuple):
    """The count's law at the Euler root, in floats. A count above its mean by δ is met at centre + δ·rate."""

    root: Array
    variance: Array
    centre: Array
    rate: Array

    @property
    def width(self) -> Array:
        return np.sqrt(np.maximum(self.variance, 0)) * abs(self.rate)


def alone(snapshot: Snapshot) -> Probes:
    return probes(snapshot.gas, (snapshot.time,), snapshot.anchor, snapshot.arithmetic)


@dataclass(frozen=True, eq=False)
class Axis:
    """Each of its owners is one observable."""

    snapshot: Snapshot
    nodes: NodesAt
    bell: Bell

    @property
    def owners(self) -> Array:
        return np.arange(len(self.bell.root))

    def terms(self, places: Array, owner: Array, weight: Array) -> Estimate:
        nodes, factors = self.nodes(places, owner)
        return scaled(as_column(weights(alone(self.snapshot), nodes)), factors * weight[:, None])

    def total(self, f: Terms, owner: Array, scale: Scale) -> Estimate:
        """One for each entry of `owner`. The terms are asked for by that entry."""
        raise NotImplementedError

    @property
    def mean(self) -> Estimate:
        return self.total(self.terms, self.owners, Scale(len(self.owners)))


@dataclass(frozen=True, eq=False)
class Spots(Axis):
    count: int

    def total(self, f: Terms, owner: Array, scale: Scale) -> Estimate:
        spots, rows = np.tile(np.arange(self.count), len(owner)), np.repeat(np.arange(len(owner)), self.count)
        terms = f(spots, rows, self.snapshot.arithmetic.zeros(len(rows)) + 1)
        return Estimate(*(array.reshape(len(owner), self.count, -1).sum(axis=1) for array in terms))


@dataclass(frozen=True, eq=False)
class Line(Axis):
    """Its places are z. The terms may jump at `jumps`, which are among the cuts."""

    cuts: Array
    jumps: Array

    def total(self, f: Terms, owner: Array, scale: Scale, more: Array = None) -> Estimate:
        """`more` holds further cuts for each entry."""
        cuts = np.tile(self.cuts, (len(owner), 1))
        if more is not None:
            cuts = np.sort(np.hstack([cuts, np.minimum(np.maximum(more, self.cuts[0]), self.cuts[-1])]), axis=1)
        return rules.integrated(f, cuts, self.snapshot.arithmetic, scale, owner, has_singular_ends(self.snapshot))


@dataclass(frozen=True, eq=False)
class Lattice(Axis):
    """Its places are counts n, at z = X − a·n − offset."""

    window: Window

    def total(self, f: Terms, owner: Array, scale: Scale) -> Estimate:
        return rules.summed(f, self.window.rows(owner), self.snapshot.arithmetic, scale, owner).total

    @cached_property
    def z_range(self) -> tuple[Array, Array]:
        reach = reach_of(self.bell.width, self.snapshot) * float(self.snapshot.a)
        return self.bell.root - reach, self.bell.root + reach

    @cached_property
    def smooth_width(self) -> Array:
        """In counts: the width of a bell that is no smoother than the terms, or zero if they are not smooth."""
        bell, window, a = self.bell, self.window, float(self.snapshot.a)
        reach = 1.1 * reach_of(bell.width, self.snapshot)
        is_free = (bell.centre - reach > window.least) & (bell.centre + reach < window.most)
        if not (is_free := is_free & (bell.variance > depth_of(self.snapshot.arithmetic))).any():
            return np.zeros(len(is_free))
        of_fields = smooth_scale(self.snapshot.in_floats, *self.z_range) / a / 4 if a else np.inf
        return is_free * np.minimum(bell.width, of_fields)


def reach_of(width: Array, snapshot: Snapshot, spent: Array = 0) -> Array:
    """How far a bell matters, if it has fallen by so many e-folds already."""
    return np.sqrt(2 * np.maximum(depth_of(snapshot.arithmetic) - spent, 2)) * width + 3


def lattice_at(snapshot: Snapshot, positions: Array) -> tuple[Bell, Window]:
    """For rods at `extended` positions."""
    root, variance, centre, stretch = lattice.centres(snapshot, positions)
    bell, (least, most) = Bell(root, variance, centre, 1 / stretch), lattice.possible(snapshot, positions)
    reach = np.where(most - least <= _FEW, math.inf, np.ceil(reach_of(bell.width, snapshot)))
    lo, hi = (np.clip(np.rint(centre) + side * reach, least, most).astype(np.int64) for side in (-1, 1))
    return bell, Window(lo, hi, np.ones_like(lo), least, most)
