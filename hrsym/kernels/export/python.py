"""A program as Python that needs NumPy and SciPy alone."""

import builtins
import inspect
import keyword
import re
from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.numpy import SciPyPrinter

from hrsym.errors import ModelError
from hrsym.kernels.export import helpers
from hrsym.kernels.export.names import Names
from hrsym.kernels.export.routines import Program, Routine
from hrsym.kernels.types import Expr

_OURS = ("numpy", "scipy", "integral", "summed", "root", "each", "found", "Any", "Callable")
_RESERVED = {*keyword.kwlist, *dir(builtins), *_OURS}
_EACH = '''def each(helper, f, *arguments):
    """The helper for each element of these arrays."""
    return numpy.vectorize(lambda *one: helper(f, *map(numpy.float64, one)), otypes=[float])(*arguments)'''


class _Printer(SciPyPrinter):
    def __init__(self, program: Program) -> None:
        super().__init__({"strict": True})
        self.program = program

    def _print_Symbol(self, symbol: Expr) -> str:
        return self.program.symbol(symbol)

    _print_Dummy = _print_Indexed = _print_Symbol

    def _print_Integer(self, number: Expr) -> str:
        return str(number) if abs(number) < 2**53 else repr(float(number))

    def _print_Pi(self, number: Expr) -> str:
        return "numpy.pi"

    def _print_Exponential(self, e: Expr) -> str:
        return f"numpy.exp({self._print(e.args[0])})"

    def _print_re(self, e: Expr) -> str:
        return f"numpy.real({self._print(e.args[0])})"

    def _print_Piecewise(self, e: Expr) -> str:
        text = "numpy.nan"
        for value, condition in reversed(e.args):
            arm = self._print(value)
            text = arm if condition is sp.true else f"numpy.where({self._print(condition)}, {arm}, {text})"
        return text

    def _chained(self, function: str, e: Expr) -> str:
        first, *others = map(self._print, e.args)
        for other in others:
            first = f"numpy.{function}({first}, {other})"
        return str(first)

    def _print_And(self, e: Expr) -> str:
        return self._chained("logical_and", e)

    def _print_Or(self, e: Expr) -> str:
        return self._chained("logical_or", e)

    def _print_Max(self, e: Expr) -> str:
        return self._chained("maximum", e)

    def _print_Min(self, e: Expr) -> str:
        return self._chained("minimum", e)

    def _print_hyper(self, e: Expr) -> str:
        if e.ap or len(e.bq) != 1:
            return self._print_not_supported(e)
        return f"{self._module_format('scipy.special.hyp0f1')}({self._print(e.bq[0])}, {self._print(e.argument)})"

    def _print_Call(self, e: Expr) -> str:
        return f"{e.args[0].name}({self.stringify(e.args[1:], ', ')})"

    def _print_Over(self, e: Expr) -> str:
        return f"each({e.helper}, {e.routine}, {self.stringify([*e.bounds, *e.parameters], ', ')})"

    def _print_not_supported(self, e: Any) -> str:
        raise ModelError(f"SciPy has no {type(e).__name__}: use kernel")


def _body(routine: Routine, printer: _Printer) -> list[str]:
    return [f"{printer._print(symbol)} = {printer._print(value)}" for symbol, value in routine.steps]


def _defined(name: str, parameters: Sequence[str], lines: Sequence[str]) -> list[str]:
    return [f"def {name}({', '.join(parameters)}):", *(f"    {line}" if line else line for line in lines)]


def numpy_source(results: Sequence[Expr], shape: tuple[int, ...], variables: Sequence[Expr], name: str) -> str:
    """The inner functions stand inside the outer one, where they see the functions that its caller gives."""
    program = Program(results, variables, name, Names(_RESERVED, "_"))
    (*inner, outer), printer, lines = program.routines, _Printer(program), []
    for routine in inner:
        body = [*_body(routine, printer), f"return {printer._print(routine.results[0])}"]
        lines += [*_defined(routine.name, list(map(printer._print, routine.parameters)), body), ""]
    names, values = list(map(printer._print, variables)), ", ".join(map(printer._print, outer.results))
    lines += [*(f"{variable} = numpy.asarray({variable}) + 0.0" for variable in names), *_body(outer, printer)]
    lines.append(f"found = numpy.array(numpy.broadcast_arrays({', '.join([values, *names])})[:{len(outer.results)}])")
    lines.append(f"return found.reshape({shape} + found.shape[1:])" if shape else "return found[0]")
    parameters = [*names, *["*"] * bool(program.externals), *sorted(program.externals)]
    main = "\n".join(['@numpy.errstate(all="ignore")', *_defined(outer.name, parameters, lines)])
    used = [
        re.sub(r"  # noqa.*", "", inspect.getsource(getattr(helpers, helper))).strip()
        for helper in sorted(program.helpers)
    ]
    typing = "from collections.abc import Callable\nfrom typing import Any\n\n" * bool(used)
    head = f'"""Written by hrsym."""\n\n{typing}import numpy\nimport scipy'
    return "\n\n\n".join([head, *used, *[_EACH] * bool(used), main]) + "\n"
