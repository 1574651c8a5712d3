"""Means, covariances and their standard errors, from sums over samples."""

import numpy as np

from hrsym.kernels.types import Array


def mean_and_error(total: Array, squares: Array, samples: int) -> tuple[Array, Array]:
    mean = total / samples
    with np.errstate(all="ignore"):
        return mean, np.sqrt((squares / samples - mean**2).clip(0) / np.float64(samples - 1))


def product_sums(first: Array, second: Array) -> Array:
    """Σ firstⁱ secondʲ over the samples (rows), for i, j = 0, 1, 2. Axes: i, j, column of first, column of second."""
    left, right = (np.stack([np.ones(side.shape), side, side * side]) for side in (first, second))
    return np.einsum("isa,jsb->ijab", left, right)  # not BLAS, whose sums depend on its threads


def covariance_and_error(sums: Array, samples: int) -> tuple[Array, Array]:
    raw = sums / samples
    left, right = raw[1, 0], raw[0, 1]
    covariance = raw[1, 1] - left * right
    centring = [np.stack([mean**2, -2 * mean, np.ones(mean.shape)]) for mean in (left, right)]
    fourth = np.einsum("iab,jab,ijab->ab", *centring, raw)
    with np.errstate(all="ignore"):
        freedom = np.float64(samples - 1)
        return covariance * samples / freedom, np.sqrt((fourth - covariance**2).clip(0) / freedom)
