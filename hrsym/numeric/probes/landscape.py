"""Where the cells' chances have kinks and features: places in z, and straight lines in the plane of two probes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import QUICK_FLOAT, Arithmetic
from hrsym.kernels.types import Array, Expr
from hrsym.model.landmarks import LEVELS, landmarks
from hrsym.numeric.outline import spacing
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic import box
from hrsym.symbolic.cells import moving_paths, place
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import Group, each_point, paths
from hrsym.symbolic.propagator import Path
from hrsym.symbols import x

_ROUNDING = 1e-13  # of a ring: two images that are so close are one
_EASILY_SEEN = 12  # a feature that is narrower than its panel by more than this might fall between the nodes
_CROWDED = 1e-9  # of its place: a landmark's distance from the next, below which it is no cut
_ON_A_CUT = 1e-13  # of its place: a landmark that is so near a cut is on it
_ExactLine = tuple[Expr, Expr]  # slope and intercept


def for_each(group: Group, value: Expr) -> list[Expr]:
    return [value.xreplace(at) for at in each_point(group.columns)] if group.members else [value]


def folded(snapshot: Snapshot, places: list[Expr]) -> Array:
    """In the arithmetic's own numbers: a kink that is rounded to a float would cost digits."""
    if snapshot.gas.in_box and snapshot.time != 0:
        places = [box.fold(place).xreplace({box.room: snapshot.gas.room}) for place in places]
    return snapshot.arithmetic.array([snapshot.arithmetic.number(place) for place in places])


def moving(snapshot: Snapshot) -> list[tuple[Group, int, Path]]:
    """The paths in flight. Straight and Brownian ones are the same at all times, and serve at t = 0 too."""
    time = snapshot.time if snapshot.gas.has_legs else sp.S.One
    return [
        (g, side, path)
        for g in snapshot.groups
        for side in g.sides
        for path, _ in paths(snapshot.gas, g, side, 0, time)
    ]


def repeated(snapshot: Snapshot, places: Array) -> Array:
    """On a ring, with their images."""
    if not snapshot.gas.on_ring:
        return places
    rest = places - snapshot.room * np.floor((places / snapshot.room).astype(float) + _ROUNDING).astype(int)
    rest = np.sort(rest)[np.diff(np.sort(rest).astype(float), prepend=-np.inf) > _ROUNDING * float(snapshot.room)]
    return (snapshot.arithmetic.array(snapshot.features.turns)[:, None] * snapshot.room + rest).ravel()


@lru_cache(maxsize=64)
def kinks(snapshot: Snapshot) -> Array:
    return repeated(snapshot, own_kinks(snapshot))


@lru_cache(maxsize=64)
def own_kinks(snapshot: Snapshot) -> Array:
    """Without their images around a ring."""
    places = [sp.S.Zero, snapshot.gas.room] if snapshot.gas.in_box else []
    for group, _, path in moving(snapshot):
        for start in path.start.ends:
            speeds = [sp.S.Zero] if snapshot.time == 0 else [end.xreplace({x: start}) for end in path.speed_ends]
            places += [place for speed in speeds for place in for_each(group, start + snapshot.time * speed)]
    return np.unique(folded(snapshot, places))


def has_singular_ends(snapshot: Snapshot) -> bool:
    return any(path.start.singular or path.motion.singular for _, _, path in moving(snapshot))


def smooth_scale(snapshot: Snapshot, lo: Array, hi: Array) -> Array:
    """A length over which the one-point fields are smooth between lo and hi, or zero."""
    if snapshot.features.smoothing_width:
        return np.full(len(lo), snapshot.features.smoothing_width)
    landmarks = np.r_[-np.inf, snapshot.features.landmarks, np.inf]
    near = (landmarks[1:] >= lo[:, None]) & (landmarks[:-1] <= hi[:, None])
    is_kinked = np.searchsorted(snapshot.features.kinks, lo) < np.searchsorted(snapshot.features.kinks, hi, "right")
    return np.where(is_kinked, 0, np.where(near, np.diff(landmarks), np.inf).min(axis=1) / 3)


def hidden(landmarks: Array, gaps: Array, cuts: Array) -> Array:
    """Which of these landmarks, whose neighbours are so far away, the nodes between the cuts might miss."""
    ends = np.r_[cuts[0], cuts, cuts[-1]].astype(float)
    return gaps * _EASILY_SEEN < np.diff(ends)[np.searchsorted(ends[1:-1], landmarks)]


def are_apart(landmarks: Array, gaps: Array) -> Array:
    """Which landmarks may be cuts. Nodes that crowd closer to a singular place would read only its rounding."""
    return gaps > _CROWDED * abs(landmarks)


def with_features(snapshot: Snapshot, cuts: Array) -> Array:
    """The cuts, the kinks between them, and enough landmarks to show every feature."""
    all_kinks = kinks(snapshot)
    cuts = np.unique(np.r_[cuts, all_kinks[(all_kinks > cuts.min()) & (all_kinks < cuts.max())]])
    places, gaps = snapshot.features.landmarks, spacing(snapshot.features.landmarks)
    rounding = _ON_A_CUT * (abs(places) + (float(snapshot.room) if snapshot.gas.in_box else 0))
    first, last = (np.searchsorted(cuts.astype(float), places + side * rounding) for side in (-1, 1))
    is_left = are_apart(places, gaps) & (first == last)  # one that is a cut but for rounding would leave a sliver
    while (missed := np.flatnonzero(is_left & hidden(places, gaps, cuts))).size:
        taken = missed[int(len(missed) > 1) :: 3]
        cuts, is_left[taken] = np.unique(np.r_[cuts, snapshot.arithmetic.array(places[taken])]), False
    return cuts


