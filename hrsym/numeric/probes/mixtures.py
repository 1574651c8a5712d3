"""Equilibrium in numbers: the anchored gas with the chance 1 − aρ, and else the covered gas moved by a w in (0, a)."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination
from hrsym.numeric.estimates import added, as_column, chosen, less, multiplied, only_column, scaled, stacked
from hrsym.numeric.probes import rules
from hrsym.numeric.probes.axes import alone
from hrsym.numeric.probes.counts import count_at
from hrsym.numeric.probes.covering import between_ends, ladder, shift_cuts
from hrsym.numeric.probes.landscape import has_singular_ends, kinks
from hrsym.numeric.probes.rules import Scale, Terms
from hrsym.numeric.probes.weights import mixed
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic.equilibrium import Index, inverse_partitions, moved_right, partitions, repeated, up_to
from hrsym.symbolic.exact_laws import Standard

Cumulants = Callable[[Gas, list[list[Combination]]], Estimate]
_SLIVER = 1e-13  # of a rod length


def _count_cuts(gas: Gas, seen: set[tuple[Expr, Expr]], arithmetic: Arithmetic) -> Array:
    """One row for all the rods that may be near these places, at these times."""
    shifts = [arithmetic.zeros(0)]
    for place, time in seen:
        count = count_at(snapshot_of(gas, time, gas.anchor, arithmetic), place)
        ranks = np.arange(count.likely[0] - 1, count.likely[1] + 3)
        shifts.append(shift_cuts(alone(count.snapshot), [count.at_least(ranks)]).ravel())
    cuts = np.sort(np.concatenate(shifts))
    return between_ends(
        cuts[None, np.diff(cuts, prepend=0) > arithmetic.number(gas.a) * _SLIVER], arithmetic.number(gas.a)
    )


def _mixed(
    state: Equilibrium, free: Estimate, covered: Terms, cuts: Array, times: set[Expr], arithmetic: Arithmetic
) -> Estimate:
    """`free` has a row for each row of cuts."""
    gas, rows = state.covered, np.arange(len(cuts))
    singular = any(has_singular_ends(snapshot_of(gas, time, gas.anchor, arithmetic)) for time in times)
    return mixed(state, free, rules.integrated(covered, cuts, arithmetic, Scale(len(cuts)), rows, singular), arithmetic)


def _polynomial(terms: dict[tuple[Index, ...], int], known: dict[Index, Estimate]) -> Estimate:
    return added([scaled(multiplied([known[index] for index in term]), weight) for term, weight in terms.items()])


def cumulants(
    state: Equilibrium, requests: Sequence[Sequence[Combination]], of: Cumulants, arithmetic: Arithmetic
) -> Estimate:
    """Moments mix linearly. They are taken about the anchored gas's means, near which the covered gas's lie too."""
    if state.a == 0 and requests:
        return of(state.anchored, list(map(list, requests)))
    groups: dict[frozenset[tuple[Expr, Expr]], list[int]] = {}
    for row, request in enumerate(requests):
        seen = frozenset(
            (observable.place, observable.time)
            for argument in request
            for observable, _ in argument.terms
            if isinstance(observable, Below)
        )
        groups.setdefault(seen, []).append(row)
    results = Estimate(*arithmetic.zeros((2, len(requests))))
    for seen, rows in groups.items():
        results.value[rows], results.error_scale[rows] = _with_same_cuts(
            state, [requests[k] for k in rows], set(seen), of, arithmetic
        )
    return results


def _with_same_cuts(
    state: Equilibrium,
    requests: list[Sequence[Combination]],
    seen: set[tuple[Expr, Expr]],
    of: Cumulants,
    arithmetic: Arithmetic,
) -> Estimate:
    distinct = list(dict.fromkeys(argument for request in requests for argument in request))
    wanted = [tuple(Counter(request)[argument] for argument in distinct) for request in requests]
    indices = list(dict.fromkeys(lower for index in wanted for lower in up_to(index)))
    means = [index for index in indices if sum(index) == 1]
    pushes = {
        index: arithmetic.number(moved_right(argument, sp.S.One).constant - argument.constant)
        for index in means
        for argument in repeated(distinct, index)
    }

    @cache
    def known(gas: Gas, by: Expr) -> dict[Index, Estimate]:
        """With the rods' positions not yet moved."""
        moved = [moved_right(argument, by)._replace(constant=argument.constant) for argument in distinct]
        return dict(zip(indices, map(Estimate, *of(gas, [repeated(moved, index) for index in indices]))))

    centres = {index: known(state.anchored, sp.S.Zero)[index].value for index in means}

    def moments(gas: Gas, by: Any) -> Estimate:
        about_centres = dict(known(gas, as_typed(by) if seen else sp.S.Zero))
        for index in means:
            shift = Estimate(pushes[index] * by - centres[index], abs(centres[index]))
            about_centres[index] = added([about_centres[index], shift])
        return stacked([_polynomial(partitions(index), about_centres) for index in indices])

    def covered(shifts: Array, owner: Array, weight: Array) -> Estimate:
        return scaled(stacked([moments(state.covered, by) for by in shifts]), weight[:, None])

    cuts, times = _count_cuts(state.covered, seen, arithmetic), {time for _, time in seen}
    total = _mixed(state, stacked([moments(state.anchored, 0)]), covered, cuts, times, arithmetic)
    means_of = dict(zip(indices, map(Estimate, total.value[0], total.error_scale[0])))
    results = [_polynomial(inverse_partitions(index), means_of) for index in wanted]
    return stacked(
        [Estimate(result.value + centres.get(index, 0), result.error_scale) for result, index in zip(results, wanted)]
    )


