"""A gas as the engine sees it: groups of points, by the side of the anchor on which they start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.types import Expr
from hrsym.model.gas import Gas
from hrsym.model.laws import own_velocity
from hrsym.model.pieces import Piece, u
from hrsym.model.populations import AtQuantiles, Covering, Poisson, Population
from hrsym.symbolic.chaining import Walk, fewest_walks, require_whole_chance, walks
from hrsym.symbolic.propagator import Path
from hrsym.symbolic.templates import point
from hrsym.symbolic.walks import path_of, paths_within
from hrsym.symbols import V

BELOW, ABOVE = -1, 0  # the side of the anchor, as what it adds to n while the point is not below z
AT_VELOCITY = -1  # in place of a moment: the phase-space density at V


class Band(NamedTuple):
    """In place of a moment: the number of rods whose velocity is in [lo, hi)."""

    lo: Expr
    hi: Expr


@dataclass(frozen=True, eq=False)
class Group:
    """Points that enter the generating function alike. Quenched ones share a formula, in `point`."""

    index: int  # of the population
    population: Population
    kind: Literal["annealed", "poisson", "quenched", "continuum"]
    sides: dict[int, tuple[Piece, ...]]
    members: tuple[int, ...] = ()  # which of a quenched population's points
    velocity: Expr = None  # that of all its members, if they are grouped by it

    @property
    def velocities(self) -> tuple[Piece, ...]:
        return self.population.velocity.pieces if self.velocity is None else (Piece("atom", loc=self.velocity),)

    @property
    def count(self) -> Expr:
        return sp.Integer(len(self.members)) if self.kind == "quenched" else self.population.count

    @property
    def copies(self) -> int:
        """How many points share each of the group's formulas."""
        return int(self.count) if self.kind == "annealed" else 1

    @property
    def points(self) -> tuple[Expr, ...]:
        return tuple(self.population.points[k] for k in self.members)

    @property
    def columns(self) -> dict[Expr, tuple[Expr, ...]]:
        return columns_of(self.population, self.members)


def columns_of(population: Population, members: Sequence[int]) -> dict[Expr, tuple[Expr, ...]]:
    """For each symbol that tells quenched points apart, its values at some of them."""
    known = {point: population.points, own_velocity: population.velocities}
    return {symbol: tuple(values[k] for k in members) for symbol, values in known.items() if values}


def each_point(columns: dict[Expr, tuple[Expr, ...]]) -> list[dict[Expr, Expr]]:
    return [dict(zip(columns, values)) for values in zip(*columns.values())]


@lru_cache(maxsize=256)
def groups(gas: Gas, anchor: Expr) -> tuple[Group, ...]:
    if gas.is_gibbs:
        raise ModelError(
            "the rods of a Gibbs gas are no independent points, so this has no theory: simulate it. "
            "density, bin_average, rod_density and entropy have one, but no certificate"
        )
    gas.require_finite_counts(anchor)
    everyone = []
    for index, population in enumerate(gas.populations):
        if population.points:
            below = _below(population, anchor)
            for side, members in ((BELOW, np.flatnonzero(below)), (ABOVE, np.flatnonzero(~below))):
                for velocity, alike in _by_velocity(gas, population, members.tolist()).items():
                    start = Piece("atom", loc=point)
                    everyone.append(Group(index, population, "quenched", {side: (start,)}, tuple(alike), velocity))
            continue
        ranges = {side: side_range(anchor, side) for side in ([ABOVE] if anchor == -sp.oo else [BELOW, ABOVE])}
        if isinstance(population, AtQuantiles):
            on_side = (side for side, ends in ranges.items() if any(p.cut(*ends) for p in population.starts))
            everyone += [Group(index, population, "continuum", {side: (Piece("atom", loc=point),)}) for side in on_side]
            continue
        random_count = isinstance(population, Poisson)
        if random_count and gas.in_box:
            ranges = {ABOVE: (sp.S.Zero, gas.room)}
        sides = {side: tuple(c for p in population.starts for c in p.cut(*ends)) for side, ends in ranges.items()}
        sides = {side: starts for side, starts in sides.items() if starts}
        everyone.append(Group(index, population, "poisson" if random_count else "annealed", sides))
    return tuple(everyone)


def _by_velocity(gas: Gas, population: Population, members: list[int]) -> dict[Expr, list[int]]:
    """A listed velocity shapes the legs of a flight, so only points that share it share their paths."""
    members_of: dict[Expr, list[int]] = {}
    for k in members:
        velocity = population.velocities[k] if gas.has_legs and population.velocities else None
        members_of.setdefault(velocity, []).append(k)
    return members_of


