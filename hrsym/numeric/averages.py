"""Any piecewise smooth density averaged over bins, to a share of its peak."""

from collections.abc import Callable

import numpy as np

from hrsym.errors import warn
from hrsym.kernels.accuracy import good_to
from hrsym.kernels.quadrature import legendre_rule
from hrsym.kernels.types import Array

_NODES, _WEIGHTS, _TO_LEGENDRE = legendre_rule(8)
_ROUGHNESS = 1e-5  # of the peak. The rule is exact for eight more terms, so its error is far smaller.
_MOST_HALVINGS = 30
_PIECES_PER_CUT, _SPARE_PIECES = 100, 10_000  # past so many unsettled pieces, halving is given up


def averages(density: Callable[[Array], Array], edges: Array, breakpoints: Array) -> Array:
    """Bins are cut at the density's `breakpoints`. The pieces are halved until smooth."""
    cuts, widths = np.unique(np.r_[edges, np.clip(breakpoints, edges[0], edges[-1])]), np.diff(edges)
    lo, span, means, peak = cuts[:-1], np.diff(cuts), np.zeros(len(widths)), 0.0
    owner = np.searchsorted(edges, lo, "right") - 1
    for rounds_left in reversed(range(_MOST_HALVINGS)):
        with good_to(_ROUGHNESS / 100):
            values, share = density(lo[:, None] + span[:, None] * (1 + _NODES) / 2), span / widths[owner]
        peak = max(peak, abs(values @ _WEIGHTS).max() / 2)
        unsettled = abs(values @ _TO_LEGENDRE[-2:].T).max(axis=1) * share > _ROUGHNESS * peak
        if unsettled.any() and (not rounds_left or len(lo) > _PIECES_PER_CUT * len(cuts) + _SPARE_PIECES):
            warn(f"the average of the bin at X = {lo[unsettled][0]:.6g} did not settle: is the density singular there?")
            unsettled[:] = False
        means += np.bincount(owner, values @ _WEIGHTS / 2 * share * ~unsettled, len(means))
        if not unsettled.any():
            break
        owner, lo, span = owner[unsettled], lo[unsettled], span[unsettled] / 2
        owner, lo, span = np.tile(owner, 2), np.r_[lo, lo + span], np.tile(span, 2)
    return means
