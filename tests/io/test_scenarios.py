"""Scenario files and expressions, as people save and type them."""

from importlib import resources

import pytest
import sympy as sp

import hrsym as hr
from hrsym.io.expressions import parse
from hrsym.io.scenario import read_scenario
from hrsym.symbols import x


def test_expressions_mean_what_a_physicist_means():
    assert parse("-x^2 + 1e5*2^-1 - 1.5D-1") == -(x**2) + 50_000 - sp.Rational(3, 20)
    assert parse("Mixture((1, Fixed(0.1)), (3, Maxwell(T=1 + x^2)))") == hr.Mixture(
        (1, hr.Fixed(0.1)), (3, hr.Maxwell(1 + x**2))
    )
    assert parse("Piecewise((1, 0 < x < 2), (0, True))").subs(x, 1) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "past the limit"),
        ("1e999999999", "past the limit"),
        ("(x^999)^999", "past the limit"),
        ("exp(exp(exp(9)))", "past the limit"),
        ("gamma(1e9)", "past the limit"),
        ("(999^300)^300", "past the limit"),
        ("(" * 50 + "x" + "+1)^2" * 50, "depth"),
        ("x+" * 2000 + "x", "length"),
        ("(" * 900, "cannot read"),
        ("2x", "products with"),
        ("open('f')", "not allowed"),
        ("x.__class__", "not allowed"),
        ("[k for k in x]", "not allowed"),
        ("lambda: 1", "not allowed"),
        ("Maxwel(1)", "did you mean 'Maxwell'"),
        ("Maxwell(drfit=1)", "did you mean 'drift'"),
        ("Normal(1)", "arguments"),
        ("y", "unknown name"),
        ("[1] * 999", "arguments"),
        ("exp()", "arguments"),
    ],
)
def test_other_text_is_refused(text, message):
    with pytest.raises(hr.ModelError, match=message):
        parse(text)


EXAMPLE = resources.files("hrsym").joinpath("io/example.toml").read_text(encoding="utf-8")


def scenario(raw, folder):
    (folder / "gas.toml").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    found = read_scenario(folder / "gas.toml")
    return found.gas, found.times, found.edges.tolist(), found.samples, found.title


@pytest.mark.parametrize(
    "raw",
    [
        EXAMPLE.encode("utf-8-sig"),
        EXAMPLE.encode("utf-16"),
        ("# été\n" + EXAMPLE).encode("latin-1"),
        EXAMPLE.replace("\n", "\r\n\r\n"),
        "My two clouds\n" + EXAMPLE,
        EXAMPLE.replace("a = 0.5", "a = 5.0D-01"),
        EXAMPLE.replace("a = 0.5", "a = .5"),
        EXAMPLE.replace("a = 0.5", "a = 0,5").replace("[0, 4]", "[0,0; 4,0]"),
        EXAMPLE.replace("a = 0.5", 'a = "2^-1"'),
    ],
    ids=range(9),
)
def test_scenarios_read_alike(raw, tmp_path):
    assert scenario(raw, tmp_path) == scenario(EXAMPLE, tmp_path)


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(hr.ModelError, match=r"line 17.*UTF-8"):
        scenario(EXAMPLE.replace('"hot"', '"горячий"').encode("cp1251"), tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("velocity =", "velocty =", "population 1: unknown key 'velocty': did you mean 'velocity'"),
        ("[simulation]", "[simulaton]", "did you mean 'simulation'"),
        ('"annealed"', '"anealed"', "did you mean 'annealed'"),
        ("N = 20\n", "", "'N' is missing"),
        ("a = 0.5", "a = 1,500", "line 5.*decimals or thousands"),
        ("a = 0.5", "a = nan", "a = nan"),
        ("a = 0.5", "a = 1e999999999", "past the limit"),
        ('"Maxwell(T=2)"', "Maxwell(T=2)", "line 21.*quotes"),
        ("format = 1", "format = 2", "upgrade"),
        ("bins = 70", "bins = 1e9", "past the limit"),
        ('name = "hot"', "name = 3", "wrong type"),
        ("times = [0, 4]", "times = [-1]", "t = -1"),
    ],
)
def test_mistakes_in_a_scenario_are_named(old, new, message, tmp_path):
    with pytest.raises(hr.ModelError, match=message):
        scenario(EXAMPLE.replace(old, new, 1), tmp_path)


RODS = 'a = 0.5\n[observe]\ntimes = [1]\nrange = [0, 9]\n[[population]]\nkind = "rods"\nfile = "rods.csv"\n'


def test_a_scenario_starts_from_the_velocities_of_a_frame(tmp_path):
    (tmp_path / "rods.csv").write_text("t,x,u\n0,1,9\n0,2,9\n1,4.25,-1\n1,1.5,0.3\n")
    with pytest.raises(hr.ModelError, match="velocity_column = "):
        scenario(RODS + 'velocity = "file"\nframe = -1', tmp_path)
    gas = scenario(RODS + 'velocity = "file"\nframe = -1\nvelocity_column = "u"', tmp_path)[0]
    assert gas == hr.Gas(hr.Quenched([1.5, 3.75], [0.3, -1]), a=0.5)


def test_a_doubtful_first_line_keeps_its_meaning_in_a_scenario_with_a_warning(tmp_path):
    (tmp_path / "rods.csv").write_text("0\n1.5\n2.75\n")
    with pytest.warns(UserWarning, match="line 1.*header = true"):
        assert scenario(RODS + 'velocity = "Maxwell(1)"', tmp_path)[0].count == 3
    assert scenario(RODS + 'velocity = "Maxwell(1)"\nheader = true', tmp_path)[0].count == 2


def test_positions_are_not_taken_for_velocities_too(tmp_path):
    (tmp_path / "rods.csv").write_text("0.5\n1.75\n")
    with pytest.raises(hr.ModelError, match="positions alone"):
        scenario(RODS + 'velocity = "file"', tmp_path)
