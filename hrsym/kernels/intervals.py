"""Enclosures of a function on a panel of its variable: on the real panel, and on a complex disc around it.

Arb's balls cannot do this. On [1, 99] they bound exp(−y²) by 1e2085, and a tail is a far wider panel. So these are
intervals with outward rounding, and they carry the logarithm of the magnitude too, which outlives overflow.

A row holds: the range LO to HI, and log|f| from LEAST to MOST, on the panel; a disc of RADIUS around MID that holds f
on the complex disc, and log|f| there from NEAREST to FARTHEST. FARTHEST is finite only where f is analytic.
Branches are chosen by MID, so even on an unbounded disc it is f at the centre, or NaN.
"""

import math

import numpy as np

from hrsym.kernels.arithmetic import HUGE, TINY
from hrsym.kernels.types import Array
from hrsym.machine.compiled import careful, inner_careful

LO, HI, LEAST, MOST, MID, RADIUS, NEAREST, FARTHEST = range(8)
COLUMNS = 8
ON_PANEL, ON_DISC = slice(LO, MID), slice(MID, COLUMNS)
ADD, MULTIPLY, POWER, EXP, LOG, ERFC, SIN, COS, GAMMA, TIGHTEN = range(10)  # the operations of `apply`
Row = tuple[float, float, float, float, float, float, float, float]
_INF, _SLACK = math.inf, 2.0**-50  # four units in the last place cover the error of any elementary function
_LOG_TINY, _LOG_HUGE = -690.0, 690.0  # just within the logs of TINY and HUGE
_BESSEL_SERIES_UP_TO = 1e4
_LOG_APART = 1e-3  # e-folds by which two magnitudes must differ for their difference to be bounded from below
_ERFC_ASYMPTOTIC_FROM, _ERFC_SHARE = 25, 1e-3  # the second is above 1/2y² from there on
_LOG_SINC = 0.03  # a bound on |log(sin y / y)| for |y| < 1/e
_LARGEST_ANGLE = 1e14  # beyond it a wave is only known to lie between −1 and 1
_GAMMA_MINIMUM = 1.4616321449683623  # the place at which Γ is least
_LOG_GAMMA_ERROR = 1e-13  # allowed to lgamma
_LAST_TERM = 1e-18  # of the sum: where the series of ₀F₁ ends
_RESCALE_FROM = 1e200  # that series is divided by this before it can overflow


@inner_careful
def _up(y: float) -> float:
    return _INF if math.isnan(y) else y if math.isinf(y) else y + abs(y) * _SLACK


@inner_careful
def _log_up(y: float) -> float:
    return _up(y) + _SLACK


@inner_careful
def _exp_up(y: float) -> float:
    return 0.0 if y == -_INF else TINY if y < _LOG_TINY - 1 else math.exp(y) * (1 + _SLACK)


@inner_careful
def _log_sum(first: float, second: float) -> float:
    top = max(first, second)
    return top if math.isinf(top) else top + math.log1p(math.exp(-abs(first - second)))


@inner_careful
def _log_difference(larger: float, smaller: float) -> float:
    return larger + math.log1p(-math.exp(smaller - larger)) if larger > smaller + _LOG_APART else -_INF


