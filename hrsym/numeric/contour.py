"""One coefficient of a product of steps, in float64, with its digits in the far tails too.

The coefficient is a Cauchy integral. On the circle through the saddle point, s = exp(θ + iφ), the tilted law
is centred on n, so nothing cancels, and about fifteen nodes suffice for any number of points.

`low`, `high`, `source` and `size` describe single points that add 0 or 1. A row of `many` describes `counts`
points that step alike, or a Poisson population if its count is negative.
"""

import cmath
import math

import numpy as np
from numba.extending import register_jitable

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, inner, jit, jit_sums
from hrsym.machine.elementary import log, wide_vectors
from hrsym.numeric.saddle import Moments, at_count, saddle

MINUS, STAY, PLUS, SOURCES, SIZES = 0, 1, 2, 3, 5  # columns of `many`; the last two have one for each side
_DEPTH = 37.0
_WIDEST_TILT = 690.0  # its exponential is still a float
_UNDERFLOWN = -1500.0  # the log of a tail that is zero in floats, and so is the next count's


@inner
def _tilted(row: Array, theta: float) -> tuple[int, float, float, float, float]:
    """The likeliest step m under the tilt, log of the factor over s^m, and the tilted chances."""
    rise, fall = math.exp(theta), math.exp(-theta)
    down, up = row[MINUS] * fall, row[PLUS] * rise
    m = 0 if row[STAY] >= max(down, up) else 1 if up >= down else -1
    total, tilted = row[MINUS] + row[STAY] + row[PLUS], down + row[STAY] + up
    change = 0.0
    for j in range(-1, 2):
        if j != m and row[j + 1] > 0:
            change += row[j + 1] * math.expm1((j - m) * theta) / total
    log_factor = math.log1p(change) if abs(change) < 0.5 else math.log(tilted / total) - m * theta
    return m, log_factor, down / tilted, row[STAY] / tilted, up / tilted


@jit_sums
def _moments(points: tuple[Array, Array, Array, Array], theta: float, _: float) -> Moments:
    """Under the tilt. The last is the part of the variance that comes from steps of one."""
    wide_vectors()
    low, high, many, counts = points
    rise, log_weight, mean, near, far = math.exp(theta), 0.0, 0.0, 0.0, 0.0
    for k in range(len(low)):
        total = low[k] + high[k] * rise
        chance = high[k] * rise / total
        log_weight, mean, near = log_weight + log(total), mean + chance, near + chance * (1 - chance)
    for k in range(len(counts)):
        down, stay, up = many[k, MINUS] / rise, many[k, STAY], many[k, PLUS] * rise
        if counts[k] < 0:
            log_weight += (down - many[k, MINUS]) + (up - many[k, PLUS])
            mean, near = mean + up - down, near + up + down
        else:
            total = down + stay + up
            down, stay, up = down / total, stay / total, up / total
            log_weight += counts[k] * math.log(total) if theta else 0.0
            mean, near = mean + counts[k] * (up - down), near + counts[k] * stay * (up + down)
            far += 4 * counts[k] * up * down
    return log_weight if abs(theta) < _WIDEST_TILT else math.inf, mean, 0.0, near + far, 0.0, 0.0, near


@register_jitable
def _step_range(row: Array) -> tuple[int, int]:
    return -1 if row[MINUS] > 0 else 0 if row[STAY] > 0 else 1, 1 if row[PLUS] > 0 else 0 if row[STAY] > 0 else -1


@register_jitable
def support(low: Array, high: Array, many: Array, counts: Array) -> tuple[float, float]:
    least, most = 0, 0
    for k in range(len(low)):
        least += low[k] <= 0
        most += high[k] > 0
    lo, hi = float(least), float(most)
    for k in range(len(counts)):
        if counts[k] < 0:
            lo, hi = -math.inf if many[k, MINUS] > 0 else lo, math.inf if many[k, PLUS] > 0 else hi
        else:
            least, most = _step_range(many[k])
            lo, hi = lo + counts[k] * least, hi + counts[k] * most
    return lo, hi


