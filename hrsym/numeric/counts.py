"""Coefficients of the generating function, from the steps of a snapshot."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.types import Array
from hrsym.numeric import contour, precise_contour
from hrsym.numeric.binomial import binomial_weights
from hrsym.numeric.steps import Steps, excess_error
from hrsym.symbolic.groups import ABOVE, BELOW


class Terms(NamedTuple):
    value: Array
    size: Array
    bound: Array  # on the chance of this count or one farther out


class Packed(NamedTuple):
    """The steps as the contour sums take them. `shift` is the count when no single point is below z."""

    low: Array
    high: Array
    source: Array
    size: Array
    many: Array
    counts: Array
    shift: int


def pack(steps: list[Steps], rows: int, arithmetic: Arithmetic) -> Packed:
    singles, many, counts, shift = [], [], [], 0
    for one in steps:
        nothing = (np.broadcast_to(arithmetic.zeros(1), one.plus.shape),) * 2
        if one.group.kind == "quenched":
            (side,) = one.group.sides
            chances = (one.minus, one.stay) if side == BELOW else (one.stay, one.plus)
            singles.append((*chances, *one.sources.get(side, nothing)))
            shift += side * one.plus.shape[1]
        else:
            below, above = (one.sources.get(side, nothing) for side in (BELOW, ABOVE))
            clipped = (np.maximum(chance, 0) for chance in (one.minus, one.stay, one.plus))
            many.append(np.hstack([*clipped, below[0], above[0], below[1], above[1]]))
            counts.append(-1 if one.group.kind == "poisson" else one.copies)
    columns = [[part[k] for part in singles] or [arithmetic.zeros((rows, 0))] for k in range(4)]
    low, high, source, size = (
        np.require(c[0], requirements=["C", "W"]) if len(c) == 1 else np.hstack(c) for c in columns
    )
    table = np.stack(many, axis=1) if many else arithmetic.zeros((rows, 0, 7))
    return Packed(low, high, source, size, table, np.array(counts, np.int64), shift)


def binomial(k: Array, count: Array, chance: Array, rest: Array, arithmetic: Arithmetic) -> Array:
    if arithmetic.digits:
        return np.frompyfunc(precise_contour.binomial_weight, 4, 1)(k, count, chance, rest)
    out = np.empty(len(k))
    binomial_weights(*(np.array(np.broadcast_to(part, len(k)), float) for part in (k, count, chance, rest)), out)
    return out


def is_binomial(steps: list[Steps]) -> bool:
    return len(steps) == 1 and steps[0].group.kind == "annealed" and tuple(steps[0].group.sides) == (ABOVE,)


def coefficients(steps: list[Steps], n: Array, arithmetic: Arithmetic, *, plain: bool = False) -> Terms:
    """Row by row, the coefficient of sⁿ in W·G, or in G itself if `plain`."""
    value, size, bound = _coefficients(steps, n, arithmetic, plain)
    if (excess := excess_error(steps)).any():
        # An error in the chances tilts the law, which shows in proportion to the distance from the mean.
        mean = sum((one.plus.sum(axis=1) - one.minus.sum(axis=1)) * one.copies for one in steps)
        variance = sum(
            (
                one.plus + one.minus
                if one.group.count is None
                else (one.plus + one.minus) * one.stay + 4 * one.plus * one.minus
            ).sum(axis=1)
            * one.copies
            for one in steps
        )
        size = size + abs(value) * excess * (abs(n - mean) + np.minimum(variance, 1)) / np.maximum(variance, 1) ** 0.5
    return Terms(value, size, bound)


def _coefficients(steps: list[Steps], n: Array, arithmetic: Arithmetic, plain: bool) -> Terms:
    if is_binomial(steps) and (plain or steps[0].sources):
        (one,) = steps
        weight = binomial(n, one.copies - (not plain), one.plus[:, 0], one.stay[:, 0], arithmetic)
        value, size = (1, 1) if plain else (part[:, 0] * one.copies for part in one.sources[ABOVE])
        return Terms(weight * value, weight * abs(size), weight * (1 + one.copies**0.5))
    *arrays, counts, shift = pack(steps, len(n), arithmetic)
    if arithmetic.digits:
        rows: list[Array] = [(*row, counts, int(plain), arithmetic.depth) for row in zip((n - shift).tolist(), *arrays)]
        found = [precise_contour.coefficient(*row) for row in rows]
        return Terms(*np.array(found, object).reshape(-1, 3).T)
    out = np.empty((3, len(n)))
    contour.coefficients(n - shift, *arrays, counts, float(plain), out)
    return Terms(*out)


def whole_laws(packed: Packed, rows: slice, centre: int, reach: int, *, plain: bool = False) -> Array:
    """The `coefficients` within `reach` of the centre, good to rounding of the largest. Axes: z, count."""
    low, high, source, _, many = (part[rows] for part in packed[:5])
    nodes = 2 * reach + 1
    values = np.zeros((len(low), reach + 1), complex)
    contour.transforms(centre - packed.shift, nodes, low, high, source, many, packed.counts, float(plain), values)
    return np.roll(scipy.fft.irfft(values.conj(), nodes), reach, axis=1)
