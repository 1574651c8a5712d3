"""Laws that every gas obeys."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import norm

import hrsym as hr

hundredths = lambda lo, hi: st.integers(int(100 * lo), int(100 * hi)).map(lambda k: k / 100)  # noqa: E731
PARAMETERS = st.fixed_dictionaries({
    "kind": st.sampled_from(["normal", "uniform", "quenched"]), "N": st.integers(1, 9), "a": hundredths(0.05, 1.5),
    "width": hundredths(0.5, 3), "T": hundredths(0.3, 2), "drift": hundredths(-1, 1), "t": hundredths(0.2, 4),
})  # fmt: skip
PLACES = np.array([-3.137, 0.211, 2.759, 6.013])


def gas_of(p, sign=1, **changes):
    p = p | changes
    velocity = hr.Maxwell(p["T"], sign * p["drift"])
    if p["kind"] == "quenched":
        return hr.Gas(hr.Quenched(sign * p["width"] * np.arange(p["N"]) ** 2 / 16, velocity), a=p["a"])
    position = hr.Normal(sign, p["width"]) if p["kind"] == "normal" else hr.Uniform(*sorted([0, sign * p["width"]]))
    return hr.Gas(hr.Annealed(p["N"], position, velocity), a=p["a"])


@given(PARAMETERS)
def test_mass_momentum_and_energy_are_conserved(p):
    edges = np.linspace(-70, 90, 161)
    totals = [hr.bin_average(gas_of(p), edges, p["t"], moment=k).sum() / p["N"] for k in range(3)]
    assert totals == pytest.approx([1, p["drift"], p["T"] + p["drift"] ** 2], abs=1e-7)


@given(PARAMETERS)
def test_rods_without_length_are_free_points(p):
    expected = p["N"] * norm.pdf(PLACES, 1 + p["drift"] * p["t"], np.sqrt(p["width"] ** 2 + p["T"] * p["t"] ** 2))
    for method in ("exact", "euler", "edgeworth"):
        assert hr.density(gas_of(p, a=0, kind="normal"), PLACES, p["t"], method=method) == pytest.approx(
            expected, rel=1e-11
        )


@given(PARAMETERS)
def test_a_boost_moves_the_profile(p):
    rest = [hr.density(gas_of(p, drift=0), PLACES, p["t"], moment=k) for k in range(3)]
    boosted = hr.density(gas_of(p), PLACES + p["drift"] * p["t"], p["t"], moment=2)
    assert boosted == pytest.approx(rest[2] + 2 * p["drift"] * rest[1] + p["drift"] ** 2 * rest[0], rel=1e-9)


@given(PARAMETERS)
def test_a_reflection_mirrors_the_profile(p):
    mirrored = hr.density(gas_of(p, -1), (p["N"] - 1) * p["a"] - PLACES, p["t"], moment=1)
    assert mirrored == pytest.approx(-hr.density(gas_of(p), PLACES, p["t"], moment=1), rel=1e-9)
