"""The walk: every symbolic call, through everything that is done to a SymPy expression."""

import pickle
import shutil
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import hrsym as hr

from symbolic_calls import CALLS, NUMBERS, SYMBOLS, VALUES

pytestmark = pytest.mark.filterwarnings("ignore:the series fails at a front")
EVERY_CALL = [pytest.param(call, id=name, marks=() if call.quick else pytest.mark.long) for name, call in CALLS.items()]
FLOATS = [float(value) for value in VALUES.values()]


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=1e-13)


def value_of(formula):
    return complex(formula.subs(VALUES).evalf())


def prints_and_pickles(formula):
    texts = (str(formula), repr(formula), sp.pretty(formula), sp.latex(formula), sp.srepr(formula))
    assert all(texts) and formula._repr_latex_() and hr.export(formula, "mathematica")
    assert r"\operatorname" not in hr.export(formula, "latex")
    assert pickle.loads(pickle.dumps(formula)) == formula


@pytest.mark.long
@pytest.mark.parametrize("call", EVERY_CALL)
def test_a_formula_survives_sympy(call):
    formula, expected = call.formula(SYMBOLS), call.expected()
    prints_and_pickles(formula)
    assert formula == call.formula(SYMBOLS) and formula.free_symbols <= VALUES.keys()
    assert value_of(formula) == close(expected)
    assert complex(formula.evalf(subs=VALUES)) == close(expected)
    assert value_of(formula.doit()) == close(expected)
    assert value_of(sp.simplify(formula)) == close(expected)
    for module in ("numpy", "scipy", "mpmath"):
        if module != "numpy" or not formula.has(sp.erf, sp.erfc, sp.binomial):  # which NumPy lacks
            assert complex(sp.lambdify(list(VALUES), formula, module)(*FLOATS)) == close(expected)


@pytest.mark.long
@pytest.mark.parametrize("name", ["t", "a"])
@pytest.mark.parametrize("call", EVERY_CALL)
def test_derivatives_and_series_against_differences(call, name):
    symbol, centre, step = getattr(SYMBOLS, name), getattr(NUMBERS, name), sp.Rational(1, 2000)
    far_left, left, right, far_right = (call.expected(**{name: centre + k * step}) for k in (-2, -1, 1, 2))
    slope = (8 * (right - left) - far_right + far_left) / 12 / float(step)
    formula = call.formula(SYMBOLS)
    assert value_of(formula.diff(symbol)) == pytest.approx(slope, rel=1e-6, abs=1e-8)
    others = {other: value for other, value in VALUES.items() if other != symbol}
    line = sp.series(formula.subs(others), symbol, centre, 2).removeO()
    assert complex(line.subs(symbol, centre + 1).evalf()) == pytest.approx(call.expected() + slope, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("call", EVERY_CALL)
def test_exported_numpy_runs(call):
    names = {}
    exec(source := hr.export(call.formula(SYMBOLS), "numpy", *VALUES), names)
    assert "import hrsym" not in source and "sympy" not in source
    found = names["f"](np.full((2, 1), FLOATS[0]), *FLOATS[1:])
    assert found.shape == (2, 1) and complex(found[1, 0]) == close(call.expected(), 1e-9)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("call", EVERY_CALL)
def test_exported_c_compiles_and_runs(call, run_c):
    source = hr.export(call.formula(SYMBOLS), "c", *VALUES)
    main = f'double complex y = f({", ".join(map(repr, FLOATS))}); printf("%.17g %.17g", creal(y), cimag(y));'
    assert complex(*run_c(source, main)) == close(call.expected(), 1e-9)


@pytest.mark.parametrize(
    "make",
    [
        hr.euler_equation,
        hr.navier_stokes_equation,
        lambda: hr.split_equations()[1],
        hr.navier_stokes_remainder,
        lambda: hr.series("annealed", 1).expr,
        lambda: hr.series("quenched", 1).in_z(1),
        lambda: hr.series(["annealed", "poisson"], 1).small_a(),
        lambda: hr.series("poisson", 1).at(),
    ],
)
@pytest.mark.long
def test_formulas_in_undefined_functions(make):
    formula, a = make(), hr.symbols.a
    prints_and_pickles(formula)
    assert formula == make()
    side = formula.lhs - formula.rhs if isinstance(formula, sp.Equality) else formula
    for changed in (side.subs(a, 2), side.diff(a), side.doit(), side.evalf(), sp.simplify(side), side.series(a, 0, 3)):
        assert changed.has(AppliedUndef) and str(changed)
    assert "^" not in hr.export(side, "c")


def test_lambdify_keeps_mpmaths_digits_and_takes_arrays():
    gas = hr.Gas(hr.Annealed(5000, hr.Normal(0, 1), hr.Maxwell(1.2)), a=0.0003)
    X, t = hr.symbols.X, hr.symbols.t
    for method in ("exact", "series"):
        formula = hr.density(gas, X, t, method=method)
        assert sp.lambdify((X, t), formula)(np.array([0.5, 1.5]), 1) == close(
            hr.density(gas, [0.5, 1.5], 1, method=method)
        )
        with mpmath.workdps(40):
            right = hr.density(gas, sp.Rational(1, 3), 1, method=method, digits=40)
            assert abs(sp.lambdify((X, t), formula, "mpmath")(mpmath.mpf(1) / 3, 1) / right - 1) < 1e-38


def test_the_euler_formula_expands_in_the_rod_length():
    a, X = sp.Symbol("a", positive=True), hr.symbols.X
    euler = hr.density(hr.Gas(hr.Annealed(10, hr.Normal(0, 1), hr.Maxwell(1)), a=a), X, 0, method="euler")
    terms = sp.series(euler, a, 0, 3).removeO().subs(X, sp.S.Half)
    for k in range(3):  # Lagrange's inversion
        right = (-1) ** k * 10 ** (k + 1) * mpmath.diff(lambda y, k=k: mpmath.ncdf(y) ** k * mpmath.npdf(y), 0.5, k)
        assert float(terms.diff(a, k).subs(a, 0)) == close(float(right))


FORMS = """
import pickle, sys, sympy as sp, hrsym as hr
from hrsym.symbols import X, t, v, x
def forms():
    laws = (1 / sp.cosh(v) ** 2, 1 / (2 + v**2) ** 2, sp.exp(-v**4), sp.Max(1 - v**2, 0), sp.cos(v)**2 / sp.cosh(v))
    gases = [hr.Gas(hr.Annealed(3, hr.Uniform(0, 1), hr.Law(law)), a=0.3) for law in laws[::int(sys.argv[1])]]
    return [hr.density(gas, X, t, method=method) for gas in gases[::int(sys.argv[1])] for method in ("exact", "euler")]
if sys.argv[1] == "-1":
    sp.integrate(1 / sp.cosh(v) ** 2, v), sp.Dummy()
print([sp.srepr(form) for form in forms()])
"""


@pytest.mark.long
def test_a_form_does_not_depend_on_what_ran_before(monkeypatch):
    runs = []
    for order, seed in (("1", "1"), ("-1", "2")):
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        runs.append(subprocess.Popen([sys.executable, "-c", FORMS, order], stdout=subprocess.PIPE, text=True))
    first, second = (run.communicate()[0] for run in runs)
    assert first == second and "tanh" in first
