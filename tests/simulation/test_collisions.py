"""Real rods, with any masses and in any potential."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import hrsym as hr
from hrsym.symbols import X

A, STEP = 0.7, sp.Piecewise((0, X < -0.2), (0.3, True))
STARTS = np.array([0.6, 1.9, 2.8, 4.5, 6.1])
SPEEDS = np.array([1.3, -0.4, 0.9, -1.7, 0.2])
MASSES = np.array([1.2, 3.1, 0.6, 1.9, 1.0])


def integrated(potential, masses, geometry, time):
    """Newton's equations by Runge and Kutta, which stop at each contact."""
    force, count = sp.lambdify(X, -sp.diff(potential, X)), len(STARTS)
    contacts = [(k, k + 1, lambda y, k=k: y[k + 1] - y[k] - A) for k in range(count - 1)]
    if isinstance(geometry, hr.Ring):
        contacts.append((count - 1, 0, lambda y: y[0] + 7 - y[count - 1] - A))
    if isinstance(geometry, hr.Box):
        contacts += [(0, None, lambda y: y[0] - A / 2), (count - 1, None, lambda y: 7 - A / 2 - y[count - 1])]
    stops = [lambda t, y, gap=gap: gap(y) for *_, gap in contacts]
    for stop in stops:
        stop.terminal, stop.direction = True, -1
    now, state, collisions = 0, np.r_[STARTS, SPEEDS], 0
    while True:
        solution = solve_ivp(
            lambda t, y: np.r_[y[count:], force(y[:count]) / masses], (now, time), state, "DOP853",
            events=stops, rtol=1e-13, atol=1e-13, max_step=0.02,
        )  # fmt: skip
        now, state = solution.t[-1], solution.y[:, -1].copy()
        if not solution.status:
            return state.reshape(2, -1), collisions
        i, j, _ = contacts[np.argmax([len(t) for t in solution.t_events])]
        V, collisions = state[count:], collisions + 1
        pair = [i] if j is None else [i, j]
        V[pair] = (0 if j is None else 2 * np.average(V[pair], weights=masses[pair])) - V[pair]


@pytest.mark.parametrize(
    ("potential", "masses", "geometry"),
    [
        (0, MASSES, hr.Line()),
        (0, MASSES, hr.Box(7)),
        (0, MASSES, hr.Ring(7)),
        (0.8 * X, MASSES, hr.Box(7)),
        (-0.8 * X, MASSES, hr.Ring(7)),
        (0.3 * (X - 2) ** 2, np.full(5, 1.7), hr.Line()),
        (0.3 * (X - 2) ** 2, np.full(5, 1.7), hr.Box(7)),
        (0.3 * (X + 4) ** 2, np.full(5, 1.7), hr.Box(7)),
    ],
    ids=str,
)
def test_linear_forces_are_exact(potential, masses, geometry):
    expected, collisions = integrated(sp.sympify(potential), masses, geometry, 4.3)
    collided = hr.collide(
        STARTS[::-1], SPEEDS[::-1], 4.3, a=A, geometry=geometry, potential=potential, masses=masses[::-1]
    )
    assert np.array(collided) == pytest.approx(expected, abs=1e-9)
    assert collided.collisions == collisions > 3
    assert collided.energy_drift < 1e-13


@pytest.mark.parametrize(
    ("potential", "masses", "geometry"),
    [
        ((X - 3) ** 4 / 40, np.ones(5), hr.Line()),
        (0.3 * (X - 2) ** 2, MASSES, hr.Box(7)),
        (sp.cos(2 * sp.pi * X / 7) - X / 5, MASSES, hr.Ring(7)),
    ],
    ids=str,
)
def test_other_forces_are_followed_in_steps(potential, masses, geometry):
    collided = hr.collide(STARTS, SPEEDS, 2.1, a=A, geometry=geometry, potential=potential, masses=masses)
    assert np.array(collided) == pytest.approx(integrated(potential, masses, geometry, 2.1)[0], abs=1e-4)
    energy = sp.lambdify(X, potential)
    before, after = (masses @ V**2 / 2 + energy(centres).sum() for centres, V in ((STARTS, SPEEDS), collided))
    assert 0 < collided.energy_drift < 1e-6 and abs(after - before) < 1e-6 * 20


