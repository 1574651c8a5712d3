"""One free point in any flight, as a `Path`: the chances and densities of a walk from a given law of starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Expr
from hrsym.machine.properties import cached_property
from hrsym.model.legs import Draw, extent
from hrsym.model.pieces import Piece, u
from hrsym.symbolic.chaining import Walk
from hrsym.symbolic.draws import Condition, Mean, in_closed_order, mean_where, slope_in, with_fewest_draws
from hrsym.symbolic.plain_paths import inner_draw, plain_paths
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import template
from hrsym.symbols import x, z

_SEVERAL = sp.Function("several_draws")  # stands for a law that has no formula, so that nothing can compute with it
SAMPLED_DEPTH = 45  # e-folds: rarer values of a draw are left out of `Walked.samples`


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
        asked.sort(key=lambda condition: condition.hi is not None)
        draws = in_closed_order([*[Draw(x, start)] * (start.kind != "atom"), *walk.draws])
        mean = Mean(draws, walk.weight, tuple(condition.value for condition in asked))
        mean = with_fewest_draws(mean, list(zip(walk.velocities, self.powers)))
        if start.kind == "atom":
            at = {x: start.loc}
            draws = tuple(Draw(symbol, piece.with_values(at)) for symbol, piece in mean.draws)
            mean = Mean(draws, start.weight * mean.weight.xreplace(at), sp.Tuple(*mean.values).xreplace(at))
        conditions = [condition._replace(value=value) for condition, value in zip(asked, mean.values)]
        return mean_where(in_closed_order(mean.draws), mean.weight, conditions)

    def averaged(self, of_plain: Callable[[Path, int], Expr], places: dict[Expr, Expr]) -> Expr:
        """None if it is no mean of plain paths. `places` has the values of the symbols in a plain path's field."""
        if self.window or len(self.walk.times) > 2:
            return None
        plain, total = plain_paths(self._mean, self.walk.times[-1]), sp.S.Zero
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
        density = self.averaged(lambda path, k: path.source(k, over_starts), {z: z})
        return self.through([(self.stages[-1], z, None)]) if density is None else density

    def between(self, lo: Expr, hi: Expr, power: int = 0) -> Expr:
        ends = [end if end.is_infinite else sp.Symbol(f"end_{k}", real=True) for k, end in enumerate((lo, hi))]
        places = {symbol: end for symbol, end in zip(ends, (lo, hi)) if not end.is_infinite}
        weight = self.averaged(lambda path, k: path.between(ends[0], ends[1], k), places)
        return self.through([(self.stages[-1], lo, hi)]) if weight is None else weight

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
        symbols = [draw.symbol for draw in draws]
        speeds = (at_corner / self.walk.times[-1] for at_corner in moves if not at_corner.has(*symbols))
        return () if is_smooth else tuple(dict.fromkeys(speeds))

    @property
    def is_mixed(self) -> bool:
        return bool(self.motion.shape.has(_SEVERAL))

    @cached_property
    def samples(self) -> list[Piece]:
        """Laws of the mean velocity, for values of the outer draws that span them. At earlier times it is scaled."""
        laws, time = [], self.walk.times[-1]
        for stage in range(1, len(self.walk.times)):
            mean = _at_last_time(self.walk.until(stage), ())
            draw, (move,) = inner_draw(mean), mean.values
            outer = [other for other in mean.draws if other != draw]
            for values in product(*(_spanning(self.start, piece) for _, piece in outer)):
                at = {other.symbol: value for other, value in zip(outer, values)}
                speed, piece = move.xreplace(at) / time, draw and draw.piece.with_values(at)
                if draw is None or piece is None or not speed.has(draw.symbol):
                    laws.append(Piece("atom", loc=speed))
                elif piece.scale == 0:
                    laws.append(Piece("atom", loc=speed.xreplace({draw.symbol: piece.loc})))
                else:
                    laws.append(piece.moved(speed.xreplace({draw.symbol: sp.S.Zero}), speed.diff(draw.symbol)))
        return list(dict.fromkeys(laws))


def _spanning(start: Piece, piece: Piece) -> list[Expr]:
    if not piece.is_numeric:
        raise ModelError("two random variables of this flight depend on the start: let the velocity law alone do so")
    return [as_typed(float(f"{value:.6g}")) for value in extent(piece, SAMPLED_DEPTH)]


def _at_last_time(walk: Walk, powers: Sequence[int]) -> Mean:
    return with_fewest_draws(Mean(walk.draws, walk.weight, walk.moves[-1:]), list(zip(walk.velocities, powers)))


def _within(walk: Walk, lo: Expr, hi: Expr) -> list[Walk] | None:
    """The walk with its last velocity in a range, if that is a matter of cutting one draw."""
    velocity = walk.velocities[-1]
    held = [draw for draw in walk.draws if velocity.has(draw.symbol)]
    if not held:
        weight = sp.Piecewise((walk.weight, Condition(velocity, lo, hi).holds), (0, True))
        return [walk._replace(weight=weight)] if weight != 0 else []
    slope, rest = slope_in(velocity, held[0].symbol), velocity.xreplace({held[0].symbol: sp.S.Zero})
    if slope is None or not (slope.is_number and rest.is_number):
        return None
    pieces = held[0].piece.cut(*sorted((end - rest) / slope for end in (lo, hi)))
    return [walk._replace(draws=tuple(d._replace(piece=p) if d in held else d for d in walk.draws)) for p in pieces]


def path_of(start: Piece, walk: Walk, powers: tuple[int, ...], *, plain: bool = True) -> Path:
    """The path that carries these powers of the velocities. It is a `plain` one wherever that serves."""
    depends_on_x = sp.Tuple(walk.weight, *walk.moves).has(x) or any(draw.piece.depends_on_x for draw in walk.draws)
    several = Piece("curve", shape=_SEVERAL(u, x) if depends_on_x else _SEVERAL(u), singular=True)
    if len(walk.times) > 2:
        return Walked(start, several, walk, powers)
    mean = _at_last_time(walk, powers)
    single = plain_paths(mean._replace(weight=sp.S.One), walk.times[-1]) if len(mean.draws) < 2 else []
    if not single:
        return Walked(start, several, walk, powers)
    is_even = not mean.weight.has(*(draw.symbol for draw in mean.draws))
    motion = single[0].motion.times(mean.weight if is_even else sp.S.One)
    return Path(start, motion) if plain and is_even and not any(powers) else Walked(start, motion, walk, powers)


def paths_within(start: Piece, walk: Walk, lo: Expr, hi: Expr, *, plain: bool) -> list[Path]:
    """The paths that end with a velocity in [lo, hi)."""
    if (narrowed := _within(walk, lo, hi)) is not None:
        return [path_of(start, cut, (), plain=plain) for cut in narrowed]
    whole = path_of(start, walk, (), plain=False)
    assert isinstance(whole, Walked)
    return [replace(whole, window=(lo, hi))]
