"""A root that blows up where a condition ends it. The last 10⁻¹⁶ of the range holds 10⁻⁸ of the integral."""

import mpmath as mp
import pytest
import sympy as sp
from sympy import Abs, Heaviside, Integral, Max, Min, Piecewise, Rational as Q, exp, sqrt

import hrsym as hr

from oracles import relative

y, centre, reach, stretch = sp.symbols("y centre reach stretch", real=True)
u = (centre - y) / (1 + stretch)
VALUES = {centre: Q(3, 7), reach: Q(13, 10), stretch: Q(2, 7)}
ARCSINE = 1 / sqrt(reach**2 - u**2)


def where(condition, density=ARCSINE):
    return Piecewise((density, condition), (0, True))


SPELLINGS = {
    "abs": where(Abs(u) < reach),
    "and": where((u < reach) & (u > -reach)),
    "not": Piecewise((0, Abs(u) >= reach), (ARCSINE, True)),
    "max": where(Max(u, -u) < reach),
    "nested clips": where(Max(-reach, u) < reach, where(Min(reach, u) > -reach)),
    "scaled": where(Abs(u) / reach < 1),
    "square": where(u**2 < reach**2),
    "step": where(Heaviside(reach - Abs(u)) > 0),
    "clipped base": where(Abs(u) < reach, 1 / sqrt((reach - Abs(u)) * (reach + Abs(u)))),
}


@pytest.mark.long
@pytest.mark.parametrize("symbols", [(centre,), tuple(VALUES)], ids=["one parameter", "three"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_an_arcsine_law_however_its_range_is_written(name, symbols):
    fixed = {symbol: value for symbol, value in VALUES.items() if symbol not in symbols}
    integral = Integral(SPELLINGS[name].subs(fixed) * exp(-y / 3), (y, -4, 5))
    with mp.workdps(30):
        right = mp.exp(-mp.mpf(1) / 7) * 9 / 7 * mp.pi * mp.besseli(0, mp.mpf(39) / 70)
    for digits, allowed in ((None, 1e-11), (20, 1e-20)):
        assert relative(hr.kernel(integral, *symbols, digits=digits)(*map(VALUES.get, symbols)), right) < allowed


@pytest.mark.long
def test_the_euler_formula_of_two_singular_laws_in_a_box():
    """The value is mpmath's, from the slope of the points' distribution function, with v = c sin θ."""
    x, v, X, c = hr.symbols.x, hr.symbols.v, hr.symbols.X, Q(1283, 997)
    starts, speeds = hr.Law(1 / sqrt(x), (x, 0, c)), hr.Law(1 / sqrt(c**2 - v**2), (v, -c, c))
    gas = hr.Gas(hr.Annealed(5, starts, speeds), a=Q(901, 4985), geometry=hr.Box(Q(3892, 997)))
    formula = hr.density(gas, X, Q(1066, 997), method="euler")
    assert relative(hr.kernel(formula, X)(Q(276289, 99700)), 0.74791308339251) < 1e-11
