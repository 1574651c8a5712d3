"""What all public calls share: reading positions and times, and giving results the shape of the input."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from hrsym.errors import ModelError, warn
from hrsym.kernels.accuracy import Compute, accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, off_ring
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, exact, floats, non_negative, unknowns, unlabelled
from hrsym.numeric.certificates import certified
from hrsym.numeric.snapshot import Snapshot, snapshot_of

CERTIFIED_DIGITS = 16  # unless others are asked for
_MOST_EFFORT_FOR_A_ZERO = 12_000  # closed forms at high precision
_FLOAT_DIGITS = 15  # a float's, in an arithmetic that does not underflow


def is_symbolic(value: Any) -> bool:
    if isinstance(value, sp.Basic):
        return bool(unknowns(value))
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    if not hasattr(value, "__array__") or (array := np.asarray(value)).dtype != object:
        return False
    return any(is_symbolic(entry) for entry in array.flat if entry is not value)


def pair_of(value: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ModelError(f"{name} = {value} is not a pair: give one for each rod")
    return value[0], value[1]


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
        is_exact = is_long or (given.dtype == object and not any(isinstance(entry, str) for entry in given.flat))
        arrays.append(given.astype(object) if is_exact else rounded)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(named, arrays))
        raise ModelError(f"the shapes of {shapes} do not broadcast: give matching arrays") from None
    within("positions", math.prod(shape), "split the request")
    return [np.broadcast_to(array, shape).ravel() for array in arrays], shape


def whole_numbers(values: Any, name: str) -> tuple[Array, tuple[int, ...]]:
    (flat,), shape = as_arrays({name: values})
    if (flat.astype(float) % 1).any() or (abs(flat) > 2**52).any():
        raise ModelError(f"{name} = {values!r:.80} is not made of whole numbers: a count is whole")
    return flat.astype(np.int64), shape


def from_origin(positions: Array, origin: Expr) -> Array:
    """The positions less the origin, exactly."""
    return np.array([as_typed(position) - origin for position in positions], object) if origin else positions


def formulas_at(
    gas: Gas, places: dict[str, Any], times: dict[str, Any], digits: Any, formula: Callable[..., Expr]
) -> Any:
    """`formula(gas, *times, *place)` for input that holds symbols, shaped like it."""
    if digits:
        raise ModelError(f"digits = {digits} asks for numbers, but the input holds symbols: give them values")
    columns, shape = as_arrays(places | times, symbolic=True)
    for name, given in times.items():
        for time in as_arrays({name: given}, symbolic=True)[0][0]:
            non_negative(time, name)
    formulas = np.empty(math.prod(shape), object)
    for row, values in enumerate(zip(*columns)):
        aliases = Aliases(gas, place := values[: len(places)], when := values[len(places) :])
        formulas[row] = aliases.result(formula(aliases.gas, *map(aliases, when), *map(aliases, place)))
    return formulas.reshape(shape)[()]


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
    if gas.unknowns or is_symbolic([X, t]):
        raise ModelError("certified=True asks for numbers, but the input holds symbols: give them values")
    off_ring(gas, "a certificate", "use digits=")
    (positions, times), shape = as_arrays({"X": X, "t": t})
    gas.require_finite_counts(gas.anchor)
    (gas, origin), balls = centred(gas), np.empty(len(times), object)

    def compute(position: Expr, time: Expr, arithmetic: Arithmetic) -> Any:
        return ball(snapshot_of(gas, time, gas.anchor, arithmetic), position)

    for row, (position, time) in enumerate(zip(positions, times)):
        require_no_point_masses(snapshot_of(gas, non_negative(time, "t"), gas.anchor, FLOAT), chosen, instead)
        request = partial(compute, exact(position, "X") - origin, non_negative(time, "t"))
        balls[row] = certified(request, checked_digits(digits) or CERTIFIED_DIGITS)
    return balls.reshape(shape)[()]


def rates(compute: Compute, shape: tuple[int, ...], digits: int | None, effort: float) -> Any:
    """Values of a rate function, which may be infinite. A chance that only underflows in floats has a finite rate."""
    count = math.prod(shape)
    with FLOAT.working():
        finite = np.isfinite(compute(FLOAT, np.arange(count)).value) if count else np.ones(0, bool)
    if not finite.all() and effort < _MOST_EFFORT_FOR_A_ZERO:
        with (arithmetic := Arithmetic(_FLOAT_DIGITS)).working():
            finite[~finite] = arithmetic.finite(compute(arithmetic, np.flatnonzero(~finite)).value)
    exponents, rows = np.full(count, np.inf, object if digits else float), np.flatnonzero(finite)
    exponents[rows] = accurately(
        lambda arithmetic, some: compute(arithmetic, rows[some]), len(rows), digits, lambda: effort
    )
    return exponents.reshape(shape)[()]


def require_smooth(gas: Gas, chosen: tuple[int, ...], is_sharp: Callable[[int], list[bool]], mend: str) -> None:
    """Refuse a density that is all δ functions, and warn if numbers will leave some out."""
    flags = {gas.names[index]: is_sharp(index) for index in chosen}
    sharp = ", ".join(repr(name) for name, by_path in flags.items() if any(by_path))
    if sharp and all(all(by_path) for by_path in flags.values()):
        raise ModelError(f"this density of {sharp} is a sum of δ functions: {mend}")
    if sharp:
        warn(f"the δ functions of {sharp} are left out of this density: {mend}")


def require_no_point_masses(snapshot: Snapshot, chosen: tuple[int, ...], instead: str | None) -> None:
    """`instead` names the call that gives the same quantity with its δ functions, if there is one."""

    def is_sharp(index: int) -> list[bool]:
        sides = [(group, side) for group in snapshot.groups if group.index == index for side in group.sides]
        return [
            path.start.kind == path.motion.kind == "atom"
            for group, side in sides
            for path, _ in snapshot.paths(group, side)
        ]

    mend = "spread their starts" if snapshot.time == 0 else "spread their starts or velocities"
    require_smooth(snapshot.gas, chosen, is_sharp, f"use {instead}, or {mend}" if instead else mend)
