"""What the tagged rod sees, weighted by a power of its own velocity at t = 0."""

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Spots, reach_of
from hrsym.numeric.probes.cells import probes, scaled
from hrsym.numeric.probes.densities import density_of
from hrsym.numeric.probes.landscape import has_singular_ends, with_features
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot, snapshot
from hrsym.symbolic.probes import Mark

_TAGGED = (0,)  # its population


def _start(now: Snapshot, moment: int, rows: int) -> Nodes:
    return Nodes(now.ar.zeros(rows), -np.inf, np.inf, "mass", (Weighted(moment, _TAGGED),))


def density(now: Snapshot, positions: Array, moments: tuple[int, int]) -> Estimate:
    """⟨V₁(0)^m q_n(X, t)⟩ at t > 0. The two moments may be exchanged."""
    seen = density_of(now, positions, Mark(max(moments), now.gas.select(None)))
    if not min(moments):
        return seen.mean

    def nodes(spots: Array, owner: Array) -> tuple[Nodes, Array]:
        return _start(now, min(moments), len(spots)), now.ar.zeros((len(spots), 1)) + 1

    start = Spots(snapshot(now.gas, sp.S.Zero, now.anchor, now.ar), nodes, seen.bell, 1)
    return Estimate(*(part[:, 0] for part in Pair(start, seen.axis(), in_bulk=False).total(connected=False)[0]))


def around_ring(now: Snapshot, waves: Array, is_sine: Array, moments: tuple[int, int]) -> Estimate:
    """⟨V₁(0)^m Σ V^n cos kX(t)⟩, or the sine, over the rods that are not at a certain place."""
    ar, both = now.ar, probes(now.gas, (sp.S.Zero, now.time), now.anchor, now.ar)

    def over_counts(at: Array, owner: Array, weight: Array) -> Estimate:
        def terms(n: Array, row: Array, stride: Array) -> Estimate:
            rod = Nodes(at[row], n, n, "at", (Weighted(moments[1], now.gas.select(None)),))
            found = scaled(weights(both, _start(now, moments[0], len(n)), rod), weight[row])
            angles = (at[row] + ar.array(n) * now.a)[:, None] * waves
            phases = np.where(is_sine, ar.fn.sin(angles), ar.fn.cos(angles))
            return Estimate(found.value[:, None] * phases, (found.size + abs(found.value))[:, None] * (1 + abs(angles)))

        mean, _, variance = count_spread(now.rough, at)
        reach = reach_of(np.sqrt(variance), now)
        window = Window(*np.broadcast_arrays(np.floor(mean - reach), np.ceil(mean + reach), 1, -(2**52), 2**52))
        return rules.summed(terms, window, ar, Scale(1), 0 * owner).total

    panels = 1 + int(float(abs(waves).max() * now.room) / np.pi)
    cuts = with_features(now, ar.array(np.arange(panels + 1)) * now.room / panels)[None]
    found = rules.integrated(over_counts, cuts, ar, Scale(1), np.zeros(1, int), has_singular_ends(now))
    return Estimate(*(part[0] for part in found))
