"""Real rods that collide while they tumble, feel noise or fall, against the map to free points."""

import numpy as np
import pytest

import hrsym as hr
from hrsym.symbols import X

A, RATE, FRICTION, HEAT, TIME = 0.7, 0.8, 0.6, 1.3, 2.2
POINTS, SPEEDS = np.array([-0.6, 0.1, 0.3, 1.1]), np.array([1.3, -0.4, 0.9, -1.7])
ROW = A * np.arange(4)


def flown(places, speeds, lapses):
    """Each sample through its own lapse, one contact at a time. Axes: sample, rod."""
    left, collisions = np.zeros(len(places)) + lapses, 0
    while (rows := np.flatnonzero(left > 0)).size:
        closing = -np.diff(speeds[rows])
        waits = np.where(closing > 0, (np.diff(places[rows]) - A) / np.where(closing > 0, closing, 1), np.inf)
        steps, hit = np.minimum(waits.min(axis=1), left[rows]), waits.min(axis=1) < left[rows]
        places[rows] += speeds[rows] * steps[:, None]
        left[rows] -= steps
        rows, pairs, collisions = rows[hit], waits.argmin(axis=1)[hit], collisions + hit.sum()
        speeds[rows, pairs], speeds[rows, pairs + 1] = speeds[rows, pairs + 1], speeds[rows, pairs]
    return collisions


def tumbled(places, speeds, random):
    left, collisions = np.full(len(places), TIME), 0
    while left.any():
        waits = random.exponential(1 / RATE / 4, len(places))
        collisions += flown(places, speeds, np.minimum(waits, left))
        (rows,) = np.nonzero(waits < left)
        speeds[rows, random.integers(4, size=len(rows))] *= -1
        left = (left - waits).clip(0)
    return collisions


def kicked(places, speeds, random, steps=40):
    """Strang's splitting, whose error of order (friction·step)² is 1e-3 of a variance."""
    kept, collisions = np.exp(-FRICTION * TIME / steps), 0
    for _ in range(steps):
        collisions += flown(places, speeds, TIME / steps / 2)
        speeds[:] = kept * speeds + random.normal(0, np.sqrt(HEAT * (1 - kept**2)), speeds.shape)
        collisions += flown(places, speeds, TIME / steps / 2)
    return collisions


@pytest.mark.long
@pytest.mark.parametrize(
    ("flight", "move", "wrong"),
    [
        (hr.Tumbling(RATE), tumbled, hr.Tumbling(1.1 * RATE)),
        (hr.Langevin(FRICTION, HEAT), kicked, hr.Langevin(FRICTION, 1.1 * HEAT)),
    ],
    ids=["tumbling", "langevin"],
)
def test_real_rods_have_the_exact_profiles(flight, move, wrong):
    samples, edges = 60_000, np.linspace(-2.53, 5.07, 9)
    places, speeds = np.tile(POINTS + ROW, (samples, 1)), np.tile(SPEEDS, (samples, 1))
    assert move(places, speeds, np.random.default_rng(1)) > 3 * samples
    assert np.diff(places).min() > A - 1e-12

    def worst(flight):
        gas, scores = hr.Gas(hr.Quenched(POINTS, SPEEDS), a=A, flight=flight), []
        for moment in range(3):
            bins = np.searchsorted(edges, places)[..., None] == np.arange(1, len(edges))
            sums = (bins * speeds[..., None] ** moment).sum(axis=1) / np.diff(edges)
            scores.append((sums.mean(0) - hr.bin_average(gas, edges, TIME, moment)) / sums.std(0) * samples**0.5)
        return abs(np.array(scores)).max()

    assert worst(flight) < 4.1 < worst(wrong)  # 24 scores, at a false-alarm rate of 1e-3


@pytest.mark.parametrize("kick", [lambda v, noise: v * np.sign(noise + 0.8), lambda v, noise: 0.9 * v + 0.5 * noise])
def test_each_history_of_kicks_maps_onto_free_points(kick):
    """A rod hands its kick to the point of its rank."""
    random, collisions = np.random.default_rng(2), 0
    rods, points, velocities = (POINTS + ROW, SPEEDS), POINTS.copy(), SPEEDS.copy()
    for lapse, noise in zip(random.exponential(0.1, 200), random.normal(size=(200, 4))):
        moved = hr.collide(*rods, lapse, a=A)
        rods, collisions = (moved[0], kick(moved[1], noise)), collisions + moved.collisions
        points += velocities * lapse
        velocities = kick(velocities, noise[points.argsort().argsort()])
    assert collisions > 5
    assert np.array(rods) == pytest.approx(np.array([np.sort(points) + ROW, velocities[points.argsort()]]), abs=1e-12)


def test_falling_rods_are_falling_points():
    gas = hr.Gas(hr.Quenched(POINTS, SPEEDS), a=A, flight=hr.Ballistic(0.9 * X))
    moved = hr.collide(POINTS + ROW, SPEEDS, TIME, a=A, potential=0.9 * X)
    assert moved.collisions > 3
    assert [hr.cumulant(gas, hr.Position(i, TIME)) for i in range(1, 5)] == pytest.approx(moved[0], abs=1e-11)
