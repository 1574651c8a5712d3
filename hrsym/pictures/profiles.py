"""Profiles for a picture, from a theory or from a simulation."""

import numpy as np
import xarray as xr

from hrsym.api.confined import is_on_grid
from hrsym.api.densities import bin_average, sampled_bin_averages
from hrsym.api.flow import flow_of
from hrsym.errors import ModelError, unknown
from hrsym.io.results import with_axes
from hrsym.kernels.accuracy import at_a_glance
from hrsym.kernels.types import Array
from hrsym.machine.progress import progress, tick
from hrsym.model.gas import Gas
from hrsym.model.methods import checked_order
from hrsym.model.values import exact, whole

SOLVER_TOLERANCE = 5e-3  # of the peak: the eye sees no more, and in a trap each further digit costs tens of times more
_MANY = 2000  # rods


def _is_many_and_smooth(gas: Gas, edges: Array, time: float) -> bool:
    """The exact bin average follows each tooth of a sawtooth. Without one, values of the density are far quicker."""
    if gas.is_gibbs or gas.is_trapped or gas.is_equilibrium or gas.on_ring:
        return False
    pieces = (piece for population in gas.populations for piece in (*population.starts, *population.velocity.pieces))
    if any(population.points for population in gas.populations) or any(piece.kind == "atom" for piece in pieces):
        return False
    rods = gas.count or bin_average(gas, edges[[0, -1]], time, method="euler")[0] * np.ptp(edges)
    return bool(rods > _MANY)


def in_theory(
    gas: Gas, edges: Array, times: Array, moment: int, species: str | None, method: str, order: int | None
) -> Array:
    """Averages over the bins, which hold any δ functions. Axes: time, bin."""
    checked_order(method, order)
    rows, is_sampled = [], method == "exact" and _is_many_and_smooth(gas, edges, times[-1])
    with progress("hrsym"):
        for time in times[::-1]:  # the last is the likeliest to be refused
            if is_on_grid(gas, exact(time, "t"), method):
                flow = flow_of(gas, exact(time, "t"), method, edges, SOLVER_TOLERANCE)
                rows.append(flow.bin_average(edges, moment=moment, species=species))
            elif is_sampled:
                with at_a_glance():
                    rows.append(sampled_bin_averages(gas, edges, exact(time, "t"), moment, species, method, order))
            else:
                rows.append(bin_average(gas, edges, time, moment, species=species, method=method, order=order))
            tick()
    return np.array(rows[::-1])


def edges_of_run(run: xr.Dataset, axis: str = "X") -> Array:
    lo, hi = (np.atleast_1d(run[f"{axis}_{end}"]) for end in ("lo", "hi"))
    if not np.array_equal(lo[1:], hi[:-1]):
        raise ModelError(f"the bins in {axis} that were selected do not join: select a range of them")
    return np.r_[lo, hi[-1]]


def simulated(run: xr.Dataset, moment: int | None, species: str | None) -> tuple[xr.DataArray, xr.DataArray]:
    """A density and its error, in the order of time. Axes: t, X. Without a moment it is the run's first.

    The species' errors are added as if they were independent.
    """
    run = with_axes(run[["q", "q_err"]], ["species", "moment", "t", "X"]).sortby("t")
    names, moments = run["species"].values.tolist(), run["moment"].values.tolist()
    if species is not None and species not in names:
        raise unknown("species", species, names)
    if moment is not None and whole(moment, "moment") not in moments:
        raise ModelError(f"this run has the moments {moments}, and not {moment}: simulate with moments=[{moment}]")
    run = run.sel(moment=moments[0] if moment is None else moment, species=names if species is None else [species])
    density, variance = (values.sum("species").transpose("t", "X") for values in (run["q"], run["q_err"] ** 2))
    return density, variance**0.5


def species_of_run(gas: Gas, run: xr.Dataset, species: str | None) -> str | None:
    """That which a selection has left, or None for the whole gas."""
    names = np.atleast_1d(run["species"]).tolist()
    if species is None and 1 < len(names) < len(gas.names):
        raise ModelError(f"this run holds some species of the gas, but not all: choose one of {names} with species=")
    return names[0] if species is None and len(names) < len(gas.names) else species
