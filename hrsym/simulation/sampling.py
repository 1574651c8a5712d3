"""Drawing positions and velocities from the model's laws."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property
from hrsym.model.laws import BaseLaw, Law, Mixture, Truncated
from hrsym.model.pieces import Piece
from hrsym.simulation.curves import Curve, local
from hrsym.simulation.format1.staircase import Staircase
from hrsym.simulation.streams import FARTHEST, Stream, all_within

DRAWING = 2  # the checkpoint format, which covers how laws are drawn, the streams, and the split into blocks
ATOM, FLAT, NORMAL, LISTED = range(4)
Recipe = tuple[int, float, float]  # one of those kinds, a shift and a scale


@dataclass(frozen=True)
class Component:
    """A piece of a law, with the factor that normalises it at given starts.

    `uncut` is the piece before any truncation, if it is to be drawn as in checkpoint format 1.
    """

    piece: Piece
    uncut: Piece | None
    factor: Callable[[Array], Array] = lambda starts: 1.0

    @cached_property
    def _curve(self) -> Curve | Staircase:
        return Staircase(self.piece, self.uncut) if self.uncut else Curve(self.piece)

    @property
    def _formulas(self) -> tuple[Expr, ...]:
        weight, lo, hi, loc, scale, _ = self.piece.expressions
        return weight, lo, hi, loc, scale

    def _parameters(self, starts: Array) -> tuple[Array, ...]:
        if not self.varies:
            return self._constants
        return tuple(local(value, starts) for value in self._formulas)

    @cached_property
    def varies(self) -> bool:
        return self.piece.depends_on_x

    @cached_property
    def _constants(self) -> tuple[float, ...]:
        return tuple(map(FLOAT.number, self._formulas))

    @property
    def recipe(self) -> Recipe | None:
        """What compiled code needs to draw from this component, if it can."""
        if self.varies or self.piece.kind == "curve":
            return None
        _, lo, hi, loc, scale = self._constants
        if self.piece.kind == "normal":
            return (NORMAL, loc, scale) if min(loc - lo, hi - loc) > FARTHEST * scale else None
        return (FLAT, lo, hi - lo) if self.piece.kind == "flat" else (ATOM, loc, 0.0)

    def mass(self, starts: Array, above: Array = -np.inf, below: Array = np.inf) -> Array:
        weight, lo, hi, loc, scale = self._parameters(starts)
        lo, hi = np.clip(above, lo, hi), np.clip(below, lo, hi)
        if self.piece.kind == "normal":
            lo, hi = (lo - loc) / scale, (hi - loc) / scale
            inside = np.where(lo > 0, ndtr(-lo) - ndtr(-hi), ndtr(hi) - ndtr(lo))
        elif self.piece.kind == "curve":
            inside = self._curve.mass(starts, lo, hi)
        else:
            inside = hi - lo if self.piece.kind == "flat" else (lo <= loc) & (loc < hi)
        return self.factor(starts) * weight * inside

    def draw(self, stream: Stream, out: Array, starts: Array) -> None:
        _, lo, hi, loc, scale = self._parameters(starts)
        if self.piece.kind == "atom":
            out[:] = loc
        elif self.piece.kind == "curve":
            self._curve.draw(stream, out, starts)
        elif self.piece.kind == "flat":
            _fill(stream.fill_uniform, out, lo, hi - lo)
        else:
            _fill(stream.fill_normal, out, loc, scale)
            # A draw beyond a cut is replaced by one from the cut law, which leaves that law exact.
            if self.piece.ends and (self.varies or not all_within(out, lo, hi)):
                beyond = np.flatnonzero((out < lo) | (out >= hi))
                lo, hi, loc, scale = (np.broadcast_to(value, len(out))[beyond] for value in (lo, hi, loc, scale))
                shares = stream.uniform(len(beyond))
                out[beyond] = loc + scale * _cut_normal(shares, (lo - loc) / scale, (hi - loc) / scale)


def _fill(fill: Callable[..., None], out: Array, shift: Array, scale: Array) -> None:
    if isinstance(shift, np.ndarray) or isinstance(scale, np.ndarray):
        fill(out, 0.0, 1.0)
        out[:] = shift + scale * out
    else:
        fill(out, shift, scale)


def _cut_normal(shares: Array, lo: Array, hi: Array) -> Array:
    """The inverse distribution function, in logarithms and from the nearer tail."""
    sign = np.where(lo > -hi, -1, 1)
    lo, hi = np.minimum(sign * lo, sign * hi), np.maximum(sign * lo, sign * hi)
    return sign * ndtri_exp(np.logaddexp(log_ndtr(lo) + np.log1p(-shares), log_ndtr(hi) + np.log(shares)))


@dataclass(frozen=True)
class Sampler:
    components: Sequence[Component]

    @property
    def recipe(self) -> Recipe | None:
        return self.components[0].recipe if len(self.components) == 1 else None

    def mass(self, starts: Array, above: Array = -np.inf, below: Array = np.inf) -> Array:
        return sum(component.mass(starts, above, below) for component in self.components)

    def draw(self, stream: Stream, out: Array, starts: Array = None) -> None:
        """Fill `out`. A velocity law takes the starts."""
        if len(self.components) == 1:
            return self.components[0].draw(stream, out, starts)
        if not self.components:
            return None
        ends = list(accumulate(component.mass(starts) for component in self.components))
        shares = stream.uniform(len(out)) * ends[-1]
        for component, (lo, hi) in zip(self.components, pairwise([-np.inf, *ends[:-1], np.inf])):
            rows = np.flatnonzero((shares >= lo) & (shares < hi))
            component.draw(stream, values := np.empty(len(rows)), starts[rows] if component.varies else None)
            out[rows] = values
        return None


def _scaled(components: Sequence[Component], by: Callable[[Array], Array]) -> list[Component]:
    def scaled(component: Component) -> Component:
        return Component(component.piece, component.uncut, lambda starts: component.factor(starts) * by(starts))

    return list(map(scaled, components))


def cut_components(pieces: Iterable[Piece], lo: Expr, hi: Expr, drawing: int) -> list[Component]:
    return [Component(cut, piece if drawing == 1 else None) for piece in pieces for cut in piece.cut(lo, hi)]


def _balanced(components: list[Component]) -> list[Component]:
    """The components in the same ratios, with weights and shapes that floats can hold."""
    pieces = [component.piece if component.uncut else component.piece.balanced() for component in components]
    units = [new.weight / component.piece.weight for new, component in zip(pieces, components)]
    return [replace(component, piece=piece.times(1 / max(units))) for component, piece in zip(components, pieces)]


def _components(law: BaseLaw, drawing: int, normalised: bool = True) -> list[Component]:
    if isinstance(law, Mixture):
        shares = zip(law.laws, law.weights)
        return [
            component for member, w in shares for component in _scaled(_components(member, drawing), partial(local, w))
        ]
    if isinstance(law, Truncated):
        components = [
            replace(component, piece=cut)
            for component in _components(law.law, drawing)
            for cut in component.piece.cut(law.lo, law.hi)
        ]
    elif isinstance(law, Law):
        components = [Component(piece, piece if drawing == 1 else None) for piece in law.unnormalised]
    else:
        return [Component(piece, None) for piece in law.pieces]
    components = _balanced(components)
    return _scaled(components, lambda starts: 1 / Sampler(components).mass(starts)) if normalised else components


@lru_cache(maxsize=128)
def sampler(law: BaseLaw, normalised: bool = False, drawing: int = DRAWING) -> Sampler:
    """Drawing needs only the components' ratios. Masses need the law `normalised`."""
    return Sampler(_components(law, drawing, normalised))