@inner_careful
def _row(lo: float, hi: float, least: float, most: float, mid: float, radius: float, near: float, far: float) -> Row:
    """Round outwards, and let the ranges and the logarithms tighten each other. NaN means unknown."""
    lo, hi = min(-_up(-lo), HUGE), max(_up(hi), -HUGE)
    least, most, near, far = -_log_up(-least), _log_up(most), -_log_up(-near), _log_up(far)
    log_top = _log_up(math.log(max(-lo, hi) + TINY))
    if most < log_top:
        top = _exp_up(most)
        lo, hi = max(lo, -top), min(hi, top)
    log_bottom = -_INF
    if max(lo, -hi) > TINY:
        log_bottom = -_log_up(-math.log(max(lo, -hi)))
    if least > max(log_bottom, _LOG_TINY):
        bottom = math.exp(min(least, _LOG_HUGE)) * (1 - _SLACK)
        lo, hi = max(lo, bottom) if lo > -bottom else lo, min(hi, -bottom) if hi < bottom else hi
    least, most = max(least, log_bottom), min(most, log_top)
    if far == _INF:
        return lo, hi, least, most, mid, _INF, -_INF, _INF
    radius = min(_up(radius + abs(mid) * _SLACK), _exp_up(far) + abs(mid)) if math.isfinite(mid) else _INF
    if radius < _INF and far > -_INF:
        far = min(far, _log_up(math.log(abs(mid) + radius + TINY)))
        if abs(mid) > radius + TINY:
            near = max(near, -_log_up(-math.log(abs(mid) - radius)))
    return lo, hi, least, most, mid, radius, near, far


@inner_careful
def _add(a: Row, b: Row, depth: float) -> Row:
    least = max(_log_difference(a[LEAST], b[MOST]), _log_difference(b[LEAST], a[MOST]))
    lo, hi, mid = a[LO] + b[LO], a[HI] + b[HI], a[MID] + b[MID]
    if min(a[LO], b[LO]) >= 0 or max(a[HI], b[HI]) <= 0:
        least = max(a[LEAST], b[LEAST])
    larger, smaller = (a, b) if a[LEAST] > b[LEAST] else (b, a)
    if larger[LEAST] > smaller[MOST] + _LOG_APART:
        lo, hi = max(lo, 0.0) if larger[LO] >= 0 else lo, min(hi, 0.0) if larger[HI] <= 0 else hi
    most = _log_sum(a[MOST], b[MOST])
    if smaller[MOST] < larger[LEAST] - depth:  # too small to count on the panel, whatever it does off it
        return _row(lo, hi, least, most, larger[MID], larger[RADIUS], larger[NEAREST], larger[FARTHEST])
    near = max(_log_difference(a[NEAREST], b[FARTHEST]), _log_difference(b[NEAREST], a[FARTHEST]))
    return _row(lo, hi, least, most, mid, a[RADIUS] + b[RADIUS], near, _log_sum(a[FARTHEST], b[FARTHEST]))


@inner_careful
def _times(first: float, second: float) -> float:
    if first == 0 or second == 0:
        return 0.0
    return first * second


@inner_careful
def _multiply(a: Row, b: Row) -> Row:
    ends = _times(a[LO], b[LO]), _times(a[LO], b[HI]), _times(a[HI], b[LO]), _times(a[HI], b[HI])
    alike = (a[LO] >= 0 and b[LO] >= 0) or (a[HI] <= 0 and b[HI] <= 0)
    opposed = (a[LO] >= 0 and b[HI] <= 0) or (a[HI] <= 0 and b[LO] >= 0)
    lo, hi = min(ends) - TINY, max(ends) + TINY
    lo, hi = max(lo, 0.0) if alike else lo, min(hi, 0.0) if opposed else hi
    most = -_INF if min(a[MOST], b[MOST]) == -_INF else a[MOST] + b[MOST]
    if min(a[FARTHEST], b[FARTHEST]) == -_INF:
        return _row(lo, hi, a[LEAST] + b[LEAST], most, 0.0, 0.0, -_INF, -_INF)
    radius = abs(a[MID]) * b[RADIUS] + a[RADIUS] * (abs(b[MID]) + b[RADIUS]) + TINY
    return _row(
        lo, hi, a[LEAST] + b[LEAST], most, a[MID] * b[MID], radius, a[NEAREST] + b[NEAREST], a[FARTHEST] + b[FARTHEST]
    )


