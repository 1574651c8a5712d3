"""The paper's own construction of the domain wall's profiles.

It follows each rod from its start, which it places at its mean, X₀ = x₀(1 + aφ₀). The formulas are the printed ones
with three mends: a chance on the lattice is not a density, the box's half is L, and p^(b)_rl runs from −∞ to v.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import FLOAT, QUICK_FLOAT
from hrsym.kernels.closed_forms import readable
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
_REACH = 5.5  # thermal speeds on each side
_DEVIATIONS, _SPARE = 5.5, 5  # a count matters within so many standard deviations of its mean, and so many counts more
_SCANNED, _SPEEDS = 40, 24  # velocities that find where it does, and Gauss nodes there
_STEPS_IN_SPREAD = 1.5
_closed = cache(readable)
_UNCOMPILED = replace(QUICK_FLOAT, compiled=False)  # the chances take less time than their compiling would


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

    @property
    def _free_density(self) -> float:
        return self.count / (self.length - self.count * self.a)

    def _chance(self, mean: sp.Expr, end: Array, speed: Array) -> Array:
        values = {phi: self._free_density, v0: self.v0, T: self.T, t: self.time, a: self.a, x: end, v: speed}
        with FLOAT.working():
            return np.clip(evaluate(_closed(mean), values, _UNCOMPILED).value / self.count, 0, 1)

    def _starts(self, X: Array, speed: Array, n: Array) -> Array:
        return (X - speed * self.time - self.a * n) * (1 - self.a * self._density)

    def special(self, X: Array) -> Array:
        most = self.count * self._chance(FROM_RIGHT, 0.0, self.v0)  # the mean count of the foremost rod
        counts = np.arange(int(min(self.count, most + _DEVIATIONS * np.sqrt(most) + _SPARE)) + 1)
        start = self._starts(X[:, None], self.v0, counts)
        place, n = np.nonzero((start < 0) & (start >= self.count * self.a - self.length))
        chance = self._chance(FROM_RIGHT, 0.0, (start[place, n] + self.v0 * self.time) / self.time)
        return self._density * np.bincount(place, binomial(n, self.count, chance, 1 - chance, FLOAT), len(X))

    def background(self, X: Array) -> Array:
        return self._density * np.array(thread_map(self._background_at, X))

    def _background_at(self, X: float) -> float:
        """Σ_n ∫ dv h(v) P(n | v). For each n the velocities end at the one whose rod starts at zero."""
        # The sum is smooth on the scale of the count's spread, so a trapezoid rule may skip most n.
        spread = np.sqrt(self._free_density * self.time * np.sqrt(self.T))
        stride = max(1, int(spread / _STEPS_IN_SPREAD))
        counts, slowest, fastest = self._likely_speeds(X, np.arange(-2 * self.count, self.count, stride))
        # Faster than this, the point ends beyond all the special ones: the integrand has a kink.
        packing = self.a * self._density
        kink = (self.v0 * self.time - (X - self.a * counts) * (1 - packing)) / (self.time * packing)
        kink = np.clip(kink, slowest, fastest)
        panels = np.array([np.r_[counts, counts], np.r_[slowest, kink], np.r_[kink, fastest]])
        counts, slowest, fastest = panels[:, panels[2] > panels[1]]
        (nodes, weights), half = np.polynomial.legendre.leggauss(_SPEEDS), (fastest - slowest)[:, None] / 2
        n, speed = np.repeat(counts.astype(int), _SPEEDS), (slowest[:, None] + half * (nodes + 1)).ravel()
        weight = (half * weights).ravel() * np.exp(-(speed**2) / (2 * self.T)) / np.sqrt(2 * np.pi * self.T)
        special, left, right = self._chances(X, speed, n)
        crowds, no_points = np.zeros((len(n), 2, contour.COLUMNS)), np.zeros((len(n), 0))
        crowds[:, 0, :2] = np.column_stack([special, 1 - special])
        crowds[:, 1, :3] = np.column_stack([left, 1 - left - right, right])
        terms = np.empty((3, len(n)))
        contour.coefficients(n, *[no_points] * 4, crowds, np.array([self.count, self.count - 1]), 1.0, terms)
        return float(stride * terms[0] @ weight)

    def _chances(self, X: float, speed: Array, n: Array) -> list[Array]:
        end = self._starts(X, speed, n) + speed * self.time
        return [self._chance(mean, end, speed) for mean in (WITH_SPECIAL, FROM_LEFT, FROM_RIGHT)]

    def _likely_speeds(self, X: float, counts: Array) -> tuple[Array, Array, Array]:
        """The counts that can matter, each with the range of velocities for which it lies near its mean."""
        reach = _REACH * np.sqrt(self.T)
        most = self._free_density * self.time * (reach + abs(self.v0) + np.sqrt(self.T))
        counts = counts[
            (abs(counts) < most + _DEVIATIONS * np.sqrt(most) + _SPARE) & (X - self.a * counts > -reach * self.time)
        ]
        ends = np.minimum((X - self.a * counts) / self.time, reach)
        n, speed = np.broadcast_arrays(counts[:, None], np.linspace(-reach, ends, _SCANNED, axis=1))
        special, left, right = (
            self.count * chance.reshape(n.shape) for chance in self._chances(X, speed.ravel(), n.ravel())
        )
        excess, allowed = n - (right - left - special), _DEVIATIONS * np.sqrt(right + left + special) + _SPARE
        above, below = excess > allowed, excess < -allowed
        is_likely = ~(above[:, 1:] & above[:, :-1]) & ~(below[:, 1:] & below[:, :-1])  # between two scanned velocities
        slowest = np.where(is_likely, speed[:, :-1], np.inf).min(axis=1)
        fastest = np.where(is_likely, speed[:, 1:], -np.inf).max(axis=1)
        return counts[kept := is_likely.any(axis=1)], slowest[kept], fastest[kept]

    def averages(self, species: str, edges: Array) -> Array:
        """Over bins. The special rods' profile jumps at every v₀t + a·n, so its quadrature is cut there."""
        teeth = self.v0 * self.time + self.a * np.arange(self.count + 1) if species == "special" else np.zeros(0)
        cuts = np.union1d(edges, teeth[(teeth > edges[0]) & (teeth < edges[-1])])
        nodes, weights = np.polynomial.legendre.leggauss(3 if species == "special" else 2)
        places = cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2
        masses = getattr(self, species)(places.ravel()).reshape(places.shape) @ weights * np.diff(cuts) / 2
        return np.add.reduceat(masses, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)
