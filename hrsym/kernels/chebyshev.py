"""Polynomials on [−1, 1] by their values at Chebyshev's inner nodes, in either arithmetic.

These are the zeros of Tₙ. The panels of `tables.py` take its extrema, since they need the values at the ends.
"""

from functools import lru_cache

import flint
import mpmath
import numpy as np

from hrsym.kernels.arithmetic import FLOAT_DIGITS, Arithmetic, to_mpf
from hrsym.kernels.types import Array


class Rule:
    """`values @ to_series` are the coefficients, `values @ running` the integrals up to each node and, last, to 1."""

    def __init__(self, count: int, arithmetic: Arithmetic) -> None:
        with Arithmetic((arithmetic.digits or FLOAT_DIGITS) + 5).working():
            cosines = np.array([mpmath.cospi(mpmath.mpf(k) / (2 * count)) for k in range(4 * count)])
            odd = 2 * np.arange(count)[::-1] + 1
            polynomials = cosines[np.outer(np.arange(count + 1), odd) % (4 * count)]  # axes: degree, node
            to_series = polynomials[:count].T * np.r_[1, [2] * (count - 1)] / count
            ends = np.column_stack([polynomials, [cosines[0]] * (count + 1)]) - (-1) ** np.arange(count + 1)[:, None]
            primitives = [ends[1], ends[2] / 4]
            primitives += [ends[k + 1] / (2 * k + 2) - ends[k - 1] / (2 * k - 2) for k in range(2, count)]
            self.nodes, self.to_series = arithmetic.array(polynomials[1]), arithmetic.array(to_series)
            self.running = arithmetic.array(to_series @ np.array(primitives))
            self._barycentric = arithmetic.array((-1) ** np.arange(count) * cosines[(odd - count) % (4 * count)])

    def applied(self, values: Array, matrix: Array) -> Array:
        """`values @ matrix`. With digits it goes through Arb, which is thirty times quicker than mpmath."""
        if values.dtype != object or not values.size:
            return values @ matrix
        left, right = (flint.arb_mat(factor.reshape(-1, factor.shape[-1]).tolist()) for factor in (values, matrix))
        return np.array([*map(to_mpf, (left * right).entries())]).reshape(*values.shape[:-1], -1)

    def interpolation(self, at: Array) -> Array:
        """The weights of the values, for each place. Axes: place, node."""
        distances = at[..., None] - self.nodes
        is_on = distances == 0
        shares = self._barycentric / np.where(is_on, 1, distances)
        shares = np.where(is_on.any(axis=-1, keepdims=True), is_on * 1, shares)
        return shares / shares.sum(axis=-1, keepdims=True)


@lru_cache(maxsize=16)
def rule_of(count: int, arithmetic: Arithmetic) -> Rule:
    return Rule(count, arithmetic)
