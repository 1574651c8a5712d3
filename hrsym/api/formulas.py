"""The steps of a derivation, to compose in a notebook."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.densities import density
from hrsym.api.observables import cumulant
from hrsym.api.request import as_arrays
from hrsym.errors import ModelError
from hrsym.kernels.finish import finished
from hrsym.kernels.functions import values_of
from hrsym.kernels.parts import without_wrappers
from hrsym.kernels.preparation import prepared
from hrsym.kernels.types import Array, Expr
from hrsym.kernels.variables import rebound, symbols_of
from hrsym.machine.turns import exclusive, in_turn, methods_in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, of_points, off_ring
from hrsym.model.values import checked_digits, exact, listed, non_negative, own_symbol, whole
from hrsym.symbolic import cumulants as power_series, generating, series as symbolic_series
from hrsym.symbolic.cells import place
from hrsym.symbolic.probes import Generating, marker


def _in_z(gas: Gas, t: Any, call: str, *variables: Expr) -> tuple[Aliases, Expr]:
    """The aliases and the time, for a result that is a function of these variables, and of t unless one is given."""
    time = symbols.t if t is None else non_negative(t, "t")
    Aliases(of_points(gas, call)).require_absent(call, *[symbols.t] * (t is None))
    aliases = Aliases(gas, times=[time])
    aliases.require_absent(call, *variables)
    return aliases, aliases(time)


def _with_marker(aliases: Aliases, formula: Expr) -> Expr:
    """`cumulants` and `moments` take the user's s for the marker, if ours is not there."""
    restored = aliases.result(formula)
    if (taken := own_symbol(restored, symbols.s)) != symbols.s:
        raise ModelError(f"your symbol {taken} would be taken for the marker of the count: rename it")
    return restored


def _of_probes(gas: Gas, probes: Any) -> Expr:
    try:
        places, times = zip(*((exact(z, "a probe's z"), non_negative(t, "a probe's t")) for z, t in probes))
    except (TypeError, ValueError) as error:
        message = f"probes = {probes!r:.80} is not a list of pairs: give [(z1, t1), (z2, t2), ...]"
        raise error if isinstance(error, ModelError) else ModelError(message) from None
    aliases, markers = Aliases(gas, places, times), sp.symbols(f"s_1:{len(places) + 1}")
    aliases.require_absent("generating_function", *markers)
    g = Generating(aliases.gas, tuple(map(aliases, times)))(range(len(places)))
    values = {marker(k): symbol for k, symbol in enumerate(markers)}
    values |= {place(k): aliases(z) for k, z in enumerate(places)}
    return aliases.result(rebound(g, values))


@in_turn
def generating_function(
    gas: Gas, t: Any = None, *, observed: str | None = None, modes: bool = True, probes: Any = None
) -> Expr:
    """G(s; z, t) = ⟨s^n⟩ of all the points, or without one rod of the `observed` annealed species.

    In a box it is a sum over modes where the velocities are Gaussian, and over images otherwise or if not `modes`.
    On a ring it is a sum over windings.
    With `probes`, a list of pairs (z, t), it is G(s_1, s_2, ...) of the counts at them all.

    >>> import hrsym as hr
    >>> hr.generating_function(hr.Gas(hr.Annealed(3, hr.Normal(0, 1), hr.Fixed(0)), a=1))
    ((s - 1)*erfc(-sqrt(2)*z/2)/2 + 1)**3
    """
    if probes is not None:
        if t is not None or observed is not None:
            raise ModelError("probes have their own times, and observe no rod: give probes without t and observed")
        return _of_probes(off_ring(of_points(gas, "G"), "G of several probes"), probes)
    aliases, time = _in_z(gas, t, "generating_function", symbols.s, symbols.z)
    if gas.on_ring:
        factors = generating.ring_factors(aliases.gas, time)
    else:
        factors = generating.factors(aliases.gas, time, aliases.gas.anchor, modes=modes)
    if observed is not None:
        chosen = [factor for factor in factors if factor.index in gas.select(observed)]
        if len(chosen) > 1 or any(factor.spread for factor in chosen):
            raise ModelError(f"the points of {observed!r} differ, so no one rod stands for them: use observed_weight")
        factors = [replace(p, count=p.count - 1) if p in chosen and p.count is not None else p for p in factors]
    return _with_marker(aliases, generating.product(factors))


