"""A gas that starts from given positions and velocities."""

import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym.symbols import X, t

POINTS, SPEEDS = [2.3, 0.4, 1.1], [-0.9, 1.7, 0.35]
BATH = hr.Annealed(3, hr.Uniform(0.2, 3), hr.Maxwell(1.3), name="bath")


@pytest.mark.long
@pytest.mark.parametrize("geometry", [hr.Line(), hr.Line(-1), hr.Box(2100)], ids=str)
def test_theory_and_simulation_follow_the_real_rods(geometry, tmp_path):
    rng, edges = np.random.default_rng(3), np.linspace(-30.01, 2130.01, 73)
    centres, speeds = rng.permutation(np.arange(2000) + 2 + rng.uniform(0, 0.3, 2000)), rng.normal(0, 1.3, 2000)
    gas = hr.gas_from_rods(centres, speeds, a=0.7, geometry=geometry)
    places, carried = hr.collide(centres, speeds, 6.5, a=0.7, geometry=geometry)
    hr.save(hr.simulate(gas, edges, 6.5, samples=3, seed=1), tmp_path / "run.nc")
    assert hr.gas_of(run := hr.load(tmp_path / "run.nc")) == gas
    for moment in range(3):
        right = np.histogram(places, edges, weights=carried**moment)[0] / np.diff(edges)
        assert hr.bin_average(gas, edges, 6.5, moment) == pytest.approx(right, abs=1e-12)
        assert run.q.sel(moment=moment).values.ravel() == pytest.approx(right, abs=1e-12)
    assert hr.compare(gas, run)


def test_rods_that_touch_are_counted():
    gas = hr.gas_from_rods([0.2, 0.9, 1.6], [0.5, 0.5, 0.5], a=0.7)
    assert hr.bin_average(gas, [1, 1.5, 2, 3], 2) == pytest.approx([2, 2, 1])


def test_a_rod_on_a_decimal_edge_is_in_the_bin_above():
    rng, edges = np.random.default_rng(2), np.linspace(-3, 9, 121)
    for _ in range(20):
        tenths = np.cumsum(rng.integers(4, 9, 8)) - 20
        gas, right = hr.gas_from_rods(tenths / 10, [0.3] * 8, a=0.3), np.bincount(tenths + 36, minlength=120) * 10
        assert hr.bin_average(gas, edges, 2) == pytest.approx(right)
        assert hr.simulate(gas, edges, 2, samples=2, seed=1, moments=0).q.values.ravel() == pytest.approx(right)


QUESTIONS = {
    "density": lambda gas: hr.density(gas, [1.2, 3.3], 0.8, species="bath"),
    "digits": lambda gas: hr.density(gas, 1.2, 0.8, 1, species="bath", digits=20),
    "certified": lambda gas: hr.density(gas, 1.2, 0.8, species="bath", certified=True),
    "euler": lambda gas: hr.density(gas, 1.2, 0.8, species="bath", method="euler"),
    "formula": lambda gas: hr.kernel(hr.density(gas, X, t, species="bath"), X, t)(1.2, 0.8),
    "bins": lambda gas: hr.bin_average(gas, [0, 1.5, 3, 6], 0.8, 1),
    "tracer": lambda gas: hr.tracer(gas, 0.8, species="probe").pmf([-1, 0, 1]),
    "covariance": lambda gas: hr.tracer_covariance(gas, 0.8, 2, species="probe"),
    "long times": lambda gas: sp.N(hr.tracer(gas, t, species="probe").asymptotic(1, t).subs(t, 9)),
    "crossings": lambda gas: hr.crossings(gas, 1, 0.8).pmf([0, 1]),
}
SETTINGS = {
    "line": ({"geometry": hr.Line(1)}, QUESTIONS),
    "box": ({"geometry": hr.Box(8)}, ["density", "formula", "bins", "tracer"]),
    "brownian": ({"flight": hr.Brownian(0.6)}, ["density", "digits", "bins"]),
}


@pytest.mark.parametrize("setting", ["box", "brownian", pytest.param("line", marks=pytest.mark.long)])
@pytest.mark.long
def test_it_is_the_gas_of_one_tracer_for_each_point(setting):
    (options, questions), others = SETTINGS[setting], (BATH, hr.Tracer(0.2, 1.5, name="probe"))
    listed = hr.Gas(hr.Quenched(POINTS, SPEEDS), *others, a=0.7, **options)
    single = hr.Gas(*map(hr.Tracer, SPEEDS, POINTS), *others, a=0.7, **options)
    for name in questions:
        found, right = (np.array(QUESTIONS[name](gas), float) for gas in (listed, single))
        assert found == pytest.approx(right, rel=1e-9), name
    assert hr.compare(listed, hr.simulate(listed, np.linspace(-2, 9, 12), 0.8, samples=20_000, seed=1))


def test_one_velocity_is_needed_for_each_point():
    for velocities in ([1, 2], "Maxwell", [1, 2, np.nan], [1, 2, t]):
        with pytest.raises(hr.ModelError, match="velocity"):
            hr.Quenched(POINTS, velocities)
    with pytest.raises(hr.ModelError, match="not a law"):
        hr.Annealed(3, hr.Normal(0, 1), hr.Quenched(POINTS, SPEEDS).velocity)
