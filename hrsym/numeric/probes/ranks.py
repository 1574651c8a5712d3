"""A physical rod's position and velocity, as axes.

The rod i is at z + a(i − 1) + offset, where its point is at z. That point is below z exactly if the count there is at
least i, and at z if a point there has the count i − 1.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, QUICK_FLOAT, Arithmetic
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property
from hrsym.model.observables import Position
from hrsym.model.tails import tail_power
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.probes.axes import BULK_VARIANCE, Axis, Bell, Line, Spots
from hrsym.numeric.probes.cells import probes
from hrsym.numeric.probes.landscape import kinks, with_features
from hrsym.numeric.probes.masses import has_density, point_masses
from hrsym.numeric.probes.nodes import Nodes, Weighted, depth_of, tail
from hrsym.numeric.probes.weights import weights
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic.readings import has_one_placed_point, initial_value

Shares = tuple[float, float]  # of a rod's two tails: see Rod.shares
ALONE = (0.0, 0.0)
_LEVELS = np.array([0.16, 0.5, 0.84])  # a Gaussian's chances below its mean, and a standard deviation from it
_FIRST_GRID, _GRID = 30, 17  # places at which a quantile is looked for: among the landmarks, and then in each bracket
_PLACE_ROUNDING, _SPAN_ROUNDING = 1e-13, 1e-28  # of a place, and of the gas's length: what is nearer is the same place
_WIDTH_ROUNDING = 1e-9  # the same, of the width of the point's law
_CERTAIN_WIDTH = 1e-3  # of the gas's length: it stands for the width of a point whose place is certain
_RUNGS_AT_ONCE, _QUIET_RUNGS = 24, 8  # of a ladder, and how many of its last must be negligible
_LEVEL_TAIL = 0.999  # a tail that keeps this share over those rungs does not fall
_RUNGS_TO_A_CUT, _FARTHEST = 4, 1e100  # the cuts lie at 3, 9, 27, ... widths from the median, up to so many


@dataclass(frozen=True)
class Rod:
    snapshot: Snapshot
    rank: int

    @property
    def shift(self) -> Expr:
        """From its point to its centre."""
        return self.snapshot.gas.a * (self.rank - 1) + self.snapshot.gas.offset

    @cached_property
    def is_placed(self) -> bool:
        """Whether its position is given."""
        return initial_value(self.snapshot.gas, Position(self.rank, self.snapshot.time)) is not None

    @property
    def may_be_on_mass(self) -> bool:
        is_another = self.snapshot.time == 0 and has_one_placed_point(self.snapshot.gas) and not self.is_placed
        return self.snapshot.has_point_masses and not is_another

    def below(self, at: Array, upper: Array = True) -> Nodes:
        """Its point is below z, where `upper`, and elsewhere it is not."""
        return tail(at, np.full(len(at), self.rank), upper)

    def at(self, at: Array, moment: int = 0, mark: str = "at") -> Nodes:
        return Nodes(at, self.rank - 1, self.rank - 1, mark, (Weighted(moment, self.snapshot.gas.select(None)),))  # type: ignore[arg-type]

    def _chance(self, at: Array, upper: Array = True, arithmetic: Arithmetic = QUICK_FLOAT) -> Array:
        with arithmetic.working():
            probe = probes(self.snapshot.gas, (self.snapshot.time,), self.snapshot.anchor, arithmetic)
            return weights(probe, self.below(at, upper)).value

    def _missing(self) -> ModelError:
        return ModelError(
            f"rod {self.rank} may not exist, since the number of rods on its side of the anchor is random: "
            "choose a rod that is certain, or count with Below"
        )

    @property
    def _span(self) -> float:
        """A length of the gas."""
        return float(np.ptp(self.snapshot.features.landmarks) or self.snapshot.a or 1.0)

    @cached_property
    def quantiles(self) -> Array:
        """Of its point, roughly: the median, between two that are a standard deviation away."""
        if self.snapshot is not self.snapshot.in_floats:
            return rod_at(self.snapshot.in_floats, self.rank).quantiles
        landmarks = self.snapshot.features.landmarks[:: 1 + len(self.snapshot.features.landmarks) // _FIRST_GRID]
        grid, step = landmarks, self._span
        while (chances := self._chance(grid))[0] >= _LEVELS[0] or chances[-1] < _LEVELS[-1]:
            if step > _FARTHEST * (np.ptp(landmarks) + 1):
                raise self._missing()
            grid, step = np.r_[landmarks[0] - step, grid, landmarks[-1] + step], 4 * step
        after = (chances[:, None] < _LEVELS).sum(axis=0)
        lo, hi = grid[after - 1], grid[after]
        while (hi - lo > np.maximum((lo[-1] - hi[0]) / 8, 1e-14 * abs(hi) + 1e-30 * step)).any():
            grid = np.linspace(lo, hi, _GRID)
            after = (self._chance(grid[1:-1].ravel()).reshape(-1, 3) < _LEVELS).sum(axis=0)
            lo, hi = grid[after, np.arange(3)], grid[after + 1, np.arange(3)]
        return (lo + hi) / 2

    @cached_property
    def median(self) -> Array:
        """If the point is most likely at one place, it is that place exactly."""
        lo, middle, hi = self.quantiles
        places = kinks(self.snapshot)
        margin = _PLACE_ROUNDING * abs(middle) + _SPAN_ROUNDING * self._span + _WIDTH_ROUNDING * (hi - lo)
        near = places[abs(places - middle) <= margin]
        return near[0] if near.size else self.snapshot.arithmetic.array([middle])[0]

    @cached_property
    def bell(self) -> Bell:
        root, width = self.quantiles[1:2], (self.quantiles[2] - self.quantiles[0]) / 2
        if width <= _PLACE_ROUNDING * abs(root[0]) + _SPAN_ROUNDING * self._span:
            width = _CERTAIN_WIDTH * (np.ptp(self.snapshot.features.landmarks) or abs(root[0]) or self._span)
        variance = np.maximum(count_spread(self.snapshot.in_floats, root).variance, 1e-30)
        if variance > BULK_VARIANCE:  # the roots of two close rods must differ by their ranks

            def residual(at: Array, rows: Array) -> tuple[Array, Array]:
                mean, slope, _ = count_spread(self.snapshot.in_floats, at)
                return mean - (self.rank - 0.5), slope

            with QUICK_FLOAT.working():
                lo, hi = self.quantiles[::2]
                root = solve_increasing(residual, root, lo, hi, QUICK_FLOAT, width / variance[0] / 100)
        return Bell(root, variance, root, -width / np.sqrt(variance))

    def _ladder(self, way: int, power: int, share: float = 0) -> Array:
        """Cuts on one side of the median, out to where its distance to this power has no weight left."""
        snapshot = self.snapshot
        middle = float(self.median)
        width = self.bell.width[0]
        rung = 3 ** (1 / _RUNGS_TO_A_CUT)
        last_landmark = abs(snapshot.features.landmarks[[0, -1]] - middle).max()
        distances = np.zeros(0)
        chances = np.zeros(0)
        while True:
            new = rung ** (len(distances) + np.arange(1, _RUNGS_AT_ONCE + 1))
            more = self._chance(middle + way * width * new, way < 0, FLOAT)  # a rough heavy tail would cancel to zero
            distances, chances = np.r_[distances, new], np.r_[chances, more]
            matters = (1 - share) * np.log(chances) + power * np.log(distances) > -depth_of(snapshot.arithmetic)
            has_underflowed = matters[:-1] & (chances[1:] == 0) & (distances[:-1] * width > 1e3 * last_landmark + width)
            if has_underflowed.any() or distances[-1] > _FARTHEST:
                raise ModelError(
                    f"{'a joint moment' if share else f'moment {power}'} of rod {self.rank} diverges, or converges "
                    "too slowly: choose a rod farther from the edge, or use Truncated"
                )
            if distances[-_QUIET_RUNGS - 1] * width > last_landmark and not matters[-_QUIET_RUNGS:].any():
                break
            if (
                distances[-_RUNGS_AT_ONCE] * width > last_landmark
                and chances[-1] > _LEVEL_TAIL * chances[-_RUNGS_AT_ONCE]
            ):
                if chances[-1] > np.exp(-depth_of(snapshot.arithmetic)):
                    raise self._missing()
                chances = np.where(chances > 2 * chances[-1], chances, 0)
                matters &= chances > 0
                break
        count = np.flatnonzero(np.r_[True, matters])[-1] + 1
        kept = distances[_RUNGS_TO_A_CUT - 1 : count - 2 : _RUNGS_TO_A_CUT]
        return middle + way * width * np.r_[kept, distances[count - 1]]

    def shares(self, power: int, moment: int = 0) -> Shares:
        """By Hölder's inequality, a factor V^moment·z^power leaves another only the power 1 − share of its chance."""
        power = self._growth(power, moment)
        ends = np.array([self._ladder(way, power)[-1] for way in (-1, 1)])
        logs = power * np.log(abs(ends - float(self.median)) / self.bell.width[0])
        below, above = logs / (logs + depth_of(self.snapshot.arithmetic))
        return below, above

    def _growth(self, power: int, moment: int) -> int:
        """Far out, a heavy-tailed velocity grows like the distance."""
        pieces = (piece for population in self.snapshot.gas.populations for piece in population.velocity.pieces)
        grows = moment and not self.snapshot.gas.is_brownian and np.isfinite([*map(tail_power, pieces)]).any()
        return power + moment if grows else power

    def cuts(self, power: int, beside: Shares = ALONE) -> Array:
        snapshot = self.snapshot
        below, above = (
            snapshot.arithmetic.array(self._ladder(way, power, share)) for way, share in zip((-1, 1), beside)
        )
        cuts = np.r_[below, self.median, above]
        return with_features(snapshot, np.minimum(np.maximum(cuts, 0), snapshot.room) if snapshot.gas.in_box else cuts)

    def position(self, power: int, beside: Shares = ALONE) -> Line:
        """Of f = (z − median)^p, for p up to a power: f is the integral of f′ from the median."""
        orders = np.arange(power + 1)

        def nodes(at: Array, owner: Array) -> tuple[Nodes, Array]:
            slopes = (at - self.median)[:, None] ** np.maximum(orders - 1, 0) * orders
            return self.below(at, at < self.median), slopes * np.where(at < self.median, -1, 1)[:, None]

        return Line(self.snapshot, nodes, self.bell, self.cuts(power, beside), np.r_[kinks(self.snapshot), self.median])

    def _weighted(self, at: Array, moment: int, power: int, mark: str) -> tuple[Nodes, Array]:
        return self.at(at, moment, mark), (at - self.median)[:, None] ** np.arange(power + 1)

    def density(self, moment: int = 0, power: int = 0, beside: Shares = ALONE) -> Line:
        """Of V^moment·(z − median)^p, without the point masses."""
        cuts = self.cuts(self._growth(power, moment), beside)
        return Line(
            self.snapshot, lambda at, _: self._weighted(at, moment, power, "at"), self.bell, cuts, kinks(self.snapshot)
        )

    def velocity(self, moment: int, power: int, beside: Shares = ALONE) -> list[Axis]:
        """The same with them."""
        line = self.density(moment, power, beside)
        masses = point_masses(self.snapshot, line.cuts[0], line.cuts[-1])
        if self.is_placed:  # its count is then certain, and needs no contour
            masses = masses[[abs(masses - self.median).argmin()]]

        def on_masses(k: Array, owner: Array) -> tuple[Nodes, Array]:
            nodes, factors = self._weighted(masses[k], moment, power, "mass")
            return nodes._replace(lo=-np.inf, hi=np.inf) if self.is_placed else nodes, factors

        is_spread = has_density(self.snapshot) and not self.is_placed
        axes: list[Axis] = [line] if is_spread else []
        if masses.size:
            axes.append(Spots(self.snapshot, on_masses, self.bell, len(masses)))
        return axes


@lru_cache(maxsize=256)
def rod_at(snapshot: Snapshot, rank: int) -> Rod:
    return Rod(snapshot, rank)
