"""The joint law of two counts, by direct convolution. All terms are positive, so the tails keep their digits."""

import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.machine.compiled import jit

PLAIN, FIRST, SECOND, BOTH = range(4)  # which observed rods a table includes
Move = tuple[int, int]


class Block(NamedTuple):
    """Points that step alike. Each maps a move of the two counts to its weights, one for each case."""

    copies: int | None  # None for Poisson
    chances: dict[Move, Array]
    first: dict[Move, Array]
    second: dict[Move, Array]


@jit
def _add_moved(target: Array, source: Array, down: int, right: int, weights: Array) -> None:
    cases, rows, columns = target.shape
    for case in range(cases):
        for i in range(max(down, 0), min(rows, rows + down) if weights[case] else 0):
            into, out_of, weight = target[case, i, right:], source[case, i - down], weights[case]
            for j in range(columns - right):
                into[j] += out_of[j] * weight


def _moved(table: Array, moves: dict[Move, Array], into: Array) -> None:
    add = _add_moved.py_func if table.dtype == object else _add_moved
    for (down, right), weights in moves.items():
        add(into, table, down, right, np.full(len(table), weights, table.dtype))


def poisson_reach(rate: float, ar: Arithmetic) -> int:
    return math.ceil(rate + math.sqrt(2 * ar.depth * rate) + ar.depth / 2) if rate else 0


def joint_law(blocks: list[Block], top: Move, ar: Arithmetic, cases: int = 1) -> tuple[Array, int]:
    """Tables (observed, case, first count, second count) up to `top`, and the row of a first count of zero."""
    falls = [[weight for (down, _), weight in block.chances.items() if down < 0] for block in blocks]
    below = sum((b.copies or poisson_reach(float(np.max(sum(f))), ar) + 2) for b, f in zip(blocks, falls) if f)
    rates = sum(float(np.max(sum(block.chances.values()))) for block in blocks if block.copies is None)
    within(
        "rods in a two-marker sum",
        sum(b.copies or 0 for b in blocks) + rates,
        "use fewer rods, or one annealed population anchored at -oo",
    )
    tables = ar.zeros((4, cases, max(top[0] + 2 * below, below) + 1, top[1] + 1))
    tables[PLAIN, :, below, 0] += 1
    for block in blocks:
        if block.copies is None:
            for (down, right), rate in block.chances.items():
                reach, rate = tables.shape[2] if down else tables.shape[3] if right else 0, ar.zeros(cases) + rate
                weights = np.cumprod([ar.fn.exp(-rate), *(rate / k for k in range(1, reach))], axis=0)
                if reach:
                    tables = _times(tables, {(k * down, k * right): w for k, w in enumerate(weights)}, {}, {}, ar)
            tables = _times(tables, {(0, 0): ar.zeros(1) + 1}, block.first, {}, ar)
            tables = _times(tables, {(0, 0): ar.zeros(1) + 1}, {}, block.second, ar)
        for _ in range(block.copies or 0):
            tables = _times(tables, block.chances, block.first, block.second, ar)
    return tables, below


def _times(
    tables: Array, chances: dict[Move, Array], first: dict[Move, Array], second: dict[Move, Array], ar: Arithmetic
) -> Array:
    """One more point: it takes a step, or it is one of the observed rods."""
    result = ar.zeros(tables.shape)
    for observed in (observed for observed in range(4) if tables[observed].any()):
        _moved(tables[observed], chances, result[observed])
        for mark, moves in ((FIRST, first), (SECOND, second)):
            if not observed & mark:
                _moved(tables[observed], moves, result[observed | mark])
    return result
