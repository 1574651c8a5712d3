"""A derived expression as the user gets it: tidy, with its own variables, and in named parts if it is long."""

from functools import cache, lru_cache
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from hrsym.kernels import nodes
from hrsym.kernels.nodes import InverseFunction
from hrsym.kernels.parts import Part, Where, unfolded, without_wrappers, written_length
from hrsym.kernels.tidy import tidy
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import rebound, rebuilt, symbols_of

_ALWAYS_PLAIN, _LONGEST_PLAIN = 125, 170  # nodes: about two lines of print. Between them the shorter form wins.
_LONGEST_TIDIED = 3000


@lru_cache(maxsize=1 << 14)
def _unfolded_size(e: Expr) -> int:
    """Counted no further than it matters, since a part's derivatives cost time."""
    if isinstance(e, Part):
        whole = _unfolded_size(e.definition.expr) * 2**e.order
        return whole if whole > _LONGEST_TIDIED else _unfolded_size(e.opened)
    total = 1
    for argument in e.args:
        if (total := total + _unfolded_size(argument)) > _LONGEST_TIDIED:
            break
    return total


def _tidied(expr: Expr) -> Expr:
    """The formula and each of its definitions, where they are short enough."""

    @cache
    def visit(e: Expr) -> Expr:
        if isinstance(e, Part):
            variables, body = e.definition.args
            return Part(e.args[0], sp.Lambda(variables, whole(body)), e.order, *map(whole, e.places))
        return rebuilt(e, [visit(argument) for argument in e.args]) if e.args and e.has(Part) else e

    def whole(e: Expr) -> Expr:
        return tidy(visit(e)) if written_length(e) <= _LONGEST_TIDIED else visit(e)

    return whole(expr)


def _in_shortest_form(expr: Expr) -> Expr:
    """Names stay in a general formula, whose laws are undefined functions, and beside a root, which has one."""
    if isinstance(expr, sp.Equality):
        return sp.Eq(*map(_in_shortest_form, expr.args), evaluate=False)
    is_general = any(part.definition.has(AppliedUndef) for part in expr.atoms(Part))
    if expr.has(Part) and not (is_general or expr.has(InverseFunction) or _unfolded_size(expr) > _LONGEST_TIDIED):
        plain = tidy(rebound(unfolded(expr)))
        named = sum(written_length(part.definition) for part in expr.atoms(Part)) + written_length(expr)
        if written_length(plain) <= min(_LONGEST_PLAIN, max(_ALWAYS_PLAIN, named)):
            return plain
    return _tidied(expr)


def with_distinct_names(expr: Expr) -> Expr:
    """No two parts, and no part and symbol, then print alike."""
    taken = {str(symbol) for symbol in symbols_of(expr)} | {function.name for function in expr.atoms(AppliedUndef)}
    names: dict[Expr, str] = {}

    @cache
    def visit(e: Expr) -> Expr:
        if not e.args or not e.has(Part):
            return e
        arguments = [visit(argument) for argument in e.args]
        if isinstance(e, Part):
            if (key := e.args[:2]) not in names:
                numbered = (f"{e.name}_{k}" for k in count(2))
                names[key] = next(name for name in numbered if name not in taken) if e.name in taken else e.name
                taken.add(names[key])
            arguments[0] = Str(names[key])
        return rebuilt(e, arguments)

    return visit(expr)


def _in_sympys_classes(expr: Expr) -> Expr:
    @cache
    def visit(e: Expr) -> Expr:
        if not e.args:
            return e
        if isinstance(e, Part):
            return Part(*e.args[:3], *map(visit, e.places))
        arguments = [visit(argument) for argument in e.args]
        if isinstance(e, nodes.Max | nodes.Min):
            return (sp.Max if isinstance(e, sp.Max) else sp.Min)(*arguments)
        if isinstance(e, sp.erfc):
            return (nodes.erfc if arguments[0].could_extract_minus_sign() else sp.erfc)(*arguments)
        return e._reduced() if isinstance(e := rebuilt(e, arguments), InverseFunction) else e

    return visit(expr)


def polished(expr: Expr, replacements: dict[Expr, Expr] | None = None) -> Expr:
    """`finished`, without the Where around it."""
    shortest = _in_shortest_form(rebound(without_wrappers(sp.sympify(expr))))
    return with_distinct_names(_in_sympys_classes(rebound(shortest, replacements)))


def finished(expr: Expr, replacements: dict[Expr, Expr] | None = None) -> Expr:
    """With these free symbols replaced at the end, so that their assumptions serve until then."""
    formula = polished(expr, replacements)
    return formula if isinstance(formula, InverseFunction) and not formula.has(Part) else Where(formula)
