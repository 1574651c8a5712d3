"""The tagged rod at long times."""

from collections import defaultdict

import sympy as sp

from hrsym.api.observables import has_symbols, in_symbols
from hrsym.api.routes import settled
from hrsym.errors import ModelError, warn
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import constant
from hrsym.kernels.functions import values_of
from hrsym.kernels.types import Expr, Value
from hrsym.kernels.variables import spoken
from hrsym.limits import LIMITS, within
from hrsym.machine.turns import in_turn
from hrsym.model.equilibrium import equilibrium_of
from hrsym.model.gas import Gas, checked_gas, off_ring, with_plain_flight
from hrsym.model.observables import Observable, Position, Velocity
from hrsym.model.values import checked_digits, shown, unknowns, whole
from hrsym.symbolic.cumulants import from_moments
from hrsym.symbolic.equilibrium import velocity_moment
from hrsym.symbolic.groups import clock
from hrsym.symbolic.readings import Product, products
from hrsym.symbolic.stationarity import reduced
from hrsym.symbolic.tagged_series import LongTimes

Powers = dict[Expr, Expr]  # the coefficient of each power of the time
_FEWEST_CROSSED, _CROSSED_PER_RANK = 3, 2  # points, from which a time is long


def _warn_if_short(series: LongTimes, rod: Observable) -> None:
    """The series is in 1 over the points that cross a place meanwhile, and in the rod's rank over them."""
    if series.state.unknowns or unknowns(rod.time):
        return
    crossed = series.terms(sp.S.One, 2, 0)[0] * series.state.point_density**2 * clock(series.state, rod.time)
    between = 0 if series.quenched or unknowns(rod.place) else abs(int(rod.place) - 1)
    if constant(crossed, FLOAT) < max(_FEWEST_CROSSED, _CROSSED_PER_RANK * between):
        apart = f" of rods that are {between} apart" * (between > 1)
        warn(f"t = {shown(rod.time)} is too short for the series at long times{apart}: use cumulant")


def _in_row(series: LongTimes, early: Observable, late: Observable, order: int) -> Expr:
    """The covariance of two positions among evenly spaced rods."""
    if early.time == 0:
        return sp.S.Zero
    if order >= 0:
        raise ModelError("among evenly spaced rods, two positions have only their leading term: give order=-1")
    for time in {early.time, late.time - early.time} - {0}:
        _warn_if_short(LongTimes(series.state, False), Position(1 + late.place - early.place, time))
    return series.lattice_covariance(early.time, late.time)


def _powers(series: LongTimes, rod: Observable, times: int, order: int, tilted: bool = False) -> Powers:
    """Of a cumulant of the rod's position, down to the power −order, or only its first term if that is lower."""
    state = series.state
    unit = sp.S.One if state.is_ballistic else sp.S.Half  # τ = t^unit
    count = max(int(1 + order / unit), 0)
    if count > LIMITS["order"]:
        raise ModelError(f"this order needs {count} corrections, and {LIMITS['order']} is the limit: give a lower one")
    _warn_if_short(series, rod)
    if count:
        series.require_smooth()
    terms = series.terms(rod.place, times, count, tilted)
    if times == 1 and not tilted:
        terms = [term + known for term, known in zip(terms, [series.drift, state.a * (rod.place - 1), *[0] * count])]
    return {unit * (1 - k): term for k, term in enumerate(terms)}


