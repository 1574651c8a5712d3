"""A tracer in a homogeneous gas: every cumulant of its jumps grows in proportion to time."""

from itertools import product

import sympy as sp

from hrsym.kernels.nodes import integral_over
from hrsym.kernels.types import Expr
from hrsym.model.laws import BaseLaw
from hrsym.symbolic.cumulants import minus, plus, point_cumulants, stay, with_stay
from hrsym.symbolic.groups import ABOVE, BELOW
from hrsym.symbolic.hydrodynamics import W
from hrsym.symbolic.transport import over_ordered
from hrsym.symbols import V

speed = sp.Symbol("w", real=True)


def rate(below: Expr, above: Expr, v0: Expr, kind: str, order: int) -> Expr:
    """A cumulant of the jumps over φ₀t, for "poisson" or "quenched" points.

    A point that starts at x = (v₀ − w)t crosses the tracer if its velocity is below w (for x > 0) or above it
    (for x < 0). `below` and `above` are those two chances, in `speed`.
    """
    total = sp.S.Zero
    for side, chances, ends in (
        (ABOVE, {plus: below, stay: above}, (-sp.oo, v0)),
        (BELOW, {minus: above, stay: below}, (v0, sp.oo)),
    ):
        of_point = point_cumulants(kind == "poisson", (side,), order)[-1]
        of_point = of_point if kind == "poisson" else with_stay(of_point, (side,))
        total += integral_over(speed, of_point.xreplace(chances), *ends)
    return total


def rate_for(law: BaseLaw, v0: Expr, kind: str, order: int) -> Expr:
    if (kind, order) == ("quenched", 2) and all(piece.kind == "normal" and not piece.ends for piece in law.pieces):
        # ∫ H(1 − H) dw is the mean of V − W over V > W, which has a closed form for Gaussians.
        return sp.Add(*(over_ordered(V - W, *pair) for pair in product(law.pieces, repeat=2)))
    below, above = (sp.Add(*(piece.integral(**{end: speed}) for piece in law.pieces)) for end in ("hi", "lo"))
    return rate(below, above, v0, kind, order)
