"""Equilibrium: its pressure, its correlations in space and in Fourier space, and the tagged rod at long times."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym.api.request import as_arrays, formulas_at, is_symbolic, observe, pair_of, require_no_point_masses
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.complex_parts import real_and_imaginary
from hrsym.kernels.evaluation import constant
from hrsym.kernels.functions import values_of
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import inner
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium, checked_equilibrium
from hrsym.model.gas import Gas, off_ring
from hrsym.model.space import Ring
from hrsym.model.values import checked_digits, non_negative, shown
from hrsym.numeric.probes import from_rod
from hrsym.numeric.probes.cells import less, scaled
from hrsym.numeric.probes.densities import mean_density
from hrsym.numeric.snapshot import Snapshot, snapshot
from hrsym.symbolic import equilibrium, exact
from hrsym.symbolic.probes import Mark
from hrsym.symbolic.structure import Structure

_ROUNDING = 1e-12  # of a wavenumber that was typed as the float 2πj/L
_TAIL_TERMS = 2000  # of a sum whose mean is taken off. It cancels to many digits far away, which are costly to mend.
_INTEGRAL_EFFORT = 20_000  # closed forms at high precision


def everywhere(
    state: Gas, places: dict[str, Any], times: dict[str, Any], digits: Any, value: Callable[..., Expr]
) -> Any:
    """A closed form `value(state, *place)`, as a formula or as numbers in the shape of the input."""
    digits = checked_digits(digits)
    if state.unknowns or is_symbolic([*places.values(), *times.values()]):
        return formulas_at(state, places, times, digits, lambda own, *at: value(own, *at[len(times) :]))
    columns, shape = as_arrays(places | times)
    for name, column in zip(times, columns[len(places) :]):
        non_negative(column.min(initial=0), name)
    variables = [inner(name, 21) for name in places]
    formula = value(state, *variables)
    given = {variable: column for variable, column in zip(variables, columns) if formula.has(variable)}
    found = values_of(formula, given, math.prod(shape) if given else 1, digits)
    return np.array(np.broadcast_to(found, math.prod(shape))).reshape(shape)[()]


def _moments(state: Gas, moments: Any) -> tuple[int, int]:
    first, second = (state.checked_moment(k, (0,)) for k in pair_of(moments, "moments"))
    return first, second


def _exact(named: dict[str, Any]) -> list[Array]:
    columns, shape = as_arrays(named, symbolic=True)
    return [column.reshape(shape) for column in columns]


def _at_one_time(state: Equilibrium, distance: Array, digits: Any, less_one: bool, unit: Callable[..., Expr]) -> Any:
    """g(r), or g(r) − 1, in the `unit(state)`. It is the density of the rods beyond one rod, over ρ."""
    length = state.geometry.L if isinstance(state.geometry, Ring) else sp.oo
    gaps = np.frompyfunc(lambda r: (sp.Mod(r, length) if state.on_ring else abs(r)) - state.a, 1, 1)(distance)

    def formula(own: Equilibrium, gap: Expr) -> Expr:
        seen = exact.density(own.beyond_rod, gap, sp.S.Zero, 0, (0,)) if own.beyond_rod else 0
        return unit(own) * (seen / own.density - int(less_one))

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        seen = scaled(mean_density(now, positions, Mark(0, (0,))), now.ar.number(1 / state.density))
        return scaled(less(seen, Estimate(*[int(less_one)] * 2)), constant(unit(state), now.ar))

    if state.beyond_rod is None or state.unknowns or is_symbolic(gaps):
        return everywhere(state, {"r": gaps}, {}, digits, formula)
    return observe(state.beyond_rod, {"r": gaps}, {"t": 0}, digits, formula, numbers, terms=_TAIL_TERMS)


def _at_two_times(state: Equilibrium, distance: Array, lapse: Array, moments: tuple[int, int], digits: Any) -> Any:
    """The connected correlation: ρ times what the tagged rod sees."""
    state.checked_moment(sum(moments), (0,))

    def formula(own: Equilibrium, time: Expr, at: Expr) -> Expr:
        return own.density * equilibrium.seen_from_rod(own.tagged, at, time, moments) - _apart(own, moments)

    def before(now: Snapshot, positions: Array) -> None:
        require_no_point_masses(now, now.gas.select(None), "cumulant of Below")

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        seen = scaled(from_rod.density(now, positions, moments), now.ar.number(state.density))
        return less(seen, Estimate(*[constant(_apart(state, moments), now.ar)] * 2))

    places, times, terms = {"X": distance}, {"t": lapse}, _TAIL_TERMS * (4 if min(moments) else 1)
    if state.unknowns or is_symbolic([distance, lapse]):
        return formulas_at(off_ring(state, "this formula", "give numbers"), places, times, digits, formula)
    return observe(state.tagged, places, times, digits, formula, numbers, before=before, terms=terms)


def _apart(state: Equilibrium, moments: tuple[int, int]) -> Expr:
    return sp.Mul(*(equilibrium.mean_density(state, moment) for moment in moments))


def two_rods(state: Equilibrium, X: Any, Y: Any, t: Any, t2: Any, moments: Any, connected: bool, digits: Any) -> Any:
    """⟨q_m(X, t) q_n(Y, t2)⟩. At one time the rods are distinct, and their velocities independent."""
    orders, (first, second, early, late) = _moments(state, moments), _exact({"X": X, "Y": Y, "t": t, "t2": t2})
    for name, times in (("t", early), ("t2", late)):
        for time in set(times.flat):
            non_negative(time, name)
    distance, lapse = np.ravel(second - first), np.ravel(late - early)
    is_formula = bool(state.unknowns) or is_symbolic([distance, lapse])
    found, is_instant = np.zeros(len(lapse), object if digits or is_formula else float), lapse == 0
    if is_instant.any():
        found[is_instant] = _at_one_time(
            state, distance[is_instant], digits, connected, partial(_apart, moments=orders)
        )
    if (rows := ~is_instant).any():
        ways = np.frompyfunc(sp.sign, 1, 1)(lapse[rows])
        found[rows] = _at_two_times(state, distance[rows] * ways, abs(lapse[rows]), orders, digits)
    return found.reshape(first.shape)[()]


@in_turn
def pressure(gas: Equilibrium, *, digits: int | None = None) -> Any:
    """The current of momentum in the gas's own frame. On the line it is Tonks' ρT/(1 − aρ).

    >>> import hrsym as hr
    >>> rho, a, T = sp.symbols("rho a T", positive=True)
    >>> hr.pressure(hr.Equilibrium(rho, hr.Maxwell(T), a=a))
    T*rho/(-a*rho + 1)
    """
    state = checked_equilibrium(gas, "pressure")
    if not state.is_ballistic:
        raise ModelError(f"rods in {state.flight} flight carry no momentum: use Ballistic()")
    state.checked_moment(2, (0,))
    return everywhere(state, {"X": 0}, {}, digits, lambda own, _: equilibrium.pressure(own))


@in_turn
def pair_correlation(gas: Equilibrium, r: Any, *, digits: int | None = None) -> Any:
    """g(r): the density of other rods at a distance r from a rod, over ρ.

    >>> import hrsym as hr
    >>> print(hr.pair_correlation(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), [0.5, 0.7, 1.9]).round(6))
    [0.       2.272727 1.088864]
    """
    state, (distance,) = checked_equilibrium(gas, "pair_correlation"), _exact({"r": r})
    return _at_one_time(state, distance, digits, False, lambda _: sp.S.One)


def _as_complex(real: Array, imaginary: Array, digits: int | None) -> Array:
    with Arithmetic(digits and digits + 3).working():
        return np.frompyfunc(mpmath.mpc, 2, 1)(real, imaginary) if digits else real + 1j * imaginary


def _on_line(state: Equilibrium, waves: Array, times: Array, moments: tuple[int, int], digits: int | None) -> Array:
    """The real and the imaginary parts."""
    k, time, found = inner("k", 21), inner("t", 21, positive=True), Arithmetic(digits).zeros((2, len(waves)))
    structure = Structure(state, k, moments)
    is_conserved, is_static = waves == 0, (waves != 0) & (times == 0)
    for rows, formula in (
        (is_conserved, structure.conserved),
        (is_static, structure.static),
        (~is_conserved & ~is_static, lambda: structure.in_time(time)),
    ):
        for part, expr in enumerate(real_and_imaginary(formula()) if rows.any() else ()):
            if not structure.is_even or part == structure.is_imaginary:
                found[part, rows] = values_of(
                    expr, {k: waves[rows], time: times[rows]}, rows.sum(), digits, _INTEGRAL_EFFORT
                )
    return found


def _on_ring(state: Equilibrium, waves: Array, times: Array, moments: tuple[int, int], digits: int | None) -> Array:
    length, found = state.geometry.L, Arithmetic(digits).zeros((2, len(waves)))  # type: ignore[union-attr]
    turns = waves.astype(float) * float(length) / (2 * np.pi)
    for wave in waves[abs(turns - np.rint(turns)) > _ROUNDING * abs(turns)][:1]:
        raise ModelError(f"k = {wave} does not fit on {state.geometry}: give a whole multiple of 2π/{shown(length)}")
    structure, modes = Structure(state, sp.S.One, moments), np.rint(turns).astype(int)
    alone = equilibrium.velocity_moment(state, sum(moments))
    apart = sp.Mul(*(equilibrium.velocity_moment(state, k) for k in moments))
    for row in np.flatnonzero(modes == 0):
        found[0, row] = values_of(alone - apart, {}, 1, digits)[0]
    for time in dict.fromkeys(times[modes != 0].tolist()):
        wanted = [
            part for part in (0, 1) if (part == structure.is_imaginary if structure.is_even else time or not part)
        ]
        parts, rows = np.nonzero(np.isin([[0], [1]], wanted) & (times == time) & (modes != 0))

        def compute(
            ar: Arithmetic, some: Array, time: Any = time, parts: Array = parts, rows: Array = rows
        ) -> Estimate:
            now = snapshot(state.tagged, non_negative(time, "t"), state.anchor, ar)
            own = ar.array(-modes[rows[some]]) * ar.number(2 * sp.pi / length)
            return from_rod.around_ring(now, own, parts[some], moments)

        found[parts, rows] = accurately(compute, len(rows), digits, lambda: 5 * _INTEGRAL_EFFORT)
    return found


@in_turn
def structure_factor(gas: Equilibrium, k: Any, t: Any = 0, moments: Any = (0, 0), *, digits: int | None = None) -> Any:
    """⟨q_k(t) q_−k(0)⟩ per rod, connected, where q_k = Σ V^moment exp(−ikX).

    It is real at t = 0, in Brownian flight, and for an even velocity law with an even sum of moments. Otherwise the
    result is complex.

    >>> import hrsym as hr
    >>> print(hr.structure_factor(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), 1.3, [0, 0.3]).round(8))
    [0.21188708 0.13526398]
    """
    state, digits = checked_equilibrium(gas, "structure_factor"), checked_digits(digits)
    orders = _moments(state, moments)
    state.checked_moment(sum(orders), (0,))
    if state.unknowns or is_symbolic([k, t]):

        def formula(own: Equilibrium, time: Expr, wave: Expr) -> Expr:
            structure = Structure(own, wave, orders)
            return structure.conserved() if wave == 0 else structure.in_time(time)

        return formulas_at(off_ring(state, "this formula", "give numbers"), {"k": k}, {"t": t}, digits, formula)
    (waves, times), shape = as_arrays({"k": k, "t": t})
    non_negative(times.min(initial=0), "t")
    real, imaginary = (_on_ring if state.on_ring else _on_line)(state, waves, times, orders, digits)
    structure = Structure(state, sp.S.One, orders)
    is_real = not times.any() or (structure.is_even and not structure.is_imaginary)
    return (real if is_real else _as_complex(real, imaginary, digits)).reshape(shape)[()]


@in_turn
def spectrum(gas: Equilibrium, k: Any, omega: Any, moments: Any = (0, 0), *, digits: int | None = None) -> Any:
    """The dynamic structure factor S(k, ω) = ∫ dt exp(iωt) S(k, t), over all times. It is real.

    >>> import hrsym as hr
    >>> print(f"{hr.spectrum(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), 1.3, 2):.6f}")
    0.137103
    """
    state = checked_equilibrium(off_ring(gas, "the spectrum", "use the Line"), "spectrum")
    orders, (waves,) = _moments(state, moments), _exact({"k": k})
    state.checked_moment(sum(orders), (0,))
    pieces = state.velocity.pieces
    is_free = state.a == 0 or any(sp.sin(wave * state.a / 2) == 0 for wave in waves.flat)
    has_beams = any(piece.kind == "atom" for piece in pieces)
    if (waves == 0).any() or (state.is_ballistic and has_beams and (is_free or len(pieces) == 1)):
        raise ModelError("this spectrum has δ functions, since S(k, t) does not decay: use structure_factor")
    if state.is_ballistic and is_free and any(sp.sin(wave * state.a / 2) != 0 for wave in waves.flat):
        return np.vectorize(lambda wave, own: spectrum(gas, wave, own, orders, digits=digits))(
            *_exact({"k": k, "omega": omega})
        )

    def value(own: Equilibrium, wave: Expr, frequency: Expr) -> Expr:
        structure = Structure(own, wave, orders)
        return structure.ideal(frequency) if own.is_ballistic and is_free else structure.in_frequency(frequency)

    return everywhere(state, {"k": k, "omega": omega}, {}, digits, value)
