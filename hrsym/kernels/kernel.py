"""Expressions as one function, on floats, on balls and on enclosures. Their nested parts are evaluated first."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.balls import run_on_balls
from hrsym.kernels.circuit import Circuit
from hrsym.kernels.codegen import Program
from hrsym.kernels.enclosed_gates import ENCLOSED_SPELLINGS, enclose_gates, is_provable
from hrsym.kernels.enclosures import Boxes, Scope
from hrsym.kernels.nodes import NESTED, Forms, Quadrature
from hrsym.kernels.numbers import BALLS, has_cancelled, numbers_of
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import holds, symbols_of
from hrsym.machine.properties import cached_property

Values = dict[Expr, Array]
_RESCUE_DIGITS = 22  # for a float that overflowed on the way


class Nested(Protocol):
    """An integral, a sum, a root or a choice of forms."""

    @property
    def is_provable(self) -> bool:
        """Whether its enclosures are proofs."""

    def __call__(self, values: Values, arithmetic: Arithmetic) -> Estimate: ...

    def enclose(self, boxes: Boxes, scope: Scope) -> Array: ...


class Kernel:
    def __init__(self, exprs: tuple[Expr, ...], nested_of: Callable[[Expr], Nested]) -> None:
        self.exprs, self.nested_of = exprs, nested_of
        self.symbols = sorted(frozenset().union(*map(symbols_of, exprs)), key=sp.default_sort_key)
        self.circuit = Circuit(exprs)
        self._has_forms = any(holds(expr, Forms) for expr in exprs)

    @cached_property
    def _program(self) -> Program:
        return Program(self.circuit, self.symbols)

    @cached_property
    def _bare_program(self) -> Program:
        return Program(self.circuit, self.symbols, with_errors=False)

    @cached_property
    def enclosed_circuit(self) -> Circuit:
        return Circuit(self.exprs, ENCLOSED_SPELLINGS)

    @cached_property
    def is_provable(self) -> bool:
        nested = (self.nested_of(node).is_provable for node in self.circuit.nested)
        return is_provable(self.enclosed_circuit) and all(nested)

    @cached_property
    def has_special(self) -> bool:
        """Whether its own enclosure rests on samples of a special function, which are slow."""
        return not is_provable(self.enclosed_circuit)

    @cached_property
    def is_closed(self) -> bool:
        """Whether it can do without quadrature, sums and roots."""
        return all(isinstance(node, Forms) and self.sibling(*node.args[:-1]).is_closed for node in self.circuit.nested)

    @cached_property
    def has_quadrature(self) -> bool:
        """Whether it takes an integral that has no closed form."""
        insides = (
            node.args[:-1] if isinstance(node, Forms) else node.args[:1]
            for node in self.circuit.nested
            if isinstance(node, Forms | sp.Sum)
        )
        integrals = (isinstance(node, sp.Integral | Quadrature) for node in self.circuit.nested)
        return any(integrals) or any(self.sibling(*inside).has_quadrature for inside in insides)

    def sibling(self, *exprs: Expr) -> "Kernel":
        return Kernel(exprs, self.nested_of)

    def __call__(self, values: Values, arithmetic: Arithmetic) -> list[Estimate]:
        """On the arithmetic's own numbers: floats, or mpmath's."""
        numbers = numbers_of(arithmetic)
        with np.errstate(all="ignore"):
            estimates = self.run({symbol: numbers.taken_in(values[symbol]) for symbol in self.symbols}, arithmetic)
        return [numbers.given_out(estimate, arithmetic) for estimate in estimates]

    def run(self, values: Values, arithmetic: Arithmetic) -> list[Estimate]:
        """On floats, or on balls."""
        values = {symbol: values[symbol] for symbol in self.symbols}
        if not (arithmetic.thorough and self._has_forms):
            return self._rescued(values, arithmetic)
        # Most cancellation is in parts too small to matter, so the slow routes are for results that show it.
        estimates = self._rescued(values, replace(arithmetic, thorough=False))
        poor = np.any([has_cancelled(estimate, arithmetic) for estimate in estimates], axis=0)
        return patched(estimates, poor, self._rescued(picked(values, poor), arithmetic)) if poor.any() else estimates

    def _rescued(self, values: Values, arithmetic: Arithmetic) -> list[Estimate]:
        """What overflowed on the way, or has no float kernel, is done again on balls."""
        nested = {
            node: self._where_needed(node, values, replace(arithmetic, bounding=True)) for node in self.circuit.nested
        }
        if arithmetic.digits:
            given = values | {node: estimate.value for node, estimate in nested.items()}
            balls = run_on_balls(self.circuit, given, arithmetic.cautious or arithmetic.proving, arithmetic.proving)
            return list(map(BALLS.estimate, balls))
        program = self._program if arithmetic.bounding or nested else self._bare_program
        nested_arrays = (array for estimate in nested.values() for array in estimate)
        estimates = program([*values.values(), *nested_arrays], arithmetic.compiled)
        if all(math.isfinite(estimate.error_scale.sum()) for estimate in estimates):
            return estimates
        lost = ~np.all([np.isfinite(estimate.value + estimate.error_scale) for estimate in estimates], axis=0)
        for value in values.values():
            lost = lost & ~np.isnan(value)
        for estimate in nested.values():  # an integral that cannot be bounded would only fail again
            lost = lost & ~((estimate.error_scale == np.inf) & (estimate.value == 0))
        if not lost.any():
            return estimates
        fine = Arithmetic(_RESCUE_DIGITS, thorough=arithmetic.thorough, cautious=True)
        with fine.working():
            again = self.run({symbol: BALLS.around(value) for symbol, value in picked(values, lost).items()}, fine)
            return patched(estimates, lost, list(map(BALLS.as_floats, again)))

    @cached_property
    def _guards(self) -> dict[Expr, "Kernel"]:
        """For a costly part that stands in one arm of a Piecewise alone: 1 where that arm is taken, and else 0."""
        conditions_of: dict[Expr, set[Expr]] = {}

        def visit(e: Expr, condition: Expr) -> None:
            if isinstance(e, NESTED):
                conditions_of.setdefault(e, set()).add(condition)
            elif isinstance(e, sp.Piecewise) and not e.args[0].cond.has(*NESTED) and condition is sp.true:
                visit(e.args[0].expr, e.args[0].cond)
                visit(sp.Tuple(*e.args[1:]), condition)
            elif holds(e, *NESTED):
                for argument in e.args:
                    visit(argument, condition)

        visit(sp.Tuple(*self.exprs), sp.true)
        costly = (
            node
            for node, conditions in conditions_of.items()
            if sp.true not in conditions and not self.sibling(node).is_closed
        )
        return {
            node: self.sibling(sp.Add(*(sp.Piecewise((1, when), (0, True)) for when in conditions_of[node])))
            for node in costly
        }

    def _where_needed(self, node: Expr, values: Values, arithmetic: Arithmetic) -> Estimate:
        given = {symbol: values[symbol] for symbol in symbols_of(node)}
        if node not in self._guards or not given:
            return self.nested_of(node)(given, arithmetic)
        numbers, (is_taken,) = numbers_of(arithmetic), self._guards[node].run(values, arithmetic)
        may_be_taken = (numbers.floats(is_taken.value) != 0) | (numbers.log_error(is_taken) > -1)
        needed = np.broadcast_to(may_be_taken, shape_of(values))
        if needed.all():
            return self.nested_of(node)(given, arithmetic)
        nothing = numbers.zeros(needed.shape)
        if not needed.any():
            return nothing
        return patched([nothing], needed, [self.nested_of(node)(picked(given, needed), arithmetic)])[0]

    def enclose(self, boxes: Boxes, scope: Scope) -> list[Array]:
        given = dict(boxes)
        for node in self.enclosed_circuit.nested:
            given[node] = self.nested_of(node).enclose({symbol: boxes[symbol] for symbol in symbols_of(node)}, scope)
        gates = enclose_gates(self.enclosed_circuit, given, scope)
        return [gates[k] for k in self.enclosed_circuit.outputs]


KernelOf = Callable[..., Kernel]


def shape_of(values: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values.values()))


def picked(values: Values, mask: Array) -> Values:
    """The values under a mask of their common shape. Scalars stay scalars."""
    return {k: v if np.ndim(v) == 0 else np.broadcast_to(v, np.shape(mask))[mask] for k, v in values.items()}


def flattened(values: Values) -> tuple[Values, int]:
    shape = shape_of(values)
    return picked(values, np.ones(shape, bool)), math.prod(shape)


def taken(values: Values, index: Array) -> Values:
    """Of flattened values."""
    return {k: v if np.ndim(v) == 0 else v[index] for k, v in values.items()}


def patched(estimates: list[Estimate], mask: Array, better: list[Estimate]) -> list[Estimate]:
    """Copies of the estimates, with the better ones under the mask."""
    copies = [Estimate(*map(np.array, old.broadcast(np.shape(mask)))) for old in estimates]
    for copy, new in zip(copies, better):
        copy.value[mask], copy.error_scale[mask] = new
    return copies


def key_of(values: Values, arithmetic: Arithmetic) -> tuple[object, ...]:
    """What identifies scalar values in a cache."""
    scalars: dict[Expr, Any] = {symbol: np.asarray(value)[()] for symbol, value in values.items()}
    named = frozenset(
        (k, value.mid().str(arithmetic.digits + 5) if arithmetic.digits else float(value))
        for k, value in scalars.items()
    )
    return arithmetic.digits, arithmetic.proving, named
