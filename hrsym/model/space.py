"""Where the rods live."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Expr, Number
from hrsym.model.display import Shown
from hrsym.model.values import constant, positive


@dataclass(frozen=True, repr=False)
class Line(Shown):
    """The whole line. A rod whose point is at z is at $X = z + a n$, where n counts the other points below z, less
    those that started below the anchor.

    Args:
        anchor: The position that stays in place at t = 0. With the default, rod i starts at $x_i + (i - 1) a$.

    Example:
        >>> import hrsym as hr
        >>> hr.Line(anchor=0)
        Line(anchor=0)
    """

    anchor: Expr = -sp.oo

    if TYPE_CHECKING:

        def __init__(self, anchor: Number = -sp.oo) -> None: ...

    def __post_init__(self) -> None:
        self._set(anchor=constant(self.anchor, "anchor", infinite=True))
        if self.anchor == sp.oo:
            raise ModelError("anchor = oo is not allowed: give -oo or a finite position")

    def latex(self) -> str:
        return rf"\text{{on the line, anchored at}}\ {sp.latex(self.anchor)}"


@dataclass(frozen=True, repr=False)
class Box(Shown):
    r"""Hard walls at 0 and L. The points live in $[0, L - Na]$, and rod i has its centre at $z_i + (i - \frac12) a$.

    Args:
        L: The distance between the walls.

    Example:
        >>> import hrsym as hr
        >>> hr.Gas(hr.Annealed(8, hr.Uniform(0, 6), hr.Maxwell(1)), a=0.5, geometry=hr.Box(20)).geometry
        Box(L=20)
    """

    L: Expr

    if TYPE_CHECKING:

        def __init__(self, L: Number) -> None: ...

    def __post_init__(self) -> None:
        self._set(L=constant(positive(self.L, "L"), "L"))

    def latex(self) -> str:
        return rf"\text{{between walls at 0 and}}\ {sp.latex(self.L)}"


@dataclass(frozen=True, repr=False)
class Ring(Shown):
    r"""A circle. The points start in $[0, L - Na)$, and rod i at $x_i + (i - \frac12) a$.

    Densities take X modulo L. A `Position` is not folded back: it grows by L with each turn.

    Args:
        L: The circumference.

    Example:
        >>> import hrsym as hr
        >>> ring = hr.Gas(hr.Annealed(3, hr.Uniform(1, 2.5), hr.Maxwell(1)), a=0.8, geometry=hr.Ring(7))
        >>> print(hr.density(ring, [0.5, 7.5], t=1.25).round(6))
        [0.359553 0.359553]
    """

    L: Expr

    if TYPE_CHECKING:

        def __init__(self, L: Number) -> None: ...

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
