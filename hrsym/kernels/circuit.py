"""Expressions as a list of a few kinds of operation, each done once. Floats, balls and enclosures all run on it."""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import log1p

from hrsym.errors import ModelError
from hrsym.kernels.nodes import NESTED
from hrsym.kernels.ramps import Meet, spelled_logarithm
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import holds, symbols_of

ELEMENTARY = ("exp", "expm1", "log", "log1p", "sin", "cos", "sinh", "cosh", "tanh", "atan", "erf", "erfc")
Spellings = dict[str, Callable[..., Expr]]  # by a function's name: the same function in other terms


def _by_sign(argument: Expr, *values: Any) -> Expr:
    below, at_zero, above = values
    return sp.Piecewise((above, argument > 0), (below, argument < 0), (at_zero, True), evaluate=False)


def _over(numerator: Expr, denominator: Expr) -> Expr:
    return sp.Mul(numerator, sp.Pow(denominator, -1, evaluate=False), evaluate=False)


SPELLINGS: Spellings = {
    "tan": lambda y: _over(sp.sin(y), sp.cos(y)),
    "cot": lambda y: _over(sp.cos(y), sp.sin(y)),
    "sec": lambda y: 1 / sp.cos(y),
    "csc": lambda y: 1 / sp.sin(y),
    "coth": lambda y: 1 / sp.tanh(y),
    "sech": lambda y: 1 / sp.cosh(y),
    "csch": lambda y: 1 / sp.sinh(y),
    "log": spelled_logarithm,
    "atanh": lambda y: (log1p(y) - log1p(-y)) / 2,
    "sinc": lambda y: sp.Piecewise((1, sp.Eq(y, 0)), (sp.sin(y) / y, True)),
    "factorial": lambda y: sp.gamma(y + 1, evaluate=False),
    "ceiling": lambda y: -sp.floor(-y, evaluate=False),
    "frac": lambda y: y - sp.floor(y),
    "Mod": lambda y, period: y - period * sp.floor(y / period, evaluate=False),
    "sign": lambda y: _by_sign(y, -1, 0, 1),
    "Heaviside": lambda y, at_zero=sp.S.Half: _by_sign(y, 0, at_zero, 1),
    "KroneckerDelta": lambda i, j, *_: sp.Piecewise((1, sp.Eq(i, j)), (0, True)),
    "SingularityFunction": lambda y, at, power: sp.Piecewise(((y - at) ** power, y >= at), (0, True)),
    "DiracDelta": lambda *_: sp.S.Zero,  # the public calls say that point masses are left out
    "UnevaluatedExpr": lambda y: y,
    "ITE": lambda condition, then, otherwise: (condition & then) | (~condition & otherwise),
    "Xor": lambda *conditions: sp.Xor(*conditions).to_nnf(),
    "Contains": lambda element, members: members.as_relational(element),
}


class Gate(NamedTuple):
    """An operation on earlier gates. `detail` is its symbol, number, exponent, relation or call."""

    op: str
    inputs: tuple[int, ...] = ()
    detail: Any = None
    expr: Expr = None


class Call(NamedTuple):
    """A special function, with a slot for each of its arguments."""

    template: Expr
    slots: tuple[Expr, ...]
    whole: tuple[bool, ...]  # which arguments are whole numbers
    bessel: int = 0  # the b, if it is ₀F₁(; b; y): a Bessel function of √y, without the root's branch point

    @property
    def name(self) -> str:
        return type(self.template).__name__


@lru_cache(maxsize=1 << 14)
def is_plain_number(expr: Expr) -> bool:
    return isinstance(expr, sp.Expr) and not symbols_of(expr) and not holds(expr, *NESTED)


