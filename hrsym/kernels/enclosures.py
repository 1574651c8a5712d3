"""A circuit on enclosures: what an expression can be on whole panels of a variable."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb

from hrsym.kernels import intervals as iv
from hrsym.kernels.arithmetic import Arithmetic, arb_bits
from hrsym.kernels.balls import each, number_ball
from hrsym.kernels.circuit import SPELLINGS, Call, Circuit, Gate, Spellings
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST, NEAREST, RADIUS, apply, negated, rows
from hrsym.kernels.numbers import BALLS, EPS, log_sums
from hrsym.kernels.ramps import from_both_sides
from hrsym.kernels.shadows import chosen, shadow
from hrsym.kernels.special import in_arb, on_balls
from hrsym.kernels.switches import linear_branches
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of

Boxes = dict[Expr, Array]  # the rows of `intervals` for each symbol: one for all panels, or one each
_NO, _UNDECIDED, _YES = 0.0, 0.5, 1.0
_SPARE_DEPTH = 60.0
_SMALL_POWER = 64
_LARGEST_ORDER = 1e4  # beyond it a special function can take minutes


class Scope(NamedTuple):
    """The variable whose panels are enclosed. They are cut where its linear switches vanish. None has no cuts."""

    variable: Expr
    arithmetic: Arithmetic
    curved: bool = False  # whether they are cut at the zeros of the other switches too
    indices: frozenset[Expr] = frozenset()  # of the sums on the way in. No cut knows of them.
    continued: bool = False  # whether every switch keeps the branch of the panel's centre, cut or not

    def settles(self, switch: Expr) -> bool:
        """Whether the branch at a panel's centre is that of the whole panel."""
        if self.continued or self.variable is None:
            return self.continued
        if symbols_of(switch) & self.indices:
            return self.variable not in symbols_of(switch)
        return self.curved or linear_branches(switch, self.variable) is not None

    @property
    def depth(self) -> float:
        """A term this many e-folds below another on the real panel does not count."""
        return self.arithmetic.depth + _SPARE_DEPTH


class Truth(NamedTuple):
    """A condition on the real panel; on the disc, where the panel's own branch is continued; and at the centre."""

    on_panel: Array
    on_disc: Array
    at_centre: Array


_ALWAYS, _CHOICES = Truth(_YES, _YES, _YES), ("abs", "min", "max", "choose")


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


def around(values: Array) -> Array:
    """The rows of numbers, be they floats or balls."""
    values = np.asarray(values).ravel()
    if values.dtype != object:
        return rows(values, values, -np.inf, np.where(values == 0, -np.inf, np.inf), values, 0.0, -np.inf, _log(values))
    mid, log_mid = BALLS.floats(values), BALLS.log_abs(values)
    log_radius = BALLS.log_error(BALLS.estimate(values))
    radius = np.exp(log_radius) + 1e-300 * (abs(mid) < 1e-290)
    most = np.logaddexp(log_mid, log_radius)
    least = log_mid + np.log1p(-np.minimum(np.exp(log_radius - log_mid), 1))
    signed = least > -np.inf
    positive = np.asarray(values > 0, bool)
    lo = np.where(signed & positive, np.maximum(mid - radius, 0), mid - radius)
    hi = np.where(signed & ~positive, np.minimum(mid + radius, 0), mid + radius)
    return rows(lo, hi, least, most, mid, radius, least, most)


def _log(values: Array) -> Array:
    return np.log(abs(values))


@lru_cache(maxsize=4096)
def _number(number: Expr) -> Array:
    ball = number_ball(number, 64)
    if number.is_infinite:
        return rows(float(number), float(number), mid=float(number))
    return around(np.array([ball], object)) if isinstance(ball, arb) else rows()


def is_thin(box: Array) -> bool:
    """Whether the rows are points, but for rounding."""
    return bool(np.all(_are_points(box)))


def _are_points(box: Array) -> Array:
    """A centre that has overflowed tells nothing."""
    return (box[:, HI] - box[:, LO] <= 1e-12 * abs(box[:, MID]) + 1e-290) & np.isfinite(box[:, MID])


def picked(boxes: Boxes, index: Array) -> Boxes:
    return {symbol: box if len(box) == 1 else box[index] for symbol, box in boxes.items()}


def _add(a: Array, b: Array, depth: float = math.inf) -> Array:
    return apply(iv.ADD, a, b, depth)


def times(a: Array, b: Array) -> Array:
    return apply(iv.MULTIPLY, a, b)


def _power(a: Array, exponent: float) -> Array:
    return apply(iv.POWER, a, None, float(exponent))


