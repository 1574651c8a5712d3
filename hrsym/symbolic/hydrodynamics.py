"""The Euler equation of generalised hydrodynamics and its Navier–Stokes term."""

from functools import cache
from typing import Any

import sympy as sp

from hrsym.kernels.finish import finished
from hrsym.kernels.types import Expr, Number
from hrsym.machine.turns import in_turn
from hrsym.model.potentials import checked_potential, force_of
from hrsym.symbols import V, X, a, t

W = sp.Symbol("W", real=True)
f = sp.Function("f")
rho, momentum = sp.symbols("rho j", real=True)  # ∫f dW and ∫W f dW
value, slope = sp.symbols("f f_X", real=True)  # f and ∂f/∂X at V
rate, rate_slope = sp.symbols("R R_X", real=True)  # ∫|V − W| f dW and its X-derivative
force = sp.Symbol("F", real=True)  # −U′(X)


@cache
def effective_velocity() -> Expr:
    """V, plus a for each net crossing. The points are denser than the rods by 1/(1 − aρ)."""
    crossings = V * rho - momentum
    return sp.factor(V + a * crossings / (1 - a * rho))


def diffusive_flux() -> Expr:
    """The Navier–Stokes term 𝒩 of Boldrighini and Suhov, and of Doyon and Spohn, as arXiv:2407.17067 quotes it."""
    return a**2 * (rate * slope - value * rate_slope) / (2 * (1 - a * rho))


def local_flux(diffusive: Expr = 1) -> Expr:
    """The flux of f at one velocity. The solver's kernel is generated from this."""
    return effective_velocity() * value - diffusive * diffusive_flux()


def push() -> Expr:
    """The flux of f along V. A force acts on each rod's centre, and collisions only exchange velocities."""
    return force * value


def _local_values(density: Expr, velocity: Expr, beam: tuple[Expr, Expr] | None = None) -> dict[Expr, Expr]:
    """The local symbols for a density at a velocity, among f(X, W, t) and a beam (its velocity, its density)."""

    def total(weight: Expr, order: int = 0) -> Expr:
        spread = sp.Integral(weight * f(X, W, t).diff(X, order), (W, -sp.oo, sp.oo))
        return spread + (weight.subs(W, beam[0]) * beam[1].diff(X, order) if beam else 0)

    gap = sp.Abs(velocity - W)
    values = {rho: total(sp.S.One), momentum: total(W), rate: total(gap), rate_slope: total(gap, 1)}
    return values | {V: velocity, value: density, slope: density.diff(X)}


def _equation(density: Expr, values: dict[Expr, Expr], diffusive: bool, potential: Any = None) -> Expr:
    advection = sp.Derivative((effective_velocity() * value).xreplace(values), X)
    pushed = push().xreplace(values | {force: force_of(checked_potential(potential))}).diff(V)
    diffusion = sp.Derivative(diffusive_flux().xreplace(values), X) if diffusive else 0
    return finished(sp.Eq(density.diff(t) + advection + pushed, diffusion))


@in_turn
def euler_equation(potential: Number | None = None) -> Expr:
    r"""Euler's equation of generalised hydrodynamics, for f(X, V, t):

    $$\partial_t f + \partial_X (V_\mathrm{eff} f) - U' \partial_V f = 0, \qquad V_\mathrm{eff} = \frac{V - a q_1}{1 - a
    q_0}.$$

    Args:
        potential: U, an expression in `X` that acts on each rod's centre.

    Returns:
        A SymPy equation.

    Example:
        >>> import hrsym as hr
        >>> hr.euler_equation().rhs
        0
    """
    return _equation(f(X, V, t), _local_values(f(X, V, t), V), False, potential)


@in_turn
def navier_stokes_equation(potential: Number | None = None) -> Expr:
    r"""Euler's equation with $\partial_X \mathcal{N}$ on its right side, where

    $$\mathcal{N} = \frac{a^2}{2 (1 - a q_0)} \int |V - W| \left(f(W)\, \partial_X f(V) - f(V)\, \partial_X f(W)\right)
    dW.$$

    Args:
        potential: U, an expression in `X` that acts on each rod's centre.

    Returns:
        A SymPy equation.

    Example:
        >>> import hrsym as hr
        >>> hr.navier_stokes_equation().lhs == hr.euler_equation().lhs
        True
    """
    return _equation(f(X, V, t), _local_values(f(X, V, t), V), True, potential)


@in_turn
def split_equations() -> tuple[Expr, Expr]:
    r"""The Navier–Stokes equations of a beam and its background, in $g(X, t)\, \delta(V - V_0) + f(X, V, t)$.

    Returns:
        Two SymPy equations: for g, and for f.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> beam, background = hr.split_equations()
        >>> beam.lhs.has(sp.Function("g"))
        True
    """
    beam = sp.Symbol("V_0", real=True), sp.Function("g")(X, t)
    special = _equation(beam[1], _local_values(beam[1], beam[0], beam), True)
    return special, _equation(f(X, V, t), _local_values(f(X, V, t), V, beam), True)
