"""Telling an exact zero from a rounded one, where Min, Max and Piecewise have chosen their branches.

Beyond its clip, F(Min(y, 1)) − F(1) vanishes identically, but intervals only bound it by their rounding. So the circuit
is also run modulo a prime, on arbitrary values. What is zero there and may be zero in the intervals is an identity.
"""

import zlib
from functools import lru_cache

import numpy as np

from hrsym.kernels.circuit import Gate
from hrsym.kernels.types import Array

_PRIME = 2**31 - 1  # products of two residues fit an int64
_HIGHEST_POWER = 16  # from here on a power is an arbitrary function of its base


@lru_cache(maxsize=4096, typed=True)
def arbitrary(name: object) -> int:
    return zlib.crc32(repr(name).encode()) % (_PRIME - 1) + 1


def _scrambled(value: Array, salt: int) -> Array:
    mixed = (value + salt) % _PRIME
    return (mixed * mixed % _PRIME * mixed + salt) % _PRIME


def shadow(gate: Gate, number: int, inputs: list[Array]) -> Array:
    """The residue of a gate that is not a choice."""
    match gate.op:
        case "number" if gate.detail.is_Rational and gate.detail.q % _PRIME:
            return gate.detail.p * pow(gate.detail.q, -1, _PRIME) % _PRIME
        case "number" if gate.detail.could_extract_minus_sign():
            return _PRIME - arbitrary(-gate.detail)
        case "number":
            return arbitrary(gate.detail)
        case "add":
            return (inputs[0] + inputs[1]) % _PRIME
        case "negate":
            return -inputs[0] % _PRIME
        case "multiply":
            return inputs[0] * inputs[1] % _PRIME
        case "power" if gate.detail.is_Integer and 0 < gate.detail < _HIGHEST_POWER:
            residue = inputs[0]
            for _ in range(gate.detail - 1):
                residue = residue * inputs[0] % _PRIME
            return residue
    residue = arbitrary((gate.op, gate.detail) if inputs else number)
    for value in inputs:
        residue = _scrambled(value, residue)
    return residue


def chosen(truth: Array, then: Array, otherwise: Array, number: int) -> Array:
    """The residue of a choice, whose truth is 1, 0, or between them if it is undecided."""
    return np.where(truth == 1, then, np.where(truth == 0, otherwise, arbitrary(number)))
