"""A solution on its grid: its densities between the cells, and its entropy."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from hrsym.errors import ModelError, unknown, warn
from hrsym.hydro import stepping
from hrsym.hydro.cells import Cells, local_entropy
from hrsym.hydro.states import Rows
from hrsym.kernels.types import Array, Floats, Numbers
from hrsym.machine.turns import methods_in_turn
from hrsym.model.values import checked_edges, floats, whole

BOUNDARIES = {"open": stepping.OPEN, "walls": stepping.WALLS, "periodic": stepping.PERIODIC}
EVERYWHERE = -math.inf, math.inf
_ENDLESS = 1e-3  # of the peak: a density at the grid's end that shows the gas to go on
_WALL_ROUNDING = 1e-12  # of the box


def entropy_of(rows: Rows, widths: Array, length: float) -> float:
    if np.isnan(rows.weights).any():
        raise ModelError("a beam of one velocity has entropy −∞: give it a small temperature")
    _, first = np.unique(rows.speeds, return_index=True)  # entropy does not tell species apart
    f, rho = np.add.reduceat(rows.masses, first) / rows.weights[first, None], rows.masses.sum(axis=0)
    return local_entropy(f, rho, length, rows.weights[first], widths)


@methods_in_turn
@dataclass(frozen=True)
class Flow:
    """A solution of Euler's or the Navier–Stokes equation at one time.

    `masses[r, i]` is the mass density at velocity `V[r]` and position `X[i]`. `error` estimates the largest error of
    a species' mass density, in its own units.
    """

    X: Floats
    t: float
    a: float
    boundary: str
    names: tuple[str, ...]
    _rows: Rows
    error: float = math.nan
    _valid: tuple[float, float] = EVERYWHERE  # the cells beyond are only a buffer
    _spill: float = 0.0  # the largest density that reached the ends of the grid
    _updates: float = 0.0  # what it cost

    @property
    def V(self) -> Floats:
        return self._rows.speeds

    @property
    def masses(self) -> Floats:
        return self._rows.masses

    def _weights(self, moment: int, species: str | None) -> Array:
        if species is not None and species not in self.names:
            raise unknown("species", species, self.names)
        chosen = True if species is None else self._rows.species == self.names.index(species)
        return chosen * self.V ** whole(moment, "moment", 0, "moment")

    def _on_grid(self, species: str | None) -> tuple[Array, Array]:
        """The rising velocities, and f there. Axes: velocity, cell. Beams are δ functions, which it cannot hold."""
        rows = np.flatnonzero(self._weights(0, species))
        if np.isnan(self._rows.weights[rows]).any():
            raise ModelError("a beam of one velocity is a δ function in phase space: choose another species")
        speeds, place = np.unique(self.V[rows], return_inverse=True)
        f = np.zeros((len(speeds), len(self.X)))
        np.add.at(f, place, self.masses[rows] / self._rows.weights[rows, None])
        return speeds, f

    def _checked(self, places: Array) -> Array:
        if (beyond := places[(places < self._valid[0]) | (places > self._valid[1])]).size:
            warn(f"X = {beyond[0]:.6g} is outside the domain, where the grid holds only a buffer: widen the domain")
        return places

    def density(self, X: Numbers | None = None, *, moment: int = 0, species: str | None = None) -> np.float64 | Floats:
        """q_moment at these positions, or on the cells."""
        weights = self._weights(moment, species)
        if X is None:
            return weights @ self.masses
        places = self._checked(floats(X, "X"))
        (lo, hi), spline = self._ends, self._in_space(weights)
        if self.boundary == "periodic":
            return spline(lo + (places - lo) % (hi - lo))[()]
        inside = (abs(places - (lo + hi) / 2) <= (hi - lo) / 2 * (1 + _WALL_ROUNDING)) | (self.boundary == "open")
        return np.where(inside, spline(np.clip(places, lo, hi)), 0.0)[()]

    @property
    def _ends(self) -> tuple[float, float]:
        half = (self.X[1] - self.X[0]) / 2
        return self.X[0] - half, self.X[-1] + half

    def _in_space(self, weights: Array) -> Any:
        """The spline through sums of the rows. Axes of the weights: row, and perhaps sum."""
        padded = np.pad(self.masses, ((0, 0), (stepping.GHOSTS,) * 2), "edge")
        stepping.fill_ghosts(padded, BOUNDARIES[self.boundary], self._rows.mirror)
        places = self.X[0] + (self.X[1] - self.X[0]) * (np.arange(padded.shape[1]) - stepping.GHOSTS)
        return scipy.interpolate.make_interp_spline(places, padded.T @ weights, k=7)

    def _shares(self, edges: Array) -> Array:
        """Of each row's mass in each band of velocities, by a spline through f. Axes: row, band."""
        is_beam = np.isnan(self._rows.weights)
        shares = 1.0 * np.equal.outer(np.searchsorted(edges, self.V, "right"), np.arange(1, len(edges)))
        if not is_beam.all():
            nodes, rows = np.unique(self.V[~is_beam], return_inverse=True)
            spline = scipy.interpolate.make_interp_spline(nodes, np.eye(len(nodes)), k=5)
            below = spline.antiderivative()(edges.clip(*nodes[[0, -1]]))
            shares[~is_beam] = np.diff(below, axis=0).T[rows] / self._rows.weights[~is_beam, None]
        return shares

    def _averaged(self, weights: Array, edges: Array) -> Array:
        """Axes: the weights' sum, and bin."""
        (lo, hi), spline = self._ends, self._in_space(weights)
        primitive = spline.antiderivative()
        if self.boundary == "periodic":
            turns, rest = np.divmod(edges - lo, hi - lo)
            below = primitive(lo + rest) + np.outer(turns, primitive(hi) - primitive(lo))
        else:
            inside = edges.clip(lo, hi)
            below = primitive(inside) + spline(inside) * (edges - inside)[:, None] * (self.boundary == "open")
        return np.diff(below, axis=0).T / np.diff(edges)

    def bin_average(self, edges: Numbers, *, moment: int = 0, species: str | None = None) -> Floats:
        """q_moment averaged over each bin."""
        return self._averaged(self._weights(moment, species)[:, None], self._checked(checked_edges(edges)))[0]

    def entropy(self, *, cells: tuple[Numbers, Numbers] | None = None) -> float:
        """The Boltzmann entropy of the grid, or of f averaged over `cells`: a pair of edges in X and in V."""
        dx = self.X[1] - self.X[0]
        if cells is None:
            return entropy_of(self._rows, np.full(len(self.X), dx), self.a)
        rho, edges = self.masses.sum(axis=0), Cells.of(cells)
        densities = self._averaged(self._shares(edges.V), edges.X)
        is_endless = self.boundary == "open" and rho[[0, -1]].max() > _ENDLESS * rho.max()
        count = densities.sum(axis=0) @ np.diff(edges.X) if is_endless else rho.sum() * dx
        return edges.entropy(densities, self.a, count)

    def __repr__(self) -> str:
        return f"Flow(t={self.t:g}, {len(self.X)} cells, {len(self.V)} velocities, error={self.error:.1e})"
