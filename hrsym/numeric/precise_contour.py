"""The contour sum of `contour` at any precision. Arb multiplies the single points out as polynomials."""

import math
from typing import Any

import mpmath
import numpy as np
from flint import acb, acb_poly, arb, arb_poly

from hrsym.kernels.arithmetic import to_mpf
from hrsym.kernels.types import Array
from hrsym.numeric.contour import MINUS, PLUS, SOURCE_SCALES, SOURCES, STAY, UNIT_VARIANCE, drop_unreachable, support
from hrsym.numeric.saddle import VARIANCE_1, Moments, at_count, saddle

_STEPS = np.array([-1.0, 0.0, 1.0])
_SPARE_DEPTH = 10  # e-folds


def logarithms(values: Array) -> Array:
    """Float logarithms of numbers that may be far too small for floats."""

    def log(value: Any) -> float:
        mantissa, exponent = mpmath.frexp(value)
        return math.log(mantissa) + max(exponent, -(10**300)) * math.log(2) if value > 0 else -math.inf

    return np.frompyfunc(log, 1, 1)(values).astype(float)


def _moments(points: tuple[Array, Array], theta: float, _: float) -> Moments:
    """As in `contour`, from the logs of each factor's three chances and its copies."""
    logs, copies = points
    tilted, poisson = logs + theta * _STEPS, copies < 0
    log_steps = np.where(poisson, 0, np.logaddexp.reduce(tilted, axis=1))
    down, stay, up = np.exp(tilted - log_steps[:, None]).T
    unit_variance = abs(copies) @ (np.where(poisson, 1, stay) * (down + up))
    variance = unit_variance + 4 * (copies * up * down)[~poisson].sum()
    log_weight, mean = abs(copies) @ np.where(poisson, down + up, log_steps), abs(copies) @ (up - down)
    return log_weight, mean, 0, variance, 0, 0, unit_variance


def _multiplied(chance_above: Array, chance_below: Array, source: Array) -> tuple[Any, Any]:
    """Π(low + high·s), and the sum of its terms with one factor replaced by its source."""
    if len(chance_above) == 0:
        return arb_poly([1]), arb_poly([])
    if len(chance_above) == 1:
        return arb_poly([arb(chance_above[0]), arb(chance_below[0])]), arb_poly([arb(source[0])])
    half = len(chance_above) // 2
    left, left_marked = _multiplied(chance_above[:half], chance_below[:half], source[:half])
    right, right_marked = _multiplied(chance_above[half:], chance_below[half:], source[half:])
    return left * right, left_marked * right + left * right_marked


def coefficient(
    n: int,
    chance_above: Array,
    chance_below: Array,
    source: Array,
    source_scale: Array,
    crowds: Array,
    copies: Array,
    plain: int,
    depth: float,
) -> tuple[Any, Any, Any]:
    """The coefficient of sⁿ in (plain + W)·G, its error scale, and a bound on the tail of G from n outwards."""
    single_steps = np.column_stack([0 * chance_above, chance_above, chance_below])
    logs = logarithms(np.vstack([single_steps, crowds[:, : PLUS + 1]]))
    all_copies = np.r_[np.ones(len(chance_above)), copies]
    (lo, hi), spare = support(chance_above, chance_below, crowds, copies), 0 if plain else 2
    source, source_scale = source.copy(), source_scale.copy()
    drop_unreachable(n - lo, hi - n, chance_above, chance_below, source, source_scale, crowds, copies)
    if not lo - spare <= n <= hi + spare:
        return mpmath.mpf(0), mpmath.mpf(0), mpmath.mpf(0)
    target = min(max(n + (0 if plain else 0.5), lo + 0.25), hi - 0.25)
    theta = variance = unit_variance = 0.0
    if hi > lo:
        theta, _, _, at = saddle(_moments, (logs, all_copies), at_count(target), -math.inf, (0.0, 0.0))
        variance, unit_variance = at[VARIANCE_1], at[UNIT_VARIANCE]
    depth += _SPARE_DEPTH
    nodes = int(min(depth + math.sqrt(2 * depth * variance) + 0.4 * math.sqrt(variance), hi - lo + 1 + 2 * spare)) | 1
    radius = arb(theta).exp().mid()
    singles, marked = (acb_poly(polynomial) for polynomial in _multiplied(chance_above, chance_below, source))
    rows = [[arb(entry) for entry in row] for row in crowds]

    def factors(s: Any, column: int) -> tuple[Any, Any]:
        product, observed = s**-n, acb(plain)
        for row, count in zip(rows, copies.tolist()):
            below, above = (abs(entry) if column == SOURCE_SCALES else entry for entry in row[column : column + 2])
            if count < 0:
                product *= (row[MINUS] * (1 / s - 1) + row[PLUS] * (s - 1)).exp()
                observed += below / s + above
            else:
                step = ((row[MINUS] / s + row[STAY] + row[PLUS] * s) / (row[MINUS] + row[STAY] + row[PLUS])).mid()
                product *= (count * step.log()).exp()
                observed += count * (below / s + above) / step
        return product, observed

    total = arb(0)
    for j in range(nodes // 2 + 1):
        if unit_variance * (1 - math.cos(2 * math.pi * j / nodes)) > depth:
            break
        s = (radius * (acb(2 * j) / nodes).exp_pi_i()).mid()
        product, observed = factors(s, SOURCES)
        total += (2 if j else 1) * (product * (singles(s) * observed + marked(s))).real
    product, observed = factors(acb(radius), SOURCE_SCALES)
    scale = to_mpf((product * singles(radius)).real)
    error_scale = to_mpf(observed.real) + (abs(source_scale) / (chance_above + chance_below * to_mpf(radius))).sum()
    return to_mpf(total / nodes), scale * error_scale / (2 + 2.5 * math.sqrt(variance)), scale


def binomial_weight(k: int, count: int, chance: Any, rest: Any) -> Any:
    if not 0 <= k <= count:
        return mpmath.mpf(0)
    return to_mpf(arb.bin_uiui(count, k) * arb(max(chance, 0)) ** k * arb(max(rest, 0)) ** (count - k))
