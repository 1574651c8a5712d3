"""Where an expression may fail to be smooth in a variable, as far as its formula shows."""

from functools import lru_cache
from itertools import combinations, product

import sympy as sp

from hrsym.kernels.circuit import symbols_of
from hrsym.kernels.types import Expr

_MOST_BRANCHES = 32


@lru_cache(maxsize=4096)
def linear_branches(e: Expr, y: Expr) -> frozenset[Expr] | None:
    """The linear functions of y that a piecewise linear expression follows, or None if it is not one."""
    if e == y or y not in symbols_of(e):
        return frozenset([e])
    if not (e.is_Add or e.is_Mul or isinstance(e, sp.Min | sp.Max | sp.Abs)):
        return None
    if e.is_Mul and sum(y in symbols_of(factor) for factor in e.args) > 1:
        return None
    parts = [part for argument in e.args if (part := linear_branches(argument, y))]
    if len(parts) < len(e.args):
        return None
    if isinstance(e, sp.Abs):
        return parts[0] | {-branch for branch in parts[0]}
    if isinstance(e, sp.Min | sp.Max):
        return frozenset().union(*parts)
    found = frozenset(e.func(*choice) for choice in product(*parts))
    return found if len(found) <= _MOST_BRANCHES else None


def switches(e: Expr) -> set[Expr]:
    """Expressions whose sign chooses a branch."""
    found = {node.args[0] for node in e.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    found |= {node.lhs - node.rhs for node in e.atoms(sp.core.relational.Relational)}
    return found | {left - right for node in e.atoms(sp.Min, sp.Max) for left, right in combinations(node.args, 2)}


def curved_switches(e: Expr, y: Expr) -> set[Expr] | None:
    """The switches that are not linear in y, each smooth. None if some cannot be written so."""
    sides = [(node.args[0], sp.S.Zero) for node in e.atoms(sp.Abs, sp.sign, sp.Heaviside)]
    sides += [node.args for node in e.atoms(sp.core.relational.Relational)]
    sides += [pair for node in e.atoms(sp.Min, sp.Max) for pair in combinations(node.args, 2)]
    gaps = {gap.as_content_primitive()[1] for left, right in sides for gap in _unclipped(left - right)}
    curved = {gap for gap in gaps if symbols_of(gap) <= symbols_of(e) | {y} and not linear_branches(gap, y)}
    rough = (sp.Abs, sp.Min, sp.Max, sp.Piecewise, sp.floor, sp.Integral, sp.Sum)
    if any(gap.has(*rough) for gap in curved):
        return None
    return {-gap if gap.could_extract_minus_sign() else gap for gap in curved}


def _unclipped(e: Expr) -> set[Expr]:
    """The expression with each choice that its Min and Max can make, unless there are too many."""
    clips = [node for node in sp.preorder_traversal(e) if isinstance(node, sp.Min | sp.Max)]
    if not clips or 2 ** len(set(clips)) > _MOST_BRANCHES:
        return {e}
    return set().union(*(_unclipped(e.xreplace({clips[0]: choice})) for choice in clips[0].args))


def singular_bases(e: Expr) -> set[Expr]:
    """Expressions at whose zeros there is a root, a pole or a logarithm."""
    bases = {power.base for power in e.atoms(sp.Pow) if not (power.exp.is_Integer and power.exp > 0)}
    return bases | {node.args[0] for node in e.atoms(sp.log)}


def breakpoints(e: Expr, y: Expr) -> set[Expr]:
    """The y at which a linear switch, or the base of a root, a pole or a logarithm, vanishes."""
    found, visible = set(), symbols_of(e) | {y}
    for critical in switches(e) | singular_bases(e):
        if y not in symbols_of(critical) or not symbols_of(critical) <= visible:
            continue
        for branch in linear_branches(critical, y) or ():
            if (slope := branch.diff(y)) != 0:
                found.add(tidied(-branch.xreplace({y: sp.S.Zero}) / slope))
        if symbols_of(critical) == {y} and critical.is_polynomial(y) and sp.degree(critical, y) == 2:
            found |= {root for root in sp.roots(critical, y) if root.is_real}
    return found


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
