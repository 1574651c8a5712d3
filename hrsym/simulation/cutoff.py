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
from hrsym.model.flights import Flight
from hrsym.model.gas import Gas
from hrsym.model.landmarks import landmarks
from hrsym.model.legs import extent
from hrsym.model.pieces import u
from hrsym.model.populations import Poisson
from hrsym.model.steps import start_velocity, steps
from hrsym.simulation.sampling import DRAWING, sampler
from hrsym.symbols import x

_GOAL = 1e-9  # for a window's `error`
_MOST_POINTS = 1e6  # in a sample: the window stops growing there, even short of the goal
_FIRST_SHARE, _LEAST_REACH = 1e-3, 1e-6  # the first reach is this share of the observed length and time, plus the least
_FIRST_POINTS = 100  # the most that it may hold
_NEARLY_THERE, _SLOW_GROWTH, _FAST_GROWTH = 1e-2, 1.15, 1.6  # the reach grows slowly once the error is below the first
_NOTICEABLE = 0.01  # error²·samples: the bias is then a tenth of the standard error 1/√samples
_DENSITY_READINGS = 101  # across the window, to estimate its points
_TRIAL_SPEEDS = np.r_[0, np.geomspace(1e-30, 1e30, 2400)]  # at which a flight's farthest move is read
_TRIAL_DISTANCES = np.r_[0, np.geomspace(1e-3, 1e15, 600)]  # of starts beyond the edge, in reaches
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


def _mean_points(populations: list[Poisson], lo: float, hi: float) -> float:
    places = np.linspace(lo, hi, _DENSITY_READINGS)
    return sum(_density(population, places).mean() for population in populations) * np.ptp(places)


@lru_cache(maxsize=16)
def _features(population: Poisson) -> Array:
    varying = {in_x for piece in population.velocity.pieces for in_x in piece.parts_in_x}
    places = [*map(landmarks, population.starts), *(features(in_x, x, -sp.oo, sp.oo) for in_x in varying)]
    return np.concatenate([[], *places])


def _speeds_short_of(flight: Flight, time: float, way: float, distances: Array) -> tuple[Array, Array]:
    """For each distance, a range of velocities with which no point goes so far this way, but for the rarest noise."""
    speeds = _TRIAL_SPEEDS
    farthest = np.full((2, len(speeds)), -np.inf)
    for step in steps(flight, as_typed(time)):
        move = as_function(way * step.displacement, start_velocity, *(draw.symbol for draw in step.draws))
        for noises in product(*(extent(draw.piece, _RAREST_NOISE) for draw in step.draws)):
            farthest = np.maximum(farthest, move(np.outer([-1, 1], speeds), *noises))
    backwards, forwards = (np.searchsorted(np.maximum.accumulate(row), distances) - 1 for row in farthest)
    is_open = np.minimum(backwards, forwards) >= 0
    return np.where(is_open, -speeds[backwards], np.inf), np.where(is_open, speeds[forwards], np.inf)


def _arrivals(
    gas: Gas, population: Poisson, time: float, edge: float, target: float, scale: float, drawing: int
) -> float:
    """About how many points start beyond the edge and pass the target, rounded up."""
    side = np.sign(edge - target)
    starts = edge + side * _TRIAL_DISTANCES * scale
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
    reach = _FIRST_SHARE * (hi - lo + time) + _LEAST_REACH
    # That first guess knows no units, so it is cut down to a number of points.
    while (
        drawing > 1
        and reach * sum(_density(p, np.array([lo - reach, hi + reach])).max() for p in random) > _FIRST_POINTS
    ):
        reach /= 10
    while True:
        margin = reach * of_rods
        first, last = lo - margin - reach, hi + margin + reach
        ends = [(first, lo - margin)] * left + [(last, hi + margin)] * right
        passes = ends + [(anchor, inner) for _, inner in ends if of_rods and anchor > -np.inf]
        error = sum(
            _arrivals(gas, population, time, *edges, reach, drawing) for population in random for edges in passes
        )
        if error <= _GOAL or _mean_points(random, first, last) > _MOST_POINTS:
            break
        reach *= _SLOW_GROWTH if error < _NEARLY_THERE else _FAST_GROWTH
    if error**2 * samples > _NOTICEABLE:
        warn(f"cutting off the Poisson background may change up to {error:.0e} of the samples: truncate its velocities")
    return Window(first if left else -np.inf, last if right else np.inf, error, drawing)
