"""hrsym beside what one would write instead, and its scaling. Run: python tests/benchmarks/run.py [NAME ...]

Each figure is the median of three warm calls, which take turns with the baseline's. A baseline does a stated share of
the job, and its time is scaled up.
"""

import multiprocessing
import resource
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from time import perf_counter

import mpmath
import numpy as np
import sympy as sp
from scipy import special, stats

import hrsym as hr
from hrsym.machine.threads import thread_count
from hrsym.simulation.streams import Stream, aligned
from hrsym.studies.paper import gases
from hrsym.symbols import X, v, x

RNG = np.random.Generator(np.random.SFC64(1))
warnings.filterwarnings("ignore", "the δ functions|.* good only to .*e-1[3-9] absolute", hr.AccuracyWarning)


def seconds(*jobs):
    """Each job takes the number of the call, so that it can vary its input."""
    times = np.zeros((4, len(jobs)))
    for call, k in np.ndindex(times.shape):
        start = perf_counter()
        jobs[k](call)
        times[call, k] = perf_counter() - start
    return np.median(times[1:], axis=0)


def race(baseline, share, ours):
    theirs, mine = seconds(baseline, ours)
    return f"{mine:.3g} s against {theirs / share:.3g} s: {theirs / share / mine:.1f} times as fast"


def slab(count, samples):
    gas, edges = (
        hr.Gas(hr.Annealed(count, hr.Uniform(0, count), hr.Maxwell(1)), a=1),
        np.linspace(-400, 2 * count + 400, 501),
    )
    return lambda call: hr.simulate(gas, edges, 40, samples=samples, seed=call)


def peaks(call):
    gas = hr.Gas(
        hr.Tracer(1), *(hr.Annealed(8000, hr.Normal(centre, 30), hr.Maxwell(1)) for centre in (-300, 300)), a=1
    )
    hr.simulate_tracer(gas, 100, samples=20_000, seed=call)


def cloud(count):
    return hr.Gas(hr.Annealed(count, hr.Normal(0, 0.06 * count), hr.Maxwell(1)), a=1)


def profile():
    def by_sorting(call):
        for _ in range(20):
            speeds = RNG.standard_normal((100, 3000))
            points = RNG.uniform(0, 3000, speeds.shape) + 40 * speeds
            order = points.argsort(axis=1)
            rods, speeds = (
                np.take_along_axis(points, order, 1) + np.arange(3000),
                np.take_along_axis(speeds, order, 1).ravel(),
            )
            bins = ((rods.ravel() + 400) / 13.6).astype(int).clip(0, 499)
            [np.bincount(bins, weights, 500) for weights in (None, speeds, speeds**2)]

    return race(by_sorting, 1 / 20, slab(3000, 40_000))


def tracer():
    def by_counting(call):
        for centre in [-300, 300] * 50:
            (RNG.normal(centre, 30, (20, 8000)) + 100 * RNG.standard_normal((20, 8000)) < 100).sum(axis=1)

    return race(by_counting, 1 / 20, peaks)


def annealed():
    places, n = np.linspace(-2000, 12_000, 2000), np.arange(10_000)

    def every_term(call):
        for place in places[::10]:
            stats.binom.pmf(n, 9999, stats.norm.cdf(place - n, 0, 1000)) @ stats.norm.pdf(place - n, 0, 1000)

    return race(every_term, 1 / 10, lambda call: hr.density(cloud(10_000), places + call / 7, 800))


def quenched():
    from fast_poibin import PoiBin

    starts = np.linspace(0, 450, 1600)

    def count_laws(call):  # 40 of them for each position
        return [PoiBin(special.ndtr((z - starts) / 40)).pmf for z in np.linspace(-50, 500, 800)]

    return race(
        count_laws,
        1 / 10,
        lambda call: hr.density(
            hr.Gas(hr.Quenched(starts, hr.Maxwell(1)), a=1), np.linspace(-100, 2150, 200) + call / 7, 40
        ),
    )