@register_jitable
def drop_unreachable(
    above_lo: float, below_hi: float, low: Array, high: Array, source: Array, size: Array, many: Array, counts: Array
) -> None:
    """Zero the sources with which the other points cannot make the count. They would add only rounding."""
    for k in range(len(low)):
        if above_lo < -int(low[k] <= 0) or below_hi < int(high[k] > 0):
            source[k] = size[k] = 0
    for k in range(len(counts)):
        row = many[k]
        least, most = (0, 0) if counts[k] < 0 else _step_range(row)
        for side in (-1, 0):
            if above_lo < side - least or below_hi < most - side:
                row[SOURCES + 1 + side] = row[SIZES + 1 + side] = 0


@inline
def _log1p(y: complex) -> complex:
    return complex(0.5 * math.log1p(y.real * (2 + y.real) + y.imag**2), math.atan2(y.imag, 1 + y.real))


@inner
def _singles(
    low: Array, high: Array, source: Array, size: Array, theta: float, work: Array
) -> tuple[float, int, float]:
    """Multiply the single points' steps into `work`. Returns log of their scale over s^m, m, and the sources' size."""
    wide_vectors()
    turn_re, turn_im, plain_re, plain_im, marked_re, marked_im = work[0], work[1], work[2], work[3], work[4], work[5]
    rise, fall = math.exp(theta), math.exp(-theta)
    log_scale, scale, shift, total_size, idle = 0.0, 1.0, 0, 0.0, 0.0
    for k in range(len(low)):
        up = high[k] * rise
        inverse = 1 / (low[k] + up)
        chance, weight = up * inverse, source[k] * inverse
        total_size += abs(size[k]) * inverse
        shift += up > low[k]
        scale *= high[k] + low[k] * fall if up > low[k] else low[k] + up
        if scale < 1e-8:
            log_scale, scale = log_scale + math.log(scale), 1.0
        if chance < 1e-19:
            idle += weight
            continue
        for j in range(len(turn_re)):
            re, im = 1 + chance * turn_re[j], chance * turn_im[j]
            p_re, p_im, m_re, m_im = plain_re[j], plain_im[j], marked_re[j], marked_im[j]
            marked_re[j], marked_im[j] = m_re * re - m_im * im + weight * p_re, m_re * im + m_im * re + weight * p_im
            plain_re[j], plain_im[j] = p_re * re - p_im * im, p_re * im + p_im * re
    for j in range(len(turn_re)):
        marked_re[j] += idle * plain_re[j]
        marked_im[j] += idle * plain_im[j]
    return log_scale + math.log(scale), shift, total_size


