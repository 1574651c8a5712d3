"""Facts about a function of one variable, in its own scale: its sign, its exponents, its weight and its features."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy as sp

from hrsym.kernels import intervals
from hrsym.kernels.arithmetic import FLOAT, Arithmetic
from hrsym.kernels.enclosures import LEAST_WIDTH, Scope
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.increments import beside
from hrsym.kernels.integrand import Integrand
from hrsym.kernels.intervals import FARTHEST, HI, LEAST, LO, MID, MOST
from hrsym.kernels.layout import Layout
from hrsym.kernels.numbers import BALLS
from hrsym.kernels.panels import (
    HORIZON,
    LOG_DEAD,
    OUTWARD_CUTS,
    SPLIT_INTO,
    Goal,
    first_cuts,
    is_wide,
    split,
    variable_on,
)
from hrsym.kernels.probes import finer
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property

_SEARCH_BUDGET = 20_000  # panels, in the search for a negative value
_FEATURE_BUDGET = 600
_TAME = 3.0  # e-folds by which a function may be larger around a panel that holds no feature
_FLAT = 1e-12  # a variation below this share of a function's size is no feature
_REACH_BUDGET, _RESOLVED_BUDGET = 2000, 1 << 15  # panels
_FEWEST_ROUNDS = 20  # a round splits at most the budget divided by this
_NARROWEST = 1e-13  # the relative width below which a panel is not split
_SUSPECTS, _SUSPECT_DIGITS = 8, 60  # places in each round whose sign is checked, and with how many digits
_FARTHEST_UNREAL = 1e30  # a value that is not real counts as a fault only within this
_LOG_GONE, _LOG_VALUE_GONE = -1e4, -1500  # of a bound and of a value at the horizon, which no power leaves there
_SAME_EXPONENT = 0.05  # two readings of an exponent agree within this
_LOG_LOW = 10  # e-folds below the function's height, under which a panel need not be tame by its own values
_LOG_LEVEL = 0.5  # e-folds within which `reach` finds its level
_SOME_WEIGHT, _MUCH_WEIGHT = 1e-15, 1e-4  # the shares of a panel that holds any weight, and of one that holds a feature
_SLIVER = 1e-9  # of its distance from zero, or of the bulk's width: a narrower panel needs much weight to count
_HIGHEST = 1e280  # keeps the allowance for a negative rounding finite


def as_function(expr: Expr, *variables: Expr) -> Callable[..., Array]:
    """The expression in float64. It broadcasts, and gives NaN where it is not real."""
    kernel = kernel_of(expr)

    def function(*values: Array) -> Array:
        arrays = [np.asarray(value, float) for value in values]
        with FLOAT.working():
            (estimate,) = kernel(dict(zip(variables, arrays)), Arithmetic(thorough=False))
            return estimate.value + np.zeros(np.broadcast(*arrays).shape)

    return function


def _bisected(
    expr: Expr, y: Expr, lo: Expr, hi: Expr, is_open: Callable[[Array, Array], Array], budget: int
) -> tuple[Array, Array, Array, Array]:
    """Panels of the range, split while `is_open(rows, centres)`: their ends, their rows, and which stayed open."""
    layout = Layout(Integrand(expr, y, lo, hi, kernel_of), {}, 1, FLOAT)
    anchors, signs = layout.stretches.anchor, layout.stretches.sign
    going, spent = first_cuts(layout.near, layout.far, 0 * signs, 1j * OUTWARD_CUTS), 0
    finished: list[tuple[Array, ...]] = []
    while len(going[0]) or not finished:
        stretch, a, b = going
        w = variable_on(a, b)
        f = layout.enclose_on(stretch, w, layout.boxes)
        can_split = (b - a > _NARROWEST * b) & (b > 1 / HORIZON)
        unsettled = is_open(f, anchors[stretch] + signs[stretch] * w[:, MID]) & can_split
        # The nearest are split first, so that a periodic function is known around the origin.
        spent += len(a)
        rank = np.argsort(np.argsort(np.where(unsettled, a, np.inf)))
        chosen = unsettled & (rank < budget // _FEWEST_ROUNDS) & (spent < budget)
        ends = np.sort(anchors[stretch] + signs[stretch] * np.array([a, b]), axis=0)
        finished.append((*ends[:, ~chosen], f[~chosen], unsettled[~chosen]))
        going = split(stretch[chosen], a[chosen], b[chosen], np.full(chosen.sum(), SPLIT_INTO))
    left, right, f, unsettled = map(np.concatenate, zip(*finished))
    return left, right, f, unsettled


@lru_cache(maxsize=1024)
def place_of_fault(expr: Expr, y: Expr, lo: Expr, hi: Expr) -> float | None:
    """A y in the range at which the expression is negative or not real. Enclosures rule out the rest of the range."""
    faults: list[float] = []

    def is_open(f: Array, centres: Array) -> Array:
        unproved = ~(f[:, LO] >= -_FLAT * np.minimum(f[:, HI], _HIGHEST) - LEAST_WIDTH) | np.isnan(f[:, MID])
        suspects = centres[unproved & ~(f[:, MID] >= 0) | (f[:, HI] <= 0) & (f[:, LEAST] > -np.inf)]
        suspects = suspects[np.argsort(abs(suspects))][:: max(1, len(suspects) // _SUSPECTS)]
        with (fine := Arithmetic(_SUSPECT_DIGITS, cautious=True)).working():
            for place in suspects[(suspects > float(lo)) & (suspects < float(hi)) & (not faults)]:
                ball = kernel_of(expr).run({y: BALLS.exactly(place)}, fine)[0].value[()]
                if ball < 0 or (
                    ball.is_nan()
                    and expr.evalf(30, subs={y: sp.Rational(place)}).is_extended_real is False
                    and abs(place) < _FARTHEST_UNREAL
                ):
                    faults.append(float(place))
        return unproved & (not faults)

    with FLOAT.working():
        _bisected(expr, y, lo, hi, is_open, _SEARCH_BUDGET)
    return faults[0] if faults else None


@lru_cache(maxsize=1024)
def exponent_at(expr: Expr, y: Expr, end: Expr, inward: int) -> float:
    """The p with |f| ~ |y|^p at an infinite end, or |f| ~ |y − end|^p at a finite one. It is read at the horizon."""
    outer = bool(end.is_infinite)
    kernel = kernel_of(expr.xreplace({y: -inward * y}) if outer else beside(expr, y, end, inward * y))
    w = HORIZON ** (np.array([0.5, 1]) * (1 if outer else -1))
    with FLOAT.working():
        # Enclosures see an oscillation's envelope, and values see through a cancellation.
        bounds = np.broadcast_to(
            kernel.enclose({y: intervals.rows(w, 1.001 * w, mid=w)}, Scope(None, FLOAT))[0][:, MOST], 2
        )
        enclosed = np.nan_to_num((bounds[1] - bounds[0]) / math.log(w[1] / w[0]), nan=np.inf * (1 if outer else -1))
        if bounds[1] < _LOG_GONE:
            return -math.inf if outer else math.inf
        with (fine := finer(FLOAT, kernel.is_closed)).working():
            balls = kernel.run({y: BALLS.exactly(w[:, None] * np.array([1, 1.1, 1.3]))}, fine)[0].value
            logs = np.broadcast_to(BALLS.log_abs(balls), (2, 3)).max(axis=1)
        probed = (logs[1] - logs[0]) / math.log(w[1] / w[0])
        # So small a value may be all that a cancellation has left, unless its enclosure shows the same power.
        if logs[1] == -np.inf or (logs[1] < _LOG_VALUE_GONE and outer and not abs(probed - enclosed) <= _SAME_EXPONENT):
            return -math.inf if outer else math.inf
    return float(enclosed if not abs(probed - enclosed) > _SAME_EXPONENT else probed)


def features(expr: Expr, y: Expr, lo: Expr, hi: Expr) -> Array:
    """Places that between them show where the function varies, however narrow or far that is.

    A stretch on which it is flat, negligible or a plain power has none. A periodic one has those near the origin.
    """
    left, right, _ = _varying_panels(expr, y, lo, hi)
    places = np.unique([left, right])
    return np.sort(places[np.argsort(abs(places))[:_FEATURE_BUDGET]])


def finest_feature(expr: Expr, y: Expr, lo: Expr, hi: Expr) -> float:
    """The least distance over which the function changes by its own size."""
    left, right, change = _varying_panels(expr, y, lo, hi)
    return float(((right - left) / change).min(initial=np.inf))


@lru_cache(maxsize=1024)
def _varying_panels(expr: Expr, y: Expr, lo: Expr, hi: Expr) -> tuple[Array, Array, Array]:
    """Their ends, and the function's change on each as a share of its height."""
    log_height = -np.inf  # the largest that a tame panel has shown so far

    def matters(f: Array) -> Array:
        return (f[:, HI] - f[:, LO] > _FLAT * np.exp(f[:, MOST])) & (f[:, MOST] > log_height + math.log(_FLAT))

    def is_open(f: Array, centres: Array) -> Array:
        nonlocal log_height
        heights = np.log(abs(f[:, MID]))
        counts = (heights < np.inf) & (f[:, FARTHEST] < heights + _TAME) & (abs(centres) <= np.median(abs(centres)))
        log_height = max(log_height, heights[counts].max(initial=-np.inf))
        is_tame = f[:, FARTHEST] < np.maximum(heights, log_height - _LOG_LOW) + _TAME
        return (matters(f) | (f[:, MOST] == np.inf)) & ~is_tame

    with FLOAT.working():
        left, right, f, unsettled = _bisected(expr, y, lo, hi, is_open, _FEATURE_BUDGET * 4)
        near, far = np.minimum(abs(left), abs(right)), np.maximum(abs(left), abs(right))
        varying = matters(f) & ~unsettled & ~is_wide(near, far)
        return left[varying], right[varying], ((f[:, HI] - f[:, LO]) / np.exp(f[:, MOST]))[varying].clip(0, 1)