def side_range(anchor: Expr, side: int) -> tuple[Expr, Expr]:
    return (-sp.oo, anchor) if side == BELOW else (anchor, sp.oo)


def _below(population: Population, anchor: Expr) -> np.ndarray:
    if anchor == -sp.oo:
        return np.zeros(len(population.points), bool)
    if isinstance(population, Covering):
        return np.ones(len(population.points), bool)
    try:
        return np.array([bool(position < anchor) for position in population.points])
    except TypeError:
        raise ModelError(f"cannot tell which points lie below the anchor {anchor}: give their symbols a sign") from None


def started_below(everyone: tuple[Group, ...]) -> Expr:
    """The number of points that start below the anchor, or None if it is random."""
    below = [group for group in everyone if BELOW in group.sides]
    is_random = any(group.kind in ("poisson", "continuum") or len(group.sides) > 1 for group in below)
    return None if is_random else sp.Add(*(group.count for group in below))


def clock(gas: Gas, time: Expr) -> Expr:
    """The propagator's τ. At t = 0 nothing moves, so any value serves."""
    return sp.S.One if time == 0 else sp.sqrt(time) if gas.is_brownian else time


def velocity_weight(velocities: Sequence[Piece], moment: Any) -> Expr:
    """The weight of a velocity that does not move its point."""
    if isinstance(moment, Band):
        return readable(sp.Add(*(piece.integral(sp.S.One, *moment) for piece in velocities)))
    if moment == AT_VELOCITY:
        return sp.Add(*(piece.cut_pdf(V) for piece in velocities))
    return readable(sp.Add(*(piece.integral(u**moment) for piece in velocities))) if moment else sp.S.One


def _in_band(gas: Gas, start: Piece, walk: Walk, band: Band) -> list[tuple[Path, int]]:
    """Between walls, the band is half the sum of a weight that a wall keeps and one that it reverses."""
    if not gas.in_box:
        return [(path, 0) for path in paths_within(start, walk, *band, plain=True)]
    halves = []
    for sign, parity in product((1, -1), (0, 1)):
        half = walk._replace(weight=walk.weight * sign**parity / 2, velocities=(sp.S.Zero, sign * walk.velocities[1]))
        halves += [(path, parity) for path in paths_within(start, half, *band, plain=not parity)]
    return halves


@lru_cache(maxsize=4096)
def paths(gas: Gas, group: Group, side: int, moment: Any, time: Expr) -> tuple[tuple[Path, int], ...]:
    """The paths of one side's points up to a time, each with the power of u that gives the velocity moment."""
    starts, velocities = group.sides[side], group.velocities
    if time == 0 or gas.is_brownian:
        motion = Piece("atom") if time == 0 else Piece("normal", scale=sp.sqrt(2 * gas.diffusivity))
        tag = velocity_weight(velocities, moment)
        return tuple((Path(start, replace(motion, weight=tag)), 0) for start in starts if tag != 0)
    if gas.is_ballistic and not isinstance(moment, Band):
        return tuple((Path(start, motion), moment) for start in starts for motion in velocities)
    every = walks_of(gas, group, (sp.S.Zero, time))
    if isinstance(moment, Band):
        return tuple(pair for start, walk in product(starts, every) for pair in _in_band(gas, start, walk, moment))
    powers, plain = (0, max(moment, 0)), moment != AT_VELOCITY
    pairs = product(starts, fewest_walks(every, powers) if plain else every)
    return tuple((path_of(start, walk, powers, plain=plain), moment) for start, walk in pairs)


def velocity_paths(gas: Gas, group: Group, time: Expr) -> list[Path]:
    """Paths whose u is the velocity at this time."""
    starts = [start for side in group.sides.values() for start in side]
    if time == 0 or not gas.has_legs:
        return [Path(start, motion) for start in starts for motion in group.velocities]
    straight = [walk._replace(moves=(0, walk.velocities[1] * time)) for walk in walks_of(gas, group, (sp.S.Zero, time))]
    return [path_of(start, walk, ()) for start in starts for walk in straight]


def walks_of(gas: Gas, group: Group, times: tuple[Expr, ...]) -> list[Walk]:
    gas.require_free_flight()
    for earlier, later in pairwise(times):
        require_whole_chance(gas.flight, later - earlier)
    return [walk for piece in group.velocities for walk in walks(gas.flight, piece, times)]
