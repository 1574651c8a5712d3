"""The exact density averaged over bins, sawtooth and point masses included.

Each count's term is smooth in z between the fields' kinks, wherever it lands in X. So the terms are expanded in
Legendre polynomials on panels of z, and each polynomial is cut where its rod crosses a bin edge.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from hrsym.errors import ModelError, warn
from hrsym.machine.threads import thread_map
from hrsym.model.values import Array
from hrsym.numeric.arithmetic import Estimate
from hrsym.numeric.counts import pack, whole_laws
from hrsym.numeric.cumulants import count_spread, euler_root
from hrsym.numeric.kernel import kernel_of
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import box
from hrsym.symbolic.groups import Group, has_point_mass, point_mass
from hrsym.symbolic.integrals import closed
from hrsym.symbolic.propagator import tau

_NODES, _WEIGHTS = legendre.leggauss(20)
_TO_LEGENDRE = (legendre.legvander(_NODES, 19) * _WEIGHTS[:, None] * (np.arange(20) + 0.5)).T
ACCURACY = 1e-9  # of the largest density


def _reach(snapshot: Snapshot, variance: Array) -> Array:
    """How far from its mean the count can be found."""
    return np.minimum(7.5 * np.sqrt(abs(variance)) + 16, snapshot.count_range[1] - snapshot.count_range[0] + 2)


def _range(snapshot: Snapshot, edges: Array) -> Array:
    """The z from which a rod can land between the outer edges."""
    a, ends, outward = snapshot.a, edges[[0, -1]], np.array([-1, 1])
    found, step = euler_root(snapshot, ends, enough=0.1 * a), a
    while a:
        mean, _, variance = count_spread(snapshot, found)
        short = (found + a * mean - ends) * outward < a * _reach(snapshot, variance)
        if not short.any():
            break
        found, step = found + outward * short * step, 1.5 * step
    return np.clip(found, 0, snapshot.room) if snapshot.gas.in_box else found


def _first_panels(snapshot: Snapshot, edges: Array) -> Array:
    """Cuts at the fields' features, refined until the count's law moves little across each panel."""
    lo, hi = _range(snapshot, edges)
    cuts = np.unique(np.clip(np.r_[lo, hi, snapshot.kinks, snapshot.landmarks], lo, hi))
    mean, _, variance = count_spread(snapshot, cuts)
    for _ in range(30):
        wide = np.diff(mean) > 4 * np.sqrt(np.maximum(variance[1:], variance[:-1]).clip(0)) + 3
        wide &= np.diff(cuts) > 1e-9 * (hi - lo)
        if not wide.any():
            break
        middles, places = ((cuts[1:] + cuts[:-1]) / 2)[wide], np.flatnonzero(wide) + 1
        new_mean, _, new_variance = count_spread(snapshot, middles)
        cuts, mean, variance = (
            np.insert(old, places, new) for old, new in ((cuts, middles), (mean, new_mean), (variance, new_variance))
        )
    return np.column_stack([cuts[:-1], cuts[1:]])


def _expanded(snapshot: Snapshot, panels: Array, moment: int, chosen: tuple[int, ...]) -> list[tuple[int, Array]]:
    """For each panel, the least count, and the terms' Legendre coefficients (degree, count)."""
    at = panels.mean(axis=1)[:, None] + np.diff(panels) / 2 * _NODES
    mean, _, variance = (part.reshape(len(panels), -1) for part in count_spread(snapshot, at[:, [0, 9, -1]].ravel()))
    packed = pack(snapshot.steps(at.ravel(), moment, chosen), at.size, snapshot.ar)
    found = []
    for k in range(len(panels)):
        centre, reach = round(mean[k, 1]), math.ceil(_reach(snapshot, variance[k].max()) + np.ptp(mean[k]))
        laws = whole_laws(packed, slice(k * len(_NODES), (k + 1) * len(_NODES)), centre, reach)
        found.append((centre - reach, _TO_LEGENDRE @ laws))
    return found


def _deposit(totals: Array, edges: Array, a: float, panel: Array, least: int, coefficients: Array) -> None:
    half, centres = (panel[1] - panel[0]) / 2, panel.mean() + a * (least + np.arange(coefficients.shape[1]))
    primitive = legendre.legint(coefficients, lbnd=-1) * half
    first = max(np.searchsorted(edges, centres[0] - half) - 1, 0)
    near = edges[first : np.searchsorted(edges, centres[-1] + half, "right") + 1]
    y = (near[:, None] - centres) / half
    below = (y >= 1) @ primitive.sum(axis=0)
    edge, term = np.nonzero(abs(y) < 1)
    below += np.bincount(edge, legendre.legval(y[edge, term], primitive[:, term], tensor=False), len(near))
    totals[first : first + len(near) - 1] += np.diff(below)


