"""Means, covariances and their standard errors, from sums over samples."""

from itertools import combinations_with_replacement, product

import numpy as np

from hrsym.kernels.types import Array

GROUPS = 256  # of samples, whose scatter gives a cumulant's error
_CHUNK = 1 << 22  # products of one sample at a time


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


def multi_indices(count: int, order: int) -> list[tuple[int, ...]]:
    """Of all products of up to so many factors. Each follows the product that lacks its last factor."""
    return [index for k in range(order + 1) for index in combinations_with_replacement(range(count), k)]


def grouped_products(values: Array, order: int, first_group: int) -> Array:
    """The sums of all products of the rows, with the samples dealt out to groups. Axes: product, group."""
    indices = multi_indices(len(values), order)
    sums, step = np.zeros((len(indices), GROUPS)), GROUPS * max(1, _CHUNK // GROUPS // len(indices))
    for start in range(0, values.shape[1], step):
        chunk = values[:, start : start + step]
        chunk = np.vstack([chunk, np.ones(chunk.shape[1])])  # a last row that counts the samples
        chunk = np.pad(chunk, ((0, 0), (0, -chunk.shape[1] % GROUPS)))
        products: dict[tuple[int, ...], Array] = {(): chunk[-1]}
        for row, index in enumerate(indices):
            term = products[index[:-1]] * chunk[index[-1]] if index else chunk[-1]
            sums[row] += term.reshape(-1, GROUPS).sum(axis=0)
            products |= {index: term} if len(index) < order else {}
    return np.roll(sums, first_group, axis=1)


def cumulants_and_errors(sums: Array, count: int, order: int) -> dict[tuple[int, ...], tuple[float, float]]:
    """By leaving out one group after another, which also removes the bias of order 1/samples.

    The groups may differ in size: Busing, Meijer and van der Leeden, Statistics and Computing 9 (1999) 3.
    """
    sums = sums[:, sums[0] > 0]
    kept = np.column_stack([sums.sum(axis=1), sums.sum(axis=1, keepdims=True) - sums])
    cumulants, estimates, shares = dict[tuple[int, ...], Array](), {}, sums[0] / kept[0, 0]
    with np.errstate(all="ignore"):
        moments = dict(zip(multi_indices(count, order), kept / kept[0]))
        for index in list(moments)[1:]:
            cumulants[index] = moments[index].copy()
            for joins in list(product((False, True), repeat=len(index) - 1))[:-1]:  # the factors beside the first
                block, rest = (
                    tuple(k for k, joined in zip(index[1:], joins) if joined == kind) for kind in (True, False)
                )
                cumulants[index] -= cumulants[(index[0], *block)] * moments[rest]
            whole, changes = cumulants[index][0], cumulants[index][0] - cumulants[index][1:]
            bias = ((1 - shares) * changes).sum() if len(shares) > 1 else 0.0
            scatter = (changes * (1 / shares - 1) - bias) ** 2 / (1 / shares - 1)
            estimates[index] = whole + bias, np.sqrt(scatter.mean())
    return estimates
