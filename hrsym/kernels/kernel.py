"""Any derived expression as a function of arrays, with its integrals, sums and roots, and a measure of its rounding."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.closed_forms import Forms, closed
from hrsym.kernels.codegen import Program
from hrsym.kernels.features import marks_of
from hrsym.kernels.nodes import At, Hint, Inverse, without_deltas
from hrsym.kernels.quadrature import LEVELS, integrate, integrate_one
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.rounding import UNDERFLOW, size_of
from hrsym.kernels.types import Array, Expr

Values = dict[Expr, Array]
_NESTED = (Forms, sp.Integral, sp.Sum, Inverse, At)
_MANY_INTEGRALS = 2000  # fewer are done by NumPy before numba could compile the integrand


class Kernel:
    """Expressions whose nested parts are evaluated first, each by kernels of its own."""

    def __init__(self, exprs: tuple[Expr, ...]) -> None:
        self._nested: dict[Expr, tuple[Expr, Expr]] = {}
        self.symbols = sorted(frozenset().union(*map(_symbols_of, exprs)), key=sp.default_sort_key)
        self._has_forms = any(expr.has(Forms) for expr in exprs)
        flat = [self._flatten(expr) for expr in exprs]
        sizes = [size_of(expr, dict(self._nested.values())) for expr in flat]
        self._sized = [k for k, size in enumerate(sizes) if size is not None]
        slots = [symbol for pair in self._nested.values() for symbol in pair]
        self._program = Program([*flat, *(sizes[k] for k in self._sized)], [*self.symbols, *slots, UNDERFLOW])

    def _flatten(self, expr: Expr) -> Expr:
        found, walk = [], sp.preorder_traversal(expr)
        for node in walk:
            if isinstance(node, (*_NESTED, Hint)):
                found.append(node)
                walk.skip()
        for node in found:
            if not isinstance(node, Hint) and node not in self._nested:
                k = len(self._nested)
                self._nested[node] = sp.Symbol(f"nested {k}", real=True), sp.Symbol(f"size {k}", real=True)
        return expr.xreplace({node: sp.S.One if isinstance(node, Hint) else self._nested[node][0] for node in found})

    def __call__(self, values: Values, ar: Arithmetic) -> list[Estimate]:
        if not (ar.thorough and self._has_forms):
            return self._run(values, ar)
        # Most cancellation is in parts too small to matter, so the slow routes are for results that show it.
        values = {symbol: values[symbol] for symbol in self.symbols}
        found, shape = self._run(values, replace(ar, thorough=False)), _shape(values) or (1,)
        found = [Estimate(*(part.reshape(shape) for part in estimate)) for estimate in found]
        poor = np.any([ar.has_cancelled(estimate) for estimate in found], axis=0)
        if poor.any():
            found = [Estimate(*map(np.array, estimate)) for estimate in found]
            for old, new in zip(found, self._run(_picked(values, shape, poor), ar)):
                old.value[poor], old.size[poor] = new
        return [Estimate(*(part.reshape(_shape(values)) for part in estimate)) for estimate in found]

    def _run(self, values: Values, ar: Arithmetic) -> list[Estimate]:
        arguments = [values[symbol] for symbol in self.symbols]
        for node in self._nested:
            arguments += _evaluator(node)({symbol: values[symbol] for symbol in _symbols_of(node)}, ar)
        results = self._program([*arguments, ar.tiny], ar)
        count = len(results) - len(self._sized)
        sizes = dict(zip(self._sized, results[count:]))
        return [Estimate(value, sizes.get(k, value)) for k, value in enumerate(results[:count])]


@lru_cache(maxsize=4096)
def _symbols_of(expr: Expr) -> frozenset[Expr]:
    """The free symbols. SymPy finds them by rebuilding each integral."""
    inside = frozenset().union(*map(_symbols_of, expr.args)) if expr.args else frozenset(expr.free_symbols)
    if isinstance(expr, sp.Integral | sp.Sum):
        inside = _symbols_of(expr.function)
        for variable, *ends in expr.limits:
            inside = (inside - {variable}).union(*map(_symbols_of, ends))
    return inside - set(expr.variables) if isinstance(expr, sp.Lambda) else inside


@lru_cache(maxsize=4096)
def kernel_of(*exprs: Expr) -> Kernel:
    return Kernel(exprs)


def evaluate(expr: Expr, values: Values, ar: Arithmetic) -> Estimate:
    return kernel_of(expr)(values, ar)[0]


@lru_cache(maxsize=4096)
def constant(expr: Expr, ar: Arithmetic) -> Array:
    """The value of an expression without symbols, such as a law's normalisation."""
    if not expr.has(*_NESTED):
        return ar.number(expr)
    with ar.working():
        return evaluate(closed(expr), {}, Arithmetic(ar.digits)).value[()]


