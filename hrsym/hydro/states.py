"""Phase-space states that can be put on a grid: a gas at some time, or a user's f(X, V)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError
from hrsym.hydro.tables import exact_table, table_of_points
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array, Expr
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.landmarks import reach
from hrsym.numeric.cumulants import count_spread, euler_position, euler_root
from hrsym.numeric.lattice import Sum
from hrsym.numeric.outline import outline_of
from hrsym.numeric.probes.densities import mean_density
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.numeric.thermal.canonical import transfer
from hrsym.numeric.thermal.local import local_density
from hrsym.symbolic.groups import velocity_paths
from hrsym.symbolic.probes import Mark
from hrsym.symbols import V, x

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_EVEN_NODES = 2  # in a standard deviation of the velocities, on the coarsest grid
_ROOT_ACCURACY = 1e-8  # of a cell


class Component(NamedTuple):
    """A species' beam, whose profile is g(X), or its continuum (velocity None), whose profile is f(X, V)."""

    species: int
    velocity: float | None
    profile: Callable[..., Array]


class Rows(NamedTuple):
    """A state on a grid. A row's mass is its quadrature weight times f; a beam's weight is NaN."""

    speeds: Array
    weights: Array
    species: Array
    mirror: Array  # the row with the reversed velocity, between walls
    masses: Array


def gauss_panels(breaks: Array, widest: float) -> tuple[Array, Array]:
    """Composite Gauss nodes and weights, with panels that end at the breaks."""
    even_cuts = [np.linspace(lo, hi, math.ceil((hi - lo) / widest - 1e-9) + 1) for lo, hi in pairwise(breaks)]
    cuts = np.unique(np.concatenate([breaks, *even_cuts]))
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


@dataclass(frozen=True)
class State:
    components: tuple[Component, ...]
    velocity_breaks: Array  # the range of the continuum, and the velocities at which it is not smooth
    velocity_width: float  # of its narrowest feature
    landmarks: Array  # positions that between them show its features
    is_even: bool = False  # whether the velocities are evenly spaced, as a derivative in V needs

    def rows(self, positions: Array, fineness: float, walls: bool = False) -> Rows:
        beams = [c.velocity for c in self.components if c.velocity is not None]
        nodes = weights = np.zeros(0)
        if self.is_even:
            span = np.ptp(self.velocity_breaks)
            count = math.ceil(_EVEN_NODES * fineness * span / self.velocity_width)
            nodes = self.velocity_breaks[0] + span * (np.arange(count) + 0.5) / count
            weights = np.full(count, span / count)
        elif self.velocity_breaks.size:  # |V − V₀| has a kink at each beam
            breaks = np.r_[self.velocity_breaks, np.clip(beams, self.velocity_breaks[0], self.velocity_breaks[-1])]
            nodes, weights = gauss_panels(
                np.unique(np.r_[breaks, -breaks] if walls else breaks), 2 * self.velocity_width / fineness
            )
        blocks, start = [], 0
        for species, velocity, profile in self.components:
            if velocity is None:
                speeds, shares, masses = nodes, weights, profile(positions, nodes) * weights[:, None]
            else:
                speeds = np.array([velocity, -velocity][: 1 + walls])
                shares, masses = speeds * np.nan, np.outer([1, 0][: 1 + walls], profile(positions))
            blocks.append((speeds, shares, np.full(len(speeds), species), start + np.arange(len(speeds))[::-1], masses))
            start += len(speeds)
        speeds, shares, kinds, mirror, masses = map(np.concatenate, zip(*blocks))
        order = np.argsort(speeds, kind="stable")
        return Rows(speeds[order], shares[order], kinds[order], np.argsort(order)[mirror[order]], masses[order])


@lru_cache(maxsize=8)
def _euler_map(snapshot: Snapshot, positions: bytes) -> tuple[Array, Array]:
    """The Euler roots of a grid, and dX/dz there. All components share them."""
    places = np.frombuffer(positions)
    root = euler_root(snapshot, places, enough=_ROOT_ACCURACY * np.ptp(places) / len(places))
    return root, 1 + snapshot.a * count_spread(snapshot, root).slope


def _profile(snapshot: Snapshot, index: int, exact: bool, share: Expr = None) -> Callable[..., Array]:
    """The density of a species' beam that has this share of its points, or else of its continuum."""

    def profile(positions: Array, speeds: Array = None) -> Array:
        if exact and share is None:
            return exact_table(snapshot, index, positions, speeds)
        if exact:
            return mean_density(snapshot, positions, Mark(0, (index,))).value * float(closed(share))
        root, stretch = _euler_map(snapshot, positions.tobytes())
        if share is None:
            return table_of_points(snapshot, index, root, speeds) / stretch
        start = root % snapshot.room if snapshot.gas.on_ring else root
        density = Sum(snapshot, 0, (index,)).of_points(root).value / stretch
        return density * evaluate(closed(share), {x: start}, snapshot.arithmetic).value

    return profile


def of_gas(gas: Gas, time: Expr, exact: bool, depth: float) -> State:
    """The gas's exact or Euler state. Velocities rarer than exp(−depth) are left out. Beams are those of t = 0."""
    snapshot = snapshot_of(gas, time, gas.anchor, ABSOLUTE)
    components, outlines = [], []
    for index, population in enumerate(gas.populations):
        if population.points:
            raise ModelError(
                f"the points of {gas.names[index]!r} are too sharp for a grid: give their law, as Annealed"
            )
        paths = [path for group in snapshot.groups if group.index == index for path in velocity_paths(gas, group, time)]
        pieces = [path.motion for path in paths] if gas.has_legs and time != 0 else population.velocity.pieces
        for piece in (piece for piece in pieces if piece.kind == "atom"):
            if piece.loc.has(x) or (exact and piece.weight.has(x)):
                raise ModelError(f"the beam Fixed({piece.loc}) varies with x, which a grid cannot hold: use Maxwell")
            components.append(Component(index, float(piece.loc), _profile(snapshot, index, exact, piece.weight)))
        if any(piece.kind != "atom" for piece in pieces):
            components.append(Component(index, None, _profile(snapshot, index, exact)))
        outlines += [outline_of(path, 1.0, np.zeros(0), None) for path in paths if path.motion.kind != "atom"]
    ranges = np.array([outline.speed_range(depth) for outline in outlines]).reshape(-1, 2)
    ends = [float(end) for outline in outlines for end in outline.path.speed_ends if end.is_number]
    breaks = np.unique(np.r_[ranges.min(), ranges.max(), ends]) if outlines else np.zeros(0)
    if gas.in_box and outlines:
        breaks = np.unique(np.r_[breaks, -breaks])
    landmarks = euler_position(snapshot, snapshot.features.landmarks)
    return State(tuple(components), breaks, np.diff(ranges).min(initial=np.inf) / math.sqrt(8 * depth), landmarks)


def of_gibbs(gas: Gibbs, exact: bool, depth: float) -> State:
    """Its exact profile or the local one, times Maxwell's law."""
    ((law,), local) = gas.populations[0].velocity.pieces, local_density(gas)
    maxwell = as_function(law.pdf(V), V)

    def profile(positions: Array, speeds: Array) -> Array:
        return np.outer(maxwell(speeds), transfer(gas, FLOAT).density(positions).value if exact else local(positions))

    return State((Component(0, None, profile),), np.array(reach(law, depth)), float(law.scale), local.landmarks)
