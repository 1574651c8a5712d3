"""Refining the grid, and estimating the error from a coarser one."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

from hrsym.errors import warn
from hrsym.hydro.problem import MOST_CELLS, Problem, too_sharp
from hrsym.hydro.solution import Flow
from hrsym.limits import LIMITS
from hrsym.machine.threads import thread_map

_REFINEMENT = 1.5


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
        if cells or gap <= allowed or count > MOST_CELLS or fine.masses.size * _REFINEMENT > LIMITS["grid cells"]:
            break
        coarse = fine
    if not cells and fine.error > 2 * allowed:
        warn(f"the Navier–Stokes solution is good only to {fine.error:.0e} on the finest grid: smooth the initial data")
    return replace(fine, _valid=problem.valid)
