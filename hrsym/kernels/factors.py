"""Gauss rules on balls for many integrals whose integrands share a factor, such as the law in a convolution."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.kernel import Kernel, Values, taken
from hrsym.kernels.numbers import BALLS
from hrsym.kernels.types import Array, Expr


class Factors(NamedTuple):
    """An integrand in y, as the factor that all integrals of a batch have in common, times the one that varies."""

    y: Expr
    common: Kernel
    varying: Kernel

    def weighted_sums(self, values: Values, y: Array, weights: Array, rule: Array, arithmetic: Arithmetic) -> Array:
        """Σ weights·f(y) for each row of `values`, by its row `rule` of y and of the weights."""
        (common,) = self.common.run(values | {self.y: y}, arithmetic)
        (varying,) = self.varying.run(taken(values, np.arange(len(rule))[:, None]) | {self.y: y[rule]}, arithmetic)
        return ((common.value * weights)[rule] * varying.value).sum(axis=1)


def distinct_panels(sign: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """One index for each distinct panel, and which of these each panel is. Only ends that are floats are compared."""
    a, b = BALLS.floats(lo), BALLS.floats(hi)
    are_floats = np.asarray((lo == BALLS.exactly(a)) & (hi == BALLS.exactly(b)), bool)
    keys = np.column_stack([sign, a, b, np.where(are_floats, -1, np.arange(len(a)))])
    _, first, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, copies.ravel()
