"""The net number of rods that cross a point.

Rods keep their order, so at least j rods (counted from the anchor) lie below X exactly if the j-th does: if the
count at z_j = X − offset − (j − 1)a is at least j.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.model.gas import Gas
from hrsym.numeric import count_laws
from hrsym.numeric.cumulants import count_spread, euler_root
from hrsym.numeric.joint_laws import PLAIN, Block, Move, joint_law
from hrsym.numeric.snapshot import Snapshot, excess_error, snapshot
from hrsym.symbolic.fields import ABOVE_Z, BELOW_Z


@dataclass(frozen=True)
class Crossing:
    gas: Gas
    position: Expr
    time: Expr

    def at(self, ar: Arithmetic, time: Expr = None) -> Snapshot:
        return snapshot(self.gas, self.time if time is None else time, self.gas.anchor, ar)

    def z(self, j: Array, ar: Arithmetic) -> Array:
        return ar.array(1 - j) * ar.number(self.gas.a) + ar.number(self.position - self.gas.offset)

    def _typical(self, time: Expr) -> tuple[int, float]:
        """About how many rods lie below X, and the spread of that number."""
        rough = self.at(FLOAT, time)
        mean, slope, variance = count_spread(rough, euler_root(rough, np.array([float(self.position)])))
        return round(mean[0]), abs(variance[0]) ** 0.5 / (1 + rough.a * slope[0])

    @cached_property
    def initially_below(self) -> int | None:
        """The number of rods below X at t = 0, if it is certain."""
        if self.position == self.gas.anchor:
            return 0
        j = self._typical(sp.S.Zero)[0] + np.arange(-2, 4)
        lo, hi = count_laws.support(self.at(FLOAT, sp.S.Zero), self.z(j, FLOAT))
        certain = np.flatnonzero((lo >= j)[:-1] & (hi < j)[1:])
        return int(j[certain[0]]) if certain.size else None

    def likely(self, ar: Arithmetic) -> Array:
        """All the values that matter to a cumulant."""
        if self.initially_below is None:
            return np.arange(-self._count(), self._count() + 1)
        centre, width = self._typical(self.time)
        reach = int((2 * ar.depth + 40) ** 0.5 * width + ar.depth / 2)
        return self.initially_below - centre + np.arange(-reach, reach + 1)

    def pmf(self, crossed: Array, ar: Arithmetic) -> Estimate:
        if self.initially_below is None:
            return self._pmf_from_two_times(crossed, ar)
        j, inverse = np.unique(
            np.r_[self.initially_below - crossed, self.initially_below - crossed + 1], return_inverse=True
        )
        (fewer, next_fewer), (more, next_more) = (
            tail[inverse].reshape(2, -1) for tail in count_laws.tails(self.at(ar), self.z(j, ar), j)
        )
        upper = more < next_fewer
        error = excess_error(self.at(ar).steps(self.z(j, ar)))[inverse].reshape(2, -1).sum(axis=0)
        value = np.where(upper, more - next_more, next_fewer - fewer)
        return Estimate(value, np.where(upper, more, next_fewer) * (1 + error))

    def tail_of(self, crossed: Array, ar: Arithmetic) -> tuple[Array, Array, Array]:
        """The z and count whose tail is that of each value, and whether the value is a typical one."""
        if self.initially_below is None:
            raise ModelError(f"the rate needs a certain number of rods below X = {self.position}: {self._mend}")
        j = self.initially_below - crossed
        upper, lower = (count_spread(self.at(FLOAT), self.z(j.astype(float) + k, FLOAT))[0] for k in (0, 1))
        return self.z(np.where(j > upper, j, j + 1), ar), j, (j <= upper) & (j >= lower)

    @property
    def _mend(self) -> str:
        return "use simulate_crossings" + ", or put the anchor at X" * (not self.gas.in_box)

    def _count(self) -> int:
        if self.gas.count is None or self.gas.anchor != -sp.oo:
            raise ModelError(f"the number of rods below X = {self.position} at t = 0 is random: {self._mend}")
        within("rods in a two-marker sum", 4 * int(self.gas.count), self._mend)
        return int(self.gas.count)

    def _pmf_from_two_times(self, crossed: Array, ar: Arithmetic) -> Estimate:
        """With a random start, the two markers count the points below z_k at t = 0 and below z_l at t."""
        count, known, errors = self._count(), {}, [0]

        def quadrants(before: int, after: int) -> Array:
            """The chances of at least, or fewer than, so many rods below X at each time."""
            if (before, after) not in known:
                now = snapshot(self.gas, self.time, self.position - self.gas.offset - (before - 1) * self.gas.a, ar)
                blocks, at = [], self.z(np.array([after]), ar)
                errors.append(excess_error(now.steps(at))[0])
                for group in now.groups:
                    chances: dict[Move, Array] = {}
                    for side in group.sides:
                        below, above = now.fields(group, side, [BELOW_Z, ABOVE_Z], at)
                        chances |= {(-side, 1): below.value[0], (-side, 0): above.value[0]}
                    blocks += [
                        Block(group.copies, dict(zip(chances, column)), {}, {}) for column in zip(*chances.values())
                    ]
                table = joint_law(blocks, (count, count), ar)[0][PLAIN, 0]
                halves = [(slice(k, None), slice(k)) for k in (before, after)]
                known[before, after] = np.array([table[part].sum() for part in product(*halves)])
            return known[before, after]

        value, size = ar.zeros(len(crossed)), ar.zeros(len(crossed))
        for row, j in enumerate(crossed.tolist()):
            for before in range(max(0, j), min(count, count + j) + 1):
                corners = np.array([quadrants(before + i, before - j + k) for i, k in product((0, 1), repeat=2)])
                best, signs = corners.sum(axis=0).argmin(), np.array([1, -1, -1, 1])  # the smallest cancels least
                value[row] += signs @ corners[:, best] * signs[best]
                size[row] += corners[:, best].sum()
        return Estimate(value, size * (1 + max(errors)))
