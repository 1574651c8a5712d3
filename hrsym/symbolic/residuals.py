"""The derived solutions, put into the hydrodynamic equations."""

from functools import cache

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.machine.turns import in_turn
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbolic.series import abstract
from hrsym.symbols import N, V, a, z

# Counts of free points below z: of those with velocity V, of all, and of all weighted by velocity. The next are
# weighted by |V − W| and by V − W. Each is a list of z-derivatives, so that the algebra is on rational functions.
at_velocity, below, carried, colliding, relative = (
    sp.Function(name)(z) for name in ("Phi", "F^0", "P^0", "R^0", "K^0")
)
_DEPTH = 5  # a count and its first four derivatives
_NAMES = [count.diff(z, k) for count in (at_velocity, below, carried, colliding) for k in range(_DEPTH)]
_SYMBOLS = [sp.Dummy() for _ in _NAMES]
_FIELD = sp.field([a, N, V, *_SYMBOLS], sp.QQ)[0]
_A, _, _V, *_JETS = _FIELD.gens
_OWN, _BELOW, _CARRIED, _COLLIDING = (_JETS[k : k + _DEPTH] for k in range(0, len(_JETS), _DEPTH))
_STRETCH = 1 + _A * _BELOW[1]


def _d_z(expr: Expr) -> Expr:
    return sum(
        expr.diff(jet[k]) * jet[k + 1] for jet in (_OWN, _BELOW, _CARRIED, _COLLIDING) for k in range(_DEPTH - 1)
    )


def _d_position(expr: Expr) -> Expr:
    return _d_z(expr) / _STRETCH


def _d_time(expr: Expr) -> Expr:
    """∂_t at fixed X = z + aF⁰, from the free equations ∂_t Φ = −V Φ′ and ∂_t F⁰ = −P⁰′."""
    free = sum(
        expr.diff(_OWN[k]) * _V * _OWN[k + 1] + expr.diff(_BELOW[k]) * _CARRIED[k + 1] for k in range(_DEPTH - 1)
    )
    return _A * _CARRIED[1] * _d_position(expr) - free


def _rational(expr: Expr, count: Expr) -> Expr:
    """An abstract coefficient, with the density of `count` as its source."""
    return _FIELD(expr.xreplace({sp.Function("f^0")(z): count.diff(z)}).xreplace(dict(zip(_NAMES, _SYMBOLS))))


def _at(expr: Expr, values: dict[Expr, Expr]) -> Expr:
    """A local formula of the equation, for these values of its symbols."""
    return sp.lambdify([a, V, *values], sp.together(expr), [])(_A, _V, *values.values())


def _shown(expr: Expr) -> Expr:
    """The expression in K⁰ = V F⁰ − P⁰, the count weighted by relative velocity, by powers of 1/N."""
    names = dict(zip(_SYMBOLS, _NAMES))
    for k in range(_DEPTH):
        names[_CARRIED[k].as_expr()] = relative.diff(z, k)
    turned = {p.as_expr(): V * f.as_expr() - p.as_expr() for p, f in zip(_CARRIED, _BELOW)}
    top, bottom = sp.fraction(sp.factor(expr.as_expr().xreplace(turned)))
    return sp.Add(*(sp.factor(c * N**k / bottom) for (k,), c in sp.Poly(top, N).terms())).xreplace(names)


_COUNTS = {hydro.value: at_velocity, hydro.rho: below, hydro.momentum: carried}


def _euler_values() -> dict[Expr, Expr]:
    return {name: _rational(abstract("annealed", 0).in_z(0), count) for name, count in _COUNTS.items()}


def euler_residual() -> Expr:
    """The left side of the Euler equation for the mapped free solution: zero."""
    values = _euler_values()
    flux = _at(hydro.effective_velocity() * hydro.value, values)
    return _shown(_d_time(values[hydro.value]) + _d_position(flux))


def normal_mode_residual() -> Expr:
    """∂_t n + V_eff ∂_X n for n = f / (1 − aρ) of the mapped free solution: zero."""
    values = _euler_values()
    normal = values[hydro.value] / (1 - _A * values[hydro.rho])
    return _shown(_d_time(normal) + _at(hydro.effective_velocity(), values) * _d_position(normal))


@cache
def first_order_flux() -> Expr:
    """The 𝒩 with which the 1/N solution of N annealed points does solve ∂_t f + ∂_X (V_eff f) = ∂_X 𝒩."""
    brackets, euler_flux = abstract("annealed", 1).brackets(1), hydro.effective_velocity() * hydro.value

    def cumulative(count: Expr) -> Expr:  # the first-order term is the X-derivative of this
        first, second = (_rational(brackets[m], count) / _STRETCH for m in (1, 2))
        return _A**2 * _d_position(second) - _A * first

    changes = (_at(euler_flux.diff(name), _euler_values()) * _d_position(cumulative(c)) for name, c in _COUNTS.items())
    return _shown(_d_time(cumulative(at_velocity)) + sum(changes))


def navier_stokes_flux() -> Expr:
    """The Navier–Stokes term 𝒩 on the Euler solution."""
    values = _euler_values() | {hydro.rate: _COLLIDING[1] / _STRETCH}
    values |= {hydro.slope: _d_position(values[hydro.value]), hydro.rate_slope: _d_position(values[hydro.rate])}
    return _shown(_at(hydro.diffusive_flux(), values))


@in_turn
def navier_stokes_remainder() -> Expr:
    r"""The flux that the Navier–Stokes term $\mathcal{N}$ misses at order 1/N, for N annealed points.

    It is written at the Euler root z, in the free counts below z: Φ of the points with velocity V, F⁰ of all, and K⁰
    and R⁰ of all weighted by V − W and by `|V − W|`.

    Returns:
        A SymPy expression.

    Example:
        >>> import hrsym as hr
        >>> hr.navier_stokes_remainder().subs(hr.symbols.a, 0)
        0
    """
    return first_order_flux() - navier_stokes_flux()
