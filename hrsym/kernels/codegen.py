"""SymPy expressions as Python source, which runs on NumPy arrays, on mpmath numbers and under numba.

`lambdify` would fix the numbers into the code and print a Piecewise that numba cannot compile. Here every
number is an argument, so new values reuse the compiled kernel.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Arithmetic, elementwise
from hrsym.kernels.nodes import Hint
from hrsym.kernels.types import Array, Expr
from hrsym.machine.compiled import load_generated

COMPILE_FROM = 30_000  # values; fewer are done by NumPy before numba could start
_SHORT_LOOP = 32  # values; a shorter loop gains little from vectors
_LONGEST_COMPILED = 12_000  # characters of source
_NAMED = {"exp", "log", "sin", "cos", "tanh", "cosh", "sinh", "atan", "erfc"}
HEADER = """\
from math import atan, cos, cosh, log, sin, sinh, sqrt, tanh
from numpy import maximum, minimum, mod, power
from hrsym.machine.compiled import inline, jit
from hrsym.machine.elementary import erfc, exp, inverse, where, wide_vectors
"""


class Program:
    """Expressions without integrals or sums, as a function of their symbols."""

    def __init__(self, exprs: Sequence[Expr], symbols: Sequence[Expr]) -> None:
        self.symbols, self.outputs = tuple(symbols), len(exprs)
        self.constants: list[Expr] = []
        self._special: list[Any] = []
        self._names = {symbol: f"a{k}" for k, symbol in enumerate(symbols)}
        steps, results = sp.cse(list(exprs), symbols=sp.numbered_symbols("step", cls=sp.Dummy), order="none")
        lines = []
        for k, (symbol, value) in enumerate(steps):
            lines.append(f"t{k} = {self._print(value)}")
            self._names[symbol] = f"t{k}"
        lines.append(f"return ({''.join(self._print(result) + ', ' for result in results)})")
        arguments = [f"a{k}" for k in range(len(symbols))] + [f"c{k}" for k in range(len(self.constants))]
        self.source = f"def formula({', '.join(arguments)}):\n" + "".join(f"    {line}\n" for line in lines)
        costly = any(f"{name}(" in self.source for name in _NAMED)
        self._worth_compiling = costly and not self._special and len(self.source) < _LONGEST_COMPILED
        self._functions: dict[bool, Callable[..., Any]] = {}

    def _print(self, e: Expr) -> str:
        p = self._print
        if e in self._names:
            return self._names[e]
        if isinstance(e, Hint):
            return "1.0"
        if e in (sp.true, sp.false):
            return str(e)
        if e.is_Relational:
            return f"({p(e.lhs)} {e.rel_op} {p(e.rhs)})"
        if isinstance(e, sp.And | sp.Or):
            return "(" + (" & " if isinstance(e, sp.And) else " | ").join(map(p, e.args)) + ")"
        if isinstance(e, sp.Not):
            return f"({p(e.args[0])} == False)"
        if isinstance(e, sp.ITE):
            return p(e.to_nnf())
        if e.is_number:
            return self._constant(e)
        if e.is_Add:
            return f"({' + '.join(map(p, e.args))})"
        if e.is_Mul:
            return (
                f"(-{p(-e)})"
                if e.args[0].is_Number and e.args[0] < 0 and (-e).is_Mul
                else f"({' * '.join(map(p, e.args))})"
            )
        if e.is_Pow:
            return self._power(*e.args)
        if isinstance(e, sp.Piecewise):
            start = "0.0" if e.args[-1].cond == sp.true else self._constant(sp.nan)
            return reduce(
                lambda rest, arm: (
                    p(arm.expr) if arm.cond == sp.true else f"where({p(arm.cond)}, {p(arm.expr)}, {rest})"
                ),
                e.args[::-1],
                start,
            )
        if isinstance(e, sp.Min | sp.Max):
            return reduce(lambda left, right: f"{type(e).__name__.lower()}imum({left}, {right})", map(p, e.args))
        if isinstance(e, sp.Abs):
            return f"abs({p(e.args[0])})"
        if isinstance(e, sp.Heaviside):
            return f"where({p(e.args[0])} > 0, 1.0, where({p(e.args[0])} < 0, 0.0, 0.5))"
        if isinstance(e, sp.sign):
            return f"where({p(e.args[0])} > 0, 1.0, where({p(e.args[0])} < 0, -1.0, 0.0))"
        if isinstance(e, sp.DiracDelta):  # the public calls say that point masses are left out
            return "0.0"
        if isinstance(e, sp.Mod):
            return f"mod({p(e.args[0])}, {p(e.args[1])})"
        return self._call(e)

    def _constant(self, number: Expr) -> str:
        if number in (0, 1, -1):
            return f"({float(number)})"
        if number.is_extended_real is False:
            raise ModelError(f"a kernel is real, but the expression holds {number}: take its real part first")
        if number.is_extended_negative:
            return f"(-{self._constant(-number)})"
        if number not in self.constants:
            self.constants.append(number)
        return f"c{self.constants.index(number)}"

    def _power(self, base: Expr, exponent: Expr) -> str:
        if not (exponent.is_Rational and exponent.q <= 2):
            return f"power({self._print(base)}, {self._print(exponent)})"
        text = self._print(base) if exponent.q == 1 else f"sqrt({self._print(base)})"
        text = f"inverse({text})" if exponent < 0 else text
        if abs(exponent.p) == 4:  # NumPy is fast at squares alone
            return f"(({text} ** 2) ** 2)"
        return text if abs(exponent.p) == 1 else f"({text} ** {abs(exponent.p)})"

    def _call(self, e: Expr) -> str:
        name = type(e).__name__
        if not isinstance(e, sp.Function) or isinstance(e, sp.core.function.AppliedUndef):
            raise ModelError(f"{e!s:.80} has no numerical value: substitute a formula for it, and call .doit()")
        if name not in _NAMED:
            self._special.append(e)
            name = f"special{len(self._special) - 1}"
        return f"{name}({', '.join(map(self._print, e.args))})"

    def _interpreted(self, ar: Arithmetic) -> Callable[..., Any]:
        precise = bool(ar.digits)
        if precise not in self._functions:
            names = dict(vars(ar.fn))
            for k, call in enumerate(self._special):
                slots = [sp.Dummy() for _ in call.args]
                function = sp.lambdify(slots, call.func(*slots), "mpmath" if precise else ["scipy", "numpy"])
                names[f"special{k}"] = elementwise(function, len(slots)) if precise else function
            exec(self.source, names)
            self._functions[precise] = names["formula"]
        return self._functions[precise]

    def __call__(self, values: Sequence[Array], ar: Arithmetic) -> list[Array]:
        shape = np.broadcast_shapes(*map(np.shape, values))
        arguments = [*values, *(ar.number(c) if c is not sp.nan else math.nan for c in self.constants)]
        if ar.digits:  # an mpf times an array is slow, so scalars become arrays
            results = self._interpreted(ar)(*(np.array(value, object, ndmin=1) for value in arguments))
            return [np.broadcast_to(np.asarray(r, object), shape or 1).reshape(shape) for r in results]
        if ar.compiled and self._worth_compiling and math.prod(shape) >= COMPILE_FROM:
            return self._compiled(arguments, shape)
        with np.errstate(all="ignore"):
            return [np.broadcast_to(np.asarray(r, float), shape) for r in self._interpreted(ar)(*arguments)]

    def _compiled(self, arguments: list[Array], shape: tuple[int, ...]) -> list[Array]:
        """Loop over rows and columns, reading each argument along the axes on which it varies."""
        if len(shape) == 2 and shape[1] < _SHORT_LOOP <= shape[0]:
            turned = [np.atleast_2d(value).T if np.ndim(value) else value for value in arguments]
            return [result.T for result in self._compiled(turned, shape[::-1])]
        arrays: list[Array] = []
        reads = []
        for k, value in enumerate(map(np.asarray, arguments)):
            if value.ndim == 0:
                arrays.append(float(value))
                reads.append(f"b{k}")
                continue
            column = value.shape[-1] == 1 and shape[-1] > 1
            row = value.size == value.shape[-1] and not column
            if not row and value.shape != (full := (*shape[:-1], 1) if column else shape):
                value = np.broadcast_to(value, full)
            arrays.append(np.require(value, float, ["C", "W"]).reshape(-1 if row or column else (-1, shape[-1])))
            reads.append(f"b{k}[{'j' if row else 'i' if column else 'i, j'}]")
        outputs = [f"out{k}" for k in range(self.outputs)]
        loop = (
            f"@jit\ndef loop({', '.join([f'b{k}' for k in range(len(arrays))] + outputs)}):\n"
            "    wide_vectors()\n"
            "    for i in range(out0.shape[0]):\n        for j in range(out0.shape[1]):\n"
            f"            {''.join(f'{out}[i, j], ' for out in outputs)}= formula({', '.join(reads)})\n"
        )
        results = [np.empty((math.prod(shape[:-1]), shape[-1])) for _ in outputs]
        load_generated(f"{HEADER}\n@inline\n{self.source}\n{loop}").loop(*arrays, *results)
        return [result.reshape(shape) for result in results]
