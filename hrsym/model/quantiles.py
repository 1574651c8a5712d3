"""Where a law's distribution function takes a value, as a formula and as numbers."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from hrsym.kernels.closed_forms import readable
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.finish import finished
from hrsym.kernels.functions import values_of
from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, inner
from hrsym.model.pieces import Piece
from hrsym.model.values import unknowns

_share = inner("share")


def mass_below(pieces: Sequence[Piece], place: Expr) -> Expr:
    return sp.Add(*(readable(piece.integral(hi=place), piece.tail or -1) for piece in pieces))


def quantile(pieces: Sequence[Piece], share: Expr) -> Expr:
    (first, *others), y = pieces, fresh("x", *(piece.expressions for piece in pieces))
    if first.kind == "flat" and not others:
        return first.lo + (first.hi - first.lo) * share
    if first.kind == "normal" and not others and not first.ends:
        return first.loc + sp.sqrt(2) * first.scale * sp.erfinv(2 * share - 1)
    lo, hi = sp.Min(*(piece.lo for piece in pieces)), sp.Max(*(piece.hi for piece in pieces))
    return InverseFunction(sp.Lambda(y, mass_below(pieces, y)), share, lo, hi)


def mid_quantiles(pieces: Sequence[Piece], count: int, digits: int | None) -> list[Expr]:
    formula, shares = quantile(pieces, _share), [sp.Rational(2 * k + 1, 2 * count) for k in range(count)]
    if unknowns(formula) - {_share}:
        return [finished(formula.xreplace({_share: share})) for share in shares]
    if (slope := formula.diff(_share)).is_Rational and (start := formula.xreplace({_share: sp.S.Zero})).is_Rational:
        return [start + slope * share for share in shares]
    places = values_of(formula, {_share: np.array(shares, object)}, count, digits)
    return [sp.Rational(str(sp.Float(value, digits))) if digits else as_typed(value) for value in places]
