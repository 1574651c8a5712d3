"""Random numbers in blocks: 64 SFC64 generators side by side, so that the loops vectorise.

SFC64 is Chris Doty-Humphrey's generator from PractRand. Each lane gives the same bits as numpy.random.SFC64.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline, inner
from hrsym.machine.elementary import bits_of, from_bits, log_of_parts, log_parts, sin_cos, wide_vectors

LANES = 64
_CHUNK, _HALF = 8 * LANES, 4 * LANES
_U = np.uint64
FARTHEST = 8.6  # in standard deviations: no normal draw passes √(2 ln 2⁵³)


class Lanes(NamedTuple):
    state: Array
    words: Array  # room for one chunk of bits
    spare: Array  # and of numbers


@bare
def fill_bits(state: Array, out: Array) -> None:
    """Eight words from each lane. `state` holds the lanes' a, b, c and counter, one block after another."""
    wide_vectors()
    for k in range(LANES):
        a, b, c, counter = state[k], state[LANES + k], state[2 * LANES + k], state[3 * LANES + k]
        for turn in range(_CHUNK // LANES):
            out[turn * LANES + k] = word = a + b + counter
            a, b, c, counter = (
                b ^ (b >> _U(11)),
                c + (c << _U(3)),
                ((c << _U(24)) | (c >> _U(40))) + word,
                counter + _U(1),
            )
        state[k], state[LANES + k], state[2 * LANES + k], state[3 * LANES + k] = a, b, c, counter


@inline
def _unit(word: int) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return from_bits(np.int64(word >> _U(12)) | bits_of(1.0)) - (1 - 2.0**-53)


@bare
def fill_uniform(lanes: Lanes, out: Array, lo: float, width: float) -> None:
    wide_vectors()
    state, words, _ = lanes
    for start in range(0, len(out), _CHUNK):
        fill_bits(state, words)
        chunk = out[start : start + _CHUNK]
        for k in range(len(chunk)):
            chunk[k] = lo + width * _unit(words[k])


@inner
def _box_muller(words: Array, out: Array, mean: float, std: float) -> None:
    """Two spare bits choose the quadrant, so the angle needs no reduction. Short loops overlap best."""
    wide_vectors()
    for k in range(_HALF):
        out[_HALF + k], out[k] = log_parts(_unit(words[k]))
    for k in range(_HALF):
        out[k] = -2 * log_of_parts(out[_HALF + k], out[k])
        out[_HALF + k] = (_unit(words[_HALF + k]) - 0.5) * (math.pi / 2)
    for k in range(_HALF):
        word = words[_HALF + k]
        sine, cosine = sin_cos(out[_HALF + k])
        radius = math.sqrt(out[k]) * from_bits(bits_of(-std) ^ np.int64(word << _U(63)))  # ±std
        out[k] = mean + radius * (sine if word & _U(2) else cosine)
        out[_HALF + k] = mean + radius * (cosine if word & _U(2) else sine)


@bare
def fill_normal(lanes: Lanes, out: Array, mean: float, std: float) -> None:
    state, words, spare = lanes
    for start in range(0, len(out), _CHUNK):
        fill_bits(state, words)
        chunk = out[start : start + _CHUNK]
        _box_muller(words, chunk if len(chunk) == _CHUNK else spare, mean, std)
        for k in range(len(chunk) % _CHUNK):
            chunk[k] = spare[k]


@bare
def all_within(values: Array, lo: float, hi: float) -> bool:
    wide_vectors()
    outside = 0
    for k in range(len(values)):
        outside += (values[k] < lo) | (values[k] >= hi)
    return outside == 0


def aligned(count: int, dtype: type = np.float64) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    spare: Array = np.empty(count + 16, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :][:count]


class Stream:
    """The random numbers of one block of samples. They depend on the seed and the block's number alone."""

    def __init__(self, seed: int, block: int) -> None:
        first, rest = np.random.SeedSequence(seed, spawn_key=(block,)).spawn(2)
        self.lanes = Lanes(aligned(4 * LANES, _U), aligned(_CHUNK, _U), aligned(_CHUNK))
        self.lanes.state[:] = np.r_[first.generate_state(3 * LANES, _U), np.ones(LANES, _U)]
        for _ in range(2):  # SFC64 prescribes a warm-up of twelve words or more
            fill_bits(self.lanes.state, self.lanes.words)
        self.generator = np.random.Generator(np.random.SFC64(rest))
        self.notes: dict[str, Array] = {}  # what the block's tally holds beside its measurement

    def fill_uniform(self, out: Array, lo: float, width: float) -> None:
        fill_uniform(self.lanes, out, lo, width)

    def fill_normal(self, out: Array, mean: float, std: float) -> None:
        fill_normal(self.lanes, out, mean, std)

    def uniform(self, count: int) -> Array:
        self.fill_uniform(out := np.empty(count), 0.0, 1.0)
        return out
