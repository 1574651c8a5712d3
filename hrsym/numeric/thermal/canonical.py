"""The exact profile of N rods, by the transfer operator.

In y = X − k·a, the rod with k others below it has the density w(X)·L_k(y)·R_k(y), up to a factor. L_k is the weight of
the k rods below y, and L_(k+1)(y) = ∫ w(y′ + k·a) L_k(y′) dy′ up to y. R_k is the same from the right. They span
thousands of e-folds, so they are kept as logarithms, on panels across which they change by few.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.chebyshev import rule_of
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.meshes import graded, subdivided
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.progress import tick
from hrsym.machine.properties import cached_property
from hrsym.model.gibbs import Gibbs
from hrsym.symbols import X

_FLOAT_NODES = 22
_NEVER = -1e250  # the logarithm of a weight that is nothing
_STEEPEST = 6.0  # e-folds by which a weight may change across a panel: its small end keeps all but three digits
_MOST_ROUNDS, _MOST_PARTS = 60, 8  # of refining, and into which one round splits a panel
_WORST_CASE = 8  # by which a running error bound exceeds the usual rounding
_SPARE_DEPTH = 5  # e-folds
_NARROWEST = 1e-13  # of a panel's place
_UNDERFLOWN = -750  # the logarithm of a weight that is zero in floats
_FIRST_CUTS = 17  # evenly spaced ones, beside the potential's landmarks


class _Survey(NamedTuple):
    """Axes: rod, panel."""

    log_masses: Array  # the log of the rod's weight there
    change: Array  # the e-folds across the panel
    tails: Array  # the share of the last terms of its series


def log_running_sum(logs: Array, arithmetic: Arithmetic) -> Array:
    """Of the terms before each one, and of all of them."""
    if arithmetic.digits:
        return np.r_[
            arithmetic.array([_NEVER]), np.maximum(arithmetic.fn.log(np.cumsum(arithmetic.fn.exp(logs))), _NEVER)
        ]
    return np.logaddexp.accumulate(np.r_[_NEVER, logs])


class Transfer:
    """On a mesh in y. `left` and `right` are log L and log R, over rod, panel and node."""

    def __init__(self, gas: Gibbs, cuts: Array, arithmetic: Arithmetic, homes: Array = None) -> None:
        self.gas, self.cuts, self.arithmetic, self.count = gas, cuts, arithmetic, int(gas.N)
        self.rule = rule_of(_FLOAT_NODES + max((arithmetic.digits or 0) - 18, 0), Arithmetic(arithmetic.digits))
        self.half, self.shifts = np.diff(cuts)[:, None] / 2, arithmetic.array([gas.a * k for k in range(self.count)])
        self.places = cuts[:-1, None] + self.half * (1 + self.rule.nodes)
        within("thermal cells", self.count * self.places.size, "give fewer rods")
        self.homes = homes  # a panel for each rod, near its bulk
        self._weights: dict[int, Array] = {}
        self.left = np.array(list(self._rows(range(self.count), slice(None))))
        self.right = np.array(list(self._rows(range(self.count)[::-1], slice(None, None, -1))))[::-1]

    def log_weight(self, positions: Array) -> Array:
        logs = evaluate(-self.gas.energy / self.gas.T, {X: positions}, self.arithmetic).value + 0 * positions
        return np.where(logs > _NEVER, logs, _NEVER)

    def of_rod(self, rod: int) -> Array:
        """log w at the rod's places. It is kept only with digits: floats would only fill the memory."""
        if rod in self._weights:
            return self._weights[rod]
        logs = self.log_weight(self.places + self.shifts[rod])
        return self._weights.setdefault(rod, logs) if self.arithmetic.digits else logs

    def integrated(self, logs: Array, half: Array) -> Array:
        """The logarithm of the integral up to each node."""
        fn, top = self.arithmetic.fn, logs.max(axis=1, keepdims=True)
        running = self.rule.applied(fn.exp(logs - top), self.rule.running) * half
        whole = np.maximum(running[:, -1:], half * self.arithmetic.eps)
        before = log_running_sum((fn.log(whole) + top)[:, 0], self.arithmetic)[:-1, None]
        scale = np.maximum(before, top)
        # On a panel that is too coarse, the running integral can be negative.
        inside = np.maximum(running[:, :-1], whole * self.arithmetic.eps**2)
        return scale + fn.log(fn.exp(before - scale) + inside * fn.exp(top - scale))

    def _rows(self, rods: range, way: slice) -> Iterator[Array]:
        """Each is zero near its rod's bulk, so that the logarithms stay small there."""
        logs = 0 * self.places
        for rod in rods:
            tick()
            logs = logs - (logs.max() if self.homes is None else logs[self.homes[rod]].max())
            yield logs
            if rod != rods[-1]:
                logs = self.integrated((logs + self.of_rod(rod))[way, way], self.half[way])[way, way]

    def _log_masses(self, logs: Array) -> Array:
        top = logs.max(axis=1, keepdims=True)
        masses = self.arithmetic.fn.exp(logs - top) @ self.rule.running[:, -1:] * self.half
        return (self.arithmetic.fn.log(masses) + top)[:, 0]

    @cached_property
    def _survey(self) -> _Survey:
        by_rod = []
        for rod in range(self.count):
            log_weight = self.of_rod(rod)
            both = np.array([log_weight + self.left[rod], log_weight + self.right[rod]])
            series = self.rule.applied(
                self.arithmetic.fn.exp(both - both.max(axis=2, keepdims=True)), self.rule.to_series[:, -3:]
            )
            change = np.array([np.ptp(both.astype(float), axis=2).max(axis=0), abs(series).max(axis=(0, 2))])
            by_rod.append((self._log_masses(both[0] + self.right[rod]), change[0].astype(float), change[1]))
        return _Survey(*map(np.array, zip(*by_rod)))

    @cached_property
    def log_totals(self) -> Array:
        return np.array([log_running_sum(row, self.arithmetic)[-1] for row in self._survey.log_masses])

    @cached_property
    def log_shares(self) -> Array:
        """Of each rod in each panel, in floats."""
        return (self._survey.log_masses - self.log_totals[:, None]).astype(float)

    @cached_property
    def rounding(self) -> float:
        """In eps, for each rod: that of U/T at its place, whose rounding is the same for all that it presses on."""
        homes = self.log_shares.argmax(axis=1)
        places = self.places[homes].astype(float) + self.shifts.astype(float)[:, None]
        logs, error_scales = (
            array + 0 * places for array in evaluate(-self.gas.energy / self.gas.T, {X: places}, FLOAT)
        )
        slopes = np.ptp(logs, axis=1) / np.maximum(np.ptp(places, axis=1), 1e-300)
        each = np.maximum(
            abs(logs).max(axis=1) + slopes * abs(places).max(axis=1), abs(error_scales).max(axis=1) / _WORST_CASE
        )
        return float(np.sqrt((each**2).sum() / self.rule.nodes.size) + each.max() + 30 * math.sqrt(self.count) + 100)

    @cached_property
    def error(self) -> Array:
        """Relative, in eps: with what the polynomials leave out."""
        shares = self.arithmetic.fn.exp(self._survey.log_masses - self.log_totals[:, None])
        left_out = (shares * self._survey.tails).sum(axis=1)
        return self.rounding + left_out.sum() / self.arithmetic.eps / math.sqrt(self.count)

    def splits(self, depth: float) -> Array:
        """Into how many each panel should be split. A rare rod need not have all its digits."""
        _, change, tails = self._survey
        is_felt, floor = self.log_shares > -depth, 10 * self.arithmetic.eps * (10 + self.rounding)
        is_rough = (tails > floor) & (self.log_shares + self.arithmetic.fn.log(tails + floor).astype(float) > -depth)
        wanted = np.where(is_felt, np.ceil(change / _STEEPEST), 1).clip(1, _MOST_PARTS)
        if self.gas.in_box:  # beside a wall the weights vanish as powers, which are steep at any scale
            wanted[:, [0, -1]] = 1
        wanted = np.maximum(wanted, 1 + is_rough).max(axis=0)
        return np.where(self.half[:, 0].astype(float) > _NARROWEST * abs(self.cuts[1:].astype(float)), wanted, 1)

    def hidden_kinks(self, depth: float) -> list[tuple[int, int]]:
        """The ranks and kinks that fall inside a panel in which that rod is felt."""
        cuts, hidden = self.cuts.astype(float), []
        for number, kink in enumerate(self.gas.kinks):
            places = float(kink) - self.shifts.astype(float)
            panels = (np.searchsorted(cuts, places) - 1).clip(0, len(cuts) - 2)
            gap = np.minimum(places - cuts[panels], cuts[panels + 1] - places)
            is_hidden = (gap > _NARROWEST * abs(places)) & (self.log_shares[np.arange(self.count), panels] > -depth)
            hidden += [(int(rod), number) for rod in np.flatnonzero(is_hidden)]
        return hidden

    def crowded(self, depth: float) -> Array:
        """Whether a panel holds so many of the potential's landmarks that its nodes might miss a feature."""
        landmarks, cuts = self.gas.landmarks, self.cuts.astype(float)
        held = np.diff(np.searchsorted(landmarks, cuts + self.shifts.astype(float)[:, None]))
        return ((held > _MOST_PARTS) & (self.log_shares > -3 * depth)).any(axis=0)

    def _located(self, y: Array) -> tuple[Array, Array]:
        panels = (np.searchsorted(self.cuts, y, "right") - 1).clip(0, len(self.half) - 1)
        local = (y - self.cuts[panels]) / self.half[panels, 0] - 1
        return panels, np.minimum(np.maximum(local, -1), 1)

    def _rod_density(self, rod: int, positions: Array) -> Estimate:
        """Beyond the mesh, L and R have their last values: no rod is there to change them."""
        fn, y = self.arithmetic.fn, positions - self.shifts[rod]
        (panels, local), density = self._located(y), Estimate(*self.arithmetic.zeros((2, len(y))))
        tops = [logs[rod].max(axis=1)[panels] for logs in (self.left, self.right)]
        bound = self.log_weight(positions) + sum(tops) - self.log_totals[rod]
        is_inside = (y >= self.cuts[0]) & (y < self.cuts[-1]) if self.gas.in_box else True
        rows = np.flatnonzero(is_inside & (bound > (_NEVER / 2 if self.arithmetic.digits else _UNDERFLOWN)))
        weights = self.rule.interpolation(local[rows])
        values = [fn.exp(logs[rod, panels[rows]] - top[rows, None]) for logs, top in zip((self.left, self.right), tops)]
        left, right = (np.maximum((weights * side).sum(axis=1), 0) for side in values)
        tails = [abs(side @ self.rule.to_series[:, -2:]).sum(axis=1) / self.arithmetic.eps + 4 for side in values]
        density.value[rows] = fn.exp(bound[rows]) * left * right
        error = left * right * (self.error + abs(bound[rows])) + left * tails[1] + right * tails[0]
        density.error_scale[rows] = fn.exp(bound[rows]) * error
        return density

    def density(self, positions: Array, only: int | None = None) -> Estimate:
        value, error_scale = self.arithmetic.zeros((2, len(positions)))
        for rod in range(self.count) if only is None else [only]:
            tick()
            term = self._rod_density(rod, positions)
            value, error_scale = value + term.value, error_scale + term.error_scale
        return Estimate(value, error_scale)

    def rods_below(self, edges: Array) -> Array:
        """The mean number, in floats."""
        total = np.zeros(len(edges))
        for rod in range(self.count):
            tick()
            density = np.exp(self.of_rod(rod) + self.left[rod] + self.right[rod] - self.log_totals[rod])
            panels, local = self._located(edges - self.shifts[rod])
            before = np.r_[0, np.cumsum(np.exp(self.log_shares[rod]))]
            running = density[panels] @ self.rule.running[:, :-1] * self.half[panels]
            total += before[panels] + (self.rule.interpolation(local) * running).sum(axis=1)
        return total


