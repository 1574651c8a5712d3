"""Expected values by routes that share no code with hrsym: plain mpmath, and plain NumPy."""

import mpmath as mp
import numpy as np


def relative(got, expected):
    with mp.workdps(120):
        return float(abs(mp.mpf(got) / mp.mpf(expected) - 1))


def annealed(N, a, X, below, source, offset=0):
    """The binomial sum, given one point's chance to be below z and its source."""
    terms = ((n, X - offset - a * n) for n in range(N))
    return N * mp.fsum(
        mp.binomial(N - 1, n) * below(z) ** n * (1 - below(z)) ** (N - 1 - n) * source(z) for n, z in terms
    )


def count_law(chances):
    law = [mp.mpf(1)]
    for below, above in chances:
        law = [(law[n] * above if n < len(law) else 0) + (law[n - 1] * below if n else 0) for n in range(len(law) + 1)]
    return law


def quenched(starts, a, X, spread):
    """Each rod in turn, with the others' count law multiplied out."""
    total = 0
    for n in range(len(starts)):
        z = X - a * n
        chances = [(mp.ncdf((z - x) / spread), mp.ncdf((x - z) / spread)) for x in starts]
        total += mp.fsum(
            mp.npdf(z, x, spread) * count_law(chances[:k] + chances[k + 1 :])[n] for k, x in enumerate(starts)
        )
    return total


def gauss_bins(edges, count=6):
    """Nodes (bin, node) and weights for averages over bins."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    edges = np.asarray(edges, float)
    return edges[:-1, None] + np.diff(edges)[:, None] * (1 + nodes) / 2, weights / 2


def ring_rods(starts, speeds, a, length, time):
    """Rods 1 to N of each sample, and their velocities: the middle of a long row of the ring's images."""
    count, room = starts.shape[1], length - a * starts.shape[1]
    turns = int(abs(speeds).max() * time / room) * 2 + 3
    points = np.hstack([starts + k * room + speeds * time for k in range(-turns, turns + 1)])
    order = np.argsort(points, axis=1)[:, turns * count : (turns + 1) * count]
    return np.take_along_axis(points, order, 1) + a * (np.arange(count) + 0.5), np.take_along_axis(
        speeds, order % count, 1
    )


def rods_in_flight(rng, starts, speeds, a, times, diffusivity=0, anchor=-np.inf):
    """For each time, the sorted rods' positions and velocities, and how many started below the anchor, by sample."""
    below, walked, before, found = (starts < anchor).sum(axis=1, keepdims=True), 0, 0, []
    for time in times:
        walked, before = walked + rng.normal(0, (2 * diffusivity * (time - before)) ** 0.5, starts.shape), time
        points = starts + (walked if diffusivity else speeds * time)
        order = np.argsort(points, axis=1)
        places = np.take_along_axis(points, order, 1) + a * (np.arange(starts.shape[1]) - below)
        found.append((places, np.take_along_axis(speeds, order, 1)))
    return found, below[:, 0]


def joint_counts(cells):
    """The law of two counts, multiplied out. Each point has a 2 × 2 table of chances, with below neither first."""
    law = np.array([[mp.mpf(1)]], object)
    for table in cells:
        longer = np.zeros(np.add(law.shape, 1), object)
        for (i, j), chance in np.ndenumerate(table):
            longer[i : i + len(law), j : j + len(law)] += law * chance
        law = longer
    return law
