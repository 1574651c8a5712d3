"""Percus' grand-canonical profile, with the chemical potential at which the mean number of rods is N.

ρ(X) = e^((μ − U)/T)·Ξ_left(X − a)·Ξ_right(X + a)/Ξ, where Ξ_left(X) is the weight of all rows of rods below X. Its
logarithm obeys an equation with the delay a, which is solved from one end, a panel at a time.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import sympy as sp
from numpy.polynomial import chebyshev

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.chebyshev import rule_of
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.progress import tick
from hrsym.machine.properties import cached_property
from hrsym.model.gibbs import Gibbs
from hrsym.numeric.thermal.local import DEPTH, local_density
from hrsym.symbolic import thermal
from hrsym.symbols import X, a

_NODES = 20
_SMOOTH = 2e-14  # of the logarithm of Ξ: what a panel's last terms may add
_NEWTON_STEPS, _SETTLED = 25, 1e-8  # on one panel; after a step so short, the next would be rounding
_MOST_LEVELS, _RIGHT_COUNT = 60, 1e-11  # values of μ/T that are tried, until the count is right to this share
_NARROWEST = 1e-13  # of the ends' distance from zero: a panel that is taken as it is
_CELLS_PER_PANEL = 400  # what a panel counts for, against the limit on thermal cells
_DELAYED_KINKS = 12  # each delay makes a kink smoother by one order


@cache
def _log_rate() -> Callable[[Array, Array], Array]:
    """log ∂_X log Ξ, in the level (μ − U)/T and in log Ξ(X) − log Ξ(X − a)."""
    level, gained = sp.symbols("level gained", real=True)
    values = {thermal.left(X): 1, thermal.left(X - a): sp.exp(-gained), thermal.U(X): thermal.mu - level * thermal.T}
    rate = sp.expand_log(sp.log(thermal.percus_rate().xreplace(values)), force=True)
    return sp.lambdify([level, gained], rate)  # type: ignore[no-any-return]


class _Rows:
    """log Ξ from the left, for levels that are given along the way."""

    def __init__(self, levels: Callable[[Array], Array], length: float, stops: Array) -> None:
        self.rule, self.levels, self.length, self.count = rule_of(_NODES, FLOAT), levels, length, 0
        self.to_primitive = chebyshev.chebint(self.rule.to_series, lbnd=-1, axis=1)
        self.cuts, self.before, self.series = np.array(stops[:1]), np.zeros(1), np.zeros((0, _NODES + 1))
        width, self._last = np.ptp(stops), -np.inf
        for stop in stops[1:]:
            while (start := self.cuts[-1]) < stop:
                tick()
                end = stop if start + 1.2 * width >= stop else start + width
                is_final = end - start < _NARROWEST * abs(stops[[0, -1]]).max()
                width = max(width, (end - start) * 1.6) if self._added(start, end, is_final) else (end - start) / 3
                within("thermal cells", len(self.cuts) * _CELLS_PER_PANEL, "give fewer rods, or use 'lda'")

    def __call__(self, places: Array) -> Array:
        if not len(self.series):
            return 0 * places
        panels = (np.searchsorted(self.cuts, places, "right") - 1).clip(0, len(self.series) - 1)
        local = (2 * (places - self.cuts[panels]) / (self.cuts[panels + 1] - self.cuts[panels]) - 1).clip(-1, 1)
        terms = np.cos(np.arccos(local)[..., None] * np.arange(_NODES + 1))
        return self.before[panels] + (terms * self.series[panels]).sum(axis=-1)

    def _added(self, start: float, end: float, is_final: bool) -> bool:
        """Newton's method for the logarithm of the rate at the nodes. False if the panel is too wide."""
        half = (end - start) / 2
        places = start + half * (1 + self.rule.nodes)
        behind, levels = places - self.length, self.levels(places)
        known = np.where(behind < start, self.before[-1] - self(behind), 0)
        terms = np.cos(np.arccos(((behind - start) / half - 1).clip(-1, 1))[:, None] * np.arange(_NODES + 1))
        gains = half * (self.rule.running[:, :-1].T - terms @ self.to_primitive.T)
        logs = np.minimum(_log_rate()(levels, known), max(self._last, -np.log(half)))
        for _ in range(_NEWTON_STEPS):
            rates = np.exp(logs)
            miss = logs - _log_rate()(levels, known + gains @ rates)
            if not np.isfinite(miss).all():
                return False
            step = np.linalg.solve(np.eye(_NODES) + gains * rates, miss)
            logs = logs - step.clip(-2)
            if abs(step).max() < _SETTLED:
                break
        series = half * np.exp(logs) @ self.to_primitive
        noise = _SMOOTH * (1 + abs(series).sum() * (abs(levels[logs.argmax()]) + self.before[-1]) / 50)
        if not is_final and not (abs(step).max() < _SETTLED and abs(series[-3:]).max() < noise):
            return False
        self.cuts, self.before = np.r_[self.cuts, end], np.r_[self.before, self.before[-1] + series.sum()]
        self.series, self._last = np.vstack([self.series, series]), logs[-1]
        return True


