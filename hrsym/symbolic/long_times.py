"""A tracer's cumulants at long times, in powers of 1/t.

A point that starts a distance δ from the tracer crosses it if its velocity is beyond v₀ − δ/t. Taylor's formula in
δ/t gives that chance from the velocity law at v₀, and leaves the moments of the starts. Where a Poisson density tends
to a level far away, that level adds a term in t.
"""

from dataclasses import replace

import sympy as sp

from hrsym.errors import ModelError
from hrsym.kernels.closed_forms import readable
from hrsym.kernels.nodes import integral_over
from hrsym.kernels.parts import named
from hrsym.kernels.types import Expr
from hrsym.kernels.variables import inner, spoken
from hrsym.model.gas import Gas
from hrsym.model.laws import BaseLaw
from hrsym.model.pieces import Piece, u
from hrsym.model.populations import AtQuantiles, Poisson, Population, Tracer
from hrsym.model.tails import is_integrable, with_same_tails
from hrsym.symbolic.cumulants import minus, plus, point_cumulants
from hrsym.symbolic.groups import ABOVE, BELOW, each_point, groups, side_range
from hrsym.symbolic.templates import point
from hrsym.symbols import x

_small = inner("epsilon", positive=True)  # 1/t


def _crossing(velocity: BaseLaw, tracer: Tracer, side: int, order: int) -> list[Expr]:
    """The Taylor coefficients of the chance to cross from x."""
    v0, direction = tracer.v0, 1 if side == ABOVE else -1
    coefficients = [sp.S.Zero] * (order + 1)
    for piece in velocity.pieces:
        if any(end.has(x) for end in piece.ends):
            raise ModelError(f"the ends of {velocity} move with x, which has no series in 1/t: use cumulant")
        if piece.kind == "atom":
            coefficients[0] += sp.Piecewise((piece.weight, direction * (v0 - piece.loc) > 0), (0, True))
            continue
        coefficients[0] += readable(piece.integral(**{"hi" if side == ABOVE else "lo": v0}), -direction)
        inside = (piece.lo < v0) & (v0 <= piece.hi) if side == ABOVE else (piece.lo <= v0) & (v0 < piece.hi)
        for m in range(1, order + 1) if inside != sp.false else ():
            if (slope := readable(piece.pdf(u).diff(u, m - 1).subs(u, v0))).has(sp.zoo, sp.nan):
                raise ModelError(f"{velocity} is singular at v0 = {v0}, which has no series in 1/t: lower the order")
            slope = sp.Piecewise((slope, inside), (0, True))
            coefficients[m] += direction * slope * (tracer.x0 - x) ** m / sp.factorial(m)
    return coefficients


def _over(piece: Piece, term: Expr, power: int) -> Expr:
    """Of a term in x that grows like this power."""
    if term == 0:
        return term
    if not is_integrable(replace(piece, shape=abs(piece.shape)), power):
        mend = f"give an order below {power}, or use cumulant" if power else "use cumulant"
        raise ModelError(f"moment {power} of the starts {spoken(piece.shape)!s:.80} diverges: {mend}")
    return readable(piece.integral(term.xreplace({x: u})))


def _level(piece: Piece, end: Expr) -> Expr:
    """What the density tends to far away."""
    if end not in (piece.lo, piece.hi) or piece.kind == "normal" or piece.shape.has(sp.core.function.AppliedUndef):
        return sp.S.Zero
    level = sp.limit(with_same_tails(piece.pdf(u)), u, end)
    if level.has(sp.AccumBounds, sp.Limit, sp.oo, -sp.oo, sp.zoo, sp.nan, sp.sign):
        raise ModelError(f"the density {piece.pdf(x)!s:.80} has no limit far away, so no series in 1/t: use cumulant")
    return level


