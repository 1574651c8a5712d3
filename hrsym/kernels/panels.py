"""Covering stretches of w ≥ 0 with panels, each provably negligible or provably smooth.

If f is analytic and below M on the disc of radius (ρ + 1/ρ)h/2 around a panel of half-width h, then the n-point Gauss
rule errs by less than 64 M h / (15 (ρ² − 1) ρ^(2n − 2)): Trefethen, SIAM Review 50 (2008) 67, theorem 4.5. No peak can
hide in such a panel. A panel that spans a wide ratio of w is treated in log w, which resolves powers in a few panels.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hrsym.kernels.arithmetic import EPS, Arithmetic
from hrsym.kernels.intervals import COLUMNS, FARTHEST, LEAST, MID, MOST, rows
from hrsym.kernels.numbers import log_sums
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick

HORIZON = 2.0**500  # beyond it, and within its inverse of a singular end, a function is taken to follow its exponent
# The kinds of panel. An unsplittable one is too narrow for floats, and an innermost one is within 1/HORIZON of w = 0.
NEGLIGIBLE, SMOOTH, UNSPLITTABLE, UNFINISHED, INNERMOST = range(5)
MOST_PANELS = 1 << 18
LOG_DEAD = -1e15  # the log of a tail that is over, whatever an overflow further out may say
_RHO = 4.0
_DISC, GAIN_PER_NODE = (_RHO + 1 / _RHO) / 2, 2 * math.log(_RHO)
_GAUSS_FACTOR = math.log(64 / (15 * (_RHO**2 - 1)))
_WIDE = 4.0  # the ratio of a panel's ends above which it is treated in log w
_FINEST = 64 * EPS  # the relative width below which floats cannot split a panel
_CROWD = 2048  # with more open panels than this, the highest are split first
_FEW, _FAINT = 64, -250.0  # panels, and the log of 1e-300 on the widest of them, with room for units
_CANCELLED = 12.0  # e-folds
_OVERFLOW = 710.0  # the log of a bound that is only loose
_LARGEST_LOG = 1e12  # an integral above its exponential has diverged
_MOST_UNREAL, _MOST_UNBOUNDED = 200, 5000
SPLIT_INTO = 4  # parts, of a panel that is far from its goal
FLOAT_TAIL_DEPTH = 760.0  # e-folds: a tail is followed until floats have underflowed
_SPARE_DEPTH = 4  # e-folds by which each panel is better than its arithmetic asks
_FLOAT_NODES = 20  # the longest Gauss rule in floats
_FLOAT_FLOOR, _PRECISE_FLOOR = -705.0, -1e9  # the logs of errors that are always small enough
_FULL_SHARES = 64  # panels: more of them divide the allowed error among themselves
_NEARLY_DONE = 12  # nodes: a panel that lacks fewer is only halved
_NARROW = 1e-3  # the relative width below which `most_parts` does not limit a split
_CUT_MARGIN = 1e-6  # of an end: a first cut this close to it is left out
_LOG_SAFE = 680  # a centre's value counts only if its log is smaller than this in size
_LOG_UNKNOWN = 700.0  # stands for log w on a disc that its radius bounds better
_SHRINK_FROM, _SHRINKING = 1 / 16, 1.5  # a panel from 0 to a smaller b is cut at this power of b
_FLOAT_FLOORS_FROM = -1e3  # a higher floor is that of floats
# First cuts. They only save rounds: any scale is found from them.
OUTWARD_CUTS = 2.0 ** np.array([0, 1, 2, 3, 4, 8, 16, 32, 64, 128, 256])
INWARD_CUTS = 2.0 ** -np.array([500, 256, 128, 64, 32, 16, 8, 4, 2])

Enclose = Callable[[Array, Array, Array], Array]  # the rows of f on these stretches, from a to b


class Crowded(Exception):
    """Too many panels for one batch of several integrals."""


class Goal(NamedTuple):
    depth: float  # errors stay this many e-folds below the integral of |f|
    most_nodes: int
    floor: float  # the log of an error that is always small enough
    tail_depth: float | None = None  # if given, each panel is accurate on its own, down to this depth
    budget: int = MOST_PANELS
    most_parts: int = SPLIT_INTO  # of a split. More of them save rounds, and fewer save nodes.

    @staticmethod
    def of(arithmetic: Arithmetic) -> "Goal":
        depth = arithmetic.depth + _SPARE_DEPTH
        if arithmetic.digits:
            most_nodes = math.ceil((1.3 * arithmetic.depth + 30) / GAIN_PER_NODE)
            return Goal(depth, most_nodes, _PRECISE_FLOOR, most_parts=2)
        return Goal(depth, _FLOAT_NODES, _FLOAT_FLOOR)


class Panels(NamedTuple):
    """Each reaches from w = a to w = b on its stretch."""

    stretch: Array
    a: Array
    b: Array
    log_bound: Array  # on ∫|f|
    log_midpoint_error: Array  # a bound on the error of the one-point rule
    log_mass: Array  # an estimate of ∫|f|
    kind: Array
    nodes: Array  # of the Gauss rule that meets the goal

    def where(self, index: Array) -> "Panels":
        return Panels(*(column[index] for column in self))

    @property
    def log_error(self) -> Array:
        return np.where(self.kind == SMOOTH, self.log_midpoint_error - GAIN_PER_NODE * (self.nodes - 1), self.log_bound)


def joined(*groups: Panels) -> Panels:
    return Panels(*map(np.concatenate, zip(*groups)))


def without_dead_tails(panels: Panels) -> Panels:
    """Without the panels that lie so low that they would be negligible even if they reached the horizon."""
    tops = np.full(panels.stretch.max(initial=0) + 1, -np.inf)
    np.maximum.at(tops, panels.stretch, panels.log_mass)
    may_count = panels.log_bound > tops[panels.stretch] - 1.5 * math.log(HORIZON)
    return panels.where((panels.kind != NEGLIGIBLE) | may_count)


def is_wide(a: Array, b: Array) -> Array:
    return (b > _WIDE * a) & (a > 0)


def variable_on(a: Array, b: Array, disc: float = _DISC) -> Array:
    """The rows of w itself."""
    wide = is_wide(a, b)
    mid, reach = np.where(wide, np.sqrt(a * b), (a + b) / 2), disc * np.log(b / a) / 2 + 4 * EPS
    radius = np.where(wide, mid * np.expm1(reach), disc * (b - a) / 2 + 2 * EPS * b)
    nearest, farthest = np.where(wide, np.log(mid) - reach, -np.inf), np.where(wide, np.log(mid) + reach, _LOG_UNKNOWN)
    return rows(a, b, -np.inf, np.inf, mid, radius, nearest, farthest)


def measured(stretch: Array, a: Array, b: Array, f: Array) -> Panels:
    """Panels, from the rows of f on them."""
    f, wide, log_ratio = np.broadcast_to(f, (len(a), COLUMNS)), is_wide(a, b), np.log(b / a)
    log_width = np.log(b - a + 4 * EPS * b)
    log_measure = np.where(wide, np.log(a * b) / 2 + np.log(log_ratio), log_width)
    top = np.minimum(f[:, MOST], f[:, FARTHEST])
    centre = np.log(abs(f[:, MID]))
    typical = np.minimum(np.fmax(np.where(abs(centre) < _LOG_SAFE, centre, -np.inf), f[:, LEAST]), top)
    log_error = f[:, FARTHEST] + log_measure + np.where(wide, _DISC * log_ratio / 2, 0) + _GAUSS_FACTOR - math.log(2)
    log_error = np.where(np.isnan(f[:, MID]) & (top == np.inf), np.nan, log_error)
    nothing = np.zeros(len(a), int)
    return Panels(stretch, a, b, top + log_width, log_error, typical + log_measure, nothing, nothing)


def first_cuts(near: Array, far: Array, family: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Each stretch, cut at those of `cuts` in its family. A cut is family + i·w, and they are sorted."""
    first = np.searchsorted(cuts, family + 1j * near * (1 + _CUT_MARGIN), "right")
    count = np.maximum(np.searchsorted(cuts, family + 1j * far * (1 - _CUT_MARGIN)) - first, 0) + 1
    stretch = np.repeat(np.arange(len(near)), count)
    rank = np.arange(len(stretch)) - (np.cumsum(count) - count)[stretch]
    places = np.r_[cuts.imag, 0.0]
    a = np.where(rank == 0, near[stretch], places[first[stretch] + rank - 1])
    return stretch, a, np.where(rank == count[stretch] - 1, far[stretch], places[first[stretch] + rank])


