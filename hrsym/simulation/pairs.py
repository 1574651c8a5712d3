"""Pair densities and connected correlations between bins."""

from typing import Unpack

import numpy as np
import xarray as xr

from hrsym.errors import ModelError
from hrsym.kernels.types import Array, Numbers
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.values import checked_edges, listed
from hrsym.simulation import cutoff
from hrsym.simulation.initial import Source
from hrsym.simulation.profiles import BINS_IN_BATCH, bin_coords
from hrsym.simulation.results import result
from hrsym.simulation.rods import rods_in_time, within_one_turn
from hrsym.simulation.runner import Job, Options, Tally, checked_request, drawing_of, run
from hrsym.simulation.statistics import covariance_and_error, mean_and_error, product_sums
from hrsym.simulation.streams import Stream


def _pair_block(source: Source, stream: Stream, samples: int, times: Array, edges: Array, moments: Array) -> Tally:
    bins, edges = len(edges) - 1, source.lowered(edges)
    products, same_bin = np.zeros((len(times), 3, 3, bins, bins)), np.zeros((len(times), 2, bins))
    for batch in source.batches(stream, samples, most=1 + BINS_IN_BATCH // bins):
        owner = batch.owner
        for k, rods in rods_in_time(source, stream, batch, times):
            cells, velocities = owner * (bins + 2) + rods.bins(edges), rods.velocities
            first, second, with_itself = (
                np.bincount(cells, velocities**power, batch.samples * (bins + 2)).reshape(-1, bins + 2)[:, 1:-1]
                for power in (*moments, sum(moments))
            )
            products[k] += product_sums(first, second)
            distinct = first * second - with_itself
            same_bin[k] += distinct.sum(axis=0), (distinct**2).sum(axis=0)
    return {"products": products, "same_bin": same_bin}


@in_turn
def simulate_pairs(
    gas: Gas,
    edges: Numbers,
    t: Numbers,
    moments: tuple[int, int] = (0, 0),
    *,
    samples: int,
    seed: int,
    **options: Unpack[Options],
) -> xr.Dataset:
    r"""Simulate `pair_density` and the covariance $\langle q_\alpha(X)\, q_\beta(Y) \rangle_c$, averaged over pairs of
    bins.

    Within one bin the covariance includes each rod with itself.

    Args:
        gas: A gas of numbers.
        edges: The rising edges of the bins.
        t: A time, or several.
        moments: The powers (α, β) of the two velocities.
        samples: The number of configurations.
        seed: Fixes the result, for any number of threads or workers.
        **options: `checkpoint`, `checkpoint_seconds`, `executor` and `progress`, for long runs. None changes the
            result.

    Returns:
        A dataset with `pair` and `covariance`, each with its `_err`, over `t`, `X` and `Y`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> hr.simulate_pairs(gas, [-50, 50], t=1, samples=100, seed=1).pair.item()  # N(N − 1) / 100²
        0.002
    """
    times, samples, seed = checked_request(gas, t, samples, seed)
    gas.require_finite_counts(gas.anchor)
    cuts = checked_edges(edges)
    powers = np.array([gas.checked_moment(k, gas.select(None)) for k in listed(moments, "moments").ravel()])
    if len(powers) != 2:
        raise ModelError(f"moments = {moments} is not a pair: give one for each rod")
    within("bins for pairs", len(cuts) - 1, "use wider bins")
    window = cutoff.window(gas, cuts[0], cuts[-1], times.max(), samples, of_rods=True, drawing=drawing_of(options))
    settings = within_one_turn(gas, cuts), powers
    job = Job(_pair_block, gas, window, times, settings, samples, seed, tally_size=9 * len(cuts) ** 2)
    tally, diagonal = run(job, **options), np.arange(len(cuts) - 1)
    sums = np.stack([tally["products"][:, 1, 1], tally["products"][:, 2, 2]], axis=1)
    sums[..., diagonal, diagonal] = tally["same_bin"]
    connected = np.array([covariance_and_error(products, samples) for products in tally["products"]])
    estimates = (*mean_and_error(sums[:, 0], sums[:, 1], samples), connected[:, 0], connected[:, 1])
    areas = np.outer(np.diff(cuts), np.diff(cuts))
    names = ("pair", "pair_err", "covariance", "covariance_err")
    variables = {name: (("t", "X", "Y"), values / areas) for name, values in zip(names, estimates)}
    return result(job, tally, "pairs", variables, bin_coords(cuts) | bin_coords(cuts, "Y") | {"moments": powers})