def bin_averages(snapshot: Snapshot, edges: Array, moment: int, chosen: tuple[int, ...]) -> Array:
    edges = edges - float(snapshot.gas.offset)
    totals, panels, peak = np.zeros(len(edges) - 1), _first_panels(snapshot, edges), 0.0
    for depth in range(61):
        if not len(panels):
            break
        batches = np.array_split(panels, min(len(panels), 2 + len(panels) * (snapshot.columns + 20) // 8000))
        found = [one for part in thread_map(lambda b: _expanded(snapshot, b, moment, chosen), batches) for one in part]
        scale = snapshot.peak_source(moment, chosen) / (1 + snapshot.a * snapshot.peak_source(0, snapshot.gas.select(None)))
        peak = max(peak, scale, *(abs(c[0]).max() for _, c in found if not depth))
        again = []
        for panel, (least, coefficients) in zip(panels, found):
            width = panel[1] - panel[0]
            error = abs(coefficients[-2:]).max() * min(1, width / np.diff(edges).min())
            if error <= ACCURACY * peak or depth == 60 or len(panels) > 50_000:
                _deposit(totals, edges, snapshot.a, panel, least, coefficients)
                if error > 1000 * ACCURACY * peak:
                    warn(f"a bin average is good only to {error / peak:.0e} of the peak: is a law singular?")
            else:
                again += [(panel[0], panel.mean()), (panel.mean(), panel[1])]
        panels = np.array(again)
    _add_point_masses(snapshot, totals, edges, moment, chosen)
    snapshot.require_finite(totals)
    return totals / np.diff(edges)


def _point_masses(snapshot: Snapshot, moment: int) -> list[tuple[Group, int, int, float, float]]:
    """The group, side, column, z and weight of each point whose path is certain."""
    found = []
    for group in snapshot.groups:
        for side in group.sides:
            for path, power in snapshot.paths(group, side, moment):
                if has_point_mass(path):
                    generic, _, values = snapshot.prepared(group, path)
                    start, speed, weight = point_mass(generic, power)
                    end = start + tau * speed
                    if snapshot.gas.in_box and snapshot.time:
                        end, weight = box.fold(end), weight * box.direction(end) ** power
                    places, weights = (e.value for e in kernel_of(end, closed(weight))(values, snapshot.ar))
                    pairs = np.column_stack(np.broadcast_arrays(places, weights, np.zeros(len(group.members) or 1))[:2])
                    found += [(group, side, column, at, w) for column, (at, w) in enumerate(pairs)]
    return found


def _add_point_masses(snapshot: Snapshot, totals: Array, edges: Array, moment: int, chosen: tuple[int, ...]) -> None:
    certain = sorted((mass for mass in _point_masses(snapshot, 0) if mass[4]), key=lambda mass: mass[3])
    ties = [one[3] for one, other in pairwise(certain) if other[3] - one[3] < 1e-12 and one[:3] != other[:3]]
    ties += [at for group, _, _, at, _ in certain if group.kind == "annealed" and group.count > 1]
    if ties and snapshot.a:
        raise ModelError(f"several points meet at z = {ties[0]:.6g}, so their order is open: choose a slightly different t")
    for group, side, column, at, weight in _point_masses(snapshot, moment):
        if group.index in chosen:
            everyone = snapshot.steps(np.array([at]))
            own = next(steps for steps in everyone if steps.group is group)
            source = np.where(np.arange(own.plus.shape[1]) == column, weight, 0.0)[None]
            own.sources[side] = Estimate(source, source)
            mean = sum((steps.plus - steps.minus).sum() * steps.copies for steps in everyone)
            variance = sum((s.plus + s.minus).sum() * s.copies for s in everyone)
            reach = math.ceil(_reach(snapshot, variance))
            (law,) = whole_laws(pack(everyone, 1, snapshot.ar), slice(1), round(mean), reach)
            bins = np.searchsorted(edges, at + snapshot.a * (round(mean) + np.arange(-reach, reach + 1)), "right")
            totals += np.bincount(bins, law, len(edges) + 1)[1:-1]
