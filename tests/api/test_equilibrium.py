"""Equilibrium on the line, and the tagged rod."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import hrsym as hr
from hrsym import Below, Brownian, Equilibrium, Fixed, Gas, Maxwell, Mixture, Position, Ring, Velocity
from hrsym.kernels.accuracy import good_to
from hrsym.symbols import v

GAS = Equilibrium(0.8, Maxwell(1.5), a=0.7)
DRIFTING = Equilibrium(0.8, Maxwell(1.5, drift=0.4), a=0.7)
DIFFUSING = Equilibrium(0.8, Maxwell(1.5, drift=0.4), a=0.7, flight=Brownian(0.3))
BEAMS = Equilibrium(0.8, Mixture((1, Fixed(1.1)), (2, Fixed(-0.6))), a=0.7)
P = 20 / 11
rho, a, T, D, t, k = sp.symbols("rho a T D t k", positive=True)


@pytest.mark.parametrize("filled", [0.2, 0.9])
@pytest.mark.parametrize("options", [{}, {"flight": Brownian(0.3)}, {"geometry": Ring(7)}], ids=str)
def test_it_is_flat_and_stationary_in_theory_and_in_simulation(filled, options):
    gas = Equilibrium(sp.Rational(str(filled)) / sp.Rational(7, 10), Maxwell(1.5, 0.4), a=0.7, **options)
    run = hr.simulate(gas, np.linspace(-1.5, 2, 15), [0, 0.2, 1.5], samples=20_000, seed=1)
    comparison = hr.compare(gas, run)
    assert comparison
    assert comparison.theory.sel(moment=2).values == pytest.approx(filled / 0.7 * 1.66, rel=1e-12)
    assert not hr.compare(gas.anchored, run.isel(t=0))

    # The two parts of the mixture are not flat, so their sum tests it.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    for place, time in ((0.3, 0.4), (-1.1, 0.9)):
        covered = weights @ hr.density(gas.tagged, place + 0.35 * (1 + nodes), time) / 2
        mixed = (1 - filled) * hr.density(gas.anchored, place, time) + filled * covered
        assert mixed == pytest.approx(filled / 0.7, rel=1e-9)


def test_a_count_at_one_time_has_the_law_of_a_renewal_process():
    """At least j rods lie in (0, X) with the chance ρ ∫ P(y + (j − 1 gaps) < X) P(gap > y) dy."""

    def at_least(j):
        def term(y):
            others = stats.gamma.cdf(3.2 - y - 0.7 * (j - 1), j - 1, scale=1 / P) if j > 1 else 1
            return 0.8 * others * min(1, np.exp(-P * (y - 0.7)))

        return integrate.quad(term, 0, 3.2 - 0.7 * (j - 1), points=[0.7] if j < 5 else None, epsrel=1e-13)[0]

    expected = -np.diff([1, *map(at_least, range(1, 6)), 0])
    law = hr.distribution(GAS, Below(5.2, 4) - Below(2, 4))
    assert law.pmf(range(6)) == pytest.approx(expected, rel=1e-10)
    assert law.cdf(2) == pytest.approx(expected[:3].sum(), rel=1e-10)
    assert law.cumulant(3) == pytest.approx(expected @ (np.arange(6) - 2.56) ** 3, rel=1e-9)
    assert expected[5] < np.exp(-law.rate(5)) < 1


def test_the_rods_beside_the_origin():
    """The first lies in the gap that covers the origin, which is biased by its length."""
    places = np.array([0.3, 1.2, 4])
    expected = 0.8 * np.minimum(1, np.exp(-P * (places - 0.7)))
    assert hr.distribution(GAS, Position(1, 0)).pdf(places) == pytest.approx(expected, rel=1e-11)
    assert hr.distribution(GAS, Position(0, 0)).pdf(-places) == pytest.approx(expected, rel=1e-11)
    assert hr.distribution(GAS, Position(0, 0)).cdf(-0.3) == pytest.approx(1 - 0.24, rel=1e-11)
    assert hr.distribution(GAS, Position(1, 0) - Position(0, 0)).pdf(1.2) == pytest.approx(
        0.8 * 1.2 * P * np.exp(-P / 2)
    )
    assert hr.cumulant(GAS, Position(1, 0)) == pytest.approx(0.4 * (1.25**2 + 1 / P**2), rel=1e-11)


@pytest.mark.long
@pytest.mark.parametrize(
    ("gas", "observables", "order"),
    [
        (DRIFTING, [Below(1, 2, moment=1), Below(-1, 1)], 2),
        (DIFFUSING, [Below(1, 2, moment=2) - Below(0.5, 0, moment=2)], 2),
        (BEAMS, [Below(1, 2, moment=1), Below(1, 2)], 2),
        (DRIFTING, [Below(1, 2)], 4),
        (DRIFTING, [Position(1, 0), Velocity(0, 0.5)], 2),
        (DRIFTING.tagged, [Position(1, 1), Position(-2, 2), Velocity(1, 0)], 2),
        (DIFFUSING.tagged, [Position(2, 3) - Position(1, 1)], 4),
        (DRIFTING.quenched(25), [Position(1, 1), Velocity(1, 0)], 2),
    ],
)
def test_observables_meet_simulation_and_not_at_another_rod_length(gas, observables, order):
    run = hr.measure(gas, observables, samples=10**5, seed=1, order=order)
    assert hr.compare(gas, run)
    if gas.is_equilibrium:
        assert not hr.compare(Equilibrium(0.8, gas.velocity, a=0.6, flight=gas.flight), run)


def test_pairs_and_crossings_meet_simulation():
    assert hr.compare(DRIFTING, hr.simulate_pairs(DRIFTING, [0, 0.5, 1, 1.5], 2, (1, 1), samples=10**5, seed=1))
    assert hr.compare(DRIFTING, hr.simulate_crossings(DRIFTING, 3, [0.5, 2], samples=10**5, seed=1))


@pytest.mark.long
@pytest.mark.parametrize(("gas", "moments"), [(DRIFTING, (0, 0)), (DRIFTING, (1, 2)), (DIFFUSING, (1, 1))])
def test_the_structure_factor_is_the_fourier_transform_of_the_correlation(gas, moments):
    places = np.arange(-220, 221) * 0.1
    with good_to(1e-10):
        correlation = hr.correlation(gas, 3, 3 + places, 1, 1.9, moments=moments)
    expected = 0.1 * correlation @ np.exp(-1j * np.outer(places, [0, 1.3])) / 0.8
    assert hr.structure_factor(gas, [0, 1.3], 0.9, moments) == pytest.approx(expected, abs=2e-5)


def test_the_structure_factor_of_points_and_of_two_beams():
    points = Equilibrium(0.8, hr.Uniform(-1, 2), a=0)
    assert hr.structure_factor(points, 1.3, 0.7) == pytest.approx(np.exp(-0.455j) * np.sinc(1.365 / np.pi))
    assert hr.spectrum(points, -1.3, [-2, 2]) == pytest.approx([2 * np.pi / 3.9, 0])
    # Two velocities give two damped oscillations, so any four equal steps in time obey one recurrence.
    values = hr.structure_factor(BEAMS, 1.3, np.arange(5) * 0.25)
    assert (
        abs(np.linalg.det([values[:3], values[1:4], values[2:]]))
        < 1e-15
        < abs(np.linalg.det([values[:2], values[1:3]]))
    )


@pytest.mark.parametrize(("gas", "moments"), [(DRIFTING, (0, 1)), (BEAMS, (0, 0))])
def test_the_spectrum_is_the_transform_in_time(gas, moments):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times, omega = 6 * (1 + nodes), np.array([-1.5, 0.4])
    with good_to(1e-10):
        expected = (
            12 * (weights * hr.structure_factor(gas, 3.1, times, moments) @ np.exp(1j * np.outer(times, omega))).real
        )
    assert hr.spectrum(gas, 3.1, omega, moments) == pytest.approx(expected, rel=1e-7)


@pytest.mark.long
def test_the_spectrum_of_walks_is_the_transform_in_time_and_has_a_formula():
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots, omega = (np.arange(14)[:, None] + (1 + nodes) / 2).ravel() / 2, np.array([0, 2, 9])
    with good_to(1e-13):
        terms = np.tile(weights, 14) * roots * hr.structure_factor(DIFFUSING, 4.1, roots**2)
    expected = terms @ np.cos(np.outer(roots**2, omega))
    assert hr.spectrum(DIFFUSING, 4.1, omega) == pytest.approx(expected, rel=1e-10)
    assert hr.kernel(hr.spectrum(DIFFUSING, k, t), k, t)(4.1, 2) == pytest.approx(expected[1], rel=1e-10)
    assert hr.spectrum(Equilibrium(0.8, Maxwell(1.5), a=0.7, flight=Brownian(0.3)), 4.1, 2, (0, 1)) == 0


@pytest.mark.long
@pytest.mark.parametrize("density", [0.45, 0.7692])
def test_at_first_the_chance_of_a_crossing_is_the_flux(density):
    """The place is swept only by a rod that starts in a thin layer beside it."""
    gas, time = Equilibrium(density, Maxwell(2.2), a=1.3), 1e-10
    flux = density * np.sqrt(2.2 / (2 * np.pi))
    assert hr.crossings(gas, 0, time).pmf([-1, 1]) == pytest.approx(flux * time, rel=1e-5, abs=0)


def test_the_pressure_of_a_cold_sea_is_sommerfelds():
    gas = Equilibrium(0.8, hr.Law(1 / (1 + sp.exp(10**4 * ((v - 3) ** 2 - 1)))), a=0.7)
    assert hr.pressure(gas) == pytest.approx(P / 3 * (1 + (np.pi / 10**4) ** 2 / 6), rel=1e-11)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*good only to")
@pytest.mark.parametrize(
    "law", [hr.Law(sp.exp(-v) / sp.sqrt(v), (v, 0, sp.oo)), hr.Law(1 / sp.sqrt(4 - v**2), (v, -2, 2))], ids=str
)
def test_the_autocorrelation_of_a_singular_law_is_the_curvature_of_the_variance(law):
    gas, times = Equilibrium(0.8, law, a=0.7).tagged, 0.6 + 0.01 * np.arange(-2, 3)
    variances = [hr.cumulant(gas, *[Position(1, time)] * 2) for time in times.round(2)]
    curvature = np.dot([-1, 16, -30, 16, -1], variances) / 12e-4
    assert hr.cumulant(gas, Velocity(1, 0), Velocity(1, 0.6)) == pytest.approx(curvature / 2, rel=1e-6)


def test_a_count_on_the_front_of_a_singular_law():
    """The values are a Skellam sum, with a quadrature over the covering rod."""
    still, moving = (Equilibrium(0.9, hr.Law(1 / sp.sqrt(v - lo), (v, lo, lo + 2)), a=0.65) for lo in (0, -sp.S.Half))
    assert hr.crossings(still, 0, 1.7).pmf(1) == pytest.approx(0.5852896439298834, rel=1e-11)
    assert hr.distribution(moving, Below(1.1, 1.7)).pmf(0) == pytest.approx(0.32897996665112816, rel=1e-11)


def test_a_change_of_units_changes_no_digit():
    unit = 10**6
    large = Equilibrium(sp.Rational(4, 5 * unit), Maxwell(1.5 * unit**2), a=7 * unit // 10).tagged
    pair = Velocity(1, 0), Velocity(1, 0.9)
    assert hr.cumulant(large, *pair) == pytest.approx(unit**2 * hr.cumulant(GAS.tagged, *pair), rel=1e-11)


def test_formulas_agree_with_the_textbook_and_with_numbers():
    general, values = Equilibrium(rho, Maxwell(T), a=a), (0.8, 0.7, 1.5, 1.3, 0.3)
    assert sp.simplify(hr.pressure(general) - rho * T / (1 - a * rho)) == 0
    assert sp.simplify(hr.structure_factor(general, 0, t) - (1 - a * rho) ** 2) == 0
    assert hr.pressure(DRIFTING) == pytest.approx(P * 1.5)
    assert hr.pair_correlation(GAS, [-0.7, 0.69, 0.7]) == pytest.approx([P / 0.8, 0, P / 0.8])
    for formula, number in (
        (hr.structure_factor(general, k, t, (1, 1)), hr.structure_factor(GAS, 1.3, 0.3, (1, 1))),
        (hr.pair_density(general, 0, k, t), 0.8 * P * np.exp(-0.6 * P)),
        (hr.cumulant(general, Below(k, t, moment=1)), -0.3 * P * 1.5),
    ):
        assert hr.kernel(formula, rho, a, T, k, t)(*values) == pytest.approx(number, rel=1e-11)


@pytest.mark.long
def test_formulas_with_endless_sums_agree_with_numbers():
    """The last is an integral of double sums. Their terms fall as 1/j!, and are cut off here."""
    for formula, number in (
        (hr.correlation(GAS, 0, k, 0, t, moments=(1, 1)), hr.correlation(GAS, 0, 1.3, 0, 0.3, moments=(1, 1))),
        (hr.distribution(GAS, Position(1, t)).pdf(k), hr.distribution(GAS, Position(1, 0.3)).pdf(1.3)),
        (
            hr.distribution(GAS, Below(k, t)).pmf(1).xreplace({sp.oo: sp.Integer(30)}),
            hr.distribution(GAS, Below(1.3, 0.3)).pmf(1),
        ),
    ):
        assert hr.kernel(formula, k, t)(1.3, 0.3) == pytest.approx(number, rel=1e-10)


def test_the_series_of_a_count_gains_an_order():
    gaps = [
        [
            hr.cumulant(GAS, *own, method="series", order=order) / hr.cumulant(GAS, *own) - 1
            for own in ([Below(0.3 * time, time)] * 2 for time in (20, 40))
        ]
        for order in (0, 1)
    ]
    assert [np.log2(early / late) for early, late in gaps] == pytest.approx([1, 2], abs=0.1)


def test_the_law_of_the_tagged_rod_is_a_sum_of_bessel_functions():
    """It is below z if the net number of points that have crossed z, itself included, is at least one."""
    scaled = np.array([-1.5, 0.2, 4]) / (3 * 1.5**0.5)
    up, down = (3 * 1.5**0.5 * P * (stats.norm.pdf(y) + y * stats.norm.cdf(y)) for y in (scaled, -scaled))
    expected = stats.skellam.sf(0, up, down) + special.ndtr(scaled) * stats.skellam.pmf(0, up, down)
    assert hr.distribution(GAS.tagged, Position(1, 3)).cdf([-1.5, 0.2, 4]) == pytest.approx(expected, rel=1e-10)


@pytest.mark.long
def test_two_rods_at_two_times_agree_with_the_double_integral():
    """Two halves of the background hide the gas's stationarity."""
    half = hr.Poisson(GAS.point_density / 2, Maxwell(1.5))
    split = Gas(GAS.tagged.populations[0], half, half, a=0.7, geometry=hr.Line(0), flight=Brownian(0.3))
    pair = Position(1, 0.4), Position(3, 0.9)
    assert hr.cumulant(DIFFUSING.tagged, *pair) == pytest.approx(hr.cumulant(split, *pair), rel=1e-9)


