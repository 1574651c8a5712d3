"""Binomial weights that keep their digits at any count, after Loader, "Fast and accurate computation of
binomial probabilities" (2000)."""

import math

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, jit

_STIRLING_FROM = 16  # the k from which five terms of Stirling's series have a float's digits
_SERIES_UP_TO = 0.2  # of (k − mean)/(k + mean): below it the deviance would cancel, and is summed as a series
_TINY_MEAN = 1e-290  # below which k/mean may overflow


@inline
def _stirling_error(k: float) -> float:
    """log k! − log(√(2πk)·(k/e)^k)."""
    if k < _STIRLING_FROM:
        return math.lgamma(k + 1) - (k + 0.5) * math.log(k) + k - 0.5 * math.log(2 * math.pi)
    y = 1 / (k * k)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - y / 1188) * y) * y) * y) / k


@inline
def _deviance(k: float, mean: float) -> float:
    """k log(k / mean) + mean − k."""
    ratio = (k - mean) / (k + mean)
    if abs(ratio) > _SERIES_UP_TO:
        return k * (math.log(k / mean) if mean > _TINY_MEAN else math.log(k) - math.log(mean)) + mean - k
    series = 0.0
    for j in range(25, 1, -2):
        series = (series + 1 / j) * ratio * ratio
    return (k - mean) * ratio + 2 * k * ratio * series


@inline
def _weight(k: float, count: float, chance: float, rest: float) -> float:
    if k < 0 or k > count:
        return 0.0
    if count == 0:
        return 1.0
    if k == 0 or k == count:
        each, other = (rest, chance) if k == 0 else (chance, rest)
        return math.exp(count * math.log1p(-other)) if other < 0.5 else max(each, 0.0) ** count
    if chance <= 0 or rest <= 0:
        return 0.0
    exponent = _stirling_error(count) - _stirling_error(k) - _stirling_error(count - k)
    exponent -= _deviance(k, count * chance) + _deviance(count - k, count * rest)
    return math.exp(exponent) * math.sqrt(count / (2 * math.pi * k * (count - k)))


@jit
def binomial_weights(k: Array, count: Array, chance: Array, rest: Array, out: Array) -> None:
    """The chance of k successes in `count` trials. `rest` is 1 − chance, with digits of its own."""
    for i in range(len(out)):
        out[i] = _weight(k[i], count[i], chance[i], rest[i])
