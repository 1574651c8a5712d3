"""A cell in Brownian flight: a Gaussian step from each of the probes' times to the next."""

from collections.abc import Sequence

import sympy as sp

from hrsym.kernels.nodes import Sum, integral_over
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.pieces import Piece
from hrsym.symbolic import box
from hrsym.symbolic.draws import common_range
from hrsym.symbolic.fields import Quantity, View, field
from hrsym.symbolic.polygons import polygon_weight
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.spans import Span, only_if
from hrsym.symbols import x, z


def _through(spans: Sequence[Span], y: Expr, density: Expr, ends: tuple[Expr, Expr]) -> Expr:
    """A density in y, summed over what the spans of one stage have in common."""
    pins = [span.lo for span in spans if span.is_pin]
    if not pins:
        return integral_over(y, density, *common_range([ends, *(span.ends for span in spans)]))
    deltas = sp.Mul(*(sp.DiracDelta(pin - pins[0]) for pin in pins[1:]))
    return only_if(density.xreplace({y: pins[0]}) * deltas, [s.holds(pins[0]) for s in spans if not s.is_pin])


def diffused(path: Path, spans: Sequence[Span], walls: bool) -> Expr:
    """From the last stage backwards: `onward` is the chance of all that is later, given the position y."""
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
        return polygon_weight(at_rest, met[0], 0)
    if any(span.is_pin for span in met[0]):
        return _through(met[0], ys[0], path.start.cut_pdf(ys[0], onward), ends)
    return _through(met[0], ys[0], path.start.pdf(ys[0]) * onward, (path.start.lo, path.start.hi))
