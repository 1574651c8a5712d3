"""A circuit as Python source for float64, which runs on NumPy arrays and under numba, with a running error bound.

Every number is an argument, so new values reuse the compiled kernel. Errors are in units of eps. Each value has a
relative error that is known when the source is written, and an absolute one that is computed beside it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from hrsym.kernels.arithmetic import EPS, TINY, Estimate
from hrsym.kernels.balls import nearest_float
from hrsym.kernels.circuit import ELEMENTARY, Circuit, Gate
from hrsym.kernels.special import in_floats
from hrsym.kernels.types import Array, Expr
from hrsym.machine.compiled import load_generated
from hrsym.machine.properties import cached_property

COMPILE_FROM = 30_000  # values; fewer are done by NumPy before numba could start
_SHORT_LOOP = 32  # values; a shorter loop gains little from vectors
_BLOCK = 256  # values that the compiled loop computes before it stores them
_MOST_COMPILED_GATES = 400
_ROUNDING = 0.5  # eps, of one operation
_ELEMENTARY_ERROR = 2.0  # eps, of exp, log and the like
_NEGLIGIBLE_ERROR = 4  # eps: an output with no more than this is its own error scale
_HIGHEST_WRITTEN_POWER = 64  # a higher one calls `power`
_EPS, _TINY = repr(EPS), "1e-295"  # eps·tiny bounds an underflow, and keeps clear of the slow subnormal numbers
HEADER = """\
from math import atan, cos, cosh, erf, expm1, log, log1p, sin, sinh, sqrt, tanh
from numpy import floor, maximum, minimum, power
from hrsym.machine.compiled import bare, inline
from hrsym.machine.elementary import erfc, exp, inverse, where, wide_vectors
"""
# The results go through one block, at fixed offsets. Separate arrays might overlap, and LLVM would not vectorise.
_LOOP = """\
@bare
def loop({arguments}, block, out):
    wide_vectors()
    for i in range(out.shape[1]):
        for first in range(0, out.shape[2], {block}):
            {slices}
            count = min({block}, out.shape[2] - first)
            for j in range(count):
                {targets}= formula({reads})
            for k in range(out.shape[0]):
                source, target = block[k * {block}:], out[k, i, first:]
                for j in range(count):
                    target[j] = source[j]
"""
_NUMPY = {name: getattr(scipy.special if "erf" in name else np, name) for name in ELEMENTARY}
_NUMPY |= {name: getattr(np, name) for name in ("sqrt", "floor", "maximum", "minimum", "power", "where")}
_NUMPY["inverse"] = lambda y: np.divide(1.0, y)

# The error of v = f(a), where a has the error e. An error as large as the argument itself leaves nothing known.
_SPOILT = f"where({{e}} * {_EPS} > 1 + abs({{a}}) / 8, 1e300, {_TINY})"
_ERRORS = {
    "exp": "{v} * {e} + " + _SPOILT,
    "expm1": "({v} + 1) * {e} + " + _SPOILT,
    "log": "{e} * inverse(abs({a}))",
    "log1p": "{e} * inverse(abs(1 + {a}))",
    "sin": "{e}",
    "cos": "{e} * minimum(abs({a}) + {e} * " + _EPS + ", 1.0)",
    "sinh": "(abs({v}) + 1) * {e}",
    "cosh": "{v} * {e}",
    "tanh": "{e} * inverse(1 + {a} * {a})",
    "atan": "{e} * inverse(1 + {a} * {a})",
    "erf": "1.2 * {e} * inverse(1 + {a} * {a})",
    "erfc": "{e} * where({a} > 0, {v} * (2 * {a} + 1.2), 1.2 * inverse(1 + {a} * {a})) + " + _SPOILT,
}


class _Term(NamedTuple):
    """The names of a value and of its absolute error, if it has one. A condition's error says that it is undecided."""

    value: str
    relative: float = 0.0
    absolute: str | None = None
    saturates: bool = False  # whether an infinite value means that the true one is beyond the floats


