"""Whole-number observables: a tracer's jumps, and the rods that cross a point."""

import math
from typing import Any, Unpack

import numpy as np
import xarray as xr

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Array, Number, Numbers
from hrsym.machine.compiled import bare, inner
from hrsym.machine.elementary import wide_vectors
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas, off_ring, with_plain_flight
from hrsym.model.populations import Tracer
from hrsym.model.values import real
from hrsym.simulation import cutoff
from hrsym.simulation.flight import folded
from hrsym.simulation.initial import Batch, Source
from hrsym.simulation.results import result
from hrsym.simulation.rods import RingRods, Rods, at_start, rods_in_time
from hrsym.simulation.rounds import Round, draw_batch, rounds
from hrsym.simulation.runner import Job, Options, Tally, checked_request, drawing_of, run
from hrsym.simulation.statistics import covariance_and_error, mean_and_error, product_sums
from hrsym.simulation.streams import Stream

_TRACER_BATCH = 1 << 17  # points. The random numbers depend on it, so checkpoints do too.
_WANDER = 10  # standard deviations: the farthest that a Brownian tracer is taken to go


@inner
def _passed(x: Array, u: Array, tau: float, bounds: Array, tracer: int, room: float, out: Array) -> None:
    """For each sample, how many more points are below the tracer than were at the start. No sort is needed."""
    wide_vectors()
    for sample in range(bounds.shape[1] - 1):
        at = bounds[tracer, sample]
        start, end, count = x[at], x[at] + tau * u[at], np.int64(0)
        end = folded(end, room)[0] if room < math.inf else end
        for population in range(len(bounds)):
            first = bounds[population, sample]
            last = first if population == tracer else bounds[population, sample + 1]
            starts, steps = x[first:last], u[first:last]
            for k in range(len(starts) if room == math.inf else 0):
                count += np.int64(starts[k] + tau * steps[k] < end) - np.int64(starts[k] < start)
            for k in range(len(starts) if room < math.inf else 0):
                count += np.int64(folded(starts[k] + tau * steps[k], room)[0] < end) - np.int64(starts[k] < start)
        out[sample] = count


@bare
def _count_jumps(round_: Round, tracers: Array, room: float, jumps: Array) -> None:
    for number in range(round_.batches):
        bounds = round_.layouts[draw_batch(round_, number)]
        done = round_.first_sample + number * (bounds.shape[1] - 1)
        for k in range(len(round_.taus)):
            for row in range(len(tracers)):
                out = jumps[row, round_.first_time + k, done:]
                _passed(round_.x, round_.u, round_.taus[k], bounds, tracers[row], room, out)


def _rods_below(batch: Batch, rods: Rods | RingRods, level: float) -> Array:
    passed = np.r_[0, np.cumsum(rods.steps_below(level), dtype=np.int64)]
    return np.diff(passed[batch.bounds]).sum(axis=0)


def _histograms(source: Source, counts: Array) -> Array:
    """Rows of whole numbers as histograms, centred on zero and wide enough for every sample."""
    reach = max(source.most_points(1), int(abs(counts).max()))  # on a ring, rods come by again and again
    histograms = np.zeros((len(counts), 2 * reach + 1), np.int64)
    np.add.at(histograms, (np.arange(len(counts))[:, None], counts + reach), 1)
    return histograms


