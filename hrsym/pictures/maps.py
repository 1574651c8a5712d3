"""Maps of a density over two variables."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hrsym.api import correlations, densities
from hrsym.api.flow import flow_of
from hrsym.api.request import pair_of
from hrsym.errors import ModelError, unknown
from hrsym.hydro.solution import Flow
from hrsym.io.results import gas_of
from hrsym.kernels.accuracy import at_a_glance
from hrsym.kernels.types import Array, Number, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.space import Ring
from hrsym.model.values import checked_edges, exact, non_negative, real
from hrsym.pictures import cells, profiles
from hrsym.pictures.labels import density_label, plain
from hrsym.pictures.ranges import (
    centres,
    checked_result,
    edges_of,
    times_until,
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

_TIMES, _SOLVED_TIMES, _BINS = 61, 31, 160  # of a space-time map; the solver starts afresh for each time
_PHASE_CELLS, _PAIR_CELLS = 72, 40  # on each axis
_CELLS_IN_ROD, _MOST_PAIR_CELLS = 2.5, 130
_ALL_SHELLS = 20  # rod lengths: a wider cell on the diagonal holds them all
_SLACK = 1.1  # for the rounding of a number of cells
_PHASE_METHODS = ("exact", "euler", "navier-stokes")
_HOLE = 2  # rod lengths
_OCCUPIED = 1e-2  # of the peak of a solution, whose grid reaches far beyond its rods
_MARGIN = 0.15
_MOST_DOTS = 20_000
_POSITION, _VELOCITY = "position $X$", "velocity $V$"


def _around(times: Array) -> Array:
    """The edges of a row for each time."""
    return np.r_[times[0], centres(times), times[-1]]


def _one_time(t: Number | None, name: str = "t") -> float:
    if t is None:
        raise ModelError(f"a picture of a gas needs the time: give {name}")
    return real(non_negative(t, name) if np.ndim(t) == 0 else t, name)  # type: ignore[arg-type]


def _at_time(run: xr.Dataset, t: Number | None) -> xr.Dataset:
    """A run at one of its times. Without t it is the last."""
    run = run if "t" in run.dims else run.expand_dims("t")
    times = run["t"].values
    time = times.max() if t is None else _one_time(t)
    nearest = int(abs(times - time).argmin())
    if not np.isclose(times[nearest], time, rtol=1e-9, atol=0):
        raise ModelError(f"this run has no time t = {time:g}: give one of its own, such as {times[nearest]:.12g}")
    return run.isel(t=nearest)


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
    ax.set(xlabel=_POSITION, ylabel="time $t$", title=method)
    return ax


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
        subject = flow_of(subject, exact(_one_time(t), "t"), str(method), tolerance=profiles.SOLVER_TOLERANCE)
    elif method and not isinstance(subject, Gas):
        raise ModelError("method= is for a picture of a gas, and this is a result: leave it out")
    if isinstance(subject, Gas):
        gas, time = with_numbers(subject), _one_time(t)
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
        if t is not None and _one_time(t) != subject.t:
            raise ModelError(f"this solution is at t = {subject.t:g}: leave out t, or solve again for t = {t}")
        time, (speeds, values) = subject.t, subject._on_grid(species)
        draw_map(ax := axes_or_new(ax), subject.X, speeds, values, label, style)
        rows, columns = np.nonzero(values >= _OCCUPIED * values.max())
        ax.set(xlim=_widened(subject.X, columns), ylim=_widened(speeds, rows))
    else:
        paths = _at_time(checked_result(subject, "trajectories", "euler or trajectories"), t)
        time = float(paths["t"])
        _draw_dots(ax := axes_or_new(ax), paths, species, style)
    for name, given in (("xlim", X), ("ylim", V)):
        if given is not None:
            ax.set(**{name: checked_edges(given)[[0, -1]]})
    ax.set(xlabel=_POSITION, ylabel=_VELOCITY)
    ax.set_title(f"$t = {time:g}$", loc="right")
    return ax


def _pair_cells(gas: Gas, given: Numbers | None, time: float, has_shells: bool) -> Array:
    """At one time the neighbours of a rod make shells, one rod length apart. A map of few rods resolves them."""
    given = usual_positions(gas, np.array([time])) if given is None else given
    wanted = _CELLS_IN_ROD * np.ptp(checked_edges(given)) / float(gas.a) if has_shells and gas.a else 0
    is_cheap = gas.on_line and not any(population.points for population in gas.populations)
    return edges_of(given, int(wanted) if is_cheap and _PAIR_CELLS < wanted <= _MOST_PAIR_CELLS else _PAIR_CELLS)


@in_turn
def correlation(
    subject: Gas | xr.Dataset,
    t: Number | None = None,
    t2: Number | None = None,
    *,
    X: Numbers | None = None,
    Y: Numbers | None = None,
    moments: tuple[int, int] | None = None,
    method: str | None = None,
    order: int | None = None,
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    r"""A map of the connected correlation $\langle q_\alpha(X, t)\, q_\beta(Y, t_2) \rangle_c$ of two densities.

    At one time it is without a rod with itself. In a simulation that rod cannot be told apart within one bin, so those
    cells are hatched. The theory takes a value of `correlation` at each cell's centre, and at one time averages the
    cells that hold a rod's shells of neighbours.
    So for many quenched points or on a ring give fewer cells, or `method="euler"`.

    Args:
        subject: A gas for the theory, or what `simulate_pairs` gave.
        t: The time at X. Of a run it is the last, unless you give another.
        t2: For a gas, the time at Y. The default is t.
        X: For a gas, the range `(lo, hi)`, or the edges of the cells. The default holds nearly all the rods.
        Y: The same for the second place. If only X is given, it is X.
        moments: For a gas, the powers (α, β) of the velocity. The default is (0, 0).
        method: For a gas, `"exact"`, which is the default, `"euler"` or `"series"`.
        order: That of the series.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.
        **style: For Matplotlib's `pcolormesh`, such as `vmin` and `vmax`.

    Returns:
        The axes.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(200, hr.Normal(0, 0.6), hr.Maxwell(1)), a=0.01)
        >>> hr.plot.correlation(gas, t=0.8, method="euler").get_ylabel()
        'position $Y$ at $t = 0.8$'
    """
    checked_axes(ax)
    checked_style(style)
    if isinstance(subject, Gas):
        gas, method, moments = with_numbers(subject), method or "exact", pair_of(moments or 0, "moments")
        first = _one_time(t)
        second = first if t2 is None else _one_time(t2, "t2")
        Y = X if Y is None else Y
        across, up = (
            _pair_cells(gas, *axis, first == second and method == "exact") for axis in ((X, first), (Y, second))
        )
        is_symmetric = first == second and moments[0] == moments[1] and np.array_equal(across, up)
        apart, width = centres(up)[:, None] - centres(across), max(np.diff(across).max(), np.diff(up).max())
        asked, a = (apart >= 0) | (not is_symmetric), float(gas.a)
        shells_beat = method == "exact" and first == second and _SLACK * a / _CELLS_IN_ROD < width < _ALL_SHELLS * a
        options: dict[str, Any] = {"t": first, "t2": second, "moments": moments, "method": method, "order": order}
        correlation_at = partial(correlations.correlation, gas, **options)
        with at_a_glance():
            if shells_beat:  # with the cells, which are about as wide
                values = cells.averaged_near_diagonal(correlation_at, across, up, asked, np.rint(abs(apart) / width))
            else:
                values = cells.at_centres(correlation_at, across, up, asked)
        values = np.where(asked, values, values.T) if is_symmetric else values
    else:
        unset = {"t2": t2, "X": X, "Y": Y, "moments": moments, "method": method, "order": order}
        run = checked_result(subject, "pairs", "simulate_pairs", **unset)
        gas, moments, method, run = gas_of(run), tuple(run["moments"].values), "simulation", _at_time(run, t)
        first = second = float(run["t"])
        across, up = profiles.edges_of_run(run), profiles.edges_of_run(run, "Y")
        # Within one bin the covariance holds each rod with itself, which would hide all else.
        values = run["covariance"].where(run["X"] != run["Y"]).transpose("Y", "X").values
    ax = axes_or_new(ax)
    # At one time, the hole that a rod makes around itself is far deeper than the rest.
    is_apart = (first != second) | (abs(centres(across) - centres(up)[:, None]) > _HOLE * float(gas.a))
    label = r"$\langle q_{{{}}}(X)\, q_{{{}}}(Y) \rangle_c$".format(*moments)
    draw_map(ax, across, up, values, label, style, sets_scale=is_apart)
    ax.set(xlabel=f"position $X$ at $t = {first:g}$", ylabel=f"position $Y$ at $t = {second:g}$", title=method)
    return ax
