"""Exact results as Arb balls that provably hold them: rounding, quadrature and truncation are all in the radius.

The fields are the kernels' formulas, evaluated with every step proved. G is multiplied out as a polynomial of balls.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb, arb_poly

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic
from hrsym.kernels.closed_forms import closed
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.numbers import BALLS
from hrsym.kernels.suprema import supremum
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.progress import progress, tick
from hrsym.machine.properties import cached_property
from hrsym.model.pieces import u
from hrsym.numeric import lattice
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import box
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z, Quantity, View, field, has_modes
from hrsym.symbolic.groups import ABOVE, BELOW, Group, clock
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbols import x, z

_TILTS = 2.0 ** np.arange(-16, 11, 0.5)  # tried in Chernoff's bound
_MODES_FROM = 0.05  # the spread of the flight over the box's length, from which modes converge well
_TERMS_AT_ONCE = 32
_NO_PROOF = (
    "no proof of this value was found: it lies on a jump, or a law has a special function, a root, a nested integral "
    "or a slow tail in a box. Ask without certified="
)
_ENDLESS, _MOST_TERMS = 2**40, 10**5  # a range of counts that cannot be summed whole, and the terms tried in it


def certified(compute: Callable[[Arithmetic], Any], digits: int) -> Any:
    """The ball of `compute`, at a precision that gives it these digits. One around zero is as tight as twice those."""
    before = arb(0)
    with progress("hrsym"):
        for working in (digits + 10, 2 * digits + 30, 4 * digits + 100):
            with (arithmetic := Arithmetic(working, proving=True)).working():
                ball, allowed = compute(arithmetic), arb(10) ** -digits / 2
                if not ball.is_finite():
                    break
                if ball.rad() * 10 <= abs(ball.mid()) * allowed:
                    return ball * arb(1, allowed)
                if ball.contains(0) and ball.rad() < before * allowed:
                    return ball
                before = ball.rad()
    raise ModelError(_NO_PROOF)


class _Chances(NamedTuple):
    """One group's balls at one z. Each is an array over its quenched points."""

    group: Group
    steps: dict[int, Array]
    sources: dict[int, Array]

    def at_row(self, row: int) -> "_Chances":
        """From those whose arrays have a first axis of z."""
        steps = {step: balls[row] for step, balls in self.steps.items()}
        return _Chances(self.group, steps, {side: balls[row] for side, balls in self.sources.items()})


class _Product(NamedTuple):
    """A factor of G from s^lowest up, the same with one point observed, and the weight that truncation left out."""

    plain: Any
    marked: Any
    lowest: int
    dropped: Any

    def __mul__(self, other: Any) -> "_Product":  # type: ignore[override]
        marked = self.marked * other.plain + self.plain * other.marked
        return _Product(self.plain * other.plain, marked, self.lowest + other.lowest, self.dropped + other.dropped)


def _poisson(rate: Any, reach: int) -> tuple[list[Any], Any]:
    """The chances of 0 to reach, and a bound on the rest: a geometric series."""
    chances = [(-rate).exp()]
    for k in range(1, reach + 2):
        chances.append(chances[-1] * rate / k)
    return chances[:-1], abs(chances[-1]) / (1 - abs(rate) / (reach + 2))


def _factor(chances: _Chances, n: int, depth: float) -> _Product:
    """(minus/s + stay + plus·s)^N, or exp(minus·(1/s − 1) + plus·(s − 1)) for Poisson points."""
    (minus, stay, plus), count = (chances.steps[step] for step in (-1, 0, 1)), chances.group.copies
    below, above = (chances.sources.get(side, 0 * stay) for side in (BELOW, ABOVE))
    if chances.group.kind == "poisson":
        rates = [float(rate[0]) for rate in (minus, plus)]
        reaches = [
            math.ceil(rate + abs(n) + max(rates) + math.sqrt(4 * depth * max(rates)) + depth) if rate else 0
            for rate in rates
        ]
        within("terms of a certificate", sum(reaches), "ask without certified=")
        (falls, fewer), (rises, more) = _poisson(minus[0], reaches[0]), _poisson(plus[0], reaches[1])
        plain = arb_poly(falls[::-1]) * arb_poly(rises)
        return _Product(plain * arb_poly([0, 1]), plain * arb_poly([below[0], above[0]]), -len(falls), fewer + more)
    within("terms of a certificate", count, "ask without certified=")
    skip, end = (0 if BELOW in chances.group.sides else 1), (3 if ABOVE in chances.group.sides else 2)
    factors = []
    for k in range(len(stay)):
        step, source = arb_poly([minus[k], stay[k], plus[k]][skip:end]), arb_poly([below[k], above[k]][skip:])
        others = step ** (count - 1)
        factors.append(_Product(others * step, others * source * count, (skip - 1) * count, arb(0)))
    while len(factors) > 1:
        factors = [reduce(_Product.__mul__, factors[k : k + 2]) for k in range(0, len(factors), 2)]
    return factors[0]


