"""What all pictures share. No meaning rests on a colour alone, so they read in greyscale."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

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
_VISIBLE = 1e-3  # of the largest value


def checked_axes(ax: Axes | None) -> Axes | None:
    if ax is not None and not isinstance(ax, Axes):
        raise ModelError(f"ax = {ax!r:.60} is not one Matplotlib Axes: give one of those from plt.subplots")
    return ax


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, since it chooses a window system

    return plt.subplots(layout="constrained")[1]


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
    has_signs = values.min() < -_VISIBLE * limit
    ends = ["neither", "max", "min", "both"][int(values.max() > limit) + 2 * int(values.min() < -limit)]
    return {"cmap": _BOTH_SIGNS if has_signs else _ONE_SIGN, "vmin": -limit * has_signs, "vmax": limit}, ends


def draw_map(
    ax: Axes, across: Array, up: Array, values: Array, label: str, style: dict[str, Any], sets_scale: Array = True
) -> None:
    """`across` and `up` are the cells' edges, or both their centres. Axes of the values: up, across.

    Cells outside the mask `sets_scale` may lie beyond the scale.
    """
    scale, ends = _scale(values, sets_scale)
    if style.keys() & {"norm", "vmin", "vmax"}:
        scale, ends = {"cmap": scale["cmap"]}, "neither"
    mesh = ax.pcolormesh(across, up, values, **{"rasterized": True, **scale, **style})
    ax.figure.colorbar(mesh, ax=ax, label=label, extend=ends)
