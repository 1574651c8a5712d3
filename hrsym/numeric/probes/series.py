"""The 1/N series of a joint cumulant, as numbers."""

import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.numeric.cumulants import count_spread, euler_root, mean_error
from hrsym.numeric.estimates import concatenated
from hrsym.numeric.probes.cells import Cells, Probes
from hrsym.numeric.probes.ranks import rod_at
from hrsym.numeric.probes.ring_series import RingFactors
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.cells import Question
from hrsym.symbolic.fluctuations import Expansion, Sight
from hrsym.symbolic.groups import Group
from hrsym.symbolic.truncated import Series, accumulate

_SHAKEN, _SAFETY = 3, 3  # copies of the input that are moved by their errors, and the factor on what that does
_AT_ONCE = 1 << 12  # rows times columns
_BRACKET = 100  # widths of a rod's law, within which its root lies


def _rank_root(snapshot: Snapshot, ranks: Array) -> Array:
    """The z with κ₁(z) = i − ½, found from where the rod's point is."""
    lo, middle, hi = snapshot.arithmetic.array(np.array([rod_at(snapshot, int(rank)).quantiles for rank in ranks]).T)
    reach = _BRACKET * (hi - lo)

    def residual(at: Array, rows: Array) -> tuple[Array, Array]:
        mean, slope, _ = count_spread(snapshot, at)
        return mean - ranks[rows] + 0.5, slope

    return solve_increasing(residual, middle, middle - reach, middle + reach, snapshot.arithmetic)


def roots(probes: Probes, expansion: Expansion, places: Sequence[Array]) -> list[Array]:
    return [
        (_rank_root if sight.of_rod else euler_root)(snapshot, at)
        for snapshot, sight, at in zip(probes.snapshots, expansion.sights, places)
    ]


def _at_roots(probes: Probes, expansion: Expansion, at: list[Array]) -> Estimate:
    """Its error is judged by running copies beside it, whose cells are moved at random by their own errors."""
    arithmetic, cells, rng, log_g = probes.arithmetic, Cells(probes, at), np.random.default_rng(0), Series()
    copies = 1 if arithmetic.digits else _SHAKEN

    def copied(estimate: Estimate) -> Array:
        tick()
        value, error_scale = estimate
        shaken = (value + error_scale * arithmetic.eps * rng.choice([-1, 1], value.shape) for _ in range(copies))
        return np.concatenate([value, *shaken])

    @cache
    def cell(group: Group, side: int, question: Question) -> Array:
        return copied(cells(group, side, *question))

    ring = RingFactors(probes, expansion, at, copied) if probes.gas.on_ring else None
    for group in probes.groups:
        factor = ring.log_factor(group) if ring else expansion.log_factor(group, partial(cell, group))
        for markers, term in factor.items():
            accumulate(log_g, markers, term.mapped(lambda terms: terms.sum(axis=2)).times(group.copies))
    terms = expansion.terms(
        log_g, probes.snapshots[0].a, probes.gas.offset != 0, lambda probe, stretch: arithmetic.fn.inverse(stretch)
    )
    value, *shaken = np.sum(terms, axis=0).reshape(1 + copies, -1)
    return Estimate(value, abs(np.array(shaken) - value).max(axis=0) * (_SAFETY / arithmetic.eps) + 4 * abs(value))


def _in_chunks(probes: Probes, expansion: Expansion, places: Sequence[Array], at: list[Array]) -> Estimate:
    count, columns = len(at[0]), probes.snapshots[0].columns
    columns *= math.prod(len(snapshot.features.windings) for snapshot in probes.snapshots) if probes.gas.on_ring else 1
    chunks = np.array_split(np.arange(count), min(count, 1 + count * columns // _AT_ONCE))
    value, error_scale = concatenated(_at_roots(probes, expansion, [z[rows] for z in at]) for rows in chunks)
    if expansion.holds_root:
        shift = probes.snapshots[0].a * (places[0] - 1) + probes.arithmetic.number(probes.gas.offset)
        value, error_scale = value + at[0] + shift, error_scale + 4 * (abs(at[0]) + abs(shift))
    return Estimate(value, error_scale)


def _root_error(snapshot: Snapshot, sight: Sight, at: Array) -> Array:
    """How far the chances' errors may have moved a root, beyond plain rounding."""
    if not (error := mean_error(snapshot, at) * snapshot.arithmetic.eps).any():
        return error
    slope = count_spread(snapshot, at).slope
    return error / slope if sight.of_rod else error * snapshot.a / (slope * snapshot.a + 1)


def series(probes: Probes, expansion: Expansion, places: Sequence[Array]) -> Estimate:
    """Up to its order, at these positions and ranks."""
    at = roots(probes, expansion, places)
    for snapshot, sight, z in zip(probes.snapshots, expansion.sights, at):
        if sight.of_rod and not (count_spread(snapshot, z).slope > 0).all():
            raise ModelError(
                f"a rod's place at t = {snapshot.time} lies where no point is, so it has no series: use 'exact'"
            )
    value, error_scale = _in_chunks(probes, expansion, places, at)
    for probe, (snapshot, sight) in enumerate(zip(probes.snapshots, expansion.sights)):
        if (error := _root_error(snapshot, sight, at[probe])).any():
            moved = [z + error * (k == probe) for k, z in enumerate(at)]
            change = abs(_in_chunks(probes, expansion, places, moved).value - value)
            error_scale = error_scale + change * _SAFETY / probes.arithmetic.eps
    return Estimate(value, error_scale)
