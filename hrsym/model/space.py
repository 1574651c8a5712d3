"""Where the rods live."""

from dataclasses import dataclass

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr
from hrsym.model.display import Shown
from hrsym.model.values import constant, positive


@dataclass(frozen=True, repr=False)
class Line(Shown):
    """The whole line. Rod lengths are counted from the anchor, so at t = 0 the anchor stays in place."""

    anchor: Expr = -sp.oo

    def __post_init__(self) -> None:
        self._set(anchor=constant(self.anchor, "anchor", infinite=True))
        if self.anchor == sp.oo:
            raise ModelError("anchor = oo is not allowed: give -oo or a finite position")

    def latex(self) -> str:
        return rf"\text{{on the line, anchored at}}\ {sp.latex(self.anchor)}"


@dataclass(frozen=True, repr=False)
class Box(Shown):
    """Hard walls at 0 and L. X is a rod's centre, and the points live in [0, L − Na]."""

    L: Expr

    def __post_init__(self) -> None:
        self._set(L=constant(positive(self.L, "L"), "L"))

    def latex(self) -> str:
        return rf"\text{{between walls at 0 and}}\ {sp.latex(self.L)}"


@dataclass(frozen=True, repr=False)
class Ring(Shown):
    """A circle of length L. The points start in [0, L − Na), and rod i at x_i + (i − ½)a.

    Densities take X modulo L. A `Position` is not folded back: it grows by L with each turn.
    """

    L: Expr

    def __post_init__(self) -> None:
        self._set(L=constant(positive(self.L, "L"), "L"))

    def latex(self) -> str:
        return rf"\text{{on a ring of length}}\ {sp.latex(self.L)}"


@dataclass(frozen=True, repr=False)
class RingAtRod(Ring):
    """The same with rod i at x_i + (i − 1)a, as on the line."""


Geometry = Line | Box | Ring


def checked_geometry(geometry: object) -> Geometry:
    if not isinstance(geometry, Geometry):
        raise ModelError(f"geometry = {geometry!r:.80} is not a geometry: give Line(), Box(L) or Ring(L)")
    return geometry


LINE = Line()  # the default
