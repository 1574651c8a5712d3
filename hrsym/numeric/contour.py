"""One coefficient of a product of steps, in float64, with its digits in the far tails too.

The coefficient is a Cauchy integral. On the circle through the saddle point, s = exp(θ + iφ), the tilted law
is centred on n, so nothing cancels, and about fifteen nodes suffice for any number of points.

`chance_above`, `chance_below`, `source` and `source_scale` describe single points, which add 1 if they are below z.
A row of `crowds` describes so many `copies` of a point, or a Poisson population if its copies are negative.
`unit_variance` is the part of the count's variance that comes from steps of one.
"""

import math

import numpy as np

from hrsym.kernels.arithmetic import LOG_UNDERFLOW
from hrsym.kernels.types import Array
from hrsym.machine.compiled import allocating, inline, inner, inner_sums, jit
from hrsym.machine.elementary import log, wide_vectors
from hrsym.numeric.saddle import VARIANCE_1, Moments, at_count, saddle

MINUS, STAY, PLUS, SOURCES, SOURCE_SCALES = 0, 1, 2, 3, 5  # columns of `crowds`; the last two have one for each side
COLUMNS = 7
UNIT_VARIANCE = 6  # its place in the `Moments`
_WORK_ROWS = 6  # the real and imaginary parts of exp(iφ) − 1, of the single points' G, and of their W·G
_TURN_RE, _TURN_IM, _PLAIN_RE, _PLAIN_IM, _MARKED_RE, _MARKED_IM = range(_WORK_ROWS)
_LOG_G, _W = range(2)  # the rows of what the crowds add up to at each node
_LANES = 16  # for more single points than this, the rows are padded to a multiple of it
_DEPTH = 37.0  # e-folds by which G has died away at the nodes that are left out
_DEVIATIONS, _SPARE_NODES = 9, 20  # the nodes span so many standard deviations of the count, and so many counts more
_RESCALE_BELOW = 1e-8  # a running product is then moved into its logarithm
_NEVER_BELOW = 1e-19  # a tilted chance that leaves a factor at 1
_OFF_ZERO = 1e-150j  # keeps a factor that vanishes on a node from being divided by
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


@inner_sums
def _moments(points: tuple[Array, Array, Array, Array], theta: float, _: float) -> Moments:
    """Of the count under the tilt s = exp θ, and then its `unit_variance`."""
    wide_vectors()
    chance_above, chance_below, crowds, copies = points
    rise, log_weight, mean, unit_variance, double_variance = math.exp(theta), 0.0, 0.0, 0.0, 0.0
    for k in range(len(chance_above)):
        total = chance_above[k] + chance_below[k] * rise
        chance = chance_below[k] * rise / total
        log_weight, mean, unit_variance = log_weight + log(total), mean + chance, unit_variance + chance * (1 - chance)
    for k in range(len(copies)):
        down, stay, up = crowds[k, MINUS] / rise, crowds[k, STAY], crowds[k, PLUS] * rise
        if copies[k] < 0:
            log_weight += (down - crowds[k, MINUS]) + (up - crowds[k, PLUS])
            mean, unit_variance = mean + up - down, unit_variance + up + down
        else:
            total = down + stay + up
            down, stay, up = down / total, stay / total, up / total
            log_weight += copies[k] * math.log(total) if theta else 0.0
            mean, unit_variance = mean + copies[k] * (up - down), unit_variance + copies[k] * stay * (up + down)
            double_variance += 4 * copies[k] * up * down
    log_weight = log_weight if abs(theta) < _WIDEST_TILT else math.inf
    return log_weight, mean, 0.0, unit_variance + double_variance, 0.0, 0.0, unit_variance


@inner
def _step_range(row: Array) -> tuple[int, int]:
    """The least and the greatest step that has any chance."""
    least = -1 if row[MINUS] > 0 else 0 if row[STAY] > 0 else 1
    most = 1 if row[PLUS] > 0 else 0 if row[STAY] > 0 else -1
    return least, most


@inner
def support(chance_above: Array, chance_below: Array, crowds: Array, copies: Array) -> tuple[float, float]:
    """The least and the greatest count that has any chance."""
    least, most = 0, 0
    for k in range(len(chance_above)):
        least += chance_above[k] <= 0
        most += chance_below[k] > 0
    lo, hi = float(least), float(most)
    for k in range(len(copies)):
        if copies[k] < 0:
            lo = -math.inf if crowds[k, MINUS] > 0 else lo
            hi = math.inf if crowds[k, PLUS] > 0 else hi
        else:
            least, most = _step_range(crowds[k])
            lo, hi = lo + copies[k] * least, hi + copies[k] * most
    return lo, hi