def _coefficient(everyone: list[_Chances], n: int, plain: bool, depth: float) -> Any:
    """The coefficient of sⁿ in G, or in W·G."""
    if not everyone:
        return arb(n == 0)
    (first, *others), count = everyone, everyone[0].group.copies - (not plain)
    if not others and first.group.kind == "annealed" and tuple(first.group.sides) == (ABOVE,):
        if not 0 <= n <= count:
            return arb(0)
        weight = (
            arb.bin_uiui(count, n) * _whole_power(first.steps[1][0], n) * _whole_power(first.steps[0][0], count - n)
        )
        return weight if plain else weight * first.sources[ABOVE][0] * (count + 1)
    whole = reduce(_Product.__mul__, (_factor(chances, n, depth) for chances in everyone))
    sources = (abs(source).sum() * chances.group.copies for chances in everyone for source in chances.sources.values())
    weight = arb(1) if plain else sum(sources)
    coefficient = (whole.plain if plain else whole.marked)[n - whole.lowest] if n >= whole.lowest else arb(0)
    return coefficient + arb(0, 1) * whole.dropped * weight


def _whole_power(base: Any, exponent: int) -> Any:
    if not exponent:
        return arb(1)
    return arb(0, 1) * base.abs_upper() ** exponent if base.contains(0) else base**exponent


def _chernoff(everyone: list[_Chances], n: int, direction: int) -> Any:
    """A bound on Σ_m P(count ≥ m) for m from n up, or on its mirror image."""
    rise = BALLS.exp(BALLS.exactly(direction * _TILTS))
    bounds = rise**-n / (1 - rise**-direction)
    for chances in everyone:
        minus, stay, plus = (chances.steps[step] for step in (-1, 0, 1))
        if chances.group.kind == "poisson":
            bounds = bounds * BALLS.exp(minus[0] * (1 / rise - 1) + plus[0] * (rise - 1))
        else:
            bounds = bounds * (minus / rise[:, None] + stay + plus * rise[:, None]).prod(axis=1) ** chances.group.copies
    return min((bound.abs_upper() for bound in bounds if bound.is_finite()), default=arb("inf"))


