"""Choosing the grid, solving on it, and estimating the error from a coarser one."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_interp_spline

from hrsym.errors import ModelError, unknown, warn
from hrsym.limits import LIMITS, within
from hrsym.machine.threads import thread_map
from hrsym.model.values import Array, floats, whole
from hrsym.numeric.arithmetic import FLOAT
from hrsym.numeric.flow import stepping
from hrsym.numeric.flow.states import Rows, State
from hrsym.numeric.kernel import evaluate
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbolic.transport import entropy_density
from hrsym.symbols import V, a

BOUNDARIES = {"open": stepping.OPEN, "walls": stepping.WALLS, "periodic": stepping.PERIODIC}
_REFINEMENT, _MOST_CELLS = 1.5, 40_000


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


@dataclass(frozen=True)
class Problem:
    state: State
    names: tuple[str, ...]
    a: float
    time: float
    domain: tuple[float, float]
    boundary: str
    tolerance: float

    def sampled(self, positions: Array, fineness: float) -> Rows:
        rows = self.state.rows(positions, fineness, self.boundary == "walls")
        rho = rows.masses.sum(axis=0)
        if not (rows.masses >= -1e-12 * abs(rows.masses).max()).all() or not np.isfinite(rho).all():
            raise ModelError("the initial f is negative or not finite somewhere: give a density")
        if self.a * rho.max() >= 1:
            raise ModelError(f"aρ = {self.a * rho.max():.4g} at X = {positions[rho.argmax()]:.6g}: rods need aρ < 1")
        return rows

    def with_margins(self) -> "Problem":
        """On the open line: the domain that holds all that changes, and can reach the given one in time."""
        (lo, hi), reach = self.domain, 0.0
        for _ in range(2):
            marks = np.unique(np.clip(np.r_[lo - reach, self.state.landmarks, hi + reach], lo - reach, hi + reach))
            fine = np.interp(np.linspace(0, len(marks) - 1, 1500), np.arange(len(marks)), marks)
            scan = np.unique(np.r_[fine, np.linspace(lo - reach, hi + reach, 1500)])
            rows = self.sampled(scan, 1)
            values = {hydro.rho: rows.masses.sum(axis=0), hydro.momentum: rows.speeds @ rows.masses, a: self.a}
            fastest = abs(
                evaluate(hydro.effective_velocity(), values | {V: rows.speeds[[0, -1], None]}, FLOAT).value
            ).max()
            reach = 1.05 * fastest * self.time + (hi - lo) / 50
        negligible = 1e-3 * self.tolerance * rows.masses.sum(axis=0).max()
        left, right = (scan[abs(rows.masses - rows.masses[:, [end]]).sum(axis=0) > negligible] for end in (0, -1))
        if not left.size or not right.size:
            return self
        margin = 1.05 * fastest * self.time + 0.2 * abs(right[-1] - left[0]) + 4 * np.diff(scan).min()
        return replace(self, domain=(max(left[0] - margin, lo - reach), min(right[-1] + margin, hi + reach)))

    def cells(self, count: int) -> Array:
        return self.domain[0] + (self.domain[1] - self.domain[0]) * (np.arange(count) + 0.5) / count

    def roughness(self, count: int) -> tuple[float, float]:
        """How badly this many cells resolve the start, against its peak, and where."""
        positions = self.cells(count)
        rows = self.sampled(positions, 1)
        padded = np.pad(rows.masses, ((0, 0), (stepping.GHOSTS,) * 2), "edge")
        stepping.fill_ghosts(padded, BOUNDARIES[self.boundary], rows.mirror)
        bends = abs(np.diff(padded if self.boundary != "open" else rows.masses, 6)).sum(axis=0)
        places = np.clip(np.arange(len(bends)) + (3 if self.boundary == "open" else -3), 0, count - 1)
        return bends.max() / 200 / (rows.masses.sum(axis=0).max() + 1e-300), positions[places[bends.argmax()]]

    def enough_cells(self) -> int:
        marks = np.clip(self.state.landmarks, *self.domain)
        gaps = np.diff(np.unique(marks))
        count = int(np.clip((self.domain[1] - self.domain[0]) / np.median(gaps) if gaps.size else 0, 48, 2000))
        while (found := self.roughness(count))[0] > 3 * self.tolerance:
            count = int(count * np.clip((found[0] / 3 / self.tolerance) ** (1 / 6), 1.15, 4))
            if count > _MOST_CELLS:
                raise too_sharp(found[1], _MOST_CELLS)
        return count

    def solved(self, count: int, fineness: float) -> Flow:
        positions = self.cells(count)
        rows, dx = self.sampled(positions, fineness), positions[1] - positions[0]
        within("grid cells", rows.masses.size, "loosen the tolerance, or smooth the initial data")
        state = np.pad(rows.masses, ((0, 0), (stepping.GHOSTS,) * 2), "edge")
        state += 1e-150 * state.max()  # keeps the far tails clear of subnormal numbers, which are slow
        steps = self.time / stepping.stable_step(state, rows.speeds, self.a, dx)
        within("solver updates", 4 * steps * state.size, "truncate fast velocities, or loosen the tolerance")
        left, rounds = self.time, 0
        while left > 0:  # in short runs, so that Ctrl-C is heard
            burst = 1 + 10**8 // state.size
            left = stepping.advance(state, rows.speeds, rows.mirror, BOUNDARIES[self.boundary], self.a, dx, left, burst)
            if left < 0 or (rounds := rounds + 1) * burst > 100 * steps + 2 * burst:
                raise ModelError(f"the flow grew too sharp for {count} cells, and aρ reached 1: give more cells")
        inner = state[:, stepping.GHOSTS : -stepping.GHOSTS]
        return Flow(positions, self.time, self.a, self.boundary, self.names, rows._replace(masses=inner))


def too_sharp(place: float, cells: int) -> ModelError:
    return ModelError(
        f"the initial data are too sharp for {cells} cells near X = {place:.6g}: smooth them, or use method='exact'"
    )


def _gap(fine: Flow, coarse: Flow) -> float:
    """The finer solution's error, if the scheme were of third order: the velocity rule's, and its lowest."""
    gaps = (abs(fine.density(coarse.X, species=name) - coarse.density(species=name)).max() for name in fine.names)
    return max(gaps) / (_REFINEMENT**3 - 1)


def solve(problem: Problem, cells: int | None = None) -> Flow:
    """Refine the velocities on few cells, then the cells, until each meets the tolerance.

    With `cells`, the last grid is that one, and its error is only estimated.
    """
    if problem.boundary == "open":
        problem = problem.with_margins()
    if cells and (found := problem.roughness(cells))[0] > 3e-3:
        raise too_sharp(found[1], cells)
    count, fineness = max(8, int(cells / _REFINEMENT)) if cells else problem.enough_cells(), 1.0
    coarse, error = problem.solved(count, fineness), 0.0
    allowed = problem.tolerance * coarse.density().max() / 2
    while problem.state.velocity_breaks.size:  # two grids at a time, for two threads
        levels = [fineness * _REFINEMENT, fineness * _REFINEMENT**2]
        flows = [coarse, *thread_map(partial(problem.solved, count), levels)]
        errors = [_gap(fine, rough) for rough, fine in pairwise(flows)]
        best = int(errors[0] > allowed)
        coarse, fineness, error = flows[best + 1], levels[best], errors[best]
        if error <= allowed or coarse.masses.size * _REFINEMENT**4 > LIMITS["grid cells"]:
            break
    while True:
        count = cells or int(count * _REFINEMENT)
        fine = problem.solved(count, fineness)
        fine = replace(fine, error=error + (gap := _gap(fine, coarse)))
        if cells or gap <= allowed or count > _MOST_CELLS or fine.masses.size * _REFINEMENT > LIMITS["grid cells"]:
            break
        coarse = fine
    if not cells and fine.error > 2 * allowed:
        warn(f"the Navier–Stokes solution is good only to {fine.error:.0e} on the finest grid: smooth the initial data")
    return fine
