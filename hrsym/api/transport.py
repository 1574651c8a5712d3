"""Currents and transport coefficients."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.request import observe, require_no_point_masses
from hrsym.errors import ModelError, unknown
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.closed_forms import closed, readable
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.quadrature import integrate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.populations import Tracer
from hrsym.model.values import checked_digits, whole
from hrsym.numeric import lattice, pairs, series
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import approximations, diffusion, transport


@in_turn
def current(gas: Gas, X: Any, t: Any, moment: int = 0, method: str = "exact", *, digits: int | None = None) -> Any:
    """The current of q_moment through X: "exact", with what collisions pass along, or "euler"."""
    everyone = checked_gas(gas).select(None)
    moment = gas.checked_moment(whole(moment, "moment") + 1, everyone) - 1
    if method not in ("exact", "euler"):
        raise unknown("method", method, ("exact", "euler"))
    if not gas.is_ballistic:
        raise ModelError(
            f"currents are derived for ballistic rods, not {gas.flight}: differentiate bin_average in time"
        )
    needed, euler = sorted({0, 1, moment, moment + 1}), transport.euler_current(moment)

    def formula(gas: Gas, time: Expr, position: Expr) -> Expr:
        if method == "exact":
            raise ModelError("the exact current needs numbers: give them, or use method='euler'")
        charges = {
            transport.charge(k): approximations.density(gas, position, time, "euler", 0, k, everyone) for k in needed
        }
        return euler.xreplace(charges | {symbols.a: gas.a})

    def numbers(now: Snapshot, positions: Array) -> Estimate:
        if method == "euler":
            charges = {
                transport.charge(k): series.large_n(now, now.ar.typed(positions), 0, k, everyone) for k in needed
            }
            given = {name: charge.value for name, charge in charges.items()} | {symbols.a: now.a}
            value, size = evaluate(euler, given, now.ar)
            moved = (evaluate(euler.diff(name), given, now.ar).value * charge.size for name, charge in charges.items())
            return Estimate(value, abs(size) + sum(map(abs, moved)))
        value, size = lattice.Sum(now, moment + 1, everyone)(positions)
        for row in range(len(positions) if moment and now.a else 0):
            passed = _passed_along(now, positions[row : row + 1], moment)
            value[row], size[row] = value[row] + passed.value.sum(), size[row] + passed.size.sum()
        return Estimate(value, size)

    return observe(
        gas,
        {"X": X},
        t,
        digits,
        formula,
        numbers,
        before=lambda now, at: require_no_point_masses(now, everyone, "simulate_crossings"),
        terms=5000,
    )


def _passed_along(now: Snapshot, position: Array, moment: int) -> Estimate:
    """For each count, the charge that touching pairs carry across the position."""
    place, everyone = lattice.extended(position, now.ar), (now.gas.select(None),) * 2
    n = pairs.likely_counts(now, place)
    n = np.r_[n[:1] - 1, n]
    hi = lattice.points_of(now, place, n)

    def integrand(points: Array, owner: Array) -> Estimate:
        at, counts = points.ravel(), np.repeat(n[owner], points.shape[1])
        value = size = now.ar.zeros(at.size)
        for powers, weight in transport.contact_transfer(moment).items():
            term = pairs.pair_terms(now, at, at, counts, 0 * counts, powers, everyone)
            value, size = value + term.value * now.ar.number(weight), size + abs(term.size * now.ar.number(weight))
        return Estimate(value.reshape(points.shape), size.reshape(points.shape))

    return integrate(integrand, hi - now.a, hi, np.tile(now.ar.array(now.kinks), (len(n), 1)), now.ar)


def _rational(entry: Expr) -> Expr:
    return entry if entry.has(sp.Function, sp.Integral) else sp.factor(entry)


def _matrix(gas: Gas, derive: Callable[[Gas], Expr], digits: Any) -> Any:
    own = Aliases(gas)
    matrix = derive(own.gas)
    if gas.unknowns:
        return matrix.applyfunc(lambda entry: own.result(_rational(readable(entry))))

    def compute(ar: Arithmetic, rows: Array) -> Estimate:
        found = [evaluate(closed(matrix[int(row)]), {}, ar) for row in rows]
        return Estimate(*(np.array([part[()] for part in parts]) for parts in zip(*found)))

    return accurately(compute, len(matrix), checked_digits(digits)).reshape(matrix.shape)


@in_turn
def drude_weights(gas: Gas, size: int = 3, *, digits: int | None = None) -> Any:
    """The Drude matrix D of the first `size` charges of a homogeneous gas.

    Integrated over space and up to time t, the currents have the covariance t²D + t𝔏 per unit length.
    """
    size = whole(size, "size", 1, "order")
    checked_gas(gas).checked_moment(2 * size, gas.select(None))
    return _matrix(gas, partial(transport.drude_matrix, size=size), digits)


@in_turn
def onsager_matrix(gas: Gas, size: int = 3, *, digits: int | None = None) -> Any:
    """The Onsager matrix 𝔏 of the first `size` charges of a homogeneous gas: see `drude_weights`."""
    size = whole(size, "size", 1, "order")
    checked_gas(gas).checked_moment(2 * size - 1, gas.select(None))
    return _matrix(gas, partial(transport.onsager_matrix, size=size), digits)


class TracerRates(NamedTuple):
    """Per unit time: the mean displacement, and its variance among Poisson and among evenly spaced points."""

    velocity: Any
    annealed: Any
    quenched: Any


@in_turn
def tracer_rates(gas: Gas, *, species: str | None = None, digits: int | None = None) -> TracerRates:
    """The effective velocity and both diffusion constants Σ²/t of a Tracer in a homogeneous Poisson gas."""
    index = checked_gas(gas).select_tracer(species)
    return TracerRates(*_matrix(gas, partial(_rates, index=index), digits)[0, :])


def _rates(gas: Gas, index: int) -> Expr:
    speed = gas.populations[index].v0
    background = Gas(*(p for p in gas.populations if not isinstance(p, Tracer)), a=gas.a, flight=gas.flight)
    transport.homogeneous(background)
    background.checked_moment(1, background.select(None))
    found = [speed, sp.S.Zero, sp.S.Zero]
    for population in background.populations:
        density, law = population.density, population.velocity
        for k, (kind, order) in enumerate((("poisson", 1), ("poisson", 2), ("quenched", 2))):
            found[k] += gas.a**order * density * diffusion.rate_for(law, speed, kind, order)
    return sp.ImmutableMatrix([found])
