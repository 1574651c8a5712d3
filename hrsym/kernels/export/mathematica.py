"""Expressions in the Wolfram Language. Named parts become definitions, and sums and integrals stay symbolic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.precedence import PRECEDENCE

from hrsym.errors import ModelError
from hrsym.kernels.export.names import Names
from hrsym.kernels.export.routines import undefined_derivative
from hrsym.kernels.parts import without_wrappers
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import rebound, symbols_of

_BUILT_IN = """C D E I K N O Pi Gamma Beta Zeta Re Im Log Exp Sin Cos Sum Min Max Mean Length Order Degree Norm Sign Abs
    Tr Det Mod Power Root Volume Area Variance Scale Table If Do For In Out On Off Up Down Left Right power"""
_POWER = "power[base_, exponent_] := Piecewise[{{1, exponent == 0}}, base^exponent];  (* 0^0 is 1 in a sum *)"
_FUNCTIONS = {
    "re": "Re",
    "im": "Im",
    "floor": "Floor",
    "ceiling": "Ceiling",
    "Abs": "Abs",
    "sign": "Sign",
    "Mod": "Mod",
    "binomial": "Binomial",
    "erfinv": "InverseErf",
    "Max": "Max",
    "Min": "Min",
}


class _Printer(MCodePrinter):
    printmethod = None

    def __init__(self, names: Names, variables: Sequence[Expr]) -> None:
        super().__init__({"user_functions": _FUNCTIONS})
        self.names, self.variables = names, variables
        self.definitions: dict[Any, str] = {}

    def _call(self, name: str, arguments: Sequence[Any]) -> str:
        texts = (argument if isinstance(argument, str) else self._print(argument) for argument in arguments)
        return f"{name}[{', '.join(texts)}]"

    def _list(self, items: Sequence[Expr]) -> str:
        return f"{{{', '.join(map(self._print, items))}}}"

    def _derived(self, name: str, orders: Sequence[int], arguments: Sequence[Expr]) -> str:
        return self._call(f"Derivative[{', '.join(map(str, orders))}][{name}]" if any(orders) else name, arguments)

    def defined(self, name: str, variables: Sequence[Expr], body: str) -> str:
        return f"{self._call(name, [self._print(variable) + '_' for variable in variables])} := {body};"

    def _print_Symbol(self, symbol: Expr) -> str:
        return self.names(symbol, getattr(symbol, "name", str(symbol)))

    _print_Indexed = _print_Symbol

    def _print_Dummy(self, variable: Expr) -> str:
        """Bound variables of one name never lie in each other's reach."""
        return self.names(("bound", variable.name), variable.name)

    def _given(self, definition: Expr) -> list[Expr]:
        """Its symbols that are not global."""
        bound = sorted((symbol for symbol in symbols_of(definition) if symbol.is_Dummy), key=sp.default_sort_key)
        return [*dict.fromkeys([*(symbol for symbol in self.variables if symbol in symbols_of(definition)), *bound])]

    def _print_Part(self, e: Expr) -> str:
        name = self.names(key := e.args[:2], e.name)
        given = self._given(e.definition)
        if key not in self.definitions:
            self.definitions[key] = self.defined(
                name, [*e.definition.variables, *given], self._print(e.definition.expr)
            )
        return self._derived(name, [e.order, *[0] * (len(e.places) + len(given) - 1)], [*e.places, *given])

    def _print_Pow(self, e: Expr) -> str:
        if any(symbol.is_Dummy for symbol in symbols_of(e.exp)) and not e.base.is_number:
            self.definitions["power"] = _POWER
            return self._call("power", e.args)
        return self._call("Sqrt", [e.base]) if e.exp is sp.S.Half else str(super()._print_Pow(e))

    def _print_Function(self, e: Expr) -> str:
        if undefined := undefined_derivative(e):
            name, orders, arguments = undefined
            return self._derived(self.names(("function", name), name), orders, arguments)
        if type(e).__name__ not in self.known_functions:
            raise ModelError(f"no Mathematica name is known for {type(e).__name__}: rewrite it first")
        return str(super()._print_Function(e))

    _print_re = _print_im = _print_Max = _print_Min = _print_Function

    def _print_Derivative(self, e: Expr) -> str:
        if undefined_derivative(e):
            return self._print_Function(e)
        return self._call("D", [e.expr, *map(self._list, e.variable_count)])

    def _print_Subs(self, e: Expr) -> str:
        if undefined_derivative(e):
            return self._print_Function(e)
        rules = ", ".join(f"{self._print(y)} -> {self._print(at)}" for y, at in zip(e.variables, e.point))
        return self._call("ReplaceAll", [e.expr, f"{{{rules}}}"])

    def _print_Sum(self, e: Expr) -> str:
        name = "Sum" if isinstance(e, sp.Sum) else "Integrate" if isinstance(e, sp.Integral) else "Product"
        ranges = (self._list(limit) if len(limit) > 1 else limit[0] for limit in reversed(e.limits))
        return self._call(name, [e.function, *ranges])

    _print_Integral = _print_Product = _print_Sum

    def _print_Quadrature(self, e: Expr) -> str:
        return str(self._print(e.as_integral()))

    def _print_InverseFunction(self, e: Expr) -> str:
        function, value, lo, hi = e.args
        (y,), key = function.variables, (function, lo, hi)
        name, given = self.names(key, f"{y.name}star"), self._given(sp.Tuple(*key))
        if key not in self.definitions:
            is_free = lo.is_infinite and hi.is_infinite
            domain = self._call("Element", [y, "Reals"]) if is_free else " <= ".join(map(self._print, (lo, y, hi)))
            restricted = self._call("Function", [y, self._call("ConditionalExpression", [function.expr, domain])])
            target = sp.Dummy("value", dummy_index=0)
            self.definitions[key] = self.defined(
                name, [target, *given], self._call(f"InverseFunction[{restricted}]", [target])
            )
        return self._call(name, [value, *given])

    def _print_Piecewise(self, e: Expr) -> str:
        arms = [arm for arm in e.args if arm.cond is not sp.true]
        otherwise = e.args[-1].expr if len(arms) < len(e.args) else "Indeterminate"
        return self._call("Piecewise", [f"{{{', '.join(self._list(arm.args) for arm in arms)}}}", otherwise])

    def _print_Heaviside(self, e: Expr) -> str:
        return str(self._print(e.rewrite(sp.Piecewise)))

    def _print_frac(self, e: Expr) -> str:
        return self._call("Mod", [e.args[0], "1"])

    def _print_Float(self, number: Expr) -> str:
        return str(number).replace("e+", "*^").replace("e", "*^")

    def _print_Relational(self, e: Expr) -> str:
        return f" {e.rel_op} ".join(self.parenthesize(side, PRECEDENCE["Relational"]) for side in e.args)


def _nested(texts: Any) -> str:
    return texts if isinstance(texts, str) else f"{{{', '.join(map(_nested, texts))}}}"


def mathematica_source(results: Sequence[Expr], shape: tuple[int, ...], variables: Sequence[Expr], name: str) -> str:
    """A function of the variables, or with none a value. Other symbols are global."""
    names, everything = Names(_BUILT_IN.split(), ""), rebound(without_wrappers(sp.Tuple(*results)))
    printer, name = _Printer(names, variables), names("result", name)
    symbols = [*variables, *sorted(symbols_of(everything) - set(variables), key=sp.default_sort_key)]
    renamed = [f"{symbol} is {new}" for symbol in symbols if (new := printer._print(symbol)) != str(symbol)]
    body = _nested(np.array([printer._print(result) for result in everything], object).reshape(shape).tolist())
    head = f"(* Written by hrsym.{' Here ' + ', '.join(renamed).replace('*)', '* )') + '.' if renamed else ''} *)"
    main = printer.defined(name, variables, body) if variables else f"{name} = {body};"
    return "\n".join([head, *printer.definitions.values(), main]) + "\n"
