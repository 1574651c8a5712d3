"""The law of the count n at given z: its chances, cumulants and rate function."""

import mpmath
import numpy as np
import sympy as sp

from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.evaluation import evaluate, kernel_of
from hrsym.kernels.roots import solve_increasing
from hrsym.kernels.types import Array
from hrsym.numeric import contour
from hrsym.numeric.counts import coefficients, pack
from hrsym.numeric.cumulants import group_form
from hrsym.numeric.estimates import concatenated
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.steps import Steps, excess_error, steps_at
from hrsym.symbolic.cumulants import minus, plus, point_cumulants, stay, theta, tilted

_CHUNK = 2**18  # values of a field at a time
_WIDEST_TILT, _WIDEST_PRECISE_TILT = 300, 1e9  # in floats, where exp θ must still be squared, and with digits


def _chances(steps: Steps, rows: Array = slice(None)) -> dict[object, Array]:
    return {minus: steps.minus[rows], stay: steps.stay[rows], plus: steps.plus[rows]}


def chances(snapshot: Snapshot, at: Array, rows: Array, n: Array) -> Estimate:
    """The chance of each n, at the z that its row names."""
    everyone, by_chunk = steps_at(snapshot, at), []
    for chunk in np.array_split(np.arange(len(n)), 1 + len(n) * snapshot.columns // _CHUNK):
        picked = [steps.rows(rows[chunk]) for steps in everyone]
        by_chunk.append(coefficients(picked, n[chunk], snapshot.arithmetic, plain=True)[:2])
    return concatenated(by_chunk)


def cumulant(snapshot: Snapshot, at: Array, order: int) -> Estimate:
    """κ = ∂_θ^order log G(exp θ) at θ = 0, which is a sum over the points."""
    value, error_scale = snapshot.arithmetic.zeros(len(at)), snapshot.arithmetic.zeros(len(at))
    for steps in (everyone := steps_at(snapshot, at)):
        form = point_cumulants(steps.group.kind == "poisson", tuple(steps.group.sides), order)[-1]
        each = evaluate(group_form(form, steps.group), _chances(steps), snapshot.arithmetic)
        value = value + each.value.sum(axis=1) * steps.copies
        error_scale = error_scale + abs(each.error_scale).sum(axis=1) * steps.copies
    return Estimate(value, error_scale * (1 + excess_error(everyone) / 2))


def support(snapshot: Snapshot, at: Array) -> tuple[Array, Array]:
    """The least and greatest count that has any chance, at each z."""
    packed = pack(steps_at(snapshot, at), len(at), snapshot.arithmetic)
    rows = zip(packed.chance_above, packed.chance_below, packed.crowds)
    ends = np.array([contour.support(*row, packed.copies) for row in rows]) + packed.shift
    return ends[:, 0], ends[:, 1]


def rate(snapshot: Snapshot, at: Array, n: Array) -> Estimate:
    """sup_θ (θn − log G(exp θ)). At an end of the support it is −log of that end's chance, and ∞ beyond."""
    arithmetic, (lo, hi) = snapshot.arithmetic, support(snapshot, at)
    value, error_scale = arithmetic.zeros((2, len(n)))
    value[(n < lo) | (n > hi)] = np.inf
    if (inside := (n > lo) & (n < hi)).any():
        value[inside], error_scale[inside] = _transform(snapshot, at[inside], n[inside])
    if (ends := (n == lo) | (n == hi)).any():
        chance = chances(snapshot, at, np.flatnonzero(ends), n[ends].astype(np.int64))
        value[ends] = -arithmetic.fn.log(chance.value)
        error_scale[ends] = value[ends] + abs(chance.error_scale) * arithmetic.fn.inverse(chance.value)
    return Estimate(value, error_scale)


def _transform(snapshot: Snapshot, at: Array, n: Array) -> Estimate:
    arithmetic, everyone = snapshot.arithmetic, steps_at(snapshot, at)

    def log_g(tilt: Array, rows: Array) -> list[Array]:
        totals = [arithmetic.zeros(len(rows))] * 3
        for steps in everyone:
            kernel = kernel_of(*tilted(steps.group.kind == "poisson"))
            derivatives = kernel(_chances(steps, rows) | {theta: tilt[:, None]}, arithmetic)
            totals = [total + each.value.sum(axis=1) * steps.copies for total, each in zip(totals, derivatives)]
        return totals

    def residual(tilt: Array, rows: Array) -> tuple[Array, Array]:
        _, mean, variance = log_g(tilt, rows)
        return mean - n[rows], variance

    widest = _WIDEST_PRECISE_TILT if arithmetic.digits else _WIDEST_TILT
    tilt = solve_increasing(residual, arithmetic.zeros(len(n)), -widest, widest, arithmetic, enough=arithmetic.eps**0.6)
    value = tilt * n - log_g(tilt, np.arange(len(n)))[0]
    rounding = (abs(tilt * n) + abs(value) + 1) * (1 + excess_error(everyone))
    error_scale = np.where(abs(tilt) < widest - 1, rounding, np.inf)
    return Estimate(value, error_scale)


def log_generating(snapshot: Snapshot, at: Array, tilts: Array) -> Array:
    """log G at one z, for complex θ."""
    precise = ("exp", "log") if snapshot.arithmetic.digits else ()
    names = {name: np.frompyfunc(getattr(mpmath, name), 1, 1) for name in precise}
    total = 0 * tilts
    for steps in steps_at(snapshot, at):
        log_factor = sp.lambdify([minus, stay, plus, theta], tilted(steps.group.kind == "poisson")[0], [names, "numpy"])
        total = total + log_factor(*_chances(steps).values(), tilts[:, None]).sum(axis=1) * steps.copies
    return total
