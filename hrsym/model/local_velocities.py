"""A velocity law that depends on x must keep to its rules wherever a point can start."""

from collections.abc import Sequence

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.survey import as_function, place_of_fault
from hrsym.kernels.types import Expr
from hrsym.model.landmarks import inner_places
from hrsym.model.laws import BaseLaw
from hrsym.model.pieces import Piece, require_non_negative, u
from hrsym.model.values import exact, unknowns
from hrsym.symbols import x

_MOST_RECHECKED = 20  # of the starts at which floats find a value not positive, so many are checked exactly
_TRIAL_QUANTILES = np.linspace(0, 1, 5)  # of the starts, at which a curve's sign is checked


def require_valid_at_starts(velocity: BaseLaw, points: Sequence[Expr], starts: Sequence[Piece]) -> None:
    if unknowns(*points, *(end for piece in starts for end in piece.ends)):
        return
    fixed = [*points, *(piece.loc for piece in starts if piece.kind == "atom")]
    spread = [piece for piece in starts if piece.kind != "atom"]
    for name, value in velocity.positives:
        if unknowns(value) == {x}:
            _require_positive(name, value, fixed, spread)
    curves = [piece for piece in velocity.pieces if piece.kind == "curve" and unknowns(piece.expressions) == {u, x}]
    if curves and all(piece.is_numeric for piece in spread):
        places = np.concatenate([np.array(fixed, float), *(inner_places(piece) for piece in spread)])
        for place in np.unique(np.quantile(places, _TRIAL_QUANTILES, method="nearest")):
            for curve in curves:
                require_non_negative(curve.at_start(exact(place, "x")))


def _require_positive(name: str, value: Expr, fixed: list[Expr], spread: list[Piece]) -> None:
    suspects = np.flatnonzero(~(as_function(value, x)(np.array(fixed, float)) > 0))
    faults = [float(fixed[k]) for k in suspects[:_MOST_RECHECKED] if not value.subs(x, fixed[k]).is_positive]
    for place in (*faults, *(place_of_fault(value, x, piece.lo, piece.hi) for piece in spread)):
        if place is not None:
            raise ModelError(f"{name} = {value} is not positive at x = {place:.6g}: narrow the positions")
