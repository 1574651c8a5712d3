"""Coarse-grained entropy: Boltzmann's, of the means of f over cells in X and V (as in arXiv:2109.07742)."""

from typing import Any, NamedTuple

import numpy as np

from hrsym.errors import ModelError, warn
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.evaluation import evaluate
from hrsym.kernels.types import Array
from hrsym.limits import within
from hrsym.model.values import checked_edges
from hrsym.symbolic import hydrodynamics as hydro
from hrsym.symbolic.transport import entropy_density
from hrsym.symbols import a

_MISSED = 1e-3  # of the rods, which may lie outside the cells without a word


class Cells(NamedTuple):
    """Their edges."""

    X: Array
    V: Array

    @staticmethod
    def of(given: Any) -> "Cells":
        if not isinstance(given, tuple | list) or len(given) != 2 or not all(map(np.iterable, given)):
            raise ModelError(f"cells = {given!r:.80} is not a pair of lists: give (edges in X, edges in V)")
        cells = Cells(*map(checked_edges, given))
        within("bands of velocities", len(cells.V) - 1, "use wider cells")
        return cells

    def entropy(self, densities: Array, length: float, count: float) -> float:
        """From the density of each band of velocities, averaged over each bin. `count` is that of all rods."""
        widths, heights = np.diff(self.X), np.diff(self.V)
        if (missed := 1 - densities.sum(axis=0) @ widths / count) > _MISSED:
            warn(f"{missed:.1%} of the rods lie outside the cells, and add nothing to the entropy: widen their range")
        return local_entropy(densities / heights[:, None], densities.sum(axis=0), length, heights, widths)


def local_entropy(f: Array, rho: Array, length: float, heights: Array, widths: Array) -> float:
    """Axes of f: velocity and place, which have these weights."""
    if length * rho.max() >= 1:
        raise ModelError(
            f"aρ reaches {length * rho.max():.3g}, where the entropy has no meaning: thin the gas, or widen the cells"
        )
    return float(
        heights @ evaluate(entropy_density(), {hydro.value: f, hydro.rho: rho, a: length}, FLOAT).value @ widths
    )