def correlation():
    gas = hr.Gas(hr.Annealed(1000, hr.Normal(0, 60), hr.Maxwell(1)), a=0.25)
    lower, upper = np.triu_indices(999)  # the other rods below each of the two

    def every_pair(call):
        z1, z2 = (40 - lower / 4) / 100, (200 - (upper + 1) / 4) / 100
        below, above = special.ndtr(z1), special.ndtr(-z2)
        counts, chances = np.array([lower, upper - lower, 998 - upper]), [below, (1 - below - above).clip(0), above]
        logs = special.gammaln(1001) + (special.xlogy(counts, chances) - special.gammaln(counts + 1)).sum(axis=0)
        np.exp(logs - (z1**2 + z2**2) / 2).sum()

    return race(every_pair, 1 / 100, lambda call: hr.correlation(gas, 40, np.linspace(120, 350, 100) + call / 7, 80))


def two_times(gas, size, call=0):
    return hr.correlation(gas, 0.45 * size + call / 7, 0.53 * size, 0.05 * size, 0.08 * size)


def lattice(count):
    return hr.Gas(hr.Quenched(np.arange(count) / 4, hr.Maxwell(1)), a=0.75)


def observables():
    """Each call has a new position, so no table of cells is reused."""
    wall = gases.endless_wall(4, 1, 1, 1)
    jobs = {
        "two times, 1e6 annealed": lambda call: two_times(cloud(10**6), 10**6, call),
        "two times, 1000 quenched": lambda call: two_times(lattice(1000), 1000, call),
        "two times, 2000 quenched": lambda call: two_times(lattice(2000), 2000, call),
        "wall": lambda call: hr.correlation(wall, 60 + call / 7, 130, 100),
        "wall, two times": lambda call: hr.correlation(wall, 60 + call / 7, 130, 60, 100),
        "variance of a position, 1e6 annealed": lambda call: hr.cumulant(
            cloud(10**6), *[hr.Position(400_000 + call, 8e4)] * 2
        ),
    }
    for n in (300, 1000, 2000, 10**4):
        jobs[f"one time, {n} annealed"] = lambda call, n=n: hr.correlation(cloud(n), 0.45 * n + call, 0.53 * n, n / 12)
    return "; ".join(f"{name}: {time:.3g} s" for name, time in zip(jobs, seconds(*jobs.values())))


def digits():
    def every_term(call):
        with mpmath.workdps(60):
            for n in range(0, 10_000, 10):
                below = mpmath.ncdf(4321 - n, 0, 1000)
                mpmath.binomial(9999, n) * below**n * (1 - below) ** (9999 - n) * mpmath.npdf(4321 - n, 0, 1000)

    return race(every_term, 1 / 10, lambda call: hr.density(cloud(10_000), 4321 + call, 800, digits=50))


def fermi_gas(count):
    start, motion = hr.Law(sp.exp(-(x**4))), hr.Law(1 / (1 + sp.exp(4 * (v**2 - 1))))
    return hr.Gas(hr.Annealed(count, start, motion), a=2 / count)


def any_law():
    """Laws without a closed form. Each call has a new time, so no table is reused."""
    places, edges = np.linspace(-2, 4, 200), np.linspace(-3, 5, 501)
    jobs = {
        "profile": lambda call: hr.density(fermi_gas(1000), places, 0.8 + call / 70),
        "30 digits": lambda call: hr.density(fermi_gas(100), 1.3, 0.8 + call / 70, digits=30),
        "certified": lambda call: hr.density(fermi_gas(10), 1.3, 0.8 + call / 70, certified=True),
        "simulation": lambda call: hr.simulate(fermi_gas(3000), edges, 0.8, samples=20_000, seed=call),
    }
    return "; ".join(f"{name}: {time:.3g} s" for name, time in zip(jobs, seconds(*jobs.values())))


def navier_stokes():
    f, speeds = RNG.random((500, 1000)) / 1000, np.linspace(-5, 5, 1000)
    gaps = abs(speeds - speeds[:, None])

    def ten_stages(call):  # of the paper's 8000 Runge–Kutta steps
        for _ in range(10):
            rates = f @ gaps
            exchange = rates * np.gradient(f, axis=0) - f * np.gradient(rates, axis=0)
            np.gradient((exchange / 2 - (speeds - (f @ speeds)[:, None]) * f) / (1 - f.sum(axis=1))[:, None], axis=0)

    places = np.linspace(-1250, 1250, 500)
    return race(
        ten_stages,
        1 / 3200,
        lambda call: hr.density(gases.smooth_wall(), places, 40 + call / 7, method="navier-stokes"),
    )


