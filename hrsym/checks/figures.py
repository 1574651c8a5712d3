"""Panels of curves above their residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hrsym.checks.panels import Curve, Panel
from hrsym.pictures.style import COLOURS, MARKERS

_LINES = {"line": "-", "dashed": "--", "dotted": ":", "levels": "_"}
_LETTERS_ACROSS = 50  # of one panel


def _plot(axes: Any, curve: Curve, marker_size: float = 3) -> Any:
    colour, marker = (choices[curve.colour % len(choices)] for choices in (COLOURS, MARKERS))
    if curve.style == "points":
        look = {"fmt": marker, "ms": marker_size, "mfc": "none", "mew": 0.7, "lw": 0.6}
        return axes.errorbar(curve.x, curve.y, curve.error, color=colour, **look)
    width = 1.6 if curve.style == "dotted" else 1.1
    return axes.plot(curve.x, curve.y, _LINES[curve.style], color=colour, ms=12, lw=width)[0]


def _legend(axes: Any, panel: Panel) -> None:
    """Colours and markers name the cases, and line styles the methods."""
    colours = {curve.label: curve.colour for curve in panel.curves if curve.label}
    methods = {curve.method: curve.style for curve in panel.curves}
    handles = [_plot(axes, Curve("", [], [], "line", colour)) for colour in colours.values()]
    simulated = {curve.colour for curve in panel.curves if curve.style == "points"}
    for handle, colour in zip(handles, colours.values()):
        handle.set(marker=MARKERS[colour % len(MARKERS)] if colour in simulated else "", ms=4, mfc="white")
    handles += [_plot(axes, Curve("", [], [], style, -1)) for style in methods.values()]
    axes.legend(
        handles,
        [*colours, *methods],
        fontsize=7,
        frameon=False,
        ncols=4,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        columnspacing=1,
    )


def _between(curve: Curve, left: float, right: float) -> Curve:
    near = (curve.x >= left) & (curve.x <= right)
    return Curve("", curve.x[near], curve.y[near], curve.style, curve.colour)


def _draw_insets(axes: Any, panel: Panel) -> None:
    lo, hi = axes.get_ylim()
    axes.set_ylim(lo, lo + (hi - lo) * 1.75)
    contents = [
        [_between(curve, left, right) for curve in panel.curves if curve.colour == colour]
        for left, right, colour in panel.insets
    ] + ([[panel.aside]] if panel.aside else [])
    width = min(0.9 / len(contents), 0.45)
    size = (width - 0.11, 0.28) if panel.aside else (width - 0.07, 0.32)  # room for its title and its ticks
    for k, curves in enumerate(contents):
        inset = axes.inset_axes((0.1 + k * width, 0.65, *size))
        for curve in curves:
            _plot(inset, curve, 2.5)
        inset.set_title(curves[0].label, fontsize=7, y=1, pad=3)
        inset.tick_params(labelsize=6, length=2)
        inset.locator_params(nbins=3)


def _name_ticks(axes: Any, ticks: dict[int, str]) -> None:
    is_crowded = sum(len(name) + 2 for name in ticks.values()) > _LETTERS_ACROSS
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=7 if is_crowded else 9, **slant)
    axes.set_xlim(min(ticks) - 0.5, max(ticks) + 0.5)


def columns_for(panels: list[Panel]) -> int:
    return min(len(panels), 2 if len(panels) == 4 else 3)


def draw(panels: list[Panel], pyplot: bool = False) -> Figure:
    columns = columns_for(panels)
    rows = -(-len(panels) // columns)
    width, height = (6.0 if columns < 3 else 4.8) * columns, 4.9 * rows
    if pyplot:
        import matplotlib.pyplot as plt  # only on request, since it chooses a window system

    figure = plt.figure(figsize=(width, height)) if pyplot else Figure(figsize=(width, height))
    figure.text(0.2 / width, 0.08 / height, panels[0].footnote, fontsize=8, wrap=True)
    below = 1.0 if panels[0].ticks else 0.55
    # Fixed margins, in inches: Matplotlib's own layout would take longer than all the drawing.
    margins = {"left": 0.85 / width, "right": 1 - 0.2 / width, "top": 1 - 0.8 / height, "bottom": below / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.9 / (width / columns - 0.95), hspace=0.38, **margins)
    for k, panel in enumerate(panels):
        cell = grid[divmod(k, columns)].subgridspec(2, 1, height_ratios=[3.4, 1], hspace=0.08)
        top = figure.add_subplot(cell[0])
        bottom = figure.add_subplot(cell[1], sharex=top)
        for curve in panel.curves:
            _plot(top, curve)
            if curve.z is not None:
                colour, marker = (choices[curve.colour % len(choices)] for choices in (COLOURS, MARKERS))
                bottom.plot(curve.x, curve.z, marker, ms=4 if panel.ticks else 2, mew=0, color=colour)
        for level in np.array([-1, 1]) * panel.threshold if panel.threshold else ():
            bottom.axhline(level, color="0.4", lw=0.7, ls="--")
        if panel.insets or panel.aside:
            _draw_insets(top, panel)
        _legend(top, panel)
        top.set_title(panel.title, fontsize=10, y=1, pad=36, loc="left")
        top.set_ylabel(panel.ylabel)
        if all(curve.z is None for curve in panel.curves):
            bottom.remove()
            top.set_xlabel(panel.xlabel)
            continue
        top.tick_params(labelbottom=False)
        if panel.ticks:
            _name_ticks(bottom, panel.ticks)
        elif any(curve.style == "levels" for curve in panel.curves):
            bottom.locator_params("x", integer=True, min_n_ticks=1)
        bottom.set(xlabel=panel.xlabel, ylabel="z-score")
    return figure
