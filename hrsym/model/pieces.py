"""Every law is a sum of smooth pieces. The engine integrates pieces and knows nothing else about laws."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Literal

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Inverse, Max, Min, Near, erfc, integral_over
from hrsym.kernels.types import Expr
from hrsym.machine.budget import quickly
from hrsym.model.survey import landmarks
from hrsym.symbols import x

u = sp.Symbol("u", real=True)  # the variable of every law, whatever the user called it


@dataclass(frozen=True)
class Piece:
    """A density on [lo, hi), or a point mass at `loc`. In a velocity law any field may depend on x."""

    kind: Literal["atom", "flat", "normal", "curve"]
    weight: Expr = sp.S.One
    lo: Expr = -sp.oo
    hi: Expr = sp.oo
    loc: Expr = sp.S.Zero
    scale: Expr = sp.S.One
    shape: Expr = sp.S.One  # of a curve, in u
    marks: tuple[tuple[Expr, Expr], ...] = ()  # centres and widths of a curve's features

    def pdf(self, at: Expr) -> Expr:
        """The density inside the piece's range."""
        if self.kind == "normal":
            return self.weight * sp.exp(-((at - self.loc) ** 2) / (2 * self.scale**2)) / sp.sqrt(2 * sp.pi) / self.scale
        return self.weight * self.shape.xreplace({u: at})

    def cut_pdf(self, at: Expr, factor: Expr = sp.S.One) -> Expr:
        """The density on the whole line, times a factor that need only make sense inside the range."""
        if self.kind == "atom":
            return factor * self.weight * sp.DiracDelta(at - self.loc)
        return sp.Piecewise((factor * self.pdf(at), self.holds(at)), (0, True))

    def holds(self, at: Expr) -> Expr:
        return sp.And(self.lo == -sp.oo or self.lo <= at, self.hi == sp.oo or at < self.hi)

    @property
    def features(self) -> tuple[tuple[Expr, Expr], ...]:
        return ((self.loc, self.scale),) if self.kind == "normal" else self.marks

    @property
    def ends(self) -> tuple[Expr, ...]:
        return (self.loc,) if self.kind == "atom" else tuple(e for e in (self.lo, self.hi) if not e.is_infinite)

    def hints(self, at: Expr) -> Expr:
        return sp.Mul(*(Near((at - centre) / width) for centre, width in self.features))

    def clip(self, at: Expr) -> Expr:
        if at.is_infinite:
            return self.hi if at == sp.oo else self.lo
        at = at if self.lo == -sp.oo else Max(at, self.lo)
        return at if self.hi == sp.oo else Min(at, self.hi)

    def integral(self, factor: Expr = sp.S.One, lo: Expr = -sp.oo, hi: Expr = sp.oo) -> Expr:
        """∫ factor(u) × density over [lo, hi), unevaluated."""
        if self.kind == "atom":
            inside = replace(self, lo=lo, hi=hi).holds(self.loc)
            return sp.Piecewise((self.weight * factor.xreplace({u: self.loc}), inside), (0, True))
        density = replace(self, weight=sp.S.One).pdf(u)
        return self.weight * integral_over(u, factor * density * self.hints(u), self.clip(lo), self.clip(hi))

    def cut(self, lo: Expr, hi: Expr) -> tuple["Piece", ...]:
        """The part in [lo, hi): this piece narrowed, or nothing."""
        if self.kind == "atom":
            weight = self.integral(lo=lo, hi=hi)
            return (replace(self, weight=weight),) if weight != 0 else ()
        lo, hi = self.clip(lo), self.clip(hi)
        return () if lo == hi else (replace(self, lo=lo, hi=hi),)

    def times(self, factor: Expr) -> "Piece":
        return replace(self, weight=self.weight * factor)

    @property
    def expressions(self) -> Expr:
        return sp.Tuple(self.weight, self.lo, self.hi, self.loc, self.scale, self.shape)

    @property
    def depends_on_x(self) -> bool:
        return bool(self.expressions.has(x))


def split(density: Expr, lo: Expr, hi: Expr) -> tuple[Piece, ...]:
    """A density in u as smooth pieces: cut at its kinks, with constants and Gaussians recognised."""
    if density.has(sp.DiracDelta):
        raise ModelError(f"the density {density} holds a δ function: use Fixed, in a Mixture")
    ends = [lo, *_kinks(density, lo, hi), hi]
    branches = [(_branch(density, _between(left, right)), left, right) for left, right in pairwise(ends)]
    return tuple(piece for branch, left, right in branches if branch != 0 for piece in _recognise(branch, left, right))


