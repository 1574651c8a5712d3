"""Expressions and laws from text. The text is parsed into a tree and only listed things are built: nothing runs."""

import ast
import inspect
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from hrsym import symbols
from hrsym.errors import ModelError, unknown
from hrsym.kernels.types import Expr
from hrsym.limits import within
from hrsym.model import laws
from hrsym.model.observables import Below, Observable, Position, Velocity

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")
_SMALL_BASE = 0.61  # the decades that `_decades` gives to 2 and 3, any allowed power of which is short enough
_NAMES = {"x": symbols.x, "v": symbols.v, "X": symbols.X, "pi": sp.pi, "π": sp.pi, "e": sp.E, "oo": sp.oo, "inf": sp.oo}
_FUNCTIONS = {
    name: getattr(sp, name)
    for name in [
        "exp",
        "log",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "atan",
        "erf",
        "erfc",
        "gamma",
        "sign",
        "Abs",
        "Min",
        "Max",
        "Heaviside",
        "Piecewise",
    ]
} | {"ln": sp.log, "abs": sp.Abs, "min": sp.Min, "max": sp.Max}
_LAWS = {name: getattr(laws, name) for name in ("Normal", "Uniform", "Maxwell", "Fixed", "Truncated", "Mixture", "Law")}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def number(text: str) -> Expr:
    """A decimal numeral, exactly. Fortran's 1.0D+00 is one."""
    numeral = text.replace("_", "").lower().replace("d", "e")
    if numeral.lstrip("+-") in ("inf", "nan"):
        return sp.sympify(float(numeral))
    if not re.fullmatch(NUMBER, numeral):
        raise ModelError(f"{text!r} is not a decimal number: write it as 0.5 or 5e-1")
    digits, _, exponent = numeral.partition("e")
    within("digits of a number", len(digits) + abs(float(exponent or 0)), "give a smaller number")
    return sp.Rational(numeral)


@dataclass(frozen=True)
class _Vocabulary:
    """What a text may name, beside the functions."""

    names: dict[str, Expr]
    makers: dict[str, Callable[..., Any]]
    of_makers: str  # what those make
    hint: str


def _finite_sum(term: Expr, limits: tuple[Expr, Expr, Expr]) -> Expr:
    index, first, last = limits
    if not (index.is_Symbol and first.is_Integer and last.is_Integer and first <= last):
        raise ModelError(f"{limits} is no range of a sum: give one as (i, 1, 10)")
    within("terms of a sum", int(last - first + 1) * max(1, len(term.atoms(Observable))), "sum over fewer rods")
    return sp.Add(*(term.subs(index, k) for k in range(first, last + 1)))


_OF_LAWS = _Vocabulary(_NAMES, _LAWS, "law", "use numbers, x, v and functions")
_OF_OBSERVABLES = _Vocabulary(
    {name: value for name, value in _NAMES.items() if value.is_number} | {"i": sp.Symbol("i", integer=True)},
    {"Below": Below, "Position": Position, "Velocity": Velocity, "Sum": _finite_sum},
    "observable",
    "use numbers, Below, Position and Velocity",
)


def parse(text: str, vocabulary: _Vocabulary = _OF_LAWS) -> Any:
    """A SymPy expression or a law. `^` is a power, and 1e5 an exact number.

    >>> parse("2^-1 * exp(-x^2) + 1e2")
    100 + exp(-x**2)/2
    """
    within("expression length", len(text), "shorten the expression")
    pieces = _QUOTED.split(text.strip())  # every second one is the name of a species
    pieces[::2] = [_in_python(piece) for piece in pieces[::2]]
    try:
        return _built(ast.parse(source := "".join(pieces), mode="eval").body, source, vocabulary, 1)
    except (SyntaxError, MemoryError, RecursionError):
        raise ModelError(
            f"cannot read {text!r:.80} as an expression: check the brackets, and write products with *"
        ) from None
    except ModelError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise ModelError(f"cannot make sense of {text!r:.80} ({error}): check each function's arguments") from None


def parse_observable(text: str) -> Any:
    """
    >>> parse_observable("Sum(Position(i, 0.5), (i, 1, 2)) / 2 - Below(1, 3, species='hot')")
    -Below(1, 3, species='hot') + Position(1, 0.5)/2 + Position(2, 0.5)/2
    """
    return parse(text, _OF_OBSERVABLES)