class Resolved:
    """A density that is integrable on its range, resolved once in float64."""

    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr) -> None:
        with FLOAT.working():
            layout = Layout(Integrand(expr, y, lo, hi, kernel_of), {}, 1, FLOAT)
            # Logarithms alone tell where the weight is, whatever the normalisation.
            panels = layout.cover(Goal.of(FLOAT)._replace(floor=LOG_DEAD, budget=_RESOLVED_BUDGET))
        anchors, signs = layout.stretches.anchor[panels.stretch], layout.stretches.sign[panels.stretch]
        ends = np.sort(anchors + signs * np.array([panels.a, panels.b]), axis=0)
        order = np.lexsort([signs * panels.a, ends.sum(axis=0)])
        (self.left, self.right), self.panels = ends[:, order], panels.where(order)
        self.log_mass = float(np.logaddexp.reduce(self.panels.log_mass, initial=-np.inf))

    @cached_property
    def _shares(self) -> Array:
        return np.exp(self.panels.log_mass - self.log_mass)

    def quantiles(self, shares: Array) -> Array:
        """Roughly: the panels' weights are estimates."""
        edges = np.column_stack([self.left, self.right]).ravel()
        weights = np.cumsum(self._shares)
        return np.interp(shares, np.column_stack([weights - self._shares, weights]).ravel(), edges)

    @property
    def width(self) -> float:
        """Of the bulk. For a Gaussian it is about the standard deviation."""
        return float(np.ptp(self.quantiles(np.array([0.16, 0.84]))) / 2)  # its quantiles at ±σ

    @cached_property
    def landmarks(self) -> Array:
        """The ends of the panels that hold weight."""
        is_sliver = ~(self.right - self.left > _SLIVER * np.minimum(abs(self.left), self.width))
        held = ((self._shares > _SOME_WEIGHT) & ~is_sliver) | (self._shares > _MUCH_WEIGHT)
        return np.unique(np.r_[self.left[held], self.right[held]])

    @cached_property
    def finest(self) -> float:
        """The width of the narrowest feature that holds weight."""
        return float((self.right - self.left)[self._shares > _MUCH_WEIGHT].min(initial=np.inf))


@lru_cache(maxsize=1024)
def resolved(expr: Expr, y: Expr, lo: Expr, hi: Expr) -> Resolved:
    return Resolved(expr, y, lo, hi)


@lru_cache(maxsize=1024)
def reach(expr: Expr, y: Expr, lo: Expr, hi: Expr, depth: float) -> tuple[float, float]:
    """The least and greatest y beyond which a density is below exp(−depth) of its bulk's height."""
    bulk = resolved(expr, y, lo, hi)
    level = bulk.log_mass - math.log(2.5 * bulk.width) - depth  # 2.5 ≈ √(2π), as for a Gaussian

    def is_open(f: Array, centres: Array) -> Array:
        return (f[:, MOST] > level) & (f[:, LEAST] < level) & (f[:, MOST] - f[:, LEAST] > _LOG_LEVEL)

    with FLOAT.working():
        left, right, f, _ = _bisected(expr, y, lo, hi, is_open, _REACH_BUDGET)
    return float(left[f[:, MOST] > level].min()), float(right[f[:, MOST] > level].max())
