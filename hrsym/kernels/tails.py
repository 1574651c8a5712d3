"""A proof that what lies beyond the horizon is small: each subexpression is held between two powers of the variable."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.balls import UNDECIDED
from hrsym.kernels.circuit import Gate
from hrsym.kernels.enclosed_gates import enclose_gates
from hrsym.kernels.enclosures import Boxes, Scope, around
from hrsym.kernels.intervals import HI, LEAST, LO, MOST, rows
from hrsym.kernels.kernel import Kernel
from hrsym.kernels.nodes import Forms
from hrsym.kernels.types import Array
from hrsym.kernels.variables import symbols_of

_INF = math.inf
_MARGIN = 1e-9  # added to each logarithm, for its rounding
_STEEPEST = 1e300  # a power that overflowed still bounds the tail by this one
_LARGEST_LOG = 600  # whose exponential is taken
_LOG_TWO = 0.7  # rounded up


class Envelope(NamedTuple):
    """least + least_power·λ ≤ log|f| ≤ most + most_power·λ, for λ = |log(w / edge)| ≥ 0. The sign is 0 if unknown."""

    sign: int = 0
    least: float = -_INF
    least_power: float = 0.0
    most: float = _INF
    most_power: float = 0.0

    @property
    def lower(self) -> tuple[float, float]:
        return self.least, self.least_power

    @property
    def upper(self) -> tuple[float, float]:
        return self.most, self.most_power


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
        larger = max(a, b, key=lambda bound: bound.least)
        return Envelope(a.sign, larger.least, larger.least_power, *upper)
    return Envelope(0, -_INF, 0.0, *upper)


def _multiply(a: Envelope, b: Envelope) -> Envelope:
    if _INF in (-a.most, -b.most):
        return Envelope(most=-_INF)
    return Envelope(a.sign * b.sign, *(p + q for p, q in zip(a.lower + a.upper, b.lower + b.upper)))


def _power(a: Envelope, p: float) -> Envelope:
    lower, upper = (a.lower, a.upper) if p > 0 else (a.upper, a.lower)
    return Envelope(a.sign if p % 2 == 1 else 1, *(p * coefficient for coefficient in (*lower, *upper)))


def _exp(a: Envelope) -> Envelope:
    """exp(kλ) ≥ 1 + kλ turns a growing exponent into a power."""
    if a.sign and a.least > 0 and a.least_power >= 0:
        exponent = math.exp(min(a.least, _LARGEST_LOG))
        return (
            Envelope(1, exponent, exponent * a.least_power)
            if a.sign > 0
            else Envelope(1, -_INF, 0.0, -exponent, -exponent * a.least_power)
        )
    reach = math.exp(a.most) if a.most_power <= 0 and a.most < _LARGEST_LOG else _INF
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
        case "raise" if inputs[1].most < _LARGEST_LOG and inputs[1].most_power == 0 and a.most <= 0 >= a.most_power:
            return Envelope(most=0.0) if inputs[1].sign > 0 else Envelope()
        case "exp":
            return _exp(a)
        case "erfc":
            return _exp(_negated(_power(a, 2))) if a.sign > 0 and a.least > 0 else Envelope(1, most=_LOG_TWO)
        case "cosh":
            upper = _exp(a._replace(sign=1))  # exp|y| / 2 ≤ cosh y ≤ exp|y|
            return upper._replace(least=max(upper.least - _LOG_TWO, -_LOG_TWO))
        case "sin" | "expm1" | "log1p" | "sinh" | "tanh" | "erf" | "atan" if a.most < -2 and a.most_power <= 0:
            return a._replace(least=a.least - 0.3, most=a.most + 0.3)  # near zero, each is about its argument
        case "sin" | "cos" | "tanh" | "erf" | "atan":
            return Envelope(most=0.5)
        case "expm1":
            return _add(_exp(a), Envelope(-1, 0.0, 0.0, 0.0, 0.0))
        case "min" | "max":
            gap = _add(a, _negated(inputs[1])).sign * (1 if gate.op == "max" else -1)
            return a if gap > 0 else inputs[1] if gap < 0 else _hull(*inputs)
        case "compare":
            holds = gate.detail in ((">", ">=", "!=") if a.sign > 0 else ("<", "<=", "!="))
            return float(holds) if a.sign and a.least > -_INF else UNDECIDED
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
    bound: Any
    for gate, row in zip(circuit.gates, enclose_gates(circuit, given, scope)):
        if gate.op == "symbol" and gate.detail == y:
            at_edge, power = _constant(around(np.array(edge))[0]), 1.0 if abs(edge) > 1 else -1.0
            bound = at_edge._replace(least_power=power, most_power=power)
        elif gate.op == "nested" and isinstance(gate.detail, Forms):
            forms = [form for form in gate.detail.args if not isinstance(form, sp.Integral)]
            envelopes = (envelope(kernel.sibling(form), boxes, scope, edge) for form in forms)
            bound = reduce(_tighter, envelopes, _constant(row[0]))
        elif gate.op == "truth":
            bound = float(gate.detail)
        else:
            bound = _step(gate, *(values[k] for k in gate.inputs)) if gate.inputs else _constant(row[0])
        if isinstance(bound, Envelope):
            bound = bound if gate.op == "symbol" else _tighter(bound, _constant(row[0]))
            bound = bound._replace(least=_lower(bound.least), most=-_lower(-bound.most))
        values.append(bound)
    return values[circuit.outputs[0]]  # type: ignore[no-any-return]


def _lower(log: float) -> float:
    return -_INF if math.isnan(log) else log if math.isinf(log) else log - _MARGIN * (1 + abs(log))


def _tighter(a: Envelope, b: Envelope) -> Envelope:
    from_above = min(a, b, key=lambda bound: (bound.most > -_INF, not bound.most < _INF, bound.most_power, bound.most))
    from_below = max(a, b, key=lambda bound: (bound.least > -_INF, bound.least_power, bound.least))
    return Envelope(a.sign or b.sign, *from_below.lower, *from_above.upper)


def log_remainder(kernel: Kernel, boxes: Boxes, scope: Scope, edge: float) -> float:
    """The log of a bound on ∫|f| from the edge outwards, or from zero to a tiny edge. Infinite if there is no proof."""
    bound = envelope(kernel, boxes, scope, edge)
    decay = -bound.most_power - (1 if abs(edge) > 1 else -1)
    if bound.most == -_INF:
        return -_INF
    return float(bound.most + math.log(abs(edge)) - math.log(min(decay, _STEEPEST))) if decay > 0 else _INF
