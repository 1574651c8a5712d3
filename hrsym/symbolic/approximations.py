"""The approximate densities of a given gas, as SymPy expressions."""

from collections.abc import Callable

import sympy as sp

from hrsym.kernels.nodes import Integral
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of
from hrsym.model.gas import Gas
from hrsym.symbolic import expansions
from hrsym.symbolic.cumulants import cumulants
from hrsym.symbolic.generating import factors, product, step
from hrsym.symbolic.series import of_gas
from hrsym.symbolic.templates import point
from hrsym.symbols import z

LEAST_VARIANCE = sp.Rational(1, 100)  # of the Gaussian in `edgeworth_law`


def edgeworth_law(
    distance: Expr, kappas: list[Expr], order: int, name: Callable[[str, Expr], Expr] | None = None
) -> Expr:
    """The Edgeworth series of a count at this distance from its mean, given its cumulants from the second on.

    The Gaussian keeps a least variance, or its terms would blow up where the count is nearly certain. From order 2
    on, the series takes that excess back.
    """
    excess = LEAST_VARIANCE * sp.exp(-kappas[0] / LEAST_VARIANCE)
    variance = kappas[0] + excess
    if name:
        excess = name("epsilon", excess)
        distance, variance = name("xi", distance), name("Sigma", kappas[0] + excess)
    values = {expansions.kappa(j): kappa for j, kappa in enumerate(kappas, 2)}
    values |= {expansions.kappa(2): -excess, expansions.variance: variance, expansions.distance: distance}
    return sp.Add(*expansions.edgeworth_terms(order)).xreplace(values)


def _named(name: str, expr: Expr) -> Expr:
    return named(name, expr, z, *[point] * (point in symbols_of(expr)))


def density(
    gas: Gas, position: Expr, time: Expr, method: str, order: int, moment: int, chosen: tuple[int, ...]
) -> Expr:
    y, ends = sp.Dummy("z", real=True), (0, gas.room) if gas.in_box else (-sp.oo, sp.oo)
    if method == "edgeworth":
        all_factors, total = factors(gas, time, gas.anchor, moment, modes=True), sp.S.Zero
        everyone = [named(f"kappa_{j}", k, z) for j, k in enumerate(cumulants(product(all_factors), order + 2), 1)]
        for factor in (factor for factor in all_factors if factor.index in chosen):
            if factor.count is None:  # a Poisson point leaves the others' law as it is
                own_kappas = [0] * (order + 2)
            else:
                own_kappas = cumulants(step(factor.minus, factor.plus), order + 2)
            mean, *others = (total_kappa - kappa for total_kappa, kappa in zip(everyone, own_kappas))
            for side, source in factor.sources.items():
                distance = (position - gas.offset - z) / gas.a - mean - side
                kappas = [_named(f"K_{j}", K) for j, K in enumerate(others, 2)]
                term = source * edgeworth_law(distance, kappas, order, _named) / gas.a
                total += factor.spread.total(term) if factor.spread else (factor.count or 1) * term
        return Integral(total.xreplace({z: y}), (y, *ends))
    series = of_gas(gas, time, max(order, int(method == "gaussian")), moment, chosen, lattice=method == "series")
    if method == "gaussian":
        mean, variance = series.cumulants
        values = {expansions.distance: (position - z) / gas.a - mean, expansions.variance: variance}
        bell = expansions.edgeworth_terms(0)[0].xreplace(values)
        return Integral((series.weights[0] * bell / gas.a).xreplace({z: y}), (y, *ends))
    return series.small_a(position) if method == "small-a" else series.at(position, series.order)
