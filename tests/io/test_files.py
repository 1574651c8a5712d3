"""Scenario files, position files and expressions, as people save and type them."""

from importlib import resources

import numpy as np
import pytest
import sympy as sp

import hrsym as hr
from hrsym.io.expressions import parse
from hrsym.io.scenario import read_scenario
from hrsym.symbols import x

POSITIONS = [-1.5, 0.25, 3.0]
PLAIN = "-1.5\n0.25\n3\n"


@pytest.mark.parametrize(
    "raw",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("# début\n" + PLAIN).encode("latin-1"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        b"Rods of run 7\n\nposition\n-1.5\n\n0.25\n3 # last\n",
        b"-1.5D+00\n2.5d-1\n 3.0E0\n",
        b"-1.5 0.25 3\n",
        b"-1.5, 0.25, 3",
        "x\n－１．５\n0.25\n3\n".encode(),
        b"i,X,note\n-,mm,\n1,-1.5,\n2,0.25,\n3,3,\n",
        b"rod;X\n1;-1,5\n2;0,25\n;\n3;3\n",
        b"sep=;\n-1,5;\n0,25;\n3;\n",
        b"position\n-1,5\n0,25\n3\n",
        b'"-1,5"\n"0,25"\n"3"\n',
        b",x,v\n0,-1.5,1\n1,0.25,1\n2,3,1\n",
        b"i\tx [mm]\n1\t-1.5\n2\t0.25\n3\t3\n",
        "−1.5\n.25\n+3.\n".encode(),
    ],
)
def test_position_files_read_alike(raw, tmp_path):
    (tmp_path / "rods.csv").write_bytes(raw)
    assert hr.read_positions(tmp_path / "rods.csv").tolist() == POSITIONS


def test_numpy_files(tmp_path):
    np.save(tmp_path / "rods.npy", np.array([[0.1], [0.7]], np.float32))
    assert hr.read_positions(tmp_path / "rods.npy").tolist() == [0.1, 0.7]
    np.save(tmp_path / "rods.npy", np.array([{}], object))
    with pytest.raises(hr.ModelError, match="not a plain NumPy array"):
        hr.read_positions(tmp_path / "rods.npy")


@pytest.mark.parametrize(
    ("text", "message", "mend", "expected"),
    [
        ("\n1,5\n2,25\n", "line 2: the comma", {"decimal": ","}, [1.5, 2.25]),
        ("x\n1,500\n2,250\n", "line 2: the comma", {"decimal": ","}, [1.5, 2.25]),
        ("1 0.5\n2 1.5\n", "line 1: there are 2 columns", {"column": 2}, [0.5, 1.5]),
        ("a;b\n1;0,5\n2;1,5\n", "line 2: there are 2 columns", {"column": "b"}, [0.5, 1.5]),
        ("0.5\n1.5\nend\n", "line 3: 'end'", None, None),
        ("O.5x\n0.5\nnan\n", "line 3: 'nan'", None, None),
        ("0.5x\n1.5\n", "line 1: '0.5x'", None, None),
        ("x;v\n1.500,5;1\n", "line 2: '1.500,5'", None, None),
        ("position\n(1.5)\n2\n", "line 2: '.1.5.'", None, None),
        ("position\nn/a\n2\n", "line 2: 'n/a'", None, None),
        ("position\n#DIV/0!\n2\n", "line 2: 'n/a'", None, None),
        ("position\nabout 1.5\n2\n", "line 2", None, None),
        ("position\nabout 1\n2\n", "line 2", None, None),
        ("x,mass\nabout 0.5,1\n1.75,1\n", "line 2: 'about 0.5'", None, None),
        ("a;b\nabout 1;0,5\n2;1,5\n", "line 2: there are 2 columns", {"column": "b"}, [0.5, 1.5]),
        ("title\n", "no numbers", None, None),
    ],
)
def test_doubtful_files_name_the_line(text, message, mend, expected, tmp_path):
    (path := tmp_path / "rods.txt").write_text(text)
    with pytest.raises(hr.ModelError, match=message):
        hr.read_positions(path)
    if mend:
        assert hr.read_positions(path, **mend).tolist() == expected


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
