"""Named parts of a formula, and the formula that shows them in a "where" list."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, PoleError
from sympy.core.symbol import Str
from sympy.printing.pretty.stringpict import prettyForm, stringPict
from sympy.printing.str import StrPrinter

from hrsym.kernels.latex import Printer, typeset
from hrsym.kernels.nodes import NESTED, InverseFunction, erfc, without_deltas
from hrsym.kernels.ordinary import Ordinary
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import fresh, holds, rebound, rebuilt, replaced, symbols_of

_SHORTEST_NAMED = 8  # nodes; anything shorter reads better as it is


class _Folded(Ordinary, sp.Function):
    """Stands for what `unfolded` makes of it."""

    is_commutative = True

    @property
    def free_symbols(self) -> set[Expr]:
        return set(symbols_of(self))

    def doit(self, **hints: Any) -> Expr:
        @cache
        def done(e: Expr) -> Expr:  # SymPy would do each copy of a part again
            if isinstance(e, sp.Add | sp.Mul | sp.Pow):
                return e.func(*map(done, e.args))
            return e.doit(**hints)

        return done(rebound(unfolded(self)))

    def _eval_subs(self, old: Expr, new: Expr) -> Expr:
        """SymPy would search each copy of a part."""
        if isinstance(old, sp.Symbol) and not holds(self, sp.Derivative, sp.Subs):
            return rebound(self, {old: new})
        return super()._eval_subs(old, new)

    def _eval_expand_basic(self, **hints: Any) -> Expr:
        return rebound(unfolded(self))

    def _eval_nseries(self, symbol: Expr, n: int, logx: Expr = None, cdir: int = 0) -> Expr:
        try:
            return super()._eval_nseries(symbol, n, logx, cdir)
        except PoleError:
            if self.has(*NESTED):
                raise
            return unfolded(self)._eval_nseries(symbol, n, logx, cdir)

    def _plain_code(self, printer: Any) -> str:
        return f"({printer._print(rebound(unfolded(self)).replace(sp.Subs, _carried_out))})"


def _carried_out(*arguments: Expr) -> Expr:
    return sp.Subs(*arguments).doit()


class Part(_Folded):
    """Part(name, Lambda((y, ...), f), k, place, ...): the k-th y-derivative of f at that place.

    It holds its own definition, so it means the same wherever it is moved.
    """

    is_real = True
    is_number = False  # or SymPy would evaluate it whenever it wonders about a sign
    name = property(lambda self: self.args[0].name)
    definition = property(lambda self: self.args[1])
    order = property(lambda self: int(self.args[2]))
    places = property(lambda self: self.args[3:])

    @property
    def opened(self) -> Expr:
        """Its definition at its place. Inner parts keep their names."""
        body, places = derivative_of(self.definition, self.order), dict(zip(self.definition.variables, self.places))
        return rebound(body, places) if holds(body, sp.Derivative) else body.xreplace(places)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        """By a parameter, it is a new part, with that symbol as an index."""
        if any(symbol in symbols_of(place) for place in self.places[1:]):
            return self.opened.diff(symbol)
        total, (variables, body) = sp.S.Zero, self.definition.args
        if symbol in symbols_of(self.definition) and (change := without_deltas(body.diff(symbol))) != 0:
            total = Part(Str(f"{self.name}_{symbol.name}"), sp.Lambda(variables, change), *self.args[2:])
        if self.places and symbol in symbols_of(self.places[0]):
            total += Part(*self.args[:2], self.order + 1, *self.places) * self.places[0].diff(symbol)
        return total

    def _shown(self) -> Expr:
        name = self.name + "'" * self.order if self.order < 4 else f"{self.name}^({self.order})"
        return sp.Function(name)(*self.places) if self.places else sp.Symbol(name)

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self._shown()))

    def _pretty(self, printer: Any) -> Any:
        return printer._print(self._shown())

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        ours = printer if isinstance(printer, Printer) else Printer()
        return str(ours.applied(self.name, self.order, self.places, exp))


@lru_cache(maxsize=4096)
def derivative_of(definition: Expr, order: int) -> Expr:
    """Away from the jumps."""
    if not order:
        return definition.expr
    return without_deltas(derivative_of(definition, order - 1).diff(definition.variables[0]))


@lru_cache(maxsize=1 << 16)
def written_length(expr: Expr) -> int:
    """About how many signs it takes to write. A part or a root counts as its name."""
    if isinstance(expr, Part | InverseFunction):
        return 1 + sum(map(written_length, expr.places)) if isinstance(expr, Part) else 1
    return 1 + sum(map(written_length, expr.args))


def named(name: str, expr: Expr, *variables: Expr) -> Expr:
    """The expression as a named function of these variables, unless it is short or holds a δ function."""
    if (
        (written_length(expr) < _SHORTEST_NAMED and not expr.has(sp.Integral))
        or isinstance(expr, Part)
        or expr.has(sp.DiracDelta)
    ):
        return expr
    expr = expr.replace(sp.erfc, erfc)  # SymPy's would turn into 2 − erfc at some places, and lose its tail
    bound = tuple(fresh(variable.name, expr) for variable in variables)
    return Part(Str(name), sp.Lambda(bound, expr.xreplace(dict(zip(variables, bound)))), 0, *variables)


class Where(_Folded):
    """Where(formula, (name, Lambda), ...): the formula itself, which prints with the definitions of its parts.

    Each pair says what an undefined function of that name means.
    """

    formula = property(lambda self: self.args[0])
    is_number = property(lambda self: not symbols_of(self) and self._has_values())

    @classmethod
    def eval(cls, formula: Expr, *meanings: Expr) -> Expr:
        return None if meanings or holds(formula, Part, InverseFunction) else formula

    @property
    def opened(self) -> Expr:
        formula = self.formula
        for name, meaning in self.args[1:]:
            formula = formula.replace(sp.Function(name.name), meaning)
        return formula.replace(sp.Derivative, sp.diff).replace(sp.Subs, _at_point) if self.args[1:] else formula

    def _has_values(self) -> bool:
        meant = {name.name for name, _ in self.args[1:]}
        undefined = self.atoms(AppliedUndef) if holds(self, AppliedUndef) else ()
        return not holds(self, sp.DiracDelta) and all(function.name in meant for function in undefined)

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(self.opened.diff(symbol))

    def _eval_simplify(self, **options: Any) -> Expr:
        """Of the formula alone. Its parts are taken for symbols."""
        slots = {node: sp.Dummy(real=True) for node in outermost(self.formula, (Part, *NESTED, sp.Derivative, sp.Subs))}
        simpler = sp.simplify(self.formula.xreplace(slots), **options)
        return Where(simpler.xreplace({slot: node for node, slot in slots.items()}), *self.args[1:])

    def listed(self) -> tuple[Expr, list[Expr]]:
        """The formula, and the equations for its names."""
        meant = []
        for name, meaning in self.args[1:]:
            left, right = sp.Function(name.name)(*meaning.variables), meaning.expr
            if isinstance(right, InverseFunction):
                left, right = right.args[0](left), right.args[1]
            meant.append(sp.Eq(left, right, evaluate=False))
        (formula, *meant), definitions = with_definitions(sp.Tuple(self.formula, *meant))
        return formula, [*meant, *definitions]

    def _sympystr(self, printer: Any) -> str:
        formula, definitions = self.listed()
        plain = _StrPrinter(printer._settings)
        lines = (f"{plain.doprint(equation.lhs)} = {plain.doprint(equation.rhs)}" for equation in definitions)
        return f"Where({', '.join([plain.doprint(formula), *lines])})"

    def _pretty(self, printer: Any) -> Any:
        formula, definitions = self.listed()
        blocks = [str(printer._print(formula)), "where", *(str(printer._print(equation)) for equation in definitions)]
        lines = "\n\n".join(blocks).splitlines()
        block = stringPict("\n".join(line.ljust(max(map(len, lines))) for line in lines), len(lines) // 2)
        return prettyForm(*block.parens())

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = typeset(*self.listed())
        return text if printer._print_level == 1 else rf"\left[{text}\right]" + (f"^{{{exp}}}" if exp else "")


class _StrPrinter(StrPrinter):
    def _print_Dummy(self, variable: Expr) -> str:
        return str(variable.name)


def _at_point(expr: Expr, variables: Expr, point: Expr) -> Expr:
    return expr.subs(list(zip(variables, point)))


def outermost(expr: Expr, kinds: tuple[type, ...]) -> list[Expr]:
    """The distinct nodes of these kinds that lie in no other, in a fixed order."""
    nodes: dict[Expr, None] = {}
    seen = set()

    def visit(e: Expr) -> None:
        if isinstance(e, kinds):
            nodes[e] = None
        elif e not in seen:
            seen.add(e)
            for argument in e.args:
                visit(argument)

    visit(expr)
    return list(nodes)


def with_definitions(formula: Expr) -> tuple[Expr, list[Expr]]:
    """The formula with each root named too, and an equation for each name, outer ones first."""
    roots: dict[tuple[Expr, ...], str] = {}
    definitions: dict[tuple[Expr, ...], Expr] = {}
    everywhere = formula.atoms(InverseFunction)

    def is_alone(root: Expr) -> bool:
        values = {other.args[1] for other in everywhere if other.args[0] == root.args[0]}
        return len(values) == 1 and symbols_of(root) <= symbols_of(formula)

    def symbol_for(root: Expr, value: Expr) -> Expr:
        function, _, *ends = root.args
        name = f"{function.variables[0].name}_star"
        others = sum(other.startswith(name) for other in roots.values())
        name = roots.setdefault((function, *ends), name + str(others + 1) * bool(others))
        return sp.Symbol(name, real=True) if is_alone(root) else sp.Function(name, real=True)(value)

    def shown(e: Expr) -> Expr:
        if isinstance(e, Where):
            return shown(e.opened)
        if isinstance(e, Part):
            pending.append(e)
            return Part(*e.args[:3], *map(shown, e.places))
        if isinstance(e, InverseFunction):
            pending.append(e)
            return symbol_for(e, shown(e.args[1]))
        if isinstance(e, sp.Equality):
            return sp.Eq(*map(shown, e.args), evaluate=False)
        return rebuilt(e, [shown(argument) for argument in e.args]) if e.args and holds(e, Part, InverseFunction) else e

    def equations(node: Expr) -> Iterator[tuple[tuple[Expr, ...], Expr, Expr]]:
        if isinstance(node, Part) and (key := node.args[:2]) not in definitions:
            yield key, Part(*key, 0, *node.definition.variables), shown(node.definition.expr)
        elif isinstance(node, InverseFunction) and (key := (node.args[0], *node.args[2:])) not in definitions:
            value = shown(node.args[1]) if is_alone(node) else fresh("y", node)
            yield key, shown(key[0].expr).xreplace({key[0].variables[0]: symbol_for(node, value)}), value

    pending: list[Expr] = []
    body = shown(formula)
    for node in pending:
        definitions |= {key: sp.Eq(left, right, evaluate=False) for key, left, right in equations(node)}
    return body, list(definitions.values())


@lru_cache(maxsize=1 << 14)
def unfolded(expr: Expr) -> Expr:
    """With every name replaced by its definition."""
    if isinstance(expr, Part | Where):
        return unfolded(expr.opened)
    arguments = [unfolded(argument) for argument in expr.args]
    return expr if all(new is old for new, old in zip(arguments, expr.args)) else rebuilt(expr, arguments)


def without_wrappers(expr: Expr) -> Expr:
    """The formula of each Where, with its parts still named."""
    return replaced(expr, (Where,), lambda node: node.opened)