def test_the_classic_laws_come_out_of_the_series():
    p, variance = rho / (1 - a * rho), [Position(1, t)] * 2
    flying, walking = (Equilibrium(rho, Maxwell(T), a=a, **own).tagged for own in ({}, {"flight": Brownian(D)}))
    tail = hr.asymptotic(
        Equilibrium(sp.Rational(10, 17), Maxwell(1), a=0.7).tagged, Velocity(1, 0), Velocity(1, t), order=3
    )
    for found, expected in (
        (hr.asymptotic(flying, *variance, order=-1), 2 * sp.sqrt(T / (2 * sp.pi)) / p * t),
        (tail, (5 / (2 * sp.pi) - 1) / (sp.sqrt(2 * sp.pi) * t**3)),
        (hr.asymptotic(walking, *variance, order=-1), 2 / p * sp.sqrt(D * t / sp.pi)),
        (hr.asymptotic(walking, *variance, order=-1, quenched=True), 2 / p * sp.sqrt(D * t / sp.pi / 2)),
    ):
        assert sp.simplify(found.doit() - expected) == 0


SKEWED = Equilibrium(0.8, Mixture((2, Maxwell(0.5)), (1, Maxwell(1, drift=1.5))), a=0.7)


@pytest.mark.long
@pytest.mark.parametrize(
    ("gas", "observables", "order", "power"),
    [
        (GAS, lambda t: [Position(1, t)] * 2, 1, 2),
        (SKEWED, lambda t: [Position(3, t)] * 3, 0, 1),
        (SKEWED, lambda t: [Position(1, t), Position(-1, 2 * t)], 0, 1),
        (SKEWED, lambda t: [Velocity(1, 0), Position(2, t)], 1, 2),
        (DIFFUSING, lambda t: [Position(1, t * t)] * 2, 0, 1),
    ],
)
def test_the_series_at_long_times_errs_by_its_next_power(gas, observables, order, power):
    early, late = (
        hr.cumulant(gas.tagged, *observables(time)) - hr.asymptotic(gas.tagged, *observables(time), order=order)
        for time in (30, 60)
    )
    assert np.log2(early / late) == pytest.approx(power, abs=0.1)


