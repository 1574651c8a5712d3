"""Arithmetic on estimates, which carries their error scales along, and ways to arrange them."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array


def plus(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(first.value + second.value, abs(first.error_scale) + abs(second.error_scale))


def less(larger: Estimate, smaller: Estimate) -> Estimate:
    return Estimate(larger.value - smaller.value, abs(larger.error_scale) + abs(smaller.error_scale))


def added(terms: Sequence[Estimate]) -> Estimate:
    return reduce(plus, terms)


def scaled(estimate: Estimate, factor: Array) -> Estimate:
    return Estimate(estimate.value * factor, estimate.error_scale * abs(factor))


def multiplied(factors: Sequence[Estimate]) -> Estimate:
    values = [factor.value for factor in factors]
    moved = sum(abs(math.prod(values[:k] + values[k + 1 :]) * factor.error_scale) for k, factor in enumerate(factors))
    return Estimate(math.prod(values), moved + abs(math.prod(values)))


def complement(chance: Estimate) -> Estimate:
    return Estimate(1 - chance.value, 1 + abs(chance.error_scale))


def chosen(condition: Array, then: Estimate, otherwise: Estimate) -> Estimate:
    return Estimate(*(np.where(condition, *pair) for pair in zip(then, otherwise)))


def rounded_once(value: Array) -> Estimate:
    """A number whose only error is its own rounding."""
    return Estimate(value, value)


def at_rows(estimate: Estimate, rows: Array) -> Estimate:
    return Estimate(estimate.value[rows], estimate.error_scale[rows])


def as_column(estimate: Estimate) -> Estimate:
    """Sums and integrals take terms that are vectors. These have one entry."""
    return Estimate(estimate.value[:, None], estimate.error_scale[:, None])


def only_column(estimate: Estimate) -> Estimate:
    """It undoes `as_column`."""
    return Estimate(estimate.value[:, 0], estimate.error_scale[:, 0])


def stacked(estimates: Iterable[Sequence[Array]]) -> Estimate:
    """Along a new first axis."""
    return Estimate(*map(np.array, zip(*estimates)))


def concatenated(estimates: Iterable[Sequence[Array]]) -> Estimate:
    return Estimate(*map(np.concatenate, zip(*estimates)))
