"""Boltzmann's entropy of a gas's exact or Euler state, on grids that are refined until they hold all its rods."""

import math

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, warn
from hrsym.hydro import states
from hrsym.hydro.solution import entropy_of
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.meshes import subdivided
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr
from hrsym.machine.progress import tick
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.numeric.cumulants import count_spread, euler_position
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.symbolic.groups import groups

_MOST_CELLS, _BULK_PANELS = 4e5, 6  # of the finest grid, and of the coarsest
_REFINEMENT, _MOST_GRIDS, _MOST_THERMAL_GRIDS = 1.6, 14, 6
_SPARE_DEPTH = 8  # e-folds below the tolerance, from which a velocity is left out
_EDGE_RODS = 12  # whose jumps are cuts, on either side of an edge
_MISSED_LOG = 30  # about the logarithm that a rod beyond the grid would bring
_TAIL = 0.05  # the share of the rods on each side of the bulk
_NEGLECTED = 1e-3  # of the tolerance: the share beyond the grid
_HOPELESS = 0.01  # a share of the rods: if the finest grid misses more, no error bound is worth giving


def mean_count(gas: Gas) -> float:
    if gas.count is not None:
        return float(gas.count)
    poisson = (group for group in groups(gas, gas.anchor) if group.count is None)
    starts = (start.integral() for group in poisson for side in group.sides.values() for start in side)
    return float(constant(sp.Add(*starts, *(population.count or 0 for population in gas.populations)), FLOAT))


def _between_tails(snapshot: Snapshot, tails: Array) -> Array:
    """For each number of points, the z with about so many below it, and the z with so many above."""
    landmarks = snapshot.features.landmarks
    below = np.maximum.accumulate(count_spread(snapshot, landmarks).mean)
    targets = np.column_stack([below[0] + tails, below[-1] - tails]).ravel()
    after, allowed = np.searchsorted(below, targets).clip(1, len(landmarks) - 1), np.repeat(tails, 2) / 2

    def residual(at: Array, rows: Array) -> tuple[Array, Array]:
        mean, slope, _ = count_spread(snapshot, at)
        return np.where(abs(mean - targets[rows]) < allowed[rows], 0, mean - targets[rows]), slope

    lo, hi = landmarks[after - 1], landmarks[after]
    return solve_increasing(residual, (lo + hi) / 2, lo, hi, snapshot.arithmetic).reshape(-1, 2)


class _Grid:
    """Even panels across the bulk of the gas, and growing ones in its tails. They end where the density jumps."""

    def __init__(self, gas: Gas, time: Expr, exact: bool, count: float, tolerance: float) -> None:
        snapshot = snapshot_of(gas, time, gas.anchor, ABSOLUTE)
        if not gas.on_line:
            self.bulk = self.ends = np.array([0, float(gas.room + gas.a * (gas.count or 0))])
        else:
            tails = count * np.array([_TAIL, _NEGLECTED * tolerance])
            spread = snapshot.a * (1 + 6 * math.sqrt(count)) * exact  # of a rod about its Euler position
            self.bulk, ends = euler_position(snapshot, _between_tails(snapshot, tails).ravel()).reshape(2, 2)
            self.ends = ends + spread * np.array([-1, 1])
        jumps = euler_position(snapshot, snapshot.features.kinks)
        if exact and gas.count is not None:  # each rod has the points' jumps
            jumps = (jumps[:, None] + float(gas.offset) + snapshot.a * np.arange(-_EDGE_RODS, _EDGE_RODS)).ravel()
        self.jumps = jumps

    def nodes(self, fineness: float) -> tuple[Array, Array]:
        (lo, hi), width, panels = self.bulk, np.ptp(self.bulk), math.ceil(_BULK_PANELS * fineness)
        doublings = math.log2(1 + _BULK_PANELS * np.ptp(self.ends) / width)
        outward = width / _BULK_PANELS * (2 ** (np.arange(math.ceil(doublings * fineness) + 1) / fineness) - 1)
        cuts = np.r_[lo - outward, np.linspace(lo, hi, panels + 1), hi + outward, self.jumps]
        return states.gauss_panels(np.unique(cuts.clip(*self.ends)), np.ptp(self.ends))


def boltzmann_entropy(gas: Gas, time: Expr, exact: bool, tolerance: float) -> float:
    state, count = states.of_gas(gas, time, exact, _SPARE_DEPTH - math.log(tolerance)), mean_count(gas)
    grid, history = _Grid(gas, time, exact, count, tolerance), [math.inf, math.inf]
    for fineness in _REFINEMENT ** np.arange(_MOST_GRIDS):
        tick()
        positions, widths = grid.nodes(fineness)
        if len(history) > 2 and len(positions) * len(state.rows(positions[:1], fineness).speeds) > 4 * _MOST_CELLS:
            break
        rows = state.rows(positions, fineness)
        history.append(entropy := entropy_of(rows, widths, float(gas.a)))
        missed = abs(rows.masses.sum(axis=0) @ widths - count)
        if max(abs(entropy - history[-2]), missed) <= tolerance * count:
            return entropy
        if rows.masses.size > _MOST_CELLS:
            break
    # Each rod that the grid misses would bring the logarithm of its density.
    error = 3 * max(abs(entropy - before) for before in history[-3:-1]) + missed * (abs(entropy) / count + _MISSED_LOG)
    if not (missed < _HOPELESS * count and error < math.inf):
        raise ModelError(
            "the state is too fine, or its tails too long, for the entropy's grid: ask for an earlier time, or truncate"
        )
    warn(f"the entropy is good only to {error * 1.1:.1e}: the state is too fine in V, or not smooth")
    return entropy


def thermal_entropy(gas: Gibbs, exact: bool, tolerance: float) -> float:
    """The exact profile has a jump or a kink for each rod at a wall, and is smooth between them."""
    state, count, before = states.of_gibbs(gas, exact, _SPARE_DEPTH - math.log(tolerance)), float(gas.N), math.inf
    layers = float(gas.a) * (np.arange(count) + 0.5) * exact * gas.in_box
    breakpoints = np.r_[state.landmarks, *([layers, float(gas.room + gas.a * gas.N) - layers] if gas.in_box else [])]
    for fineness in 2.0 ** np.arange(_MOST_THERMAL_GRIDS):
        tick()
        cuts = np.unique(breakpoints)
        positions, widths = states.gauss_panels(subdivided(cuts, [fineness] * (len(cuts) - 1)), 1e300)
        entropy = entropy_of(state.rows(positions, 2), widths, float(gas.a))
        if (error := abs(entropy - before)) <= tolerance * count:
            return entropy
        before = entropy
    warn(f"the entropy is good only to {3 * error:.1e}: the profile is too fine")
    return entropy
