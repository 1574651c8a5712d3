"""Integrals inside kernels, each to a relative accuracy with a bound on its error."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hrsym.kernels import intervals as iv, panels as pn
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.circuit import symbols_of
from hrsym.kernels.enclosures import Boxes, Scope, is_thin, picked
from hrsym.kernels.integrand import PLAIN, Integrand
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, RADIUS
from hrsym.kernels.kernel import KernelOf, Values, flattened, shape_of, taken
from hrsym.kernels.layout import Layout
from hrsym.kernels.numbers import BALLS, EPS, FLOATS, log_sums
from hrsym.kernels.panels import Crowded, Goal, Panels
from hrsym.kernels.primitives import Primitives
from hrsym.kernels.tapers import OscillatingTail
from hrsym.kernels.types import Array, Expr

_BATCH = 2048
_MOST_LOOSENESS = 5.0  # e-folds by which a sum of panels' bounds is taken to exceed their integral
_FOLLOWERS = 32  # integrals that start from the panels of one pilot among them
_HASTY_BUDGET = 2000  # panels, for an integral that only guides an outer one


class Integral:
    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.kernel_of = kernel_of
        self.oscillating = OscillatingTail(expr, y, lo, hi, kernel_of)
        self.integrand = Integrand(expr, y, lo, hi, kernel_of)
        self.primitives = Primitives(expr, y, lo, hi, kernel_of)

    @cached_property
    def is_provable(self) -> bool:
        return self.integrand.chart(PLAIN, 1).is_provable and self.primitives.is_possible

    def __call__(self, values: Values, ar: Arithmetic) -> Estimate:
        flat, count = flattened(values)
        found, missing = self.primitives.known(flat, count, ar)
        if missing.all():
            found, missing = self.oscillating.known(flat, count, ar)
        if (rows := np.flatnonzero(missing)).size:
            found.value[rows], found.size[rows] = self.directly(taken(flat, rows), len(rows), ar, Goal.of(ar))
        return Estimate(*(part.reshape(shape_of(values)) for part in found))

    def directly(self, values: Values, count: int, ar: Arithmetic, goal: Goal) -> Estimate:
        parts = self._in_batches(values, count, ar, goal, lambda layout, panels, rows: self._totals(layout, panels))
        return Estimate(*map(np.concatenate, zip(*parts)))

    def _in_batches(
        self, values: Values, count: int, ar: Arithmetic, goal: Goal, work: Callable[[Layout, Panels, Array], Any]
    ) -> list[Any]:
        parts, first, size = [], 0, _BATCH
        while first < count:
            rows = np.arange(first, min(first + size, count))
            try:
                layout = Layout(self.integrand, taken(values, rows), len(rows), ar)
                parts.append(work(layout, self._cover(layout, taken(values, rows), goal), rows))
                first += len(rows)
            except Crowded:
                size = max(1, len(rows) // 8)
        return parts

    def _cover(self, layout: Layout, values: Values, goal: Goal) -> Panels:
        if layout.count < 2 * _FOLLOWERS or layout.ar.digits:
            return layout.cover(goal)
        chosen = np.arange(_FOLLOWERS // 2, layout.count + _FOLLOWERS // 2, _FOLLOWERS).clip(0, layout.count - 1)
        pilots = Layout(self.integrand, taken(values, chosen), len(chosen), layout.ar)
        known, families = pilots.cover(goal), 2 * len(self.integrand.places) + 2
        if len(known.a) * _FOLLOWERS > 2 * pn.MOST_PANELS:
            raise Crowded
        cuts = np.unique((pilots.stretches.owner * families + pilots.family)[known.stretch] + 1j * known.b)
        return layout.cover(goal, cuts, layout.stretches.owner // _FOLLOWERS * families + layout.family)

    def _totals(self, layout: Layout, panels: Panels) -> Estimate:
        if not layout.ar.digits or layout.count > 1 or layout.ar.proving:
            return layout.totals(panels)
        mass, unfinished = (
            logs.max(initial=-np.inf) for logs in (panels.mass, panels.most[panels.kind == pn.UNFINISHED])
        )
        ran_out = mass - FLOAT.depth < unfinished < np.inf
        if ran_out or (layout.unproved and abs(mass) < 600):
            values = {symbol: BALLS.floats(value) for symbol, value in layout.values.items()}
            found = self.directly(values, 1, FLOAT, Goal.of(FLOAT))
            if (
                ran_out or mass - 5 < FLOATS.log_error(found)[0] < np.inf
            ):  # no rounding is to blame, so digits are wasted
                return BALLS.widened(BALLS.estimate(BALLS.exactly(found.value)), FLOATS.log_error(found))
        return layout.totals(panels)

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if (found := self.primitives.enclose(boxes, scope)) is not None:
            return found
        if scope.ar.proving:
            return iv.rows()
        count = max(map(len, boxes.values()), default=1)
        table = np.hstack([np.zeros((count, 1)), *(np.broadcast_to(box, (count, 8)) for box in boxes.values())])
        _, distinct, places = np.unique(np.nan_to_num(table), axis=0, return_index=True, return_inverse=True)
        boxes = picked(boxes, distinct)
        centres = {symbol: box[:, MID] if len(box) > 1 else box[0, MID] for symbol, box in boxes.items()}
        goal = Goal.of(FLOAT)._replace(budget=_HASTY_BUDGET, floor=Goal.of(scope.ar).floor)

        def work(layout: Layout, panels: Panels, rows: Array) -> Array:
            return self._enclosed(layout, panels, picked(boxes, rows), scope)

        return np.vstack(self._in_batches(centres, len(distinct), FLOAT, goal, work))[places.ravel()]

    def _enclosed(self, layout: Layout, panels: Panels, boxes: Boxes, scope: Scope) -> Array:
        """The integral at the boxes' centres, widened by as much as the boxes raise the bounds on its own panels.

        A feature within the boxes raises them, so it is seen. But the width is an estimate.
        """
        centre = layout.totals(panels)
        boxes = boxes | {k: self.kernel_of(node).enclose(boxes, scope)[0] for k, node in self.integrand.parts.items()}
        panels = panels.where(panels.kind != pn.INNERMOST)
        owner, w = layout.stretches.owner[panels.stretch], pn.variable_on(panels.a, panels.b, disc=1.0)
        thin, thick = (layout.enclose_on(panels.stretch, w, given, continued=True) for given in (layout.boxes, boxes))

        def summed(log_heights: Array, kept: Array = True) -> Array:
            return log_sums(np.where(kept, log_heights + np.log(panels.b - panels.a), -np.inf), owner, layout.count)

        heights = np.minimum(thick[:, MOST], thick[:, FARTHEST])
        most, mass = summed(heights), log_sums(panels.mass, owner, layout.count)
        mass = np.where(abs(centre.value) > 1e-3 * np.exp(mass), np.log(abs(centre.value)), mass)
        counts = (heights + np.log(panels.b - panels.a) > most[owner] - layout.ar.depth) & (panels.kind != pn.ROUGH)
        smooth = counts & (thin[:, FARTHEST] < np.inf) & (panels.kind == pn.SMOOTH)
        swept, swept_on_disc = self._swept(layout, boxes, scope)
        moved = np.logaddexp(_excess(mass, most, summed(np.minimum(thin[:, MOST], thin[:, FARTHEST]))), swept)
        on_disc = _excess(mass, summed(thick[:, FARTHEST], counts), summed(thin[:, FARTHEST], smooth))
        on_disc = np.logaddexp(on_disc, swept_on_disc)

        positive, error = np.bincount(owner, thick[:, LO] < 0, layout.count) == 0, centre.size * EPS
        lo, hi = centre.value - error - np.exp(moved), centre.value + error + np.exp(moved)
        least = np.where(positive & (swept < mass - 1), summed(thick[:, LEAST]) - 1, -np.inf)
        return iv.rows(
            lo=np.where(positive & (layout.orientation > 0), np.maximum(lo, 0), lo),
            hi=hi,
            least=np.where(moved < mass - 1, mass - 1, least),
            most=np.minimum(np.logaddexp(most, swept), np.logaddexp(mass + 1, moved)),
            mid=centre.value,
            radius=np.exp(on_disc) + error,
            farthest=np.logaddexp(mass + 1, on_disc),
        )

    def _swept(self, layout: Layout, boxes: Boxes, scope: Scope) -> tuple[Array, Array]:
        """The logs of what the limits sweep as they move over the boxes, on the panel and on the disc."""
        real, disc = np.full((2, layout.count), -np.inf)
        for limit in (limit for limit in self.integrand.limits if symbols_of(limit)):
            if is_thin(end := self.kernel_of(limit).enclose(boxes, scope)[0]):
                continue
            f = self.integrand.chart(PLAIN, 1).enclose(boxes | {self.integrand.y: end}, layout.scope)[0]
            moving = end[:, HI] - end[:, LO] > 1e-12 * abs(end[:, MID]) + 1e-290
            # A singular end carries its chart along, which the panels have covered.
            stretches = layout.stretches
            charted = (stretches.chart != PLAIN) & np.isclose(
                stretches.anchor, np.broadcast_to(end[:, MID], layout.count)[stretches.owner], 1e-12, 0
            )
            carried = (np.bincount(stretches.owner, charted, layout.count) > 0) & (end[:, FARTHEST] < np.inf)
            real = np.logaddexp(
                real, np.where(moving & ~carried, f[:, MOST] + np.log(end[:, HI] - end[:, LO]), -np.inf)
            )
            disc = np.logaddexp(disc, np.where(moving & ~carried, f[:, FARTHEST] + np.log(end[:, RADIUS]), -np.inf))
        return real, disc


def _excess(mass: Array, raised: Array, bound: Array) -> Array:
    """The log of how much an integral moves, if a bound on it is raised. A large rise is taken at the bound's word."""
    rise = np.maximum(raised - bound, 0)
    looseness = np.nan_to_num(bound - mass, nan=0.0).clip(0, _MOST_LOOSENESS)
    return np.where(rise < 1, mass + np.log(np.expm1(rise)), raised - looseness)
