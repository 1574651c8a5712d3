"""One free point in any flight: a choice of the propagator's legs for each lapse of time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.flights import Flight, start_velocity, steps
from hrsym.model.legs import Draw, extent
from hrsym.model.pieces import Piece, u
from hrsym.model.values import unknowns
from hrsym.symbolic.draws import Condition, Mean, in_closed_order, mean_where, slope_in, with_fewest_draws
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import template
from hrsym.symbols import x, z

_TRIAL_VELOCITIES, _WHOLE = (sp.Rational(37, 100), sp.Rational(-13, 10)), 1e-10  # to test a propagator's mass
_SEVERAL = sp.Function("several_draws")  # stands for a law that has no formula, so that nothing can compute with it
SAMPLED_DEPTH = 45  # e-folds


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
    found = []
    for walk, step in product(walks(flight, velocity, times[:-1]), steps(flight, times[-1] - times[-2])):
        names = {draw.symbol: inner("w", 30 + len(walk.draws) + k) for k, draw in enumerate(step.draws)}
        own = step.with_values(names | {start_velocity: walk.velocities[-1]})
        draws = (*walk.draws, *(Draw(names[symbol], piece) for symbol, piece in step.draws))
        moves = (*walk.moves, walk.moves[-1] + own.displacement)
        found.append(Walk(times, draws, walk.weight * own.weight, moves, (*walk.velocities, own.velocity)))
    return tuple(found)


def _joined(one: Walk, other: Walk, powers: Sequence[int]) -> Walk | None:
    """Their sum, if they move and weigh alike but for the curve of one draw."""
    alike = one.moves == other.moves and [draw.symbol for draw in one.draws] == [draw.symbol for draw in other.draws]
    if not alike or any(a**power != b**power for a, b, power in zip(one.velocities, other.velocities, powers)):
        return None
    differing = [pair for pair in zip(one.draws, other.draws) if pair[0] != pair[1]]
    if len(differing) != 1 or sp.Tuple(one.weight, other.weight).has(x, *(draw.symbol for draw in one.draws)):
        return None
    ((symbol, first), (_, second)) = differing[0]
    if {(piece.kind, piece.lo, piece.hi, piece.singular) for piece in (first, second)} != {
        ("curve", *first.ends, False)
    }:
        return None
    shared = one.weight * first.weight
    both = replace(first, weight=shared, shape=first.shape + other.weight * second.weight / shared * second.shape)
    draws = tuple(Draw(symbol, both) if draw.symbol == symbol else draw for draw in one.draws)
    return one._replace(draws=draws, weight=sp.S.One)


def fewest_walks(given: Sequence[Walk], powers: Sequence[int]) -> list[Walk]:
    """For these powers of the velocities. Each walk costs its own quadratures."""
    found: list[Walk] = []
    for walk in given:
        both = _joined(found[-1], walk, powers) if found else None
        found = [*found[:-1], both] if both else [*found, walk]
    return found


@lru_cache(maxsize=256)
def require_whole_chance(flight: Flight, time: Expr) -> None:
    if type(flight).__module__ == Flight.__module__ or flight.unknowns or unknowns(time):
        return
    for speed in _TRIAL_VELOCITIES:
        legs = walks(flight, Piece("atom", loc=speed), (sp.S.Zero, time))
        chances = [float(constant(mean_where(walk.draws, walk.weight, []), FLOAT)) for walk in legs]
        if min(chances, default=0) < -_WHOLE:
            raise ModelError(f"a leg of {flight} has the chance {min(chances):.6g} at t = {time}: make it positive")
        if not abs((total := sum(chances)) - 1) < _WHOLE:
            raise ModelError(
                f"the legs of {flight} have the chance {total:.10g} together, at v = {float(speed)} and t = {time}: "
                "make their weights add up to 1"
            )


class _Plain(NamedTuple):
    """Given the outer draws, the point ends at x + shift + clock·u. `weights` are those of the powers of u."""

    outer: tuple[Draw, ...]
    motion: Piece
    clock: Expr
    shift: Expr
    weights: tuple[Expr, ...]


def _inner_draw(mean: Mean) -> Draw | None:
    """The draw that a plain path can take: one whose law holds the start, or else one with closed forms."""
    linear = [draw for draw in in_closed_order(mean.draws) if slope_in(mean.values[0], draw.symbol) is not None]
    return next((draw for draw in linear if draw.piece.depends_on_x), linear[0] if linear else None)


def _with_one_sign(stretch: Expr, outer: Sequence[Draw]) -> Iterator[tuple[int, tuple[Draw, ...]]]:
    """Ranges of the outer draws, each with the sign of the stretch there. Nothing if that cannot be told."""
    own = [draw for draw in outer if stretch.has(draw.symbol)]
    if not own:
        yield 1, tuple(outer)
    elif len(own) == 1 and (slope := slope_in(stretch, own[0].symbol)) is not None and sp.sign(slope).is_Integer:
        root = -stretch.xreplace({own[0].symbol: sp.S.Zero}) / slope
        for side, ends in zip((-1, 1), pairwise([-sp.oo, root, sp.oo])):
            for part in own[0].piece.cut(*ends):
                yield side * int(sp.sign(slope)), tuple(Draw(s, part if s == own[0].symbol else p) for s, p in outer)


def _plain_paths(mean: Mean, time: Expr) -> list[_Plain]:
    """The mean as one of plain paths, whose fields have closed forms and tables. Empty if it is none."""
    (move,) = mean.values
    if not mean.draws:
        return [_Plain((), Piece("atom", loc=move / time), time, sp.S.Zero, (mean.weight,))]
    if (draw := _inner_draw(mean)) is None or not mean.weight.is_polynomial(draw.symbol):
        return []
    outer = [other for other in mean.draws if other != draw]
    symbols, rest = [other.symbol for other in outer], move.xreplace({draw.symbol: sp.S.Zero})
    slope, stretch = sp.factor_terms(move.diff(draw.symbol)).as_independent(*symbols, as_Add=False)
    fixed, shift = rest.as_independent(*symbols, as_Add=True) if stretch == 1 else (sp.S.Zero, rest)
    if sp.Tuple(stretch, shift, *(other.piece.expressions for other in outer)).has(x):
        return []
    found = []
    for sign, ranges in _with_one_sign(stretch, outer):
        weight, weights = mean.weight.xreplace({draw.symbol: sign * (u * time - fixed) / slope}), []
        while weight != 0:
            weights.append(weight.xreplace({u: sp.S.Zero}))
            weight = weight.diff(u) / len(weights)
        motion = draw.piece.moved(fixed / time, sign * slope / time)
        found.append(_Plain(ranges, motion, sign * stretch * time, shift, tuple(weights)))
    return found


@dataclass(frozen=True)
class Walked(Path):
    """A path that takes more than one u. Its `motion` is the law of the mean velocity, or stands in for it.

    It carries its own weight, with a `power` of the velocity at each time. The power that a field is asked for only
    says what a wall does to it. `window` is a condition on the last velocity.
    """

    walk: Walk
    powers: tuple[int, ...]
    stages: tuple[int, ...] = (0, 1)  # those of the walk's times, among the probes'
    window: tuple[Expr, Expr] | None = None
    is_plain = False

    @cached_property
    def _mean(self) -> Mean:
        return _at_last_time(self.walk, self.powers)

    def through(self, spans: Sequence[tuple[int, Expr, Expr]], velocity: Expr = None) -> Expr:
        """The weight that is within these spans at their stages, or the density at a span without an upper end."""
        start, walk = self.start, self.walk
        asked = [Condition(x + walk.moves[self.stages.index(stage)], lo, hi) for stage, lo, hi in spans]
        asked += [Condition(walk.velocities[-1], *self.window)] if self.window else []
        asked += [Condition(walk.velocities[-1], velocity)] if velocity is not None else []
        asked.sort(key=lambda one: one.hi is not None)
        draws = in_closed_order([*[Draw(x, start)] * (start.kind != "atom"), *walk.draws])
        mean = Mean(draws, walk.weight, tuple(one.value for one in asked))
        mean = with_fewest_draws(mean, list(zip(walk.velocities, self.powers)))
        if start.kind == "atom":
            at = {x: start.loc}
            draws = tuple(Draw(symbol, piece.with_values(at)) for symbol, piece in mean.draws)
            mean = Mean(draws, start.weight * mean.weight.xreplace(at), sp.Tuple(*mean.values).xreplace(at))
        conditions = [one._replace(value=value) for one, value in zip(asked, mean.values)]
        return mean_where(in_closed_order(mean.draws), mean.weight, conditions)

    def averaged(self, of_plain: Callable[[Path, int], Expr], places: dict[Expr, Expr]) -> Expr:
        """None if it is no mean of plain paths. `places` has the values of the symbols in a plain path's field."""
        plain, total = (
            [] if self.window or len(self.walk.times) > 2 else _plain_paths(self._mean, self.walk.times[-1]),
            sp.S.Zero,
        )
        for outer, motion, clock, shift, weights in plain:
            term = sp.S.Zero
            for power, weight in ((power, weight) for power, weight in enumerate(weights) if weight != 0):
                outside, inside = (sp.S.One, weight) if weight.has(x) else (weight, sp.S.One)
                generic, values = template(Path(self.start, motion.times(inside)))
                moved = {symbol: place - shift for symbol, place in places.items()}
                term += outside * closed(of_plain(generic, power)).xreplace(values | moved | {tau: clock})
            total += mean_where(outer, term, [])
        return total if plain else None

    def source(self, power: int, over_starts: bool | None = None) -> Expr:
        if self.has_point_mass:
            return sp.S.Zero
        found = self.averaged(lambda path, k: path.source(k, over_starts), {z: z})
        return self.through([(self.stages[-1], z, None)]) if found is None else found

    def between(self, lo: Expr, hi: Expr, power: int = 0) -> Expr:
        ends = [end if end.is_infinite else sp.Symbol(f"end_{k}", real=True) for k, end in enumerate((lo, hi))]
        places = {symbol: end for symbol, end in zip(ends, (lo, hi)) if not end.is_infinite}
        found = self.averaged(lambda path, k: path.between(ends[0], ends[1], k), places)
        return self.through([(self.stages[-1], lo, hi)]) if found is None else found

    def at_velocity(self, velocity: Expr) -> Expr:
        return self.through([(self.stages[-1], z, None)], velocity)

    def certain_move(self, time: Expr) -> Expr:
        move = self.walk.moves[self.walk.times.index(time)] if time in self.walk.times else None
        return None if move is None or move.has(*(draw.symbol for draw in self.walk.draws)) else move

    def point_mass(self, power: int) -> tuple[Expr, Expr, Expr]:
        return super().point_mass(0)

    @property
    def speed_ends(self) -> tuple[Expr, ...]:
        """The mean velocities at the corners of the draws' ranges, and where a draw that scales another is zero."""
        if not self.is_mixed:
            return self.motion.ends
        draws, _, (move,) = self._mean
        corners = product(*([(symbol, end) for end in (*piece.ends, sp.S.Zero, symbol)] for symbol, piece in draws))
        moves = (move.xreplace(dict(corner)) for corner in corners)
        is_smooth = any(not piece.ends and move.diff(symbol).is_number for symbol, piece in draws)
        found = (one / self.walk.times[-1] for one in moves if not one.has(*(draw.symbol for draw in draws)))
        return () if is_smooth else tuple(dict.fromkeys(found))

    @property
    def is_mixed(self) -> bool:
        return bool(self.motion.shape.has(_SEVERAL))

    @cached_property
    def samples(self) -> list[Piece]:
        """Laws of the mean velocity, for values of the outer draws that span them. At earlier times it is scaled."""
        found, time = [], self.walk.times[-1]
        for stage in range(1, len(self.walk.times)):
            mean = _at_last_time(self.walk.until(stage), ())
            draw, (move,) = _inner_draw(mean), mean.values
            outer = [other for other in mean.draws if other != draw]
            for values in product(*(_spanning(self.start, piece) for _, piece in outer)):
                at = {other.symbol: value for other, value in zip(outer, values)}
                own, piece = move.xreplace(at) / time, draw and draw.piece.with_values(at)
                if draw is None or piece is None or not own.has(draw.symbol):
                    found.append(Piece("atom", loc=own))
                elif piece.scale == 0:
                    found.append(Piece("atom", loc=own.xreplace({draw.symbol: piece.loc})))
                else:
                    found.append(piece.moved(own.xreplace({draw.symbol: sp.S.Zero}), own.diff(draw.symbol)))
        return list(dict.fromkeys(found))


