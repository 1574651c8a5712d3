"""The coefficients of G for many quenched points, from a few sums over them that are smooth in z.

With ρ = tanh(θ/4) and Chebyshev's polynomials T_m(1 − 2p), one point's factor g = 1 + p(exp θ − 1) has

    log g = 2 Σ_m ρ^m (1 − T_m) / m,        1/g = (1 + 2 Σ_m ρ^m T_m) (1 − ρ)/(1 + ρ)

Once the mean p·θ is taken out, a point that is certainly below z or above it adds nothing. The sums over the points
are tabulated in z, so a term of a density costs the same for any number of them.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from hrsym.kernels.arithmetic import EPS
from hrsym.kernels.types import Array
from hrsym.machine.compiled import jit_sums
from hrsym.machine.elementary import wide_vectors
from hrsym.numeric.counts import Terms, pack
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.steps import excess_error, steps_at

_FEWEST_POINTS, _LEAST_VARIANCE = 200, 20.0  # below which the direct product is quicker, or the series too slow
_POWERS, _NODES = 32, 18  # of ρ that are kept, and of a panel in z
_DEPTH = 36.0  # e-folds by which G has died away at the phases that are left out
_WIDEST_TILT, _WIDEST_PHASE = 2.2, 2.8  # the real and the imaginary θ up to which the series in ρ is used
_DEVIATIONS, _SPARE_NODES = 9, 20  # the nodes span so many standard deviations of the count, and so many counts more
_UNRESOLVED = 3e-13  # what a panel may leave out of log G
_PAYS_FROM = 1.5 * _NODES  # values of z in a panel
_WORST_ERROR = 1e-12  # of the sources' error scale: a term that is worse is left to the direct product
_TYPICAL_RHO = 0.2  # where G has not yet died away
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
_LOGS, _SOURCES = slice(0, _POWERS), slice(_POWERS, 2 * _POWERS)  # columns of the sums
_MEAN, _SOURCE_SCALE = 0, 1  # take the places of the first two logs, which vanish


@jit_sums
def _summed(chance_above: Array, chance_below: Array, source: Array, out: Array) -> None:
    """For each row: the coefficients of log G − mean·θ, and the sums of source·T_m."""
    wide_vectors()
    count = chance_above.shape[1]
    rare, sign, before, current = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for row in range(len(chance_above)):
        for k in range(len(rare)):
            rare[k] = min(chance_above[row, k], chance_below[row, k])
            sign[k] = 1.0 if chance_below[row, k] <= chance_above[row, k] else -1.0
            before[k], current[k] = 2 * rare[k], 0.0  # 1 − T_m of the rarer outcome, for m = −1 and 0
        for m in range(_POWERS):
            logs, sources, odd = 0.0, 0.0, m % 2
            for k in range(len(rare)):
                gap, way = current[k], sign[k] if odd else 1.0
                logs, sources = logs + way * (gap - 2 * rare[k] * odd), sources + way * source[row, k] * (1 - gap)
                before[k], current[k] = gap, 2 * gap - before[k] + 4 * rare[k] * (1 - gap)
            out[row, m], out[row, _POWERS + m] = 2 * logs / max(m, 1), sources * (2 if m else 1)


class PowerSums:
    """Each panel of z is as wide as the Gaussian that smooths the fields."""

    def __init__(self, snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> None:
        self.snapshot, self.moment, self.chosen = snapshot, moment, chosen
        self._panels: dict[float, tuple[int, Array] | None] = {}

    def _panel(self, number: float) -> tuple[int, Array] | None:
        """A whole number near the mean, and the sums' Chebyshev coefficients. None if these do not resolve them."""
        at = (number + (1 + chebyshev.chebpts1(_NODES)) / 2) * self.snapshot.features.smoothing_width
        steps = steps_at(self.snapshot, at, self.moment, self.chosen)
        chance_above, chance_below, source, source_scale, *_, shift = pack(steps, _NODES, self.snapshot.arithmetic)
        _summed(chance_above, chance_below, source, sums := np.empty((_NODES, 2 * _POWERS)))
        is_below = chance_below > chance_above
        below = is_below.sum(axis=1)
        sums[:, _MEAN] = below - below[0] + np.where(is_below, -chance_above, chance_below).sum(axis=1)
        sums[:, _SOURCE_SCALE] = abs(source_scale).sum(axis=1)
        series = _TO_CHEBYSHEV @ sums
        unresolved = abs(series[-2:]).max(axis=0) * np.r_[0.2, 0, _TYPICAL_RHO ** np.r_[2:_POWERS, :_POWERS]]
        rounding = 10 * EPS * sums[:, _SOURCE_SCALE].min()
        is_resolved = unresolved[_LOGS].sum() < _UNRESOLVED and unresolved[_SOURCES].sum() <= rounding
        return (int(below[0] + shift), series) if is_resolved and not excess_error(steps).any() else None

    def _at(self, at: Array) -> tuple[Array, Array]:
        """The sums, or zeros where no panel pays, and the whole part of the mean."""
        numbers, places = np.divmod(at / self.snapshot.features.smoothing_width, 1)
        sums, whole = np.zeros((len(at), 2 * _POWERS)), np.zeros(len(at), np.int64)
        for number, count in zip(*np.unique(numbers, return_counts=True)):
            if number not in self._panels and count > _PAYS_FROM:
                self._panels[number] = self._panel(number)
            if panel := self._panels.get(number):
                rows = np.flatnonzero(numbers == number)
                basis = chebyshev.chebvander(2 * places[rows] - 1, _NODES - 1)
                whole[rows], series = panel
                sums[rows] = np.einsum("ij,jk->ik", basis, series)
        return sums, whole

    def __call__(self, at: Array, n: Array) -> tuple[Terms, Array]:
        """The coefficients of sⁿ in W·G, and which rows are left to the direct product."""
        (sums, whole), out = self._at(at), np.zeros((3, len(n)))
        _coefficients(sums, n - whole, out)
        return Terms(*out), out[2] == 0