class Program:
    """A circuit's outputs, from its symbols and the values and errors of its nested parts."""

    def __init__(self, circuit: Circuit, symbols: Sequence[Expr], with_errors: bool = True) -> None:
        self._circuit, self._symbols, self._with_errors = circuit, list(symbols), with_errors
        self._lines: dict[str, str] = {}
        self.constants: list[float] = []
        self._calls: list[Any] = []
        terms: list[_Term] = []
        for gate in circuit.gates:
            terms.append(self._write(gate, *(terms[k] for k in gate.inputs)))
        outputs = [terms[k] for k in circuit.outputs]
        inexact = [k for k, term in enumerate(outputs) if term.absolute or term.relative > _NEGLIGIBLE_ERROR]
        self._with_error_scale = inexact if with_errors else []
        results = [term.value for term in outputs] + [self._error(outputs[k]) for k in self._with_error_scale]
        arguments = [f"a{k}" for k in range(len(symbols))]
        arguments += [f"{name}{k}" for k in range(len(circuit.nested)) for name in ("n", "m")]
        arguments += [f"c{k}" for k in range(len(self.constants))]
        body = [f"{name} = {text}" for text, name in self._lines.items()] + [f"return ({', '.join(results)},)"]
        self.source = f"def formula({', '.join(arguments)}):\n" + "".join(f"    {line}\n" for line in body)
        self._results = len(results)
        costly = any(gate.op in ELEMENTARY for gate in circuit.gates)
        self._worth_compiling = costly and not self._calls and len(circuit.gates) < _MOST_COMPILED_GATES

    def _let(self, text: str) -> str:
        return self._lines.setdefault(text, f"t{len(self._lines)}")

    def _let_error(self, *terms: str | None) -> str | None:
        given = [term for term in terms if term]
        return self._let(" + ".join(given)) if given and self._with_errors else None

    def _error(self, term: _Term) -> str:
        relative = f"{term.relative} * abs({term.value})" if term.relative else None
        return (self._let_error(relative, term.absolute) if relative else term.absolute) or "0.0"

    def _write(self, gate: Gate, *inputs: _Term) -> _Term:
        op, names = gate.op, [term.value for term in inputs]
        if op == "symbol":
            return _Term(f"a{self._symbols.index(gate.detail)}", 0.0 if gate.detail.is_integer else _ROUNDING)
        if op == "nested":
            k = self._circuit.nested.index(gate.detail)
            return _Term(f"n{k}", 0.0, self._let(f"abs(m{k})"))
        if op == "number":
            return self._number(gate.detail)
        if op in ("truth", "compare", "and", "or", "not"):
            return self._condition(gate, *inputs)
        if op in ("negate", "abs"):
            return inputs[0]._replace(value=self._let(f"-{names[0]}" if op == "negate" else f"abs({names[0]})"))
        if op == "add":
            return _Term(
                self._let(" + ".join(names)),
                _ROUNDING,
                self._let_error(*map(self._error, inputs)),
                any(term.saturates for term in inputs),
            )
        if op in ("min", "max"):
            return self._extreme(op, *inputs)
        if op in _ERRORS:
            value = self._let(f"{op}({names[0]})")
            return _Term(
                value,
                _ELEMENTARY_ERROR,
                self._let_error(_ERRORS[op].format(v=value, a=names[0], e=self._error(inputs[0]))),
                op in ("exp", "expm1", "cosh", "sinh"),
            )
        return getattr(self, f"_{op}")(gate, *inputs)  # type: ignore[no-any-return]

    def _number(self, number: Expr) -> _Term:
        if number == 0:
            return _Term("0.0")
        self.constants.append(value := nearest_float(number))
        exact = number.is_infinite or (number.is_Rational and number.q in (1, 2, 4) and abs(number.p) < 2**53)
        return _Term(f"c{len(self.constants) - 1}", 0.0 if exact else _ROUNDING, _TINY if abs(value) < TINY else None)

    def _condition(self, gate: Gate, *inputs: _Term) -> _Term:
        if gate.op == "truth":
            return _Term(str(gate.detail))
        if gate.op == "compare":  # an exact tie is taken as meant
            gap = inputs[0].value
            undecided = f"({gap} != 0) & ((abs({gap}) > {self._error(inputs[0])} * {_EPS}) == False)"
            return _Term(self._let(f"{gap} {gate.detail} 0"), 0.0, self._let_error(undecided))
        if gate.op == "not":
            return inputs[0]._replace(value=self._let(f"{inputs[0].value} == False"))
        value = self._let((" & " if gate.op == "and" else " | ").join(term.value for term in inputs))
        return _Term(value, 0.0, self._let_error(" | ".join(term.absolute for term in inputs if term.absolute)))

    def _choose(self, gate: Gate, condition: _Term, then: _Term, otherwise: _Term) -> _Term:
        jump = f"where({condition.absolute}, abs({then.value} - {otherwise.value}) / {_EPS}, 0.0)"
        error = f"where({condition.value}, {self._error(then)}, {self._error(otherwise)})"
        value = self._let(f"where({condition.value}, {then.value}, {otherwise.value})")
        return _Term(value, 0.0, self._let_error(error, condition.absolute and jump))

    def _extreme(self, op: str, left: _Term, right: _Term) -> _Term:
        value = self._let(f"{op}imum({left.value}, {right.value})")
        near = (
            f"where(abs({t.value} - {value}) > {self._error(t)} * {_EPS}, 0.0, {self._error(t)})" for t in (left, right)
        )
        return _Term(value, 0.0, self._let_error(*near))

    def _floor(self, gate: Gate, a: _Term) -> _Term:
        value = self._let(f"floor({a.value})")
        gap = f"minimum({a.value} - {value}, {value} + 1 - {a.value})"
        near_a_jump = f"({a.value} != {value}) & ({gap} <= {self._error(a)} * {_EPS})"
        return _Term(value, _ROUNDING, self._let_error(f"where({near_a_jump}, 1 / {_EPS}, 0.0)"))

    def _multiply(self, gate: Gate, a: _Term, b: _Term) -> _Term:
        from_a = a.absolute and f"abs({b.value}) * {a.absolute}"
        from_b = b.absolute and f"abs({a.value}) * {b.absolute}"
        from_both = a.absolute and b.absolute and f"{a.absolute} * {_EPS} * {b.absolute}"
        value, error = self._let(f"{a.value} * {b.value}"), None
        if from_a or from_b:
            error = self._let_error(from_a, from_b, from_both, _TINY)
        return _Term(value, a.relative + b.relative + _ROUNDING, error)

    def _power(self, gate: Gate, a: _Term) -> _Term:
        exponent, p = gate.detail, float(gate.detail)
        value, relative = self._let(_power_text(a.value, exponent)), abs(p) * (a.relative + 1) + _ROUNDING
        error_terms: list[str | None] = [_TINY] * (abs(p) > 2)
        if exponent.q > 2:  # the exponent is rounded too
            error_terms.append(f"{abs(p)} * {value} * abs(log({a.value} + {_TINY}))")
        if a.absolute and p < 0:
            error_terms.append(
                f"{-p} * abs({value}) * {a.absolute} * inverse(maximum(abs({a.value}) - {a.absolute} * {_EPS}, 0.0))"
            )
        elif a.absolute:
            reach = self._let_error(f"abs({a.value}) + {a.absolute} * {_EPS} + {_TINY}")
            error_terms.append(f"{max(p, 1.0)} * {a.absolute} * {_power_text(str(reach), exponent - 1)}")
        error = self._let_error(*error_terms)
        if a.saturates and p <= -1:  # as in a Fermi function's tail
            error = self._let_error(f"where(abs({a.value}) > 1e300, {_TINY}, {error})")
        return _Term(value, relative, error, a.saturates and p >= 1)

    def _raise(self, gate: Gate, base: _Term, exponent: _Term) -> _Term:
        value, reach = self._let(f"power({base.value}, {exponent.value})"), f"(abs({base.value}) + {_TINY})"
        error = self._error(base)
        through_base = f"abs({exponent.value}) * {error} * power({reach} + {error} * {_EPS}, {exponent.value} - 1)"
        through_exponent = f"abs({value} * log({reach})) * {self._error(exponent)}"
        return _Term(value, 1.0, self._let_error(through_base, through_exponent, _TINY))

    def _special(self, gate: Gate, *inputs: _Term) -> _Term:
        self._calls.append(in_floats(gate.detail))
        pairs = ", ".join(f"({term.value}, {self._error(term)})" for term in inputs)
        both = self._let(f"calls[{len(self._calls) - 1}]({pairs})")
        return _Term(self._let(f"{both}[0]"), 0.0, self._let_error(f"{both}[1]"))

    @cached_property
    def _interpreted(self) -> Any:
        exec(self.source, names := _NUMPY | {"calls": self._calls})
        return names["formula"]

    def __call__(self, values: Sequence[Array], may_compile: bool = True) -> list[Estimate]:
        shape = np.broadcast_shapes(*map(np.shape, values))
        arguments = [*values, *map(np.float64, self.constants)]
        if may_compile and self._worth_compiling and math.prod(shape) >= COMPILE_FROM:
            results = self._compiled(arguments, shape)
        else:
            with np.errstate(all="ignore"):
                outputs = self._interpreted(*(np.asarray(argument, float)[()] for argument in arguments))
            results = [
                r if np.shape(r) == shape != () else np.broadcast_to(np.asarray(r, float), shape) for r in outputs
            ]
        count = len(results) - len(self._with_error_scale)
        error_scales = dict(zip(self._with_error_scale, results[count:]))
        return [Estimate(value, error_scales.get(k, value)) for k, value in enumerate(results[:count])]

    def _compiled(self, arguments: list[Array], shape: tuple[int, ...]) -> list[Array]:
        """Loop over rows and columns, reading each argument along the axes on which it varies."""
        if len(shape) == 2 and shape[1] < _SHORT_LOOP <= shape[0]:
            turned = [np.atleast_2d(value).T if np.ndim(value) else value for value in arguments]
            return [result.T for result in self._compiled(turned, shape[::-1])]
        arrays: list[Array] = []
        reads, slices = [], []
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
            slices.append(f"r{k} = b{k}[{'i' if column else 'first:' if row else 'i, first:'}]")
            reads.append(f"r{k}" if column else f"r{k}[j]")
        results = np.empty((self._results, math.prod(shape[:-1]), shape[-1]))
        loop = _LOOP.format(
            arguments=", ".join(f"b{k}" for k in range(len(arrays))),
            slices="; ".join(slices),
            targets="".join(f"block[{k * _BLOCK} + j], " for k in range(self._results)),
            reads=", ".join(reads),
            block=_BLOCK,
        )
        module = load_generated(f"{HEADER}\n@inline\n{self.source}\n{loop}")
        module.loop(*arrays, np.empty(_BLOCK * self._results), results)
        return [result.reshape(shape) for result in results]


def _power_text(base: str, exponent: Expr) -> str:
    if exponent.q > 2 or abs(exponent.p) > _HIGHEST_WRITTEN_POWER:
        return f"power({base}, {float(exponent)})"
    text = base if exponent.q == 1 else f"sqrt({base})"
    text = f"inverse({text})" if exponent < 0 else text
    if abs(exponent.p) in (3, 4):  # NumPy is fast at squares alone
        return f"({text} ** 2 * {text})" if abs(exponent.p) == 3 else f"(({text} ** 2) ** 2)"
    return text if abs(exponent.p) == 1 else f"({text} ** {abs(exponent.p)})"
