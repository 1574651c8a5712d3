"""Adaptive Gauss–Legendre quadrature of many integrals at once, each to a relative accuracy."""

from collections.abc import Callable
from functools import cache

import flint
import numpy as np
from numpy.polynomial import legendre

from hrsym.kernels.arithmetic import Arithmetic, Estimate, to_mpf
from hrsym.kernels.types import Array

Integrand = Callable[[Array, Array], Estimate]  # points (panel, node), and the integral that each panel belongs to
LEVELS = (-40, -9, -3, 0, 3, 9, 40)  # where to cut around a feature, in its widths
_PLAIN, _AT_END, _ENDLESS = 0, 1, 2
_MOST_PANELS, _BATCH = 1000, 512


@cache
def gauss_rule(ar: Arithmetic, count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    with Arithmetic((ar.digits or 16) + 5).working():
        roots = [flint.arb.legendre_p_root(count, count - 1 - k, weight=True) for k in range(count)]
        return ar.array([to_mpf((1 + y) / 2) for y, _ in roots]), ar.array([to_mpf(w / 2) for _, w in roots])


def legendre_rule(count: int) -> tuple[Array, Array, Array]:
    """Float nodes and weights on [−1, 1], and the matrix that takes values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    return nodes, weights, (legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)).T


def integrate(f: Integrand, lo: Array, hi: Array, marks: Array, ar: Arithmetic) -> Estimate:
    """∫ f from lo to hi ≥ lo, first cut at the marks (integral, mark). What fails to converge shows in the size."""
    parts = []
    for start in range(0, len(lo), _BATCH):
        rows = slice(start, start + _BATCH)

        def shifted(points: Array, owner: Array, start: int = start) -> Estimate:
            return f(points, owner + start)

        parts.append(_integrate(shifted, lo[rows], hi[rows], marks[rows], ar))
    return Estimate(*(np.concatenate([ar.zeros(0), *(part[k] for part in parts)]) for k in (0, 1)))


def _segments(lo: Array, hi: Array, marks: Array, ar: Arithmetic) -> tuple[Array, ...]:
    """Owner, origin, signed span and map of each stretch between marks."""
    lo, hi = lo[:, None], hi[:, None]
    has_lo, has_hi = ar.finite(lo), ar.finite(hi)
    inner = np.where(has_lo & has_hi, (lo + hi) / 2, np.where(has_lo, lo, np.where(has_hi, hi, ar.zeros(1))))
    marks = np.hstack([np.where(ar.finite(marks), marks, inner), inner])
    reach = marks.max(axis=1, keepdims=True) - marks.min(axis=1, keepdims=True)
    reach = np.where(reach > 0, reach, abs(inner) + 1)
    marks = np.hstack([marks, inner + reach, inner - reach])
    cuts = np.sort(np.hstack([lo, np.minimum(np.maximum(marks, lo), hi), hi]), axis=1)
    owner, column = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    left, right, reach = cuts[owner, column], cuts[owner, column + 1], reach[owner, 0]
    first, last = left == lo[owner, 0], right == hi[owner, 0]
    down, up = first & ~has_lo[owner, 0], last & ~has_hi[owner, 0]
    origin = np.where(down | (last & ~up), right, left)
    span = np.where(down, -reach, np.where(up, reach, np.where(last, left - right, right - left)))
    return owner, origin, span, np.where(down | up, _ENDLESS, np.where(first | last, _AT_END, _PLAIN))


def _integrate(f: Integrand, lo: Array, hi: Array, marks: Array, ar: Arithmetic) -> Estimate:
    nodes, weights = gauss_rule(ar, 8 + ar.digits // 2 if ar.digits else 14 if ar.noise < 1e5 else 9)
    owners, origin, span, kind = _segments(lo, hi, marks, ar)
    tolerance = ar.eps * ar.noise * (1000 if ar.digits else 1)

    def rule(segment: Array, start: Array, width: Array) -> Estimate:
        # Squaring smooths a root at an end; 1/y² − 1 does the same for a power-law tail.
        # The panels lie along the fast axis, since loops over the few nodes would be short.
        y, maps = start + width * nodes[:, None], kind[segment]
        end, endless = np.flatnonzero(maps == _AT_END), np.flatnonzero(maps == _ENDLESS)
        near, far, measure = y[:, end], 1 / y[:, endless], np.repeat(weights[:, None], len(maps), axis=1)
        y[:, end], y[:, endless] = near * near, far * far - 1
        measure[:, end], measure[:, endless] = 2 * weights[:, None] * near, 2 * weights[:, None] * far * far * far
        value, size = f((origin[segment] + span[segment] * y).T, owners[segment])
        length = width * abs(span[segment])
        return Estimate(*((part * measure.T).sum(axis=1) * length for part in (value, abs(size))))

    value, size, doubt = ar.zeros(len(lo)), ar.zeros(len(lo)), ar.zeros(len(lo))
    segment, start, width = np.arange(len(owners)), ar.zeros(len(owners)), ar.zeros(len(owners)) + 1
    coarse = rule(segment, start, width).value if len(owners) else None
    before, strikes = ar.zeros(len(owners)) + np.inf, np.zeros(len(owners), int)
    for depth in range(10_000 * bool(len(owners))):
        owner, count = owners[segment], len(segment)
        segment, start, width = np.tile(segment, 2), np.r_[start, start + width / 2], np.tile(width / 2, 2)
        halves = rule(segment, start, width)
        fine, fine_size = (part[:count] + part[count:] for part in halves)
        total = size.copy()
        np.add.at(total, owner, fine_size)
        error = abs(fine - coarse)
        done = ~(error > total[owner] * tolerance + ar.tiny * 1e-10)
        # Rounding shows as a small error that halving fails to reduce, twice running.
        panels, small = np.bincount(owner)[owner], error < total[owner] * ar.eps**0.4
        strikes = np.where(small & (error > before * np.where(panels > 32, 0.1, 0.7)), strikes + 1, 0)
        rounding = strikes > 1
        stuck = ~done & (rounding | (panels > _MOST_PANELS) | (depth > 4 * ar.depth))
        np.add.at(doubt, owner[stuck], error[stuck])
        fine, done = np.where(stuck & rounding, coarse, fine), done | stuck
        np.add.at(value, owner[done], fine[done])
        np.add.at(size, owner[done], fine_size[done])
        going = np.tile(~done, 2)
        if not going.any():
            break
        segment, start, width, coarse = segment[going], start[going], width[going], halves.value[going]
        before, strikes = np.tile(error, 2)[going], np.tile(strikes, 2)[going]
    return Estimate(value, np.maximum(size, doubt / (ar.eps * 20)))


def integrate_one(f: Integrand, lo: Array, hi: Array, marks: Array, ar: Arithmetic) -> Estimate:
    """Many ranges of one integrand, in float64: each stretch between neighbouring limits is integrated once."""
    marks = marks[(marks > lo.min()) & (marks < hi.max())]
    cuts, place = np.unique(np.r_[lo, hi, marks], return_inverse=True)
    left, width = cuts[:-1], np.diff(cuts)
    rough, (value, size) = (
        [part @ weights * width for part in f(left[:, None] + width[:, None] * nodes, 0 * place[: len(left)])]
        for nodes, weights in (gauss_rule(ar, 3), gauss_rule(ar, 4))
    )
    hard = np.flatnonzero(~(abs(value - rough[0]) <= abs(size) * ar.eps * ar.noise * 10) | np.isinf(width))
    table = np.tile(marks, (len(hard), 1))
    value[hard], size[hard] = integrate(
        lambda points, owner: f(points, 0 * owner), cuts[hard], cuts[hard + 1], table, ar
    )
    first, last = place[: len(lo)], place[len(lo) : 2 * len(lo)]
    parts = np.array([value, abs(size)], np.longdouble)
    upward, downward = (
        np.pad(parts.cumsum(axis=1), ((0, 0), (1, 0))),
        np.pad(parts[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1))),
    )
    found = np.where(
        upward[1, last] < downward[1, first], upward[:, last] - upward[:, first], downward[:, first] - downward[:, last]
    )
    spare = np.minimum(upward[1, last], downward[1, first]) * (first < last) * np.finfo(np.longdouble).eps / ar.eps
    return Estimate(found[0].astype(float), (found[1] + spare).astype(float))
