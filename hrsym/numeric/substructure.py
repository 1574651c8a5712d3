"""Densities in which the count's law is a Gaussian, or an Edgeworth series, integrated over z."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from hrsym.kernels.accuracy import tolerated_noise
from hrsym.kernels.arithmetic import Estimate
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.quadrature import integrate
from hrsym.kernels.types import Array, Expr
from hrsym.machine.threads import thread_map
from hrsym.model.landmarks import LEVELS
from hrsym.numeric import series
from hrsym.numeric.cumulants import chance_jets, count_spread, euler_root, spread_of, unit_cumulants
from hrsym.numeric.snapshot import Snapshot
from hrsym.numeric.steps import excess_error, steps_at
from hrsym.symbolic import expansions
from hrsym.symbolic.approximations import LEAST_VARIANCE, edgeworth_law

_UNDERFLOW_DEPTH = 745
_DOUBLINGS = 20  # about so many find how far the integrals reach
_ON_THE_WALL = 1e-9  # of a bell's width
_COMMON_LANDMARKS = 6  # about so many cut every integral
_CHUNK = 2**18  # values of a field at a time
_SPARE = 10  # times better than it need be: the errors of the panels add up
_NOISE = 300  # eps: to which an integral is found
_NARROW = 1e-4  # of its place: in floats, a narrower Gaussian is expanded
_BELL_REACH = 40  # widths, beyond which a Gaussian underflows
_SERIES_SAFETY = 30  # on the first term that is left out


def _reach(in_floats: Snapshot, positions: Array, root: Array, side: int, depth: float) -> Array:
    """The z beyond which the count that a rod at X would need lies so far out that floats would underflow."""
    at, going, step = np.array(root), np.arange(len(root)), float(in_floats.a)
    while going.size:
        at[going] = root[going] + side * (step := 2 * step)
        mean, _, variance = count_spread(in_floats, at[going])
        distance = abs((positions[going] - at[going]) / in_floats.a - mean) - 2
        going = going[distance < np.sqrt(2 * (depth + _UNDERFLOW_DEPTH) * (abs(variance) + float(LEAST_VARIANCE)))]
    return at


def _over_z(
    snapshot: Snapshot,
    integrand: Callable[[Array, Array], Estimate],
    positions: Array,
    root: Array,
    width: Array,
    gap: Array,
) -> Estimate:
    """∫ integrand(z, X) dz, leaving out a gap around the root."""
    arithmetic = snapshot.arithmetic
    each: Callable[..., Iterable[Estimate]] = map if arithmetic.digits else thread_map
    kinks, landmarks = snapshot.features.kinks, snapshot.features.landmarks
    common = np.r_[kinks, landmarks[:: max(1, len(landmarks) // _COMMON_LANDMARKS)]]
    around_root = root[:, None] + width[:, None] * LEVELS
    breakpoints = np.hstack([around_root, np.tile(arithmetic.array(common), (len(root), 1))])
    in_floats = snapshot.in_floats.for_only(_DOUBLINGS * len(root)), positions.astype(float), root.astype(float)
    lo, hi = (arithmetic.array(_reach(*in_floats, side, arithmetic.depth)) for side in (-1, 1))
    if snapshot.gas.in_box:
        lo, hi = (np.minimum(np.maximum(end, 0), snapshot.room) for end in (lo, hi))
        # A breakpoint that only rounding parts from the wall would cut off a sliver, where the fields are costly.
        is_on_wall = abs(breakpoints) < _ON_THE_WALL * np.minimum(width, snapshot.room)[:, None]
        breakpoints = np.where(is_on_wall, 0 * breakpoints, breakpoints)

    def on_panels(points: Array, owner: Array) -> Estimate:
        at, places = points.ravel(), np.repeat(positions[owner], points.shape[1])
        chunks = np.array_split(np.arange(at.size), 1 + at.size * snapshot.columns // _CHUNK)
        by_chunk = each(lambda chunk: integrand(at[chunk], places[chunk]), chunks)
        arrays = (np.concatenate(array).reshape(points.shape) for array in zip(*by_chunk))
        inside = abs(points - root[owner, None]) >= gap[owner, None]
        return Estimate(*(np.where(inside & arithmetic.finite(array), array, 0) for array in arrays))

    noise = _NOISE if arithmetic.digits else max(_NOISE, tolerated_noise() / _SPARE)
    return integrate(on_panels, lo, hi, breakpoints, replace(arithmetic, noise=noise))


def gaussian(snapshot: Snapshot, positions: Array, moment: int, chosen: tuple[int, ...]) -> Estimate:
    """The paper's form: the mean and variance of the whole G, with the observed rod left in.

    q(X) = ∫ dz f⁰(z)·exp(−(X − z − a·κ₁)²/(2a²κ₂)) / √(2πa²κ₂)
    """
    arithmetic, a = snapshot.arithmetic, snapshot.a
    root = euler_root(snapshot, positions)
    _, slope, variance = count_spread(snapshot, root)
    width = arithmetic.fn.sqrt(abs(variance)) * a / (slope * a + 1)
    # A Gaussian too narrow for the nodes' rounding is expanded in its variance instead.
    narrow = width < (abs(positions) + abs(root) + a) * (arithmetic.eps ** (1 / 6) if arithmetic.digits else _NARROW)
    narrow &= np.all(abs(root[:, None] - snapshot.features.kinks) > _BELL_REACH * width[:, None], axis=1) | (width == 0)

    def integrand(at: Array, places: Array) -> Estimate:
        everyone = steps_at(snapshot, at, moment, chosen)
        mean, _, variance = spread_of(snapshot, everyone, len(at))
        values = {expansions.distance: (places - at) / a - mean, expansions.variance: variance}
        bell = evaluate(expansions.edgeworth_terms(0)[0], values, arithmetic).value / a
        sources = [(source, steps.copies) for steps in everyone for source in steps.sources.values()]
        value = sum(source.value.sum(axis=1) * copies for source, copies in sources)
        error_scale = sum(abs(source.error_scale).sum(axis=1) * copies for source, copies in sources)
        return Estimate(value * bell, (error_scale + abs(value) * excess_error(everyone)) * bell)

    value, error_scale = _over_z(snapshot, integrand, positions, root, width, np.where(narrow, _BELL_REACH * width, 0))
    if narrow.any():
        order = 3 if snapshot.is_closed else 2  # each costs two more derivatives of the fields
        jets = series.local_jets(snapshot, root[narrow], order, moment, chosen)
        beyond = (symbol for j in range(1, order + 1) for symbol in (expansions.kappa(j + 2), expansions.weight(j)))
        dropped = dict.fromkeys(beyond, sp.S.Zero)
        for operator in expansions.large_n(order):
            kept = {m: c.xreplace(dropped) for m, c in operator.items()}
            jet = series.applied(snapshot, kept, jets, series.stretch_of(snapshot, jets))
            term = jet.value
            value[narrow], error_scale[narrow] = value[narrow] + term, error_scale[narrow] + abs(term) + jet.error
        last_share = abs(term) * arithmetic.fn.inverse(error_scale[narrow] + (error_scale[narrow] == 0))
        ratio = last_share ** (1 / order)  # of successive terms
        error_scale[narrow] += _SERIES_SAFETY * abs(term) * ratio / arithmetic.eps
    return Estimate(value, error_scale)


def edgeworth_density(distance: Array, kappas: list[Array], order: int, snapshot: Snapshot) -> Estimate:
    """The Edgeworth series of a count's law, given its cumulants from the second on."""
    names = [expansions.kappa(j) for j in range(2, len(kappas) + 2)]
    law = _edgeworth_law(order, *names)
    return evaluate(law, dict(zip(names, kappas)) | {expansions.distance: distance}, snapshot.arithmetic)


