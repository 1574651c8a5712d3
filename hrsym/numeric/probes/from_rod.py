"""What the tagged rod sees, weighted by a power of its own velocity at t = 0."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.estimates import added, as_column, at_rows, less, multiplied, only_column, scaled
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import Spots, reach_of
from hrsym.numeric.probes.cells import probes
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.densities import density_of
from hrsym.numeric.probes.landscape import has_singular_ends, with_features
from hrsym.numeric.probes.masses import point_masses
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.tilting import ABOVE_IT, MARKED
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.probes.windings import Windings
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic.probes import Mark

_TAGGED = (0,)  # its population
_RARE = 10  # e-folds below what matters, where a flight ends
_SPARE_SPEED = 1e-3  # of the fastest, added at both ends of their range


def _start(snapshot: Snapshot, moment: int, rows: int) -> Nodes:
    return Nodes(snapshot.arithmetic.zeros(rows), -np.inf, np.inf, "mass", (Weighted(moment, _TAGGED),))


def density(snapshot: Snapshot, positions: Array, moments: tuple[int, int]) -> Estimate:
    """⟨V₁(0)^m q_n(X, t)⟩ at t > 0. The two moments may be exchanged."""
    seen = density_of(snapshot, positions, Mark(max(moments), snapshot.gas.select(None)))
    if not min(moments):
        return seen.mean

    def nodes(spots: Array, owner: Array) -> tuple[Nodes, Array]:
        return _start(snapshot, min(moments), len(spots)), snapshot.arithmetic.zeros((len(spots), 1)) + 1

    start = Spots(snapshot_of(snapshot.gas, sp.S.Zero, snapshot.anchor, snapshot.arithmetic), nodes, seen.bell, 1)
    return only_column(Pair(start, seen.axis(), in_bulk=False).total(connected=False)[0])


def _with_masses(snapshot: Snapshot, cuts: Array, terms: Callable[..., Estimate]) -> Estimate:
    """The integral over z of terms that are marked "at" z, and their sum over the point masses."""
    singular = has_singular_ends(snapshot)
    totals = [rules.integrated(terms, cuts[None], snapshot.arithmetic, Scale(1), np.zeros(1, int), singular)]
    masses = point_masses(snapshot, cuts[0], cuts[-1])
    if (masses := masses[masses < cuts[-1]]).size:
        totals.append(terms(masses, np.zeros(len(masses), int), snapshot.arithmetic.zeros(len(masses)) + 1, "mass"))
    return Estimate(*(np.vstack(arrays).sum(axis=0) for arrays in zip(*totals)))


def _over_rods(snapshot: Snapshot, moments: tuple[int, int], cuts: Array, f: Callable[[Array], Estimate]) -> Estimate:
    """⟨V₁(0)^m Σ V^n f(X(t))⟩ over the rods whose points are between the cuts. For each X, f gives a row."""
    arithmetic = snapshot.arithmetic
    both = probes(snapshot.gas, (sp.S.Zero, snapshot.time), snapshot.anchor, snapshot.arithmetic)

    def over_counts(at: Array, owner: Array, weight: Array, mark: str = "at") -> Estimate:
        def terms(n: Array, row: Array, stride: Array) -> Estimate:
            rod = Nodes(at[row], n, n, mark, (Weighted(moments[1], snapshot.gas.select(None)),))  # type: ignore[arg-type]
            joint = scaled(weights(both, _start(snapshot, moments[0], len(n)), rod), weight[row])
            return multiplied([as_column(joint), f(at[row] + arithmetic.array(n) * snapshot.a)])

        mean, _, variance = count_spread(snapshot.in_floats, at.astype(float))
        reach = reach_of(np.sqrt(variance), snapshot)
        window = Window(*np.broadcast_arrays(np.floor(mean - reach), np.ceil(mean + reach), 1, -(2**52), 2**52))
        return rules.summed(terms, window, arithmetic, Scale(1), 0 * owner).total

    return _with_masses(snapshot, cuts, over_counts)


def around_ring(snapshot: Snapshot, waves: Array, is_sine: Array, moments: tuple[int, int]) -> Estimate:
    """⟨V₁(0)^m Σ V^n cos kX(t)⟩, or the same with the sine: a part of ∫ dz exp(ikz)·W·G at s = exp(ika)."""
    arithmetic, others = snapshot.arithmetic, int(snapshot.gas.count) - 1
    ring = Windings(probes(snapshot.gas, (sp.S.Zero, snapshot.time), snapshot.anchor, arithmetic))

    def turned(angles: Array) -> Estimate:
        return Estimate(arithmetic.fn.cos(angles) + arithmetic.fn.sin(angles) * 1j, 1 + abs(angles))

    powers = turned(arithmetic.array(ring.cells[:, 1:]) * snapshot.a * waves)

    def terms(at: Array, owner: Array, weight: Array, mark: str = "at") -> Estimate:
        rod = Nodes(at, 0, 0, mark, (Weighted(moments[1], snapshot.gas.select(None)),))  # type: ignore[arg-type]
        _, tables, _ = ring.tables([_start(snapshot, moments[0], len(at)), rod])
        value, error_scale = (table.reshape(len(at), -1, len(ring.cells), 3, 3) for table in tables)

        def factor(population: int, first: int, second: int) -> Estimate:
            chances, errors = (table[:, population, :, first, second] for table in (value, error_scale))
            moved = abs(chances) @ powers.error_scale + errors.sum(axis=1, keepdims=True)
            return Estimate(chances @ powers.value, moved)

        marked = factor(0, MARKED, MARKED)
        if others:
            step, rest = factor(1, ABOVE_IT, ABOVE_IT), others - 1
            pair = scaled(multiplied([factor(0, MARKED, ABOVE_IT), factor(1, ABOVE_IT, MARKED)]), others)
            power = Estimate(step.value**rest, rest * abs(step.value) ** max(rest - 1, 0) * step.error_scale)
            marked = multiplied([added([multiplied([marked, step]), pair]), power])
        total, error = scaled(multiplied([marked, turned(at[:, None] * waves)]), weight[:, None])
        projected = np.frompyfunc(lambda number, sine: number.imag if sine else number.real, 2, 1)(total, is_sine)
        return Estimate(projected.astype(error.dtype), error)

    # A panel holds half a wave of the rods' positions, and a few points.
    panels = 1 + max(int(float(abs(waves).max() * (snapshot.room + snapshot.a * others)) / np.pi), others // 4)
    cuts = with_features(snapshot, np.r_[arithmetic.array(np.arange(panels)) * snapshot.room / panels, snapshot.room])
    return _with_masses(snapshot, cuts, terms)


def mean_distance(snapshot: Snapshot, position: Expr, moments: tuple[int, int], apart: Array) -> Estimate:
    """⟨Σ |X(t) − position|·(V₁(0)^m V^n − apart)⟩ on the line, where `apart` is the product of the two means.

    Beyond the reach of the tagged point, the two velocities are independent.
    """
    arithmetic, count = snapshot.arithmetic, count_at(snapshot, position)
    depth = arithmetic.depth + _RARE
    speeds = np.array([speed for outline in snapshot.features.outlines for speed in outline.speed_range(depth)])
    margins = np.array([-1, 1]) * _SPARE_SPEED * abs(speeds).max()
    ends = arithmetic.array(float(snapshot.tau) * (np.array([speeds.min(), speeds.max()]) + margins))
    steps = count.z(np.arange(count.likely[0] - 3, count.likely[1] + 4))
    cuts = with_features(snapshot, np.r_[ends, steps[(steps > ends[0]) & (steps < ends[1])]])

    def distances(positions: Array) -> Estimate:
        return Estimate(abs(positions - arithmetic.number(position))[:, None], abs(positions)[:, None])

    total = _over_rods(snapshot, moments, cuts, distances)
    total = less(total, scaled(_over_rods(snapshot, (0, 0), cuts, distances), apart)) if apart else total
    return at_rows(total, 0)
