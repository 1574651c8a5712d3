"""How results read, and what `export` writes beyond the walk's values."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from sympy.parsing.mathematica import parse_mathematica

import hrsym as hr
from hrsym import Annealed, Gas, Maxwell, Mixture, Normal, Poisson, Tracer, Uniform
from hrsym.kernels.antiderivatives import antiderivative
from hrsym.kernels.latex import width
from hrsym.kernels.nodes import erfc
from hrsym.kernels.tidy import tidy
from hrsym.symbols import N, X, a, t, z

T, phi, v0, y = sp.symbols("T varphi v_0 y", positive=True)
THERMAL = Gas(Tracer(v0), Poisson(phi, Maxwell(T)), a=a)


def test_a_tracers_cumulants_are_tidy():
    law, speed = hr.tracer(THERMAL, t), v0 / sp.sqrt(2 * T)
    assert law.cumulant(1) == v0 * t * (1 + a * phi)
    assert law.cumulant(2) == a**2 * phi * t * (v0 * sp.erf(speed) + sp.sqrt(2 * T / sp.pi) * sp.exp(-(speed**2)))
    assert law.cumulant(3) == a**3 * phi * v0 * t
    assert hr.tracer_rates(THERMAL).quenched == a**2 * phi * sp.sqrt(T / sp.pi)


@pytest.mark.parametrize(
    ("clumsy", "neat"),
    [
        (a * erfc(X - z) + a * erfc(z - X), 2 * a),
        (1 - erfc(-X) / 2, erfc(X) / 2),
        ((a * z - X) / (a * y - 1), (X - a * z) / (1 - a * y)),
        (-N * y * (y - 1), N * y * (1 - y)),
        (a * X * y + a * X * T, a * X * (y + T)),
    ],
)
def test_tidy(clumsy, neat):
    assert tidy(clumsy) == neat


@pytest.mark.long
def test_a_large_result_shows_in_named_parts():
    starts, speeds = Mixture(Normal(-1, 1), Normal(2, y), Uniform(0, 1)), Mixture(Maxwell(T), Maxwell(2, 1))
    series = hr.series(Gas(Annealed(N, starts, speeds), a=a), 2)
    for result in (series.in_z(2), series.at(X), series):
        assert r"\text{where}" in result._repr_latex_() and len(result._repr_latex_()) < 6000
    assert len(str(series.in_z(2))) < 2500


def test_a_named_part_does_not_print_like_a_users_symbol():
    p = sp.Symbol("p")
    text = str(hr.density(Gas(Annealed(N, Normal(0, 1), Maxwell(p)), a=a), X, t, method="euler"))
    assert "p_2(z) =" in text and "p(z" not in text


@pytest.mark.parametrize(
    ("expr", "text"),
    [
        (1 / sp.sqrt(2 * sp.pi * T), r"\frac{1}{\sqrt{2 \pi T}}"),
        (1 - a * y, "1 - a y"),
        (sp.Function("F^0")(z).diff(z) ** 2, r"{F^{0}}'{\left(z\right)}^{2}"),
        (sp.Integral(y + 1, (y, 0, 1)) ** 2, r"\left(\int_{0}^{1} dy \left(1 + y\right)\right)^{2}"),
        (sp.erfc(y), r"\mathop{\mathrm{erfc}}{\left(y \right)}"),
    ],
)
def test_latex(expr, text):
    assert hr.export(expr, "latex") == text


def test_mathematica_reads_back():
    variance = hr.tracer(THERMAL, t).cumulant(2)
    read = parse_mathematica(hr.export(variance, "mathematica").split("f = ")[1].rstrip(";\n"))
    values = {"a": 0.7, "T": 1.2, "t": 1.3, "varphi": 1.1, "v0": 0.8}
    right = variance.subs({a: 0.7, T: 1.2, t: 1.3, phi: 1.1, v0: 0.8})
    assert float(read.replace(sp.Function("Erf"), sp.erf).subs(values)) == pytest.approx(float(right))


def test_names_are_never_powers_patterns_or_built_in():
    first = hr.series("annealed", 1).in_z(1)
    text = hr.export(first, "mathematica", z)
    assert "Derivative[2][F0][z]" in text and "N is NN" in text and "F^0" not in text
    assert "double F0_d2(double);" in hr.export(first, "c") and "F0_d2(z)" in hr.export(first, "numpy")


def test_awkward_names_in_code(run_c):
    symbols, names = sp.symbols("lambda I exp c1 y1 σ double f"), {}
    expr = sum((k + 1) * sp.exp(symbol / 7) ** 2 for k, symbol in enumerate(symbols)) + sp.sin(symbols[0] / 7)
    values = list(range(1, 9))
    right = float(expr.subs(dict(zip(symbols, values))))
    exec(hr.export(expr, "numpy", symbols), names)
    assert names["f"](*values) == pytest.approx(right)
    assert run_c(hr.export(expr, "c", symbols), f'printf("%.17g", f({str(values)[1:-1]}));') == pytest.approx([right])


@pytest.mark.long
def test_a_matrix_and_a_large_sum_without_hrsym(tmp_path, run_c):
    matrix, gas = (
        hr.drude_weights(Gas(Poisson(phi, Maxwell(T)), a=a)),
        Gas(Annealed(N, Normal(0, 1), Maxwell(1)), a=1e-4),
    )
    right = hr.drude_weights(Gas(Poisson(1.1, Maxwell(1.2)), a=0.7)).ravel()
    statements = 'double d[9]; drude(1.2, 0.7, 1.1, d); for (int k = 0; k < 9; k++) printf("%.17g ", d[k]);'
    assert run_c(hr.export(matrix, "c", name="drude"), statements) == pytest.approx(right)
    (tmp_path / "drude.py").write_text(hr.export(matrix, "numpy"))
    (tmp_path / "cloud.py").write_text(hr.export(hr.density(gas, X, 1), "numpy", N, X))
    script = (
        "import sys; sys.modules.update(hrsym=None, sympy=None); import cloud, drude;"
        "print(*drude.f(1.2, 0.7, 1.1).ravel(), cloud.f(20000, 1.3))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
    many = hr.density(Gas(Annealed(20000, Normal(0, 1), Maxwell(1)), a=1e-4), 1.3, 1)
    assert np.array(printed, float) == pytest.approx([*right, many], rel=1e-9)


def test_an_exported_sum_finds_terms_far_from_its_start(run_c):
    k, names = sp.Symbol("k", integer=True), {}
    total = sp.Sum(k * y**k * sp.exp(-y) / sp.factorial(k), (k, 0, sp.oo))
    exec(hr.export(total, "numpy"), names)
    assert [names["f"](1e5), *run_c(hr.export(total, "c"), 'printf("%.17g", f(1e5));')] == pytest.approx(
        [1e5] * 2, rel=1e-8
    )


@pytest.mark.parametrize(
    "arguments",
    [
        (y, "fortran"),
        (y * T, "c", y),
        (y, "c", y, y),
        ("y", "c"),
        ([], "latex"),
        (sp.DiracDelta(z), "numpy"),
        (sp.zeta(y), "c"),
    ],
)
def test_bad_exports_are_refused(arguments):
    with pytest.raises(hr.ModelError):
        hr.export(*arguments)


@pytest.mark.parametrize(
    "integrand",
    [
        z**2 / (2 + z**2) ** 2,
        3 / sp.cosh(2 * z + 1) + sp.tanh(z / 3) ** 2,
        1 / (1 + sp.exp(1 - 2 * z)),
        z * sp.erf(z / 4) + sp.atan(2 * z),
        z**2 * sp.exp(-z / 2) * sp.cos(3 * z) ** 2,
        z * sp.cosh(z) * sp.sin(z + 1),
        z**3 * sp.exp(-2 * z**4),
        z / (3 + z**2) ** sp.Rational(5, 4),
        (3 + 2 * z**2) ** sp.Rational(-5, 2) + sp.sqrt(1 + 4 * z**2),
        sp.exp(-z - sp.exp(-z)),
    ],
)
def test_antiderivatives(integrand):
    primitive = antiderivative(integrand, z)
    assert float(primitive.subs(z, 2) - primitive.subs(z, -1)) == pytest.approx(
        sp.Integral(integrand, (z, -1, 2)).n(), rel=1e-12
    )


def cloud(count, position=None, velocity=None, a=0.3):
    return Gas(Annealed(count, position or Normal(0, 0.8), velocity or Maxwell(1.3)), a=a)


@pytest.mark.long
@pytest.mark.parametrize(
    ("call", "time"),
    [
        (lambda X, t: hr.density(cloud(400, a=0.01), X, t), 0.9),
        (lambda X, t: hr.rod_density(cloud(3000, a=0.001), 1400, X, t), 0.9),
        (lambda X, t: hr.pair_density(cloud(200, a=0.01), 0.9, X, t), 0.9),
        (lambda X, t: hr.density(cloud(4, Normal(-7, 0.8), hr.Truncated(Maxwell(1), 9, sp.oo)), X, t), 0.9),
        (lambda X, t: hr.density(cloud(4, hr.Truncated(Normal(20, 1), -sp.oo, 1), hr.Fixed(0.5)), X, t), 0.9),
        (lambda X, t: hr.density(cloud(4, velocity=hr.Law(sp.exp(-abs(z) / 1.3))), X, t), 0.01),
    ],
)
def test_exported_code_neither_overflows_nor_cancels(call, time, run_c):
    formula, names = call(X, t), {}
    exec(hr.export(formula, "numpy", X, t), names)
    found = [names["f"](1.45, time), *run_c(hr.export(formula, "c", X, t), f'printf("%.17g", f(1.45, {time}));')]
    assert found == pytest.approx([call(1.45, time)] * 2, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["exact", "edgeworth", "series"])
def test_latex_fits_a_page(method):
    for population in (cloud(N).populations[0], hr.Quenched.from_density(N, Uniform(0, y), Maxwell(T))):
        lines = hr.export(hr.density(Gas(population, a=a), X, t, method=method), "latex").splitlines()
        assert max(map(width, lines)) < 100


def test_a_far_centre_is_not_multiplied_out_since_its_digits_would_cancel():
    lorentzian = tidy(1 / ((y - 10**6) ** 2 + 2))
    assert sp.lambdify(y, lorentzian)(10**6 + 0.3) == pytest.approx(1 / 2.09, rel=1e-9)


def test_a_derivative_holds_where_a_chance_is_one_though_the_count_is_a_plain_symbol():
    M, names = sp.Symbol("M"), {}
    slope = hr.density(Gas(Annealed(M, Uniform(-1, 0.4), Uniform(-0.9, 0.9)), a=0.37), X, 0.6).diff(X)
    exec(hr.export(slope, "numpy", M, X), names)
    right = -0.8016079244  # a finite difference of the binomial sum, in SciPy
    assert [names["f"](7, 2.2), sp.lambdify([M, X], slope)(7, 2.2)] == pytest.approx([right] * 2, rel=1e-9)


def test_an_exported_sum_does_not_repeat_an_integral_for_each_term(run_c):
    k = sp.Symbol("k", integer=True)
    source = hr.export(sp.Sum(sp.Integral(sp.exp(-(z**2)), (z, 0, y)) ** k, (k, 0, sp.oo)), "c")
    assert "integral(" not in source.split("double term_1")[1].split("}")[0]
    right = 1 / (1 - float(sp.sqrt(sp.pi) * sp.erf(0.7) / 2))
    assert run_c(source, 'printf("%.17g", f(0.7));') == pytest.approx([right], rel=1e-10)


def test_the_series_of_beams_between_walls_is_a_formula():
    beams = Mixture([hr.Fixed(0.7), hr.Fixed(-0.3)], [1 / 4, 3 / 4])
    gas, places = Gas(hr.Quenched([0.1, 0.3, 0.9], beams), a=0.25, geometry=hr.Box(4.5)), [-0.2, 0.45, 4.6]
    formula = hr.density(gas, X, 0.6, method="series")
    assert list(hr.kernel(formula, X)(places)) == [0, 0, 0]  # between its δ functions
