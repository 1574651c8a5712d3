"""Joint cumulants of any observables."""

import math
from collections.abc import Iterable
from itertools import combinations_with_replacement, permutations
from typing import Any, Unpack

import numpy as np
import sympy as sp
import xarray as xr

from hrsym.errors import ModelError
from hrsym.io.records import to_json
from hrsym.io.results import CUMULANT_AXES, CUMULANT_NAMES
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array, Expr
from hrsym.limits import within
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.observables import Below, Observable, Position, combination
from hrsym.model.values import unknowns, whole
from hrsym.simulation import cutoff
from hrsym.simulation.initial import Source, source
from hrsym.simulation.results import result
from hrsym.simulation.rods import rods_in_time
from hrsym.simulation.runner import Job, Options, Tally, checked_request, drawing_of, run
from hrsym.simulation.statistics import GROUPS, cumulants_and_errors, grouped_products
from hrsym.simulation.streams import Stream

KIND, PLACE, TIME = range(3)  # the first columns of the table, which has a `_row` for each observable
BELOW, POSITION, VELOCITY = range(3)  # the kinds
_PILOT_SAMPLES, _PILOT_BLOCK = 64, 2**31 - 1  # of a block that no run reaches
_PILOT_MARGIN = 6  # times the range that the pilot saw, on either side
_MOST_PILOTS, _MOST_SEARCHES = 60, 40  # in all, and until a rod that is still missing is taken not to exist


def _row(gas: Gas, observable: Observable, times: list[float]) -> list[float]:
    """Its kind, its place, the index of its time, its moment, and its population or −1."""
    kind = BELOW if isinstance(observable, Below) else POSITION if isinstance(observable, Position) else VELOCITY
    species = gas.select(observable.species)[0] if observable.species else -1
    return [kind, float(observable.place), times.index(float(observable.time)), observable.moment, species]


def _sampled(source: Source, stream: Stream, samples: int, times: Array, table: Array) -> tuple[Array, Array]:
    """Each row's value in each sample, and the position of its rod. A rod that is missing gives NaN."""
    done, (values, places) = 0, np.full((2, len(table), samples), np.nan)
    for batch in source.batches(stream, samples):
        owner = batch.owner
        for k, rods in rods_in_time(source, stream, batch, times):
            for row in np.flatnonzero(table[:, TIME] == k):
                kind, place, _, moment, species = table[row]
                if kind != BELOW:
                    tags, positions = rods.of_rank(int(place))
                    places[row, done + owner[tags]] = positions
                    values[row, done + owner[tags]] = positions if kind == POSITION else rods.velocities[tags]
                    continue
                points = slice(None) if species < 0 else slice(*batch.bounds[int(species), [0, -1]])
                steps = rods.steps_below(source.lowered(np.array([place])))[points]
                weights = steps * rods.velocities[points] ** int(moment) if moment else steps
                values[row, done : done + batch.samples] = np.bincount(owner[points], weights, batch.samples)
        done += batch.samples
    return values, places


def _measured_block(
    source: Source,
    stream: Stream,
    samples: int,
    times: Array,
    table: Array,
    matrix: Array,
    centres: Array,
    order: int,
    safe: Array,
) -> Tally:
    values, places = _sampled(source, stream, samples, times, table)
    _require_rods(table, values)
    if np.any((places < safe[0]) | (places > safe[1])):
        raise ModelError(
            "a rod has strayed beyond the stretch of the endless gas that is simulated: truncate the velocities, or "
            "count with Below"
        )
    deviations = np.einsum("ij,jk->ik", matrix, values) - centres[:, None]  # not BLAS, whose sums depend on its threads
    sums = grouped_products(deviations, order, int(stream.generator.integers(GROUPS)))
    return {"sums": sums, "max_deviation": abs(deviations).max(axis=1)}


def _require_rods(table: Array, values: Array) -> None:
    for rank in table[np.isnan(values).any(axis=1), PLACE][:1]:
        raise ModelError(
            f"rod {rank:.0f} does not exist in every sample: choose a rod that is certain, or count with Below"
        )


def _window(gas: Gas, table: Array, times: Array, samples: int, drawing: int) -> tuple[cutoff.Window, Array, Array]:
    """The starts to simulate, the positions that they are good for, and a few samples, which show where rods are."""
    places, is_rod = table[table[:, KIND] == BELOW, PLACE], table[:, KIND] != BELOW
    if is_rod.any():
        places = np.r_[places, [float(gas.anchor)] if gas.anchor.is_finite else [0.0]]
    lo, hi = places.min(initial=np.inf), places.max(initial=-np.inf)
    for attempt in range(_MOST_PILOTS):
        window = cutoff.window(gas, lo, hi, times.max(), samples, of_rods=True, drawing=drawing)
        values, rods = _sampled(source(gas, window), Stream(0, _PILOT_BLOCK), _PILOT_SAMPLES, times, table)
        if gas.in_box or not is_rod.any() or (window.lo, window.hi) == (-np.inf, np.inf):
            lo, hi = -np.inf, np.inf
            break
        missing = np.isnan(rods).any(axis=1) & is_rod
        if missing.any():
            step = min(window.hi - lo, hi - window.lo) / 2
            ranks = table[missing, PLACE]
            wanted = lo - step * (ranks < 1).any(), hi + step * (ranks > 0).any()
            can_grow = (wanted[0] < lo and window.lo != -np.inf) or (wanted[1] > hi and window.hi != np.inf)
            if not can_grow or attempt > _MOST_SEARCHES:
                break
        else:
            least, most = rods[is_rod].min(axis=1), rods[is_rod].max(axis=1)
            margin = _PILOT_MARGIN * (most - least) + float(gas.a)
            if lo <= (least - margin / 2).min() and hi >= (most + margin / 2).max():
                break
            wanted = min(lo, (least - margin).min()), max(hi, (most + margin).max())
        lo, hi = wanted
    _require_rods(table, values)
    return window, np.array([lo, hi]), values


