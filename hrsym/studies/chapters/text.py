"""What a chapter is made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from hrsym.kernels.latex import Printer, aligned, rows_of, width
from hrsym.kernels.parts import Where, with_definitions, without_wrappers
from hrsym.kernels.tidy import tidy
from hrsym.kernels.types import Expr
from hrsym.studies.chapters.notation import is_defined

# The package's names for what the notation calls otherwise.
_NAMES = {
    "F^0": "F", "f^0": "W_0", "K^0": "M", "R^0": "Q", "rho": "q_0", "V_0": "v_0",
    **{f"{old}_{j}": f"{new}_{j}" for old, new in (("S", "Gamma"), ("T", "Lambda")) for j in range(1, 4)},
}  # fmt: skip
_ROOM = 64  # signs in a line, beside the equation's number


class Equation(NamedTuple):
    """Prose refers to it as [[label]]. One that `is_typed` is taken as given, and not derived."""

    latex: str
    label: str
    is_typed: bool


class Chapter(NamedTuple):
    stem: str
    title: str
    assumptions: str
    parts: list[str | Equation]


class _Printer(Printer):
    def __init__(self, names: dict[str, str], silent: Sequence[str]) -> None:
        super().__init__()
        self.names, self.unspoken = _NAMES | names, silent

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        name = self.names.get(symbol.name, symbol.name)
        if not is_defined(name.rstrip("'")):
            raise LookupError(f"the notation gives {name} no single meaning")
        return super()._print_Symbol(sp.Symbol(name.rstrip("'")), style) + "'" * name.count("'")

    def applied(self, name: str, order: int, places: Sequence[Expr], exp: str | None = None) -> str:
        is_silent = ", ".join(str(place).lstrip("_") for place in places) in self.unspoken
        return super().applied(name, order, () if is_silent else places, exp)


def equation(
    left: Any,
    right: Any,
    label: str = "",
    *,
    typed: bool = False,
    where: bool = False,
    flat: bool = False,
    silent: Sequence[str] = ("z", "z(X)"),
    names: dict[str, str] | None = None,
) -> Equation:
    """A side is an expression, or LaTeX between dollars. The left may be a name, and the right a list of terms.

    The terms get a line each, unless `flat`. `where` adds the definitions of the named parts, `silent` lists
    arguments to leave out, and `names` renames.
    """
    printer = _Printer(names or {}, silent)
    left = sp.Symbol(left) if isinstance(left, str) and not left.startswith("$") else left
    text = left[1:-1] if isinstance(left, str) else printer.doprint(left)
    room = _ROOM - width(text)
    if isinstance(right, str):
        return Equation(f"{text} = {right[1:-1]}", label, typed)
    terms, definitions = with_definitions(without_wrappers(sp.Tuple(*(right if isinstance(right, list) else [right]))))
    rows = rows_of(printer, text, terms[0], max(room, _ROOM * 0.7))
    for term in terms[1:]:
        first, *more = printer.lines(term, room)
        rows += [rf"&\quad {line}" for line in (first if first.startswith("-") else f"+ {first}", *more)]
    rows = [" ".join(rows).replace(r"&\quad ", "")] if flat else rows
    for definition in definitions if where else ():
        rows += rows_of(printer, printer.doprint(definition.lhs), definition.rhs, _ROOM - 5)
    return Equation(aligned(rows) if len(rows) > 1 else rows[0].replace("&= ", "= "), label, typed)


def by_powers(expr: Expr, variable: Expr) -> list[Expr]:
    """The terms, from the highest power down, each tidy."""
    formula = expr.formula if isinstance(expr, Where) else expr
    groups: dict[int, Expr] = {}
    for term in sp.Add.make_args(formula):
        coefficient, power = term.as_coeff_exponent(variable)
        groups[power] = groups.get(power, 0) + coefficient
    return [tidy(groups[power]) * variable**power for power in sorted(groups, reverse=True)]
