"""The Cauchy integral of G over a torus, in float64.

Phases are kept as exp(iφ) − 1, and powers are raised in that form, so a million equal factors lose no digits.
"""

import cmath
import math

import numpy as np

from hrsym.kernels.types import Array
from hrsym.machine.compiled import inline, jit
from hrsym.numeric.probes.saddle import FIRST, MARKED, SECOND, Factors, move
from hrsym.numeric.probes.torus import Request, Torus, torus

_EPS = 2.0**-52
_PLAIN_LOG = 60.0  # weights and tilts within this many e-folds of one are used as they are
_FRESH_EVERY = 16  # phases, between which a recurrence serves
_CERTAIN = 1e-19


@inline
def _joined(one: complex, other: complex) -> complex:
    """(1 + one)(1 + other) − 1."""
    return one + other + one * other


@inline
def _over(top: complex, bottom: complex) -> complex:
    return top * bottom.conjugate() * (1 / (bottom.real**2 + bottom.imag**2 + 1e-300))


@inline
def _norm(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@jit
def _turns(where: Torus, first: int, second: int, out: Array, spare: Array) -> None:
    """exp(iφ·n) − 1 at each node, for the counts n = (first, second)."""
    for axis in range(2):
        size, multiple = where.sizes[axis], where.basis[axis, 0] * first + where.basis[axis, 1] * second
        multiple, last = multiple % size, where.nodes[0, -1]
        for k in range(where.nodes.shape[1] if axis else 0):
            last = max(last if k else 0, abs(where.nodes[1, k]))
        spare[axis, 0] = 0
        for j in range(1, last + 1):
            if j % _FRESH_EVERY == 1 and multiple:
                residue = multiple * j % size
                half = math.pi * (residue - size * (2 * residue > size)) / size
                sine = math.sin(half)
                spare[axis, j] = complex(-2 * sine * sine, 2 * sine * math.cos(half))
            else:
                spare[axis, j] = _joined(spare[axis, j - 1], spare[axis, 1]) if multiple else 0
    for k in range(len(out)):
        other = spare[1, abs(where.nodes[1, k])]
        out[k] = _joined(spare[0, where.nodes[0, k]], other if where.nodes[1, k] > 0 else other.conjugate())


@jit
def _raise(change: Array, power: int, out: Array) -> None:
    """out = (1 + change)**power − 1."""
    for k in range(len(out)):
        out[k] = change[k]
    for bit in range(int(math.log2(power)) - 1, -1, -1):
        for k in range(len(out)):
            out[k] *= 2 + out[k]
        for k in range(len(out) if power >> bit & 1 else 0):
            out[k] = _joined(out[k], change[k])


@inline
def _kind(i: int, j: int) -> int:
    return FIRST * (i == MARKED) + SECOND * (j == MARKED)


@jit
def _log_steps(table: Array, logs: Array, factors: Factors, where: Torus, marks: int) -> tuple[Array, Array, Array, float]:
    """For each factor, its likeliest move m and log of its value over s^m at the saddle. Then the logs of the units
    of the marks, and log of G over Π s^m."""
    count = len(factors.copies)
    likeliest, log_steps, units, log_scale = np.zeros((count, 2), np.int64), np.zeros(count), np.full(4, -1e300), 0.0
    for factor in range(count):
        start, stop, top = factors.starts[factor], factors.starts[factor + 1], -math.inf
        for column in range(start, stop if factors.copies[factor] > 0 else 0):
            for i in range(MARKED):
                for j in range(MARKED):
                    one, other = move(factors.sides[column], i), move(factors.sides[column], j)
                    height = logs[column, i, j] + one * where.first + other * where.second
                    if height > top:
                        top, likeliest[factor, 0], likeliest[factor, 1] = height, one, other
        total = change = tilted = 0.0
        for column in range(start, stop):
            for i in range(MARKED):
                for j in range(MARKED):
                    tilt = (move(factors.sides[column], i) - likeliest[factor, 0]) * where.first
                    tilt += (move(factors.sides[column], j) - likeliest[factor, 1]) * where.second
                    chance = table[column, i, j]
                    if chance > 0:
                        gain = chance * math.expm1(tilt) if tilt < _PLAIN_LOG else math.exp(logs[column, i, j] + tilt)
                        total, change = total + chance, change + gain
                        tilted += chance + gain if tilt > -1 else chance * math.exp(tilt)
        if factors.copies[factor] > 0:
            log_step = math.log1p(change / total) if abs(change) < total / 2 else math.log(tilted / total)
            log_scale, log_steps[factor] = log_scale + factors.copies[factor] * log_step, log_step + math.log(total)
        else:
            log_scale += change
        for column in range(start, stop if marks else 0):
            for i in range(MARKED + 1):
                for j in range(MARKED + 1):
                    tilt = (move(factors.sides[column], i) - likeliest[factor, 0]) * where.first
                    tilt += (move(factors.sides[column], j) - likeliest[factor, 1]) * where.second
                    units[_kind(i, j)] = max(units[_kind(i, j)], logs[column, i, j] + tilt - log_steps[factor])
    for kind in range(FIRST, SECOND + 1):
        units[kind] = units[kind] if _PLAIN_LOG < abs(units[kind]) < 1e300 else 0.0
    units[FIRST] += max(units[FIRST | SECOND] - units[FIRST] - units[SECOND] - 600, 0.0)
    units[0], units[FIRST | SECOND] = 0.0, units[FIRST] + units[SECOND]
    return likeliest, log_steps, units, log_scale


@jit
def _windows(where: Torus, axis: int, plain: float, mixing: Array, weight: Array, work: Array, spare: Array) -> None:
    """Multiply `weight` by Σ s^−k over an axis's window, and set `mixing` to plain·θ/(s − 1), with s = exp θ."""
    length, tilt = int(where.window[axis, 1] - where.window[axis, 0]) + 1, where.second if axis else where.first
    way = 1 if tilt >= 0 else -1  # the window is counted from the end at which its terms are largest
    if length > 1:
        _turns(where, -way * (1 - axis), -way * axis, work[0], spare)
        _turns(where, -way * length * (1 - axis), -way * length * axis, work[1], spare)
        step, whole = math.expm1(-abs(tilt)) + 0j, math.expm1(-abs(tilt) * length) + 0j
        for k in range(len(weight)):
            weight[k] *= _over(_joined(whole, work[1, k]), _joined(step, work[0, k]))
    for k in range(len(mixing)):
        mixing[k] = plain
    if plain and tilt:
        _turns(where, 1 - axis, axis, work[0], spare)
        step, unit = math.expm1(tilt) + 0j, 2 * math.pi / where.sizes[axis]
        for k in range(len(mixing)):
            mixing[k] = plain * _over(complex(tilt, unit * where.nodes[axis, k]), _joined(step, work[0, k]))


@jit
def _integral(
    table: Array, errors: Array, logs: Array, factors: Factors, plain: Array, request: Request, where: Torus
) -> tuple[float, float]:
    count, marks, mixed = where.nodes.shape[1], request.marks, request.mixed
    likeliest, log_steps, units, log_scale = _log_steps(table, logs, factors, where, marks)
    turns, known = np.empty((5, 5, count), np.complex128), np.zeros((5, 5), np.bool_)
    spare = np.empty((2, np.abs(where.nodes).max() + 1), np.complex128)
    own, sums = np.empty((4, count), np.complex128), np.zeros((4, count), np.complex128)
    product, power = np.ones(count, np.complex128), np.empty(count, np.complex128)
    sizes, loads, winding, inherited = np.zeros(4), np.zeros(2), np.zeros(2, np.int64), 0.0
    for factor in range(len(factors.copies)):
        copies, heights = factors.copies[factor], np.zeros(4)
        many, own[:] = abs(copies), 0
        for column in range(factors.starts[factor], factors.starts[factor + 1]):
            for i in range(MARKED + (marks & FIRST)):
                for j in range(MARKED + (marks >> 1)):
                    if logs[column, i, j] == -math.inf:
                        continue
                    one = move(factors.sides[column], i) - likeliest[factor, 0]
                    other = move(factors.sides[column], j) - likeliest[factor, 1]
                    kind = _kind(i, j)
                    half = math.exp((one * where.first + other * where.second - log_steps[factor] - units[kind]) / 2)
                    weight, error = table[column, i, j] * half * half, errors[column, i, j] * half * half * many
                    if kind:
                        sizes[kind] += error + abs(weight) * many
                    else:
                        inherited += error / max(1.0, math.sqrt(weight * many))
                    if not (kind or ((one or other) and weight * many > _CERTAIN)):
                        continue
                    heights[kind] += weight
                    for axis in range(0 if kind else 2):
                        loads[axis] += weight * many * abs(where.basis[axis, 0] * one + where.basis[axis, 1] * other)
                    if not known[one + 2, other + 2]:
                        _turns(where, one, other, turns[one + 2, other + 2], spare)
                        known[one + 2, other + 2] = True
                    for k in range(count if one or other else 0):
                        own[kind, k] += weight * turns[one + 2, other + 2, k]
        winding[0] += int(many) * likeliest[factor, 0]
        winding[1] += int(many) * likeliest[factor, 1]
        if copies < 0:
            for k in range(count):
                product[k], own[0, k] = product[k] * cmath.exp(own[0, k]), 0
        elif heights[0]:
            _raise(own[0], int(copies), power)
            for k in range(count):
                product[k] *= 1 + power[k]
        # With a plain part, the terms of a point with itself are taken back out of a product, which has cancelled.
        crossed, alike = (0.0, -max(copies, 0.0)) if mixed else (many, many * many - max(copies, 0.0))
        for k in range(count if marks else 0):
            inverse = _over(1 + 0j, 1 + own[0, k])
            first, second = (heights[FIRST] + own[FIRST, k]) * inverse, (heights[SECOND] + own[SECOND, k]) * inverse
            sums[3, k] += (heights[3] + own[3, k]) * inverse * many + first * second * alike
            sums[3, k] += (sums[FIRST, k] * second + first * sums[SECOND, k]) * crossed
            sums[FIRST, k] += first * many
            sums[SECOND, k] += second * many

    corner = int(where.window[0, int(where.first < 0)]), int(where.window[1, int(where.second < 0)])
    _turns(where, winding[0] - corner[0], winding[1] - corner[1], power, spare)
    log_scale += (winding[0] - corner[0]) * where.first + (winding[1] - corner[1]) * where.second
    for axis in range(2):
        _windows(where, axis, plain[axis] * math.exp(-units[1 << axis]) if plain[axis] else 0.0, own[axis], product, own[2:], spare)
    value = size = 0.0
    for k in range(count):
        first, second = sums[FIRST, k] + own[0, k], sums[SECOND, k] + own[1, k]
        if marks == FIRST | SECOND:
            marked = sums[3, k] + first * second if mixed else sums[3, k]
            rounding = _norm(sums[3, k]) + sizes[3] + sizes[FIRST] * _norm(second) + _norm(first) * sizes[SECOND]
            if not mixed and first and second:  # of distinct points alone
                share = min(1.0, _norm(marked) / (_norm(first) * _norm(second)))
                rounding = sizes[3] + (rounding - sizes[3]) * max(share, 1e-3 * (not _norm(marked)))
        else:
            marked, rounding = (first if marks == FIRST else second if marks else 1 + 0j), sizes[marks]
        phase = loads[0] * abs(where.nodes[0, k]) / where.sizes[0] + loads[1] * abs(where.nodes[1, k]) / where.sizes[1]
        value += (2 if k else 1) * (product[k] * (1 + power[k]) * marked).real
        size += (2 if k else 1) * _norm(product[k]) * (rounding / 2 + _norm(marked) * (2 + phase + inherited))
    if request.bulk and where.depth < request.depth:
        size += size * math.exp(-where.depth) / _EPS / 100
    scale = math.exp(log_scale + units[marks]) / (where.sizes[0] * where.sizes[1])
    return value * scale, size * scale


@jit
def weights(tables: Array, errors: Array, factors: Factors, boxes: Array, plain: Array, request: Request, out: Array) -> None:
    """For each row: the weight of its box of counts, and its size."""
    logs = np.empty(tables.shape[1:])
    for row in range(len(tables)):
        for column in range(len(logs)):
            for i in range(MARKED + 1):
                for j in range(MARKED + 1):
                    height = abs(tables[row, column, i, j]) + (errors[row, column, i, j] * _EPS if _kind(i, j) else 0)
                    logs[column, i, j] = math.log(height) if height > 0 else -math.inf
        where, out[0, row], out[1, row] = torus(logs, factors, boxes[row], request), 0.0, 0.0
        if where.nodes.shape[1]:
            out[0, row], out[1, row] = _integral(tables[row], errors[row], logs, factors, plain[row], request, where)
