"""One configuration of a gas, and the paths of its rods."""

import numpy as np
import xarray as xr

from hrsym.errors import ModelError
from hrsym.kernels.types import Array, Numbers
from hrsym.limits import within as within_limit
from hrsym.machine.progress import progress, tick
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.values import checked_range, listed, whole
from hrsym.simulation import cutoff
from hrsym.simulation.initial import Source
from hrsym.simulation.results import result
from hrsym.simulation.rods import RingRods, Rods, at_start, rods_in_time
from hrsym.simulation.runner import Job, Tally, checked_request
from hrsym.simulation.streams import Stream

_EVERYWHERE = -np.inf, np.inf


def _by_rank(rods: Rods | RingRods) -> tuple[Array, Array]:
    """From left to right: the tag that each rod carries, and the rod's position."""
    if isinstance(rods, Rods):
        tags = np.argsort(rods.counts)
        return tags, rods.positions[tags]
    turns, counts = np.divmod(rods.counts, rods.rods)
    tags = np.argsort(counts)
    return tags, (rods.positions - turns * rods.length)[tags]


def _history(source: Source, stream: Stream, samples: int, times: Array, wanted: Array) -> Tally:
    batch = next(source.batches(stream, samples))
    first_tags, first_positions = _by_rank(start := at_start(source.gas, batch))
    ranks = np.arange(len(first_tags)) + (1 if source.gas.on_ring else int(start.counts.min(initial=2**62)) + 1)
    for rank in np.setdiff1d(wanted, ranks)[:1] if wanted is not None else ():
        drawn = f"the rods {ranks[0]} to {ranks[-1]}" if len(ranks) else "no rods"
        raise ModelError(f"there is no rod {rank}, since this configuration has {drawn}: give some of those")
    kept: Array = np.arange(len(ranks)) if wanted is None else np.searchsorted(ranks, wanted)
    within_limit("grid cells", len(kept) * len(times), "give fewer times, or choose some with rods=")

    species_of_tag = np.repeat(np.arange(len(batch.bounds)), np.diff(batch.bounds)[:, 0])
    tracers = first_tags[kept]
    whole_turns = first_positions[kept] - start.positions[tracers]  # on a ring a tag may start on another image
    (X, V, tracer), species = np.empty((3, len(times), len(kept))), np.empty((len(times), len(kept)), np.int32)
    for k, rods in rods_in_time(source, stream, batch, times):
        tags, positions = _by_rank(rods)
        X[k], V[k], species[k] = positions[kept], rods.velocities[tags[kept]], species_of_tag[tags[kept]]
        tracer[k] = rods.positions[tracers] + whole_turns
        tick()
    return {"rod": ranks[kept], "X": X, "V": V, "tracer": tracer, "species": species}


def _seen_within(run: xr.Dataset, lo: float, hi: float, keeps_all: bool) -> xr.Dataset:
    """Beyond the range, rods that were cut off from an endless gas could have changed a path."""
    rod_inside, tracer_inside = ((run[name] >= lo) & (run[name] < hi) for name in ("X", "tracer"))
    run = run.assign(X=run["X"].where(rod_inside), V=run["V"].where(rod_inside))
    run = run.assign(tracer=run["tracer"].where(tracer_inside), species=run["species"].where(rod_inside, -1))
    return run if keeps_all else run.isel(rod=(rod_inside | tracer_inside).any("t"))


@in_turn
def trajectories(
    gas: Gas, t: Numbers, *, seed: int, within: Numbers | None = None, rods: Numbers | None = None
) -> xr.Dataset:
    r"""Draw one configuration of a gas, and follow its rods.

    The points fly freely, and the rod of rank i is at

    $$X_i(t) = z_{(i)}(t) + a\,(i - 1) + \text{offset},$$

    where $z_{(i)}$ is the point of that rank. In a trap the rods are moved from one collision to the next.

    Args:
        gas: Any gas of numbers.
        t: The times. `t=0` gives the configuration alone.
        seed: Chooses the configuration. Unless the gas is endless, the start does not depend on the other arguments.
        within: A range `(lo, hi)` of positions, which an endless gas needs. The result has the rods that enter it,
            and is NaN where they are outside it.
        rods: The ranks to keep, counted as in `Position`. Without it, all are kept.

    Returns:
        A dataset over `t` and `rod`. `X` and `V` are each rod's position and velocity, and `species` is the index in
        `gas.names` of the velocity that it carries. `tracer` is the position of the velocity that the rod started
        with. On a ring no position is folded back. `save` stores it, and `plot.world_lines` draws it.

    Example:
        >>> import numpy as np
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> paths = hr.trajectories(gas, t=[0, 3], seed=1)
        >>> centres, velocities = hr.collide(paths.X[0], paths.V[0], t=3, a=0.7)
        >>> np.allclose(paths.X[1], centres)
        True
    """
    times, samples, seed = checked_request(gas, t, 1, seed)
    gas.require_finite_counts(gas.anchor)
    if within is None and gas.is_endless:
        raise ModelError("this gas has infinitely many rods: give the range of positions to follow, as within=(lo, hi)")
    if within is not None and gas.on_ring:
        raise ModelError("on a ring the paths are not folded back into a range: leave out within=, or choose rods=")
    lo, hi = _EVERYWHERE if within is None else checked_range(within, "within")
    wanted = None if rods is None else np.unique([whole(i, "a rod", None) for i in listed(rods, "rods").ravel()])

    window = cutoff.window(gas, lo, hi, times.max(), samples, of_rods=True)
    job = Job(_history, gas, window, times, (wanted,), samples, seed)
    with progress("hrsym"):
        history = job.block(0)
    variables = {name: (("t", "rod"), history[name]) for name in ("X", "V", "tracer", "species")}
    run = result(job, history, "trajectories", variables, {"rod": history["rod"]})
    return run if within is None else _seen_within(run, lo, hi, keeps_all=rods is not None)
