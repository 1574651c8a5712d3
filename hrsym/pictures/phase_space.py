"""The rods over position and velocity."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hrsym.api import densities
from hrsym.api.flow import flow_of
from hrsym.errors import ModelError, unknown
from hrsym.hydro.solution import Flow
from hrsym.io.results import gas_of
from hrsym.kernels.accuracy import at_a_glance
from hrsym.kernels.types import Array, Number, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.space import Ring
from hrsym.model.values import checked_edges, exact
from hrsym.pictures import cells, profiles
from hrsym.pictures.labels import POSITION, plain
from hrsym.pictures.ranges import (
    at_time,
    checked_result,
    edges_of,
    one_time,
    usual_positions,
    usual_velocities,
    with_numbers,
)
from hrsym.pictures.style import (
    COLOURS,
    MARKERS,
    axes_or_new,
    checked_axes,
    checked_style,
    draw_map,
    legend_above,
)

_PHASE_CELLS = 72  # on each axis
_PHASE_METHODS = ("exact", "euler", "navier-stokes")
_OCCUPIED = 1e-2  # of the peak of a solution, whose grid reaches far beyond its rods
_MARGIN = 0.15
_MOST_DOTS = 20_000


def _widened(grid: Array, occupied: Array) -> Array:
    lo, hi = grid[[occupied.min(), occupied.max()]]
    return np.clip([lo - _MARGIN * (hi - lo), hi + _MARGIN * (hi - lo)], grid[0], grid[-1])


def _draw_dots(ax: Axes, paths: xr.Dataset, species: str | None, style: dict[str, Any]) -> None:
    gas = gas_of(paths)
    stride = 1 + paths["X"].size // _MOST_DOTS
    X, V, carried = (np.atleast_1d(paths[name])[::stride] for name in ("X", "V", "species"))
    X = X % float(gas.geometry.L) if isinstance(gas.geometry, Ring) else X
    for index in gas.select(species):
        look = {"marker": MARKERS[index % len(MARKERS)], "color": COLOURS[index % len(COLOURS)], "linestyle": ""}
        look |= {"markersize": np.clip(100 / np.sqrt(len(X) + 1), 1.2, 6), "fillstyle": "none" if index % 2 else "full"}
        ax.plot(
            X[carried == index],
            V[carried == index],
            **{"label": plain(gas.names[index]) + f", one rod in {stride}" * (stride > 1), **look, **style},
        )
    if len(gas.names) > 1 or stride > 1:
        legend_above(ax, columns=3)


@in_turn
def phase_space(
    subject: Gas | Flow | xr.Dataset,
    t: Number | None = None,
    *,
    X: Numbers | None = None,
    V: Numbers | None = None,
    species: str | None = None,
    method: str | None = None,
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    r"""The rods in the plane of position and velocity: a map of $f(X, V, t)$, or a dot for each rod.

    The exact f is averaged over the cells, and warns if it is too fine for them. Of many rods, evenly spaced ranks are
    drawn.

    Args:
        subject: A gas for the exact f, what `euler` or `navier_stokes` gave for theirs, or what `trajectories` gave
            for dots. Dots serve for any gas. A beam of one velocity is a δ function, which only they can show.
        t: The time. Of trajectories it is the last, unless you give another.
        X: The range `(lo, hi)`, or the edges of the cells. The default holds nearly all the rods.
        V: The same for the velocity.
        species: The name of one population. The default is all of them.
        method: For a gas, `"exact"`, which is the default, or `"euler"` or `"navier-stokes"` from the solver.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.
        **style: For Matplotlib's `pcolormesh`, or for dots its `plot`.

    Returns:
        The axes.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(10, hr.Normal(0, 2), hr.Maxwell(1)), a=0.7)
        >>> ax = hr.plot.phase_space(gas, t=3)
        >>> hr.plot.phase_space(hr.trajectories(gas, 3, seed=1), ax=ax).get_ylabel()
        'velocity $V$'
    """
    checked_axes(ax)
    checked_style(style, of_dots=isinstance(subject, xr.Dataset))
    label = "$f(X, V, t)$" + f" of {plain(str(species))}" * (species is not None)
    if method not in (None, *_PHASE_METHODS):
        raise unknown("method", method, _PHASE_METHODS)
    if isinstance(subject, Gas) and method in _PHASE_METHODS[1:]:
        subject = flow_of(subject, exact(one_time(t), "t"), str(method), tolerance=profiles.SOLVER_TOLERANCE)
    elif method and not isinstance(subject, Gas):
        raise ModelError("method= is for a picture of a gas, and this is a result: leave it out")
    if isinstance(subject, Gas):
        gas, time = with_numbers(subject), one_time(t)
        across = edges_of(usual_positions(gas, np.array([time])) if X is None else X, _PHASE_CELLS)
        up = edges_of(usual_velocities(gas, time, *across[[0, -1]]) if V is None else V, _PHASE_CELLS)
        try:
            with at_a_glance():
                values = cells.averaged(partial(densities.phase_space, gas, t=time, species=species), across, up)
        except ModelError as error:
            mend = "For a picture, draw the rods of trajectories(gas, t, seed=1)"
            raise ModelError(f"{str(error).rstrip('?')}. {mend}") from None
        draw_map(ax := axes_or_new(ax), across, up, values, label, style)
    elif isinstance(subject, Flow):
        if t is not None and one_time(t) != subject.t:
            raise ModelError(f"this solution is at t = {subject.t:g}: leave out t, or solve again for t = {t}")
        time, (speeds, values) = subject.t, subject._on_grid(species)
        draw_map(ax := axes_or_new(ax), subject.X, speeds, values, label, style)
        rows, columns = np.nonzero(values >= _OCCUPIED * values.max())
        ax.set(xlim=_widened(subject.X, columns), ylim=_widened(speeds, rows))
    else:
        paths = at_time(checked_result(subject, "trajectories", "euler or trajectories"), t)
        time = float(paths["t"])
        _draw_dots(ax := axes_or_new(ax), paths, species, style)
    for name, given in (("xlim", X), ("ylim", V)):
        if given is not None:
            ax.set(**{name: checked_edges(given)[[0, -1]]})
    ax.set(xlabel=POSITION, ylabel="velocity $V$")
    ax.set_title(f"$t = {time:g}$", loc="right")
    return ax