def collisions():
    def each(count, time, **options):
        places = np.sort(RNG.uniform(0, count, count)) + 0.5 * np.arange(count) + 0.25
        rods = partial(hr.collide, places, RNG.standard_normal(count), time, a=0.5, geometry=hr.Box(1.5 * count))
        return f"{1e9 * seconds(lambda call: rods(**options))[0] / rods(**options).collisions:.0f} ns"

    trap = (X - 3072) ** 2 / 10**7
    return f"4096 rods: {each(4096, 1000)}; 1e6 rods: {each(10**6, 10)}; in a trap: {each(4096, 1000, potential=trap)}"


def random_numbers():
    def drawing(kinds, rods):
        def one_thread(number):
            stream, out = Stream(1, number), aligned(1 << 16)
            for _ in range(int(rods / thread_count()) >> 16):
                [getattr(stream, f"fill_{kind}")(out, 0.0, 1.0) for kind in kinds]

        def job(call):
            with ThreadPoolExecutor(thread_count()) as pool:
                list(pool.map(one_thread, range(thread_count())))

        return job

    cases = {
        "profile": (slab(3000, 40_000), ("uniform", "normal"), 1.2e8),
        "tracer": (peaks, ("normal", "normal"), 3.2e8),
    }
    found = {name: seconds(job, drawing(kinds, rods)) / rods * 1e9 for name, (job, kinds, rods) in cases.items()}
    return "; ".join(
        f"{name} {whole:.1f} ns a rod, {drawn:.1f} for the draws" for name, (whole, drawn) in found.items()
    )


def scaling():
    base, rods, samples = seconds(slab(3000, 10_000), slab(30_000, 10_000), slab(3000, 100_000))
    sums = seconds(
        *(
            lambda call, n=n: hr.density(cloud(n), np.linspace(-0.2, 1.2, 1000) * n + call, 0.08 * n)
            for n in (10**4, 10**5, 10**6)
        )
    )
    return (
        f"10 N: {rods / base:.1f} times; 10 samples: {samples / base:.1f} times; sum at N = 1e4, 1e5, 1e6: "
        f"{np.round(sums, 3)} s"
    )


def executors():
    """Each call is a new job, so the gas travels each time. The workers have started and compiled."""
    from distributed import Client, LocalCluster

    gas, edges = hr.Gas(hr.Quenched(np.arange(10**5) / 7, hr.Maxwell(1)), a=0.5), np.linspace(0, 7e4, 50)

    def on(executor):
        return lambda call: hr.simulate(gas, edges, 1, samples=2000, seed=call, executor=executor)

    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        return "threads {:.2f} s, processes {:.2f} s, Dask {:.2f} s".format(*seconds(on(None), on(pool), on(client)))


def memory():
    def peak(job):
        code = f"from run import *; {job}; print(peak_megabytes())"
        return subprocess.check_output([sys.executable, "-c", code], cwd=sys.path[0], text=True).strip()

    jobs = {
        "1e4 samples": "slab(3000, 10**4)(0)",
        "1e5 samples": "slab(3000, 10**5)(0)",
        "N = 1e6": "hr.density(cloud(10**6), np.linspace(-2e5, 12e5, 1000), 8e4)",
        "two times, 1e6 annealed": "two_times(cloud(10**6), 10**6)",
        "two times, 1000 quenched": "two_times(lattice(1000), 1000)",
    }
    return "; ".join(f"{name}: {peak(job)} MB" for name, job in jobs.items())


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    for benchmark in (
        memory,
        profile,
        tracer,
        annealed,
        quenched,
        correlation,
        observables,
        digits,
        any_law,
        navier_stokes,
        collisions,
        random_numbers,
        scaling,
        executors,
    ):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{benchmark.__name__}: {benchmark()}", flush=True)
