"""Any joint cumulant in powers of 1/N at fixed Na. Order 0 is ballistic macroscopic fluctuation theory.

A point's factor gets markers at each probe: θ for its step, λ for each charge that it carries past z, and η for being
at z. Their log G is expanded around the Euler roots. With δn = n − κ₁, D = −a ∂_X and J = dX/dz, a function f of the
charges below X is

    f(z) − a Σ_{r ≥ 1} D^(r−1) [f′(z) δn^r / (r! J)]

With D = −∂_i and J = dκ₁/dz, a property c of the rod i is Σ_{r ≥ 0} D^r [c·n′(z) δn^r / (r! J)].

The same code gives formulas and numbers: it works on whatever the cells' chances are made of.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate as running_sums, product
from operator import add
from typing import Any, NamedTuple

import numpy as np

from hrsym.kernels.types import Array, Expr
from hrsym.machine.properties import cached_property
from hrsym.model.flights import Langevin
from hrsym.model.gas import Gas
from hrsym.model.observables import Velocity
from hrsym.symbolic.cells import Question, crossing
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE, Group
from hrsym.symbolic.readings import Product, probe_of
from hrsym.symbolic.truncated import Exponents, Series, Taylor, accumulate, expm1, exponents_up_to, log1p

Cell = Callable[[int, Question], Array]  # for a side of the anchor
THETA, ETA, LAMBDA = range(3)  # a probe's markers, in the order of their exponents


class Charge(NamedTuple):
    """How often the sum of V^moment over the chosen populations is an argument of the cumulant."""

    moment: int
    chosen: tuple[int, ...]
    times: int = 1


class Sight(NamedTuple):
    """What a cumulant reads at a place, or of a rod: there its one charge is the velocity.

    A `derivative` of "X" turns a charge into its density, and one of "t" into its current.
    """

    charges: tuple[Charge, ...]
    of_rod: bool = False
    positions: int = 0
    derivative: str = ""


class Power(NamedTuple):
    """A term of a point's factor at one probe: its exponents of θ, η and each λ, and the power of V that they bring.

    A step is counted from a `middle` for θ, which moves only the mean count, and from zero for a charge.
    """

    exponents: Exponents
    moment: int
    of_rod: bool

    @property
    def asks(self) -> bool:
        return any(self.exponents)

    @property
    def is_at(self) -> bool:
        return bool(self.exponents[ETA])

    def of(self, step: Any, middle: Any = 0) -> Any:
        """Its weight in a point that adds this step to the count."""
        return (step - middle) ** self.exponents[THETA] * step ** sum(self.exponents[LAMBDA:])

    def at(self, step: Any, middle: Any = 0) -> Any:
        """The same for a point at z, whose step is about to rise by one."""
        charges = sum(self.exponents[LAMBDA:])
        return (step - middle) ** self.exponents[THETA] * (1 if self.of_rod else (step + 1) ** charges - step**charges)

    def on_line(self, side: int) -> tuple[Quantity | None, int]:
        """What it asks of a point that starts on this side of the anchor, and its weight."""
        if self.is_at:
            return Quantity("source", self.moment), self.at(side)
        return (crossing(side, self.moment), self.of(1 if side == ABOVE else -1)) if self.asks else (None, 1)


def sights_of(gas: Gas, arguments: Product) -> tuple[tuple[Sight, ...], list[Expr], tuple[Expr, ...]]:
    """With their places and times."""
    probes, sights = list(dict.fromkeys(map(probe_of, arguments))), []
    for probe in probes:
        counts = Counter(observable for observable in arguments if probe_of(observable) == probe)
        if probe.is_place:
            charges = (Charge(below.moment, gas.select(below.species), k) for below, k in counts.items())
            sights.append(Sight(tuple(charges)))
        else:
            velocities = counts[Velocity(probe.place, probe.time)]
            sights.append(Sight((Charge(1, gas.select(None), velocities),), True, counts.total() - velocities))
    return tuple(sights), [probe.place for probe in probes], tuple(probe.time for probe in probes)


@dataclass(frozen=True)
class Expansion:
    """Each coefficient is a Taylor series in the probes' z, and then in t if a current is asked for."""

    sights: tuple[Sight, ...]
    order: int
    alone: bool = False  # whether the term of that order is wanted without the lower ones

    @property
    def holds_root(self) -> bool:
        """Whether it is a mean position, whose leading term is the root itself."""
        return bool(self.sights[0].positions) and not self.leading and not (self.alone and self.order)

    @cached_property
    def leading(self) -> int:
        """The order of the first term. A rod's velocities do not average out, so together they count once."""
        charges = (sum(charge.times for charge in sight.charges) for sight in self.sights)
        return sum(sight.positions + bool(k) if sight.of_rod else k for sight, k in zip(self.sights, charges)) - 1

    @property
    def variables(self) -> int:
        return len(self.sights) + any(sight.derivative == "t" for sight in self.sights)

    @cached_property
    def starts(self) -> list[int]:
        """Of each probe's exponents. The first exponent is the order."""
        return list(running_sums((LAMBDA + len(sight.charges) for sight in self.sights), initial=1))

    def by_probe(self, exponents: Exponents) -> list[Exponents]:
        """Each probe's exponents of θ, η and the λ."""
        return [exponents[lo:hi] for lo, hi in zip(self.starts, self.starts[1:])]

    def single(self, probe: int, marker: int, order: int = 0) -> Exponents:
        return (order, *(int(k == self.starts[probe] + marker) for k in range(1, self.starts[-1])))

    def order_of(self, exponents: Exponents) -> int:
        """Of a term of log G. It has one factor N, and each θ, each λ of a place and each η of a rod is 1/N."""
        pairs = zip(self.sights, self.by_probe(exponents))
        small = (powers[THETA] + (powers[ETA] if sight.of_rod else sum(powers[LAMBDA:])) for sight, powers in pairs)
        return sum(small) - 1

    def _degree(self, exponents: Exponents, spare_orders: int) -> int:
        """Each θ brings a derivative, and each further order two θ."""
        derivatives = sum(powers[THETA] for powers in self.by_probe(exponents)) + 2 * spare_orders
        integrated = bool(derivatives) and not any(sight.of_rod for sight in self.sights)
        return derivatives - integrated + sum(bool(sight.derivative) for sight in self.sights)

    def needed(self, exponents: Exponents) -> int:
        """The degree in z to which a term is needed, or −1 if it cannot reach the cumulant at this order."""
        for sight, powers in zip(self.sights, self.by_probe(exponents)):
            left = [charge.times - k for charge, k in zip(sight.charges, powers[LAMBDA:])]
            if powers[ETA] > 1 or min(left) < 0 or (powers[THETA] and not (sight.of_rod or powers[ETA] or any(left))):
                return -1
        spare = self.leading + self.order - exponents[0]
        return self._degree(exponents, spare) if spare >= 0 else -1

    def _needed_in_log(self, exponents: Exponents) -> int:
        return self.needed((self.order_of(exponents), *exponents[1:]))

    def _powers(self, sight: Sight, group: Group) -> Iterator[Power]:
        powers = [range(1 + charge.times * (group.index in charge.chosen)) for charge in sight.charges]
        for theta, *lambdas in product(range(self.leading + self.order + 2), *powers):
            moment = sum(k * charge.moment for k, charge in zip(lambdas, sight.charges))
            if not (sight.of_rod and any(lambdas)):
                yield Power((theta, 0, *lambdas), moment, sight.of_rod)
            if sight.of_rod or any(lambdas):
                yield Power((theta, 1, *lambdas), moment, sight.of_rod)

    def taylor(self, cell: Callable[[Question], Array], question: Question, degree: int) -> Taylor:
        """The slope of a chance is a source. In ballistic flight ∂_t is −∂_z of the next moment."""
        terms: list[Any] = []
        for orders in exponents_up_to(degree, self.variables):
            in_time, sign, differentiated = sum(orders[len(question) :]), 1, list(question)
            for probe, (asked, k) in enumerate(zip(question, orders)):
                if asked and k + in_time:
                    derivative = k + in_time - (asked.kind != "source")
                    differentiated[probe] = Quantity("source", asked.moment + in_time, derivative)
                    sign *= (-1) ** (in_time + (asked.kind == "above"))
            if in_time > 1 or any(k and not asked for asked, k in zip(question, orders)):
                terms.append(terms[0] * 0)
            else:
                terms.append(cell(tuple(differentiated)) * sign / math.prod(map(math.factorial, orders)))
        return Taylor(np.array(terms), degree, self.variables)

    def _mean_on_line(self, group: Group, cell: Cell, powers: Sequence[Power], degree: int) -> Taylor | None:
        terms = []
        for side in group.sides:
            question, weights = zip(*(power.on_line(side) for power in powers))
            if weight := math.prod(weights):
                terms.append(self.taylor(partial(cell, side), question, degree).times(weight))
        return reduce(add, terms) if terms else None

    def log_factor(self, group: Group, cell: Cell) -> Series:
        """On the line, or between walls."""
        return self.log_of_mean(group, partial(self._mean_on_line, group, cell))

    def log_of_mean(self, group: Group, mean: Callable[[Sequence[Power], int], Taylor | None]) -> Series:
        """What one of a group's points adds to log G, or all of them if they are Poisson.

        `mean(powers, degree)` is that of the product of a power at each probe, or None if no point has it.
        """
        factor: Series = {}
        for powers in product(*(list(self._powers(sight, group)) for sight in self.sights)):
            exponents = (0, *(k for power in powers for k in power.exponents))
            if not any(exponents) or (degree := self._needed_in_log(exponents)) < 0:
                continue
            if (term := mean(powers, degree)) is not None:
                factor[exponents] = term.times(1, math.prod(map(math.factorial, exponents)))
        logarithm = factor if group.kind == "poisson" else log1p(factor, self._needed_in_log)
        return {(self.order_of(exponents), *exponents[1:]): term for exponents, term in logarithm.items()}

    def terms(self, log_g: Series, a: Any, centred: bool, inverse: Callable[[int, Array], Any]) -> list[Array]:
        """The cumulant, order by order. A mean position lacks its root.

        X is the centre of a rod if `centred`. `inverse(probe, J)` gives 1/J.
        """
        log_g, means, inverse_stretches = dict(log_g), [], []
        for probe, sight in enumerate(self.sights):
            mean = log_g.pop(self.single(probe, THETA))  # κ₁, so that θ now marks δn = n − κ₁
            stretch = mean.slope(probe) if sight.of_rod or mean.degree else mean
            stretch = stretch if sight.of_rod else stretch.times(a).plus(1)
            means.append(mean)
            inverse_stretches.append(stretch.inverse(inverse(probe, stretch.terms[:1])))
            if sight.of_rod or centred:
                self._add_half_step(log_g, probe, mean)
            if self.leading and not sight.of_rod:
                self._centre_charges(log_g, probe)
        moments = expm1(log_g, self.needed)
        moments = {exponents: term.up_to(self._degree(exponents, 0)) for exponents, term in moments.items()}
        for probe, inverse_stretch in enumerate(inverse_stretches):
            moments = self._read(moments, probe, inverse_stretch, a)

        wanted = [k for sight in self.sights for k in (sight.positions, 0, *(charge.times for charge in sight.charges))]
        last = self.leading + self.order
        most = (last, *wanted)
        cumulants = log1p(moments, lambda exponents: self.variables if all(map(int.__le__, exponents, most)) else -1)
        by_order = []
        for order in range(last if self.alone else self.leading, last + 1):
            if (order, *wanted) in cumulants:
                term = self._differentiated(cumulants[order, *wanted], means, inverse_stretches, a)
            else:
                term = inverse_stretches[0].up_to(0).times(0)
            by_order.append(term.terms[0] * math.prod(map(math.factorial, wanted)))
        return by_order

    def _add_half_step(self, log_g: Series, probe: int, mean: Taylor) -> None:
        """n + ½ in place of n adds θ/2 to log G, one order after the mean."""
        half = self.single(probe, THETA, 1)
        if (degree := self.needed(half)) >= 0:
            accumulate(log_g, half, mean.up_to(degree).times(0).plus(1).times(1, 2))

    def _centre_charges(self, log_g: Series, probe: int) -> None:
        """Take each charge's value at the root off it. A constant shifts only the mean."""
        for k in range(len(self.sights[probe].charges)):
            if (exponents := self.single(probe, LAMBDA + k)) in log_g:
                log_g[exponents] = log_g[exponents].plus(-log_g[exponents].terms[:1])

    def _differentiated(self, term: Taylor, means: list[Taylor], inverse_stretches: list[Taylor], a: Any) -> Taylor:
        """A density is ∂_X = ∂_z/J. A current is −∂_t at a fixed X, where the root moves: a·(∂_t κ₁)·∂_z/J − ∂_t."""
        time = self.variables - 1
        for probe, sight in enumerate(self.sights):
            if sight.derivative == "t":
                by_root = term.slope(probe) * means[probe].slope(time) * inverse_stretches[probe]
                term = by_root.times(a) + term.slope(time).times(-1)
            elif sight.derivative == "X":
                term = term.slope(probe) * inverse_stretches[probe]
        return term

    def _read(self, series: Series, probe: int, inverse_stretch: Taylor, a: Any) -> Series:
        """Carry out one probe's sum over r, by Horner's rule. A position's power then takes the place of θ."""
        sight, at, read = self.sights[probe], self.starts[probe], Series()
        brackets: dict[Exponents, dict[int, Taylor]] = {}
        for exponents, term in series.items():
            if exponents[at + ETA]:
                others = (*exponents[:at], 0, 0, *exponents[at + LAMBDA :])
                brackets.setdefault(others, {})[exponents[at + THETA]] = term
            elif not exponents[at + THETA]:
                accumulate(read, exponents, term)

        def summed(terms: dict[int, Taylor], lowest: int, unit: Any) -> Taylor:
            def lowered(total: Taylor, r: int) -> Taylor:
                moved = total.slope(probe).times(unit)
                return (moved + terms[r] if r in terms else moved) * inverse_stretch

            return reduce(lowered, range(max(terms) - 1, lowest - 1, -1), terms[max(terms)] * inverse_stretch)

        for exponents, terms in brackets.items():
            if not sight.of_rod and max(terms):
                accumulate(read, exponents, summed(terms, 1, -a).times(-a))
            for power in range(sight.positions + 1) if sight.of_rod else ():
                if power or exponents[at + LAMBDA]:
                    term = summed(terms, 0, -1).times(1, math.factorial(power))
                    accumulate(read, (*exponents[:at], power, *exponents[at + 1 :]), term)
                terms = {r: term.times_variable(probe) for r, term in terms.items()}
        return read


def has_hidden_deltas(gas: Gas, expansion: Expansion, times: Sequence[Expr]) -> bool:
    """Whether it needs a quenched point's density at two times at once, which is a δ function in ballistic flight."""
    is_quenched = any(population.kind == "quenched" for population in gas.populations)
    sharp = sum(bool(sight.derivative or (sight.of_rod and sight.charges[0].times)) for sight in expansion.sights)
    return (
        is_quenched
        and not (gas.is_brownian or isinstance(gas.flight, Langevin))
        and len(set(times) - {0}) > 1
        and (expansion.order + expansion.leading > 1 or sharp > 1)
    )
