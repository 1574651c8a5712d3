"""The structure factor in equilibrium."""

from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym.api.equilibrium import checked_moments
from hrsym.api.request import as_arrays, formulas_at, is_symbolic
from hrsym.errors import ModelError, warn
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.complex_parts import real_and_imaginary
from hrsym.kernels.functions import values_of
from hrsym.kernels.types import Array, Expr, Numbers, Values
from hrsym.kernels.variables import inner
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium, checked_equilibrium
from hrsym.model.gas import off_ring, with_plain_flight
from hrsym.model.landmarks import width
from hrsym.model.values import checked_digits, non_negative, shown
from hrsym.numeric.probes import from_rod
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic import equilibrium
from hrsym.symbolic.structure import Structure

WAVE_ROUNDING = 1e-12  # of a wavenumber that was typed as the float 2πj/L, or 2πj/a
INTEGRAL_EFFORT = 20_000  # closed forms at high precision
_WIDTHS, _E_FOLDS = 20, 40  # of a law, and of a damping: the range in which oscillations are counted


def _as_complex(real: Array, imaginary: Array, digits: int | None) -> Array:
    with Arithmetic(digits and digits + 3).working():
        return np.frompyfunc(mpmath.mpc, 2, 1)(real, imaginary) if digits else real + 1j * imaginary


def _require_few_oscillations(state: Equilibrium, waves: Array, times: Array) -> None:
    a, p, flying = float(state.a), float(state.point_density), state.is_ballistic
    spread = max(map(width, state.velocity.pieces)) * times if flying else np.sqrt(2 * float(state.diffusivity) * times)
    with np.errstate(divide="ignore", invalid="ignore"):
        damped = np.where(times > 0, 2 * spread + 2 * _E_FOLDS / (p * (1 - np.cos(waves * a))), 0)
    phases = abs(waves + p * np.sin(waves * a)) * np.minimum(_WIDTHS * spread, damped)
    within("oscillations", phases.max(initial=0) / (2 * np.pi), "ask for a smaller k or an earlier time")


def _on_line(state: Equilibrium, waves: Array, times: Array, moments: tuple[int, int], digits: int | None) -> Array:
    """The real and the imaginary parts."""
    k, time, values = inner("k", 21), inner("t", 21, positive=True), Arithmetic(digits).zeros((2, len(waves)))
    structure = Structure(state, k, moments)
    _require_few_oscillations(state, waves.astype(float), times.astype(float))
    is_conserved, is_static = waves == 0, (waves != 0) & (times == 0)
    for rows, formula in (
        (is_conserved, structure.conserved),
        (is_static, structure.static),
        (~is_conserved & ~is_static, lambda: structure.in_time(time)),
    ):
        for component, expr in enumerate(real_and_imaginary(formula()) if rows.any() else ()):
            if not structure.is_even or component == structure.is_imaginary:
                values[component, rows] = values_of(
                    expr, {k: waves[rows], time: times[rows]}, rows.sum(), digits, INTEGRAL_EFFORT
                )
    return values


def ring_modes(state: Equilibrium, waves: Array) -> Array:
    """How often each wave fits on the ring."""
    length = state.geometry.L  # type: ignore[union-attr]
    turns = waves.astype(float) * float(length) / (2 * np.pi)
    for wave in waves[abs(turns - np.rint(turns)) > WAVE_ROUNDING * abs(turns)][:1]:
        raise ModelError(f"k = {wave} does not fit on {state.geometry}: give a whole multiple of 2π/{shown(length)}")
    return np.rint(turns).astype(int)


def of_ring_modes(
    state: Equilibrium, time: Any, modes: Array, is_imaginary: Array, moments: tuple[int, int], arithmetic: Arithmetic
) -> Estimate:
    snapshot = snapshot_of(state.tagged, non_negative(time, "t"), state.anchor, arithmetic)
    waves = arithmetic.array(-modes) * arithmetic.number(2 * sp.pi / state.geometry.L)  # type: ignore[union-attr]
    return from_rod.around_ring(snapshot, waves, is_imaginary, moments)


