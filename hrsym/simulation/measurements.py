"""Joint cumulants of any observables."""

import math
from itertools import combinations_with_replacement, permutations
from typing import Any, Unpack

import numpy as np
import sympy as sp
import xarray as xr

from hrsym.errors import ModelError
from hrsym.io.records import to_json
from hrsym.io.results import CUMULANT_AXES, CUMULANT_NAMES
from hrsym.kernels.decimals import as_typed
from hrsym.kernels.types import Array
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

BELOW, POSITION, VELOCITY = range(3)
_PILOT_SAMPLES, _PILOT_BLOCK = 64, 2**31 - 1  # of a block that no run reaches
_PILOT_MARGIN = 6  # times the range that the pilot saw, on either side


def _row(gas: Gas, one: Observable, times: list[float]) -> list[float]:
    """Its kind, its place, the index of its time, its moment, and its population or −1."""
    kind = BELOW if isinstance(one, Below) else POSITION if isinstance(one, Position) else VELOCITY
    species = gas.select(one.species)[0] if one.species else -1
    return [kind, float(one.place), times.index(float(one.time)), one.moment, species]


def _sampled(source: Source, stream: Stream, samples: int, times: Array, table: Array) -> tuple[Array, Array]:
    """Each row's value in each sample, and the position of its rod. A rod that is missing gives NaN."""
    done, (values, places) = 0, np.full((2, len(table), samples), np.nan)
    for batch in source.batches(stream, samples):
        owner = batch.owner
        for k, rods in rods_in_time(source, stream, batch, times):
            for row in np.flatnonzero(table[:, 2] == k):
                kind, place, _, moment, species = table[row]
                if kind != BELOW:
                    tags, positions = rods.of_rank(int(place))
                    places[row, done + owner[tags]] = positions
                    values[row, done + owner[tags]] = positions if kind == POSITION else rods.velocities[tags]
                    continue
                own = slice(None) if species < 0 else slice(*batch.bounds[int(species), [0, -1]])
                steps = rods.steps_below(source.lowered(np.array([place])))[own]
                weights = steps * rods.velocities[own] ** int(moment) if moment else steps
                values[row, done : done + batch.samples] = np.bincount(owner[own], weights, batch.samples)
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
    for rank in table[np.isnan(values).any(axis=1), 1][:1]:
        raise ModelError(
            f"rod {rank:.0f} does not exist in every sample: choose a rod that is certain, or count with Below"
        )


def _window(gas: Gas, table: Array, times: Array, samples: int, drawing: int) -> tuple[cutoff.Window, Array, Array]:
    """The starts to simulate, the positions that they are good for, and a few samples, which show where rods are."""
    places, is_rod = table[table[:, 0] == BELOW, 1], table[:, 0] != BELOW
    if is_rod.any():
        places = np.r_[places, [float(gas.anchor)] if gas.anchor.is_finite else [0.0]]
    lo, hi = places.min(initial=np.inf), places.max(initial=-np.inf)
    for attempt in range(60):
        window = cutoff.window(gas, lo, hi, times.max(), samples, of_rods=True, drawing=drawing)
        values, rods = _sampled(source(gas, window), Stream(0, _PILOT_BLOCK), _PILOT_SAMPLES, times, table)
        if gas.in_box or not is_rod.any() or (window.lo, window.hi) == (-np.inf, np.inf):
            lo, hi = -np.inf, np.inf
            break
        missing = np.isnan(rods).any(axis=1) & is_rod
        if missing.any():
            step = min(window.hi - lo, hi - window.lo) / 2
            wanted = lo - step * (table[missing, 1] < 1).any(), hi + step * (table[missing, 1] > 0).any()
            if (
                (wanted[0] < lo) <= (window.lo == -np.inf) and (wanted[1] > hi) <= (window.hi == np.inf)
            ) or attempt > 40:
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
    for one in given:
        if unknowns(combination(gas, one).expr):
            raise ModelError(f"a simulation needs numbers, but {one} holds symbols: give them values")
    if not given or len(set(map(as_typed, given))) < len(given):
        raise ModelError(f"observables = {given!s:.80} is not a list of distinct observables: give each once")
    return list(map(as_typed, given))


@in_turn
def measure(
    gas: Gas, observables: Any, *, samples: int, seed: int, order: int = 4, **options: Unpack[Options]
) -> xr.Dataset:
    """Simulate the joint cumulants `mean`, `covariance`, `third` and `fourth`, up to an order, with standard errors.

    Their axes A, B, C and D each list the observables.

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
    within(
        "measured cumulants", size := math.comb(len(given) + order, order), "give a lower order=, or fewer observables"
    )
    combinations = [combination(gas, one) for one in given]
    atoms = list(dict.fromkeys(one for own in combinations for one, _ in own.terms))
    if not atoms:
        raise ModelError(f"{given!s:.80} is constant, and leaves nothing to measure: give Below, Position or Velocity")
    times = sorted({float(one.time) for one in atoms})
    table = np.array([_row(gas, one, times) for one in atoms])
    matrix = np.array([[float(dict(own.terms).get(one, 0)) for one in atoms] for own in combinations])
    window, safe, pilot = _window(gas, table, np.array(times), samples, drawing_of(options))
    centres = np.median(np.einsum("ij,jk->ik", matrix, pilot), axis=1)
    job = Job(
        _measured_block, gas, window, np.array(times), (table, matrix, centres, order, safe), samples, seed, 8 * size
    )
    tally = run(job, **options)
    found = cumulants_and_errors(tally["sums"], len(given), order)
    variables: dict[str, tuple[Any, Array]] = {}
    for k, name in enumerate(CUMULANT_NAMES[:order], 1):
        both: Array = np.empty((2, *[len(given)] * k))
        for index in combinations_with_replacement(range(len(given)), k):
            for arranged in set(permutations(index)):
                both[:, *arranged] = found[index]
        both[0] += centres + [float(own.constant) for own in combinations] if k == 1 else 0
        variables |= {name: (CUMULANT_AXES[:k], both[0]), f"{name}_err": (CUMULANT_AXES[:k], both[1])}
    variables["largest_deviation"] = CUMULANT_AXES[:1], tally["max_deviation"]
    coords = {axis: list(map(str, given)) for axis in CUMULANT_AXES[:order]}
    return result(job, tally, "cumulants", variables, coords).assign_attrs(observables=to_json(tuple(given)))
