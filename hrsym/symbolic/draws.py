"""Means over independent random variables, under conditions on them: the integrals behind any flight's cells."""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.nodes import Max, Min, substituted
from hrsym.kernels.switches import factored
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, spoken, symbols_of
from hrsym.model.legs import Draw
from hrsym.model.pieces import Piece, u
from hrsym.symbols import x

_WORKING_DIGITS, _ZERO = 200, 1e-150  # a number that cancels to less than this, with so many digits, counts as zero


class Condition(NamedTuple):
    """The value lies in [lo, hi). Without a `hi` it is pinned to lo, and the mean is a density."""

    value: Expr
    lo: Expr
    hi: Expr = None

    @property
    def holds(self) -> Expr:
        return Piece("flat", lo=self.lo, hi=self.hi).holds(self.value)


class Mean(NamedTuple):
    """Of a weight, over draws that are listed from the innermost. The `values` are what the conditions will ask."""

    draws: tuple[Draw, ...]
    weight: Expr
    values: tuple[Expr, ...]


def slope_in(value: Expr, symbol: Expr) -> Expr:
    """None unless the value is linear in the symbol, and holds it."""
    slope = value.diff(symbol)
    return None if slope == 0 or slope.has(symbol) or value.has(sp.Piecewise, sp.Min, sp.Max) else slope


