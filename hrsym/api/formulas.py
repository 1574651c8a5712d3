"""The steps of a derivation, to compose in a notebook."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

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
from hrsym.kernels.types import Expr, Floats, Number, Numbers, Values
from hrsym.kernels.variables import rebound, symbols_of
from hrsym.machine.turns import exclusive, in_turn, methods_in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, of_points, off_ring
from hrsym.model.values import checked_digits, exact, listed, non_negative, own_symbol, whole
from hrsym.symbolic import cumulants as power_series, generating, series as symbolic_series
from hrsym.symbolic.cells import place
from hrsym.symbolic.probes import Generating, marker
from hrsym.symbolic.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    gas: Gas,
    t: Number | None = None,
    *,
    observed: str | None = None,
    modes: bool = True,
    probes: Iterable[tuple[Number, Number]] | None = None,
) -> Expr:
    r"""The generating function $G(s; z, t) = \langle s^n \rangle$ of the count n of the points below z, less those
    that started below the anchor.

    Args:
        gas: The gas.
        t: One time. Without it, G is in the symbol `t`.
        observed: The name of an annealed species, one rod of which is left out.
        modes: In a box, whether Gaussian velocities give a sum over modes, and not over images.
        probes: Pairs `(z, t)`, in place of t. G is then $\langle s_1^{n_1} s_2^{n_2} \cdots \rangle$ of the counts at
            them all.

    Returns:
        A SymPy expression in `s` and `z` of `hrsym.symbols`.

    Example:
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
def observed_weight(gas: Gas, t: Number | None = None, moment: int = 0, *, species: str | None = None) -> Expr:
    r"""The weight W(s; z, t) of the rod that is observed. With it, `density` is

    $$q_\alpha(X, t) = \sum_n\, [s^n]\; W G \quad \text{at} \quad z = X - a n - \text{offset}.$$

    Args:
        gas: The gas.
        t: One time. Without it, W is in the symbol `t`.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.

    Returns:
        A SymPy expression in `s` and `z` of `hrsym.symbols`.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Poisson(2, hr.Maxwell(1)), a=0.5, geometry=hr.Line(anchor=0))
        >>> hr.observed_weight(gas, t=0).subs(hr.symbols.z, 1)
        2
    """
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
    r"""The moments $W_j = (s\, \partial_s)^j\, W$ at s = 1.

    Args:
        expr: A weight W, in a symbol called `s`.
        order: The highest j.

    Returns:
        The list from W₀ up.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> hr.moments((1 + sp.Symbol("s")) ** 3 / 8, 2)
        [1, 3/2, 3]
    """
    return list(map(finished, power_series.moments(_in_marker(expr), whole(order, "order", 0, "cumulant"))))


@in_turn
def cumulants(expr: Expr, order: int) -> list[Expr]:
    r"""The cumulants $\kappa_j = (s\, \partial_s)^j \log G$ at s = 1.

    Args:
        expr: A generating function G, in a symbol called `s`.
        order: The highest j.

    Returns:
        The list from κ₁ up.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> N, q, s = sp.symbols("N q s")
        >>> hr.cumulants((1 + (s - 1) * q) ** N, 2)
        [N*q, N*q*(1 - q)]
    """
    return list(map(finished, power_series.cumulants(_in_marker(expr), whole(order, "order", 0, "cumulant"))))


