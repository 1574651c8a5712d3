"""Every law is a sum of smooth pieces. The engine integrates pieces and knows nothing else about laws."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Literal

import sympy as sp
from sympy.core.function import AppliedUndef

from hrsym.errors import ModelError
from hrsym.kernels.nodes import InverseFunction, Max, Min, erfc, integral_over
from hrsym.kernels.survey import place_of_fault, resolved
from hrsym.kernels.switches import singular_bases, switches
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, spoken
from hrsym.machine.budget import quickly
from hrsym.model.values import unknowns
from hrsym.symbols import x

u = inner("u")  # the variable of every law, whatever the user called it
_LARGEST_LOG_MASS = 300  # beyond it, either way, `balanced` rescales a shape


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
    singular: bool = False  # whether a curve fails to be analytic at an end

    def pdf(self, at: Expr) -> Expr:
        """The density inside the piece's range."""
        if self.kind == "normal":
            return self.weight * sp.exp(-((at - self.loc) ** 2) / (2 * self.scale**2)) / sp.sqrt(2 * sp.pi) / self.scale
        return self.weight * self.shape.xreplace({u: at})

    def unit_pdf(self, at: Expr) -> Expr:
        """The same without the weight, which may be an integral and is better kept outside others."""
        return replace(self, weight=sp.S.One).pdf(at)

    def cut_pdf(self, at: Expr, factor: Expr = sp.S.One) -> Expr:
        """The density on the whole line, times a factor that need only make sense inside the range."""
        if self.kind == "atom":
            return factor * self.weight * sp.DiracDelta(at - self.loc)
        return sp.Piecewise((factor * self.pdf(at), self.holds(at)), (0, True))

    def holds(self, at: Expr) -> Expr:
        return sp.And(self.lo == -sp.oo or self.lo <= at, self.hi == sp.oo or at < self.hi)

    @property
    def ends(self) -> tuple[Expr, ...]:
        return (self.loc,) if self.kind == "atom" else tuple(e for e in (self.lo, self.hi) if not e.is_infinite)

    @property
    def tail(self) -> int:
        """+1 for a Gaussian that is cut to lie above its centre, −1 for one below it, and else 0."""
        if self.kind != "normal":
            return 0
        return bool((self.lo - self.loc).is_extended_positive) - bool((self.hi - self.loc).is_extended_negative)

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
        return self.weight * integral_over(u, factor * self.unit_pdf(u), self.clip(lo), self.clip(hi))

    def cut(self, lo: Expr, hi: Expr) -> tuple["Piece", ...]:
        """What lies in [lo, hi): this piece narrowed, or nothing."""
        if self.kind == "atom":
            weight = self.integral(lo=lo, hi=hi)
            return (replace(self, weight=weight),) if weight != 0 else ()
        lo, hi = self.clip(lo), self.clip(hi)
        return () if lo == hi else (replace(self, lo=lo, hi=hi),)

    def times(self, factor: Expr) -> "Piece":
        return replace(self, weight=self.weight * factor)

    def moved(self, shift: Expr, slope: Expr) -> "Piece":
        """The piece of the law of shift + slope·u."""
        if slope == 1 and shift == 0:
            return self
        if self.kind == "atom":
            return replace(self, loc=shift + slope * self.loc)
        ends, stretch = [shift + slope * end for end in (self.lo, self.hi)], sp.Abs(slope)
        if (sign := sp.sign(slope)).is_Integer:
            lo, hi = [sign * end if end.is_infinite else new for end, new in zip((self.lo, self.hi), ends)][::sign]
        elif len(self.ends) == 1:
            raise ModelError(f"cannot tell which way {spoken(slope)} turns a law with one end: give it a sign")
        else:
            lo, hi = (Min(*ends), Max(*ends)) if self.ends else (self.lo, self.hi)
        if self.kind == "normal":
            return replace(self, lo=lo, hi=hi, loc=shift + slope * self.loc, scale=stretch * self.scale)
        shape = self.shape.xreplace({u: (u - shift) / slope})
        return replace(self, weight=self.weight / stretch, lo=lo, hi=hi, shape=shape)

    def at_start(self, start: Expr) -> "Piece":
        """The piece of a velocity law for a point that starts here."""
        return self.with_values({x: start})

    def with_values(self, values: dict[Expr, Expr]) -> "Piece":
        return Piece(self.kind, *self.expressions.xreplace(values), singular=self.singular)  # type: ignore[misc]

    def balanced(self) -> "Piece":
        """The same density, with a shape that neither overflows nor underflows. It must be integrable."""
        if self.kind != "curve" or not self.is_numeric or self.shape.has(InverseFunction):
            return self
        log_mass = resolved(self.shape, u, self.lo, self.hi).log_mass
        if not _LARGEST_LOG_MASS < abs(log_mass) < math.inf:
            return self
        unit = sp.exp(round(log_mass))
        return replace(self, weight=self.weight * unit, shape=sp.powsimp(self.shape / unit, combine="exp"))

    @property
    def is_numeric(self) -> bool:
        """Whether its shape and range are free of symbols, x among them."""
        return not unknowns(self.lo, self.hi, self.loc, self.scale, self.shape) - {u}

    @property
    def expressions(self) -> Expr:
        return sp.Tuple(self.weight, self.lo, self.hi, self.loc, self.scale, self.shape)

    @property
    def parts_in_x(self) -> set[Expr]:
        """The largest parts of a velocity law that depend on x alone."""
        in_x, walk = set(), sp.preorder_traversal(self.expressions)
        for node in walk:
            if isinstance(node, sp.Expr) and not node.has(sp.Integral, u) and node.free_symbols == {x}:
                in_x |= {node} - {x}
                walk.skip()
        return in_x

    @property
    def depends_on_x(self) -> bool:
        return bool(self.expressions.has(x))


