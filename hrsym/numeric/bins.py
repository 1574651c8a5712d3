"""The exact density averaged over bins, sawtooth and point masses included.

Each count's term is smooth in z between the fields' kinks, wherever it lands in X. So the terms are expanded in
Legendre polynomials on panels of z, and each polynomial is cut where its rod crosses a bin edge.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hrsym.errors import warn
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.quadrature import legendre_rule
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.machine.threads import thread_map
from hrsym.numeric.counts import pack, whole_laws
from hrsym.numeric.cumulants import euler_root, spread_of
from hrsym.numeric.point_masses import TIE, add_point_masses, count_reach
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.source_bounds import peak_source
from hrsym.numeric.steps import excess_error, steps_at
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import Band

_NODES, _WEIGHTS, _TO_LEGENDRE = legendre_rule(20)
_TO_PRIMITIVE = legendre.legint(np.eye(len(_NODES)), lbnd=-1)  # from one Legendre series to another
ACCURACY = 1e-9  # of the largest density
_WARNING_FROM = 30 * ACCURACY  # the error bounds are worst cases
_FINEST = 1e-12  # the relative width of a panel whose nodes are still distinct from a singular end
_UNSETTLED = 1.0  # of its own weight: the error of a panel that floats cannot split, at a singularity
_MOST_PANELS = 50_000
Request = tuple[int, tuple[int, ...]]  # a moment, and the populations whose density it is
_MOST_KINKS = 100  # that displace the landmarks beside them
_WIDEST_MOVE, _SPARE_MOVE = 4, 3  # of the count's mean across a panel: in standard deviations, and in counts
_ROUNDS = 10  # about so many times are the first panels halved
_BATCH, _OVERHEAD = 8000, 20  # panels times columns in one job, and the columns that a panel's other work is worth


class _Expanded(NamedTuple):
    """The terms on one panel."""

    least: int  # the count of the first
    coefficients: Array  # of their Legendre series. Axes: request, degree, count
    rounding: Array  # for each request


def _grain(snapshot: Snapshot) -> float:
    """The narrowest panel in a box. Even beside the wall at zero, z is rounded as its images are."""
    return _FINEST * float(snapshot.room) if snapshot.gas.in_box and snapshot.time else 0.0


def _mean_and_variance(snapshot: Snapshot, at: Array) -> tuple[Array, Array]:
    """Of the count. It asks for no source, which may be infinite on a kink."""
    spread = spread_of(snapshot, steps_at(snapshot.for_only(_ROUNDS * len(at)), at), len(at))
    return spread.mean, spread.variance


def _range(snapshot: Snapshot, edges: Array) -> Array:
    """The z from which a rod can land between the outer edges."""
    a, ends, outward = snapshot.a, edges[[0, -1]], np.array([-1, 1])
    at, step = euler_root(snapshot, ends, enough=0.1 * a), a
    while a:
        mean, variance = _mean_and_variance(snapshot, at)
        short = (at + a * mean - ends) * outward < a * count_reach(snapshot, variance)
        if not short.any():
            break
        at, step = at + outward * short * step, 1.5 * step
    return np.clip(at, 0, snapshot.room) if snapshot.gas.in_box else at


def _first_panels(snapshot: Snapshot, edges: Array) -> tuple[Array, Array]:
    """Cuts at the fields' features, refined until the count's law moves little across each panel.

    That is not needed where all rods land in one bin. Returns the panels, and that bin or −1 for each.
    """
    lo, hi = _range(snapshot, edges)
    cuts = np.unique(np.clip(np.r_[lo, hi, snapshot.features.landmarks], lo, hi))
    kinks = snapshot.features.kinks[(snapshot.features.kinks >= lo) & (snapshot.features.kinks <= hi)]
    kinks = kinks[np.diff(kinks, prepend=-np.inf) > TIE * (abs(kinks) + hi - lo)]  # two images may differ by rounding
    margins = TIE * (abs(cuts[:, None]) + hi - lo) + _grain(snapshot)
    near_kink = (abs(cuts[:, None] - kinks[:_MOST_KINKS]) < margins).any(axis=1)
    cuts = np.unique(np.r_[lo, hi, cuts[~near_kink], kinks])
    mean, variance = _mean_and_variance(snapshot, cuts)
    while True:
        tick()
        # The variance changes no faster than the mean.
        reach = snapshot.a * count_reach(snapshot, np.maximum(variance[1:], variance[:-1]) + np.diff(mean) / 2)
        places = cuts + snapshot.a * mean
        first, last = (np.searchsorted(edges, end) for end in (places[:-1] - reach, places[1:] + reach))
        deviation = np.sqrt(np.maximum(variance[1:], variance[:-1]).clip(0))
        wide = np.diff(mean) > _WIDEST_MOVE * deviation + _SPARE_MOVE
        wide &= (first != last) & (np.diff(cuts) > TIE * (abs(cuts[1:]) + hi - lo))
        if not wide.any():
            inside = (first != last) | ((first > 0) & (first < len(edges)))
            return np.column_stack([cuts[:-1], cuts[1:]])[inside], np.where(first == last, first - 1, -1)[inside]
        middles, places = ((cuts[1:] + cuts[:-1]) / 2)[wide], np.flatnonzero(wide) + 1
        new_mean, new_variance = _mean_and_variance(snapshot, middles)
        cuts, mean, variance = (
            np.insert(old, places, new) for old, new in ((cuts, middles), (mean, new_mean), (variance, new_variance))
        )


def _expanded(snapshot: Snapshot, panels: Array, whole: Array, requests: list[Request]) -> list[_Expanded]:
    """A panel that lands `whole` in one bin has one term, the points' own density."""
    at = (panels.mean(axis=1)[:, None] + np.diff(panels) / 2 * _NODES).ravel()
    everyone = steps_at(snapshot, at, *requests[0])  # one kernel gives the chances and the first sources
    mean, _, variance = (cumulant.reshape(len(panels), -1) for cumulant in spread_of(snapshot, everyone, len(at)))
    centres = np.rint(mean.mean(axis=1)).astype(int)
    reaches = np.ceil(count_reach(snapshot, variance.max(axis=1)) + np.ptp(mean, axis=1)).astype(int)
    series: list[list[Array]] = [[] for _ in panels]
    errors = np.zeros((len(panels), len(requests)))
    misplaced = excess_error(everyone, least_spread=1)  # the share of rods that a wrong chance moves
    for column, (moment, chosen) in enumerate(requests):
        free = Estimate(*np.zeros((2, len(at))))
        for steps in everyone:
            if column:
                sides, wanted = steps.group.sides if steps.group.index in chosen else (), [Quantity("source", moment)]
                steps.sources = {side: snapshot.fields(steps.group, side, wanted, at)[0] for side in sides}
            for value, error_scale in steps.sources.values():
                free = Estimate(
                    free.value + value.sum(axis=1) * steps.copies,
                    free.error_scale + abs(error_scale).sum(axis=1) * steps.copies,
                )
        error_scale = free.error_scale + abs(free.value) * misplaced
        errors[:, column] = error_scale.reshape(len(panels), -1) @ _WEIGHTS / 2 * snapshot.arithmetic.eps
        packed = pack(everyone, len(at), snapshot.arithmetic)
        for k, (centre, reach) in enumerate(zip(centres, reaches)):
            rows = slice(k * len(_NODES), (k + 1) * len(_NODES))
            terms = free.value[rows, None] if whole[k] else whole_laws(packed, rows, centre, reach)
            series[k].append(_TO_LEGENDRE @ terms)
    return list(map(_Expanded, centres - reaches, map(np.array, series), errors))


