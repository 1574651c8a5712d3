"""The primitive of a tabulated function, which spares that primitive nearly all its own quadrature."""

from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.numbers import gauss_rule
from hrsym.kernels.tables import Function, Panel, Table, once_at
from hrsym.kernels.types import Array
from hrsym.machine.turns import exclusive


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
        found, used = self.slope.numbers.blank(len(points)), np.flatnonzero(np.bincount(index + 1)[1:])
        with exclusive(), self.slope.arithmetic.working():
            self._extend([panels[k] for k in used if panels[k] not in self._known])
        series = {k: fit for k in used if (fit := self._known[panels[k]].series)}
        ranks = np.full(len(panels) + 1, -1)
        ranks[list(series)] = np.arange(len(series))
        if (fitted := (rank := ranks[index]) >= 0).any():
            both = self.slope.interpolated([*series.values()], rank[fitted], points[fitted])
            found.value[fitted], found.error_scale[fitted] = both
        for k in (k for k in used if k not in series):
            found.value[index == k], found.error_scale[index == k] = self._from_nodes(panels[k], points[index == k])
        if (outside := index < 0).any():
            found.value[outside], found.error_scale[outside] = self.function(points[outside], arithmetic)
        return found

    def _from_nodes(self, panel: Panel, points: Array) -> Estimate:
        nodes, values, _ = self._known[panel]
        floats = self.slope.numbers.floats
        node = (
            np.searchsorted(floats(nodes), floats(points), "right" if self.sign > 0 else "left") - (self.sign > 0)
        ).clip(0, len(nodes) - 1)
        step = self._between(panel, nodes[node], points)
        return Estimate(values.value[node] + step.value, values.error_scale[node] + step.error_scale)

    def _between(self, panel: Panel, start: Array, stop: Array) -> Estimate:
        """sign·∫ f between neighbouring nodes, where a short rule is exact."""
        digits, numbers = self.slope.arithmetic.digits, self.slope.numbers
        shares, weights = gauss_rule(digits // 4 + 5 if digits else 7, digits)
        points = start[:, None] + (stop - start)[:, None] * shares
        value, size = (
            part.reshape(points.shape)
            for part in self.slope.interpolated([panel], np.zeros(points.size, int), points.ravel())
        )
        return numbers.weighted(Estimate(value @ weights, size @ numbers.floats(weights)), (stop - start) * self.sign)

    def _extend(self, new: list[Panel]) -> None:
        def ends(panel: Panel) -> tuple[float, float]:
            return (panel.lo, panel.hi) if self.sign > 0 else (panel.hi, panel.lo)

        last = -1 if self.sign > 0 else 0
        reached = {
            ends(panel)[1]: Estimate(*(part[last] for part in known.values)) for panel, known in self._known.items()
        }
        if fresh := sorted({ends(panel)[0] for panel in new} - {ends(panel)[1] for panel in new} - set(reached)):
            reached |= zip(
                fresh, map(Estimate, *self.function(self.slope.numbers.exactly(fresh), self.slope.arithmetic))
            )
        for panel in new[:: self.sign]:
            nodes = self.slope.nodes(np.array([panel.lo]), np.array([panel.hi]))[0]
            steps = self._between(panel, nodes[:: self.sign][:-1], nodes[:: self.sign][1:])
            values = Estimate(
                *(np.cumsum(np.r_[[start], part])[:: self.sign] for start, part in zip(reached[ends(panel)[0]], steps))
            )
            reached[ends(panel)[1]] = Estimate(values.value[last], values.error_scale[last])
            self._known[panel] = _Known(
                nodes,
                values,
                None if self.slope.arithmetic.digits else self.slope.fitted(panel.lo, panel.hi, values, magnified=1.5),
            )