@dataclass(frozen=True)
class MixedLaw:
    """Of the M of a `Standard` form. `law_of` gives the law in a gas of independent points."""

    state: Equilibrium
    form: Standard
    law_of: Callable[[Gas, Standard], Any]
    arithmetic: Arithmetic

    @property
    def _free(self) -> Any:
        return self.law_of(self.state.anchored, self.form)

    def _covered(self, by: Any = 0) -> Any:
        """Counts are moved here, and positions by `_push`."""
        return self.law_of(self.state.covered, self.form.moved_right(as_typed(by)))

    @property
    def _push(self) -> Array:
        return self.arithmetic.number(self.form.push)

    @property
    def typical(self) -> tuple[float, float]:
        middle, width = self._free.typical
        return middle, width + float(self.state.a * abs(self.form.push))

    def _of_gap(self, value: Callable[[Any], Estimate]) -> Estimate:
        """A difference of two positions does not depend on w."""
        covered = scaled(value(self._covered()), self.arithmetic.number(self.state.a))
        return mixed(self.state, value(self._free), covered, self.arithmetic)

    def _of_two_positions(self, m: Array, upper: bool) -> Estimate:
        law, arithmetic, a = self._covered(), self.arithmetic, float(self.state.a)
        first, second = (kinks(rod.snapshot) for rod in law.rods)
        width = np.array([sum(rod.bell.width[0] * abs(float(k)) for rod, k in zip(law.rods, self.form.multiples))])
        steps = ladder(np.array([float(law.typical[0])]), width, a * abs(float(self._push)))
        corners = np.r_[(first[:, None] * law.slope + second).ravel(), arithmetic.array(steps.ravel())]
        cuts = between_ends((m[:, None] - corners) / self._push, arithmetic.number(self.state.a))

        def moved(shifts: Array, owner: Array, weight: Array) -> Estimate:
            chance = scaled(law.tail(m[owner] - shifts * self._push, upper), weight)
            return as_column(chance)

        free = as_column(self._free.tail(m, upper))
        chance = _mixed(self.state, free, moved, cuts, {reading.time for reading in self.form.readings}, arithmetic)
        return only_column(chance)

    def pmf(self, m: Array) -> Estimate:
        return self.law_of(self.state, self.form).pmf(m)  # type: ignore[no-any-return]

    def tail(self, m: Array, upper: bool) -> Estimate:
        if self.form.is_discrete or len(self.form.readings) == 1:  # tails of counts, which the engine mixes itself
            return self.law_of(self.state, self.form).tail(m, upper)  # type: ignore[no-any-return]
        return self._of_two_positions(m, upper) if self._push else self._of_gap(lambda law: law.tail(m, upper))

    def pdf(self, m: Array) -> Estimate:
        """Over w, the covered gas's density adds up to a difference of its tails. That includes its δ functions."""
        if not self._push:
            return self._of_gap(lambda law: law.pdf(m))
        law, other = self._covered(), m - self._push * self.arithmetic.number(self.state.a)
        rising, falling = (
            less(*(law.tail(at, upper) for at in (m, other)[:: 1 - 2 * upper])) for upper in (False, True)
        )
        covered = scaled(chosen(rising.error_scale < falling.error_scale, rising, falling), 1 / self._push)
        return mixed(self.state, self._free.pdf(m), covered, self.arithmetic)

    def rate(self, m: Array) -> Estimate:
        """A tail is no likelier than in the part that favours it most, which is at an end of the range of w."""
        a, best = self.state.a, self._free.rate(m)
        for by in (sp.S.Zero, a):
            covered = self._covered(by).rate(m - self._push * self.arithmetic.number(by))
            best = chosen(covered.value < best.value, covered, best)
        return best
