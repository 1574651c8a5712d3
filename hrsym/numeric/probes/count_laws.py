"""The law of M = Σ multiple·B, for the numbers B of rods below one place or two."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hrsym.kernels.arithmetic import QUICK_FLOAT, Estimate
from hrsym.kernels.types import Array
from hrsym.machine.properties import cached_property
from hrsym.numeric.cumulants import count_spread
from hrsym.numeric.estimates import added, as_column, chosen, complement, less, only_column, scaled, stacked
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.counts import Count, count_at
from hrsym.numeric.probes.pairs import Pair
from hrsym.numeric.probes.rates import count_rate, least_rate
from hrsym.numeric.probes.rules import Scale, Terms, Window
from hrsym.numeric.probes.weights import weights

_WIDEST_START = 1000  # counts on either side of the likeliest, unless their bell is wider


@dataclass(frozen=True)
class OneCount:
    count: Count

    @property
    def typical(self) -> tuple[float, float]:
        """A central value, and about a standard deviation."""
        return self.count.median, self.count.axis(1).bell.width[0] + 1

    def _smaller_tail(self, j: Array) -> Estimate:
        return weights(alone(self.count.snapshot), self.count.at_least(j, j > self.count.median))

    def pmf(self, j: Array) -> Estimate:
        here, after = self._smaller_tail(j), self._smaller_tail(j + 1)
        difference = scaled(less(here, after), np.where(j > self.count.median, 1, -1))
        return chosen(j == self.count.median, complement(added([here, after])), difference)

    def tail(self, j: Array, upper: bool) -> Estimate:
        """Of M ≥ j, or else of M < j."""
        return chosen((j > self.count.median) == upper, smaller := self._smaller_tail(j), complement(smaller))

    def rate(self, j: Array) -> Estimate:
        """Chernoff's exponent for the tail that starts at j."""
        snapshot, start = self.count.snapshot, self.count.z(np.zeros(1, int))
        upper, lower = (
            count_spread(snapshot.in_floats, (start - snapshot.a * (j - k)).astype(float)).mean for k in (1, 0)
        )
        exponent = count_rate(snapshot, start - snapshot.a * np.where(j > upper, j - 1, j), j)
        return chosen((j <= upper) & (j >= lower), Estimate(0, 0), exponent)