def meet(a: Array, b: Array) -> Array:
    """What two enclosures of one function tell together."""
    a, b = np.broadcast_arrays(a, b)
    found: Array = np.where(((b[:, RADIUS] < a[:, RADIUS]) | np.isnan(a[:, MID]))[:, None], b, a)
    for column in (LO, LEAST, NEAREST):
        found[:, column] = np.maximum(a[:, column], b[:, column])
    for column in (HI, MOST, FARTHEST):
        found[:, column] = np.minimum(a[:, column], b[:, column])
    return apply(iv.TIGHTEN, found)


def total(terms: Array, owner: Array, count: int) -> Array:
    """The sum of each owner's rows."""

    def summed(values: Array) -> Array:
        return np.bincount(owner, values, count)

    most, farthest = (log_sums(terms[:, column], owner, count) for column in (MOST, FARTHEST))
    rounding = summed(abs(terms[:, MID])) * np.bincount(owner, minlength=count) * EPS
    one_sign = (summed(terms[:, LO] < 0) == 0) | (summed(terms[:, HI] > 0) == 0)
    least = np.where(one_sign, log_sums(terms[:, LEAST], owner, count), -np.inf)
    lo, hi, mid, radius = (summed(terms[:, column]) for column in (LO, HI, MID, RADIUS))
    lo, hi = np.where(one_sign & (lo >= 0), lo, lo - rounding), np.where(one_sign & (hi <= 0), hi, hi + rounding)
    return rows(lo, hi, least, most, mid, radius + rounding, -np.inf, farthest)


def by_slope(argument: Array, at_ends: Array, errors: Array, slope_on: Callable[[Array], Array], depth: float) -> Array:
    """f(argument), from f at the argument's LO, MID and HI, their errors, and an enclosure of f′."""
    disc = argument.copy()  # the slope must hold along the straight path from the centre
    disc[:, NEAREST], disc[:, FARTHEST] = -np.inf, np.where(argument[:, RADIUS] < np.inf, 1e300, np.inf)
    slope = slope_on(apply(iv.TIGHTEN, disc))
    monotone = (slope[:, LO] >= 0) | (slope[:, HI] <= 0)
    change = np.where(slope[:, MOST] < -1e4, -np.inf, _log(argument[:, HI] - argument[:, LO]) + slope[:, MOST])
    bulge = np.where(monotone, 0.0, np.exp(change))
    lo, hi = (at_ends - errors).min(axis=0) - bulge, (at_ends + errors).max(axis=0) + bulge
    radius = errors[1] + np.exp(_log(argument[:, RADIUS]) + slope[:, FARTHEST])
    return rows(lo, hi, mid=at_ends[1], radius=np.where(change < _log(at_ends[1]) - depth, errors[1], radius))


def _near_zero(a: Array, slope: float, general: Array) -> Array:
    """For |a| < 1/4, an odd or tangent function f lies within slope·a·(1 ± |a|)."""
    real, disc = (np.where(a[:, k] < -1.4, np.exp(a[:, k]) + EPS, np.inf) for k in (MOST, FARTHEST))
    ratio = rows(slope * (1 - real), slope * (1 + real), mid=slope, radius=slope * disc)
    return meet(general, times(a, ratio))


def _elementary(op: str, a: Array, depth: float) -> Array:
    one, half = _number(sp.S.One), _number(sp.S.Half)
    match op:
        case "exp" | "log" | "sin" | "cos" | "erfc":
            return apply(getattr(iv, op.upper()), a, None, depth)
        case "expm1":
            return _near_zero(a, 1.0, _add(apply(iv.EXP, a), negated(one), depth))
        case "log1p":
            return _near_zero(a, 1.0, apply(iv.LOG, _add(one, a)))
        case "erf":
            return _near_zero(a, 2 / math.sqrt(math.pi), _add(one, negated(_elementary("erfc", a, depth)), depth))
        case "cosh" | "sinh":
            rising, falling = apply(iv.EXP, a), apply(iv.EXP, negated(a))
            found = times(half, _add(rising, falling if op == "cosh" else negated(falling), depth))
            if op == "cosh":
                return meet(found, rows(1.0))
            return _near_zero(a, 1.0, found)
        case "tanh":
            lower = _power(times(half, _add(one, apply(iv.EXP, _add(a, a)), depth)), -1)
            return _near_zero(a, 1.0, _add(one, negated(lower), depth))
    at_ends = np.arctan(a[:, [LO, MID, HI]].T)
    found = by_slope(a, at_ends, abs(at_ends) * 2 * EPS, lambda box: _power(_add(one, _power(box, 2)), -1), depth)
    return _near_zero(a, 1.0, found)


