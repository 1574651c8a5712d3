"""A proof that what lies beyond the horizon is small: each subexpression is held between two powers of the variable."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.circuit import Gate
from hrsym.kernels.enclosures import Boxes, Scope, around, enclose_gates
from hrsym.kernels.intervals import HI, LEAST, LO, MOST, rows
from hrsym.kernels.kernel import Kernel
from hrsym.kernels.nodes import Forms
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of

_INF = math.inf
_MARGIN = 1e-9  # added to each logarithm, for its rounding
_STEEPEST = 1e300  # a power that overflowed still bounds the tail by this one


class Envelope(NamedTuple):
    """least + least_power·λ ≤ log|f| ≤ most + most_power·λ, for λ = |log(w / edge)| ≥ 0. The sign is 0 if unknown."""

    sign: int = 0
    least: float = -_INF
    least_power: float = 0.0
    most: float = _INF
    most_power: float = 0.0


def _constant(row: Array) -> Envelope:
    return Envelope(1 if row[LO] >= 0 else -1 if row[HI] <= 0 else 0, row[LEAST], 0.0, row[MOST], 0.0)


def _add(a: Envelope, b: Envelope) -> Envelope:
    if _INF in (-a.most, -b.most):
        return b if a.most == -_INF else a
    upper = float(np.logaddexp(a.most, b.most)), max(a.most_power, b.most_power)
    for larger, smaller in ((a, b), (b, a)):
        if larger.least > smaller.most + 1 and larger.least_power >= smaller.most_power:
            return Envelope(larger.sign, larger.least - 0.5, larger.least_power, *upper)
    if a.sign == b.sign != 0:
        larger = max(a, b, key=lambda one: one.least)
        return Envelope(a.sign, larger.least, larger.least_power, *upper)
    return Envelope(0, -_INF, 0.0, *upper)


def _multiply(a: Envelope, b: Envelope) -> Envelope:
    if _INF in (-a.most, -b.most):
        return Envelope(most=-_INF)
    return Envelope(a.sign * b.sign, *(p + q for p, q in zip(a[1:], b[1:])))


def _power(a: Envelope, p: float) -> Envelope:
    lower, upper = (a[1:3], a[3:]) if p > 0 else (a[3:], a[1:3])
    return Envelope(a.sign if p % 2 == 1 else 1, *(p * part for part in (*lower, *upper)))


def _exp(a: Envelope) -> Envelope:
    """exp(kλ) ≥ 1 + kλ turns a growing exponent into a power."""
    if a.sign and a.least > 0 and a.least_power >= 0:
        size = math.exp(min(a.least, 600))
        return (
            Envelope(1, size, size * a.least_power)
            if a.sign > 0
            else Envelope(1, -_INF, 0.0, -size, -size * a.least_power)
        )
    reach = math.exp(a.most) if a.most_power <= 0 and a.most < 600 else _INF
    return Envelope(1, 0.0 if a.sign > 0 else -reach, 0.0, 0.0 if a.sign < 0 else reach, 0.0)


def _hull(a: Envelope, b: Envelope) -> Envelope:
    return Envelope(0, -_INF, 0.0, max(a.most, b.most), max(a.most_power, b.most_power))


def _negated(a: Envelope) -> Envelope:
    return a._replace(sign=-a.sign)


def _step(gate: Gate, *inputs: Any) -> Any:
    a = inputs[0]
    match gate.op:
        case "add":
            return _add(*inputs)
        case "multiply":
            return _multiply(*inputs)
        case "negate":
            return _negated(a)
        case "abs":
            return a._replace(sign=1)
        case "power":
            return _power(a, float(gate.detail))
        case "raise" if inputs[1].most < 600 and inputs[1].most_power == 0 and a.most <= 0 >= a.most_power:
            return Envelope(most=0.0) if inputs[1].sign > 0 else Envelope()
        case "exp":
            return _exp(a)
        case "erfc":
            return _exp(_negated(_power(a, 2))) if a.sign > 0 and a.least > 0 else Envelope(1, most=0.7)
        case "cosh":
            return _exp(a._replace(sign=1))._replace(least=max(_exp(a._replace(sign=1)).least - 0.7, -0.7))
        case "sin" | "expm1" | "log1p" | "sinh" | "tanh" | "erf" | "atan" if a.most < -2 and a.most_power <= 0:
            return a._replace(least=a.least - 0.3, most=a.most + 0.3)
        case "sin" | "cos" | "tanh" | "erf" | "atan":
            return Envelope(most=0.5)
        case "expm1":
            return _add(_exp(a), Envelope(-1, 0.0, 0.0, 0.0, 0.0))
        case "min" | "max":
            gap = _add(a, _negated(inputs[1])).sign * (1 if gate.op == "max" else -1)
            return a if gap > 0 else inputs[1] if gap < 0 else _hull(*inputs)
        case "compare":
            holds = gate.detail in ((">", ">=", "!=") if a.sign > 0 else ("<", "<=", "!="))
            return float(holds) if a.sign and a.least > -_INF else 0.5
        case "and" | "or":
            return (min if gate.op == "and" else max)(inputs)
        case "not":
            return 1 - a
        case "choose":
            return inputs[1] if a == 1 else inputs[2] if a == 0 else _hull(*inputs[1:])
    return Envelope()


def envelope(kernel: Kernel, boxes: Boxes, scope: Scope, edge: float) -> Envelope:
    circuit, y = kernel.enclosed_circuit, scope.variable
    # Enclosed on the whole half-line, a gate that does not grow is bounded already.
    reach = sorted([edge, math.copysign(_INF if abs(edge) > 1 else 0.0, edge)])
    given = boxes | {y: rows(reach[0], reach[1], mid=edge)}
    given |= {
        node: kernel.nested_of(node).enclose({k: given[k] for k in symbols_of(node)}, scope) for node in circuit.nested
    }
    values: list[Any] = []
    found: Any
    for gate, row in zip(circuit.gates, enclose_gates(circuit, given, scope)):
        if gate.op == "symbol" and gate.detail == y:
            own, power = _constant(around(np.array(edge))[0]), 1.0 if abs(edge) > 1 else -1.0
            found = own._replace(least_power=power, most_power=power)
        elif gate.op == "nested" and isinstance(gate.detail, Forms):
            forms = [form for form in gate.detail.args if not isinstance(form, sp.Integral)]
            envelopes = (envelope(kernel.sibling(form), boxes, scope, edge) for form in forms)
            found = reduce(_tighter, envelopes, _constant(row[0]))
        elif gate.op == "truth":
            found = float(gate.detail)
        else:
            found = _step(gate, *(values[k] for k in gate.inputs)) if gate.inputs else _constant(row[0])
        if isinstance(found, Envelope):
            found = found if gate.op == "symbol" else _tighter(found, _constant(row[0]))
            found = found._replace(least=_lower(found.least), most=-_lower(-found.most))
        values.append(found)
    return values[circuit.outputs[0]]  # type: ignore[no-any-return]


def _lower(log: float) -> float:
    return -_INF if math.isnan(log) else log if math.isinf(log) else log - _MARGIN * (1 + abs(log))


def _tighter(a: Envelope, b: Envelope) -> Envelope:
    upper = min(a, b, key=lambda one: (one.most > -_INF, not one.most < _INF, one.most_power, one.most))
    lower = max(a, b, key=lambda one: (one.least > -_INF, one.least_power, one.least))
    return Envelope(a.sign or b.sign, *lower[1:3], *upper[3:])


def log_remainder(kernel: Kernel, boxes: Boxes, scope: Scope, edge: float) -> float:
    """The log of a bound on ∫|f| from the edge outwards, or from zero to a tiny edge. Infinite if there is no proof."""
    found: Expr = envelope(kernel, boxes, scope, edge)
    decay = -found.most_power - (1 if abs(edge) > 1 else -1)
    if found.most == -_INF:
        return -_INF
    return float(found.most + math.log(abs(edge)) - math.log(min(decay, _STEEPEST))) if decay > 0 else _INF
