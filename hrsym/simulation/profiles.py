"""Histograms of the conserved densities."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from hrsym.errors import ModelError
from hrsym.limits import within
from hrsym.machine.compiled import jit
from hrsym.machine.elementary import bits_of, from_bits
from hrsym.model.gas import Gas
from hrsym.model.values import Array, checked_edges
from hrsym.simulation import cutoff
from hrsym.simulation.flight import Frame, fly, scratch_for
from hrsym.simulation.initial import Source
from hrsym.simulation.results import result
from hrsym.simulation.runner import Job, Options, Tally, checked_request, run
from hrsym.simulation.statistics import mean_and_error
from hrsym.simulation.streams import Stream


@jit
def _find_bins(rods: Array, edges: Array, even: bool, bins: Array) -> None:
    """Bins count from 1. Rods outside the edges go to 0 and to the one past the last."""
    lo, top, scale = edges[0], float(len(edges)), (len(edges) - 1) / (edges[-1] - edges[0])
    for k in range(len(rods) if even else 0):
        at = (rods[k] - lo) * scale + 1
        at = at if at > 0 else 0.0
        bins[k] = np.int32(at if at < top else top)
    here = 0
    for k in range(0 if even else len(rods)):  # the rods are nearly in order, so the search is a short walk
        while here < len(edges) and edges[here] <= rods[k]:
            here += 1
        while here > 0 and edges[here - 1] > rods[k]:
            here -= 1
        bins[k] = here


@jit
def _fastest(speeds: Array) -> float:
    top = 0
    for k in range(len(speeds)):
        top = max(top, bits_of(abs(speeds[k])))
    return from_bits(top)


@jit
def _tally(
    x: Array, v: Array, u: Array, tau: float, bounds: Array, frame: Frame, edges: Array, even: bool, moments: Array,
    total: Array, squares: Array,
) -> None:  # fmt: skip
    s, sample_sums = scratch_for(bounds), np.zeros(total.shape[1:])
    bins, usual = np.empty(len(s.z), np.uint32), len(moments) == 3 and moments[2] == 2
    for sample in range(bounds.shape[1] - 1):
        count, first = fly(x, v, u, tau, bounds, sample, frame, s), 0
        _find_bins(s.rods[:count], edges, even, bins)
        for species in range(len(bounds)):
            last = first + bounds[species, sample + 1] - bounds[species, sample]
            place, speed, first = s.place[first:last], s.speed[first:last], last
            if usual:
                mass, momentum, energy = sample_sums[0], sample_sums[1], sample_sums[2]
                for k in range(len(place)):
                    at, velocity = bins[place[k]], speed[k]
                    mass[at] += 1
                    momentum[at] += velocity
                    energy[at] += velocity * velocity
            for m in range(len(moments)):
                here, sums, sums_of_squares, power = sample_sums[m], total[species, m], squares[species, m], moments[m]
                for k in range(0 if usual else len(place)):
                    here[bins[place[k]]] += speed[k] ** power if power else 1.0
                for k in range(len(here)):
                    sums[k] += here[k]
                    sums_of_squares[k] += here[k] * here[k]
                    here[k] = 0.0


def _profile_block(source: Source, stream: Stream, samples: int, times: Array, edges: Array, moments: Array) -> Tally:
    gas, frame = source.gas, Frame.of(source.gas)
    total, squares = np.zeros((2, len(times), len(gas.names), len(moments), len(edges) + 1))
    fastest = np.zeros(len(gas.names))
    # A rod at a certain place may sit exactly on an edge, where only a comparison is right.
    certain = any(p.points or any(start.kind == "atom" for start in p.starts) for p in gas.populations)
    moving = all(piece.kind != "atom" for p in gas.populations for piece in p.velocity.pieces)
    even = abs(edges - np.linspace(edges[0], edges[-1], len(edges))).max() <= 1e-12 * np.diff(edges).min()
    for batch in source.batches(stream, samples):
        fastest = np.maximum(fastest, [_fastest(batch.v[bounds[0] : bounds[-1]]) for bounds in batch.bounds])
        for k, u, tau in source.flights(stream, batch, times):
            by_division = bool(even and (not certain or (moving and times[k] > 0)))
            _tally(batch.x, batch.v, u, tau, batch.bounds, frame, edges, by_division, moments, total[k], squares[k])
    return {"total": total[..., 1:-1], "squares": squares[..., 1:-1], "max_speed": fastest}


def bin_coords(edges: Array, name: str = "X") -> dict[str, Any]:
    return {name: (edges[1:] + edges[:-1]) / 2, f"{name}_lo": (name, edges[:-1]), f"{name}_hi": (name, edges[1:])}


def simulate(
    gas: Gas, edges: Any, t: Any, *, samples: int, seed: int, moments: Iterable[int] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:  # fmt: skip
    """Simulate the densities `q`, with standard errors `q_err`, over species, moment, t and X (the bins' centres).

    `moments` are those of 0, 1 and 2 that exist, unless given. Several times share their initial states. The options
    `executor`, `checkpoint`, `checkpoint_seconds` and `progress` never change the result.

    >>> import hrsym as hr
    >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
    >>> hr.simulate(gas, [-100, 100], t=3, samples=100, seed=1).q.sel(moment=0).item()
    0.05
    """
    times, samples, seed = checked_request(gas, t, samples, seed)
    gas.require_finite_counts(gas.anchor)
    cuts, everyone = checked_edges(edges), gas.select(None)
    if moments is None:
        moments = [k for k in range(3) if all(population.velocity.has_moment(k) for population in gas.populations)]
    powers = np.unique([gas.checked_moment(k, everyone) for k in (moments if np.iterable(moments) else [moments])])
    if not powers.size:
        raise ModelError("moments is empty: give at least one")
    within("grid cells", size := len(gas.names) * len(powers) * len(cuts) * len(times), "use fewer bins or times")
    window = cutoff.window(gas, cuts[0], cuts[-1], times.max(), samples, of_rods=True)
    job = Job(_profile_block, gas, window, times, (cuts, powers), samples, seed, size // len(times))
    tally = run(job, **options)
    q, error = (np.moveaxis(part, 0, 2) / np.diff(cuts) for part in mean_and_error(tally["total"], tally["squares"], samples))
    axes = ("species", "moment", "t", "X")
    variables = {"q": (axes, q), "q_err": (axes, error), "fastest": ("species", tally["max_speed"])}
    return result(job, "profile", variables, {"species": list(gas.names), "moment": powers} | bin_coords(cuts))