def _compared(gap: Array, relation: str, settled: bool) -> Truth:
    def truth(below: Array, above: Array, tied: Array) -> Array:
        outcomes = relation in ("<", "<=", "!="), relation in (">", ">=", "!="), relation in ("<=", ">=", "==")
        return np.where(below, outcomes[0], np.where(above, outcomes[1], np.where(tied, outcomes[2], _UNDECIDED)))

    signed = gap[:, LEAST] > -np.inf
    on_panel = truth(signed & (gap[:, HI] <= 0), signed & (gap[:, LO] >= 0), gap[:, MOST] == -np.inf)
    at_centre = np.where(on_panel == _UNDECIDED, truth(gap[:, MID] < 0, gap[:, MID] > 0, gap[:, MID] == 0), on_panel)
    return Truth(on_panel, at_centre if settled else on_panel, at_centre)


def _chosen(truth: Truth, then: Array, otherwise: Array) -> Array:
    on_panel, on_disc, at_centre = (part[:, None] for part in truth)
    hull = np.maximum(then[:, :4], otherwise[:, :4])
    hull[:, ::2] = np.minimum(then[:, :4:2], otherwise[:, :4:2])
    real = np.where(on_panel == _YES, then[:, :4], np.where(on_panel == _NO, otherwise[:, :4], hull))
    disc = np.where(at_centre == _NO, otherwise[:, 4:], np.where(at_centre == _YES, then[:, 4:], np.nan))
    disc[:, 1:] = np.where(on_disc == _UNDECIDED, [np.inf, -np.inf, np.inf], disc[:, 1:])
    return np.hstack([real, disc])


def _floor(a: Array, continued: bool) -> Array:
    lo, hi = np.floor(a[:, LO]), np.floor(a[:, HI])
    lo, hi = (np.where(_are_points(a), np.floor(a[:, MID]), end) for end in (lo, hi))
    return rows(lo, hi, mid=np.floor(a[:, MID]), radius=np.where((lo == hi) | continued, 0.0, np.inf))


def _raised(base: Array, exponent: Array, gate: Gate) -> Array:
    """A small whole power is analytic even where its base vanishes."""
    base, exponent = map(np.array, np.broadcast_arrays(base, exponent))
    found, power = _through_logarithm(base, exponent, gate), np.rint(exponent[:, MID])
    pinned = (exponent[:, HI] - exponent[:, LO] < 0.5) & (exponent[:, RADIUS] < 0.5) & bool(gate.detail)
    pinned &= (base[:, iv.NEAREST] == -np.inf) & (power >= 0) & (power <= _SMALL_POWER)
    for one in np.unique(power[pinned]):
        chosen = pinned & (power == one)
        found[chosen] = _power(base[chosen], one) if one else _number(sp.S.One)
    return found


def _through_logarithm(base: Array, exponent: Array, gate: Gate) -> Array:
    """A negative base needs a whole exponent."""
    positive = base[:, [LO]] >= 0
    if positive.all() or not gate.detail:
        return apply(iv.EXP, times(exponent, apply(iv.LOG, base)))
    size = rows(0.0, least=base[:, LEAST], most=base[:, MOST], mid=abs(base[:, MID]), radius=base[:, RADIUS])
    size = _number(sp.S.One) if gate.expr == -1 else apply(iv.EXP, times(exponent, apply(iv.LOG, size)))
    signed = np.where(~positive & (exponent[:, [MID]] % 2 == 1), negated(size), size)
    known = positive | ((base[:, [HI]] <= 0) & (exponent[:, [HI]] - exponent[:, [LO]] < 0.5))
    return np.where(known, signed, rows(least=size[:, LEAST], most=size[:, MOST], mid=size[:, MID]))


def _sampled(call: Call, arguments: list[Array]) -> Array:
    """A special function, judged by its values at its arguments' ends and centres. This is no proof."""
    boxes = np.broadcast_arrays(*arguments)
    points = [
        np.rint(box[:, [LO, MID, HI]]) if whole else box[:, [LO, MID, HI]] for box, whole in zip(boxes, call.whole)
    ]
    # Beyond a limit the value there stands for all, which serves a tail that has died away.
    limits = [_LARGEST_ORDER] * (len(points) - 1) + [np.inf if in_arb(call) else _LARGEST_ORDER]
    clipped = np.any([(abs(point) > limit).any(axis=1) for point, limit in zip(points, limits)], axis=0)
    points = [point.clip(-limit, limit) for point, limit in zip(points, limits)]

    def value_at(*point: float) -> Any:
        ball = on_balls(call, point, abs(point[-1]) > _LARGEST_ORDER)
        return ball.real.mid() if ball.is_finite() and ball.imag.contains(0) else arb("nan")

    with arb_bits(64):
        balls = each(value_at, *points)
        values, logs = BALLS.floats(balls), BALLS.log_abs(balls)
    modest = np.all([box[:, RADIUS] <= np.maximum(2, abs(box[:, MID]) / 2) for box in boxes], axis=0) & ~clipped
    steady = (logs[:, 0] - logs[:, 1]) * (logs[:, 1] - logs[:, 2]) >= 0
    one_sign = (values >= 0).all(axis=1) | (values <= 0).all(axis=1)
    spread, known = np.ptp(values, axis=1), modest | steady
    lo = np.where(
        one_sign & (values[:, 1] > 0), np.maximum(values.min(axis=1) - spread, 0), values.min(axis=1) - spread
    )
    hi = np.where(
        one_sign & (values[:, 1] < 0), np.minimum(values.max(axis=1) + spread, 0), values.max(axis=1) + spread
    )
    least, most = np.where(one_sign & steady, logs.min(axis=1), -np.inf), logs.max(axis=1) + 1
    # An end that is singular, or just outside the domain, is left to the sampled quadrature.
    top = np.fmax.reduce(logs, axis=1) + 1
    radius = 2 * (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1))
    real = (np.where(known, part, np.nan) for part in (lo, hi, least, most))
    return rows(*real, values[:, 1], radius, np.where(modest, least - 1, -np.inf), np.where(modest, top, np.inf))  # type: ignore[call-arg]


