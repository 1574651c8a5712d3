"""The spectrum of the structure factor, in frequency."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from hrsym.api.equilibrium import checked_moments
from hrsym.api.request import as_arrays, formulas_at, is_symbolic
from hrsym.api.structure import INTEGRAL_EFFORT, WAVE_ROUNDING, of_ring_modes, ring_modes
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.complex_parts import real_and_imaginary
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.functions import values_of
from hrsym.kernels.preparation import prepared
from hrsym.kernels.types import Array, Expr, Numbers, Values
from hrsym.kernels.variables import inner
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import Equilibrium, checked_equilibrium
from hrsym.model.gas import off_ring, with_plain_flight
from hrsym.model.landmarks import width
from hrsym.model.values import checked_digits
from hrsym.numeric.estimates import added, scaled
from hrsym.numeric.probes.spectra import transform
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic.structure import Structure


def _decay(state: Equilibrium, wave: Any) -> float:
    """About the √t over which S(k, t) starts to fall."""
    length = 1 / (abs(float(wave)) * float(1 + state.a * state.point_density))
    if state.is_ballistic:
        return math.sqrt(length / max(map(width, state.velocity.pieces)))
    return length / math.sqrt(float(state.diffusivity))


def _ring_spectrum(state: Equilibrium, wave: Any, omegas: Array, moments: tuple[int, int], digits: int | None) -> Array:
    """2∫ dt (cos ωt·Re S − sin ωt·Im S) over t > 0."""
    structure, mode = Structure(state, sp.S.One, moments), ring_modes(state, np.array([wave]))
    if state.is_ballistic and any(piece.kind != "normal" or piece.ends for piece in state.velocity.pieces):
        raise ModelError(
            f"on a Ring, S(k, t) falls too slowly for a spectrum unless the velocities are Gaussian, and not "
            f"{state.velocity}: use structure_factor, or the Line"
        )

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        @cache
        def at_time(tau: Any) -> Estimate:
            windings = snapshot_of(state.tagged, time := as_typed(tau) ** 2, state.anchor, arithmetic).features.windings
            within("windings of a spectrum", len(windings), "use structure_factor, or the Line")
            return of_ring_modes(state, time, mode.repeat(2), np.arange(2), moments, arithmetic)

        def share(is_sine: int) -> Estimate:
            """Of Re S, or of Im S."""

            def sampled(at: Array) -> Estimate:
                return Estimate(*np.array([at_time(tau) for tau in at])[..., is_sine].T)

            frequencies = arithmetic.typed(omegas[rows])
            integral = transform(sampled, _decay(state, wave), frequencies, arithmetic, bool(is_sine))
            return scaled(integral, -1 if is_sine else 1)

        return added([share(int(structure.is_imaginary))] if structure.is_even else [share(0), share(1)])

    return accurately(compute, len(omegas), digits, lambda: 1000 * INTEGRAL_EFFORT)


def _of_walks(state: Equilibrium, wave: Expr, omegas: Array, moments: tuple[int, int], digits: int | None) -> Array:
    tau = inner("tau", 21, positive=True)
    in_time = prepared(real_and_imaginary(Structure(state, wave, moments).in_time(tau**2))[0])

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        def sampled(at: Array) -> Estimate:
            samples = evaluate(in_time, {tau: at}, replace(arithmetic, tabulating=False))
            return Estimate(*(np.broadcast_to(array, at.shape) for array in samples))

        return transform(sampled, _decay(state, wave), arithmetic.typed(omegas[rows]), arithmetic)

    return accurately(compute, len(omegas), digits, lambda: 100 * INTEGRAL_EFFORT)


def _is_free(state: Equilibrium, wave: Expr) -> bool:
    """Whether every jump is a whole number of wavelengths, so that the rods scatter like free points."""
    turns = wave * state.a / (2 * sp.pi)
    return bool(abs(turns - round(turns)) <= WAVE_ROUNDING * abs(turns)) if turns.is_number else bool(turns.is_integer)


@in_turn
def spectrum(
    gas: Equilibrium, k: Numbers, omega: Numbers, moments: int | tuple[int, int] = (0, 0), *, digits: int | None = None
) -> Values:
    r"""The dynamic structure factor $S(k, \omega) = \int_{-\infty}^\infty e^{i \omega t}\, S(k, t)\, dt$. It is real.

    Args:
        gas: An `Equilibrium`.
        k: Wavenumbers, not zero.
        omega: Frequencies. Ask for all of them in one call.
        moments: The powers (α, β) of the two velocities.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> print(f"{hr.spectrum(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), 1.3, 2):.6f}")
        0.137103
    """
    state = checked_equilibrium(with_plain_flight(gas, "spectrum", "use correlation"), "spectrum")
    orders, digits, pieces = checked_moments(state, moments), checked_digits(digits), state.velocity.pieces
    state.checked_moment(sum(orders), (0,))

    def formula(aliased: Equilibrium, wave: Expr, frequency: Expr) -> Expr:
        is_free, has_beams = _is_free(aliased, wave), any(piece.kind == "atom" for piece in pieces)
        if wave == 0 or (aliased.is_ballistic and has_beams and (is_free or len(pieces) == 1)):
            raise ModelError("this spectrum has δ functions, since S(k, t) does not decay: use structure_factor")
        structure = Structure(aliased, wave, orders)
        return structure.ideal(frequency) if is_free else structure.in_frequency(frequency)

    if state.unknowns or is_symbolic([k, omega]):
        return formulas_at(
            off_ring(state, "this formula", "give numbers"), {"k": k, "omega": omega}, {}, digits, formula
        )
    (waves, omegas), shape = as_arrays({"k": k, "omega": omega})
    values, variables = Arithmetic(digits).zeros(len(waves)), (inner("k", 21), inner("omega", 21))
    for wave in dict.fromkeys(waves.tolist()):
        rows, exact_wave = waves == wave, as_typed(wave)
        if exact_wave != 0 and state.on_ring:
            values[rows] = _ring_spectrum(state, wave, omegas[rows], orders, digits)
        elif exact_wave == 0 or _is_free(state, exact_wave):
            values[rows] = values_of(
                formula(state, exact_wave, variables[1]), {variables[1]: omegas[rows]}, rows.sum(), digits
            )
        elif state.is_ballistic:
            given = dict(zip(variables, (waves[rows][:1].reshape(()), omegas[rows])))
            values[rows] = values_of(formula(state, *variables), given, rows.sum(), digits, INTEGRAL_EFFORT)
        else:
            values[rows] = _of_walks(state, exact_wave, omegas[rows], orders, digits)
    return values.reshape(shape)[()]
