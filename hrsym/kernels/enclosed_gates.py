"""A circuit on enclosures: what an expression can be on whole panels of a variable."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels import intervals
from hrsym.kernels.balls import NO, UNDECIDED, YES
from hrsym.kernels.circuit import SPELLINGS, Circuit, Gate, Spellings
from hrsym.kernels.enclosures import Scope, add, elementary, floor, meet, of_number, raised, raised_to, times
from hrsym.kernels.intervals import HI, LEAST, LO, MID, MOST, ON_DISC, ON_PANEL, apply, negated, rows
from hrsym.kernels.probes import sampled_special
from hrsym.kernels.ramps import from_both_sides
from hrsym.kernels.shadows import chosen, shadow
from hrsym.kernels.types import Array, Expr

_CHOICES = ("abs", "min", "max", "choose")  # the gates that take one of two branches


class Truth(NamedTuple):
    """A condition on the real panel; on the disc, where the panel's own branch is continued; and at the centre."""

    on_panel: Array
    on_disc: Array
    at_centre: Array


_ALWAYS = Truth(YES, YES, YES)


def _binomial(n: Expr, k: Expr) -> Expr:
    if not (n.is_integer and k.is_integer):
        return None
    top, first, second = (sp.gamma(y + 1, evaluate=False) for y in (n, k, n - k))
    return sp.Piecewise((0, (k < 0) | ((k > n) & (n >= 0))), (top / first / second, True))


ENCLOSED_SPELLINGS: Spellings = {
    **SPELLINGS,
    "binomial": _binomial,
    "log": lambda argument: from_both_sides(sp.log(argument, evaluate=False)),
    "Add": from_both_sides,
}


def _compared(gap: Array, relation: str, settled: bool) -> Truth:
    def truth(below: Array, above: Array, tied: Array) -> Array:
        outcomes = relation in ("<", "<=", "!="), relation in (">", ">=", "!="), relation in ("<=", ">=", "==")
        return np.where(below, outcomes[0], np.where(above, outcomes[1], np.where(tied, outcomes[2], UNDECIDED)))

    signed = gap[:, LEAST] > -np.inf
    on_panel = truth(signed & (gap[:, HI] <= 0), signed & (gap[:, LO] >= 0), gap[:, MOST] == -np.inf)
    at_centre = np.where(on_panel == UNDECIDED, truth(gap[:, MID] < 0, gap[:, MID] > 0, gap[:, MID] == 0), on_panel)
    return Truth(on_panel, at_centre if settled else on_panel, at_centre)


def _chosen(truth: Truth, then: Array, otherwise: Array) -> Array:
    on_panel, on_disc, at_centre = (column[:, None] for column in truth)
    hull = np.maximum(then[:, ON_PANEL], otherwise[:, ON_PANEL])
    for lower_bound in (LO, LEAST):
        hull[:, lower_bound] = np.minimum(then[:, lower_bound], otherwise[:, lower_bound])
    real = np.where(on_panel == YES, then[:, ON_PANEL], np.where(on_panel == NO, otherwise[:, ON_PANEL], hull))
    disc = np.where(at_centre == NO, otherwise[:, ON_DISC], np.where(at_centre == YES, then[:, ON_DISC], np.nan))
    disc[:, 1:] = np.where(on_disc == UNDECIDED, [np.inf, -np.inf, np.inf], disc[:, 1:])  # all but the centre
    return np.hstack([real, disc])


def is_provable(circuit: Circuit) -> bool:
    return all(gate.op != "special" or gate.detail.name == "gamma" or gate.detail.bessel for gate in circuit.gates)


def _shadow(gate: Gate, number: int, truth: Truth, inputs: list[Array]) -> Array:
    """Axes, if it has any: the real panel and the disc, then the rows."""
    if gate.op not in _CHOICES:
        return shadow(gate, number, [] if gate.op in ("compare", "and", "or", "not") else inputs)
    branches = (inputs[0], shadow(Gate("negate"), number, inputs)) if gate.op == "abs" else inputs[-2:]
    return chosen(np.array(np.broadcast_arrays(truth.on_panel, truth.on_disc)), branches[0], branches[1], number)


