"""The phase-space density of Brownian points whose law of velocities varies with their start, on a whole grid.

    f⁰(z, V) = ∫ dx G(z | x) · μ(x) h(V | x)

One rule in x serves every cell, so the grid is a product of two matrices. The rule is as fine as the grid of
velocities, and the refinement of that grid shows its error.
"""

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from hrsym.kernels.quadrature import legendre_rule
from hrsym.kernels.survey import as_function
from hrsym.kernels.types import Array
from hrsym.machine.progress import tick
from hrsym.model.pieces import Piece
from hrsym.numeric.path_fields import PathFields
from hrsym.symbolic.propagator import Path, tau
from hrsym.symbolic.templates import point
from hrsym.symbols import V, x, z

_NODES, _WEIGHTS, _ = legendre_rule(8)
_CELL, _REACH = 2.0, 4  # in standard deviations of G, and in cells
_SPEEDS_PER_SPLIT = 24  # of a cell
_GRADES = 4.0 ** -np.arange(22)  # of a cell: cuts beside a singular end
_AT_ONCE = 64  # values of z


def is_carried(fields: PathFields) -> bool:
    start, motion = fields.path.start, fields.path.motion
    is_plain = start.kind != "atom" and not fields.walls
    return is_plain and motion.kind == "normal" and {x, V} <= motion.weight.free_symbols


def _rule(fields: PathFields, at: Array, splits: int) -> tuple[Array, Array]:
    """Nodes and weights for the starts that can reach these z, in panels that end at the laws' features."""
    start, width = fields.path.start, _CELL * fields.outline.tau * float(fields.path.motion.scale)
    cells = np.unique(np.floor(at / width)[:, None] + np.arange(-_REACH, _REACH + 1))
    graded = np.add.outer(fields.outline.start_ends, np.r_[_GRADES, -_GRADES] * width).ravel() if start.singular else []
    cuts = np.r_[cells * width, (cells + 1) * width, fields.outline.start_places, graded]
    cuts = np.unique(cuts.clip(float(start.lo), float(start.hi)))
    kept = np.isin(np.floor((cuts[1:] + cuts[:-1]) / 2 / width), cells)
    lo, span = cuts[:-1][kept, None], np.diff(cuts)[kept, None] / splits
    shares = (np.arange(splits)[:, None] + (1 + _NODES) / 2).ravel()
    return (lo + span * shares).ravel(), (span * np.tile(_WEIGHTS, splits) / 2).ravel()


def carried_density(fields: PathFields, at: Array, speeds: Array) -> Array:
    """Axes: speed, z."""
    start, motion = fields.path.start, fields.path.motion
    flight = Path(Piece("atom", loc=point), replace(motion, weight=sp.S.One)).source(0)
    spread, starts = as_function(flight.xreplace({tau: fields.clock}), point, z), as_function(start.pdf(x), x)
    tag, table = as_function(motion.weight, V, x), np.zeros((len(speeds), len(at)))
    for columns in np.array_split(np.argsort(at), 1 + len(at) // _AT_ONCE):
        tick()
        nodes, weights = _rule(fields, at[columns], math.ceil(len(speeds) / _SPEEDS_PER_SPLIT))
        if nodes.size:
            weights = (weights * np.nan_to_num(starts(nodes), posinf=0))[:, None] * spread(nodes[:, None], at[columns])
            table[:, columns] = tag(speeds[:, None], nodes) @ weights
    return table
