"""A function of two variables averaged over a map's cells. Values at their centres alone can show a false pattern."""

from collections.abc import Callable

import numpy as np

from hrsym.errors import warn
from hrsym.kernels.types import Array

Function = Callable[[Array, Array], Array]

# Fibonacci's lattice in a cell of unit size. Its points differ along each axis, and the first is the centre.
_POINTS = 13
_LATTICE = (np.outer(np.arange(_POINTS), [1, 8]) / _POINTS + 0.5) % 1
# For a function of the gap between the two variables, whose law in a cell is a triangle.
_GAPS = np.linspace(-1, 1, 32)[1:-1]
_ACROSS_DIAGONAL = 0.5 + np.outer(_GAPS, [0.5, -0.5])
_TRIAL = np.array([[0.21, 0.33], [0.79, 0.67]])  # two opposite points, whose mean is the centre's value if it is linear
_TRIED_EVERY = 3  # columns
_CALM_BANDS = 2  # in a row: one may agree by chance
_SMOOTH, _RESOLVED = 0.03, 0.2  # by how much two estimates of a map may differ, as a share of its whole weight


def _at(function: Function, across: Array, up: Array, cells: Array, shares: Array) -> Array:
    """At these shares of the width and the height of the cells in a mask. Axes: share, cell."""
    rows, columns = np.nonzero(cells)
    first = across[columns] + shares[:, :1] * np.diff(across)[columns]
    return function(first, up[rows] + shares[:, 1:] * np.diff(up)[rows])


def _distance(one: Array, other: Array) -> float:
    return float(abs(one - other).sum() / (abs(one + other).sum() / 2 or 1))


def at_centres(function: Function, across: Array, up: Array, cells: Array) -> Array:
    """In the `cells` of a mask. Axes: up, across."""
    values = np.zeros(cells.shape)
    values[cells] = _at(function, across, up, cells, _LATTICE[:1])[0]
    return values


def averaged_near_diagonal(function: Function, across: Array, up: Array, cells: Array, distance: Array) -> Array:
    """Band after band is averaged, by its `distance` in cells from the diagonal, until that changes nothing."""
    values, largest, calm_bands = at_centres(function, across, up, cells), 0.0, 0
    for k in np.unique(distance[cells]):
        band = cells & (distance == k)
        means = np.average(_at(function, across, up, band, _ACROSS_DIAGONAL), axis=0, weights=1 - abs(_GAPS))
        largest = max(largest, abs(means).max() * (k > 0))
        calm_bands = calm_bands + 1 if abs(means - values[band]).max() <= _SMOOTH * largest else 0
        values[band] = means
        if calm_bands == _CALM_BANDS:
            break
    return values


def averaged(function: Function, across: Array, up: Array) -> Array:
    """In all cells, where it is not known beforehand which are rough."""
    everywhere = np.ones((len(up) - 1, len(across) - 1), bool)
    central = at_centres(function, across, up, everywhere)
    tried = everywhere & (np.arange(len(across) - 1) % _TRIED_EVERY == 0)
    if central.any() and _distance(central[tried], _at(function, across, up, tried, _TRIAL).mean(axis=0)) < _SMOOTH:
        return central
    values = np.vstack([central.ravel(), _at(function, across, up, everywhere, _LATTICE[1:])])
    if _distance(values[::2].mean(axis=0), values[1::2].mean(axis=0)) > _RESOLVED:
        warn("this map has features finer than its cells: give narrower ranges or more edges, or draw trajectories")
    return values.mean(axis=0).reshape(everywhere.shape)