def _deposit(totals: Array, edges: Array, a: float, panel: Array, least: int, coefficients: Array) -> None:
    """Add to each bin the integral of each count's term over the z with z + a·n in that bin."""
    half, centres = (panel[1] - panel[0]) / 2, panel.mean() + a * (least + np.arange(coefficients.shape[1]))
    primitive = _TO_PRIMITIVE @ coefficients * half
    first = max(np.searchsorted(edges, centres[0] - half) - 1, 0)
    near = edges[first : np.searchsorted(edges, centres[-1] + half, "right") + 1]
    y = (near[:, None] - centres) / half
    below = (y >= 1) @ primitive.sum(axis=0)
    edge, term = np.nonzero(abs(y) < 1)
    below += np.bincount(edge, legendre.legval(y[edge, term], primitive[:, term], tensor=False), len(near))
    totals[first : first + len(near) - 1] += np.diff(below)


def bin_averages(snapshot: Snapshot, edges: Array, requests: list[Request]) -> Array:
    """One row of averages for each request. They share the work on the count's law."""
    edges, finest = edges - float(snapshot.gas.offset), np.diff(edges).min()
    totals = np.zeros((len(requests), len(edges) - 1))
    observed = [group for group in snapshot.groups if any(group.index in chosen for _, chosen in requests)]
    paths = (path for group in observed for side in group.sides for path, _ in snapshot.paths(group, side))
    panels, homes = np.zeros((2, 0)) if all(path.has_point_mass for path in paths) else _first_panels(snapshot, edges)
    highest = peak_source(snapshot, 0, snapshot.gas.select(None))
    peaks = np.array([peak_source(snapshot, *request) for request in requests]) / (1 + snapshot.a * highest) + 1e-300
    unmet = np.zeros(len(requests))
    narrowest = _grain(snapshot) + TIE**4 * finest
    while len(panels):
        count = min(len(panels), 2 + len(panels) * (snapshot.columns + _OVERHEAD) // _BATCH)
        batches = np.array_split(np.arange(len(panels)), count)
        jobs = [(snapshot, panels[rows], homes[rows] >= 0, requests) for rows in batches]
        by_batch, again = thread_map(lambda job: _expanded(*job), jobs), []
        for (lo, hi), home, (least, coefficients, rounding) in zip(panels, homes, chain(*by_batch)):
            tick()
            share = (hi - lo) / (finest if home < 0 else edges[home + 1] - edges[home])
            error = abs(coefficients[:, -2:]).max(axis=(1, 2)) * (min(1, share) if home < 0 else share)
            if (error > np.maximum(ACCURACY * peaks, rounding * share)).any():
                if hi - lo > _FINEST * max(abs(lo), abs(hi)) + narrowest and len(panels) < _MOST_PANELS:
                    again += [((lo, (lo + hi) / 2), home), (((lo + hi) / 2, hi), home)]
                    continue
                landing = snapshot.a * (least + np.arange(coefficients.shape[2]))
                seen = (home >= 0) | ((hi + landing >= edges[0]) & (lo + landing <= edges[-1]))
                unmet += _UNSETTLED * abs(coefficients[:, 0, seen]).sum(axis=1) * share
            unmet = np.maximum(unmet, rounding * min(1, share))
            for total, terms in zip(totals, coefficients):
                if home < 0:
                    _deposit(total, edges, snapshot.a, np.array([lo, hi]), least, terms)
                else:
                    total[home] += terms[0, 0] * (hi - lo)
        panels = np.reshape([ends for ends, _ in again], (-1, 2))
        homes = np.array([home for _, home in again], int)
    for row, request in enumerate(requests):
        unmet[row] += add_point_masses(snapshot, totals[row], edges, *request) / finest
        if isinstance(request[0], Band) or request[0] % 2 == 0:  # in a far tail, rounding may leave a negative mass
            totals[row] = np.maximum(totals[row], 0)
    snapshot.require_finite(np.r_[totals.ravel(), unmet])
    if (unmet > _WARNING_FROM * np.maximum(peaks, abs(totals / np.diff(edges)).max(axis=1))).any():
        warn(f"a bin average is good only to {unmet.max() * 1.1:.1e} absolute: is a law singular there?")
    return totals / np.diff(edges)