def _switches(density: Expr) -> set[Expr]:
    """Expressions whose sign chooses a branch."""
    found = {node.args[0] for node in density.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    found |= {node.lhs - node.rhs for node in density.atoms(sp.core.relational.Relational)}
    for node in density.atoms(sp.Min, sp.Max):
        found |= {first - second for k, first in enumerate(node.args) for second in node.args[:k]}
    return {switch for switch in found if switch.has(u)}


def _kinks(density: Expr, lo: Expr, hi: Expr) -> list[Expr]:
    if lo.free_symbols or hi.free_symbols:
        lo, hi = -sp.oo if lo.free_symbols else lo, sp.oo if hi.free_symbols else hi
    found = set()
    for switch in _switches(density):
        roots = quickly(partial(sp.solveset, switch, u, sp.Interval.open(lo, hi)))
        if isinstance(roots, sp.Intersection) and switch.diff(u).is_number:
            roots = sp.FiniteSet(u - switch / switch.diff(u))
        if roots != sp.EmptySet and not isinstance(roots, sp.FiniteSet):
            raise ModelError(f"cannot locate where {switch} changes sign: write the density as a Piecewise or Mixture")
        found |= set(roots)
    try:
        return sorted(found)
    except TypeError:
        raise ModelError(f"cannot order the kinks {found} of a density: write it as a Mixture of laws") from None


def _between(left: Expr, right: Expr) -> Expr:
    if left.is_infinite:
        return sp.S.Zero if right.is_infinite else right - 1
    return left + 1 if right.is_infinite else (left + right) / 2


def _branch(density: Expr, probe: Expr) -> Expr:
    """The smooth formula that the density follows around the probe."""

    def choose(node: Expr) -> Expr:
        if isinstance(node, sp.Abs):
            return node.args[0] * sp.sign(node.args[0].subs(u, probe))
        if isinstance(node, sp.Min | sp.Max):
            chosen = node.subs(u, probe)
            return next((option for option in node.args if option.subs(u, probe) == chosen), node)
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*((value, condition.subs(u, probe)) for value, condition in node.args))
        return node.subs(u, probe)

    switching = (sp.Abs, sp.Min, sp.Max, sp.Piecewise, sp.sign, sp.Heaviside)
    return density.replace(lambda node: isinstance(node, switching) and node.has(u), choose)


def _recognise(density: Expr, lo: Expr, hi: Expr) -> tuple[Piece, ...]:
    if not density.has(u):
        if density.is_negative:
            raise ModelError(f"the density is {density} between {lo} and {hi}: a density cannot be negative")
        return (Piece("flat", density, lo, hi),)
    terms = sp.Add.make_args(sp.expand_mul(density, deep=False))
    gaussians = [_gaussian(term, lo, hi) for term in terms]
    if all(gaussians):
        return tuple(piece for piece in gaussians if piece)
    weight, shape = _without_cancellation(density).as_independent(u, as_Add=False)
    if weight.is_negative or weight.has(x):
        weight, shape = sp.S.One, weight * shape
    return (Piece("curve", weight, lo, hi, shape=shape, marks=landmarks(shape, lo, hi)),)


def _gaussian(term: Expr, lo: Expr, hi: Expr) -> Piece | None:
    height, bell = sp.powsimp(term).as_independent(u, as_Add=False)
    if not isinstance(bell, sp.exp) or height.is_positive is False or bell.has(Inverse):
        return None
    exponent = bell.args[0]
    curvature = exponent.diff(u, 2)
    if curvature.has(u) or curvature.is_negative is False:
        return None
    loc, scale = sp.cancel(-exponent.diff(u).subs(u, 0) / curvature), 1 / sp.sqrt(-curvature)
    weight = height * sp.exp(sp.cancel(exponent.subs(u, loc))) * sp.sqrt(2 * sp.pi) * scale
    return Piece("normal", weight, lo, hi, loc, scale)


def _without_cancellation(density: Expr) -> Expr:
    """Rewrite 1 ± erf and 1 ± tanh, whose tails would round to zero."""

    def rewritten(total: Expr) -> Expr:
        offset, rest = total.as_independent(u, as_Add=True)
        height, step = rest.as_independent(u, as_Add=False)
        if not isinstance(step, sp.erf | sp.tanh) or offset not in (height, -height):
            return total
        y = -step.args[0] * offset / height
        return offset * (erfc(y) if isinstance(step, sp.erf) else 2 / (1 + sp.exp(2 * y)))

    return reduce(lambda expr, total: expr.xreplace({total: rewritten(total)}), density.atoms(sp.Add), density)
