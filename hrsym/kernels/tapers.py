"""Tails that fall like a power while they oscillate, or while they are summed. A smooth window parts near from far.

Far out, where the amplitudes vary slowly, a wave of frequency ω under an error function of width s integrates to
exp(−ω²s²/4) of its size. So only the mean is left, and by Poisson summation a sum is its integral.
"""

import math

import numpy as np
import sympy as sp
from sympy.simplify.fu import TR8

from hrsym.kernels.arithmetic import LOG_DEEP, Arithmetic, Estimate
from hrsym.kernels.enclosures import Scope, around
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import MOST
from hrsym.kernels.kernel import Kernel, KernelOf, Values, taken
from hrsym.kernels.layout import Layout
from hrsym.kernels.nodes import Integral, Sum, erfc, substituted
from hrsym.kernels.numbers import numbers_of
from hrsym.kernels.panels import FLOAT_TAIL_DEPTH, HORIZON, LOG_DEAD, NEGLIGIBLE, SMOOTH, Goal
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.properties import cached_property

_BUDGET = 4000  # panels, for an amplitude that should be smooth
_MOST_TERMS, _MOST_WAVES = 2 * 10**5, 10**5  # before the window
_STEEPEST_SLOW = 30  # a tail that falls faster than this power is left to the panels
_LOG_FALLS, _LOG_PLAINLY_FALLS = 0.1, 10  # e-folds, between the horizon's square root and the horizon


def _far_logs(kernel: Kernel, y: Expr, values: Values, side: int, arithmetic: Arithmetic) -> list[Array]:
    """Bounds on log|f| at the horizon's square root, and at the horizon."""
    boxes = {symbol: around(value) for symbol, value in values.items()}
    places = (around(np.array(side * HORIZON**power)) for power in (0.5, 1))
    before, last = (kernel.enclose(boxes | {y: place}, Scope(y, arithmetic))[0][:, MOST] for place in places)
    return [before, np.where((before < LOG_DEAD) & (last > before), 2 * before, last)]


def _last_feature(
    integrand: Integrand, values: Values, count: int, scale: Array, arithmetic: Arithmetic, anywhere: bool
) -> Array:
    """The greatest |y| at which the function is not analytic and tame over this scale.

    Unless `anywhere`, a place counts only if it matters to the function's integral.
    """
    layout = Layout(integrand, values, count, arithmetic)
    panels = layout.cover(
        Goal.of(arithmetic)._replace(budget=_BUDGET, tail_depth=FLOAT_TAIL_DEPTH if anywhere else None)
    )
    owner = layout.stretches.owner[panels.stretch]
    anchor = layout.numbers.floats(layout.stretches.anchor)[panels.stretch]
    narrow = (panels.kind != NEGLIGIBLE) & ((panels.b - panels.a < scale[owner]) | (panels.kind != SMOOTH))
    farthest = np.array(scale)
    np.maximum.at(farthest, owner[narrow], (abs(anchor) + panels.b)[narrow])
    np.maximum.at(farthest, owner, abs(anchor) + layout.near[panels.stretch])
    return farthest


