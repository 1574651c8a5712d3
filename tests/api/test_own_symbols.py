"""A user's symbol is never captured or swapped."""

import pytest
import sympy as sp

import hrsym as hr
from hrsym import Annealed, Box, Gas, Law, Maxwell, Normal, Poisson, Quenched, Tracer, Uniform, symbols
from hrsym.symbols import X, s, t, v, x, z

INNER = [
    *(sp.Symbol(name, real=True) for name in ("z", "u", "u_1", "x_k", "V", "y", "w", "v", "kappa_2", "loc_u", "delta")),
    *(sp.Symbol(name, integer=True) for name in ("n", "k", "m", "j")),
    *(sp.Symbol(name, positive=True) for name in ("tau", "L_0", "t", "a")),
    *sp.symbols("s v p"),
]
CALLS = {
    "density": lambda p: hr.density(Gas(Annealed(3, Normal(0, 2), Maxwell(1, p)), a=0.2), 1, 2),
    "series": lambda p: hr.density(Gas(Annealed(30, Normal(p, 2), Maxwell(1)), a=0.02), 1, 2, method="series"),
    "box": lambda p: hr.density(Gas(Annealed(2, Uniform(0, 1), Maxwell(p)), a=0.2, geometry=Box(3)), 1, 0.4),
    "phase_space": lambda p: hr.phase_space(Gas(Annealed(2, Normal(p, 2), Maxwell(1)), a=0.2), 1, 0.3, 2),
    "quenched": lambda p: hr.density(Gas(Quenched([0, p], Maxwell(1)), a=0.2), 1, 2),
    "position": lambda p: hr.density(Gas(Annealed(3, Normal(0, 2), Maxwell(1)), a=0.2), p, 2),
    "tracer": lambda p: hr.tracer(Gas(Tracer(p), Poisson(1.4, Maxwell(1)), a=0.2), 0.7).cumulant(2),
    "drude": lambda p: hr.drude_weights(Gas(Poisson(1.4, Maxwell(1, p)), a=0.2), 2)[1, 1],
}


@pytest.mark.parametrize("call", ["density", *(pytest.param(name, marks=pytest.mark.long) for name in [*CALLS][1:])])
def test_a_parameter_may_have_the_name_of_an_inner_variable(call):
    right = CALLS[call](2)
    for own in INNER:
        formula = CALLS[call](own)
        assert formula.free_symbols == {own}
        assert float(formula.subs(own, 2).evalf()) == pytest.approx(right, rel=1e-11), own


@pytest.mark.parametrize("own", [sp.Symbol("x"), x], ids=["plain", "hrsym's"])
def test_x_is_a_position_where_it_cannot_be_a_start(own):
    gas = Gas(Annealed(10, Normal(0, 5), Maxwell(1, x / 10)), a=0.7)
    assert float(hr.density(gas, own, 3).subs(own, 7).doit().evalf()) == pytest.approx(hr.density(gas, 7, 3), rel=1e-11)
    one = hr.density(Gas(Quenched([own], Maxwell(1, x / 10)), a=0.7), 2, 3)
    assert float(one.subs(own, 1)) == pytest.approx(float(sp.exp(-0.49 / 18) / sp.sqrt(18 * sp.pi)), rel=1e-13)


def test_a_laws_own_variable_is_not_a_parameter_of_that_name():
    y = sp.Symbol("y")
    formula = hr.density(Gas(Annealed(2, Normal(0, 1), Law(sp.exp(-abs(y)))), a=y), 1, 2)
    right = hr.density(Gas(Annealed(2, Normal(0, 1), Law(sp.exp(-abs(v)))), a=0.3), 1, 2)
    assert hr.kernel(formula, y)(0.3) == pytest.approx(right, rel=1e-11)


def test_own_marker_own_position_and_own_variable():
    marker, q, place = sp.Symbol("s", real=True), sp.Symbol("q"), sp.Symbol("z")
    assert hr.cumulants((1 + (marker - 1) * q) ** 5, 2)[1] == 5 * q * (1 - q)
    assert hr.kernel(X**2, sp.Symbol("X"))(2) == 4
    assert hr.Series([place**3], [3 * place**2], 2).at(3).evalf() == pytest.approx(3 / 7)


def test_a_namesake_of_the_marker_stays_a_parameter():
    width = sp.Symbol("s", positive=True)
    G = hr.generating_function(Gas(Annealed(3, Normal(0, width), hr.Fixed(0)), a=1))
    assert float(hr.cumulants(G, 1)[0].subs({z: 1, width: 2})) == pytest.approx(3 * 0.6914624612740131)


def cloud(drift):
    return Gas(Annealed(3, Normal(0, 2), Maxwell(1, drift)), a=0.2)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: hr.generating_function(cloud(z)), "z"),
        (lambda: hr.generating_function(cloud(t)), "t"),
        (lambda: hr.observed_weight(cloud(0), s), "s"),
        (lambda: hr.observed_weight(Gas(Poisson(sp.exp(-(x**2)), Maxwell(sp.Symbol("s", positive=True))), a=1)), "s"),
        (lambda: hr.series(cloud(z), 1), "z"),
        (lambda: hr.series(cloud(X), 1).term(1), "X"),
        (lambda: hr.tracer(Gas(Tracer(s), Poisson(1, Maxwell(1)), a=1), 1).generating_function, "s"),
        (lambda: hr.kernel(X + sp.Symbol("X"), X), "X"),
        (lambda: hr.cumulants(sp.Symbol("s", real=True) * sp.Symbol("s", positive=True), 1), "s"),
        (lambda: Law(sp.exp(-(sp.Symbol("y") ** 2)), (sp.Symbol("y", real=True), 0, 1)), "y"),
        (lambda: Annealed(3, Normal(sp.Symbol("x"), 1), Maxwell(1)), "x"),
    ],
)
def test_a_real_ambiguity_is_named(call, named):
    with pytest.raises(hr.ModelError, match=rf"\b{named}\b"):
        call()


def test_two_symbols_of_one_name_stay_apart():
    own = sp.Symbol("t")
    assert hr.kernel(hr.density(cloud(own), 1, t), own, t)(0.8, 2) == pytest.approx(hr.density(cloud(0.8), 1, 2))


def test_bound_variables_are_dummies_and_print_apart():
    formula = hr.density(Gas(Annealed(symbols.n, Normal(0, 1), Maxwell(1)), a=0.2), X, t)
    (index,) = formula.variables
    assert index.is_Dummy and index.name != "n"


def test_a_variable_stays_bound_when_sympy_folds_a_piecewise():
    gas = Gas(Annealed(2, Uniform(0, 1), Maxwell(1.2)), a=0.3, geometry=Box(3))
    total = sp.Integral(hr.density(gas, X, 0.6), (X, 0, 3))
    assert not total.free_symbols and hr.kernel(total)() == pytest.approx(2, rel=1e-11)
