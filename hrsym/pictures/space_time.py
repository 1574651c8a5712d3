"""A density over position and time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hrsym.errors import ModelError
from hrsym.io.results import gas_of
from hrsym.kernels.types import Array, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.pictures import profiles
from hrsym.pictures.labels import POSITION, density_label
from hrsym.pictures.ranges import (
    centres,
    checked_result,
    edges_of,
    times_until,
    usual_positions,
    with_numbers,
)
from hrsym.pictures.style import (
    axes_or_new,
    checked_axes,
    checked_style,
    draw_map,
)

_TIMES, _SOLVED_TIMES, _BINS = 61, 31, 160  # of a space-time map; the solver starts afresh for each time


def _around(times: Array) -> Array:
    """The edges of a row for each time."""
    return np.r_[times[0], centres(times), times[-1]]


@in_turn
def space_time(
    subject: Gas | xr.Dataset,
    t: Numbers | None = None,
    *,
    X: Numbers | None = None,
    moment: int | None = None,
    species: str | None = None,
    method: str | None = None,
    order: int | None = None,
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    r"""A map of the density $q_\alpha(X, t)$ over position and time, averaged over bins.

    Args:
        subject: A gas for the theory, or what `simulate` gave for several times.
        t: For a gas, the last time, a range `(first, last)`, or a list of more times.
        X: For a gas, the range `(lo, hi)`, or the edges of the bins. The default holds nearly all the rods.
        moment: The power α of the velocity. The default is the mass, or a run's first moment.
        species: The name of one population. The default is all of them.
        method: For a gas, any method of `density`. The default is `"exact"`; in a trap give `"euler"`.
        order: That of the method.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.
        **style: For Matplotlib's `pcolormesh`, such as `vmax`, `cmap` or `norm="log"`, which spans six decades.

    Returns:
        The axes.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 2), hr.Maxwell(1)), a=0.7)
        >>> hr.plot.space_time(gas, t=5, moment=1).get_title()
        'exact'
    """
    checked_axes(ax)
    checked_style(style)
    if isinstance(subject, Gas):
        gas, method, moment = with_numbers(subject), method or "exact", 0 if moment is None else moment
        is_solved = method == "navier-stokes" or (method == "euler" and (gas.is_trapped or gas.is_gibbs))
        times = times_until(t, _SOLVED_TIMES if is_solved else _TIMES)
        edges = edges_of(usual_positions(gas, times) if X is None else X, _BINS)
        values = profiles.in_theory(gas, edges, times, moment, species, method, order)
    else:
        run = checked_result(subject, "profile", "simulate", t=t, X=X, method=method, order=order)
        density, _ = profiles.simulated(run, moment, species)
        if density.sizes["t"] < 2:
            raise ModelError("one time makes no map: give simulate several, as in t=np.linspace(0, 10, 50)")
        times, edges, values = density["t"].values, profiles.edges_of_run(run), density.values
        moment = int(density["moment"])
        species, method = profiles.species_of_run(gas_of(run), run, species), "simulation"
    ax = axes_or_new(ax)
    draw_map(ax, edges, _around(times), values, density_label(moment, species), style)
    ax.set(xlabel=POSITION, ylabel="time $t$", title=method)
    return ax
