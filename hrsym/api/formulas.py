"""The steps of a derivation, to compose in a notebook."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.densities import density
from hrsym.api.request import as_arrays
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import accurately
from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.preparation import prepared
from hrsym.kernels.types import Array, Expr
from hrsym.model.gas import Gas, checked_gas
from hrsym.model.values import checked_digits, exact, non_negative, whole
from hrsym.symbolic import generating, series as symbolic_series


def generating_function(gas: Gas, t: Any = symbols.t, *, observed: str | None = None, modes: bool = True) -> Expr:
    """G(s; z, t) = ⟨s^n⟩ of all the points, or without one rod of the `observed` annealed species.

    In a box it is a sum over modes where the velocities are Gaussian, and over images otherwise or if not `modes`.

    >>> import hrsym as hr
    >>> hr.generating_function(hr.Gas(hr.Annealed(3, hr.Normal(0, 1), hr.Fixed(0)), a=1))
    ((s - 1)*erfc(-sqrt(2)*z/2)/2 + 1)**3
    """
    parts = generating.factors(checked_gas(gas), non_negative(t, "t"), gas.anchor, modes=modes)
    if observed is not None:
        own = [part for part in parts if part.index in gas.select(observed)]
        if len(own) > 1:
            raise ModelError(f"the points of {observed!r} differ, so no one rod stands for them: use observed_weight")
        parts = [replace(p, count=p.count - 1) if p in own and p.count is not None else p for p in parts]
    return generating.product(parts)


def observed_weight(gas: Gas, t: Any = symbols.t, *, moment: int = 0, species: str | None = None) -> Expr:
    """W(s; z, t), such that the density is Σ_n [s^n] W·G at z = X − a·n − offset."""
    chosen = checked_gas(gas).select(species)
    parts = generating.factors(gas, non_negative(t, "t"), gas.anchor, gas.checked_moment(moment, chosen), modes=True)
    return generating.observed_weight(parts, chosen)


def series(subject: Any, order: int, *, t: Any = symbols.t, moment: int = 0, species: str | None = None) -> Any:
    """The expansion in 1/N of a Gas, or in abstract functions for "annealed", "quenched", "poisson" or a list of them.

    >>> series("poisson", 1).brackets(1)
    {2: F^0(z)*f^0(z)/2}
    """
    order = whole(order, "order", 0, "order")
    if isinstance(subject, str | list | tuple):
        return symbolic_series.abstract(subject, order)
    chosen = checked_gas(subject).select(species)
    return symbolic_series.of_gas(subject, non_negative(t, "t"), order, subject.checked_moment(moment, chosen), chosen)


def kernel(expr: Any, *variables: Any, digits: int | None = None) -> Callable[..., Any]:
    """Any derived expression as a function of these symbols, in float64 or with `digits` right.

    Its sums, integrals and Euler roots are evaluated too.

    >>> from hrsym.symbols import X, z
    >>> f = kernel(sp.Integral(sp.exp(-(z**4)), (z, X, sp.oo)), X)
    >>> print(f"{f(3):.10e}")
    6.0921146526e-38
    """
    if len(variables) == 1 and isinstance(variables[0], list | tuple):
        variables = tuple(variables[0])
    formula = exact(expr, "expr")
    variables, digits = tuple(exact(v, "a variable") for v in variables), checked_digits(digits)
    if missing := formula.free_symbols - set(variables):
        raise ModelError(f"the expression also holds {', '.join(sorted(map(str, missing)))}: list them as variables")
    return NumericalFunction(formula, variables, digits)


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
        columns, shape = as_arrays({str(k): value for k, value in zip(self.variables, values)})
        # A variable that keeps one value lets integrals over the others share their work.
        columns = [
            column[:1].reshape(()) if column.size and np.ndim(value) == 0 else column
            for column, value in zip(columns, values)
        ]

        def compute(ar: Arithmetic, rows: Array) -> Estimate:
            given = {k: ar.typed(column[rows] if column.ndim else column) for k, column in zip(self.variables, columns)}
            value, size = (np.broadcast_to(part, len(rows)) for part in evaluate(prepared(self.expr), given, ar))
            if not ar.digits:  # products of such inputs can underflow unnoticed
                for column in given.values():
                    size = np.where((column != 0) & (abs(column) < 1e-100), np.inf, size)
            return Estimate(value, size)

        return accurately(compute, int(np.prod(shape)), self.digits, strict=True).reshape(shape)[()]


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
    t: Any,
    sizes: Iterable[Any],
    *,
    approximation: Callable[[Any], Any] | None = None,
    method: str = "series",
    order: int | None = None,
    moment: int = 0,
    species: str | None = None,
    digits: int = 30,
) -> Convergence:
    """Measure the order of a method, or of your own `approximation(size)`, against the exact sum for `family(size)`.

    The error is the largest over X, relative to the largest exact value.
    """
    sizes = tuple(sizes)
    if len(sizes) < 2:
        raise ModelError(f"sizes = {sizes} give no slope: give two or more")
    errors = []
    for size in sizes:
        common: dict[str, Any] = {"moment": moment, "species": species, "digits": digits}
        truth = density(family(size), X, t, **common)
        guess = (
            approximation(size) if approximation else density(family(size), X, t, method=method, order=order, **common)
        )
        with mpmath.workdps(digits + 5):
            errors.append(float(np.max(abs(np.asarray(guess) - truth)) / np.max(abs(np.asarray(truth)))))
    return Convergence(tuple(map(float, sizes)), tuple(errors))
