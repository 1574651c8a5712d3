"""The charge that crosses the anchor of a homogeneous gas: its cumulant generating function at long times."""

import sympy as sp

from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import integral_over
from hrsym.kernels.types import Expr
from hrsym.model.pieces import Piece
from hrsym.symbolic.cells import cell, crossing, place
from hrsym.symbolic.groups import ABOVE, BELOW, side_range
from hrsym.symbolic.propagator import Path
from hrsym.symbolic.spans import lapse

theta, tilt, ray, speed = sp.symbols("theta lambda zeta u", real=True)


def exponent(density: Expr, charge: Expr, length: Expr) -> Expr:
    """log ⟨exp(λ·transfer)⟩ / t is its stationary value in θ and in the ray ζ = z/t.

    The points' density in space and in `speed` is `density`, and each carries `charge`. A rod at X = 0 has the count
    −z/a, and the transfer is minus the charge that counts at z.
    """
    total, distance = theta * ray / length, sp.Dummy(positive=True)
    for side, ends in ((ABOVE, (-sp.oo, ray)), (BELOW, (ray, sp.oo))):
        way, (lo, hi) = 2 * side + 1, side_range(sp.S.Zero, side)
        path = Path(Piece("flat", lo=lo, hi=hi), Piece("atom", loc=ray - way * distance))
        crossed = cell(path, (crossing(side),), (1,), flies=True, walls=False)
        crossed = crossed.xreplace({lapse(1): sp.S.One, place(0): ray})
        crossed = sp.simplify(readable(crossed)).xreplace({distance: way * (ray - speed)})
        total += integral_over(speed, crossed * density * (sp.exp(way * (theta - tilt * charge)) - 1), *ends)
    return total
