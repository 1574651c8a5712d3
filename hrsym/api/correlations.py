"""Two-rod densities and correlations."""

from typing import Any

import numpy as np

from hrsym.api.request import observe, require_no_point_masses
from hrsym.errors import ModelError, unknown
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas, checked_gas
from hrsym.numeric import correlations, lattice, pairs
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import correlations as formulas, exact


def _two(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ModelError(f"{name} = {value} is not a pair: give one for each rod")
    return value[0], value[1]


def _request(gas: Gas, moments: Any, species: Any) -> tuple[tuple[int, int], tuple[tuple[int, ...], ...]]:
    chosen = tuple(checked_gas(gas).select(name) for name in _two(species, "species"))
    first, second = map(gas.checked_moment, _two(moments, "moments"), chosen)
    return (first, second), chosen


@in_turn
def pair_density(
    gas: Gas, X: Any, Y: Any, t: Any, moments: Any = (0, 0), *, species: Any = None, digits: int | None = None
) -> Any:
    """The exact density of two distinct rods at X and Y, each weighted by a moment of its velocity.

    >>> import hrsym as hr
    >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
    >>> print(hr.pair_density(gas, 2, [2.5, 4.3], t=3).round(8))
    [0.         0.20965749]
    """
    powers, chosen = _request(gas, moments, species)
    return observe(
        gas, {"X": X, "Y": Y}, t, digits,
        lambda gas, time, first, second: formulas.pair_density(gas, first, second, time, powers),
        lambda now, first, second: pairs.pair_density(now, first, second, powers, chosen),
        before=lambda now, *places: require_no_point_masses(now, (*chosen[0], *chosen[1]), "simulate_pairs"),
        terms=2000,
    )  # fmt: skip


@in_turn
def correlation(
    gas: Gas, X: Any, Y: Any, t: Any, *, moments: Any = (0, 0), method: str = "exact", digits: int | None = None
) -> Any:
    """The connected correlation of two conserved densities, without the δ(X − Y) of a rod with itself.

    method="euler" is its limit at large N: the long-range part.
    """
    powers, chosen = _request(gas, moments, None)
    if method not in ("exact", "euler"):
        raise unknown("method", method, ("exact", "euler"))

    def formula(gas: Gas, time: Expr, first: Expr, second: Expr) -> Expr:
        if method == "euler":
            raise ModelError(
                "the long-range correlation of a given gas needs numbers: `hrsym derive` writes its formula"
            )
        one, other = (exact.density(gas, at, time, power, chosen[0]) for at, power in zip((first, second), powers))
        return formulas.pair_density(gas, first, second, time, powers) - one * other

    def numbers(now: Snapshot, first: Array, second: Array) -> Estimate:
        if method == "exact":
            both = pairs.pair_density(now, first, second, powers, chosen)
            one, other = (lattice.Sum(now, power, chosen[0])(at) for at, power in zip((first, second), powers))
            return pairs.connected(both, one, other)
        first, second = now.ar.typed(first), now.ar.typed(second)
        left, right = np.minimum(first, second), np.maximum(first, second)
        value, size = now.ar.zeros((2, len(left)))
        for order, rows in ((powers, first <= second), (powers[::-1], first > second)):
            if rows.any():
                value[rows], size[rows] = correlations.long_range(now, left[rows], right[rows], order)
        return Estimate(value, size)

    return observe(
        gas, {"X": X, "Y": Y}, t, digits, formula, numbers,
        before=lambda now, *places: require_no_point_masses(now, chosen[0], "simulate_pairs"),
        terms=4000 if method == "exact" else 100,
    )  # fmt: skip
