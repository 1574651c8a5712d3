"""One configuration's paths, against real collisions and against the laws of the theory."""

import numpy as np
import pytest
from scipy import stats

import hrsym as hr
from hrsym.symbols import X

CLOUD, A = hr.Annealed(7, hr.Uniform(0.5, 4), hr.Maxwell(1.3, drift=0.4)), 0.6
TIMES = [0, 0.9, 3.7, 11.3]
GASES = {
    "line": hr.Gas(CLOUD, a=A),
    "anchored": hr.Gas(hr.Tracer(-0.8, x0=1.1), CLOUD, a=A, geometry=hr.Line(anchor=2)),
    "box": hr.Gas(CLOUD, a=A, geometry=hr.Box(9.5)),
    "ring": hr.Gas(CLOUD, a=A, geometry=hr.Ring(9.5)),
    "turned ring": hr.Equilibrium(0.7, hr.Maxwell(1.3), a=A, geometry=hr.Ring(10)),
    "falling": hr.Gas(CLOUD, a=A, flight=hr.Ballistic(0.3 * X)),
    "trap": hr.Gibbs(6, X**2 / 2, T=1.3, a=A, flight=hr.Ballistic(X**2)),
}


@pytest.mark.parametrize("name", GASES)
@pytest.mark.parametrize("seed", [1, 2])
def test_the_rods_move_as_colliding_ones_do(name, seed):
    gas = GASES[name]
    paths, geometry = hr.trajectories(gas, TIMES, seed=seed), hr.Line() if gas.on_line else gas.geometry
    for k, time in enumerate(TIMES):
        moved = hr.collide(paths.X[0], paths.V[0], time, a=A, geometry=geometry, potential=gas.flight.potential)
        assert np.allclose([paths.X[k], paths.V[k]], moved, rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["line", "anchored", "ring", "turned ring"])
def test_a_tracer_flies_straight_but_for_whole_jumps(name):
    paths = hr.trajectories(GASES[name], TIMES, seed=3)
    jumps = ((paths.tracer - paths.X[0] - paths.V[0] * paths.t) / A).values
    assert np.allclose(jumps, np.rint(jumps), atol=1e-9) and abs(jumps).max() > 1
    assert not jumps[0].round().any() and not jumps.sum(axis=1).round().any()


def test_ranks_and_species_are_those_of_the_observables():
    paths = hr.trajectories(GASES["anchored"], TIMES, seed=1)
    assert paths.X.sel(rod=0, t=0) < 2 <= paths.X.sel(rod=1, t=0)
    assert (paths.V.where(paths.species == 0).max("rod") == -0.8).all()
    assert hr.trajectories(GASES["anchored"], TIMES, seed=1, rods=[1, -1]).identical(paths.sel(rod=[-1, 1]))


def test_an_endless_gas_has_the_law_of_its_theory():
    gas = hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7)
    seen = [hr.trajectories(gas, 1.3, seed=seed, within=(-12, 14), rods=2).X.item() for seed in range(150)]
    assert stats.kstest(seen, hr.distribution(gas, hr.Position(2, 1.3)).cdf).pvalue > 1e-3


def test_outside_its_range_a_path_is_unknown(tmp_path):
    paths = hr.trajectories(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), TIMES, seed=1, within=(-4, 5))
    assert paths.X.min() >= -4 and paths.X.max() < 5 and paths.X.isnull().any()
    hr.save(paths, tmp_path / "paths.nc")
    assert hr.load(tmp_path / "paths.nc").identical(paths)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hr.trajectories(hr.Equilibrium(0.8, hr.Maxwell(1), a=A), 1, seed=1), "within="),
        (lambda: hr.trajectories(GASES["line"], 1, seed=1, within=(3, 1)), "not a range"),
        (lambda: hr.trajectories(GASES["ring"], 1, seed=1, within=(0, 1)), "on a ring"),
        (lambda: hr.trajectories(GASES["line"], 1, seed=1, rods=[8]), "rods 1 to 7"),
        (lambda: hr.compare(GASES["line"], hr.trajectories(GASES["line"], 1, seed=1)), "no verdict"),
        (lambda: hr.merge(*(hr.trajectories(GASES["line"], 1, seed=k) for k in (1, 2))), "no mean"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(hr.ModelError, match=words):
        call()
