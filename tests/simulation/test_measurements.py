from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import hrsym as hr
from hrsym import (
    Annealed,
    Ballistic,
    Below,
    Box,
    Brownian,
    Gas,
    Line,
    Maxwell,
    Normal,
    Poisson,
    Position,
    Quenched,
    Uniform,
    Velocity,
)
from hrsym.simulation.statistics import cumulants_and_errors, grouped_products
from hrsym.symbols import x

import oracles

WARM = Maxwell(1.3, 0.2)
GASES = {
    "annealed": ([Annealed(3, Normal(0, 1.5), WARM)], Line()),
    "quenched": ([Quenched([0, 0.4, 1.5], WARM)], Line()),
    "poisson": ([Poisson(1.2, WARM)], Line(0.3)),
    "box": ([Annealed(3, Uniform(0, 2), WARM)], Box(6)),
}
KINDS = {
    "counts": [Below(1, 0), Below(2.5, 1.1) - Below(1.2, 0.6)],
    "positions": [Position(2, 0.6), Position(1, 1.1)],
    "velocities": [Velocity(2, 0.6), Below(1.5, 1.1)],
    "charges": [Below(1.5, 0.6, moment=2), Below(2.5, 1.1)],
}
CLOUD = Gas(*GASES["annealed"][0], a=0.7)


@pytest.mark.parametrize("flight", [Ballistic(), pytest.param(Brownian(0.4), marks=pytest.mark.long)], ids=repr)
@pytest.mark.parametrize(
    ("name", "kind"), [("box", "counts"), *((name, kind) for name in list(GASES)[:3] for kind in KINDS)]
)
def test_each_kind_passes_and_a_wrong_length_fails(name, kind, flight):
    populations, geometry = GASES[name]
    gas, wrong = (Gas(*populations, a=a, geometry=geometry, flight=flight) for a in (0.7, 0.6))
    run = hr.measure(gas, KINDS[kind], samples=100_000, seed=1)
    verdict = hr.compare(gas, run)
    assert verdict and verdict.tests >= 5
    # A rod's velocity does not depend on the length, but its covariance with a count does.
    assert not hr.compare(wrong, run.drop_vars(["third", "fourth"]).drop_vars("mean" if kind == "velocities" else []))


def test_observables_mean_what_the_manual_says():
    """Against rods that are sorted by plain NumPy."""
    gas = Gas(
        Annealed(3, Uniform(-3, -1), WARM, name="left"), Annealed(2, Uniform(1, 2), WARM), a=0.7, geometry=Line(0)
    )
    rng = np.random.default_rng(1)
    starts = np.hstack([rng.uniform(-3, -1, (10**5, 3)), rng.uniform(1, 2, (10**5, 2))])
    speeds = rng.normal(0.2, 1.3**0.5, (10**5, 5))
    ((places, velocities),), _ = oracles.rods_in_flight(rng, starts, speeds, 0.7, [1.5], anchor=0)
    charge = ((places < 0.4) * velocities**2).sum(axis=1) - (speeds[:, :3] ** 2).sum(axis=1)
    by_numpy = np.array([places[:, 2], velocities[:, 3], charge])
    run = hr.measure(gas, [Position(0, 1.5), Velocity(1, 1.5), Below(0.4, 1.5, 2)], samples=10**5, seed=1, order=2)
    assert (abs(run["mean"] - by_numpy.mean(axis=1)) < 6 * run.mean_err).all()
    assert (abs(run.covariance - np.cov(by_numpy)) < 6 * run.covariance_err).all()


def test_a_species_is_counted_alone():
    gas = Gas(Quenched([-1, 1], Uniform(-1, 2), name="few"), Poisson(2 * sp.exp(-(x**2)), WARM), a=0.7)
    assert hr.compare(gas, hr.measure(gas, [Below(1, 0.8, species="few"), Below(2, 0.8)], samples=10**5, seed=1))


def test_cumulants_and_their_errors():
    """Of an exponential law, the cumulants are (k − 1)!. The errors must match the scatter between runs."""
    draws = np.random.default_rng(1).exponential(size=(200, 1, 5000))
    runs = [cumulants_and_errors(grouped_products(values - 1, 4, 7), 1, 4) for values in draws]
    for k in (2, 3, 4):
        value, error = np.array([run[(0,) * k] for run in runs]).T
        assert value == pytest.approx([stats.kstat(values, k) for values in draws], rel=1e-3)
        assert np.sqrt(np.mean(error**2)) == pytest.approx(value.std(), rel=0.2)


def test_a_count_that_never_changes_raises_no_alarm():
    assert hr.compare(CLOUD, hr.measure(CLOUD, [Below(11, 1), Below(1, 1) + 3, Below(90, 1)], samples=10**4, seed=1))


def test_a_measurement_is_saved_merged_and_resumed(tmp_path):
    def measured(seed, **options):
        return hr.measure(CLOUD, [Below(1, 1) / 3, Position(2, 1) + 1], samples=300_000, seed=seed, **options)

    with ThreadPoolExecutor(3) as executor:
        assert measured(1, executor=executor, checkpoint=tmp_path / "run.npz").identical(measured(1))
    hr.save(hr.merge(measured(1, checkpoint=tmp_path / "run.npz"), measured(2)), tmp_path / "run.nc")
    run = hr.load(tmp_path / "run.nc")
    assert hr.compare(hr.gas_of(run), run).samples == 600_000
    assert len(hr.compare(CLOUD, run).plot().axes) == 8
    assert not hr.compare(CLOUD, run, "euler")
    with pytest.raises(hr.ModelError, match="checkpoint of another"):
        hr.measure(CLOUD, [Below(1, 1)], samples=300_000, seed=1, checkpoint=tmp_path / "run.npz")


@pytest.mark.parametrize("moments", [(0, 0), pytest.param((1, 2), marks=pytest.mark.long)])
def test_pairs_get_a_verdict(moments):
    run = hr.simulate_pairs(
        CLOUD, [-1, 0, 0.5, 2, 14] if moments == (0, 0) else [-1, 0.5, 2], 1.3, moments, samples=10**5, seed=1
    )
    assert hr.compare(CLOUD, run).plot().axes
    assert hr.compare(CLOUD, run)
    assert not hr.compare(Gas(*CLOUD.populations, a=0.6), run)


@pytest.mark.parametrize(("observables", "options", "message"), [
    ([], {}, "distinct observables"),
    ([Below(1, 1)] * 2, {}, "distinct observables"),
    ([Below(x, 1)], {}, "needs numbers"),
    ([Below(1, 1)], {"order": 5}, "past the fourth"),
    ([Below(k, 1) for k in range(40)], {}, "lower order"),
    ([Position(3, 1)], {}, "does not exist in every sample"),
])  # fmt: skip
def test_bad_requests_are_refused(observables, options, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.measure(Gas(*CLOUD.populations, a=0.7, geometry=Line(0)), observables, samples=100, seed=1, **options)