def _spanning(start: Piece, piece: Piece) -> list[Expr]:
    if not piece.is_numeric:
        raise ModelError("two random variables of this flight depend on the start: let the velocity law alone do so")
    return [as_typed(float(f"{value:.6g}")) for value in extent(piece, SAMPLED_DEPTH)]


def _at_last_time(walk: Walk, powers: Sequence[int]) -> Mean:
    return with_fewest_draws(Mean(walk.draws, walk.weight, walk.moves[-1:]), list(zip(walk.velocities, powers)))


def _within(walk: Walk, lo: Expr, hi: Expr) -> list[Walk] | None:
    """The walk with its last velocity in a range, if that is a matter of cutting one draw."""
    velocity = walk.velocities[-1]
    own = [draw for draw in walk.draws if velocity.has(draw.symbol)]
    if not own:
        weight = sp.Piecewise((walk.weight, Condition(velocity, lo, hi).holds), (0, True))
        return [walk._replace(weight=weight)] if weight != 0 else []
    slope, rest = slope_in(velocity, own[0].symbol), velocity.xreplace({own[0].symbol: sp.S.Zero})
    if slope is None or not (slope.is_number and rest.is_number):
        return None
    parts = own[0].piece.cut(*sorted((end - rest) / slope for end in (lo, hi)))
    return [walk._replace(draws=tuple(d._replace(piece=p) if d in own else d for d in walk.draws)) for p in parts]