class Percus:
    def __init__(self, gas: Gibbs) -> None:
        self.gas, self.local, self.a = gas, local_density(gas), float(gas.a)
        self.ends = gas.reach(DEPTH)

    def _rows(self, level: float, way: int) -> _Rows:
        """From the right, they are those of the mirrored potential."""
        sharp = [*map(float, self.gas.kinks), *self.ends * self.gas.in_box]
        delayed = np.add.outer(way * np.array(sharp), self.a * np.arange(_DELAYED_KINKS)).ravel()
        ends = np.sort(way * np.array(self.ends))
        stops = np.unique(np.r_[ends, way * self.gas.landmarks, delayed].clip(*ends))
        return _Rows(lambda places: (level + self.local.log_weight(way * places)).clip(-1e4), self.a, stops)

    def _density(self, level: float, left: _Rows, right: _Rows, positions: Array) -> Array:
        logs = level + self.local.log_weight(positions) + left(positions - self.a) + right(-positions - self.a)
        inside = (positions >= self.ends[0]) & (positions < self.ends[1]) if self.gas.in_box else True
        return np.where(inside, np.exp(logs - (left.before[-1] + right.before[-1]) / 2), 0)

    def _count(self, level: float, left: _Rows, right: _Rows) -> float:
        rule, cuts = left.rule, np.unique(np.r_[left.cuts, -right.cuts])
        half = np.diff(cuts)[:, None] / 2
        values = self._density(level, left, right, cuts[:-1, None] + half * (1 + rule.nodes))
        return float((values * half @ rule.running[:, -1]).sum())

    @cached_property
    def _solved(self) -> tuple[float, _Rows, _Rows]:
        """By secants in μ/T, within a bracket. The first is as steep as an ideal gas's, and so falls short."""
        level, goal, lo, hi = self.local.level, float(self.gas.N), -np.inf, np.inf
        slope, last = goal, None
        for _ in range(_MOST_LEVELS):
            rows = self._rows(level, 1), self._rows(level, -1)
            surplus = self._count(level, *rows) - goal
            if abs(surplus) < _RIGHT_COUNT * goal * (1 + abs(level) / 100):
                return level, *rows
            lo, hi = (level, hi) if surplus < 0 else (lo, level)
            slope = max((surplus - last[1]) / (level - last[0]), slope / 30) if last else slope
            last, level = (level, surplus), level - surplus / slope
            level = level if lo < level < hi else (lo + hi) / 2
        raise ModelError(f"no chemical potential gives {self.gas} its {goal:g} rods on average: use 'exact' or 'lda'")

    @property
    def landmarks(self) -> Array:
        _, left, right = self._solved
        return np.unique(np.r_[left.cuts, -right.cuts])

    def __call__(self, positions: Array) -> Array:
        with FLOAT.working():
            return self._density(*self._solved, positions)


@lru_cache(maxsize=8)
def percus(gas: Gibbs) -> Percus:
    return Percus(gas)