def _with_zeros(f: Array, on_panel: Array, on_disc: Array) -> Array:
    possible = (f[:, LO] <= 0) & (f[:, HI] >= 0)
    f[possible & on_panel, ON_PANEL] = 0.0, 0.0, -np.inf, -np.inf
    f[possible & on_disc, ON_DISC] = 0.0, 0.0, -np.inf, -np.inf
    return f


def enclose_gates(circuit: Circuit, given: Mapping[Expr, Array], scope: Scope) -> list[Any]:
    """The rows of each gate, given those of the symbols and of the nested parts."""
    depth, values = scope.depth, list[Any]()

    def selection(gate: Gate, *inputs: Any) -> Truth:
        """Whether a choice takes its first branch."""
        if gate.op == "choose":
            return inputs[0]  # type: ignore[no-any-return]
        gap = inputs[0] if gate.op == "abs" else add(inputs[0], negated(inputs[1]))
        return _compared(gap, "<" if gate.op == "min" else ">", scope.settles(gate.expr))

    def step(gate: Gate, *inputs: Any) -> Any:
        match gate.op:
            case "symbol" | "nested":
                return given[gate.detail]
            case "number":
                return of_number(gate.detail)
            case "add":
                return add(inputs[0], inputs[1], depth)
            case "multiply":
                return times(*inputs)
            case "negate":
                return negated(inputs[0])
            case "power":
                return raised_to(inputs[0], gate.detail)
            case "raise":
                return raised(inputs[0], inputs[1], gate)
            case "abs":
                return meet(_chosen(truth, inputs[0], negated(inputs[0])), rows(0.0, least=inputs[0][:, LEAST]))
            case "max":
                return meet(_chosen(truth, *inputs), rows(lo=np.maximum(inputs[0][:, LO], inputs[1][:, LO])))
            case "min":
                return meet(_chosen(truth, *inputs), rows(hi=np.minimum(inputs[0][:, HI], inputs[1][:, HI])))
            case "meet":
                return meet(*inputs)
            case "floor":
                return floor(inputs[0], scope.continued)
            case "truth":
                return Truth(*np.full((3, 1), float(gate.detail)))
            case "compare":
                return _compared(inputs[0], gate.detail, scope.settles(gate.expr))
            case "and" | "or":
                return Truth(
                    *(reduce(np.minimum if gate.op == "and" else np.maximum, truths) for truths in zip(*inputs))
                )
            case "not":
                return Truth(*(YES - truths for truths in inputs[0]))
            case "choose":
                return _chosen(*inputs)
            case "special" if gate.detail.name == "gamma":
                gamma, negative = apply(intervals.GAMMA, inputs[0]), inputs[0][:, HI] < 0
                if negative.any() and not scope.arithmetic.proving:
                    gamma[negative] = sampled_special(gate.detail, [inputs[0][negative]])
                return gamma
            case "special" if gate.detail.bessel and (scope.arithmetic.proving or (inputs[-1][:, HI] > -1).all()):
                return intervals.bessel(inputs[-1], gate.detail.bessel)
            case "special":
                return sampled_special(gate.detail, list(inputs))
        return elementary(gate.op, inputs[0], depth)

    shadows: list[Array] = []
    for number, gate in enumerate(circuit.gates):
        inputs = [values[k] for k in gate.inputs]
        truth = selection(gate, *inputs) if gate.op in _CHOICES else _ALWAYS
        values.append(step(gate, *inputs))
        if circuit.has_clips:
            shadows.append(_shadow(gate, number, truth, [shadows[k] for k in gate.inputs]))
            if gate.op == "add" and np.any(shadows[-1] == 0):
                values[-1] = _with_zeros(values[-1], *np.broadcast_to(shadows[-1] == 0, (2, len(values[-1]))))
    return values
