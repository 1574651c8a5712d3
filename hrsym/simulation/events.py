"""Real rods, moved from one collision to the next, in O(log N) for each.

Between collisions a body obeys X″ = pull − stiffness·X, with one stiffness for all. Each keeps its own clock, so a
collision touches only two of them. Bodies 0 and N + 1 are the walls, and gap k lies between the bodies k and k + 1.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import bare, inline
from hrsym.machine.elementary import bits_of, from_bits

_ONE = np.uint64(1)  # an unsigned index needs no test for being negative
_NEVER = 1e308  # unlike infinity, it stays a number when its last bits are set
TURN = 1 << 32
_HAIR = 1e-300  # keeps 0/0 from rods that touch and part


class Chain(NamedTuple):
    """`contact` is how far apart a gap's two centres are when they touch. On a ring, gap N ends at body 1.

    Colliding rods exchange their `tags`. One that passes a ring's last gap gains a TURN, or loses one.
    """

    X: Array
    V: Array
    clock: Array
    inverse_mass: Array
    pull: Array
    contact: Array
    tags: Array
    stiffness: float
    is_ring: bool
    is_free: bool  # of any force


class Calendar(NamedTuple):
    """When each gap is `due` to close, and a tournament in which node j holds the lesser of the keys 2j and 2j + 1.

    A key is that time, with the gap's number in its last bits. So a round is one `min`, with no branch.
    Collisions that only those bits tell apart may come out of order, but each comes at its own time.
    """

    due: Array
    keys: Array


def calendar_for(gaps: int) -> Calendar:
    leaves = 1 << max(gaps - 1, 1).bit_length()
    return Calendar(np.full(leaves, math.inf), np.full(2 * leaves, math.inf))


@inline
def _state(chain: Chain, body: int, now: float) -> tuple[float, float, float]:
    """Its position, velocity and acceleration."""
    X, V, lapse = chain.X[body], chain.V[body], now - chain.clock[body]
    if chain.is_free:
        return X + V * lapse, V, 0.0
    stiffness = chain.stiffness if chain.inverse_mass[body] else 0.0
    omega, acceleration = math.sqrt(stiffness), chain.pull[body] - stiffness * X
    half, cosine = (math.sin(omega * lapse / 2) / omega, math.cos(omega * lapse / 2)) if omega else (lapse / 2, 1.0)
    moved = 2 * half * (V * cosine + acceleration * half)
    return X + moved, V + 2 * half * (acceleration * cosine - stiffness * V * half), acceleration - stiffness * moved


@inline
def _right_of(chain: Chain, gap: int) -> int:
    return 1 if chain.is_ring and gap == len(chain.contact) - 1 else gap + 1


@inline
def _due(chain: Chain, gap: int, now: float) -> float:
    """When a gap g closes. In s = (2/ω)·tan(ωt/2), which is t without stiffness, (g″/2 + gω²/4)s² + g′s + g = 0."""
    left_X, left_V, left_acceleration = _state(chain, gap, now)
    right_X, right_V, right_acceleration = _state(chain, _right_of(chain, gap), now)
    width, rate = max(right_X - left_X - chain.contact[gap], 0.0), right_V - left_V
    if chain.is_free:
        return now + 2 * (width + _HAIR) / (abs(rate) - rate)
    bend = (right_acceleration - left_acceleration) / 2 + width * chain.stiffness / 4
    discriminant = rate * rate - 4 * bend * width
    if width == math.inf or discriminant < 0 or (discriminant == 0 and bend >= 0):
        return math.inf
    root, omega = math.sqrt(discriminant), math.sqrt(chain.stiffness)
    above, below = (2 * width, root - rate) if rate < 0 else (root + rate, -2 * bend)  # s is their ratio
    if omega:
        return now + 2 * math.atan2(above * omega / 2, below) / omega
    return now + above / below if below > 0 else math.inf


@inline
def _enter(chain: Chain, calendar: Calendar, gap: int, now: float) -> None:
    leaves = len(calendar.due)
    calendar.due[gap] = due = _due(chain, gap, now)
    calendar.keys[leaves + gap] = from_bits((bits_of(_lesser(due, _NEVER)) & -leaves) | gap)


@inline
def _lesser(one: float, other: float) -> float:
    return one if one < other else other


@inline
def _next_gap(calendar: Calendar) -> int:
    return bits_of(calendar.keys[1]) & (len(calendar.due) - 1)


@inline
def _schedule(chain: Chain, calendar: Calendar) -> None:
    for gap in range(len(chain.contact)):
        _enter(chain, calendar, gap, 0.0)
    for leaf in range(len(calendar.due) + len(chain.contact), len(calendar.keys)):
        calendar.keys[leaf] = math.inf
    for node in range(len(calendar.due) - 1, 0, -1):
        calendar.keys[node] = _lesser(calendar.keys[2 * node], calendar.keys[2 * node + 1])


@inline
def _reschedule(chain: Chain, calendar: Calendar, first: int, last: int, now: float) -> None:
    """Up to three gaps in a row. The paths from the outer two to the root hold all that they change."""
    for gap in range(first, last + 1):
        _enter(chain, calendar, gap, now)
    keys, lo, hi = calendar.keys, np.uint64(len(calendar.due) + first), np.uint64(len(calendar.due) + last)
    low, high = keys[lo], keys[hi]
    while lo > _ONE:
        low, high = _lesser(low, keys[lo ^ _ONE]), _lesser(high, keys[hi ^ _ONE])
        lo, hi = lo >> _ONE, hi >> _ONE
        keys[lo], keys[hi] = low, high


@inline
def _bring(chain: Chain, body: int, now: float) -> None:
    chain.X[body], chain.V[body], _ = _state(chain, body, now)
    chain.clock[body] = now


@inline
def _bounce(chain: Chain, left: int, right: int) -> None:
    """Elastically. Equal masses exchange their velocities to the last bit."""
    V, one, other = chain.V, chain.inverse_mass[left], chain.inverse_mass[right]
    if one == other:
        turn = TURN if right < left else 0
        V[left], V[right] = V[right], V[left]
        chain.tags[left], chain.tags[right] = chain.tags[right] - turn, chain.tags[left] + turn
        return
    closing = 2 * (V[left] - V[right])
    V[left], V[right] = V[left] - closing * (one / (one + other)), V[right] + closing * (other / (one + other))


@inline
def _advance(chain: Chain, calendar: Calendar, time: float, most: int) -> tuple[float, int]:
    """For so long, or for `most` collisions. Returns the time that has passed, and their number.

    All clocks are at zero before and after, so that their rounding does not grow with the length of a run.
    """
    last, now, count = len(chain.contact) - 1, 0.0, 0
    _schedule(chain, calendar)
    while count < most:
        gap = _next_gap(calendar)
        if not calendar.due[gap] < time:
            break
        now, right, count = calendar.due[gap], _right_of(chain, gap), count + 1
        _bring(chain, gap, now)
        _bring(chain, right, now)
        _bounce(chain, gap, right)
        _reschedule(chain, calendar, max(gap - 1, 0), min(gap + 1, last), now)
        if chain.is_ring and gap in (1, last):
            across = last + 1 - gap
            _reschedule(chain, calendar, across, across, now)
    now = time if count < most else now
    for body in range(last + 2):
        _bring(chain, body, now)
        chain.clock[body] = 0.0
    return now, count


@bare
def advance_each(chains: Chain, firsts: Array, calendar: Calendar, time_left: Array, most: int) -> int:
    """Chains that lie end to end, each for the time that it has left. Stops after `most` collisions in all."""
    count, c = 0, chains
    for sample in range(len(time_left)):
        if time_left[sample] > 0 and count < most:
            lo, hi = firsts[sample], firsts[sample + 1]
            chain = Chain(
                c.X[lo:hi], c.V[lo:hi], c.clock[lo:hi], c.inverse_mass[lo:hi], c.pull[lo:hi], c.contact[lo : hi - 1],
                c.tags[lo:hi], c.stiffness, c.is_ring, c.is_free,
            )  # fmt: skip
            lapse, collisions = _advance(chain, calendar, time_left[sample], most - count)
            time_left[sample], count = time_left[sample] - lapse, count + collisions
    return count