@cache
def _edgeworth_law(order: int, *kappas: Expr) -> Expr:
    return edgeworth_law(expansions.distance, list(kappas), order)


def edgeworth(snapshot: Snapshot, positions: Array, order: int, moment: int, chosen: tuple[int, ...]) -> Estimate:
    """Each observed point gets the cumulants of the others, to κ_{order+2}."""
    arithmetic, a = snapshot.arithmetic, snapshot.a
    positions = positions - arithmetic.number(snapshot.gas.offset)
    root = euler_root(snapshot, positions)
    _, slope, variance = count_spread(snapshot, root)
    width = arithmetic.fn.sqrt(abs(variance) + arithmetic.number(LEAST_VARIANCE)) * a / (slope * a + 1)

    def integrand(at: Array, places: Array) -> Estimate:
        everyone = steps_at(snapshot, at, moment, chosen)
        units = [
            [jet.value for jet in unit_cumulants(snapshot, steps.group, chance_jets(snapshot, steps, at, 1), order + 2)]
            for steps in everyone
        ]
        totals = [
            np.sum([u[j].sum(axis=1) * s.copies for u, s in zip(units, everyone)], axis=0)[:, None]
            for j in range(order + 2)
        ]
        value, error_scale = arithmetic.zeros(len(at)), arithmetic.zeros(len(at))
        for steps, own_cumulants in zip(everyone, units):
            mean, *others = totals if steps.group.kind == "poisson" else [t - u for t, u in zip(totals, own_cumulants)]
            for side, source in steps.sources.items():
                law = edgeworth_density(((places - at) / a)[:, None] - mean - side, others, order, snapshot)
                value += (law.value * source.value).sum(axis=1) * steps.copies / a
                each = abs(law.error_scale * source.value) + abs(law.value * source.error_scale)
                error_scale += each.sum(axis=1) * steps.copies / a
        return Estimate(value, error_scale + abs(value) * excess_error(everyone))

    return _over_z(snapshot, integrand, positions, root, width, 0 * width)
