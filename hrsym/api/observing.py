"""A quantity at the user's places and times: as formulas if any input is a symbol, and else as accurate numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from hrsym.api.request import as_arrays, formulas_at, from_origin, is_symbolic
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.model.gas import Gas, checked_gas, off_ring
from hrsym.model.origin import centred
from hrsym.model.space import Ring
from hrsym.model.values import checked_digits, non_negative, unlabelled
from hrsym.numeric.snapshot import Snapshot, snapshot_of

SERIES_TERMS = 100  # about how many z one value of a series in 1/N takes


class LocalQuantity(ABC):
    """What `observe` needs to know of a density, a current or a correlation.

    There is a time or a snapshot for each of the call's times, and a coordinate or an array for each of its places.
    """

    @abstractmethod
    def formula(self, gas: Any, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        """Its value in SymPy, for a gas of the kind that it belongs to."""

    @abstractmethod
    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        """Its values in the snapshots' arithmetic. Those that miss their digits are asked for again, in a finer one."""

    @abstractmethod
    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        """About how many z one value takes. This decides whether a finer arithmetic can be afforded."""

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:  # noqa: B027
        """Refuse what has no numbers, or warn of what they will miss. It is called first, once, and in floats."""


def formulas_of(quantity: LocalQuantity, gas: Gas, places: dict[str, Any], times: dict[str, Any], digits: Any) -> Any:
    """For input that holds symbols."""

    def formula(gas: Gas, *arguments: Expr) -> Expr:
        return quantity.formula(gas, arguments[: len(times)], arguments[len(times) :])

    return formulas_at(off_ring(gas, "this formula", "give numbers"), places, times, digits, formula)


def observe(quantity: LocalQuantity, gas: Gas, places: dict[str, Any], times: dict[str, Any], digits: Any) -> Any:
    """Its formulas or its numbers, shaped like the input. `places` and `times` go by their names in the public call."""
    digits, times = checked_digits(digits), {name: unlabelled(given, name) for name, given in times.items()}
    if checked_gas(gas).unknowns or is_symbolic([*places.values(), *times.values()]):
        return formulas_of(quantity, gas, places, times, digits)
    columns, shape = as_arrays(places | times)
    exact_times = {
        time: non_negative(time, name)
        for name, given in times.items()
        for time in dict.fromkeys(as_arrays({name: given})[0][0].tolist())
    }
    gas.require_finite_counts(gas.anchor)
    values, clocks = np.zeros(math.prod(shape), object if digits else float), columns[len(places) :]
    gas, origin = centred(gas)
    coordinates = [
        column if name == "V" else _in_first_turn(gas, from_origin(column, origin))
        for name, column in zip(places, columns)
    ]
    for when in dict.fromkeys(zip(*(clock.tolist() for clock in clocks))):
        rows = np.flatnonzero(np.all([clock == time for clock, time in zip(clocks, when)], axis=0))
        in_floats = [snapshot_of(gas, exact_times[time], gas.anchor, FLOAT) for time in when]
        values[rows] = _at_times(quantity, in_floats, [column[rows] for column in coordinates], digits)
    return values.reshape(shape)[()]


def _in_first_turn(gas: Gas, positions: Array) -> Array:
    """On a ring, exactly."""
    if not isinstance(gas.geometry, Ring) or abs(positions.astype(float)).max(initial=0) <= 2 * float(gas.geometry.L):
        return positions
    return np.array([as_typed(position) % gas.geometry.L for position in positions], object)


def _at_times(quantity: LocalQuantity, in_floats: list[Snapshot], places: list[Array], digits: int | None) -> Array:
    with FLOAT.working():
        quantity.check(in_floats, [column.astype(float) for column in places])

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        snapshots = [snapshot_of(given.gas, given.time, given.anchor, arithmetic) for given in in_floats]
        return quantity.numbers(snapshots, [column[rows] for column in places])

    def effort() -> float:
        with FLOAT.working():
            return max(snapshot.effort for snapshot in in_floats) * quantity.terms(in_floats, places)

    return accurately(compute, len(places[0]), digits, effort)
