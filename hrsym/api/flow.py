"""Euler's and the Navier–Stokes equation, solved on a grid from a gas or from any f(X, V)."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from hrsym import symbols
from hrsym.api.routes import with_points
from hrsym.errors import ModelError, recorded_warnings, unknown, warn
from hrsym.hydro import states
from hrsym.hydro.problem import Problem
from hrsym.hydro.solution import BOUNDARIES, Flow
from hrsym.hydro.solver import solve
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.survey import as_function
from hrsym.kernels.switches import switches
from hrsym.kernels.types import Array, Expr, Floats, Number, Numbers
from hrsym.machine.progress import progress
from hrsym.machine.turns import in_turn
from hrsym.model.flights import Ballistic
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.potentials import checked_potential, for_floats, force_of
from hrsym.model.space import Line
from hrsym.model.values import by_name, exact, floats, non_negative, positive, real, unknowns, whole
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.snapshot import snapshot_of

__all__ = ["Flow", "euler", "navier_stokes"]
_BESIDE = 1e-9  # of a ring
_WIDTHS_IN_A_RANGE = 11  # a user's range of velocities is taken to span so many of its narrowest feature
_SPARE_DEPTH, _LOOSEST = 3, 1e-2  # velocities are kept to so many e-folds below the tolerance, or below this one
_FORCE_PROBES, _SEAM = 1001, 1e-3  # so much of its peak a force may jump where a periodic domain closes
_FEWEST_CELLS = 12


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
    width = np.ptp(breaks) / _WIDTHS_IN_A_RANGE if breaks.size else math.inf
    return states.State(tuple(components), breaks, width, domain), tuple(names)


def _require_empty_seam(gas: Gas, tolerance: float) -> None:
    """No rod starts across X = 0, so the exact profile has a hole there if it has rods beside it."""
    snapshot, ends = snapshot_of(gas, exact(0, "t"), gas.anchor, FLOAT), np.array([_BESIDE, 1 - _BESIDE])
    if gas.a and count_spread(snapshot, ends * snapshot.room).slope.max() * snapshot.room > tolerance * int(gas.count):
        raise ModelError(f"the exact start on {gas.geometry} has a sharp hole at X = 0: use start='euler'")


def _start_of(gas: Gas, is_exact: bool, tolerance: float) -> states.State:
    gas.require_numbers("the solver")
    if not isinstance(gas.flight, Ballistic):
        mend = "simulate" if gas.is_gibbs else "use method='exact' or 'euler', in density or entropy"
        raise ModelError(f"the equation on a grid is that of ballistic rods, not {gas.flight}: {mend}")
    gas.checked_moment(1, gas.select(None))
    depth = _SPARE_DEPTH - math.log(min(tolerance, _LOOSEST))
    if isinstance(gas, Gibbs):
        return states.of_gibbs(gas, is_exact, depth)
    if gas.has_legs and gas.is_endless:
        raise ModelError("under a force the solver needs finitely many rods: let the density decay")
    if is_exact and gas.on_ring:
        _require_empty_seam(gas, tolerance)
    return states.of_gas(gas, exact(0, "t"), is_exact, depth)


def _domain_of(gas: Gas, state: states.State, t: Any) -> tuple[float, float]:
    """On the line: where the rods are at time t, or where they start if that alone is known."""
    is_mapped = gas.is_ballistic and not gas.is_gibbs
    landmarks = states.of_gas(gas, exact(t, "t"), False, 1).landmarks if is_mapped else state.landmarks
    margin = float(gas.a) or np.ptp(landmarks) / 100 or 1.0
    return landmarks.min() - margin, landmarks.max() + margin


def _require_closed(force: Callable[[Array], Array], lo: float, hi: float) -> None:
    """A periodic domain's ends meet, and no grid would resolve a jump of the force there."""
    forces = force(np.linspace(lo, hi, _FORCE_PROBES)) + 0.0  # without a negative zero
    if abs(forces[-1] - forces[0]) > _SEAM * abs(forces).max():
        raise ModelError(
            f"the force is {forces[0]:.6g} at X = {lo:g} and {forces[-1]:.6g} at X = {hi:g}, where the periodic domain "
            "closes: give the potential the domain's period, or use boundary='walls'"
        )


def _solved(
    initial: Any,
    t: Any,
    a: Any,
    domain: Any,
    boundary: str | None,
    velocities: Any,
    beams: Mapping[Any, Any] | None,
    potential: Any,
    start: str,
    tolerance: float,
    cells: int | None,
    *,
    diffusive: bool,
) -> Flow:
    """Euler's equation is the Navier–Stokes equation without its `diffusive` term."""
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
            if a is not None or velocities is not None or beams or potential is not None or is_bounded:
                raise ModelError(
                    "a Gas brings its own a, velocities, beams, potential, and walls or ring: leave those arguments out"
                )
            state, potential = _start_of(initial, start == "exact", allowed), initial.potential_in_flight
            a, names = initial.a, initial.names
            if not isinstance(initial.geometry, Line):
                domain, boundary = (0, initial.geometry.L), "periodic" if initial.on_ring else "walls"
            elif domain is None or potential != 0:
                domain = _domain_of(initial, state, t)
        else:
            state, names = _given_state(initial, velocities, beams or {}, _range(domain, "domain"))
        (lo, *_, hi), force = _range(domain, "domain"), force_of(for_floats(checked_potential(potential)))
        pushing = _function(force, "the force", symbols.X) if force != 0 else None
        has_kinks = force != 0 and (boundary == "walls" or bool(switches(force)))
        if pushing and boundary == "periodic" and not has_kinks:
            _require_closed(pushing, lo, hi)
        problem = Problem(
            state,
            names,
            a=_number(a, "a"),
            time=time,
            domain=(lo, hi),
            boundary=boundary or "open",
            tolerance=allowed,
            diffusive=diffusive,
            force=pushing,
            has_kinks=has_kinks,
        )
        return solve(problem, None if cells is None else whole(cells, "cells", _FEWEST_CELLS, "grid cells"))


