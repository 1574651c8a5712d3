"""A program as C99."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import sympy as sp
from sympy.printing.c import C99CodePrinter, reserved_words, reserved_words_c99

from hrsym.errors import ModelError
from hrsym.kernels.export.names import Names
from hrsym.kernels.export.routines import Program, Routine
from hrsym.kernels.nodes import is_complex
from hrsym.kernels.types import Expr

_LIBRARY = """I complex exp expm1 log log1p pow sqrt cbrt erf erfc fabs fmin fmax floor ceil sin cos tan sinh cosh tanh
    asin acos atan atan2 asinh acosh atanh lgamma tgamma gamma creal cimag conj j0 j1 jn y0 y1 yn nan round main signgam
    M_PI M_E M_SQRT2 M_LN2 M_LN10 M_PI_2 M_PI_4 M_SQRT1_2 NAN INFINITY
    integral gauss_rule summed endless_sum root routine out given"""
_RESERVED = {*reserved_words, *reserved_words_c99, *_LIBRARY.split()}


class _Printer(C99CodePrinter):
    """Every number is a double, so that no division is one of integers."""

    printmethod = None

    def __init__(self, program: Program) -> None:
        super().__init__({"math_macros": {}, "strict": True, "user_functions": {"Exponential": "exp"}})
        self.program = program

    def _print_Symbol(self, symbol: Expr) -> str:
        return self.program.symbol(symbol)

    _print_Dummy = _print_Indexed = _print_Symbol

    def _print_Integer(self, number: Expr) -> str:
        return f"{number}.0" if abs(number) < 10**16 else self._print_Rational(number)

    def _print_Rational(self, number: Expr) -> str:
        return f"{number.p}.0/{number.q}.0" if max(abs(number.p), number.q) < 10**15 else repr(float(number))

    def _print_NumberSymbol(self, number: Expr) -> str:
        return repr(float(number))

    _print_Pi = _print_Exp1 = _print_EulerGamma = _print_NumberSymbol

    def _print_ImaginaryUnit(self, number: Expr) -> str:
        return "I"

    def _print_re(self, e: Expr) -> str:
        return f"creal({self._print(e.args[0])})"

    def _print_Piecewise(self, e: Expr) -> str:
        text = "NAN"
        for value, condition in reversed(e.args):
            text = (
                self._print(value)
                if condition is sp.true
                else f"{self._print(condition)} ? {self._print(value)} : {text}"
            )
        return f"({text})"

    def _print_Call(self, e: Expr) -> str:
        return f"{e.args[0].name}({self.stringify(e.args[1:], ', ')})"

    def _print_Over(self, e: Expr) -> str:
        given = f"(const double[]){{{self.stringify(e.parameters, ', ') or 0}}}"
        return f"{e.helper}({e.routine}, {self.stringify(e.bounds, ', ')}, {given})"

    def _print_not_supported(self, e: Any) -> str:
        raise ModelError(f"C has no {type(e).__name__}: export it to numpy, or use kernel")


def _function(routine: Routine, printer: _Printer, is_last: bool, is_array: bool) -> str:
    complex_symbols = set[Expr]()

    def kind(e: Expr) -> str:
        if isinstance(e, sp.logic.boolalg.Boolean) and not e.is_Symbol:
            return "int"
        return "double complex" if is_complex(e, complex_symbols) else "double"

    names, lines = list(map(printer._print, routine.parameters)), []
    parameters = [f"double {name}" for name in names[: 1 if routine.looped else None]]
    if routine.looped:
        parameters.append("const double *given")
        lines += [f"const double {name} = given[{k}];" for k, name in enumerate(names[1:])]
    for symbol, value in routine.steps:
        lines.append(f"const {kind(value)} {printer._print(symbol)} = {printer._print(value)};")
        complex_symbols |= {symbol} if "complex" in kind(value) else set()
    result = max(map(kind, routine.results), key=len)
    if is_last and is_array:
        lines += [f"out[{k}] = {printer._print(value)};" for k, value in enumerate(routine.results)]
        result, parameters = "void", [*parameters, f"{result} out[{len(routine.results)}]"]
    else:
        lines.append(f"return {printer._print(routine.results[0])};")
    head = f"{'static ' * (not is_last)}{result} {routine.name}({', '.join(parameters) or 'void'})"
    return "\n".join([head, "{", *(f"    {line}" for line in lines), "}"])


def c_source(results: Sequence[Expr], shape: tuple[int, ...], variables: Sequence[Expr], name: str) -> str:
    program = Program(results, variables, name, Names(_RESERVED, "_"))
    printer = _Printer(program)
    _, *sections = files(__package__).joinpath("helpers.c").read_text(encoding="utf-8").split("//: ")
    helpers = [
        text.strip() for title, text in (section.split("\n", 1) for section in sections) if title in program.helpers
    ]
    functions = [
        _function(routine, printer, routine is program.routines[-1], bool(shape)) for routine in program.routines
    ]
    externals = [
        f"double {name}({', '.join(['double'] * count)});" for name, count in sorted(program.externals.items())
    ]
    blocks = [
        "/* Written by hrsym. It is C99: link it with -lm. */\n#include <tgmath.h>",
        *["/* Yours to define. */\n" + "\n".join(externals)] * bool(externals),
        *["typedef double (*routine)(double, const double *);"] * bool(helpers),
    ]
    return "\n\n".join([*blocks, *helpers, *functions]) + "\n"
