"""The rate function of a combination of two probes: the least Legendre transform of log G along a line."""

from collections.abc import Callable

import numpy as np

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array
from hrsym.numeric.probes.cells import Probes
from hrsym.numeric.probes.nodes import Nodes, depth_of, factors_of, tables
from hrsym.numeric.probes.precise_contour import logarithms
from hrsym.numeric.probes.saddle import MARKED, saddle

Places = Callable[[Array], tuple[list[Array], list[Array]]]  # along the line: each probe's z, and its count
_GRID, _UNREACHED = 16, -1e15


def _transform(probes: Probes, at: list[Array], counts: list[Array]) -> Estimate:
    """sup_θ (θ·n − log G), row by row. It is infinite where the counts cannot be reached."""
    ar, factors = probes.ar, factors_of(probes)
    table = tables(probes, [Nodes(z, 0, 0) for z in at]).value
    logs = logarithms(table) if ar.digits else np.log(table)
    starts = [saddle(own, factors, 0, tuple((float(n),) * 2 for n in row), _UNREACHED, (0.0, 0.0)) for own, *row in zip(logs, *counts)]
    reached = np.array([start[2] > (_UNREACHED if ar.digits else -1e8) for start in starts])
    tilts = ar.array(np.array([start[:2] for start in starts]).T * reached)
    moves = [factors.sides[:, None, None] + np.arange(MARKED).reshape(shape) for shape in ((-1, 1), (1, -1))]
    chances, is_poisson, copies = table[..., :MARKED, :MARKED], factors.copies < 0, abs(factors.copies).astype(int)

    def by_factor(values: Array) -> Array:
        return np.add.reduceat(values.sum(axis=(2, 3)), factors.starts[:-1], axis=1)

    for _ in range(int(depth_of(ar)) + 10):  # at the rim of what can be reached, each step gains one e-fold
        tilted = chances * ar.fn.exp(sum(tilt[:, None, None, None] * own for tilt, own in zip(tilts, moves)))
        whole = np.where(is_poisson, 1, by_factor(tilted))
        means = [by_factor(tilted * own) / whole for own in moves]
        left, mixed, right = (
            (by_factor(tilted * moves[i] * moves[j]) / whole - means[i] * means[j] * ~is_poisson) @ copies + (i == j) * 1e3 * ar.eps
            for i, j in ((0, 0), (0, 1), (1, 1))
        )
        one, other = (mean @ copies - n for mean, n in zip(means, counts))
        steps = np.array([mixed * other - right * one, mixed * one - left * other]) / (left * right - mixed * mixed)
        log_g = np.where(is_poisson, by_factor(tilted - chances), ar.fn.log(whole / np.where(is_poisson, 1, by_factor(chances))))
        value, gain = tilts[0] * counts[0] + tilts[1] * counts[1] - log_g @ copies, abs(steps[0] * one + steps[1] * other)
        size = abs(tilts[0] * counts[0]) + abs(tilts[1] * counts[1]) + (abs(log_g) + ~is_poisson) @ copies
        if not (reached & (gain > size * ar.eps)).any():
            break
        tilts = tilts + steps * reached / np.maximum(abs(steps).max(axis=0) / 2, 1)
    return Estimate(np.where(reached, value, np.inf), np.where(reached, size + gain / ar.eps, 0))


def least_rate(probes: Probes, places: Places, lo: float, hi: float) -> tuple[Array, Array]:
    """Between two ends of the line, with its size. The grid closes in on its lowest node."""
    ar, ends = probes.ar, probes.ar.array([lo, hi])
    for _ in range(int(depth_of(ar) / 2)):
        grid = ends[0] + (ends[1] - ends[0]) * np.arange(_GRID + 1) / _GRID
        value, size = _transform(probes, *places(grid))
        best = int(np.argmin(value))
        beside = [max(best - 1, 0), min(best + 1, _GRID)]
        rise = max((one - value[best] for one in value[beside] if one < np.inf), default=0)
        if not rise > size[best] * ar.eps and (value[best] == np.inf or (value[beside] < np.inf).all()):
            break
        ends = grid[beside]
    return value[best], size[best] + rise / ar.eps