def _in_python(text: str) -> str:
    text = re.sub(r"\s+", " ", text.replace("^", "**").replace("−", "-"))
    return re.sub(r"(?<![\w.])((?:\d+\.?\d*|\.\d+))[dD]([+-]?\d)", r"\1e\2", text)


def _built(node: ast.expr, source: str, vocabulary: _Vocabulary, depth: int) -> Any:
    within("expression depth", depth, "flatten the expression")

    def built(child: ast.expr) -> Any:
        chained = isinstance(node, ast.BinOp) and child is node.left and not isinstance(node.op, ast.Pow)
        return _built(child, source, vocabulary, depth + (not chained))

    def argument(child: ast.expr, of: str) -> Any:
        """Text stays text, and goes nowhere but to a species: SymPy would run it."""
        is_species = of == "Below" and isinstance(child, ast.Constant) and isinstance(child.value, str)
        return ast.literal_eval(child) if is_species else built(child)

    match node:
        case ast.Constant(value=True):
            return sp.true
        case ast.Constant(value=int() | float()):
            return number(ast.get_source_segment(source, node) or "")
        case ast.Name(id=name):
            if name not in vocabulary.names:
                raise unknown("name", name, vocabulary.names)
            return vocabulary.names[name]
        case ast.Tuple(elts=items):
            return tuple(map(built, items))
        case ast.List(elts=items):
            return list(map(built, items))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], built(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _applied(_OPERATORS[type(op)], built(left), built(right))
        case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in _OPERATORS for op in ops):
            sides = [built(side) for side in (left, *others)]
            return sp.And(*(_applied(_OPERATORS[type(op)], *sides[k : k + 2]) for k, op in enumerate(ops)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
            named = {str(keyword.arg): argument(keyword.value, name) for keyword in keywords}
            return _called(name, [argument(one, name) for one in arguments], named, vocabulary)
    raise ModelError(f"{ast.get_source_segment(source, node)!r:.80} is not allowed in an expression: {vocabulary.hint}")


def _called(name: str, arguments: list[Any], keywords: dict[str, Any], vocabulary: _Vocabulary) -> Any:
    if maker := vocabulary.makers.get(name):
        allowed = list(inspect.signature(maker).parameters)
        for keyword in set(keywords) - set(allowed):
            raise unknown(f"argument of {name}", keyword, allowed)
        try:
            inspect.signature(maker).bind(*arguments, **keywords)
        except TypeError as error:
            raise ModelError(f"{name} takes the arguments {', '.join(allowed)}: {error}") from None
        return maker(*arguments, **keywords)
    if name not in _FUNCTIONS:
        raise unknown(f"function or {vocabulary.of_makers}", name, [*vocabulary.makers, *_FUNCTIONS])
    if keywords:
        raise ModelError(f"{name} takes no named arguments: leave out the names")
    return sp.Piecewise(*arguments) if name == "Piecewise" else _applied(_FUNCTIONS[name], *arguments)


def _decades(value: Expr) -> float:
    sizes = (max(abs(r.p), r.q).bit_length() * math.log10(2) for r in value.atoms(sp.Rational))
    own = abs(float(sp.log(abs(value), 10).n(3))) if value.is_number and value.is_finite and value.is_nonzero else 0.0
    return max(own, *sizes, 0.0)


def _applied(function: Any, *arguments: Any) -> Expr:
    """The function's value, unless it would be too large to compute. That is checked beforehand."""
    if not arguments or not all(isinstance(argument, sp.Expr) for argument in arguments):
        raise TypeError("arithmetic needs numbers")
    last = arguments[-1].as_coeff_Add()[0] if not arguments[-1].is_number else arguments[-1]
    magnitude = abs(float(last.n(3))) if last.is_finite and last.is_real else 0.0
    if function is operator.pow:
        within("exponent", magnitude, "give a smaller power")
        within("digits of a number", magnitude * (_decades(arguments[0]) - _SMALL_BASE), "give a smaller power")
    elif function in (sp.exp, sp.sinh, sp.cosh, sp.gamma):
        within("exponent", magnitude, "give a smaller argument")
        for logarithm in (term for term in sp.Add.make_args(arguments[-1]) if term.has(sp.log)):
            within("exponent", abs(logarithm.as_coeff_Mul()[0]), "give a smaller power")
    result = function(*arguments)
    if isinstance(result, sp.Expr):
        within("digits of a number", _decades(result), "give a smaller number")
        for power in result.atoms(sp.Pow):
            within("exponent", abs(power.exp) if power.exp.is_Rational else 0, "give a smaller power")
    return result
