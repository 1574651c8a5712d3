"""The chance of a cell: that one point is below, above or at each of several probes.

In ballistic flight a cell is a polygon in the plane of x and u. In Brownian flight the probes are met in turn. In
any other, it is a mean over the draws of a walk.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.closed_forms import Forms, closed, readable
from hrsym.kernels.nodes import InverseFunction, Sum, integral_over, without_deltas
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas, with_formulas
from hrsym.model.pieces import Piece, u
from hrsym.symbolic import box
from hrsym.symbolic.draws import common_range
from hrsym.symbolic.fields import Quantity, View, field, formula, parameters_of
from hrsym.symbolic.groups import ABOVE, Group, paths, walks_of
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import template
from hrsym.symbolic.walks import Walked, fewest_walks, path_of
from hrsym.symbols import x, z

Question = tuple[Quantity | None, ...]  # what each probe asks, if anything


def place(probe: int) -> Expr:
    """The z of a probe, counted from 0."""
    return inner(f"z_{probe + 1}")


def lapse(stage: int) -> Expr:
    """The time between one of the probes' distinct times and the one before it. Stage 0 is t = 0."""
    return sp.Symbol(f"lapse_{stage}", positive=True)


def crossing(side: int, moment: int = 0) -> Quantity:
    """Where a point from this side of the anchor counts."""
    return Quantity("below" if side == ABOVE else "above", moment)


class Order(NamedTuple):
    """The stage of each time and the values of the lapses, if the condition holds."""

    stages: tuple[int, ...]
    lapses: dict[Expr, Expr]
    condition: Expr


def orders_of(times: Sequence[Expr]) -> list[Order]:
    """Each order that the times can be in. Numbers have one."""
    chains = [([{sp.S.Zero}], sp.true)]
    for time in dict.fromkeys(time for time in times if time != 0):
        longer = []
        for chain, condition in chains:
            known = [min(tied, key=sp.default_sort_key) for tied in chain]
            for k, (before, after) in enumerate(zip(known, [*known[1:], None]), 1):
                between = sp.And(time - before > 0, after is None or after - time > 0)
                longer.append(([*chain[:k], {time}, *chain[k:]], condition & between))
                longer.append(
                    ([*chain[: k - 1], chain[k - 1] | {time}, *chain[k:]], condition & sp.Eq(time - before, 0))
                )
        chains = [own for own in longer if own[1] != sp.false]
    found = []
    for chain, condition in chains:
        known = [min(tied, key=sp.default_sort_key) for tied in chain]
        stages = tuple(next(k for k, tied in enumerate(chain) if time in tied) for time in times)
        found.append(Order(stages, {lapse(k): known[k] - known[k - 1] for k in range(1, len(chain))}, condition))
    return found


class _Span(NamedTuple):
    """Where a probe wants the free point: in [lo, hi), or at lo if hi is None."""

    stage: int
    lo: Expr
    hi: Expr

    @property
    def time(self) -> Expr:
        return sp.Add(*map(lapse, range(1, self.stage + 1)))

    def holds(self, position: Expr) -> Expr:
        return Piece("flat", lo=self.lo, hi=self.hi).holds(position)


def _span(stage: int, kind: str, at: Expr) -> _Span:
    return _Span(stage, *{"below": (-sp.oo, at), "above": (at, sp.oo), "source": (at, None)}[kind])


def _only_if(value: Expr, conditions: Sequence[Expr]) -> Expr:
    return sp.Piecewise((value, sp.And(*conditions)), (0, True))


def _speeds(spans: Sequence[_Span], position: Expr, time: Expr) -> tuple[Expr, Expr]:
    """The u that take a point from this position and time through all the spans."""
    ranges = []
    for span in spans:
        sign = 1 if (span.time - time).is_positive else -1
        ends = [sign * end if end.is_infinite else (end - position) / (span.time - time) for end in span[1:]]
        ranges.append(ends[::sign])
    return common_range(ranges)


