"""Where an expression may fail to be smooth in a variable, as far as its formula shows."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, product

import sympy as sp

from hrsym.kernels.nodes import Integral
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of

_MOST_BRANCHES = 32
_LONGEST_FACTORED, _HIGHEST_FACTORED = 30, 4  # operations, and the degree


@lru_cache(maxsize=4096)
def linear_branches(e: Expr, y: Expr) -> frozenset[Expr] | None:
    """The linear functions of y that a piecewise linear expression follows, or None if it is not one."""
    if e == y or y not in symbols_of(e):
        return frozenset([e])
    if not (e.is_Add or e.is_Mul or isinstance(e, sp.Min | sp.Max | sp.Abs)):
        return None
    if e.is_Mul and sum(y in symbols_of(factor) for factor in e.args) > 1:
        return None
    operands = [lines for argument in e.args if (lines := linear_branches(argument, y))]
    if len(operands) < len(e.args):
        return None
    if isinstance(e, sp.Abs):
        return operands[0] | {-branch for branch in operands[0]}
    if isinstance(e, sp.Min | sp.Max):
        return frozenset().union(*operands)
    branches = frozenset(e.func(*choice) for choice in product(*operands))
    return branches if len(branches) <= _MOST_BRANCHES else None


def switches(e: Expr) -> set[Expr]:
    """Expressions whose sign chooses a branch."""
    gaps = {node.args[0] for node in e.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    gaps |= {node.lhs - node.rhs for node in e.atoms(sp.core.relational.Relational)}
    gaps |= {left - right for node in e.atoms(sp.Min, sp.Max) for left, right in combinations(node.args, 2)}
    return gaps.union(*(meetings(*integral) for integral in _integrals(e)))


def _integrals(e: Expr) -> Iterator[tuple[Expr, Expr, Expr, Expr]]:
    """The integrand, variable and limits of each definite integral."""
    for node in e.atoms(sp.Integral):
        for depth, limit in enumerate(node.limits):
            if len(limit) == 3:
                yield Integral(node.function, *node.limits[:depth]) if depth else node.function, *limit


@lru_cache(maxsize=4096)
def meetings(e: Expr, y: Expr, lo: Expr, hi: Expr) -> frozenset[Expr]:
    """The switches of ∫ e dy from lo to hi. Each vanishes where a breakpoint of e reaches another, or a limit."""
    inner, outer = breakpoints(e, y), symbols_of(e) - {y}
    places = [place for place in inner | alternatives(lo) | alternatives(hi) if not place.is_infinite]
    gaps = {tidied(point - other) for point in inner for other in places}
    gaps |= {tidied(switch.xreplace({y: place})) for switch in curved_switches(e, y) or () for place in places}
    gaps |= {switch for switch in switches(e) if symbols_of(switch) <= outer}
    return frozenset(_signless(gap) for gap in gaps if symbols_of(gap) and not gap.has(sp.zoo, sp.nan, sp.I))


def _signless(e: Expr) -> Expr:
    return -e if e.could_extract_minus_sign() else e


def has_inner_kinks(e: Expr) -> bool:
    """Whether a staircase, a sum or an integral in it can change its formula at places that no switch shows."""
    if e.has(sp.floor, sp.ceiling, sp.frac, sp.Mod):
        return True
    in_sums = any(
        symbols_of(switch) - symbols_of(node) for node in e.atoms(sp.Sum) for switch in switches(node.function)
    )
    return in_sums or any(curved_switches(inner, y) != set() for inner, y, _, _ in _integrals(e))


def curved_switches(e: Expr, y: Expr) -> set[Expr] | None:
    """The switches that are not linear in y, each smooth. None if some cannot be written so."""
    gaps = {gap.as_content_primitive()[1] for switch in switches(e) for gap in unclipped(switch)}
    curved = {gap for gap in gaps if symbols_of(gap) <= symbols_of(e) | {y} and not linear_branches(gap, y)}
    not_smooth = (sp.Abs, sp.Min, sp.Max, sp.Piecewise, sp.floor, sp.Integral, sp.Sum)
    if any(gap.has(*not_smooth) for gap in curved):
        return None
    return set(map(_signless, curved))


def _clips(e: Expr, y: Expr) -> list[Expr]:
    clips = (node for node in sp.preorder_traversal(e) if isinstance(node, sp.Min | sp.Max | sp.Abs))
    return [clip for clip in clips if y is None or y in symbols_of(clip)]


def _rivals(clip: Expr) -> tuple[Expr, Expr]:
    first, *others = clip.args
    return first, -first if isinstance(clip, sp.Abs) else others[0] if len(others) == 1 else clip.func(*others)


def unclipped(e: Expr, y: Expr = None) -> set[Expr]:
    """The expression with each choice of its Min, Max and Abs, or of those that hold y, unless there are too many."""
    if not (clips := _clips(e, y)) or 2 ** len(set(clips)) > _MOST_BRANCHES:
        return {e}
    return set().union(*(unclipped(e.xreplace({clips[0]: choice}), y) for choice in _rivals(clips[0])))


def cases_of_a_clip(e: Expr, y: Expr) -> list[tuple[Expr, Expr]]:
    """The expression with either choice of its first Min, Max or Abs that holds y, each with its condition."""
    first, second = _rivals(clip := _clips(e, y)[0])
    lead = second - first if isinstance(clip, sp.Min) else first - second
    return [(e.xreplace({clip: first}), lead > 0), (e.xreplace({clip: second}), lead <= 0)]


def singular_bases(e: Expr) -> set[Expr]:
    """Expressions at whose zeros there is a root, a pole or a logarithm."""
    bases = {power.base for power in e.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)}
    return bases | {node.args[0] for node in e.atoms(sp.log)}


def linear_root(line: Expr, y: Expr) -> Expr:
    """None if the line is level."""
    return None if (slope := line.diff(y)) == 0 else tidied(-line.xreplace({y: sp.S.Zero}) / slope)


def _factors(switch: Expr, y: Expr) -> list[Expr]:
    """Of a short polynomial with parameters, such as (y − a)² − b². Anything else stays whole."""
    if symbols_of(switch) <= {y} or linear_branches(switch, y) or sp.count_ops(switch) > _LONGEST_FACTORED:
        return [switch]
    if not switch.is_polynomial(y) or sp.degree(switch, y) > _HIGHEST_FACTORED:
        return [switch]
    return [factor.as_base_exp()[0] for factor in sp.Mul.make_args(factored(switch))]


def breakpoints(e: Expr, y: Expr) -> set[Expr]:
    """The y at which a linear switch, or the base of a root, a pole or a logarithm, vanishes."""
    points, visible = set(), symbols_of(e) | {y}
    for critical in {factor for switch in switches(e) for factor in _factors(switch, y)} | singular_bases(e):
        if y not in symbols_of(critical) or not symbols_of(critical) <= visible:
            continue
        points |= {linear_root(branch, y) for branch in linear_branches(critical, y) or ()} - {None}
        if symbols_of(critical) == {y} and critical.is_polynomial(y):
            points |= _roots_of_a_quadratic(critical, y)
    return points


def _roots_of_a_quadratic(polynomial: Expr, y: Expr) -> set[Expr]:
    """The real ones. SymPy's polynomials would take a coefficient exp(119/100) for the 119th power of another."""
    if not polynomial.has(sp.exp):
        return {root for root in sp.roots(polynomial, y) if root.is_real} if sp.degree(polynomial, y) == 2 else set()
    level, slope, bend = (polynomial.diff(y, k).xreplace({y: sp.S.Zero}) for k in range(3))
    if bend == 0 or polynomial.diff(y, 3) != 0 or not (square := slope**2 - 2 * bend * level).is_nonnegative:
        return set()
    return {(-slope + sign * sp.sqrt(square)) / bend for sign in (1, -1)}


