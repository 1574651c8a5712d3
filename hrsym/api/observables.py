"""Joint cumulants of any observables."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from hrsym.api.routes import Route, settled
from hrsym.errors import ModelError, unknown
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.types import Expr, Value
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, checked_gas, off_ring
from hrsym.model.methods import checked_order
from hrsym.model.observables import Below, Combination, Observable, combination, moved
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, unknowns
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic.readings import reading_of

METHODS = ("exact", "euler", "series")
_EXACT = Route()


def series_order(method: Any, order: Any, offered: tuple[str, ...] = METHODS) -> int | None:
    """None for the exact method."""
    if not isinstance(method, str) or method not in offered:
        raise unknown("method", method, offered)
    if method in ("series", "term"):
        return checked_order("series", order)
    if order is not None:
        raise ModelError(f"method {method!r} has no order, but got order = {order}: use 'series'")
    return None if method == "exact" else 0


def has_symbols(gas: Gas, observables: Sequence[Any]) -> bool:
    exprs = (combination(gas, observable).expr for observable in observables)
    return bool(checked_gas(gas).unknowns or unknowns(*exprs))


def in_symbols(gas: Gas, observables: Sequence[Any], values: Sequence[Expr] = ()) -> tuple[Aliases, list[Combination]]:
    """With the user's symbols out of harm's way."""
    exprs = [combination(off_ring(gas, "this formula", "give numbers"), observable).expr for observable in observables]
    atoms = sp.Tuple(*exprs).atoms(Observable)
    aliases = Aliases(
        gas,
        [*exprs, *values],
        [observable.time for observable in atoms],
        [observable.place for observable in atoms if not isinstance(observable, Below)],
    )
    return aliases, [settled(aliases.gas, aliases(expr)) for expr in exprs]


def in_numbers(gas: Gas, observables: Sequence[Any], route: Route = _EXACT) -> tuple[Gas, list[Combination]]:
    """Seen from the gas's own origin, and with a number in place of what is certain at t = 0."""
    gas.require_finite_counts(gas.anchor)
    exprs, (gas, origin), arguments = [combination(gas, atom).expr for atom in observables], centred(gas), []
    for expr in exprs:
        from_origin = expr.xreplace({atom: moved(atom, origin) for atom in expr.atoms(Observable)})
        argument = settled(gas, from_origin, route.order is None)
        early = [atom for atom, _ in argument.terms if atom.time == 0 and reading_of(atom).kind == "count"]
        with FLOAT.working():
            counts = {
                atom: count_at(snapshot_of(gas, atom.time, gas.anchor, FLOAT), atom.place)
                for atom in ([] if gas.is_equilibrium else early)
            }
            certain = {atom: sp.Integer(count.median) for atom, count in counts.items() if count.is_certain}
            arguments.append(argument.without(certain))
    return gas, arguments


@in_turn
def cumulant(
    gas: Gas, *observables: Expr, method: str = "exact", order: int | None = None, digits: int | None = None
) -> Value:
    r"""The joint cumulant of observables: of one its mean, and of two their covariance.

    $$\kappa(A_1, \dots, A_k) = \partial_{\theta_1} \cdots \partial_{\theta_k} \log \left\langle e^{\sum_j \theta_j A_j}
    \right\rangle \Big|_{\theta = 0}$$

    Args:
        gas: The gas.
        *observables: Linear combinations of `Below`, `Position` and `Velocity`. Repeat one for its variance.
        method: `"exact"`; `"euler"`, the leading term in 1/N at fixed Na; `"series"`, whose relative error is of order
            $N^{-(\text{order} + 1)}$; or `"term"`, that series' last term alone.
        order: That of the series. The default is 1.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A number, or a formula if the gas or an observable holds a symbol.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> print(f"{hr.cumulant(gas, hr.Below(1, 1), hr.Below(2.5, 3)):.10f}")
        0.3947157344
    """
    route, digits = Route(series_order(method, order, (*METHODS, "term")), method == "term"), checked_digits(digits)
    if not observables:
        raise ModelError("a cumulant needs an observable: give one for the mean, and two for the covariance")
    within("order", len(observables), "ask for a lower cumulant")
    if has_symbols(gas, observables):
        if digits:
            raise ModelError(f"digits = {digits} asks for numbers, but the input holds symbols: give them values")
        aliases, arguments = in_symbols(gas, observables)
        return aliases.result(route.formula(aliases.gas, arguments))
    gas, arguments = in_numbers(gas, observables, route)
    route.warn_near_fronts(gas, arguments)
    return accurately(
        lambda arithmetic, rows: route.values(gas, [arguments], arithmetic),
        1,
        digits,
        lambda: route.effort(gas, arguments),
    )[0]
