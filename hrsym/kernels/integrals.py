"""Integrals inside kernels, each to a relative accuracy with a bound on its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hrsym.kernels import intervals as iv, panels as pn
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, picked
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import MID
from hrsym.kernels.kernel import KernelOf, Values, flattened, shape_of, taken
from hrsym.kernels.layout import Layout
from hrsym.kernels.motion import Motion
from hrsym.kernels.numbers import BALLS, FLOATS
from hrsym.kernels.panels import Crowded, Goal, Panels
from hrsym.kernels.primitives import Primitives
from hrsym.kernels.tapers import OscillatingTail
from hrsym.kernels.ties import Ties
from hrsym.kernels.types import Array, Expr

_BATCH = 2048
_FOLLOWERS = 32  # integrals that start from the panels of one pilot among them
_HASTY_BUDGET = 2000  # panels, for an integral that only guides an outer one


class Integral:
    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.kernel_of = kernel_of
        self.oscillating = OscillatingTail(expr, y, lo, hi, kernel_of)
        self.integrand = Integrand(expr, y, lo, hi, kernel_of)
        self.ties = Ties(expr, y, lo, hi, kernel_of)
        self.primitives = Primitives(expr, y, lo, hi, kernel_of)

    @cached_property
    def is_provable(self) -> bool:
        return self.integrand.is_provable and self.primitives.is_possible

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate:
        flat, count = flattened(values)
        found, missing = self.primitives.known(flat, count, arithmetic)
        if missing.all():
            found, missing = self.oscillating.known(flat, count, arithmetic)
        if missing.any():
            self.ties.fill(found, missing, flat, arithmetic)
        if (rows := np.flatnonzero(missing)).size:
            found.value[rows], found.error_scale[rows] = self.directly(
                taken(flat, rows), len(rows), arithmetic, Goal.of(arithmetic)
            )
        return Estimate(*(part.reshape(shape_of(values)) for part in found))

    def directly(self, values: Values, count: int, arithmetic: Arithmetic, goal: Goal) -> Estimate:
        parts = self._in_batches(
            values, count, arithmetic, goal, lambda layout, panels, rows: self._totals(layout, panels)
        )
        return Estimate(*map(np.concatenate, zip(*parts)))

    def _in_batches(
        self,
        values: Values,
        count: int,
        arithmetic: Arithmetic,
        goal: Goal,
        work: Callable[[Layout, Panels, Array], Any],
    ) -> list[Any]:
        parts, first, size = [], 0, _BATCH
        while first < count:
            rows = np.arange(first, min(first + size, count))
            try:
                layout = Layout(self.integrand, taken(values, rows), len(rows), arithmetic)
                parts.append(work(layout, self._cover(layout, taken(values, rows), goal), rows))
                first += len(rows)
            except Crowded:
                size = max(1, len(rows) // 8)
        return parts

    def _cover(self, layout: Layout, values: Values, goal: Goal) -> Panels:
        if layout.count < 2 * _FOLLOWERS or layout.arithmetic.digits:
            return layout.cover(goal)
        chosen = np.arange(_FOLLOWERS // 2, layout.count + _FOLLOWERS // 2, _FOLLOWERS).clip(0, layout.count - 1)
        pilots = Layout(self.integrand, taken(values, chosen), len(chosen), layout.arithmetic)
        known, families = pilots.cover(goal._replace(most_parts=2)), 2 * len(self.integrand.places) + 2
        if len(known.a) * _FOLLOWERS > 2 * pn.MOST_PANELS:
            raise Crowded
        known = pn.without_dead_tails(known)
        cuts = np.unique((pilots.stretches.owner * families + pilots.family)[known.stretch] + 1j * known.b)
        return layout.cover(goal, cuts, layout.stretches.owner // _FOLLOWERS * families + layout.family)

    def _totals(self, layout: Layout, panels: Panels) -> Estimate:
        if not layout.arithmetic.digits or layout.count > 1 or layout.arithmetic.proving:
            return layout.totals(panels)
        mass, unfinished = (
            logs.max(initial=-np.inf) for logs in (panels.mass, panels.most[panels.kind == pn.UNFINISHED])
        )
        ran_out = mass - FLOAT.depth < unfinished < np.inf
        if ran_out or (layout.unproved and abs(mass) < 600):
            given = layout.values.keys() - self.integrand.parts.keys()
            values = {symbol: BALLS.floats(layout.values[symbol]) for symbol in given}
            found = self.directly(values, 1, FLOAT, Goal.of(FLOAT))
            if (
                ran_out or mass - 5 < FLOATS.log_error(found)[0] < np.inf
            ):  # no rounding is to blame, so digits are wasted
                return BALLS.widened(BALLS.estimate(BALLS.exactly(found.value)), FLOATS.log_error(found))
        return layout.totals(panels)

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if (found := self.primitives.enclose(boxes, scope)) is not None:
            return found
        if scope.arithmetic.proving:
            return iv.rows()
        count = max(map(len, boxes.values()), default=1)
        table = np.hstack([np.zeros((count, 1)), *(np.broadcast_to(box, (count, 8)) for box in boxes.values())])
        _, distinct, places = np.unique(np.nan_to_num(table), axis=0, return_index=True, return_inverse=True)
        boxes = picked(boxes, distinct)
        centres = {symbol: box[:, MID] if len(box) > 1 else box[0, MID] for symbol, box in boxes.items()}
        goal = Goal.of(FLOAT)._replace(budget=_HASTY_BUDGET, floor=Goal.of(scope.arithmetic).floor)
        if len(distinct) < _FOLLOWERS:  # what is negligible at a centre may count on its box, and must be resolved then
            goal = goal._replace(depth=2 * goal.depth, most_nodes=2 * goal.most_nodes)

        def work(layout: Layout, panels: Panels, rows: Array) -> Array:
            return Motion(layout, panels, picked(boxes, rows), scope).rows()

        arithmetic = replace(FLOAT, thorough=scope.arithmetic.thorough)
        return np.vstack(self._in_batches(centres, len(distinct), arithmetic, goal, work))[places.ravel()]
