"""Scenario files that ask for observables."""

import re
from pathlib import Path

import pytest
from scipy import stats

import hrsym as hr
from hrsym.cli import main
from hrsym.io.scenario import read_scenario

CLOUD = (
    '[[population]]\nname = "a^b"\nkind = "annealed"\nN = 5\nposition = "Normal(0, 1.4)"\nvelocity = "Maxwell(0.8)"\n'
)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scenario(observe, head="a = 0.7\n"):
    Path("gas.toml").write_text(f"{head}{CLOUD}[simulation]\nsamples = 5000\n[observe]\n{observe}", encoding="utf-8")
    return Path("gas.toml")


def row(printed, title):
    return re.search(rf"^  {title}  +(.*)$", printed, re.M)[1].split()


def test_the_centre_of_mass_spreads_as_one_free_point_does(capsys):
    scenario('methods = ["euler"]\n[observe.observables]\ncentre = "Sum(Position(i, 1.5), (i, 1, 5)) / 5"')
    assert main(["run", "gas.toml"]) == 0
    printed = capsys.readouterr().out
    assert float(row(printed, "mean of centre")[2]) == pytest.approx(0.7 * 2, abs=1e-5)
    assert float(row(printed, "variance of centre")[2]) == pytest.approx((1.4**2 + 0.8 * 1.5**2) / 5, abs=1e-5)
    assert "pass     exact cumulants" in printed and "measured euler cumulants" in printed
    assert hr.load("report/observables.nc").attrs["samples"] == 5000 and not Path("report/profiles.nc").exists()
    assert "variance of centre" in Path("report/index.html").read_text(encoding="utf-8")


def test_observables_stand_beside_densities_and_are_checked(capsys):
    scenario('times = 1\nrange = [-4, 4]\nbins = 4\nmoments = 0\norder = 3\nobservables = "Below(0.6, 1.5)"', "a = 0\n")
    assert main(["run", "gas.toml", "--checkpoint", "kept"]) == main(["check", "gas.toml", "--digits", "15"]) == 0
    printed, p = capsys.readouterr().out, stats.norm(0, (1.4**2 + 0.8 * 1.5**2) ** 0.5).cdf(0.6)
    assert float(row(printed, "third cumulant of A1")[2]) == pytest.approx(5 * p * (1 - p) * (1 - 2 * p), rel=1e-5)
    assert "pass     variance of A1: float64" in printed and "pass     exact theory" in printed


def test_in_a_trap_they_are_only_measured(capsys):
    scenario('observables = ["Position(2, 1)"]', 'a = 0.7\nflight = { kind = "ballistic", potential = "X^2" }\n')
    assert main(["run", "gas.toml"]) == 0
    printed = capsys.readouterr().out
    assert len(row(printed, "mean of A1")) == 2 and "not tested" in printed


def test_a_species_keeps_its_name():
    read = read_scenario(scenario("""observables = ["Below(2^-1, 1.0D+00, 1, species='a^b')"]"""))
    assert read.observables == {"A1": hr.Below(0.5, 1, 1, "a^b")}


@pytest.mark.parametrize(
    ("observe", "words"),
    [
        ('observables = ["Positon(1, 2)"]', "did you mean 'Position'"),
        ('observables = ["Position(6, 2)"]', "observable A1.*rods 1 to 5"),
        ('observables = ["Position(1, 2)^2"]', "not linear"),
        ('observables = ["Position(i, 2)"]', "outside a Sum"),
        ('observables = ["Position(1, t)"]', "unknown name 't'"),
        ('observables = ["Position(1, 2)", "Position(1, 2.0)"]', "same as A1"),
        ("""observables = ["Below('open(1)', 2)"]""", "not a real number"),
        ('observables = ["Sum(Position(i, 2), (i, 1, 1e9))"]', "terms of a sum"),
        ('observables = ["Maxwell(1)"]', "unknown function or observable"),
        ("observables = [3]", "no text"),
        ("observables = []", "empty"),
        ('observables = "Below(1, 2)"\norder = 5', "1 to 4"),
        ('observables = "Below(1, 2)"\nbins = 5', "'times' is missing"),
        ('observables = "Below(1, 2)"\nmethods = ["gaussian"]', "no method 'gaussian'"),
        ("times = 1\nrange = [0, 1]\norder = 2", "give observables"),
    ],
)
def test_a_mistake_is_named(observe, words):
    with pytest.raises(hr.ModelError, match=words):
        read_scenario(scenario(observe))
