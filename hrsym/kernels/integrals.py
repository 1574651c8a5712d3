"""Integrals inside kernels, each to a relative accuracy with a bound on its error."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.enclosures import Boxes, Scope, picked
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import COLUMNS, MID
from hrsym.kernels.kernel import KernelOf, Values, flattened, shape_of, taken
from hrsym.kernels.layout import Layout
from hrsym.kernels.motion import Motion
from hrsym.kernels.numbers import BALLS, FLOATS
from hrsym.kernels.panels import MOST_PANELS, UNFINISHED, Crowded, Goal, Panels, without_dead_tails
from hrsym.kernels.primitives import Primitives
from hrsym.kernels.tapers import OscillatingTail
from hrsym.kernels.ties import Ties
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property

_BATCH = 2048  # integrals at once
_BATCH_SHRINKING = 8  # the factor by which a crowded batch is cut
_FOLLOWERS = 32  # integrals that start from the panels of one pilot among them
_HASTY_BUDGET = 2000  # panels, for an integral that only guides an outer one
_LARGEST_LOG_IN_FLOATS = 600  # of an integral that is first tried in floats
_LOG_HOPELESS = 5  # e-folds: a float's error this close to the integral will not yield to digits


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
        integrals, missing = self.primitives.known(flat, count, arithmetic)
        if missing.all():
            integrals, missing = self.oscillating.known(flat, count, arithmetic)
        if missing.any():
            self.ties.fill(integrals, missing, flat, arithmetic)
        if (rows := np.flatnonzero(missing)).size:
            integrals.value[rows], integrals.error_scale[rows] = self.directly(
                taken(flat, rows), len(rows), arithmetic, Goal.of(arithmetic)
            )
        return integrals.reshaped(shape_of(values))

    def directly(self, values: Values, count: int, arithmetic: Arithmetic, goal: Goal) -> Estimate:
        batches = self._in_batches(
            values, count, arithmetic, goal, lambda layout, panels, rows: self._totals(layout, panels)
        )
        return Estimate(*map(np.concatenate, zip(*batches)))

    def _in_batches(
        self,
        values: Values,
        count: int,
        arithmetic: Arithmetic,
        goal: Goal,
        work: Callable[[Layout, Panels, Array], Any],
    ) -> list[Any]:
        batches, first, batch_size = [], 0, _BATCH
        while first < count:
            rows = np.arange(first, min(first + batch_size, count))
            try:
                layout = Layout(self.integrand, taken(values, rows), len(rows), arithmetic)
                batches.append(work(layout, self._cover(layout, taken(values, rows), goal), rows))
                first += len(rows)
            except Crowded:
                batch_size = max(1, len(rows) // _BATCH_SHRINKING)
        return batches

    def _cover(self, layout: Layout, values: Values, goal: Goal) -> Panels:
        """In a large batch, a few pilots are covered first, and their neighbours start from their cuts."""
        if layout.count < 2 * _FOLLOWERS or layout.arithmetic.digits:
            return layout.cover(goal)
        chosen = np.arange(_FOLLOWERS // 2, layout.count + _FOLLOWERS // 2, _FOLLOWERS).clip(0, layout.count - 1)
        pilots = Layout(self.integrand, taken(values, chosen), len(chosen), layout.arithmetic)
        known = pilots.cover(goal._replace(most_parts=2))
        families = 2 * len(self.integrand.breakpoints) + 2
        if len(known.a) * _FOLLOWERS > 2 * MOST_PANELS:
            raise Crowded
        known = without_dead_tails(known)
        cuts = np.unique((pilots.stretches.owner * families + pilots.family)[known.stretch] + 1j * known.b)
        return layout.cover(goal, cuts, layout.stretches.owner // _FOLLOWERS * families + layout.family)

    def _totals(self, layout: Layout, panels: Panels) -> Estimate:
        if not layout.arithmetic.digits or layout.count > 1 or layout.arithmetic.proving:
            return layout.totals(panels)
        log_mass = panels.log_mass.max(initial=-np.inf)
        log_unfinished = panels.log_bound[panels.kind == UNFINISHED].max(initial=-np.inf)
        ran_out = log_mass - FLOAT.depth < log_unfinished < np.inf
        if ran_out or (layout.unproved and abs(log_mass) < _LARGEST_LOG_IN_FLOATS):
            given = layout.values.keys() - self.integrand.hoisted.keys()
            values = {symbol: BALLS.floats(layout.values[symbol]) for symbol in given}
            in_floats = self.directly(values, 1, FLOAT, Goal.of(FLOAT))
            log_error = FLOATS.log_error(in_floats)
            if ran_out or log_mass - _LOG_HOPELESS < log_error[0] < np.inf:
                # No rounding is to blame, so digits are wasted.
                return BALLS.widened(BALLS.estimate(BALLS.exactly(in_floats.value)), log_error)
        return layout.totals(panels)

    def enclose(self, boxes: Boxes, scope: Scope) -> Array:
        if (by_primitives := self.primitives.enclose(boxes, scope)) is not None:
            return by_primitives
        if scope.arithmetic.proving:
            return intervals.rows()
        count = max(map(len, boxes.values()), default=1)
        table = np.hstack([np.zeros((count, 1)), *(np.broadcast_to(box, (count, COLUMNS)) for box in boxes.values())])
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