@dataclass(frozen=True)
class TwoCounts:
    """The second multiple is positive, and is 1 if either is ±1."""

    counts: tuple[Count, Count]
    multiples: tuple[int, int]

    @cached_property
    def pair(self) -> Pair:
        return Pair(self.counts[0].axis(1), self.counts[1].axis(1))

    @cached_property
    def _in_floats(self) -> "TwoCounts":
        first, second = (count_at(count.snapshot.in_floats, count.position) for count in self.counts)
        return TwoCounts((first, second), self.multiples)

    @property
    def typical(self) -> tuple[float, float]:
        return sum(k * count.median for k, count in zip(self.multiples, self.counts)), 1

    def _quadrants(
        self, first: Array, second: Array, upper: list[Array], shifts: list[tuple[int, int]]
    ) -> list[Estimate]:
        """The chances that each count is at least its shifted value, where it is `upper`, or else less."""
        places = (np.concatenate([j + shift[k] for shift in shifts]) for k, j in enumerate((first, second)))
        sides = (np.broadcast_to(side, (len(shifts), len(first))).ravel() for side in upper)
        distinct, copies = np.unique([*places, *sides], axis=1, return_inverse=True)  # neighbours share corners
        chances = weights(self.pair.probes, *map(Count.at_least, self.counts, distinct[:2], distinct[2:] > 0))
        return list(map(Estimate, *(array[copies].reshape(len(shifts), -1) for array in chances)))

    def _least_quadrant(self, first: Array, second: Array, choices: list[tuple[Array, Array]]) -> list[Array]:
        """Of those that hold a pair of values, the one in which a difference cancels least."""
        if self.pair.probes.arithmetic.digits:
            with QUICK_FLOAT.working():
                return self._in_floats._least_quadrant(first, second, choices)
        if self.pair.ridge.is_close:  # the others are slow, and large
            choices = [side for side in choices if np.any(side[0] != side[1])]
        sides = [np.array([np.broadcast_to(side[k], len(first)) for side in choices]) for k in (0, 1)]
        corners = (np.tile(j, len(choices)) + ~side.ravel() for j, side in zip((first, second), sides))
        (chances,) = self._quadrants(*corners, [side.ravel() for side in sides], [(0, 0)])  # type: ignore[call-arg]
        best = np.argmin(chances.value.reshape(len(choices), -1), axis=0)
        return [side[best, np.arange(len(first))] for side in sides]

    def _range(self, m: Array) -> Window:
        """Of the first count: from where it is typical to where the second is."""
        (alpha, beta), pair = self.multiples, self.pair
        windows = pair.first.window, pair.second.window  # type: ignore[attr-defined]
        likely, other_likely = (np.array([window.lo[0], window.hi[0] + 1]) for window in windows)
        ends = np.column_stack([np.tile(likely, (len(m), 1)), (m[:, None] - beta * other_likely) / alpha])
        middle = np.median(ends, axis=1)
        reach = max(_WIDEST_START, np.ptp(likely) + abs(beta / alpha) * np.ptp(other_likely))
        along, across = pair.ridge.smooth_widths
        width = (along if alpha == -beta else across / abs(alpha)) * (beta == 1) / 2**0.5
        stride = np.maximum(rules.stride_for(width, pair.probes.arithmetic), 1).astype(np.int64)
        lo, hi = np.maximum(ends.min(axis=1), middle - reach), np.minimum(ends.max(axis=1), middle + reach)
        least, most = windows[0].least, windows[0].most + 1
        return Window(*np.broadcast_arrays(np.floor(lo), np.ceil(hi), stride, least, most))

    def _summed(self, terms: Terms, m: Array) -> Estimate:
        sums = rules.summed(terms, self._range(m), self.pair.probes.arithmetic, Scale(len(m)), np.arange(len(m)))
        return only_column(sums.total)

    def pmf(self, m: Array) -> Estimate:
        (alpha, beta), shifts = self.multiples, list(product((0, 1), (0, 1)))

        def terms(first: Array, owner: Array, weight: Array) -> Estimate:
            second, rest = np.divmod(m[owner] - alpha * first, beta)
            upper = self._least_quadrant(first, second, list(product((True, False), (True, False))))
            corners = self._quadrants(first, second, upper, shifts)
            total = added([scaled(corner, (-1) ** sum(shift)) for corner, shift in zip(corners, shifts)])
            return as_column(scaled(total, weight * (rest == 0) * np.where(upper[0] == upper[1], 1, -1)))

        return self._summed(terms, m)

    def tail(self, m: Array, upper: bool) -> Estimate:
        (alpha, beta), (first_count, second_count) = self.multiples, self.counts
        is_high = m > alpha * first_count.median + beta * second_count.median

        def terms(first: Array, owner: Array, weight: Array) -> Estimate:
            second, high = -((alpha * first - m[owner]) // beta), is_high[owner]
            sides = self._least_quadrant(first, second - ~high, [(high, high), (~high, high)])
            change = less(*self._quadrants(first, second, sides, [(0, 0), (1, 0)]))
            return as_column(scaled(change, weight * np.where(sides[0], 1, -1)))

        return chosen(is_high == upper, smaller := self._summed(terms, m), complement(smaller))

    def rate(self, m: Array) -> Estimate:
        (alpha, beta), window, exponents = self.multiples, self._range(m.astype(float)), []
        for value, lo, hi in zip(m, np.maximum(window.lo, window.least), np.minimum(window.hi, window.most)):
            ways = np.sign(self.multiples) * (1 if value > self.typical[0] else -1)

            def places(first: Array, value: Array = value, ways: Array = ways) -> tuple[list[Array], list[Array]]:
                counts = [first, (-alpha * first + value) / beta]
                rows = zip(self.counts, counts, ways)
                at = [count.z(np.zeros(1, int)) - (j - int(way > 0)) * count.snapshot.a for count, j, way in rows]
                return at, counts

            exponents.append(least_rate(self.pair.probes, places, ways, lo, max(lo, hi)))
        return stacked(exponents)