@lru_cache(maxsize=256)
def split(density: Expr, lo: Expr, hi: Expr) -> tuple[Piece, ...]:
    """A density in u as smooth pieces: cut at its kinks, with constants and Gaussians recognised."""
    if density.has(sp.DiracDelta):
        raise ModelError(f"the density {spoken(density)} holds a δ function: use Fixed, in a Mixture")
    kinks, unsolved = _kinks(density, lo, hi)
    ranges = pairwise([lo, *kinks, hi])
    branches = [(_branch(density, _between(left, right), unsolved), left, right) for left, right in ranges]
    return tuple(piece for branch, left, right in branches if branch != 0 for piece in _recognise(branch, left, right))


def _kinks(density: Expr, lo: Expr, hi: Expr) -> tuple[list[Expr], set[Expr]]:
    """The kinks in order, and the switches whose roots SymPy cannot list. Those stay in the curve."""
    if lo.free_symbols or hi.free_symbols:
        lo, hi = -sp.oo if lo.free_symbols else lo, sp.oo if hi.free_symbols else hi
    kinks, unsolved = set(), set()
    for switch in (switch for switch in switches(density) if switch.has(u)):
        if (slope := switch.diff(u)).is_number:
            root = -switch.xreplace({u: sp.S.Zero}) / slope
            kinks |= {root} if root.free_symbols or lo < root < hi else set()
            continue
        solve = partial(sp.solveset, switch, u, sp.Interval.open(lo, hi))
        roots = None if switch.has(InverseFunction, AppliedUndef) else quickly(solve)
        if roots == sp.EmptySet or isinstance(roots, sp.FiniteSet):
            kinks |= set(roots)
        else:
            unsolved.add(switch)
    try:
        return sorted(kinks), unsolved
    except TypeError:
        raise ModelError(f"cannot order the kinks {kinks} of a density: write it as a Mixture of laws") from None


def _between(left: Expr, right: Expr) -> Expr:
    if left.is_infinite:
        return sp.S.Zero if right.is_infinite else right - 1
    return left + 1 if right.is_infinite else (left + right) / 2


def _branch(density: Expr, probe: Expr, unsolved: set[Expr]) -> Expr:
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
    return density.replace(
        lambda node: isinstance(node, switching) and node.has(u) and not switches(node) & unsolved, choose
    )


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
    curve = Piece("curve", weight, lo, hi, shape=shape)
    if curve.is_numeric:
        require_non_negative(curve)
    return (replace(curve, singular=any(_is_singular_at(shape, end) for end in curve.ends)),)


def require_non_negative(curve: Piece) -> None:
    if curve.shape.has(InverseFunction):
        return
    if (place := place_of_fault(curve.shape, u, curve.lo, curve.hi)) is not None:
        value = curve.shape.evalf(20, subs={u: sp.Rational(place)})
        raise ModelError(
            f"the density {spoken(curve.shape)} is {value.n(3)} at u = {place:.6g}: it must be real and ≥ 0"
        )


def _is_singular_at(shape: Expr, end: Expr) -> bool:
    return any(
        base.has(u) and not base.has(InverseFunction) and sp.expand(base.xreplace({u: end})) == 0
        for base in singular_bases(shape)
    )


def _gaussian(term: Expr, lo: Expr, hi: Expr) -> Piece | None:
    height, bell = sp.powsimp(term).as_independent(u, as_Add=False)
    if not isinstance(bell, sp.exp) or height.is_positive is False or bell.has(InverseFunction, AppliedUndef):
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
