"""The exact profile of a Gibbs state after its release.

Its points fly independently once their starts are given. So each brings its factor 1 + (s − 1)·P(below z | start) into
the transfer operator, and one brings its source. The coefficient of sⁿ is then the density of the rod with n others
below it, at X = z + a·n + offset. These terms are tabulated in z.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import ABSOLUTE, FLOAT, Estimate
from hrsym.kernels.chebyshev import rule_of
from hrsym.kernels.meshes import subdivided
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.progress import tick
from hrsym.machine.properties import cached_property
from hrsym.machine.threads import thread_map
from hrsym.model.gas import Gas
from hrsym.model.gibbs import Gibbs
from hrsym.model.populations import Quenched
from hrsym.model.space import Box
from hrsym.numeric.snapshot import snapshot_of
from hrsym.numeric.thermal.canonical import Transfer, transfer
from hrsym.symbolic.fields import BELOW_Z, Quantity
from hrsym.symbolic.groups import ABOVE, Band
from hrsym.symbolic.templates import point
from hrsym.symbols import z

_NODES, _DEPTH = 24, 36  # of a panel in z; e-folds below which a start, a flight or a count is left out
_WIDEST = 4.0  # a panel of starts, in standard deviations of the flight
_SMOOTH, _MOST_ROUNDS = 3e-14, 12  # of the largest term: a panel's last coefficients


class Released:
    def __init__(self, gas: Gibbs, time: Expr) -> None:
        within("released rods", int(gas.N), "use method='euler' or 'navier-stokes', or simulate")
        geometry = Box(gas.room) if gas.in_box else gas.geometry
        alone = Gas(Quenched([0], gas.populations[0].velocity), a=0, geometry=geometry, flight=gas.flight)
        self.gas, self.snapshot, self.rule = gas, snapshot_of(alone, time, -sp.oo, ABSOLUTE), rule_of(_NODES, FLOAT)
        if not (self.snapshot.features.smoothing_width and self.snapshot.is_closed):
            raise ModelError(
                f"a released Gibbs gas has an exact profile for Gaussian moves, not {gas.flight}: simulate"
            )
        self._tables: dict[Any, tuple[Array, Array]] = {}

    @cached_property
    def starts(self) -> Transfer:
        """On a mesh that also resolves the flight's chances."""
        coarse = transfer(self.gas, FLOAT)
        is_felt = (coarse.log_shares > -_DEPTH).any(axis=0)
        splits = np.where(
            is_felt, np.ceil(np.diff(coarse.cuts) / (_WIDEST * self.snapshot.features.smoothing_width)), 1
        )
        within("panels of a release", splits[is_felt].sum(), "ask for a later time, or for t = 0")
        cuts, bulk = subdivided(coarse.cuts, splits), coarse.places[coarse.log_shares.argmax(axis=1), 0]
        return Transfer(self.gas, cuts, FLOAT, np.searchsorted(cuts, bulk) - 1)

    @cached_property
    def _windows(self) -> list[slice]:
        """The panels in which each rod is felt."""
        felt = [np.flatnonzero(row > -_DEPTH) for row in self.starts.log_shares]
        return [slice(panels[0], panels[-1] + 1) for panels in felt]

    def _field(self, quantity: Quantity, at: Array, starts: Array) -> Array:
        """Axes: z, panel, node."""
        (group,), total = self.snapshot.groups, np.zeros((len(at), starts.size))
        for path, power in self.snapshot.paths(group, ABOVE, quantity.moment):
            fields = self.snapshot.of_path(group, path)
            given = fields.values(ABSOLUTE) | {z: at[:, None], point: starts.ravel() - float(self.gas.offset)}
            total += fields.kernel(ABSOLUTE, quantity._replace(moment=power))(given, ABSOLUTE)[0].value
        return total.reshape(len(at), *starts.shape)

    def _terms(self, at: Array, moment: Any) -> Array:
        """Axes: n, z. The laws are those of the count, without a source and with one, given the last point's start."""
        starts, running = self.starts, self.starts.rule.running
        felt = slice(min(window.start for window in self._windows), max(window.stop for window in self._windows))
        below, source = (self._field(field, at, starts.places[felt]) for field in (BELOW_Z, Quantity("source", moment)))
        laws, least, first = np.zeros((2, 1, len(at), 1, 1)), 0, 0
        laws[0] = 1
        for rod, window in enumerate(self._windows):
            tick()
            panels = np.arange(window.start, window.stop)
            old = laws[:, :, :, (panels - first).clip(0, laws.shape[3] - 1)]
            old[:, :, :, panels - first >= laws.shape[3]] = laws[:, :, :, -1:, -1:]  # beyond its window, all is summed
            moved, shown = old * below[:, panels - felt.start], old[0] * source[:, panels - felt.start]
            new = np.zeros((2, old.shape[1] + 1, *moved.shape[2:]))
            new[:, :-1] = old - moved
            new[:, 1:] += moved
            new[1, :-1] += shown
            logs = (starts.left[rod] + starts.of_rod(rod))[window]
            weights = np.exp(logs - (tops := logs.max(axis=1))[:, None]) * starts.half[window]
            sums, totals = (new * weights) @ running, weights @ running
            for panel in range(1, len(panels)):  # what came before, in the panel's own scale
                scale = max(tops[panel], tops[panel - 1])
                share, before = np.exp(tops[panel] - scale), np.exp(tops[panel - 1] - scale)
                sums[..., panel, :] = sums[..., panel, :] * share + sums[..., panel - 1, -1:] * before
                totals[panel], tops[panel] = totals[panel] * share + totals[panel - 1, -1] * before, scale
            sums /= np.maximum(totals, totals[:, -1:] * 1e-12)
            held = np.flatnonzero(abs(sums[0]).max(axis=(1, 2, 3)) > np.exp(-_DEPTH))
            lo, hi = max(held[0] - 1, 0), held[-1] + 1
            whole, laws = sums[1, lo:hi, :, -1, -1], sums[:, lo:hi, :, :, :-1]
            laws[:, :, :, -1, -1], least, first = sums[:, lo:hi, :, -1, -1], least + lo, window.start
        terms = np.zeros((starts.count + 1, len(at)))
        terms[least : least + len(whole)] = whole
        return terms[:-1]

    def _table(self, moment: Any) -> tuple[Array, Array]:
        """Cuts in z, and the terms at the panels' nodes. Axes: panel, n, node."""
        if moment not in self._tables:
            felt = self.starts.cuts[[self._windows[0].start, self._windows[-1].stop]] - float(self.gas.offset)
            ends = (0, float(self.gas.room)) if self.gas.in_box else felt + self.snapshot.features.flown(_DEPTH)
            cuts, done = np.linspace(ends[0], ends[1], 9), dict[tuple[float, float], Array]()
            # The terms of an odd moment, or of an empty band, may be nothing but rounding.
            typical = float(self.gas.T) ** (0 if isinstance(moment, Band) else moment / 2) / np.ptp(cuts)
            allowed = (
                _SMOOTH * self.starts.count**0.5 + FLOAT.eps * abs(cuts).max() / self.snapshot.features.smoothing_width
            )

            def tabulated(panel: tuple[float, float]) -> Array:
                with FLOAT.working():
                    return self._terms(panel[0] + (panel[1] - panel[0]) * (1 + self.rule.nodes) / 2, moment)

            for _ in range(_MOST_ROUNDS):
                panels = list(pairwise(cuts))
                new = [panel for panel in panels if panel not in done]
                done |= zip(new, [tabulated(new[0]), *thread_map(tabulated, new[1:])])
                terms = np.array([done[panel] for panel in panels])
                peak, tails = abs(terms).max(), abs(terms @ self.rule.to_series[:, -3:]).max(axis=(1, 2))
                if not (is_rough := tails > allowed * max(peak, typical)).any():
                    break
                cuts = subdivided(cuts, 1 + is_rough)
            self._tables[moment] = np.r_[[lo for lo, _ in panels], panels[-1][1]], terms
        return self._tables[moment]

    def _read(self, cuts: Array, terms: Array, rod: int, positions: Array) -> tuple[Array, Array, Array]:
        """The rod's term at these positions, its panel, and whether that holds it."""
        at = positions - float(self.gas.a * rod + self.gas.offset)
        panels = (np.searchsorted(cuts, at, "right") - 1).clip(0, len(cuts) - 2)
        weights = self.rule.interpolation((2 * (at - cuts[panels]) / np.diff(cuts)[panels] - 1).clip(-1, 1))
        return (weights * terms[panels, rod]).sum(axis=1), panels, (at >= cuts[0]) & (at < cuts[-1])

    def density(self, positions: Array, moment: int, rods: range) -> Estimate:
        """Good to a share of the largest term."""
        (cuts, terms), (value, error_scale) = self._table(moment), np.zeros((2, len(positions)))
        tails = abs(terms @ self.rule.to_series[:, -3:]).sum(axis=2) / FLOAT.eps
        for rod in rods:
            term, panels, inside = self._read(cuts, terms, rod, positions)
            floor = 10 * abs(terms[:, rod]).max() * (inside | (not self.gas.in_box))
            value = value + term * inside
            error_scale = error_scale + (tails[panels, rod] + abs(term) * self.starts.error) * inside + floor
        return Estimate(value, error_scale)

    def weight_below(self, edges: Array, moment: Any) -> Array:
        cuts, terms = self._table(moment)
        running = terms @ self.rule.running * np.diff(cuts)[:, None, None] / 2
        running += (np.cumsum(running[..., -1], axis=0) - running[..., -1])[..., None]
        return sum(self._read(cuts, running[..., :-1], rod, edges)[0] for rod in range(self.starts.count))


@lru_cache(maxsize=8)
def released(gas: Gibbs, time: Expr) -> Released:
    return Released(gas, time)
