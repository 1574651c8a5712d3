"""Drawing positions and velocities from the model's laws."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Array, Expr
from hrsym.model.laws import BaseLaw, Law, Mixture, Truncated
from hrsym.model.pieces import Piece
from hrsym.simulation.curves import Curve, local
from hrsym.simulation.format1.staircase import Staircase
from hrsym.simulation.streams import FARTHEST, Stream, all_within

DRAWING = 2  # the checkpoint format, which covers how laws are drawn, the streams, and the split into blocks
ATOM, FLAT, NORMAL, LISTED = range(4)
Recipe = tuple[int, float, float]  # one of those kinds, a shift and a scale


@dataclass(frozen=True)
class Part:
    """A piece of a law, with the factor that normalises it at given starts.

    `uncut` is the piece before any truncation, if it is to be drawn as in checkpoint format 1.
    """

    piece: Piece
    uncut: Piece | None
    factor: Callable[[Array], Array] = lambda starts: 1.0

    @cached_property
    def _curve(self) -> Curve | Staircase:
        return Staircase(self.piece, self.uncut) if self.uncut else Curve(self.piece)

    def _parameters(self, starts: Array) -> tuple[Array, ...]:
        if not self.varies:
            return self._constants
        return tuple(local(value, starts) for value in self.piece.expressions[:5])

    @cached_property
    def varies(self) -> bool:
        return self.piece.depends_on_x

    @cached_property
    def _constants(self) -> tuple[float, ...]:
        return tuple(map(FLOAT.number, self.piece.expressions[:5]))

    @property
    def recipe(self) -> Recipe | None:
        """What compiled code needs to draw from this part, if it can."""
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
                out[beyond] = loc + scale * _cut_normal(
                    stream.uniform(len(beyond)), (lo - loc) / scale, (hi - loc) / scale
                )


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
    parts: Sequence[Part]

    @property
    def recipe(self) -> Recipe | None:
        return self.parts[0].recipe if len(self.parts) == 1 else None

    def mass(self, starts: Array, above: Array = -np.inf, below: Array = np.inf) -> Array:
        return sum(part.mass(starts, above, below) for part in self.parts)

    def draw(self, stream: Stream, out: Array, starts: Array = None) -> None:
        """Fill `out`. A velocity law takes the starts."""
        if len(self.parts) == 1:
            return self.parts[0].draw(stream, out, starts)
        if not self.parts:
            return None
        ends = list(accumulate(part.mass(starts) for part in self.parts))
        shares = stream.uniform(len(out)) * ends[-1]
        for part, (lo, hi) in zip(self.parts, pairwise([-np.inf, *ends[:-1], np.inf])):
            rows = np.flatnonzero((shares >= lo) & (shares < hi))
            part.draw(stream, values := np.empty(len(rows)), starts[rows] if part.varies else None)
            out[rows] = values
        return None


def _scaled(parts: Sequence[Part], by: Callable[[Array], Array]) -> list[Part]:
    def scaled(part: Part) -> Part:
        return Part(part.piece, part.uncut, lambda starts: part.factor(starts) * by(starts))

    return list(map(scaled, parts))


def cut_parts(pieces: Iterable[Piece], lo: Expr, hi: Expr, drawing: int) -> list[Part]:
    return [Part(cut, piece if drawing == 1 else None) for piece in pieces for cut in piece.cut(lo, hi)]


def _balanced(parts: list[Part]) -> list[Part]:
    """The parts in the same ratios, with weights and shapes that floats can hold."""
    pieces = [part.piece if part.uncut else part.piece.balanced() for part in parts]
    units = [new.weight / part.piece.weight for new, part in zip(pieces, parts)]
    return [replace(part, piece=piece.times(1 / max(units))) for part, piece in zip(parts, pieces)]


def _parts(law: BaseLaw, drawing: int, normalised: bool = True) -> list[Part]:
    if isinstance(law, Mixture):
        shares = zip(law.laws, law.weights)
        return [part for one, w in shares for part in _scaled(_parts(one, drawing), partial(local, w))]
    if isinstance(law, Truncated):
        parts = [
            replace(part, piece=cut) for part in _parts(law.law, drawing) for cut in part.piece.cut(law.lo, law.hi)
        ]
    elif isinstance(law, Law):
        parts = [Part(piece, piece if drawing == 1 else None) for piece in law.unnormalised]
    else:
        return [Part(piece, None) for piece in law.pieces]
    parts = _balanced(parts)
    return _scaled(parts, lambda starts: 1 / Sampler(parts).mass(starts)) if normalised else parts


@lru_cache(maxsize=128)
def sampler(law: BaseLaw, normalised: bool = False, drawing: int = DRAWING) -> Sampler:
    """Drawing needs only the parts' ratios. Masses need the law `normalised`."""
    return Sampler(_parts(law, drawing, normalised))
