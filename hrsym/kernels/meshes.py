"""Refining a mesh of panels, given by its rising cuts."""

import numpy as np

from hrsym.kernels.types import Array

_TOLERANCE = 1.01  # times the allowed width: only a wider panel is halved


def subdivided(cuts: Array, parts: Array) -> Array:
    """With each panel in so many equal parts."""
    parts = np.asarray(parts).astype(int)
    panel = np.repeat(np.arange(len(parts)), parts)
    rank = np.arange(len(panel)) - (np.cumsum(parts) - parts)[panel]
    return np.unique(np.r_[cuts[panel] + np.diff(cuts)[panel] * rank / parts[panel], cuts[-1]])


def graded(cuts: Array, growth: float) -> Array:
    """With panels halved until none is wider than twice another, plus this multiple of their distance."""
    while True:
        widths = np.diff(cuts)
        from_left = np.minimum.accumulate(2 * widths - growth * cuts[1:]) + growth * cuts[:-1]
        from_right = np.minimum.accumulate((2 * widths + growth * cuts[:-1])[::-1])[::-1] - growth * cuts[1:]
        allowed = np.minimum(np.r_[np.inf, from_left[1:]], np.r_[from_right[:-1], np.inf])
        finer = subdivided(cuts, 1 + (widths > _TOLERANCE * allowed))
        if len(finer) == len(cuts):
            return cuts
        cuts = finer