def _refined(gas: Gibbs, cuts: Array, arithmetic: Arithmetic, depth: float, homes: Array = None) -> Transfer:
    for _ in range(_MOST_ROUNDS):
        operator = Transfer(gas, cuts, arithmetic, homes)
        splits = np.maximum(operator.splits(depth), 1 + 3 * operator.crowded(depth))
        kinks = arithmetic.array([gas.kinks[number] - gas.a * rod for rod, number in operator.hidden_kinks(depth)])
        if homes is not None and (splits == 1).all() and not kinks.size:
            return operator
        bulk = operator.places[operator.log_shares.argmax(axis=1), 0]
        cuts = np.unique(np.r_[subdivided(cuts, splits), kinks])
        cuts = cuts if gas.kinks or arithmetic.digits else graded(cuts, 1)
        homes = np.searchsorted(cuts, bulk, "right") - 1
        del operator
    raise ModelError(f"no mesh resolves the weight of {gas}: make its potential finite, and smoother")


def _in_floats(gas: Gibbs, depth: float) -> Transfer:
    lo, hi = map(float, _ends(gas, depth))
    landmarks = np.r_[gas.landmarks[::4], gas.landmarks[::4] - float(gas.a * (gas.N - 1))]
    with FLOAT.working():
        cuts = np.unique(np.r_[np.linspace(lo, hi, _FIRST_CUTS), landmarks[(landmarks > lo) & (landmarks < hi)]])
        return _refined(gas, cuts, FLOAT, depth)


def _ends(gas: Gibbs, depth: float) -> tuple[Expr, Expr]:
    return (gas.offset, gas.offset + gas.room) if gas.in_box else gas.range_of_points(depth + _SPARE_DEPTH)


@lru_cache(maxsize=3)
def transfer(gas: Gibbs, arithmetic: Arithmetic) -> Transfer:
    """A mesh with digits is laid out in floats, which is far quicker."""
    in_floats = _in_floats(gas, depth := arithmetic.depth + _SPARE_DEPTH)
    if not arithmetic.digits:
        return in_floats
    kinks = {float(kink - gas.a * rod): kink - gas.a * rod for kink in gas.kinks for rod in range(int(gas.N))}
    inner = arithmetic.array([kinks.get(cut, cut) for cut in in_floats.cuts[1:-1].tolist()])
    cuts = np.unique(np.r_[arithmetic.array(_ends(gas, depth)), inner])
    return _refined(gas, cuts, arithmetic, depth, in_floats.log_shares.argmax(axis=1))
