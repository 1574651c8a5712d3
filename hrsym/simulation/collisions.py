"""Real rods that collide, with any masses and in any potential. They prove the fast path's map."""

from typing import Any

import numpy as np

from hrsym import symbols
from hrsym.errors import ModelError, warn
from hrsym.kernels.types import Array, Floats, Number, Numbers
from hrsym.machine.progress import progress
from hrsym.machine.turns import in_turn
from hrsym.model.potentials import checked_potential, require_periodic
from hrsym.model.rods import order_of_rods
from hrsym.model.space import LINE, Geometry, Ring, checked_geometry
from hrsym.model.values import floats, listed, non_negative, positive, real, unknowns
from hrsym.simulation.motion import MOST_STEPS, Samples, moved, trap_of

_SLACK = 1e-12  # by which the given rods may overlap


class Collided(tuple[Floats, Floats]):
    """The rods' centres and velocities, as a pair.

    `energy_drift` is the largest change of the energy that was seen, over the largest kinetic energy.
    """

    collisions: int
    energy_drift: float


def _checked_masses(masses: Any, count: int) -> Array:
    given = floats(listed(1 if masses is None else masses, "masses"), "masses")
    if given.shape not in ((), (count,)) or not (given > 0).all():
        raise ModelError(f"masses = {masses!r:.80} are not those of {count} rods: give each a positive mass")
    return np.broadcast_to(given, count)


@in_turn
def collide(
    X: Numbers,
    V: Numbers,
    t: Number,
    *,
    a: Number,
    geometry: Geometry | None = None,
    potential: Number | None = None,
    masses: Numbers | None = None,
    tolerance: float = 1e-6,
) -> Collided:
    r"""Move real rods from one collision to the next. At $X_{i+1} - X_i = a$ two rods collide elastically, and between
    collisions $m \ddot X = -U'(X)$.

    The motion is exact under a uniform force, and for equal masses in a harmonic trap. Otherwise it is taken in steps.

    Args:
        X: The rods' centres.
        V: Their velocities.
        t: The time to reach.
        a: The length of a rod.
        geometry: `Line()`, which is the default, a `Box` or a `Ring`.
        potential: U, an expression in `X` that acts on each rod's centre.
        masses: One for each rod. The default is 1.
        tolerance: Steps are shortened until the energy drifts by less than this share of the kinetic energy.

    Returns:
        The pair of the centres and the velocities, from left to right, with `.collisions` and `.energy_drift`. On a
        ring the centres are not folded back.

    Example:
        >>> import hrsym as hr
        >>> [values.tolist() for values in hr.collide([0, 3], [1, 0], t=5, a=1)]
        [[2.0, 6.0], [0.0, 1.0]]
        >>> hr.collide([0, 3], [1, 0], t=5, a=1, masses=[3, 1])[1].tolist()
        [0.5, 1.5]
    """
    positions, velocities = floats(listed(X, "X"), "X"), floats(listed(V, "V"), "V")
    if positions.ndim != 1 or positions.shape != velocities.shape:
        raise ModelError(f"X has shape {positions.shape} and V has {velocities.shape}: give one velocity a rod")
    time, geometry = real(non_negative(t, "t"), "t"), checked_geometry(LINE if geometry is None else geometry)
    order, energy = order_of_rods(positions, a, geometry, slack=_SLACK), checked_potential(potential)
    if unknowns(energy) - {symbols.X}:
        raise ModelError(f"potential = {energy} holds other symbols than X: give them values")
    allowed, weights = real(positive(tolerance, "tolerance"), "tolerance"), _checked_masses(masses, len(positions))
    trap, counts = trap_of(energy), np.array([len(order)])
    real(getattr(geometry, "L", 1), "L")
    rods = Samples(positions[order], velocities[order], weights[order], order, counts, real(a, "a"), geometry)
    if isinstance(geometry, Ring):
        require_periodic(energy, geometry)
    with progress("hrsym"), np.errstate(all="ignore"):
        motion = moved(rods, trap, time, allowed)
        collided = Collided((motion.X, motion.V))
        collided.collisions, collided.energy_drift = motion.collisions, motion.drift
    if len(motion.energies) > 2 and collided.energy_drift > allowed:
        warn(
            f"the energy drifts by {collided.energy_drift:.1e} of the kinetic energy, in {MOST_STEPS} steps: "
            "ask for a shorter time"
        )
    return collided
