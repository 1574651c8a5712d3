import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import hrsym as hr
from hrsym import Annealed, Box, Fixed, Gas, Line, Maxwell, Normal, Poisson, Quenched, Tracer, Uniform
from hrsym.symbols import a, t

from oracles import relative

SEA = Gas(Tracer(0.8), Poisson(2, Maxwell(1.3, 0.2)), a=0.6)
LATTICE = Gas(Tracer(0.8), Quenched((np.arange(-400, 400) + 0.5) / 2, Maxwell(1.3, 0.2)), a=0.6)
MIXED = Gas(
    Tracer(0.8, name="A"), Tracer(-0.3, x0=1, name="B"), Poisson(1.2, Maxwell(1.3)), Quenched([-1, 0.4, 3], Maxwell(1)),
    Annealed(3, Normal(0, 2), Uniform(-1, 2)), a=0.6,
)  # fmt: skip
WALL = Gas(
    Annealed(150, Uniform(-100, 0), Maxwell(2)), Annealed(150, Uniform(0, 100), Maxwell(0.7)), a=0.6, geometry=Line(0)
)


def crossing_rates(time):
    spread, gap = 1.3**0.5, 0.6
    return [
        2 * time * (side * gap * stats.norm.cdf(side * gap / spread) + spread * stats.norm.pdf(gap / spread))
        for side in (1, -1)
    ]


def test_poisson_background_gives_the_skellam_law():
    law, jumps, (right, left) = hr.tracer(SEA, 7), np.arange(-30, 60), crossing_rates(7)
    assert law.pmf(jumps) == pytest.approx(stats.skellam.pmf(jumps, right, left), rel=1e-10, abs=0)
    assert [law.cumulant(k) for k in (1, 4, 7)] == pytest.approx(
        [5.6 + 0.6 * (right - left), 0.6**4 * (right + left), 0.6**7 * (right - left)]
    )
    assert law.characteristic(0.3) == pytest.approx(law.pmf(jumps) @ np.exp(-0.3j * law.displacement(jumps)))


def test_symbolic_law_has_the_numeric_values():
    law, numbers = hr.tracer(Gas(*SEA.populations, a=a), t), hr.tracer(SEA, 7, digits=25)
    values = {a: sp.Rational(3, 5), t: 7}
    assert relative(law.cumulant(3).subs(values).n(30), numbers.cumulant(3)) < 1e-24
    assert relative(hr.kernel(law.pmf(4), t, digits=25)(7), numbers.pmf(4)) < 1e-24
    assert complex(law.characteristic(0.3).subs(values).n()) == pytest.approx(complex(numbers.characteristic(0.3)))
    assert float(law.edgeworth(9, 2).subs(values)) == pytest.approx(float(numbers.edgeworth(9, 2)))


def test_rates_in_a_uniform_gas():
    rates, (right, left) = hr.tracer_rates(SEA), crossing_rates(1)
    assert rates == pytest.approx(
        [0.8 + 0.6 * 2 * 0.6, 0.36 * (right + left), 0.36 * 2 * np.sqrt(1.3 / np.pi)], rel=1e-11
    )
    assert hr.tracer(LATTICE, 20).cumulant(2) == pytest.approx(20 * rates.quenched, rel=1e-4)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_each_correction_gains_a_power_of_root_t(order):
    errors = []
    for time in (100, 1600):
        law = hr.tracer(SEA, time)
        jumps = np.round(1.2 * time + np.linspace(-3, 3, 61) * law.cumulant(2) ** 0.5 / 0.6)
        errors.append(abs(law.edgeworth(jumps, order) - law.pmf(jumps)).max() / law.pmf(jumps).max())
    assert np.log(errors[0] / errors[1]) / np.log(16) == pytest.approx((order + 1) / 2, abs=0.1)


@pytest.mark.parametrize(("gas", "species"), [
    (MIXED, "B"),
    (Gas(Tracer(1.1, x0=2), Annealed(5, Uniform(0, 4), Maxwell(1.3)), a=0.6, geometry=Box(9)), None),
    (Gas(Tracer(1.1, name="A"), Tracer(-0.4, name="B"), *SEA.populations[1:], a=0.6), "B"),
])  # fmt: skip
def test_tracer_meets_simulation(gas, species):
    assert hr.compare(gas, hr.simulate_tracer(gas, [1.5, 4], samples=200_000, seed=1, species=species))


