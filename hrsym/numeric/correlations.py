"""The long-range correlation at large N, from the counts' covariances at two Euler roots."""

from itertools import product

import numpy as np

from hrsym.errors import ModelError
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array
from hrsym.numeric import series
from hrsym.numeric.cumulants import euler_root, local_series
from hrsym.numeric.snapshot import Snapshot, field_error
from hrsym.symbolic import correlations, expansions
from hrsym.symbolic.fields import Quantity
from hrsym.symbolic.groups import ABOVE, BELOW, Group
from hrsym.symbols import a


def _crossed(snapshot: Snapshot, group: Group, side: int, moment: int, at: Array) -> Array:
    """The weight that has crossed z from one side of the anchor, and its slope. Axes: derivative, z, point."""
    if side not in group.sides:
        return snapshot.ar.zeros((2, 1, 1))
    wanted = [Quantity("below" if side == ABOVE else "above", moment), Quantity("source", moment)]
    weight, source = snapshot.fields(group, side, wanted, at)
    return np.array([weight.value, source.value if side == ABOVE else -source.value])


def long_range(snapshot: Snapshot, left: Array, right: Array, moments: tuple[int, int]) -> Estimate:
    """For left ≤ right."""
    if snapshot.gas.in_box and any(moments):
        raise ModelError(f"moments = {moments} at large N are derived on the line only: use method='exact' in a box")
    roots, values = [euler_root(snapshot, positions) for positions in (left, right)], {a: snapshot.a}
    for root, moment, local in zip(roots, moments, (correlations.LEFT, correlations.RIGHT)):
        (mean,), (source,) = local_series(snapshot, root, 1, 3, moment, snapshot.gas.select(None))
        stretch = series.stretch_of(snapshot, {expansions.kappa(1): mean})
        values |= dict(zip(local, (*(source / stretch).terms, stretch.value)))
    for weighted in product((True, False), repeat=2):
        powers = [moment * flag for moment, flag in zip(moments, weighted)]
        table = snapshot.ar.zeros((2, 2, len(left)))
        for group in snapshot.groups:
            # A point steps at both z only if it has crossed the farther one.
            part = snapshot.ar.zeros((2, 2, len(left), len(group.members) or 1))
            part[:, 0] += _crossed(snapshot, group, ABOVE, sum(powers), roots[0])
            part[0, :] += _crossed(snapshot, group, BELOW, sum(powers), roots[1])
            if group.kind != "poisson":
                one, other = (
                    _crossed(snapshot, group, ABOVE, power, root) - _crossed(snapshot, group, BELOW, power, root)
                    for power, root in zip(powers, roots)
                )
                part -= one[:, None] * other[None, :]
            table += part.sum(axis=-1) * group.copies
        for derivatives in product((0, 1), repeat=2):
            values[correlations.count_covariance(weighted, derivatives)] = table[derivatives]
    numerator, denominator = correlations.long_range().as_numer_denom()
    scale = evaluate(denominator, values, snapshot.ar).value
    value, size = evaluate(numerator, values, snapshot.ar)
    error = sum(field_error(snapshot.steps(root, 0, snapshot.gas.select(None))) for root in roots)
    return Estimate(value / scale, (abs(size) + abs(value) * error) / scale)
