"""Complex values at a block of a torus's nodes, laid out so that loops over the nodes vectorise.

Phases are kept as exp(iφ) − 1, and powers are raised in that form, so a million equal factors lose no digits.
"""

import math

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, inner
from hrsym.machine.elementary import wide_vectors
from hrsym.numeric.probes.torus import Counts, Torus, dot

LANES = 192  # nodes in a block. A field of an array holds their real parts, and then their imaginary parts.
FIELD = 2 * LANES
VECTOR = 8  # nodes that one instruction takes
_FRESH_EVERY = 16  # phases, between which a recurrence serves


@inline
def get(fields: Array, field: int, node: int) -> complex:
    return complex(fields[FIELD * field + node], fields[FIELD * field + LANES + node])


@inline
def put(fields: Array, field: int, node: int, value: complex) -> None:
    fields[FIELD * field + node], fields[FIELD * field + LANES + node] = value.real, value.imag


@inline
def times(weight: float, value: complex) -> complex:
    return complex(weight * value.real, weight * value.imag)


@inline
def joined(one: complex, other: complex) -> complex:
    """(1 + one)(1 + other) − 1."""
    return one + other + one * other


@inline
def squared(value: complex) -> complex:
    """(1 + value)² − 1."""
    return complex(value.real * (2 + value.real) - value.imag * value.imag, 2 * value.imag * (1 + value.real))


@inline
def inverse(value: complex) -> complex:
    return times(1 / (value.real * value.real + value.imag * value.imag + 1e-300), value.conjugate())


@inline
def norm(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@inline
def _turn(multiple: int, size: int) -> complex:
    residue = multiple % size
    half = math.pi * (residue - size * (2 * residue > size)) / size
    sine = math.sin(half)
    return complex(-2 * sine * sine, 2 * sine * math.cos(half))


@inner
def axis_turns(multiple: int, size: int, nodes: Array, out: Array, table: Array) -> None:
    """exp(2πi·multiple·node/size) − 1, for one axis of the nodes."""
    wide_vectors()
    least = most = abs(nodes[0])
    for k in range(len(nodes)):
        least, most = min(least, abs(nodes[k])), max(most, abs(nodes[k]))
    step, turn = _turn(multiple, size), 0j
    for j in range(least, most + 1):
        table[j] = turn = _turn(multiple % size * j, size) if j and not (j - least) % _FRESH_EVERY else turn
        table[-j], turn = turn.conjugate(), joined(turn, step)
    for k in range(min(len(nodes), LANES)):
        put(out, 0, k, table[nodes[k]])


@inner
def turns(where: Torus, counts: Counts, first: Array, second: Array, units: Array, out: Array, table: Array) -> None:
    """exp(iφ·counts) − 1 at these nodes. The first two fields of `units` hold that of each axis, and two are spare."""
    wide_vectors()
    one, other = dot(where.basis[0], counts), dot(where.basis[1], counts)
    if abs(one) > 1 or abs(other) > 1:
        units = units[2 * FIELD :]
        axis_turns(one, where.sizes[0], first, units, table)
        axis_turns(other, where.sizes[1], second, units[FIELD:], table)
        one = other = 1
    for k in range(min(len(first), LANES)):
        left, right = get(units, 0, k), get(units, 1, k)
        left = complex(abs(one) * left.real, one * left.imag)
        right = complex(abs(other) * right.real, other * right.imag)
        put(out, 0, k, joined(left, right))
