"""The formulas of an integral: its breakpoints, its switches, and its form beside a singular end."""

from functools import cache

import sympy as sp

from hrsym.kernels.factors import Factors
from hrsym.kernels.hoisting import hoist
from hrsym.kernels.increments import beside
from hrsym.kernels.kernel import Kernel, KernelOf
from hrsym.kernels.nodes import NESTED
from hrsym.kernels.switches import (
    alternatives,
    breakpoints,
    collected,
    curved_switches,
    has_inner_kinks,
    linear_branches,
    meetings,
    singular_bases,
)
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import symbols_of
from hrsym.machine.properties import cached_property

PLAIN = -1  # the chart of a stretch whose anchor is zero


class Integrand:
    """The formulas of ∫ expr dy from lo to hi."""

    def __init__(self, expr: Expr, y: Expr, lo: Expr, hi: Expr, kernel_of: KernelOf) -> None:
        self.y, self.limits, self.kernel_of = y, (lo, hi), kernel_of
        self.expr, self.hoisted = hoist(collected(expr, y), y)
        if any(
            not linear_branches(base, y) and base.xreplace({y: sp.S.Zero}) == 0 for base in singular_bases(self.expr)
        ):
            self.expr = beside(self.expr, y, sp.S.Zero, y)
        inherent = sorted(breakpoints(self.expr, y) | {sp.S.Zero}, key=sp.default_sort_key)
        self.inner_breakpoints = [place for place in inherent if not place.is_infinite]  # those not due to a limit
        places = [*inherent, *sorted(alternatives(lo) | alternatives(hi), key=sp.default_sort_key)]
        self.meetings = meetings(expr, y, lo, hi)
        self.breakpoints = [place for place in dict.fromkeys(places) if not place.is_infinite]
        powers = (power for power in self.expr.atoms(sp.Pow) if power.exp.is_negative and y in symbols_of(power.base))
        self.has_denominator = any(power.base.has(sp.Function, *NESTED) for power in powers)
        curved = curved_switches(self.expr, y)
        self.has_hidden_kinks = curved is None or has_inner_kinks(self.expr)
        self.curved = [kernel_of(switch, switch.diff(y)) for switch in sorted(curved or (), key=sp.default_sort_key)]
        self.chart, self.factors = cache(self._chart), cache(self._factors)

    @cached_property
    def has_moving_wave(self) -> bool:
        """Whether a parameter turns a phase. That changes the integral, though no bound on the integrand rises."""
        waves = self.expr.atoms(sp.sin, sp.cos, sp.besselj, sp.sinc)
        return any(symbols_of(wave) - {self.y} for wave in waves)

    @cached_property
    def is_provable(self) -> bool:
        """Whether its enclosures are proofs. Those of an inner integral are, if only its limits move."""
        plain = self.chart(PLAIN, 1)
        inner = (node for node in plain.circuit.nested if isinstance(node, sp.Integral))
        return plain.is_provable and not any(self.y in symbols_of(node.function) or node.limits[1:] for node in inner)

    def _factors(self, symbols: frozenset[Expr]) -> Factors | None:
        """None unless a function of the variable is a factor that is free of these symbols."""
        varying = [factor for factor in sp.Mul.make_args(self.expr) if symbols_of(factor) & symbols]
        common = sp.Mul(*(factor for factor in sp.Mul.make_args(self.expr) if factor not in varying))
        if not varying or self.y not in symbols_of(common):
            return None
        return Factors(self.y, self.kernel_of(common), self.kernel_of(sp.Mul(*varying)))

    def _chart(self, place: int, sign: int) -> Kernel:
        """The integrand in w. It takes the variable's own name."""
        if place == PLAIN:
            return self.kernel_of(self.expr)
        return self.kernel_of(beside(self.expr, self.y, self.breakpoints[place], sign * self.y))