def _of_product(series: LongTimes, arguments: Product, order: int) -> tuple[Expr, Powers]:
    """Its time, and its series in that."""
    start, (*others, rod) = Velocity(1, 0), sorted(arguments, key=lambda observable: observable != Velocity(1, 0))
    if isinstance(rod, Position) and set(others) <= {rod}:
        if rod.time != 0:
            return rod.time, _powers(series, rod, len(arguments), order)
        # The gaps between the points are independent and exponential, or else equal.
        k, gaps, spacing = len(arguments), rod.place - 1, 1 / series.state.point_density
        spread = abs(gaps) * sp.sign(gaps) ** (k % 2) * sp.factorial(k - 1) * spacing**k * int(not series.quenched)
        return sp.S.One, {sp.S.Zero: gaps / series.state.density if k == 1 else spread}
    if others == [start] and isinstance(rod, Position | Velocity) and rod.time != 0 and series.state.is_ballistic:
        if isinstance(rod, Position):
            return rod.time, _powers(series, rod, 1, order, tilted=True)
        return rod.time, {k - 1: k * term for k, term in _powers(series, rod, 1, order - 1, tilted=True).items()}
    if all(
        isinstance(observable, Velocity) and observable.time == 0 for observable in arguments
    ):  # these are independent
        moments = [velocity_moment(series.state, k) for k in range(len(arguments) + 1)]
        return sp.S.One, {sp.S.Zero: from_moments(moments)[-1] * int(len(set(arguments)) == 1)}
    if series.quenched and len(arguments) == 2 and all(isinstance(observable, Position) for observable in arguments):
        for early, late in (arguments, arguments[::-1]):
            if (late.time - early.time).is_nonnegative:
                return sp.S.One, {sp.S.Zero: _in_row(series, early, late, order)}
    listed = ", ".join(str(spoken(observable)) for observable in arguments)
    raise ModelError(
        f"the cumulant of {listed} has no series at long times here: give one Position, the covariance of two whose "
        "times have a known order, or in ballistic flight that of Velocity(1, 0) with one of either. Or use cumulant"
    )


def _tidied(coefficient: Expr) -> Expr:
    return coefficient if coefficient.has(sp.Integral, sp.Piecewise) else sp.factor(sp.expand(coefficient))


@in_turn
def asymptotic(
    gas: Gas, *observables: Expr, order: int = 1, quenched: bool = False, digits: int | None = None
) -> Value:
    r"""A joint `cumulant` of rods in equilibrium at long times, in powers of t down to $t^{-\text{order}}$.

    Args:
        gas: The `.tagged` gas of an `Equilibrium`.
        *observables: `Position` and `Velocity`, at times that are zero or long.
        order: With −1, only the leading term of a position is left.
        quenched: Whether the rods start evenly spaced.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A formula, or with numbers alone its value.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> t = sp.Symbol("t", positive=True)
        >>> gas = hr.Equilibrium(1, hr.Maxwell(1), a=0).tagged
        >>> hr.asymptotic(gas, hr.Velocity(1, 0), hr.Velocity(1, t), order=3)
        -sqrt(2)*(-5 + 2*pi)/(4*pi**(3/2)*t**3)
    """
    if checked_gas(gas).is_equilibrium or equilibrium_of(gas) is None:
        raise ModelError(f"{gas!r:.80} is not the gas of a tagged rod: give Equilibrium(...).tagged")
    with_plain_flight(gas, "the series at long times", "use cumulant")
    off_ring(gas, "the series at long times", "use the Line").require_finite_counts(gas.anchor)
    if not observables:
        raise ModelError("a cumulant needs an observable: give one for the mean, and two for the covariance")
    within("order", len(observables), "ask for a lower cumulant")
    order, digits, is_formula = whole(order, "order", -1), checked_digits(digits), has_symbols(gas, observables)
    if is_formula and digits:
        raise ModelError(f"digits = {digits} asks for numbers, but the input holds symbols: give them values")
    aliases, arguments = in_symbols(gas, observables)
    series = LongTimes(equilibrium_of(aliases.gas), bool(quenched))  # type: ignore[arg-type]
    terms = {tuple(argument.expr for argument in arguments): sp.S.One} if quenched else reduced(aliases.gas, arguments)
    by_power: dict[Expr, Expr] = defaultdict(int, {sp.S.One: terms.pop((), sp.S.Zero)})
    for term, weight in terms.items():
        combinations = [settled(aliases.gas, argument) for argument in term]
        by_power[sp.S.One] += weight * combinations[0].constant * int(len(combinations) == 1)
        for product, coefficient in products(combinations).items():
            time, powers = _of_product(series, product, order)
            for power, value in powers.items():
                by_power[time**power] += weight * coefficient * value
    if is_formula:
        return aliases.series({power: _tidied(value) for power, value in by_power.items()})
    return values_of(sp.Add(*(power * value for power, value in by_power.items())), {}, 1, digits)[0]
