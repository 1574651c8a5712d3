"""Exact cumulants and laws. The expected values are closed forms, plain mpmath, or sum rules."""

import itertools
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy import integrate, optimize, special, stats
from sympy import Rational as Q

import hrsym as hr
from hrsym import (
    Annealed,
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
from hrsym.symbols import X, t, v, x

import oracles
from oracles import relative

CLOUD = Gas(Annealed(5, Normal(0, 2), Maxwell(1.5)), a=0.7)
POINTS = Gas(Quenched([0, 0.4, 1.5], Maxwell(2)), a=0.7)
SEA = Gas(Poisson(1.2, Maxwell(1.3, 0.2)), a=0.7, geometry=Line(0.3))


def cloud(count, **options):
    return Gas(Annealed(count, Normal(0, 0.6), Maxwell(1, 0.2)), a=Q(2, count), **options)


def both_at_least(first, second, places):
    """In POINTS, at the times 1 and 3: the chance of at least so many rods below each place."""

    def cells(start):
        one, other = (
            mp.ncdf((mp.mpf(place) - mp.mpf("0.7") * (j - 1) - mp.mpf(start)) / time / mp.sqrt(2))
            for place, j, time in zip(places, (first, second), (1, 3))
        )
        return np.array([[1 - max(one, other), max(other - one, 0)], [max(one - other, 0), min(one, other)]])

    return oracles.joint_counts(map(cells, ("0", "0.4", "1.5")))[first:, second:].sum()


@pytest.mark.parametrize("places", [("1", "2.5"), ("-14", "-30"), ("19", "-9")])
def test_two_counts_of_quenched_points(places):
    with mp.workdps(120):
        tails = np.array([[both_at_least(i, j, places) for j in range(5)] for i in range(5)], object)
        law = np.diff(np.diff(tails, axis=0), axis=1)
        covariance = tails[1:, 1:].sum() - tails[1:, 0].sum() * tails[0, 1:].sum()
        chances = {m: sum(law[i, j] for i, j in np.ndindex(4, 4) if 2 * j - 3 * i == m) for m in range(-10, 8)}
    first, second = (Below(Q(place), time) for place, time in zip(places, (1, 3)))
    assert relative(hr.cumulant(POINTS, first, second), covariance) < 1e-11
    assert relative(hr.cumulant(POINTS, first, second, digits=25), covariance) < 1e-24
    found = hr.distribution(POINTS, 2 * second - 3 * first)
    if places[0] == "1":
        assert found.pmf(list(chances)) == pytest.approx(np.array(list(chances.values()), float), rel=1e-11, abs=0)
        assert found.cdf([-2.5, 3]) == pytest.approx(
            [sum(p for m, p in chances.items() if m <= top) for top in (-3, 3)]
        )


def test_positions_are_order_statistics():
    """At one time, uniform points have beta laws, and their gaps too."""
    gas = Gas(Annealed(7, Uniform(0, 3), Maxwell(1)), a=0.7)
    assert hr.cumulant(gas, Position(3, 0)) == pytest.approx(3 * 3 / 8 + 1.4, rel=1e-12)
    assert hr.cumulant(gas, Position(3, 0), Position(6, 0)) == pytest.approx(9 * 3 * 2 / (64 * 9), rel=1e-11)
    third = stats.beta(3, 5).stats("s") * stats.beta(3, 5, scale=3).std() ** 3
    assert hr.cumulant(gas, *[Position(3, 0)] * 3) == pytest.approx(third, rel=1e-11)
    gap, right = hr.distribution(gas, Position(5, 0) - Position(3, 0)), stats.beta(2, 6, loc=1.4, scale=3)
    assert gap.pdf([1, 1.9, 4.3]) == pytest.approx(right.pdf([1, 1.9, 4.3]), rel=1e-11, abs=0)
    assert gap.cdf([1.41, 3.9]) == pytest.approx(right.cdf([1.41, 3.9]), rel=1e-11)
    assert hr.distribution(gas, -2 * Position(7, 0)).cdf(-13) == pytest.approx(1 - (2.3 / 3) ** 7, rel=1e-12)
    assert (
        relative(hr.distribution(gas, Position(5, 0) - Position(3, 0), digits=20).pdf(1.9), Q(7, 3) * Q(5, 6) ** 5)
        < 1e-19
    )


def test_one_rod_is_a_free_point():
    gas = Gas(Annealed(1, Normal(0.3, 2), Maxwell(1.5, 0.4)), a=0.7)
    assert hr.cumulant(gas, Position(1, 1), Position(1, 3)) == pytest.approx(4 + 1.5 * 3, rel=1e-11)
    assert hr.cumulant(gas, Position(1, 2), Velocity(1, 1)) == pytest.approx(3, rel=1e-11)
    assert hr.cumulant(gas, Velocity(1, 0), Velocity(1, 3)) == pytest.approx(1.5, rel=1e-11)
    both = stats.multivariate_normal([0.7, 1.5], [[5.5, 8.5], [8.5, 17.5]]).pdf([1, 2.5])
    apart = stats.norm.pdf(1, 0.7, 5.5**0.5) * stats.norm.pdf(2.5, 1.5, 17.5**0.5)
    assert hr.correlation(gas, 1, 2.5, 1, 3) == pytest.approx(both - apart, rel=1e-11)


@pytest.mark.parametrize(
    "start", [Quenched([0.3], Maxwell(1.5, 0.4)), Annealed(1, Normal(0.3, 2), hr.Mixture(hr.Fixed(-1), hr.Fixed(2)))]
)
def test_a_rod_meets_itself_on_a_line(start):
    gas, spread = Gas(start, a=0.7), 1.5 if start.points else 2.25
    assert hr.cumulant(gas, Velocity(1, 1), Velocity(1, 3)) == pytest.approx(spread, rel=1e-11)
    assert hr.cumulant(gas, Velocity(1, 0), Velocity(1, 3)) == pytest.approx(spread, rel=1e-11)
    if start.points:
        moved = hr.distribution(gas, Position(1, 3) - Position(1, 1))
        assert moved.pdf(1.1) == pytest.approx(stats.norm.pdf(1.1, 0.8, 6**0.5), rel=1e-11)
    with pytest.warns(hr.AccuracyWarning, match="with itself at two times"):
        hr.correlation(gas, 1, 2.5, 1, 3)


def test_the_rods_together_keep_their_momentum():
    gas = Gas(Annealed(3, Normal(0, 2), Maxwell(1.5, 0.4)), a=0.7)
    momentum = sum(Velocity(i, 1.3) for i in (1, 2, 3))
    assert hr.cumulant(gas, momentum) == pytest.approx(1.2, rel=1e-11)
    assert hr.cumulant(gas, momentum, Below(90, 0.6, moment=2)) == pytest.approx(3 * 2 * 0.4 * 1.5, rel=1e-10)


def test_the_variance_of_a_charge_of_two_rods():
    """At t = 0 the velocities are independent of the count."""
    gas = Gas(Annealed(2, Uniform(0, 3), Maxwell(1.5, 0.4)), a=0.7)
    one, two = 1 - (1 - 1.9 / 3) ** 2, (1.2 / 3) ** 2
    mean, variance = one + two, one + 3 * two - (one + two) ** 2
    charge = Below(1.9, 0, moment=1)
    assert hr.cumulant(gas, charge) == pytest.approx(0.4 * mean, rel=1e-12)
    assert hr.cumulant(gas, charge, charge) == pytest.approx(1.5 * mean + 0.16 * variance, rel=1e-11)


@pytest.mark.parametrize("moment", [0, 1])
@pytest.mark.parametrize("time", [0.6, 9])
def test_a_charge_in_a_box_is_the_integral_of_its_density(moment, time):
    gas = Gas(Annealed(3, Uniform(0, 2), Maxwell(0.3, 0.5)), a=0.7, geometry=Box(6))
    right = 2.2 * hr.bin_average(gas, [0, 2.2], time, moment)[0]
    assert hr.cumulant(gas, Below(2.2, time, moment)) == pytest.approx(right, abs=1e-8)


def test_a_rod_among_poisson_points():
    """Rod 2 is the second point above the anchor, and rod 0 the first below it."""
    assert hr.distribution(SEA, Position(2, 0)).pdf(2.1) == pytest.approx(
        stats.gamma(2, 1, 1 / 1.2).pdf(2.1), rel=1e-11
    )
    assert hr.cumulant(SEA, Position(0, 0)) == pytest.approx(0.3 - 0.7 - 1 / 1.2, rel=1e-11)
    assert hr.distribution(SEA, Below(2.5, 0)).cdf(1) == pytest.approx(stats.poisson.cdf(1, 1.2 * 1.5), rel=1e-11)


def test_the_edge_rod_of_heavy_tails():
    gas = Gas(Annealed(3, hr.Law(x ** Q(-7, 2), (x, 1, sp.oo)), Maxwell(1)), a=0.7)
    assert hr.cumulant(gas, Position(3, 0)) == pytest.approx(1.4 + 3 * special.beta(0.6, 3), rel=1e-11)
    with pytest.raises(hr.ModelError, match="diverges"):
        hr.cumulant(gas, *[Position(3, 0)] * 3)


@pytest.mark.long
def test_smooth_heavy_tails_are_followed_to_their_end():
    cauchy = Gas(Annealed(5, hr.Law(1 / (1 + x**2)), Maxwell(1)), a=0.3)
    assert hr.cumulant(cauchy, Position(2, 0), Position(3, 0)) == pytest.approx(4 / 3, rel=1e-11)
    student = Gas(Annealed(2, hr.Law((2 + x**2) ** Q(-3, 2)), Maxwell(1)), a=0.3)
    assert hr.cumulant(student, Position(2, 0)) == pytest.approx(np.pi / 8**0.5 + 0.3, rel=1e-11)
    fast = Gas(Annealed(5, Uniform(0, 1), hr.Law(1 / (1 + v**2))), a=0.3)
    many = Gas(Annealed(15, hr.Law(1 / (1 + x**2)), Maxwell(1)), a=0.3)
    for gas, rod, order in ((cauchy, (1, 0), 1), (cauchy, (2, 0), 2), (fast, (5, 1), 1), (many, (6, 0), 6)):
        with pytest.raises(hr.ModelError, match="diverges"):
            hr.cumulant(gas, *[Position(*rod)] * order)
    (line,) = hr.distribution(cauchy, Position(5, 0)).plot(Figure().subplots()).lines
    assert line.get_ydata().max() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(("far", "weight"), [(Normal(1e4, 0.01), 1e-3), (Normal(1e6, 1), 1)])
def test_a_distant_peak_is_followed_to_its_end(far, weight):
    gas = Gas(Annealed(3, hr.Mixture(Normal(0, 1), far, weights=[1, weight]), Maxwell(1)), a=0.3)
    right = 3 * float(far.mean) * weight / (1 + weight) + 0.9
    assert hr.cumulant(gas, sum(Position(i, 0) for i in (1, 2, 3))) == pytest.approx(right, rel=1e-11)


@pytest.mark.parametrize("count", [10**6, 10**9])
@pytest.mark.parametrize("apart", [1, 30])
def test_neighbours_among_many_rods(count, apart):
    gas, rank = Gas(Annealed(count, Uniform(0, 2), Maxwell(1)), a=Q(37, 100 * count)), count // 3
    right = 4 * rank * (count + 1 - rank - apart) / ((count + 1) ** 2 * (count + 2))
    assert relative(hr.cumulant(gas, Position(rank, 0), Position(rank + apart, 0)), right) < 1e-11


def test_the_far_tails_of_two_positions():
    one, two = (Gas(Annealed(count, Normal(0.3, 1.2), Maxwell(0.8)), a=0.37) for count in (1, 2))
    moved, right = hr.distribution(one, Position(1, 3) - Position(1, 1)), stats.norm(0, 2 * 0.8**0.5)
    assert moved.pdf([5, 30, 50]) == pytest.approx(right.pdf([5, 30, 50]), rel=1e-11, abs=0)
    assert relative(moved.cdf(-30), right.cdf(-30)) < 1e-11
    assert moved.rate(50) == pytest.approx(-right.logsf(50), rel=0.02)
    gap = hr.distribution(two, Position(2, 1) - Position(1, 1))
    assert relative(gap.pdf(70.37), 2 * stats.norm.pdf(70, 0, 4.48**0.5)) < 1e-11


def test_the_rate_of_a_position_is_that_of_its_count():
    for gas, rank, place in ((CLOUD, 1, -20), (SEA, 3, -100)):
        rate = hr.distribution(gas, Below(place, 1)).rate(rank)
        assert 10 < rate < np.inf
        assert hr.distribution(gas, Position(rank, 1)).rate(place) == pytest.approx(rate, rel=1e-11)


def test_a_value_that_has_a_chance_of_its_own_is_counted():
    drifting = Gas(Annealed(3, Uniform(0, 1), hr.Fixed(0.5)), a=0.37)
    assert hr.distribution(drifting, Position(1, 1) - Position(1, 0)).cdf([0.4, 0.5]) == pytest.approx([0, 1])
    count, third = (hr.distribution(CLOUD, Below(1, 1) / parts) for parts in (1, 3))
    assert list(third.pmf([1 / 3, 2 / 3, 0.333])) == [*count.pmf([1, 2]), 0]
    assert third.cdf(1 / 3) == count.cdf(1)


@pytest.mark.parametrize("digits", [None, 25])
def test_certain_paths_between_walls(digits):
    starts, beams = [Q(k * k + 1, 13) for k in range(4)], [(Q(1, 3), Q(5, 7)), (Q(2, 3), Q(-2, 7))]
    length, times, right = Q(3, 11), (Q(19, 14), Q(41, 9)), np.zeros(4, object)
    for drawn in itertools.product(beams, repeat=4):
        ends = [[((start + speed * time) % 6, speed) for start, (_, speed) in zip(starts, drawn)] for time in times]
        early, late = (sorted((y, speed) if y < 3 else (6 - y, -speed) for y, speed in own) for own in ends)
        charge = sum(speed for rank, (y, speed) in enumerate(late) if y + length * (rank + Q(1, 2)) < 2)
        values = early[0][1], early[1][1], early[0][1] * early[1][1], charge
        right += sp.prod(chance for chance, _ in drawn) * np.array(values)
    motion = hr.Mixture(*((chance, hr.Fixed(speed)) for chance, speed in beams))
    gas = Gas(Quenched(starts, motion), a=length, geometry=Box(3 + 4 * length))
    found = hr.cumulant(gas, Velocity(1, times[0]), Velocity(2, times[0]), digits=digits)
    assert relative(found, right[2] - right[0] * right[1]) < (1e-24 if digits else 1e-12)
    assert relative(hr.cumulant(gas, Below(2, times[1], 1), digits=digits), right[3]) < (1e-24 if digits else 1e-12)


def test_the_rods_beside_a_rounded_edge_keep_their_energy():
    sea = hr.Law(1 / (1 + sp.exp(10**4 * (v**2 - Q(9, 5)))))
    gas, squares = Gas(Annealed(2, Uniform(0, 1.3), sea), a=0.7), 0
    for rod in (Velocity(1, 0.4), Velocity(2, 0.4)):
        squares += hr.cumulant(gas, rod, rod) + hr.cumulant(gas, rod) ** 2
    half, three_halves = (mp.polylog(k / 2, -mp.exp(18_000)).real * mp.gamma(k / 2) for k in (1, 3))
    assert relative(squares, 2 * three_halves / half / 10**4) < 1e-11


@pytest.mark.long
def test_a_heavy_tail_is_followed_past_the_rounding_of_its_places():
    gas = Gas(Annealed(2, hr.Law(1 / (Q(17, 10) + x**2)), Maxwell(1.3)), a=0.7)
    rods = Velocity(1, 0.9), Velocity(2, 0.9)
    assert relative(sum(hr.cumulant(gas, rod, rod) + hr.cumulant(gas, rod) ** 2 for rod in rods), 2.6) < 1e-11


def test_a_heavy_tail_spreads_by_noise():
    gas = Gas(Annealed(2, hr.Law((x + Q(17, 10)) ** -5, (x, 0, sp.oo)), Maxwell(1)), a=0.7, flight=hr.Brownian(0.6))
    assert relative(hr.cumulant(gas, Position(1, 0.9) + Position(2, 0.9)), 2 * 1.7 / 3 + 0.7) < 1e-11


@pytest.mark.long
def test_singular_laws_between_walls_in_large_units():
    unit, top = 10**15, Q(9, 7)
    starts, speeds = hr.Law(1 / sp.sqrt(x), (x, 0, top * unit)), hr.Law(1 / sp.sqrt(top**2 - v**2), (v, -top, top))
    gas = Gas(Annealed(1, starts, speeds), a=Q(1, 5) * unit, geometry=Box(Q(16, 5) * unit))
    rod = Velocity(1, Q(16, 15) * unit)
    assert relative(hr.cumulant(gas, rod, rod) + hr.cumulant(gas, rod) ** 2, top**2 / 2) < 1e-11


def test_a_sum_of_observables_is_written_out():
    i = sp.Symbol("i")
    assert hr.cumulant(CLOUD, sp.Sum(Position(i, 1.3), (i, 1, 5)) / 5) == pytest.approx(2 * 0.7, rel=1e-11)


def test_a_tracer_at_two_times_in_a_box():
    gas = Gas(Annealed(3, Uniform(0, 2), Maxwell(0.8, 0.3)), hr.Tracer(0.9, 1.1), a=0.37, geometry=Box(4.48))
    assert hr.tracer_covariance(gas, 3.1, 3.1) == pytest.approx(hr.tracer(gas, 3.1).cumulant(2), rel=1e-11)


def test_pairs_of_many_rods_of_several_kinds():
    """Two halves of one population are that population, whose pairs are multinomial."""
    n, m = np.arange(399)[:, None], np.arange(399)
    first, second = (0.3 - n / 200 - 0.16, 0.9 - (n + m + 1) / 200 - 0.16)
    p, q = special.ndtr(first), special.ndtr(second)
    terms = stats.binom.pmf(n, 398, p) * stats.binom.pmf(m, 398 - n, ((q - p) / (1 - p)).clip(0, 1)) * (q > p)
    right = 400 * 399 * (terms * stats.norm.pdf(first) * stats.norm.pdf(second)).sum()
    halves = Gas(*[Annealed(count, Normal(0, 0.6), Maxwell(1, 0.2)) for count in (150, 250)], a=0.005)
    assert hr.pair_density(halves, [0.3, 0.9], [0.9, 0.3], 0.8) == pytest.approx([right] * 2, rel=1e-11)
    assert hr.pair_density(halves, 0.3, 0.304, 0.8) == 0


@pytest.mark.parametrize("lengths", [0, 0.8, 1, 1.000001, 2, 2.5])
@pytest.mark.parametrize("way", [1, -1])
def test_two_of_many_rods_at_contact_and_within_it(lengths, way):
    """So few rods fit between the two that the multinomial sum is a single one."""
    X, Y, n, right = 0.3, round(0.3 + 0.005 * lengths, 12), np.arange(399), 0.0
    for between in range(int(lengths)):
        first, gap = X - n / 200 - 0.16, (lengths - between - 1) / 200
        p, q = special.ndtr(first), special.ndtr(first + gap)
        inside = stats.binom.pmf(between, 398 - n, (q - p) / (1 - p))
        right += 400 * 399 * (stats.binom.pmf(n, 398, p) * inside * stats.norm.pdf([first, first + gap]).prod(0)).sum()
    gas = Gas(Annealed(400, Normal(0, 0.6), Maxwell(1, 0.2)), a=0.005)
    assert hr.pair_density(gas, *(X, Y)[::way], 0.8) == pytest.approx(right, rel=1e-11, abs=0)


def test_the_far_tail_of_two_quenched_rods():
    """Both densities are dominated by the same point, which only one of the rods can be."""
    with mp.workdps(40):
        sources = [[mp.npdf(mp.mpf(z), mp.mpf(start), mp.sqrt(2)) for start in ("0", "0.4")] for z in ("30", "32.3")]
        right = sources[0][0] * sources[1][1] + sources[0][1] * sources[1][0]
    assert relative(hr.pair_density(Gas(Quenched([0, 0.4], Maxwell(2)), a=0.7), 30, 33, 1), right) < 1e-11


@pytest.mark.long
@pytest.mark.parametrize(("count", "later"), [(10**6, 1.3), (10**6, 0.8), (10**4, 1.3)])
def test_a_correlation_of_many_rods_keeps_its_digits(count, later):
    """It is 1/N of the product of the densities. The series shares no sum with it."""
    series = hr.correlation(cloud(count), 0.3, 1.5, 0.8, later, method="series", order=1 if count > 10**4 else 2)
    assert hr.correlation(cloud(count), 0.3, 1.5, 0.8, later) == pytest.approx(series, rel=2e-11)


def correlation_term_by_term(count, places):
    """For a = 5/4 and points that have spread to a width of count/10."""

    def terms(place):
        middle = round(optimize.brentq(lambda n: count * special.ndtr((place - 1.25 * n) * 10 / count) - n, 0, count))
        for n in range(middle - 70, middle + 70):
            yield n, *(law(place - 1.25 * n, 0, count / 10) for law in (mp.ncdf, mp.npdf))

    with mp.workdps(30):
        lower, upper = (list(terms(place)) for place in places)
        pair = mp.fsum(
            mp.binomial(count - 2, n) * mp.binomial(count - 2 - n, k - n - 1) * f * g
            * p**n * (q - p) ** (k - n - 1) * (1 - q) ** (count - 1 - k)
            for (n, p, f), (k, q, g) in itertools.product(lower, upper) if k > n and q > p
        )  # fmt: skip
        one, other = (
            mp.fsum(mp.binomial(count - 1, n) * p**n * (1 - p) ** (count - 1 - n) * f for n, p, f in side)
            for side in (lower, upper)
        )
        return count * ((count - 1) * pair - count * one * other)


@pytest.mark.long
def test_close_probes_in_a_dense_gas_keep_their_digits_or_say_what_they_lost():
    gas = Gas(Annealed(2000, Normal(0, 120), Maxwell(1)), a=1.25)
    assert relative(hr.correlation(gas, 1150, 1300, 160), correlation_term_by_term(2000, (1150, 1300))) < 1e-11
    with pytest.warns(hr.AccuracyWarning, match="good only to") as caught:
        found = hr.correlation(gas, 1150, 1200, 160)
    stated = float(str(caught[0].message).split("only to ")[1].split()[0])
    assert abs(found - correlation_term_by_term(2000, (1150, 1200))) < stated < 1e-13


def test_the_correlation_at_two_times_integrates_to_a_covariance():
    gas = Gas(Annealed(3, Normal(0, 2), Maxwell(1.5)), a=0.7, flight=Brownian(0.4))
    (first,), (second,), weights = (
        *(oracles.gauss_bins(ends, 14)[0] for ends in ([0, 1], [1.5, 2.5])),
        oracles.gauss_bins([0, 1], 14)[1],
    )
    inside = weights @ hr.correlation(gas, first[:, None], second, 1, 3) @ weights
    assert hr.cumulant(gas, Below(1, 1) - Below(0, 1), Below(2.5, 3) - Below(1.5, 3)) == pytest.approx(inside, rel=1e-9)


def test_many_rods_cross_from_a_random_start():
    law, crossed = hr.crossings(cloud(300), 0.9, 0.5), np.arange(-25, 50)
    chances = law.pmf(crossed)
    assert chances.sum() == pytest.approx(1, abs=1e-10)
    assert law.cumulant(2) == pytest.approx(chances @ (crossed - chances @ crossed) ** 2, rel=1e-9)
    assert 1 / 300 < chances[-1] * np.exp(law.rate(49)) < 1


def test_a_rod_of_given_rank_beside_an_anchor():
    gas = Gas(Annealed(200, Normal(0, 9), Maxwell(1.3)), a=0.7, geometry=Line(0.5))
    total = integrate.fixed_quad(lambda at: hr.rod_density(gas, 100, at, 2), -50, 45, n=140)[0]
    assert total == pytest.approx(1, abs=1e-8)


def test_the_generating_function_of_three_probes():
    probes, markers = [(0.5, 1), (2, 3), (-1, 0)], sp.symbols("s_1:4")
    starts, speeds = np.random.default_rng(1).normal(0, [[2], [1.5**0.5]], (2, 10**6))
    factor = np.prod(
        [np.where(starts + speeds * time < z, s, 1) for (z, time), s in zip(probes, (0.7, 1.2, 0.4))], axis=0
    )
    value = hr.generating_function(CLOUD, probes=probes).subs(dict(zip(markers, (0.7, 1.2, 0.4))))
    assert float(value) ** 0.2 == pytest.approx(factor.mean(), abs=4 * factor.std() / 1000)


@pytest.mark.long
def test_times_may_be_any_symbols():
    first, second = sp.symbols("t_1 t_2")
    formula = hr.kernel(hr.cumulant(CLOUD, Below(1, first), Below(X, second), method="euler"), first, second, X)
    for times in itertools.product((1, 3), repeat=2):
        right = hr.cumulant(CLOUD, Below(1, times[0]), Below(2.5, times[1]), method="euler")
        assert formula(*times, 2.5) == pytest.approx(right, rel=1e-11)


def test_observables_are_ordinary_sympy():
    crossed = Below(0, 0) - Below(0, t, moment=1, species="warm") / 2 + Position(2, t)
    assert pickle.loads(pickle.dumps(crossed)) == sp.expand(crossed) == sp.simplify(crossed)
    assert crossed.free_symbols == {t}
    assert crossed.subs(t, 1.5) == Below(0, 0) - Below(0, 1.5, 1, "warm") / 2 + Position(2, 1.5)
    assert sp.latex(Velocity(3, t)) == r"V_{3}\left(t\right)"
    assert hr.cumulant(POINTS, 2 * Position(3, 0) + Below(1.2, 0) + 1) == pytest.approx(2 * 2.9 + 2 + 1, rel=1e-15)


def test_a_law_plots_itself():
    for observable, total in (
        (Below(2.5, 1) - Below(1, 1), lambda line: line.get_ydata().sum()),
        (Position(2, 1), lambda line: np.trapezoid(*line.get_data()[::-1])),
    ):
        (line,) = hr.distribution(CLOUD, observable).plot(Figure().subplots()).lines
        assert total(line) == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(("request_", "message"), [
    (lambda: hr.cumulant(CLOUD), "needs an observable"),
    (lambda: hr.cumulant(CLOUD, [Below(1, 1)]), "not an observable"),
    (lambda: hr.cumulant(CLOUD, Below(1, 1) * Below(2, 1)), "not linear"),
    (lambda: hr.cumulant(CLOUD, Position(6, 1)), "rods 1 to 5"),
    (lambda: hr.cumulant(CLOUD, Below(1, 1, species="cold")), "unknown species"),
    (lambda: hr.cumulant(CLOUD, *(Below(k, 1) for k in range(3))), "needs 3 probes"),
    (lambda: hr.cumulant(CLOUD, *[Below(1, 1, moment=1)] * 3), "only the mean and the covariances"),
    (lambda: hr.cumulant(CLOUD, Below(1, 1), order=2), "has no order"),
    (lambda: hr.cumulant(Gas(*CLOUD.populations, a=0.7, geometry=Line(0)), Position(1, 1)), "may not exist"),
    (lambda: hr.correlation(POINTS, 0, 1, 1, 2, method="euler"), "fix each other"),
    (lambda: hr.distribution(CLOUD, Below(1, 1) + Position(1, 1)), "no exact law"),
    (lambda: hr.distribution(CLOUD, Below(1, 1)).pdf(1), "use pmf"),
    (lambda: hr.distribution(CLOUD, Position(1, 1)).pmf(1), "use pdf"),
    (lambda: hr.generating_function(CLOUD, probes=[1, 2]), "list of pairs"),
    (lambda: hr.cumulant(CLOUD, sp.Integral(Below(x, 1), (x, 0, 2))), "no finite sum"),
    (lambda: hr.cumulant(CLOUD, 1j * Below(1, 1)), "not real"),
    (lambda: Position(1.5, 1), "whole number"),
    (lambda: Below(1, -1), "negative"),
])  # fmt: skip
def test_bad_requests_are_refused(request_, message):
    with pytest.raises(hr.ModelError, match=message):
        request_()