def test_a_wrong_tracer_law_fails():
    run = hr.simulate_tracer(SEA, 7, samples=200_000, seed=1)
    assert hr.compare(SEA, run)
    assert not hr.compare(Gas(Tracer(0.8), Poisson(2.04, Maxwell(1.3, 0.2)), a=0.6), run)


def test_covariances_meet_simulation():
    run = hr.simulate_tracer(MIXED, [1.5, 4], samples=10**6, seed=1, species="A")
    for first, second, t1, t2 in (("A", "A", 4, 4), ("A", "A", 1.5, 4), ("A", "B", 4, 4), ("A", "B", 4, 1.5)):
        seen = run.sel(tracer=first, other=second, t=t1, t_other=t2)
        exact = hr.tracer_covariance(MIXED, t1, t2, species=(first, second))
        assert abs(exact - seen.covariance) < 4 * seen.covariance_err < 0.02 * exact
    assert hr.tracer_covariance(MIXED, 4, species="A") == pytest.approx(
        hr.tracer(MIXED, 4, species="A").cumulant(2), rel=1e-11
    )


@pytest.mark.parametrize(("gas", "place"), [
    (WALL, 0),
    (Gas(Poisson(2, Maxwell(1.3, 0.2)), a=0.6, geometry=Line(0.5)), 0.5),
    (Gas(Quenched([0, 0.5, 1.5, 2, 4, 4.25], Maxwell(1)), a=0.6), 2.2),
    (Gas(Annealed(5, Uniform(0, 4), Maxwell(1.3)), Quenched([1], Fixed(0.9)), a=0.6, geometry=Box(9)), 3.15),
])  # fmt: skip
def test_crossings_meet_simulation(gas, place):
    run = hr.simulate_crossings(gas, place, 2.5, samples=100_000, seed=1)
    assert hr.compare(gas, run)
    law, seen = hr.crossings(gas, place, 2.5), run.pmf.squeeze().values
    mean = seen @ run.crossed.values
    assert law.cumulant(1) == pytest.approx(mean, abs=4 * (law.cumulant(2) / 1e5) ** 0.5)
    assert law.cumulant(2) == pytest.approx(seen @ (run.crossed.values - mean) ** 2, rel=0.025)


@pytest.mark.parametrize("gas", [SEA, LATTICE])
def test_the_tracers_rate_function_bounds_and_matches_rare_chances(gas):
    law, jumps = hr.tracer(gas, 20), np.array([-200, -110, -60, 110, 160, 290] if gas is SEA else [-85, -40, 90, 135])
    chances, rates = law.pmf(jumps), law.rate(jumps)
    assert chances.min() < 1e-100
    curvature = law.rate(jumps + 1) - 2 * rates + law.rate(jumps - 1)
    assert chances == pytest.approx(np.exp(-rates) * np.sqrt(curvature / (2 * np.pi)), rel=0.02, abs=0)


def test_the_rate_function_in_closed_form_and_at_the_ends():
    right, left = map(mp.mpf, crossing_rates(7))
    s = (40 + mp.sqrt(1600 + 4 * right * left)) / (2 * right)
    assert hr.tracer(SEA, 7).rate(40) == pytest.approx(
        float(40 * mp.log(s) - right * (s - 1) - left * (1 / s - 1)), rel=1e-11
    )
    few = hr.tracer(Gas(Tracer(0.8), Quenched([-1, 2], Maxwell(1)), a=0.6), 3)
    assert few.rate([1, 2]) == pytest.approx([-np.log(few.pmf(1)), np.inf])


@pytest.mark.parametrize("gas", [WALL, Gas(LATTICE.populations[1], a=0.6, geometry=Line(0))])
def test_the_currents_rate_function_follows_rare_chances(gas):
    law, crossed = hr.crossings(gas, 0, 10), np.array([-29, -20, -12, 16, 24, 36])
    chances, rates = law.pmf(crossed), law.rate(crossed)
    assert 0 < chances.min() < (1e-100 if gas is not WALL else 1e-30)
    assert (-np.log(chances) - rates > 0).all()
    assert (-np.log(chances) - rates < 3.5).all()