@in_turn
def observed_weight(gas: Gas, t: Any = None, moment: int = 0, *, species: str | None = None) -> Expr:
    """W(s; z, t), such that the density is Σ_n [s^n] W·G at z = X − a·n − offset."""
    aliases, time = _in_z(gas, t, "observed_weight", symbols.s, symbols.z)
    chosen = gas.select(species)
    factors = generating.factors(aliases.gas, time, aliases.gas.anchor, gas.checked_moment(moment, chosen), modes=True)
    return _with_marker(aliases, generating.observed_weight(factors, chosen))


def _in_marker(expr: Any) -> Expr:
    try:
        expr = without_wrappers(sp.sympify(expr))
    except sp.SympifyError:
        raise ModelError(
            f"expr = {expr!r:.80} is no expression: give one in s, such as generating_function's"
        ) from None
    return expr.xreplace({own_symbol(expr, symbols.s): symbols.s})


@in_turn
def moments(expr: Expr, order: int) -> list[Expr]:
    """The derivatives in log s at s = 1, from the zeroth to the given order.

    >>> moments((1 + sp.Symbol("s")) ** 3 / 8, 2)
    [1, 3/2, 3]
    """
    return list(map(finished, power_series.moments(_in_marker(expr), whole(order, "order", 0, "cumulant"))))


@in_turn
def cumulants(expr: Expr, order: int) -> list[Expr]:
    """The cumulants κ₁, κ₂, ... of a generating function in s.

    >>> N, q, s = sp.symbols("N q s")
    >>> cumulants((1 + (s - 1) * q) ** N, 2)
    [N*q, N*q*(1 - q)]
    """
    return list(map(finished, power_series.cumulants(_in_marker(expr), whole(order, "order", 0, "cumulant"))))


@in_turn
def series(subject: Any, order: int, t: Any = None, moment: int = 0, *, species: str | None = None) -> Any:
    """The expansion in 1/N of a Gas, or in abstract functions for "annealed", "quenched", "poisson" or a list of them.

    >>> series("poisson", 1).brackets(1)
    {2: F^0(z)*f^0(z)/2}
    """
    order = whole(order, "order", 0, "order")
    if isinstance(subject, str | list | tuple):
        return symbolic_series.abstract(subject, order)
    aliases, time = _in_z(subject, t, "series", symbols.z)
    chosen = subject.select(species)
    expansion = symbolic_series.of_gas(aliases.gas, time, order, subject.checked_moment(moment, chosen), chosen)
    return symbolic_series.Series(
        [*map(aliases.result, expansion.cumulants)],
        [*map(aliases.result, expansion.weights)],
        subject.a,
        subject.room if subject.in_box else None,
        _corrections={name: aliases.result(value) for name, value in expansion._corrections.items()},
        _length=getattr(subject.geometry, "L", None),
    )


def as_function_of(formula: Expr, variables: Sequence[Any], complete: bool = True) -> tuple[Expr, tuple[Expr, ...]]:
    """The formula in these variables. A symbol that is not among them is the one variable of its name."""
    if len(variables) == 1 and isinstance(variables[0], list | tuple):
        variables = variables[0]
    arguments = tuple(exact(variable, "a variable") for variable in variables)
    names, symbols = [str(variable) for variable in arguments], symbols_of(formula)
    for symbol in sorted(symbols - set(arguments), key=sp.default_sort_key):
        if names.count(str(symbol)) != 1:
            continue
        # x and v are told by their names alone, as in a law.
        if sum(str(other) == str(symbol) for other in symbols) > 1 and str(symbol) not in ("x", "v"):
            raise ModelError(f"the expression holds two different symbols called {symbol}: list both, or use one")
        formula = formula.xreplace({symbol: arguments[names.index(str(symbol))]})
    if complete and (missing := formula.free_symbols - set(arguments)):
        raise ModelError(f"the expression also holds {', '.join(sorted(map(str, missing)))}: list them as variables")
    return formula, arguments


@in_turn
def kernel(expr: Any, *variables: Any, digits: int | None = None) -> Callable[..., Any]:
    """Any derived expression as a function of these symbols, in float64 or with `digits` right.

    Its sums, integrals and Euler roots are evaluated too.

    >>> from hrsym.symbols import X, z
    >>> f = kernel(sp.Integral(sp.exp(-(z**4)), (z, X, sp.oo)), X)
    >>> print(f"{f(3):.10e}")
    6.0921146526e-38
    """
    return NumericalFunction(*as_function_of(exact(expr, "expr"), variables), checked_digits(digits))


