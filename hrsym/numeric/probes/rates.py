"""Chernoff's exponents. The rate function of a combination of two probes is the least along a line of joint tails."""

from collections.abc import Callable

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric import count_laws
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.precise_contour import logarithms
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.probes.nodes import Nodes, depth_of, factors_of, tables
from hrsym.numeric.probes.tilting import MARKED, centring
from hrsym.numeric.probes.windings import tilted_to
from hrsym.numeric.snapshot import Snapshot

Places = Callable[[Array], tuple[list[Array], list[Array]]]  # along the line: each probe's z, and its count
_GRID = 16  # intervals along the line, in each round
_UNREACHED = -1e15  # the log of a chance that counts as zero
_STEEPEST = 600  # an exponent whose exponential is still a float
_FALLING = 1e-6  # the share by which an end of the grid must lie below its neighbour, for the grid to widen
_WIDENINGS, _TRUNCATED = (1, 4, 16), 1e5  # of the windings, while the error is above so many eps


def _exponents(probes: Probes, at: list[Array], counts: list[Array], ways: Array, widening: int = 1) -> Estimate:
    """sup (θ·n − log G) over the θ with these signs, row by row. It is infinite where the tail cannot be reached."""
    if probes.gas.on_ring:
        factors, (table, errors), counts = tilted_to(probes, at, counts, widening)
    else:
        factors, (table, errors) = factors_of(probes), tables(probes, [Nodes(z, 0, 0) for z in at])
    arithmetic, starts = probes.arithmetic, []
    counts, ways = [*counts, 0 * counts[0]][:2], np.r_[ways, 1][:2]  # without a second probe, its count is zero
    for logs, *row in zip(logarithms(table) if arithmetic.digits else np.log(table), *counts):
        box = tuple((float(n), np.inf) if way > 0 else (-np.inf, float(n)) for n, way in zip(row, ways))
        starts.append(centring(logs, factors, 0, box, _UNREACHED, (0.0, 0.0))[:3])
    reached = np.array(starts)[:, 2] > _UNREACHED
    tilts, ways = arithmetic.array(np.array(starts)[:, :2].T * reached), ways[:, None]
    moves = [
        factors.sides[:, k, None, None] + np.arange(MARKED).reshape(shape) for k, shape in enumerate(((-1, 1), (1, -1)))
    ]
    chances, is_poisson, copies = table[..., :MARKED, :MARKED], factors.copies < 0, abs(factors.copies).astype(int)

    def by_factor(values: Array) -> Array:
        return np.add.reduceat(values.sum(axis=(2, 3)), factors.starts[:-1], axis=1)

    def by_column(values: Array) -> Array:
        return np.repeat(values, np.diff(factors.starts), axis=1)[..., None, None]

    def raised() -> Array:
        return np.where(chances > 0, sum(tilt[:, None, None, None] * move for tilt, move in zip(tilts, moves)), 0)

    for _ in range(int(depth_of(arithmetic)) + 20):  # at the rim of what can be reached, each step gains one e-fold
        tops = np.maximum.reduceat(raised().max(axis=(2, 3)), factors.starts[:-1], axis=1)
        excess = np.maximum(tops - _STEEPEST, 0) * ~is_poisson  # is taken out of each factor, lest it overflow
        tilted = chances * arithmetic.fn.exp(raised() - by_column(excess))
        whole = np.where(is_poisson, 1, by_factor(tilted))
        means = [by_factor(tilted * move) / whole for move in moves]
        left, mixed, right = (
            (by_factor(tilted * moves[i] * moves[j]) / whole - means[i] * means[j] * ~is_poisson) @ copies
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        misses = np.array([mean @ copies - n for mean, n in zip(means, counts)])
        is_free = ((tilts != 0) | (misses * ways < 0)) & reached
        (miss_1, miss_2), mixed = misses * is_free, mixed * is_free.all(axis=0)
        ridge = (abs(left) + abs(right) + 1) * (30 * arithmetic.eps)
        left, right = left + ridge, right + ridge
        steps = np.array([mixed * miss_2 - right * miss_1, mixed * miss_1 - left * miss_2]) / (
            left * right - mixed * mixed
        )
        gain, error_scale = abs(steps[0] * miss_1 + steps[1] * miss_2), 2 * abs(tilts * counts).sum(axis=0)
        if not (gain > (error_scale + abs(tilts).sum(axis=0)) * arithmetic.eps).any():
            break
        tilts = np.maximum((tilts + steps / np.maximum(abs(steps).max(axis=0) / 2, 1)) * ways, 0) * ways
    change = by_factor(chances * (arithmetic.fn.exp(raised()) - 1 if arithmetic.digits else np.expm1(raised())))
    total = np.where(is_poisson, 1, by_factor(chances))
    logs = arithmetic.fn.log(whole / total) + excess
    logs = np.where(
        is_poisson, change, logs if arithmetic.digits else np.where(abs(logs) < 0.5, np.log1p(change / total), logs)
    )
    weights = arithmetic.fn.exp(raised() - by_column(excess))
    shares = weights / by_column(whole) - 1 / by_column(total)  # what a chance's error does to the logarithm
    error_scale = error_scale + by_factor(errors[..., :MARKED, :MARKED] * abs(shares) * (chances > 0)) @ copies
    value = (tilts * counts).sum(axis=0) - logs @ copies
    error_scale = error_scale + 4 * abs(logs) @ copies + gain / arithmetic.eps
    return Estimate(np.where(reached, value, np.inf), np.where(reached, error_scale, 0))


def count_rate(snapshot: Snapshot, at: Array, n: Array) -> Estimate:
    """sup (θn − log G) of the count at each z."""
    if not snapshot.gas.on_ring:
        return count_laws.rate(snapshot, at, n)
    exponents = Estimate(*snapshot.arithmetic.zeros((2, len(n))))
    is_high = n > count_spread(snapshot.in_floats, at.astype(float)).mean
    for way, rows in ((1, np.flatnonzero(is_high)), (-1, np.flatnonzero(~is_high))):
        for widening in _WIDENINGS:  # an exponential tail of velocities gives a tilted point many windings
            if rows.size:
                exponents.value[rows], exponents.error_scale[rows] = _exponents(
                    alone(snapshot), [at[rows]], [n[rows]], [way], widening
                )
                rows = rows[exponents.error_scale[rows] > _TRUNCATED * (1 + exponents.value[rows])]
    return exponents


def least_rate(probes: Probes, places: Places, ways: Array, lo: float, hi: float) -> tuple[Array, Array]:
    """And its error. The grid starts between two places, widens until it holds its lowest node, and closes in."""
    arithmetic, ends, is_held = probes.arithmetic, probes.arithmetic.array([lo, hi]), False
    for _ in range(int(depth_of(arithmetic) / 2) + 12):
        grid = ends[0] + (ends[1] - ends[0]) * np.arange(_GRID + 1) / _GRID
        value, error_scale = _exponents(probes, *places(grid), ways)
        best = int(np.argmin(value))
        beside = [max(best - 1, 0), min(best + 1, _GRID)]
        if not is_held and best in (0, _GRID) and 0 < value[best] < value[sum(beside) - best] * (1 - _FALLING):
            ends = ends + (ends[1] - ends[0]) * np.array([-3, 0] if best == 0 else [0, 3])
            continue
        is_held = True
        rise = max((rate - value[best] for rate in value[beside] if rate < np.inf), default=0) * bool(value[best])
        is_level = not rise > 30 * error_scale[best] * arithmetic.eps and (value[beside] < np.inf).all()
        if not 0 < value[best] < np.inf or is_level:
            break
        ends = grid[beside]
    return value[best], error_scale[best] + rise / arithmetic.eps
