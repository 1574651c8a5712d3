"""Expansions of the exact sum, by truncated polynomial arithmetic on cumulants.

The density is ∫dz W(e^D) exp(Σ κ_j D^j / j!) δ(X − z), where D = −a ∂_X moves a rod by its length. Each expansion
keeps some cumulants in the exponent and gives the other terms an order.
"""

from functools import cache

import sympy as sp
from sympy.polys.ring_series import rs_exp, rs_mul

from hrsym.kernels.types import Expr

Operator = dict[int, Expr]  # the coefficients of the powers of D


def kappa(j: int, correction: int = 0) -> Expr:
    """The j-th cumulant of the count, or its Euler–Maclaurin correction of that relative order."""
    return sp.Symbol(f"kappa_{j}" + f"^({correction})" * bool(correction), real=True)


def weight(j: int, correction: int = 0) -> Expr:
    """The j-th moment of the observed weight W, or its correction."""
    return sp.Symbol(f"W_{j}" + f"^({correction})" * bool(correction), real=True)


def _expand(order: int, kappa_orders: dict[int, int], weights: int, corrected: bool = False) -> tuple[Operator, ...]:
    """W·exp(Σ κ_j D^j / j!), order by order. W_j has order j, for j up to `weights`."""
    corrections = [(j, m) for j in range(order + 1) for m in range(1, order - j + 1)] if corrected else []
    in_exponent = [(kappa(j), j, k) for j, k in kappa_orders.items()]
    in_exponent += [(kappa(j + 1, m), j + 1, j + m) for j, m in corrections]
    in_front = [(weight(j), j, j) for j in range(weights + 1)] + [(weight(j, m), j, j + m) for j, m in corrections]
    names = [name for name, _, _ in (*in_exponent, *in_front)]
    ring, small, shift, *generators = sp.ring([sp.Dummy(), sp.Dummy(), *names], sp.QQ)
    generator_of = dict(zip(names, generators))
    taylor = [shift**j / int(sp.factorial(j)) for j in range(order + 3)]
    exponent, observed = (
        sum((generator_of[name] * taylor[j] * small**k for name, j, k in terms), ring.zero)
        for terms in (in_exponent, in_front)
    )
    series = rs_mul(observed, rs_exp(exponent, small, order + 1) if exponent else ring.one, small, order + 1)
    terms: list[dict[int, list[Expr]]] = [{} for _ in range(order + 1)]
    for (k, power, *exponents), coefficient in series.terms():
        monomial = sp.Mul(*(name**exponent for name, exponent in zip(names, exponents)))
        terms[k].setdefault(power, []).append(sp.QQ.to_sympy(coefficient) * monomial)
    return tuple({power: sp.Add(*monomials) for power, monomials in sorted(term.items())} for term in terms)


@cache
def large_n(order: int, corrected: bool = False) -> tuple[Operator, ...]:
    """In 1/N at fixed Na: κ₁ stays in the δ function, and aʲκ_j has order j − 1."""
    return _expand(order, {j: j - 1 for j in range(2, order + 2)}, order, corrected)


@cache
def small_a(order: int) -> tuple[Operator, ...]:
    """In a at fixed N: nothing stays, and aʲκ_j has order j."""
    return _expand(order, {j: j for j in range(1, order + 1)}, order)


@cache
def edgeworth(order: int) -> tuple[Operator, ...]:
    """Around a Gaussian of variance σ², in 1/σ. κ₂ here is only what the Gaussian's variance misses."""
    return _expand(order, {j: j - 2 if j > 2 else 2 for j in range(2, order + 3)}, 0)


variance = sp.Symbol("sigma^2", positive=True)
distance = sp.Symbol("delta", real=True)  # of the count from its mean


@cache
def edgeworth_terms(order: int) -> tuple[Expr, ...]:
    """The Edgeworth series of a count's law, order by order, in `distance`, `variance` and the cumulants."""
    gaussian = sp.exp(-(distance**2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance)
    ratios = [sp.S.One]  # (−∂)^m of the Gaussian, over the Gaussian
    for _ in range(3 * order):
        ratios.append(sp.expand(-ratios[-1].diff(distance) - ratios[-1] * gaussian.diff(distance) / gaussian))
    return tuple(
        gaussian * sp.Add(*(c.xreplace({weight(0): 1}) * ratios[m] for m, c in operator.items()))
        for operator in edgeworth(order)
    )
