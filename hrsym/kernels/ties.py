"""An integral at those values of its parameters where two of its singular places coincide.

There each place spoils the other's chart. With the parameter put in, they are one place with one exponent.
"""

from functools import cache
from itertools import combinations

import numpy as np
import sympy as sp
from flint import arb

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.balls import each
from hrsym.kernels.kernel import Kernel, KernelOf, Values, taken
from hrsym.kernels.nodes import NESTED, Integral, substituted
from hrsym.kernels.switches import breakpoints, singular_bases
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of


class Ties:
    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.integral, self.kernel_of, self._tied = Integral(expr, (y, lo, hi)), kernel_of, cache(self._new_tied)
        is_singular = any(y in symbols_of(base) for base in singular_bases(expr))
        places = sorted(breakpoints(expr, y), key=sp.default_sort_key) if is_singular else []
        gaps = (
            first - second for first, second in combinations(places, 2) if not (first.is_infinite or second.is_infinite)
        )
        self.gaps = [gap for gap in gaps if symbols_of(gap) and not gap.has(*NESTED)]

    def _new_tied(self, gap: Expr) -> Kernel | None:
        """None unless the gap can be solved for a symbol that stands in it with a fixed slope."""
        for symbol in sorted(symbols_of(gap), key=sp.default_sort_key):
            if (slope := gap.diff(symbol)).is_number and slope != 0 and not symbol.is_integer:
                tied = substituted(self.integral, symbol, sp.expand(symbol - gap / slope))
                return None if tied.has(sp.zoo, sp.nan) else self.kernel_of(tied)
        return None

    def fill(self, integrals: Estimate, missing: Array, values: Values, arithmetic: Arithmetic) -> None:
        """Do the missing integrals that have a tie. With digits, what the precision cannot tell from one is one."""
        for gap, (width, _) in zip(self.gaps, self.kernel_of(*self.gaps).run(values, arithmetic) if self.gaps else ()):
            is_zero = arb.is_zero if arithmetic.cautious or arithmetic.proving else lambda ball: ball.contains(0)
            rows = np.flatnonzero(
                missing & (np.asarray(each(is_zero, width), bool) if arithmetic.digits else width == 0)
            )
            if rows.size and (tied := self._tied(gap)):
                integrals.value[rows], integrals.error_scale[rows] = tied.run(taken(values, rows), arithmetic)[0]
                missing[rows] = False
