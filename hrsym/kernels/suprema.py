"""A proved bound on a function over a whole range."""

import math
from typing import Any

import numpy as np
from flint import arb

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.enclosures import Scope
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.intervals import LEAST, MOST, negated
from hrsym.kernels.panels import HORIZON, OUTWARD_CUTS, SPLIT_INTO, first_cuts, split, variable_on
from hrsym.kernels.tails import envelope
from hrsym.kernels.types import Expr

_ROUNDS, _MOST_PANELS = 30, 20_000
_LOOSENESS = 10.0  # e-folds by which the bound may exceed a value


def supremum(
    expr: Expr, y: Expr, lo: Expr, hi: Expr, ranges: dict[Expr, tuple[Expr, Expr]], arithmetic: Arithmetic
) -> Any:
    """A ball above |expr|, for y from lo to hi and each other symbol in its range. It is infinite if none is found."""
    kernel, scope = kernel_of(closed(expr)), Scope(None, arithmetic)
    boxes = {symbol: intervals.rows(float(ends[0]), float(ends[1])) for symbol, ends in ranges.items()}
    most = -math.inf if kernel.is_provable else math.inf
    for sign, near, far in ((1, float(lo), float(hi)), (-1, -float(hi), -float(lo))):
        if far == math.inf:
            tail = envelope(kernel, boxes, Scope(y, arithmetic), sign * HORIZON)
            most = max(most, tail.most if tail.most_power <= 0 else math.inf)
        if far <= 0:
            continue
        start, stop = np.array([max(near, 0)]), np.array([min(far, HORIZON)])
        stretch, a, b = first_cuts(start, stop, np.zeros(1), 1j * OUTWARD_CUTS)
        for round_ in range(_ROUNDS + 1):
            w = variable_on(a, b)
            f = np.broadcast_to(kernel.enclose(boxes | {y: w if sign > 0 else negated(w)}, scope)[0], w.shape)
            loose = f[:, MOST] > max(most, f[:, LEAST].max()) + _LOOSENESS
            loose &= round_ < _ROUNDS and len(w) < _MOST_PANELS
            most = max(most, f[~loose, MOST].max(initial=-np.inf))
            if not loose.any():
                break
            stretch, a, b = split(stretch[loose], a[loose], b[loose], np.full(loose.sum(), SPLIT_INTO))
    return arb(most).exp() if math.isfinite(most) else arb(max(most, 0))
