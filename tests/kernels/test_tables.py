"""Tables of a function, and batches of integrals that share their work."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym.kernels.arithmetic import FLOAT
from hrsym.kernels.enclosures import Scope
from hrsym.kernels.evaluation import kernel_of
from hrsym.kernels.tables import Table

y, w = sp.symbols("y w", real=True)


def table_of(expr, calls, kinks=()):
    kernel = kernel_of(expr)

    def function(points, arithmetic):
        calls.append(len(points))
        return kernel.run({y: points}, arithmetic)[0]

    return Table(function, lambda box: kernel.enclose({y: box}, Scope(None, FLOAT))[0], FLOAT, 0.2, kinks)


@pytest.mark.long
@pytest.mark.parametrize("power", [2, 4])
def test_no_faint_or_narrow_bump_hides_between_the_nodes(power):
    rng, points = np.random.default_rng(5), np.linspace(-1, 1, 4001)
    for height, width, centre in zip(
        10 ** rng.uniform(-11, 0, 40), 10 ** rng.uniform(-3.3, -1, 40), rng.uniform(-1, 1, 40)
    ):
        with FLOAT.working():
            computed = table_of(2 + y + height * sp.exp(-(((y - centre) / width) ** power)), [])(points, FLOAT).value
            expected = 2 + points + height * np.exp(-(((points - centre) / width) ** power))
        assert computed == pytest.approx(expected, 2e-13)


def test_a_value_at_a_kink_is_computed_once():
    table = table_of(sp.exp(-abs(y)) / 3, calls := [], [0.0])
    with FLOAT.working():
        computed = [table(np.zeros(50), FLOAT).value for _ in range(2)]
    assert np.ravel(computed) == pytest.approx(1 / 3) and calls == [1]


def test_convolutions_with_digits_share_their_common_factor():
    places = [mp.mpf(k) / 4 for k in range(-5, 9) if k]
    computed = hr.kernel(sp.Integral(1 / (sp.cosh(w) * sp.cosh(y - w)), (w, -sp.oo, sp.oo)), y, digits=25)(places)
    with mp.workdps(30):
        assert max(abs(value * mp.sinh(place) / (2 * place) - 1) for value, place in zip(computed, places)) < 1e-25
