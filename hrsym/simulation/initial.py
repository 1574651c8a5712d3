"""Batches of initial states."""

import copy
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import exclusive
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.flights import Flight
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.laws import Listed
from hrsym.model.populations import Annealed, Poisson, Quenched
from hrsym.model.values import EDGE_ROUNDING, edge_rounding
from hrsym.simulation.cutoff import Window
from hrsym.simulation.sampling import LISTED, Sampler, cut_components, sampler
from hrsym.simulation.streams import Stream, aligned
from hrsym.simulation.thermal import ThermalSampler

BATCH = 1 << 16  # points; a batch stays in the processor's cache
_TINY = 1e-300  # a length that only breaks a tie with zero
_POISSON_SIGMAS, _POISSON_SPARE = 15, 60  # room beyond a random count's mean: standard deviations, and points on top


class Batch(NamedTuple):
    """Population p of sample k is x[bounds[p, k] : bounds[p, k + 1]]."""

    x: Array
    v: Array
    bounds: Array
    shifts: Array = None  # in equilibrium, by how much each sample's rods are moved to the right

    @property
    def owner(self) -> Array:
        """The sample of each point."""
        return np.concatenate([np.repeat(np.arange(self.samples), np.diff(bounds)) for bounds in self.bounds])

    @property
    def samples(self) -> int:
        return int(self.bounds.shape[1] - 1)


class Flown(NamedTuple):
    """At the k-th of some times, a batch's points are at x + τu on the unfolded line, with the velocities v."""

    k: int
    u: Array
    tau: Array
    v: Array


