"""A flight's legs, chained into walks: a walk is a choice of one leg for each lapse of time."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.flights import Flight
from hrsym.model.legs import Draw
from hrsym.model.pieces import Piece
from hrsym.model.steps import start_velocity, steps
from hrsym.model.values import unknowns
from hrsym.symbolic.draws import mean_where
from hrsym.symbols import x

_TRIAL_VELOCITIES = sp.Rational(37, 100), sp.Rational(-13, 10)  # at which a user's propagator is tested
_CHANCE_TOLERANCE = 1e-10  # by which its legs' chances may miss 1


class Walk(NamedTuple):
    """`moves` and `velocities` have an entry for each of the `times`, the first of which is zero."""

    times: tuple[Expr, ...]
    draws: tuple[Draw, ...]
    weight: Expr
    moves: tuple[Expr, ...]
    velocities: tuple[Expr, ...]

    def until(self, stage: int) -> "Walk":
        return self._replace(**{name: getattr(self, name)[: stage + 1] for name in ("times", "moves", "velocities")})


@lru_cache(maxsize=1024)
def walks(flight: Flight, velocity: Piece, times: tuple[Expr, ...]) -> tuple[Walk, ...]:
    """Of a point whose first velocity has this piece of a law. The future depends on the velocity alone."""
    if len(times) == 1:
        if velocity.kind == "atom":
            return (Walk(times, (), velocity.weight, (sp.S.Zero,), (velocity.loc,)),)
        first = inner("v", 30)
        return (Walk(times, (Draw(first, velocity),), sp.S.One, (sp.S.Zero,), (first,)),)
    longer = []
    for walk, step in product(walks(flight, velocity, times[:-1]), steps(flight, times[-1] - times[-2])):
        names = {draw.symbol: inner("w", 30 + len(walk.draws) + k) for k, draw in enumerate(step.draws)}
        leg = step.with_values(names | {start_velocity: walk.velocities[-1]})
        draws = (*walk.draws, *(Draw(names[symbol], piece) for symbol, piece in step.draws))
        moves = (*walk.moves, walk.moves[-1] + leg.displacement)
        longer.append(Walk(times, draws, walk.weight * leg.weight, moves, (*walk.velocities, leg.velocity)))
    return tuple(longer)


def _joined(one: Walk, other: Walk, powers: Sequence[int]) -> Walk | None:
    """Their sum, if they move and weigh alike but for the curve of one draw."""
    alike = one.moves == other.moves and [draw.symbol for draw in one.draws] == [draw.symbol for draw in other.draws]
    if not alike or any(a**power != b**power for a, b, power in zip(one.velocities, other.velocities, powers)):
        return None
    differing = [pair for pair in zip(one.draws, other.draws) if pair[0] != pair[1]]
    if len(differing) != 1 or sp.Tuple(one.weight, other.weight).has(x, *(draw.symbol for draw in one.draws)):
        return None
    ((symbol, first), (_, second)) = differing[0]
    forms = {(piece.kind, piece.lo, piece.hi, piece.singular) for piece in (first, second)}
    if forms != {("curve", *first.ends, False)}:
        return None
    shared = one.weight * first.weight
    both = replace(first, weight=shared, shape=first.shape + other.weight * second.weight / shared * second.shape)
    draws = tuple(Draw(symbol, both) if draw.symbol == symbol else draw for draw in one.draws)
    return one._replace(draws=draws, weight=sp.S.One)


def fewest_walks(given: Sequence[Walk], powers: Sequence[int]) -> list[Walk]:
    """For these powers of the velocities. Each walk costs its own quadratures."""
    fewest: list[Walk] = []
    for walk in given:
        both = _joined(fewest[-1], walk, powers) if fewest else None
        fewest = [*fewest[:-1], both] if both else [*fewest, walk]
    return fewest


@lru_cache(maxsize=256)
def require_whole_chance(flight: Flight, time: Expr) -> None:
    if type(flight).__module__ == Flight.__module__ or flight.unknowns or unknowns(time):
        return
    for speed in _TRIAL_VELOCITIES:
        legs = walks(flight, Piece("atom", loc=speed), (sp.S.Zero, time))
        chances = [float(constant(mean_where(walk.draws, walk.weight, []), FLOAT)) for walk in legs]
        if min(chances, default=0) < -_CHANCE_TOLERANCE:
            raise ModelError(f"a leg of {flight} has the chance {min(chances):.6g} at t = {time}: make it positive")
        if not abs((total := sum(chances)) - 1) < _CHANCE_TOLERANCE:
            raise ModelError(
                f"the legs of {flight} have the chance {total:.10g} together, at v = {float(speed)} and t = {time}: "
                "make their weights add up to 1"
            )