def test_evenly_spaced_rods_have_no_further_corrections():
    for observables in ([Position(3, 8)] * 2, [Position(-1, 8)] * 3, [Position(3, 8)]):
        series = hr.asymptotic(SKEWED.tagged, *observables, order=0, quenched=True)
        assert hr.cumulant(SKEWED.quenched(180), *observables) == pytest.approx(series, rel=1e-7)


def test_two_times_among_evenly_spaced_rods():
    """The Brownian form is the commonly quoted one. A waterbag's is held against the rods' counts, point by point."""
    walking, p = Equilibrium(rho, Maxwell(T), a=a, flight=Brownian(D)).tagged, rho / (1 - a * rho)
    found = hr.asymptotic(walking, Position(1, t), Position(3, t + k), order=-1, quenched=True)
    assert sp.simplify(found - sp.sqrt(D / sp.pi) * (sp.sqrt(2 * t + k) - sp.sqrt(k)) / p) == 0

    early, late = (stats.uniform.cdf(np.arange(-2000, 2001) / P, -1.5 * time, 3 * time) for time in (200, 450))
    flying = Equilibrium(0.8, hr.Uniform(-1, 2), a=0.7).tagged
    found = hr.asymptotic(flying, Position(1, 450), Position(1, 200), order=-1, quenched=True)
    assert found == pytest.approx((np.minimum(early, late) - early * late).sum() / P**2, rel=1e-5)


