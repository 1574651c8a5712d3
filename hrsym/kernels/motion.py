"""What an integral can be while its parameters range over boxes.

It is taken at the boxes' centres, and widened by as much as the boxes raise the bounds on its panels, and by what its
limits, jumps and kinks sweep. A feature within the boxes raises these, so it is seen. But the width is an estimate.
Where two such places meet, or a pair of them is born, the integral changes its formula, and is not analytic.
"""

from itertools import combinations

import numpy as np

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import EPS
from hrsym.kernels.enclosures import Boxes, Scope, add, around, is_thin, picked, point_width, raised_to, times
from hrsym.kernels.integrand import PLAIN
from hrsym.kernels.intervals import COLUMNS, FARTHEST, HI, LEAST, LO, MID, MOST, RADIUS, negated
from hrsym.kernels.kernel import Kernel
from hrsym.kernels.kinks import may_share_a_zero
from hrsym.kernels.layout import Layout
from hrsym.kernels.numbers import log_sums
from hrsym.kernels.panels import INNERMOST, SMOOTH, UNSPLITTABLE, Panels, variable_on
from hrsym.kernels.types import Array
from hrsym.kernels.variables import symbols_of

_MOST_LOOSENESS = 5.0  # e-folds by which a sum of panels' bounds is taken to exceed their integral
_ASIDE = 2.0**-30  # of a place's size: a step that puts it on one side of its jump
_CANCELLED = 1e-3  # of ∫|f|: a smaller integral does not tell the size of its integrand
_SAME_PLACE = 1e-12  # the relative distance within which an anchor is the moving place
_LARGEST_PLACE = 1e290  # keeps the step aside finite


