"""Rods in thermal equilibrium in a potential: the transfer operator, Percus' equation and the local density."""

from functools import cache

import sympy as sp

from hrsym.kernels.nodes import Integral
from hrsym.kernels.types import Expr
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbols import V, X, Y, a

T, mu = sp.Symbol("T", positive=True), sp.Symbol("mu", real=True)
U, left = sp.Function("U", real=True), sp.Function("Xi", positive=True)
log_points = sp.Symbol("ell", real=True)  # the logarithm of the points' density p = ρ/(1 − aρ), which is also P/T


def transfer(weight: Expr, before: Expr) -> Expr:
    """One more rod: the weight of the rows whose last centre is below X, from that of the rows before it."""
    return Integral(weight.xreplace({X: Y}) * before.xreplace({X: Y - a}), (Y, -sp.oo, X))


@cache
def percus_rate() -> Expr:
    """∂_X log Ξ(X). Summed over the number of rods, the transfer is Ξ(X) = 1 + ∫ e^((μ − U)/T) Ξ(Y − a) dY."""
    return sp.powsimp((1 + transfer(sp.exp((mu - U(X)) / T), left(X))).diff(X) / left(X))


@cache
def local_level() -> Expr:
    """(μ − U)/T where the potential varies slowly, so that log Ξ grows as p·X."""
    growth = sp.exp(log_points)
    rate = percus_rate().replace(left, lambda place: sp.exp(growth * place))
    return sp.expand(sp.expand_log(sp.log(growth * sp.exp((mu - U(X)) / T) / rate), force=True))


def local_density() -> Expr:
    """ρ, in `log_points`."""
    return 1 / (a + sp.exp(-log_points))


def thermal_residuals() -> tuple[Expr, Expr]:
    """What the thermal profile leaves of Euler's equation with a force, and of the Navier–Stokes term.

    f = ρ(X)·h(V) with Maxwell's h, and ρ from `local_level`. Its R = ∫|V − W| f dW is ρ times a function of V.
    """
    level_slope = -U(X).diff(X) / T / local_level().diff(log_points)  # of log p along X
    rho, maxwell = local_density(), sp.exp(-(V**2) / (2 * T)) / sp.sqrt(2 * sp.pi * T)
    mean = sp.integrate(V * maxwell, (V, -sp.oo, sp.oo))

    def along(expr: Expr) -> Expr:
        return expr.diff(log_points) * level_slope

    f, rate = rho * maxwell, rho * sp.Function("r")(V)
    local = {hydro.rho: rho, hydro.momentum: rho * mean, hydro.value: f, hydro.force: -U(X).diff(X)}
    local |= {hydro.slope: along(f), hydro.rate: rate, hydro.rate_slope: along(rate)}
    euler = along((hydro.effective_velocity() * hydro.value).xreplace(local)) + hydro.push().xreplace(local).diff(V)
    return sp.simplify(euler), sp.simplify(hydro.diffusive_flux().xreplace(local))
