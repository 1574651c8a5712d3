"""The law of an observable, and of the rods that cross a point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from hrsym.api.observables import cumulant, has_symbols, in_numbers, in_symbols
from hrsym.api.request import as_arrays, is_symbolic, rates, require_no_point_masses, whole_numbers
from hrsym.api.routes import MIXTURE_EFFORT, settled, with_points
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately, good_to
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr, Number, Numbers, Value, Values
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import in_turn, methods_in_turn
from hrsym.model.equilibrium import Equilibrium, equilibrium_of
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.observables import Below, Combination, combination
from hrsym.model.values import checked_digits, constant, non_negative, whole
from hrsym.numeric.probes import moments
from hrsym.numeric.probes.count_laws import OneCount, TwoCounts
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.mixtures import MixedLaw
from hrsym.numeric.probes.position_laws import OnePosition, TwoPositions
from hrsym.numeric.probes.ranks import rod_at
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic import exact_laws
from hrsym.symbolic.equilibrium import mixed
from hrsym.symbolic.exact_laws import Standard, standard
from hrsym.symbolic.stationarity import translated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FARTHEST_COUNT = 2**50
_TWO_PROBE_RATE = 3000  # about how many z its search takes
_PLOTTED_TAIL, _PLOTTED_VALUES = 1e-3, 120  # the chance beyond each end of a plot, and its points
_HEAVY_TAIL, _HEAVY_REACH = 0.1, 4  # a plot ends within so many times the distance at which this chance is left
_PLOT_ACCURACY, _MOST_WIDENINGS = 1e-6, 40
_ONE_PROBE_VALUE, _TWO_PROBE_VALUE = 0.1, 30  # what one value of a law costs, in means of its readings


def _standard(gas: Gas, observable: Combination) -> Standard:
    return standard(gas, settled(gas, *translated(gas, [observable])) if equilibrium_of(gas) else observable)


def _law_in(arithmetic: Arithmetic, gas: Gas, law: Standard) -> Any:
    snapshots = [snapshot_of(gas, reading.time, gas.anchor, arithmetic) for reading in law.readings]
    if law.is_discrete:
        counts = tuple(count_at(snapshot, reading.place) for snapshot, reading in zip(snapshots, law.readings))
        return TwoCounts(counts, tuple(map(int, law.multiples))) if counts[1:] else OneCount(*counts)  # type: ignore[arg-type]
    rods = tuple(rod_at(snapshot, int(reading.place)) for snapshot, reading in zip(snapshots, law.readings))
    return TwoPositions(rods, arithmetic.number(law.multiples[0])) if rods[1:] else OnePosition(*rods)  # type: ignore[arg-type]


@methods_in_turn
@dataclass(frozen=True)
class Distribution:
    """The exact law of a combination of counts, or of positions."""

    gas: Gas
    observable: Expr
    digits: int | None

    @cached_property
    def _standard(self) -> tuple[Gas, Standard]:
        gas, (observable,) = in_numbers(self.gas, [self.observable])
        return gas, _standard(gas, observable)

    @property
    def _centred_gas(self) -> Gas:
        gas, _ = self._standard
        return gas

    @property
    def _form(self) -> Standard:
        """The observable as origin + unit·M."""
        _, form = self._standard
        return form

    def _law(self, arithmetic: Arithmetic) -> Any:
        gas, law = self._standard
        if isinstance(gas, Equilibrium) and gas.a != 0:
            return MixedLaw(gas, law, partial(_law_in, arithmetic), arithmetic)
        return _law_in(arithmetic, with_points(gas), law)

    @cached_property
    def _effort(self) -> float:
        gas, law = self._standard
        each = moments.effort(with_points(gas), {(((reading, 1),),): 1 for reading in law.readings})
        each *= _TWO_PROBE_VALUE if law.readings[1:] else _ONE_PROBE_VALUE
        return each * (MIXTURE_EFFORT if gas.is_equilibrium else 1)

    def _in_units(self, values: Any) -> tuple[Array, tuple[int, ...]]:
        """The M of each value, exactly."""
        (flat,), shape = as_arrays({"value": values})
        law = self._form
        m = np.array([(as_typed(value) - law.origin) / law.unit for value in flat.tolist()], object)
        for k, value in enumerate(flat.tolist() if law.is_discrete else ()):
            if isinstance(value, float):  # 1/3 stands for the third that it was rounded from
                nearest = sp.floor(m[k] + sp.S.Half)
                if abs((m[k] - nearest) * law.unit) <= 2 * FLOAT.eps * (abs(value) + abs(law.origin)):
                    m[k] = nearest
        return m, shape

    def _values(
        self, compute: Callable[[Any, Array], Estimate], m: Array, shape: tuple[int, ...], kept: Array = None
    ) -> Any:
        """`compute(law, m)` where `kept`, and elsewhere zero."""
        rows, chances = np.flatnonzero(np.ones(len(m)) if kept is None else kept), Arithmetic(self.digits).zeros(len(m))

        def in_arithmetic(arithmetic: Arithmetic, some: Array) -> Estimate:
            asked = m[rows[some]]
            return compute(self._law(arithmetic), asked if asked.dtype != object else arithmetic.array(asked))

        chances[rows] = accurately(in_arithmetic, len(rows), self.digits, lambda: self._effort)
        chances[chances <= 0] = Arithmetic(self.digits).zeros(1)  # a chance that has cancelled to rounding
        return chances.reshape(shape)[()]

    def _formulas(
        self, derive: Callable[[Gas, Standard, Expr], Expr], values: Any, is_discrete: bool | None = None
    ) -> Any:
        if self.digits:
            raise ModelError(f"digits = {self.digits} asks for numbers, but the input holds symbols: give them values")
        (flat,), shape = as_arrays({"value": values}, symbolic=True)
        aliases, (observable,) = in_symbols(self.gas, [self.observable], list(flat))
        _require_kind(law := _standard(aliases.gas, observable), is_discrete)

        def formula(m: Expr) -> Expr:
            if not isinstance(aliases.gas, Equilibrium) or not law.readings:
                return derive(aliases.gas, law, m)
            return mixed(aliases.gas, lambda gas, by: derive(gas, law.moved_right(by), m - law.push * by))

        formulas = np.empty(len(flat), object)
        formulas[:] = [aliases.result(formula((aliases(value) - law.origin) / law.unit)) for value in flat]
        return formulas.reshape(shape)[()]

    def _is_symbolic(self, values: Any) -> bool:
        return has_symbols(self.gas, [self.observable]) or is_symbolic(values)

    def pmf(self, value: Numbers) -> Values:
        """The chance that a combination of counts has this value."""
        if self._is_symbolic(value):
            return self._formulas(
                lambda gas, law, m: exact_laws.pmf(gas, law, m) if m.is_integer is not False else 0, value, True
            )
        _require_kind(law := self._form, True)
        m, shape = self._in_units(value)
        if not law.readings:
            return _certain(m == 0, shape, self.digits)
        return self._values(lambda law, m: law.pmf(m), _whole(m, sp.floor), shape, [entry.is_Integer for entry in m])

    def pdf(self, value: Numbers) -> Values:
        """The probability density of a combination of positions."""
        if self._is_symbolic(value):
            return self._formulas(lambda gas, law, m: exact_laws.pdf(gas, law, m) / abs(law.unit), value, False)
        gas, form = self._standard
        _require_kind(form, False)
        if not form.readings[1:] and (rod := _law_in(FLOAT, with_points(gas), form).rod).may_be_on_mass:
            require_no_point_masses(rod.snapshot, gas.select(None), "cdf")
        return self._values(
            lambda law, m: Estimate(*(array / law.arithmetic.number(abs(form.unit)) for array in law.pdf(m))),
            *self._in_units(value),
        )

    def cdf(self, value: Numbers) -> Values:
        """The chance of this value or a smaller one."""
        if self._is_symbolic(value):
            return self._formulas(_cdf_formula, value)
        law, (m, shape) = self._form, self._in_units(value)
        upper = bool(law.unit < 0)
        if not law.readings:
            return _certain(np.array([bool(entry >= 0) for entry in m]), shape, self.digits)
        if law.is_discrete:
            m = _whole(m, sp.ceiling) if upper else _whole(m, sp.floor) + 1
        return self._values(lambda law, m: law.tail(m, upper), m, shape)

    def cumulant(self, k: int) -> Value:
        """The k-th cumulant: 1 is the mean and 2 the variance."""
        return cumulant(self.gas, *[self.observable] * whole(k, "k", 1, "order"), digits=self.digits)

    def rate(self, value: Numbers) -> Values:
        """The rate function I: the chance of a rare value is about exp(−I).

        If one probe is random, the chance of that value or of anything rarer on its side is below exp(−I).
        """
        if self._is_symbolic(value):
            raise ModelError("the rate function of an observable needs numbers: give the symbols values")
        m, shape = self._in_units(value)
        if not self._form.readings:
            return np.where(m == 0, 0.0, np.inf).reshape(shape)[()]
        gas, law = with_points(self._centred_gas), self._form
        each = max(snapshot_of(gas, reading.time, gas.anchor, FLOAT).effort for reading in law.readings)
        effort = each * (_TWO_PROBE_RATE if law.readings[1:] else 3)
        return rates(
            lambda arithmetic, rows: self._law(arithmetic).rate(arithmetic.array(m[rows])), shape, self.digits, effort
        )

    def _bulk(self) -> Array:
        """Values from one thin tail to the other, in rising order."""
        law, in_floats = self._form, Distribution(self.gas, self.observable, None)
        with FLOAT.working():
            middle, width = self._law(FLOAT).typical if law.readings else (0, 1)
        reach, farthest = np.array([-width, width], float), np.full(2, np.inf)
        for _ in range(_MOST_WIDENINGS):
            chances = in_floats.cdf(float(law.origin) + float(law.unit) * (middle + reach))
            tails = np.where(np.array([True, False]) == bool(law.unit > 0), chances, 1 - chances)
            farthest = np.where(tails < _HEAVY_TAIL, np.minimum(farthest, _HEAVY_REACH * abs(reach)), farthest)
            if (thin := (tails < _PLOTTED_TAIL) | (abs(reach) > farthest)).all():
                break
            reach *= np.where(thin, 1, 1.5)
        grid = np.linspace(middle + reach[0], middle + reach[1], _PLOTTED_VALUES)
        m = map(int, np.unique(np.rint(grid))) if law.is_discrete else map(as_typed, grid)
        return np.array(sorted(law.origin + law.unit * entry for entry in m), object)

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """The law on Matplotlib axes, which it returns."""
        import matplotlib.pyplot as plt  # slow to import

        if self._is_symbolic(0):
            raise ModelError("a plot needs numbers, but the gas or the observable holds symbols: give them values")
        ax, in_floats = ax or plt.gca(), Distribution(self.gas, self.observable, None)
        is_discrete = self._form.is_discrete
        with good_to(_PLOT_ACCURACY):
            values = self._bulk()
            heights = (in_floats.pmf if is_discrete else in_floats.pdf)(values)
        ax.plot(values.astype(float), heights, "o-" if is_discrete else "-", label=label)
        ax.set(xlabel=str(self.observable), ylabel="probability" if is_discrete else "probability density")
        if label:
            ax.legend()
        return ax


def _require_kind(law: Standard, is_discrete: bool | None) -> None:
    if is_discrete not in (None, law.is_discrete):
        raise ModelError(
            "this observable takes separate values, and has no density: use pmf"
            if law.is_discrete
            else "a position is no count: use pdf, or the jump of cdf at a place that has a chance of its own"
        )


def _whole(values: Array, rounded: Callable[[Expr], Expr]) -> Array:
    return np.array([max(-_FARTHEST_COUNT, min(int(rounded(value)), _FARTHEST_COUNT)) for value in values], np.int64)


def _certain(holds: Array, shape: tuple[int, ...], digits: int | None) -> Any:
    return Arithmetic(digits).array(holds.astype(int)).reshape(shape)[()]


def _cdf_formula(gas: Gas, law: Standard, m: Expr) -> Expr:
    if not law.readings:
        return sp.Piecewise((1, m >= 0), (0, True))
    before = sp.ceiling(m) - 1 if law.is_discrete else m
    return sp.Piecewise(
        (exact_laws.at_most(gas, law, m), law.unit > 0), (1 - exact_laws.at_most(gas, law, before), True)
    )


@in_turn
def distribution(gas: Gas, observable: Expr, *, digits: int | None = None) -> Distribution:
    r"""The exact law of an observable A: the chance $P(A = y)$ of counts, or the density
    $\langle \delta(y - A) \rangle$ of positions.

    Args:
        gas: The gas.
        observable: A combination of one or two `Below` without a moment or a species, or of one or two `Position`.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A law with `.pmf` or `.pdf`, `.cdf`, `.cumulant`, `.rate` and `.plot`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> print(f"{hr.distribution(gas, hr.Below(2.5, 1) - hr.Below(1, 1)).pmf(2):.10f}")
        0.1097870717
    """
    standard(gas, combination(checked_gas(gas), observable))
    return Distribution(gas, as_typed(observable), checked_digits(digits))


@methods_in_turn
class CrossingLaw(Distribution):
    """Its values are whole numbers, and are called j."""

    def pmf(self, j: Numbers) -> Values:
        if not is_symbolic(j):
            whole_numbers(j, "j")
        return super().pmf(j)

    def rate(self, j: Numbers) -> Values:
        return super().rate(j)


@in_turn
def crossings(gas: Gas, X: Number, t: Number, *, digits: int | None = None) -> CrossingLaw:
    r"""The `distribution` of the net number of rods that cross a place to the right,
    $\mathrm{Below}(X, 0) - \mathrm{Below}(X, t)$.

    Args:
        gas: The gas.
        X: The place.
        t: One time.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A law with `.pmf(j)`, `.cdf`, `.cumulant(k)`, `.rate(j)` and `.plot`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> print(hr.crossings(gas, X=1, t=3).pmf([-1, 0, 1]).round(6))
        [0.266681 0.418479 0.217104]
    """
    checked_gas(gas).require_finite_counts(gas.anchor)
    place = constant(X, "X")
    return CrossingLaw(gas, Below(place, 0) - Below(place, non_negative(t, "t")), checked_digits(digits))
