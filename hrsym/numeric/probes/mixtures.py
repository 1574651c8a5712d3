"""Equilibrium in numbers: the anchored gas with the chance 1 − aρ, and else the covered gas moved by a w in (0, a)."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.cells import added, chosen, less, multiplied, probes, scaled
from hrsym.numeric.probes.landscape import has_singular_ends, kinks, plane
from hrsym.numeric.probes.rules import Scale, Terms
from hrsym.numeric.snapshot import snapshot
from hrsym.symbolic.equilibrium import Index, inverse_partitions, moved_right, partitions, repeated, up_to
from hrsym.symbolic.exact_laws import Standard

Cumulants = Callable[[Gas, list[list[Combination]]], Estimate]
_MOST_CUTS = 40  # from one kink between two probes
_SLIVER = 1e-13  # of a rod length


def _count_cuts(gas: Gas, seen: set[tuple[Expr, Expr]], ar: Arithmetic) -> Array:
    """The w at which the z of some count below these places, at these times, meets a kink."""
    a, found = ar.number(gas.a), [ar.zeros(0)]
    for place, time in seen:
        found.append(ar.number(place) - kinks(snapshot(gas, time, gas.anchor, ar)))
    for (first, early), (second, late) in combinations(sorted(seen), 2):
        for slope, intercept in zip(*plane(probes(gas, (early, late), gas.anchor, ar)).kinks):
            ratio = Fraction(float(slope)).limit_denominator(10**6)
            if 0 < (count := abs(ratio.numerator - ratio.denominator)) <= _MOST_CUTS:
                met = (slope * ar.number(first) + intercept - ar.number(second)) / (slope - 1)
                found.append(met + ar.array(np.arange(count)) * a / count)
    cuts = np.concatenate(found)
    cuts = np.sort(cuts - a * np.floor((cuts / a).astype(float)).astype(int))
    is_apart = (np.diff(cuts, prepend=0) > a * _SLIVER) & (cuts < a * (1 - _SLIVER))
    return np.r_[ar.zeros(1), cuts[is_apart.astype(bool)], a]


def _mixed(
    state: Equilibrium, free: Estimate, covered: Terms, cuts: Array, times: set[Expr], ar: Arithmetic
) -> Estimate:
    """`free` has a row for each row of cuts."""
    gas, rows = state.covered, np.arange(len(cuts))
    singular = any(has_singular_ends(snapshot(gas, time, gas.anchor, ar)) for time in times)
    found = rules.integrated(covered, cuts, ar, Scale(len(cuts)), rows, singular)
    return added([scaled(free, ar.number(1 - state.a * state.density)), scaled(found, ar.number(state.density))])


def _stacked(parts: Sequence[Estimate]) -> Estimate:
    return Estimate(*map(np.array, zip(*parts)))


def _polynomial(terms: dict[tuple[Index, ...], int], known: dict[Index, Estimate]) -> Estimate:
    return added([scaled(multiplied([known[index] for index in term]), weight) for term, weight in terms.items()])


def cumulants(state: Equilibrium, requests: Sequence[Sequence[Combination]], of: Cumulants, ar: Arithmetic) -> Estimate:
    """Moments mix linearly. They are taken about the anchored gas's means, near which the covered gas's lie too."""
    if state.a == 0:
        return of(state.anchored, list(map(list, requests)))
    groups: dict[frozenset[tuple[Expr, Expr]], list[int]] = {}
    for row, request in enumerate(requests):
        seen = frozenset((one.place, one.time) for own in request for one, _ in own.terms if isinstance(one, Below))
        groups.setdefault(seen, []).append(row)
    found = Estimate(*ar.zeros((2, len(requests))))
    for seen, rows in groups.items():
        found.value[rows], found.size[rows] = _with_same_cuts(state, [requests[k] for k in rows], set(seen), of, ar)
    return found


def _with_same_cuts(
    state: Equilibrium,
    requests: list[Sequence[Combination]],
    seen: set[tuple[Expr, Expr]],
    of: Cumulants,
    ar: Arithmetic,
) -> Estimate:
    distinct = list(dict.fromkeys(own for request in requests for own in request))
    wanted = [tuple(Counter(request)[own] for own in distinct) for request in requests]
    indices = list(dict.fromkeys(part for index in wanted for part in up_to(index)))
    means = [index for index in indices if sum(index) == 1]
    pushes = {
        index: ar.number(moved_right(own, sp.S.One).constant - own.constant)
        for index in means
        for own in repeated(distinct, index)
    }

    @cache
    def known(gas: Gas, by: Expr) -> dict[Index, Estimate]:
        """With the rods' positions not yet moved."""
        moved = [moved_right(own, by)._replace(constant=own.constant) for own in distinct]
        return dict(zip(indices, map(Estimate, *of(gas, [repeated(moved, index) for index in indices]))))

    centres = {index: known(state.anchored, sp.S.Zero)[index].value for index in means}

    def moments(gas: Gas, by: Any) -> Estimate:
        own = dict(known(gas, as_typed(by) if seen else sp.S.Zero))
        for index in means:
            own[index] = added([own[index], Estimate(pushes[index] * by - centres[index], abs(centres[index]))])
        return _stacked([_polynomial(partitions(index), own) for index in indices])

    def covered(shifts: Array, owner: Array, weight: Array) -> Estimate:
        return scaled(_stacked([moments(state.covered, by) for by in shifts]), weight[:, None])

    cuts, times = _count_cuts(state.covered, seen, ar)[None], {time for _, time in seen}
    total = _mixed(state, _stacked([moments(state.anchored, 0)]), covered, cuts, times, ar)
    mixed = dict(zip(indices, map(Estimate, total.value[0], total.size[0])))
    found = [_polynomial(inverse_partitions(index), mixed) for index in wanted]
    return _stacked([Estimate(one.value + centres.get(index, 0), one.size) for one, index in zip(found, wanted)])


