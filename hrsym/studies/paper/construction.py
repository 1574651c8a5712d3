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
_SPEEDS, _REACH = 120, 5.5  # Gauss nodes, over so many thermal speeds on each side
_STEPS_IN_SPREAD = 1.5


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
        return self._density * np.array(thread_map(self._background_at, X))

    def _background_at(self, X: float) -> float:
        """For each net count, the velocities run up to the one whose rod starts at zero: there the integrand jumps."""
        (nodes, weights), fastest = np.polynomial.legendre.leggauss(_SPEEDS), _REACH * np.sqrt(self.T)
        # The sum over counts is smooth on the scale of their spread, so a trapezoid rule may skip most of them.
        free_density = self.count / (self.length - self.count * self.a)
        stride = max(1, int(np.sqrt(free_density * self.time * np.sqrt(self.T)) / _STEPS_IN_SPREAD))
        counts = np.arange(-2 * self.count, self.count, stride)[:, None]
        half = (np.clip((X - self.a * counts) / self.time, -fastest, fastest) + fastest) / 2
        n, speed, weight = (
            one.ravel() for one in np.broadcast_arrays(counts, half * (nodes + 1) - fastest, half * weights)
        )
        weight = weight * np.exp(-(speed**2) / (2 * self.T)) / np.sqrt(2 * np.pi * self.T)
        # A cheap bound on the net count keeps the terms that can matter.
        most = free_density * self.time * (abs(speed) + abs(self.v0) + np.sqrt(self.T))
        kept = (weight > 0) & (abs(n) < most + 8 * np.sqrt(most) + 10)
        n, speed, weight = n[kept], speed[kept], weight[kept]
        end = self._starts(X, speed, n) + speed * self.time
        special, left, right = (self._chance(mean, end, speed) for mean in (WITH_SPECIAL, FROM_LEFT, FROM_RIGHT))
        near = abs(n - self.count * (right - left - special)) < 5.5 * np.sqrt(self.count * (right + left + special)) + 5
        many, none, out = np.zeros((near.sum(), 2, 7)), np.zeros((near.sum(), 0)), np.empty((3, near.sum()))
        many[:, 0, :2] = np.column_stack([special, 1 - special])[near]
        many[:, 1, :3] = np.column_stack([left, 1 - left - right, right])[near]
        contour.coefficients(n[near], none, none, none, none, many, np.array([self.count, self.count - 1]), 1.0, out)
        return float(stride * out[0] @ weight[near])

    def averages(self, species: str, edges: Array) -> Array:
        """Over bins. The special rods' profile jumps at every v₀t + a·n, so its quadrature is cut there."""
        teeth = self.v0 * self.time + self.a * np.arange(self.count + 1) if species == "special" else np.zeros(0)
        cuts = np.union1d(edges, teeth[(teeth > edges[0]) & (teeth < edges[-1])])
        nodes, weights = np.polynomial.legendre.leggauss(3 if species == "special" else 2)
        places = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        masses = getattr(self, species)(places.ravel()).reshape(places.shape) @ weights * np.diff(cuts) / 2
        return np.add.reduceat(masses, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)
