"""The helpers that are copied into exported NumPy code. helpers.c has the same three."""

from collections.abc import Callable
from typing import Any

import numpy
import scipy.optimize


def integral(f: Callable[..., Any], lo: float, hi: float, *parameters: float) -> float:
    """Adaptive Gauss rules after a double-exponential change of variable. NaN if they do not converge."""
    if not lo < hi:
        return -integral(f, hi, lo, *parameters) if lo > hi else 0.0 * (lo == hi or numpy.nan)
    if numpy.isinf([lo, hi]).any() and lo < 0 < hi:
        return integral(f, lo, 0.0, *parameters) + integral(f, 0.0, hi, *parameters)
    nodes, weights = numpy.polynomial.legendre.leggauss(10)
    beside_gaps = []  # where the integrand has no value, as when it underflows to 0/0, it must have died away

    def rule(start: Any, width: Any) -> Any:
        s = start[:, None] + width[:, None] * (nodes + 1) / 2
        growth, rate = numpy.exp(numpy.pi / 2 * numpy.sinh(s)), numpy.pi / 2 * numpy.cosh(s)
        if numpy.isinf([lo, hi]).any():
            y, slope = lo + growth if numpy.isinf(hi) else hi - growth, growth * rate
        else:
            y = numpy.where(s < 0, lo + (hi - lo) / (1 + 1 / growth), hi - (hi - lo) / (1 + growth))
            slope = (hi - lo) * rate / (growth + 2 + 1 / growth)
        values = numpy.where(known := numpy.isfinite(values := f(y, *parameters) * slope), values, 0)
        beside_gaps.append(abs(values[~known.all(axis=1)]).max(initial=0) if known.any() else numpy.nan)
        return values @ weights * width / 2

    start, width = numpy.linspace(-5, 5, 40, endpoint=False), numpy.full(40, 0.25)
    whole, total, size, missed = rule(start, width), 0.0, 0.0, 0.0
    for _ in range(50):
        start, width = numpy.r_[start, start + width / 2], numpy.r_[width, width] / 2
        halves = rule(start, width)
        error = numpy.tile(abs(halves.reshape(2, -1).sum(axis=0) - whole), 2)
        going = error > 1e-13 * (size + abs(halves).sum())
        total, size = total + halves[~going].sum(), size + abs(halves[~going]).sum()
        start, width, whole, missed = start[going], width[going], halves[going], error[going].sum()
        if not 0 < len(start) < 2000:
            break
    is_good = beside_gaps[0] >= 0 and max(missed, *numpy.divide(beside_gaps, 100)) <= 1e-7 * (size + abs(whole).sum())
    return float(total + whole.sum()) if is_good else numpy.nan


def summed(f: Callable[..., Any], lo: float, hi: float, *parameters: float) -> float:
    """An endless sum starts at its first term that is not zero, and ends once 64 terms in a row are negligible."""
    if numpy.isinf(lo):
        turn = min(hi, 0.0)
        return summed(lambda k: f(-k, *parameters), -turn, -lo) + summed(f, turn + 1, hi, *parameters)
    if not numpy.isinf(hi):
        k = numpy.arange(lo, hi + 1)
        return float(numpy.sum(f(k, *parameters) + 0 * k))
    probes = lo + numpy.r_[:64, numpy.arange(16, 2000) ** 2 // 4]
    for block in numpy.split(probes, [64, 200]):
        if (found := numpy.flatnonzero(f(block, *parameters) + 0 * block)).size:
            first = probes[max(numpy.searchsorted(probes, block[found[0]]) - 1, 0)]
            break
    else:
        return 0.0
    total = size = 0.0
    for start in numpy.arange(first, first + 1e7, 64):
        terms = f(start + numpy.arange(64), *parameters) + numpy.zeros(64)
        total, size = total + terms.sum(), size + abs(terms).sum()
        if size and not abs(terms).sum() > 1e-17 * size:
            return float(total)
    return numpy.nan


def root(f: Callable[..., Any], value: float, lo: float, hi: float, *parameters: float) -> float:
    """Where an increasing function takes the value. NaN if it does not."""
    start, step = min(max(0.0, lo), hi), 1.0
    while step < numpy.inf:
        left, right = numpy.float64(max(start - step, lo)), numpy.float64(min(start + step, hi))
        if f(left, *parameters) <= value <= f(right, *parameters):
            miss = lambda y: float(f(numpy.float64(y), *parameters) - value)  # noqa: E731
            return float(scipy.optimize.brentq(miss, left, right, xtol=1e-300, maxiter=2000))
        step *= 2
    return numpy.nan
