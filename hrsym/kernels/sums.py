"""Sums inside kernels. In a long or endless one, enclosures find the terms that matter and bound the rest."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels import intervals, nodes
from hrsym.kernels.arithmetic import LOG_UNDERFLOW, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, add, around, picked, total
from hrsym.kernels.intervals import COLUMNS, HI, LEAST, LO, MID, MOST, negated
from hrsym.kernels.kernel import KernelOf, Values, flattened, patched, picked as values_under, shape_of, taken
from hrsym.kernels.numbers import log_sums, numbers_of
from hrsym.kernels.panels import OUTWARD_CUTS, SPLIT_INTO, Goal, first_cuts, log_shares, split
from hrsym.kernels.probes import without_cancellation
from hrsym.kernels.tails import log_remainder
from hrsym.kernels.tapers import SlowSum
from hrsym.kernels.types import Array, Expr
from hrsym.machine.progress import tick

_SHORT = 256  # terms that are all summed, without a search
_LAST_INDEX = 2.0**52
_MOST_TERMS, _MOST_ENDLESS_TERMS, _MOST_BLOCKS = 3 * 10**6, 2 * 10**5, 30_000  # of one sum
_MOST_SPECIAL_BLOCKS = 1000
_MOST_HOPELESS_BLOCKS = 200
_MOST_MARCHED = 1 << 13  # terms that are sums themselves
_TERMS_AT_ONCE, _SUMS_AT_ONCE = 1 << 18, 256
_MOST_CHEAP_TERMS = 30 * _MOST_TERMS  # of a batch in floats, for which a search would save nothing
_MOST_LISTED = 8 * _SHORT  # terms that an enclosure takes one by one
_WHOLE = 1e-13  # of a limit: it must be this close to a whole number
_LOG_UNEVEN = 10  # e-folds: a block whose least term is so far below what matters is split
_LOG_MARCH_MARGIN = 3  # e-folds beyond the goal's depth at which a march ends
_EPS_DIGITS = 15.65  # −log₁₀ eps
_SHORTEST_PROBED = 8  # terms, of a block that precise values may judge
_FLOAT_BATCHES = 8  # floats take this many times more terms at once than balls
_MARCH_SAMPLES = 9  # terms that show each leg of a march


class Blocks(NamedTuple):
    """The indices sign·a to sign·b of a sum."""

    owner: Array
    sign: Array
    a: Array
    b: Array
    log_bound: Array  # on Σ|terms|
    log_mass: Array  # an estimate of it
    log_least_term: Array

    def where(self, index: Array) -> "Blocks":
        return Blocks(*(column[index] for column in self))

    def terms(self) -> tuple[Array, Array]:
        """The owner and index of each term."""
        count = (self.b - self.a + 1).astype(int)
        block = np.repeat(np.arange(len(count)), count)
        indices = self.a[block] + np.arange(len(block)) - (np.cumsum(count) - count)[block]
        return self.owner[block], self.sign[block] * indices


def _most_terms(lo: Array, hi: Array) -> Array:
    return np.where((hi > _LAST_INDEX) | (lo < -_LAST_INDEX), _MOST_ENDLESS_TERMS, _MOST_TERMS)


class Sum:
    def __init__(self, term: Expr, index: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.index, self.limits, self.kernel_of = sp.Dummy(index.name, integer=True), (lo, hi), kernel_of
        self.term = term.xreplace({index: self.index})
        self.kernel = kernel_of(self.term)
        self._has_forms = term.has(nodes.Forms)
        self._is_nested = term.has(sp.Sum)
        self._is_threefold = any(inner.limits[1:] or inner.function.has(sp.Sum) for inner in term.atoms(sp.Sum))
        self._is_cheap = not term.has(sp.Sum, sp.binomial, sp.factorial, sp.gamma) and not self.kernel.has_quadrature
        self._slow_sum = cache(lambda sign: SlowSum(self.term, self.index, sign, kernel_of))

    is_provable = False

    def _ends(self, values: Values, arithmetic: Arithmetic) -> tuple[Array, Array, Array]:
        """The first and last index, and the sign: SymPy's sum from 5 to 1 is minus that from 2 to 4."""
        lo, hi = (
            np.float64(end)
            if end.is_infinite
            else numbers_of(arithmetic).floats(self.kernel_of(end).run(values, arithmetic)[0].value)
            for end in self.limits
        )
        lo, hi = (np.where(abs(end - np.rint(end)) > _WHOLE * abs(end), np.nan, np.rint(end)) for end in (lo, hi))
        backward = hi < lo - 1
        return np.where(backward, hi + 1, lo), np.where(backward, lo - 1, hi), np.where(backward, -1, 1)

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        numbers, shape, (lo, hi, sign) = numbers_of(arithmetic), shape_of(values), self._ends(values, arithmetic)
        invalid = np.isnan(lo) | np.isnan(hi)
        lo, hi = np.where(invalid, 1, lo), np.where(invalid, 0, hi)
        if not math.prod(shape):
            return numbers.zeros(shape)
        if self._is_nested and np.isinf(hi.max() - lo.min()):
            lo, hi, reached = self._marched(values, lo, hi, arithmetic)
            invalid = invalid | ~reached
        length = hi.max() - lo.min() + 1
        is_short = length <= (_MOST_MARCHED if self._is_nested else _SHORT)
        is_affordable = length < _MOST_TERMS and length * math.prod(shape) <= _MOST_CHEAP_TERMS
        if is_short or (self._is_cheap and not arithmetic.digits and is_affordable):
            sums = self._all_terms(values, lo, hi, arithmetic)
        else:
            flat, count = flattened(values)
            lo, hi = (np.broadcast_to(end, shape).ravel() for end in (lo, hi))
            batches = np.array_split(np.arange(count), -(-count // _SUMS_AT_ONCE))
            searched = [self._searched(taken(flat, rows), lo[rows], hi[rows], arithmetic) for rows in batches]
            sums = Estimate(*map(np.concatenate, zip(*searched))).reshaped(shape)
        sums = Estimate(np.asarray(sums.value * numbers.exactly(sign)), sums.error_scale)
        return numbers.widened(sums, np.where(invalid, np.inf, -np.inf)) if invalid.any() else sums

    def _marched(self, values: Values, lo: Array, hi: Array, arithmetic: Arithmetic) -> tuple[Array, Array, Array]:
        """Finite limits for an endless sum of sums, whose blocks have no useful enclosure, and whether they were found.

        Each side is followed past its largest term, until single terms are negligible and still falling.
        """
        (flat, count), shape, ends = flattened(values), shape_of(values), []
        lo, hi = (np.broadcast_to(end, shape).ravel() for end in (lo, hi))
        peak, start = np.full(count, -np.inf), np.minimum(np.maximum(lo, 0), hi)
        for side, limit in ((-1, lo), (1, hi)):
            reach, rows = np.array(limit), np.flatnonzero(np.isinf(limit))
            for distance in 2 ** np.arange(4, math.log2(_MOST_MARCHED)):
                if rows.size:
                    index = start[rows, None] + side * np.rint(distance * np.linspace(0, 1, _MARCH_SAMPLES))
                    logs = self._log_heights(taken(flat, rows), index, peak[rows], arithmetic)
                    peak[rows] = np.maximum(peak[rows], logs.max(axis=1))
                    done = (logs[:, -2] < peak[rows] - Goal.of(arithmetic).depth - _LOG_MARCH_MARGIN) & (
                        logs[:, -1] <= logs[:, -2]
                    )
                    done |= (peak[rows] == -np.inf) & (2 * distance >= _MOST_MARCHED)
                    reach[rows[done]], rows = index[done, -1], rows[~done]
            ends.append(reach.reshape(shape))
        first, last = ends
        reached = np.isfinite(last - first) & (not arithmetic.proving)
        return np.where(reached, first, 1), np.where(reached, last, 0), reached

    def _log_heights(self, values: Values, index: Array, peak: Array, arithmetic: Arithmetic) -> Array:
        """Of single terms. Axes: sum, term.

        A double sum's value costs less than its enclosure, but tells nothing while all terms so far underflow.
        """
        numbers, logs = numbers_of(arithmetic), np.full(index.shape, -np.inf)
        values = taken(values, np.indices(index.shape)[0]) | {self.index: numbers.exactly(index)}
        if self._is_threefold:
            (terms,) = self.kernel.run(values, replace(arithmetic, thorough=False))
            logs[:] = np.logaddexp(numbers.log_abs(terms.value), numbers.log_error(terms))
        if (unseen := (np.maximum(peak, logs.max(axis=1)) < LOG_UNDERFLOW) | (not self._is_threefold)).any():
            boxes = {symbol: around(value) for symbol, value in taken(values, unseen).items()}
            bounds = self.kernel.enclose(boxes, Scope(None, arithmetic))[0][:, MOST]
            logs[unseen] = np.resize(bounds, logs[unseen].shape)
        return logs

    def _terms(self, values: Values, arithmetic: Arithmetic, totals: Callable[..., Array]) -> Estimate:
        """Terms that have cancelled take the slow routes only if they spoil their sum."""
        numbers, shape = numbers_of(arithmetic), shape_of(values)
        (terms,) = self.kernel.run(values, replace(arithmetic, thorough=False))
        terms = terms.broadcast(shape)
        if arithmetic.thorough and self._has_forms:
            allowed = totals(terms) + math.log(arithmetic.slack) - (arithmetic.digits or _EPS_DIGITS) * math.log(10)
            allowed = np.maximum(allowed, -np.inf if arithmetic.digits else LOG_UNDERFLOW)
            if (poor := ~(numbers.log_error(terms) <= allowed)).any():
                (terms,) = patched([terms], poor, self.kernel.run(values_under(values, poor), arithmetic))
        return terms

    def _all_terms(self, values: Values, lo: Array, hi: Array, arithmetic: Arithmetic) -> Estimate:
        numbers, shape = numbers_of(arithmetic), shape_of(values)
        sums = numbers.zeros(shape)
        step = max(1, _TERMS_AT_ONCE * (1 if arithmetic.digits else _FLOAT_BATCHES) // max(1, math.prod(shape)))
        for first in np.arange(lo.min(), hi.max() + 1, step):
            tick()
            indices = np.arange(first, min(first + step, hi.max() + 1)).reshape(-1, *(1,) * len(shape))
            kept = (indices >= lo) & (indices <= hi)

            def share(terms: Estimate, kept: Array = kept, before: Array = sums.value) -> Array:
                partial_sum = before + np.where(kept, terms.value, 0).sum(axis=0) + numbers.exactly(0)
                return numbers.log_abs(partial_sum) - math.log(2 * len(kept))

            given = numbers.exactly(indices if kept.all() else np.minimum(np.maximum(indices, lo), np.maximum(lo, hi)))
            value, error_scale = (
                array if kept.all() else np.where(kept, array, 0)
                for array in self._terms(values | {self.index: given}, arithmetic, share)
            )
            rounding = 0 if arithmetic.digits else abs(value).sum(axis=0) * math.sqrt(len(value)) / 2
            sums = Estimate(
                np.asarray(sums.value + value.sum(axis=0)), sums.error_scale + abs(error_scale).sum(axis=0) + rounding
            )
        return sums

    def _measured(self, boxes: Boxes, scope: Scope, values: Values | None, *place: Array) -> Blocks:
        owner, sign, a, b = place

        def enclose(rows: Array, a: Array, b: Array) -> Array:
            index = intervals.rows(
                a, b, -np.inf, np.where(b == 0, -np.inf, np.inf), (a + b) / 2, np.where(a == b, 0, np.inf)
            )
            index[sign[rows] < 0] = negated(index[sign[rows] < 0])
            (f,) = self.kernel.enclose(picked(boxes, owner[rows]) | {self.index: index}, scope)
            return np.array(np.broadcast_to(f, index.shape))

        def probe(rows: Array, k: Array, fine: Arithmetic) -> Array:
            as_balls = numbers_of(scope.arithmetic).as_balls
            given = {symbol: as_balls(value) for symbol, value in taken(values or {}, owner[rows, None]).items()}
            (terms,) = self.kernel.run(given | {self.index: numbers_of(fine).exactly(k * sign[rows, None])}, fine)
            return np.broadcast_to(terms.value, k.shape)

        f = enclose(np.arange(len(a)), a, b)
        if values is not None and self.kernel.is_closed and not scope.arithmetic.proving:
            is_long = b > a + _SHORTEST_PROBED
            f = without_cancellation(f, a, b, is_long, scope.arithmetic, lambda rows, k: enclose(rows, k, k), probe)
        log_count = np.log(b - a + 1)
        mass = np.where((a == b) & (f[:, MOST] < np.inf), f[:, MOST], f[:, LEAST] + log_count)
        return Blocks(owner, sign, a, b, f[:, MOST] + log_count, mass, f[:, LEAST])

    def _is_hopeless(self, blocks: Blocks, count: int) -> Array:
        """Whether the outermost block has no bound at all, and each further one would cost a quadrature."""
        unbounded = (blocks.b >= _LAST_INDEX) & (blocks.log_bound == np.inf) & self.kernel.has_quadrature
        return np.bincount(blocks.owner, unbounded, count) > 0

    def _blocks(
        self, boxes: Boxes, lo: Array, hi: Array, scope: Scope, budget: int, values: Values | None = None
    ) -> tuple[Blocks, Array]:
        """Blocks that cover each range, and a mask of those that are negligible."""
        count, goal = len(lo), Goal.of(scope.arithmetic)
        near, far = np.r_[np.maximum(lo, 0), np.maximum(-hi, 1)], np.minimum(np.r_[hi, -lo], _LAST_INDEX)
        sides = np.flatnonzero(far >= near)
        side, a, b = first_cuts(near[sides], far[sides] + 1, 0 * sides, 1j * OUTWARD_CUTS)
        pool = self._measured(boxes, scope, values, sides[side] % count, 1 - 2 * (sides[side] // count), a, b - 1)
        while True:
            tick()
            block_counts = np.bincount(pool.owner, minlength=count)
            log_total = log_sums(pool.log_mass, pool.owner, count)
            threshold = np.maximum(log_total - goal.depth - log_shares(block_counts), goal.floor)[pool.owner]
            negligible = pool.log_bound <= threshold
            is_coarse = (pool.log_least_term < threshold - _LOG_UNEVEN) | (pool.b > 2 * pool.a + _SHORT)
            undecided = ~negligible & (pool.b > pool.a) & is_coarse
            # Once too many terms are sure to matter, finer blocks would tell nothing more.
            matter = pool.log_least_term > (log_sums(pool.log_bound, pool.owner, count) - goal.depth)[pool.owner]
            is_open = np.bincount(pool.owner, np.where(matter, pool.b - pool.a + 1, 0), count) <= _most_terms(lo, hi)
            is_open &= (block_counts < _MOST_HOPELESS_BLOCKS) | ~self._is_hopeless(pool, count)
            if not (going := undecided & ((block_counts < budget) & is_open)[pool.owner]).any():
                return pool, negligible
            parents = pool.where(going)
            parent, a, b = split(
                np.arange(len(parents.a)), parents.a + 1, parents.b + 2, np.full(len(parents.a), SPLIT_INTO)
            )
            a, b = np.rint(a) - 1, np.rint(b) - 2
            new = self._measured(
                boxes,
                scope,
                values,
                *(column[b >= a] for column in (parents.owner[parent], parents.sign[parent], a, b)),
            )
            pool = Blocks(*map(np.concatenate, zip(pool.where(~going), new)))

    def _searched(self, values: Values, lo: Array, hi: Array, arithmetic: Arithmetic) -> Estimate:
        numbers, count, scope = numbers_of(arithmetic), len(lo), Scope(None, arithmetic)
        boxes = {symbol: around(value) for symbol, value in values.items()}
        if not (hi >= lo).any():
            return numbers.zeros(count)
        budget = _MOST_SPECIAL_BLOCKS if self.kernel.has_special else _MOST_BLOCKS
        blocks, negligible = self._blocks(boxes, lo, hi, scope, budget, values)
        if arithmetic.proving and not self.kernel.is_provable:
            negligible[:] = False
        needed = np.bincount(blocks.owner, np.where(negligible, 0, blocks.b - blocks.a + 1), count)
        slow = needed > _most_terms(lo, hi)
        error = log_sums(np.where(negligible, blocks.log_bound, -np.inf), blocks.owner, count)
        for row in np.flatnonzero(blocks.b == _LAST_INDEX) if arithmetic.proving else ():
            owner, edge = blocks.owner[row], blocks.sign[row] * _LAST_INDEX
            rest = log_remainder(self.kernel, picked(boxes, [owner]), Scope(self.index, arithmetic), edge)
            error[owner] = np.logaddexp(error[owner], rest)
        sums, (owners, indices) = numbers.zeros(count), blocks.where(~negligible & ~slow[blocks.owner]).terms()
        masses = log_sums(blocks.log_mass, blocks.owner, count) - np.log(needed + 1)
        cost = 4 * (_FLOAT_BATCHES if arithmetic.digits else 1)
        for rows in np.array_split(np.arange(len(owners)), 1 + len(owners) * cost // _TERMS_AT_ONCE):
            tick()
            given = taken(values, owners[rows]) | {self.index: numbers.exactly(indices[rows])}
            terms = self._terms(given, arithmetic, lambda terms, rows=rows: masses[owners[rows]])
            more = numbers.totals(terms, owners[rows], count)
            sums = Estimate(sums.value + more.value, sums.error_scale + more.error_scale)
        sums = numbers.widened(sums, np.where(slow, np.inf, error))
        for row in np.flatnonzero(slow & ~self._is_hopeless(blocks, count)) if not arithmetic.proving else ():
            sides = [
                self._slowly(taken(values, row), sign, first, last, arithmetic)
                for sign, first, last in ((1, max(lo[row], 0), hi[row]), (-1, max(-hi[row], 1), -lo[row]))
                if last >= first
            ]
            sums.value[row] = sum(side.value[()] for side in sides)
            sums.error_scale[row] = sum(side.error_scale[()] for side in sides)
        return sums

    def _slowly(self, values: Values, sign: int, first: float, last: float, arithmetic: Arithmetic) -> Estimate:
        """One side of a sum whose terms fall like a power."""
        if last - first < _MOST_ENDLESS_TERMS:
            lo, hi = np.sort([sign * first, sign * last])
            return self._all_terms(values, lo, hi, arithmetic)
        return self._slow_sum(sign)(values, first, last, arithmetic)

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        count = max(map(len, boxes.values()), default=1)
        lo, hi = (np.broadcast_to(box, (count, COLUMNS)) for box in self.kernel_of(*self.limits).enclose(boxes, scope))
        first, last = np.ceil(lo[:, LO]), np.floor(hi[:, HI])
        fixed = (np.isinf(lo[:, MID]) | (np.floor(lo[:, HI]) <= first)) & (
            np.isinf(hi[:, MID]) | (np.ceil(hi[:, LO]) >= last)
        )
        if not (last >= first).any():
            return around(np.zeros(1))
        blocks, negligible = self._blocks(boxes, first, last, Scope(None, scope.arithmetic), _SHORT)
        scope = scope._replace(indices=scope.indices | {self.index})
        needed = np.bincount(blocks.owner, np.where(negligible, 0, blocks.b - blocks.a + 1), count)
        listed = fixed & (needed <= _MOST_LISTED)
        bound = intervals.rows(most=log_sums(blocks.log_bound, blocks.owner, count))
        owner, index = blocks.where(~negligible & listed[blocks.owner]).terms()
        terms = np.empty((0, COLUMNS))
        if len(owner):
            (terms,) = self.kernel.enclose(picked(boxes, owner) | {self.index: around(index)}, scope)
        listed_sum = total(np.broadcast_to(terms, (len(owner), COLUMNS)), owner, count)
        log_rest = log_sums(np.where(negligible, blocks.log_bound, -np.inf), blocks.owner, count)
        rest = intervals.rows(most=log_rest, mid=0.0, farthest=log_rest)
        return np.where(listed[:, None], add(listed_sum, rest), bound)