@dataclass(frozen=True)
class MixedLaw:
    """Of the M of a `Standard` form. `law_of` gives the law in a gas of independent points."""

    state: Equilibrium
    form: Standard
    law_of: Callable[[Gas, Standard], Any]
    ar: Arithmetic

    @property
    def _free(self) -> Any:
        return self.law_of(self.state.anchored, self.form)

    def _covered(self, by: Any = 0) -> Any:
        """Counts are moved here, and positions by `_push`."""
        return self.law_of(self.state.covered, self.form.moved_right(as_typed(by)))

    @property
    def _push(self) -> Array:
        return self.ar.number(self.form.push)

    @property
    def typical(self) -> tuple[float, float]:
        middle, width = self._free.typical
        return middle, width + float(self.state.a * abs(self.form.push))

    def _mixture(self, value: Callable[[Any, Array], Estimate], m: Array) -> Estimate:
        state, ar, times = self.state, self.ar, {reading.time for reading in self.form.readings}
        free = Estimate(*(part[:, None] for part in value(self._free, m)))
        if self.form.is_discrete:
            cuts = _count_cuts(state.covered, {(one.place, one.time) for one in self.form.readings}, ar)

            def counted(shifts: Array, owner: Array, weight: Array) -> Estimate:
                return scaled(_stacked([value(self._covered(by), m) for by in shifts]), weight[:, None])

            total = _mixed(state, Estimate(*(part.T for part in free)), counted, cuts[None], times, ar)
            return Estimate(*(part[0] for part in total))
        if not self._push:
            return self._weighted(value(self._free, m), scaled(value(self._covered(), m), ar.number(state.a)))
        own = [kinks(snapshot(state.covered, one.time, state.covered.anchor, ar)) for one in self.form.readings]
        corners = own[0] if len(own) == 1 else (own[0][:, None] * ar.number(self.form.multiples[0]) + own[1]).ravel()
        ends = np.tile(ar.array([0, state.a]), (len(m), 1))
        cuts = np.hstack([ends, np.minimum(np.maximum((m[:, None] - corners) / self._push, 0), ends[:, 1:])])

        def placed(shifts: Array, owner: Array, weight: Array) -> Estimate:
            found = scaled(value(self._covered(), m[owner] - shifts * self._push), weight)
            return Estimate(*(part[:, None] for part in found))

        return Estimate(*(part[:, 0] for part in _mixed(state, free, placed, np.sort(cuts, axis=1), times, ar)))

    def _weighted(self, free: Estimate, integral: Estimate) -> Estimate:
        rho, a = self.state.density, self.state.a
        return added([scaled(free, self.ar.number(1 - a * rho)), scaled(integral, self.ar.number(rho))])

    def pmf(self, m: Array) -> Estimate:
        return self._mixture(lambda law, at: law.pmf(at), m)

    def tail(self, m: Array, upper: bool) -> Estimate:
        return self._mixture(lambda law, at: law.tail(at, upper), m)

    def pdf(self, m: Array) -> Estimate:
        """Over w, the covered gas's density adds up to a difference of its tails. That includes its δ functions."""
        if not self._push:
            return self._mixture(lambda law, at: law.pdf(at), m)
        law, other = self._covered(), m - self._push * self.ar.number(self.state.a)
        rising, falling = (
            less(*(law.tail(at, upper) for at in (m, other)[:: 1 - 2 * upper])) for upper in (False, True)
        )
        return self._weighted(
            self._free.pdf(m), scaled(chosen(rising.size < falling.size, rising, falling), 1 / self._push)
        )

    def rate(self, m: Array) -> Estimate:
        """A tail is no likelier than in the part that favours it most, which is at an end of the range of w."""
        a, best = self.state.a, self._free.rate(m)
        for by in (sp.S.Zero, a):
            own = self._covered(by).rate(m - self._push * self.ar.number(by))
            best = chosen(own.value < best.value, own, best)
        return best
