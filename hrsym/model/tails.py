"""How a density behaves far away and at its poles, and so whether it can be integrated."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.survey import exponent_at
from hrsym.kernels.switches import breakpoints
from hrsym.kernels.types import Expr
from hrsym.model.pieces import Piece, u
from hrsym.model.values import unknowns
from hrsym.symbols import x

_EXPONENT_ERROR = 1e-6  # of a measured power: one this close to −1 may be −1
_HIGHEST_DEGREE = 12  # of a denominator whose roots are looked for
_TRIAL_STARTS = tuple(map(sp.Rational, ("0.37", "-1.3", "1e-40")))  # at which a velocity law's tail is measured


def with_same_tails(density: Expr) -> Expr:
    """Without the map from points to rods, which changes neither the limit nor the power of a profile's tail."""
    return density.replace(InverseFunction, lambda function, value, lo, hi: value)


@lru_cache(maxsize=256)
def tail_power(piece: Piece) -> float:
    """The p with density ~ |u|^p in the piece's heavier tail."""
    tails = [(end, inward) for end, inward in ((piece.lo, 1), (piece.hi, -1)) if end.is_infinite]
    if piece.kind in ("atom", "normal") or not tails or unknowns(piece.shape) - {u, x}:
        return -np.inf
    shape = with_same_tails(piece.shape)
    # Where the points start is not known here. A tail that fails only at some starts is refused by its integrals.
    shapes = {shape.xreplace({x: start}) for start in _TRIAL_STARTS}
    powers = [max(exponent_at(at_start, u, end, inward) for end, inward in tails) for at_start in shapes]
    return min((power for power in powers if not np.isnan(power)), default=-np.inf)


def is_integrable(piece: Piece, power: int = 0) -> bool:
    """Whether |u|^power times the density falls fast enough."""
    return tail_power(piece) + power < -1 - _EXPONENT_ERROR


def require_local_integrability(pieces: Iterable[Piece], density: Expr) -> None:
    for piece in pieces:
        if piece.kind == "curve" and piece.is_numeric and not piece.shape.has(InverseFunction):
            inside = (
                place for place in {*_poles(piece.shape), *breakpoints(piece.shape, u)} if piece.lo < place < piece.hi
            )
            ends = [(piece.lo, 1), (piece.hi, -1)] * piece.singular
            for end, inward in [*ends, *((pole, side) for pole in inside for side in (1, -1))]:
                if end.is_finite and exponent_at(piece.shape, u, end, inward) < -1 + _EXPONENT_ERROR:
                    raise ModelError(f"the density {density} is not integrable at {end}: soften it or narrow its range")


def _poles(shape: Expr) -> list[Expr]:
    bases = [power.base for power in shape.atoms(sp.Pow) if power.exp.is_negative and power.base.is_polynomial(u)]
    polynomials = [sp.Poly(base, u) for base in bases if base.has(u)]
    solvable = [p for p in polynomials if p.degree() <= _HIGHEST_DEGREE and p.domain in (sp.ZZ, sp.QQ)]
    return [root for polynomial in solvable for root in polynomial.real_roots()]