@inner
def drop_unreachable(
    above_lo: float,
    below_hi: float,
    chance_above: Array,
    chance_below: Array,
    source: Array,
    source_scale: Array,
    crowds: Array,
    copies: Array,
) -> None:
    """Zero the sources with which the other points cannot make the count. They would add only rounding."""
    for k in range(len(chance_above)):
        if above_lo < -int(chance_above[k] <= 0) or below_hi < int(chance_below[k] > 0):
            source[k] = source_scale[k] = 0
    for k in range(len(copies)):
        row = crowds[k]
        least, most = (0, 0) if copies[k] < 0 else _step_range(row)
        for side in (-1, 0):
            if above_lo < side - least or below_hi < most - side:
                row[SOURCES + 1 + side] = row[SOURCE_SCALES + 1 + side] = 0


@inline
def _log1p(y: complex) -> complex:
    """log(1 + y), with the digits of a small y. This and `_exp` compile far sooner than cmath's."""
    if y.real**2 + y.imag**2 < 0.25:
        return complex(0.5 * math.log1p(y.real * (2 + y.real) + y.imag**2), math.atan2(y.imag, 1 + y.real))
    y += 1 + _OFF_ZERO
    return complex(math.log(math.hypot(y.real, y.imag)), math.atan2(y.imag, y.real))


@inline
def _exp(y: complex) -> complex:
    modulus = math.exp(y.real)
    return complex(modulus * math.cos(y.imag), modulus * math.sin(y.imag))


@inner
def _singles(
    chance_above: Array, chance_below: Array, source: Array, source_scale: Array, theta: float, work: Array
) -> tuple[float, int, float]:
    """Multiply the single points' steps into `work`. Returns log of their scale over s^m, m, and the sources' error."""
    wide_vectors()
    turn_re, turn_im = work[_TURN_RE], work[_TURN_IM]
    plain_re, plain_im = work[_PLAIN_RE], work[_PLAIN_IM]
    marked_re, marked_im = work[_MARKED_RE], work[_MARKED_IM]
    rise, fall = math.exp(theta), math.exp(-theta)
    log_scale, scale, shift, error_scale, idle = 0.0, 1.0, 0, 0.0, 0.0
    for k in range(len(chance_above)):
        up = chance_below[k] * rise
        inverse = 1 / (chance_above[k] + up)
        chance, weight = up * inverse, source[k] * inverse
        error_scale += abs(source_scale[k]) * inverse
        shift += up > chance_above[k]
        scale *= chance_below[k] + chance_above[k] * fall if up > chance_above[k] else chance_above[k] + up
        if scale < _RESCALE_BELOW:
            log_scale, scale = log_scale + math.log(scale), 1.0
        if chance < _NEVER_BELOW:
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
    return log_scale + math.log(scale), shift, error_scale


@inner
def _crowd(row: Array, copies: int, theta: float, work: Array, of_crowds: Array) -> tuple[float, int, float]:
    """Add a crowd's log G and its W to the rows of `of_crowds`. Returns the same as `_singles`."""
    is_poisson, multiple = copies < 0, 1 if copies < 0 else copies
    if is_poisson:
        m, log_factor, down, stay, up = 0, 0.0, row[MINUS] * math.exp(-theta), 0.0, row[PLUS] * math.exp(theta)
        log_scale = row[MINUS] * math.expm1(-theta) + row[PLUS] * math.expm1(theta)
    else:
        m, log_factor, down, stay, up = _tilted(row, theta)
        log_scale = multiple * log_factor
    gain_below = multiple * math.exp(min(-LOG_UNDERFLOW, (-1 - m) * theta - log_factor))
    gain_above = multiple * math.exp(min(-LOG_UNDERFLOW, -m * theta - log_factor))
    for j in range(of_crowds.shape[1]):
        turn = complex(work[_TURN_RE, j], work[_TURN_IM, j])  # exp(iφ) − 1
        back = turn.conjugate()
        marked = row[SOURCES] * gain_below * (1 + back) + row[SOURCES + 1] * gain_above
        if m == 0:
            change = down * back + up * turn
        elif m == 1:
            change, marked = stay * back + down * back * (2 + back), marked * (1 + back)
        else:
            change, marked = stay * turn + up * turn * (2 + turn), marked * (1 + turn)
        of_crowds[_LOG_G, j] += change if is_poisson else multiple * _log1p(change)
        of_crowds[_W, j] += marked if is_poisson or marked == 0 else marked / (1 + change + _OFF_ZERO)
    return log_scale, multiple * m, abs(row[SOURCE_SCALES]) * gain_below + abs(row[SOURCE_SCALES + 1]) * gain_above


