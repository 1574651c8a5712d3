"""Where an endless Poisson population is cut off, and a bound on the chance that the cut changes a sample."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import ndtr

from hrsym.errors import warn
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.survey import as_function, features
from hrsym.kernels.types import Array
from hrsym.model.flights import Flight, start_velocity, steps
from hrsym.model.gas import Gas
from hrsym.model.landmarks import landmarks
from hrsym.model.legs import extent
from hrsym.model.pieces import u
from hrsym.model.populations import Poisson
from hrsym.simulation.sampling import DRAWING, sampler
from hrsym.symbols import x

_GOAL, _MOST_POINTS, _FIRST_POINTS = 1e-9, 1e6, 100
_RAREST_NOISE = 40  # e-folds


class Window(NamedTuple):
    lo: float = -np.inf
    hi: float = np.inf
    error: float = 0.0  # bounds the expected number of left-out points that would have mattered, in one sample
    drawing: int = DRAWING


def _density(population: Poisson, at: Array) -> Array:
    values = (
        np.where((at >= float(p.lo)) & (at < float(p.hi)), as_function(p.pdf(u), u)(at), 0) for p in population.starts
    )
    return np.nan_to_num(sum(values, 0 * at))


@lru_cache(maxsize=16)
def _features(population: Poisson) -> Array:
    varying = {part for piece in population.velocity.pieces for part in piece.parts_in_x}
    places = [*map(landmarks, population.starts), *(features(part, x, -sp.oo, sp.oo) for part in varying)]
    return np.concatenate([[], *places])


def _speeds_short_of(flight: Flight, time: float, way: float, distances: Array) -> tuple[Array, Array]:
    """For each distance, a range of velocities with which no point goes so far this way, but for the rarest noise."""
    speeds = np.r_[0, np.geomspace(1e-30, 1e30, 2400)]
    farthest = np.full((2, len(speeds)), -np.inf)
    for step in steps(flight, as_typed(time)):
        move = as_function(way * step.displacement, start_velocity, *(draw.symbol for draw in step.draws))
        for noises in product(*(extent(draw.piece, _RAREST_NOISE) for draw in step.draws)):
            farthest = np.maximum(farthest, move(np.outer([-1, 1], speeds), *noises))
    short = [np.searchsorted(np.maximum.accumulate(row), distances) - 1 for row in farthest]
    is_open = np.min(short, axis=0) >= 0
    return np.where(is_open, -speeds[short[0]], np.inf), np.where(is_open, speeds[short[1]], np.inf)


def _arrivals(
    gas: Gas, population: Poisson, time: float, edge: float, target: float, scale: float, drawing: int
) -> float:
    """About how many points start beyond the edge and pass the target, rounded up."""
    side = np.sign(edge - target)
    starts = edge + side * np.r_[0, np.geomspace(1e-3, 1e15, 600)] * scale
    if not time:
        return 0.0
    if drawing > 1:  # a distant hot spot or cloud sends more than its surroundings
        beyond = (places := _features(population))[(places - edge) * side > 0]
        starts = np.sort(np.r_[starts, beyond])
    if gas.has_legs:
        slow, fast = _speeds_short_of(gas.flight, time, -side, abs(target - starts))
        law = sampler(population.velocity, normalised=True, drawing=drawing)
        chance = np.minimum(law.mass(starts, below=slow) + law.mass(starts, above=fast), 1)
    elif gas.is_ballistic:
        needed = {"below" if side > 0 else "above": (target - starts) / time}
        chance = sampler(population.velocity, normalised=True, drawing=drawing).mass(starts, **needed)
    else:
        chance = ndtr(-abs(starts - target) / np.sqrt(2 * float(gas.diffusivity) * time))
    arriving = np.nan_to_num(chance) + 0 * starts
    arriving[arriving != 0] *= _density(population, starts[arriving != 0])
    return float(np.maximum(arriving[1:], arriving[:-1]) @ abs(np.diff(starts)))


def window(
    gas: Gas, lo: float, hi: float, time: float, samples: int, *, of_rods: bool, drawing: int = DRAWING
) -> Window:
    """The starts to simulate, so that all is right between lo and hi: positions of rods, or else of points.

    A left-out point matters if it reaches the stretch that is observed. For rods that stretch has a margin, which
    holds every observed rod's point unless some point from across the anchor passes its end.
    """
    if gas.in_box:
        return Window(0, float(gas.room), drawing=drawing)
    random = [population for population in gas.populations if isinstance(population, Poisson)]
    left, right = (any(population.is_endless(side) for population in random) for side in (-1, 1))
    if not left and not right:
        return Window(drawing=drawing)
    anchor = float(gas.anchor)
    if of_rods:
        pushed = float(gas.a) * (1 + sum(float(population.count or 0) for population in gas.populations))
        lo, hi = min(lo, anchor if anchor > -np.inf else lo) - pushed, max(hi, anchor) + pushed
    reach = 1e-3 * (hi - lo + time) + 1e-6
    # That first guess knows no units, so it is cut down to a number of points.
    while (
        drawing > 1
        and reach * sum(_density(p, np.array([lo - reach, hi + reach])).max() for p in random) > _FIRST_POINTS
    ):
        reach /= 10
    while True:
        margin = reach * of_rods
        ends = [(lo - margin - reach, lo - margin)] * left + [(hi + margin + reach, hi + margin)] * right
        passes = ends + [(anchor, inner) for _, inner in ends if of_rods and anchor > -np.inf]
        error = sum(
            _arrivals(gas, population, time, *edges, reach, drawing) for population in random for edges in passes
        )
        found = Window(
            lo - margin - reach if left else -np.inf, hi + margin + reach if right else np.inf, error, drawing
        )
        span = np.linspace(lo - margin - reach, hi + margin + reach, 101)
        if (
            error <= _GOAL
            or sum(_density(population, span).mean() for population in random) * np.ptp(span) > _MOST_POINTS
        ):
            break
        reach *= 1.15 if error < 1e-2 else 1.6
    if error**2 * samples > 0.01:
        warn(f"cutting off the Poisson background may change up to {error:.0e} of the samples: truncate its velocities")
    return found