@jit
def _on_circle(
    low: Array,
    high: Array,
    source: Array,
    size: Array,
    many: Array,
    counts: Array,
    plain: float,
    n: int,
    theta: float,
    nodes: int,
    near: float,
) -> tuple[Array, float, float]:
    """(plain + W)·G / sⁿ over its scale, at those φ_j = 2πj/nodes where it matters; the scale; the sources' size."""
    widest = math.acos(max(-1.0, 1 - _DEPTH / near)) if near > 0 else math.pi
    used = min(nodes // 2, int(widest * nodes / (2 * math.pi))) + 1
    work = np.zeros((6, (used + 15) // 16 * 16 if len(low) > 16 else used))
    for j in range(used):
        work[0, j], work[1, j] = -2 * math.sin(math.pi * j / nodes) ** 2, math.sin(2 * math.pi * j / nodes)
        work[2, j] = 1.0
    log_scale, shift, total_size = _singles(low, high, source, size, theta, work)
    log_product, observed, winding = np.zeros(used, np.complex128), np.full(used, plain + 0j), -n
    for k in range(len(counts)):
        row, poisson = many[k], counts[k] < 0
        if poisson:
            m, log_factor, down, up = 0, 0.0, row[MINUS] * math.exp(-theta), row[PLUS] * math.exp(theta)
            stay, copies = 0.0, 1
            log_scale += row[MINUS] * math.expm1(-theta) + row[PLUS] * math.expm1(theta)
        else:
            m, log_factor, down, stay, up = _tilted(row, theta)
            copies = counts[k]
            log_scale, shift, winding = log_scale + copies * log_factor, shift + copies * m, winding + copies * m
        gain_below = copies * math.exp(min(700.0, (-1 - m) * theta - log_factor))
        gain_above = copies * math.exp(min(700.0, -m * theta - log_factor))
        total_size += abs(row[SIZES]) * gain_below + abs(row[SIZES + 1]) * gain_above
        for j in range(used):
            turn = complex(work[0, j], work[1, j])  # exp(iφ) − 1
            back = turn.conjugate()
            marked = row[SOURCES] * gain_below * (1 + back) + row[SOURCES + 1] * gain_above
            if m == 0:
                change = down * back + up * turn
            elif m == 1:
                change, marked = stay * back + down * back * (2 + back), marked * (1 + back)
            else:
                change, marked = stay * turn + up * turn * (2 + turn), marked * (1 + turn)
            if poisson:
                log_product[j], observed[j] = log_product[j] + change, observed[j] + marked
            else:
                log_step = _log1p(change) if abs(change) < 0.5 else cmath.log(1 + change + 1e-150j)
                log_product[j] += copies * log_step
                observed[j] += marked / (1 + change + 1e-150j)
    values = np.empty(used, np.complex128)
    for j in range(used):
        phase = 2j * math.pi * ((winding * j) % nodes) / nodes
        singles = complex(work[2, j], work[3, j]) * observed[j] + complex(work[4, j], work[5, j])
        values[j] = cmath.exp(log_product[j] + phase) * singles
    return values, math.exp(log_scale + (shift - n) * theta), total_size + plain


@jit
def coefficients(
    n: Array, low: Array, high: Array, source: Array, size: Array, many: Array, counts: Array, plain: float, out: Array
) -> None:
    """For each row: the coefficient of sⁿ in (plain + W)·G, its size, and a bound on the tail of G from n outwards."""
    for i in range(len(n)):
        lo, hi = support(low[i], high[i], many[i], counts)
        out[:, i] = 0.0
        spare = 0 if plain else 2  # an observed point's own step may be one that it never takes
        if not lo - spare <= n[i] <= hi + spare:
            continue
        own, own_size = source[i].copy(), size[i].copy()
        drop_unreachable(n[i] - lo, hi - n[i], low[i], high[i], own, own_size, many[i], counts)
        theta, variance, near = 0.0, 0.0, 0.0
        if hi > lo:  # G counts the observed point as n or n + 1
            target = min(max(n[i] + (0.0 if plain else 0.5), lo + 0.25), hi - 0.25)
            points = low[i], high[i], many[i], counts
            theta, _, _, at = saddle(_moments, points, at_count(target), _UNDERFLOWN, (0.0, 0.0))
            variance, near = at[3], at[-1]
        nodes = int(min(9 * math.sqrt(variance) + (20 if variance == near else 40), hi - lo + 1 + 2 * spare)) | 1
        values, scale, total_size = _on_circle(
            low[i], high[i], own, own_size, many[i], counts, plain, n[i], theta, nodes, near
        )
        out[0, i] = (2 * values.sum().real - values[0].real) / nodes * scale
        out[1, i] = total_size / (2 + 2.5 * math.sqrt(variance)) * scale
        out[2, i] = scale


@jit
def transforms(
    centre: int,
    nodes: int,
    low: Array,
    high: Array,
    source: Array,
    many: Array,
    counts: Array,
    plain: float,
    out: Array,
) -> None:
    """For each row: (plain + W)·G / s^centre on the unit circle, whose inverse FFT is the whole law."""
    for i in range(len(out)):
        near = _moments((low[i], high[i], many[i], counts), 0.0, 0.0)[-1]
        values = _on_circle(low[i], high[i], source[i], source[i], many[i], counts, plain, centre, 0.0, nodes, near)[0]
        for j in range(len(values)):  # numba takes seconds to compile the assignment of an array to a slice
            out[i, j] = values[j]
