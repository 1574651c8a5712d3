"""Quadrature that is checked by samples, for what has no enclosure. Lobatto's rule checks Gauss's, ends included."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.numbers import gauss_rule, lobatto_rule, log_sums, numbers_of
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick

Integrand = Callable[[Array, Array], Estimate]  # points (panel, node), and the row that each panel belongs to
_MOST_PANELS, _BATCH = 2000, 512


class Pieces(NamedTuple):
    """Parts of [0, 1] in each row, with their integrals."""

    row: Array
    start: Array
    width: Array
    found: Estimate


def legendre_rule(count: int) -> tuple[Array, Array, Array]:
    """Float nodes and weights on [−1, 1], and the matrix that takes values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights, (legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)).T


def sampled_nodes(arithmetic: Arithmetic) -> int:
    return 8 + arithmetic.digits // 2 if arithmetic.digits else 14 if arithmetic.noise < 1e5 else 9


def refined(f: Integrand, owners: Array, log_scale: Array, arithmetic: Arithmetic) -> Pieces:
    """∫ f over [0, 1] in each row, to a share of its owner's ∫|f| or of exp(log_scale). It works on `numbers`."""
    numbers, count = numbers_of(arithmetic), sampled_nodes(arithmetic)
    (nodes, weights), (check_nodes, check_weights) = (
        gauss_rule(count, arithmetic.digits),
        lobatto_rule(count + 1, arithmetic.digits),
    )
    nudge = numbers.exp(numbers.exactly(-0.9 * arithmetic.depth))  # an end may be singular, or lie on a jump
    nodes = np.r_[nodes, nudge, check_nodes[1:-1], 1 - nudge]
    log_tolerance = -arithmetic.depth if arithmetic.digits else math.log(arithmetic.eps * arithmetic.noise)
    row, start, width = np.arange(len(owners)), numbers.exactly(0 * owners), numbers.exactly(0 * owners + 1)
    parts, spent = [], np.zeros(len(log_scale))
    for level in range(10**6):
        tick()
        samples, owner = f(start[:, None] + width[:, None] * nodes, row), owners[row]
        usable = numbers.log_error(samples) < np.inf
        usable[:, :count] = usable[:, count + 1 : -1] = True
        value: Array = np.where(usable, samples.value, numbers.exactly(0))
        size: Array = np.where(usable, abs(samples.error_scale), 0)
        found = Estimate(
            value[:, :count] @ weights * width, size[:, :count] @ numbers.floats(weights) * numbers.floats(width)
        )
        error = numbers.log_abs(found.value - value[:, count:] @ check_weights * width)
        mass = numbers.log_abs(abs(value[:, :count]) @ weights * width)
        total = np.logaddexp(
            log_scale, log_sums(np.nan_to_num(mass, nan=-np.inf, neginf=-np.inf), owner, len(log_scale))
        )
        rounding = numbers.log_error(found)
        met = ~(error > np.maximum(total[owner] + log_tolerance, rounding))
        spent += np.bincount(owner, minlength=len(spent))
        stuck = ~met & ((spent[owner] > _MOST_PANELS + 40 * arithmetic.depth) | (level > 4 * arithmetic.depth))
        done = met | stuck
        # Where the rules disagree, only the piece's whole weight bounds its error.
        found = numbers.widened(found, np.where(stuck, np.maximum(error, mass) + 1, error))
        parts.append((row[done], start[done], width[done], found.value[done], found.error_scale[done]))
        log_scale = np.logaddexp(
            log_scale, log_sums(np.nan_to_num(mass[done], nan=-np.inf, neginf=-np.inf), owner[done], len(log_scale))
        )
        if done.all():
            break
        row, start, width = row[~done], start[~done], width[~done] / 2
        row, start, width = np.tile(row, 2), np.r_[start, start + width], np.tile(width, 2)
    row, start, width, value, size = map(np.concatenate, zip(*parts))
    return Pieces(row, start, width, Estimate(value, size))


def integrate(f: Integrand, lo: Array, hi: Array, cuts: Array, arithmetic: Arithmetic) -> Estimate:
    """∫ f from lo to a finite hi ≥ lo, in the arithmetic's own numbers. `cuts` (integral, cut) show its features."""
    parts = []
    for first in range(0, len(lo), _BATCH):
        batch = slice(first, first + _BATCH)
        parts.append(_integrate(f, first, _segments(lo[batch], hi[batch], cuts[batch]), len(lo[batch]), arithmetic))
    return Estimate(*(np.concatenate([arithmetic.zeros(0), *(part[k] for part in parts)]) for k in (0, 1)))


def _segments(lo: Array, hi: Array, cuts: Array) -> tuple[Array, ...]:
    """Owner, origin and signed span of each stretch between cuts, and whether its origin is an end of the range."""
    lo, hi = lo[:, None], hi[:, None]
    cuts = np.sort(np.hstack([lo, np.minimum(np.maximum(cuts, lo), hi), (lo + hi) / 2, hi]), axis=1)
    owner, column = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    left, right = cuts[owner, column], cuts[owner, column + 1]
    first, last = left == lo[owner, 0], right == hi[owner, 0]
    return owner, np.where(last, right, left), np.where(last, left - right, right - left), first | last


def _integrate(f: Integrand, first: int, segments: tuple[Array, ...], count: int, arithmetic: Arithmetic) -> Estimate:
    numbers, (owners, origin, span, at_end) = numbers_of(arithmetic), segments
    origin, span = numbers.taken_in(origin)[:, None], numbers.taken_in(span)[:, None]

    def mapped(share: Array, row: Array) -> Estimate:
        y = np.where(at_end[row, None], share * share, share)  # squaring smooths a root at an end
        slope = np.where(at_end[row, None], 2 * share, 1) * abs(span[row])
        points = numbers.given_out(Estimate(origin[row] + span[row] * y, None), arithmetic).value
        return numbers.weighted(numbers.estimate_in(f(points, owners[row] + first), arithmetic), slope)

    if not len(owners):
        return Estimate(arithmetic.zeros(count), arithmetic.zeros(count))
    pieces = refined(mapped, owners, np.full(count, -np.inf if arithmetic.digits else -680.0), arithmetic)
    return numbers.given_out(numbers.totals(pieces.found, owners[pieces.row], count), arithmetic)
