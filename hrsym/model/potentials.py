"""Potentials: expressions in X, which act on each rod's centre."""

from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from hrsym.errors import ModelError
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Expr
from hrsym.model.space import Ring
from hrsym.model.values import by_name, exact, real
from hrsym.symbols import X

_PROBED_SHARES = np.arange(1, 100) * 0.6180339887 % 1  # of a ring: steps of the golden ratio share no period with it
_SAME_FORCE = 1e-9  # of the largest force there
_BESIDE, _DIGITS = sp.Rational(1, 10**30), 40  # how near a switch the potential is read, on either side, and how finely
_RELATIVE_JUMP, _ABSOLUTE_JUMP = 1e-12, 1e-20  # a greater difference between those two readings is a jump


def checked_potential(given: Any) -> Expr:
    potential = by_name(exact(0 if given is None else given, "potential"), X)
    if any(str(symbol) in ("x", "t") for symbol in potential.free_symbols):
        raise ModelError(f"potential = {potential} holds x or t: write it in a rod's position X, constant in time")
    if potential.has(sp.oo, -sp.oo):
        raise ModelError(f"potential = {potential} is infinite somewhere: for a wall, use a Box")
    return potential


def for_floats(potential: Expr) -> Expr:
    """Without its constant. A polynomial that was multiplied out far from X = 0 is written about its roots' centre."""
    is_expanded = potential.is_polynomial(X) and not any(power.base.is_Add for power in potential.atoms(sp.Pow))
    if is_expanded and potential.free_symbols == {X} and (polynomial := sp.Poly(potential, X)).degree() > 1:
        shifted = polynomial.shift(centre := -polynomial.all_coeffs()[1] / polynomial.LC() / polynomial.degree())
        powers = [(power, factor) for (power,), factor in shifted.terms() if power]
        leading, degree = polynomial.LC(), polynomial.degree()
        if all(abs(factor / leading) < abs(centre / 2) ** (degree - power) for power, factor in powers[1:]):
            potential = sp.Add(*(factor * (X - centre) ** power for power, factor in powers))
    return potential.as_independent(X, as_Add=True)[1]


def force_of(potential: Expr) -> Expr:
    """−U′(X). A potential that jumps has none."""
    force = -potential.diff(X)
    if force.has(sp.DiracDelta, sp.floor, sp.ceiling) or any(map(_is_unknown, force.atoms(sp.Derivative))):
        raise ModelError(f"potential = {potential} has no finite force: smooth its jumps, or use a Box")
    for switch in (test for cases in potential.atoms(sp.Piecewise) for test in cases.atoms(Relational)):
        for place in sp.solve(switch.lhs - switch.rhs, X) if not potential.free_symbols - {X} else ():
            below, above = (potential.subs(X, place + side * _BESIDE).n(_DIGITS) for side in (-1, 1))
            if abs(above - below) > _RELATIVE_JUMP * (abs(above) + abs(below)) + _ABSOLUTE_JUMP:
                raise ModelError(f"potential = {potential} has no finite force at {place}: smooth it, or use a Box")
    return force


def _is_unknown(derivative: Expr) -> bool:
    """SymPy leaves the derivative of a staircase standing, as it does that of an undefined function."""
    return not isinstance(derivative.expr, sp.core.function.AppliedUndef)


def require_periodic(potential: Expr, ring: Ring) -> None:
    length = real(ring.L, "L")
    here, there = as_function(force_of(potential), X)(length * np.add.outer([0, 1], _PROBED_SHARES))
    if abs(there - here).max() > _SAME_FORCE * abs(here).max():
        raise ModelError(f"the force of the potential {potential} does not repeat around {ring}: give it the period L")
