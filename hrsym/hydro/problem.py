"""An initial state with its domain, and its solution on one grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hrsym.errors import ModelError
from hrsym.hydro import stepping
from hrsym.hydro.solution import BOUNDARIES, EVERYWHERE, Flow
from hrsym.hydro.states import Rows, State
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.progress import tick
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbols import V, a

MOST_CELLS = 40_000
_FORCED_CELLS = 100  # to start from, where each cell has many velocities
_EDGE_READINGS = 32  # in one solution under a force
_FEWEST_FIRST_CELLS, _MOST_FIRST_CELLS = 48, 2000  # of the first grid that is tried
_SCAN = 1500  # places at which the start is read: evenly spaced, and as many among its landmarks
_UNFELT = 1e-3  # of the tolerance: a change of the start that needs no cells
_SPARE_SPEED = 1.05  # on the fastest effective velocity at the start
_NEGATIVE_ROUNDING = 1e-12  # of the largest f
_FLOOR = 1e-150  # of the largest f: it keeps the far tails clear of subnormal numbers, which are slow
_BURST_UPDATES = 10**8  # between two looks at Ctrl-C
_MOST_SLOWDOWN = 100  # times the steps that were foreseen, from which the flow has broken down


class Roughness(NamedTuple):
    """How badly a grid resolves the start."""

    error: float  # against its peak
    place: float  # where it is worst


@dataclass(frozen=True)
class Easing:
    """A clip of positions to [lo, hi], smoothed by a Gaussian."""

    lo: float
    hi: float
    width: float

    def __call__(self, positions: Array) -> Array:
        return positions - self._excess(positions - self.hi) + self._excess(self.lo - positions)

    def _excess(self, beyond: Array) -> Array:
        scaled = beyond / self.width
        return beyond * ndtr(scaled) + self.width * np.exp(-(scaled**2) / 2) / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Problem:
    state: State
    names: tuple[str, ...]
    a: float
    time: float
    domain: tuple[float, float]
    boundary: str
    tolerance: float
    diffusive: bool = True
    force: Callable[[Array], Array] | None = None
    has_kinks: bool = False  # in the force, or where it presses on a wall: the scheme is then of first order
    easing: Easing | None = None
    valid: tuple[float, float] = EVERYWHERE

    def sampled(self, positions: Array, fineness: float) -> Rows:
        rows = self.state.rows(self.easing(positions) if self.easing else positions, fineness, self.boundary == "walls")
        rho = rows.masses.sum(axis=0)
        if not (rows.masses >= -_NEGATIVE_ROUNDING * abs(rows.masses).max()).all() or not np.isfinite(rho).all():
            raise ModelError("the initial f is negative or not finite somewhere: give a density")
        if self.a * rho.max() >= 1:
            raise ModelError(f"aρ = {self.a * rho.max():.4g} at X = {positions[rho.argmax()]:.6g}: rods need aρ < 1")
        return rows

    def with_margins(self) -> "Problem":
        """On the open line: a domain at whose ends nothing changes, since the ghost cells there keep their values.

        Beyond what can reach the given domain in time, the start is eased into a constant.
        """
        (lo, hi), reach = self.domain, 0.0
        deviations = math.sqrt(2 * math.log(1e3 / min(self.tolerance, 1e-2)))  # beyond which the easing is not felt
        for _ in range(2):
            width = (reach + (hi - lo) / 5) / 8
            bend = deviations * width
            eased = replace(self, easing=Easing(lo - reach - bend, hi + reach + bend, width))
            ends = lo - reach - 2 * bend, hi + reach + 2 * bend
            landmarks = np.unique(np.clip(np.r_[ends, self.state.landmarks], *ends))
            fine = np.interp(np.linspace(0, len(landmarks) - 1, _SCAN), np.arange(len(landmarks)), landmarks)
            scan = np.unique(np.r_[fine, np.linspace(*ends, _SCAN)])
            rows = eased.sampled(scan, 1)
            values = {hydro.rho: rows.masses.sum(axis=0), hydro.momentum: rows.speeds @ rows.masses, a: self.a}
            effective = evaluate(hydro.effective_velocity(), values | {V: rows.speeds[[0, -1], None]}, FLOAT)
            fastest = abs(effective.value).max()
            reach = _SPARE_SPEED * fastest * self.time
        negligible = _UNFELT * self.tolerance * rows.masses.sum(axis=0).max()
        left, right = (scan[abs(rows.masses - rows.masses[:, [end]]).sum(axis=0) > negligible] for end in (0, -1))
        varying = np.r_[left[:1], right[-1:], self.state.landmarks]
        valid = lo if (varying < lo - reach).any() else -math.inf, hi if (varying > hi + reach).any() else math.inf
        if not left.size or not right.size:
            return replace(eased, valid=valid)
        margin = reach + 0.2 * abs(right[-1] - left[0]) + 4 * np.diff(scan).min()
        return replace(eased, domain=(left[0] - margin, right[-1] + margin), valid=valid)

    def cells(self, count: int) -> Array:
        return self.domain[0] + (self.domain[1] - self.domain[0]) * (np.arange(count) + 0.5) / count

    def roughness(self, count: int) -> Roughness:
        """Of this many cells, from the sixth differences."""
        positions = self.cells(count)
        rows = self.sampled(positions, 1)
        padded = np.pad(rows.masses, ((0, 0), (stepping.GHOSTS,) * 2), "edge")
        stepping.fill_ghosts(padded, BOUNDARIES[self.boundary], rows.mirror)
        bends = abs(np.diff(padded if self.boundary != "open" else rows.masses, 6)).sum(axis=0)
        places = np.clip(np.arange(len(bends)) + (3 if self.boundary == "open" else -3), 0, count - 1)
        peak = rows.masses.sum(axis=0).max() + 1e-300
        return Roughness(bends.max() / 200 / peak, positions[places[bends.argmax()]])

    def enough_cells(self) -> int:
        landmarks = np.clip(self.state.landmarks, *self.domain)
        gaps = np.diff(np.unique(landmarks))
        wanted = (self.domain[1] - self.domain[0]) / np.median(gaps) if gaps.size else 0
        count = int(np.clip(wanted, _FEWEST_FIRST_CELLS, _MOST_FIRST_CELLS))
        count = min(count, _FORCED_CELLS) if self.force else count
        while (roughness := self.roughness(count)).error > 3 * self.tolerance:
            count = int(count * np.clip((roughness.error / 3 / self.tolerance) ** (1 / 6), 1.15, 4))
            if count > MOST_CELLS:
                raise too_sharp(roughness.place, MOST_CELLS)
        return count

    def solved(self, count: int, fineness: float) -> Flow:
        positions = self.cells(count)
        rows, dx = self.sampled(positions, fineness), positions[1] - positions[0]
        within("grid cells", rows.masses.size, "loosen the tolerance, or smooth the initial data")
        state = np.pad(rows.masses, ((0, 0), (stepping.GHOSTS,) * 2), "edge")
        state += _FLOOR * state.max()
        force, species = (self.force(positions) if self.force else np.zeros(0)), len(self.state.components)
        setting = stepping.Setting(rows.speeds, self.a, dx, float(self.diffusive), force, rows.weights[0], species)
        steps = self.time / stepping.stable_step(state, setting)
        within("solver updates", 4 * steps * state.size, "truncate fast velocities, or loosen the tolerance")
        inner, left, rounds, spill = state[:, stepping.GHOSTS : -stepping.GHOSTS], self.time, 0, 0.0
        burst = 1 + int(min(_BURST_UPDATES // state.size, steps / _EDGE_READINGS if self.force else math.inf))
        while left > 0:  # in short runs, so that Ctrl-C is heard
            tick()
            left = stepping.advance(state, setting, rows.mirror, BOUNDARIES[self.boundary], left, burst)
            if left < 0 or (rounds := rounds + 1) * burst > _MOST_SLOWDOWN * steps + 2 * burst:
                raise Breakdown(f"the flow grew too sharp for {count} cells, and aρ reached 1: give more cells")
            spill = max(spill, self._at_edges(inner, setting))
        flow = Flow(positions, self.time, self.a, self.boundary, self.names, rows._replace(masses=inner))
        return replace(flow, _spill=spill, _updates=4 * steps * state.size)

    def _at_edges(self, masses: Array, setting: stepping.Setting) -> float:
        """Under a force: the density in the grid's last cells, or within a thermal width of its last velocities."""
        if not self.force:
            return 0.0
        last = abs(masses[: setting.species]).sum(axis=0) + abs(masses[-setting.species :]).sum(axis=0)
        ends = abs(masses[:, [0, -1]].sum(axis=0)).max() * (self.boundary == "open")
        return float(max(last.max() * self.state.velocity_width / setting.dv, ends))


class Breakdown(ModelError):
    """Of one grid. A finer one may hold."""


def too_sharp(place: float, cells: int) -> ModelError:
    return ModelError(
        f"the initial data are too sharp for {cells} cells near X = {place:.6g}: smooth them, or use method='exact'"
    )
