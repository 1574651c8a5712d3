"""Many samples of real rods in a potential: exactly where the force is linear, and else in steps."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hrsym import symbols
from hrsym.errors import ModelError
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.progress import tick
from hrsym.machine.turns import exclusive
from hrsym.model.potentials import for_floats, force_of
from hrsym.model.space import Box, Geometry, Ring
from hrsym.simulation import events

_BURST = 1 << 21  # collisions, between which Ctrl-C is heard
_BURST_PER_ROD = 8  # more, since each burst begins by scheduling every gap
_FEWEST_STEPS, MOST_STEPS = 1 << 6, 1 << 18
_MOST_GAIN = 256  # in the drift, that one refinement aims at
_HOPELESS = 0.1  # a drift with which the motion means nothing
_ENERGY_READINGS = 64  # in one run of steps
_ENDLESS = "rods that are jammed, or pressed together at rest, collide without end: give them room or speed"


class Trap:
    """A potential, in floats. `linear` is the force at X = 0 and the stiffness, if those say all."""

    def __init__(self, potential: Expr) -> None:
        self.potential, force = potential, force_of(energy := for_floats(potential))
        self.energy, self.force = (as_function(expr, symbols.X) for expr in (energy, force))
        stiffness = -force.diff(symbols.X).expand() if force.is_polynomial(symbols.X) else None
        is_linear = stiffness is not None and stiffness.is_number and stiffness >= 0
        self.linear = (float(force.subs(symbols.X, 0)), float(stiffness)) if is_linear else None  # type: ignore[arg-type]


@lru_cache(maxsize=16)
@exclusive()
def trap_of(potential: Expr) -> Trap:
    return Trap(potential)


@dataclass(frozen=True)
class Samples:
    """Rods from left to right, one sample after another. A tag goes with its velocity through each collision."""

    X: Array
    V: Array
    masses: Array
    tags: Array
    counts: Array  # of each sample's rods
    a: float
    geometry: Geometry

    @property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.counts)), self.counts)


class Motion:
    """One motion of some samples, which counts its collisions and watches its energy."""

    def __init__(self, start: Samples, trap: Trap, time: float) -> None:
        self.start, self.trap, self.time, self.owner = start, trap, time, start.owner
        self.bodies = np.arange(len(start.X)) + 2 * self.owner + 1  # each sample lies between its two walls
        self.firsts = np.r_[0, np.cumsum(start.counts + 2)]
        self.chain, self.calendar = self._chain(), events.calendar_for(int(start.counts.max()) + 1)
        self.collisions, self.passed, self.energies = 0, 0.0, list[tuple[Array, Array]]()
        self.read_energy()

    def _chain(self) -> events.Chain:
        start, lasts = self.start, self.firsts[1:] - 1
        is_ring, is_box = isinstance(start.geometry, Ring), isinstance(start.geometry, Box)
        length = float(getattr(start.geometry, "L", 0))
        (X, V, clock, inverse, pull), tags = np.zeros((5, self.firsts[-1])), np.zeros(self.firsts[-1], np.int64)
        X[self.bodies], V[self.bodies], inverse[self.bodies] = start.X, start.V, 1 / start.masses
        X[lasts], tags[self.bodies], contact = length, start.tags, np.full(len(X), start.a)
        contact[self.firsts[:-1]] = contact[lasts - 1] = start.a / 2 if is_box else -math.inf
        contact[lasts - 1] = start.a - length if is_ring else contact[lasts - 1]
        return events.Chain(X, V, clock, inverse, pull, contact, tags, 0.0, is_ring, False)

    @property
    def X(self) -> Array:
        return self.chain.X[self.bodies]

    @property
    def V(self) -> Array:
        return self.chain.V[self.bodies]

    @property
    def end(self) -> Samples:
        return replace(self.start, X=self.X, V=self.V, tags=self.chain.tags[self.bodies])

    def read_energy(self) -> None:
        of_rods = self.start.masses * self.V**2 / 2, self.trap.energy(self.X)
        kinetic, potential = (np.bincount(self.owner, energy, len(self.start.counts)) for energy in of_rods)
        self.energies.append((kinetic, potential))

    @property
    def drift(self) -> float:
        """Each sample's largest change of energy, summed, over the sum of their largest kinetic energies."""
        kinetic, potential = np.swapaxes(self.energies, 0, 1)
        change = abs(kinetic - kinetic[0] + (potential - potential[0])).max(axis=0).sum()
        return float(np.nan_to_num(change / kinetic.max(axis=0).sum(), nan=math.inf)) if change else 0.0

    def foreseen(self, time: float) -> Array:
        """Where the rods would be after so long without a force."""
        chain = self.chain
        free = chain._replace(X=chain.X.copy(), V=chain.V.copy(), tags=chain.tags.copy(), is_free=True)
        events.advance_each(free, self.firsts, self.calendar, np.full(len(self.start.counts), time), self._burst)
        return free.X[self.bodies]

    @property
    def _burst(self) -> int:
        return _BURST + _BURST_PER_ROD * len(self.bodies)

    def fly(self, time: float) -> None:
        time_left, before = np.full(len(self.start.counts), time), self.passed
        while time_left.any():
            self.collisions += events.advance_each(self.chain, self.firsts, self.calendar, time_left, self._burst)
            self.passed = before + time - time_left.mean()
            if time_left.any():
                tick()
            if self.collisions > _BURST + self.start.counts @ self.start.counts:  # rods that touch may have N² at once
                within("collisions", self.collisions * self.time / self.passed if self.passed else math.inf, _ENDLESS)


