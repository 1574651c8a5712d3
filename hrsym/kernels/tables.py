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

from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate, arb_bits
from hrsym.kernels.balls import each
from hrsym.kernels.intervals import FARTHEST, MOST, rows
from hrsym.kernels.numbers import BALLS, EPS, numbers_of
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
    with arb_bits(4 * (digits or 16) + 32):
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
        own, count = panel[first], 0
        lo, hi = edges[own, 0], edges[own, 1]
        while count < _BLOCK and first + count < len(points) and panel[first + count] == own:
            point = points[first + count]
            y[count], later[count], last[count] = ((point - lo) - (hi - point)) / (hi - lo), 0.0, 0.0
            count += 1
        for j in range(series.shape[1] - 1, 0, -1):
            for k in range(count):
                later[k], last[k] = last[k], (series[own, j] - later[k]) + 2 * y[k] * last[k]
        for k in range(count):
            out[first + k] = series[own, 0] + y[k] * last[k] - later[k]
        first += count


def once_at(kinks: Array, function: Function) -> Function:
    """The function, with its values at the kinks kept: no panel serves those, and clipped points pile up there."""

    @cache
    def at_kink(kink: float, arithmetic: Arithmetic) -> Estimate:
        return function(np.array([kink]), arithmetic)

    def remembering(points: Array, arithmetic: Arithmetic) -> Estimate:
        if arithmetic.digits or not (on_kink := np.isin(points, kinks)).any():
            return function(points, arithmetic)
        found = Estimate(*np.empty((2, len(points))))
        if not on_kink.all():
            found.value[~on_kink], found.error_scale[~on_kink] = function(points[~on_kink], arithmetic)
        for kink in np.unique(points[on_kink]):
            found.value[points == kink], found.error_scale[points == kink] = at_kink(kink, arithmetic)
        return found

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
        self.arithmetic, self.numbers = (
            replace(Arithmetic(arithmetic.digits), tabulating=False, compiled=False),
            numbers_of(arithmetic),
        )
        self.degree = math.ceil(1.75 * arithmetic.digits) + 2 if arithmetic.digits else 28
        # A panel that fails in floats would fail with digits, at a hundred times the cost.
        self._pilot = Table(pilot, enclose, FLOAT, density) if pilot and arithmetic.digits else None
        self._fewest = density * self.degree
        self.panels: list[Panel] = []
        self._refused: list[Cell] = []

    def __call__(self, points: Array, arithmetic: Arithmetic) -> Estimate:
        panels, index = self.lookup(points)
        found, inside = self.numbers.blank(len(points)), index >= 0
        if inside.any():
            found.value[inside], found.error_scale[inside] = self.interpolated(panels, index[inside], points[inside])
        if not inside.all():
            found.value[~inside], found.error_scale[~inside] = self._directly(
                points[~inside], replace(arithmetic, tabulating=False)
            )
        return found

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
                boxes |= self._enclosed(self._with_parts(points, new, _LEVELS_AHEAD if not boxes else 0))
            cells = [cell for cell in cells if boxes[cell][MOST] > -np.inf]  # else there is nothing to tabulate
            tame += [cell for cell in cells if boxes[cell][FARTHEST] < boxes[cell][MOST] + _TAME < np.inf]
            failed = sorted(set(cells) - set(tame))
            if not (failed and rounds_left):
                built = self._built(*np.reshape(sorted(tame), (-1, 2)).T)
                self.panels = sorted(self.panels + built, key=lambda panel: panel.lo)
                failed, tame = sorted({*failed, *tame} - {(panel.lo, panel.hi) for panel in built}), []
            self._refused += failed
            cells = [part for cell in failed for part in self._cells(points, *cell)]
            if not (cells or tame):
                break

    def _with_parts(self, points: Array, cells: list[Cell], levels: int) -> list[Cell]:
        """The cells, and those that would be tried if they failed. One call encloses many almost as fast as one."""
        parts = [part for cell in cells for part in self._cells(points, *cell, [cell])] if levels else []
        return cells + self._with_parts(points, parts, levels - 1) if parts else cells

    def _enclosed(self, cells: list[Cell]) -> dict[Cell, Array]:
        lo, hi = np.array(cells).T
        found = self.enclose(rows(lo, hi, mid=(lo + hi) / 2, radius=_GUARD_DISC * (hi - lo) / 2))
        return dict(zip(cells, np.broadcast_to(found, (len(cells), found.shape[1]))))

    def _cells(self, points: Array, lo: float, hi: float, failing: Sequence[Cell] = ()) -> list[Cell]:
        """Panels to try between lo and hi: around the points, and no larger than one that has failed there."""
        inside = points[np.searchsorted(points, lo) : np.searchsorted(points, hi, "right")]
        if len(inside) < max(self._fewest, 2) or (span := inside[-1] - inside[0]) < 1e4 * EPS * abs(inside[0]):
            return []
        margin = span / (8 if self.arithmetic.digits else 4)
        lo, hi = max(lo, inside[0] - margin), min(hi, inside[-1] + margin)
        if any(lo <= (a + b) / 2 <= hi and hi - lo > 0.6 * (b - a) for a, b in (*self._refused, *failing)):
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
        value, size = (
            np.broadcast_to(part, nodes.size).reshape(nodes.shape)
            for part in self.function(nodes.ravel(), self.arithmetic)
        )
        fits = (self.fitted(*row) for row in zip(lo.tolist(), hi.tolist(), map(Estimate, value, size)))
        return [panel for panel in fits if panel]

    def fitted(self, lo: float, hi: float, found: Estimate, magnified: float = _LEBESGUE) -> Panel | None:
        """The panel through these values at its nodes, if they resolve it. Only rough errors are magnified."""
        numbers, matrix = self.numbers, _chebyshev(self.degree, self.arithmetic.digits)[1]
        logs, errors, values = numbers.log_abs(found.value), numbers.log_error(found), numbers.centres(found.value)
        one_sign = ((values > 0).all() or (values < 0).all()) and (errors < logs - self.arithmetic.depth / 2).all()
        tolerance = -self.arithmetic.depth + (0 if self.arithmetic.digits else 1.5)
        # A function that changes sign keeps the accuracy of its largest values, so these must not dwarf the ends'.
        quarter = self.degree // 4
        level = min(logs[:quarter].max(), logs[-quarter:].max()) > logs.max() - _PLAIN_RANGE
        routes = [(values / values[self.degree // 2], values[self.degree // 2])] * bool(
            one_sign and np.ptp(logs) < _LOG_RANGE
        )
        routes += [(values, 0)] * bool((np.ptp(logs) < _PLAIN_RANGE if one_sign else level) and errors.max() < np.inf)
        for data, unit in routes:
            series = (numbers.log(data) if unit != 0 else data) @ matrix
            noise, scale = ((errors - logs).max(), 0.0) if unit != 0 else (errors.max(), logs.max())
            usual = np.sort(errors - logs if unit != 0 else errors)[self.degree // 2]
            if noise > max(usual + _NOISY, scale + tolerance + _NOISY):  # one poor node would spoil the whole panel
                return None
            sizes = numbers.log_abs(series)
            if sizes[-4:].max() <= max(scale + tolerance, noise - 2):
                error = np.logaddexp(
                    sizes[-4:].max(),
                    max(
                        noise,
                        sizes.max() + math.log(EPS) * (not self.arithmetic.digits) - 1e9 * bool(self.arithmetic.digits),
                    ),
                )
                slope = np.logaddexp.reduce(sizes[1:] + 2 * np.log(np.arange(1, self.degree + 1))) - math.log(
                    (hi - lo) / 2
                )
                return Panel(lo, hi, self._kept(series), unit, error + math.log(magnified), slope)
        return None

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
        size = (np.exp(errors) / EPS)[index] + (np.exp(slopes) / 2)[index] * abs(points)
        return Estimate(value, size * np.where(units == 0, 1, abs(value)))
