"""Refining the grid, and estimating the error from a coarser one."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hrsym.errors import warn
from hrsym.hydro import traps
from hrsym.hydro.problem import MOST_CELLS, Breakdown, Problem, too_sharp
from hrsym.hydro.solution import Flow
from hrsym.limits import LIMITS
from hrsym.machine.threads import thread_map

_REFINEMENT, _RETRIES = 1.5, 3
_FIRST_ORDER_UPDATES = 10**9  # past these, a digit more would cost a thousand times as much
_WIDENING = 0.2  # of a range, on either side
_ROUGHEST = 3e-3  # of the peak: how badly the user's own cells may resolve the start
_FEWEST_CELLS = 8  # of the coarser grid beside them


def _gap(problem: Problem, fine: Flow, coarse: Flow) -> float:
    """The finer solution's error, if the scheme were of third order: the velocity rule's, and its lowest."""
    gaps = (abs(fine.density(coarse.X, species=name) - coarse.density(species=name)).max() for name in fine.names)
    return max(gaps) / (_REFINEMENT ** (1 if problem.has_kinks else 3) - 1)


def _can_grow(flow: Flow, factor: float) -> bool:
    """Whether a grid with so many times more cells is within the limits. Its steps are shorter too."""
    return flow.masses.size * factor <= LIMITS["grid cells"] and flow._updates * factor**2 <= LIMITS["solver updates"]


def _first(problem: Problem, cells: int | None) -> tuple[Flow, int, float]:
    """A solution, with its cells and its fineness. A grid that is too coarse for the later flow breaks down."""
    if cells and (roughness := problem.roughness(cells)).error > _ROUGHEST:
        raise too_sharp(roughness.place, cells)
    count, retries = (max(_FEWEST_CELLS, int(cells / _REFINEMENT)), 0) if cells else (problem.enough_cells(), _RETRIES)
    for fineness in _REFINEMENT ** np.arange(retries):
        with suppress(Breakdown):
            return problem.solved(int(count * fineness), fineness), int(count * fineness), fineness
    fineness = _REFINEMENT**retries
    return problem.solved(int(count * fineness), fineness), int(count * fineness), fineness


def _refined(problem: Problem, cells: int | None) -> tuple[Flow, float]:
    """The velocities on few cells, then the cells, until each meets the tolerance. Also gives that, as a density."""
    coarse, count, fineness = _first(problem, cells)
    allowed, error = problem.tolerance * coarse.density().max() / 2, 0.0
    while problem.state.velocity_breaks.size:  # two grids at a time, for two threads
        levels = [fineness * _REFINEMENT, fineness * _REFINEMENT**2]
        flows = [coarse, *thread_map(partial(problem.solved, count), levels)]
        errors = [_gap(problem, fine, coarser) for coarser, fine in pairwise(flows)]
        best = int(errors[0] > allowed)
        coarse, fineness, error = flows[best + 1], levels[best], errors[best]
        if error <= allowed or not _can_grow(coarse, _REFINEMENT**4):
            break
    while True:
        count = cells or int(count * _REFINEMENT)
        fine = problem.solved(count, fineness)
        fine = replace(fine, error=error + (gap := _gap(problem, fine, coarse)))
        if cells or gap <= allowed or count > MOST_CELLS or not _can_grow(fine, _REFINEMENT):
            return fine, allowed
        coarse = fine


def _refined_in_both(problem: Problem, cells: int | None) -> tuple[Flow, float]:
    """A force turns detail in X into detail in V, so both are refined together."""
    coarse, count, fineness = _first(problem, cells)
    allowed = problem.tolerance * coarse.density().max() / 2
    while True:
        count, fineness = cells or int(count * _REFINEMENT), fineness * _REFINEMENT
        fine = problem.solved(count, fineness)
        fine = replace(fine, error=_gap(problem, fine, coarse))
        is_spilling = fine._spill > max(allowed, 3 * fine.error) and fine._spill > coarse._spill / 2
        is_hopeless = problem.has_kinks and fine._updates > _FIRST_ORDER_UPDATES
        if cells or is_spilling or is_hopeless or fine.error <= allowed or not _can_grow(fine, _REFINEMENT**2):
            return fine, allowed
        coarse = fine


def _under_force(problem: Problem, cells: int | None) -> tuple[Flow, float]:
    """The ranges grow while rods reach their ends."""
    problem = traps.enclosing(problem)
    for _ in range(_RETRIES):
        flow, allowed = _refined_in_both(problem, cells)
        if flow._spill <= max(allowed, 3 * flow.error):
            break
        problem = traps.widened(problem, problem.domain, problem.state.velocity_breaks, _WIDENING)
    return replace(flow, error=max(flow.error, flow._spill)), allowed


def solve(problem: Problem, cells: int | None = None) -> Flow:
    """With `cells`, the last grid is that one, and its error is only estimated."""
    if problem.boundary == "open" and not problem.force:
        problem = problem.with_margins()
    flow, allowed = (_under_force if problem.force else _refined)(problem, cells)
    if not cells and flow.error > 2 * allowed:
        name = "Navier–Stokes" if problem.diffusive else "Euler"
        mend = "ask for an earlier time, or a looser tolerance" if problem.force else "smooth the initial data"
        if problem.has_kinks:
            mend = "the force has a kink, or presses on a wall; smooth it, or give more cells"
        warn(f"the {name} solution is good only to {flow.error:.0e} on the finest grid: {mend}")
    return replace(flow, _valid=problem.valid)
