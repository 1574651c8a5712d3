"""The manual's examples and the notebooks run."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest
import sympy as sp

import hrsym as hr
from hrsym.api.formulas import Convergence
from hrsym.checks.comparison import Comparison
from hrsym.hydro.solution import Flow
from hrsym.io.scenario import read_scenario
from hrsym.limits import LIMITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert names["hr"] is hr


def test_example_scenarios_are_valid(tmp_path):
    (tmp_path / "rods.csv").write_text("X\n1\n2.5\n4\n")
    scenarios = blocks(ROOT / "docs/scenarios.md", "toml")
    for text in scenarios:
        (tmp_path / "gas.toml").write_text(text, encoding="utf-8")
        assert read_scenario(tmp_path / "gas.toml").gas.count > 0
    assert len(scenarios) == 5


def test_the_manual_lists_every_public_name_and_limit():
    api, limits = ((ROOT / f"docs/{name}.md").read_text(encoding="utf-8") for name in ("api", "limits"))
    assert [name for name in hr.__all__ if not re.search(rf"`(hrsym\.)?{name}\b", api)] == []
    assert {name: float(size) for name, size in re.findall(r"^\| (.*?) \| ([\de]+) \|", limits, re.M)} == LIMITS


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [(one.name, one.kind, one.default) for one in found if not one.name.startswith("_")]


def test_signatures_are_as_the_manual_gives_them():
    gas = hr.Gas(hr.Tracer(0), hr.Annealed(3, hr.Uniform(0, 1), hr.Fixed(1)), a=0.7)
    results = {
        "tracer": hr.tracer(gas, 1),
        "crossings": hr.crossings(gas, 0, 1),
        "distribution": hr.distribution(gas, hr.Below(0, 1)),
        "front": hr.front(gas, 1, species="annealed"),
        "Equilibrium": hr.Equilibrium(1, hr.Fixed(1), a=0.7),
        "Series": hr.series("poisson", 0),
        "navier_stokes": Flow.__new__(Flow),
        "convergence": Convergence((), ()),
        "compare": Comparison.__new__(Comparison),
    }
    names = {"Line": hr.Line, "Ballistic": hr.Ballistic, "oo": sp.oo, "X": hr.symbols.X}
    text, seen = (ROOT / "docs/api.md").read_text(encoding="utf-8"), set()
    for calls, meaning in re.findall(r"^\| (`.*?) \| (.*) \|$", text, re.M):
        documented = [(hr, *call) for call in re.findall(r"`([\w.]+)\(([^`]*)\)`", calls)]
        result = results.get(documented[0][1])
        documented += [(result, *call) for call in re.findall(r"`\.(\w+)\(([^`]*)\)`", meaning)]
        for owner, name, written in documented:
            assert parameters(attrgetter(name)(owner)) == parameters(eval(f"lambda {written}: 0", names)), name
            seen.add(name)
    assert set(hr.__all__) - seen == {"Flight", "symbols", "ModelError", "AccuracyWarning"}


@pytest.mark.notebooks
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("AccuracyWarning" in output.get("text", "") for output in outputs)