def test_the_series_at_long_times_warns_of_distant_rods_and_knows_a_velocitys_law():
    with pytest.warns(hr.AccuracyWarning, match="59 apart"):
        hr.asymptotic(GAS.tagged, Position(1, 10), Position(60, 10))
    assert hr.asymptotic(DRIFTING.tagged, Velocity(2, t), Velocity(2, t)) == sp.Rational(3, 2)


@pytest.mark.long
@pytest.mark.parametrize(("gas", "moments"), [(DRIFTING, (0, 0)), (DRIFTING, (1, 1)), (DIFFUSING, (1, 2))])
def test_each_order_of_the_correlations_series_gains_a_power(gas, moments):
    sizes = np.array([30, 60])
    arguments = gas, 2, 2 + 1.3 * sizes, 1, 1 + sizes ** (1 if gas.is_ballistic else 2)
    with good_to(1e-10):
        exact = hr.correlation(*arguments, moments=moments)
        for order in range(3):
            early, late = hr.correlation(*arguments, moments=moments, method="series", order=order) / exact - 1
            assert np.log2(early / late) == pytest.approx(order + 1, abs=0.1)


@pytest.mark.long
def test_the_correlations_series_has_a_formula():
    formula, number = (hr.correlation(GAS, 0, *at, moments=(1, 1), method="series") for at in ((k, 0, t), (32, 0, 40)))
    assert hr.kernel(formula, k, t)(32, 40) == pytest.approx(number, rel=1e-10)
    exact, euler = (hr.correlation(GAS, 0, 32, 0, 40, moments=(1, 1), method=own) for own in ("exact", "euler"))
    assert abs(number - exact) < abs(euler - exact) / 5


