"""The gases of the paper's figures. Throughout, a = 1, T = 1 and v₀ = 1."""

from typing import Any

import numpy as np
import sympy as sp
from scipy.special import ndtri

from hrsym.model.gas import Gas
from hrsym.model.laws import Fixed, Maxwell, Normal, Truncated, Uniform
from hrsym.model.populations import Annealed, Poisson, Quenched, Tracer
from hrsym.model.rods import gas_from_rods
from hrsym.model.space import Box, Line
from hrsym.symbols import x

_THERMAL, _CENTRED, _SHARP = Maxwell(1), Line(anchor=0), sp.sign(x)


def cloud() -> Gas:
    return Gas(Annealed(10, Normal(0, 5), _THERMAL), a=1)


def half_box() -> Gas:
    return Gas(Annealed(8, Uniform(0, 6), _THERMAL), a=1, geometry=Box(20))


def slab() -> Gas:
    return gas_from_rods([sp.Rational(2049 * k, 1599) for k in range(1600)], _THERMAL, a=1)


def two_peaks(count: int, centre: int, width: int, quenched: bool = False) -> Gas:
    """A tracer between two Gaussian peaks. Quenched points sit at the quantiles, which here keep to their side."""
    if quenched:
        places = centre + width * ndtri((np.arange(count) + 0.5) / count)
        return Gas(Tracer(1), Quenched(np.r_[-places, places], _THERMAL), a=1, geometry=_CENTRED)
    sides = {"left": (-centre, -sp.oo, 0), "right": (centre, 0, sp.oo)}
    peaks = (Annealed(count, Truncated(Normal(c, width), lo, hi), _THERMAL, name=k) for k, (c, lo, hi) in sides.items())
    return Gas(Tracer(1), *peaks, a=1, geometry=_CENTRED)


def even_background(quenched: bool) -> Gas:
    """A tracer between 8000 rods a side, at ϱ₀ = 0.8."""
    if quenched:
        return Gas(Tracer(1), Quenched((np.arange(-8000, 8000) + 0.5) / 4, _THERMAL), a=1, geometry=_CENTRED)
    sides = {"left": Uniform(-2000, 0), "right": Uniform(0, 2000)}
    return Gas(Tracer(1), *(Annealed(8000, law, _THERMAL, name=k) for k, law in sides.items()), a=1, geometry=_CENTRED)


def domain_wall(count: Any, length: Any, a: Any = 1, v0: Any = 1, T: Any = 1) -> Gas:
    """`count` rods on each of [−length, 0] and [0, length]."""
    free = length - count * a
    special = Annealed(count, Uniform(-free, 0), Fixed(v0), name="special")
    return Gas(special, Annealed(count, Uniform(0, free), Maxwell(T), name="background"), a=a, geometry=_CENTRED)


def endless_wall(density: Any, a: Any, v0: Any, T: Any, step: Any = _SHARP) -> Gas:
    """The wall between two endless halves of this points' density. `step` goes from −1 to 1."""
    special = Poisson(density * (1 - step) / 2, Fixed(v0), name="special")
    return Gas(special, Poisson(density * (1 + step) / 2, Maxwell(T), name="background"), a=a, geometry=_CENTRED)


def smooth_wall() -> Gas:
    """ϱ₀ = 0.8 and W = 20, which for the points are 4 and 4."""
    return endless_wall(4, 1, 1, 1, sp.erf(x / 4))
