"""Sums over counts and integrals over z, many at once, of terms that are vectors. Each checks its own error."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import arb

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.numbers import gauss_rule, numbers_of
from hrsym.kernels.types import Array
from hrsym.numeric.estimates import concatenated
from hrsym.numeric.probes.nodes import depth_of

Terms = Callable[[Array, Array, Array], Estimate]  # at these places and for these owners, times these weights
_MOST_PANELS = 300  # that an integral may add to its first ones
_MOST_AT_ONCE = 1 << 18  # terms
_STRIDE_SAFETY = 0.97  # of the longest stride that is exact
_MOST_WIDENINGS = 64  # of a window
_EDGE_SLACK = 30  # by which the outermost terms may exceed what is negligible
_DEPTH_IN_CHECKS = 4.5  # twice the stride must give the depth over this. For a bell it gives a quarter.
_NODES_PER_E_FOLD, _FEW_PANELS, _FEWEST_NODES = 0.65, 8, 6  # a panel's nodes, until there are more panels than these
_SPARE_DEPTH = 5  # e-folds by which a panel's estimated error may exceed what is negligible
_NARROWEST = 1e4  # eps of its place: a panel that is not halved


class Scale:
    """The largest total so far in each family. Errors are held against it, since the totals will be added up."""

    def __init__(self, families: int) -> None:
        self.families, self.largest = families, np.zeros((families, 0))

    def of(self, family: Array, totals: Array) -> Array:
        if not self.largest.size:
            self.largest = np.zeros((self.families, totals.shape[1]), totals.dtype)
        np.maximum.at(self.largest, family, totals)
        return self.largest[family]


class Window(NamedTuple):
    """The counts to start from, their stride, and the counts that are possible."""

    lo: Array
    hi: Array
    stride: Array
    least: Array
    most: Array

    def rows(self, index: Array) -> "Window":
        return Window(*(column[index] for column in self))


def stride_for(width: Array, arithmetic: Arithmetic) -> Array:
    """With which the sum of a bell of this width is still exact. Below one, even the sum differs from the integral."""
    return _STRIDE_SAFETY * math.pi * math.sqrt(2 / (depth_of(arithmetic) + 1)) * width


def _by_owner(values: Array, owner: Array, count: int) -> Array:
    """Owners must not fall."""
    sums, (owners, firsts) = np.zeros((count, *values.shape[1:]), values.dtype), np.unique(owner, return_index=True)
    if len(owner):
        sums[owners] = np.add.reduceat(values, firsts)
    return sums


def _in_chunks(f: Terms, *columns: Array) -> Estimate:
    chunks = np.array_split(np.arange(len(columns[0])), 1 + len(columns[0]) // _MOST_AT_ONCE)
    return concatenated(f(*(column[rows] for column in columns)) for rows in chunks)


class Summed(NamedTuple):
    """`is_smooth` says that the sum is also the integral."""

    total: Estimate
    lo: Array
    hi: Array
    is_smooth: Array


def summed(f: Terms, window: Window, arithmetic: Arithmetic, scale: Scale, family: Array) -> Summed:
    """Each window grows until its outermost terms are negligible. Twice its stride must give a part of the digits."""
    lo, hi, stride, least, most = (np.array(column, np.int64) for column in window)
    lo, count, depth = np.maximum(lo, least), len(lo), depth_of(arithmetic)
    hi = lo + (np.minimum(hi, most) - lo) // stride * stride
    negligible = arithmetic.fn.exp(arithmetic.array([-depth]))[0]
    coarse_tolerance = arithmetic.fn.exp(arithmetic.array([-depth / _DEPTH_IN_CHECKS]))[0]

    outermost = 1 + (stride == 1)  # terms that must be negligible: a single one may be so by chance

    def run(start: Array, length: Array) -> list[Array]:
        """Value, error scale, Σ |terms| and alternating sum, and the mass of the outermost terms at each end."""
        owner = np.repeat(np.arange(count), length)
        rank = np.arange(len(owner)) - (np.cumsum(length) - length)[owner]
        n = start[owner] + rank * stride[owner]
        value, error_scale = _in_chunks(f, n, owner, arithmetic.array(stride)[owner])
        beyond_noise = np.maximum(abs(value) - error_scale * arithmetic.eps, 0)
        signs, ends = 1 - 2 * (n // stride[owner] % 2), (rank < outermost[owner], rank >= (length - outermost)[owner])
        columns = value, error_scale, abs(value), value * signs[:, None], *(beyond_noise * end[:, None] for end in ends)
        return [_by_owner(column, owner, count) for column in columns]

    value, error_scale, mass, alternating, *edges = run(lo, np.maximum((hi - lo) // stride + 1, 0))
    for turn in range(_MOST_WIDENINGS):
        level = scale.of(family, mass) * negligible * _EDGE_SLACK
        room = [(lo - least) // stride, (most - hi) // stride]
        more = [np.minimum(left, ((hi - lo) // stride // 16 + 2) << min(turn, 2)) for left in room]
        more = [np.where((edge > level).any(axis=1), length, 0) for edge, length in zip(edges, more)]
        if not np.any(more):
            break
        for end, start in enumerate((lo - more[0] * stride, hi + stride)):
            if more[end].any():
                *new, first, last = run(start, more[end])
                value, error_scale, mass, alternating = map(np.add, (value, error_scale, mass, alternating), new)
                edges[end] = (first, last)[end]
        lo, hi = lo - more[0] * stride, hi + more[1] * stride
    allowed = scale.of(family, mass) * coarse_tolerance + error_scale * arithmetic.eps
    is_smooth = ~(abs(alternating) > allowed).any(axis=1)
    if (rows := np.flatnonzero(~is_smooth & (stride > 1))).size:
        finer = Window(lo[rows], hi[rows], stride[rows] // 2, least[rows], most[rows])
        again = summed(lambda n, owner, weight: f(n, rows[owner], weight), finer, arithmetic, scale, family[rows])
        (value[rows], error_scale[rows]), lo[rows], hi[rows], is_smooth[rows] = again
    left_out = mass * (negligible / arithmetic.eps if not arithmetic.digits else 0)
    return Summed(Estimate(value, error_scale + left_out), lo, hi, is_smooth)


@cache
def _rule(count: int, arithmetic: Arithmetic) -> tuple[Array, Array, Array]:
    """Gauss's nodes and weights on [0, 1], and two middle and the two last orthonormal polynomials there."""
    with arithmetic.working():
        nodes, weights = gauss_rule(count, arithmetic.digits)
        degrees = (count // 2 - 1, count // 2, count - 2, count - 1)
        rows = np.array([[(2 * arb(y) - 1).legendre_p(k) * math.sqrt(2 * k + 1) for y in nodes] for k in degrees])
        arrays = nodes, weights, rows if arithmetic.digits else rows.astype(float)
        return tuple(numbers_of(arithmetic).given_out(Estimate(array, None), arithmetic).value for array in arrays)


def nodes_in(panels: float, arithmetic: Arithmetic) -> int:
    """For each of so many panels: many panels are short ones."""
    most = depth_of(arithmetic) * _NODES_PER_E_FOLD
    return 2 * math.ceil(max(most * min(1, (_FEW_PANELS / panels) ** 0.35), most / 3.5, _FEWEST_NODES) / 2)


def integrated(f: Terms, cuts: Array, arithmetic: Arithmetic, scale: Scale, family: Array, singular: bool) -> Estimate:
    """From the first to the last of each row of rising cuts. If `singular`, the terms may have roots at the cuts.

    Gauss's rule errs by the Legendre coefficient of twice its length. The decay of those that its nodes show is
    followed half of the way there.
    """
    count, (owner, column) = len(cuts), np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    lo, hi = cuts[owner, column], cuts[owner, column + 1]
    shares, weights, polynomials = _rule(nodes_in(max(len(owner) / count, 1), arithmetic), arithmetic)
    slopes = 6 * shares * (1 - shares) if singular else 1
    shares = shares * shares * (3 - 2 * shares) if singular else shares
    tolerance = arithmetic.fn.exp(arithmetic.array([_SPARE_DEPTH - depth_of(arithmetic)]))[0]
    spent = -np.bincount(owner, minlength=count)
    value = error_scale = mass = 0
    while True:
        places, widths = lo[:, None] + (hi - lo)[:, None] * shares, (hi - lo)[:, None] * (weights * slopes)
        terms = _in_chunks(f, places.ravel(), np.repeat(owner, len(shares)), widths.ravel())
        terms = Estimate(*(array.reshape(len(owner), len(shares), array.shape[-1]) for array in terms))
        middle, last = (abs(pair @ terms.value).max(axis=1) for pair in (polynomials[:2], polynomials[2:]))
        error, noise = last * (last / (np.maximum(middle, last) + (last == 0))), terms.error_scale.sum(axis=1)
        panel_mass = abs(terms.value).sum(axis=1)
        allowed = scale.of(family, mass + _by_owner(panel_mass, owner, count))[owner] * tolerance
        spent += np.bincount(owner, minlength=count)
        going = ((error > allowed) & (last > noise * arithmetic.eps)).any(axis=1)
        going &= hi - lo > abs(hi) * (_NARROWEST * arithmetic.eps)
        going &= spent[owner] < _MOST_PANELS + 4 * arithmetic.depth
        done = ~going
        value = value + _by_owner(terms.value.sum(axis=1)[done], owner[done], count)
        error_scale = error_scale + _by_owner((noise + error / arithmetic.eps)[done], owner[done], count)
        mass = mass + _by_owner(panel_mass[done], owner[done], count)
        if not going.any():
            return Estimate(value, error_scale)
        ends = np.column_stack([lo, (lo + hi) / 2, hi])[going]
        owner, lo, hi = np.repeat(owner[going], 2), ends[:, :2].ravel(), ends[:, 1:].ravel()
