"""A function resolved once on its whole range, so that its integral up to any point costs one Gauss rule."""

import math

import numpy as np

from hrsym.kernels.arithmetic import EPS, Arithmetic, Estimate
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.kernel import Values
from hrsym.kernels.layout import Layout
from hrsym.kernels.panels import FLOAT_TAIL_DEPTH, HORIZON, INNERMOST, SMOOTH, UNSPLITTABLE, Goal, is_wide
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property

_BUDGET = 4096  # panels; a periodic function on the whole line would take any number


class Cumulative:
    """Panels in the order of y. Each is accurate on its own, so both tails keep their digits."""

    def __init__(self, integrand: Integrand, values: Values, arithmetic: Arithmetic) -> None:
        self.layout = layout = Layout(integrand, values, 1, arithmetic)
        self.arithmetic, self.numbers, goal = arithmetic, layout.numbers, Goal.of(arithmetic)
        tail_depth = 3 * goal.depth if arithmetic.digits else FLOAT_TAIL_DEPTH
        panels = layout.cover(goal._replace(tail_depth=tail_depth, budget=_BUDGET, most_nodes=goal.most_nodes + 2))
        stretch, outer, beyond = layout.remainders(panels)
        panels, masses = layout.integrals(panels, each_alone=True)
        for index, is_outer, value, error_scale in zip(stretch, outer, *beyond):
            last = (panels.stretch == index) & ((panels.b == HORIZON) if is_outer else (panels.kind == INNERMOST))
            masses.value[last] += value
            masses.error_scale[last] += error_scale
        anchors, signs = self.numbers.floats(layout.stretches.anchor), layout.stretches.sign
        self._starts = anchors + np.where(signs > 0, layout.near, -layout.far)
        rank = np.argsort(np.argsort(self._starts))
        order = np.lexsort([panels.a * signs[panels.stretch], rank[panels.stretch]])
        self.panels, self.masses = panels.where(order), masses.at(order)
        self.signs, self.anchors = signs[self.panels.stretch], anchors[self.panels.stretch]
        self._ends = layout.ends(self.panels)

    @cached_property
    def _sums(self) -> dict[int, Estimate]:
        """Of the panels below (−1) and above (+1) each."""
        nothing, sums = self.numbers.zeros(1), {}
        for side in (-1, 1):
            value, error_scale = (
                np.cumsum(np.r_[zero, array[::-side][:-1]])[::-side] for zero, array in zip(nothing, self.masses)
            )
            sums[side] = Estimate(value, error_scale + (0 if self.arithmetic.digits else 4 * abs(value)))
        return sums

    @cached_property
    def _orders(self) -> tuple[Array, Array, Array]:
        """The stretches in the order of y, the panels by stretch and w, and those as stretch + i·w."""
        order = np.lexsort([self.panels.a, self.panels.stretch])
        return np.argsort(self._starts), order, (self.panels.stretch + 1j * self.panels.a)[order]

    def _locate(self, y: Array) -> tuple[Array, Array]:
        """The panel of each y, and its w, clipped to that panel."""
        numbers, stretches, (by_start, order, keys) = self.numbers, self.layout.stretches, self._orders
        stretch = by_start[(np.searchsorted(self._starts[by_start], numbers.floats(y), "right") - 1).clip(0)]
        w = (y - stretches.anchor[stretch]) * numbers.exactly(stretches.sign[stretch])
        place = np.maximum(numbers.floats(w), self.layout.near[stretch]).clip(0, HORIZON)
        return order[np.searchsorted(keys, stretch + 1j * place, "right") - 1], w

    def beside(self, y: Array, side: int) -> Estimate:
        """The integral below (−1) or above (+1) each y, within the range."""
        numbers, panels = self.numbers, self.panels
        if not len(panels.a):
            return numbers.zeros(len(y))
        panel, w = self._locate(y)
        lo, hi = (end[panel] for end in self._ends)
        centre = numbers.centres(w)
        w = np.where(centre < numbers.centres(lo), lo, np.where(centre > numbers.centres(hi), hi, w))
        outward = self.signs[panel] == side
        start, stop = np.where(outward, w, lo), np.where(outward, hi, w)
        wide, a, b = is_wide(panels.a, panels.b)[panel], numbers.floats(start), numbers.floats(stop)
        share = np.where(
            wide,
            np.log(b / a) / np.log(panels.b / panels.a)[panel],
            numbers.floats(stop - start) / (panels.b - panels.a)[panel],
        )
        share, kind = np.fmin(np.fmax(share, 0), 1), panels.kind[panel]
        smooth = np.flatnonzero(((kind == SMOOTH) | (kind == UNSPLITTABLE)) & (share > 0))
        partial = numbers.zeros(len(y))
        nodes = np.full(len(smooth), panels.nodes.max())
        partial.value[smooth], partial.error_scale[smooth] = self.layout.gauss(
            panels.stretch[panel[smooth]], start[smooth], stop[smooth], wide[smooth], nodes
        )
        # A short piece lies deep inside its panel's disc, so the rule is far better on it.
        error = numbers.log_error(self.masses)[panel] + np.where(share > 0, 0, -np.inf)
        log_gain = 2 * (panels.nodes[panel] - 1) * np.log(np.minimum(2 * share, 1))
        proved = panels.log_error[panel] + np.log(share) + log_gain
        error = np.where(kind == SMOOTH, proved, np.fmax(error, -np.inf))
        if not self.arithmetic.digits:  # y itself was rounded
            at_end = (share == 0) & (panel == (0 if side < 0 else len(panels.a) - 1)) | (w == 0) | (w == HORIZON)
            width = np.where(share > 0, b - a, (panels.b - panels.a)[panel])
            height = np.where(share > 0, abs(partial.value), abs(self.masses.value[panel])) / width
            at_end |= (y == self._starts.min()) | (y == self.edges[-1]) | (w == hi) & (hi >= HORIZON)
            error = np.logaddexp(error, np.where(at_end, -math.inf, np.log(height * abs(y).clip(0, HORIZON) * EPS)))
        before = self._sums[side]
        return numbers.widened(
            Estimate(before.value[panel] + partial.value, before.error_scale[panel] + partial.error_scale), error
        )

    @cached_property
    def edges(self) -> Array:
        """The panels' ends in y, as floats."""
        left = self.anchors + np.where(self.signs > 0, self.panels.a, -self.panels.b)
        return np.r_[left, self.anchors[-1:] + np.where(self.signs > 0, self.panels.b, -self.panels.a)[-1:]]
