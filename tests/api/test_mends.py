"""Each mend that an error names works when it is followed."""

import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym import Annealed, Box, Brownian, Fixed, Gas, Law, Line, Maxwell, Normal, Poisson, Quenched, Tracer, Uniform
from hrsym.symbols import X, t, v, x

WARM, RUN, EDGES = Maxwell(1.3), {"samples": 20, "seed": 1}, [0, 1.1, 3]
CLOUD, CAUCHY = Annealed(3, Normal(0, 1), WARM), Law(1 / (1 + v**2))


def gas(*populations, **options):
    return Gas(*populations, a=0.7, **options)


def anchored(*populations, at=0):
    return gas(*populations, geometry=Line(at))


SHARP, DIFFUSING = gas(Quenched([0, 2], Fixed(1))), gas(CLOUD, flight=Brownian(1))
PARETO = gas(Tracer(0), Annealed(3, Law(x ** sp.Rational(-5, 2), (x, 1, sp.oo)), WARM))
TWINS = gas(Annealed(2, Fixed(0), Fixed(1)))
# The request, what its error says, and the request with each of those mends.
CASES = {
    "first rod of an endless gas": (
        lambda: hr.rod_density(anchored(Poisson(1, WARM)), 1, 0, 1),
        "let their density decay there, or follow a Tracer",
        lambda: hr.rod_density(anchored(Poisson(sp.Heaviside(x + 2), WARM)), 1, 0, 1),
        lambda: hr.tracer(anchored(Poisson(1, WARM), Tracer(0)), 1).pmf(0),
    ),
    "endless gas": (
        lambda: hr.density(gas(Poisson(1, WARM)), 0, 1),
        r"Line\(anchor=0\)",
        lambda: hr.density(anchored(Poisson(1, WARM)), 0, 1),
    ),
    "density of δ functions": (
        lambda: hr.density(SHARP, 0, 1),
        "use bin_average, or spread their starts or velocities",
        lambda: hr.bin_average(SHARP, EDGES, 1),
        lambda: hr.density(gas(Quenched([0, 2], WARM)), 0, 1),
    ),
    "one rod at the start": (
        lambda: hr.rod_density(gas(Quenched([0, 2], WARM)), 1, 0, 0),
        "functions: spread their starts$",
        lambda: hr.rod_density(gas(CLOUD), 1, 0, 0),
    ),
    "pairs of δ functions": (
        lambda: hr.pair_density(SHARP, 0, 2, 1),
        "use simulate_pairs",
        lambda: hr.simulate_pairs(SHARP, EDGES, 1, **RUN).pair,
    ),
    "points that never part": (
        lambda: hr.bin_average(TWINS, EDGES, 1),
        "if they never part, use simulate",
        lambda: hr.simulate(TWINS, EDGES, 1, **RUN).q,
    ),
    "Brownian entropy": (
        lambda: hr.entropy(DIFFUSING, 1, "navier-stokes"),
        "'exact' or 'euler'",
        lambda: hr.entropy(DIFFUSING, 1, "euler", 1e-3),
        lambda: hr.entropy(DIFFUSING, 1, "exact", 1e-3),
    ),
    "quenched entropy in a box": (
        lambda: hr.entropy(gas(Quenched([1, 2], WARM), geometry=Box(9)), 1, "euler"),
        "as Annealed",
        lambda: hr.entropy(gas(Annealed(2, Uniform(1, 2), WARM), geometry=Box(9)), 1, "euler", 1e-3),
    ),
    "no tracer by that name": (
        lambda: hr.tracer(gas(CLOUD, Tracer(1)), 1, species="annealed"),
        "choose 'tracer' with species=",
        lambda: hr.tracer(gas(CLOUD, Tracer(1)), 1, species="tracer").pmf(0),
    ),
    "half a rod in a box": (
        lambda: hr.gas_from_profile(X / 80, WARM, a=0.7, geometry=Box(20)),
        "scale it$",
        lambda: hr.gas_from_profile(X / 100, WARM, a=0.7, geometry=Box(20)).count,
    ),
    "too long a series in 1/t": (
        lambda: hr.tracer(PARETO, t).asymptotic(1, t, 3),
        "an order below 3, or use cumulant",
        lambda: hr.tracer(PARETO, t).asymptotic(1, t, 2).subs(t, 9).n(),
        lambda: hr.tracer(PARETO, 9).cumulant(1),
    ),
    "a moment that diverges": (
        lambda: hr.density(gas(Quenched([0], CAUCHY)), 0, 1, 2),
        "use Truncated",
        lambda: hr.density(gas(Quenched([0], hr.Truncated(CAUCHY, -9, 9))), 1, 1, 2),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_mend_works(name):
    request, message, *mended = CASES[name]
    with pytest.raises(hr.ModelError, match=message):
        request()
    for call in mended:
        assert np.isfinite(np.array(call(), float)).all()