class Circuit:
    """Integrals, sums and roots are single gates, named "nested". So is each number, if `folded`."""

    def __init__(self, exprs: Sequence[Expr], spellings: Spellings = SPELLINGS, folded: bool = True) -> None:
        self.gates: list[Gate] = []
        self._spellings, self._folded = spellings, folded
        self._known: dict[Expr, int] = {}
        self._shared: dict[tuple[Any, ...], int] = {}
        self.outputs = [self._lower(sp.sympify(expr)) for expr in exprs]
        self.nested = [gate.detail for gate in self.gates if gate.op == "nested"]
        self.has_clips = any(gate.op in ("min", "max", "abs") for gate in self.gates)
        self.is_complex = any(gate.op == "number" and gate.detail.has(sp.I) for gate in self.gates)

    def _gate(self, op: str, *inputs: int, detail: Any = None, expr: Expr = None) -> int:
        if (key := (op, inputs, detail)) not in self._shared:
            self._shared[key] = len(self.gates)
            self.gates.append(Gate(op, inputs, detail, expr))
        return self._shared[key]

    def _chain(self, op: str, operands: Sequence[Expr]) -> int:
        return reduce(lambda left, right: self._gate(op, left, right), map(self._lower, operands))

    def _lower(self, expr: Expr) -> int:
        if expr not in self._known:
            self._known[expr] = self._new(expr)
        return self._known[expr]

    def _new(self, e: Expr) -> int:
        name = type(e).__name__
        if e.is_Symbol:
            return self._gate("symbol", detail=e)
        if e is sp.true or e is sp.false:
            return self._gate("truth", detail=bool(e))
        if isinstance(e, sp.core.function.AppliedUndef):
            raise ModelError(f"{e!s:.80} has no numerical value: substitute a formula for it, and call .doit()")
        if is_plain_number(e) and (self._folded or not e.args or isinstance(e, sp.CRootOf)):
            return self._gate("number", detail=e)
        if name in self._spellings and (spelled := self._spellings[name](*e.args)) is not None:
            return self._lower(spelled)
        if isinstance(e, NESTED):
            return self._gate("nested", detail=e)
        if e.is_Relational:
            return self._gate("compare", self._difference(e.lhs, e.rhs), detail=e.rel_op, expr=e.lhs - e.rhs)
        if name in ("And", "Or", "Add"):
            return self._chain(name.lower(), e.args)
        if isinstance(e, Meet):
            return self._chain("meet", e.args)
        if name == "Not":
            return self._gate("not", self._lower(e.args[0]))
        if e.is_Mul:
            return self._product(e.args)
        if e.is_Pow:
            if e.exp.is_Rational:
                return self._gate("power", self._lower(e.base), detail=e.exp, expr=e.base)
            return self._gate("raise", *map(self._lower, e.args), detail=bool(e.exp.is_integer), expr=e.base)
        if isinstance(e, sp.Piecewise):
            return self._choice(e.args)
        if name in ("Min", "Max"):
            gates = map(self._lower, e.args)
            return reduce(lambda left, right: self._gate(name.lower(), left, right, expr=e), gates)
        if name in (*ELEMENTARY, "Abs", "floor"):
            return self._gate(name.lower(), self._lower(e.args[0]), expr=e.args[0])
        if not isinstance(e, sp.Function):
            raise ModelError(f"{e!s:.80} has no numerical value: call .doit() first")
        return self._special(e)

    def _difference(self, left: Expr, right: Expr) -> int:
        if right == 0:
            return self._lower(left)
        return self._gate("add", self._lower(left), self._gate("negate", self._lower(right)))

    def _product(self, factors: Sequence[Expr]) -> int:
        if factors[0] == -1:
            return self._gate("negate", self._product(factors[1:]))
        numbers = [factor for factor in factors if self._folded and is_plain_number(factor)]
        return self._chain("multiply", [sp.Mul(*numbers)] * bool(numbers) + [f for f in factors if f not in numbers])

    def _choice(self, arms: Sequence[Expr]) -> int:
        rest = self._lower(arms[-1].expr if arms[-1].cond == sp.true else sp.nan)
        for arm in reversed([arm for arm in arms if arm.cond != sp.true]):
            rest = self._gate("choose", self._lower(arm.cond), self._lower(arm.expr), rest)
        return rest

    def _special(self, e: Expr) -> int:
        arguments: list[Expr] = []

        def slot(argument: Expr) -> Expr:
            if isinstance(argument, sp.Tuple):
                return sp.Tuple(*map(slot, argument))
            arguments.append(argument)
            return sp.Symbol(f"slot{len(arguments) - 1}")

        template = sp.Basic.__new__(type(e), *map(slot, e.args))
        whole = tuple(bool(argument.is_integer) for argument in arguments)
        call = Call(template, sp.symbols(f"slot:{len(arguments)}"), whole)
        if isinstance(e, sp.hyper) and not e.ap and len(e.bq) == 1 and e.bq[0].is_Integer and e.bq[0] > 0:
            call = call._replace(bessel=int(e.bq[0]))
        return self._gate("special", *map(self._lower, arguments), detail=call, expr=e)
