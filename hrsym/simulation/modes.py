"""The density's Fourier modes on a ring, and their correlation in time."""

from typing import Unpack

import numpy as np

from hrsym.kernels.types import Array
from hrsym.model.gas import Gas
from hrsym.simulation.cutoff import Window
from hrsym.simulation.initial import Source
from hrsym.simulation.rods import rods_in_time
from hrsym.simulation.runner import Job, Options, Tally, drawing_of, run
from hrsym.simulation.statistics import mean_and_error
from hrsym.simulation.streams import Stream


def _mode_block(source: Source, stream: Stream, samples: int, times: Array, waves: Array) -> Tally:
    sums, count = np.zeros((2, len(waves), len(times))), int(source.gas.count)
    for batch in source.batches(stream, samples):
        modes = np.zeros((len(waves), len(times), batch.samples), complex)
        for k, rods in rods_in_time(source, stream, batch, times):
            positions = rods.positions.reshape(batch.samples, count)
            modes[:, k] = [np.exp(-1j * wave * positions).sum(axis=1) for wave in waves]
        products = (modes * modes[:, :1].conj()).real / count
        sums += products.sum(axis=2), (products**2).sum(axis=2)
    return {"total": sums[0], "squares": sums[1]}


def simulate_modes(
    gas: Gas, waves: Array, times: Array, samples: int, seed: int, **options: Unpack[Options]
) -> tuple[Array, Array]:
    """Re ⟨q_k(t) q_−k(first time)⟩ per rod, and its error, for one population. Axes: wavenumber, time."""
    job = Job(_mode_block, gas, Window(drawing=drawing_of(options)), times, (waves,), samples, seed)
    tally = run(job, **options)
    return mean_and_error(tally["total"], tally["squares"], samples)
