"""What an integral can be while its parameters range over boxes.

It is taken at the boxes' centres, and widened by as much as the boxes raise the bounds on its panels, and by what its
limits, jumps and kinks sweep. A feature within the boxes raises these, so it is seen. But the width is an estimate.
Where two such places meet, or a pair of them is born, the integral changes its formula, and is not analytic.
"""

from itertools import combinations

import numpy as np

from hrsym.kernels import intervals as iv, panels as pn
from hrsym.kernels.enclosures import Boxes, Scope, around, is_thin, picked, times
from hrsym.kernels.integrand import PLAIN
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, RADIUS
from hrsym.kernels.kernel import Kernel
from hrsym.kernels.kinks import may_share_a_zero
from hrsym.kernels.layout import Layout
from hrsym.kernels.numbers import EPS, log_sums
from hrsym.kernels.panels import Panels
from hrsym.kernels.types import Array
from hrsym.kernels.variables import symbols_of

_MOST_LOOSENESS = 5.0  # e-folds by which a sum of panels' bounds is taken to exceed their integral
_ASIDE = 2.0**-30  # of a place's size: a step that puts it on one side of its jump


class Motion:
    """`layout` holds the integrals at the centres, and `scope` is that of the boxes."""

    def __init__(self, layout: Layout, panels: Panels, boxes: Boxes, scope: Scope) -> None:
        self.layout, self.integrand, self.scope = layout, layout.integrand, scope
        self.centre, self.panels = layout.totals(panels), panels.where(panels.kind != pn.INNERMOST)
        self.owner = layout.stretches.owner[self.panels.stretch]
        self.boxes = boxes | {
            symbol: self.integrand.kernel_of(node).enclose(boxes, scope)[0]
            for symbol, node in self.integrand.parts.items()
        }
        self.uncut, self.continued = Scope(None, layout.arithmetic), Scope(None, layout.arithmetic, continued=True)

    def _on_panels(self, boxes: Boxes, scope: Scope) -> Array:
        w = pn.variable_on(self.panels.a, self.panels.b, disc=1.0)
        return self.layout.enclose_on(self.panels.stretch, w, boxes, scope)

    def _summed(self, log_heights: Array, kept: Array = True) -> Array:
        logs = log_heights + np.log(self.panels.b - self.panels.a)
        return log_sums(np.where(kept, logs, -np.inf), self.owner, self.layout.count)

    def rows(self) -> Array:
        layout, panels, owner, value = self.layout, self.panels, self.owner, self.centre.value
        thin, thick = (self._on_panels(boxes, self.continued) for boxes in (layout.boxes, self.boxes))
        if layout.has_hidden_kinks:
            before, heights = (self._on_panels(boxes, self.uncut)[:, MOST] for boxes in (layout.boxes, self.boxes))
        else:
            before, heights = (np.minimum(f[:, MOST], f[:, FARTHEST]) for f in (thin, thick))
        most, mass = self._summed(heights), log_sums(panels.mass, owner, layout.count)
        mass = np.where(abs(value) > 1e-3 * np.exp(mass), np.log(abs(value)), mass)
        counts = (heights + np.log(panels.b - panels.a) > most[owner] - layout.arithmetic.depth) & (
            panels.kind != pn.ROUGH
        )
        smooth = counts & (thin[:, FARTHEST] < np.inf) & (panels.kind == pn.SMOOTH)
        swept, swept_on_disc, lost = self._swept()
        moved = np.logaddexp(_excess(mass, most, self._summed(before)), swept)
        on_disc = _excess(mass, self._summed(thick[:, FARTHEST], counts), self._summed(thin[:, FARTHEST], smooth))
        on_disc = np.logaddexp(on_disc, np.maximum(swept_on_disc, moved if layout.has_hidden_kinks else -np.inf))
        if self.integrand.has_moving_wave:  # the disc holds the box, and on it a wave does grow
            moved = np.logaddexp(moved, np.fmin(on_disc, most + 1))

        positive, error = np.bincount(owner, thick[:, LO] < 0, layout.count) == 0, self.centre.error_scale * EPS
        lo, hi = value - error - np.exp(moved), value + error + np.exp(moved)
        least = np.where(positive & (swept < mass - 1), self._summed(thick[:, LEAST]) - 1, -np.inf)
        found = iv.rows(
            lo=np.where(positive & (layout.orientation > 0), np.maximum(lo, 0), lo),
            hi=hi,
            least=np.where(moved < mass - 1, mass - 1, least),
            most=np.minimum(np.logaddexp(most, swept), np.logaddexp(mass + 1, moved)),
            mid=value,
            radius=np.exp(on_disc) + error,
            farthest=np.logaddexp(mass + 1, on_disc),
        )
        if not self.scope.continued and (changing := lost | self._places_meet() | self._kinks_meet()).any():
            bound = np.logaddexp(self._summed(self._on_panels(self.boxes, self.uncut)[:, MOST]), swept)
            lo = np.where(positive & (layout.orientation > 0), 0, -np.inf)
            found[changing] = iv.rows(lo=lo, most=bound, mid=value)[changing]
        return found

    def _places_meet(self) -> Array:
        """Whether a place may reach another, unless the boxes' own panels are cut there."""
        found = np.zeros(self.layout.count, bool)
        for gap in (gap for gap in self.integrand.meetings if not self.scope.settles(gap)):
            if not is_thin(rows := self.integrand.kernel_of(gap).enclose(self.boxes, self.scope)[0]):
                found |= (rows[:, LEAST] == -np.inf) & ~np.isnan(rows[:, MID])
        return found

    def _kinks_meet(self) -> Array:
        """Whether a curved switch may have a double zero, or share one with another."""
        layout, curved = self.layout, self.integrand.curved
        found = np.zeros(layout.count, bool)
        crossings = [self.integrand.kernel_of(one.exprs[0], other.exprs[0]) for one, other in combinations(curved, 2)]
        for pair in [] if layout.has_hidden_kinks else [*curved, *crossings]:
            if not all(is_thin(self.boxes[symbol]) for symbol in pair.symbols if symbol != self.integrand.y):
                found |= may_share_a_zero(pair, self.integrand.y, self.boxes, *layout.range)
        return found

    def _swept(self) -> tuple[Array, Array, Array]:
        """The logs of what the places sweep, on the panel and on the disc, and whether a kink has gone out of sight."""
        layout, integrand = self.layout, self.integrand
        everyone, (lo, hi), lost = np.arange(layout.count), layout.range, np.zeros(layout.count, bool)
        sweeps = []
        for place in (place for place in (*integrand.limits, *integrand.own_places) if symbols_of(place)):
            (box,) = integrand.kernel_of(place).enclose(self.boxes, self.scope)
            box = np.broadcast_to(box, (layout.count, 8))
            if place in integrand.limits:
                sweeps.append(self._sweep(everyone, box, (0,)))
            else:
                inside = np.flatnonzero((box[:, MID] >= lo) & (box[:, MID] <= hi))
                sweeps.append(self._sweep(inside, box[inside], (-1, 1)))
        for switch, owner, zeros in layout.kinks:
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
            return iv.apply(iv.ADD, at, iv.negated(times(value, iv.apply(iv.POWER, slope, None, -1.0))), np.inf)

        first = step(slope)
        reach = 2 * np.maximum(first[:, HI] - zeros, zeros - first[:, LO])
        wider = iv.rows(zeros - reach, zeros + reach, mid=zeros, radius=2 * first[:, RADIUS])
        found = step(switch.enclose(boxes | {y: wider}, self.uncut)[1])
        held = (found[:, LO] >= wider[:, LO]) & (found[:, HI] <= wider[:, HI])
        return np.where(held[:, None], found, iv.rows())

    def _sweep(self, owner: Array, box: Array, sides: tuple[int, ...]) -> Array:
        """Of one place in each of these integrals. The integrand is continued from these sides of it."""
        layout, stretches, found = self.layout, self.layout.stretches, np.full((2, self.layout.count), -np.inf)
        moving = box[:, HI] - box[:, LO] > 1e-12 * abs(box[:, MID]) + 1e-290
        # A singular place carries its chart along, which the panels have covered.
        charted = np.flatnonzero(stretches.chart != PLAIN)
        anchors = np.full(layout.count, np.nan)
        anchors[owner] = box[:, MID]
        at_place = np.isclose(stretches.anchor[charted], anchors[stretches.owner[charted]], 1e-12, 0)
        carried = np.isin(owner, stretches.owner[charted[at_place]]) & (box[:, FARTHEST] < np.inf)
        if not (rows := np.flatnonzero(moving & ~carried)).size:
            return found
        owner, box = owner[rows], box[rows]
        for side in sides:
            aside, shift = box.copy(), side * _ASIDE * np.minimum(abs(box[:, MID]) + box[:, HI] - box[:, LO], 1e290)
            aside[:, MID] += shift
            aside[:, RADIUS] += abs(shift)
            given = picked(self.boxes, owner) | {self.integrand.y: aside}
            (f,) = self.integrand.chart(PLAIN, 1).enclose(given, self.continued if side else layout.scope)
            logs = f[:, MOST] + np.log(box[:, HI] - box[:, LO]), f[:, FARTHEST] + np.log(box[:, RADIUS])
            nothing = f[:, MOST] == -np.inf, f[:, FARTHEST] == -np.inf
            sums = [log_sums(np.where(none, -np.inf, log), owner, layout.count) for log, none in zip(logs, nothing)]
            found = np.logaddexp(found, sums)
        return found


def _excess(mass: Array, raised: Array, bound: Array) -> Array:
    """The log of how much an integral moves, if a bound on it is raised. A large rise is taken at the bound's word."""
    rise = np.maximum(raised - bound, 0)
    looseness = np.nan_to_num(bound - mass, nan=0.0).clip(0, _MOST_LOOSENESS)
    return np.where(rise < 1, mass + np.log(np.expm1(rise)), raised - looseness)