@lru_cache(maxsize=4096)
def _evaluator(node: Expr) -> Callable[[Values, Arithmetic], Estimate]:
    if isinstance(node, Forms):
        return _BestForm(node.args)
    if isinstance(node, Inverse):
        return _Root(node)
    if isinstance(node, At):
        return partial(_at, *node.args)
    *inner, outer = node.limits
    if len(outer) != 3:
        raise ModelError(f"{node!s:.80} has no limits: give a definite integral")
    term = node.func(node.function, *inner) if inner else node.function
    return (_Sum if isinstance(node, sp.Sum) else _Integral)(term, *outer)


def _at(function: Expr, place: Expr, values: Values, ar: Arithmetic) -> Estimate:
    return evaluate(function.expr, values | {function.variables[0]: evaluate(place, values, ar).value}, ar)


def _shape(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))


def _picked(values: Values, shape: tuple[int, ...], mask: Array) -> Values:
    return {k: value if np.ndim(value) == 0 else np.broadcast_to(value, shape)[mask] for k, value in values.items()}


def _rows(values: Values, rows: Array) -> Values:
    return {k: value if np.ndim(value) == 0 else value[rows, None] for k, value in values.items()}


class _BestForm:
    def __init__(self, forms: tuple[Expr, ...]) -> None:
        self.forms = forms

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        shape = _shape(values) or (1,)
        value, size = (np.array(np.broadcast_to(part, shape)) for part in evaluate(self.forms[0], values, ar))
        routes = [(form, ar) for form in self.forms[1:]]
        if ar.digits and ar.thorough:  # more digits in the closed forms are cheaper than quadrature
            finer = [Arithmetic(ar.digits * factor) for factor in (2, 4)]
            routes = [(form, at) for at in (ar, *finer) for form in self.forms[:-1]][1:]
        for form, at in routes:
            last_resort = form is self.forms[-1] and not ar.thorough
            poor = ~ar.finite(size) if last_resort else ar.has_cancelled(Estimate(value, size))
            if not poor.any():
                break
            with at.working():
                new, new_size = map(np.atleast_1d, evaluate(form, _picked(values, shape, poor), at))
                new_size = np.maximum(abs(new), abs(new_size) * (at.eps / ar.eps))
            better = ~(abs(size[poor]) <= new_size) & ar.finite(new_size)
            value[poor], size[poor] = np.where(better, new, value[poor]), np.where(better, new_size, size[poor])
        return Estimate(value.reshape(_shape(values)), size.reshape(_shape(values)))


