"""The primitive of a tabulated function, which spares that primitive nearly all its own quadrature."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.numbers import gauss_rule
from hrsym.kernels.tables import Function, Panel, Table, once_at
from hrsym.kernels.types import Array
from hrsym.machine.turns import exclusive

_FLOAT_NODES = 7  # of the Gauss rule between two nodes of a panel
_MAGNIFIED = 1.5  # the factor on the nodes' errors, which are smooth here


class _Known(NamedTuple):
    """The primitive on one of the table's panels. Beside a zero it has no series of its own."""

    nodes: Array
    values: Estimate
    series: Panel | None


class TablePrimitive:
    """F with F′ = sign·f and f ≥ 0. For each run of adjacent panels, `function` gives F where it is least.

    All that is added to it is positive, so the tails keep their digits.
    """

    def __init__(self, slope: Table, function: Function, sign: int) -> None:
        self.slope, self.function, self.sign = slope, once_at(slope.kinks, function), sign
        self._known: dict[Panel, _Known] = {}

    def __call__(self, points: Array, arithmetic: Arithmetic) -> Estimate:
        panels, index = self.slope.lookup(points)
        primitive, used = self.slope.numbers.blank(len(points)), np.flatnonzero(np.bincount(index + 1)[1:])
        with exclusive(), self.slope.arithmetic.working():
            self._extend([panels[k] for k in used if panels[k] not in self._known])
        series = {k: fit for k in used if (fit := self._known[panels[k]].series)}
        ranks = np.full(len(panels) + 1, -1)
        ranks[list(series)] = np.arange(len(series))
        if (fitted := (rank := ranks[index]) >= 0).any():
            both = self.slope.interpolated([*series.values()], rank[fitted], points[fitted])
            primitive.value[fitted], primitive.error_scale[fitted] = both
        for k in (k for k in used if k not in series):
            primitive.value[index == k], primitive.error_scale[index == k] = self._from_nodes(
                panels[k], points[index == k]
            )
        if (outside := index < 0).any():
            primitive.value[outside], primitive.error_scale[outside] = self.function(points[outside], arithmetic)
        return primitive

    def _from_nodes(self, panel: Panel, points: Array) -> Estimate:
        nodes, values, _ = self._known[panel]
        floats = self.slope.numbers.floats
        following = np.searchsorted(floats(nodes), floats(points), "right" if self.sign > 0 else "left")
        node = (following - (self.sign > 0)).clip(0, len(nodes) - 1)
        step = self._between(panel, nodes[node], points)
        return Estimate(values.value[node] + step.value, values.error_scale[node] + step.error_scale)

    def _between(self, panel: Panel, start: Array, stop: Array) -> Estimate:
        """sign·∫ f between neighbouring nodes, where a short rule is exact."""
        digits, numbers = self.slope.arithmetic.digits, self.slope.numbers
        shares, weights = gauss_rule(digits // 4 + 5 if digits else _FLOAT_NODES, digits)
        points = start[:, None] + (stop - start)[:, None] * shares
        slopes = self.slope.interpolated([panel], np.zeros(points.size, int), points.ravel())
        value, error_scale = slopes.reshaped(points.shape)
        return numbers.weighted(
            Estimate(value @ weights, error_scale @ numbers.floats(weights)), (stop - start) * self.sign
        )

    def _extend(self, new: list[Panel]) -> None:
        """Integrate across the new panels, in the direction in which F rises."""

        def start(panel: Panel) -> float:
            return panel.lo if self.sign > 0 else panel.hi

        def stop(panel: Panel) -> float:
            return panel.hi if self.sign > 0 else panel.lo

        last = -1 if self.sign > 0 else 0
        reached = {stop(panel): known.values.at(last) for panel, known in self._known.items()}
        if fresh := sorted(set(map(start, new)) - set(map(stop, new)) - set(reached)):
            at_fresh = self.function(self.slope.numbers.exactly(fresh), self.slope.arithmetic)
            reached |= zip(fresh, map(Estimate, *at_fresh))
        for panel in new[:: self.sign]:
            nodes = self.slope.nodes(np.array([panel.lo]), np.array([panel.hi]))[0]
            steps = self._between(panel, nodes[:: self.sign][:-1], nodes[:: self.sign][1:])
            running = (np.cumsum(np.r_[[first], rest]) for first, rest in zip(reached[start(panel)], steps))
            values = Estimate(*(array[:: self.sign] for array in running))
            reached[stop(panel)] = values.at(last)
            series = None if self.slope.arithmetic.digits else self.slope.fitted(panel.lo, panel.hi, values, _MAGNIFIED)
            self._known[panel] = _Known(nodes, values, series)
