"""A tagged velocity: its exact law, and its covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from hrsym import symbols
from hrsym.api.request import CERTIFIED_DIGITS, as_arrays, is_symbolic, rates, whole_numbers
from hrsym.errors import ModelError
from hrsym.kernels.accuracy import Compute, accurately
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.closed_forms import closed, readable
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array, Expr, Number, Numbers, Value, Values
from hrsym.machine.progress import progress
from hrsym.machine.properties import cached_property
from hrsym.machine.turns import in_turn, methods_in_turn
from hrsym.model.aliases import Aliases
from hrsym.model.gas import Gas, checked_gas, off_ring
from hrsym.model.origin import centred
from hrsym.model.values import checked_digits, exact, non_negative, whole
from hrsym.numeric import certificates, count_laws
from hrsym.numeric.snapshot import Snapshot, snapshot_of
from hrsym.numeric.steps import excess_error, steps_at
from hrsym.numeric.substructure import edgeworth_density
from hrsym.symbolic.groups import columns_of, each_point
from hrsym.symbolic.templates import point
from hrsym.symbolic.tracer_pairs import Covariance, Track, jump_covariances
from hrsym.symbolic.tracers import Jumps

_CHARACTERISTIC_DIGITS = 25


@methods_in_turn
@dataclass(frozen=True)
class TracerLaw:
    """The law of a tracer's displacement v₀t + a·n, where n is its net number of jumps to the right."""

    gas: Gas
    t: Expr
    digits: int | None
    _index: int
    certified: bool = False

    @cached_property
    def _jumps(self) -> Jumps:
        return Jumps(self.gas, self.t, self._index)

    @property
    def _is_symbolic(self) -> bool:
        return bool(self.gas.unknowns) or is_symbolic(self.t)

    def _formula(self, derive: Callable[..., Expr], *values: Expr, whole: bool = False) -> Expr:
        """`derive(jumps, *values)`, with the user's symbols out of harm's way."""
        aliases = Aliases(self.gas, values, [self.t], values if whole else ())
        return aliases.result(derive(Jumps(aliases.gas, aliases(self.t), self._index), *map(aliases, values)))

    def _others(self, arithmetic: Arithmetic) -> tuple[Snapshot, Array]:
        """The other points, anchored at the tracer's start, and the z at which the tracer's point ends."""
        if self._is_symbolic:
            raise ModelError("this needs numbers, but the tracer's gas or time holds symbols: give them values")
        gas, origin = centred(self.gas)
        others = snapshot_of(gas, self.t, self._jumps.start - origin, arithmetic, (self._index,))
        return others, arithmetic.array([self._jumps.end - origin])

    def _ball(self, count: int, arithmetic: Arithmetic) -> Any:
        return certificates.Proof(self._others(arithmetic)[0]).chance(self._jumps.end - centred(self.gas)[1], count)

    def _refuse_certificate(self) -> None:
        if self.certified:
            raise ModelError("of a tracer's law only pmf is certified: ask for the rest without certified=")

    def _accurately(self, compute: Compute, shape: tuple[int, ...]) -> Any:
        self._refuse_certificate()
        values = accurately(compute, int(np.prod(shape)), self.digits, lambda: self._others(FLOAT)[0].effort * 4)
        return values.reshape(shape)[()]

    @property
    def generating_function(self) -> Expr:
        """⟨s^n⟩, in SymPy."""
        Aliases(self.gas, times=[self.t]).require_absent("generating_function", symbols.s)
        return self._formula(Jumps.generating_function)

    def displacement(self, n: Numbers) -> Values:
        """Where n jumps take the tracer."""
        if self._is_symbolic or is_symbolic(n):
            return self._jumps.end - self._jumps.start + self.gas.a * n
        (counts,), shape = as_arrays({"n": n})
        with (arithmetic := Arithmetic(self.digits and self.digits + 3)).working():
            free = arithmetic.number(self._jumps.end - self._jumps.start)
            distances = free + arithmetic.number(self.gas.a) * arithmetic.typed(counts)
        return distances.reshape(shape)[()]

    def pmf(self, n: Numbers) -> Values:
        """The chance of n net jumps."""
        if self._is_symbolic or is_symbolic(n):
            count = exact(n, "n") if is_symbolic(n) else sp.Integer(whole(n, "n", None))
            return self._formula(Jumps.pmf, count, whole=True)
        counts, shape = whole_numbers(n, "n")
        if self.certified:
            balls = (partial(self._ball, count + self._jumps.tied) for count in counts.tolist())
            chances = np.array(
                [certificates.certified(ball, self.digits or CERTIFIED_DIGITS) for ball in balls], object
            )
            return chances.reshape(shape)[()]
        return self._accurately(
            lambda arithmetic, rows: count_laws.chances(
                *self._others(arithmetic), 0 * rows, counts[rows] + self._jumps.tied
            ),
            shape,
        )

    def cumulant(self, k: int) -> Value:
        """The k-th cumulant of the displacement: 1 is the mean and 2 the variance."""
        k = whole(k, "k", 1, "cumulant")
        free = self._jumps.end - self._jumps.start if k == 1 else sp.S.Zero
        if self._is_symbolic:
            return self._formula(partial(Jumps.cumulant, k=k))

        def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
            value, error_scale = (
                array * arithmetic.number(self.gas.a**k) for array in count_laws.cumulant(*self._others(arithmetic), k)
            )
            shift = arithmetic.number(free - self.gas.a * self._jumps.tied * int(k == 1))
            return Estimate(value + shift, error_scale + abs(shift))

        return self._accurately(compute, ())

    def asymptotic(self, k: int, large: Expr, order: int = 1) -> Expr:
        """The k-th cumulant in powers of a large symbol, the time or a number of rods, down to the power −order.

        >>> import hrsym as hr
        >>> from hrsym.symbols import N, t
        >>> law = hr.tracer(hr.Gas(hr.Tracer(0), hr.Annealed(N, hr.Uniform(0, N), hr.Maxwell(2 * sp.pi)), a=1), t)
        >>> law.asymptotic(2, N), law.asymptotic(1, t)
        (t - t**2/N, -N**2/(4*pi*t) + N/2)
        """
        k, order = whole(k, "k", 1, "cumulant"), whole(order, "order", 0, "order")
        sizes = sp.Tuple(self.t, *(population.count or 1 for population in self.gas.populations))
        if not isinstance(large, sp.Symbol) or large not in sizes.free_symbols:
            raise ModelError(f"large = {large!r} is no symbol of the time or of a number of rods: give one of those")
        if self.gas.in_box:
            raise ModelError(f"asymptotics in {self.gas.geometry} are not derived: use the Line")
        aliases = Aliases(self.gas, times=[self.t, large])
        terms = Jumps(aliases.gas, aliases(self.t), self._index).cumulant_by_power(k, aliases(large), order)
        return aliases.series({aliases(large) ** power: term for power, term in terms.items()})

    def characteristic(self, alpha: Numbers) -> Values:
        """⟨exp(−iα·displacement)⟩, with the paper's sign."""
        free = self._jumps.end - self._jumps.start
        if self._is_symbolic or is_symbolic(alpha):
            return self._formula(Jumps.characteristic, exact(alpha, "alpha"))
        (alphas,), shape = as_arrays({"alpha": alpha})
        self._refuse_certificate()
        # G − 1 and the phases cancel by as many digits as the count and the displacement have.
        arithmetic = Arithmetic((self.digits or 16) + _CHARACTERISTIC_DIGITS)
        with arithmetic.working(), progress("hrsym"):
            angles = -1j * arithmetic.typed(alphas)
            log_g = count_laws.log_generating(*self._others(arithmetic), angles * arithmetic.number(self.gas.a))
            shift = arithmetic.number(free - self.gas.a * self._jumps.tied)
            values = np.frompyfunc(mpmath.exp, 1, 1)(log_g + angles * shift)
        return (values if self.digits else values.astype(complex)).reshape(shape)[()]

    def edgeworth(self, n: Numbers, order: int = 2) -> Values:
        """The Gaussian limit of `pmf` (order 0) with its corrections. Each order is a power of 1/√N or 1/√t."""
        order = whole(order, "order", 0, "order")
        if self._is_symbolic or is_symbolic(n):
            return self._formula(partial(Jumps.edgeworth, order=order), exact(n, "n"))
        (counts,), shape = as_arrays({"n": n})

        def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
            snapshot, end = self._others(arithmetic)
            mean, *others = (count_laws.cumulant(snapshot, end, k).value for k in range(1, order + 3))
            distance = arithmetic.typed(counts[rows]) + self._jumps.tied - mean
            value, error_scale = edgeworth_density(distance, others, order, snapshot)
            inherited = abs(value) * (1 + abs(distance)) * excess_error(steps_at(snapshot, end))
            return Estimate(value, abs(error_scale) + inherited)

        return self._accurately(compute, shape)

    def gaussian(self, n: Numbers) -> Values:
        """The Gaussian limit of `pmf`."""
        return self.edgeworth(n, 0)

    def rate(self, n: Numbers) -> Values:
        """The rate function I(n) = sup_θ (θn − log⟨e^{θn}⟩): the chance of n or more is below exp(−I).

        A formula in a symbol n holds strictly between the least and the greatest number of jumps.
        """
        if self._is_symbolic or is_symbolic(n):
            return self._formula(Jumps.rate, exact(n, "n"))
        (counts,), shape = as_arrays({"n": n})

        def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
            snapshot, end = self._others(arithmetic)
            jumps = arithmetic.typed(counts[rows]) + self._jumps.tied
            return count_laws.rate(snapshot, np.repeat(end, len(rows)), jumps)

        self._refuse_certificate()
        return rates(compute, shape, self.digits, self._others(FLOAT)[0].effort * 4)


