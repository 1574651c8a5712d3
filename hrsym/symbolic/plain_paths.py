"""A walk up to one time as a mean over straight paths, whose closed forms then serve."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.model.legs import Draw
from hrsym.model.pieces import Piece, u
from hrsym.symbolic.draws import Mean, in_closed_order, slope_in
from hrsym.symbols import x


class PlainPath(NamedTuple):
    """Given the outer draws, the point ends at x + shift + clock·u. `weights` are those of the powers of u."""

    outer: tuple[Draw, ...]
    motion: Piece
    clock: Expr
    shift: Expr
    weights: tuple[Expr, ...]


def inner_draw(mean: Mean) -> Draw | None:
    """The draw that a plain path can take: one whose law holds the start, or else one with closed forms."""
    linear = [draw for draw in in_closed_order(mean.draws) if slope_in(mean.values[0], draw.symbol) is not None]
    return next((draw for draw in linear if draw.piece.depends_on_x), linear[0] if linear else None)


def _with_one_sign(stretch: Expr, outer: Sequence[Draw]) -> Iterator[tuple[int, tuple[Draw, ...]]]:
    """Ranges of the outer draws, each with the sign of the stretch there. Nothing if that cannot be told."""
    held = [draw for draw in outer if stretch.has(draw.symbol)]
    if not held:
        yield 1, tuple(outer)
    elif len(held) == 1 and (slope := slope_in(stretch, held[0].symbol)) is not None and sp.sign(slope).is_Integer:
        root = -stretch.xreplace({held[0].symbol: sp.S.Zero}) / slope
        for side, ends in zip((-1, 1), pairwise([-sp.oo, root, sp.oo])):
            for piece in held[0].piece.cut(*ends):
                yield side * int(sp.sign(slope)), tuple(Draw(s, piece if s == held[0].symbol else p) for s, p in outer)


def plain_paths(mean: Mean, time: Expr) -> list[PlainPath]:
    """The mean as one of plain paths, whose fields have closed forms and tables. Empty if it is none."""
    (move,) = mean.values
    if not mean.draws:
        return [PlainPath((), Piece("atom", loc=move / time), time, sp.S.Zero, (mean.weight,))]
    if (draw := inner_draw(mean)) is None or not mean.weight.is_polynomial(draw.symbol):
        return []
    outer = [other for other in mean.draws if other != draw]
    symbols, rest = [other.symbol for other in outer], move.xreplace({draw.symbol: sp.S.Zero})
    slope, stretch = sp.factor_terms(move.diff(draw.symbol)).as_independent(*symbols, as_Add=False)
    fixed, shift = rest.as_independent(*symbols, as_Add=True) if stretch == 1 else (sp.S.Zero, rest)
    if sp.Tuple(stretch, shift, *(other.piece.expressions for other in outer)).has(x):
        return []
    paths = []
    for sign, ranges in _with_one_sign(stretch, outer):
        weight, weights = mean.weight.xreplace({draw.symbol: sign * (u * time - fixed) / slope}), []
        while weight != 0:
            weights.append(weight.xreplace({u: sp.S.Zero}))
            weight = weight.diff(u) / len(weights)
        motion = draw.piece.moved(fixed / time, sign * slope / time)
        paths.append(PlainPath(ranges, motion, sign * stretch * time, shift, tuple(weights)))
    return paths
