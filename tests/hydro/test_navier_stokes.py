import numpy as np
import pytest
import sympy as sp
from scipy import stats

import hrsym as hr
from hrsym import Annealed, Box, Gas, Law, Maxwell, Normal, Poisson
from hrsym.studies.paper import gases
from hrsym.symbolic import residuals
from hrsym.symbols import N, V, X, a, x, z

WAVY = (0.5 + 0.2 * sp.sin(X)) * sp.exp(-((V - 0.3 * sp.cos(X)) ** 2) / 2) / 2.5


def ring(time, **options):
    return hr.navier_stokes(
        WAVY,
        time,
        a=0.6,
        domain=(0, 2 * np.pi),
        boundary="periodic",
        velocities=(-5, 5),
        beams={0.4: 0.2 + 0.1 * sp.cos(X)},
        **options,
    )


def test_the_smooth_wall():
    flow = hr.navier_stokes(gases.smooth_wall(), 40, domain=(180, 240))
    assert flow.density([190, 230], species="special") == pytest.approx([0.4186, 0.1080], abs=2e-4)
    assert flow.density([190, 230], species="background") == pytest.approx([0.4459, 0.6914], abs=2e-4)


def test_order_of_convergence_and_the_error_estimate():
    places, flows = np.linspace(0, 6, 25), [ring(1, cells=cells, tolerance=1e-2) for cells in (16, 32, 256)]
    errors = [abs(flow.density(places) - flows[-1].density(places)).max() for flow in flows[:2]]
    assert np.log2(errors[0] / errors[1]) > 4
    usual, best = ring(3), ring(3, tolerance=1e-7)
    assert (
        abs(usual.density(places, species="continuum") - best.density(places, species="continuum")).max()
        < usual.error
        < 1e-4
    )


@pytest.mark.parametrize("time", [0, 0.01, 1.7])
def test_a_window_on_an_endless_wave_gives_the_rings_solution(time):
    common, places = {"a": 0.6, "velocities": (-5, 5)}, np.linspace(1, 2.5, 7)
    whole = hr.navier_stokes(WAVY, time, domain=(0, 2 * np.pi), boundary="periodic", tolerance=1e-6, **common)
    window = hr.navier_stokes(WAVY, time, domain=(1, 2.5), **common)
    assert window.density(places) == pytest.approx(whole.density(places), abs=5e-5)
    assert len(window.X) < 1000
    with pytest.warns(hr.AccuracyWarning, match="outside the domain"):
        window.density(2.6)


def test_a_few_positions_inside_a_cloud_give_the_whole_clouds_solution():
    gas = Gas(Annealed(9, Normal(0, 9.9), Maxwell(1.1)), a=0.3)
    whole = hr.navier_stokes(gas, 1.2, tolerance=1e-6)
    assert hr.density(gas, 7, 1.2, method="navier-stokes") == pytest.approx(whole.density(7), rel=1e-5)
    assert whole.density(1e4) == pytest.approx(0, abs=1e-9)


def test_each_velocity_keeps_its_mass_on_a_ring():
    start, end = (ring(time, cells=48, tolerance=1e-2) for time in (0, 5))
    assert end.masses.sum(axis=1) == pytest.approx(start.masses.sum(axis=1), rel=1e-13)
    assert abs(end.masses - start.masses).max() > 0.01


def test_each_speed_keeps_its_mass_between_walls():
    gas = Gas(Annealed(80, Law(1 + sp.cos(sp.pi * x / 60) / 2, (x, 0, 60)), Maxwell(1.3)), a=0.5, geometry=Box(100))
    start, end = (hr.navier_stokes(gas, time, cells=64, tolerance=1e-2).masses.sum(axis=1) for time in (0, 40))
    assert end + end[::-1] == pytest.approx(start + start[::-1], rel=1e-13)
    assert hr.density(gas, [20, 70], 40, method="navier-stokes") == pytest.approx(
        hr.density(gas, [20, 70], 40), rel=5e-3
    )


