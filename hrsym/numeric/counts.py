"""Coefficients of the generating function, from the steps of a snapshot."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.types import Array
from hrsym.numeric import contour, precise_contour
from hrsym.numeric.binomial import binomial_weights
from hrsym.numeric.estimates import rounded_once
from hrsym.numeric.steps import Steps, excess_error
from hrsym.symbolic.groups import ABOVE, BELOW


class Terms(NamedTuple):
    """Coefficients of sⁿ."""

    value: Array
    error_scale: Array
    bound: Array  # on the chance of this count or one farther out


class Packed(NamedTuple):
    """The steps as the contour sums take them. `shift` is the count when no single point is below z."""

    chance_above: Array
    chance_below: Array
    source: Array
    source_scale: Array
    crowds: Array
    copies: Array
    shift: int


def _side_by_side(tables: list[Array], rows: int, arithmetic: Arithmetic) -> Array:
    tables = tables or [arithmetic.zeros((rows, 0))]
    return np.require(tables[0], requirements=["C", "W"]) if len(tables) == 1 else np.hstack(tables)


def pack(everyone: list[Steps], rows: int, arithmetic: Arithmetic) -> Packed:
    singles, crowds, copies, shift = [], [], [], 0
    for steps in everyone:
        nothing = rounded_once(np.broadcast_to(arithmetic.zeros(1), steps.plus.shape))
        if steps.group.kind == "quenched":
            (side,) = steps.group.sides
            chances = (steps.minus, steps.stay) if side == BELOW else (steps.stay, steps.plus)
            singles.append((*chances, *steps.sources.get(side, nothing)))
            shift += side * steps.plus.shape[1]
        else:
            below, above = (steps.sources.get(side, nothing) for side in (BELOW, ABOVE))
            clipped = (np.maximum(chance, 0) for chance in (steps.minus, steps.stay, steps.plus))
            crowds.append(np.hstack([*clipped, below.value, above.value, below.error_scale, above.error_scale]))
            copies.append(-1 if steps.group.kind == "poisson" else steps.copies)
    chance_above, chance_below, source, source_scale = (
        _side_by_side([group[k] for group in singles], rows, arithmetic) for k in range(4)
    )
    table = np.stack(crowds, axis=1) if crowds else arithmetic.zeros((rows, 0, contour.COLUMNS))
    return Packed(chance_above, chance_below, source, source_scale, table, np.array(copies, np.int64), shift)


def binomial(k: Array, count: Array, chance: Array, rest: Array, arithmetic: Arithmetic) -> Array:
    if arithmetic.digits:
        return np.frompyfunc(precise_contour.binomial_weight, 4, 1)(k, count, chance, rest)
    out = np.empty(len(k))
    binomial_weights(
        *(np.array(np.broadcast_to(argument, len(k)), float) for argument in (k, count, chance, rest)), out
    )
    return out


def is_binomial(everyone: list[Steps]) -> bool:
    return len(everyone) == 1 and everyone[0].group.kind == "annealed" and tuple(everyone[0].group.sides) == (ABOVE,)


def _step_variance(steps: Steps) -> Array:
    moves = steps.plus + steps.minus
    return moves if steps.group.count is None else moves * steps.stay + 4 * steps.plus * steps.minus


def coefficients(everyone: list[Steps], n: Array, arithmetic: Arithmetic, *, plain: bool = False) -> Terms:
    """Row by row, the coefficient of sⁿ in W·G, or in G itself if `plain`."""
    value, error_scale, bound = _coefficients(everyone, n, arithmetic, plain)
    if (excess := excess_error(everyone)).any():
        # An error in the chances tilts the law, which shows in proportion to the distance from the mean.
        mean = sum((steps.plus.sum(axis=1) - steps.minus.sum(axis=1)) * steps.copies for steps in everyone)
        variance = sum(_step_variance(steps).sum(axis=1) * steps.copies for steps in everyone)
        distance = abs(n - mean) + np.minimum(variance, 1)
        error_scale = error_scale + abs(value) * excess * distance / np.maximum(variance, 1) ** 0.5
    return Terms(value, error_scale, bound)


def _coefficients(everyone: list[Steps], n: Array, arithmetic: Arithmetic, plain: bool) -> Terms:
    if is_binomial(everyone) and (plain or everyone[0].sources):
        (steps,) = everyone
        weight = binomial(n, steps.copies - (not plain), steps.plus[:, 0], steps.stay[:, 0], arithmetic)
        value, error_scale = (1, 1) if plain else (array[:, 0] * steps.copies for array in steps.sources[ABOVE])
        return Terms(weight * value, weight * abs(error_scale), weight * (1 + steps.copies**0.5))
    *arrays, copies, shift = pack(everyone, len(n), arithmetic)
    if arithmetic.digits:
        rows: list[Array] = [(*row, copies, int(plain), arithmetic.depth) for row in zip((n - shift).tolist(), *arrays)]
        by_row = [precise_contour.coefficient(*row) for row in rows]
        return Terms(*np.array(by_row, object).reshape(-1, 3).T)
    out = np.empty((3, len(n)))
    contour.coefficients(n - shift, *arrays, copies, float(plain), out)
    return Terms(*out)


def whole_laws(packed: Packed, rows: slice, centre: int, reach: int, *, plain: bool = False) -> Array:
    """The `coefficients` within `reach` of the centre, good to rounding of the largest. Axes: z, count."""
    arrays = (array[rows] for array in (packed.chance_above, packed.chance_below, packed.source, packed.crowds))
    nodes = 2 * reach + 1
    values = np.zeros((len(packed.source[rows]), reach + 1), complex)
    contour.transforms(centre - packed.shift, nodes, *arrays, packed.copies, float(plain), values)
    return np.roll(scipy.fft.irfft(values.conj(), nodes), reach, axis=1)
