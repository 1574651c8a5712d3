"""The Cauchy integral of `float_contour` at any precision, on Arb's complex balls."""

import math
from functools import cache, lru_cache, partial
from typing import Any

import flint
import mpmath
import numpy as np
from flint import acb, arb

from hrsym.kernels.arithmetic import to_mpf
from hrsym.kernels.types import Array
from hrsym.numeric.precise_contour import logarithms
from hrsym.numeric.probes.tilting import BELOW_IT, FIRST, MARKED, SECOND, Factors
from hrsym.numeric.probes.torus import Request, Torus, fill_nodes, most_nodes, spare_room, torus

_exp, _middle = np.frompyfunc(acb.exp, 1, 1), np.frompyfunc(acb.mid, 1, 1)
_BOTH = FIRST | SECOND


@lru_cache(maxsize=1 << 16)
def _root(residue: int, size: int, bits: int) -> Any:
    return (acb(2 * residue) / size).exp_pi_i().mid()


def _monomial(where: Torus, nodes: Array, first: int, second: int) -> Array:
    """s₁^first s₂^second at the nodes."""
    values = (first * arb(where.tilts[0]) + second * arb(where.tilts[1])).exp().mid()
    for (one, other), size, steps in zip(where.basis, where.sizes, nodes):
        residues, places = np.unique(steps * ((one * first + other * second) % size) % size, return_inverse=True)
        roots = np.array([_root(residue, size, flint.ctx.prec) for residue in residues.tolist()], object)
        values = roots[places] * values
    return values


def _integral(table: Array, errors: Array, factors: Factors, plain: Array, marks: int, where: Torus) -> tuple[Any, Any]:
    nodes = np.empty((2, most_nodes(where)), np.int64)
    nodes = nodes[:, : fill_nodes(where, nodes)]
    monomial = cache(partial(_monomial, where, nodes))
    product, error_scales = monomial(*(-int(lo) for lo, _ in where.window)), [arb(0)] * 4
    sums: list[Any] = [0] * 4
    for start, stop, copies in zip(factors.starts, factors.starts[1:], map(int, factors.copies)):
        factor, factor_scales, total = [acb(0) * product] + [0] * 3, [arb(0)] * 4, arb(0)
        for column, i, j in zip(*np.nonzero(abs(table[start:stop]) + errors[start:stop])):
            sides, weight = factors.sides[start + column].tolist(), arb(table[start + column, i, j])
            kind = FIRST * (i == MARKED) + SECOND * (j == MARKED)
            term = monomial(sides[0] + int(i == BELOW_IT), sides[1] + int(j == BELOW_IT))
            factor[kind], total = factor[kind] + term * weight, total + (0 if kind else weight)
            factor_scales[kind] += (arb(errors[start + column, i, j]) + abs(weight) * bool(kind)) * term[0].real
        step: Any = 1 if copies < 0 else _middle(factor[0] / total)
        product = _middle(product * (_exp(factor[0] - total) if copies < 0 else step**copies))
        many, height = abs(copies), 1 if copies < 0 else step[0].real
        error_scales = [error_scale + new * many / height for error_scale, new in zip(error_scales, factor_scales)]
        first, second, both = (
            factor[kind] / step if factor_scales[kind] != 0 else 0 for kind in (FIRST, SECOND, _BOTH)
        )
        if marks == _BOTH:
            other_seconds = sums[SECOND] + second * (many - (copies > 0))
            sums[_BOTH] += (both + sums[FIRST] * second + first * other_seconds) * many
        sums[FIRST], sums[SECOND] = sums[FIRST] + first * many, sums[SECOND] + second * many
    mixing: list[Any] = [0, 0]
    for axis, tilt in enumerate(where.tilts):
        if (length := int(np.ptp(where.window[axis])) + 1) > 1:
            back = -np.eye(2, dtype=int)[axis]
            product = product * (1 - monomial(*(back * length).tolist())) / (1 - monomial(*back.tolist()))
        mixing[axis] = arb(plain[axis])
        if plain[axis] and tilt:
            angles = nodes[axis].astype(object) * acb(0, 2 * arb.pi() / int(where.sizes[axis]))
            mixing[axis] = (angles + arb(tilt)) / (monomial(1 - axis, axis) - 1) * arb(plain[axis])
    first, second = sums[FIRST] + mixing[0], sums[SECOND] + mixing[1]
    marked: Array = [1, first, second, sums[_BOTH] + first * mixing[1] + sums[SECOND] * mixing[0]][marks]
    terms, area = product * marked, math.prod(where.sizes)
    mass = abs(product[0]) * (2 * len(terms) - 1) / area
    height = error_scales[marks] if marks else arb(1)
    if marks == _BOTH:
        one, other, pair = (abs(acb(np.ravel(values)[0])) for values in (first, second, marked))
        height += error_scales[FIRST] * other + one * error_scales[SECOND] if any(plain) else 4 * pair
    error_scale = mass * height * (1 + error_scales[0]) * (1 + math.sqrt(where.variance))
    return to_mpf((2 * terms.sum() - terms[0]).real / area), to_mpf(error_scale)


def weights(
    tables: Array, errors: Array, factors: Factors, boxes: Array, plain: Array, request: Request, out: Array
) -> None:
    """For each row: the weight of its box of counts, and its error scale."""
    marked = np.add.outer(*[np.arange(3) == MARKED] * 2)
    for row, (table, error) in enumerate(zip(tables, errors)):
        if not mpmath.isfinite((heights := abs(table) + error * marked * mpmath.eps).sum()):
            out[:, row] = mpmath.mpf(0), mpmath.inf
            continue
        box, spare = tuple(map(tuple, boxes[row].tolist())), np.empty(spare_room(request))
        where = torus(logarithms(heights), factors, box, request, (0.0, 0.0), spare)
        if where.log_bound > request.floor:
            out[:, row] = _integral(table, error, factors, plain[row], request.marks, where)
