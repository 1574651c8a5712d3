"""Undefined functions as laws, and quenched points as a continuum."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from sympy import Rational as Q

import hrsym as hr
from hrsym import Annealed, Gas, Law, Line, Maxwell, Mixture, Normal, Poisson, Quenched, Tracer, Truncated, Uniform
from hrsym.symbols import N, X, a, t, v, x, z

mu, h, phi = sp.symbols("mu h phi", cls=sp.Function)
CONCRETE = {
    mu: lambda y: 3 * sp.exp(-((y - 1) ** 2) / 8),
    h: lambda y: sp.exp(-abs(y - Q(1, 5))),
    phi: lambda y: 2 * sp.exp(-(y**2)),
}


def concrete(formula):
    for function, meaning in CONCRETE.items():
        formula = formula.replace(function, meaning)
    return formula


@pytest.mark.parametrize(
    "call",
    [
        lambda mu, h, phi: hr.density(Gas(Annealed(3, Law(mu(x)), Law(h(v))), a=0.2), 1, 2, moment=1),
        lambda mu, h, phi: hr.density(Gas(Annealed(30, Law(mu(x)), Law(mu(v))), a=0.02), 1, 2, method="series"),
        lambda mu, h, phi: hr.density(Gas(Poisson(phi(x), Maxwell(1)), a=0.02), 1, 0, method="series"),
        lambda mu, h, phi: hr.phase_space(Gas(Poisson(phi(x), Law(h(v))), a=0.2), 1, 0.3, 2),
        lambda mu, h, phi: hr.rod_density(Gas(Quenched([0, 0.4, 1], Law(h(v), (v, -1, 2))), a=0.2), 2, 1, 2),
        lambda mu, h, phi: hr.tracer(Gas(Tracer(0.5), Poisson(phi(x), Law(h(v))), a=0.2), 2).cumulant(3),
        lambda mu, h, phi: hr.density(Gas(Quenched([0, 0.4], Maxwell(mu(x))), a=0.2), 1, 2),
    ],
)
def test_a_concrete_law_can_be_put_in_later(call):
    assert hr.kernel(concrete(call(mu, h, phi)))() == pytest.approx(call(*CONCRETE.values()), rel=1e-11)


def test_a_general_series_can_be_written_out_and_differentiated_first():
    formula = hr.density(Gas(Poisson(phi(x), Maxwell(1)), a=0.02), X, 0, method="series")
    slope = hr.kernel(concrete(formula).diff(X), X)(1)
    assert hr.kernel(concrete(formula.doit().diff(X)), X)(1) == pytest.approx(slope, rel=1e-11)


def test_subs_takes_a_lambda():
    formula = hr.density(Gas(Annealed(3, Law(mu(x)), Maxwell(1)), a=0.2), 1, 2).subs(mu, sp.Lambda(x, CONCRETE[mu](x)))
    assert float(formula) == pytest.approx(hr.density(Gas(Annealed(3, Normal(1, 2), Maxwell(1)), a=0.2), 1, 2))


def test_a_kink_that_is_put_in_later_is_not_differentiated_in_silence():
    formula = hr.density(Gas(Annealed(30, Law(mu(x)), Law(h(v))), a=0.02), 1, 2, method="series")
    with pytest.raises(hr.ModelError, match="jump"):
        hr.kernel(concrete(formula))


def test_the_general_density_is_the_papers():
    gas = Gas(Annealed(N, Law(mu(x), normalised=True), Law(h(v), normalised=True)), a=a)
    assert str(hr.density(gas, X, t)) == (
        "Where(Sum(N*(1 - p(-n*a + X))**(-n + N - 1)*p(-n*a + X)**n*w(-n*a + X)*binomial(N - 1, n), (n, 0, N - 1)), "
        "p(z) = Integral(mu(x)*Integral(h(u), (u, -oo, (-x + z)/t)), (x, -oo, oo)), "
        "w(z) = Integral(h(u)*mu(-u*t + z), (u, -oo, oo)))"
    )


def test_the_caller_of_lambdify_or_of_exported_code_supplies_the_laws(run_c):
    formula = hr.density(Gas(Annealed(20, Law(mu(x)), hr.Fixed(0.3)), a=0.1), X, 2, method="euler")
    right = hr.density(Gas(Annealed(20, Normal(0, 0.5**0.5), hr.Fixed(0.3)), a=0.1), 1.5, 2, method="euler")
    bell, names = lambda y: np.exp(-(y**2)), {}
    assert sp.lambdify(X, formula, [{"mu": bell}, "scipy"])(1.5) == pytest.approx(right, rel=1e-7)
    exec(hr.export(formula, "numpy"), names)
    assert names["f"](1.5, mu=bell) == pytest.approx(right, rel=1e-10)
    source = hr.export(formula, "c") + "double mu(double y) { return exp(-y * y); }"
    assert run_c(source, 'printf("%.17g", f(1.5));') == pytest.approx([right], rel=1e-10)


def test_a_general_gas_has_no_numbers():
    gas = Gas(Annealed(3, Law(mu(x)), Maxwell(1)), a=0.2)
    for call in (lambda: hr.density(gas, 1, 2, digits=20), lambda: hr.simulate(gas, [0, 1], 1, samples=10, seed=1)):
        with pytest.raises(hr.ModelError, match="symbols"):
            call()
    with pytest.raises(hr.ModelError, match="normalised"):
        Law(sp.exp(-(x**2)), normalised=True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (Normal(1, 2), stats.norm(1, 2).cdf),
        (Truncated(Normal(0, 1), 30, sp.oo), stats.truncnorm(30, np.inf).cdf),
        (Law(sp.exp(-(x**4))), stats.gennorm(4).cdf),
        (Law(1 / (1 + x**2)), stats.cauchy.cdf),
        (Mixture((1, Uniform(0, 1)), (2, Uniform(3, 5))), lambda y: np.interp(y, [0, 1, 3, 5], [0, 1 / 3, 1 / 3, 1])),
    ],
)
def test_points_lie_at_the_mid_quantiles(law, cdf):
    points = np.array(Quenched.from_density(400, law, Maxwell(1)).positions, float)
    assert cdf(points) == pytest.approx((np.arange(400) + 0.5) / 400, rel=1e-9)


def test_mid_quantiles_keep_digits_and_symbols():
    with mp.workdps(40):
        last = mp.mpf(Quenched.from_density(4, Normal(0, 1), Maxwell(1), digits=35).positions[-1].n(40))
        assert abs(mp.ncdf(last) - mp.mpf(7) / 8) < 1e-34
    assert Quenched.from_density(2, Uniform(0, a), Maxwell(1)).positions == (a / 4, 3 * a / 4)
    with pytest.raises(hr.ModelError, match="point mass"):
        Quenched.from_density(3, hr.Fixed(0), Maxwell(1))


def test_the_continuum_has_the_papers_variance():
    gas = Gas(Quenched.from_density(N, Law(mu(x)), Law(h(v))), a=a)
    variance = concrete(hr.cumulants(hr.generating_function(gas), 2)[1])
    below = lambda y: stats.laplace.cdf((0.4 - y) / 1.3, 0.2)  # noqa: E731
    right = integrate.quad(lambda y: stats.norm.pdf(y, 1, 2) * below(y) * (1 - below(y)), -30, 30, points=[0.14])[0]
    assert hr.kernel(variance, N, z, t)(7, 0.4, 1.3) == pytest.approx(7 * right, rel=1e-8)


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "anchor", "sizes", "order"),
    [
        pytest.param(Uniform(0, 2), -sp.oo, (20, 40), 3, marks=pytest.mark.long),
        (Law(1 + x, (x, 0, 2)), -sp.oo, (20, 40), 2),
        # The anchor falls at the same place between two points.
        pytest.param(Uniform(0, 2), Q(2, 3), (64, 127), 2, marks=pytest.mark.long),
        (Mixture((1, Uniform(0, 1)), (3, Uniform(1, 2))), -sp.oo, (21, 41), 2),
    ],
)
def test_euler_maclaurin_gives_the_series_its_order(law, anchor, sizes, order):
    def gas(count):
        return Gas(Quenched.from_density(count, law, Maxwell(1.3)), a=2 / sp.sympify(count), geometry=Line(anchor))

    series = hr.kernel(hr.density(gas(N), X, 0.8, method="series", order=order), N, X)
    found = hr.convergence(gas, [0.4, 1.9], 0.8, sizes, approximation=lambda size: series(size, [0.4, 1.9]), digits=14)
    assert found.slope == pytest.approx(-order - 1, abs=0.2)


@pytest.mark.parametrize(
    ("law", "velocity", "order", "cause"),
    [(Normal(0, 1), Maxwell(1), 2, "end"), (Uniform(0, 1), Uniform(-1, 1), 1, "jump")],
)
def test_what_is_no_power_of_n_is_not_left_out_in_silence(law, velocity, order, cause):
    gas = Gas(Quenched.from_density(N, law, velocity), a=a)
    hr.series(gas, order - 1)
    with pytest.warns(hr.AccuracyWarning, match=cause):
        hr.series(gas, order)


def test_a_tracer_among_points_at_quantiles():
    def gas(count):
        return Gas(Tracer(0.5), Quenched.from_density(count, Uniform(-1, 2), Maxwell(1.3)), a=0.3)

    assert hr.kernel(hr.tracer(gas(N), 0.8).pmf(1), N)(4) == pytest.approx(hr.tracer(gas(4), 0.8).pmf(1), rel=1e-11)
    for call in (lambda g: hr.tracer(g, 0.8).cumulant(2), lambda g: hr.tracer_covariance(g, 0.8, 1.1)):
        assert hr.kernel(call(gas(N)), N)(900) == pytest.approx(call(gas(900)), rel=1e-5)
