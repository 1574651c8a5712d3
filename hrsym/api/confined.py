"""Densities where the points are not independent: in a Gibbs state, and in a trap."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hrsym.api.request import as_arrays, from_origin, is_symbolic
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.evaluation import constant
from hrsym.kernels.types import Array, Expr
from hrsym.machine.progress import progress
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.origin import centred_cloud
from hrsym.model.values import checked_digits, non_negative
from hrsym.numeric.averages import averages
from hrsym.numeric.thermal.canonical import transfer
from hrsym.numeric.thermal.local import local_density
from hrsym.numeric.thermal.percus import percus
from hrsym.numeric.thermal.released import released
from hrsym.symbolic.groups import velocity_weight

THERMAL_METHODS = {"percus": percus, "lda": local_density, "euler": local_density, "navier-stokes": local_density}
_NO_MENDING = 1e9  # as an effort: floats are never redone with digits, which cost a whole new mesh


def is_thermal(gas: Gas, time: Expr) -> bool:
    """Whether the rods are in their Gibbs state."""
    return isinstance(gas, Gibbs) and (time == 0 or gas.is_stationary)


def is_on_grid(gas: Gas, time: Expr, method: str) -> bool:
    """Whether a hydrodynamic equation has to be solved step by step."""
    is_mapped = not (gas.is_gibbs or gas.is_trapped) or time == 0
    return not is_thermal(gas, time) and (method == "navier-stokes" or (method == "euler" and not is_mapped))


def require_exact_profile(gas: Gas, time: Expr) -> None:
    if time != 0 and not is_thermal(gas, time):
        gas.require_free_flight()
        if isinstance(gas, Gibbs):
            released(gas, time)


def _weight(gas: Gas, moment: Any, arithmetic: Arithmetic = FLOAT) -> Any:
    """In a Gibbs state, the velocities are independent of the positions."""
    return constant(velocity_weight(gas.populations[0].velocity.pieces, moment), arithmetic)


def _approximation(gas: Gas, time: Expr, method: str) -> Any:
    if not gas.is_gibbs:
        raise ModelError(f"method {method!r} is for a thermal state: give Gibbs(N, potential, T, a=...)")
    if method not in THERMAL_METHODS or not is_thermal(gas, time):
        offered = "'percus', 'lda'" if is_thermal(gas, time) else "'euler', 'navier-stokes'"
        raise ModelError(f"method {method!r} is not derived for this Gibbs gas at t = {time}: use {offered} or 'exact'")
    return THERMAL_METHODS[method](gas)


def _exact(gas: Gibbs, time: Expr, positions: Array, moment: int, rod: int | None, digits: int | None) -> Array:
    if not is_thermal(gas, time):
        gas.require_free_flight()
        if digits:
            raise ModelError("after its release a Gibbs gas is solved in float64: leave digits out")
    gas, origin = centred_cloud(gas)
    positions = from_origin(positions, origin)

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        at = arithmetic.typed(positions[rows])
        if not is_thermal(gas, time):
            return released(gas, time).density(at, moment, range(int(gas.N)) if rod is None else range(rod, rod + 1))
        value, error_scale = transfer(gas, arithmetic).density(at, rod)
        weight = _weight(gas, moment, arithmetic)
        return Estimate(value * weight, error_scale * weight)

    return accurately(compute, len(positions), digits, lambda: _NO_MENDING)


def at_one_time(
    gas: Gas, time: Expr, positions: Array, moment: int, method: str, digits: Any, rod: int | None = None
) -> Array:
    if isinstance(gas, Gibbs) and method == "exact":
        return _exact(gas, time, positions, moment, rod, checked_digits(digits))
    profile = _approximation(gas, time, method)
    if digits:
        raise ModelError(f"method {method!r} is solved in float64 for a Gibbs gas: leave digits out, or use 'exact'")
    with progress("hrsym"):
        return profile(positions.astype(float)) * _weight(gas, moment)


def by_time(gas: Gas, X: Any, t: Any, digits: Any, values: Any) -> Any:
    """`values(time, positions)` for each time, in the shape of the input."""
    if gas.unknowns or is_symbolic([X, t]):
        raise ModelError(f"{gas!r:.60} has this density in numbers, and not as a formula: give the symbols values")
    (positions, times), shape = as_arrays({"X": X, "t": t})
    results = np.zeros(len(positions), object if digits else float)
    for time in dict.fromkeys(times.tolist()):
        results[times == time] = values(non_negative(time, "t"), positions[times == time])
    return results.reshape(shape)[()]


def bin_averages(gas: Gas, edges: Array, time: Expr, moments: Sequence[Any], method: str) -> Array:
    """A row for each moment, or band of velocities."""
    with FLOAT.working(), progress("hrsym"):
        if not isinstance(gas, Gibbs) or method != "exact":
            profile = _approximation(gas, time, method)
            return np.outer([_weight(gas, moment) for moment in moments], averages(profile, edges, profile.landmarks))
        require_exact_profile(gas, time)
        gas, origin = centred_cloud(gas)
        edges = from_origin(edges, origin).astype(float)
        if not is_thermal(gas, time):
            return np.diff([*map(partial(released(gas, time).weight_below, edges), moments)]) / np.diff(edges)
        means = np.diff(transfer(gas, FLOAT).rods_below(edges)) / np.diff(edges)
        return np.outer([_weight(gas, moment) for moment in moments], means)


def phase_space(gas: Gibbs, X: Any, V: Any, t: Any, digits: Any, of_velocity: Any) -> Any:
    """In the Gibbs state. `of_velocity(V)` gives Maxwell's law in numbers."""

    def values(time: Expr, positions: Array) -> Array:
        if not is_thermal(gas, time):
            gas.require_free_flight()
            raise ModelError("the exact f(X, V) of a released Gibbs gas is not derived: use its moments, or euler()")
        return _exact(gas, time, positions, 0, None, checked_digits(digits))

    as_arrays({"X": X, "V": V, "t": t}, symbolic=is_symbolic([X, V, t]))
    rods, law = by_time(gas, X, t, digits, values), of_velocity(V)
    with Arithmetic(digits and digits + 3).working():
        return rods * law
