"""A solution on its grid: its densities between the cells, and its entropy."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from hrsym.errors import ModelError, unknown, warn
from hrsym.hydro import stepping
from hrsym.hydro.states import Rows
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array
from hrsym.machine.turns import methods_in_turn
from hrsym.model.values import floats, whole
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbolic.transport import entropy_density
from hrsym.symbols import a

BOUNDARIES = {"open": stepping.OPEN, "walls": stepping.WALLS, "periodic": stepping.PERIODIC}
EVERYWHERE = -math.inf, math.inf


def entropy_of(rows: Rows, widths: Array, length: float) -> float:
    if np.isnan(rows.weights).any():
        raise ModelError("a beam of one velocity has entropy −∞: give it a small temperature")
    _, first = np.unique(rows.speeds, return_index=True)  # entropy does not tell species apart
    f, rho = np.add.reduceat(rows.masses, first) / rows.weights[first, None], rows.masses.sum(axis=0)
    if length * rho.max() >= 1:
        raise ModelError(
            f"aρ reaches {length * rho.max():.3g}, where the coarse-grained entropy has no meaning: thin the gas"
        )
    return float(
        rows.weights[first]
        @ evaluate(entropy_density(), {hydro.value: f, hydro.rho: rho, a: length}, FLOAT).value
        @ widths
    )


@methods_in_turn
@dataclass(frozen=True)
class Flow:
    """A solution of the Navier–Stokes equation at one time.

    `masses[r, i]` is the mass density at velocity `V[r]` and position `X[i]`. `error` estimates the largest error of
    a species' mass density, in its own units.
    """

    X: Array
    t: float
    a: float
    boundary: str
    names: tuple[str, ...]
    _rows: Rows
    error: float = math.nan
    _valid: tuple[float, float] = EVERYWHERE  # the cells beyond are only a buffer

    @property
    def V(self) -> Array:
        return self._rows.speeds

    @property
    def masses(self) -> Array:
        return self._rows.masses

    def density(self, X: Array = None, *, moment: int = 0, species: str | None = None) -> Array:
        """q_moment at these positions, or on the cells."""
        if species is not None and species not in self.names:
            raise unknown("species", species, self.names)
        chosen = True if species is None else self._rows.species == self.names.index(species)
        weights = chosen * self.V ** whole(moment, "moment", 0, "moment")
        if X is None:
            return weights @ self.masses
        places, dx, ghosts = floats(X, "X"), self.X[1] - self.X[0], stepping.GHOSTS
        if (beyond := places[(places < self._valid[0]) | (places > self._valid[1])]).size:
            warn(f"X = {beyond[0]:.6g} is outside the domain, where the grid holds only a buffer: widen the domain")
        padded = np.pad(self.masses, ((0, 0), (ghosts, ghosts)), "edge")
        stepping.fill_ghosts(padded, BOUNDARIES[self.boundary], self._rows.mirror)
        spline = make_interp_spline(self.X[0] + dx * (np.arange(padded.shape[1]) - ghosts), weights @ padded, k=7)
        lo, hi = self.X[0] - dx / 2, self.X[-1] + dx / 2
        if self.boundary == "periodic":
            return spline(lo + (places - lo) % (hi - lo))[()]
        inside = (abs(places - (lo + hi) / 2) <= (hi - lo) / 2 * (1 + 1e-12)) | (self.boundary == "open")
        return np.where(inside, spline(np.clip(places, lo, hi)), 0.0)[()]

    def entropy(self) -> float:
        """The Boltzmann entropy of the cells."""
        return entropy_of(self._rows, np.full(len(self.X), self.X[1] - self.X[0]), self.a)

    def __repr__(self) -> str:
        return f"Flow(t={self.t:g}, {len(self.X)} cells, {len(self.V)} velocities, error={self.error:.1e})"
