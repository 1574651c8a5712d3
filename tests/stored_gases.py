"""What release 25a638d simulated for io/stored/. Its checkpoints were broken off after the first block."""

import numpy as np
import sympy as sp

import hrsym as hr
from hrsym.symbols import X, v, x

GAS = hr.Gas(hr.Annealed(200, hr.Normal(0, 30), hr.Maxwell(1.3), name="α <rods>"), hr.Tracer(0.3), a=0.7)
EDGES = np.linspace(-100, 240, 35)


def run(seed=1, samples=2000, **options):
    return hr.simulate(GAS, EDGES, [1, 4], samples=samples, seed=seed, **options)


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


def mixed():
    return hr.Gas(
        hr.Annealed(4, hr.Truncated(hr.Normal(0, 2), -3, 5), hr.Mixture((1, hr.Fixed(0.4)), (2, hr.Maxwell(1.3)))),
        hr.Quenched([-1.25, 0.1, sp.Rational(7, 3)], hr.Uniform(-1, 2), name="α <rods>"),
        hr.Tracer(0.3, x0=0.5),
        a=0.7,
        geometry=hr.Line(0.2),
    )


def result(kind):
    """The stored results of format 1, beside result-1.nc, which is a profile."""
    options = {"samples": 3000, "seed": 5}
    if kind == "tracer":
        return hr.simulate_tracer(mixed(), [1, 2.5], **options)
    if kind == "crossings":
        return hr.simulate_crossings(mixed(), 0.2, [1, 2.5], **options)
    return hr.simulate_pairs(mixed(), [-4, 0, 1.5, 7], 2.5, moments=(0, 1), **options)
