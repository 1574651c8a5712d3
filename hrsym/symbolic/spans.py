"""The order of the probes' times, and where each probe wants a free point at its time."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from hrsym.kernels.types import Expr
from hrsym.model.pieces import Piece


def lapse(stage: int) -> Expr:
    """The time between one of the probes' distinct times and the one before it. Stage 0 is t = 0."""
    return sp.Symbol(f"lapse_{stage}", positive=True)


def time_of(stage: int) -> Expr:
    return sp.Add(*map(lapse, range(1, stage + 1)))


class Order(NamedTuple):
    """The stage of each time and the values of the lapses, if the condition holds."""

    stages: tuple[int, ...]
    lapses: dict[Expr, Expr]
    condition: Expr


def _one_of_each(chain: list[set[Expr]]) -> list[Expr]:
    return [min(tied, key=sp.default_sort_key) for tied in chain]


def orders_of(times: Sequence[Expr]) -> list[Order]:
    """Each order that the times can be in. Numbers have one."""
    chains = [([{sp.S.Zero}], sp.true)]  # rising sets of equal times, with the condition for that order
    for time in dict.fromkeys(time for time in times if time != 0):
        longer = []
        for chain, condition in chains:
            known = _one_of_each(chain)
            for k, (before, after) in enumerate(zip(known, [*known[1:], None]), 1):
                between = sp.And(time - before > 0, after is None or after - time > 0)
                longer.append(([*chain[:k], {time}, *chain[k:]], condition & between))
                with_tie = [*chain[: k - 1], chain[k - 1] | {time}, *chain[k:]]
                longer.append((with_tie, condition & sp.Eq(time - before, 0)))
        chains = [(chain, condition) for chain, condition in longer if condition != sp.false]
    orders = []
    for chain, condition in chains:
        known = _one_of_each(chain)
        stages = tuple(next(k for k, tied in enumerate(chain) if time in tied) for time in times)
        orders.append(Order(stages, {lapse(k): known[k] - known[k - 1] for k in range(1, len(chain))}, condition))
    return orders


class Span(NamedTuple):
    """Where a probe wants the free point: in [lo, hi), or at lo if hi is None."""

    stage: int
    lo: Expr
    hi: Expr

    @property
    def time(self) -> Expr:
        return time_of(self.stage)

    @property
    def ends(self) -> tuple[Expr, Expr]:
        return self.lo, self.hi

    @property
    def is_pin(self) -> bool:
        return self.hi is None

    def holds(self, position: Expr) -> Expr:
        return Piece("flat", lo=self.lo, hi=self.hi).holds(position)


def span_of(stage: int, kind: str, at: Expr) -> Span:
    return Span(stage, *{"below": (-sp.oo, at), "above": (at, sp.oo), "source": (at, None)}[kind])


def only_if(value: Expr, conditions: Sequence[Expr]) -> Expr:
    return sp.Piecewise((value, sp.And(*conditions)), (0, True))