def _checked(gas: Gas, species: str | None) -> int:
    index = off_ring(gas, "a tracer's law", "use density(species=...)").select_tracer(species)
    if not gas.is_ballistic:
        raise ModelError(f"in {gas.flight} flight a tracer's displacement is not v₀t + a·n: use density(species=...)")
    gas.require_finite_counts(gas.populations[index].points[0])
    return index


@in_turn
def tracer(
    gas: Gas, t: Number, digits: int | None = None, *, species: str | None = None, certified: bool = False
) -> TracerLaw:
    """The exact law of a `Tracer`'s displacement $v_0 t + a n$, where n is its net number of jumps to the right.

    Args:
        gas: A gas that holds a `Tracer`, in straight flight.
        t: One time.
        digits: So many right digits, as mpmath numbers. The default is float64.
        species: Chooses among several tracers.
        certified: Whether `.pmf` gives Arb balls that provably hold the chances.

    Returns:
        A law with `.pmf`, `.cumulant`, `.rate` and more.

    Example:
        >>> import hrsym as hr
        >>> law = hr.tracer(hr.Gas(hr.Tracer(1), hr.Poisson(2, hr.Maxwell(1)), a=0.5), t=10)
        >>> print(f"{law.pmf(18):.8f} {law.cumulant(1):.8f} {law.cumulant(2):.8f}")
        0.07846209 20.00000000 5.83315471
    """
    law = TracerLaw(gas, non_negative(t, "t"), checked_digits(digits), _checked(gas, species), bool(certified))
    if certified and law._is_symbolic:
        raise ModelError("certified=True asks for numbers, but the gas or the time holds symbols: give them values")
    return law


