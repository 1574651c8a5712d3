"""A gas as the engine sees it: groups of points, by the side of the anchor on which they start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas
from hrsym.model.laws import own_velocity
from hrsym.model.pieces import Piece, u
from hrsym.model.populations import AtQuantiles, Covering, Poisson, Population
from hrsym.symbolic.propagator import Path
from hrsym.symbols import V, x

BELOW, ABOVE = -1, 0  # the side of the anchor, as what it adds to n while the point is not below z
point = inner("x")  # the start of a quenched point
AT_VELOCITY = -1  # in place of a moment: the phase-space density at V


@dataclass(frozen=True, eq=False)
class Group:
    """Points that enter the generating function alike. Quenched ones share a formula, in `point`."""

    index: int  # of the population
    population: Population
    kind: Literal["annealed", "poisson", "quenched", "continuum"]
    sides: dict[int, tuple[Piece, ...]]
    members: tuple[int, ...] = ()  # which of a quenched population's points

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
    gas.require_finite_counts(anchor)
    found = []
    for index, population in enumerate(gas.populations):
        if population.points:
            below = _below(population, anchor)
            for side, members in ((BELOW, np.flatnonzero(below)), (ABOVE, np.flatnonzero(~below))):
                if members.size:
                    start = Piece("atom", loc=point)
                    found.append(Group(index, population, "quenched", {side: (start,)}, tuple(members.tolist())))
            continue
        ranges = {side: side_range(anchor, side) for side in ([ABOVE] if anchor == -sp.oo else [BELOW, ABOVE])}
        if isinstance(population, AtQuantiles):
            on_side = (side for side, ends in ranges.items() if any(p.cut(*ends) for p in population.starts))
            found += [Group(index, population, "continuum", {side: (Piece("atom", loc=point),)}) for side in on_side]
            continue
        random_count = isinstance(population, Poisson)
        if random_count and gas.in_box:
            ranges = {ABOVE: (sp.S.Zero, gas.room)}
        sides = {side: tuple(c for p in population.starts for c in p.cut(*ends)) for side, ends in ranges.items()}
        sides = {side: starts for side, starts in sides.items() if starts}
        found.append(Group(index, population, "poisson" if random_count else "annealed", sides))
    return tuple(found)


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
    return sp.S.One if time == 0 else time if gas.is_ballistic else sp.sqrt(time)


@lru_cache(maxsize=1024)
def paths(gas: Gas, group: Group, side: int, moment: int, at_rest: bool) -> tuple[tuple[Path, int], ...]:
    """The paths of one side's points, each with the power of u that gives the velocity moment."""
    velocities = group.population.velocity.pieces
    if gas.is_ballistic and not at_rest:
        return tuple((Path(start, motion), moment) for start in group.sides[side] for motion in velocities)
    if moment == AT_VELOCITY:
        tag = sp.Add(*(piece.cut_pdf(V) for piece in velocities))
    else:
        tag = readable(sp.Add(*(piece.integral(u**moment) for piece in velocities))) if moment else sp.S.One
    motion = Piece("atom") if at_rest else Piece("normal", scale=sp.sqrt(2 * gas.diffusivity))
    return tuple((Path(start, replace(motion, weight=tag)), 0) for start in group.sides[side] if tag != 0)


def has_point_mass(path: Path) -> bool:
    return path.start.kind == path.motion.kind == "atom"


def point_mass(path: Path, power: int) -> tuple[Expr, Expr, Expr]:
    """The start, speed and weight of a path that is certain."""
    speed, weight = (part.xreplace({x: path.start.loc}) for part in (path.motion.loc, path.motion.weight))
    return path.start.loc, speed, path.start.weight * weight * speed**power
