"""The Cauchy integral of G over a torus, in float64."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, inner, inner_sums, jit
from hrsym.machine.elementary import wide_vectors
from hrsym.numeric.probes.lanes import (
    FIELD,
    LANES,
    VECTOR,
    axis_turns,
    get,
    inverse,
    joined,
    norm,
    put,
    squared,
    times,
    turns,
)
from hrsym.numeric.probes.tilting import FIRST, MARKED, SECOND, Factors, moves
from hrsym.numeric.probes.torus import Counts, Request, Torus, dot, fill_nodes, most_nodes, spare_room, torus

OPTIMISE_EACH_PART = True  # see machine/pipeline.py. These loops would else run a quarter slower.
_EPS = 2.0**-52
_PLAIN_LOG = 60.0  # weights and tilts within this many e-folds of one are used as they are
_STEEPEST = 300.0  # a tilt whose exponential can still be squared
BOTH = FIRST | SECOND
# Fields of the work: one factor by its marks, from 0; G, and then its marks over G; and others.
_PRODUCT, _POWER, _MIXING, _PHASE = 4, 8, 9, 11
_SIDE = 5  # the phases of the moves from (−2, −2) to (2, 2) are kept, in a square of slots
_FAR = _SIDE * _SIDE  # the first slot of the phases that are not kept


class _Tilted(NamedTuple):
    """One row under its tilt. Each factor is divided by its value, and by s^m for its likeliest move m."""

    table: Array
    likeliest: Array
    log_steps: Array
    units: Array  # by marks: the log of what the table's entries are counted in
    error_scales: Array  # by marks: the sum of the entries' errors; without marks, the relative error that they cause
    loads: Array  # by axis: how fast the product's phase turns


class _Work(NamedTuple):
    fields: Array
    units: Array
    turns: Array  # a field for each move from (−2, −2) to (2, 2), and then those of one column of longer moves
    known: Array
    table: Array  # the phases along one axis
    nodes: Array
    logs: Array
    spare: Array


@inline
def _marks(i: int, j: int) -> int:
    return FIRST * (i == MARKED) + SECOND * (j == MARKED)


@inline
def _relative(factors: Factors, tilted: _Tilted, factor: int, column: int, i: int, j: int) -> tuple[int, int]:
    move_1, move_2 = moves(factors, column, i, j)
    return move_1 - tilted.likeliest[factor, 0], move_2 - tilted.likeliest[factor, 1]


@inner
def _log_scale(table: Array, logs: Array, factors: Factors, tilts: tuple[float, float], tilted: _Tilted) -> float:
    """Of G over Π s^m. It fills `likeliest`, `log_steps` and `units`."""
    units, log_scale = tilted.units, 0.0
    units[:] = -1e300
    for factor in range(len(factors.copies)):
        start, stop, copies, top = factors.starts[factor], factors.starts[factor + 1], factors.copies[factor], -math.inf
        tilted.likeliest[factor, 0] = tilted.likeliest[factor, 1] = 0
        for column in range(start, stop if copies > 0 else 0):
            for i in range(MARKED):
                for j in range(MARKED):
                    move_1, move_2 = moves(factors, column, i, j)
                    height = logs[column, i, j] + move_1 * tilts[0] + move_2 * tilts[1]
                    if height > top:
                        top, tilted.likeliest[factor, 0], tilted.likeliest[factor, 1] = height, move_1, move_2
        total = change = whole = 0.0
        for column in range(start, stop):
            for i in range(MARKED):
                for j in range(MARKED):
                    move_1, move_2 = _relative(factors, tilted, factor, column, i, j)
                    chance, tilt = table[column, i, j], move_1 * tilts[0] + move_2 * tilts[1]
                    if chance > 0:
                        gain = chance * math.expm1(tilt) if tilt < _PLAIN_LOG else math.exp(logs[column, i, j] + tilt)
                        total, change = total + chance, change + gain
                        whole += chance + gain if tilt > -1 else chance * math.exp(tilt)
        tilted.log_steps[factor] = math.log(whole) if copies > 0 else 0.0
        if copies > 0:
            log_scale += copies * (math.log1p(change / total) if abs(change) < total / 2 else math.log(whole / total))
        else:
            log_scale += change
        for column in range(start, stop):
            for i in range(MARKED + 1):
                for j in range(0 if i == MARKED else MARKED, MARKED + 1):
                    move_1, move_2 = _relative(factors, tilted, factor, column, i, j)
                    height = logs[column, i, j] + move_1 * tilts[0] + move_2 * tilts[1] - tilted.log_steps[factor]
                    units[_marks(i, j)] = max(units[_marks(i, j)], height)
    for marks in range(FIRST, SECOND + 1):
        units[marks] = units[marks] if _PLAIN_LOG < abs(units[marks]) < 1e300 else 0.0
    units[FIRST] += max(units[BOTH] - units[FIRST] - units[SECOND] - 600, 0.0)
    units[0], units[BOTH] = 0.0, units[FIRST] + units[SECOND]
    return log_scale


@inner
def _tilt(table: Array, errors: Array, factors: Factors, where: Torus, tilted: _Tilted) -> tuple[int, int]:
    """Fills `table`, `error_scales` and `loads`. Returns the sum of the likeliest moves."""
    tilted.error_scales[:], tilted.loads[:], first, second = 0.0, 0.0, 0, 0
    for factor in range(len(factors.copies)):
        many = abs(factors.copies[factor])
        first += int(many) * tilted.likeliest[factor, 0]
        second += int(many) * tilted.likeliest[factor, 1]
        for column in range(factors.starts[factor], factors.starts[factor + 1]):
            for i in range(MARKED + 1):
                for j in range(MARKED + 1):
                    tilted.table[column, i, j], marks = 0.0, _marks(i, j)
                    if not (table[column, i, j] or (marks and errors[column, i, j])):
                        continue
                    move = _relative(factors, tilted, factor, column, i, j)
                    tilt = move[0] * where.tilts[0] + move[1] * where.tilts[1]
                    half = math.exp((tilt - tilted.log_steps[factor] - tilted.units[marks]) / 2)
                    weight, error = table[column, i, j] * half * half, errors[column, i, j] * half * half * many
                    tilted.table[column, i, j] = weight
                    if marks:
                        tilted.error_scales[marks] += error + abs(weight) * many
                        continue
                    if error:  # a chance that is too large adds points to its cell, which shows beside their spread
                        tilted.error_scales[0] += error / max(1.0, math.sqrt(weight * many))
                    for axis in range(2):
                        tilted.loads[axis] += weight * many * abs(dot(where.basis[axis], move))
    return first, second


@inline
def _slot(counts: tuple[int, int]) -> int:
    return _SIDE * counts[0] + counts[1] + _FAR // 2


@inline
def _is_empty(table: Array) -> bool:
    """Of a winding."""
    return not (table[0, 0] or table[MARKED, 0] or table[0, MARKED] or table[MARKED, MARKED])


@inner
def _add_column(table: Array, phases: Array, adding: bool, fields: Array, count: int) -> None:
    """To the factor, less one, and to its marks. The phases start with those of the first cell."""
    wide_vectors()
    chances = table[0, 0], table[0, 1], table[1, 0], table[1, 1]
    first, second = (table[MARKED, 0], table[MARKED, 1]), (table[0, MARKED], table[1, MARKED])
    joint = table[MARKED, MARKED]
    for k in range(min(count, LANES)):
        none, second_below, first_below = get(phases, 0, k), get(phases, 1, k), get(phases, _SIDE, k)
        step = (
            times(chances[0], none)
            + times(chances[1], second_below)
            + times(chances[2], first_below)
            + times(chances[3], get(phases, _SIDE + 1, k))
        )
        put(fields, 0, k, (get(fields, 0, k) if adding else 0j) + step)
        so_far = get(fields, FIRST, k) if adding else 0j
        put(fields, FIRST, k, so_far + times(first[0], 1 + none) + times(first[1], 1 + second_below))
        so_far = get(fields, SECOND, k) if adding else 0j
        put(fields, SECOND, k, so_far + times(second[0], 1 + none) + times(second[1], 1 + first_below))
        put(fields, BOTH, k, (get(fields, BOTH, k) if adding else 0j) + times(joint, 1 + none))


@inner
def _multiply(copies: float, mixed: int, fields: Array, count: int) -> None:
    """Take one factor into G and into its marks."""
    wide_vectors()
    count = min(count, LANES)  # shows the compiler that the fields do not overlap
    if copies < 0:
        for k in range(count):
            put(fields, _PRODUCT, k, get(fields, _PRODUCT, k) * cmath.exp(get(fields, 0, k)))
            put(fields, 0, k, 0j)
    for k in range(count):
        put(fields, _POWER, k, get(fields, 0, k))
    for bit in range(int(math.log2(copies)) - 1 if copies > 1 else -1, -1, -1):
        if int(copies) >> bit & 1:
            for k in range(count):
                put(fields, _POWER, k, joined(squared(get(fields, _POWER, k)), get(fields, 0, k)))
        else:
            for k in range(count):
                put(fields, _POWER, k, squared(get(fields, _POWER, k)))
    for k in range(count):
        put(fields, _PRODUCT, k, get(fields, _PRODUCT, k) * (1 + get(fields, _POWER, k)))
    # With a plain part, the terms of a point with itself are taken back out of a product, which has cancelled.
    many = abs(copies)
    crossed, alike = (0.0, -max(copies, 0.0)) if mixed else (many, many * many - max(copies, 0.0))
    for k in range(count):
        share = inverse(1 + get(fields, 0, k))
        first, second = get(fields, FIRST, k) * share, get(fields, SECOND, k) * share
        firsts, seconds = get(fields, _PRODUCT + FIRST, k), get(fields, _PRODUCT + SECOND, k)
        pair = times(many, get(fields, BOTH, k) * share) + times(alike, first * second)
        pair += times(crossed, firsts * second + first * seconds)
        put(fields, _PRODUCT + BOTH, k, get(fields, _PRODUCT + BOTH, k) + pair)
        put(fields, _PRODUCT + FIRST, k, firsts + times(many, first))
        put(fields, _PRODUCT + SECOND, k, seconds + times(many, second))


@inner
def _read(axis: int, plain: float, where: Torus, first: Array, second: Array, work: _Work) -> None:
    """Multiply G by Σ s^−k over an axis's window, and set the axis's mixing to plain·θ/(s − 1), with s = exp θ."""
    wide_vectors()
    fields, tilt, length = work.fields, where.tilts[axis], int(where.window[axis][1] - where.window[axis][0]) + 1
    way = -1 if tilt >= 0 else 1  # the window is counted from the end at which its terms are largest
    if length > 1:
        turns(where, (way * (1 - axis), way * axis), first, second, work.units, fields[FIELD:], work.table)
        turns(where, (way * length * (1 - axis), way * length * axis), first, second, work.units, fields, work.table)
        step, whole = math.expm1(-abs(tilt)) + 0j, math.expm1(-abs(tilt) * length) + 0j
        for k in range(min(len(first), LANES)):
            summed = joined(whole, get(fields, 0, k)) * inverse(joined(step, get(fields, 1, k)))
            put(fields, _PRODUCT, k, get(fields, _PRODUCT, k) * summed)
    mixing = fields[FIELD * (_MIXING + axis) :]
    axis_phases = work.units[FIELD * axis :]
    nodes = second if axis else first
    if not plain:
        mixing[:FIELD] = 0.0
        return
    step, unit = math.expm1(min(tilt, _STEEPEST)) + 0j, 2 * math.pi / where.sizes[axis]
    for k in range(min(len(first), LANES)):
        ratio = complex(tilt, unit * nodes[k]) * inverse(joined(step, get(axis_phases, 0, k)))
        put(mixing, 0, k, times(plain, ratio + 1.0 * (not tilt)))


@inner
def _block(
    factors: Factors, request: Request, where: Torus, tilted: _Tilted, first: Array, second: Array, work: _Work
) -> None:
    """G and its marks at some nodes."""
    fields, count = work.fields, len(first)
    work.known[:] = False
    axis_turns(1, where.sizes[0], first, work.units, work.table)
    axis_turns(1, where.sizes[1], second, work.units[FIELD:], work.table)
    for marks in range(4):
        product = fields[FIELD * (_PRODUCT + marks) :]
        for k in range(count):
            put(product, 0, k, 0j if marks else 1 + 0j)
    for factor in range(len(factors.copies)):
        for column in range(factors.starts[factor], factors.starts[factor + 1]):
            move_1, move_2 = _relative(factors, tilted, factor, column, 0, 0)
            is_far = min(move_1, move_2) < -2 or max(move_1, move_2) > 1
            if is_far and column > factors.starts[factor] and _is_empty(tilted.table[column]):
                continue
            corner = _FAR if is_far else _slot((move_1, move_2))
            for cell in range(1 if is_far else 4):  # only a winding is far, and its points are never "below"
                slot = corner + _SIDE * (cell // 2) + cell % 2
                if is_far or not work.known[slot]:
                    counts = move_1 + cell // 2, move_2 + cell % 2
                    turns(where, counts, first, second, work.units, work.turns[FIELD * slot :], work.table)
                    work.known[slot] = True
            phases = work.turns[FIELD * corner :]
            _add_column(tilted.table[column], phases, column > factors.starts[factor], fields, count)
        _multiply(factors.copies[factor], request.mixed, fields, count)


@inner_sums
def _sum(
    request: Request, where: Torus, tilted: _Tilted, first: Array, second: Array, start: int, fields: Array
) -> tuple[float, float]:
    """The block's part of the integral, and of its error scale."""
    wide_vectors()
    value, error_scale, marks, is_distinct = 0.0, 0.0, request.marks, not request.mixed
    inherited, mark_scale = tilted.error_scales[0], tilted.error_scales[marks] * (marks > 0)
    mark_scales = tilted.error_scales[FIRST] * (marks == BOTH), tilted.error_scales[SECOND] * (marks == BOTH)
    loads = tilted.loads[0] / where.sizes[0], tilted.loads[1] / where.sizes[1]
    for k in range(min(len(first), LANES)):
        mark_1 = get(fields, _PRODUCT + FIRST, k) + get(fields, _MIXING, k)
        mark_2, pair = get(fields, _PRODUCT + SECOND, k) + get(fields, _MIXING + 1, k), get(fields, _PRODUCT + BOTH, k)
        # Two marks are on distinct points, and the point that dominates both has no part in their error.
        share = min(1.0, (norm(pair) + 1e-300) / (norm(mark_1) * norm(mark_2) + 1e-300)) if is_distinct else 1.0
        rounding = mark_scale + (mark_scales[0] * norm(mark_2) + norm(mark_1) * mark_scales[1]) * share + norm(pair)
        marked = times(1.0 * (marks == FIRST), mark_1) + times(1.0 * (marks == SECOND), mark_2) + 1.0 * (not marks)
        marked += times(1.0 * (marks == BOTH), pair + times(1.0 * (not is_distinct), mark_1) * mark_2)
        copies = 2.0 * (first[k] + abs(second[k]) > 0) + (start + k == 0)
        term = get(fields, _PRODUCT, k) * (1 + get(fields, _PHASE, k))
        phase = loads[0] * first[k] + loads[1] * abs(second[k])
        value += copies * (term * marked).real
        error_scale += copies * norm(term) * (rounding / 2 + norm(marked) * (2 + phase + inherited))
    return value, error_scale


