"""The paper's own construction of the domain wall's profiles.

It follows each rod from its start, which it places at its mean, X₀ = x₀(1 + aφ₀). The formulas are the printed ones
with three mends: a chance on the lattice is not a density, the box's half is L, and p^(b)_rl runs from −∞ to v.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.nodes import erfc
from hrsym.kernels.types import Array
from hrsym.machine.threads import thread_map
from hrsym.numeric import contour
from hrsym.numeric.counts import binomial
from hrsym.symbols import a, t, v, x

phi, v0, T = sp.Symbol("varphi_0", positive=True), sp.Symbol("v_0", real=True), sp.Symbol("T", positive=True)
_u = sp.Symbol("u", real=True)
_slower, _faster = (erfc(side * _u / sp.sqrt(2 * T)) / 2 for side in (-1, 1))

# The mean numbers of collisions of a point that ends at x with velocity v: N times the paper's probabilities.
WITH_SPECIAL = phi * sp.Max(v0 * t - x, 0)
FROM_LEFT = t * phi * sp.Integral(_faster, (_u, v, x / t))
FROM_RIGHT = t * phi * sp.Integral(_slower, (_u, -sp.oo, v))


@dataclass(frozen=True)
class Construction:
    count: int
    length: float
    time: float
    a: float = 1
    v0: float = 1
    T: float = 1

    @property
    def _density(self) -> float:
        return self.count / self.length

    def _chance(self, mean: sp.Expr, end: Array, speed: Array) -> Array:
        free = self.count / (self.length - self.count * self.a)
        values = {phi: free, v0: self.v0, T: self.T, t: self.time, a: self.a, x: end, v: speed}
        with FLOAT.working():
            return np.clip(evaluate(closed(mean), values, ABSOLUTE).value / self.count, 0, 1)

    def _starts(self, X: Array, speed: Array, n: Array) -> Array:
        return (X - speed * self.time - self.a * n) * (1 - self.a * self._density)

    def special(self, X: Array) -> Array:
        n, places = np.meshgrid(np.arange(self.count + 1), X)
        start = self._starts(places, self.v0, n).ravel()
        chance = self._chance(FROM_RIGHT, 0.0, (start + self.v0 * self.time) / self.time)
        inside = (start < 0) & (start >= self.count * self.a - self.length)
        return self._density * (binomial(n.ravel(), self.count, chance, 1 - chance, FLOAT) * inside).reshape(
            n.shape
        ).sum(axis=1)

    def background(self, X: Array) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(120)
        speeds = 5.5 * np.sqrt(self.T) * nodes
        weights = 5.5 * weights * np.exp(-(speeds**2) / (2 * self.T)) / np.sqrt(2 * np.pi)
        return self._density * np.array(thread_map(lambda place: self._at_speeds(place, speeds), X)) @ weights

    def _at_speeds(self, X: float, speeds: Array) -> Array:
        n, speed = (grid.ravel() for grid in np.meshgrid(np.arange(-2 * self.count, self.count), speeds))
        start, owner = self._starts(X, speed, n), np.repeat(np.arange(len(speeds)), 3 * self.count)
        # A cheap bound on the net count keeps the terms that can matter.
        most = (
            self.count / (self.length - self.count * self.a) * self.time * (abs(speed) + abs(self.v0) + np.sqrt(self.T))
        )
        kept = (start >= 0) & (abs(n) < most + 8 * np.sqrt(most) + 10)
        n, speed, end, owner = n[kept], speed[kept], (start + speed * self.time)[kept], owner[kept]
        special, left, right = (self._chance(mean, end, speed) for mean in (WITH_SPECIAL, FROM_LEFT, FROM_RIGHT))
        near = abs(n - self.count * (right - left - special)) < 5.5 * np.sqrt(self.count * (right + left + special)) + 5
        many, none, out = np.zeros((near.sum(), 2, 7)), np.zeros((near.sum(), 0)), np.empty((3, near.sum()))
        many[:, 0, :2] = np.column_stack([special, 1 - special])[near]
        many[:, 1, :3] = np.column_stack([left, 1 - left - right, right])[near]
        contour.coefficients(n[near], none, none, none, none, many, np.array([self.count, self.count - 1]), 1.0, out)
        return np.bincount(owner[near], out[0], len(speeds))

    def averages(self, species: str, edges: Array) -> Array:
        """Over bins. The special rods' profile is a sawtooth of period a, so it is sampled within each tooth."""
        points = 2 if species == "background" else int(4 * np.diff(edges).max() / self.a)
        shares = (np.arange(points) + 0.5) / points if species == "special" else 0.5 + np.array([-1, 1]) / np.sqrt(12)
        places = edges[:-1, None] + np.diff(edges)[:, None] * shares
        return getattr(self, species)(places.ravel()).reshape(places.shape).mean(axis=1)
