"""The chance of a cell: that one point is below, above or at each of several probes.

In ballistic flight a cell is a polygon in the plane of x and u (`polygons.py`). In Brownian flight the probes are met
in turn (`brownian_cells.py`). In any other, it is a mean over the draws of a walk (`walks.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import product

import sympy as sp

from hrsym.kernels.closed_forms import closed, readable
from hrsym.kernels.nodes import Sum, without_deltas
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.gas import Gas, with_formulas
from hrsym.symbolic import box
from hrsym.symbolic.brownian_cells import diffused
from hrsym.symbolic.chaining import fewest_walks
from hrsym.symbolic.fields import Quantity, formula, parameters_of
from hrsym.symbolic.groups import ABOVE, Group, paths, walks_of
from hrsym.symbolic.polygons import polygon_weight
from hrsym.symbolic.propagator import Path
from hrsym.symbolic.spans import Order, Span, orders_of, span_of, time_of
from hrsym.symbolic.templates import template
from hrsym.symbolic.walks import Walked, path_of
from hrsym.symbols import z

Question = tuple[Quantity | None, ...]  # what each probe asks, if anything


def place(probe: int) -> Expr:
    """The z of a probe, counted from 0."""
    return inner(f"z_{probe + 1}")


def crossing(side: int, moment: int = 0) -> Quantity:
    """Where a point from this side of the anchor counts."""
    return Quantity("below" if side == ABOVE else "above", moment)


def _images(stage: int, quantity: Quantity, at: Expr, index: Expr) -> list[tuple[int, Span]]:
    """The stretches of the line that the walls fold onto a probe's, each with its sign of V^moment."""
    if quantity.kind == "source":
        return [(sign**quantity.moment, Span(stage, 2 * index * box.room + sign * at, None)) for sign in (1, -1)]
    stretches = box.stretches(index, at, quantity.moment, quantity.kind == "below")
    return [(sign, Span(stage, lo, hi)) for sign, lo, hi in stretches]


def _flown(path: Path, asked: dict[int, Quantity], stages: Sequence[int], walls: bool) -> Expr:
    """A polygon on the line. Between walls, the sum of those of all the probes' images."""
    indices = {probe: sp.Symbol(f"k_{probe + 1}", integer=True) for probe in asked if walls and stages[probe]}
    choices = (
        _images(stages[probe], quantity, place(probe), indices[probe])
        if probe in indices
        else [(1, span_of(stages[probe], quantity.kind, place(probe)))]
        for probe, quantity in asked.items()
    )
    power = sum(quantity.moment for quantity in asked.values())
    terms = (zip(*choice) for choice in product(*choices))
    total = sp.Add(*(sp.Mul(*signs) * polygon_weight(path, spans, power) for signs, spans in terms))
    return reduce(lambda term, index: Sum(term, (index, box.first, box.last)), indices.values(), total)


@lru_cache(maxsize=4096)
def cell(path: Path, question: Question, stages: tuple[int, ...], flies: bool, walls: bool) -> Expr:
    """In the probes' places and the lapses. Derivatives are of sources, and are taken away from the jumps."""
    asked = {probe: quantity for probe, quantity in enumerate(question) if quantity}
    for probe, quantity in asked.items():
        if quantity.derivative:
            lower = (*question[:probe], quantity._replace(derivative=quantity.derivative - 1), *question[probe + 1 :])
            return without_deltas(without_deltas(cell(path, lower, stages, flies, walls)).diff(place(probe)))
    if flies:
        return closed(_flown(path, asked, stages, walls))
    spans = [span_of(stages[probe], quantity.kind, place(probe)) for probe, quantity in asked.items()]
    return closed(diffused(path, spans, walls))


def _walked_paths(gas: Gas, group: Group, side: int, question: Question, order: Order) -> list[Path]:
    """Up to a single time, a path that is plain flies straight, at its mean velocity."""
    moments = [(stage, asked.moment) for stage, asked in zip(order.stages, question) if asked]
    stages = tuple(sorted({0, *(stage for stage, _ in moments)}))
    times = tuple(time_of(stage).xreplace(order.lapses) for stage in stages)
    powers = tuple(sum(moment for at, moment in moments if at == stage) for stage in stages)
    pairs = product(group.sides[side], fewest_walks(walks_of(gas, group, times), powers))
    walked = (path_of(start, walk, powers) for start, walk in pairs)
    return [replace(path, stages=stages) if isinstance(path, Walked) else path for path in walked]


def moving_paths(gas: Gas, group: Group, side: int, question: Question, order: Order) -> list[tuple[Path, Question]]:
    """Each path with its question. Where a velocity moves nothing, its moment is a tag, which the path carries."""
    is_at_rest = gas.has_legs and not any(stage for stage, asked in zip(order.stages, question) if asked)
    if gas.has_legs and not is_at_rest:
        return [(path, question) for path in _walked_paths(gas, group, side, question, order)]
    moment = sum(quantity.moment for quantity in question if quantity)
    of_motion = question if gas.is_ballistic else tuple(asked and asked._replace(moment=0) for asked in question)
    return [(path, of_motion) for path, _ in paths(gas, group, side, moment, sp.S.Zero if is_at_rest else sp.S.One)]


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
    orders = _orders(question, times)
    return _by_order([(_in_order(gas, path, question, order, shown), order.condition) for order in orders])


def cell_formula(gas: Gas, group: Group, side: int, question: Question, times: Sequence[Expr]) -> Expr:
    """A cell of one side of a group as plain SymPy, in the probes' places and, for quenched points, `point`."""
    asked = {probe: quantity for probe, quantity in enumerate(question) if quantity}
    if len(asked) == 1:
        ((probe, quantity),) = asked.items()
        return formula(gas, group, side, quantity, times[probe], modes=True).xreplace({z: place(probe)})
    orders, gas = _orders(question, times), with_formulas(gas)
    if not gas.has_legs:
        moving = moving_paths(gas, group, side, question, orders[0])
        return sp.Add(*(readable(cell_of_path(gas, path, of_motion, times)) for path, of_motion in moving))
    arms = []
    for order in orders:
        moving = moving_paths(gas, group, side, question, order)
        chances = (readable(_in_order(gas, path, of_motion, order)) for path, of_motion in moving)
        arms.append((sp.Add(*chances), order.condition))
    return _by_order(arms)