class OscillatingTail:
    """An endless integral whose integrand is a polynomial in sines and cosines of y, with any amplitudes."""

    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.expr, self.y, self.limits, self.kernel_of = expr, y, (lo, hi), kernel_of
        self.sides = [side for side, end in ((-1, lo), (1, hi)) if end == side * sp.oo]
        self.waves = [wave for wave in expr.atoms(sp.sin, sp.cos) if y in symbols_of(wave)] if self.sides else []
        self.start, self.edge, self.width = sp.symbols("start edge width", positive=True, cls=sp.Dummy)

    @cached_property
    def _harmonics(self) -> tuple[Expr, list[Expr], list[Expr]] | None:
        """The mean, the frequencies and the amplitudes."""
        y, slots = self.y, {wave: sp.Dummy() for wave in self.waves}
        plain = self.expr.xreplace(slots)
        if any(wave.args[0].diff(y).has(y) for wave in slots) or not plain.is_polynomial(*slots.values()):
            return None
        mean, frequencies, amplitudes, going = sp.S.Zero, set(), [], [(sp.S.One, plain)]
        for wave, slot in slots.items():  # by Taylor's formula, which leaves the amplitudes as they were written
            going = [
                (m * wave**k / sp.factorial(k), c.diff(slot, k).subs(slot, 0))
                for m, c in going
                for k in range(_degree(c, slot) + 1)
            ]
        for monomial, amplitude in (pair for pair in going if pair[1] != 0):
            amplitudes.append(amplitude)
            while (linear := sp.expand_mul(TR8(monomial))) != monomial:
                monomial = linear
            for term in sp.Add.make_args(monomial):
                rates = [sp.expand(wave.args[0].diff(y)) for wave in term.atoms(sp.sin, sp.cos)]
                frequencies |= set(rates) - {0}
                mean += 0 if any(rates) else amplitude * term
        return mean, list(frequencies), amplitudes

    @cached_property
    def _windowed(self) -> tuple[list[Integrand], Kernel]:
        y, (lo, hi), (mean, _, amplitudes) = self.y, self.limits, self._harmonics or (sp.S.Zero, [], [])
        steps = [(side * y - self.edge) / self.width for side in self.sides]
        near = Integral(self.expr * sp.Mul(*(erfc(step) / 2 for step in steps)), (y, lo, hi))
        rising = erfc((self.edge - y) / self.width) / 2
        means = sp.Add(*(substituted(mean, y, side * y) for side in self.sides))
        far = Integral(means * rising, (y, self.start, sp.oo)) if means != 0 else 0
        # Only the far sides matter, and an amplitude may be singular where its wave vanishes.
        tails = [
            Integrand(substituted(a, y, side * y), y, self.start, sp.oo, self.kernel_of)
            for a in amplitudes
            for side in self.sides
        ]
        return tails, self.kernel_of(near + far)

    def known(self, values: Values, count: int, arithmetic: Arithmetic) -> tuple[Estimate, Array]:
        """The integrals that have such a tail, and a mask of the others."""
        numbers = numbers_of(arithmetic)
        integrals, slow = numbers.zeros(count), np.zeros(count, bool)
        for side in self.sides if self.waves and not arithmetic.proving else ():
            before, last = _far_logs(self.kernel_of(self.expr), self.y, values, side, arithmetic)
            slow |= (last > -_STEEPEST_SLOW * math.log(HORIZON)) & (
                (last > LOG_DEEP) | (last < before - _LOG_PLAINLY_FALLS)
            )
        if not slow.any() or not self._harmonics:
            return integrals, np.ones(count, bool)
        _, frequencies, amplitudes = self._harmonics
        estimates = self.kernel_of(*frequencies).run(values, arithmetic)
        rates = abs(np.array([np.broadcast_to(numbers.floats(rate.value), count) for rate in estimates]))
        slow &= rates.min(axis=0) > 0
        for amplitude, side in ((a, s) for a in amplitudes for s in self.sides):
            before, last = _far_logs(self.kernel_of(amplitude), self.y, values, side, arithmetic)
            stays = slow & ~(last < before - _LOG_FALLS) & (last > LOG_DEEP)
            integrals = numbers.widened(integrals, np.where(stays, np.inf, -np.inf))
        if not (rows := np.flatnonzero(slow & (numbers.log_error(integrals) < np.inf))).size:
            return integrals, ~slow
        (tails, kernel), depth, given = self._windowed, Goal.of(arithmetic).depth, taken(values, rows)
        scale = depth / rates.min(axis=0)[rows]
        ends = [
            abs(numbers.floats(self.kernel_of(end).run(given, arithmetic)[0].value))
            for end in self.limits
            if not end.is_infinite
        ]
        start = np.maximum(scale, ends[0]) if ends else scale
        from_start = given | {self.start: numbers.exactly(start)}
        features = [_last_feature(tail, from_start, len(rows), scale / 2, arithmetic, anywhere=True) for tail in tails]
        edge = np.max(features, axis=0)
        fits = edge * rates.max(axis=0)[rows] < _MOST_WAVES
        window = {
            self.start: numbers.exactly(edge[fits]),
            self.edge: numbers.exactly((edge + 2 * scale)[fits]),
            self.width: numbers.exactly(2 * scale[fits] / math.sqrt(depth)),
        }
        if fits.any():
            (windowed,) = kernel.run(taken(given, fits) | window, arithmetic)
            integrals.value[rows[fits]], integrals.error_scale[rows[fits]] = windowed
        slow[rows[~fits]] = False
        return integrals, ~slow