def is_provable(circuit: Circuit) -> bool:
    return all(gate.op != "special" or gate.detail.name == "gamma" or gate.detail.bessel for gate in circuit.gates)


def _shadow(gate: Gate, number: int, truth: Truth, inputs: list[Array]) -> Array:
    """Axes, if it has any: the real panel and the disc, then the rows."""
    if gate.op not in _CHOICES:
        return shadow(gate, number, [] if gate.op in ("compare", "and", "or", "not") else inputs)
    branches = (inputs[0], shadow(Gate("negate"), number, inputs)) if gate.op == "abs" else inputs[-2:]
    return chosen(np.array(np.broadcast_arrays(truth.on_panel, truth.on_disc)), branches[0], branches[1], number)


def _with_zeros(found: Array, on_panel: Array, on_disc: Array) -> Array:
    possible = (found[:, LO] <= 0) & (found[:, HI] >= 0)
    found[possible & on_panel, :MID] = 0.0, 0.0, -np.inf, -np.inf
    found[possible & on_disc, MID:] = 0.0, 0.0, -np.inf, -np.inf
    return found


def enclose_gates(circuit: Circuit, given: Mapping[Expr, Array], scope: Scope) -> list[Any]:
    """The rows of each gate, given those of the symbols and of the nested parts."""
    depth, values = scope.depth, list[Any]()

    def selection(gate: Gate, *inputs: Any) -> Truth:
        """Whether a choice takes its first branch."""
        if gate.op == "choose":
            return inputs[0]  # type: ignore[no-any-return]
        gap = inputs[0] if gate.op == "abs" else _add(inputs[0], negated(inputs[1]))
        return _compared(gap, "<" if gate.op == "min" else ">", scope.settles(gate.expr))

    def step(gate: Gate, *inputs: Any) -> Any:
        match gate.op:
            case "symbol" | "nested":
                return given[gate.detail]
            case "number":
                return _number(gate.detail)
            case "add":
                return _add(inputs[0], inputs[1], depth)
            case "multiply":
                return times(*inputs)
            case "negate":
                return negated(inputs[0])
            case "power":
                return _power(inputs[0], gate.detail)
            case "raise":
                return _raised(inputs[0], inputs[1], gate)
            case "abs":
                return meet(_chosen(truth, inputs[0], negated(inputs[0])), rows(0.0, least=inputs[0][:, LEAST]))
            case "max":
                return meet(_chosen(truth, *inputs), rows(lo=np.maximum(inputs[0][:, LO], inputs[1][:, LO])))
            case "min":
                return meet(_chosen(truth, *inputs), rows(hi=np.minimum(inputs[0][:, HI], inputs[1][:, HI])))
            case "meet":
                return meet(*inputs)
            case "floor":
                return _floor(inputs[0], scope.continued)
            case "truth":
                return Truth(*np.full((3, 1), float(gate.detail)))
            case "compare":
                return _compared(inputs[0], gate.detail, scope.settles(gate.expr))
            case "and" | "or":
                return Truth(*(reduce(np.minimum if gate.op == "and" else np.maximum, part) for part in zip(*inputs)))
            case "not":
                return Truth(*(_YES - part for part in inputs[0]))
            case "choose":
                return _chosen(*inputs)
            case "special" if gate.detail.name == "gamma":
                found, negative = apply(iv.GAMMA, inputs[0]), inputs[0][:, HI] < 0
                if negative.any() and not scope.arithmetic.proving:
                    found[negative] = _sampled(gate.detail, [inputs[0][negative]])
                return found
            case "special" if gate.detail.bessel and (scope.arithmetic.proving or (inputs[-1][:, HI] > -1).all()):
                return apply(iv.BESSEL, inputs[-1], parameter=gate.detail.bessel)
            case "special":
                return _sampled(gate.detail, list(inputs))
        return _elementary(gate.op, inputs[0], depth)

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
