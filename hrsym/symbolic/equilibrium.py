"""Means and correlations in equilibrium, and its cumulants as those of a mixture."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product

import sympy as sp

from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import Integral, Sum
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner
from hrsym.model.equilibrium import Equilibrium
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Combination, Position
from hrsym.model.pieces import u
from hrsym.symbolic import exact, transport
from hrsym.symbolic.fields import Quantity, formula
from hrsym.symbolic.generating import factors
from hrsym.symbolic.groups import ABOVE, groups
from hrsym.symbols import n, z

Index = tuple[int, ...]  # how often each distinct observable is an argument
shift = inner("w", 20)  # by which the covered gas is moved


def velocity_moment(state: Equilibrium, order: int) -> Expr:
    return readable(sp.Add(*(piece.integral(u**order) for piece in state.velocity.pieces))) if order else sp.S.One


def mean_density(state: Equilibrium, moment: int) -> Expr:
    return state.density * velocity_moment(state, moment)


def _if_algebraic(rewrite: Callable[[Expr], Expr], expr: Expr) -> Expr:
    """Rewriting a law's own functions could split an exponential into factors that overflow."""
    return expr if expr.has(sp.Function, sp.Integral) else rewrite(expr)


def mean_current(state: Equilibrium, moment: int) -> Expr:
    """What the rods carry, and what touching pairs pass across their length. Brownian rods have none."""
    if not state.flight.moves_at_its_velocity:
        return sp.S.Zero
    others = state.tagged.populations[1:]
    touching = state.density * sp.Add(*((population.count or 1) * population.starts[0].weight for population in others))
    passed = sum(
        weight * velocity_moment(state, first) * velocity_moment(state, second)
        for (first, second), weight in transport.contact_transfer(moment).items()
    )
    return mean_density(state, moment + 1) + state.a * touching * _if_algebraic(sp.expand, sp.sympify(passed))


def pressure(state: Equilibrium) -> Expr:
    """The current of momentum in the gas's own frame."""
    return _if_algebraic(sp.factor, mean_current(state, 1) - mean_density(state, 1) * velocity_moment(state, 1))


def seen_from_rod(tagged: Gas, distance: Expr, time: Expr, moments: tuple[int, int]) -> Expr:
    """⟨V₁(0)^m q_n(distance, t)⟩, where the weight V^m goes into the factor of the tagged point."""
    others, first = factors(tagged, time, tagged.anchor, moments[1])[1], groups(tagged, tagged.anchor)[0]

    def field(name: str, kind: str, moment: int) -> Expr:
        of_point = formula(tagged, first, ABOVE, Quantity(kind, moment), time)  # type: ignore[arg-type]
        return named(name, of_point.xreplace(dict.fromkeys(first.columns, sp.S.Zero)), z)

    law, steps = exact.count_law([others]), (field("h", "above", moments[0]), field("g", "below", moments[0]))
    pairs = (w * chance * law(n - side - k) for side, w in others.sources.items() for k, chance in enumerate(steps))
    term = field("f", "source", sum(moments)) * law(n) + sp.Add(*pairs)
    return Sum(exact.rod_term(tagged, term, n, distance), (n, -sp.oo, sp.oo))


def moved_right(combination: Combination, by: Expr) -> Combination:
    """An observable of a gas that has been moved, in terms of the gas where it was."""
    terms = tuple(
        (Below(observable.place - by, *observable.args[1:]) if isinstance(observable, Below) else observable, c)
        for observable, c in combination.terms
    )
    push = sum(c for observable, c in combination.terms if isinstance(observable, Position))
    return Combination(combination.constant + by * push, terms)


def up_to(index: Index) -> Iterator[Index]:
    return (lower for lower in product(*(range(k + 1) for k in index)) if any(lower))


@cache
def partitions(index: Index) -> dict[tuple[Index, ...], int]:
    """A moment is the sum of the products of these cumulants, each so many times."""
    if not any(index):
        return {(): 1}
    first, counts = next(k for k, order in enumerate(index) if order), Counter[tuple[Index, ...]]()
    for block in (block for block in up_to(index) if block[first]):
        ways = math.prod(math.comb(i - (k == first), j - (k == first)) for k, (i, j) in enumerate(zip(index, block)))
        for rest, count in partitions(tuple(map(int.__sub__, index, block))).items():
            counts[tuple(sorted((block, *rest)))] += ways * count
    return dict(counts)


def inverse_partitions(index: Index) -> dict[tuple[Index, ...], int]:
    """The same for a cumulant in moments."""
    return {
        blocks: k * (-1) ** (len(blocks) - 1) * math.factorial(len(blocks) - 1)
        for blocks, k in partitions(index).items()
    }


def repeated(distinct: Sequence[Combination], index: Index) -> list[Combination]:
    return [argument for argument, times in zip(distinct, index) for _ in range(times)]


def mixed(state: Equilibrium, mean: Callable[[Gas, Expr], Expr]) -> Expr:
    """(1 − aρ)·mean(anchored, 0) + ρ ∫₀ᵃ mean(covered, w) dw."""
    free = (1 - state.a * state.density) * mean(state.anchored, sp.S.Zero)
    if state.a == 0:
        return free
    covered = mean(state.covered, shift)
    return free + state.density * (Integral(covered, (shift, 0, state.a)) if covered.has(shift) else state.a * covered)


def mixed_cumulant(
    state: Equilibrium, arguments: Sequence[Combination], cumulant: Callable[[Gas, list[Combination]], Expr]
) -> Expr:
    """Moments mix linearly, and cumulants do not."""
    counts = Counter(arguments)

    @cache
    def cumulant_in(gas: Gas, by: Expr, index: Index) -> Expr:
        return cumulant(gas, repeated([moved_right(argument, by) for argument in counts], index))

    def polynomial(terms: dict[tuple[Index, ...], int], factor: Callable[[Index], Expr]) -> Expr:
        return sp.Add(*(weight * sp.Mul(*map(factor, term)) for term, weight in terms.items()))

    @cache
    def moment(index: Index) -> Expr:
        return mixed(state, lambda gas, by: polynomial(partitions(index), lambda block: cumulant_in(gas, by, block)))

    return polynomial(inverse_partitions(tuple(counts.values())), moment)