@in_turn
def series(
    subject: Gas | str | list[str] | tuple[str, ...],
    order: int,
    t: Number | None = None,
    moment: int = 0,
    *,
    species: str | None = None,
) -> Series:
    r"""The `Series` of a density in 1/N, $q = q^{(0)} + q^{(1)} + \dots$, for a gas or for a kind of population.

    Args:
        subject: A gas. Or `"annealed"`, `"quenched"`, `"poisson"` or a list of them, for the series in abstract
            functions.
        order: That of its last term.
        t: One time. Without it, the series is in the symbol `t`.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.

    Returns:
        A `Series`.

    Example:
        >>> import hrsym as hr
        >>> hr.series("poisson", 1).brackets(1)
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
def kernel(expr: Number, *variables: Expr, digits: int | None = None) -> "NumericalFunction":
    r"""Any real SymPy expression $e(y_1, y_2, \dots)$ as a numerical function, with its sums, integrals and roots.

    A value that cannot be given to the promised accuracy is a `ModelError`.

    Args:
        expr: The expression.
        *variables: The symbols that the function takes, in order.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A function that broadcasts over arrays, and can be pickled.

    Example:
        >>> import sympy as sp
        >>> import hrsym as hr
        >>> from hrsym.symbols import X, z
        >>> f = hr.kernel(sp.Integral(sp.exp(-(z**4)), (z, X, sp.oo)), X)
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

    def __call__(self, *values: Numbers) -> Values:
        if len(values) != len(self.variables):
            raise ModelError(f"the kernel takes {self.variables}, but got {len(values)} values: give one for each")
        names = [str(variable) for variable in self.variables]
        names = [name + "'" * names[:k].count(name) for k, name in enumerate(names)]  # symbols may share a name
        columns, shape = as_arrays(dict(zip(names, values)))
        given = {
            variable: column[:1].reshape(())
            if column.size and not (np.iterable(value) or np.asarray(value).ndim)
            else column
            for variable, column, value in zip(self.variables, columns, values)
        }
        return values_of(self.expr, given, int(np.prod(shape)), self.digits).reshape(shape)[()]


@dataclass(frozen=True)
class Convergence:
    """An approximation's error against the exact density, at growing sizes."""

    sizes: tuple[float, ...]
    errors: tuple[float, ...]

    @property
    def slopes(self) -> Floats:
        """d log error / d log size between neighbouring sizes."""
        with np.errstate(all="ignore"):
            return np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def slope(self) -> float:
        """The slope between the last two sizes."""
        return float(self.slopes[-1])

    def plot(self, ax: "Axes | None" = None, label: str = "") -> "Axes":
        """The errors on logarithmic Matplotlib axes, which it returns."""
        import matplotlib.pyplot as plt

        ax = ax or plt.gca()
        ax.loglog(
            self.sizes, self.errors, "os^Dv"[len(ax.lines) % 5] + "-", label=f"{label} slope {self.slope:.2f}".strip()
        )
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
    family: Callable[[int], Gas],
    X: Numbers | Callable[[int], Sequence[Expr]],
    t: Numbers | None = None,
    sizes: Iterable[int] = (),
    *,
    approximation: Callable[[int], Numbers] | None = None,
    method: str = "series",
    order: int | None = None,
    moment: int = 0,
    species: str | None = None,
    digits: int | None = 30,
) -> Convergence:
    r"""Measure the order of an approximation: the slope of its relative error, $d \log \epsilon / d \log N$.

    The error ε is the largest over X, relative to the largest exact value.

    Args:
        family: A function that gives the gas of a size.
        X: Positions of the `density`. Or, without t, the observables of a `cumulant`: a list, or a function of the
            size that gives one.
        t: The time of the density.
        sizes: Two or more.
        approximation: Your own values, as a function of the size, in place of the method's.
        method: Any method of `density`, or of `cumulant`.
        order: That of the method.
        moment: The power α of the velocity: 0 for mass, 1 for momentum, and 2 for twice the energy.
        species: The name of one population. The default is all of them.
        digits: Those of both sides, or `None` for float64.

    Returns:
        A table with `.errors`, `.slope` and `.plot`.

    Example:
        >>> import hrsym as hr
        >>> def cloud(count):
        ...     return hr.Gas(hr.Annealed(count, hr.Normal(0, 0.6), hr.Maxwell(1)), a=2 / count)
        >>> print(f"{hr.convergence(cloud, 1.9, 0.8, sizes=[200, 400], order=1, digits=None).slope:.1f}")
        -2.0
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
