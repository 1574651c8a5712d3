"""Every call that can return a formula, as a function of its parameters: symbols give the formula, numbers a number."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import sympy as sp
from sympy import Rational as Q

import hrsym as hr
from hrsym import Annealed, Box, Brownian, Fixed, Gas, Law, Line, Maxwell, Normal, Poisson, Quenched, Tracer, Uniform
from hrsym.symbols import s, v, x, z

# They have no assumptions, and the names of variables that hrsym uses inside.
SYMBOLS = SimpleNamespace(X=sp.Symbol("x"), t=sp.Symbol("tau"), a=sp.Symbol("u"), T=sp.Symbol("k"), N=sp.Symbol("n"))
NUMBERS = SimpleNamespace(X=Q(13, 10), t=Q(4, 5), a=Q(3, 10), T=Q(6, 5), N=sp.Integer(3))
VALUES = {symbol: getattr(NUMBERS, name) for name, symbol in vars(SYMBOLS).items()}


class Call(NamedTuple):
    """`number` is a second route, for a call that gives only formulas. A `quick` one runs with the tests."""

    formula: Callable
    number: Callable | None = None
    quick: bool = False

    def expected(self, **changes):
        return complex((self.number or self.formula)(SimpleNamespace(**vars(NUMBERS) | changes)))


def cloud(p, **options):
    return Gas(Annealed(p.N, Normal(0, Q(3, 2)), Maxwell(p.T, Q(1, 5))), a=p.a, **options)


def mixture(p):
    starts, speeds = hr.Mixture(Normal(-1, 1), Uniform(0, 2)), hr.Mixture(Maxwell(p.T), Maxwell(2, 1))
    return Gas(Annealed(p.N, starts, speeds), a=p.a)


def boxed(p, velocity=Maxwell):
    return Gas(Annealed(p.N, Uniform(0, 1), velocity(p.T)), a=p.a, geometry=Box(4))


def wall(p):
    beam = Poisson(2 * sp.Heaviside(-x), Fixed(Q(19, 10)), name="beam")
    return Gas(beam, Poisson(2 * sp.Heaviside(x), Maxwell(p.T), name="rest"), a=p.a, geometry=Line(0))


def fluid(p):
    return hr.Equilibrium(Q(6, 5), Maxwell(p.T), a=p.a)


def own_law(p):
    return Gas(Annealed(p.N, Normal(0, 1), Law(sp.exp(-(v**4) / p.T))), a=p.a)


def points(p, count):
    return Gas(Quenched([Q(k * k, 20) for k in range(count)], Maxwell(p.T)), a=p.a)


def lattice(p):
    return Gas(Quenched.from_density(p.N, Uniform(0, 2), Maxwell(p.T)), a=p.a)


def thermal(p, tracer=True):
    return Gas(*[Tracer(Q(1, 2))] * tracer, Poisson(Q(7, 5), Maxwell(p.T)), a=p.a)


def tracer(p, background=None):
    return hr.tracer(Gas(Tracer(Q(1, 2)), background, a=p.a) if background else thermal(p), p.t)


def two_sided(p):
    return tracer(p, Annealed(p.N, Uniform(-1, 2), Maxwell(p.T)))


def at(formula, p):
    return formula.subs({z: p.X, s: Q(7, 10)})


def free(p, **options):
    return hr.density(Gas(*cloud(p).populations, a=0), p.X, p.t, **options)


def chance(p):
    """To be below X, in the cloud."""
    return sp.erfc((p.t / 5 - p.X) / sp.sqrt(2 * (Q(9, 4) + p.T * p.t**2))) / 2


def by_method(method, gas=cloud, quick=False, **options):
    return Call(lambda p: hr.density(gas(p), p.X, p.t, method=method, **options), quick=quick)


def series(p):
    return hr.series(cloud(p), 1, t=p.t)


def first_order(p, position=None):
    values = (hr.density(cloud(p), position or p.X, p.t, method="series", order=order) for order in (1, 0))
    return next(values) - next(values)


CALLS = {
    "density": by_method("exact", quick=True),
    "euler": by_method("euler", quick=True),
    "series": by_method("series", quick=True, moment=1),
    **{method: by_method(method) for method in ("gaussian", "edgeworth", "small-a")},
    "mixture": by_method("exact", mixture),
    "mixture, series": by_method("series", mixture),
    "box": by_method("exact", boxed, quick=True),
    "box, euler": by_method("euler", boxed),
    "box, images": by_method("exact", lambda p: boxed(p, lambda T: Uniform(-T, 1))),
    "wall": by_method("exact", wall, species="beam"),
    "wall, euler": by_method("euler", wall, species="rest"),
    "brownian": by_method("exact", lambda p: cloud(p, flight=Brownian(p.T))),
    "anchored": by_method("exact", lambda p: cloud(p, geometry=Line(Q(1, 3)))),
    "own law": by_method("exact", own_law),
    "own law, euler": by_method("euler", own_law),
    "quenched": by_method("exact", lambda p: points(p, 3)),
    "many quenched": by_method("exact", lambda p: points(p, 9)),
    "from_density": by_method("exact", lattice),
    "phase_space": Call(lambda p: hr.phase_space(cloud(p), p.X, Q(2, 5), p.t)),
    "rod_density": Call(lambda p: hr.rod_density(cloud(p), 2, p.X, p.t)),
    "pair_density": Call(lambda p: hr.pair_density(cloud(p), Q(1, 5), p.X, p.t)),
    "correlation": Call(lambda p: hr.correlation(cloud(p), Q(1, 5), p.X, p.t, moments=(0, 1))),
    "stationary_density": Call(lambda p: hr.stationary_density(boxed(p), p.X)),
    "current": Call(lambda p: hr.current(cloud(p), p.X, p.t, moment=1, method="euler")),
    "correlation at two times": Call(lambda p: hr.correlation(cloud(p), Q(1, 5), p.X, p.t, 2 * p.t)),
    "correlation, series": Call(lambda p: hr.correlation(cloud(p), Q(1, 5), p.X, p.t, 2 * p.t, method="series")),
    "current, series": Call(lambda p: hr.current(cloud(p), p.X, p.t, moment=1, method="series")),
    "current, exact": Call(lambda p: hr.current(cloud(p), p.X, p.t, moment=1, method="exact")),
    "mean of a charge": Call(lambda p: hr.cumulant(cloud(p), hr.Below(p.X, p.t, moment=1))),
    "covariance of counts": Call(lambda p: hr.cumulant(cloud(p), hr.Below(p.X, p.t), hr.Below(1, 2 * p.t))),
    "variance in a box": Call(lambda p: hr.cumulant(boxed(p), *[hr.Below(p.X, p.t)] * 2)),
    "variance of a position": Call(lambda p: hr.cumulant(cloud(p), *[hr.Position(2, p.t)] * 2, method="series")),
    "law of a count": Call(lambda p: hr.distribution(cloud(p), hr.Below(p.X, p.t)).pmf(2)),
    "law of a position": Call(lambda p: hr.distribution(cloud(p), hr.Position(2, p.t)).cdf(p.X)),
    "pressure": Call(lambda p: hr.pressure(fluid(p))),
    "pair_correlation": Call(lambda p: hr.pair_correlation(fluid(p), p.X)),
    "structure_factor": Call(lambda p: hr.structure_factor(fluid(p), p.X, p.t)),
    "spectrum": Call(lambda p: hr.spectrum(fluid(p), p.X, p.t)),
    "tagged rod at long times": Call(lambda p: hr.asymptotic(fluid(p).tagged, *[hr.Position(2, 40 * p.t)] * 2)),
    "front: position": Call(lambda p: hr.front(wall(p), p.t, species="beam").position),
    "front: width": Call(lambda p: hr.front(wall(p), p.t, species="beam").width),
    "front: scaling": Call(lambda p: hr.front(wall(p), p.t, species="beam").scaling(p.X, species="rest")),
    "pmf": Call(lambda p: tracer(p).pmf(1)),
    "pmf, annealed": Call(lambda p: two_sided(p).pmf(1)),
    "displacement": Call(lambda p: tracer(p).displacement(2)),
    "cumulant": Call(lambda p: tracer(p).cumulant(2), quick=True),
    "characteristic": Call(lambda p: two_sided(p).characteristic(p.X), quick=True),
    "edgeworth of a tracer": Call(lambda p: tracer(p).edgeworth(p.X, 1)),
    "rate": Call(lambda p: tracer(p).rate(p.X)),
    "rate, annealed": Call(lambda p: two_sided(p).rate(p.X)),
    "rate, quenched": Call(lambda p: tracer(p, Quenched([-1, 1, 2], Maxwell(p.T))).rate(p.X)),
    "asymptotic": Call(lambda p: tracer(p).asymptotic(2, p.t), lambda p: tracer(p).cumulant(2)),
    "tracer's generating function": Call(
        lambda p: at(tracer(p).generating_function, p),
        lambda p: sum(tracer(p).pmf(n) * 0.7**n for n in range(-30, 30)),
    ),
    "tracer_covariance": Call(lambda p: hr.tracer_covariance(thermal(p), p.t, 2 * p.t)),
    "tracer_rates": Call(lambda p: hr.tracer_rates(thermal(p)).quenched),
    "drude_weights": Call(lambda p: hr.drude_weights(thermal(p, False))[2, 2]),
    "onsager_matrix": Call(lambda p: hr.onsager_matrix(thermal(p, False))[1, 1]),
    "generating_function": Call(
        lambda p: at(hr.generating_function(cloud(p), p.t), p), lambda p: (1 - Q(3, 10) * chance(p)) ** p.N
    ),
    "observed_weight": Call(
        lambda p: at(hr.observed_weight(cloud(p), p.t), p), lambda p: free(p) / (1 - Q(3, 10) * chance(p))
    ),
    "cumulants": Call(
        lambda p: at(hr.cumulants(hr.generating_function(cloud(p), p.t), 2)[1], p),
        lambda p: p.N * chance(p) * (1 - chance(p)),
    ),
    "moments": Call(
        lambda p: at(hr.moments(hr.observed_weight(cloud(p), p.t), 1)[1], p), lambda p: -free(p) * chance(p)
    ),
    "Series.at": Call(lambda p: series(p).at(p.X), by_method("series").formula),
    "Series.small_a": Call(lambda p: series(p).small_a(p.X), by_method("small-a").formula),
    "Series.term": Call(lambda p: series(p).term(1).subs(hr.symbols.X, p.X), first_order),
    "Series.expr": Call(lambda p: series(p).expr.subs(hr.symbols.X, p.X), by_method("series").formula),
    "Series.in_z": Call(lambda p: at(series(p).in_z(1), p), lambda p: first_order(p, p.X + p.a * p.N * chance(p))),
    "Series.root": Call(lambda p: series(p).root(p.X + p.a * p.N * chance(p)), lambda p: p.X),
    "Series.stretch": Call(lambda p: at(series(p).stretch, p), lambda p: 1 + p.a * free(p)),
    "Series.brackets": Call(lambda p: at(series(p).brackets(1)[1], p), lambda p: -free(p) * chance(p)),
}