class Motion:
    """`layout` holds the integrals at the centres, and `scope` is that of the boxes."""

    def __init__(self, layout: Layout, panels: Panels, boxes: Boxes, scope: Scope) -> None:
        self.layout, self.integrand, self.partition, self.scope = layout, layout.integrand, layout.partition, scope
        self.centre, self.panels = layout.totals(panels), panels.where(panels.kind != INNERMOST)
        self.owner = layout.stretches.owner[self.panels.stretch]
        self.boxes = boxes | {
            symbol: self.integrand.kernel_of(node).enclose(boxes, scope)[0]
            for symbol, node in self.integrand.hoisted.items()
        }
        self.uncut, self.continued = Scope(None, layout.arithmetic), Scope(None, layout.arithmetic, continued=True)

    def _on_panels(self, boxes: Boxes, scope: Scope) -> Array:
        w = variable_on(self.panels.a, self.panels.b, disc=1.0)
        return self.layout.enclose_on(self.panels.stretch, w, boxes, scope)

    def _summed(self, log_heights: Array, kept: Array = True) -> Array:
        logs = log_heights + np.log(self.panels.b - self.panels.a)
        return log_sums(np.where(kept, logs, -np.inf), self.owner, self.layout.count)

    def rows(self) -> Array:
        """The enclosure of each integral. `thin` is the integrand at the boxes' centres, and `thick` on all of them."""
        layout, panels, owner, value = self.layout, self.panels, self.owner, self.centre.value
        thin, thick = (self._on_panels(boxes, self.continued) for boxes in (layout.boxes, self.boxes))
        if self.partition.has_hidden_kinks:
            before, heights = (self._on_panels(boxes, self.uncut)[:, MOST] for boxes in (layout.boxes, self.boxes))
        else:
            before, heights = (np.minimum(f[:, MOST], f[:, FARTHEST]) for f in (thin, thick))
        most, mass = self._summed(heights), log_sums(panels.log_mass, owner, layout.count)
        mass = np.where(abs(value) > _CANCELLED * np.exp(mass), np.log(abs(value)), mass)
        log_bounds = heights + np.log(panels.b - panels.a)
        counts = (log_bounds > most[owner] - layout.arithmetic.depth) & (panels.kind != UNSPLITTABLE)
        smooth = counts & (thin[:, FARTHEST] < np.inf) & (panels.kind == SMOOTH)
        swept, swept_on_disc, lost = self._swept()
        moved = np.logaddexp(_excess(mass, most, self._summed(before)), swept)
        on_disc = _excess(mass, self._summed(thick[:, FARTHEST], counts), self._summed(thin[:, FARTHEST], smooth))
        by_hidden_kinks = moved if self.partition.has_hidden_kinks else -np.inf
        on_disc = np.logaddexp(on_disc, np.maximum(swept_on_disc, by_hidden_kinks))
        if self.integrand.has_moving_wave:  # the disc holds the box, and on it a wave does grow
            moved = np.logaddexp(moved, np.fmin(on_disc, most + 1))

        positive, error = np.bincount(owner, thick[:, LO] < 0, layout.count) == 0, self.centre.error_scale * EPS
        lo, hi = value - error - np.exp(moved), value + error + np.exp(moved)
        least = np.where(positive & (swept < mass - 1), self._summed(thick[:, LEAST]) - 1, -np.inf)
        enclosure = intervals.rows(
            lo=np.where(positive & (self.partition.orientation > 0), np.maximum(lo, 0), lo),
            hi=hi,
            least=np.where(moved < mass - 1, mass - 1, least),
            most=np.minimum(np.logaddexp(most, swept), np.logaddexp(mass + 1, moved)),
            mid=value,
            radius=np.exp(on_disc) + error,
            farthest=np.logaddexp(mass + 1, on_disc),
        )
        if not self.scope.continued and (changing := lost | self._places_meet() | self._kinks_meet()).any():
            bound = np.logaddexp(self._summed(self._on_panels(self.boxes, self.uncut)[:, MOST]), swept)
            lo = np.where(positive & (self.partition.orientation > 0), 0, -np.inf)
            enclosure[changing] = intervals.rows(lo=lo, most=bound, mid=value)[changing]
        return enclosure

    def _places_meet(self) -> Array:
        """Whether a place may reach another, unless the boxes' own panels are cut there."""
        meet = np.zeros(self.layout.count, bool)
        for gap in (gap for gap in self.integrand.meetings if not self.scope.settles(gap)):
            if not is_thin(rows := self.integrand.kernel_of(gap).enclose(self.boxes, self.scope)[0]):
                meet |= (rows[:, LEAST] == -np.inf) & ~np.isnan(rows[:, MID])
        return meet

    def _kinks_meet(self) -> Array:
        """Whether a curved switch may have a double zero, or share one with another."""
        layout, curved = self.layout, self.integrand.curved
        meet = np.zeros(layout.count, bool)
        crossings = [
            self.integrand.kernel_of(first.exprs[0], second.exprs[0]) for first, second in combinations(curved, 2)
        ]
        for pair in [] if self.partition.has_hidden_kinks else [*curved, *crossings]:
            if not all(is_thin(self.boxes[symbol]) for symbol in pair.symbols if symbol != self.integrand.y):
                meet |= may_share_a_zero(pair, self.integrand.y, self.boxes, *self.partition.range)
        return meet

    def _swept(self) -> tuple[Array, Array, Array]:
        """The logs of what the places sweep, on the panel and on the disc, and whether a kink has gone out of sight."""
        layout, integrand = self.layout, self.integrand
        everyone, (lo, hi), lost = np.arange(layout.count), self.partition.range, np.zeros(layout.count, bool)
        sweeps = []
        for place in (place for place in (*integrand.limits, *integrand.inner_breakpoints) if symbols_of(place)):
            (box,) = integrand.kernel_of(place).enclose(self.boxes, self.scope)
            box = np.broadcast_to(box, (layout.count, COLUMNS))
            if place in integrand.limits:
                sweeps.append(self._sweep(everyone, box, (0,)))
            else:
                inside = np.flatnonzero((box[:, MID] >= lo) & (box[:, MID] <= hi))
                sweeps.append(self._sweep(inside, box[inside], (-1, 1)))
        for switch, owner, zeros in self.partition.kinks:
            box = self._zeros_on_boxes(switch, owner, zeros)
            lost[owner[~(known := box[:, HI] - box[:, LO] < np.inf)]] = True
            sweeps.append(self._sweep(owner[known], box[known], (-1, 1)))
        real, disc = np.logaddexp.reduce([np.full((2, layout.count), -np.inf), *sweeps])
        return real, disc, lost

    def _zeros_on_boxes(self, switch: Kernel, owner: Array, zeros: Array) -> Array:
        """By Newton's step on intervals: it holds the zero if it lands inside the interval of its slope."""
        boxes, y = picked(self.boxes, owner), self.integrand.y
        at = around(zeros)
        value, slope = switch.enclose(boxes | {y: at}, self.uncut)

        def step(slope: Array) -> Array:
            return add(at, negated(times(value, raised_to(slope, -1))))

        first = step(slope)
        reach = 2 * np.maximum(first[:, HI] - zeros, zeros - first[:, LO])
        wider = intervals.rows(zeros - reach, zeros + reach, mid=zeros, radius=2 * first[:, RADIUS])
        second = step(switch.enclose(boxes | {y: wider}, self.uncut)[1])
        held = (second[:, LO] >= wider[:, LO]) & (second[:, HI] <= wider[:, HI])
        return np.where(held[:, None], second, intervals.rows())

    def _sweep(self, owner: Array, box: Array, sides: tuple[int, ...]) -> Array:
        """Of one place in each of these integrals. The integrand is continued from these sides of it."""
        layout, stretches, log_swept = self.layout, self.layout.stretches, np.full((2, self.layout.count), -np.inf)
        moving = box[:, HI] - box[:, LO] > point_width(box)
        # A singular place carries its chart along, which the panels have covered.
        charted = np.flatnonzero(stretches.chart != PLAIN)
        anchors = np.full(layout.count, np.nan)
        anchors[owner] = box[:, MID]
        at_place = np.isclose(stretches.anchor[charted], anchors[stretches.owner[charted]], rtol=_SAME_PLACE, atol=0)
        carried = np.isin(owner, stretches.owner[charted[at_place]]) & (box[:, FARTHEST] < np.inf)
        if not (rows := np.flatnonzero(moving & ~carried)).size:
            return log_swept
        owner, box = owner[rows], box[rows]
        for side in sides:
            aside = box.copy()
            shift = side * _ASIDE * np.minimum(abs(box[:, MID]) + box[:, HI] - box[:, LO], _LARGEST_PLACE)
            aside[:, MID] += shift
            aside[:, RADIUS] += abs(shift)
            given = picked(self.boxes, owner) | {self.integrand.y: aside}
            (f,) = self.integrand.chart(PLAIN, 1).enclose(given, self.continued if side else layout.scope)
            logs = f[:, MOST] + np.log(box[:, HI] - box[:, LO]), f[:, FARTHEST] + np.log(box[:, RADIUS])
            nothing = f[:, MOST] == -np.inf, f[:, FARTHEST] == -np.inf
            sums = [log_sums(np.where(none, -np.inf, log), owner, layout.count) for log, none in zip(logs, nothing)]
            log_swept = np.logaddexp(log_swept, sums)
        return log_swept


def _excess(mass: Array, raised: Array, bound: Array) -> Array:
    """The log of how much an integral moves, if a bound on it is raised. A large rise is taken at the bound's word."""
    rise = np.maximum(raised - bound, 0)
    looseness = np.nan_to_num(bound - mass, nan=0.0).clip(0, _MOST_LOOSENESS)
    return np.where(rise < 1, mass + np.log(np.expm1(rise)), raised - looseness)
