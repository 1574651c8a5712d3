"""A correlation over two positions."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hrsym.api import correlations
from hrsym.api.request import pair_of
from hrsym.io.results import gas_of
from hrsym.kernels.accuracy import at_a_glance
from hrsym.kernels.types import Array, Number, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.values import checked_edges
from hrsym.pictures import cells, profiles
from hrsym.pictures.ranges import (
    at_time,
    centres,
    checked_result,
    edges_of,
    one_time,
    usual_positions,
    with_numbers,
)
from hrsym.pictures.style import (
    axes_or_new,
    checked_axes,
    checked_style,
    draw_map,
)

_PAIR_CELLS = 40  # on each axis
_CELLS_IN_ROD, _MOST_PAIR_CELLS = 2.5, 130
_ALL_SHELLS = 20  # rod lengths: a wider cell on the diagonal holds them all
_SLACK = 1.1  # for the rounding of a number of cells
_HOLE = 2  # rod lengths


def _pair_cells(gas: Gas, given: Numbers | None, time: float, has_shells: bool) -> Array:
    """At one time the neighbours of a rod make shells, one rod length apart. A map of few rods resolves them."""
    given = usual_positions(gas, np.array([time])) if given is None else given
    wanted = _CELLS_IN_ROD * np.ptp(checked_edges(given)) / float(gas.a) if has_shells and gas.a else 0
    is_cheap = gas.on_line and not any(population.points for population in gas.populations)
    return edges_of(given, int(wanted) if is_cheap and _PAIR_CELLS < wanted <= _MOST_PAIR_CELLS else _PAIR_CELLS)


def _in_theory(
    gas: Gas,
    across: Array,
    up: Array,
    times: tuple[float, float],
    moments: tuple[int, int],
    method: str,
    order: int | None,
) -> Array:
    """Axes: Y, X. Of a symmetric map, half is computed."""
    at_one_time, a = times[0] == times[1], float(gas.a)
    is_symmetric = at_one_time and moments[0] == moments[1] and np.array_equal(across, up)
    apart, width = centres(up)[:, None] - centres(across), max(np.diff(across).max(), np.diff(up).max())
    asked = (apart >= 0) | (not is_symmetric)
    value_at = partial(
        correlations.correlation, gas, t=times[0], t2=times[1], moments=moments, method=method, order=order
    )
    with at_a_glance():
        if method == "exact" and at_one_time and _SLACK * a / _CELLS_IN_ROD < width < _ALL_SHELLS * a:
            # The shells would beat with cells that are about as wide.
            values = cells.averaged_near_diagonal(value_at, across, up, asked, np.rint(abs(apart) / width))
        else:
            values = cells.at_centres(value_at, across, up, asked)
    return np.where(asked, values, values.T) if is_symmetric else values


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
    cells that hold a rod's shells of neighbours. For many quenched points or on a ring, give fewer cells or
    `method="euler"`.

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
        first = one_time(t)
        second = first if t2 is None else one_time(t2, "t2")
        Y = X if Y is None else Y
        across, up = (
            _pair_cells(gas, *axis, first == second and method == "exact") for axis in ((X, first), (Y, second))
        )
        values = _in_theory(gas, across, up, (first, second), moments, method, order)
    else:
        unset = {"t2": t2, "X": X, "Y": Y, "moments": moments, "method": method, "order": order}
        run = checked_result(subject, "pairs", "simulate_pairs", **unset)
        gas, moments, method, run = gas_of(run), tuple(run["moments"].values), "simulation", at_time(run, t)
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