def test_two_rods_in_a_trap_keep_to_their_closed_form():
    """Their distance is an arc of a cosine above a, again and again, and their centre oscillates freely."""
    with mp.workdps(40):
        omega, time, (distance, rate) = mp.sqrt("1.3"), 2000, (mp.mpf("2.1"), mp.mpf("-1.4"))
        reach, phase = mp.hypot(distance, rate / omega), mp.atan2(-rate / omega, distance)
        arc = mp.acos(mp.mpf("0.7") / reach)
        turns, rest = int((omega * time + phase + arc) / (2 * arc)), (omega * time + phase + arc) % (2 * arc)
        centre = mp.mpf("0.55") * mp.cos(omega * time) + mp.mpf("0.2") * mp.sin(omega * time) / omega
        expected = [float(centre + way * reach * mp.cos(rest - arc) / 2) for way in (-1, 1)]
    collided = hr.collide([-0.5, 1.6], [0.9, -0.5], time, a=A, potential=0.65 * X**2)
    assert collided[0] == pytest.approx(expected, abs=1e-10)
    assert collided.collisions == turns > 800


def test_many_rods_in_a_trap_keep_their_energy_and_their_centre_oscillates():
    starts, speeds = np.linspace(-90, 110, 200), np.random.default_rng(1).normal(0.5, 30, 200)
    (places, velocities), omega = (collided := hr.collide(starts, speeds, 300, a=A, potential=0.65 * X**2)), 1.3**0.5
    assert collided.collisions > 2**21 and np.diff(places).min() > A - 1e-12
    assert places.mean() == pytest.approx(10 * np.cos(300 * omega) + speeds.mean() * np.sin(300 * omega) / omega, 1e-10)
    assert (velocities**2 + 1.3 * places**2).sum() == pytest.approx((speeds**2 + 1.3 * starts**2).sum(), rel=1e-10)


def test_a_heavy_rod_and_a_wall_count_out_the_digits_of_pi():
    collided = hr.collide([1, 3], [0, -1], 1e3, a=A, geometry=hr.Box(1e9), masses=[1, 100**4])
    assert collided.collisions == pickle.loads(pickle.dumps(collided)).collisions == 31415


def test_units_change_nothing():
    small = hr.collide(STARTS * 1e-9, SPEEDS * 1e-3, 4.3e-6, a=7e-10, potential=3e-15 * X**2, masses=1e-26)
    plain = hr.collide(STARTS, SPEEDS, 4.3, a=A, potential=0.3 * sp.Symbol("X") ** 2)
    assert np.array(small) / [[1e-9], [1e-3]] == pytest.approx(np.array(plain), rel=1e-11)


def test_a_full_ring_may_turn_and_a_cradle_passes_its_blow_on():
    assert hr.collide([0, 0.5], [1, 1], 3, a=0.5, geometry=hr.Ring(1))[0].tolist() == [3, 3.5]
    assert hr.collide([0, 1, 1.5, 2], [1, 0, 0, 0], 1, a=0.5)[1].tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("starts", "speeds", "options", "message"),
    [
        ([0, 0.6, 1.2], [1, 0, 0], {"geometry": hr.Ring(1.8)}, "jammed"),
        ([0.3, 0.9], [1, 1], {"geometry": hr.Box(1.2)}, "jammed"),
        ([0, 0.6], [0, 0], {"potential": X**2}, "pressed together"),
        ([0, 1], [0, 0], {"potential": X**2, "geometry": hr.Ring(5)}, "does not repeat"),
        ([0, 1], [0, 0], {"potential": sp.Symbol("k") * X**2}, "other symbols"),
        ([0, 1], [0, 0], {"potential": sp.Heaviside(X)}, "no finite force"),
        ([0, 1], [0, 0], {"potential": "X**2"}, "SymPy expression"),
        ([-1, 1], [0, 1], {"potential": sp.sqrt(X)}, "finite and smooth"),
        ([-0.5, 1], [1, 0], {"potential": STEP}, "no finite force at -1/5"),
        ([0, 1], [0, 0], {"masses": [1, 0]}, "positive mass"),
        ([0, 1], [0, 0], {"masses": [1, 2, 3]}, "positive mass"),
    ],
)
def test_what_cannot_be_followed_is_refused(starts, speeds, options, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.collide(starts, speeds, 1, a=0.6, **options)