class _Sum:
    def __init__(self, term: Expr, index: Expr, lo: Expr, hi: Expr) -> None:
        self.term, self.index, self.lo, self.hi = term, index, lo, hi
        self.has_forms = term.has(Forms)

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        shape = _shape(values)
        lo, hi = (np.asarray(end.value, float) for end in kernel_of(self.lo, self.hi)(values, ar))
        value, size = ar.zeros(shape), ar.zeros(shape)
        middle = min(max(0, lo.min()), hi.max() + 1)
        for direction, start, end in ((1, middle, hi.max()), (-1, middle - 1, lo.min())):
            block = 16 if math.isinf(end) else 1 << 20
            while (
                count := int(min(block, max(1, 2**21 // max(1, math.prod(shape))), direction * (end - start) + 1))
            ) > 0:
                indices = start + direction * np.arange(count).reshape(-1, *(1,) * len(shape))
                kept = (indices >= lo) & (indices <= hi)
                part, part_size = self._block(values | {self.index: ar.array(indices)}, kept, value, ar)
                value, size, start = np.asarray(value + part), np.asarray(size + part_size), start + direction * count
                block = min(2 * block, 64) if math.isinf(end) else block
                if (
                    math.isinf(end)
                    and not np.any(part_size > size * ar.eps)
                    and (not np.any(size == 0) or abs(start) > 2000)
                ):
                    break
                if math.isinf(end) and abs(start) > 100_000:
                    raise ModelError(f"the sum of {self.term!s:.80} converges too slowly: give it finite limits")
        return Estimate(value, size)

    def _block(self, values: Values, kept: Array, before: Array, ar: Arithmetic) -> Estimate:
        """The sum over the first axis. Terms that have cancelled take the slow routes only if they spoil it."""
        shape = _shape(values)

        def wanted(found: Estimate) -> list[Array]:
            parts = (np.broadcast_to(part, shape) for part in (found.value, abs(found.size)))
            return [part if kept.all() else np.where(kept, part, 0) for part in parts]

        value, size = wanted(evaluate(self.term, values, replace(ar, thorough=False)))
        if ar.thorough and self.has_forms:
            poor = ar.has_cancelled(Estimate(before + value.sum(axis=0), 2 * len(size) * size)) & kept
            if poor.any():
                value, size = np.array(value), np.array(size)
                value[poor], size[poor] = evaluate(self.term, _picked(values, shape, poor), ar)
        return Estimate(value.sum(axis=0), abs(size).sum(axis=0))


class _Integral:
    def __init__(self, integrand: Expr, variable: Expr, lo: Expr, hi: Expr) -> None:
        self.integrand, self.variable, self.lo, self.hi = integrand, variable, lo, hi
        self.plan = marks_of(integrand, variable, _symbols_of(integrand))
        self.overflows = integrand.has(sp.exp, sp.cosh, sp.sinh)

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        shape, (known, hard) = _shape(values), self.plan
        flat, count = _picked(values, shape, np.ones(shape, bool)), math.prod(shape)
        lo, hi, *marks = (
            ar.array(np.broadcast_to(e.value, count)) for e in kernel_of(self.lo, self.hi, *known)(flat, ar)
        )
        sign, lo, hi = np.where(hi < lo, -1, 1), np.minimum(lo, hi), np.maximum(lo, hi)
        table = np.column_stack([ar.zeros((count, 0)), *marks])
        table = np.hstack([table, *(self._search(*feature, flat, lo, hi, table, ar) for feature in hard)])

        inside = replace(ar, compiled=ar.compiled and count >= _MANY_INTEGRALS)

        def integrand(points: Array, owner: Array) -> Estimate:
            found = evaluate(self.integrand, _rows(flat, owner) | {self.variable: points}, inside)
            if ar.digits or np.isfinite(found.size).all():
                return found
            lost = (
                ~np.isfinite(found.size) if self.overflows else np.isinf(found.size)
            )  # ∞/∞ in a tail; a pole at an end
            return Estimate(*(np.where(lost, 0.0, part) for part in found))

        shared = (
            count > 64
            and not ar.digits
            and not any(np.ndim(flat[k]) for k in _symbols_of(self.integrand) - {self.variable})
        )
        value, size = (
            integrate_one(integrand, lo, hi, table[0], ar) if shared else integrate(integrand, lo, hi, table, ar)
        )
        return Estimate((value * sign).reshape(shape), size.reshape(shape))

    def _search(
        self, argument: Expr, kink: bool, flat: Values, lo: Array, hi: Array, marks: Array, ar: Arithmetic
    ) -> Array:
        """Marks around the sign changes of an argument, found by a scan between the other marks."""
        both = kernel_of(argument, argument.diff(self.variable))
        cuts = np.minimum(np.maximum(np.column_stack([marks, lo, hi]), lo[:, None]), hi[:, None])
        cuts = np.sort(np.minimum(np.maximum(np.where(cuts == cuts, cuts, 0), -1e6), 1e6), axis=1)
        shares = (np.arange(32) + 1e-9) / 31.000001
        grid = (cuts[:, :-1, None] + np.diff(cuts)[:, :, None] * shares).reshape(len(lo), -1)
        positive = both(_rows(flat, np.arange(len(lo))) | {self.variable: grid}, ar)[0].value > 0
        row, column = np.nonzero(positive[:, 1:] != positive[:, :-1])
        rising = np.where(positive[row, column], -1, 1)

        def residual(at: Array, which: Array) -> tuple[Array, Array]:
            value, slope = both(_rows(flat, row[which]) | {self.variable: at[:, None]}, ar)
            return value.value[:, 0] * rising[which], np.broadcast_to(slope.value, (len(at), 1))[:, 0] * rising[which]

        left, right = grid[row, column], grid[row, column + 1]
        roots = solve_increasing(residual, (left + right) / 2, left, right, ar)
        levels = np.array([0] if kink else LEVELS)
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        found = ar.zeros((len(lo), rank.max(initial=0) + 1, len(levels))) + np.nan
        found[row, rank] = roots[:, None] + ar.fn.inverse(residual(roots, np.arange(len(row)))[1])[:, None] * levels
        return found.reshape(len(lo), -1)


class _Root:
    def __init__(self, node: Expr) -> None:
        function, self.target, self.lo, self.hi = node.args
        (self.variable,) = function.variables
        slope = without_deltas(function.expr.diff(self.variable))
        self.both = kernel_of(function.expr, slope)

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        shape = _shape(values)
        flat, count = _picked(values, shape, np.ones(shape, bool)), math.prod(shape)
        ends = kernel_of(self.target, self.lo, self.hi)(flat, ar)
        target, lo, hi = (ar.array(np.broadcast_to(end.value, count)) for end in ends)

        def residual(at: Array, which: Array) -> tuple[Array, Array]:
            value, slope = self.both(_rows(flat, which) | {self.variable: at[:, None]}, ar)
            return value.value[:, 0] - target[which], slope.value[:, 0]

        root = solve_increasing(residual, np.minimum(np.maximum(target, lo), hi), lo, hi, ar).reshape(shape)
        return Estimate(root, root)