def test_it_has_certificates_and_a_flow():
    for gas in (DRIFTING, Equilibrium(0.8, Maxwell(1.5, drift=0.4), a=0.7, geometry=Ring(5))):
        (ball,) = hr.density(gas, [0], 2, moment=2, certified=True, digits=30)
        assert (1000 * ball).contains(1328) and ball.rad() < 1e-29
        assert hr.navier_stokes(gas, 0.3, start="exact").density([0, 0.4]) == pytest.approx(0.8, rel=1e-5)


def test_the_structure_factor_at_negative_and_at_late_times():
    before, after = hr.structure_factor(DRIFTING, 1.3, [-0.4, 0.4], (0, 1))
    assert before == pytest.approx(after.conjugate()) and abs(after.imag) > 0.01
    with pytest.warns(hr.AccuracyWarning, match="more digits"):
        assert hr.structure_factor(Equilibrium(0.9, Maxwell(2), a=0.6), 1, 40) == 0
    assert hr.structure_factor(Equilibrium(0.9, Maxwell(2), a=0.6, flight=Brownian(1)), 1, 0.4, (0, 1)) == 0


def test_the_connected_correlations_formula_can_be_simplified():
    formula = sp.simplify(hr.correlation(GAS, 0, k, 1))
    assert hr.kernel(formula, k)(1.2) == pytest.approx(0.8 * P * np.exp(-P / 2) - 0.64, rel=1e-11)


