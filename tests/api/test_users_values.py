"""Numbers in the containers and types that users have."""

from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from sympy import Rational as Q

import hrsym as hr
from hrsym.kernels import doubles
from hrsym.symbols import X, t, v

WARM, PLACES = hr.Maxwell(1.3), [0.5, 1.75, 4.0]
GAS = hr.Gas(hr.Annealed(3, hr.Normal(0, 2), WARM), a=0.7)
CONTAINERS = {
    "frame": pd.DataFrame,
    "named frame": lambda values: pd.DataFrame({"x": values}, index=[7, 3, 5]),
    "series": lambda values: pd.Series(values, index=[2, 0, 1]),
    "nullable": lambda values: pd.Series(values, dtype="Float64"),
    "data array": lambda values: xr.DataArray(values, coords={"rod": [7, 3, 5]}),
    "column": lambda values: np.array(values)[:, None],
    "iterator": iter,
    "values of a dict": lambda values: dict(enumerate(values)).values(),
    "sympy": sp.Matrix,
    "mpmath": mp.matrix,
}
CALLS = {
    "Quenched": lambda given: hr.Quenched(given, WARM).positions,
    "velocities": lambda given: hr.Quenched([0, 1, 2], given).velocities,
    "gas_from_rods": lambda given: hr.gas_from_rods(given, WARM, a=0.7).populations[0].positions,
    "weights": lambda given: hr.Mixture(WARM, hr.Fixed(1), hr.Fixed(2), weights=given).weights,
    "positions": lambda given: hr.density(GAS, given, 1),
    "times": lambda given: hr.density(GAS, 1, given),
    "formula": lambda given: hr.density(GAS, given, t),
    "kernel": lambda given: hr.kernel(X**2, X)(given),
    "edges": lambda given: hr.bin_average(GAS, given, 1),
    "simulated times": lambda given: hr.simulate(GAS, [0, 1], given, samples=9, seed=1).q,
    "collide": lambda given: hr.collide(given, [1, 0, -1], 2, a=0.7),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_container_gives_its_values(container):
    for name, call in CALLS.items():
        assert np.ravel(call(CONTAINERS[container](PLACES))).tolist() == np.ravel(call(PLACES)).tolist(), name


def test_a_selection_from_a_result_is_a_number():
    time = hr.simulate(GAS, [0, 1], [0.3, 2], samples=9, seed=1).t[0]
    assert hr.Maxwell(time) == hr.Maxwell(0.3)
    assert hr.bin_average(GAS, [0, 1], time) == hr.bin_average(GAS, [0, 1], 0.3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame({"x": PLACES, "v": PLACES}), "one of its columns"),
        (dict(enumerate(PLACES)), "named entries"),
        (xr.Dataset({"x": ("rod", PLACES)}), "named entries"),
        (np.ma.masked_greater(PLACES, 2), "masked"),
        (pd.Series([1, None], dtype="Float64"), "real number"),
        ([[1, 2], [3]], "one length"),
    ],
)
def test_what_is_no_list_of_positions_is_refused(given, message):
    with pytest.raises(hr.ModelError, match=message):
        hr.Quenched(given, WARM)


@pytest.mark.parametrize("huge", [range(10**12), range(10**30), [range(10**12)], np.broadcast_to(1.0, 10**12)], ids=str)
def test_a_range_is_counted_before_it_is_built(huge):
    law = hr.tracer(hr.Gas(hr.Tracer(0), *GAS.populations, a=0.7), 1)
    for call in (*CALLS.values(), law.pmf, law.displacement, lambda given: hr.entropy(GAS, given)):
        with pytest.raises(hr.ModelError, match="past the limit"):
            call(huge)


@pytest.mark.parametrize("ambient", [15, 70])
@pytest.mark.parametrize("slot", ["X", "t", "T", "a", "point", "kernel", "end"])
def test_an_mpf_keeps_its_digits(slot, ambient):
    def value(number):
        def given(name, otherwise):
            return number if name == slot else otherwise

        velocity = hr.Truncated(hr.Maxwell(given("T", 1)), -1, given("end", 2))
        gas = hr.Gas(hr.Quenched([0, given("point", 1)], velocity), a=given("a", 0.2))
        found = hr.density(gas, [given("X", 0.5)], given("t", 1), digits=55)[0]
        return hr.kernel(sp.exp(X), X, digits=55)(number) if slot == "kernel" else found

    with mp.workdps(70):
        third = mp.mpf(1) / 3
    with mp.workdps(ambient):
        assert abs(value(third) - value(Q(1, 3))) < 1e-54


