"""Rough facts about a path at one time, in floats: where its features are, and which representation converges."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.survey import as_function, features
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.model import landmarks as pieces
from hrsym.model.laws import own_velocity
from hrsym.model.pieces import Piece
from hrsym.model.tails import is_integrable, tail_power
from hrsym.symbolic import box
from hrsym.symbolic.fields import View, has_modes
from hrsym.symbolic.propagator import Path
from hrsym.symbolic.walks import SAMPLED_DEPTH, Walked
from hrsym.symbols import x

_MUCH_NARROWER = 0.01  # a ratio of two widths
_SAMPLE_STARTS = 9  # at which a curve that depends on x is resolved
_STEEPEST_TAPERED = -30  # a tail that falls faster than this power needs no taper
_MOST_STARTS = 200  # at which any other law of u is looked at
_SHORTEST_FLIGHT = 1e-4  # of the starts' distance from zero: a narrower spread is integrated over u
_FOCUSED = 1e-14  # of 1 + τ·∂u/∂x, below which the points have met
_MODES_FROM = 2  # π times the flight's spread over the box's length
_SPARE_MODE_DEPTH = 40  # e-folds
SPARE_IMAGE_DEPTH = 15  # e-folds below what matters, from which a speed's image is left out


@dataclass(frozen=True, eq=False)
class Outline:
    path: Path
    tau: float
    points: Array  # the starts of a quenched group
    velocities: Array = None  # of those points, if they are listed

    @property
    def _is_listed(self) -> bool:
        return bool(self.path.motion.loc == own_velocity)

    @cached_property
    def start_ends(self) -> Array:
        return self.points if self.points.size else np.array([float(end) for end in self.path.start.ends])

    @cached_property
    def start_places(self) -> Array:
        """Starts that between them show every feature of the position law, and of how the velocities vary."""
        if self.points.size:
            return np.unique(self.points)
        start, landmarks = self.path.start, pieces.landmarks(self.path.start)
        lo, hi = map(as_typed, landmarks[[0, -1]]) if is_integrable(start) else (start.lo, start.hi)
        varying = self.path.motion.parts_in_x if start.kind != "atom" else ()
        return np.unique(np.concatenate([landmarks, *(features(expr, x, lo, hi) for expr in varying)]))

    def local(self, value: Expr, starts: Array) -> Array:
        """A parameter of the law of u, at these starts."""
        return as_function(value, x)(starts) if value.has(x) else np.full(len(starts), float(value))

    @cached_property
    def _sampled_motions(self) -> tuple[Array, list[Piece]]:
        """Some starts, and the law of u at each."""
        motion, starts = self.path.motion, self.start_places
        if not sp.Tuple(*motion.expressions[1:]).has(x):
            return starts[:1], [motion]
        if self.path.start.kind != "atom":
            starts = np.r_[(starts[1:] + starts[:-1]) / 2, pieces.inner_places(self.path.start)]
        if motion.kind == "curve" or len(starts) > _MOST_STARTS:
            count = _SAMPLE_STARTS if motion.kind == "curve" else _MOST_STARTS
            starts = np.quantile(starts, np.linspace(0, 1, count), method="nearest")
        return np.unique(starts), [motion.at_start(as_typed(start)) for start in np.unique(starts)]

    @property
    def speed_places(self) -> Array:
        """Speeds that show the features of the law of u, at a typical start."""
        motions = self._sampled_motions[1]
        return pieces.landmarks(motions[len(motions) // 2])

    @cached_property
    def kinks(self) -> Array:
        """The z at which the path's fields are not smooth."""
        ends = self.start_ends
        if self._is_listed:
            return ends + self.tau * self.velocities
        return np.concatenate([[], *(ends + self.tau * self.local(end, ends) for end in self.path.speed_ends)])

    def _speeds(self, starts: Array) -> Array:
        """Speeds that show the features of the law of u. Axes: start, speed."""
        motion = self.path.motion
        ends = [self.local(end, starts) for end in motion.ends]
        if motion.kind == "curve":
            sampled, motions = self._sampled_motions
            count = max(len(pieces.landmarks(law)) for law in motions)
            table = np.array([np.quantile(pieces.landmarks(law), np.linspace(0, 1, count)) for law in motions])
            return np.sort(np.column_stack([*ends, table[np.searchsorted(sampled, starts).clip(0, len(sampled) - 1)]]))
        loc, scale = self.local(motion.loc, starts), self.local(motion.scale, starts)
        around = [loc + level * scale for level in pieces.LEVELS[1:-1]] if motion.kind == "normal" else []
        return np.sort(np.column_stack([*ends, *around]))

    @cached_property
    def landmarks(self) -> Array:
        """Values of z that between them show every feature of the fields."""
        if self._is_listed:
            return np.unique(self.kinks)
        starts, speeds = self.start_places, self._speeds(self.start_places)
        is_finite = np.isfinite(self.tau * speeds).all(axis=1)
        starts, speeds = starts[is_finite], speeds[is_finite]
        arrivals, motions = starts[:, None] + self.tau * speeds, self._sampled_motions[1]
        speed_ends = [self.local(end, starts)[:, None] for end in self.path.motion.ends]
        is_last_speed, speed_crowds = _at_and_beside(speeds, speed_ends, motions[len(motions) // 2])
        is_last_start, start_crowds = _at_and_beside(starts[:, None], self.start_ends, self.path.start)
        # A feature of the fields is no finer than the coarser of the two that make it. An end is the finest of all.
        grain = np.maximum(
            spacing(arrivals) * (~is_last_start | speed_crowds), spacing(arrivals.T).T * (~is_last_speed | start_crowds)
        ).ravel()
        grain = 2 ** np.floor(np.log2(np.maximum(grain, 3 * self.smoothing_width) + 1e-300))
        cells = np.floor((arrivals.ravel() - np.median(arrivals)) / grain)
        cells = np.where(np.isfinite(cells), cells, arrivals.ravel())
        _, kept = np.unique(np.column_stack([grain, cells]), axis=0, return_index=True)
        return np.unique(np.r_[arrivals.ravel()[kept], arrivals.min(), arrivals.max()])

    @cached_property
    def smoothing_width(self) -> float:
        """The width of a Gaussian by which the fields are known to be smoothed, or zero."""
        start, motion = self.path.start, self.path.motion
        if motion.depends_on_x:
            return 0.0
        widths = [float(p.scale) * k for p, k in ((start, 1), (motion, self.tau)) if p.kind == "normal" and not p.ends]
        return math.hypot(*widths)

    @cached_property
    def over_starts(self) -> bool | None:
        """Quadrature rounds best over the narrower law. Otherwise z should stand in the smoother one."""
        start, motion = self.path.start, self.path.motion
        if "atom" in (start.kind, motion.kind):
            return None
        motions = self._sampled_motions[1]
        start_width, motion_width = pieces.width(start), self.tau * np.median([pieces.width(law) for law in motions])
        if start_width < _MUCH_NARROWER * motion_width:
            return True
        if motion.depends_on_x:
            return bool(motion_width > _SHORTEST_FLIGHT * abs(self.start_places).max())
        if motion_width < _MUCH_NARROWER * start_width < math.inf:
            return False
        if start.singular or motion.singular or "curve" not in (start.kind, motion.kind):
            return None
        if (lighter := self.path.lighter) is not None:
            return lighter is start
        return pieces.finest(start) < self.tau * pieces.finest(motion)

    def view(self, room: float, arithmetic: Arithmetic) -> tuple[View, dict[Expr, float]]:
        """The representation to use, and the terms of it to keep."""
        start, motion = self.path.start, self.path.motion
        if motion.kind == "atom" and start.kind != "atom" and abs(1 + self.tau * self._slope()) < _FOCUSED:
            raise ModelError(f"at this time every point with velocity {motion.loc} is at one place: choose another t")
        if math.isinf(room):
            return View("none", self.over_starts), {}
        if has_modes(self.path) and (decay := math.pi * float(motion.scale) * self.tau / room) > _MODES_FROM:
            last = math.ceil(math.sqrt(4 + 2 * (arithmetic.depth + _SPARE_MODE_DEPTH) / decay**2))
            return View("modes"), {box.first: 1, box.last: last}
        period = 2 * room / self.tau  # in u
        if self.path.is_plain and tail_power(motion) > _STEEPEST_TAPERED:
            taper, widths = period * math.sqrt(arithmetic.depth) / math.pi, math.sqrt(arithmetic.depth)
            reach = self._last_fine_speed(period * arithmetic.depth) + widths * taper
            last = math.ceil((reach + widths * taper) / period) + 1
            within("box images", 2 * last, "ask for an earlier time")
            kept = {box.first: -last, box.last: last, box.reach: reach, box.taper: taper}
            return View("tapered", self.over_starts), kept
        slow, fast = self.speed_range(arithmetic.depth + SPARE_IMAGE_DEPTH)
        within("box images", (fast - slow) / period, "ask for an earlier time")
        kept = {box.first: math.floor(slow / period) - 1, box.last: math.ceil(fast / period) + 1}
        return View("images", self.over_starts), kept

    def _last_fine_speed(self, scale: float) -> float:
        """The greatest |u| at which the law of u still has a feature finer than this scale."""
        fastest = 0.0
        for motion in self._sampled_motions[1]:
            places = pieces.landmarks(motion)
            fine = spacing(places) < scale / 4
            fastest = max(fastest, abs(places[fine]).max(initial=0), *(abs(float(end)) for end in motion.ends))
        return fastest

    def _slope(self) -> float:
        slope = self.path.motion.loc.diff(x)
        return float(slope) if slope.is_number else 0.0

    def speed_range(self, depth: float) -> tuple[float, float]:
        """The u outside which the density is below exp(−depth) of its peak."""
        if self._is_listed:
            return self.velocities.min(), self.velocities.max()
        ranges = [pieces.reach(motion, depth) for motion in self._sampled_motions[1]]
        return float(np.nanmin(ranges)), float(np.nanmax(ranges))


class MixedOutline(Outline):
    """Of a path that is a mean of plain ones: what some of those have between them."""

    @cached_property
    def _samples(self) -> list[Outline]:
        assert isinstance(self.path, Walked)
        return [Outline(Path(self.path.start, motion), self.tau, self.points) for motion in self.path.samples]

    @property
    def speed_places(self) -> Array:
        return _thinned([sample.speed_places for sample in self._samples])

    @cached_property
    def landmarks(self) -> Array:
        return np.unique(np.r_[_thinned([sample.landmarks for sample in self._samples]), self.kinks])

    @cached_property
    def smoothing_width(self) -> float:
        return min(sample.smoothing_width for sample in self._samples)

    over_starts = None

    def speed_range(self, depth: float) -> tuple[float, float]:
        """The samples span the outer draws to a fixed depth, and a Gaussian among them reaches farther."""
        ranges = np.array([sample.speed_range(depth) for sample in self._samples])
        middle, half = (ranges.max() + ranges.min()) / 2, np.ptp(ranges) / 2 * max(1, depth / SAMPLED_DEPTH)
        return middle - half, middle + half


def _thinned(lists: list[Array]) -> Array:
    """The places of all lists, less those that lie closer to another than their own list's spacing asks."""
    places, grain = np.concatenate(lists), np.concatenate([spacing(listed) for listed in lists])
    grain = 2 ** np.floor(np.log2(grain + 1e-300))
    cells = np.where(grain > 1e-200, np.floor(places / np.maximum(grain, 1e-200)), places)
    kept = np.unique(np.column_stack([grain, cells]), axis=0, return_index=True)[1]
    return np.unique(np.r_[places[kept], places.min(), places.max()])


def outline_of(path: Path, tau: float, points: Array, velocities: Array) -> Outline:
    return (MixedOutline if isinstance(path, Walked) and path.is_mixed else Outline)(path, tau, points, velocities)


def _at_and_beside(places: Array, ends: Iterable[Array], law: Piece) -> tuple[Array, Array]:
    """Which places are ends, and which only crowd towards a singular one: those show no feature of their own."""
    if law.kind == "atom":
        return np.ones(places.shape, bool), np.zeros(places.shape, bool)
    distance = reduce(np.minimum, (abs(places - end) for end in ends), np.full(places.shape, np.inf))
    return distance == 0, (distance > 0) & (distance < (_MUCH_NARROWER * pieces.width(law) if law.singular else 0))


def spacing(places: Array) -> Array:
    """The distance from each place to its nearer neighbour along the first axis, or zero if it has none."""
    if len(places) < 2:
        return 0 * places
    gaps = abs(np.diff(places, axis=0))
    return np.minimum(np.r_[gaps[:1], gaps], np.r_[gaps, gaps[-1:]])