class Proof:
    """The certified results of one snapshot, whose arithmetic is a proving one."""

    def __init__(self, snapshot: Snapshot, moment: int = 0, chosen: Sequence[int] = ()) -> None:
        self.snapshot, self.gas, self.arithmetic = snapshot, snapshot.gas, snapshot.arithmetic
        self.moment, self.chosen = moment, chosen

    def _ball(self, number: Expr) -> Any:
        return kernel_of(closed(number)).run({}, self.arithmetic)[0].value[()]

    def _field(self, group: Group, side: int, quantity: Quantity, at: Array) -> Array:
        total = BALLS.zeros((len(at), len(group.members) or 1)).value
        for path, power in self.snapshot.paths(group, side, quantity.moment):
            fields = self.snapshot.of_path(group, path)
            view = View("none", fields.outline.over_starts)
            if fields.walls:
                spread = has_modes(path) and float(path.motion.scale * fields.clock / fields.room) > _MODES_FROM
                view = view._replace(walls="modes" if spread else "images")
            endless = {box.first: sp.S.One if view.walls == "modes" else -sp.oo, box.last: sp.oo}
            kernel = kernel_of(field(fields.generic, quantity._replace(moment=power), view).xreplace(endless))
            numbers = fields.parameters | {tau: fields.clock, box.room: fields.room}
            values = {symbol: self._ball(numbers[symbol]) for symbol in kernel.symbols if symbol in numbers}
            values |= {symbol: np.array([*map(self._ball, column)], object) for symbol, column in group.columns.items()}
            values[z] = at[:, None]
            total = total + kernel.run(values, self.arithmetic)[0].value
        if not all(ball.is_finite() for ball in total.flat):
            raise ModelError(_NO_PROOF)
        return total

    def _chances(self, places: list[Expr], with_sources: bool = True) -> list[list[_Chances]]:
        """For each z, those of every group."""
        at, tables = np.array([self._ball(place) for place in places], object), []
        for group in self.snapshot.groups:
            steps = dict.fromkeys((-1, 0, 1), BALLS.zeros((len(at), len(group.members) or 1)).value)
            for side in group.sides:
                for step, quantity in ((side + 1, BELOW_Z), (side, ABOVE_Z)):
                    if step or group.kind != "poisson":
                        steps[step] = steps[step] + self._field(group, side, quantity, at)
            sides = group.sides if with_sources and group.index in self.chosen else ()
            sources = {side: self._field(group, side, Quantity("source", self.moment), at) for side in sides}
            tables.append(_Chances(group, steps, sources))
        return [[table.at_row(row) for table in tables] for row in range(len(at))]

    def chance(self, place: Expr, n: int) -> Any:
        """That the count at z is n."""
        return _coefficient(self._chances([place])[0], n, True, self.arithmetic.depth)

    def _point_of(self, position: Expr, n: int) -> Expr:
        return position - self.gas.offset - self.gas.a * n

    def terms(self, position: Expr, counts: Sequence[int]) -> Any:
        """The density at X of the rods with these counts."""
        inside = [n for n in counts if not self.gas.in_box or 0 <= self._point_of(position, n) < self.gas.room]
        total = arb(0)
        for first in range(0, len(inside), _TERMS_AT_ONCE):
            some = inside[first : first + _TERMS_AT_ONCE]
            for n, everyone in zip(some, self._chances([self._point_of(position, n) for n in some])):
                tick()
                total += _coefficient(everyone, n, False, self.arithmetic.depth)
        return total

    def density(self, position: Expr) -> Any:
        if self.gas.a == 0:
            inside = not self.gas.in_box or 0 <= position < self.gas.room
            everyone = self._chances([position])[0] if inside else []
            sources = (source.sum() * group.copies for group, _, by_side in everyone for source in by_side.values())
            return sum(sources, arb(0))
        places = np.array([float(position)])
        (least,), (most,) = (end.tolist() for end in lattice.possible(self.snapshot, places))
        (lo,), (hi,), _ = (end.tolist() for end in lattice.window(self.snapshot, places, False))
        total = self.terms(position, range(lo, hi + 1))
        while total.is_finite():
            open_ends = [(edge, side) for edge, end, side in ((lo, least, -1), (hi, most, 1)) if edge != end]
            left_out = sum((self._beyond(position, edge, side) for edge, side in open_ends), arb(0))
            if left_out <= abs(total.mid()) * arb(-self.arithmetic.depth).exp() + total.rad() or hi < lo:
                return total + arb(0, 1) * left_out
            if most - least > _ENDLESS and (not left_out.is_finite() or hi - lo > _MOST_TERMS):
                return arb("nan")
            wider = max(least, lo - (hi - lo) // 4 - 8), min(most, hi + (hi - lo) // 4 + 8)
            total += self.terms(position, [*range(wider[0], lo), *range(hi + 1, wider[1] + 1)])
            lo, hi = wider
        return total

    def _beyond(self, position: Expr, edge: int, direction: int) -> Any:
        """A bound on the terms past an edge of the window.

        The count rises with z, and a later term has a lower z. So its chance is below the edge's of passing n.
        """
        place = self._point_of(position, edge)
        everyone = self._chances([min(max(place, 0), self.gas.room) if self.gas.in_box else place], False)[0]
        return self._highest_source * _chernoff(everyone, edge + (direction > 0), direction)

    @cached_property
    def _highest_source(self) -> Any:
        total = arb(0)
        for group in (group for group in self.snapshot.groups if group.index in self.chosen):
            for path, power in (pair for side in group.sides for pair in self.snapshot.paths(group, side, self.moment)):
                total += self._highest(path, power, group) * (len(group.members) or group.copies)
        return total

    def _highest(self, path: Path, power: int, group: Group) -> Any:
        """A convolution is below the top of one law times the weight of the other. Walls fold two points onto one."""
        start, motion, bounds = path.start, path.motion, [arb("inf")]
        if not path.is_plain:
            return bounds[0]
        if start.kind != "atom" and not motion.depends_on_x:
            even = sp.Add(*(motion.integral(u**k) for k in {power - power % 2, power + power % 2}))
            top = supremum(start.pdf(u), u, start.lo, start.hi, {}, self.arithmetic)
            bounds.append(top * abs(self._ball(even)) * (1 + self.gas.in_box))
        is_spread = motion.kind != "atom" and not any(end.has(x) for end in motion.ends)
        if is_spread and group.count is not None and not self.gas.in_box:
            if group.members:
                starts = group.points[0], group.points[-1]
            else:
                starts = start.ends * 2 if start.kind == "atom" else (start.lo, start.hi)
            top = supremum(u**power * motion.pdf(u), u, motion.lo, motion.hi, {x: starts}, self.arithmetic)
            weight = self._ball(start.weight if start.kind == "atom" else start.integral())
            bounds.append(top * abs(weight / self._ball(clock(self.gas, self.snapshot.time))))
        return min((bound.abs_upper() for bound in bounds if bound.is_finite()), default=arb("inf"))