def _checked(gas: Gas, observables: Any) -> list[sp.Expr]:
    given = [observables] if isinstance(observables, sp.Basic) or not np.iterable(observables) else list(observables)
    for observable in given:
        if unknowns(combination(gas, observable).expr):
            raise ModelError(f"a simulation needs numbers, but {observable} holds symbols: give them values")
    if not given or len(set(map(as_typed, given))) < len(given):
        raise ModelError(f"observables = {given!s:.80} is not a list of distinct observables: give each once")
    return list(map(as_typed, given))


@in_turn
def measure(
    gas: Gas, observables: Expr | Iterable[Expr], *, samples: int, seed: int, order: int = 4, **options: Unpack[Options]
) -> xr.Dataset:
    r"""Simulate the joint cumulants $\kappa(A, B, \dots)$ of observables, with standard errors.

    Args:
        gas: A gas of numbers.
        observables: A list of linear combinations of `Below`, `Position` and `Velocity`.
        samples: The number of configurations.
        seed: Fixes the result, for any number of threads or workers.
        order: That of the highest cumulant, from 1 to 4.
        **options: `checkpoint`, `checkpoint_seconds`, `executor` and `progress`, for long runs. None changes the
            result.

    Returns:
        A dataset with `mean`, `covariance`, `third` and `fourth`, each with its `_err`. Their axes `A`, `B`, `C` and
        `D` each list the observables.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(5, hr.Normal(0, 2), hr.Maxwell(1.5)), a=0.7)
        >>> run = hr.measure(gas, [hr.Below(1, 1), hr.Below(2.5, 3)], samples=10**5, seed=1)
        >>> print(f"{run.covariance[0, 1].item():.1f}", hr.compare(gas, run).verdict)
        0.4 pass
    """
    _, samples, seed = checked_request(gas, 0, samples, seed)
    gas.require_finite_counts(gas.anchor)
    given, order = _checked(gas, observables), whole(order, "order", 1)
    if order > len(CUMULANT_NAMES):
        raise ModelError(f"order = {order} is past the fourth cumulant, the last that is measured: give 1 to 4")
    products = math.comb(len(given) + order, order)
    within("measured cumulants", products, "give a lower order=, or fewer observables")
    combinations = [combination(gas, observable) for observable in given]
    atoms = list(dict.fromkeys(atom for linear in combinations for atom, _ in linear.terms))
    if not atoms:
        raise ModelError(f"{given!s:.80} is constant, and leaves nothing to measure: give Below, Position or Velocity")
    times = sorted({float(atom.time) for atom in atoms})
    table = np.array([_row(gas, atom, times) for atom in atoms])
    matrix = np.array([[float(dict(linear.terms).get(atom, 0)) for atom in atoms] for linear in combinations])
    window, safe, pilot = _window(gas, table, np.array(times), samples, drawing_of(options))
    centres = np.median(np.einsum("ij,jk->ik", matrix, pilot), axis=1)
    settings = table, matrix, centres, order, safe
    job = Job(_measured_block, gas, window, np.array(times), settings, samples, seed, tally_size=8 * products)
    tally = run(job, **options)
    estimates = cumulants_and_errors(tally["sums"], len(given), order)
    variables: dict[str, tuple[Any, Array]] = {}
    for k, name in enumerate(CUMULANT_NAMES[:order], 1):
        with_errors: Array = np.empty((2, *[len(given)] * k))
        for index in combinations_with_replacement(range(len(given)), k):
            for arranged in set(permutations(index)):
                with_errors[:, *arranged] = estimates[index]
        values, errors = with_errors
        values += centres + [float(linear.constant) for linear in combinations] if k == 1 else 0
        variables |= {name: (CUMULANT_AXES[:k], values), f"{name}_err": (CUMULANT_AXES[:k], errors)}
    variables["largest_deviation"] = CUMULANT_AXES[:1], tally["max_deviation"]
    coords = {axis: list(map(str, given)) for axis in CUMULANT_AXES[:order]}
    return result(job, tally, "cumulants", variables, coords).assign_attrs(observables=to_json(tuple(given)))
