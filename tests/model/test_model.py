import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import sympy as sp
import sympy.stats
from sympy import exp, oo

import hrsym as hr
from hrsym import (
    Annealed,
    Box,
    Fixed,
    Gas,
    Law,
    Line,
    Maxwell,
    Mixture,
    Normal,
    Poisson,
    Quenched,
    Tracer,
    Truncated,
    Uniform,
)
from hrsym.io.records import from_json, to_json
from hrsym.symbols import X, v, x

CLOUD = Gas(Annealed(4, Normal(0, 2), Maxwell(1.3), name="cloud"), a=0.7)
CAUCHY = Gas(Annealed(3, Normal(0, 1), Law(1 / (1 + v**2))), a=0.7)
ENDLESS = Gas(Poisson(2, Maxwell(1)), a=0.7)

BAD = {
    "a = -0.5": lambda: Gas(*CLOUD.populations, a=-0.5),
    "a = nan": lambda: Gas(*CLOUD.populations, a=float("nan")),
    "a = '1'": lambda: Gas(*CLOUD.populations, a="1"),
    "N = 0": lambda: Annealed(0, Normal(0, 1), Maxwell(1)),
    "N = 2.5": lambda: Annealed(2.5, Normal(0, 1), Maxwell(1)),
    "N = True": lambda: Annealed(True, Normal(0, 1), Maxwell(1)),
    "N = 1e\\+12 is past": lambda: Annealed(10**12, Normal(0, 1), Maxwell(1)),
    "T = 0": lambda: Maxwell(0),
    "std = -1": lambda: Normal(0, -1),
    "mean = inf": lambda: Normal(float("inf"), 1),
    "lo = 2": lambda: Uniform(2, 1),
    "D = 0": lambda: hr.Brownian(0),
    "overfill": lambda: Gas(Annealed(8, Uniform(0, 1), Maxwell(1)), a=1, geometry=Box(8)),
    "reach 13": lambda: Gas(Annealed(8, Uniform(0, 13), Maxwell(1)), a=1, geometry=Box(20)),
    "reach -0.1": lambda: Gas(Quenched([1, -0.1], Maxwell(1)), a=1, geometry=Box(20)),
    "Poisson population can overfill": lambda: Gas(Poisson(1, Maxwell(1)), a=0.1, geometry=Box(20)),
    "a position = nan": lambda: Quenched([0, np.nan], Maxwell(1)),
    "holds no point": lambda: Quenched([], Maxwell(1)),
    "not a law": lambda: Annealed(3, Normal(0, 1), 1.0),
    "named 'b'": lambda: Gas(Tracer(1, name="b"), Tracer(2, name="b"), a=1),
    "not populations": lambda: Gas(a=1),
    "T = x \\+ 1 is not positive": lambda: Annealed(3, Normal(0, 1), Maxwell(1 + x)),
    "T = x is not positive at x = 0": lambda: Quenched([0, 1], Maxwell(x)),
    "must be real and ≥ 0": lambda: Law(sp.sin(v), (v, 0, 4)),
    "must be real": lambda: Poisson(x * exp(-(x**2)), Maxwell(1)),
    "density = -1": lambda: Poisson(-1, Maxwell(1)),
    "not integrable on": lambda: Law(1 / (1 + abs(v))),
    "not integrable at 0": lambda: Law(1 / v, (v, 0, 1)),
    "not integrable at 1": lambda: Law(1 / (v - 1) ** 2, (v, 0, 3)),
    "is zero": lambda: Law(0 * v),
    "no weight": lambda: Truncated(Uniform(0, 1), 2, 3),
    "negative": lambda: Mixture((-1, Fixed(0)), (2, Fixed(1))),
    "moment 2 .* diverges": lambda: hr.density(CAUCHY, 0, 1, moment=2),
    "moment 1 .* diverges": lambda: hr.simulate(CAUCHY, [0, 1], 1, samples=5, seed=0, moments=[1]),
    "t = -1": lambda: hr.density(CLOUD, 0, -1),
    "X holds nan": lambda: hr.density(CLOUD, [0, np.nan], 1),
    "X = 'a'": lambda: hr.density(CLOUD, "a", 1),
    "did you mean 'cloud'": lambda: hr.density(CLOUD, 0, 1, species="clod"),
    "did you mean 'euler'": lambda: hr.density(CLOUD, 0, 1, method="Euler"),
    "has no order": lambda: hr.density(CLOUD, 0, 1, order=2),
    "order = 99 is past": lambda: hr.density(CLOUD, 0, 1, method="series", order=99),
    "moment = -1": lambda: hr.density(CLOUD, 0, 1, moment=-1),
    "digits = 0": lambda: hr.density(CLOUD, 0, 1, digits=0),
    "digits = 1e\\+06 is past": lambda: hr.density(CLOUD, 0, 1, digits=10**6),
    "i = 5": lambda: hr.rod_density(CLOUD, 5, 0, 1),
    "Line\\(anchor=0\\)": lambda: hr.density(ENDLESS, 0, 1),
    "infinitely many": lambda: hr.simulate(ENDLESS, [0, 1], 1, samples=5, seed=0),
    "δ functions": lambda: hr.density(Gas(Quenched([0, 1], Maxwell(1)), a=1), 0.5, 0),
    "0 tracers": lambda: hr.tracer(CLOUD, 1),
    "do not make bins": lambda: hr.simulate(CLOUD, [1, 0], 1, samples=5, seed=0),
    "bins = 2e\\+06 is past": lambda: hr.simulate(CLOUD, np.arange(2e6 + 1), 1, samples=5, seed=0),
    "samples = 0": lambda: hr.simulate(CLOUD, [0, 1], 1, samples=0, seed=0),
    "symbols b": lambda: hr.simulate(Gas(*CLOUD.populations, a=sp.Symbol("b")), [0, 1], 1, samples=5, seed=0),
    "rods 3 and 1, at 1.7 and 2, overlap": lambda: hr.gas_from_rods([2, 0, 1.7], Maxwell(1), a=0.5),
    "not inside": lambda: hr.gas_from_rods([0.2, 3], Maxwell(1), a=0.5, geometry=Box(5)),
    "aϱ ≥ 1": lambda: hr.gas_from_profile(3 * exp(-(X**2)), Maxwell(1), a=0.5),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(hr.ModelError, match=message):
        BAD[message]()


def test_floats_are_the_typed_decimals():
    assert Gas(*CLOUD.populations, a=np.float32(0.7)).a == CLOUD.a == sp.Rational(7, 10)
    assert (1 + 3 * x) / 10 == Maxwell(0.1 + 0.3 * x).T


def test_positions_may_come_in_any_order():
    assert Quenched(np.array([2, -1, 0.5]), Maxwell(1)) == Quenched([-1, 0.5, 2], Maxwell(1))


@pytest.mark.parametrize(
    "gas",
    [
        CLOUD,
        Gas(
            Tracer(0.3),
            Poisson(2 + sp.erf(x), Maxwell(1 + x**2, 0.1)),
            a=sp.sqrt(2),
            geometry=Line(0),
            flight=hr.Brownian(2),
        ),
        Gas(
            Quenched([0, 1], Mixture((1, Fixed(1)), (2, Truncated(Law(exp(-abs(v))), 0, oo))), name="<é>"),
            a=0.1,
            geometry=Box(3),
        ),
        Gas(Annealed(2, Law(sp.Piecewise((x, x < 1), (1, True)), (x, 0, 2)), sympy.stats.Exponential("e", 2)), a=0),
    ],
)
def test_a_gas_is_frozen_and_survives_storage(gas):
    for copy in (pickle.loads(pickle.dumps(gas)), from_json(to_json(gas))):
        assert copy == gas
        assert hash(copy) == hash(gas)
    assert gas._repr_latex_().count("{") == gas._repr_latex_().count("}") > 0
    with pytest.raises(FrozenInstanceError):
        gas.a = 2


def test_names_stay_text_in_latex():
    latex = Gas(Tracer(1, name=r"}$\input{x}"), a=1).latex()
    assert r"\}\$\textbackslash{}input\{x\}" in latex


def test_a_stored_gas_cannot_run_code():
    with pytest.raises(hr.ModelError, match="damaged"):
        from_json('{"call": "exp", "args": [{"text": "1 + 1"}]}')


@pytest.mark.parametrize("geometry", [Line(), Line(1.2), Box(9)])
def test_rods_start_where_they_were_put(geometry):
    rods = np.array([3.1, 0.4, 5.2, 1.9])
    run = hr.simulate(
        hr.gas_from_rods(rods, Maxwell(1), a=0.7, geometry=geometry), np.arange(0.05, 6, 0.1), 0, samples=2, seed=0
    )
    assert run.X[run.q.sel(moment=0).squeeze() > 0].values == pytest.approx(np.sort(rods))


@pytest.mark.parametrize(
    ("profile", "geometry"),
    [
        (1.1 * exp(-(X**2) / 8), Line()),
        (0.6 + 0.3 * sp.tanh(X), Line(0)),
        (sp.Piecewise((0.25, X < 2), (0.5, True)), Box(5)),
    ],
)
def test_a_profile_is_the_euler_density_at_the_start(profile, geometry):
    gas, places = hr.gas_from_profile(profile, Maxwell(1), a=0.7, geometry=geometry), [0.3, 1.7, 3.2]
    assert hr.density(gas, places, 0, method="euler") == pytest.approx(
        [float(profile.subs(X, at)) for at in places], rel=1e-10
    )