class Source:
    """Draws a gas's points."""

    def __init__(self, gas: Gas, window: Window) -> None:
        self.gas, self.drawing, self.means = gas, window.drawing, []
        self.positions: list[Sampler | ThermalSampler | None] = []
        for population in gas.populations:
            if isinstance(population, Poisson):
                components = cut_components(population.starts, _exactly(window.lo), _exactly(window.hi), window.drawing)
                self.positions.append(inside := Sampler(components))
                self.means.append(float(inside.mass(None)))
            else:
                law = sampler(population.position, drawing=window.drawing) if isinstance(population, Annealed) else None
                self.positions.append(ThermalSampler(gas) if isinstance(gas, Gibbs) else law)
                self.means.append(float(population.count))
        self.velocities = [
            None if population.velocities else sampler(population.velocity, drawing=window.drawing)
            for population in gas.populations
        ]
        within("simulated rods", sum(self.means), "simulate fewer rods, or a narrower range")

    @cached_property
    def recipes(self) -> Array | None:
        """For each population, of x and of v. None unless compiled code can draw them all."""
        pairs = [
            [(LISTED, 0.0, 0.0) if law is None else law.recipe for law in pair]
            for pair in zip(self.positions, self.velocities)
        ]
        return None if any(None in pair for pair in pairs) else np.array(pairs, float)

    def lowered(self, edges: Array) -> Array:
        """A rod that is certain to be on an edge belongs to the bin above, however its position has rounded."""
        if not self._extent or self.drawing <= 1:
            return edges
        return edges - (edge_rounding(edges) + EDGE_ROUNDING * self._extent)

    @cached_property
    @exclusive()
    def _extent(self) -> float:
        """Of the terms in a certain rod's position, or zero if no rod is certain."""
        starts = (piece for population in self.gas.populations for piece in population.starts)
        atoms = [float(piece.loc) for piece in starts if piece.kind == "atom"]
        places = np.concatenate([atoms, *(population.point_array for population in self.gas.populations)])
        return float(abs(places).max() + float(self.gas.a) * sum(self.means) + _TINY) if places.size else 0.0

    def batch_samples(self, points: int) -> int:
        return int(max(1, points // (1 + sum(self.means))))

    def most_points(self, samples: int) -> int:
        """A bound that no Poisson count passes in practice."""
        expected = samples * sum(self.means)
        return int(expected + (self.gas.count is None) * (_POISSON_SIGMAS * expected**0.5 + _POISSON_SPARE))

    def room(self, samples: int) -> tuple[Array, Array]:
        return aligned(self.most_points(samples)), aligned(self.most_points(samples))

    def layout(self, stream: Stream, samples: int) -> Array:
        """The bounds of a batch."""
        counts = np.array([
            stream.generator.poisson(mean, samples) if population.count is None else np.full(samples, int(mean))
            for population, mean in zip(self.gas.populations, self.means)
        ])  # fmt: skip
        ends = np.cumsum(counts).reshape(counts.shape)
        return np.column_stack([ends[:, 0] - counts[:, 0], ends])

    def batches(self, stream: Stream, samples: int, most: int = BATCH, points: int = BATCH) -> Iterator[Batch]:
        """Batches of about so many points, and at `most` so many samples. Each reuses the arrays of the last."""
        per_batch, batch = min(most, self.batch_samples(points)), None
        room = self.room(per_batch)
        for start in range(0, samples, per_batch):
            count = min(per_batch, samples - start)
            if batch is None or batch.samples != count or self.gas.count is None:
                batch = self._laid_out(self.layout(stream, count), *room)
            for bounds, position, velocity in zip(batch.bounds, self.positions, self.velocities):
                starts, speeds = batch.x[bounds[0] : bounds[-1]], batch.v[bounds[0] : bounds[-1]]
                if position is not None:
                    position.draw(stream, starts)
                if velocity is not None:
                    velocity.draw(stream, speeds, starts)
            yield batch

    def _laid_out(self, layout: Array, x: Array, v: Array) -> Batch:
        batch = Batch(x[: layout[-1, -1]], v[: layout[-1, -1]], layout)
        for bounds, population in zip(layout, self.gas.populations):
            if population.points:
                x[bounds[0] : bounds[-1]] = np.tile(population.point_array, batch.samples)
            if population.velocities:
                v[bounds[0] : bounds[-1]] = np.tile(population.velocity_array, batch.samples)
        return batch

    @cached_property
    @exclusive()
    def _flight(self) -> Flight:
        return self.gas.flight.in_floats()

    def _stepped(self, stream: Stream, v: Array, lapse: float) -> Array:
        """The displacements and the new velocities."""
        if self.gas.is_brownian:  # the block's own normal numbers are faster than NumPy's
            stream.fill_normal(step := np.empty(len(v)), 0.0, np.sqrt(2 * self._flight.parameters["D"] * lapse))
            return step, v
        if not lapse:
            return 0.0, v
        try:
            stepped = self._flight.step(v.copy(), float(lapse), stream.generator)
        except (TypeError, AttributeError) as error:
            raise ModelError(
                f"the step(self, v, t, random) of {self.gas.flight} fails on arrays ({error}): write it with NumPy"
            ) from error
        try:
            step, later = (np.broadcast_to(np.asarray(array, float), v.shape) for array in stepped)
        except (TypeError, ValueError):
            step = later = np.full(1, np.nan)
        if not isinstance(stepped, tuple | list) or not np.isfinite(step + later).all():
            raise ModelError(f"the step of {self.gas.flight} must give two finite arrays: displacements and velocities")
        return step, np.array(later)

    def flights(self, stream: Stream, batch: Batch, times: Array) -> Iterator[Flown]:
        if self.gas.is_ballistic:
            yield from (Flown(k, batch.v, time, batch.v) for k, time in enumerate(times))
            return
        walked, v, before = np.zeros(len(batch.x)), batch.v, 0.0
        for k in np.argsort(times):
            step, v = self._stepped(stream, v, times[k] - before)
            walked, before = walked + step, times[k]
            yield Flown(k, walked, 1.0, v)


class EquilibriumSource(Source):
    """On a ring, uniform points are turned by a uniform angle.

    On the line the gaps between rods are independent and exponential. A place is covered with the chance aρ, and is
    then anywhere along that rod, whose point is added just below it.
    """

    recipes = None

    def batches(self, stream: Stream, samples: int, most: int = BATCH, points: int = BATCH) -> Iterator[Batch]:
        a, (velocity,) = FLOAT.number(self.gas.a), self.velocities
        assert isinstance(self.gas, Equilibrium) and velocity is not None
        for batch in super().batches(stream, samples, most, points):
            places = stream.uniform(batch.samples) / FLOAT.number(self.gas.density)  # within one mean spacing
            if self.gas.on_ring:
                yield batch._replace(shifts=places * self.means[0])
                continue
            (bounds,), is_covered = batch.bounds, places < a
            velocity.draw(stream, speeds := np.empty(is_covered.sum()))
            x, v = (np.insert(old, bounds[:-1][is_covered], new) for old, new in ((batch.x, -_TINY), (batch.v, speeds)))
            yield Batch(x, v, batch.bounds + np.r_[0, np.cumsum(is_covered)], places * is_covered)


def as_drawn(gas: Gas) -> Gas:
    """With quenched values as the floats that are drawn. Exact ones take seconds to send to another process."""
    light, populations = copy.copy(gas), list(map(copy.copy, gas.populations))
    for population, rounded in zip(gas.populations, populations):
        if isinstance(population, Quenched):
            rounded._set(positions=tuple(population.point_array.tolist()))
        if population.velocities:
            rounded._set(velocity=Listed(tuple(population.velocity_array.tolist())))
    light._set(populations=tuple(populations))
    return light


def _exactly(value: float) -> object:
    return sp.Rational(value) if np.isfinite(value) else sp.sympify(value)


@lru_cache(maxsize=16)
def source(gas: Gas, window: Window) -> Source:
    return (EquilibriumSource if gas.is_equilibrium else Source)(gas, window)