def _on_ring(state: Equilibrium, waves: Array, times: Array, moments: tuple[int, int], digits: int | None) -> Array:
    structure, modes = Structure(state, sp.S.One, moments), ring_modes(state, waves)
    values = Arithmetic(digits).zeros((2, len(waves)))
    alone = equilibrium.velocity_moment(state, sum(moments))
    apart = sp.Mul(*(equilibrium.velocity_moment(state, k) for k in moments))
    for row in np.flatnonzero(modes == 0):
        values[0, row] = values_of(alone - apart, {}, 1, digits)[0]
    has_real = (modes != 0) & (not structure.is_imaginary)
    has_imaginary = (modes != 0) & (times != 0) & (structure.is_imaginary or not structure.is_even)
    components, rows = np.nonzero([has_real, has_imaginary])

    def compute(arithmetic: Arithmetic, some: Array) -> Estimate:
        total, asked_components, asked_rows = arithmetic.zeros((2, len(some))), components[some], rows[some]
        for time in dict.fromkeys(times[asked_rows].tolist()):
            at_time = times[asked_rows] == time
            total[:, at_time] = of_ring_modes(
                state, time, modes[asked_rows[at_time]], asked_components[at_time], moments, arithmetic
            )
        return Estimate(*total)

    values[components, rows] = accurately(compute, len(rows), digits, lambda: 5 * INTEGRAL_EFFORT)
    return values


@in_turn
def structure_factor(
    gas: Equilibrium, k: Numbers, t: Numbers = 0, moments: int | tuple[int, int] = (0, 0), *, digits: int | None = None
) -> Values:
    r"""The connected correlation of two Fourier modes, for each rod:

    $$S(k, t) = \frac{1}{N} \langle q_k(t)\, q_{-k}(0) \rangle_c, \qquad q_k = \sum_j V_j^\alpha\, e^{-i k X_j}.$$

    It is real at t = 0, in Brownian flight, and for an even velocity law with α + β even. Otherwise it is complex.

    Args:
        gas: An `Equilibrium`.
        k: Wavenumbers. On a ring they are whole multiples of 2π/L.
        t: Times. They broadcast with the other arrays.
        moments: The powers (α, β) of the two velocities.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> print(hr.structure_factor(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), 1.3, [0, 0.3]).round(8))
        [0.21188708 0.13526398]
    """
    with_plain_flight(gas, "structure_factor", "use correlation")
    state, digits = checked_equilibrium(gas, "structure_factor"), checked_digits(digits)
    orders = checked_moments(state, moments)
    state.checked_moment(sum(orders), (0,))
    if state.unknowns or is_symbolic([k, t]):

        def formula(aliased: Equilibrium, time: Expr, wave: Expr) -> Expr:
            structure = Structure(aliased, wave, orders)
            return structure.conserved() if wave == 0 else structure.in_time(time)

        return formulas_at(off_ring(state, "this formula", "give numbers"), {"k": k}, {"t": t}, digits, formula)
    (waves, times), shape = as_arrays({"k": k, "t": t})
    waves, times = np.where(times < 0, -waves, waves), abs(times)  # reversing both is a symmetry
    real, imaginary = (_on_ring if state.on_ring else _on_line)(state, waves, times, orders, digits)
    structure = Structure(state, sp.S.One, orders)
    has_vanished = (real == 0) & (imaginary == 0) & (waves != 0) & (times != 0)
    if has_vanished.any() and not structure.vanishes:
        warn(f"S(k, t) has cancelled to 0 at t = {times[has_vanished][0]}: if it has only decayed, ask for more digits")
    is_real = not times.any() or (structure.is_even and not structure.is_imaginary)
    return (real if is_real else _as_complex(real, imaginary, digits)).reshape(shape)[()]