def _exactly(start: Samples, trap: Trap, time: float, force: float, stiffness: float) -> Motion:
    motion = Motion(start, trap, time)
    motion.chain.pull[motion.bodies] = force / start.masses
    per_mass = stiffness / start.masses[0] if start.masses.size else 0.0
    motion.chain = motion.chain._replace(stiffness=per_mass, is_free=not (force or stiffness))
    motion.fly(time)
    motion.read_energy()
    return motion


def _in_steps(start: Samples, trap: Trap, time: float, steps: int) -> Motion | None:
    """Each rod feels, all through a step, the force at the place that it would pass halfway.

    Without a collision that is Verlet's symplectic step. Collisions come at their own times on the parabolas, since
    with kicks in their place the error would be of first order.
    The result is None if a step is too long to be stable.
    """
    motion, step, pull = Motion(start, trap, time), time / steps, trap.force(start.X) / start.masses
    for done in range(1, steps + 1):
        before, pull = pull, trap.force(motion.foreseen(step / 2)) / start.masses
        if not abs(pull - before).max() * step <= abs(motion.chain.V).max() + abs(before).max() * step:
            return None
        motion.chain.pull[motion.bodies] = pull
        motion.fly(step)
        if not done % (steps // _ENERGY_READINGS):
            tick()
            motion.read_energy()
    return motion


def moved(start: Samples, trap: Trap, time: float, tolerance: float) -> Motion:
    """Collisions have a closed form if all rods have one frequency. Otherwise the drift falls as the step's square."""
    force, stiffness = trap.linear or (0, 0)
    if not start.X.size or (trap.linear and not (stiffness and np.ptp(start.masses))):
        return _exactly(start, trap, time, force, stiffness)
    steps = _FEWEST_STEPS
    while True:
        motion = _in_steps(start, trap, time, steps)
        drift = motion.drift if motion else math.inf
        if drift <= tolerance or steps == MOST_STEPS:
            break
        doublings = math.ceil(math.log2(min(drift / tolerance, _MOST_GAIN)) / 2)
        steps = min(steps << doublings, MOST_STEPS)
    if not motion or not drift < _HOPELESS:
        raise ModelError(
            f"no step keeps the energy in the potential {trap.potential}: "
            "make it finite and smooth, or the time shorter"
        )
    return motion