def _polygon(path: Path, spans: Sequence[_Span], power: int) -> Expr:
    """The weight of u**power on the straight paths that pass through all the spans."""
    if isinstance(path, Walked):
        return _of_walk(path, spans)
    start, motion = path.start, path.motion
    pins, ranges = ([span for span in spans if (span.hi is None) == pinned] for pinned in (True, False))
    if path.has_point_mass:
        origin, speed, weight = path.point_mass(power)
        deltas = sp.Mul(*(sp.DiracDelta(pin.lo - origin - pin.time * speed) for pin in pins))
        return _only_if(weight * deltas, [span.holds(origin + span.time * speed) for span in ranges])
    if len(pins) > 1:
        first, second, *more = pins
        if first.stage == second.stage:
            return sp.DiracDelta(second.lo - first.lo) * _polygon(path, [first, *more, *ranges], power)
        speed = (second.lo - first.lo) / (second.time - first.time)
        origin = first.lo - first.time * speed
        density = start.cut_pdf(origin, motion.cut_pdf(speed).xreplace({x: origin})) / abs(second.time - first.time)
        deltas = sp.Mul(*(sp.DiracDelta(pin.lo - origin - pin.time * speed) for pin in more))
        return _only_if(density * speed**power * deltas, [span.holds(origin + span.time * speed) for span in ranges])
    if pins:
        (pin,) = pins
        speeds = _speeds([span for span in ranges if span.stage != pin.stage], pin.lo, pin.time)
        if not pin.stage:
            density = start.cut_pdf(pin.lo, motion.integral(u**power, *speeds).xreplace({x: pin.lo}))
        else:
            sources = (Path(start, part).source(power) for part in motion.cut(*speeds))
            density = sp.Add(*sources).xreplace({z: pin.lo, tau: pin.time})
        return _only_if(density, [span.holds(pin.lo) for span in ranges if span.stage == pin.stage])
    return _area(path, ranges, power)


def _of_walk(path: Walked, spans: Sequence[_Span]) -> Expr:
    """Up to a single time, it is a mean of polygons. Two pins may have a δ function, which a mean must not hide."""
    places, plain = dict[Expr, Expr](), []
    for k, span in enumerate(spans):
        ends = [
            end if not span.stage or end is None or end.is_infinite else sp.Symbol(f"end_{k}_{j}", real=True)
            for j, end in enumerate(span[1:])
        ]
        places |= {new: old for new, old in zip(ends, span[1:]) if new != old}
        plain.append(_Span(min(span.stage, 1), *ends))

    def polygon(own: Path, power: int) -> Expr:
        return _polygon(own, plain, power).xreplace({lapse(1): tau})

    found = path.averaged(polygon, places) if sum(span.hi is None for span in spans) < 2 else None
    return path.through(spans) if found is None else found


def _area(path: Path, spans: Sequence[_Span], power: int) -> Expr:
    """A polygon that no probe pins, in the form whose quadrature is quickest."""
    start, motion = path.start, path.motion
    first, *others = spans
    if first.stage and {span.stage for span in others} <= {first.stage}:
        return path.between(*common_range([span[1:] for span in spans]), power).xreplace({tau: first.time})
    if path.is_gaussian and [span.stage != first.stage for span in others] == [True]:
        y = inner("y")
        return integral_over(y, readable(_polygon(path, [first._replace(lo=y, hi=None), *others], power)), *first[1:])
    over_speeds = motion.kind == "atom" or (motion.kind == "curve" and not path.prefers_starts)
    if over_speeds and start.kind != "atom" and not motion.depends_on_x:
        origins = [[end if end.is_infinite else end - span.time * u for end in span[1:]] for span in spans]
        share = start.integral(sp.S.One, *common_range(origins))
        if start.shape.has(InverseFunction):  # no enclosure sees that two roots are the same, and the range empty
            lows, highs = ([end for end in ends if not end.is_infinite] for ends in zip((start.lo, start.hi), *origins))
            share = _only_if(share, [lo < hi for lo, hi in product(lows, highs)])
        return motion.integral(u**power * share)
    later, total = [span for span in spans if span.stage], sp.S.Zero
    for starts, binding in _sectors(later) if start.kind != "atom" else [((-sp.oo, sp.oo), later)]:
        share = motion.integral(u**power, *_speeds(binding, x, sp.S.Zero))
        lo, hi = common_range([starts, *(span[1:] for span in spans if not span.stage)])
        if start.kind == "atom":
            total += start.integral(share.xreplace({x: start.loc}), lo, hi)
        else:
            integral = start.weight * integral_over(x, start.unit_pdf(x) * share, start.clip(lo), start.clip(hi))
            is_plain = (
                (binding is not later or len(later) == 1)
                and start.kind == "flat"
                and motion.kind in ("flat", "normal")
                and not motion.depends_on_x
            )
            parts = (Path(part, motion) for part in start.cut(lo, hi))
            total += sp.Add(*(_by_fields(part, binding, power, integral) for part in parts)) if is_plain else integral
    return total


def _by_fields(path: Path, spans: list[_Span], power: int, integral: Expr) -> Expr:
    """Where one span binds, a cell is a one-point field. A wedge between two is the difference of two."""

    def weight(span: _Span) -> Expr:
        return path.between(span.lo, span.hi, power).xreplace({tau: span.time})

    if len(spans) < 2:
        return weight(*spans) if spans else integral
    below, above, *more = sorted(spans, key=lambda span: span.hi == sp.oo)
    if more or (below.lo, above.hi) != (-sp.oo, sp.oo) or below.stage == above.stage:
        return integral
    pairs = [(below, above._replace(lo=-sp.oo, hi=above.lo)), (above, below._replace(lo=below.hi, hi=sp.oo))]
    ends = path.start.lo, path.start.hi  # a field that reaches an endless one is infinite
    forms = [closed(weight(whole) - weight(part)) for (whole, part), end in zip(pairs, ends) if not end.is_infinite]
    return Forms(*forms, integral) if forms else integral


