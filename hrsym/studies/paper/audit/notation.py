"""The paper's symbols, and the generic values at which formulas are compared. None is 1, so no factor can hide."""

import sympy as sp

from hrsym.kernels.nodes import erfc
from hrsym.kernels.types import Expr
from hrsym.model.laws import Law
from hrsym.studies.paper.construction import T, phi, v0
from hrsym.symbols import N, V, X, a, t, v, x, z

sigma, rho0, L, ell = sp.symbols("sigma varrho_0 L ell", positive=True)
k, alpha, u, y, w, drift, Y, z_lo, z_hi = sp.symbols("k alpha u y w U Y z_- z_+", real=True)
i, m, j = sp.symbols("i m j", integer=True)
h, g_below, g_above = sp.Function("h"), sp.Function("g_<"), sp.Function("g_>")

mu, mu_l, mu_r, varphi = (sp.Function(name) for name in ("mu", "mu_l", "mu_r", "varphi"))
# The paper's general laws. Each row's `meanings` make them concrete.
ANY_START, ANY_VELOCITY = Law(mu(x), normalised=True), Law(h(v), normalised=True)

_VALUES = {
    a: "0.7", t: "1.3", T: "1.2", sigma: "1.5", N: 5, X: "1.7", V: "0.4", z: "0.9", x: "0.6", v: "0.3", v0: "0.8",
    rho0: "0.6", phi: "1.1", L: 9, k: "0.45", alpha: "0.35", drift: "0.25", ell: "2.2", z_lo: "-0.7", z_hi: "1.6",
}  # fmt: skip
GENERIC = {symbol: sp.Rational(value) for symbol, value in _VALUES.items()}
FREE_DENSITY = rho0 / (1 - a * rho0)


def at_fixed_na(size: int) -> dict[Expr, Expr]:
    return {N: sp.Integer(size), a: GENERIC[ell] / size}


def bell(at: Expr, variance: Expr) -> Expr:
    return sp.exp(-(at**2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance)


def bell_below(at: Expr, variance: Expr) -> Expr:
    return erfc(-at / sp.sqrt(2 * variance)) / 2


def bell_ramp(at: Expr, variance: Expr) -> Expr:
    """The integral of `bell_below` up to `at`."""
    return at * bell_below(at, variance) + variance * bell(at, variance)


# Maxwell velocities, and the chances that a point from x is below or above z.
THERMAL = {
    g_above: sp.Lambda((z, x), bell_below(x - z, T * t**2)),
    g_below: sp.Lambda((z, x), bell_below(z - x, T * t**2)),
    h: sp.Lambda(u, bell(u, T)),
}
