"""Many batches in one compiled call. Python between batches would run on cold caches, and hold the GIL."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import spliced
from hrsym.simulation.initial import BATCH, Flown, Source
from hrsym.simulation.sampling import ATOM, FLAT, NORMAL
from hrsym.simulation.streams import Lanes, Stream, fill_normal, fill_uniform

_BATCHES = 32  # in one round
KIND, SHIFT, SCALE = range(3)  # the columns of a recipe


class Round(NamedTuple):
    """Batches that take turns in x and v. At the k-th of the round's times a point is at x + taus[k]·u."""

    x: Array
    v: Array
    u: Array
    taus: Array
    first_time: int
    first_sample: int
    batches: int
    layouts: Array  # the bounds of each batch, or one for all
    recipes: Array  # for each population, of x and of v; none if the batch is drawn already
    listed: Array  # the quenched starts and velocities, population after population
    lanes: Lanes


def rounds(source: Source, stream: Stream, samples: int, times: Array, points: int = BATCH) -> Iterator[Round]:
    """The same draws as `source.batches` and `source.flights` give."""
    done, fixed = 0, source.gas.count is not None
    if source.recipes is None or not source.gas.is_ballistic:
        drawn = np.empty((0, 2, 3)), np.empty(0), stream.lanes
        for batch in source.batches(stream, samples, points=points):
            together = [Flown(0, batch.v, times, batch.v)]
            for k, u, tau, v in together if source.gas.is_ballistic else source.flights(stream, batch, times):
                yield Round(batch.x, v, u, np.array(tau, ndmin=1), int(k), done, 1, batch.bounds[None], *drawn)
            done += batch.samples
        return
    per_batch = source.batch_samples(points)
    x, v = source.room(per_batch)
    listed = np.concatenate([values for p in source.gas.populations for values in (p.point_array, p.velocity_array)])
    while done < samples:
        per_batch = min(per_batch, samples - done)
        batches = min(_BATCHES, (samples - done) // per_batch)
        layouts = np.array([source.layout(stream, per_batch) for _ in range(1 if fixed else batches)])
        yield Round(x, v, v, np.array(times), 0, done, batches, layouts, source.recipes, listed, stream.lanes)
        done += batches * per_batch


@spliced
def draw_batch(round_: Round, number: int) -> int:
    """Returns the number of the batch's layout."""
    layout = number % len(round_.layouts)
    bounds, listed = round_.layouts[layout], round_.listed
    for population in range(len(round_.recipes)):
        first, last = bounds[population, 0], bounds[population, -1]
        for quantity in range(2):
            out, recipe = (round_.v if quantity else round_.x)[first:last], round_.recipes[population, quantity]
            if recipe[KIND] == NORMAL:
                fill_normal(round_.lanes, out, recipe[SHIFT], recipe[SCALE])
            elif recipe[KIND] == FLAT:
                fill_uniform(round_.lanes, out, recipe[SHIFT], recipe[SCALE])
            elif number != layout:  # what is not random changes only with the layout
                continue
            elif recipe[KIND] == ATOM:
                out[:] = recipe[SHIFT]
            else:
                count = bounds[population, 1] - first
                for start in range(0, len(out), count):
                    for k in range(count):
                        out[start + k] = listed[k]
                listed = listed[count:]
    return layout
