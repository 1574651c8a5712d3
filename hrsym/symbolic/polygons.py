"""A cell in ballistic flight. Each span is a strip or a line in the plane of x and u, and they meet in a polygon."""

from collections.abc import Sequence
from itertools import product

import sympy as sp

from hrsym.kernels.closed_forms import Forms, closed, readable
from hrsym.kernels.nodes import InverseFunction, integral_over
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.pieces import u
from hrsym.symbolic.draws import common_range
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.spans import Span, lapse, only_if
from hrsym.symbolic.walks import Walked
from hrsym.symbols import x, z


def _speeds(spans: Sequence[Span], position: Expr, time: Expr) -> tuple[Expr, Expr]:
    """The u that take a point from this position and time through all the spans."""
    ranges = []
    for span in spans:
        sign = 1 if (span.time - time).is_positive else -1
        ends = [sign * end if end.is_infinite else (end - position) / (span.time - time) for end in span.ends]
        ranges.append(ends[::sign])
    return common_range(ranges)


def polygon_weight(path: Path, spans: Sequence[Span], power: int) -> Expr:
    """The weight of u**power on the straight paths that pass through all the spans."""
    if isinstance(path, Walked):
        return _of_walk(path, spans)
    start, motion = path.start, path.motion
    pins = [span for span in spans if span.is_pin]
    ranges = [span for span in spans if not span.is_pin]
    if path.has_point_mass:
        origin, speed, weight = path.point_mass(power)
        deltas = sp.Mul(*(sp.DiracDelta(pin.lo - origin - pin.time * speed) for pin in pins))
        return only_if(weight * deltas, [span.holds(origin + span.time * speed) for span in ranges])
    if len(pins) > 1:
        first, second, *more = pins
        if first.stage == second.stage:
            return sp.DiracDelta(second.lo - first.lo) * polygon_weight(path, [first, *more, *ranges], power)
        speed = (second.lo - first.lo) / (second.time - first.time)
        origin = first.lo - first.time * speed
        density = start.cut_pdf(origin, motion.cut_pdf(speed).xreplace({x: origin})) / abs(second.time - first.time)
        deltas = sp.Mul(*(sp.DiracDelta(pin.lo - origin - pin.time * speed) for pin in more))
        return only_if(density * speed**power * deltas, [span.holds(origin + span.time * speed) for span in ranges])
    if pins:
        (pin,) = pins
        speeds = _speeds([span for span in ranges if span.stage != pin.stage], pin.lo, pin.time)
        if not pin.stage:
            density = start.cut_pdf(pin.lo, motion.integral(u**power, *speeds).xreplace({x: pin.lo}))
        else:
            sources = (Path(start, piece).source(power) for piece in motion.cut(*speeds))
            density = sp.Add(*sources).xreplace({z: pin.lo, tau: pin.time})
        return only_if(density, [span.holds(pin.lo) for span in ranges if span.stage == pin.stage])
    return _area(path, ranges, power)


def _of_walk(path: Walked, spans: Sequence[Span]) -> Expr:
    """Up to a single time, it is a mean of polygons. Two pins may have a δ function, which a mean must not hide."""
    places, plain_spans = dict[Expr, Expr](), []
    for k, span in enumerate(spans):
        ends = [
            end if not span.stage or end is None or end.is_infinite else sp.Symbol(f"end_{k}_{j}", real=True)
            for j, end in enumerate(span.ends)
        ]
        places |= {new: old for new, old in zip(ends, span.ends) if new != old}
        plain_spans.append(Span(min(span.stage, 1), *ends))

    def polygon(plain_path: Path, power: int) -> Expr:
        return polygon_weight(plain_path, plain_spans, power).xreplace({lapse(1): tau})

    mean = path.averaged(polygon, places) if sum(span.is_pin for span in spans) < 2 else None
    return path.through(spans) if mean is None else mean