def _law(job: Job, histograms: Array, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    seen = np.flatnonzero(histograms.any(axis=0))
    kept = np.arange(seen[0], seen[-1] + 1)
    pmf, error = mean_and_error(histograms[:, kept], histograms[:, kept], job.samples)
    return {"pmf": (("t", name), pmf), "pmf_err": (("t", name), error)}, {name: kept - histograms.shape[1] // 2}


def _tracers(gas: Gas) -> list[int]:
    return [index for index, population in enumerate(gas.populations) if isinstance(population, Tracer)]


def _tracer_block(source: Source, stream: Stream, samples: int, times: Array, chosen: int) -> Tally:
    gas, tracers = source.gas, _tracers(source.gas)
    jumps, room = np.empty((len(tracers), len(times), samples), np.int64), FLOAT.number(gas.room)
    for round_ in rounds(source, stream, samples, times, points=_TRACER_BATCH):
        _count_jumps(round_, np.array(tracers), room, jumps)
    starts = [gas.populations[index].points[0] for index in tracers]
    for row, start in enumerate(starts):  # tracers that share a start are ordered as they were listed
        jumps[row][times > 0] -= starts[:row].count(start)
    columns = jumps.reshape(-1, samples).T.astype(float)
    return {"counts": _histograms(source, jumps[tracers.index(chosen)]), "products": product_sums(columns, columns)}


@in_turn
def simulate_tracer(
    gas: Gas, t: Numbers, *, samples: int, seed: int, species: str | None = None, **options: Unpack[Options]
) -> xr.Dataset:
    """Simulate the law $P(n)$ of a tracer's net number of jumps.

    Args:
        gas: A gas of numbers that holds a `Tracer`.
        t: A time, or several.
        samples: The number of configurations.
        seed: Fixes the result, for any number of threads or workers.
        species: Chooses among several tracers.
        **options: `checkpoint`, `checkpoint_seconds`, `executor` and `progress`, for long runs. None changes the
            result.

    Returns:
        A dataset with `pmf` and `pmf_err` over `t` and `jumps`, and the `covariance` of the displacements between all
        the tracers and times.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Tracer(1), hr.Poisson(2, hr.Maxwell(1)), a=0.5)
        >>> hr.compare(gas, hr.simulate_tracer(gas, t=3, samples=10**4, seed=1)).verdict
        'pass'
    """
    times, samples, seed = checked_request(gas, t, samples, seed)
    with_plain_flight(gas, "a tracer's law", "use simulate")
    chosen, tracers = off_ring(gas, "a tracer's law", "use simulate").select_tracer(species), _tracers(gas)
    gas.require_finite_counts(gas.populations[chosen].points[0])
    tagged: list[Any] = [gas.populations[index] for index in tracers]
    wander = _WANDER * math.sqrt(2 * float(gas.diffusivity) * times.max())
    places = [
        float(tracer.x0) + float(tracer.v0) * time * gas.is_ballistic for tracer in tagged for time in (0, times.max())
    ]
    lo, hi = min(places) - wander, max(places) + wander
    window = cutoff.window(gas, lo, hi, times.max(), samples, of_rods=False, drawing=drawing_of(options))
    job = Job(_tracer_block, gas, window, times, (chosen,), samples, seed)
    tally = run(job, **options)
    variables, coords = _law(job, tally["counts"], "jumps")
    axes, names = ("tracer", "t", "other", "t_other"), [gas.names[index] for index in tracers]
    for name, values in zip(("covariance", "covariance_err"), covariance_and_error(tally["products"], samples)):
        variables[name] = axes, float(gas.a) ** 2 * values.reshape((len(names), len(times)) * 2)
    coords |= {"tracer": names, "other": names, "t_other": times, "species": gas.names[chosen]}
    return result(job, tally, "tracer", variables, coords)


def _crossing_block(source: Source, stream: Stream, samples: int, times: Array, level: float) -> Tally:
    crossed, done = np.empty((len(times), samples), np.int64), 0
    (level,) = source.lowered(np.array([level]))
    for batch in source.batches(stream, samples):
        before = _rods_below(batch, at_start(source.gas, batch), level)
        for k, rods in rods_in_time(source, stream, batch, times):
            crossed[k, done : done + batch.samples] = before - _rods_below(batch, rods, level)
        done += batch.samples
    return {"counts": _histograms(source, crossed)}


@in_turn
def simulate_crossings(
    gas: Gas, X: Number, t: Numbers, *, samples: int, seed: int, **options: Unpack[Options]
) -> xr.Dataset:
    """Simulate the law $P(j)$ of the net number of rods that cross a place to the right.

    Args:
        gas: A gas of numbers.
        X: The place.
        t: A time, or several.
        samples: The number of configurations.
        seed: Fixes the result, for any number of threads or workers.
        **options: `checkpoint`, `checkpoint_seconds`, `executor` and `progress`, for long runs. None changes the
            result.

    Returns:
        A dataset with `pmf` and `pmf_err` over `t` and `crossed`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> hr.compare(gas, hr.simulate_crossings(gas, X=1, t=3, samples=10**4, seed=1)).verdict
        'pass'
    """
    times, samples, seed = checked_request(gas, t, samples, seed)
    gas.require_finite_counts(gas.anchor)
    level = real(X, "X")
    window = cutoff.window(gas, level, level, times.max(), samples, of_rods=True, drawing=drawing_of(options))
    job = Job(_crossing_block, gas, window, times, (level,), samples, seed)
    tally = run(job, **options)
    variables, coords = _law(job, tally["counts"], "crossed")
    return result(job, tally, "crossings", variables, coords | {"X": level})