@methods_in_turn
@dataclass(frozen=True)
class NumericalFunction:
    """What `kernel` returns. It can be pickled, and so be sent to other processes."""

    expr: Expr
    variables: tuple[Expr, ...]
    digits: int | None

    def __post_init__(self) -> None:
        if prepared(self.expr).has(sp.DiracDelta):
            raise ModelError("the expression holds a δ function, which has no value: integrate it first")

    def __call__(self, *values: Any) -> Any:
        if len(values) != len(self.variables):
            raise ModelError(f"the kernel takes {self.variables}, but got {len(values)} values: give one for each")
        names = [str(variable) for variable in self.variables]
        names = [name + "'" * names[:k].count(name) for k, name in enumerate(names)]  # symbols may share a name
        columns, shape = as_arrays(dict(zip(names, values)))
        given = {
            variable: column[:1].reshape(()) if column.size and not (np.iterable(value) or np.ndim(value)) else column
            for variable, column, value in zip(self.variables, columns, values)
        }
        return values_of(self.expr, given, int(np.prod(shape)), self.digits).reshape(shape)[()]


@dataclass(frozen=True)
class Convergence:
    """An approximation's error against the exact density, at growing sizes."""

    sizes: tuple[float, ...]
    errors: tuple[float, ...]

    @property
    def slopes(self) -> Array:
        """d log error / d log size between neighbouring sizes."""
        with np.errstate(all="ignore"):
            return np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def slope(self) -> float:
        """The slope between the last two sizes."""
        return float(self.slopes[-1])

    def plot(self, ax: Any = None, label: str = "") -> Any:
        import matplotlib.pyplot as plt

        ax = ax or plt.gca()
        ax.loglog(self.sizes, self.errors, "o-", label=f"{label} slope {self.slope:.2f}".strip())
        ax.set(xlabel="size", ylabel="relative error")
        ax.set_xticks(self.sizes, [f"{size:g}" for size in self.sizes])
        ax.set_xticks([], minor=True)
        ax.legend()
        return ax

    def __repr__(self) -> str:
        slopes = ["", *(f"{slope:.3f}" for slope in self.slopes)]
        rows = (f"{size:>10g}  {error:9.3e}  {slope:>7}" for size, error, slope in zip(self.sizes, self.errors, slopes))
        return "\n".join([f"{'size':>10}  {'error':>9}  {'slope':>7}", *rows])


def convergence(
    family: Callable[[Any], Gas],
    X: Any,
    t: Any = None,
    sizes: Iterable[Any] = (),
    *,
    approximation: Callable[[Any], Any] | None = None,
    method: str = "series",
    order: int | None = None,
    moment: int = 0,
    species: str | None = None,
    digits: int | None = 30,
) -> Convergence:
    """Measure the order of a method, or of your own `approximation(size)`, against the exact sum for `family(size)`.

    Without t, X is a list of observables, or a function of the size that gives one, and the sum is their `cumulant`.
    The error is the largest over X, relative to the largest exact value.
    """
    sizes = tuple(sizes if isinstance(sizes, list | tuple) else listed(sizes, "sizes").ravel().tolist())
    if len(sizes) < 2:
        raise ModelError(f"sizes = {sizes} give no slope: give two or more")
    if not callable(family) or not (approximation is None or callable(approximation)):
        raise ModelError("family and approximation are functions of the size: give them as in lambda N: Gas(...)")
    errors = []
    for size in sizes:
        if t is None:
            observables = X(size) if callable(X) else X
            observables = observables if isinstance(observables, list | tuple) else [observables]
            call = partial(cumulant, family(size), *observables, digits=digits)
        else:
            call = partial(density, family(size), X, t, moment, species=species, digits=digits)
        truth, guess = call(), approximation(size) if approximation else call(method=method, order=order)
        with exclusive(), mpmath.workdps((digits or 16) + 5):
            errors.append(float(np.max(abs(np.asarray(guess) - truth)) / np.max(abs(np.asarray(truth)))))
    return Convergence(tuple(map(float, sizes)), tuple(errors))