def _area(path: Path, spans: Sequence[Span], power: int) -> Expr:
    """A polygon that no probe pins, in the form whose quadrature is quickest."""
    start, motion = path.start, path.motion
    first, *others = spans
    if first.stage and {span.stage for span in others} <= {first.stage}:
        return path.between(*common_range([span.ends for span in spans]), power).xreplace({tau: first.time})
    if path.is_gaussian and [span.stage != first.stage for span in others] == [True]:
        y = inner("y")
        return integral_over(
            y, readable(polygon_weight(path, [first._replace(lo=y, hi=None), *others], power)), *first.ends
        )
    over_speeds = motion.kind == "atom" or (motion.kind == "curve" and not path.prefers_starts)
    if over_speeds and start.kind != "atom" and not motion.depends_on_x:
        origins = [[end if end.is_infinite else end - span.time * u for end in span.ends] for span in spans]
        share = start.integral(sp.S.One, *common_range(origins))
        if start.shape.has(InverseFunction):  # no enclosure sees that two roots are the same, and the range empty
            lows, highs = ([end for end in ends if not end.is_infinite] for ends in zip((start.lo, start.hi), *origins))
            share = only_if(share, [lo < hi for lo, hi in product(lows, highs)])
        return motion.integral(u**power * share)
    return _area_over_starts(path, spans, power)


def _area_over_starts(path: Path, spans: Sequence[Span], power: int) -> Expr:
    """∫ dx (the density of x) ∫ du u**power (that of u), over the u that take x through the spans."""
    start, motion = path.start, path.motion
    later, total = [span for span in spans if span.stage], sp.S.Zero
    has_fields = start.kind == "flat" and motion.kind in ("flat", "normal") and not motion.depends_on_x
    for starts, binding in _sectors(later) if start.kind != "atom" else [((-sp.oo, sp.oo), later)]:
        share = motion.integral(u**power, *_speeds(binding, x, sp.S.Zero))
        lo, hi = common_range([starts, *(span.ends for span in spans if not span.stage)])
        if start.kind == "atom":
            total += start.integral(share.xreplace({x: start.loc}), lo, hi)
            continue
        integral = start.weight * integral_over(x, start.unit_pdf(x) * share, start.clip(lo), start.clip(hi))
        if has_fields and (binding is not later or len(later) == 1):
            total += sp.Add(*(_by_fields(Path(piece, motion), binding, power, integral) for piece in start.cut(lo, hi)))
        else:
            total += integral
    return total


def _by_fields(path: Path, spans: list[Span], power: int, integral: Expr) -> Expr:
    """Where one span binds, a cell is a one-point field. A wedge between two is the difference of two."""

    def weight(span: Span) -> Expr:
        return path.between(span.lo, span.hi, power).xreplace({tau: span.time})

    if len(spans) < 2:
        return weight(*spans) if spans else integral
    below, above, *more = sorted(spans, key=lambda span: span.hi == sp.oo)
    if more or (below.lo, above.hi) != (-sp.oo, sp.oo) or below.stage == above.stage:
        return integral
    pairs = [(below, above._replace(lo=-sp.oo, hi=above.lo)), (above, below._replace(lo=below.hi, hi=sp.oo))]
    ends = path.start.lo, path.start.hi  # a field that reaches an endless one is infinite
    forms = [closed(weight(whole) - weight(excess)) for (whole, excess), end in zip(pairs, ends) if not end.is_infinite]
    return Forms(*forms, integral) if forms else integral


def _sectors(spans: list[Span]) -> list[tuple[tuple[Expr, Expr], list[Span]]]:
    """Ranges of starts, each with the spans that bind there. Two half-planes meet in a vertex, which parts them."""
    ends = [[end for end in span.ends if not end.is_infinite] for span in sorted(spans, key=lambda span: span.stage)]
    if len({span.stage for span in spans}) != 2 or list(map(len, ends)) != [1, 1]:
        return [((-sp.oo, sp.oo), spans)]
    (early, late), ((first,), (second,)) = sorted(spans, key=lambda span: span.stage), ends
    vertex = first - early.time * (second - first) / (late.time - early.time)
    sides = [(-sp.oo, vertex), (vertex, sp.oo)][:: 1 if early.lo.is_infinite else -1]
    if early.lo.is_infinite == late.lo.is_infinite:
        return [(sides[0], [late]), (sides[1], [early])]
    return [(sides[0], [early, late])]
