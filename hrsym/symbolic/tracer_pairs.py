"""The covariance of two tracers' net crossings: the mixed second cumulant of each factor of G."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.pieces import Piece
from hrsym.model.populations import AtQuantiles
from hrsym.symbolic.cells import cell_of_path, crossing, place
from hrsym.symbolic.continuum import Spread
from hrsym.symbolic.groups import ABOVE, BELOW
from hrsym.symbolic.propagator import Path
from hrsym.symbolic.templates import point


class Track(NamedTuple):
    """A tracer's point: where it starts, and where it is at which time."""

    start: Expr
    end: Expr
    time: Expr


class Covariance(NamedTuple):
    """One population's share. With `between`, it is that of one quenched `point` in that range of starts."""

    population: int
    expr: Expr
    between: tuple[Expr, Expr] | None = None


def _mean_steps(
    gas: Gas, start: Piece, motions: tuple[Piece, ...], tracks: list[Track], sides: list[int], shown: bool
) -> list[Expr]:
    """Of the product of a point's two steps, of the first, and of the second."""
    ends, means = {place(probe): track.end for probe, track in enumerate(tracks)}, []
    for asked in ((0, 1), (0,), (1,)):
        question = tuple(crossing(side) if probe in asked else None for probe, side in enumerate(sides))
        times = [track.time for track in tracks]
        chances = (cell_of_path(gas, Path(start, motion), question, times, shown) for motion in motions)
        means.append(sp.Mul(*(2 * sides[probe] + 1 for probe in asked)) * sp.Add(*chances).xreplace(ends))
    return means


def jump_covariances(gas: Gas, first: Track, second: Track, shown: bool) -> list[Covariance]:
    """Each tracer's start is the anchor of its own count. What is not `shown` is for a kernel."""
    cuts, tracks, covariances = [-sp.oo, *sorted({first.start, second.start}), sp.oo], [first, second], []
    for index, population in enumerate(gas.populations):
        means, motions = [sp.S.Zero] * 3, population.velocity.pieces
        for lo, hi in pairwise(cuts):
            sides = [ABOVE if bool(track.start == lo or track.start < lo) else BELOW for track in tracks]
            if population.points or isinstance(population, AtQuantiles):
                both, of_first, of_second = _mean_steps(gas, Piece("atom", loc=point), motions, tracks, sides, shown)
                spread = None if population.points else Spread(population.count, population.starts, lo, hi)
                of_point = both - of_first * of_second
                covariances.append(
                    Covariance(index, spread.total(of_point)) if spread else Covariance(index, of_point, (lo, hi))
                )
                continue
            for start in (inside for piece in population.starts for inside in piece.cut(lo, hi)):
                start = replace(start, lo=start.clip(sp.S.Zero), hi=start.clip(gas.room)) if gas.in_box else start
                steps = _mean_steps(gas, start, motions, tracks, sides, shown)
                means = [mean + step for mean, step in zip(means, steps)]
        count, (both, of_first, of_second) = population.count, means
        covariances.append(Covariance(index, both if count is None else count * (both - of_first * of_second)))
    return covariances