def factored(e: Expr) -> Expr:
    """With functions as atoms. SymPy would take exp(10⁹·y) for a polynomial of that degree in exp(y)."""
    slots = {node: sp.Dummy(real=True) for node in sorted(e.atoms(sp.Function, sp.Integral), key=sp.default_sort_key)}
    return sp.factor(e.xreplace(slots)).xreplace({slot: node for node, slot in slots.items()})


def collected(e: Expr, y: Expr) -> Expr:
    """Each linear sum with y written once, since an enclosure of y − y is as wide as two of y."""

    def repeats(node: Expr) -> bool:
        if not node.is_Add or sum(y in symbols_of(term) for term in node.args) < 2:
            return False
        return linear_branches(node, y) == {node}

    return e.xreplace(
        {node: factored(node.diff(y)) * y + node.xreplace({y: sp.S.Zero}) for node in e.atoms(sp.Add) if repeats(node)}
    )


def tidied(place: Expr) -> Expr:
    """One spelling for places that are equal as polynomials."""
    return place if place.is_Atom or place.has(sp.Function, sp.Integral, sp.Sum) else sp.factor_terms(sp.expand(place))


def alternatives(limit: Expr) -> set[Expr]:
    """What a limit that is clipped by Min and Max can equal."""
    return set(map(tidied, _leaves(limit)))


def _leaves(e: Expr) -> set[Expr]:
    return set().union(*map(_leaves, e.args)) if isinstance(e, sp.Min | sp.Max) else {e}
