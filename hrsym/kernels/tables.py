"""A costly function of one variable as Chebyshev panels, which are built where many values are asked for.

A panel is tried only if an enclosure shows the function analytic and tame around it, so no feature lies between the
nodes. A function of one sign is kept by its logarithm, and so keeps its digits in the tails.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import flint
import numpy as np
from flint import arb, arb_poly, fmpz_poly

from hrsym.kernels.arithmetic import EPS, FLOAT, Arithmetic, Estimate, arb_bits
from hrsym.kernels.balls import each
from hrsym.kernels.intervals import FARTHEST, MOST, rows
from hrsym.kernels.numbers import BALLS, bits_for_rules, numbers_of
from hrsym.kernels.types import Array
from hrsym.machine.compiled import jit
from hrsym.machine.progress import tick
from hrsym.machine.turns import exclusive

Function = Callable[[Array, Arithmetic], Estimate]  # on floats or balls
Cell = tuple[float, float]
_GUARD_DISC = 1.25  # in half-widths
_TAME = 750.0  # e-folds. A bump that matters, and is too narrow for the nodes to see, rises by 2000 on the disc.
_LOG_RANGE, _PLAIN_RANGE = 40.0, 4.0  # e-folds that a panel's values may span, with and without the logarithm
_NOISY = 2.5  # e-folds
_LEBESGUE = 3.5  # the most by which interpolation magnifies the nodes' errors
_MOST_ROUNDS, _LEVELS_AHEAD, _BLOCK = 14, 2, 64
SPARE_DIGITS = 8  # a table also serves this many more working digits than its own, with its own error
TABLE_FROM = 300  # values of one symbol in one call, from which a costly function is tabulated
_FLOAT_DEGREE, _DEGREE_PER_DIGIT = 28, 1.75
_LAST_COEFFICIENTS = 4  # whose size is taken for the error of the series
_NARROWEST = 1e4 * EPS  # the relative width of the points below which no panel is tried
_LARGEST_RETRY = 0.6  # of a cell that has failed: a wider one in its place is halved first
_LOG_NO_ROUNDING = -1e9  # in place of log eps: balls carry their own rounding


@dataclass(eq=False)
class Panel:
    lo: float
    hi: float
    series: Any  # Chebyshev coefficients in float64, or a polynomial of balls
    unit: Any  # f = unit·exp(series), or f = series if this is zero
    log_error: float  # relative to f, or absolute if there is no unit
    log_slope: float  # of the series, by the variable


@cache
def _chebyshev(degree: int, digits: int | None) -> tuple[Array, Array]:
    """The extrema on [0, 1], rising, and the matrix from values there to coefficients."""
    with arb_bits(bits_for_rules(digits)):
        cosines = np.array([(arb(k) / degree).cos_pi() for k in range(2 * degree)], object)
        index = np.arange(degree + 1)
        halves = np.where(index % degree == 0, 1, 2).astype(object)
        matrix = cosines[np.outer(degree - index, index) % (2 * degree)] * np.outer(halves, halves) / (2 * degree)
        nodes = (1 - cosines[: degree + 1]) / 2
    return (nodes, matrix) if digits else (nodes.astype(float), matrix.astype(float))


@jit
def _clenshaw(points: Array, panel: Array, edges: Array, series: Array, out: Array) -> None:
    """Blocks of points advance together, since each step of one point waits for its last."""
    y, later, last = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    first = 0
    while first < len(points):
        current, count = panel[first], 0
        lo, hi = edges[current, 0], edges[current, 1]
        while count < _BLOCK and first + count < len(points) and panel[first + count] == current:
            point = points[first + count]
            y[count], later[count], last[count] = ((point - lo) - (hi - point)) / (hi - lo), 0.0, 0.0
            count += 1
        for j in range(series.shape[1] - 1, 0, -1):
            for k in range(count):
                later[k], last[k] = last[k], (series[current, j] - later[k]) + 2 * y[k] * last[k]
        for k in range(count):
            out[first + k] = series[current, 0] + y[k] * last[k] - later[k]
        first += count


def once_at(kinks: Array, function: Function) -> Function:
    """The function, with its values at the kinks kept: no panel serves those, and clipped points pile up there."""

    @cache
    def at_kink(kink: float, arithmetic: Arithmetic) -> Estimate:
        return function(np.array([kink]), arithmetic)

    def remembering(points: Array, arithmetic: Arithmetic) -> Estimate:
        if arithmetic.digits or not (on_kink := np.isin(points, kinks)).any():
            return function(points, arithmetic)
        values = Estimate(*np.empty((2, len(points))))
        if not on_kink.all():
            values.value[~on_kink], values.error_scale[~on_kink] = function(points[~on_kink], arithmetic)
        for kink in np.unique(points[on_kink]):
            values.value[points == kink], values.error_scale[points == kink] = at_kink(kink, arithmetic)
        return values

    return remembering


class Table:
    """`enclose` takes the rows of the variable. `density` is the values asked for in a panel, for each of its nodes,
    from which building it pays. `pilot` is the function in floats."""

    def __init__(
        self,
        function: Function,
        enclose: Callable[[Array], Array],
        arithmetic: Arithmetic,
        density: float,
        kinks: Sequence[float] = (),
        pilot: Function | None = None,
    ) -> None:
        self.function, self.enclose, self.kinks = function, enclose, np.asarray(kinks, float)
        self._directly = once_at(self.kinks, function)
        self.arithmetic = replace(Arithmetic(arithmetic.digits), tabulating=False, compiled=False)
        self.numbers = numbers_of(arithmetic)
        self.degree = math.ceil(_DEGREE_PER_DIGIT * arithmetic.digits) + 2 if arithmetic.digits else _FLOAT_DEGREE
        # A panel that fails in floats would fail with digits, at a hundred times the cost.
        self._pilot = Table(pilot, enclose, FLOAT, density) if pilot and arithmetic.digits else None
        self._fewest = density * self.degree
        self.panels: list[Panel] = []
        self._refused: list[Cell] = []

    def __call__(self, points: Array, arithmetic: Arithmetic) -> Estimate:
        panels, index = self.lookup(points)
        values, inside = self.numbers.blank(len(points)), index >= 0
        if inside.any():
            values.value[inside], values.error_scale[inside] = self.interpolated(panels, index[inside], points[inside])
        if not inside.all():
            values.value[~inside], values.error_scale[~inside] = self._directly(
                points[~inside], replace(arithmetic, tabulating=False)
            )
        return values

    def lookup(self, points: Array) -> tuple[list[Panel], Array]:
        floats = self.numbers.floats(points)
        with exclusive():
            index = self._index(floats)
            if (missing := np.unique(floats[(index < 0) & np.isfinite(floats)])).size >= max(self._fewest, 2):
                with self.arithmetic.working():
                    self._grow(missing)
                index = self._index(floats)
            return self.panels, index

    def _index(self, floats: Array) -> Array:
        lo, hi = np.array([(-np.inf, -np.inf)] + [(p.lo, p.hi) for p in self.panels]).T
        index = np.searchsorted(lo, floats, "right") - 1
        return np.where((floats <= hi[index]) & ~np.isin(floats, self.kinks), index - 1, -1)

    def _grow(self, points: Array) -> None:
        walls = np.unique(np.r_[-np.inf, self.kinks, [end for p in self.panels for end in (p.lo, p.hi)], np.inf])
        gaps = np.unique(np.searchsorted(walls, points, "right"))
        cells = [cell for k in gaps for cell in self._cells(points, walls[k - 1], walls[k])]
        boxes: dict[Cell, Array] = {}
        tame: list[Cell] = []
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            tick()
            if new := [cell for cell in cells if cell not in boxes]:
                boxes |= self._enclosed(self._with_subcells(points, new, _LEVELS_AHEAD if not boxes else 0))
            cells = [cell for cell in cells if boxes[cell][MOST] > -np.inf]  # else there is nothing to tabulate
            tame += [cell for cell in cells if boxes[cell][FARTHEST] < boxes[cell][MOST] + _TAME < np.inf]
            failed = sorted(set(cells) - set(tame))
            if not (failed and rounds_left):
                built = self._built(*np.reshape(sorted(tame), (-1, 2)).T)
                self.panels = sorted(self.panels + built, key=lambda panel: panel.lo)
                failed, tame = sorted({*failed, *tame} - {(panel.lo, panel.hi) for panel in built}), []
            self._refused += failed
            cells = [smaller for cell in failed for smaller in self._cells(points, *cell)]
            if not (cells or tame):
                break

    def _with_subcells(self, points: Array, cells: list[Cell], levels: int) -> list[Cell]:
        """The cells, and those that would be tried if they failed. One call encloses many almost as fast as one."""
        smaller = [piece for cell in cells for piece in self._cells(points, *cell, [cell])] if levels else []
        return cells + self._with_subcells(points, smaller, levels - 1) if smaller else cells

    def _enclosed(self, cells: list[Cell]) -> dict[Cell, Array]:
        lo, hi = np.array(cells).T
        f = self.enclose(rows(lo, hi, mid=(lo + hi) / 2, radius=_GUARD_DISC * (hi - lo) / 2))
        return dict(zip(cells, np.broadcast_to(f, (len(cells), f.shape[1]))))

    def _cells(self, points: Array, lo: float, hi: float, failing: Sequence[Cell] = ()) -> list[Cell]:
        """Panels to try between lo and hi: around the points, and no larger than one that has failed there."""
        inside = points[np.searchsorted(points, lo) : np.searchsorted(points, hi, "right")]
        if len(inside) < max(self._fewest, 2) or (span := inside[-1] - inside[0]) < _NARROWEST * abs(inside[0]):
            return []
        margin = span / (8 if self.arithmetic.digits else 4)
        lo, hi = max(lo, inside[0] - margin), min(hi, inside[-1] + margin)
        if any(lo <= (a + b) / 2 <= hi and hi - lo > _LARGEST_RETRY * (b - a) for a, b in (*self._refused, *failing)):
            return self._cells(inside, lo, (lo + hi) / 2) + self._cells(inside, (lo + hi) / 2, hi)
        return [(float(lo), float(hi))]

    def nodes(self, lo: Array, hi: Array) -> Array:
        lo, hi = self.numbers.exactly(lo)[:, None], self.numbers.exactly(hi)[:, None]
        return lo + (hi - lo) * _chebyshev(self.degree, self.arithmetic.digits)[0]

    def _built(self, lo: Array, hi: Array) -> list[Panel]:
        if self._pilot:
            lo, hi = np.reshape([(panel.lo, panel.hi) for panel in self._pilot._built(lo, hi)], (-1, 2)).T
        if not len(lo):
            return []
        nodes = self.nodes(lo, hi)
        value, error_scale = (
            np.broadcast_to(array, nodes.size).reshape(nodes.shape)
            for array in self.function(nodes.ravel(), self.arithmetic)
        )
        fits = (self.fitted(*row) for row in zip(lo.tolist(), hi.tolist(), map(Estimate, value, error_scale)))
        return [panel for panel in fits if panel]

    def fitted(self, lo: float, hi: float, at_nodes: Estimate, magnified: float = _LEBESGUE) -> Panel | None:
        """The panel through these values at its nodes, if they resolve it. Only irregular errors are magnified."""
        numbers, digits, middle = self.numbers, self.arithmetic.digits, self.degree // 2
        _, matrix = _chebyshev(self.degree, digits)
        logs, errors = numbers.log_abs(at_nodes.value), numbers.log_error(at_nodes)
        values = numbers.centres(at_nodes.value)
        tolerance = -self.arithmetic.depth + (0 if digits else 1.5)
        for unit in self._units(values, logs, errors):
            if unit != 0:
                series, node_errors, scale = numbers.log(values / unit) @ matrix, errors - logs, 0.0
            else:
                series, node_errors, scale = values @ matrix, errors, logs.max()
            noise, usual = node_errors.max(), np.sort(node_errors)[middle]
            if noise > max(usual + _NOISY, scale + tolerance + _NOISY):  # one poor node would spoil the whole panel
                return None
            log_coefficients = numbers.log_abs(series)
            truncation = log_coefficients[-_LAST_COEFFICIENTS:].max()
            if truncation <= max(scale + tolerance, noise - 2):
                rounding = log_coefficients.max() + (_LOG_NO_ROUNDING if digits else math.log(EPS))
                error = np.logaddexp(truncation, max(noise, rounding))
                # |Tₖ′| ≤ k² on [−1, 1].
                slope = np.logaddexp.reduce(log_coefficients[1:] + 2 * np.log(np.arange(1, self.degree + 1)))
                slope -= math.log((hi - lo) / 2)
                return Panel(lo, hi, self._kept(series), unit, error + math.log(magnified), slope)
        return None

    def _units(self, values: Array, logs: Array, errors: Array) -> list[Any]:
        """The `Panel.unit`s to try: the middle value for a series of log f, and zero for one of f itself."""
        one_sign = ((values > 0).all() or (values < 0).all()) and (errors < logs - self.arithmetic.depth / 2).all()
        # A function that changes sign keeps the accuracy of its largest values, so these must not dwarf the ends'.
        quarter = self.degree // 4
        level = min(logs[:quarter].max(), logs[-quarter:].max()) > logs.max() - _PLAIN_RANGE
        units = []
        if one_sign and np.ptp(logs) < _LOG_RANGE:
            units.append(values[self.degree // 2])
        if (np.ptp(logs) < _PLAIN_RANGE if one_sign else level) and errors.max() < np.inf:
            units.append(0)
        return units

    def _kept(self, series: Array) -> Any:
        if not self.arithmetic.digits:
            return series
        with arb_bits(flint.ctx.prec + 2 * self.degree):  # the monomials cancel
            return sum((arb_poly(fmpz_poly.chebyshev_t(k)) * c.mid() for k, c in enumerate(series)), arb_poly([]))

    def interpolated(self, panels: list[Panel], index: Array, points: Array) -> Estimate:
        errors, slopes = np.array([(p.log_error, p.log_slope) for p in panels]).T
        if self.arithmetic.digits:
            chosen = np.array(panels, object)[index]
            with arb_bits(flint.ctx.prec + 2 * self.degree):
                series = each(
                    lambda p, y: p.series(((2 * y.mid() - p.lo - p.hi) / (arb(p.hi) - p.lo)).mid()), chosen, points
                )
            value = each(lambda p, s: s if p.unit == 0 else p.unit * s.exp(), chosen, series)
            errors = np.logaddexp(errors[index], slopes[index] + BALLS.log_error(BALLS.estimate(points)))
            relative = np.array([p.unit != 0 for p in panels])[index]
            return BALLS.widened(BALLS.estimate(value), errors + np.where(relative, BALLS.log_abs(value), 0))
        series, units = np.empty(len(points)), np.array([p.unit for p in panels], float)[index]
        edges = np.array([(p.lo, p.hi) for p in panels])
        _clenshaw(np.ascontiguousarray(points, float), index, edges, np.array([p.series for p in panels]), series)
        value = np.where(units == 0, series, units * np.exp(series))
        error_scale = (np.exp(errors) / EPS)[index] + (np.exp(slopes) / 2)[index] * abs(points)
        return Estimate(value, error_scale * np.where(units == 0, 1, abs(value)))
