"""Real rods that collide, with any masses and in any potential. They prove the fast path's map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.errors import ModelError, warn
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.progress import progress, tick
from hrsym.machine.turns import in_turn
from hrsym.model.rods import order_of_rods
from hrsym.model.space import LINE, Box, Geometry, Ring, checked_geometry
from hrsym.model.values import by_name, exact, floats, listed, non_negative, positive, real, unknowns
from hrsym.simulation import events

_BURST = 1 << 21  # collisions, between which Ctrl-C is heard
_FEWEST_STEPS, _MOST_STEPS = 1 << 6, 1 << 18
_MOST_GAIN = 256  # in the drift, that one refinement aims at
_HOPELESS = 0.1  # a drift with which the motion means nothing
_ENERGY_READINGS = 64  # in one run of steps
_PROBED_SHARES, _SAME_FORCE = np.arange(1, 100) * 0.6180339887 % 1, 1e-9  # of a ring, and of the largest force there
_ENDLESS = "rods that are jammed, or pressed together at rest, collide without end: give them room or speed"


class Collided(tuple[Array, Array]):
    """The rods' centres and velocities, as a pair.

    `energy_drift` is the largest change of the energy that was seen, over the largest kinetic energy.
    """

    collisions: int
    energy_drift: float


@dataclass(frozen=True)
class _Rods:
    """From left to right."""

    X: Array
    V: Array
    masses: Array
    a: float
    geometry: Geometry

    def chain(self, force: float = 0.0, stiffness: float = 0.0) -> events.Chain:
        """Under the force `force` − `stiffness`·X."""
        is_ring, is_box = isinstance(self.geometry, Ring), isinstance(self.geometry, Box)
        length = real(self.geometry.L, "L") if is_ring or is_box else 0.0  # type: ignore[union-attr]
        contact = np.full(len(self.X) + 1, self.a)
        contact[[0, -1]] = self.a / 2 if is_box else -math.inf
        contact[-1] = self.a - length if is_ring else contact[-1]
        X, V, inverse = np.r_[0, self.X, length], np.pad(self.V, 1), np.pad(1 / self.masses, 1)
        is_free = not (force or stiffness)
        return events.Chain(X, V, 0 * X, inverse, force * inverse, contact, stiffness * inverse[1], is_ring, is_free)


class _Run:
    """One motion of the rods, which counts its collisions and watches its energy."""

    def __init__(self, rods: _Rods, potential: Expr, chain: events.Chain, time: float) -> None:
        self.masses, self.potential, self.chain, self.time = rods.masses, as_function(potential, symbols.X), chain, time
        self.calendar, self.X, self.V = events.calendar_for(len(chain.contact)), chain.X[1:-1], chain.V[1:-1]
        self.collisions, self.passed, self.energies = 0, 0.0, list[tuple[float, float]]()
        self.read_energy()

    def read_energy(self) -> None:
        self.energies.append((self.masses @ self.V**2 / 2, self.potential(self.X).sum()))

    @property
    def drift(self) -> float:
        kinetic, potential = np.transpose(self.energies)
        change = abs(kinetic - kinetic[0] + (potential - potential[0])).max()
        return float(np.nan_to_num(change / kinetic.max(), nan=math.inf)) if change else 0.0

    def foreseen(self, time: float) -> Array:
        """Where the rods would be after so long without a force."""
        free = self.chain._replace(X=self.chain.X.copy(), V=self.chain.V.copy(), is_free=True)
        events.advance(free, self.calendar, time, _BURST)
        return free.X[1:-1]

    def fly(self, time: float) -> None:
        while time > 0:
            lapse, count = events.advance(self.chain, self.calendar, time, _BURST + 8 * len(self.X))
            time, self.passed, self.collisions = time - lapse, self.passed + lapse, self.collisions + count
            if time > 0:
                tick()
            if self.collisions > _BURST + len(self.X) ** 2:  # rods that touch may have N² at once
                within("collisions", self.collisions * self.time / self.passed if self.passed else math.inf, _ENDLESS)


def _checked_potential(given: Any) -> Expr:
    potential = by_name(exact(0 if given is None else given, "potential"), symbols.X)
    if unknowns(potential) - {symbols.X}:
        raise ModelError(f"potential = {potential} holds other symbols than X: give them values")
    if potential.diff(symbols.X).has(sp.DiracDelta, sp.Derivative):
        raise ModelError(f"potential = {potential} has no finite force: smooth its jumps, or use a Box")
    return potential


def _slope(potential: Expr) -> Callable[[Array], Array]:
    return as_function(potential.diff(symbols.X), symbols.X)


def _require_periodic(potential: Expr, ring: Ring) -> None:
    length = real(ring.L, "L")
    here, there = _slope(potential)(length * np.add.outer([0, 1], _PROBED_SHARES))
    if abs(there - here).max() > _SAME_FORCE * abs(here).max():
        raise ModelError(f"the force of the potential {potential} does not repeat around {ring}: give it the period L")


def _linear_force(rods: _Rods, potential: Expr) -> tuple[float, float] | None:
    """The force at X = 0 and the stiffness, if the collisions have a closed form: all rods need one frequency."""
    if not potential.is_polynomial(symbols.X) or not (stiffness := potential.diff(symbols.X, 2).expand()).is_number:
        return None
    if stiffness != 0 and (stiffness < 0 or np.ptp(rods.masses)):
        return None
    return -float(potential.diff(symbols.X).subs(symbols.X, 0)), float(stiffness)


def _in_steps(rods: _Rods, potential: Expr, time: float, steps: int) -> _Run | None:
    """Each rod feels, all through a step, the force at the place that it would pass halfway.

    Without a collision that is Verlet's symplectic step. Collisions come at their own times on the parabolas, since
    with kicks in their place the error would be of first order.
    The result is None if a step is too long to be stable.
    """
    run, slope = _Run(rods, potential, rods.chain()._replace(is_free=False), time), _slope(potential)
    step, pull = time / steps, run.chain.pull[1:-1]
    pull[:] = -slope(run.X) / rods.masses
    for done in range(1, steps + 1):
        new = -slope(run.foreseen(step / 2)) / rods.masses
        if not abs(new - pull).max() * step <= abs(run.V).max() + abs(pull).max() * step:
            return None
        pull[:] = new
        run.fly(step)
        if not done % (steps // _ENERGY_READINGS):
            tick()
            run.read_energy()
    return run


def _refined(rods: _Rods, potential: Expr, time: float, tolerance: float) -> _Run:
    """The drift falls as the square of the step."""
    steps = _FEWEST_STEPS
    while True:
        run = _in_steps(rods, potential, time, steps)
        drift = run.drift if run else math.inf
        if drift <= tolerance or steps == _MOST_STEPS:
            break
        doublings = math.ceil(math.log2(min(drift / tolerance, _MOST_GAIN)) / 2)
        steps = min(steps << doublings, _MOST_STEPS)
    if not run or not drift < _HOPELESS:
        raise ModelError(
            f"no step keeps the energy in the potential {potential}: make it finite and smooth, or the time shorter"
        )
    if drift > tolerance:
        warn(f"the energy drifts by {drift:.1e} of the kinetic energy, in {steps} steps: ask for a shorter time")
    return run


def _checked_masses(masses: Any, count: int) -> Array:
    found = floats(listed(1 if masses is None else masses, "masses"), "masses")
    if found.shape not in ((), (count,)) or not (found > 0).all():
        raise ModelError(f"masses = {masses!r:.80} are not those of {count} rods: give each a positive mass")
    return np.broadcast_to(found, count)


@in_turn
def collide(
    X: Any,
    V: Any,
    t: Any,
    *,
    a: Any,
    geometry: Geometry | None = None,
    potential: Any = None,
    masses: Any = None,
    tolerance: float = 1e-6,
) -> Collided:
    """The centres and velocities of these rods after time t, from left to right.

    On a ring each rod keeps its place in the list, and its centre is not folded back. The `potential` is an expression
    in X. The motion is exact under a uniform force, and for equal masses in a harmonic trap. Otherwise it is taken in
    steps, which are shortened until the energy drifts by less than the `tolerance`.

    >>> [values.tolist() for values in collide([0, 3], [1, 0], t=5, a=1)]
    [[2.0, 6.0], [0.0, 1.0]]
    >>> collide([0, 3], [1, 0], t=5, a=1, masses=[3, 1])[1].tolist()
    [0.5, 1.5]
    """
    positions, velocities = floats(listed(X, "X"), "X"), floats(listed(V, "V"), "V")
    if positions.ndim != 1 or positions.shape != velocities.shape:
        raise ModelError(f"X has shape {positions.shape} and V has {velocities.shape}: give one velocity a rod")
    time, geometry = real(non_negative(t, "t"), "t"), checked_geometry(LINE if geometry is None else geometry)
    order, energy = order_of_rods(positions, a, geometry, slack=1e-12), _checked_potential(potential)
    allowed, weights = real(positive(tolerance, "tolerance"), "tolerance"), _checked_masses(masses, len(positions))
    rods = _Rods(positions[order], velocities[order], weights[order], real(a, "a"), geometry)
    if isinstance(geometry, Ring):
        _require_periodic(energy, geometry)
    with progress("hrsym"), np.errstate(all="ignore"):
        if linear := _linear_force(rods, energy):
            run = _Run(rods, energy, rods.chain(*linear), time)
            run.fly(time)
            run.read_energy()
        else:
            run = _refined(rods, energy, time, allowed)
        found = Collided((run.X.copy(), run.V.copy()))
        found.collisions, found.energy_drift = run.collisions, run.drift
    return found
