"""What the tagged rod sees, weighted by a power of its own velocity at t = 0."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Spots, reach_of
from hrsym.numeric.probes.cells import less, multiplied, probes, scaled
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.densities import density_of
from hrsym.numeric.probes.landscape import has_singular_ends, with_features
from hrsym.numeric.probes.masses import point_masses
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot, snapshot
from hrsym.symbolic.probes import Mark

_TAGGED = (0,)  # its population
_RARE = 10  # e-folds below what matters, where a flight ends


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


def _over_rods(now: Snapshot, moments: tuple[int, int], cuts: Array, f: Callable[[Array], Estimate]) -> Estimate:
    """⟨V₁(0)^m Σ V^n f(X(t))⟩ over the rods whose points are between the cuts. For each X, f gives a row."""
    ar, both = now.ar, probes(now.gas, (sp.S.Zero, now.time), now.anchor, now.ar)

    def over_counts(at: Array, owner: Array, weight: Array, mark: str = "at") -> Estimate:
        def terms(n: Array, row: Array, stride: Array) -> Estimate:
            rod = Nodes(at[row], n, n, mark, (Weighted(moments[1], now.gas.select(None)),))  # type: ignore[arg-type]
            found = scaled(weights(both, _start(now, moments[0], len(n)), rod), weight[row])
            return multiplied([Estimate(*(part[:, None] for part in found)), f(at[row] + ar.array(n) * now.a)])

        mean, _, variance = count_spread(now.rough, at.astype(float))
        reach = reach_of(np.sqrt(variance), now)
        window = Window(*np.broadcast_arrays(np.floor(mean - reach), np.ceil(mean + reach), 1, -(2**52), 2**52))
        return rules.summed(terms, window, ar, Scale(1), 0 * owner).total

    parts = [rules.integrated(over_counts, cuts[None], ar, Scale(1), np.zeros(1, int), has_singular_ends(now))]
    masses = point_masses(now, cuts[0], cuts[-1])
    if (masses := masses[masses < cuts[-1]]).size:
        parts.append(over_counts(masses, np.zeros(len(masses), int), ar.zeros(len(masses)) + 1, "mass"))
    return Estimate(*(np.vstack(part).sum(axis=0) for part in zip(*parts)))


def around_ring(now: Snapshot, waves: Array, is_sine: Array, moments: tuple[int, int]) -> Estimate:
    """⟨V₁(0)^m Σ V^n cos kX(t)⟩ over all the rods, or the same with the sine."""
    ar, panels = now.ar, 1 + int(float(abs(waves).max() * now.room) / np.pi)

    def phases(positions: Array) -> Estimate:
        angles = positions[:, None] * waves
        return Estimate(np.where(is_sine, ar.fn.sin(angles), ar.fn.cos(angles)), abs(angles))

    cuts = np.r_[ar.array(np.arange(panels)) * now.room / panels, now.room]
    return _over_rods(now, moments, with_features(now, cuts), phases)


def mean_distance(now: Snapshot, position: Expr, moments: tuple[int, int], apart: Array) -> Estimate:
    """⟨Σ |X(t) − position|·(V₁(0)^m V^n − apart)⟩ on the line, where `apart` is the product of the two means.

    Beyond the reach of the tagged point, the two velocities are independent.
    """
    ar, count = now.ar, count_at(now, position)
    speeds = np.array([speed for one in now.outlines for speed in one.speed_range(ar.depth + _RARE)])
    ends = ar.array(
        float(now.tau) * (np.array([speeds.min(), speeds.max()]) + np.array([-1, 1]) * 1e-3 * abs(speeds).max())
    )
    steps = count.z(np.arange(count.likely[0] - 3, count.likely[1] + 4))
    cuts = with_features(now, np.r_[ends, steps[(steps > ends[0]) & (steps < ends[1])]])

    def distances(positions: Array) -> Estimate:
        return Estimate(abs(positions - ar.number(position))[:, None], abs(positions)[:, None])

    found = _over_rods(now, moments, cuts, distances)
    found = less(found, scaled(_over_rods(now, (0, 0), cuts, distances), apart)) if apart else found
    return Estimate(*(part[0] for part in found))