def path_of(start: Piece, walk: Walk, powers: tuple[int, ...], *, plain: bool = True) -> Path:
    """The path that carries these powers of the velocities. It is a `plain` one wherever that serves."""
    several = Piece("curve", shape=_SEVERAL(u, *[x] * sp.Tuple(walk.weight, *walk.moves).has(x)), singular=True)
    several = replace(several, shape=_SEVERAL(u, x)) if any(d.piece.depends_on_x for d in walk.draws) else several
    if len(walk.times) > 2:
        return Walked(start, several, walk, powers)
    mean = _at_last_time(walk, powers)
    single = _plain_paths(mean._replace(weight=sp.S.One), walk.times[-1]) if len(mean.draws) < 2 else []
    if not single:
        return Walked(start, several, walk, powers)
    is_even = not mean.weight.has(*(draw.symbol for draw in mean.draws))
    motion = single[0].motion.times(mean.weight if is_even else sp.S.One)
    return Path(start, motion) if plain and is_even and not any(powers) else Walked(start, motion, walk, powers)


def paths_within(start: Piece, walk: Walk, lo: Expr, hi: Expr, *, plain: bool) -> list[Path]:
    """The paths that end with a velocity in [lo, hi)."""
    if (parts := _within(walk, lo, hi)) is not None:
        return [path_of(start, part, (), plain=plain) for part in parts]
    whole = path_of(start, walk, (), plain=False)
    assert isinstance(whole, Walked)
    return [replace(whole, window=(lo, hi))]