def test_the_pair_correlation_needs_nothing_of_the_velocities():
    gas = Equilibrium(0.8, hr.Law(1 / (1 + v**2)), a=0.7)
    assert hr.pair_correlation(gas, 1.2) == pytest.approx(P / 0.8 * np.exp(-P / 2), rel=1e-11)


def test_a_law_with_a_kink_at_its_mean_has_only_the_leading_term():
    gas = Equilibrium(0.8, hr.Law(sp.exp(-2 * abs(v))), a=0.7).tagged
    assert hr.asymptotic(gas, *[Position(1, 7)] * 2, order=-1, digits=20) == pytest.approx(mp.mpf("1.925"))
    with pytest.raises(hr.ModelError, match="kink"):
        hr.asymptotic(gas, *[Position(1, 7)] * 2)


@pytest.mark.parametrize("gas", [GAS, GAS.tagged, Equilibrium(3 / 7, Maxwell(1.5), a=0.7, geometry=Ring(7))], ids=repr)
def test_it_is_stored_whole_and_resumes(gas, tmp_path):
    for own in (gas, *[gas.tagged] * gas.on_ring) if gas.is_equilibrium else (gas,):
        run = hr.simulate(own, [0, 1, 2], 1, samples=100, seed=1, checkpoint=tmp_path / f"{own.is_equilibrium}.npz")
        hr.save(run, tmp_path / "run.nc")
        assert hr.gas_of(hr.load(tmp_path / "run.nc")) == own == pickle.loads(pickle.dumps(own))
    assert GAS.anchored != GAS == eval(repr(GAS), {name: getattr(hr, name) for name in hr.__all__})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Equilibrium(2, Maxwell(1), a=0.5), "do not fit"),
        (lambda: Equilibrium(0, Maxwell(1), a=0.5), "not positive"),
        (lambda: Equilibrium(1, Maxwell(1 + hr.symbols.x**2), a=0.5), "depends on x"),
        (lambda: Equilibrium(1, Maxwell(1), a=0.5, geometry=hr.Box(5)), "walls"),
        (lambda: Equilibrium(1, Maxwell(1), a=0.5, geometry=hr.Line(2)), "counts from X = 0"),
        (lambda: Equilibrium(1, Maxwell(1), a=0.5, geometry=Ring(5.5)), "whole number"),
        (lambda: GAS.quenched(), "how many rods"),
        (lambda: hr.pressure(DIFFUSING), "no momentum"),
        (lambda: hr.structure_factor(GAS.anchored, 1), "defined in equilibrium"),
        (lambda: hr.spectrum(GAS, 0, 1), "δ functions"),
        (lambda: hr.structure_factor(GAS, 1e7, 1), "oscillations"),
        (lambda: hr.generating_function(GAS), "mixture"),
        (lambda: hr.series(GAS, 1), "mixture"),
        (lambda: hr.entropy(GAS, 1), "infinite entropy"),
        (lambda: hr.cumulant(GAS.quenched, Position(1, 1)), "call it"),
        (lambda: hr.distribution(BEAMS.tagged, Position(1, 1)).pmf(1.1), "jump of cdf"),
        (lambda: hr.asymptotic(GAS.tagged, Position(1, t), Position(2, t), quenched=True), "order=-1"),
        (lambda: hr.tracer(GAS, 1), "tagged"),
        (lambda: hr.rod_density(GAS, 1, 0, 1), "Position"),
        (lambda: hr.asymptotic(GAS, Position(1, t)), "tagged"),
        (lambda: hr.asymptotic(GAS.tagged, Position(1, t), Position(1, k)), "known order"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(hr.ModelError, match=message):
        call()