def _sectors(spans: list[_Span]) -> list[tuple[tuple[Expr, Expr], list[_Span]]]:
    """Ranges of starts, each with the spans that bind there. Two half-planes meet in a vertex, which parts them."""
    ends = [[end for end in span[1:] if not end.is_infinite] for span in sorted(spans, key=lambda span: span.stage)]
    if len({span.stage for span in spans}) != 2 or list(map(len, ends)) != [1, 1]:
        return [((-sp.oo, sp.oo), spans)]
    (early, late), ((first,), (second,)) = sorted(spans, key=lambda span: span.stage), ends
    vertex = first - early.time * (second - first) / (late.time - early.time)
    sides = [(-sp.oo, vertex), (vertex, sp.oo)][:: 1 if early.lo.is_infinite else -1]
    return (
        [(sides[0], [late]), (sides[1], [early])]
        if early.lo.is_infinite == late.lo.is_infinite
        else [(sides[0], [early, late])]
    )


def _images(stage: int, quantity: Quantity, at: Expr, index: Expr) -> list[tuple[int, _Span]]:
    """The stretches of the line that the walls fold onto a probe's, each with its sign of V^moment."""
    if quantity.kind == "source":
        return [(sign**quantity.moment, _Span(stage, 2 * index * box.room + sign * at, None)) for sign in (1, -1)]
    found = box.stretches(index, at, quantity.moment, quantity.kind == "below")
    return [(sign, _Span(stage, lo, hi)) for sign, lo, hi in found]


def _flown(path: Path, asked: dict[int, Quantity], stages: Sequence[int], walls: bool) -> Expr:
    indices = {probe: sp.Symbol(f"k_{probe + 1}", integer=True) for probe in asked if walls and stages[probe]}
    choices = (
        _images(stages[probe], quantity, place(probe), indices[probe])
        if probe in indices
        else [(1, _span(stages[probe], quantity.kind, place(probe)))]
        for probe, quantity in asked.items()
    )
    power = sum(quantity.moment for quantity in asked.values())
    terms = (zip(*choice) for choice in product(*choices))
    total = sp.Add(*(sp.Mul(*signs) * _polygon(path, spans, power) for signs, spans in terms))
    return reduce(lambda term, index: Sum(term, (index, box.first, box.last)), indices.values(), total)


def _through(spans: Sequence[_Span], y: Expr, density: Expr, ends: tuple[Expr, Expr]) -> Expr:
    """A density in y, summed over what the spans of one stage have in common."""
    pins = [span.lo for span in spans if span.hi is None]
    if not pins:
        return integral_over(y, density, *common_range([ends, *(span[1:] for span in spans)]))
    deltas = sp.Mul(*(sp.DiracDelta(pin - pins[0]) for pin in pins[1:]))
    return _only_if(density.xreplace({y: pins[0]}) * deltas, [s.holds(pins[0]) for s in spans if s.hi is not None])


def _diffused(path: Path, asked: dict[int, Quantity], stages: Sequence[int], walls: bool) -> Expr:
    """From the last stage backwards: `onward` is the chance of all that is later, given the position y."""
    spans = [_span(stages[probe], quantity.kind, place(probe)) for probe, quantity in asked.items()]
    met = [[span for span in spans if span.stage == stage] for stage in sorted({span.stage for span in spans})]
    ends, onward = (sp.S.Zero, box.room) if walls else (-sp.oo, sp.oo), sp.S.One
    ys = [inner(f"y_{k}") for k in range(len(met))]
    for k in range(len(met) - 1, 0, -1):
        step = Piece("normal", loc=ys[k - 1], scale=path.motion.scale * sp.sqrt(met[k][0].time - met[k - 1][0].time))
        wall = 2 * (index := sp.Symbol(f"k_{k}", integer=True)) * box.room
        images = [wall + ys[k], wall - ys[k]] if walls else [ys[k]]
        onward = sp.Add(*(_through(met[k], ys[k], step.pdf(image) * onward, ends) for image in images))
        onward = Sum(onward, (index, box.first, box.last)) if walls else onward
    if met[0][0].stage:
        # Edges that stay put are easier to bound. A power-law tail, though, takes y far beyond the step's width.
        over_starts = path.start.kind == "curve" and (bool(path.start.ends) or path.lighter is None)
        source = field(path, Quantity("source"), View("images" if walls else "none", over_starts or None))
        return _through(met[0], ys[0], source.xreplace({z: ys[0], tau: sp.sqrt(met[0][0].time)}) * onward, ends)
    onward *= path.motion.weight.xreplace({x: ys[0]})
    if path.start.kind == "atom":
        at_rest = Path(path.start, Piece("atom", weight=onward.xreplace({ys[0]: path.start.loc})))
        return _polygon(at_rest, met[0], 0)
    if any(span.hi is None for span in met[0]):
        return _through(met[0], ys[0], path.start.cut_pdf(ys[0], onward), ends)
    return _through(met[0], ys[0], path.start.pdf(ys[0]) * onward, (path.start.lo, path.start.hi))


