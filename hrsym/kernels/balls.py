"""A circuit on arrays of Arb balls, whose radii hold every rounding error. No exponent overflows here."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import flint
import numpy as np
import sympy as sp
from flint import acb, arb

from hrsym.kernels.arithmetic import arb_bits
from hrsym.kernels.circuit import ELEMENTARY, Circuit, Gate
from hrsym.kernels.special import on_balls
from hrsym.kernels.types import Array, Expr

NAN = arb("nan")
NO, UNDECIDED, YES = 0.0, 0.5, 1.0  # the truth of a condition
_RELATIONS = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
}
_NAMED = {sp.pi: arb.pi, sp.E: arb.const_e, sp.EulerGamma: arb.const_euler, sp.Catalan: arb.const_catalan}
_MOST_BITS = 1 << 13  # spent on a number whose terms cancel
FLOAT_BALL_BITS = 64  # of a ball that is then rounded to a float


def each(function: Callable[..., Any], *arrays: Array) -> Array:
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _raised(base: Any, exponent: Any) -> Any:
    """Arb has no power of a ball around zero."""
    power = base**exponent
    if power.is_finite() or not (base.is_finite() and base.contains(0)):
        return power
    if exponent.is_zero():
        return arb(1)
    return arb(0, (base.abs_upper() ** exponent.real).abs_upper()) if exponent.real > 0 else power


def _power(base: Array, exponent: Expr) -> Array:
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent.q > 1:
        return each(_raised, base, arb(flint.fmpq(exponent.p, exponent.q)))
    if exponent < 2:
        return base if exponent else base * 0 + 1
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _real(ball: Any) -> Any:
    return ball if isinstance(ball, arb) else ball.real if ball.imag.contains(0) else NAN


def _decided(gap: Any, relation: str, cautious: bool) -> float:
    """A gap that the working precision cannot tell from zero is a tie, unless we are cautious."""
    gap = _real(gap)
    sign = 1 if gap > 0 else -1 if gap < 0 else 0
    if not sign and (not gap.is_finite() or (cautious and not gap.is_zero())):
        return UNDECIDED
    return float(_RELATIONS[relation](sign, 0))


def _chosen(truth: float, then: Any, otherwise: Any) -> Any:
    return then if truth == YES else otherwise if truth == NO else then.union(otherwise)


def _floor(ball: Any, cautious: bool) -> Any:
    ball = _real(ball)
    whole = ball.unique_fmpz() if ball.is_finite() and not cautious else None
    return ball.floor() if whole is None else arb(whole)


def _leaf(number: Expr) -> Any:
    if number.is_Rational:
        return arb(flint.fmpq(int(number.p), int(number.q)))
    if number in _NAMED:
        return _NAMED[number]()
    if number is sp.I:
        return acb(0, 1)
    if number in (sp.oo, -sp.oo):
        return arb(float(number))
    if not number.is_finite:
        return NAN
    digits = flint.ctx.dps + 10
    parts = (arb(str(part)) * arb(1, f"1e{5 - digits}") for part in number.evalf(digits).as_real_imag())
    return acb(*parts) if number.is_real is False else next(parts)


@lru_cache(maxsize=1 << 14)
def number_ball(number: Expr, bits: int, proving: bool = False) -> Any:
    """A number with these bits right, if more working precision can get them."""
    circuit, working = Circuit([number], folded=False), bits + 10
    while True:
        with arb_bits(working):
            ball = _outputs(circuit, {}, _leaf, arb, proving, proving)[0]
            if not ball.is_finite() and not number.is_infinite:
                ball = _outputs(circuit, {}, _leaf, acb, proving, proving)[0]
        if ball.rel_accuracy_bits() >= bits or working > _MOST_BITS + bits or not number.args:
            return ball.real if ball.imag.is_zero() else ball
        working *= 3


def nearest_float(number: Expr) -> float:
    return math.nan if number.has(sp.I) else float(_real(number_ball(number, FLOAT_BALL_BITS)))


def _outputs(
    circuit: Circuit,
    given: Mapping[Expr, Array],
    number: Callable[[Expr], Any],
    kind: type,
    cautious: bool,
    proving: bool,
) -> list[Array]:
    def complexified(values: Array) -> Array:
        return each(acb, values) if kind is acb else values

    def apply(gate: Gate, *inputs: Array) -> Array:
        match gate.op:
            case "symbol" | "nested":
                return complexified(given[gate.detail])
            case "number":
                return acb(number(gate.detail)) if kind is acb else _real(number(gate.detail))
            case "add":
                return inputs[0] + inputs[1]
            case "multiply":
                return inputs[0] * inputs[1]
            case "negate":
                return -inputs[0]
            case "power":
                return complexified(_power(inputs[0], gate.detail))
            case "raise":
                return complexified(each(_raised, *inputs))
            case "abs":
                return complexified(abs(inputs[0]))
            case "floor":
                return complexified(each(_floor, inputs[0], cautious))
            case "min" | "max":
                return complexified(each(getattr(arb, gate.op), *(each(_real, argument) for argument in inputs)))
            case "truth":
                return float(gate.detail)
            case "compare":
                return np.asarray(each(_decided, inputs[0], gate.detail, cautious), float)
            case "and" | "or":
                return (np.minimum if gate.op == "and" else np.maximum)(*inputs)
            case "not":
                return YES - inputs[0]
            case "choose":
                return each(_chosen, *inputs)
            case op if op in ELEMENTARY:
                return each(getattr(kind, op), inputs[0])
        balls = each(lambda *arguments: on_balls(gate.detail, arguments, proving), *inputs)
        return balls if kind is acb else each(lambda ball: ball.real if ball.imag.is_zero() else NAN, balls)

    values: list[Array] = []
    for gate in circuit.gates:
        values.append(apply(gate, *(values[k] for k in gate.inputs)))
    return [values[k] for k in circuit.outputs]


def run_on_balls(circuit: Circuit, given: Mapping[Expr, Array], cautious: bool, proving: bool) -> list[Array]:
    """The outputs as real balls, and NaN where they are not real. Complex values on the way are allowed."""
    shape = np.broadcast_shapes(*map(np.shape, given.values()))

    def run(values: Mapping[Expr, Array], kind: type, shape: tuple[int, ...]) -> list[Array]:
        outputs = _outputs(circuit, values, lambda n: number_ball(n, flint.ctx.prec, proving), kind, cautious, proving)
        return [
            np.array(np.broadcast_to(each(_real, output) if kind is acb else output, shape), object)
            for output in outputs
        ]

    results = run(given, acb if circuit.is_complex else arb, shape)
    if not circuit.is_complex and any(gate.op in ("power", "raise", "log", "special") for gate in circuit.gates):
        lost = np.any([np.asarray(each(arb.is_nan, result), bool) for result in results], axis=0)
        if lost.any():
            picked = {key: np.broadcast_to(np.asarray(value, object), shape)[lost] for key, value in given.items()}
            for result, again in zip(results, run(picked, acb, (int(lost.sum()),))):
                result[lost] = np.where(np.asarray(each(arb.is_nan, result[lost]), bool), again, result[lost])
    return results
