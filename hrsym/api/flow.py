"""The Navier–Stokes equation, solved from a gas or from any f(X, V), and the entropy of each kind of solution."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hrsym import symbols
from hrsym.api.routes import with_points
from hrsym.errors import ModelError, unknown
from hrsym.hydro import states
from hrsym.hydro.entropy import boltzmann_entropy
from hrsym.hydro.problem import Problem
from hrsym.hydro.solution import BOUNDARIES, Flow
from hrsym.hydro.solver import solve
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array
from hrsym.machine.progress import progress
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.origin import centred
from hrsym.model.space import Line
from hrsym.model.values import by_name, exact, floats, non_negative, positive, real, unknowns, unlabelled, whole
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.snapshot import snapshot

__all__ = ["Flow", "entropy", "navier_stokes"]
_BESIDE = 1e-9  # of a ring


def _number(value: Any, name: str) -> float:
    return real(non_negative(value, name), name)


def _range(value: Any, name: str) -> Array:
    ends = floats(value, name) if value is not None else np.zeros(0)
    if ends.ndim != 1 or ends.size < 2 or not (np.diff(ends) > 0).all():
        raise ModelError(f"{name} = {value} is not a range: give (lo, hi) with lo < hi")
    return ends


def _function(given: Any, name: str, *variables: Any) -> Callable[..., Array]:
    if callable(given) and not hasattr(given, "free_symbols"):
        return lambda *values: np.broadcast_to(np.asarray(given(*values), float), np.broadcast(*values).shape)
    expr = by_name(exact(given, name), *variables)
    if unknowns(expr) - set(variables):
        raise ModelError(f"{name} = {expr} holds other symbols than {variables} of hrsym.symbols: give them values")
    return as_function(expr, *variables)


def _given_state(
    f: Any, velocities: Any, beams: Mapping[Any, Any], domain: Array
) -> tuple[states.State, tuple[str, ...]]:
    components, names, breaks = [], [], np.zeros(0)
    if f is not None:
        continuum, breaks = _function(f, "f", symbols.X, symbols.V), _range(velocities, "velocities")
        components.append(states.Component(0, None, lambda positions, speeds: continuum(positions, speeds[:, None])))
        names.append("continuum")
    for velocity, profile in beams.items():
        components.append(
            states.Component(len(names), real(velocity, "a beam's velocity"), _function(profile, "a beam", symbols.X))
        )
        names.append(f"beam {float(velocity):g}")
    if not components:
        raise ModelError("there is nothing to solve: give a gas, an f(X, V), or beams")
    return states.State(tuple(components), breaks, np.ptp(breaks) / 11 if breaks.size else math.inf, domain), tuple(
        names
    )


def _require_empty_seam(gas: Gas, tolerance: float) -> None:
    """No rod starts across X = 0, so the exact profile has a hole there if it has rods beside it."""
    now, ends = snapshot(gas, exact(0, "t"), gas.anchor, FLOAT), np.array([_BESIDE, 1 - _BESIDE])
    if gas.a and count_spread(now, ends * now.room)[1].max() * now.room > tolerance * int(gas.count):
        raise ModelError(f"the exact start on {gas.geometry} has a sharp hole at X = 0: use start='euler'")


@in_turn
def navier_stokes(
    initial: Any,
    t: Any,
    *,
    a: Any = None,
    domain: Any = None,
    boundary: str | None = None,
    velocities: Any = None,
    beams: Mapping[Any, Any] | None = None,
    start: str = "euler",
    tolerance: float = 1e-4,
    cells: int | None = None,
) -> Flow:
    """Solve the Navier–Stokes equation of hard rods up to time t.

    `initial` is a Gas, which starts from its "euler" or "exact" profile. Or it is f(X, V), a SymPy expression or a
    NumPy function, over the range `velocities`; then `a` and `domain` are needed, and `beams` maps velocities to the
    densities g(X) of δ components. `boundary` is "open", "walls" or "periodic".

    The grid is refined until the estimated error is `tolerance` times the peak density, unless `cells` fixes it.
    """
    time, allowed = _number(t, "t"), real(positive(tolerance, "tolerance"), "tolerance")
    if start not in ("euler", "exact"):
        raise unknown("start", start, ("euler", "exact"))
    if boundary is not None and boundary not in BOUNDARIES:
        raise unknown("boundary", boundary, BOUNDARIES)
    with FLOAT.working(), progress("hrsym"):
        if isinstance(initial, Gas):
            if initial.is_equilibrium:  # its Euler profile is exact
                initial, start = with_points(initial), "euler"
            is_bounded = not initial.on_line and (domain is not None or boundary)
            if a is not None or velocities is not None or beams or is_bounded:
                raise ModelError(
                    "a Gas brings its own a, velocities, beams, and walls or ring: leave those arguments out"
                )
            initial.require_numbers("the Navier–Stokes solver")
            if not initial.is_ballistic:
                raise ModelError(
                    f"the Navier–Stokes equation is that of ballistic rods, not {initial.flight}: "
                    "use method='exact' or 'euler', in density or entropy"
                )
            initial.checked_moment(1, initial.select(None))
            if start == "exact" and initial.on_ring:
                _require_empty_seam(initial, allowed)
            state = states.of_gas(initial, exact(0, "t"), start == "exact", 3 - math.log(min(allowed, 1e-2)))
            a, names = initial.a, initial.names
            if not isinstance(initial.geometry, Line):
                domain, boundary = (0, initial.geometry.L), "periodic" if initial.on_ring else "walls"
            elif domain is None:
                marks = states.of_gas(initial, exact(t, "t"), False, 1).landmarks
                margin = float(a) or np.ptp(marks) / 100 or 1.0
                domain = (marks.min() - margin, marks.max() + margin)
        else:
            state, names = _given_state(initial, velocities, beams or {}, _range(domain, "domain"))
        lo, *_, hi = _range(domain, "domain")
        problem = Problem(state, names, _number(a, "a"), time, (lo, hi), boundary or "open", allowed)
        return solve(problem, None if cells is None else whole(cells, "cells", 12, "grid cells"))


@in_turn
def entropy(gas: Gas, t: Any, method: str = "exact", tolerance: float = 1e-6) -> Any:
    """The Boltzmann entropy −∬ f log[f / (e(1 − aρ))] dX dV of the "exact", "euler" or "navier-stokes" solution."""
    checked_gas(gas).require_numbers("the entropy")
    if method not in ("exact", "euler", "navier-stokes"):
        raise unknown("method", method, ("exact", "euler", "navier-stokes"))
    if (times := unlabelled(t, "t")).ndim:
        return np.array([entropy(gas, time, method=method, tolerance=tolerance) for time in times])
    _number(t, "t")
    if any(p.count is None and (p.is_endless(-1) or p.is_endless(1)) for p in gas.populations):
        raise ModelError("a gas of infinitely many rods has infinite entropy: give a density that decays")
    if gas.is_equilibrium:  # its Euler profile is exact, and stays
        gas, t, method = with_points(gas), 0, "euler"
    if method == "navier-stokes":
        return navier_stokes(gas, t, tolerance=10 * tolerance).entropy()
    # In free flight Euler's solution is the points' own, which by Liouville's theorem keeps its entropy.
    time = non_negative(t, "t") * int(method == "exact" or not gas.is_ballistic)
    with FLOAT.working(), progress("hrsym"):
        return boltzmann_entropy(
            centred(gas)[0], time, method == "exact", real(positive(tolerance, "tolerance"), "tolerance")
        )
