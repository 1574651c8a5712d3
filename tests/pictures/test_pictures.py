"""What the pictures hold, against closed forms for one rod or for free points."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from PIL import Image
from scipy import stats

import hrsym as hr
from hrsym.symbols import X, v

SIGMA, T = 1.4, 0.8
ONE = hr.Gas(hr.Annealed(1, hr.Normal(0.3, SIGMA), hr.Maxwell(T)), a=0.7)
FEW = hr.Gas(hr.Annealed(6, hr.Normal(0.3, SIGMA), hr.Maxwell(T)), a=0.7)
FREE = hr.Gas(hr.Annealed(5000, hr.Normal(0.3, SIGMA), hr.Maxwell(T)), a=0)
EDGES = np.linspace(-6, 9, 16)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def flown(time):
    return stats.norm(0.3, np.sqrt(SIGMA**2 + T * time**2))


def mesh_of(ax):
    """The values, and the edges across and up."""
    corners = np.asarray(ax.collections[0].get_coordinates())
    return ax.collections[0].get_array(), corners[0, :, 0], corners[:, 0, 1]


def middles(edges):
    return (edges[1:] + edges[:-1]) / 2


def profiles(times=(0, 1, 2.5)):
    return hr.simulate(ONE, EDGES, times, samples=2000, seed=1)


PICTURES = {
    "world_lines": lambda **options: hr.plot.world_lines(FEW, 3, **options),
    "space_time": lambda **options: hr.plot.space_time(FEW, [0, 1, 2], moment=1, **options),
    "phase_space": lambda **options: hr.plot.phase_space(ONE, 1.3, **options),
    "correlation": lambda **options: hr.plot.correlation(FEW, 1.3, X=EDGES[::3], method="euler", **options),
    "law": lambda **options: hr.plot.law(hr.Uniform(0, 2), **options),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_takes_axes_labels_them_and_reads_in_grey(name):
    ax = plt.subplots()[1]
    assert PICTURES[name](ax=ax) is ax and ax.get_xlabel() and ax.get_ylabel()
    assert len(plt.get_fignums()) == 1
    ax.figure.canvas.draw()
    if name in ("world_lines", "law"):
        assert len({line.get_linestyle() for line in ax.lines}) == len(ax.lines) > 0
    else:
        steps = np.diff(ax.collections[0].cmap(np.linspace(0, 1, 20))[:, :3] @ [0.299, 0.587, 0.114])
        assert (steps > 0).all() or (steps < 0).all()
    with pytest.raises(hr.ModelError, match="not one Matplotlib Axes"):
        PICTURES[name](ax=plt.subplots(1, 2)[1])


def test_world_lines_mark_the_rod_and_the_tracer_that_are_asked_for():
    ax = hr.plot.world_lines(FEW, 4, rod=2, tracer=5, seed=7)
    start = hr.trajectories(FEW, 0, seed=7).isel(t=0)
    centres, velocities = hr.collide(start.X, start.V, 4, a=0.7)
    ends = [start.X[4].item(), *centres[np.isclose(velocities, start.V[4])]]
    assert ax.lines[0].get_xdata()[[0, -1]] == pytest.approx(ends)
    (band,) = (one.get_paths()[0].vertices for one in ax.collections if one.get_label() == "tagged rod 2")
    assert np.unique(band[band[:, 1] == 4, 0]) == pytest.approx(centres[1] + np.array([-0.35, 0.35]))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_endless_gas_gets_a_range_in_its_own_units(unit):
    gas = hr.Equilibrium(0.8 / unit, hr.Maxwell(unit**2), a=0 if unit > 1 else 0.7 * unit)
    assert 10 < 0.8 * np.ptp(hr.plot.world_lines(gas, 2).get_xlim()) / unit < 200


def test_a_large_gas_is_thinned():
    ax = hr.plot.world_lines(FREE, 2, rod=[], tracer=[])
    assert ax.get_legend_handles_labels()[1] == ["one rod in 84"] and len(ax.collections[0].get_segments()) == 60


@pytest.mark.parametrize("gas", [ONE, FREE], ids=["one", "many"])
def test_a_space_time_map_holds_the_bin_averages(gas):
    values, edges, times = mesh_of(hr.plot.space_time(gas, [2.5, 0, 1]))
    expected = [np.diff(flown(time).cdf(edges)) / np.diff(edges) for time in (0, 1, 2.5)]
    assert np.allclose(values / int(gas.count), expected, rtol=0, atol=1e-6)
    assert times.tolist() == [0, 0.5, 1.75, 2.5] and np.diff(flown(2.5).cdf(edges[[0, -1]])) > 0.99


def test_maps_of_simulations_hold_their_values():
    run = profiles([2.5, 0, 1])
    assert np.array_equal(mesh_of(hr.plot.space_time(run, moment=1))[0], run.q.sel(moment=1, t=[0, 1, 2.5])[0])
    pairs = hr.simulate_pairs(FEW, EDGES, 1.3, moments=(1, 0), samples=500, seed=1)
    values = mesh_of(hr.plot.correlation(pairs))[0]
    assert values[7, 5] == pairs.covariance[0, 5, 7] and values.mask[6, 6]


def test_phase_space_is_sheared():
    values, across, up = mesh_of(hr.plot.phase_space(ONE, 1.3))
    V = middles(up)[:, None]
    assert np.allclose(values, flown(0).pdf(middles(across) - 1.3 * V) * stats.norm(0, T**0.5).pdf(V), atol=1e-6)


def test_phase_space_of_a_solution_turns_in_a_trap():
    gas = hr.Gibbs(3, X**2 / 8, T=1, a=0, flight=hr.Ballistic(X**2 / 2))
    values, across, up = mesh_of(hr.plot.phase_space(gas, np.pi / 2, method="euler"))
    expected = 3 * np.outer(stats.norm(0, 2).pdf(middles(up)), stats.norm.pdf(middles(across)))
    assert abs(values - expected).max() < 0.02 * expected.max()


@pytest.mark.parametrize("moments", [(0, 0), (1, 0)])
def test_the_correlation_of_one_rod_at_one_time_is_less_the_product(moments):
    values, across, up = mesh_of(hr.plot.correlation(ONE, 1.3, X=np.arange(-1, 1, 0.25), moments=moments))
    speed = T * 1.3 * (middles(across) - 0.3) / flown(1.3).var()
    assert np.allclose(
        values, -np.outer(flown(1.3).pdf(middles(up)), flown(1.3).pdf(middles(across)) * speed ** moments[0])
    )


def test_a_count_stands_beside_its_gaussian():
    chance = flown(1.3).cdf(1)
    gas = hr.Gas(hr.Annealed(30, hr.Normal(0.3, SIGMA), hr.Maxwell(T)), a=0)
    exact, gaussian = hr.plot.law(hr.distribution(gas, 2.5 * hr.Below(1, 1.3))).lines
    assert np.allclose(exact.get_ydata(), stats.binom.pmf(np.rint(exact.get_xdata() / 2.5), 30, chance), atol=1e-6)
    bell = stats.norm(30 * chance, np.sqrt(30 * chance * (1 - chance)))
    assert np.allclose(gaussian.get_ydata(), bell.pdf(gaussian.get_xdata() / 2.5))


def test_a_tracer_at_rest_jumps_by_skellams_law():
    law = hr.tracer(hr.Gas(hr.Tracer(0), hr.Poisson(2, hr.Maxwell(T)), a=0.7), 3)
    exact, _ = hr.plot.law(law, log=True).lines
    each_way = 2 * 3 * np.sqrt(T / (2 * np.pi))
    expected = stats.skellam.pmf(np.rint(exact.get_xdata() / 0.7), each_way, each_way)
    assert exact.get_ydata() == pytest.approx(expected, rel=1e-9)


def test_a_law_without_a_variance_stands_alone():
    (exact,) = hr.plot.law(hr.Law(1 / (1 + v**2))).lines
    assert np.allclose(exact.get_ydata(), stats.cauchy.pdf(exact.get_xdata()))


def test_a_film_has_a_frame_for_each_time(tmp_path):
    ax, run = plt.subplots()[1], profiles([2.5, 0, 1])
    film = hr.plot.animate(ONE, run, tmp_path / "cloud.gif", ax=ax)
    with Image.open(tmp_path / "cloud.gif") as image:
        assert image.n_frames == 3
    theory, simulated = (line.get_ydata() for line in ax.lines)
    assert np.allclose(theory, np.diff(flown(2.5).cdf(EDGES))) and np.array_equal(simulated, run.q[0, 0, 0])
    player = film._repr_html_()
    assert player.count("data:image/png") == 3 and "http" not in player and not plt.get_fignums()


def test_a_pair_of_times_is_a_range():
    assert np.allclose(hr.plot.world_lines(FEW, (1, 3)).lines[0].get_ydata(), np.linspace(1, 3, 600))


def test_shells_of_the_width_of_a_cell_are_averaged():
    gas, edges = hr.Gibbs(7, 1.3 * X, T=0.8, a=0.45, geometry=hr.Box(40)), np.arange(0, 9, 0.444)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hr.AccuracyWarning)
        values, _, up = mesh_of(hr.plot.phase_space(gas, 0, X=edges, V=(-4, 4)))
    at_floor = 7 * 1.3 / 0.8  # the density's jump, which thirteen points place to 1/26 of a cell
    assert abs(np.diff(up) @ values.data - hr.bin_average(gas, edges, 0)).max() < at_floor / 26


def test_a_map_leaves_out_the_empty_part_of_a_box():
    gas = hr.Gas(hr.Annealed(3, hr.Uniform(0, 1), hr.Maxwell(T)), a=0.45, geometry=hr.Box(40))
    lo, hi = hr.plot.space_time(gas, [0, 0.5, 1]).get_xlim()
    assert lo >= 0 and 2 < hi < 10


def test_a_ridge_that_slips_between_the_cells_is_reported():
    with pytest.warns(hr.AccuracyWarning, match="finer than its cells"):
        hr.plot.phase_space(ONE, 5000)


def test_a_coarse_correlation_is_averaged_where_rods_touch():
    gas, edges = hr.Equilibrium(0.8, hr.Maxwell(T), a=0.7), np.arange(0, 5, 0.75)
    values, bins = mesh_of(hr.plot.correlation(gas, 0, X=edges))[0], np.diff([hr.Below(edge, 0) for edge in edges[:4]])
    expected = [hr.cumulant(gas, bins[0], other) / 0.75**2 for other in bins[1:]]
    assert np.allclose(values[1:3, 0], expected, atol=0.06)


def test_a_narrow_peak_is_resolved():
    exact, _ = hr.plot.law(hr.Mixture((0.999, hr.Normal(0, 0.01)), (0.001, hr.Normal(30, 1)))).lines
    assert exact.get_ydata().max() == pytest.approx(0.999 * stats.norm(0, 0.01).pdf(0), rel=0.02)


def test_atoms_are_drawn_by_their_chances():
    spread, atoms, _ = hr.plot.law(hr.Mixture((1, hr.Fixed(1.5)), (3, hr.Maxwell(T)))).lines
    assert atoms.get_xydata().tolist() == [[1.5, 0.25]]
    assert np.allclose(spread.get_ydata(), 0.75 * stats.norm(0, T**0.5).pdf(spread.get_xdata()))
    assert hr.plot.law(hr.Mixture(hr.Fixed(-1), hr.Fixed(2))).lines[0].get_xydata().tolist() == [[-1, 0.5], [2, 0.5]]


def test_a_logarithmic_map_has_no_holes():
    values = mesh_of(hr.plot.space_time(ONE, [0, 1, 2], X=(-40, 40), norm="log"))[0]
    assert values.min() == pytest.approx(1e-6 * values.max())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hr.plot.world_lines(FEW), "needs the time"),
        (lambda: hr.plot.world_lines(FEW, 0), "spans no time"),
        (lambda: hr.plot.world_lines(FEW, 2, rod=9), "rods 1 to 6"),
        (lambda: hr.plot.world_lines(profiles()), "kind 'profile'"),
        (lambda: hr.plot.space_time(hr.Gas(*FEW.populations, a=sp.Symbol("a")), 2), "needs numbers"),
        (lambda: hr.plot.space_time(profiles(), method="euler"), "leave it out"),
        (lambda: hr.plot.space_time(profiles(), moment=3), "simulate with moments"),
        (lambda: hr.plot.space_time(profiles([1])), "one time"),
        (lambda: hr.plot.phase_space(hr.Gas(hr.Annealed(3, hr.Normal(0, 1), hr.Fixed(1)), a=1), 1), "trajectories"),
        (lambda: hr.plot.law(FEW), "a Gas is not a law"),
        (lambda: hr.plot.law(hr.Maxwell(1, drift=hr.symbols.x)), "for each start"),
        (lambda: hr.plot.space_time(FEW, 2, log=True), "log= is no option"),
        (lambda: hr.plot.phase_space(hr.trajectories(FEW, 1, seed=1), cmap="gray"), "cmap= is no option"),
        (lambda: hr.plot.animate(profiles(), ONE), "the gas first"),
        (lambda: hr.plot.law(hr.Fixed(2)), "certain"),
        (lambda: hr.plot.animate(ONE, profiles(), "film.avi"), "no kind of film"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(call, words):
    with pytest.raises(hr.ModelError, match=words):
        call()
    assert not plt.get_fignums()
