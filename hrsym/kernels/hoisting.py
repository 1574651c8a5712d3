"""The inner integrals, sums and roots of an integrand that are free of its variable. Each is evaluated once."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import EPS, Arithmetic, Estimate
from hrsym.kernels.kernel import KernelOf, Values, taken
from hrsym.kernels.nodes import NESTED
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import symbols_of


def hoist(expr: Expr, variable: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """The expression with a symbol for each nested part that is free of the variable, and those parts."""
    outer, symbols = symbols_of(expr) - {variable}, dict[Expr, Expr]()
    walk = sp.preorder_traversal(expr)
    for node in walk:
        if isinstance(node, NESTED) and symbols_of(node) <= outer:
            symbols[node] = symbols.get(node, sp.Dummy("part", real=True))
            walk.skip()
    return expr.xreplace(symbols), {symbol: node for node, symbol in symbols.items()}


class Hoisted:
    """The hoisted nodes of `count` integrals, and what their errors do to those integrals in floats.

    `values` holds the given ones and the nodes'. A node that is among the given ones is taken as exact.
    """

    def __init__(
        self, nodes: dict[Expr, Expr], kernel_of: KernelOf, given: Values, count: int, arithmetic: Arithmetic
    ) -> None:
        self.values, self.count = dict(given), count
        self.relative_error = np.zeros(count)  # in eps
        self._cancelled: Values = {}  # the errors of values near zero, whose relative error says nothing
        for symbol in (symbol for symbol in nodes if symbol not in given):
            ((value, error_scale),) = kernel_of(nodes[symbol]).run(given, arithmetic)
            self.values[symbol] = value
            if not arithmetic.digits:
                cancelled = (abs(error_scale) > arithmetic.slack * abs(value)) & np.isfinite(error_scale)
                self._cancelled[symbol] = np.where(cancelled, np.maximum(abs(error_scale), arithmetic.tiny) * EPS, 0)
                self.relative_error += np.where((error_scale == 0) | cancelled, 0, abs(error_scale / value))

    def cancellation_error(self, integrals: Array, integrate: Callable[[Values, int], Estimate]) -> Array:
        """How far the integrals move when each node that has cancelled is moved by its error."""
        total_change = np.zeros(self.count)
        for symbol, error in self._cancelled.items():
            if (rows := np.flatnonzero(np.broadcast_to(error, self.count))).size:
                changes = []
                for end in (self.values[symbol] - error, self.values[symbol] + error):
                    value, error_scale = integrate(taken(self.values | {symbol: end}, rows), len(rows))
                    changes.append(abs(value - integrals[rows]) + abs(error_scale) * EPS)
                total_change[rows] += np.maximum(*changes)
        return total_change
