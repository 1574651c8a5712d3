"""What all public calls share: reading positions and times, and giving results the shape of the input."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, warn
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, exact, floats, non_negative, unknowns, unlabelled
from hrsym.numeric.certificates import certified
from hrsym.numeric.snapshot import Snapshot, snapshot

CERTIFIED_DIGITS = 16  # unless others are asked for


def is_symbolic(value: Any) -> bool:
    if isinstance(value, sp.Basic):
        return bool(unknowns(value))
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    if not hasattr(value, "__array__") or (array := np.asarray(value)).dtype != object:
        return False
    return any(is_symbolic(one) for one in array.flat if one is not value)


def as_arrays(named: dict[str, Any], symbolic: bool = False) -> tuple[list[Array], tuple[int, ...]]:
    """The values broadcast together and flattened, with their shape. Exact numbers stay exact."""
    arrays = []
    for name, value in named.items():
        given = unlabelled(value, name)
        if symbolic:
            arrays.append(np.asarray(np.frompyfunc(partial(exact, name=name), 1, 1)(given), object))
            continue
        rounded = floats(given, name)
        is_long = given.dtype.kind in "iu" and (abs(rounded) >= 2**53).any()
        is_exact = is_long or (given.dtype == object and not any(isinstance(one, str) for one in given.flat))
        arrays.append(given.astype(object) if is_exact else rounded)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(named, arrays))
        raise ModelError(f"the shapes of {shapes} do not broadcast: give matching arrays") from None
    within("positions", math.prod(shape), "split the request")
    return [np.broadcast_to(array, shape).ravel() for array in arrays], shape


def from_origin(positions: Array, origin: Expr) -> Array:
    """The positions less the origin, exactly."""
    return np.array([as_typed(position) - origin for position in positions], object) if origin else positions


def formulas_at(gas: Gas, places: dict[str, Any], t: Any, digits: Any, formula: Callable[..., Expr]) -> Any:
    """`formula(gas, time, *place)` for input that holds symbols, shaped like it."""
    if digits:
        raise ModelError(f"digits = {digits} asks for numbers, but the input holds symbols: give them values")
    (*columns, times), shape = as_arrays(places | {"t": (t := unlabelled(t, "t"))}, symbolic=True)
    for time in as_arrays({"t": t}, symbolic=True)[0][0]:
        non_negative(time, "t")
    found = np.empty(len(times), object)
    for row, (time, *place) in enumerate(zip(times, *columns)):
        own = Aliases(gas, place, [time])
        found[row] = own.result(formula(own.gas, own(time), *map(own, place)))
    return found.reshape(shape)[()]


def observe(
    gas: Gas,
    places: dict[str, Any],
    t: Any,
    digits: Any,
    formula: Callable[..., Expr],
    numbers: Callable[..., Estimate],
    *,
    before: Callable[..., None] = lambda *arguments: None,
    terms: float = 40,
) -> Any:
    """`formula(gas, time, *place)` for symbols, or `numbers(snapshot, *places)` made accurate, shaped like the input.

    `before(snapshot, *places)` sees each time's request in floats. `terms` is about how many z one result takes.
    """
    digits, t = checked_digits(digits), unlabelled(t, "t")
    if checked_gas(gas).unknowns or is_symbolic([*places.values(), t]):
        return formulas_at(gas, places, t, digits, formula)
    (*columns, times), shape = as_arrays(places | {"t": t})
    distinct = {time: non_negative(time, "t") for time in dict.fromkeys(as_arrays({"t": t})[0][0].tolist())}
    gas.require_finite_counts(gas.anchor)
    found = np.zeros(len(times), object if digits else float)
    gas, origin = centred(gas)
    columns = [column if name == "V" else from_origin(column, origin) for name, column in zip(places, columns)]
    for key, time in distinct.items():
        rows = np.flatnonzero(times == key)
        found[rows] = _at_time(
            snapshot(gas, time, gas.anchor, FLOAT), [c[rows] for c in columns], digits, numbers, before, terms
        )
    return found.reshape(shape)[()]


def certify(
    gas: Gas,
    X: Any,
    t: Any,
    digits: Any,
    chosen: tuple[int, ...],
    ball: Callable[[Snapshot, Expr], Any],
    instead: str | None,
) -> Any:
    """`ball(snapshot, position)` to these digits, in the shape of the input."""
    if checked_gas(gas).unknowns or is_symbolic([X, t]):
        raise ModelError("certified=True asks for numbers, but the input holds symbols: give them values")
    (positions, times), shape = as_arrays({"X": X, "t": t})
    gas.require_finite_counts(gas.anchor)
    (gas, origin), found = centred(gas), np.empty(len(times), object)

    def compute(position: Expr, time: Expr, ar: Arithmetic) -> Any:
        return ball(snapshot(gas, time, gas.anchor, ar), position)

    for row, (position, time) in enumerate(zip(positions, times)):
        require_no_point_masses(snapshot(gas, non_negative(time, "t"), gas.anchor, FLOAT), chosen, instead)
        request = partial(compute, exact(position, "X") - origin, non_negative(time, "t"))
        found[row] = certified(request, checked_digits(digits) or CERTIFIED_DIGITS)
    return found.reshape(shape)[()]


def _at_time(
    rough: Snapshot,
    columns: Sequence[Array],
    digits: int | None,
    numbers: Callable[..., Estimate],
    before: Callable[..., None],
    terms: float,
) -> Array:
    with FLOAT.working():
        before(rough, *(column.astype(float) for column in columns))

    def compute(ar: Any, rows: Array) -> Estimate:
        return numbers(snapshot(rough.gas, rough.time, rough.anchor, ar), *(column[rows] for column in columns))

    return accurately(compute, len(columns[0]), digits, lambda: rough.effort * terms)


def require_smooth(gas: Gas, chosen: tuple[int, ...], is_sharp: Callable[[int], list[bool]], mend: str) -> None:
    """Refuse a density that is all δ functions, and warn if numbers will leave some out."""
    flags = {gas.names[index]: is_sharp(index) for index in chosen}
    sharp = ", ".join(repr(name) for name, found in flags.items() if any(found))
    if sharp and all(all(found) for found in flags.values()):
        raise ModelError(f"this density of {sharp} is a sum of δ functions: {mend}")
    if sharp:
        warn(f"the δ functions of {sharp} are left out of this density: {mend}")


def require_no_point_masses(now: Snapshot, chosen: tuple[int, ...], instead: str | None) -> None:
    """`instead` names the call that gives the same quantity with its δ functions, if there is one."""

    def is_sharp(index: int) -> list[bool]:
        own = [(group, side) for group in now.groups if group.index == index for side in group.sides]
        return [
            path.start.kind == path.motion.kind == "atom" for group, side in own for path, _ in now.paths(group, side)
        ]

    mend = "spread their starts" if now.time == 0 else "spread their starts or velocities"
    require_smooth(now.gas, chosen, is_sharp, f"use {instead}, or {mend}" if instead else mend)