@in_turn
def tracer_covariance(
    gas: Gas,
    t1: Number,
    t2: Number | None = None,
    *,
    species: str | tuple[str | None, str | None] | None = None,
    digits: int | None = None,
) -> Value:
    r"""The covariance $a^2 \langle n_1(t_1)\, n_2(t_2) \rangle_c$ of two displacements: of one tracer at two times, or
    of two tracers.

    Args:
        gas: A gas that holds a `Tracer`, in straight flight.
        t1: The first time.
        t2: The second. The default is t1.
        species: The name of a tracer, or a pair of names.
        digits: So many right digits, as mpmath numbers. The default is float64.

    Returns:
        A number, or a formula if the input holds a symbol.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Tracer(1), hr.Poisson(2, hr.Maxwell(1)), a=0.5)
        >>> print(f"{hr.tracer_covariance(gas, 10, 25):.8f} {hr.tracer(gas, 10).cumulant(2):.8f}")
        5.83315471 5.83315471
    """
    names = species if isinstance(species, tuple | list) and len(species) == 2 else (species, species)
    times = [non_negative(time, "t") for time in (t1, t1 if t2 is None else t2)]
    aliases = Aliases(centred(checked_gas(gas))[0], times=times)
    gas = aliases.gas
    laws = [tracer(aliases.gas, aliases(time), digits, species=name) for time, name in zip(times, names)]
    first, second = (Track(law._jumps.start, law._jumps.end, law.t) for law in laws)
    is_formula = any(law._is_symbolic for law in laws)
    covariances = jump_covariances(gas, first, second, is_formula) if all(law.t != 0 for law in laws) else []

    def columns(covariance: Covariance) -> dict[Expr, tuple[Expr, ...]]:
        population, (lo, hi) = gas.populations[covariance.population], covariance.between or (0, 0)
        inside = [k for k, p in enumerate(population.points) if (lo == -sp.oo or p >= lo) and (hi == sp.oo or p < hi)]
        return columns_of(population, inside)

    if is_formula:
        terms = (
            sum(readable(p.expr).xreplace(at) for at in each_point(columns(p))) if p.between else readable(p.expr)
            for p in covariances
        )
        return aliases.result(gas.a**2 * sp.Add(*terms))

    def compute(arithmetic: Arithmetic, rows: Array) -> Estimate:
        estimates = []
        for covariance in covariances:
            given = {symbol: arithmetic.array(values) for symbol, values in columns(covariance).items()}
            each = evaluate(closed(covariance.expr), given, arithmetic)
            estimates.append(
                [np.broadcast_to(array, len(given[point])) for array in each] if covariance.between else each
            )
        value = sum((np.sum(value) for value, _ in estimates), arithmetic.zeros(1))
        error_scale = sum((np.sum(abs(error_scale)) for _, error_scale in estimates), arithmetic.zeros(1))
        square = arithmetic.number(gas.a**2)
        return Estimate(value * square, error_scale * square)

    return accurately(compute, 1, checked_digits(digits))[0]