@inner_careful
def _power(a: Row, p: float) -> Row:
    """A fractional power is bounded where it is real."""
    whole = p % 1 == 0
    odd = whole and p % 2 == 1
    lo, hi = -_INF if odd and a[LO] < 0 else 0.0, 0.0 if odd and a[HI] <= 0 else _INF
    if not whole and a[LO] < 0 and not a[HI] > 0:
        return _row(-_INF, _INF, -_INF, _INF, math.nan, _INF, -_INF, _INF)
    least, most = (p * a[LEAST], p * a[MOST]) if p > 0 else (p * a[MOST], p * a[LEAST])
    near, far = (p * a[NEAREST], p * a[FARTHEST]) if p > 0 else (p * a[FARTHEST], p * a[NEAREST])
    mid, share = a[MID] ** p, a[RADIUS] / abs(a[MID])
    if a[FARTHEST] == _INF or (not whole and (a[NEAREST] == -_INF or a[MID] < 0)):
        far = _INF
    growth = p * math.log1p(share) if whole and p > 0 else -abs(p) * math.log1p(-share)
    rounding = _SLACK * (1 + abs(far) * (not whole))
    return _row(lo, hi, least, most, mid, (abs(mid) + TINY) * (math.expm1(growth) + rounding) + TINY, near, far)


@inner_careful
def _exp(a: Row) -> Row:
    reach = _exp_up(a[FARTHEST])
    near, far = (a[MID] - a[RADIUS], a[MID] + a[RADIUS]) if a[RADIUS] < _INF else (-_INF, _INF)
    mid = math.exp(a[MID])
    return _row(
        0.0, _INF, a[LO], a[HI], mid, (mid + TINY) * math.expm1(a[RADIUS]) + TINY, max(near, -reach), min(far, reach)
    )


@inner_careful
def _log(a: Row) -> Row:
    if a[LO] < 0 and not a[HI] > 0:
        return _row(-_INF, _INF, -_INF, _INF, math.nan, _INF, -_INF, _INF)
    if a[MID] > a[RADIUS]:
        mid, radius = math.log(a[MID]), -math.log1p(-a[RADIUS] / a[MID])
    else:  # an overflow, or a wide disc: the phase of a function without zeros follows its magnitude
        mid = math.log(a[MID]) if TINY < a[MID] < _INF else (a[NEAREST] + a[FARTHEST]) / 2
        mid, radius = mid if math.isfinite(mid) else math.nan, _INF if a[MID] < 0 else 4.5 * (a[FARTHEST] - a[NEAREST])
    return _row(a[LEAST], a[MOST], -_INF, _INF, mid, radius, -_INF, math.log(abs(mid) + radius + TINY))


@inner_careful
def _log_erfc(y: float, side: float) -> float:
    """Far out, erfc is exp(−y²) / y√π, less a share below 1/2y². `side` is 1 for an upper bound, and −1 for a lower."""
    if y < _ERFC_ASYMPTOTIC_FROM:
        return math.log(math.erfc(y))
    return -y * y - math.log(y * math.sqrt(math.pi)) + (side - 1) * _ERFC_SHARE


@inner_careful
def _erfc(a: Row, depth: float) -> Row:
    least, most = _log_erfc(a[HI], -1.0), max(_log_erfc(a[LO], 1.0), -HUGE)
    if a[HI] < -math.sqrt(depth):
        return _row(0.0, 2.0, least, most, 2.0, 0.0, -_INF, 1.0)
    centre, r = abs(a[MID]), a[RADIUS]
    bell = -((centre - r) ** 2) if centre > 2 * r else r * r - centre * centre / 2  # the most of −Re y² on the disc
    moved = math.log(r * 2 / math.sqrt(math.pi) + TINY) + bell
    far = _log_sum(_log_erfc(a[MID], 1.0), moved) if r < _INF else _INF
    return _row(0.0, 2.0, least, most, math.erfc(a[MID]), _exp_up(_log_up(moved)) + TINY, -_INF, far)


