"""Theory for simulated cumulants, and for simulated pairs, with z-scores."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
import xarray as xr

from hrsym.api.observables import in_numbers
from hrsym.api.routes import Route, with_points
from hrsym.errors import ModelError
from hrsym.io.records import observables_from_json
from hrsym.io.results import CUMULANT_AXES, CUMULANT_NAMES, with_axes
from hrsym.kernels.arithmetic import FLOAT, Arithmetic, Estimate
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.evaluation import constant
from hrsym.machine.progress import progress
from hrsym.model.gas import Gas
from hrsym.model.landmarks import bulk, inner_places
from hrsym.model.observables import Below, Combination, Position
from hrsym.model.pieces import u
from hrsym.model.populations import Population
from hrsym.numeric.probes.ranks import rod_at
from hrsym.numeric.snapshot import snapshot_of
from hrsym.symbolic.groups import groups, velocity_paths
from hrsym.symbolic.readings import polynomial_of

Scores = tuple[xr.DataArray, xr.DataArray, xr.DataArray, xr.DataArray]  # theory, simulated, error and z
_COARSE = Arithmetic(thorough=False, noise=1e9)  # some eight digits, far more than a simulation has
_THEORY_ERROR, _ROUNDING = 1e-9, 1e-12  # relative: the least that is allowed to a theory, and to a simulated sum
_FAST = 3  # times a typical speed


def _theory(gas: Gas, requests: Sequence[Sequence[Combination]], order: int | None) -> Estimate:
    """Values, and bounds on their errors."""
    with _COARSE.working(), progress("hrsym"):
        value, error_scale = Route(order).values(gas, requests, _COARSE)
    return Estimate(value, abs(error_scale) * _COARSE.eps + _THEORY_ERROR * abs(value))


def _power(arguments: Sequence[Combination]) -> int:
    """Of a velocity, in the product of the observables."""
    return int(sum(max((observable.moment for observable, _ in argument.terms), default=0) for argument in arguments))


def _has_error_bar(gas: Gas, arguments: Sequence[Combination]) -> bool:
    """The product of the observables must have a variance."""
    power = _power(arguments)
    rods = {
        observable for argument in arguments for observable, _ in argument.terms if isinstance(observable, Position)
    }
    with suppress(ModelError), _COARSE.working():
        for rod in rods:
            rod_at(snapshot_of(with_points(gas), rod.time, gas.anchor, _COARSE), int(rod.place)).cuts(
                2 * len(arguments)
            )
        return not power or all(population.velocity.has_moment(2 * power) for population in gas.populations)
    return False


def _has_theory(gas: Gas, arguments: Sequence[Combination]) -> bool:
    with suppress(ModelError):
        for _, term in Route().plan(gas, arguments)[1]:
            polynomial_of(term)
        return True
    return False


def cumulant_scores(gas: Gas, run: xr.Dataset, order: int | None) -> Scores:
    """Of each distinct cumulant that has a theory and an error bar."""
    known = {str(one): one for one in observables_from_json(run.attrs["observables"])}
    run = run.expand_dims([axis for axis in CUMULANT_AXES if axis in run.coords and axis not in run.dims])
    gas, centred = in_numbers(gas, list(known.values()))
    combinations, samples = dict(zip(known, centred)), int(run.attrs["samples"])
    groups(with_points(gas), gas.anchor)  # these two refuse a gas without a theory, which is no matter of tails
    if any(one.time for combination in centred for one, _ in combination.terms):
        gas.require_free_flight()
    entries: dict[tuple[str, ...], Any] = {}
    for k, name in enumerate(CUMULANT_NAMES, 1):
        axes = CUMULANT_AXES[:k]
        for index in product(*(range(run.sizes[axis]) for axis in axes)) if name in run else ():
            labels = tuple(sorted((str(run[axis].values[i]) for axis, i in zip(axes, index)), key=list(known).index))
            entries.setdefault(labels, (name, dict(zip(axes, index))))
    requests = {labels: [combinations[label] for label in labels] for labels in entries}
    requests = {
        k: arguments
        for k, arguments in requests.items()
        if (order is not None or _has_theory(gas, arguments)) and _has_error_bar(gas, arguments)
    }
    if not requests:
        raise ModelError(
            "none of these cumulants has an error bar, since their laws' tails are too heavy: use Truncated"
        )
    theory, theory_error = _theory(gas, list(requests.values()), order)
    seen, error = (np.array([run[entries[k][0] + end][entries[k][1]].item() for k in requests]) for end in ("", "_err"))
    # An event that no sample has shown moves an observable by about one rod, or by as much as any that was seen.
    largest = dict(zip(run[CUMULANT_AXES[0]].values.tolist(), run["largest_deviation"].values))

    def step(label: str, power: int) -> float:
        one_rod = sum(abs(float(c)) * _step(gas, observable, power) for observable, c in combinations[label].terms)
        return float(max(one_rod, largest.get(label, 0)))

    one_event = np.array(
        [math.prod(step(label, _power(arguments)) for label in labels) for labels, arguments in requests.items()]
    )
    gap = seen - theory
    rounding = _ROUNDING * (one_event + abs(seen))
    z = gap / np.hypot.reduce(
        [error, np.sqrt(one_event / samples) * np.sqrt(abs(gap)), theory_error + rounding + 1e-300]
    )
    coords = {"cumulant": ["; ".join(labels) for labels in requests], "order": ("cumulant", list(map(len, requests)))}
    return tuple(xr.DataArray(column, coords, "cumulant") for column in (theory, seen, error, z))  # type: ignore[return-value]


def _step(gas: Gas, observable: sp.Expr, power: int) -> float:
    """By how much one rod moves an observable, in a product that has this power of the velocity."""
    if isinstance(observable, Position):
        return float(gas.a)
    if not observable.moment:
        return 1.0
    speeds = [_rare_speed(population, power) for population in gas.populations]
    if gas.has_legs and observable.time:  # the flight may speed a point up
        points = with_points(gas)
        paths = (
            path for group in groups(points, gas.anchor) for path in velocity_paths(points, group, observable.time)
        )
        speeds += [_FAST * abs(bulk(path.motion)).max() for path in paths if path.is_plain and path.motion.is_numeric]
    return float(max(speeds) ** observable.moment)


@lru_cache(maxsize=64)
def _rare_speed(population: Population, power: int) -> float:
    """That of a rod which no sample has shown. The variance of a high power comes from far beyond the bulk."""
    if population.velocities:
        return float(_FAST * abs(population.velocity_array).max())
    start = population.points[0] if population.points else as_typed(inner_places(population.starts[0])[0])
    pieces = [piece.at_start(start) for piece in population.velocity.pieces]
    high, low = (
        constant(sp.Add(*(piece.integral(u**k) for piece in pieces)), FLOAT) for k in (2 * power, 2 * power - 2)
    )
    return float(max(_FAST * max(abs(bulk(piece)).max() for piece in pieces), math.sqrt(high / low) if low else 0))


def pair_scores(gas: Gas, run: xr.Dataset, order: int | None) -> Scores:
    """A bin holds a difference of two `Below`. Pairs of distinct rods are a product of two such, less a rod's own."""
    axes, (first, second), samples = ["t", "X", "Y"], run["moments"].values.tolist(), int(run.attrs["samples"])
    run = with_axes(run.drop_vars("moments"), axes)
    if not all(population.velocity.has_moment(2 * (first + second)) for population in gas.populations):
        raise ModelError(
            f"the moments {first, second} have no error bar, since the velocities' tails are heavy: use Truncated"
        )
    bins = [list(zip(*(np.atleast_1d(run[f"{axis}_{end}"]).tolist() for end in ("lo", "hi")))) for axis in "XY"]
    values_and_errors = np.empty((2, 2, *(run.sizes[axis] for axis in axes)))
    for k, time in enumerate(run["t"].values.tolist()):
        charges = {
            (ends, moment): Below(ends[1], time, moment) - Below(ends[0], time, moment)
            for side, moments in zip(bins, ((first, first + second), (second,)))
            for ends, moment in product(side, moments)
        }
        centred, combinations = in_numbers(gas, list(charges.values()))
        combination_of = dict(zip(charges, combinations))
        pairs = [[combination_of[one, first], combination_of[other, second]] for one, other in product(*bins)]
        value, theory_error = _theory(centred, [*pairs, *([one] for one in combinations)], order)
        means = dict(zip(charges, value[len(pairs) :]))
        apart = [
            means[one, first] * means[other, second] - (one == other) * means[one, first + second]
            for one, other in product(*bins)
        ]
        theory_error = (
            theory_error[: len(pairs)]
            + 10 * _THEORY_ERROR * abs(np.array(apart))
            + theory_error[len(pairs) :].max() * (1 + 2 * abs(value).max())
        )
        values_and_errors[:, :, k] = np.reshape(
            [[value[: len(pairs)] + apart, value[: len(pairs)]], [theory_error, theory_error]],
            values_and_errors[:, :, k].shape,
        )
    areas = np.outer(*(np.diff(side)[:, 0] for side in bins))
    seen, error = (
        xr.concat(
            [run[name + end].transpose(*axes) for name in ("pair", "covariance")],
            xr.DataArray(["pair", "covariance"], dims="quantity"),
        )
        for end in ("", "_err")
    )
    theory, theory_error = values_and_errors / areas
    gap, one_pair = (
        seen.values - theory,
        2 * math.prod(_step(gas, Below(0, 0, moment), first + second) for moment in (first, second)) / areas,
    )
    z = gap / np.sqrt(error.values**2 + one_pair * abs(gap) / samples + theory_error**2 + 1e-300)
    return seen.copy(data=theory), seen, error, seen.copy(data=z)
