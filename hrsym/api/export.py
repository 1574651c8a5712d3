"""A result as text for a paper or for another program."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.formulas import as_function_of
from hrsym.errors import ModelError, unknown
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.export.c import c_source
from hrsym.kernels.export.mathematica import mathematica_source
from hrsym.kernels.export.python import numpy_source
from hrsym.kernels.finish import with_distinct_names
from hrsym.kernels.latex import Printer, aligned, rows_of, typeset, where_rows
from hrsym.kernels.parts import Where, with_definitions
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.turns import in_turn
from hrsym.model.values import exact
from hrsym.symbolic.series import Series

_SOURCES = {"mathematica": mathematica_source, "c": c_source, "numpy": numpy_source}


def _entries(result: Any) -> Array:
    """A result's expressions or equations, in its shape."""
    given = np.array(result.tolist() if isinstance(result, sp.MatrixBase) else result, object)
    checked = np.frompyfunc(
        lambda entry: entry if isinstance(entry, sp.Equality) else exact(entry, "result", infinite=True), 1, 1
    )
    if not given.size:
        raise ModelError(f"result = {result!r} is empty: give an expression")
    return np.array(checked(given), object)


def _latex(result: Any) -> str:
    if isinstance(result, Series):
        return result.latex()
    entries = _entries(result)
    if not entries.ndim:
        only = result if isinstance(result, sp.Basic) else entries[()]
        return typeset(*(only.listed() if isinstance(only, Where) else with_definitions(with_distinct_names(only))))
    formulas, definitions = with_definitions(with_distinct_names(sp.Tuple(*entries.flat)))
    printer = Printer()
    if entries.ndim == 2:
        return typeset(sp.ImmutableMatrix(*entries.shape, list(formulas)), definitions)
    labels = [rf"\text{{{field}}}" for field in getattr(result, "_fields", ())] or [""] * len(formulas)
    rows = [row for label, formula in zip(labels, formulas) for row in rows_of(printer, label, formula)]
    return aligned([*rows, *where_rows(printer, definitions)])


@in_turn
def export(
    result: Expr | sp.Basic | sp.MatrixBase | Sequence[Expr] | Series, language: str, *variables: Expr, name: str = "f"
) -> str:
    r"""A result $e(y_1, y_2, \dots)$ as LaTeX, or as code that needs nothing of hrsym.

    Args:
        result: An expression, an equation, a matrix, a list or a `Series`.
        language: `"latex"`, `"mathematica"`, `"c"` or `"numpy"`.
        *variables: The symbols that the function takes, in order. In C and NumPy the default is all, by the alphabet.
        name: That of the function.

    Returns:
        The text.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> from hrsym.symbols import X, a
        >>> print(hr.export(sp.exp(-(X**2) / 2) / (1 - a), "latex"))
        \frac{1}{1 - a} \exp{\left(- \frac{X^{2}}{2}\right)}
    """
    if (key := str(language).lower()) == "latex":
        return _latex(result)
    if key not in _SOURCES:
        raise unknown("language", language, ["latex", *_SOURCES])
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise ModelError(f"name = {name!r} cannot name a function: give letters and digits")
    entries = _entries(result.at() if isinstance(result, Series) else result)
    is_symbolic, formulas = key == "mathematica", list[Expr](entries.flat)
    if not is_symbolic:
        formulas = [expr.lhs - expr.rhs if isinstance(expr, sp.Equality) else expr for expr in formulas]
    together = as_typed(sp.Tuple(*formulas))
    if not variables and not is_symbolic:
        variables = tuple(sorted(symbols_of(together), key=sp.default_sort_key))
    together, listed = as_function_of(together, variables, complete=not is_symbolic)
    if len(set(listed)) < len(listed) or not all(expr.is_symbol for expr in listed):
        raise ModelError(f"the variables {listed} are not distinct symbols: list each symbol once")
    return _SOURCES[key](list(together), entries.shape, listed, name)