@inner_careful
def _wave(a: Row, is_sine: bool) -> Row:
    lo, hi = -1.0, 1.0
    if a[HI] - a[LO] < 6 and abs(a[LO]) < _LARGEST_ANGLE:
        ends = (math.sin(a[LO]), math.sin(a[HI])) if is_sine else (math.cos(a[LO]), math.cos(a[HI]))
        first, last = -_log_up(0.5 * is_sine - a[LO] / math.pi), _log_up(a[HI] / math.pi - 0.5 * is_sine)
        lo = -1.0 if math.floor((last + 1) / 2) >= (first + 1) / 2 else min(ends)
        hi = 1.0 if math.floor(last / 2) >= first / 2 else max(ends)
    sine, cosine, r = math.sin(a[MID]), math.cos(a[MID]), a[RADIUS]
    mid, slope = (sine, cosine) if is_sine else (cosine, sine)
    radius = abs(slope) * math.sinh(r) + abs(mid) * 2 * math.sinh(r / 2) ** 2
    small = is_sine and a[FARTHEST] < -1
    near, far = (a[NEAREST] - _LOG_SINC, a[FARTHEST] + _LOG_SINC) if small else (-_INF, r)
    return _row(lo, hi, -_INF, min(a[MOST], 0.0) if is_sine else 0.0, mid, radius, near, far)


@inner_careful
def _gamma(a: Row) -> Row:
    """For positive arguments. log Γ is convex with its minimum near 1.46, and |Γ(x + iy)| ≤ Γ(x)."""
    if not a[LO] > 0:
        return _row(-_INF, _INF, -_INF, _INF, math.nan, _INF, -_INF, _INF)
    left, right = a[MID] - a[RADIUS], a[MID] + a[RADIUS]
    least, most = math.lgamma(min(max(_GAMMA_MINIMUM, a[LO]), a[HI])), max(math.lgamma(a[LO]), math.lgamma(a[HI]))
    near, far, radius, mid = -_INF, _INF, _INF, math.exp(math.lgamma(a[MID]))
    if left > 0:
        loss = a[RADIUS] ** 2 * (1 + 1 / left) / (2 * left)  # of log|Γ|, off the real axis
        near = math.lgamma(min(max(_GAMMA_MINIMUM, left), right)) - loss - _LOG_GAMMA_ERROR
        far = max(math.lgamma(left), math.lgamma(right)) + _LOG_GAMMA_ERROR
        radius = mid * (math.expm1(a[RADIUS] * (abs(math.log(right)) + 2 / left + 2)) + 1e-12)
    return _row(0.0, _INF, least - _LOG_GAMMA_ERROR, most + _LOG_GAMMA_ERROR, mid, radius, near, far)


@inner_careful
def _log_bessel(y: float, b: float) -> tuple[float, float]:
    """log ₀F₁(; b; y) for y ≥ −b/4, and a bound on its error. Far out, Hankel's series has its error below a term."""
    if y > _BESSEL_SERIES_UP_TO * b**4:
        x, order = 2 * math.sqrt(y), 4 * (b - 1) ** 2
        lead = math.lgamma(b) + (1 - b) / 2 * math.log(y) + x - math.log(2 * math.pi * x) / 2 if y < _INF else _INF
        return lead + math.log1p((1 - order) / (8 * x)), ((order + 9) / x) ** 2 / 32 + 4 * _SLACK * min(x, HUGE)
    total, term, shed, k = 1.0, 1.0, 0.0, 0
    while abs(term) > _LAST_TERM * total or k * k < 4 * y:
        k += 1
        term *= y / (k * (b + k - 1))
        total += term
        if total > _RESCALE_FROM:
            total, term = total / _RESCALE_FROM, term / _RESCALE_FROM
            shed += math.log(_RESCALE_FROM)
    return shed + math.log(total), 4 * _SLACK * (k + 1)