def _poisson_rate(population: Poisson, piece: Piece, tracer: Tracer, side: int, chance: list[Expr]) -> Expr:
    """The mean number that cross from one piece."""
    direction, near = (1, piece.lo) if side == ABOVE else (-1, piece.hi)
    direction = sp.Integer(direction)
    if (level := _level(piece, direction * sp.oo)) == 0:
        return sum(_over(piece, term, m) * _small**m for m, term in enumerate(chance))
    if population.velocity.depends_on_x:
        raise ModelError(f"{population.velocity} varies along an endless gas, which has no series in 1/t: use cumulant")
    slower = {"hi" if side == ABOVE else "lo": tracer.v0}
    flux = sum(motion.integral(direction * (tracer.v0 - u), **slower) for motion in population.velocity.pieces)
    excess = Piece("curve", lo=piece.lo, hi=piece.hi, shape=sp.expand_mul(piece.pdf(u) - level))
    total = level * readable(flux, -direction) / _small
    for m, term in enumerate(chance):
        missing = direction * level * readable(integral_over(x, term, tracer.x0, near))
        total += ((_over(excess, term, m) if excess.shape != 0 else 0) - missing) * _small**m
    return total


def _truncated(polynomial: Expr, chances: dict[Expr, list[Expr]], order: int) -> list[Expr]:
    """The coefficients of a polynomial in chances that are series."""
    slots = {name: [inner(f"{name}{m}") for m in range(order + 1)] for name in chances}
    series = {name: sum(slot * _small**m for m, slot in enumerate(row)) for name, row in slots.items()}
    values = {slot: value for name in chances for slot, value in zip(slots[name], chances[name])}
    expanded = sp.expand(polynomial.xreplace(series))
    return [expanded.coeff(_small, m).xreplace(values) for m in range(order + 1)]


def _of_population(gas: Gas, index: int, tracer: Tracer, k: int, order: int) -> Expr:
    population: Population = gas.populations[index]
    names, total = {BELOW: minus, ABOVE: plus}, sp.S.Zero
    chances = {side: _crossing(population.velocity, tracer, side, order) for side in names}
    pieces = {side: [c for p in population.starts for c in p.cut(*side_range(tracer.x0, side))] for side in names}
    if isinstance(population, Poisson):
        for side, starts in pieces.items():
            mean = sum(_poisson_rate(population, piece, tracer, side, chances[side]) for piece in starts)
            total += point_cumulants(True, (side,), k)[-1].xreplace({names[side]: mean})
        return total
    if not population.points and not isinstance(population, AtQuantiles):
        means = {
            names[side]: [
                named(f"p{'bar' * (side == BELOW)}_{m}", sp.Add(*(_over(piece, term, m) for piece in pieces[side])))
                for m, term in enumerate(chances[side])
            ]
            for side in names
        }
        terms = _truncated(point_cumulants(False, (BELOW, ABOVE), k)[-1], means, order)
        return population.count * sum(term * _small**m for m, term in enumerate(terms))
    for side in names:
        terms = _truncated(point_cumulants(False, (side,), k)[-1], {names[side]: chances[side]}, order)
        on_side = (group for group in groups(gas, tracer.x0) if group.index == index and side in group.sides)
        points = [at | {x: at[point]} for group in on_side for at in each_point(group.columns)]
        for m, term in enumerate(terms):
            spread = population.count * sum(_over(piece, term, m) for piece in pieces[side])
            total += (spread + sum(term.xreplace(at) for at in points)) * _small**m
    return total


def _coefficient(expr: Expr, power: int) -> Expr:
    """Of a sum of terms that each show their power, perhaps under a common factor."""
    if expr.is_Add:
        return sp.Add(*(_coefficient(term, power) for term in expr.args))
    factor, rest = expr.as_independent(_small, as_Add=False)
    return factor * (_coefficient(rest, power) if rest.is_Add else int(rest == _small**power))


def jump_cumulant(gas: Gas, index: int, k: int, order: int) -> dict[int, Expr]:
    """The k-th cumulant of the jumps of the tracer with this index, by the powers of t from 1 to −order."""
    others = (other for other in range(len(gas.populations)) if other != index)
    total = sp.Add(*(_of_population(gas, other, gas.populations[index], k, order) for other in others))
    return {1 - m: _coefficient(total, m - 1) for m in range(order + 2)}
