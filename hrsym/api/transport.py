"""Currents and transport coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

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
from hrsym.kernels.types import Array, Expr, Numbers, Value, Values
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
    X: Numbers,
    t: Numbers,
    moment: int = 0,
    method: str = "exact",
    *,
    order: int | None = None,
    digits: int | None = None,
) -> Values:
    r"""The current $j_\alpha$ of a conserved density, with what collisions pass along:
    $\partial_t q_\alpha + \partial_X j_\alpha = 0$.

    Args:
        gas: The gas.
        X: Positions of the rods.
        t: Times. They broadcast with the other arrays.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        method: `"exact"`, `"euler"`, or the `"series"` in 1/N.
        order: That of the series. The default is 1.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        Numbers, shaped like the input. If the input or the gas holds a symbol, formulas.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> print(f"{hr.current(gas, 3, t=2):.8f} {hr.density(gas, 3, t=2, moment=1):.8f}")
        0.14661721 0.14661721
    """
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
def drude_weights(gas: Gas, size: int = 3, *, digits: int | None = None) -> NDArray[np.number] | sp.Matrix:
    r"""The Drude matrix D of a homogeneous gas. Summed over space and up to time t, the currents of $q_\alpha$ and
    $q_\beta$ have the covariance $t^2 D_{\alpha\beta} + t\, \mathfrak{L}_{\alpha\beta}$ for each unit of length.

    Args:
        gas: An `Equilibrium`, or homogeneous `Poisson` points.
        size: The number of charges, from α = 0.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A matrix: of numbers, or of formulas if the gas holds a symbol.

    Example:
        >>> import hrsym as hr
        >>> print(hr.drude_weights(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), size=2).round(6))
        [[ 1.2       0.      ]
         [ 0.       27.892562]]
    """
    size = whole(size, "size", 1, "order")
    checked_gas(gas).checked_moment(2 * size, gas.select(None))
    return _matrix(gas, partial(transport.drude_matrix, size=size), digits)


@in_turn
def onsager_matrix(gas: Gas, size: int = 3, *, digits: int | None = None) -> NDArray[np.number] | sp.Matrix:
    r"""The Onsager matrix $\mathfrak{L}$ of a homogeneous gas: the term linear in t of the covariance in
    `drude_weights`.

    Args:
        gas: An `Equilibrium`, or homogeneous `Poisson` points.
        size: The number of charges, from α = 0.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A matrix: of numbers, or of formulas if the gas holds a symbol.

    Example:
        >>> import hrsym as hr
        >>> print(hr.onsager_matrix(hr.Equilibrium(0.8, hr.Maxwell(1.5), a=0.7), size=2).round(6))
        [[0.       0.      ]
         [0.       2.954917]]
    """
    size = whole(size, "size", 1, "order")
    checked_gas(gas).checked_moment(2 * size - 1, gas.select(None))
    return _matrix(gas, partial(transport.onsager_matrix, size=size), digits)


class TracerRates(NamedTuple):
    """Per unit time: the mean displacement, and its variance among Poisson and among evenly spaced points."""

    velocity: Value
    annealed: Value
    quenched: Value


@in_turn
def tracer_rates(gas: Gas, *, species: str | None = None, digits: int | None = None) -> TracerRates:
    r"""A tracer's mean displacement and its variance, for each unit of time. Among Poisson points of the density p,

    $$v_\mathrm{eff} = v_0 + a p \langle v_0 - v \rangle, \qquad \Sigma^2 / t = a^2 p\, \langle |v_0 - v| \rangle.$$

    Args:
        gas: A `Tracer` among homogeneous `Poisson` points.
        species: Chooses among several tracers.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        `.velocity`, and Σ²/t as `.annealed` and, among evenly spaced points, `.quenched`.

    Example:
        >>> import hrsym as hr
        >>> rates = hr.tracer_rates(hr.Gas(hr.Tracer(1), hr.Poisson(2, hr.Maxwell(1)), a=0.5))
        >>> print(*(f"{rate:.6f}" for rate in rates))
        2.000000 0.583315 0.282095
    """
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
