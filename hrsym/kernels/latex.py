"""LaTeX as it stands in a paper. It needs amsmath alone, and renders on GitHub."""

import math
import re
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from hrsym.kernels.types import Expr

_LINE = 66  # signs, of a sum that is broken into lines
_BROKEN_FUNCTIONS = {"exp": r"\exp", "log": r"\log", "re": r"\mathrm{Re}"}
_OPEN = (sp.Integral, sp.Sum, sp.Product, sp.Piecewise)
_WIDTHS = {
    **dict.fromkeys((r"\left", r"\right", r"\mathrm", r"\mathop", r"\mathcal", r"\mathbf", r"\bar", r"\,"), 0.0),
    **dict.fromkeys(("+", "-", "=", r"\int", r"\sum", r"\sqrt"), 2.0),
    **dict.fromkeys((r"\exp", r"\log", r"\sin", r"\cos", r"\min", r"\max"), 3.0),
}
_SCRIPT_WIDTH = 0.7  # of a sign in an index or an exponent
_LONGEST_EXPONENT = 14  # signs: from here on e^y is written exp(y)
_LONG_SUM = 20  # signs: a longer bracket follows the other factors
_LEAD_WIDTH = 5  # signs, left for the Σ, ∫ or exp before a bracket
_OPEN_RANK = 4  # in a product, of what reaches to the right


