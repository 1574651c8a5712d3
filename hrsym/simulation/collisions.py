"""Real rods, moved from one collision to the next. It is slow and plain, and it proves the fast path's map."""

import math
from typing import Any

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.types import Array
from hrsym.machine.compiled import jit
from hrsym.machine.turns import in_turn
from hrsym.model.rods import ordered_rods
from hrsym.model.space import LINE, Box, Geometry, Ring
from hrsym.model.values import floats, listed, non_negative, real

_ROUNDING = 1e-14  # of a length that was typed as a float


@jit
def _run(X: Array, V: Array, a: float, left: float, right: float, around: float, time: float) -> None:
    """Gap k lies before rod k; the first and the last are at the walls. One more closes a ring of length `around`."""
    last = len(X)
    while True:
        soonest, gap = time, -1
        for k in range(last + 1):
            room = (X[k] - a / 2 if k < last else right) - (X[k - 1] + a / 2 if k else left)
            closing = (V[k - 1] if k else 0.0) - (V[k] if k < last else 0.0)
            if closing > 0 and max(room, 0.0) / closing < soonest:
                soonest, gap = max(room, 0.0) / closing, k
        if V[-1] > V[0] and max(X[0] + around - X[-1] - a, 0.0) / (V[-1] - V[0]) < soonest:
            soonest, gap = max(X[0] + around - X[-1] - a, 0.0) / (V[-1] - V[0]), last + 1
        X += V * soonest
        time -= soonest
        if gap < 0:
            return
        if gap > last:
            V[-1], V[0] = V[0], V[-1]
        elif gap in (0, last):
            V[min(gap, last - 1)] *= -1
        else:
            V[gap - 1], V[gap] = V[gap], V[gap - 1]


@in_turn
def collide(X: Any, V: Any, t: Any, *, a: Any, geometry: Geometry | None = None) -> tuple[Array, Array]:
    """The centres and velocities of these rods after time t, from left to right.

    On a ring each rod keeps its place in the list, and its centre is not folded back.

    >>> [values.tolist() for values in collide([0, 3], [1, 0], t=5, a=1)]
    [[2.0, 6.0], [0.0, 1.0]]
    """
    positions, velocities = floats(listed(X, "X"), "X"), floats(listed(V, "V"), "V")
    if positions.ndim != 1 or positions.shape != velocities.shape:
        raise ModelError(f"X has shape {positions.shape} and V has {velocities.shape}: give one velocity a rod")
    time, geometry = real(non_negative(t, "t"), "t"), LINE if geometry is None else geometry
    order, _ = ordered_rods(positions, a, geometry, slack=1e-12)
    positions, velocities = positions[order], velocities[order]
    walls = (0.0, real(geometry.L, "L")) if isinstance(geometry, Box) else (-math.inf, math.inf)
    around = real(geometry.L, "L") if isinstance(geometry, Ring) else math.inf
    is_full = len(positions) * real(a, "a") >= min(walls[1], around) * (1 - _ROUNDING)
    if is_full and time and (np.ptp(velocities) if around < math.inf else velocities.any()):
        raise ModelError(f"the rods are jammed in {geometry}, and would collide without end: make L > Na")
    _run(positions, velocities, real(a, "a"), *walls, around, time)
    return positions, velocities
