"""Cumulants of the count and moments of the observed weight, as jets in z, and the Euler root."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array, Expr
from hrsym.numeric.images import images_of
from hrsym.numeric.jets import Jet, polynomial
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.steps import PLAIN_ERROR, Steps, excess_error, steps_at
from hrsym.symbolic.cumulants import euler_map, minus, plus, point_cumulants, point_weights, stay, with_stay
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE, BELOW, Group

_CHART_FROM = 500  # positions, from which one chart of the Euler map is cheaper than Newton's first steps


class Spread(NamedTuple):
    """Of the count at z."""

    mean: Array  # κ₁
    slope: Array  # ∂κ₁/∂z, which is the density of the points
    variance: Array  # κ₂


def group_form(expr: Expr, group: Group) -> Expr:
    return expr if group.kind == "poisson" else with_stay(expr, tuple(group.sides))


def source_jet(snapshot: Snapshot, group: Group, side: int, moment: int, at: Array, length: int) -> Jet:
    wanted = [Quantity("source", moment, derivative) for derivative in range(length)]
    return Jet.of_derivatives(snapshot.fields(group, side, wanted, at))


def chance_jets(snapshot: Snapshot, steps: Steps, at: Array, length: int) -> dict[Expr, Jet]:
    """A group's three chances. As z passes a point, it moves from the lower step of its side to the higher."""
    passed = dict.fromkeys((BELOW, ABOVE), Jet([0 * steps.plus] * length))
    for side in steps.group.sides if length > 1 else ():
        passed[side] = source_jet(snapshot, steps.group, side, 0, at, length - 1).primitive()
    return {
        minus: passed[BELOW].scaled(-1, steps.minus),
        stay: passed[BELOW] + passed[ABOVE].scaled(-1, steps.stay),
        plus: passed[ABOVE].scaled(1, steps.plus),
    }


def unit_cumulants(snapshot: Snapshot, group: Group, chances: dict[Expr, Jet], order: int) -> list[Jet]:
    """What one of the group's points adds to each cumulant. Axes: z, quenched point."""
    forms = point_cumulants(group.kind == "poisson", tuple(group.sides), order)
    return [polynomial(group_form(form, group), chances, snapshot.arithmetic) for form in forms]


def local_series(
    snapshot: Snapshot,
    at: Array,
    order: int,
    length: int,
    moment: int = 0,
    chosen: Sequence[int] = (),
    shift: Expr = sp.S.Zero,
) -> tuple[list[Jet], list[Jet]]:
    """κ₁ ... κ_order as jets of this length, and W₀ ... W_{order−1} of the chosen populations, one shorter."""
    nothing = Jet([snapshot.arithmetic.zeros(len(at))] * length)
    kappas, weights = [nothing] * order, [nothing] * order
    for steps in steps_at(snapshot, at):
        group, chances = steps.group, chance_jets(snapshot, steps, at, length)
        for j, unit in enumerate(unit_cumulants(snapshot, group, chances, order)):
            kappas[j] += unit.summed().scaled(steps.copies)
        for side in group.sides if group.index in chosen else ():
            source = source_jet(snapshot, group, side, moment, at, max(1, length - 1))
            forms = point_weights(group.kind == "poisson", tuple(group.sides), side, shift, order - 1)
            for j, form in enumerate(forms):
                unit = source * polynomial(group_form(form, group), chances, snapshot.arithmetic)
                weights[j] += unit.summed().scaled(steps.copies)
    return kappas, weights


def count_spread(snapshot: Snapshot, at: Array) -> Spread:
    """At each z."""
    if snapshot.gas.on_ring:
        return _spread_of_windings(snapshot, at)
    return spread_of(snapshot, steps_at(snapshot, at, 0, snapshot.gas.select(None)), len(at))


