"""What a figure shows, apart from how it is drawn."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, product
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hrsym.io.results import CUMULANT_NAMES
from hrsym.kernels.types import Array
from hrsym.pictures.labels import density_label, plain

if TYPE_CHECKING:
    from hrsym.checks.comparison import Comparison

_PLOTTED_ROWS = 4  # of a table of pairs
_MOST_TICKS = 21  # that can be read on one axis


@dataclass
class Curve:
    label: str
    x: Array
    y: Array
    style: str  # "points", "line", "dashed", "dotted" or "levels"
    colour: int = 0
    error: Array = None
    z: Array = None
    method: str = "exact"


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    curves: list[Curve] = field(default_factory=list)
    threshold: float | None = None
    insets: list[tuple[float, float, int]] = field(default_factory=list)  # the range in x, and the colour, of each
    aside: Curve | None = None  # another quantity, drawn small and titled by its label
    ticks: dict[int, str] = field(default_factory=dict)  # names for the values of x, if they are mere numbers
    footnote: str = ""


def _arrays(comparison: "Comparison") -> tuple[xr.DataArray, ...]:
    return comparison.simulated, comparison.error, comparison.z, comparison.theory


def compared(comparison: "Comparison", label: str, colour: int, scale: float = 1, **selection: Any) -> list[Curve]:
    """The simulated points and the theory's line, for one selection of the other axes."""
    seen, error, z, theory = (array.sel(selection) for array in _arrays(comparison))
    x = seen[seen.dims[0]].values
    return [
        Curve(label, x, seen.values * scale, "points", colour, error.values * scale, z.values, "simulation"),
        Curve(label, x, theory.values * scale, "line", colour, method=comparison.method),
    ]


def _lettered(observables: Iterable[str]) -> dict[str, str]:
    """Short names, for the ticks of an axis."""
    return {one: ascii_uppercase[k] if k < len(ascii_uppercase) else str(k + 1) for k, one in enumerate(observables)}


def cumulant_panels(comparison: "Comparison", names: dict[str, str] | None = None) -> list[Panel]:
    """A panel for each order. Observables without `names` get letters, which a footnote explains."""
    entries = [str(entry).split("; ") for entry in comparison.z["cumulant"].values]
    panels, short = [], names or _lettered(dict.fromkeys(chain(*entries)))
    for order in np.unique(comparison.z["order"]).tolist():
        (rows,) = np.nonzero(comparison.z["order"].values == order)
        seen, error, z, theory = (array.values[rows] for array in _arrays(comparison))
        curves = [
            Curve("", rows, seen, "points", 0, error, z, "simulation"),
            Curve("", rows, theory, "levels", 0, method=comparison.method),
        ]
        ylabel = CUMULANT_NAMES[order - 1] + " cumulant" * (order > 2)
        panels.append(panel := Panel("", "entry of the comparison", ylabel, curves, comparison.threshold))
        if len(rows) <= _MOST_TICKS:
            panel.xlabel, panel.ticks = (
                "",
                {int(row): plain(", ".join(short[one] for one in entries[row])) for row in rows},
            )
    if names is None and panels[0].ticks:
        panels[0].footnote = plain(";   ".join(f"{letter} = {one}" for one, letter in short.items()))
    return panels


def _pair_panels(comparison: "Comparison") -> list[Panel]:
    """A panel for each quantity and time, with a few X."""
    data, panels = comparison.simulated, []
    places = data["X"].values[
        np.unique(np.linspace(0, data.sizes["X"] - 1, _PLOTTED_ROWS + 2)[1:-1].round().astype(int))
    ]
    for t, quantity in product(data["t"].values, data["quantity"].values):
        panels.append(panel := Panel(f"t = {t:g}", "Y", str(quantity), threshold=comparison.threshold))
        for colour, X in enumerate(places):
            panel.curves += compared(comparison, f"X = {X:.3g}", colour, t=t, X=X, quantity=quantity)
    return panels


def panels_of(comparison: "Comparison") -> list[Panel]:
    """A panel for each species and moment, or one for a law of whole numbers."""
    data, limit = comparison.simulated, comparison.threshold
    if "cumulant" in data.dims:
        return cumulant_panels(comparison)
    if "quantity" in data.dims:
        return _pair_panels(comparison)
    selections = (
        [{}]
        if "moment" not in data.dims
        else [{"species": s, "moment": m} for s in data["species"].values for m in data["moment"].values]
    )
    panels = []
    for chosen in selections:
        ylabel = density_label(chosen["moment"]) if chosen else "probability"
        panels.append(
            panel := Panel(
                plain(str(chosen.get("species", ""))),
                {"X": "$X$"}.get(axis := str(data.dims[-1]), axis),
                ylabel,
                threshold=limit,
            )
        )
        for colour, t in enumerate(data["t"].values):
            panel.curves += compared(comparison, f"t = {t:g}", colour, t=t, **chosen)
    return panels