@jit_sums
def _coefficients(sums: Array, n: Array, out: Array) -> None:
    """On the circle through the Gaussian's saddle point, mended by a step of Newton's."""
    for row in range(len(n)):
        logs, sources, excess = sums[row, :_POWERS], sums[row, _POWERS:], n[row] - sums[row, _MEAN]
        variance = logs[2] / 8
        if variance < _LEAST_VARIANCE:
            continue
        theta = (excess + 0.5) / variance
        for _ in range(2):
            rho, slope, curvature = math.tanh(theta / 4), 0.0, 0.0
            for m in range(_POWERS - 1, 1, -1):
                slope, curvature = slope * rho + m * logs[m], curvature * rho + m * (m - 1) * logs[m]
            stretch = (1 - rho * rho) / 4
            variance = (curvature * stretch - slope * rho * rho / 2) * stretch
            theta += (excess + 0.5 - slope * rho * stretch) / variance
        if not (abs(theta) < _WIDEST_TILT and variance > _LEAST_VARIANCE / 2):
            continue
        nodes = int(_DEVIATIONS * math.sqrt(variance) + _SPARE_NODES) | 1
        widest = min(math.acos(max(-1.0, 1 - _DEPTH / variance)), _WIDEST_PHASE)
        total = 0.0
        error_scale = 0.0
        scale = 0.0
        for j in range(int(widest * nodes / (2 * math.pi)) + 1):
            tilt = complex(theta, 2 * math.pi * j / nodes)
            tangent, real = math.tan(math.pi * j / nodes / 2), math.tanh(theta / 4)
            turn, log_g, weight = complex(real, tangent) / complex(1, real * tangent), 0j, 0j
            for m in range(_POWERS - 1, 1, -1):
                log_g, weight = log_g * turn + logs[m], weight * turn + sources[m]
            weight = ((weight * turn + sources[1]) * turn + sources[0]) * (1 - turn) / (1 + turn)
            term = np.exp(log_g * turn * turn - excess * tilt)
            left_out = (abs(logs[-1]) + abs(logs[-2])) * (turn.real**2 + turn.imag**2) ** (_POWERS // 2) / EPS
            total += (2 if j else 1) * (term * weight).real
            inherited = abs(sums[row, _SOURCE_SCALE]) * math.exp(max(-theta, 0.0))
            error_scale += 2 * abs(term) * (inherited + abs(weight) * (20 + left_out))
            scale = max(scale, abs(term))
        if error_scale * EPS < _WORST_ERROR * abs(sums[row, _SOURCE_SCALE]):  # else the series cannot follow the tilt
            out[0, row], out[1, row], out[2, row] = total / nodes, error_scale / nodes, scale


@lru_cache(maxsize=16)
def power_sums(snapshot: Snapshot, moment: int, chosen: tuple[int, ...]) -> PowerSums | None:
    """None unless the gas is quenched and large, and its fields are smooth."""
    if snapshot.arithmetic.digits or snapshot.gas.in_box or not all(group.members for group in snapshot.groups):
        return None
    is_worthwhile = snapshot.columns >= _FEWEST_POINTS and snapshot.features.smoothing_width
    return PowerSums(snapshot, moment, chosen) if is_worthwhile else None