class Lines(NamedTuple):
    """z₂ = slope·z₁ + intercept."""

    slope: Array
    intercept: Array

    def at(self, first: Array) -> Array:
        """Axes: z₁, line."""
        return first[:, None] * self.slope + self.intercept


class Track(NamedTuple):
    """A path whose place at one probe fixes that at the other: a line for each of the group's points."""

    group: Group
    side: int
    path: Path
    lines: Lines


class Plane(NamedTuple):
    """`gaps` are the features' distances in z₂. It is not `charted` if there are kinks on curves or on images."""

    kinks: Lines
    features: Lines
    gaps: Array
    tracks: list[Track]
    charted: bool


def tied_species(probes: Probes) -> set[str]:
    """Those with a walk whose place at one probe fixes that at the other, though neither is certain."""
    names, question, places = set(), (Quantity("source"),) * 2, {place(0), place(1)}
    for group, side in [(g, side) for g in probes.groups for side in g.sides]:
        for path, asked in moving_paths(probes.gas, group, side, question, probes.order):
            if any(places <= delta.free_symbols for delta in probes.formula(group, path, asked).atoms(sp.DiracDelta)):
                names.add(probes.gas.names[group.index])
    return names


def _as_numbers(lines: list[_ExactLine], arithmetic: Arithmetic) -> Lines:
    return Lines(*(arithmetic.array([arithmetic.number(line[k]) for line in lines]) for k in (0, 1)))


def _through_starts(group: Group, path: Path, ratio: Expr) -> list[_ExactLine]:
    """The points that start at an end x₀ of their law lie on z₂ − x₀ = (z₁ − x₀)·t₂/t₁."""
    ends = path.start.ends if ratio != 0 and path.motion.kind != "atom" else ()
    return [(ratio, intercept) for end in ends for intercept in for_each(group, end * (1 - ratio))]


def _at_speeds(path: Path, first: Expr, second: Expr) -> list[_ExactLine]:
    """Those with the speed u = drift + shear·x of an end of its law are at z = x + u·t, at both times."""
    lines = []
    for end in (end for end in path.motion.ends if path.start.kind != "atom" and not end.diff(x).has(x)):
        drift, shear = end.xreplace({x: sp.S.Zero}), end.diff(x)
        if 1 + first * shear != 0:
            slope = (1 + second * shear) / (1 + first * shear)
            lines.append((slope, drift * (second - slope * first)))
    return lines


@lru_cache(maxsize=64)
def plane(probes: Probes) -> Plane:
    (first, second), gas, arithmetic = probes.times, probes.gas, probes.arithmetic
    lapse, ratio = second - first, second / first if first != 0 else sp.S.Zero
    lines, tracks, charted = [(sp.S.One, sp.S.Zero)] * (lapse == 0), [], True
    features: list[tuple[Array, Array]] = []

    if lapse != 0 and gas.has_legs:  # the moves of a flight that lasts the lapse show where the two places are tied
        flown, sign, charted = snapshot_of(gas, abs(lapse), probes.anchor, QUICK_FLOAT), sp.sign(lapse), False
        ends = {end for _, _, path in moving(flown) for end in path.speed_ends if end.is_number}
        lines += [(sp.S.One, lapse * end) for end in sorted(ends)]
        features += [
            (1.0, np.sort(float(sign) * outline.tau * outline.speed_places)) for outline in flown.features.outlines
        ]
    if lapse != 0 and gas.is_brownian:
        features.append((1.0, LEVELS * math.sqrt(2 * float(gas.diffusivity * abs(lapse)))))
    for group, side, path in moving(probes.snapshots[0]) if lapse != 0 and gas.is_ballistic else ():
        start, motion, outline = path.start, path.motion, probes.in_floats.in_flight(group, path).outline
        charted &= not (gas.in_box or any(end.diff(x).has(x) for end in motion.ends))
        through_starts, at_speeds = _through_starts(group, path, ratio), _at_speeds(path, first, second)
        lines += through_starts + at_speeds
        if tied := through_starts * (start.kind == "atom") + at_speeds * (motion.kind == "atom"):
            tracks.append(Track(group, side, path, _as_numbers(tied, arithmetic)))
        if "atom" not in (start.kind, motion.kind):
            features.append((1.0, np.sort(float(lapse) * outline.speed_places)))
            features += [(float(ratio), np.sort(landmarks(start) * float(1 - ratio)))] * (ratio != 0)
    if gas.on_ring:  # the lines of other slopes have too many images
        room, turns = gas.room, [snapshot.features.turns for snapshot in probes.snapshots]
        apart = range(turns[1][0] - turns[0][-1], turns[1][-1] - turns[0][0] + 1)
        lines = [(slope, start + k * room) for slope, start in lines if slope == 1 for k in apart]
        fine = [
            intercepts
            for slope, intercepts in features
            if slope == 1 and len(intercepts) > 1 and spacing(intercepts).min() < float(room)
        ]
        features, charted = [(1.0, places + k * float(room)) for places in fine for k in apart], False
    features = [(np.full(len(places), slope), places) for slope, places in features if len(places) > 1]
    slopes = np.concatenate([[], *(slope for slope, _ in features)])
    places = np.concatenate([[], *(places for _, places in features)])
    gaps = np.concatenate([[], *(spacing(places) for _, places in features)])
    return Plane(_as_numbers(list(dict.fromkeys(lines)), arithmetic), Lines(slopes, places), gaps, tracks, charted)
