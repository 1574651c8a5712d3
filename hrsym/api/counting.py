"""Counting statistics: the rods that cross a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.request import as_arrays
from hrsym.api.tracers import rates, whole_numbers
from hrsym.kernels.accuracy import Compute, accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array
from hrsym.machine.turns import in_turn, methods_in_turn
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, constant, floats, non_negative, whole
from hrsym.numeric import count_laws
from hrsym.numeric.crossings import Crossing
from hrsym.symbolic.cumulants import from_moments


@methods_in_turn
@dataclass(frozen=True)
class CrossingLaw:
    """The law of the net number of rod centres that have crossed a point to the right."""

    _crossing: Crossing
    digits: int | None

    def _accurately(self, compute: Compute, shape: tuple[int, ...], terms: float) -> Any:
        def effort() -> float:
            return self._crossing.at(FLOAT).effort * terms * (1000 if self._crossing.initially_below is None else 1)

        return accurately(compute, int(np.prod(shape)), self.digits, effort).reshape(shape)[()]

    def pmf(self, j: Any) -> Any:
        """The chance that j rods have crossed."""
        counts, shape = whole_numbers(j, "j")
        return self._accurately(lambda ar, rows: self._crossing.pmf(counts[rows], ar), shape, 1000)

    def cumulant(self, k: int) -> Any:
        """The k-th cumulant: 1 is the mean and 2 the variance."""
        k = whole(k, "k", 1, "order")
        raw = sp.symbols(f"m1:{k + 1}", real=True)

        def compute(ar: Arithmetic, rows: Array) -> Estimate:
            counts = self._crossing.likely(ar)
            chances = self._crossing.pmf(counts, ar).value
            distance = ar.array(counts) - (chances @ ar.array(counts) if k > 1 else 0)
            moments = {symbol: chances @ distance**j for j, symbol in enumerate(raw, 1)}
            value, size = evaluate(from_moments([sp.S.One, *raw])[-1], moments, ar)
            return Estimate(np.atleast_1d(value), np.atleast_1d(abs(size) + chances @ abs(distance) ** k / 30))

        return self._accurately(compute, (), 40_000)

    def rate(self, j: Any) -> Any:
        """The rate function I(j): the chance of j or anything rarer on its side is below exp(−I)."""
        (counts,), shape = as_arrays({"j": j})

        def compute(ar: Arithmetic, rows: Array) -> Estimate:
            at, n, typical = self._crossing.tail_of(ar.typed(counts[rows]), ar)
            return Estimate(*(np.where(typical, 0, part) for part in rates(self._crossing.at(ar), at, n)))

        at, n, _ = self._crossing.tail_of(counts.astype(float), FLOAT)
        lo, hi = count_laws.support(self._crossing.at(FLOAT), at)
        return np.where(((n >= lo) & (n <= hi)).reshape(shape), self._accurately(compute, shape, 20), np.inf)[()]


@in_turn
def crossings(gas: Gas, X: Any, t: Any, *, digits: int | None = None) -> CrossingLaw:
    """The law of the net number of rods that cross X to the right by time t."""
    checked_gas(gas).require_numbers("counting")
    floats([X, t], "X and t")
    gas.require_finite_counts(gas.anchor)
    gas, origin = centred(gas)
    return CrossingLaw(Crossing(gas, constant(X, "X") - origin, non_negative(t, "t")), checked_digits(digits))
