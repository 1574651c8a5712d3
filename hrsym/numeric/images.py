"""On a ring, the images z − k·room of a place. Once the image k rises past a point, that point's step is k + 1."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.numeric.snapshot import Snapshot

TIE = 8  # roundings of z, within which an image is taken to be on a kink


class Images(NamedTuple):
    """Those that a point can reach, from the highest place to the lowest. Axes: z, image."""

    at: Array
    steps: Array

    @property
    def middle(self) -> int:
        """The image about which the points are spread."""
        return self.steps.shape[1] // 2


def floor(values: Array) -> Array:
    """Of floats or mpmath numbers."""
    whole = np.floor(values.astype(float)).astype(np.int64)
    return whole - (values < whole)


def snapped(at: Array, places: Array, margin: Array) -> Array:
    """Rounding must not decide on which side of a jump an image lies."""
    if not places.size:
        return at
    after = np.searchsorted(places, at).clip(0, len(places) - 1)
    for near in (places[after], places[np.maximum(after - 1, 0)]):
        at = np.where(abs(at - near) <= margin, near, at)
    return at


def rounding(snapshot: Snapshot, at: Array) -> Array:
    """How far from its true place a z may be that was reached around the ring. Off a ring there is none."""
    if not snapshot.gas.on_ring:
        return 0 * at
    return (abs(at) + snapshot.room * len(snapshot.features.turns)) * (TIE * snapshot.arithmetic.eps)


def images_of(snapshot: Snapshot, at: Array) -> Images:
    """Off a ring, a place is its only image."""
    if not snapshot.gas.on_ring:
        return Images(at[:, None], np.zeros((len(at), 1), np.int64))
    steps = floor(at / snapshot.room)[:, None] + np.r_[snapshot.features.windings[0] - 1, snapshot.features.windings]
    return Images(at[:, None] - snapshot.arithmetic.array(steps) * snapshot.room, steps)