def _degree(polynomial: Expr, slot: Expr) -> int:
    degree = 0
    while (polynomial := polynomial.diff(slot)) != 0:
        degree += 1
    return degree


class SlowSum:
    """The terms k = sign·first to sign·last of a sum. They are taken in pairs, which takes care of (−1)ᵏ."""

    def __init__(self, term: Expr, index: Expr, sign: int, kernel_of: KernelOf) -> None:
        self.term, self.index, self.sign, self.kernel_of = kernel_of(term), index, sign, kernel_of
        self.first, self.count, self.smooth, self.span, self.pair = sp.symbols(
            "first count smooth span pair", integer=True, cls=sp.Dummy
        )
        self.width, self.y = sp.symbols("width y", positive=True, cls=sp.Dummy)
        both = sp.Add(*(term.xreplace({index: sign * (self.first + 2 * self.pair + k)}) for k in (0, 1)))
        self.pairs = both.replace(
            lambda e: e.is_Pow and e.base == -1, lambda e: sp.expand_power_exp(e.base ** sp.expand(e.exp))
        )
        self.formulas = {endless: self._formulas(endless) for endless in (False, True)}

    def _formulas(self, endless: bool) -> tuple[Integrand, Expr]:
        j, y, last = self.pair, self.y, sp.oo if endless else self.count - 1
        rise, fall = (y - self.smooth - self.span / 2) / self.width, (last - self.span / 2 - y) / self.width
        smooth = self.pairs.xreplace({j: y})
        total = Sum(self.pairs * erfc(rise.xreplace({y: j})) / 2, (j, 0, self.smooth + self.span))
        total += Integral(smooth * erfc(-rise) / 2 * (1 if endless else erfc(-fall) / 2), (y, self.smooth, last))
        if not endless:
            total += Sum(self.pairs * erfc(fall.xreplace({y: j})) / 2, (j, last - self.span, last))
        return Integrand(smooth, y, sp.S.One, last, self.kernel_of), total

    def __call__(self, values: Values, first: float, last: float, arithmetic: Arithmetic) -> Estimate:
        """Of scalar values."""
        numbers, depth = numbers_of(arithmetic), Goal.of(arithmetic).depth
        integrand, total = self.formulas[math.isinf(last)]
        count = 0 if math.isinf(last) else (last - first + 1) // 2
        values = values | {self.first: numbers.exactly(first), self.count: numbers.exactly(count)}
        smooth = math.ceil(_last_feature(integrand, values, 1, np.array([depth / 2]), arithmetic, anywhere=False)[0])
        width = math.ceil(math.sqrt(depth) / 2)
        before, far = _far_logs(self.term, self.index, values, self.sign, arithmetic)
        if smooth > _MOST_TERMS or (math.isinf(last) and not far < before - _LOG_FALLS):
            return numbers.widened(numbers.zeros(()), np.inf)
        window = {self.smooth: smooth, self.width: width, self.span: math.ceil(2 * width * math.sqrt(depth))}
        (paired,) = self.kernel_of(total).run(
            values | {symbol: numbers.exactly(value) for symbol, value in window.items()}, arithmetic
        )
        if count and (last - first + 1) % 2:
            (odd,) = self.term.run(values | {self.index: numbers.exactly(self.sign * last)}, arithmetic)
            return Estimate(np.asarray(paired.value + odd.value), np.asarray(paired.error_scale + odd.error_scale))
        return paired
