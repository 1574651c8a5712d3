"""Currents, transport coefficients and entropy."""

from collections.abc import Callable
from itertools import product

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import integral_over
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas
from hrsym.model.pieces import Piece, u
from hrsym.model.populations import Poisson
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbols import V, a, x


def charge(order: int) -> Expr:
    """The symbol of the conserved density q_order."""
    return sp.Symbol(f"q_{order}", real=True)


def averaged(polynomial: Expr) -> Expr:
    """∫ polynomial(V) f dV, in the conserved densities."""
    return sp.Add(*(c * charge(k) for (k,), c in sp.Poly(polynomial, V).terms()))


def euler_current(order: int) -> Expr:
    """∫ V^order V_eff f dV."""
    velocity = hydro.effective_velocity().xreplace({hydro.rho: charge(0), hydro.momentum: charge(1)})
    return sp.factor(averaged(V**order * velocity))


def contact_transfer(order: int) -> dict[tuple[int, int], Expr]:
    """What collisions carry across a rod length, as weights of the pair moments at contact.

    A pair meets at the rate |V − W|, and passes the faster rod's charge forward for the slower one's.
    """
    transfer = sp.Poly((V - hydro.W) * (V**order - hydro.W**order) / 2, V, hydro.W)
    return {powers: c for powers, c in transfer.terms() if c != 0}


def susceptibility(first: int, second: int) -> Expr:
    """The covariance of two charges per length. Free points are Poisson, and each one pushes a·q of charge aside."""
    return averaged((V**first - a * charge(first)) * (V**second - a * charge(second)))


def drude_weight(first: int, second: int) -> Expr:
    """The covariance of the parts of two currents that the charges carry."""
    pulls = [{k: euler_current(order).diff(charge(k)) for k in range(order + 2)} for order in (first, second)]
    return sp.factor(sum(p * r * susceptibility(i, j) for i, p in pulls[0].items() for j, r in pulls[1].items()))


def onsager_integrand(first: int, second: int) -> Expr:
    """The weight of f(V) f(W) for V > W: twice the diffusive current that a unit gradient of a potential drives."""
    driven = {
        hydro.value: 1,
        hydro.slope: V**second,
        hydro.rate: V - hydro.W,
        hydro.rate_slope: (V - hydro.W) * hydro.W**second,
    }
    one_way = 2 * V**first * hydro.diffusive_flux().xreplace(driven | {hydro.rho: charge(0)})
    return sp.factor(one_way - one_way.xreplace({V: hydro.W, hydro.W: V}))


def entropy_density() -> Expr:
    """Boltzmann's count per unit of X and V: f points placed in the free length, in any order, by Stirling."""
    f = hydro.value
    ways = f * sp.log(1 - a * hydro.rho) - (f * sp.log(f) - f)
    return sp.Piecewise((ways, f > 0), (0, True))


def homogeneous(gas: Gas) -> list[Piece]:
    """The pieces of the rods' f(V), for a gas that is the same everywhere."""
    flat = all(isinstance(p, Poisson) and not p.density.has(x) for p in gas.populations)
    if not flat or not gas.is_ballistic or any(population.velocity.depends_on_x for population in gas.populations):
        raise ModelError(f"{gas} is not a homogeneous ballistic gas: give Poisson populations of constant density")
    densities = [population.density for population in gas.populations]
    stretch = 1 + gas.a * sum(densities)
    return [piece.times(d / stretch) for p, d in zip(gas.populations, densities) for piece in p.velocity.pieces]


def _matrix(gas: Gas, size: int, entry: Callable[[int, int], Expr]) -> Expr:
    pieces = homogeneous(gas)
    values = {charge(k): sp.Add(*(piece.integral(u**k) for piece in pieces)) for k in range(2 * size + 1)}
    return sp.ImmutableMatrix(
        size, size, lambda i, j: entry(int(min(i, j)), int(max(i, j))).xreplace(values | {a: gas.a})
    )


def drude_matrix(gas: Gas, size: int) -> Expr:
    return _matrix(gas, size, drude_weight)


def over_ordered(weight: Expr, fast: Piece, slow: Piece) -> Expr:
    """∬ weight(V, W) over V > W. For two Gaussians, taking the gap V − W last gives a closed form."""
    if fast.kind == slow.kind == "normal" and not fast.ends and not slow.ends:
        gap = inner("gap")
        at_gap = readable(slow.integral(weight.xreplace({hydro.W: u, V: u + gap}) * fast.pdf(u + gap)))
        return integral_over(gap, at_gap, sp.S.Zero, sp.oo)
    return fast.integral(slow.integral(weight.xreplace({hydro.W: u}), hi=V).xreplace({V: u}))


def onsager_matrix(gas: Gas, size: int) -> Expr:
    pieces = homogeneous(gas)

    def entry(first: int, second: int) -> Expr:
        scale, weight = onsager_integrand(first, second).as_independent(V, hydro.W, as_Add=False)
        return scale * sp.Add(*(over_ordered(weight, *pair) for pair in product(pieces, repeat=2) if scale != 0))

    return _matrix(gas, size, entry)
