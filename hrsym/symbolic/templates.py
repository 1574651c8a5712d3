"""A path with symbols for its parameters. New values then need no new derivation."""

from dataclasses import replace
from functools import lru_cache

import sympy as sp

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.laws import own_velocity
from hrsym.model.pieces import Piece
from hrsym.model.values import unknowns
from hrsym.symbolic.propagator import Path
from hrsym.symbols import V, x

point = inner("x")  # the start of a quenched point
_LARGEST_PARAMETER = 1e250  # well short of a float's overflow


@lru_cache(maxsize=4096)
def template(path: Path) -> tuple[Path, dict[Expr, Expr]]:
    """The generic path, and the values of its symbols."""
    values: dict[Expr, Expr] = {}

    def generic(piece: Piece, label: str) -> Piece:
        used = {"atom": ("loc",), "normal": ("loc", "scale", "lo", "hi")}.get(piece.kind, ("lo", "hi"))
        used = () if piece.singular else used  # a kernel must see that the shape is singular just at its ends
        changes = {}
        for name in ("weight", *used):
            value = getattr(piece, name)
            if not value.is_infinite and not value.has(x, V, point, own_velocity) and _fits_a_float(value):
                symbol = sp.Symbol(f"{name}_{label}", real=True, positive=name == "scale" or None)
                changes[name], values[symbol] = symbol, value
        return replace(piece, **changes)

    return Path(generic(path.start, "x"), generic(path.motion, "u")) if path.is_plain else path, values


def _fits_a_float(value: Expr) -> bool:
    """The weight of a law that is cut far out in its tail does not. It stays in the formula, where balls hold it."""
    return value.is_Rational or bool(unknowns(value)) or abs(constant(value, FLOAT)) < _LARGEST_PARAMETER
