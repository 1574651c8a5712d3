"""What a flight's propagator is made of."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.types import Array, Expr, Number
from hrsym.model.landmarks import inner_places, reach
from hrsym.model.laws import LawLike, as_law
from hrsym.model.pieces import Piece, split, u
from hrsym.model.values import exact, interval

Noise: TypeAlias = LawLike | tuple[Number, Number]


@dataclass(frozen=True)
class Leg:
    r"""One way in which a flight can go. A propagator is a sum over its legs, averaged over their noises:

    $$P(\Delta, v') = \sum \left\langle w\; \delta(\Delta - \text{displacement})\, \delta(v' - \text{velocity})
    \right\rangle.$$

    Args:
        displacement: How far the point moves. It should be linear in each noise, and in the first velocity.
        velocity: The velocity that it ends with.
        weight: The leg's chance w, or its density in the noises that have a range.
        noises: Symbols, each with an independent law or with a range `(lo, hi)`.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> v, t, w = sp.symbols("v t w", real=True)
        >>> hr.Leg(v * w, 0, sp.exp(-w), {w: (0, t)}).displacement  # it has stopped at a time w before t
        v*w
    """

    displacement: Expr
    velocity: Expr
    weight: Expr = 1
    noises: Mapping[Expr, Noise] | None = None

    if TYPE_CHECKING:

        def __init__(
            self, displacement: Number, velocity: Number, weight: Number = 1, noises: Mapping[Expr, Noise] | None = None
        ) -> None: ...


class Draw(NamedTuple):
    """A random variable, with one smooth piece of its law."""

    symbol: Expr
    piece: Piece


class Step(NamedTuple):
    """A leg with one piece of each noise's law. No piece is a point mass, or depends on the velocity."""

    displacement: Expr
    velocity: Expr
    weight: Expr
    draws: tuple[Draw, ...]

    @property
    def expressions(self) -> tuple[Expr, Expr, Expr]:
        return self.displacement, self.velocity, self.weight

    def with_values(self, values: dict[Expr, Expr]) -> "Step":
        displacement, velocity, weight = (expr.xreplace(values) for expr in self.expressions)
        return Step(displacement, velocity, weight, self.draws)


def _pieces(noise: Expr, law: Any) -> tuple[Piece, ...]:
    if not isinstance(noise, sp.Symbol):
        raise ModelError(f"the noise {noise!r:.60} is not a symbol: give noises={{symbol: law}}")
    if isinstance(law, tuple | list) and len(law) == 2:
        lo, hi = interval(*law, infinite=True)
        return (Piece("flat", lo=lo, hi=hi),)
    return as_law(law, f"the law of {noise}").pieces


def _standard(noise: Expr, piece: Piece) -> tuple[Expr, Piece]:
    """The noise in terms of one whose law has no parameter, and that law. Its weight is left to the caller."""
    if piece.kind == "normal" and not piece.ends:
        return piece.loc + piece.scale * noise, Piece("normal")
    if piece.lo.is_infinite or piece.hi.is_infinite:
        return noise, Piece("flat", lo=piece.lo, hi=piece.hi)
    return piece.lo + (piece.hi - piece.lo) * noise, Piece("flat", lo=sp.S.Zero, hi=sp.S.One)


def _with_noise(step: Step, noise: Expr, piece: Piece, v: Expr) -> Iterator[Step]:
    if piece.kind == "atom":
        yield step._replace(weight=step.weight * piece.weight).with_values({noise: piece.loc})
        return
    if piece.expressions.has(v):
        value, plain = _standard(noise, piece)
        if plain.expressions.has(v):
            raise ModelError(f"the endless range of the noise {noise} depends on the velocity: shift the noise")
        weight = piece.weight if plain.kind == "normal" else piece.pdf(value) * value.diff(noise)
        step, piece = step.with_values({noise: value}), plain
        step = step._replace(weight=step.weight * weight)
    factors = sp.Mul.make_args(step.weight)
    others = {v, *(draw.symbol for draw in step.draws)}
    of_noise = sp.Mul(*(factor for factor in factors if factor.has(noise) and not factor.has(*others)))
    rest = sp.Mul(*(factor for factor in factors if not factor.has(noise) or factor.has(*others)))
    density = piece.unit_pdf(u) * of_noise.xreplace({noise: u})
    smooth = [piece] if of_noise == 1 else [cut.times(piece.weight) for cut in split(density, piece.lo, piece.hi)]
    for law in smooth:
        yield step._replace(weight=rest, draws=(*step.draws, Draw(noise, law.balanced())))


def steps_of(leg: Any, v: Expr) -> list[Step]:
    """`v` is the symbol of the velocity at the start."""
    if not isinstance(leg, Leg) or not isinstance(noises := leg.noises or {}, Mapping):
        raise ModelError(f"a propagator gave {leg!r:.80}: return a list of Leg(displacement, velocity, weight, noises)")
    displacement, velocity, weight = (
        exact(getattr(leg, name), f"a leg's {name}") for name in ("displacement", "velocity", "weight")
    )
    laws = {noise: _pieces(noise, law) for noise, law in noises.items()}
    if any(piece.expressions.has(*laws) for pieces in laws.values() for piece in pieces):
        raise ModelError("the law of one noise holds another: make them independent, or put that into the weight")
    real = {noise: sp.Dummy(noise.name, real=True) for noise in laws}
    steps = [Step(displacement, velocity, weight, ()).with_values(real)]
    for noise, pieces in laws.items():
        shared = [Draw(other, Piece("flat")) for other in real.values() if other != real[noise]]
        steps = [
            new._replace(draws=new.draws[len(shared) :])
            for step, piece in product(steps, pieces)
            for new in _with_noise(step._replace(draws=(*shared, *step.draws)), real[noise], piece, v)
        ]
    return [step for step in steps if step.weight != 0]


def extent(piece: Piece, depth: float) -> Array:
    """A few values that span a piece, but for those that are rarer than exp(−depth)."""
    lo, hi = reach(piece, depth)
    return np.unique(np.r_[lo, hi, inner_places(piece), [0.0] * (lo < 0 < hi)])


def mirrored(step: Step, v: Expr, flipping: bool) -> Step:
    """The step as a mirror shows it. If `flipping`, so are the noises whose laws are even."""
    even = [draw.symbol for draw in step.draws if flipping and draw.piece.moved(0, -1) == draw.piece]
    image = step.with_values({symbol: -symbol for symbol in (v, *even)})
    return image._replace(displacement=-image.displacement, velocity=-image.velocity)


def canonical(step: Step) -> Step:
    """One spelling for steps that differ only in their noises' symbols."""
    names = {draw.symbol: sp.Symbol(f"noise_{k}", real=True) for k, draw in enumerate(step.draws)}
    displacement, velocity, weight = (sp.expand(expr.xreplace(names)) for expr in step.expressions)
    return Step(displacement, velocity, weight, tuple(Draw(names[symbol], piece) for symbol, piece in step.draws))