def split(stretch: Array, a: Array, b: Array, parts: Array) -> tuple[Array, Array, Array]:
    """Into equal parts, of log w if the panel is wide. A panel at zero shrinks ever faster if it is far from done."""
    from_zero = (a == 0) & (parts > 2) & (b < _SHRINK_FROM)
    parts = np.where(from_zero, 2, parts)
    parent = np.repeat(np.arange(len(a)), parts)
    rank = np.arange(len(parent)) - (np.cumsum(parts) - parts)[parent]
    lo, hi, share = a[parent], b[parent], rank / parts[parent]
    left = np.where(is_wide(lo, hi), lo * (hi / lo) ** share, lo + (hi - lo) * share)
    left = np.where(from_zero[parent] & (rank == 1), np.maximum(hi**_SHRINKING, 1 / HORIZON), left)
    return stretch[parent], left, np.where(rank == parts[parent] - 1, hi, np.roll(left, -1))


def log_shares(panel_counts: Array) -> Array:
    """The log of the number of shares into which each integral's allowed error is divided."""
    return np.log(np.maximum(panel_counts / _FULL_SHARES, 1))


def _log_totals(pool: Panels, owner: Array, panel_counts: Array, goal: Goal) -> Array:
    """The log of each integral's ∫|f|, against which its errors are held."""
    count = len(panel_counts)
    total = log_sums(pool.log_mass, owner, count)
    if panel_counts.max() > _CROWD:  # values far below their bounds, however fine the panels, have cancelled
        bound = log_sums(pool.log_bound, owner, count)
        total = np.where((panel_counts > _CROWD) & (bound < _OVERFLOW) & (total < bound - _CANCELLED), bound, total)
    if goal.floor > _FLOAT_FLOORS_FROM and (unseen := (total == -np.inf) & (panel_counts > _FEW)).any():
        # An inner integral that has underflowed keeps its bound of 1e-300, however fine the panels.
        bound = log_sums(pool.log_bound, owner, count)
        total = np.where(unseen & (bound < _FAINT), bound + 2 * goal.depth, total)
    return total


