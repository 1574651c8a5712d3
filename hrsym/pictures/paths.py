"""World lines."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from hrsym.errors import ModelError
from hrsym.io.results import gas_of, with_axes
from hrsym.kernels.types import Array, Numbers
from hrsym.machine.turns import in_turn
from hrsym.model.gas import Gas
from hrsym.model.populations import Tracer
from hrsym.model.space import Line, Ring
from hrsym.model.values import checked_range, listed, whole
from hrsym.pictures.labels import POSITION, plain
from hrsym.pictures.ranges import Range, checked_result, times_until, usual_positions, with_numbers
from hrsym.pictures.style import BLUE, ORANGE, axes_or_new, checked_axes, legend_above
from hrsym.simulation.trajectories import trajectories

_FRAMES, _FRAMES_OF_MANY, _MANY = 600, 100, 10**4  # many rods have smooth paths, and each frame ranks them all
_MOST_LINES = 120  # more would merge into one grey
_THINNEST_ROD = 1 / 400  # of the picture's width: a shorter rod is drawn as a line
_BEYOND = 0.25  # of that width: how far an endless gas is followed past each side
_TRACER_DASHES = ("--", ":", "-.")
_MARGIN = 0.02


class _Scene(NamedTuple):
    gas: Gas
    paths: xr.Dataset
    view: Range
    shown: Array  # the ranks of the rods that are drawn
    stride: int  # between those
    tagged: list[int]
    tracers: dict[int, str]  # the rod that each starts on, and its label


def _ranks(given: Numbers, name: str) -> list[int]:
    return [whole(rank, name, None) for rank in listed(given, name).ravel()]


def _marked(
    gas: Gas, paths: xr.Dataset, rod: Numbers | None, tracer: Numbers | None
) -> tuple[list[int], dict[int, str]]:
    """The ranks of the tagged rods, and of those whose first velocities are followed, with their labels."""
    ranks, start = paths["rod"].values, paths.sortby("t").isel(t=0)
    if not ranks.size:
        raise ModelError("this configuration has no rod there: give another range or seed")
    has_rod_one = gas.is_endless or gas.on_ring or "tagged" in gas.names
    usual = [1 if has_rod_one and 1 in ranks else int(ranks[(len(ranks) - 1) // 2])]
    tagged = usual if rod is None else _ranks(rod, "rod")
    tracers: dict[int, str] = {}
    for index, name in enumerate(gas.names) if tracer is None and start["t"] == 0 else ():
        if isinstance(gas.populations[index], Tracer):
            label = name if name.startswith("tracer") else f"tracer {name}"
            tracers |= {int(rank): plain(label) for rank in ranks[start["species"] == index]}
    if not tracers:
        followed = tagged[:1] if tracer is None else _ranks(tracer, "tracer")
        tracers = {rank: f"tracer from rod {rank}" for rank in followed}
    for rank in np.setdiff1d([*tagged, *tracers], ranks)[:1]:
        raise ModelError(
            f"rod {rank:.0f} is not among these paths, of the rods {ranks[0]} to {ranks[-1]}: mark one of those"
        )
    return tagged, tracers


def _thinned(gas: Gas, paths: xr.Dataset, view: Range | None) -> tuple[Array, int]:
    """Of the rods that may enter the picture, every so many, and that stride."""
    ranks = paths["rod"].values
    if view and not gas.on_ring:  # rods keep their order, so those between two that are seen are seen
        seen = ranks[((paths["X"] >= view[0]) & (paths["X"] <= view[1])).any("t")]
        spare = _MOST_LINES // 4  # for rods that come in and leave again between the times of these paths
        ranks = ranks[(ranks >= seen.min() - spare) & (ranks <= seen.max() + spare)] if seen.size else ranks
    stride = 1 if len(ranks) <= _MOST_LINES else math.ceil(2 * len(ranks) / _MOST_LINES)
    return ranks[stride // 2 :: stride], stride


def _range_of(gas: Gas, paths: xr.Dataset) -> Range:
    if not isinstance(gas.geometry, Line):
        return 0.0, float(gas.geometry.L)
    lo, hi = float(paths["X"].min()), float(paths["X"].max())
    margin = float(gas.a) + _MARGIN * (hi - lo) or 1.0
    return lo - margin, hi + margin


def _of_run(run: xr.Dataset, view: Range | None, rod: Numbers | None, tracer: Numbers | None) -> _Scene:
    if run.sizes.get("t", 1) < 2:
        raise ModelError("one time makes no path: give trajectories several, as in t=np.linspace(0, 10, 500)")
    gas, paths = gas_of(run), with_axes(run, ["rod"]).sortby("t")
    marked = _marked(gas, paths, rod, tracer)
    return _Scene(gas, paths, view or _range_of(gas, paths), *_thinned(gas, paths, view), *marked)


def _of_gas(
    gas: Gas, t: Numbers | None, seed: int, view: Range | None, rod: Numbers | None, tracer: Numbers | None
) -> _Scene:
    """A first look at the start and the end shows which rods to follow."""
    span, within = times_until(t, 2)[[0, -1]], None
    times = times_until(span, _FRAMES)
    if gas.is_endless:
        lo, hi = view = view or usual_positions(gas, times)
        within = lo - _BEYOND * (hi - lo), hi + _BEYOND * (hi - lo)
    ends = trajectories(gas, [0, times[-1]], seed=seed, within=within)
    if ends.sizes["rod"] > _MANY:
        times = times_until(span, _FRAMES_OF_MANY)
    (tagged, tracers), (shown, stride) = _marked(gas, ends, rod, tracer), _thinned(gas, ends, view)
    paths = trajectories(gas, times, seed=seed, within=within, rods=[*shown, *tagged, *tracers])
    return _Scene(gas, paths, view or _range_of(gas, paths), shown, stride, tagged, tracers)


def _images(gas: Gas, path: Array, lo: float, hi: float) -> list[Array]:
    """On a ring, each copy of a path that crosses the picture."""
    if not isinstance(gas.geometry, Ring):
        return [path]
    length, a = float(gas.geometry.L), float(gas.a)
    turns = range(math.ceil((lo - a - path.max()) / length), math.floor((hi + a - path.min()) / length) + 1)
    return [path + turn * length for turn in turns]


def _draw_rods(ax: Axes, scene: _Scene, ranks: Iterable[int], label: str, is_tagged: bool) -> None:
    times, a, (lo, hi) = scene.paths["t"].values, float(scene.gas.a), scene.view
    lines = [image for rank in ranks for image in _images(scene.gas, scene.paths["X"].sel(rod=rank).values, lo, hi)]
    if scene.stride == 1 and a >= _THINNEST_ROD * (hi - lo):
        face, edge = (BLUE, BLUE) if is_tagged else ("0.87", "0.45")
        for k, line in enumerate(lines):
            ax.fill_betweenx(times, line - a / 2, line + a / 2, fc=face, ec=edge, lw=0.4, label=None if k else label)
    else:
        colour, width = (BLUE, 2.6) if is_tagged else ("0.6", 0.5)
        segments = [np.column_stack([line, times]) for line in lines]
        ax.add_collection(LineCollection(segments, colors=colour, linewidths=width, label=label), autolim=False)


def _draw(ax: Axes, scene: _Scene) -> None:
    times, tagged = scene.paths["t"].values, ", ".join(map(str, scene.tagged))
    ax.set(xlim=scene.view, ylim=times[[0, -1]], xlabel=POSITION, ylabel="time $t$")
    _draw_rods(ax, scene, scene.shown, "rods" if scene.stride == 1 else f"one rod in {scene.stride}", is_tagged=False)
    if scene.tagged:
        _draw_rods(ax, scene, scene.tagged, f"tagged rod{'s' * (len(scene.tagged) > 1)} {tagged}", is_tagged=True)
    halo = [withStroke(linewidth=3, foreground="white")]
    for (rank, label), dashes in zip(scene.tracers.items(), cycle(_TRACER_DASHES)):
        for k, image in enumerate(_images(scene.gas, scene.paths["tracer"].sel(rod=rank).values, *scene.view)):
            ax.plot(image, times, dashes, color=ORANGE, lw=1.6, path_effects=halo, label=None if k else label)
    legend_above(ax, columns=3)


@in_turn
def world_lines(
    subject: Gas | xr.Dataset,
    t: Numbers | None = None,
    *,
    rod: Numbers | None = None,
    tracer: Numbers | None = None,
    X: Numbers | None = None,
    seed: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    r"""The paths $X_i(t)$ of one configuration's rods, with a tagged rod and a tracer marked.

    The tagged rod keeps its rank, and changes its velocity at each collision. The tracer keeps its velocity, and
    jumps by $a$. Rods are drawn with their length if it is visible. Of many rods, evenly spaced ranks are drawn.

    Args:
        subject: A gas, or what `trajectories` gave. Its times are joined by straight lines, so give it hundreds.
        t: For a gas, the last time, or a range `(first, last)`.
        rod: The rank or ranks to tag, or `[]` for none. The default is the middle rod, or rod 1 of an endless gas,
            a ring or a `.tagged` gas.
        tracer: The rank or ranks of the rods whose first velocities are followed, or `[]`. The default is each
            `Tracer` of the gas, or else the tagged rod's first velocity.
        X: The range `(lo, hi)` to show.
        seed: For a gas, chooses the configuration. The default is 1.
        ax: The Matplotlib axes to draw on. Without them there is a new figure.

    Returns:
        The axes.

    Example:
        >>> import hrsym as hr
        >>> gas = hr.Gas(hr.Annealed(12, hr.Normal(0, 3), hr.Maxwell(1)), a=0.7)
        >>> hr.plot.world_lines(gas, t=6, rod=4).get_legend_handles_labels()[1]
        ['rods', 'tagged rod 4', 'tracer from rod 4']
    """
    checked_axes(ax)
    view = None if X is None else checked_range(X, "X")
    if isinstance(subject, Gas):
        scene = _of_gas(with_numbers(subject), t, 1 if seed is None else seed, view, rod, tracer)
    else:
        scene = _of_run(checked_result(subject, "trajectories", "trajectories", t=t, seed=seed), view, rod, tracer)
    _draw(ax := axes_or_new(ax), scene)
    return ax
