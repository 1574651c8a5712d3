"""What a chapter is made of."""

from typing import Any, NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter


class Equation(NamedTuple):
    latex: str


class Chapter(NamedTuple):
    stem: str
    title: str
    parts: list[str | Equation]


class _Printer(LatexPrinter):
    """Primes for z-derivatives, and no argument where it is only z or (X, t)."""

    def _print_Derivative(self, expr: Any) -> str:
        if isinstance(expr.expr, sp.core.function.AppliedUndef) and len(expr.expr.args) == 1:
            return "{" + self._print(expr.expr) + "}" + "'" * expr.derivative_count
        return str(super()._print_Derivative(expr))

    def _print_AppliedUndef(self, expr: Any, exp: str | None = None) -> str:
        if [str(argument) for argument in expr.args] not in (["z"], ["z(X)"]):
            return str(self._print_Function(expr, exp))
        name = self._print(sp.Symbol(expr.func.__name__))
        return name if exp is None else rf"\left({name}\right)^{{{exp}}}"


def equation(left: Any, right: Any = None) -> Equation:
    """`left = right`, or a SymPy equation alone."""
    return Equation(_Printer().doprint(left) if right is None else f"{left} = {_Printer().doprint(right)}")


def terms(left: str, parts: list[Any]) -> Equation:
    """A long sum, one term a line."""
    lines = [_Printer().doprint(part) for part in parts]
    signed = [line if line.startswith("-") or not k else f"+ {line}" for k, line in enumerate(lines)]
    return Equation(r"\begin{aligned}" + f"{left} = {{}} & " + r" \\ & ".join(signed) + r"\end{aligned}")