def cover(enclose: Enclose, start: tuple[Array, Array, Array], owners: Array, count: int, goal: Goal) -> Panels:
    """Split the first panels until each meets the goal for the integral that owns its stretch."""
    pool = measured(*start, enclose(*start))
    while True:
        tick()
        owner = owners[pool.stretch]
        panel_counts = np.bincount(owner, minlength=count)
        total = _log_totals(pool, owner, panel_counts, goal)
        aim = threshold = np.maximum(total - goal.depth - log_shares(panel_counts), goal.floor)[owner]
        if goal.tail_depth:
            threshold = np.maximum(total - goal.tail_depth, goal.floor)[owner]
            aim = np.maximum(pool.log_mass - goal.depth - _SPARE_DEPTH, threshold)
        needed = 1 + (pool.log_midpoint_error - aim) / GAIN_PER_NODE  # nodes
        kind = np.where(needed <= goal.most_nodes, SMOOTH, UNFINISHED)
        kind[pool.log_bound <= threshold] = NEGLIGIBLE
        kind[(kind == UNFINISHED) & (pool.b - pool.a < _FINEST * pool.b)] = UNSPLITTABLE
        kind[(kind == UNFINISHED) & (pool.b <= 1 / HORIZON)] = INNERMOST
        going = (kind == UNFINISHED) & ((panel_counts < goal.budget) & (total < _LARGEST_LOG))[owner]
        # Where the function is not real, or has no bound, no split helps, and the panels would only multiply.
        for hopeless, limit in (
            (going & np.isnan(pool.log_midpoint_error), _MOST_UNREAL),
            (going & (pool.log_bound == np.inf), _MOST_UNBOUNDED),
        ):
            going &= ~hopeless | (np.bincount(owner, hopeless, count) < limit)[owner]
        if not going.any():
            # A few lengths of rule serve all panels, so that each is one call.
            classes = np.ceil(goal.most_nodes * np.linspace(0, 1, 4 if goal.most_parts > 2 else 9)[1:]).astype(int)
            return pool._replace(kind=kind, nodes=classes[np.searchsorted(classes, needed).clip(0, len(classes) - 1)])
        if len(owner) > 2 * MOST_PANELS and count > 1:
            raise Crowded
        if np.bincount(owner, going).max() > _CROWD:
            height = pool.log_bound - np.log(pool.b - pool.a)
            going &= height >= np.quantile(height[going], 0.5, method="lower")
        parts = np.where(needed[going] < goal.most_nodes + _NEARLY_DONE, 2, SPLIT_INTO)
        is_ordinary = ~is_wide(pool.a, pool.b) & (pool.a > 0) & (pool.b - pool.a > _NARROW * pool.b)
        parts[is_ordinary[going] & (parts > goal.most_parts)] = goal.most_parts
        children = split(pool.stretch[going], pool.a[going], pool.b[going], parts)
        pool = joined(pool.where(~going), measured(*children, enclose(*children)))
