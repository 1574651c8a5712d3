"""Routes that use no generating function: every permutation of a few points, and every collision of a few rods."""

from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.studies.paper.audit.notation import L, y
from hrsym.symbols import a, t, z

STARTS = [sp.Rational(n, 10) for n in (2, 9, 13, 21)]  # of four points
SPEEDS = [sp.Rational(n, 10) for n in (31, 8, -17, -22)]


def ranked_density(arrivals: list[Expr], rank: int) -> Expr:
    """The density at z of the point of this rank: the N-particle propagator, integrated over the ordered others.

    `arrivals` are the points' densities in y on [0, 1].
    """

    def nested(densities: tuple[sp.Poly, ...], end: int) -> sp.Poly:
        inner = sp.Poly(1, y)
        for density in densities:
            primitive = (density * inner).integrate()
            inner = (primitive - primitive.eval(end)) * (-1 if end else 1)
        return inner

    orders = permutations(sp.Poly(arrival, y) for arrival in arrivals)
    terms = (nested(p[: rank - 1], 0) * p[rank - 1] * nested(p[: rank - 1 : -1], 1) for p in orders)
    return sum(terms, sp.Poly(0, y)).as_expr(z)


def collided(values: dict[Expr, Expr], in_box: bool) -> tuple[Any, Any, Any]:
    """The four rods' starts, and their positions and velocities at t: collision by collision, in fractions."""
    length = values[a]
    rods = [start + (rank + sp.S.Half * int(in_box)) * length for rank, start in enumerate(STARTS)]
    walls = [(-length / 2, 0), (values[L] + length / 2, 0)] if in_box else [(-sp.oo, 0), (sp.oo, 0)]
    X, V = map(list, zip(walls[0], *zip(rods, SPEEDS), walls[1]))  # a wall is a rod that never moves
    left = values[t]
    while left:
        waits = {k: (X[k + 1] - X[k] - length) / (V[k] - V[k + 1]) for k in range(len(X) - 1) if V[k] > V[k + 1]}
        step = min(left, *waits.values(), sp.oo)
        X, left = [place + speed * step for place, speed in zip(X, V)], left - step
        for k in [k for k, wait in waits.items() if wait == step][:1]:
            V[k], V[k + 1] = (0, -V[1]) if k == 0 else (-V[k], 0) if k == len(rods) else (V[k + 1], V[k])
    return np.array(rods, float), np.array(X[1:-1], float), np.array(V[1:-1], float)
