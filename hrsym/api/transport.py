"""Currents and transport coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import sympy as sp

from hrsym.api.equilibrium import everywhere
from hrsym.api.observables import series_order
from hrsym.api.observing import SERIES_TERMS, LocalQuantity, observe
from hrsym.api.request import require_no_point_masses
from hrsym.api.routes import warn_near_fronts
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.closed_forms import closed, readable
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.turns import in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.populations import Tracer
from hrsym.model.values import checked_digits, whole
from hrsym.numeric.estimates import at_rows, stacked
from hrsym.numeric.probes import rods, series
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.densities import mean_density
from hrsym.numeric.snapshot import Snapshot
from hrsym.symbolic import diffusion, equilibrium, exact, exact_observables, fluctuation_formulas, transport
from hrsym.symbolic.fluctuations import Charge, Expansion, Sight
from hrsym.symbolic.probes import Mark

_EXACT_CURRENT_TERMS = 5000  # about how many z one value takes


@dataclass(frozen=True)
class _Current(LocalQuantity):
    """j_m = q_(m+1) + what collisions pass along. With an order, it is the series of −∂_t Below(X, t, m)."""

    moment: int
    everyone: tuple[int, ...]
    order: int | None

    @property
    def expansion(self) -> Expansion:
        return Expansion((Sight((Charge(self.moment, self.everyone),), derivative="t"),), self.order or 0)

    def formula(self, gas: Gas, times: Sequence[Expr], place: Sequence[Expr]) -> Expr:
        (time,), (position,) = times, place
        if self.order is not None:
            return fluctuation_formulas.series(gas, self.expansion, [position], [time])
        carried = exact.density(gas, position, time, self.moment + 1, self.everyone)
        return carried + exact_observables.passed_along(gas, position, time, self.moment)

    def check(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> None:
        (snapshot,) = snapshots
        require_no_point_masses(snapshot, self.everyone, "simulate_crossings")
        warn_near_fronts(snapshot.gas, self.expansion, places, (snapshot.time,))

    def numbers(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> Estimate:
        (snapshot,), (positions,) = snapshots, places
        if self.order is not None:
            return series.series(alone(snapshot), self.expansion, [snapshot.arithmetic.typed(positions)])
        total = mean_density(snapshot, positions, Mark(self.moment + 1, self.everyone))
        for row, position in enumerate(positions.tolist() if self.moment and snapshot.a else ()):
            passed = rods.passed_along(snapshot, as_typed(position), self.moment)
            total.value[row] += passed.value[0]
            total.error_scale[row] += passed.error_scale[0]
        return total

    def terms(self, snapshots: Sequence[Snapshot], places: Sequence[Array]) -> float:
        return _EXACT_CURRENT_TERMS if self.order is None else SERIES_TERMS


@in_turn
def current(
    gas: Gas,
    X: Any,
    t: Any,
    moment: int = 0,
    method: str = "exact",
    *,
    order: int | None = None,
    digits: int | None = None,
) -> Any:
    """The current of q_moment through X, with what collisions pass along: "exact", "euler", or the "series" in 1/N."""
    everyone = checked_gas(gas).select(None)
    moment, rank = gas.checked_moment(whole(moment, "moment") + 1, everyone) - 1, series_order(method, order)
    if not gas.flight.moves_at_its_velocity:
        raise ModelError(
            f"currents are for rods that move at their velocity, not {gas.flight}: differentiate bin_average in time"
        )
    if isinstance(gas, Equilibrium):
        return everywhere(gas, {"X": X}, {"t": t}, digits, lambda state, _: equilibrium.mean_current(state, moment))
    return observe(_Current(moment, everyone, rank), gas, {"X": X}, {"t": t}, digits)


def _rational(entry: Expr) -> Expr:
    return entry if entry.has(sp.Function, sp.Integral) else sp.factor(entry)


def _matrix(gas: Gas, derive: Callable[[Gas], Expr], digits: Any) -> Any:
    if isinstance(gas, Equilibrium):  # these belong to the endless gas of that density
        gas = Equilibrium(gas.density, gas.velocity, a=gas.a, flight=gas.flight).anchored
    aliases = Aliases(gas)
    matrix = derive(aliases.gas)
    if gas.unknowns:
        return matrix.applyfunc(lambda entry: aliases.result(_rational(readable(entry))))

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        entries = [evaluate(closed(matrix[int(row)]), {}, arithmetic) for row in rows]
        return stacked(at_rows(entry, ()) for entry in entries)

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
    rates = [speed, sp.S.Zero, sp.S.Zero]
    for population in background.populations:
        density, law = population.density, population.velocity
        for k, (kind, order) in enumerate((("poisson", 1), ("poisson", 2), ("quenched", 2))):
            rates[k] += gas.a**order * density * diffusion.rate_for(law, speed, kind, order)
    return sp.ImmutableMatrix([rates])