@lru_cache(maxsize=4096)
def cell(path: Path, question: Question, stages: tuple[int, ...], flies: bool, walls: bool) -> Expr:
    """In the probes' places and the lapses. Derivatives are of sources, and are taken away from the jumps."""
    asked = {probe: quantity for probe, quantity in enumerate(question) if quantity}
    for probe, quantity in asked.items():
        if quantity.derivative:
            lower = (*question[:probe], quantity._replace(derivative=quantity.derivative - 1), *question[probe + 1 :])
            return without_deltas(without_deltas(cell(path, lower, stages, flies, walls)).diff(place(probe)))
    return closed((_flown if flies else _diffused)(path, asked, stages, walls))


def _walked_paths(gas: Gas, group: Group, side: int, question: Question, order: Order) -> list[Path]:
    """Up to a single time, a path that is plain flies straight, at its mean velocity."""
    stages = tuple(sorted({0, *(stage for stage, asked in zip(order.stages, question) if asked)}))
    times = tuple(_Span(stage, None, None).time.xreplace(order.lapses) for stage in stages)
    powers = tuple(sum(one.moment for own, one in zip(order.stages, question) if one and own == k) for k in stages)
    pairs = product(group.sides[side], fewest_walks(walks_of(gas, group, times), powers))
    found = (path_of(start, walk, powers) for start, walk in pairs)
    return [replace(path, stages=stages) if isinstance(path, Walked) else path for path in found]


def moving_paths(gas: Gas, group: Group, side: int, question: Question, order: Order) -> list[tuple[Path, Question]]:
    """Each path with its question. Where a velocity moves nothing, its moment is a tag, which the path carries."""
    is_at_rest = gas.has_legs and not any(stage for stage, asked in zip(order.stages, question) if asked)
    if gas.has_legs and not is_at_rest:
        return [(path, question) for path in _walked_paths(gas, group, side, question, order)]
    moment = sum(quantity.moment for quantity in question if quantity)
    own = question if gas.is_ballistic else tuple(one and one._replace(moment=0) for one in question)
    return [(path, own) for path, _ in paths(gas, group, side, moment, sp.S.Zero if is_at_rest else sp.S.One)]


def _orders(question: Question, times: Sequence[Expr]) -> list[Order]:
    return orders_of([time * int(bool(asked)) for time, asked in zip(times, question)])


def _by_order(arms: Sequence[tuple[Expr, Expr]]) -> Expr:
    return sp.Piecewise(*arms[:-1], (arms[-1][0], True))


def _in_order(gas: Gas, path: Path, question: Question, order: Order, shown: bool = True) -> Expr:
    """With the gas's own values, and all the images of a box. If it is `shown`, the laws' masses have names."""
    generic, parameters = template(path)
    values = (parameters_of(path) if shown else parameters) | {box.first: -sp.oo, box.last: sp.oo, box.room: gas.room}
    return cell(generic, question, order.stages, not gas.is_brownian, gas.in_box).xreplace(values | order.lapses)


def cell_of_path(gas: Gas, path: Path, question: Question, times: Sequence[Expr], shown: bool = True) -> Expr:
    """Of a path that is the same at all times."""
    return _by_order([(_in_order(gas, path, question, own, shown), own.condition) for own in _orders(question, times)])


def cell_formula(gas: Gas, group: Group, side: int, question: Question, times: Sequence[Expr]) -> Expr:
    """A cell of one side of a group as plain SymPy, in the probes' places and, for quenched points, `point`."""
    asked = {probe: quantity for probe, quantity in enumerate(question) if quantity}
    if len(asked) == 1:
        ((probe, quantity),) = asked.items()
        return formula(gas, group, side, quantity, times[probe], modes=True).xreplace({z: place(probe)})
    orders, gas = _orders(question, times), with_formulas(gas)
    if not gas.has_legs:
        moving = moving_paths(gas, group, side, question, orders[0])
        return sp.Add(*(readable(cell_of_path(gas, path, own, times)) for path, own in moving))
    arms = []
    for order in orders:
        moving = moving_paths(gas, group, side, question, order)
        arms.append((sp.Add(*(readable(_in_order(gas, *one, order)) for one in moving)), order.condition))
    return _by_order(arms)
