"""The simulator's compiled draws, ranks and bins, against batches drawn in Python and sorted by NumPy."""

import numba
import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym import Annealed, Box, Fixed, Gas, Law, Line, Maxwell, Normal, Poisson, Quenched, Tracer, Truncated, Uniform
from hrsym.simulation import cutoff, flight, ranking, streams
from hrsym.simulation.initial import source
from hrsym.symbols import v

WARM, SLAB = Maxwell(1.3, 0.2), Uniform(0, 300)
GASES = {
    "two species": Gas(
        Annealed(700, SLAB, WARM), Annealed(500, Normal(90, 40), Uniform(-1, 2)), a=0.7, geometry=Line(99)
    ),
    "box": Gas(Annealed(400, SLAB, Maxwell(900)), Quenched([3, 200], Fixed(41)), a=0.7, geometry=Box(700)),
    "changing counts": Gas(Poisson(1.2, WARM), Quenched([-4, 7], WARM), Tracer(0.3), a=0.7, geometry=Line(0)),
    "often empty": Gas(Poisson(sp.exp(-(hr.symbols.x**2)) / 2, WARM), a=0.7),
    "heavy tails": Gas(Annealed(900, SLAB, Law(1 / (1 + v**2))), a=0.7),
    "crowded cell": Gas(Annealed(600, Normal(50, 1e-3), Maxwell(1e-9)), Annealed(300, SLAB, WARM), a=0.7),
    "ties on edges": Gas(Quenched(range(0, 900, 3), Fixed(0)), Quenched(range(0, 900, 3), Fixed(1)), a=0.5),
    "one place": Gas(Annealed(300, Fixed(20), Fixed(1)), Annealed(9, Fixed(20), Fixed(1)), a=0.5),
    "far cuts": Gas(Annealed(500, Truncated(Normal(100, 10), 0, sp.oo), WARM), a=0.7),
    "no length": Gas(Annealed(500, SLAB, WARM), a=0),
    "brownian": Gas(Annealed(500, SLAB, WARM), a=0.7, flight=hr.Brownian(3)),
}
GRIDS = {
    "wide": np.linspace(-50, 950, 41),
    "fine": np.linspace(100, 130, 301),
    "uneven": np.geomspace(1, 800, 30),
    "beside the gas": np.linspace(-9000, -8000, 5),
}


def by_sorting(gas, edges, times, samples, moments):
    """Each sample's sums, over species, moment, time, bin and sample."""
    drawn = source(gas, cutoff.window(gas, edges[0], edges[-1], max(times), samples, of_rods=True))
    stream, frame, done = streams.Stream(1, 0), flight.Frame.of(gas), 0
    sums = np.zeros((len(gas.names), len(moments), len(times), len(edges) + 1, samples))
    for batch in drawn.batches(stream, samples):
        for k, u, tau, _ in drawn.flights(stream, batch, np.array(times, float)):
            for sample in range(batch.samples):
                by_species = [np.arange(*bounds[sample : sample + 2]) for bounds in batch.bounds]
                points = np.concatenate(by_species)
                species = np.repeat(range(len(by_species)), list(map(len, by_species)))
                z, speeds = batch.x[points] + tau * u[points], batch.v[points]
                if gas.in_box:
                    turns, rest = np.divmod(z, frame.room)
                    z, speeds = np.where(turns % 2, frame.room - rest, rest), speeds * (-1) ** turns
                ranks = z.argsort(kind="stable").argsort() - (batch.x[points] < frame.anchor).sum()
                bins = np.searchsorted(edges, z + frame.a * ranks + frame.offset, "right")
                for row, moment in enumerate(moments):
                    np.add.at(sums[:, row, k, :, done + sample], (species, bins), speeds**moment)
        done += batch.samples
    return sums[..., 1:-1, :] / np.diff(edges)[:, None]


def assert_binned_as_sorted(gas, edges, times, samples, moments):
    run = hr.simulate(gas, edges, times, samples=samples, seed=1, moments=moments)
    expected = by_sorting(gas, edges, times, samples, moments)
    assert run.q.values == pytest.approx(expected.mean(axis=-1), rel=1e-10, abs=1e-12)
    squares = run.q_err.values**2 * (samples - 1) + run.q.values**2
    assert squares == pytest.approx((expected**2).mean(axis=-1), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", GASES)
def test_binning_equals_sorting(name, grid):
    assert_binned_as_sorted(GASES[name], GRIDS[grid], [9, 0], 12, [0] if name == "heavy tails" else [0, 1, 2, 3])


@pytest.mark.parametrize("name", ["two species", "box", "changing counts", "brownian"])
def test_several_batches_and_high_moments(name):
    assert_binned_as_sorted(GASES[name], GRIDS["wide"], [9, 2], 370, [0, 5])


def test_cells_stay_open_within_rounding_of_an_edge():
    """Far from the origin and across many bins, single precision alone would misplace some rods."""
    gas = Gas(Annealed(400_000, Uniform(1e9, 1e9 + 2e5), WARM), a=0.7)
    assert_binned_as_sorted(gas, 1e9 + np.arange(0, 5e5, 4), [9], 3, [0])


def test_the_fastest_rod_is_recorded():
    gas = Gas(Annealed(50, SLAB, Uniform(-7, 2)), Quenched([1], Fixed(-3)), a=0.7)
    run = hr.simulate(gas, GRIDS["beside the gas"], 2, samples=2000, seed=1)
    assert run.fastest.values == pytest.approx([7, 3], abs=1e-3)


def test_no_normal_draw_reaches_the_cuts_that_are_ignored():
    least = numba.njit(lambda: streams._unit(np.uint64(0)))()
    assert np.sqrt(-2 * np.log(least)) < streams.FARTHEST
    assert source(GASES["far cuts"], cutoff.window(GASES["far cuts"], 0, 1, 1, 1, of_rods=True)).recipes is not None


@pytest.mark.parametrize("spread", [1, 1e-3, 1e-9, 0])
def test_ranks_are_stable_however_crowded_a_cell(spread):
    z = np.r_[np.random.default_rng(2).integers(0, 400, 1500) * spread, 1000.0]
    frame = flight.Frame(0.7, 0.0, -np.inf, np.inf, True)
    rods, *_ = ranking.rods_of(z, z, z, 0.0, np.array([[0, len(z)]]), frame)
    assert rods == pytest.approx(z + 0.7 * z.argsort(kind="stable").argsort(), abs=1e-10)
