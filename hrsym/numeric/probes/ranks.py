"""A physical rod's position and velocity, as axes.

The rod i is at z + a(i − 1) + offset, where its point is at z. That point is below z exactly if the count there is at
least i, and at z if a point there has the count i − 1.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, QUICK_FLOAT, Arithmetic
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr
from hrsym.model.laws import tail_power
from hrsym.model.observables import Position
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
_LEVELS = np.array([0.16, 0.5, 0.84])
_RUNGS_TO_A_CUT, _FARTHEST = 4, 1e100  # the cuts lie at 3, 9, 27, ... widths from the median, up to so many


@dataclass(frozen=True)
class Rod:
    now: Snapshot
    rank: int

    @property
    def shift(self) -> Expr:
        """From its point to its centre."""
        return self.now.gas.a * (self.rank - 1) + self.now.gas.offset

    @cached_property
    def is_placed(self) -> bool:
        """Whether its position is given."""
        return initial_value(self.now.gas, Position(self.rank, self.now.time)) is not None

    @property
    def may_be_on_mass(self) -> bool:
        is_another = self.now.time == 0 and has_one_placed_point(self.now.gas) and not self.is_placed
        return self.now.has_point_masses and not is_another

    def below(self, at: Array, upper: Array = True) -> Nodes:
        """Its point is below z, where `upper`, and elsewhere it is not."""
        return tail(at, np.full(len(at), self.rank), upper)

    def at(self, at: Array, moment: int = 0, mark: str = "at") -> Nodes:
        return Nodes(at, self.rank - 1, self.rank - 1, mark, (Weighted(moment, self.now.gas.select(None)),))  # type: ignore[arg-type]

    def _chance(self, at: Array, upper: Array = True, arithmetic: Arithmetic = QUICK_FLOAT) -> Array:
        with arithmetic.working():
            return weights(
                probes(self.now.gas, (self.now.time,), self.now.anchor, arithmetic), self.below(at, upper)
            ).value

    def _missing(self) -> ModelError:
        return ModelError(
            f"rod {self.rank} may not exist, since the number of rods on its side of the anchor is random: "
            "choose a rod that is certain, or count with Below"
        )

    @property
    def _span(self) -> float:
        """A length of the gas."""
        return float(np.ptp(self.now.features.landmarks) or self.now.a or 1.0)

    @cached_property
    def quantiles(self) -> Array:
        """Of its point, roughly: the median, between two that are a standard deviation away."""
        if self.now is not self.now.in_floats:
            return rod_at(self.now.in_floats, self.rank).quantiles
        marks = self.now.features.landmarks[:: 1 + len(self.now.features.landmarks) // 30]
        grid, step = marks, self._span
        while (chances := self._chance(grid))[0] >= _LEVELS[0] or chances[-1] < _LEVELS[-1]:
            if step > _FARTHEST * (np.ptp(marks) + 1):
                raise self._missing()
            grid, step = np.r_[marks[0] - step, grid, marks[-1] + step], 4 * step
        after = (chances[:, None] < _LEVELS).sum(axis=0)
        lo, hi = grid[after - 1], grid[after]
        while (hi - lo > np.maximum((lo[-1] - hi[0]) / 8, 1e-14 * abs(hi) + 1e-30 * step)).any():
            grid = np.linspace(lo, hi, 17)
            after = (self._chance(grid[1:-1].ravel()).reshape(-1, 3) < _LEVELS).sum(axis=0)
            lo, hi = grid[after, np.arange(3)], grid[after + 1, np.arange(3)]
        return (lo + hi) / 2

    @cached_property
    def median(self) -> Array:
        """If the point is most likely at one place, it is that place exactly."""
        lo, middle, hi = self.quantiles
        own = kinks(self.now)
        near = own[abs(own - middle) <= 1e-13 * abs(middle) + 1e-28 * self._span + 1e-9 * (hi - lo)]
        return near[0] if near.size else self.now.arithmetic.array([middle])[0]

    @cached_property
    def bell(self) -> Bell:
        root, width = self.quantiles[1:2], (self.quantiles[2] - self.quantiles[0]) / 2
        if width <= 1e-13 * abs(root[0]) + 1e-28 * self._span:
            width = 1e-3 * (np.ptp(self.now.features.landmarks) or abs(root[0]) or self._span)
        variance = np.maximum(count_spread(self.now.in_floats, root).variance, 1e-30)
        if variance > BULK_VARIANCE:  # the roots of two close rods must differ by their ranks

            def residual(at: Array, rows: Array) -> tuple[Array, Array]:
                mean, slope, _ = count_spread(self.now.in_floats, at)
                return mean - (self.rank - 0.5), slope

            with QUICK_FLOAT.working():
                lo, hi = self.quantiles[::2]
                root = solve_increasing(residual, root, lo, hi, QUICK_FLOAT, width / variance[0] / 100)
        return Bell(root, variance, root, -width / np.sqrt(variance))

    def _ladder(self, way: int, power: int, share: float = 0) -> Array:
        """Cuts on one side of the median, out to where its distance to this power has no weight left."""
        now, middle, width, rung = self.now, float(self.median), self.bell.width[0], 3 ** (1 / _RUNGS_TO_A_CUT)
        last_mark, distances, chances = abs(now.features.landmarks[[0, -1]] - middle).max(), np.zeros(0), np.zeros(0)
        while True:
            new = rung ** (len(distances) + np.arange(1, 25))
            more = self._chance(middle + way * width * new, way < 0, FLOAT)  # a rough heavy tail would cancel to zero
            distances, chances = np.r_[distances, new], np.r_[chances, more]
            matters = (1 - share) * np.log(chances) + power * np.log(distances) > -depth_of(now.arithmetic)
            has_underflowed = matters[:-1] & (chances[1:] == 0) & (distances[:-1] * width > 1e3 * last_mark + width)
            if has_underflowed.any() or distances[-1] > _FARTHEST:
                raise ModelError(
                    f"{'a joint moment' if share else f'moment {power}'} of rod {self.rank} diverges, or converges "
                    "too slowly: choose a rod farther from the edge, or use Truncated"
                )
            if distances[-9] * width > last_mark and not matters[-8:].any():
                break
            if distances[-24] * width > last_mark and chances[-1] > 0.999 * chances[-24]:
                if chances[-1] > np.exp(-depth_of(now.arithmetic)):
                    raise self._missing()
                chances = np.where(chances > 2 * chances[-1], chances, 0)
                matters &= chances > 0
                break
        count = np.flatnonzero(np.r_[True, matters])[-1] + 1
        return (
            middle
            + way * width * np.r_[distances[_RUNGS_TO_A_CUT - 1 : count - 2 : _RUNGS_TO_A_CUT], distances[count - 1]]
        )

    def shares(self, power: int, moment: int = 0) -> Shares:
        """By Hölder's inequality, a factor V^moment·z^power leaves another only the power 1 − share of its chance."""
        power = self._growth(power, moment)
        ends = np.array([self._ladder(way, power)[-1] for way in (-1, 1)])
        logs = power * np.log(abs(ends - float(self.median)) / self.bell.width[0])
        below, above = logs / (logs + depth_of(self.now.arithmetic))
        return below, above

    def _growth(self, power: int, moment: int) -> int:
        """Far out, a heavy-tailed velocity grows like the distance."""
        pieces = (piece for one in self.now.gas.populations for piece in one.velocity.pieces)
        grows = moment and not self.now.gas.is_brownian and np.isfinite([*map(tail_power, pieces)]).any()
        return power + moment if grows else power

    def cuts(self, power: int, beside: Shares = ALONE) -> Array:
        now = self.now
        below, above = (now.arithmetic.array(self._ladder(way, power, share)) for way, share in zip((-1, 1), beside))
        cuts = np.r_[below, self.median, above]
        return with_features(now, np.minimum(np.maximum(cuts, 0), now.room) if now.gas.in_box else cuts)

    def position(self, power: int, beside: Shares = ALONE) -> Line:
        """Of f = (z − median)^p, for p up to a power: f is the integral of f′ from the median."""
        orders = np.arange(power + 1)

        def nodes(at: Array, owner: Array) -> tuple[Nodes, Array]:
            slopes = (at - self.median)[:, None] ** np.maximum(orders - 1, 0) * orders
            return self.below(at, at < self.median), slopes * np.where(at < self.median, -1, 1)[:, None]

        return Line(self.now, nodes, self.bell, self.cuts(power, beside), np.r_[kinks(self.now), self.median])

    def _weighted(self, at: Array, moment: int, power: int, mark: str) -> tuple[Nodes, Array]:
        return self.at(at, moment, mark), (at - self.median)[:, None] ** np.arange(power + 1)

    def density(self, moment: int = 0, power: int = 0, beside: Shares = ALONE) -> Line:
        """Of V^moment·(z − median)^p, without the point masses."""
        cuts = self.cuts(self._growth(power, moment), beside)
        return Line(self.now, lambda at, _: self._weighted(at, moment, power, "at"), self.bell, cuts, kinks(self.now))

    def velocity(self, moment: int, power: int, beside: Shares = ALONE) -> list[Axis]:
        """The same with them."""
        line = self.density(moment, power, beside)
        masses = point_masses(self.now, line.cuts[0], line.cuts[-1])
        if self.is_placed:  # its count is then certain, and needs no contour
            masses = masses[[abs(masses - self.median).argmin()]]

        def on_masses(k: Array, owner: Array) -> tuple[Nodes, Array]:
            nodes, factors = self._weighted(masses[k], moment, power, "mass")
            return nodes._replace(lo=-np.inf, hi=np.inf) if self.is_placed else nodes, factors

        is_spread = has_density(self.now) and not self.is_placed
        return [*[line] * is_spread, *[Spots(self.now, on_masses, self.bell, len(masses))] * bool(masses.size)]


@lru_cache(maxsize=256)
def rod_at(now: Snapshot, rank: int) -> Rod:
    return Rod(now, rank)
