"""Densities that are no plain sum over counts: of one rod, in a ring's phase space, and of two rods that touch."""

from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric import lattice
from hrsym.numeric.counts import coefficients
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.estimates import added, as_column, only_column, scaled
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import alone, lattice_at
from hrsym.numeric.probes.cells import probes
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.landscape import has_singular_ends, with_features
from hrsym.numeric.probes.nodes import Nodes, Weighted
from hrsym.numeric.probes.rules import Scale, Window
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.steps import steps_at
from hrsym.symbolic import transport
from hrsym.symbolic.groups import AT_VELOCITY, started_below


def rod_density(snapshot: Snapshot, rank: int, positions: Array) -> Estimate:
    """The law of the rod that has `rank` others below it."""
    arithmetic = snapshot.arithmetic
    places = lattice.extended(positions, snapshot.arithmetic)
    everyone = snapshot.gas.select(None)
    if snapshot.gas.on_ring:
        return _around_ring(snapshot, rank, places)
    if (certain := started_below(snapshot.groups)) is not None:
        n = np.full(len(places), rank - int(certain))
        steps = steps_at(snapshot, lattice.points_of(snapshot, places, n), 0, everyone)
        value, error_scale, _ = coefficients(steps, n, arithmetic)
        return Estimate(value, error_scale)
    # The number of points below the anchor is random, so the anchor is a probe of its own.
    both = probes(snapshot.gas, (sp.S.Zero, snapshot.time), -sp.oo, arithmetic)
    anchor = arithmetic.array([snapshot.anchor])

    def terms(started: Array, owner: Array, weight: Array) -> Estimate:
        at = lattice.points_of(snapshot, places[owner], rank - started)
        rod = Nodes(at, rank, rank, "at", (Weighted(0, everyone),))
        return as_column(weights(both, Nodes(anchor[0 * owner], started, started), rod))

    mean, _, variance = count_spread(both.in_floats.snapshots[0], anchor.astype(float))
    likely = lattice_at(snapshot, places)[1]
    reach = np.sqrt(2 * arithmetic.depth * variance) + arithmetic.depth / 3
    ends = (
        np.minimum(mean - reach, rank - likely.hi),
        np.maximum(mean + reach, np.minimum(rank - likely.lo, mean + 10 * reach)),
    )
    window = Window(*np.broadcast_arrays(*ends, 1, 0, min(-snapshot.count_range[0], 2**52)))
    total = rules.summed(terms, window, arithmetic, Scale(len(places)), np.arange(len(places))).total
    return only_column(total)


def _around_ring(snapshot: Snapshot, rank: int, places: Array) -> Estimate:
    """The terms of the density whose count is the rank, but for whole turns."""
    count, window = int(snapshot.gas.count), lattice_at(snapshot, places)[1]

    def terms(turns: Array, owner: Array, weight: Array) -> Estimate:
        n = rank + count * turns
        at = lattice.points_of(snapshot, places[owner], n)
        rod = Nodes(at, n, n, "at", (Weighted(0, snapshot.gas.select(None)),))
        return as_column(weights(alone(snapshot), rod))

    turns = window._replace(lo=(window.lo - rank) // count - 1, hi=(window.hi - rank) // count + 2)
    total = rules.summed(terms, turns, snapshot.arithmetic, Scale(len(places)), np.arange(len(places))).total
    return only_column(total)


def at_velocities(
    snapshot: Snapshot, positions: Array, velocities: Array, chosen: tuple[int, ...], kind: Any = AT_VELOCITY
) -> Estimate:
    """The phase-space density on a ring: a source at the velocity, or of a band, takes the place of a moment's."""
    places = lattice.extended(positions, snapshot.arithmetic)
    _, window = lattice_at(snapshot, places)

    def terms(n: Array, owner: Array, weight: Array) -> Estimate:
        at = lattice.points_of(snapshot, places[owner], n)
        rod = Nodes(at, n, n, "at", (Weighted(kind, chosen),), velocity=velocities[owner])
        return as_column(weights(alone(snapshot), rod))

    total = rules.summed(terms, window, snapshot.arithmetic, Scale(len(places)), np.arange(len(places))).total
    return only_column(total)


def passed_along(snapshot: Snapshot, position: sp.Expr, moment: int) -> Estimate:
    """The current of a moment that collisions carry across a position. Of a touching pair, n is the lower count."""
    count, everyone = count_at(snapshot, position), snapshot.gas.select(None)
    both = probes(snapshot.gas, (snapshot.time,) * 2, snapshot.anchor, snapshot.arithmetic)
    n = np.arange(count.likely[0] - 3, count.likely[1] + 4)
    steps = count.z(n)[::-1]

    def terms(at: Array, owner: Array, weight: Array) -> Estimate:
        lower, terms_by_power = n[-1] - np.searchsorted(steps, at), []
        for powers, factor in transport.contact_transfer(moment).items():
            pair = (
                Nodes(at, lower + k, lower + k, "at", (Weighted(power, everyone),)) for k, power in enumerate(powers)
            )
            terms_by_power.append(scaled(weights(both, *pair), weight * snapshot.arithmetic.number(factor)))
        return as_column(added(terms_by_power))

    cuts = with_features(snapshot, steps)[None]
    singular = has_singular_ends(snapshot)
    return only_column(rules.integrated(terms, cuts, snapshot.arithmetic, Scale(1), np.zeros(1, int), singular))
