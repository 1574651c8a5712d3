"""Long times, many rods, rare events and the front, each against exact numbers."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as Q

import hrsym as hr
from hrsym import Annealed, Fixed, Gas, Law, Line, Maxwell, Mixture, Normal, Poisson, Quenched, Tracer, Uniform
from hrsym.symbols import N, n, t, v, x

WARM = Maxwell(1.3, 0.2)


def law(background, time, a=0.7, digits=None):
    return hr.tracer(Gas(Tracer(0.5, x0=0.25), background, a=a), time, digits)


def power_of_the_error(series, symbol, exact, sizes):
    with mp.workdps(30):
        errors = [abs(mp.mpf(series.subs(symbol, size).evalf(25)) - exact(size)) for size in sizes]
        return float(mp.log(errors[1] / errors[0]) / mp.log(mp.mpf(sizes[1]) / sizes[0]))


@pytest.mark.long
@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize(
    "background",
    [
        lambda: Annealed(5, Normal(1, 2), WARM),
        lambda: Annealed(5, Uniform(-1, 3), Mixture(Fixed(-1), Law(sp.exp(-abs(v - Q(1, 2)))))),  # a kink at v0
        lambda: Quenched([-2, 0.5, 3], Maxwell(1 + x**2 / 9)),
        lambda: Poisson(2 + sp.Heaviside(x - 1) + sp.exp(-(x**2)), WARM),
    ],
)
def test_long_times(background, k):
    series = law(background(), t).asymptotic(k, t, order=2)
    slope = power_of_the_error(series, t, lambda time: law(background(), time, digits=20).cumulant(k), (10000, 20000))
    assert slope == pytest.approx(-3, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("background", "time", "length", "order", "left"),
    [
        (lambda count: Annealed(count, Uniform(-count, 2 * count), WARM), lambda count: 2, lambda count: 0.7, 1, -2),
        (lambda count: Annealed(count, Normal(1, count), WARM), lambda count: 2, lambda count: 0.7, 1, -2),
        (lambda count: Annealed(count, Normal(1, count), WARM), lambda count: count, lambda count: 0.7, 0, -1),
        (
            lambda count: Quenched.from_density(count, Uniform(1, 3), WARM),
            lambda count: 2,
            lambda count: 2 / count,
            4,
            -6,
        ),
    ],
)
def test_many_rods(background, time, length, order, left):
    series = law(background(N), time(N), length(N)).asymptotic(3, N, order)

    def exact(count):
        return law(background(sp.Integer(count)), time(count), length(sp.Integer(count)), digits=22).cumulant(3)

    assert power_of_the_error(series, N, exact, (200, 400)) == pytest.approx(left, abs=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: law(Poisson(2 + sp.cos(x), WARM), t).asymptotic(2, t),
        lambda: law(Annealed(3, Law(1 / (1 + x**2)), WARM), t).asymptotic(2, t),
        lambda: law(Annealed(N, Uniform(0, N), Law(1 / (1 + v**2) ** 2)), 1).asymptotic(2, N, 3),
        lambda: law(Annealed(3, Normal(0, 1), WARM), 2).asymptotic(2, t),
        lambda: law(Quenched.from_density(N, Uniform(1, 1 + N), WARM), 0.3).asymptotic(2, N, 0),
    ],
)
def test_what_has_no_series_is_refused(call):
    with pytest.raises(hr.ModelError):
        call()


@pytest.mark.long
@pytest.mark.parametrize(
    ("populations", "is_closed"),
    [
        ([Poisson(2, WARM), Poisson(1, Fixed(-1))], True),
        ([Poisson(2 * sp.Heaviside(-x), WARM)], True),
        ([Annealed(4, Uniform(-2, 0), WARM), Annealed(6, Uniform(1, 2), WARM)], True),
        ([Annealed(4, Normal(0, 1), WARM), Poisson(1, WARM)], False),
    ],
)
def test_the_rate_function(populations, is_closed):
    gas = Gas(Tracer(0.5), *populations, a=0.7)
    formula = hr.tracer(gas, t).rate(n)
    assert ("theta" not in str(formula)) == is_closed
    assert hr.kernel(formula, n, t)([-3, -0.5], 1.5) == pytest.approx(hr.tracer(gas, 1.5).rate([-3, -0.5]), rel=1e-10)


@pytest.mark.long
def test_a_density_needs_no_assumptions():
    plain, signed = sp.Symbol("phi"), sp.Symbol("phi", positive=True)
    one, other = (law(Annealed(N, Uniform(0, N / phi), WARM), t).asymptotic(2, N) for phi in (plain, signed))
    assert one.subs(plain, signed) == other


def test_the_rate_at_and_beyond_the_ends():
    symbolic, numeric = (law(Annealed(4, Uniform(1, 2), WARM), time) for time in (t, 1.5))
    assert [float(symbolic.rate(k).subs(t, 1.5)) for k in (-1, 0, 4, 5)] == pytest.approx(numeric.rate([-1, 0, 4, 5]))


@pytest.mark.parametrize(("species", "moment"), [("beam", 0), ("rest", 1), (None, 0)])
def test_the_front_tends_to_its_scaling_function(species, moment):
    halves = Poisson(1.5 * sp.Heaviside(-x), Fixed(0.8), name="beam"), Poisson(sp.Heaviside(x), WARM, name="rest")
    gas, gaps = Gas(*halves, a=0.7, geometry=Line(0)), []
    for time in (400, 6400):
        edge = hr.front(gas, time, species="beam")
        position, width = edge
        edges = position + 0.7 * (round(-1.5 * width / 0.7) + np.arange(round(3 * width / 0.7)))
        scaling = edge.scaling((edges[1:] - 0.35 - position) / width, species=species, moment=moment)
        gaps.append(abs(hr.bin_average(gas, edges, time, species=species, moment=moment) - scaling).max())
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.2) and gaps[1] < np.ptp(scaling) / 30