@inner
def _integral(
    factors: Factors, request: Request, where: Torus, tilted: _Tilted, winding: Counts, plain: Array, work: _Work
) -> tuple[float, float]:
    """The sum over the torus's nodes, and its error scale."""
    nodes, value, error_scale = work.nodes, 0.0, 0.0
    used = fill_nodes(where, nodes)
    while used % VECTOR:  # further copies of the origin count for nothing, and spare each loop its slow remainder
        nodes[0, used], nodes[1, used], used = 0, 0, used + 1
    for start in range(0, used, LANES):
        first, second = nodes[0][start : min(used, start + LANES)], nodes[1][start : min(used, start + LANES)]
        _block(factors, request, where, tilted, first, second, work)
        for axis in range(2):
            unmarked = plain[axis] * math.exp(-tilted.units[1 << axis]) if plain[axis] else 0.0
            _read(axis, unmarked, where, first, second, work)
        turns(where, winding, first, second, work.units, work.fields[FIELD * _PHASE :], work.table)
        block_value, block_scale = _sum(request, where, tilted, first, second, start, work.fields)
        value, error_scale = value + block_value, error_scale + block_scale
    return value, error_scale


@inline  # beside the allocations, the compiler knows the shapes of the arrays
def _rows(
    tables: Array,
    errors: Array,
    factors: Factors,
    boxes: Array,
    plain: Array,
    request: Request,
    out: Array,
    start: int,
    tilted: _Tilted,
    work: _Work,
) -> tuple[int, int]:
    """From the row `start` on. It stops at one whose nodes have no room, and returns that row and their number."""
    logs, guess = work.logs, (0.0, 0.0)
    for row in range(start, len(tables)):
        for column in range(len(logs)):
            for i in range(MARKED + 1):
                for j in range(MARKED + 1):
                    height = abs(tables[row, column, i, j]) + (errors[row, column, i, j] * _EPS if _marks(i, j) else 0)
                    logs[column, i, j] = math.log(height) if height > 0 else -math.inf
        box = (boxes[row, 0, 0], boxes[row, 0, 1]), (boxes[row, 1, 0], boxes[row, 1, 1])
        where = torus(logs, factors, box, request, guess, work.spare)
        out[0, row] = out[1, row] = 0.0
        if not where.log_bound > request.floor:
            continue
        if 2 * (most_nodes(where) + VECTOR) > work.nodes.shape[1]:
            return row, most_nodes(where) + VECTOR
        if request.bulk:  # the next row is a neighbour
            guess = where.tilts
        log_scale = _log_scale(tables[row], logs, factors, where.tilts, tilted)
        likely = _tilt(tables[row], errors[row], factors, where, tilted)
        corner = where.window[0][int(where.tilts[0] < 0)], where.window[1][int(where.tilts[1] < 0)]
        winding = likely[0] - int(corner[0]), likely[1] - int(corner[1])
        log_scale += winding[0] * where.tilts[0] + winding[1] * where.tilts[1] + tilted.units[request.marks]
        if log_scale > 2 * _STEEPEST and where.log_bound < -2 * _STEEPEST:  # only errors of empty cells reach the box
            out[1, row] = math.exp(where.log_bound) / _EPS
            continue
        value, error_scale = _integral(factors, request, where, tilted, winding, plain[row], work)
        scale = math.exp(log_scale) / (where.sizes[0] * where.sizes[1])
        out[0, row] = value * scale
        out[1, row] = error_scale * scale + abs(value * scale) * math.exp(-where.depth) / _EPS / 30
    return len(tables), 0


@jit
def weights(
    tables: Array, errors: Array, factors: Factors, boxes: Array, plain: Array, request: Request, out: Array
) -> None:
    """For each row: the weight of its box of counts, and its error scale."""
    count, logs, row, room = len(factors.copies), np.empty(tables.shape[1:]), np.int64(0), 4 * LANES
    likeliest = np.empty((count, 2), np.int64)
    tilted = _Tilted(np.empty(logs.shape), likeliest, np.empty(count), np.empty(4), np.empty(4), np.empty(2))
    fields, units, phases = np.zeros(FIELD * (_PHASE + 1)), np.empty(4 * FIELD), np.zeros((_FAR + _SIDE + 2) * FIELD)
    while row < len(tables):
        table, nodes = np.empty(2 * room, np.complex128), np.empty((2, 2 * room), np.int32)
        work = _Work(
            fields, units, phases, np.empty(_FAR + 1, np.bool_), table, nodes, logs, np.empty(spare_room(request))
        )
        row, room = _rows(tables, errors, factors, boxes, plain, request, out, row, tilted, work)
