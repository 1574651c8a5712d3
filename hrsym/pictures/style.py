"""What all pictures share. No meaning rests on a colour alone, so they read in greyscale."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from hrsym.errors import ModelError
from hrsym.kernels.types import Array

# Okabe and Ito's colours, which readers with colour blindness can tell apart. Each has a marker of its own.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "o")
BLUE, ORANGE = COLOURS[:2]

# Both run from dark to light without turning back. The second is grey in its middle, where zero is put.
_ONE_SIGN, _BOTH_SIGNS = "magma_r", "cividis"
_SATURATED = 0.01  # the share of a map's visible cells that may pass its scale: a spike would leave the rest blank
_SPIKE = 2  # times the rest of the map: a lower peak stays on the scale
_DEEPEST = 1e-6  # of the largest value: the end of a logarithmic scale
_VISIBLE = 1e-3  # of the largest value


def checked_axes(ax: Axes | None) -> None:
    if ax is not None and not isinstance(ax, Axes):
        raise ModelError(f"ax = {ax!r:.60} is not one Matplotlib Axes: give one of those from plt.subplots")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only now, since it chooses a window system

        ax = plt.subplots(layout="constrained")[1]
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(ticks := axis.get_major_formatter(), ScalarFormatter):
            ticks.set_powerlimits((-3, 5))  # longer numbers would run into each other
    return ax


def legend_above(ax: Axes, columns: int) -> None:
    """Where it hides nothing. It takes the place of a title."""
    ax.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small", borderaxespad=0.2
    )


def _scale(values: Array, sets_scale: Array) -> tuple[dict[str, Any], str]:
    """The colours and their limits, and the ends of the bar that values pass."""
    sizes, values = abs(values[np.isfinite(values) & sets_scale]), values[np.isfinite(values)]
    sizes = sizes if sizes.any() else abs(values)
    if not (peak := sizes.max(initial=0)):
        return {"cmap": _ONE_SIGN, "vmin": 0, "vmax": 1}, "neither"
    bulk = np.quantile(sizes[sizes > _VISIBLE * peak], 1 - _SATURATED)
    limit = bulk if peak > _SPIKE * bulk else peak
    if np.ptp(values) < _VISIBLE * peak:  # a flat map gets the middle of the scale, and not its dark end
        limit *= 2
    has_signs = values.min() < -_VISIBLE * limit
    ends = ["neither", "max", "min", "both"][int(values.max() > limit) + 2 * int(values.min() < -limit)]
    return {"cmap": _BOTH_SIGNS if has_signs else _ONE_SIGN, "vmin": -limit * has_signs, "vmax": limit}, ends


def checked_style(style: dict[str, Any], of_dots: bool = False) -> None:
    """Before anything is computed."""
    artist, call = (Line2D, "plot") if of_dots else (QuadMesh, "pcolormesh")
    for name in style:
        if not hasattr(artist, f"set_{name}") and (of_dots or name not in ("vmin", "vmax", "shading")):
            raise ModelError(f"{name}= is no option of this picture, nor of Matplotlib's {call}: leave it out")


def _logarithmic(values: Array, scale: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    """What lies below the scale is only rounding, and gets its lightest colour."""
    peak = np.nanmax(abs(values)) or 1.0
    least = _DEEPEST * peak
    if scale["cmap"] == _BOTH_SIGNS:
        return values, {"cmap": _BOTH_SIGNS, "norm": SymLogNorm(_VISIBLE * peak, vmin=-peak, vmax=peak)}
    return np.maximum(values, least), {"cmap": _ONE_SIGN, "norm": LogNorm(least, peak)}


def draw_map(
    ax: Axes, across: Array, up: Array, values: Array, label: str, style: dict[str, Any], sets_scale: Array = True
) -> None:
    """`across` and `up` are the cells' edges, or both their centres. Axes of the values: up, across.

    Cells outside the mask `sets_scale` may lie beyond the scale. Those that are NaN are hatched.
    """
    (scale, ends), style = _scale(values, sets_scale), dict(style)
    if style.get("norm") == "log":
        values, scale = _logarithmic(values, scale)
        scale["norm"].vmin, scale["norm"].vmax = (
            style.pop("vmin", scale["norm"].vmin),
            style.pop("vmax", scale["norm"].vmax),
        )
        style["norm"], ends = scale["norm"], "neither"
    elif style.keys() & {"norm", "vmin", "vmax"}:
        scale, ends = {"cmap": scale["cmap"]}, "neither"
    if np.isnan(values).any():
        ax.patch.set(hatch="xxxx", edgecolor="0.3")
    mesh = ax.pcolormesh(across, up, values, **{"rasterized": True, **scale, **style})
    ax.figure.colorbar(mesh, ax=ax, label=label, extend=ends)