def _spread_of_windings(snapshot: Snapshot, at: Array) -> Spread:
    images, (mean, slope, variance) = images_of(snapshot, at), snapshot.arithmetic.zeros((3, len(at)))
    middle = images.steps[:, images.middle]
    steps = (images.steps[:, 1:] - middle[:, None])[..., None]
    for group in snapshot.groups:
        fields = snapshot.fields(group, ABOVE, [Quantity("below"), Quantity("source")], images.at.ravel())
        below, source = (field.value.reshape(*images.at.shape, field.value.shape[1]) for field in fields)
        chances = -np.diff(below, axis=1)
        mean_step = (chances * steps).sum(axis=1)
        mean += (mean_step + middle[:, None]).sum(axis=1) * group.copies
        slope += source.sum(axis=(1, 2)) * group.copies
        variance += ((steps - mean_step[:, None]) ** 2 * chances).sum(axis=(1, 2)) * group.copies
    return Spread(mean, slope, variance)


def mean_error(snapshot: Snapshot, at: Array) -> Array:
    """Of the count's mean, beyond plain rounding and in eps."""
    if not snapshot.gas.on_ring:
        everyone = steps_at(snapshot, at, 0, snapshot.gas.select(None))
        return 2 * excess_error(everyone) * spread_of(snapshot, everyone, len(at)).variance
    images, total = images_of(snapshot, at).at, snapshot.arithmetic.zeros(len(at))
    for group in snapshot.groups:
        ((value, error_scale),) = snapshot.fields(group, ABOVE, [Quantity("below")], images.ravel())
        total += np.maximum(abs(error_scale) - PLAIN_ERROR * value, 0).reshape(len(at), -1).sum(axis=1) * group.copies
    return total


def spread_of(snapshot: Snapshot, everyone: list[Steps], rows: int) -> Spread:
    mean, slope, variance = (snapshot.arithmetic.zeros(rows) for _ in range(3))
    for steps in everyone:
        chances = {minus: Jet([steps.minus]), stay: Jet([steps.stay]), plus: Jet([steps.plus])}
        first, second = (
            unit.summed().value * steps.copies for unit in unit_cumulants(snapshot, steps.group, chances, 2)
        )
        density = sum(source.value.sum(axis=1) for source in steps.sources.values()) * steps.copies
        mean, slope, variance = mean + first, slope + density, variance + second
    return Spread(mean, slope, variance)


def euler_position(snapshot: Snapshot, at: Array) -> Array:
    """The X = z + a κ₁(z) of these z."""
    return euler_map(at, count_spread(snapshot, at).mean, snapshot.a) if at.size else at


def _first_guess(snapshot: Snapshot, positions: Array) -> Array:
    """The z nearest to the middle of the points that the count allows. So no field is resolved where no root lies."""
    least, most = snapshot.count_range
    if np.isinf(most - least) or snapshot.is_closed:
        return positions
    middle = snapshot.arithmetic.array([np.median(snapshot.features.landmarks)])
    return np.minimum(np.maximum(middle, positions - most * snapshot.a), positions - least * snapshot.a)


def euler_root(snapshot: Snapshot, positions: Array, enough: float = 0) -> Array:
    """The z with z + a κ₁(z) = X."""

    def residual(at: Array, which: Array) -> tuple[Array, Array]:
        mean, slope, _ = count_spread(snapshot, at)
        return euler_map(at - positions[which], mean, snapshot.a), slope * snapshot.a + 1

    if not snapshot.a:
        return positions
    # κ₁ rises, so any guess and its first correction bracket the root.
    is_costly = bool(snapshot.arithmetic.digits) and not snapshot.is_closed
    if is_costly:  # from the root in floats, two steps give the digits
        with snapshot.in_floats.arithmetic.working():
            guess = snapshot.arithmetic.array(euler_root(snapshot.in_floats, positions.astype(float)))
    else:
        guess = _first_guess(snapshot, positions)
    other = positions - count_spread(snapshot, guess).mean * snapshot.a
    room = abs(other - guess) / 1000 + (abs(positions) + abs(guess)) * 4 * snapshot.arithmetic.eps  # for rounding
    lo, hi = np.minimum(guess, other) - room, np.maximum(guess, other) + room
    start = guess if is_costly else (lo + hi) / 2
    if len(positions) >= _CHART_FROM and snapshot.is_closed and not snapshot.arithmetic.digits:
        chart = np.linspace(lo.min(), hi.max(), _CHART_FROM)
        start = np.fmin(np.fmax(np.interp(positions, euler_position(snapshot, chart), chart), lo), hi)
    return solve_increasing(residual, start, lo, hi, snapshot.arithmetic, enough)
