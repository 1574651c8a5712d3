"""Random numbers in blocks: 64 SFC64 generators side by side, so that the loops vectorise.

SFC64 is Chris Doty-Humphrey's generator from PractRand. Each lane gives the same bits as numpy.random.SFC64.
"""

import math

import numpy as np

from hrsym.machine.compiled import inline, jit
from hrsym.machine.elementary import bits_of, from_bits, log, sin_cos
from hrsym.model.values import Array

LANES = 64
_CHUNK = 8 * LANES
_U = np.uint64


@jit
def fill_bits(state: Array, out: Array) -> None:
    """`state` holds the lanes' a, b, c and counter, one block after another. `out` takes whole rounds."""
    for start in range(0, len(out), LANES):
        part = out[start : start + LANES]
        for k in range(LANES):
            a, b, c, counter = state[k], state[LANES + k], state[2 * LANES + k], state[3 * LANES + k]
            word = a + b + counter
            state[k], state[LANES + k] = b ^ (b >> _U(11)), c + (c << _U(3))
            state[2 * LANES + k], state[3 * LANES + k] = ((c << _U(24)) | (c >> _U(40))) + word, counter + _U(1)
            part[k] = word


@inline
def _unit(word: int) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return from_bits(np.int64(word >> _U(12)) | bits_of(1.0)) - (1 - 2.0**-53)


@jit
def fill_uniform(state: Array, out: Array, lo: float, width: float) -> None:
    words = np.empty(_CHUNK, np.uint64)
    for start in range(0, len(out), _CHUNK):
        fill_bits(state, words)
        part = out[start : start + _CHUNK]
        for k in range(len(part)):
            part[k] = lo + width * _unit(words[k])


@jit
def fill_normal(state: Array, out: Array, mean: float, std: float) -> None:
    """Box and Muller's method. Two spare bits choose the quadrant, so the angle needs no reduction."""
    words, spare, half = np.empty(_CHUNK, np.uint64), np.empty(_CHUNK), _CHUNK // 2
    radii = np.empty(half)
    for start in range(0, len(out), _CHUNK):
        fill_bits(state, words)
        whole = start + _CHUNK <= len(out)
        part = out[start : start + _CHUNK] if whole else spare
        for k in range(half):
            radii[k] = -2 * log(_unit(words[k]))
        for k in range(half):
            word = words[half + k]
            sine, cosine = sin_cos((_unit(word) - 0.5) * (math.pi / 2))
            radius = math.sqrt(radii[k]) * (std if word & _U(1) else -std)
            part[k] = mean + radius * (sine if word & _U(2) else cosine)
            part[half + k] = mean + radius * (cosine if word & _U(2) else sine)
        for k in range(0 if whole else len(out) - start):
            out[start + k] = spare[k]


class Stream:
    """The random numbers of one block of samples. They depend on the seed and the block's number alone."""

    def __init__(self, seed: int, block: int) -> None:
        lanes, rest = np.random.SeedSequence(seed, spawn_key=(block,)).spawn(2)
        self.state = np.r_[lanes.generate_state(3 * LANES, np.uint64), np.ones(LANES, np.uint64)]
        fill_bits(self.state, np.empty(12 * LANES, np.uint64))  # the warm-up that SFC64 prescribes
        self.generator = np.random.Generator(np.random.SFC64(rest))

    def uniform(self, count: int) -> Array:
        out = np.empty(count)
        fill_uniform(self.state, out, 0.0, 1.0)
        return out
