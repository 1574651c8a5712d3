import csv
import re
from pathlib import Path

import pytest

import hrsym as hr
from hrsym.cli import main

ROOT = Path(__file__).parents[2]


def test_reproduce_writes_a_page_that_opens_offline(tmp_path):
    assert main(["reproduce", "--figure", "1", "--figure", "4", "--figure", "7", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("<math", "data:image/png", "seed 1", "Euler fails"))
    assert not re.search(r'(src|href)="https?:|<script', page)
    assert {path.name for path in tmp_path.glob("figure7.*")} == {"figure7.png", "figure7.pdf", "figure7.csv"}


@pytest.mark.long
def test_the_classics_pass(tmp_path):
    assert main(["reproduce", "--classics", "--out", str(tmp_path)]) == 0
    page = (tmp_path / "classics.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("Tonks", "Zernike", "Jepsen", "Sykes", "1506.00865", "Derrida", "Spohn"))
    assert page.count("commonly quoted") == len(list(tmp_path.glob("*.png"))) == 6


@pytest.mark.long
def test_the_classics_see_a_wrong_published_form(monkeypatch):
    from hrsym.studies.classics import steps
    from hrsym.studies.reproduction import Reproduction

    right = steps._doyon_spohn
    monkeypatch.setattr(steps, "_doyon_spohn", lambda ray: right(1.001 * ray))
    assert [check.passed for check in steps.domain_wall(Reproduction()).checks] == [False, True]


@pytest.mark.parametrize("geometry", ['{ kind = "line" }', '{ kind = "ring", L = 10 }'])
def test_a_scenario_of_equilibrium_runs_and_checks(geometry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    population = '[[population]]\nkind = "equilibrium"\ndensity = 0.8\nvelocity = "Maxwell(1.5)"'
    observe = "[observe]\ntimes = 1\nrange = [0, 10]\nbins = 5\n[simulation]\nsamples = 5000"
    Path("gas.toml").write_text(f"a = 0.7\ngeometry = {geometry}\n{population}\n{observe}", encoding="utf-8")
    assert main(["run", "gas.toml"]) == main(["check", "gas.toml", "--digits", "15"]) == 0
    assert hr.gas_of(hr.load("report/profiles.nc")).point_density * 11 == 20


THERMAL = 'kind = "gibbs"\nN = 4\npotential = "X^2/2"\nT = 1.3'
CLOUD = 'kind = "annealed"\nN = 4\nposition = "Normal(0, 1)"\nvelocity = "Maxwell(1.3, drift=0.4)"'


@pytest.mark.long
@pytest.mark.parametrize(
    ("flight", "population", "is_exact"),
    [
        ('kind = "ballistic", potential = "X^2"', THERMAL, False),
        ('kind = "langevin", friction = 0.6, T = 0.9', CLOUD, True),
        ('kind = "ballistic"', THERMAL, True),
        ('kind = "ballistic", potential = "X^2"', CLOUD, False),
        ('kind = "tumbling", rate = 0.8', CLOUD, True),
    ],
)
def test_a_scenario_of_a_trap_or_a_flight_runs_and_checks(flight, population, is_exact, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    observe = "[observe]\ntimes = [0, 0.7]\nrange = [-4, 4]\nbins = 8\n[simulation]\nsamples = 5000"
    Path("gas.toml").write_text(f"a = 0.3\nflight = {{ {flight} }}\n[[population]]\n{population}\n{observe}", "utf-8")
    assert main(["run", "gas.toml"]) == main(["check", "gas.toml", "--digits", "15"]) == 0
    printed = capsys.readouterr().out
    assert "pass     exact theory against simulation" in printed and "pass     sum rule of q_2, t = 0:" in printed
    assert ("sum rule of q_0, t = 0.7" in printed) == is_exact != ("distance from the simulation" in printed)


def test_a_failed_check_gives_a_failing_exit(tmp_path, monkeypatch):
    from hrsym.studies import reproduction

    monkeypatch.setattr(
        reproduction, "compare", lambda gas, run, **options: hr.compare(hr.Gas(*gas.populations, a=1.1), run, **options)
    )
    assert main(["reproduce", "--figure", "1", "--out", str(tmp_path)]) == 1
    assert "Some checks fail" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_new_run_and_check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new"]) == 0
    text = Path("gas.toml").read_text(encoding="utf-8").replace('"hot"', r"'=<b>$\bad{$'").replace("N = 20", "N = 6")
    Path("gas.toml").write_text(text, encoding="utf-8")
    assert main(["new"]) == 2
    assert main(["run", "gas.toml"]) == 0
    assert hr.gas_of(hr.load("report/profiles.nc")).names[0] == r"=<b>$\bad{$"
    assert "<b>" not in Path("report/index.html").read_text(encoding="utf-8")
    with open("report/profiles.csv", encoding="utf-8") as table:
        assert list(csv.reader(table))[1][0] == r"'=<b>$\bad{$"
    assert main(["check", "gas.toml", "--digits", "20"]) == 0
    assert "pass     sum rule of q_2" in capsys.readouterr().out


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "absent.toml"],
        ["check", "."],
        ["audit", "--digits", "99999"],
        ["derive", "--out", "file/x"],
        ["reproduce", "--figure", "1", "--seed", "-1"],
    ],
)
def test_a_mistake_gets_one_line(arguments, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    assert main(arguments) == 2
    assert re.fullmatch(r"hrsym: error: .*\n", capsys.readouterr().err)