def _is_negative(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _in_order(terms: Sequence[Expr]) -> list[Expr]:
    """1 − p and z + a n, but s − 1 and n + 1. A polynomial keeps its falling powers."""
    terms = list(terms)
    is_polynomial = len(terms) > 2 and any(f.is_Pow and f.exp.is_positive for t in terms for f in sp.Mul.make_args(t))
    if terms[-1].is_Rational and terms[-1] > 0 and not terms[0].is_integer and not is_polynomial:
        terms.insert(0, terms.pop())
    elif len(terms) == 2 and not terms[1].is_Rational and not any(map(_is_negative, terms)):
        terms.sort(key=lambda term: term.is_Mul or (isinstance(term, sp.Derivative) and term.expr.is_Mul))
    first = next((term for term in terms if not _is_negative(term)), terms[0])
    return [first, *(term for term in terms if term is not first)]


def width(latex: str) -> float:
    """About how many signs wide it prints."""
    tokens = iter(re.findall(r"\\[a-zA-Z]+|\\.|\S", latex))

    def of(token: str) -> float:
        if token == "{":
            return sum(map(of, iter(lambda: next(tokens, "}"), "}")))
        if token in (r"\frac", r"\binom"):
            return 1 + max(of(next(tokens)), of(next(tokens)))
        if token in "^_":
            return _SCRIPT_WIDTH * of(next(tokens))
        return _WIDTHS.get(token, 1.0)

    return sum(map(of, tokens))


class Printer(LatexPrinter):
    """`silent` holds arguments that go without saying, such as (z,)."""

    def __init__(self, silent: Sequence[tuple[Expr, ...]] = ()) -> None:
        super().__init__({"imaginary_unit": "ri"})
        self.silent = silent
        self._printed: dict[Expr, str] = {}

    def _print(self, e: Any, **options: Any) -> str:
        """Each level prints its parts to measure them, which without a memory takes exponential time."""
        if options or not isinstance(e, sp.Basic):
            return str(super()._print(e, **options))
        if e not in self._printed:
            self._printed[e] = super()._print(e)
        return self._printed[e]

    def doprint(self, expr: Expr) -> str:
        return re.sub(r"\\operatorname(\{[^{}]*\})", r"\\mathop{\\mathrm\1}", super().doprint(expr))

    def width(self, e: Expr) -> float:
        return width(self._print(e))

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        """A word in an index is upright, and "star" is one."""
        text = re.sub(r"_\{star(\d*)\}", r"_{*\1}", str(super()._print_Symbol(symbol, style)))
        return re.sub(r"_\{([a-z]{3,}|[A-Z]{2,})\}", r"_{\\mathrm{\1}}", text)

    def applied(self, name: str, order: int, places: Sequence[Expr], exp: str | None = None) -> str:
        """A named function, or its derivative by primes. An upper index stays apart from primes and powers."""
        text = self._print(sp.Symbol(name))
        if order:
            text = (f"{{{text}}}" if "^" in text else text) + ("'" * order if order < 4 else f"^{{({order})}}")
        arguments = rf"\left({', '.join(map(self._print, places))}\right)"
        arguments = "" if not places or tuple(places) in self.silent else f"{{{arguments}}}"
        if exp is None:
            return str(text + arguments)
        is_bare = not arguments and ("^" in text or order)
        return rf"\left({text}\right)^{{{exp}}}" if is_bare else f"{text}{arguments}^{{{exp}}}"

    def _print_AppliedUndef(self, e: Expr, exp: str | None = None) -> str:
        return self.applied(e.name, 0, e.args, exp)

    def _print_Function(self, e: Expr, exp: str | None = None) -> str:
        if isinstance(e, AppliedUndef):
            return self._print_AppliedUndef(e, exp)
        return str(super()._print_Function(e, exp))

    def _primed(self, e: Expr) -> tuple[str, int, Sequence[Expr]] | None:
        derivative = e.expr if isinstance(e, sp.Subs) else e
        if not (isinstance(derivative, sp.Derivative) and isinstance(function := derivative.expr, AppliedUndef)):
            return None
        if function.args != tuple(dict.fromkeys(derivative.variables)) or len(function.args) > 1:
            return None
        return function.name, int(derivative.derivative_count), e.point if isinstance(e, sp.Subs) else function.args

    def _print_Derivative(self, e: Expr) -> str:
        if primed := self._primed(e):
            return self.applied(*primed)
        partials = (rf"\partial_{{{self._print(y)}}}" + (f"^{{{k}}}" if k != 1 else "") for y, k in e.variable_count)
        inside = self._print(e.expr)
        return " ".join([*partials, inside if isinstance(e.expr, AppliedUndef) else rf"\left[{inside}\right]"])

    def _print_Subs(self, e: Expr) -> str:
        return self.applied(*primed) if (primed := self._primed(e)) else str(super()._print_Subs(e))

    def _print_Pow(self, e: Expr) -> str:
        if e.exp.is_Integer and e.exp > 0 and (primed := self._primed(e.base)):
            return self.applied(*primed, str(e.exp))
        if isinstance(e.base, _OPEN) and not e.exp.is_negative and e.exp != sp.S.Half:
            return rf"\left({self._print(e.base)}\right)^{{{self._print(e.exp)}}}"
        if (exponent := e.exp).is_Rational and exponent.q > 1 and exponent.p > 1:
            base = self._print(e.base)
            return (base if e.base.is_Symbol and "^" not in base else rf"\left({base}\right)") + f"^{{{exponent}}}"
        return str(super()._print_Pow(e))

    def _print_ExpBase(self, e: Expr, exp: str | None = None) -> str:
        """A long exponent, or one with a fraction, is too small to read as one."""
        exponent = self._print(e.args[0])
        if r"\frac" not in exponent and width(exponent) < _LONGEST_EXPONENT:
            return str(super()._print_ExpBase(e, exp))
        return rf"\exp{{\left({exponent}\right)}}" + (f"^{{{exp}}}" if exp else "")

    def _print_binomial(self, e: Expr, exp: str | None = None) -> str:
        return rf"\binom{{{self._print(e.args[0])}}}{{{self._print(e.args[1])}}}" + (f"^{{{exp}}}" if exp else "")

    def _print_Add(self, e: Expr, order: Any = None) -> str:
        return " ".join(self.terms(e))

    def terms(self, total: Expr) -> list[str]:
        """Each with its sign."""
        texts: list[str] = []
        for term in _in_order(total.as_ordered_terms()):
            text = self._print(-term if _is_negative(term) else term)
            text = rf"\left({text}\right)" if term.is_Add or (-term).is_Add else text
            texts.append(f"- {text}" if _is_negative(term) else f"+ {text}" if texts else text)
        return texts

    def _print_Mul(self, e: Expr) -> str:
        """Roots are gathered, as in 1/√(2πT). Sums, integrals and tall factors follow the fraction."""
        scale, rest = e.as_coeff_Mul()
        factors = [f for f in sp.Mul.make_args(rest) if f != 1]
        if not scale.is_Rational or any(f.is_Number for f in factors):
            return str(super()._print_Mul(e))
        roots = [f for f in factors if f.is_Pow and abs(f.exp) == sp.S.Half and f.exp.is_Rational]
        above, below = ([f.base for f in roots if f.exp * side > 0] for side in (1, -1))
        for number in [base for base in above if base.is_Integer and scale.q % base == 0]:
            above.remove(number)
            below, scale = [number, *below], scale * number
        ordered = sp.Mul(*(f for f in factors if f not in roots), evaluate=False).as_ordered_factors()
        top = [f for f in ordered if not (f.is_Pow and f.exp.is_Rational and f.exp < 0) and f != 1]
        bottom = [sp.Pow(f.base, -f.exp, evaluate=f.exp == -1) for f in ordered if f not in top and f != 1]
        late = [f for f in top if self._is_tall(f)]
        sign = "- " if scale < 0 else ""
        if not (bottom or below or scale.q > 1):
            return sign + self._product(abs(scale.p), top, above, alone=False)
        numerator = self._product(abs(scale.p), [f for f in top if f not in late], above, alone=True)
        fraction = rf"\frac{{{numerator}}}{{{self._product(scale.q, bottom, below, alone=True)}}}"
        return sign + fraction + (" " + self._product(1, late, [], alone=False) if late else "")

    def _is_tall(self, factor: Expr) -> bool:
        return bool(re.search(r"\\(frac|int|sum|prod|begin|binom)(?![a-z])", self._print(factor)))

    def _product(self, number: int, factors: list[Expr], radicands: list[Expr], alone: bool) -> str:
        """`alone` above or below a bar, a single sum needs no brackets."""

        def rank(factor: Expr) -> float:
            """Symbols, with the time last; then roots, brackets and functions; then what reaches to the right."""
            if (base := factor.as_base_exp()[0]).is_Atom and base is not sp.E:
                return 0.5 * (str(base) == "t")
            return _OPEN_RANK if isinstance(factor, _OPEN) else 2 + (factor.is_Add and self.width(factor) > _LONG_SUM)

        texts = [(-1.0, str(number))] * (number != 1)
        if radicands:
            inside = self._product(1, sorted(radicands, key=lambda base: not base.is_number), [], alone=True)
            texts.append((1, rf"\sqrt{{{inside}}}"))
        factors = sorted(factors, key=rank)
        for k, factor in enumerate(factors):
            is_last, text = k == len(factors) - 1, self._print(factor)
            is_single = alone and len(factors) == 1 and not texts
            needs_brackets = (factor.is_Add and not is_single) or (rank(factor) == _OPEN_RANK and not is_last)
            texts.append((rank(factor), rf"\left({text}\right)" if needs_brackets else text))
        words = [text for _, text in sorted(texts, key=lambda pair: pair[0])]
        spaced = (w + r"\," if w.startswith(r"\sqrt") or w.endswith("!") else w for w in words[:-1])
        joined = " ".join([*spaced, *words[-1:]]) or "1"
        return re.sub(r"^(\d+) (?=\d)", r"\1 \\cdot ", joined)

    def _print_Integral(self, e: Expr) -> str:
        """As physicists write it, with the differential first."""
        signs = []
        for variable, *ends in reversed(e.limits):
            limits = "".join(f"{script}{{{self._print(end)}}}" for script, end in zip("_^"[-len(ends) :], ends))
            signs.append(rf"\int{limits} d{self._print(variable)}")
        inside = self._print(e.function)
        return " ".join(signs) + (rf" \left({inside}\right)" if e.function.is_Add else rf"\, {inside}")

    def _print_Piecewise(self, e: Expr) -> str:
        """A value that is zero otherwise goes with an indicator."""
        if len(e.args) == 2 and e.args[1] == (0, True):
            value, condition = e.args[0]
            indicator = rf"\mathbf{{1}}{{\left[{self._print(condition)}\right]}}"
            text = self._print(value)
            if value == 1:
                return indicator
            bracketed = value.is_Add or _is_negative(value)
            return rf"{indicator} \left({text}\right)" if bracketed else rf"{indicator}\, {text}"
        return str(super()._print_Piecewise(e))

    def lines(self, e: Expr, room: float = _LINE) -> list[str]:
        """The expression, broken between terms if it is long. A common factor opens a bracket over the lines."""
        if self.width(e) <= room:
            return [self.doprint(e)]
        inner_room = room - _LEAD_WIDTH
        if isinstance(e, sp.Sum) and len(e.limits) == 1 and len(inside := self.lines(e.function, inner_room)) > 1:
            index, lo, hi = map(self.doprint, e.limits[0])
            return _bracketed(rf"\sum_{{{index}={lo}}}^{{{hi}}}", inside)
        if isinstance(e, sp.Integral) and len(inside := self.lines(e.function, inner_room)) > 1:
            return _bracketed(self.doprint(e.func(1, *e.limits)).removesuffix(r"\, 1"), inside)
        if (lead := _BROKEN_FUNCTIONS.get(type(e).__name__)) and len(inside := self.lines(e.args[0], inner_room)) > 1:
            return _bracketed(lead, inside)
        if e.is_Add and (common := math.gcd(*(term.as_coeff_Mul(rational=True)[0].q for term in e.args))) > 1:
            return _bracketed(rf"\frac{{1}}{{{common}}}", self.lines(e * common, room - 3))
        sums = [factor for factor in sp.Mul.make_args(e) if factor.is_Add]
        if e.is_Mul and sums and self.width(longest := max(sums, key=self.width)) > room / 2:
            others = sp.Mul(*(factor for factor in e.args if factor is not longest))
            if len(inside := self.lines(longest, max(room - self.width(others), room / 2))) > 1:
                *before, last = self.lines(others, room)
                last = rf"\left({last}\right)" if others.is_Add and not before else last
                if not (before and others.is_Add) and not any(isinstance(f, _OPEN) for f in sp.Mul.make_args(others)):
                    return [*before, *_bracketed("-" if others == -1 else last, inside)]
        if not e.is_Add:
            return self._product_lines(e, room)
        lines, used = list[str](), room
        for k, term in enumerate(_in_order(e.as_ordered_terms())):
            first, *more = self.lines(-term if _is_negative(term) else term, room)
            signed = f"- {first}" if _is_negative(term) else f"+ {first}" if k else first
            if more or used + width(signed) > room:
                lines, used = [*lines, signed, *more], room if more else width(signed)
            else:
                lines[-1], used = f"{lines[-1]} {signed}", used + width(signed)
        return lines

    def _product_lines(self, e: Expr, room: float) -> list[str]:
        """The first line has the numbers, the symbols and the denominator. A sum or an integral comes last."""
        if isinstance(e, sp.Piecewise) and len(e.args) == 2 and e.args[1] == (0, True) and e.args[0].expr != 1:
            indicator = self.doprint(sp.Piecewise((1, e.args[0].cond), (0, True)))
            return [indicator, *_bracketed(r"\times", self.lines(e.args[0].expr, room - _LEAD_WIDTH))]
        late = [f for f in sp.Mul.make_args(e) if f.args and not f.is_number and not (f.is_Pow and f.exp.is_negative)]
        if not e.is_Mul or not late:
            return [self.doprint(e)]
        groups = [[factor for factor in e.args if factor not in late]]
        for factor in sorted(late, key=lambda factor: (isinstance(factor, _OPEN), sp.default_sort_key(factor))):
            if sum(map(self.width, [*groups[-1], factor])) > room:
                groups.append([])
            groups[-1].append(factor)
        rows: list[str] = []
        groups = [group for group in groups if group]
        for k, factors in enumerate(groups):
            group = factors[0] if len(factors) == 1 else sp.Mul(*factors, evaluate=False)
            lines = self.lines(group, room) if len(factors) == 1 else [self.doprint(group)]
            is_open = group.is_Add or (isinstance(group, _OPEN) and k + 1 < len(groups))
            first, *more = _bracketed("", lines) if is_open else lines
            rows += [r"\times " * bool(k) + first, *more]
        return rows


def _bracketed(lead: str, lines: list[str]) -> list[str]:
    if len(lines) == 1:
        return [rf"{lead} \left[{lines[0]}\right]"]
    return [rf"{lead} \Bigg[ {lines[0]}", *(rf"\quad {line}" for line in lines[1:-1]), rf"\quad {lines[-1]} \Bigg]"]


def aligned(rows: Sequence[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def rows_of(printer: Printer, left: str, right: Expr, room: float = _LINE) -> list[str]:
    is_plain = isinstance(right, sp.Expr) and not right.is_Matrix
    first, *more = printer.lines(right, room) if is_plain else [printer.doprint(right)]
    return [f"{left} &= {first}" if left else f"& {first}", *(rf"&\quad {line}" for line in more)]


def where_rows(printer: Printer, definitions: Sequence[Expr]) -> list[str]:
    """Flush left, since the equation of a root may have a long left side."""
    rows = [row for equation in definitions for row in rows_of(printer, printer.doprint(equation.lhs), equation.rhs)]
    rows = [r"&\quad " + (row.replace(" &= ", " = ") if " &= " in row else rf"\quad {row[1:]}") for row in rows]
    return [r"& \text{where}", *rows] if rows else []


def typeset(formula: Expr, definitions: Sequence[Expr] = ()) -> str:
    """A formula and its "where" list, in lines that fit a page."""
    printer = Printer()
    if isinstance(formula, sp.Equality):
        left, right = printer.lines(formula.lhs), printer.lines(formula.rhs)
        is_short = len(left + right) == 2 and width(left[0] + right[0]) < _LINE
        rows = (
            [f"& {left[0]} = {right[0]}"]
            if is_short
            else [f"& {line}" for line in (*left, f"= {right[0]}", *right[1:])]
        )
    else:
        rows = rows_of(printer, "", formula)
    rows += where_rows(printer, definitions)
    return aligned(rows) if len(rows) > 1 else rows[0].removeprefix("& ")
