"""Where a piece of a law has its weight and its features, as floats. The piece must be free of symbols."""

import math

import numpy as np

from hrsym.kernels import survey
from hrsym.kernels.types import Array
from hrsym.model.pieces import Piece, u
from hrsym.model.tails import is_integrable

LEVELS = np.array([-40, -9, -3, 0, 3, 9, 40])  # places around a Gaussian, in its widths
_GAUSSIAN_BULK = 3  # standard deviations. Further out, a Gaussian falls over a length that shrinks with the distance.
_INNER_SHARES = np.linspace(0.3, 0.7, 5)  # of the way through the landmarks: clear of both tails
_ONE_SIGMA = np.array([0.16, 0.84])  # the quantiles of a Gaussian at ±1 standard deviation


def _gaussian(piece: Piece) -> tuple[float, float]:
    """The highest place of a Gaussian that may be cut, and the width there."""
    loc, scale = float(piece.loc), float(piece.scale)
    top = min(max(loc, float(piece.lo)), float(piece.hi))
    distance = abs(top - loc)
    return top, scale if distance <= _GAUSSIAN_BULK * scale else _GAUSSIAN_BULK * scale**2 / distance


def landmarks(piece: Piece) -> Array:
    """Places that between them show every feature, the ends among them."""
    inner = np.zeros(0)
    if piece.kind == "normal":
        top, width = _gaussian(piece)
        inner = top + width * LEVELS
    elif piece.kind == "curve" and is_integrable(piece):
        inner = survey.resolved(piece.shape, u, piece.lo, piece.hi).landmarks
    elif piece.kind == "curve":
        inner = survey.features(piece.shape, u, piece.lo, piece.hi)
    places = np.r_[np.clip(inner, float(piece.lo), float(piece.hi)), [float(end) for end in piece.ends]]
    return np.unique(places if places.size else [0.0])


def inner_places(piece: Piece) -> Array:
    """Places well inside the range, where points do start."""
    places = landmarks(piece)
    if len(places) > 1:
        return np.interp(_INNER_SHARES, np.linspace(0, 1, len(places)), places)
    inward = np.isfinite(float(piece.lo)) - 1.0 * np.isfinite(float(piece.hi))
    return places + inward * (abs(places) or 1)


def width(piece: Piece) -> float:
    """Of the bulk: about a standard deviation."""
    length = 0.0 if piece.kind == "atom" else float(piece.hi - piece.lo)
    if piece.kind == "curve" and is_integrable(piece):
        return survey.resolved(piece.shape, u, piece.lo, piece.hi).width
    return min(length, _gaussian(piece)[1]) if piece.kind == "normal" else length


def bulk(piece: Piece) -> Array:
    """The ends of the stretch that holds most of an integrable piece's weight."""
    if piece.kind == "curve":
        return survey.resolved(piece.shape, u, piece.lo, piece.hi).quantiles(_ONE_SIGMA)
    return np.array(reach(piece, 0.5))


def finest(piece: Piece) -> float:
    """The distance over which the density is analytic, away from its ends."""
    if piece.kind != "curve":
        return _GAUSSIAN_BULK * float(piece.scale) if piece.kind == "normal" else math.inf
    if is_integrable(piece):
        return survey.resolved(piece.shape, u, piece.lo, piece.hi).finest
    return survey.finest_feature(piece.shape, u, piece.lo, piece.hi)


def reach(piece: Piece, depth: float) -> tuple[float, float]:
    """The range outside which the density is below exp(−depth) of its peak."""
    lo, hi = (float(piece.loc),) * 2 if piece.kind == "atom" else (float(piece.lo), float(piece.hi))
    if piece.kind == "normal":
        top, distance = _gaussian(piece)[0], math.sqrt(2 * depth) * float(piece.scale)
        return max(lo, top - distance), min(hi, top + distance)
    return survey.reach(piece.shape, u, piece.lo, piece.hi, depth) if piece.kind == "curve" else (lo, hi)
