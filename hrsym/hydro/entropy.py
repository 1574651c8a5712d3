"""Boltzmann's entropy of a gas's exact or Euler state, on grids that are refined until they hold all its rods."""

import math

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, warn
from hrsym.hydro import states
from hrsym.hydro.solution import entropy_of
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Expr
from hrsym.machine.progress import tick
from hrsym.model.gas import Gas
from hrsym.symbolic.groups import groups

_MOST_CELLS = 4e5
_HOPELESS = 0.01  # a share of the rods: if the finest grid misses more, no error bound is worth giving


def _mean_count(gas: Gas) -> float:
    poisson = (group for group in groups(gas, gas.anchor) if group.count is None)
    starts = (start.integral() for group in poisson for side in group.sides.values() for start in side)
    return float(constant(sp.Add(*starts, *(population.count or 0 for population in gas.populations)), FLOAT))


def boltzmann_entropy(gas: Gas, time: Expr, exact: bool, tolerance: float) -> float:
    state, count = states.of_gas(gas, time, exact, 8 - math.log(tolerance)), _mean_count(gas)
    breaks, history = states.position_breaks(gas, time, state, exact), [math.inf, math.inf]
    for fineness in 1.6 ** np.arange(14):
        tick()
        positions, widths = states.gauss_panels(breaks, np.ptp(breaks) / 6 / fineness)
        if len(history) > 2 and len(positions) * len(state.rows(positions[:1], fineness).speeds) > 4 * _MOST_CELLS:
            break
        rows = state.rows(positions, fineness)
        history.append(found := entropy_of(rows, widths, float(gas.a)))
        missed = abs(rows.masses.sum(axis=0) @ widths - count)
        if max(abs(found - history[-2]), missed) <= tolerance * count:
            return found
        if rows.masses.size > _MOST_CELLS:
            break
    # Each rod that the grid misses would bring the logarithm of its density.
    error = 3 * max(abs(found - before) for before in history[-3:-1]) + missed * (abs(found) / count + 30)
    if not (missed < _HOPELESS * count and error < math.inf):
        raise ModelError(
            "the state is too fine, or its tails too long, for the entropy's grid: ask for an earlier time, or truncate"
        )
    warn(f"the entropy is good only to {error * 1.1:.1e}: the state is too fine in V, or not smooth")
    return found
