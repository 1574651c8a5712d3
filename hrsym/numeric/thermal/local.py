"""The local density approximation: each place is Tonks' gas, at the chemical potential μ − U(X)."""

from functools import lru_cache

import numpy as np
import scipy

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.chebyshev import rule_of
from hrsym.kernels.meshes import subdivided
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property
from hrsym.model.gibbs import Gibbs
from hrsym.symbolic import thermal
from hrsym.symbols import X, a

DEPTH = 40  # e-folds below the bulk, where a mesh ends
_NODES, _SMOOTH, _MOST_ROUNDS = 16, 1e-15, 80  # of a panel; its last coefficients' share of all rods
_LOWEST, _EMPTY_BELOW = -800, -700  # levels (μ − U)/T: the lowest that is solved for, and where ρ is taken for zero
_HELD = 1e-12  # of all rods, from which a panel holds some


class LocalDensity:
    """Between walls it fills all of [0, L], as Euler's equation does."""

    def __init__(self, gas: Gibbs) -> None:
        self.gas, self.a, level = gas, float(gas.a), thermal.local_level()
        self.log_weight = as_function(-gas.energy / gas.T, X)
        self._level, self._slope, self._density = (
            as_function(formula.xreplace({a: gas.a}), thermal.log_points)
            for formula in (level, level.diff(thermal.log_points), thermal.local_density())
        )
        self.ends = (0.0, float(gas.room + gas.a * gas.N)) if gas.in_box else gas.reach(DEPTH)

    def _at_levels(self, levels: Array) -> Array:
        """The root lies below the level, and below the one that pressure alone would give."""
        flat = np.nan_to_num(levels, nan=_LOWEST).clip(_LOWEST, 1e300).ravel()
        top = np.minimum(flat, np.log(np.maximum(flat + abs(np.log(self.a)), 1) / self.a)) if self.a else flat

        def residual(at: Array, rows: Array) -> tuple[Array, Array]:
            return self._level(at) - flat[rows], self._slope(at)

        root = solve_increasing(residual, top, 0 * top - np.inf, top + 1, FLOAT, enough=1e-15)
        return np.where(flat > _EMPTY_BELOW, self._density(root), 0).reshape(levels.shape)

    @cached_property
    def _solved(self) -> tuple[float, Array, Array]:
        """μ/T, a mesh, and the rods in each of its panels."""
        rule, count, level = rule_of(_NODES, FLOAT), float(self.gas.N), 0.0
        cuts = np.unique(np.r_[self.ends, self.gas.landmarks].clip(*self.ends))
        for _ in range(_MOST_ROUNDS):
            half = np.diff(cuts)[:, None] / 2
            logs = self.log_weight(cuts[:-1, None] + half * (1 + rule.nodes))

            def surplus(level: float, logs: Array = logs, half: Array = half) -> float:
                return float((half * self._at_levels(level + logs) @ rule.running[:, -1]).sum() - count)

            step, level = 1.0, level or -np.nanmax(logs)
            while surplus(level - step) > 0 or surplus(level + step) < 0:
                step *= 8
            level = scipy.optimize.brentq(surplus, level - step, level + step, xtol=1e-14, rtol=1e-15)
            values = half * self._at_levels(level + logs)
            noise = _SMOOTH * (count + abs(values).max(axis=1) * (abs(level) + 10))
            is_rough = abs(values @ rule.to_series[:, -2:]).max(axis=1) > noise
            if not is_rough.any():
                break
            cuts = subdivided(cuts, 1 + 3 * is_rough)
        return level, cuts, values @ rule.running[:, -1]

    @property
    def level(self) -> float:
        level, _, _ = self._solved
        return level

    def __call__(self, positions: Array) -> Array:
        with FLOAT.working():
            inside = (positions >= self.ends[0]) & (positions <= self.ends[1]) if self.gas.in_box else True
            return self._at_levels(self.level + self.log_weight(positions)) * inside

    @property
    def landmarks(self) -> Array:
        """The ends of the panels that hold rods."""
        _, cuts, rods = self._solved
        is_held = rods > _HELD * rods.sum()
        return np.unique(np.r_[cuts[:-1][is_held], cuts[1:][is_held]])


@lru_cache(maxsize=16)
def local_density(gas: Gibbs) -> LocalDensity:
    return LocalDensity(gas)
