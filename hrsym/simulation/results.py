"""A simulation's result: an xarray Dataset that knows its gas, and merges with others."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hrsym.errors import ModelError, warn
from hrsym.io.records import to_json
from hrsym.io.results import RESULT_FORMAT, checked_run, gas_of
from hrsym.machine.turns import in_turn
from hrsym.simulation.rods import STEPPING_DRIFT
from hrsym.simulation.runner import Job, Tally
from hrsym.simulation.statistics import mean_and_error
from hrsym.version import __version__

_BOUNDS = ("cutoff_error", "energy_drift")
_MEANS = ("q", "pmf", "pair", "mean")  # the other estimates are higher cumulants


def result(job: Job, tally: Tally, kind: str, variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
    attrs = {
        "format_version": RESULT_FORMAT, "hrsym_version": __version__, "kind": kind, "gas": to_json(job.gas),
        "seed": job.seed if job.seed < 2**63 else str(job.seed), "seeds": json.dumps([job.seed]),
        "samples": job.samples, "cutoff_error": job.window.error,
    }  # fmt: skip
    if "max_drift" in tally:
        attrs["energy_drift"] = drift = float(tally["max_drift"])
        if drift > STEPPING_DRIFT * len(job.times):
            warn(f"the energy drifts by {drift:.1e} of the kinetic energy: ask for shorter times, or a smoother trap")
    return xr.Dataset(variables, coords | {"t": job.times}, attrs)


@in_turn
def merge(*runs: xr.Dataset | Sequence[xr.Dataset]) -> xr.Dataset:
    r"""Pool independent runs of one gas on one grid. Run k, with $M_k$ samples, has the weight $M_k / \sum M$.

    Args:
        *runs: The results, or one list of them. No seed may occur twice.

    Returns:
        One result, with the errors of all the samples.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7)
        >>> runs = [hr.simulate(gas, range(-20, 28), t=3, samples=100, seed=seed) for seed in (1, 2)]
        >>> hr.merge(*runs).attrs["samples"]
        200
    """
    given = [checked_run(run) for run in (runs[0] if len(runs) == 1 and isinstance(runs[0], list | tuple) else runs)]
    if not given:
        raise ModelError("there is nothing to merge: give some runs")
    if any(run.attrs["kind"] == "trajectories" for run in given):
        raise ModelError("trajectories are single configurations, with no mean to pool: use simulate or measure")
    seeds = [seed for run in given for seed in json.loads(run.attrs["seeds"])]
    if twice := [seed for seed in seeds if seeds.count(seed) > 1]:
        raise ModelError(f"seed {twice[0]} occurs twice, so those samples are the same: give each run its own seed")
    first = given[0]
    for run in given:
        same_grid = set(run.coords) == set(first.coords) and all(
            run[c].equals(first[c]) for c in set(run.coords) - {"jumps", "crossed"}
        )
        if run.attrs["kind"] != first.attrs["kind"] or gas_of(run) != gas_of(first) or not same_grid:
            raise ModelError(
                "the runs differ in their gas, bins, times, moments or observables: merge only repeats of one "
                "simulation"
            )
    aligned, counts = xr.align(*given, join="outer", fill_value=0), [int(run.attrs["samples"]) for run in given]
    merged, total = aligned[0].copy(deep=True), sum(counts)
    for name in (str(name) for name in first.data_vars if f"{name}_err" in first):
        pairs = [(n, run[name].values, np.nan_to_num(run[f"{name}_err"].values)) for n, run in zip(counts, aligned)]
        mean = sum(n * value for n, value, _ in pairs) / total
        if name in _MEANS:
            squares = sum(n * (n - 1) * error**2 + n * (value - mean) ** 2 for n, value, error in pairs)
            error = mean_and_error(0 * mean, squares, total)[1]
        else:
            error = np.sqrt(sum((n * error) ** 2 for n, _, error in pairs)) / total
        merged[name].values, merged[f"{name}_err"].values = mean, error
    for name in {"fastest", "largest_deviation"} & set(merged):
        merged[name].values = np.max([run[name].values for run in given], axis=0)
    bounds = {name: max(run.attrs[name] for run in given) for name in _BOUNDS if name in first.attrs}
    return merged.assign_attrs(samples=total, seeds=json.dumps(seeds), **bounds)
