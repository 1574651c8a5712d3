"""Under a force: the part of phase space that a state can reach."""

from dataclasses import replace

import numpy as np

from hrsym.errors import ModelError
from hrsym.hydro.problem import Problem
from hrsym.kernels.types import Array

_SCAN = 600  # places at which the start, or the force, is read
_TEST_POINTS, _TEST_STEPS = 1500, 3000  # free points that are flown to see how far they get, and their steps
_NEGLIGIBLE = 1e-2  # of the tolerance, as a share of the largest f
_SPARE = 0.08  # of a range, on either side


def _occupied(problem: Problem) -> tuple[Array, Array, float]:
    """Places and velocities that outline the start, and the length of all its rods."""
    landmarks = np.unique(np.r_[problem.domain, problem.state.landmarks].clip(*problem.domain))
    scan = np.unique(np.r_[np.interp(np.linspace(0, len(landmarks) - 1, _SCAN), np.arange(len(landmarks)), landmarks)])
    rows = problem.sampled(scan, 1)
    if np.isnan(rows.weights).any():
        raise ModelError("a force moves a beam off its velocity, which a grid cannot follow: give it a temperature")
    f = rows.masses / rows.weights[:, None]
    speeds, places = np.nonzero(f > _NEGLIGIBLE * problem.tolerance * f.max())
    if not places.size:
        raise ModelError("the initial f vanishes on its domain: give a density")
    chosen = np.r_[np.linspace(0, len(places) - 1, _TEST_POINTS).astype(int), places.argmin(), places.argmax()]
    rho = rows.masses.sum(axis=0)
    return scan[places[chosen]], rows.speeds[speeds[chosen]], problem.a * (rho[1:] + rho[:-1]) @ np.diff(scan) / 2


def _reached(problem: Problem, places: Array, speeds: Array) -> Array:
    """The ranges of X and V that free points visit. Between walls, their energy bounds V."""
    assert problem.force is not None
    if problem.boundary == "walls":
        grid = problem.cells(_SCAN)
        depth = np.ptp(np.cumsum(problem.force(grid)) * (grid[1] - grid[0]))
        return np.array([problem.domain, np.sqrt((speeds**2).max() + 2 * depth) * np.array([-1, 1])])
    step, state = problem.time / _TEST_STEPS, np.array([places, speeds])
    least, most = state.min(axis=1), state.max(axis=1)
    for _ in range(_TEST_STEPS):
        state[0] += state[1] * step / 2
        state[1] += problem.force(state[0]) * step
        state[0] += state[1] * step / 2
        least, most = np.minimum(least, state.min(axis=1)), np.maximum(most, state.max(axis=1))
    if not np.isfinite([least, most]).all():
        raise ModelError("in this potential the rods run off to infinity, or swing too often: ask for an earlier time")
    return np.column_stack([least, most])


def widened(problem: Problem, places: Array, speeds: Array, share: float) -> Problem:
    places, speeds = (np.array(ends) + share * np.ptp(ends) * np.array([-1, 1]) for ends in (places, speeds))
    state = replace(problem.state, velocity_breaks=speeds, is_even=True)
    return replace(problem, state=state, domain=tuple(places) if problem.boundary == "open" else problem.domain)


def enclosing(problem: Problem) -> Problem:
    """With evenly spaced velocities, and ranges at whose ends there are no rods.

    Collisions carry a velocity farther than its free point goes. The solver widens the ranges if that shows.
    """
    places, speeds, length = _occupied(problem)
    places, speeds = _reached(problem, places, speeds)
    return widened(problem, places + length / 8 * np.array([-1, 1]), speeds, _SPARE)