def _tidy(value: Expr) -> Expr:
    """Multiplied out, so that the roots of a Cholesky factor square away. What varies stays whole, to show its sign."""
    varying = [symbol for symbol in value.free_symbols if isinstance(symbol, sp.Dummy)]
    shares: dict[Expr, Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(value):
        fixed, rest = term.as_independent(*varying, x, as_Add=False)
        shares[rest] += fixed
    return sp.Add(*(sp.factor_terms(sp.expand(fixed)) * rest for rest, fixed in shares.items()))


def _vanishes(value: Expr) -> bool:
    return bool(abs(value.n(30, maxn=_WORKING_DIGITS)) < _ZERO if value.is_number else factored(value) == 0)


def _gaussians(mean: Mean, forms: Sequence[Expr]) -> list[Draw]:
    """The uncut Gaussians that enter all forms linearly, and enter nothing else."""
    gaussians: list[Draw] = []
    for symbol, piece in mean.draws:
        is_free = not mean.weight.has(symbol) and not any(other.expressions.has(symbol) for _, other in mean.draws)
        slopes = [slope_in(form, symbol) for form in forms if form.has(symbol)]
        is_linear = all(slope is not None and not slope.has(*(draw.symbol for draw in gaussians)) for slope in slopes)
        if piece.kind == "normal" and not piece.ends and is_free and is_linear:
            gaussians.append(Draw(symbol, piece))
    return gaussians


def _gaussian_moment(means: Sequence[Expr], covariance: Expr, powers: Sequence[int]) -> Expr:
    """⟨Π y_i^power_i⟩ = exp(½ Σ C_ij ∂_i ∂_j) Π y_i^power_i, at the means."""
    ys, entries = [sp.Dummy() for _ in means], {pair: sp.Dummy() for pair in product(range(len(means)), repeat=2)}
    total = term = sp.Mul(*map(sp.Pow, ys, powers))
    for order in range(1, sum(powers) // 2 + 1):
        term = sp.expand(sum(entry * term.diff(ys[i], ys[j]) for (i, j), entry in entries.items()) / (2 * order))
        total += term
    return total.xreplace(dict(zip(ys, means)) | {entry: covariance[pair] for pair, entry in entries.items()})


def with_fewest_draws(mean: Mean, factors: Sequence[tuple[Expr, int]] = ()) -> Mean:
    """The mean of the weight times these powers. Gaussians merge into one for each value, by their LDLᵀ factors.

    A draw that no value holds is then integrated out.
    """
    factors, distinct = [factor for factor in factors if factor[1]], list(dict.fromkeys(mean.values))
    gaussians = _gaussians(mean, forms := [*distinct, *(base for base, _ in factors)])
    if len(gaussians) <= sum(value.has(*(draw.symbol for draw in gaussians)) for value in distinct):
        return _without_idle_draws(mean._replace(weight=mean.weight * sp.Mul(*(sp.Pow(*factor) for factor in factors))))
    spread = sp.Matrix([[form.diff(symbol) * piece.scale for symbol, piece in gaussians] for form in forms])
    covariance, merged = (spread * spread.T).applyfunc(_tidy), list[Draw]()
    means = sp.Matrix([form.xreplace({symbol: piece.loc for symbol, piece in gaussians}) for form in forms])
    for k in range(len(distinct)):
        if not _vanishes(variance := covariance[k, k]):
            merged.append(Draw(inner("g", 30 + k), Piece("normal", scale=sp.sqrt(variance))))
            share = sp.Matrix([int(j == k) if j <= k else entry / variance for j, entry in enumerate(covariance[:, k])])
            means, covariance = means + share * merged[-1].symbol, covariance - share * share.T * variance
    count, mass = len(distinct), sp.Mul(*(piece.weight for _, piece in gaussians))
    moment = _gaussian_moment(means[count:], covariance[count:, count:], [power for _, power in factors])
    draws = (*merged[::-1], *(draw for draw in mean.draws if draw not in gaussians))
    values = tuple(means[distinct.index(value)] for value in mean.values)
    return _without_idle_draws(Mean(draws, mean.weight * mass * moment, values))


def _over(draw: Draw, weight: Expr, lo: Expr = -sp.oo, hi: Expr = sp.oo) -> Expr:
    outside, inside = weight.as_independent(draw.symbol, as_Add=False)
    return outside * draw.piece.integral(substituted(inside, draw.symbol, u), lo, hi)


def _without_idle_draws(mean: Mean) -> Mean:
    kept, weight = list[Draw](), mean.weight
    for draw in mean.draws:
        if sp.Tuple(*mean.values, *(other.piece.expressions for other in kept)).has(draw.symbol):
            kept.append(draw)
        else:
            weight = _over(draw, weight)
    return Mean(tuple(kept), weight, mean.values)


def _root(pin: Condition, symbol: Expr) -> Expr:
    """Where the pin is met, if its value is a ratio of two linear functions of the symbol."""
    gap = pin.value - pin.lo
    gap = gap if slope_in(gap, symbol) is not None else sp.numer(sp.together(gap))
    slope = slope_in(gap, symbol)
    return None if slope is None else -gap.xreplace({symbol: sp.S.Zero}) / slope


def _pinned(draws: Sequence[Draw], weight: Expr, pin: Condition, others: Sequence[Condition]) -> Expr:
    """The pin fixes the innermost draw that it can."""
    held = [draw for draw in draws if pin.value.has(draw.symbol)]
    if not held:
        return sp.DiracDelta(pin.lo - pin.value) * mean_where(draws, weight, others)
    for draw in held:
        symbol, root = draw.symbol, _root(pin, draw.symbol)
        rest = [other for other in draws if other != draw]
        if root is None or any(other.piece.expressions.has(symbol) and root.has(other.symbol) for other in rest):
            continue
        rest = [Draw(other.symbol, other.piece.with_values({symbol: root})) for other in rest]
        density = draw.piece.cut_pdf(root, substituted(weight / sp.Abs(pin.value.diff(symbol)), symbol, root))
        moved = [condition._replace(value=_with_root(condition.value, pin, symbol, root)) for condition in others]
        return mean_where(rest, density, moved)
    raise ModelError(
        f"cannot solve the place {spoken(pin.value)!s:.80} for a random variable: "
        "make the displacement linear in v or in a noise, and free of switches in it; or give Fixed velocities"
    )


def _with_root(value: Expr, pin: Condition, symbol: Expr, root: Expr) -> Expr:
    """What the value shares with the pin must cancel, or it would seem to hold the other draws."""
    slopes = slope_in(value, symbol), slope_in(pin.value, symbol)
    if None in slopes:
        return value.xreplace({symbol: root})
    ratio = factored(slopes[0] / slopes[1]) if symbols_of(sp.Tuple(*slopes)) else slopes[0] / slopes[1]
    return ratio * pin.lo + sp.expand_mul((value - ratio * pin.value).xreplace({symbol: sp.S.Zero}))


def _range(condition: Condition, symbol: Expr, slope: Expr, sign: int) -> list[Expr]:
    rest = condition.value.xreplace({symbol: sp.S.Zero})
    return [sign * end if end.is_infinite else (end - rest) / slope for end in (condition.lo, condition.hi)][::sign]


def common_range(ranges: Sequence[Sequence[Expr]]) -> tuple[Expr, Expr]:
    """The intersection. An empty one has equal ends."""
    lows, highs = ([end for end in ends if not end.is_infinite] for ends in zip((-sp.oo, sp.oo), *ranges))
    lo, hi = reduce(Max, lows) if lows else -sp.oo, reduce(Min, highs) if highs else sp.oo
    return lo, Max(lo, hi) if lows and highs else hi


def _over_ranges(draw: Draw, weight: Expr, ranges: Sequence[Sequence[Expr]]) -> Expr:
    """What all ends share stays out of Min and Max, whose kinks do not move with it. An empty range cancels nothing."""
    ends = [end for bounds in ranges for end in bounds if not end.is_infinite]
    if len(ends) < 2:
        return _over(draw, weight, *common_range(ranges))
    shared = sp.Add(*set.intersection(*(set(sp.Add.make_args(sp.expand_mul(end))) for end in ends)))
    rests = [[end if end.is_infinite else sp.expand_mul(end - shared) for end in bounds] for bounds in ranges]
    lo, _ = common_range([(low, sp.oo) for low, _ in rests])
    _, hi = common_range([(-sp.oo, high) for _, high in rests])
    is_open = lo.is_infinite or hi.is_infinite or lo < hi
    integral = _over(draw, weight, *(end if end.is_infinite else end + shared for end in (lo, hi)))
    return sp.Piecewise((integral, is_open), (0, True))


def mean_where(draws: Sequence[Draw], weight: Expr, conditions: Sequence[Condition]) -> Expr:
    """The mean of the weight times the indicator of the conditions. A linear one becomes a limit of an integral."""
    if pins := [condition for condition in conditions if condition.hi is None]:
        return _pinned(draws, weight, pins[0], [condition for condition in conditions if condition is not pins[0]])
    if not draws:
        return sp.Piecewise((weight, sp.And(*(condition.holds for condition in conditions))), (0, True))
    (draw, *outer), symbol = draws, draws[0].symbol
    slopes = {condition: slope_in(condition.value, symbol) for condition in conditions if condition.value.has(symbol)}
    curved = [condition.holds for condition, slope in slopes.items() if slope is None]
    weight, arms = sp.Piecewise((weight, sp.And(*curved)), (0, True)), []
    linear = {condition: slope for condition, slope in slopes.items() if slope is not None}
    for signs in product((1, -1), repeat=len(linear)):
        case = sp.And(*(sign * slope > 0 for sign, slope in zip(signs, linear.values())))
        if case != sp.false:
            ranges = [_range(condition, symbol, slope, sign) for (condition, slope), sign in zip(linear.items(), signs)]
            arms.append((_over_ranges(draw, weight, ranges), case))
    total = sp.Piecewise(*arms[:-1], (arms[-1][0], True))
    return mean_where(outer, total, [condition for condition in conditions if condition not in slopes])


def in_closed_order(draws: Sequence[Draw]) -> tuple[Draw, ...]:
    """Gaussian and flat laws go inside, where they have closed forms. A law stays inside the draws that it holds."""

    def depth(draw: Draw) -> tuple[bool, bool]:
        return any(other.piece.expressions.has(draw.symbol) for other in draws), draw.piece.kind == "curve"

    return tuple(sorted(draws, key=depth))
