"""Rough facts about a path at one time, in floats: where its features are, and which representation converges."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.quadrature import LEVELS
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.model.laws import tail_power
from hrsym.model.pieces import Piece, u
from hrsym.model.survey import as_function, scan_points
from hrsym.symbolic import box
from hrsym.symbolic.fields import View, has_modes
from hrsym.symbolic.propagator import Path
from hrsym.symbols import x


@dataclass(frozen=True, eq=False)
class Outline:
    path: Path
    tau: float
    points: Array  # the starts of a quenched group

    @cached_property
    def start_ends(self) -> Array:
        return self.points if self.points.size else np.array([float(end) for end in self.path.start.ends])

    @cached_property
    def start_places(self) -> Array:
        """Starts that between them show every feature of the position law."""
        start = self.path.start
        around = [float(centre) + float(width) * level for centre, width in start.features for level in LEVELS]
        inside = np.clip(around, float(start.lo), float(start.hi))
        return np.unique(np.r_[self.start_ends, inside] if self.start_ends.size or around else [0.0])

    def local(self, value: Expr, starts: Array) -> Array:
        """A parameter of the law of u, at these starts."""
        return as_function(value, x)(starts) if value.has(x) else np.full(len(starts), float(value))

    @cached_property
    def kinks(self) -> Array:
        """The z at which the path's fields are not smooth."""
        ends = self.start_ends
        return np.concatenate([[], *(ends + self.tau * self.local(end, ends) for end in self.path.motion.ends)])

    @cached_property
    def landmarks(self) -> Array:
        """Values of z that between them show every feature of the fields."""
        motion, starts = self.path.motion, self.start_places
        speeds = [self.local(end, starts) for end in motion.ends]
        for centre, width in motion.features:
            speeds += [self.local(centre, starts) + level * self.local(width, starts) for level in (-9, -3, 0, 3, 9)]
        found = np.concatenate([starts + self.tau * speed for speed in speeds])
        found = np.sort(found[np.isfinite(found)])
        grain = max(self.blur, self.tau * self._width(motion) if motion.kind == "normal" else 0)
        if not 0 < grain < math.inf:
            return found
        return found[np.unique(np.floor((found - found[0]) / (3 * grain)), return_index=True)[1]]  # none is finer

    @cached_property
    def blur(self) -> float:
        """The width of a Gaussian by which the fields are known to be smoothed, or zero."""
        start, motion = self.path.start, self.path.motion
        if motion.depends_on_x:
            return 0.0
        widths = [float(p.scale) * k for p, k in ((start, 1), (motion, self.tau)) if p.kind == "normal" and not p.ends]
        return math.hypot(*widths)

    def _width(self, piece: Piece) -> float:
        widths = [width for _, width in piece.features[:1]] + [piece.hi - piece.lo] * (len(piece.ends) == 2)
        return float(np.nanmin([np.inf, *(np.median(self.local(width, self.start_places)) for width in widths)]))

    def view(self, room: float, ar: Arithmetic) -> tuple[View, dict[Expr, float]]:
        """The representation to use, and the terms of it to keep."""
        start, motion = self.path.start, self.path.motion
        if motion.kind == "atom" and start.kind != "atom" and abs(1 + self.tau * self._slope()) < 1e-14:
            raise ModelError(f"at this time every point with velocity {motion.loc} is at one place: choose another t")
        spread = "atom" not in (start.kind, motion.kind)
        narrow = spread and self._width(start) < 0.01 * self.tau * self._width(motion)
        if math.isinf(room):
            return View("none", narrow), {}
        if has_modes(self.path) and (decay := math.pi * float(motion.scale) * self.tau / room) > 2:
            return View("modes"), {box.first: 1, box.last: math.ceil(math.sqrt(4 + 2 * (ar.depth + 40) / decay**2))}
        period = 2 * room / self.tau  # in u
        if tail_power(motion) > -30:
            taper, widths = period * math.sqrt(ar.depth) / math.pi, math.sqrt(ar.depth)
            reach = max(map(abs, self.speed_range(4.0))) + widths * taper
            last = math.ceil((reach + widths * taper) / period) + 1
            within("box images", 2 * last, "ask for an earlier time")
            return View("tapered", narrow), {box.first: -last, box.last: last, box.reach: reach, box.taper: taper}
        slow, fast = self.speed_range(ar.depth + 15)
        within("box images", (fast - slow) / period, "ask for an earlier time")
        return View("images", narrow), {
            box.first: math.floor(slow / period) - 1,
            box.last: math.ceil(fast / period) + 1,
        }

    def _slope(self) -> float:
        slope = self.path.motion.loc.diff(x)
        return float(slope) if slope.is_number else 0.0

    def speed_range(self, depth: float) -> tuple[float, float]:
        """The u outside which the density is below exp(−depth) of its peak."""
        motion, starts = self.path.motion, self.start_places
        if motion.depends_on_x and self.path.start.kind != "atom":
            starts = np.linspace(starts[0], starts[-1], 35)[1:-1]
        speeds = [self.local(end, starts) for end in motion.ends]
        if motion.kind == "normal":
            lo, hi, loc, scale = (self.local(part, starts) for part in (motion.lo, motion.hi, motion.loc, motion.scale))
            speeds += [np.clip(np.clip(loc, lo, hi) + side * math.sqrt(2 * depth) * scale, lo, hi) for side in (-1, 1)]
        elif motion.kind == "curve":
            for start in starts[:: max(1, len(starts) // 8)] if motion.depends_on_x else starts[:1]:
                shape, lo, hi = sp.Tuple(motion.shape, motion.lo, motion.hi).xreplace({x: sp.Float(start)})
                grid = scan_points(shape, float(lo), float(hi))
                values = np.nan_to_num(as_function(shape, u)(grid), posinf=0)
                speeds.append(1.1 * grid[values > values.max() * math.exp(-depth)])
        return float(np.nanmin(np.concatenate(speeds))), float(np.nanmax(np.concatenate(speeds)))