def test_an_mpf_is_exact_unless_it_is_a_rounded_decimal():
    with mp.workdps(50):
        numbers = [mp.mpf("0.1"), 1 + mp.mpf(2) ** -160, mp.mpf(2) ** -2000]
        assert [hr.Fixed(number).value for number in numbers] == [Q(1, 10), 1 + Q(1, 2**160), Q(1, 2**2000)]
    assert hr.Fixed(mp.mpf("0.1")).value == hr.Fixed(numbers[0]).value == Q(1, 10)
    assert hr.Fixed(sp.Float("1e-400", 15)).value == Q(1, 10**400)
    assert hr.Quenched([numbers[1], 1], WARM).positions == (1, 1 + Q(1, 2**160))


def test_no_long_double_is_used():
    sources = [path for kind in ("py", "c") for path in Path(hr.__file__).parent.rglob(f"*.{kind}")]
    words = ("longdouble", "float128", "long double")
    assert [path for path in sources if any(word in path.read_text(encoding="utf-8") for word in words)] == []


def test_a_position_less_many_lengths_is_rounded_once():
    rng, step, offset = np.random.default_rng(1), Fraction(7, 10), Fraction(7, 20)
    counts = rng.integers(1, 10**12, 200)
    places = np.round(counts * 0.7 + rng.uniform(-3, 3, 200), 2)
    found = doubles.stepped_back(doubles.typed(places), Q(offset), Q(step), counts)
    assert found.tolist() == [float(Fraction(str(x)) - offset - step * int(n)) for x, n in zip(places, counts)]


def test_a_million_rods_keep_their_accuracy_and_a_jump_its_side():
    gas, at = hr.Gas(hr.Annealed(10**6, hr.Normal(0, 5), hr.Maxwell(1)), a=0.7), [699969.9, Q(2100031, 3), 700041.9]
    assert hr.density(gas, at, 3) == pytest.approx(hr.density(gas, at, 3, digits=20).astype(float), rel=1e-11, abs=0)
    pair = hr.Gas(hr.Annealed(4, hr.Uniform(0.1, 0.4), hr.Law(sp.exp(-abs(v)))), a=0.7)
    assert hr.density(pair, [2.2, 2.5, 0.8], 0).tolist() == [0, 0, 0]
    assert hr.rod_density(pair, 4, [2.5 - 1e-15, 2.5], 0) == pytest.approx([4 / 0.3, 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: hr.bin_average(GAS, [0, 1], t),
        lambda: hr.bin_average(GAS, [0, 1], [1, 2]),
        lambda: hr.entropy(GAS, t),
        lambda: hr.collide([1, 2], [0, 1], t, a=0.5),
        lambda: hr.collide([1, 2], [0, 1], 1, a=0.5, geometry=hr.Box),
        lambda: hr.gas_from_rods([1, 2], WARM, a=hr.symbols.a),
        lambda: hr.simulate_crossings(GAS, [0, 1], 1, samples=9, seed=1),
        lambda: hr.simulate(GAS, [0, 1], 1, samples=9, seed=1, workers=2),
        lambda: hr.simulate(GAS, [0, 1], 1, samples=9, seed=1, checkpoint_seconds="a"),
        lambda: hr.convergence(GAS, 0, 1, [2, 4]),
        lambda: hr.Series(None, None, 0.5),
        lambda: hr.moments(GAS, 2),
    ],
)
def test_a_value_of_the_wrong_kind_is_named(call):
    with pytest.raises(hr.ModelError):
        call()


def test_any_kind_of_number_serves_as_an_option():
    assert hr.compare(GAS, hr.simulate(GAS, [0, 1], 1, samples=999, seed=1), false_alarm=mp.mpf("0.001"))
    assert hr.drude_weights(hr.Gas(hr.Poisson(1, WARM), a=0.7), 2.0).shape == (2, 2)


def test_a_far_bin_holds_no_negative_mass():
    gas = hr.Gas(hr.Annealed(4, hr.Normal(0.3, 1.1), hr.Maxwell(0.8)), a=0.37)
    averages = hr.bin_average(gas, [20, 21, 22], 1.3)
    assert np.all((averages >= 0) & (averages < 1e-20))
