"""The simulations whose checkpoints of format 1 are stored, each broken off after its first block."""

import numpy as np
import sympy as sp

import hrsym as hr
from hrsym.symbols import X, v, x

CURVES = {
    "laws": lambda: hr.Gas(
        hr.Annealed(150, hr.Law(sp.exp(-(x**4))), hr.Truncated(hr.Law(sp.exp(-abs(v)) / (1 + v**2)), -1, 5)), a=0.02
    ),
    "poisson": lambda: hr.Gas(
        hr.Poisson(20 + 9 * sp.erf(x), hr.Law(1 / (1 + sp.exp(4 * (v**2 - 1))))), a=0.02, geometry=hr.Line(0)
    ),
    "profile": lambda: hr.gas_from_profile(15 + 7 * sp.tanh(X), hr.Maxwell(1.3), a=0.02, geometry=hr.Line(0)),
}


def simulated(name, **options):
    return hr.simulate(CURVES[name](), np.linspace(-2, 4, 7), 0.8, samples=20_000, seed=3, moments=[0], **options)