@in_turn
def navier_stokes(
    initial: Gas | Expr | Callable[[Floats, Floats], Floats],
    t: Number,
    *,
    a: Number | None = None,
    domain: Numbers | None = None,
    boundary: str | None = None,
    velocities: Numbers | None = None,
    beams: Mapping[Number, Number | Callable[[Floats], Floats]] | None = None,
    potential: Number | None = None,
    start: str = "euler",
    tolerance: float = 1e-4,
    cells: int | None = None,
) -> Flow:
    r"""Solve `navier_stokes_equation`,
    $\partial_t f + \partial_X (V_\mathrm{eff} f) - U' \partial_V f = \partial_X \mathcal{N}$, on a grid.

    Args:
        initial: A gas, or f(X, V) as a SymPy expression or a NumPy function. The start must be smooth.
        t: The time to reach.
        a: For an f, the length of a rod.
        domain: The range `(lo, hi)` of X. An f needs it.
        boundary: `"open"`, `"walls"` or `"periodic"`.
        velocities: For an f, the range `(lo, hi)` of V.
        beams: For an f, velocities with the densities g(X) of their δ components.
        potential: For an f, an expression in `X`. A gas brings its own.
        start: For a gas, whether it starts from its `"euler"` or its `"exact"` profile.
        tolerance: The grid is refined until the estimated error is this share of the peak density.
        cells: A number of cells in X, in place of that refinement.

    Returns:
        A flow with `.density`, `.bin_average`, `.entropy` and `.error`.

    Example:
        >>> import numpy as np
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> from hrsym.symbols import V, X
        >>> f = (0.5 + 0.2 * sp.sin(X)) * sp.exp(-(V**2) / 2) / sp.sqrt(2 * sp.pi)
        >>> flow = hr.navier_stokes(f, t=1, a=0.6, domain=(0, 2 * np.pi), boundary="periodic", velocities=(-6, 6))
        >>> print(f"{flow.density(1):.3f} {flow.density().mean():.3f}")
        0.565 0.500
    """
    return _solved(
        initial, t, a, domain, boundary, velocities, beams, potential, start, tolerance, cells, diffusive=True
    )


@in_turn
def euler(
    initial: Gas | Expr | Callable[[Floats, Floats], Floats],
    t: Number,
    *,
    a: Number | None = None,
    domain: Numbers | None = None,
    boundary: str | None = None,
    velocities: Numbers | None = None,
    beams: Mapping[Number, Number | Callable[[Floats], Floats]] | None = None,
    potential: Number | None = None,
    start: str = "euler",
    tolerance: float = 1e-4,
    cells: int | None = None,
) -> Flow:
    r"""Solve `euler_equation`, $\partial_t f + \partial_X (V_\mathrm{eff} f) - U' \partial_V f = 0$, on a grid.

    A trap needs this. Without one, `density(method="euler")` has the solution in closed form.

    Args:
        initial: A gas, or f(X, V). This and all the rest are as for `navier_stokes`.
        t: The time to reach.
        a: For an f, the length of a rod.
        domain: The range of X.
        boundary: `"open"`, `"walls"` or `"periodic"`.
        velocities: For an f, the range of V.
        beams: For an f, its δ components.
        potential: For an f, an expression in `X`.
        start: For a gas, `"euler"` or `"exact"`.
        tolerance: The error that is allowed, as a share of the peak density.
        cells: A fixed number of cells.

    Returns:
        A flow with `.density`, `.bin_average`, `.entropy` and `.error`.

    Example:
        >>> import hrsym as hr
        >>> from hrsym.symbols import X
        >>> gas = hr.Gibbs(50, X**2 / 2, T=1, a=0.04, flight=hr.Ballistic(X**2))
        >>> flow = hr.euler(gas, t=1, tolerance=1e-3)
        >>> print(f"{flow.density(0.5):.1f}", flow.error < 0.02)
        14.6 True
    """
    return _solved(
        initial, t, a, domain, boundary, velocities, beams, potential, start, tolerance, cells, diffusive=False
    )


@lru_cache(maxsize=8)
def _whole_flow(gas: Gas, time: Any, method: str, tolerance: float) -> tuple[Flow, list[warnings.WarningMessage]]:
    with recorded_warnings() as caught:
        return (euler if method == "euler" else navier_stokes)(gas, time, tolerance=tolerance), caught


def flow_of(gas: Gas, time: Any, method: str, places: Array = None, tolerance: float = 1e-4) -> Flow:
    """The solution that a method of `density` stands for. In free flight it need only hold around these places."""
    gas.require_numbers("the solver")
    if places is None or gas.has_legs or gas.is_gibbs or not gas.on_line:
        flow, caught = _whole_flow(gas, time, method, tolerance)
        for warning in caught:
            warn(str(warning.message), warning.category)
        return flow
    margin = float(gas.a) or float(np.ptp(places)) / 1000 or abs(float(places[0])) / 1000 or 1.0
    return navier_stokes(gas, time, domain=(places.min() - margin, places.max() + margin), tolerance=tolerance)
