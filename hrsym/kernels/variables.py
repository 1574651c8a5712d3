"""Bound and inner variables. They are Dummies, so that no user's symbol is one, and the same ones in every run."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import chain, count
from typing import Any

import sympy as sp

from hrsym.kernels.types import Expr

_FIRST_INDEX, _FIRST_STAND_IN = 1000, 100_000  # SymPy counts its own Dummies from 10⁶ or more
_OVER_RANGES = (sp.Integral, sp.Sum, sp.Product)
_WHOLE_NAMES, _REAL_NAMES = ("j", "m", "l"), ("y", "xi", "eta", "zeta")


def inner(name: str, level: int = 0, **assumptions: bool) -> Expr:
    return sp.Dummy(name, dummy_index=_FIRST_INDEX + level, **(assumptions or {"real": True}))


def stand_in(name: str, number: int, **assumptions: bool) -> Expr:
    return sp.Dummy(name, dummy_index=_FIRST_STAND_IN + number, **assumptions)


def fresh(name: str, *exprs: Expr) -> Expr:
    """A real variable that is neither free nor bound in these expressions."""
    levels = (dummy.dummy_index - _FIRST_INDEX for dummy in sp.Tuple(*exprs).atoms(sp.Dummy) if dummy.name == name)
    return inner(name, 1 + max((level for level in levels if level < _FIRST_STAND_IN - _FIRST_INDEX), default=0))


@lru_cache(maxsize=1 << 14)
def symbols_of(expr: Expr) -> frozenset[Expr]:
    """The free symbols. SymPy finds them by rebuilding each integral."""
    if isinstance(expr, _OVER_RANGES):
        inside = symbols_of(expr.function)
        for variable, *ends in expr.limits:
            inside = (inside - {variable}).union(*map(symbols_of, ends))
        return inside
    if not expr.args or isinstance(expr, sp.CRootOf | sp.Subs | sp.Indexed):
        return frozenset(expr.free_symbols)
    inside = frozenset().union(*map(symbols_of, expr.args))
    return inside - set(expr.variables) if isinstance(expr, sp.Lambda) else inside


@lru_cache(maxsize=1 << 16)
def holds(expr: Expr, *kinds: Any) -> bool:
    """SymPy's `has`, which looks at a repeated part only once."""
    return isinstance(expr, kinds) or any(holds(argument, *kinds) for argument in expr.args)


def replaced(expr: Expr, kinds: tuple[type, ...], change: Callable[[Expr], Expr]) -> Expr:
    """SymPy's `replace`, which changes a repeated part only once."""

    @cache
    def visit(e: Expr) -> Expr:
        if not holds(e, *kinds):
            return e
        arguments = [visit(argument) for argument in e.args]
        e = e if all(new is old for new, old in zip(arguments, e.args)) else rebuilt(e, arguments)
        return change(e) if isinstance(e, kinds) else e

    return visit(expr)


@lru_cache(maxsize=1 << 16)
def _shared(node: Expr) -> Expr:
    """Equal nodes as one object. SymPy compares two copies leaf by leaf, however often a part repeats."""
    return node


def spoken(expr: Expr) -> Expr:
    """For a message: a Dummy prints with an underscore."""
    return expr.xreplace({dummy: sp.Symbol(dummy.name) for dummy in expr.atoms(sp.Dummy)})


def rebuilt(node: Expr, arguments: list[Expr]) -> Expr:
    """The node with new arguments. SymPy's own sums and integrals would lift a Piecewise out, variable and all."""
    if not isinstance(node, _OVER_RANGES):
        return _shared(node.func(*arguments))
    made = sp.Expr.__new__(type(node), *arguments)
    made.is_commutative = True
    return _shared(made)


@lru_cache(maxsize=1 << 14)
def _depth(expr: Expr) -> int:
    """How many bound variables lie within each other."""
    bound_here = len(expr.variables) if isinstance(expr, (*_OVER_RANGES, sp.Lambda)) else 0
    return bound_here + max(map(_depth, expr.args), default=0)


def _renamed(variable: Expr, level: int, taken: set[str]) -> Expr:
    others = _WHOLE_NAMES if variable.is_integer else _REAL_NAMES
    names = chain([variable.name], others, (f"{others[0]}_{k}" for k in count(1)))
    kept = {key: True for key in ("integer", "positive") if variable.assumptions0.get(key)}
    return inner(next(name for name in names if name not in taken), level, **kept)


def rebound(expr: Expr, replacements: dict[Expr, Expr] | None = None) -> Expr:
    """The expression with free symbols replaced, and each bound variable named by its depth.

    No bound variable is then equal to one around it, or prints like a symbol beside it.
    """

    def visit(e: Expr, names: dict[Expr, Expr]) -> Expr:
        return within(e, frozenset((old, names[old]) for old in symbols_of(e) & names.keys()))

    @cache
    def within(e: Expr, pairs: frozenset[tuple[Expr, Expr]]) -> Expr:
        names = dict(pairs)
        if not e.args or e in names:
            return names.get(e, e)
        by = dict.fromkeys(e.variables) if isinstance(e, sp.Derivative) else ()
        if moved := [variable for variable in by if not names.get(variable, variable)._diff_wrt]:
            still = {old: new for old, new in names.items() if old not in moved}
            return sp.Subs(visit(e, still), moved, [names[y] for y in moved])
        if isinstance(e, sp.Subs):
            return sp.Subs(visit(e.expr, names), e.variables, visit(e.point, names))
        if not isinstance(e, (*_OVER_RANGES, sp.Lambda)):
            return rebuilt(e, [visit(argument, names) for argument in e.args])
        taken, level = {str(names.get(symbol, symbol)).lstrip("_") for symbol in symbols_of(e)}, _depth(e)
        if isinstance(e, sp.Lambda):
            for k, variable in enumerate(e.variables):
                names[variable] = _renamed(variable, level - k, taken)
                taken.add(names[variable].name)
            return sp.Lambda(tuple(names[variable] for variable in e.variables), visit(e.expr, names))
        limits: list[Expr] = []
        for k, (variable, *ends) in enumerate(reversed(e.limits)):
            ends = [visit(end, names) for end in ends]
            names[variable] = _renamed(variable, level - k, taken) if ends else names.get(variable, variable)
            taken.add(names[variable].name)
            limits.insert(0, sp.Tuple(names[variable], *ends))
        return rebuilt(e, [visit(e.function, names), *limits])

    return visit(expr, replacements or {})