def test_a_dilute_beam_spreads_as_the_tracer_does():
    rho = 1.1 / (1 + 0.7 * 1.1)
    flow = hr.navier_stokes(
        lambda X, V: rho * stats.norm.pdf(V, 0, 1.3**0.5),
        6,
        a=0.7,
        domain=(-30, 50),
        velocities=(-7, 7),
        beams={0.8: 1e-7 * sp.exp(-(X**2) / 8)},
        cells=600,
    )
    weights = flow.density(species="beam 0.8") / flow.density(species="beam 0.8").sum()
    mean = weights @ flow.X
    assert mean == pytest.approx(6 * 0.8 * (1 + 0.7 * 1.1), rel=1e-5)
    assert weights @ (flow.X - mean) ** 2 - 4 == pytest.approx(
        0.7**2 * 1.1 * 6 * stats.foldnorm.mean(0.8 / 1.3**0.5, scale=1.3**0.5), rel=1e-4
    )


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("too sharp", lambda: hr.density(gases.domain_wall(60, 100), 3, 5, method="navier-stokes")),
        (
            "too sharp for 16 cells",
            lambda: hr.navier_stokes(
                None, 1, a=0.5, domain=(-9, 9), boundary="periodic", beams={1: sp.exp(-9 * X**2)}, cells=16
            ),
        ),
        (
            "too sharp for a grid",
            lambda: hr.density(hr.gas_from_rods([0, 2], Maxwell(1), a=1), 3, 5, method="navier-stokes"),
        ),
        ("aρ = 1.2", lambda: hr.navier_stokes(None, 1, a=0.6, domain=(0, 1), beams={1: 2})),
        ("negative", lambda: hr.navier_stokes(None, 1, a=0.6, domain=(0, 6), beams={1: sp.sin(X)})),
        (
            "did you mean 'periodic'",
            lambda: hr.navier_stokes(None, 1, a=0.6, domain=(0, 6), boundary="periodc", beams={1: 0.1}),
        ),
        ("velocities = None", lambda: hr.navier_stokes(WAVY, 1, a=0.6, domain=(0, 6))),
    ],
)
def test_hopeless_data_get_a_message(message, call):
    with pytest.raises(hr.ModelError, match=message):
        call()


def test_the_mapped_free_solution_solves_the_euler_equation():
    assert residuals.euler_residual() == 0
    assert hr.euler_equation().lhs == hr.navier_stokes_equation().lhs != 0


def test_navier_stokes_misses_a_term_of_order_one_over_n():
    gaps = []
    for count in (50, 200):
        gas = Gas(Annealed(count, Normal(0, 0.6), Maxwell(1)), a=sp.Rational(2, count))
        flow, places = hr.navier_stokes(gas, 0.4, start="exact", tolerance=1e-5), np.linspace(-1, 3, 17)
        gaps.append(abs(flow.density(places) - hr.density(gas, places, 0.4)).max())  # the density is of order N
    assert gaps[1] == pytest.approx(gaps[0], rel=0.1)
    assert gaps[1] > 10 * flow.error


def test_the_remainders_flux_is_that_of_the_exact_solution():
    """The derived flux, integrated over V with weight V, against the exact momentum current at large N."""
    count, time, spread = 1000, 0.8, 1.0
    gas = Gas(Annealed(count, Normal(0, 0.6), Maxwell(1)), a=sp.Rational(2, count))
    charges = [hr.density(gas, 1.9, time, moment=k) for k in range(3)]
    euler_form = (charges[2] - 0.002 * charges[1] ** 2) / (1 - 0.002 * charges[0])
    speeds, weights = np.polynomial.hermite_e.hermegauss(40)
    below = count * (1 + sp.erf(z / sp.sqrt(2) / spread)) / 2
    own = count * (1 + sp.erf((z - V * time) / sp.sqrt(2) / 0.6)) / 2
    counts = {residuals.below: below, residuals.at_velocity: own, residuals.relative: V * below + time * below.diff(z)}
    flux = sp.lambdify((z, V), residuals.first_order_flux().subs(counts).doit().subs({a: 0.002, N: count}))
    root = hr.kernel(hr.series(gas, 0, t=time).root(X), X)(1.9)
    derived = weights @ (speeds * flux(root, speeds)) / np.sqrt(2 * np.pi)
    assert euler_form - hr.current(gas, 1.9, time, moment=1) == pytest.approx(derived, rel=0.02)


def test_a_homogeneous_gas_stays_put():
    gas = Gas(Poisson(1.1, Maxwell(1.3)), a=0.7, geometry=hr.Line(0))
    assert hr.density(gas, [-3, 8], 5, method="navier-stokes", moment=2) == pytest.approx(1.3 * 1.1 / 1.77, rel=1e-4)
