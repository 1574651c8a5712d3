"""The inverse distribution function of a density, from the panels that resolve it."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.layout import Layout
from hrsym.kernels.panels import Goal, is_wide
from hrsym.kernels.types import Array
from hrsym.machine.compiled import inner, jit

_GAUSS_NODES = 16  # an interpolant needs twice the nodes of a Gauss rule for the same error
_NODES = chebyshev.chebpts1(2 * _GAUSS_NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_UNRESOLVED = 1e3 * 1e-9  # the largest error of a density's weight, as a share of it
_LEAST_WEIGHT = 1e-20  # a panel with a smaller share is left out
_MOST_STEPS = 60
_LAST_STEP, _NARROWEST_BRACKET = 1e-8, 1e-15  # on [−1, 1]. Newton's next step would be the square of the last.
_ANCHOR, _SIGN, _START, _STOP, _IS_WIDE = range(5)  # the columns of `Quantiles.places`


class Quantiles(NamedTuple):
    """Panels in the order of y, one density after another. In each, y = anchor + sign·w for w from start to stop."""

    firsts: Array  # the first panel of each density, and the end of the last
    below: Array  # the share of its density's weight that lies below each panel
    places: Array  # anchor, sign, start, stop, and whether the panel is even in log w
    density: Array  # Chebyshev series on [−1, 1]
    primitive: Array


def quantiles_of(layout: Layout) -> Quantiles:
    """Of each integrand in a float64 layout."""
    with FLOAT.working():
        panels = layout.cover(Goal.of(FLOAT)._replace(most_nodes=_GAUSS_NODES))
        panels, (masses, error_scales) = layout.integrals(panels)
        owner = layout.stretches.owner[panels.stretch]
        totals, errors = (np.bincount(owner, array, layout.count) for array in (masses, abs(error_scales) * FLOAT.eps))
        stretch, _, beyond = layout.remainders(panels)
        errors += np.bincount(layout.stretches.owner[stretch], abs(beyond.value), layout.count)
        if not np.all(errors < _UNRESOLVED * totals):
            raise ModelError(f"the density {layout.integrand.expr!s:.80} cannot be resolved in floats: truncate it")
        panels = panels.where(masses > _LEAST_WEIGHT * totals[owner])
        stretches = layout.stretches.where(panels.stretch)
        owner, sign, anchor = stretches.owner, stretches.sign, stretches.anchor
        middle = sign * (panels.a + panels.b) / 2
        order = np.lexsort([middle, anchor + middle, owner])
        panels, owner, sign, anchor = panels.where(order), owner[order], sign[order], anchor[order]
        start, stop = np.where(sign > 0, [panels.a, panels.b], [panels.b, panels.a])
        wide = is_wide(panels.a, panels.b)
        values = abs(layout.density(panels.stretch, start, stop, wide, (1 + _NODES) / 2).value)
    density = values @ _TO_SERIES / (2 * totals[owner, None])
    primitive = chebyshev.chebint(density, lbnd=-1, axis=1)
    firsts, running = np.searchsorted(owner, np.arange(layout.count + 1)), np.r_[0, np.cumsum(primitive.sum(axis=1))]
    below = running[:-1] - running[firsts[owner]]
    return Quantiles(
        firsts, below, np.column_stack([anchor, sign, start, stop, wide]), density, np.ascontiguousarray(primitive)
    )


@inner
def _series_at(series: Array, y: float) -> float:
    """Σₖ series[k]·Tₖ(y), by Clenshaw's recurrence."""
    later = last = 0.0
    for j in range(len(series) - 1, 0, -1):
        later, last = last, (series[j] - later) + 2 * y * last
    return float(series[0] + y * last - later)


@inner
def quantile(table: Quantiles, which: int, share: float) -> float:
    """The y below which this share of a density lies, by Newton's method within a bracket."""
    panel, last = table.firsts[which], table.firsts[which + 1] - 1
    while panel < last:
        middle = (panel + last + 1) // 2
        panel, last = (middle, last) if table.below[middle] <= share else (panel, middle - 1)
    wanted, lo, hi = share - table.below[panel], -1.0, 1.0
    y = min(2 * wanted / _series_at(table.primitive[panel], 1.0) - 1, 1.0)
    for _ in range(_MOST_STEPS):
        miss = _series_at(table.primitive[panel], y) - wanted
        lo, hi = (y, hi) if miss < 0 else (lo, y)
        step = miss / _series_at(table.density[panel], y)
        y = y - step if lo <= y - step <= hi else (lo + hi) / 2
        if abs(step) < _LAST_STEP or hi - lo < _NARROWEST_BRACKET:
            break
    place = table.places[panel]
    start, stop, fraction = place[_START], place[_STOP], (1 + y) / 2
    w = start * (stop / start) ** fraction if place[_IS_WIDE] else start + (stop - start) * fraction
    return float(place[_ANCHOR] + place[_SIGN] * w)


@jit
def invert(table: Quantiles, which: Array, shares: Array) -> None:
    """Replace each share by its quantile."""
    for k in range(len(shares)):
        shares[k] = quantile(table, which[k], shares[k])