@allocating
def _on_circle(
    chance_above: Array,
    chance_below: Array,
    source: Array,
    source_scale: Array,
    crowds: Array,
    copies: Array,
    plain: float,
    n: int,
    theta: float,
    nodes: int,
    unit_variance: float,
) -> tuple[Array, float, float]:
    """(plain + W)·G / sⁿ over its scale, at those φ_j = 2πj/nodes where it matters; the scale; the sources' error."""
    widest = math.acos(max(-1.0, 1 - _DEPTH / unit_variance)) if unit_variance > 0 else math.pi
    used = min(nodes // 2, int(widest * nodes / (2 * math.pi))) + 1
    work = np.zeros((_WORK_ROWS, (used + _LANES - 1) // _LANES * _LANES if len(chance_above) > _LANES else used))
    for j in range(used):
        work[_TURN_RE, j] = -2 * math.sin(math.pi * j / nodes) ** 2
        work[_TURN_IM, j] = math.sin(2 * math.pi * j / nodes)
        work[_PLAIN_RE, j] = 1.0
    log_scale, shift, error_scale = _singles(chance_above, chance_below, source, source_scale, theta, work)
    of_crowds, winding = np.zeros((2, used), np.complex128), -n
    for k in range(len(copies)):
        own_log, own_shift, own_error = _crowd(crowds[k], copies[k], theta, work, of_crowds)
        log_scale, shift, error_scale = log_scale + own_log, shift + own_shift, error_scale + own_error
        winding += own_shift
    values = of_crowds[_W]  # each is read before it is replaced
    for j in range(used):
        phase = complex(0, 2 * math.pi * ((winding * j) % nodes) / nodes)
        singles = complex(work[_PLAIN_RE, j], work[_PLAIN_IM, j]) * (plain + of_crowds[_W, j])
        singles += complex(work[_MARKED_RE, j], work[_MARKED_IM, j])
        values[j] = _exp(of_crowds[_LOG_G, j] + phase) * singles
    return values, math.exp(log_scale + (shift - n) * theta), error_scale + plain


@jit
def coefficients(
    n: Array,
    chance_above: Array,
    chance_below: Array,
    source: Array,
    source_scale: Array,
    crowds: Array,
    copies: Array,
    plain: float,
    out: Array,
) -> None:
    """For each row: [sⁿ] (plain + W)·G = ∮ ds (plain + W)·G / (2πi·sⁿ⁺¹), by the trapezoid rule.

    The rows of `out` take its value, its error scale, and a bound on the tail of G from n outwards.
    """
    for i in range(len(n)):
        above, below, crowd = chance_above[i], chance_below[i], crowds[i]
        lo, hi = support(above, below, crowd, copies)
        out[0, i] = out[1, i] = out[2, i] = 0.0
        spare = 0 if plain else 2  # an observed point's own step may be one that it never takes
        if not lo - spare <= n[i] <= hi + spare:
            continue
        reachable, reachable_scale = source[i].copy(), source_scale[i].copy()
        drop_unreachable(n[i] - lo, hi - n[i], above, below, reachable, reachable_scale, crowd, copies)
        theta, variance, unit_variance = 0.0, 0.0, 0.0
        if hi > lo:  # G counts the observed point as n or n + 1
            target = min(max(n[i] + (0.0 if plain else 0.5), lo + 0.25), hi - 0.25)
            points = above, below, crowd, copies
            theta, _, _, at = saddle(_moments, points, at_count(target), _UNDERFLOWN, (0.0, 0.0))
            variance, unit_variance = at[VARIANCE_1], at[UNIT_VARIANCE]
        span = _DEVIATIONS * math.sqrt(variance) + (_SPARE_NODES if variance == unit_variance else 2 * _SPARE_NODES)
        nodes = int(min(span, hi - lo + 1 + 2 * spare)) | 1
        values, scale, error_scale = _on_circle(
            above, below, reachable, reachable_scale, crowd, copies, plain, n[i], theta, nodes, unit_variance
        )
        if scale == math.inf and not error_scale:  # no source can make this count, which lies outside the support
            out[2, i] = 1.0
            continue
        total = 0.0
        for j in range(len(values)):  # each node but the first stands for its conjugate too
            total += (2 if j else 1) * values[j].real
        out[0, i] = total / nodes * scale
        out[1, i] = error_scale / (2 + 2.5 * math.sqrt(variance)) * scale
        out[2, i] = scale


@jit
def transforms(
    centre: int,
    nodes: int,
    chance_above: Array,
    chance_below: Array,
    source: Array,
    crowds: Array,
    copies: Array,
    plain: float,
    out: Array,
) -> None:
    """For each row: (plain + W)·G / s^centre on the unit circle, whose inverse FFT is the whole law."""
    for i in range(len(out)):
        above, below, crowd = chance_above[i], chance_below[i], crowds[i]
        variance = _moments((above, below, crowd, copies), 0.0, 0.0)[UNIT_VARIANCE]
        values = _on_circle(above, below, source[i], source[i], crowd, copies, plain, centre, 0.0, nodes, variance)[0]
        for j in range(len(values)):  # numba takes seconds to compile the assignment of an array to a slice
            out[i, j] = values[j]
