"""Histograms of the conserved densities."""

import math
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from hrsym.errors import ModelError
from hrsym.kernels.types import Array, Numbers
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas, usual_moments
from hrsym.model.values import checked_edges, listed
from hrsym.simulation import cutoff
from hrsym.simulation.flight import Frame
from hrsym.simulation.histogram import SPARE_BINS, SQUARES, TOTAL, Grid, add_round
from hrsym.simulation.initial import Source
from hrsym.simulation.ranking import scratch_for
from hrsym.simulation.results import result
from hrsym.simulation.rods import rods_in_time, within_one_turn
from hrsym.simulation.rounds import rounds
from hrsym.simulation.runner import Job, Options, Tally, checked_request, drawing_of, run
from hrsym.simulation.statistics import mean_and_error
from hrsym.simulation.streams import Stream, aligned

BINS_IN_BATCH = 2**18  # over all its samples, each of which has a histogram of its own


def _profile_block(source: Source, stream: Stream, samples: int, times: Array, edges: Array, moments: Array) -> Tally:
    species, frame, grid = len(source.gas.names), Frame.of(source.gas), Grid.of(source.lowered(edges), moments[-1])
    shape = (len(times), 3, species, len(edges) - 1 + SPARE_BINS, grid.powers)
    sums, scratch = aligned(math.prod(shape)).reshape(*shape[:3], -1), scratch_for(source.most_points(1), species)
    sums[:] = 0
    for round_ in rounds(source, stream, samples, times):
        add_round(round_, frame, grid, scratch, sums)
    kept = sums.reshape(shape)[..., 1 : len(edges), moments]
    return {"total": kept[:, TOTAL], "squares": kept[:, SQUARES], "max_speed": scratch.fastest}


def _plain_block(source: Source, stream: Stream, samples: int, times: Array, edges: Array, moments: Array) -> Tally:
    """The same tally from each rod's position, where the compiled map does not apply."""
    bins, edges, fastest = len(edges) + 1, source.lowered(edges), np.zeros(len(source.gas.names))
    sums = np.zeros((2, len(times), len(fastest), bins, len(moments)))
    for batch in source.batches(stream, samples, most=1 + BINS_IN_BATCH // bins):
        owner = batch.owner
        for k, rods in rods_in_time(source, stream, batch, times):
            cells = owner * bins + rods.bins(edges)
            for species, (first, last) in enumerate(batch.bounds[:, [0, -1]]):
                speeds = rods.velocities[first:last]
                fastest[species] = abs(speeds).max(initial=fastest[species])
                for column, moment in enumerate(moments):
                    binned = np.bincount(cells[first:last], speeds**moment, batch.samples * bins).reshape(-1, bins)
                    sums[:, k, species, :, column] += binned.sum(axis=0), (binned * binned).sum(axis=0)
    return {"total": sums[0, :, :, 1:-1], "squares": sums[1, :, :, 1:-1], "max_speed": fastest}


def bin_coords(edges: Array, name: str = "X") -> dict[str, Any]:
    return {name: (edges[1:] + edges[:-1]) / 2, f"{name}_lo": (name, edges[:-1]), f"{name}_hi": (name, edges[1:])}


@in_turn
def simulate(
    gas: Gas,
    edges: Numbers,
    t: Numbers,
    *,
    samples: int,
    seed: int,
    moments: Iterable[int] | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    r"""Simulate the conserved densities: in each bin, the mean of $\sum_{X_i \in \text{bin}} V_i^\alpha / \Delta X$.

    Args:
        gas: A gas of numbers.
        edges: The rising edges of the bins.
        t: A time, or several, which share their samples.
        samples: The number of configurations.
        seed: Fixes the result, for any number of threads or workers.
        moments: The powers α. The default is those of 0, 1 and 2 that exist.
        **options: `checkpoint`, `checkpoint_seconds`, `executor` and `progress`, for long runs. None changes the
            result.

    Returns:
        A dataset with `q` and its standard error `q_err`, over `species`, `moment`, `t` and the bins' centres `X`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> hr.simulate(gas, [-100, 100], t=3, samples=100, seed=1).q.sel(moment=0).item()
        0.05
    """
    times, samples, seed = checked_request(gas, t, samples, seed)
    gas.require_finite_counts(gas.anchor)
    cuts, everyone = checked_edges(edges), gas.select(None)
    if moments is None:
        moments = usual_moments(gas)
    powers = np.unique([gas.checked_moment(k, everyone) for k in listed(moments, "moments").ravel()])
    if not powers.size:
        raise ModelError("moments is empty: give at least one")
    cells = len(gas.names) * len(powers) * len(cuts)
    within("grid cells", cells * len(times), "use fewer bins or times")
    window = cutoff.window(gas, cuts[0], cuts[-1], times.max(), samples, of_rods=True, drawing=drawing_of(options))
    block = _plain_block if gas.on_ring or gas.is_equilibrium or gas.is_trapped else _profile_block
    job = Job(block, gas, window, times, (within_one_turn(gas, cuts), powers), samples, seed, tally_size=cells)
    tally = run(job, **options)
    estimates = mean_and_error(tally["total"], tally["squares"], samples)
    q, error = (per_bin.transpose(1, 3, 0, 2) / np.diff(cuts) for per_bin in estimates)
    axes = ("species", "moment", "t", "X")
    variables = {"q": (axes, q), "q_err": (axes, error), "fastest": ("species", tally["max_speed"])}
    return result(job, tally, "profile", variables, {"species": list(gas.names), "moment": powers} | bin_coords(cuts))
