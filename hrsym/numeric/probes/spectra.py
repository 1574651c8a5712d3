"""The Fourier transform in t of a costly function of τ = √t that falls off. It is sampled once, for all frequencies."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.polynomial.chebyshev import chebval

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.numeric.estimates import as_column, multiplied, scaled
from hrsym.numeric.probes import rules

Function = Callable[[Array], Estimate]
_RUNG, _MOST_RUNGS = 1.3, 60  # the ratio of a panel's ends in τ, and how many there may be
_MOST_SPLITS = 8  # halvings of one panel
_NODES_PER_E_FOLD = 0.7  # of a panel
_BESIDE = 0.96875  # a second look, lest a zero of f be taken for its end


class _Panel(NamedTuple):
    """A Chebyshev series, and its error scale."""

    lo: float
    hi: float
    series: Array
    error_scale: Any

    def __call__(self, tau: Array) -> Estimate:
        local = ((tau - self.lo) - (self.hi - tau)) / (self.hi - self.lo)
        return Estimate(chebval(local, self.series), self.error_scale)


def _panels(
    f: Function, lo: float, hi: float, peak: Any, arithmetic: Arithmetic, splits: int = _MOST_SPLITS
) -> list[_Panel]:
    count = math.ceil(_NODES_PER_E_FOLD * arithmetic.depth)
    angles = arithmetic.array(np.arange(count) + 0.5) * arithmetic.number(sp.pi / count)
    value, error_scale = f(lo + (hi - lo) * (1 + arithmetic.fn.cos(angles)) / 2)
    series = arithmetic.fn.cos(np.outer(np.arange(count), angles)) @ value * 2 / count
    series[0] /= 2
    noise, left_out = 2 * error_scale.max(), abs(series[-2:]).sum() / arithmetic.eps
    if left_out <= max(noise, peak) or not splits:
        return [_Panel(lo, hi, series, noise + left_out)]
    halves = pairwise((lo, (lo + hi) / 2, hi))
    return [panel for half in halves for panel in _panels(f, *half, peak, arithmetic, splits - 1)]


def _over(panel: _Panel, omega: Any, is_sine: bool, scale: rules.Scale, arithmetic: Arithmetic) -> Array:
    """The value and the error scale of a panel's share. Each turn of the wave is an integral of its own."""

    def terms(tau: Array, owner: Array, weight: Array) -> Estimate:
        wave = Estimate(
            (arithmetic.fn.sin if is_sine else arithmetic.fn.cos)(omega * tau * tau), abs(omega) * tau * tau
        )
        return as_column(scaled(multiplied([panel(tau), wave]), 4 * tau * weight))

    turns = math.floor(abs(omega) * (panel.hi**2 - panel.lo**2) / (2 * np.pi)) + 1
    cuts = arithmetic.array(np.r_[panel.lo, np.sqrt(np.linspace(panel.lo**2, panel.hi**2, turns + 1)[1:-1]), panel.hi])
    by_turn = rules.integrated(
        terms, np.column_stack([cuts[:-1], cuts[1:]]), arithmetic, scale, np.zeros(turns, int), False
    )
    return np.sum(by_turn, axis=(1, 2))


def transform(f: Function, unit: float, omegas: Array, arithmetic: Arithmetic, is_sine: bool = False) -> Estimate:
    """2∫ dt cos(ωt) f(√t) over t > 0, or the same with the sine. `unit` is about the τ over which f starts to fall."""
    ends, peak = [0.0, 2.0 ** round(math.log2(unit / 2))], abs(f(arithmetic.array([unit / 100, unit / 2])).value).max()
    while len(ends) < _MOST_RUNGS:
        last, error_scale = (abs(array).max() for array in f(arithmetic.array([ends[-1], ends[-1] * _BESIDE])))
        if last <= max(peak, error_scale) * arithmetic.eps:
            break
        ends.append(float(np.float32(ends[-1] * _RUNG)))  # with few bits, widths and middles are exact
    within("oscillations", float(abs(omegas).max()) * ends[-1] ** 2 / (2 * np.pi), "ask for a lower frequency")
    panels, by_frequency = [panel for rung in pairwise(ends) for panel in _panels(f, *rung, peak, arithmetic)], []
    for omega in omegas:
        scale = rules.Scale(1)
        by_frequency.append(sum(_over(panel, omega, is_sine, scale, arithmetic) for panel in panels))
    value, error_scale = np.transpose(by_frequency)
    return Estimate(value, error_scale + 2 * last * ends[-1] ** 2 / arithmetic.eps)
