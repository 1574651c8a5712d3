"""Where to cut the integral over the w in (0, a) by which the covered gas is moved."""

import math
from collections.abc import Sequence

import numpy as np

from hrsym.kernels.types import Array
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.outline import spacing
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.probes.landscape import hidden, kinks, plane
from hrsym.numeric.probes.nodes import Nodes
from hrsym.numeric.snapshot import Snapshot

_END_ROUNDING = 1e-14  # of the length
_MOST_RUNGS = 5


def ladder(centres: Array, widths: Array, length: float) -> Array:
    """For each step, places at 3, 9, 27, ... widths from it, if it might hide between nodes. Axes: step, place."""
    if not (is_narrow := hidden(np.zeros(len(widths)), widths, np.array([-length, 0]))).any():
        return np.zeros((len(widths), 0))
    rungs = 3.0 ** np.arange(1, min(math.log(length / widths.min(), 3), _MOST_RUNGS + 0.5))
    return centres[:, None] + np.where(is_narrow, widths, np.inf)[:, None] * np.r_[-rungs, rungs]


def _features(snapshot: Snapshot, nodes: Nodes) -> Array:
    """The z at which each node's chance changes quickly. In a dense gas, that is where the mean count is its own."""
    a, at, landmarks = float(snapshot.a), nodes.z.astype(float), snapshot.in_floats.features.landmarks
    fine = landmarks[hidden(0 * landmarks, spacing(landmarks), np.array([-a, 0]))]
    before, mean = np.split(count_spread(snapshot.in_floats, np.r_[at - a, at]).mean, 2)
    slope = (mean - before) / a  # the density itself may be infinite at z
    roots = at - (mean - np.where(np.isfinite(nodes.lo), nodes.lo, nodes.hi + 1) + 0.5) / slope
    roots = np.clip(roots, at - 2 * a, at + a)
    widths = np.sqrt(abs(count_spread(snapshot.in_floats, roots).variance) + 1) / slope
    quick_changes = np.hstack(
        [np.tile(fine, (len(at), 1)), np.clip(ladder(roots, widths, a), at[:, None] - a, at[:, None])]
    )
    return np.hstack([np.tile(kinks(snapshot), (len(at), 1)), snapshot.arithmetic.array(quick_changes)])


def between_ends(shifts: Array, length: Array) -> Array:
    """Rows of rising cuts from zero to the length. Those that only rounding keeps from an end are on it."""
    margin, ends = length * _END_ROUNDING, np.tile([0 * length, length], (len(shifts), 1))
    shifts = np.where((shifts > margin) & (shifts < length - margin), shifts, ends[:, :1])
    return np.sort(np.hstack([ends, shifts[:, (shifts != 0).any(axis=0)]]), axis=1)


def shift_cuts(covered: Probes, nodes: Sequence[Nodes]) -> Array:
    """For each row of tails of the counts, whose z become z − w."""
    shifts = [tails.z[:, None] - _features(snapshot, tails) for snapshot, tails in zip(covered.snapshots, nodes)]
    if len(nodes) > 1:
        lines = plane(covered).kinks
        crossing = lines.slope != 1
        shifts.append((lines.at(nodes[0].z) - nodes[1].z[:, None])[:, crossing] / (lines.slope[crossing] - 1))
    return between_ends(np.hstack(shifts), covered.snapshots[0].a)