@inner_careful
def _bessel(a: Row, b: float) -> Row:
    """₀F₁(; b; y) for b ≥ 1. Its coefficients are positive, so its value at |y| bounds it in the whole plane."""
    most, most_error = _log_bessel(max(a[HI], -a[LO], 0.0), b)
    lo, least = -_INF, -_INF
    if a[LO] >= -b / 4:
        least, least_error = _log_bessel(a[LO], b)
        lo, least = 0.0, least - least_error
    if not (a[MID] >= -b / 4 and a[MID] < _INF):
        return _row(lo, _INF, least, most + most_error, math.nan, _INF, -_INF, _INF)
    centre, centre_error = _log_bessel(a[MID], b)
    if not a[RADIUS] < _INF:
        return _row(lo, _INF, least, most + most_error, math.exp(centre), _INF, -_INF, _INF)
    (level, level_error), (far, far_error) = _log_bessel(abs(a[MID]), b), _log_bessel(abs(a[MID]) + a[RADIUS], b)
    radius = math.exp(level) * (math.expm1(far + far_error - level + level_error) + 2 * centre_error)
    return _row(lo, _INF, least, most + most_error, math.exp(centre), radius, -_INF, far + far_error)


@inner_careful
def _read(rows: Array, k: int) -> Row:
    row = rows[min(k, len(rows) - 1)]
    return row[LO], row[HI], row[LEAST], row[MOST], row[MID], row[RADIUS], row[NEAREST], row[FARTHEST]


@careful
def _apply(op: int, first: Array, second: Array, parameter: float, out: Array) -> None:
    for k in range(len(out)):
        a = _read(first, k)
        if op == ADD:
            row = _add(a, _read(second, k), parameter)
        elif op == MULTIPLY:
            row = _multiply(a, _read(second, k))
        elif op == POWER:
            row = _power(a, parameter)
        elif op == EXP:
            row = _exp(a)
        elif op == LOG:
            row = _log(a)
        elif op == ERFC:
            row = _erfc(a, parameter)
        elif op == GAMMA:
            row = _gamma(a)
        elif op == TIGHTEN:
            row = _row(a[LO], a[HI], a[LEAST], a[MOST], a[MID], a[RADIUS], a[NEAREST], a[FARTHEST])
        else:
            row = _wave(a, op == SIN)
        for column in range(COLUMNS):
            out[k, column] = row[column]


def apply(op: int, first: Array, second: Array = None, parameter: float = _INF) -> Array:
    """One operation on rows. `parameter` is an exponent, or the depth in e-folds below which a term does not count."""
    second = first if second is None else second
    out = np.empty((max(len(first), len(second)) if len(first) and len(second) else 0, COLUMNS))
    _apply(op, first, second, parameter, out)
    return out


@careful
def _apply_bessel(first: Array, b: float, out: Array) -> None:
    for k in range(len(out)):
        row = _bessel(_read(first, k), b)
        for column in range(COLUMNS):
            out[k, column] = row[column]


def bessel(a: Array, b: float) -> Array:
    """₀F₁(; b; y) on rows. It is rare, and so is compiled apart from `apply`."""
    _apply_bessel(a, b, out := np.empty((len(a), COLUMNS)))
    return out


def rows(
    lo: Array = -_INF,
    hi: Array = _INF,
    least: Array = -_INF,
    most: Array = _INF,
    mid: Array = math.nan,
    radius: Array = _INF,
    nearest: Array = -_INF,
    farthest: Array = None,
) -> Array:
    """Rows from what is known."""
    if farthest is None:
        farthest = np.log(np.abs(mid) + radius + TINY)
    columns = lo, hi, least, most, mid, radius, nearest, farthest
    table = np.empty((np.broadcast(*columns).size, COLUMNS))
    for k, column in enumerate(columns):
        table[:, k] = column
    return apply(TIGHTEN, table)


def negated(a: Array) -> Array:
    out = a.copy()
    out[:, LO], out[:, HI], out[:, MID] = -a[:, HI], -a[:, LO], -a[:, MID]
    return out
