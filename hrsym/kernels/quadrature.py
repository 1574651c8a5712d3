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
_PANELS_PER_DEPTH, _LEVELS_PER_DEPTH = 40, 4  # further panels, and halvings, for each e-fold of accuracy
_NODES, _FEWER_NODES = 14, 9  # in floats: the second serves an arithmetic that allows much noise
_MUCH_NOISE = 1e5  # eps
_FLOAT_FLOOR = -680.0  # the log of an integral below which floats seek no relative accuracy
_INSIDE = 0.9  # of the depth: an end is sampled exp(−this·depth) inside its piece


class Pieces(NamedTuple):
    """Parts of [0, 1] in each row, with their integrals."""

    row: Array
    start: Array
    width: Array
    integrals: Estimate


def legendre_rule(count: int) -> tuple[Array, Array, Array]:
    """Float nodes and weights on [−1, 1], and the matrix that takes values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights, (legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)).T


def sampled_nodes(arithmetic: Arithmetic) -> int:
    if arithmetic.digits:
        return 8 + arithmetic.digits // 2
    return _NODES if arithmetic.noise < _MUCH_NOISE else _FEWER_NODES


def refined(f: Integrand, owners: Array, log_scale: Array, arithmetic: Arithmetic) -> Pieces:
    """∫ f over [0, 1] in each row, to a share of its owner's ∫|f| or of exp(log_scale). It works on `numbers`."""
    numbers, count = numbers_of(arithmetic), sampled_nodes(arithmetic)
    nodes, weights = gauss_rule(count, arithmetic.digits)
    check_nodes, check_weights = lobatto_rule(count + 1, arithmetic.digits)
    nudge = numbers.exp(numbers.exactly(-_INSIDE * arithmetic.depth))  # an end may be singular, or lie on a jump
    nodes = np.r_[nodes, nudge, check_nodes[1:-1], 1 - nudge]
    log_tolerance = -arithmetic.depth if arithmetic.digits else math.log(arithmetic.eps * arithmetic.noise)
    row, start, width = np.arange(len(owners)), numbers.exactly(0 * owners), numbers.exactly(0 * owners + 1)
    finished, spent = [], np.zeros(len(log_scale))
    for level in range(10**6):
        tick()
        samples, owner = f(start[:, None] + width[:, None] * nodes, row), owners[row]
        usable = numbers.log_error(samples) < np.inf
        usable[:, :count] = usable[:, count + 1 : -1] = True
        value: Array = np.where(usable, samples.value, numbers.exactly(0))
        error_scale: Array = np.where(usable, abs(samples.error_scale), 0)
        integrals = Estimate(
            value[:, :count] @ weights * width, error_scale[:, :count] @ numbers.floats(weights) * numbers.floats(width)
        )
        error = numbers.log_abs(integrals.value - value[:, count:] @ check_weights * width)
        mass = numbers.log_abs(abs(value[:, :count]) @ weights * width)
        known_mass = np.nan_to_num(mass, nan=-np.inf, neginf=-np.inf)
        total = np.logaddexp(log_scale, log_sums(known_mass, owner, len(log_scale)))
        rounding = numbers.log_error(integrals)
        met = ~(error > np.maximum(total[owner] + log_tolerance, rounding))
        spent += np.bincount(owner, minlength=len(spent))
        is_spent = spent[owner] > _MOST_PANELS + _PANELS_PER_DEPTH * arithmetic.depth
        stuck = ~met & (is_spent | (level > _LEVELS_PER_DEPTH * arithmetic.depth))
        done = met | stuck
        # Where the rules disagree, only the piece's whole weight bounds its error.
        integrals = numbers.widened(integrals, np.where(stuck, np.maximum(error, mass) + 1, error))
        finished.append((row[done], start[done], width[done], integrals.value[done], integrals.error_scale[done]))
        log_scale = np.logaddexp(log_scale, log_sums(known_mass[done], owner[done], len(log_scale)))
        if done.all():
            break
        row, start, width = row[~done], start[~done], width[~done] / 2
        row, start, width = np.tile(row, 2), np.r_[start, start + width], np.tile(width, 2)
    row, start, width, value, error_scale = map(np.concatenate, zip(*finished))
    return Pieces(row, start, width, Estimate(value, error_scale))


def integrate(f: Integrand, lo: Array, hi: Array, cuts: Array, arithmetic: Arithmetic) -> Estimate:
    """∫ f from lo to a finite hi ≥ lo, in the arithmetic's own numbers. `cuts` (integral, cut) show its features."""
    batches = [Estimate(arithmetic.zeros(0), arithmetic.zeros(0))]
    for first in range(0, len(lo), _BATCH):
        batch = slice(first, first + _BATCH)
        batches.append(_integrate(f, first, _segments(lo[batch], hi[batch], cuts[batch]), len(lo[batch]), arithmetic))
    return Estimate(*map(np.concatenate, zip(*batches)))


class _Segments(NamedTuple):
    """The stretches between cuts. Each reaches from its origin to origin + span."""

    owner: Array
    origin: Array
    span: Array
    at_end: Array  # whether its origin is an end of the range


def _segments(lo: Array, hi: Array, cuts: Array) -> _Segments:
    lo, hi = lo[:, None], hi[:, None]
    cuts = np.sort(np.hstack([lo, np.minimum(np.maximum(cuts, lo), hi), (lo + hi) / 2, hi]), axis=1)
    owner, column = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    left, right = cuts[owner, column], cuts[owner, column + 1]
    first, last = left == lo[owner, 0], right == hi[owner, 0]
    return _Segments(owner, np.where(last, right, left), np.where(last, left - right, right - left), first | last)


def _integrate(f: Integrand, first: int, segments: _Segments, count: int, arithmetic: Arithmetic) -> Estimate:
    numbers, (owners, origin, span, at_end) = numbers_of(arithmetic), segments
    origin, span = numbers.taken_in(origin)[:, None], numbers.taken_in(span)[:, None]

    def mapped(share: Array, row: Array) -> Estimate:
        y = np.where(at_end[row, None], share * share, share)  # squaring smooths a root at an end
        slope = np.where(at_end[row, None], 2 * share, 1) * abs(span[row])
        points = numbers.given_out(Estimate(origin[row] + span[row] * y, None), arithmetic).value
        return numbers.weighted(numbers.estimate_in(f(points, owners[row] + first), arithmetic), slope)

    if not len(owners):
        return Estimate(arithmetic.zeros(count), arithmetic.zeros(count))
    pieces = refined(mapped, owners, np.full(count, -np.inf if arithmetic.digits else _FLOAT_FLOOR), arithmetic)
    return numbers.given_out(numbers.totals(pieces.integrals, owners[pieces.row], count), arithmetic)
